"""Coupons on simulated paths."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.ramps import SMOOTHING, ramp, ramp_slope
from riskbatch.pricing.rate_paths import RatePaths, Request
from riskbatch.products.legs import Leg


@kernel
def _range_shares(
    rates: Floats,
    forwards: Floats,
    known: Floats,
    owner: Ints,
    weights: Floats,
    lower: float,
    upper: float,
    smoothing: float,
) -> Floats:
    shares = np.zeros((owner[-1] + 1, rates.shape[1]))
    for n in range(len(owner)):
        share, rate, weight = shares[owner[n]], rates[n], weights[n]
        if not np.isnan(known[n]):
            for p in range(len(share) if lower <= known[n] <= upper else 0):
                share[p] += weight
            continue
        slope = ramp_slope(rate, forwards[n], smoothing)
        for p in range(len(share)):
            share[p] += weight * (ramp(rate[p] - lower, slope) - ramp(rate[p] - upper, slope))
    return shares


@dataclass(frozen=True)
class CouponPaths:
    """One leg's coupons, and the rows that hold the deflated value of a coupon of 1 in each period."""

    leg: Leg
    index: RatePaths | None
    barrier: RatePaths | None
    dates: Ints  # by when each coupon is settled
    units: slice

    @classmethod
    def plan(cls, leg: Leg, curves: Curves, request: Request, not_before: Ints | None = None) -> "CouponPaths":
        index = None if leg.rates is None else RatePaths.plan(leg.rates, curves, request)
        barrier = None if leg.range is None else RatePaths.plan(leg.range.rates, curves, request)
        dates = np.full(len(leg), curves.as_of) if index is None else index.dates.copy()
        if barrier is not None and leg.range is not None:
            np.maximum.at(dates, leg.range.owner, barrier.dates)
        dates = np.maximum.accumulate(dates if not_before is None else np.maximum(dates, not_before))
        units = request.add(Baskets.single(dates, leg.pay, leg.unit_values(curves)))
        return cls(leg, index, barrier, dates, units)

    def levels(self, observed: Floats) -> Floats:
        """The coupons before their floor, cap and range."""
        if self.index is None:
            return np.full((len(self.leg), observed.shape[1]), np.reshape(self.leg.rate, (-1, 1)))
        levels = self.index.values(observed)
        levels *= self.leg.gearing
        levels += np.reshape(self.leg.rate, (-1, 1))
        return levels

    def shares(self, rates: Floats) -> Floats:
        """Of each period, that the barrier's rates spend in range."""
        bounds = self.leg.range
        assert bounds is not None
        assert self.barrier is not None
        forwards, known = self.barrier.forwards, bounds.rates.known
        return _range_shares(
            rates, forwards, known, bounds.owner, bounds.weights, bounds.lower, bounds.upper, SMOOTHING
        )

    def from_levels(self, levels: Floats, observed: Floats) -> Floats:
        coupons = self.leg.clipped(levels)
        if self.barrier is not None:
            coupons *= self.shares(self.barrier.values(observed))
        return coupons

    def coupons(self, observed: Floats, adjusters: Adjusters | None = None) -> Floats:
        coupons = self.from_levels(self.levels(observed), observed)
        adjuster = adjusters and adjusters.of(self.leg, coupons, observed[self.units])
        return adjuster.applied_to(coupons) if adjuster else coupons

    def flows(self, observed: Floats, adjusters: Adjusters | None = None) -> Floats:
        """Deflated payments, of shape (periods, paths)."""
        return self.coupons(observed, adjusters) * observed[self.units]
