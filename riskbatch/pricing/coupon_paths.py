"""Coupons on simulated paths.

A step in the payoff, at a barrier or a target, would make a bumped price jump on the few paths that
cross it. So each step is a ramp, centred on it, whose half-width is SMOOTHING times the mean distance of
the rate from its forward. For a Gaussian rate that moves a digital by at most 0.06% of its payout.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.pricing.adjusters import Adjusters, mean_coupons
from riskbatch.pricing.rate_paths import RatePaths, Request
from riskbatch.products.legs import Leg
from riskbatch.products.product import TARGET_TOLERANCE, Target

SMOOTHING = 0.15
_STEP = 1e14  # the slope of a ramp that is a true step
_FURTHEST_MOVE = 0.05  # so that a few exploded paths do not widen the ramp for all
_NUDGE, _FLATTEST = 1e-3, 0.2  # for a mean coupon's slope in its level


@inline
def _ramp_slope(rates: Floats, forward: float, smoothing: float) -> float:
    """1 over the ramp's full width. A rate that is known has a true step."""
    total = 0.0
    for p in range(len(rates)):
        total += min(abs(rates[p] - forward), _FURTHEST_MOVE)
    return 1 / max(2 * smoothing * total / len(rates), 1 / _STEP)


@inline
def _ramp(distance: float, slope: float) -> float:
    return min(max(0.5 + distance * slope, 0.0), 1.0)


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
        slope = _ramp_slope(rate, forwards[n], smoothing)
        for p in range(len(share)):
            share[p] += weight * (_ramp(rate[p] - lower, slope) - _ramp(rate[p] - upper, slope))
    return shares


@kernel
def _apply_target(
    alive: Floats,
    left: Floats,
    coupons: Floats,
    levels: Floats,
    centres: Floats,
    accruals: Floats,
    floor: float,
    cap: float,
    guaranteed: bool,
    smoothing: float,
) -> None:
    """Cut the coupons to what is `left` of the target, and fill in the weight of each path that lives into each period.

    The note ends when the coupon before its floor and cap passes what is left to pay. The ramp is in that
    level, which has a density; the sum of the coupons has atoms, and a ramp across one would be biased.
    """
    for n in range(len(coupons)):
        coupon, level, before, after, accrual = coupons[n], levels[n], alive[n], alive[n + 1], accruals[n]
        slope = _STEP if np.isnan(centres[n]) else _ramp_slope(level, centres[n], smoothing)
        final = guaranteed and n == len(coupons) - 1
        for p in range(len(left)):
            needed = left[p] / accrual
            ends = _ramp(level[p] - needed + TARGET_TOLERANCE, slope)
            ends = 0.0 if needed > cap + TARGET_TOLERANCE else ends
            ends = 1.0 if needed <= floor + TARGET_TOLERANCE else ends
            paid = needed if final else min(coupon[p], needed)
            after[p] = before[p] * (1 - ends)
            coupon[p] = before[p] * paid
            # What survives the ramp beyond the target goes on as a note with almost nothing left to pay.
            left[p] = max(left[p] - paid * accrual, 4 * TARGET_TOLERANCE * accrual + 4 * TARGET_TOLERANCE)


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

    def _levels(self, observed: Floats) -> Floats:
        """The coupons before their floor, cap and range."""
        if self.index is None:
            return np.full((len(self.leg), observed.shape[1]), np.reshape(self.leg.rate, (-1, 1)))
        levels = self.index.values(observed)
        levels *= self.leg.gearing
        levels += np.reshape(self.leg.rate, (-1, 1))
        return levels

    def _coupons(self, levels: Floats, observed: Floats) -> Floats:
        leg = self.leg
        coupons = leg.clipped(levels)
        if leg.range is not None and self.barrier is not None:
            rates, bounds = self.barrier.values(observed), leg.range
            coupons *= _range_shares(
                rates,
                self.barrier.forwards,
                bounds.rates.known,
                bounds.owner,
                bounds.weights,
                bounds.lower,
                bounds.upper,
                SMOOTHING,
            )
        return coupons

    def coupons(self, observed: Floats, adjusters: Adjusters | None = None) -> Floats:
        coupons = self._coupons(self._levels(observed), observed)
        adjuster = adjusters and adjusters.of(self.leg, coupons, observed[self.units])
        return adjuster.applied_to(coupons) if adjuster else coupons

    def flows(self, observed: Floats, adjusters: Adjusters | None = None) -> Floats:
        """Deflated payments, of shape (periods, paths)."""
        return self.coupons(observed, adjusters) * observed[self.units]

    def flows_to_target(
        self, observed: Floats, adjusters: Adjusters, target: Target, width: float
    ) -> tuple[Floats, Floats]:
        """The payments, and the weight of each path that lives into each period and past the last.

        An adjuster would move the atom at the floor, and put a step in the payoff. So the wanted means are reached
        by moving the level, and only what that leaves is adjusted, on the paths that live on.
        """
        leg, levels, units = self.leg, self._levels(observed), observed[self.units]
        coupons = self._coupons(levels, observed)
        centres = leg.rate + leg.gearing * (np.zeros(len(leg)) if self.index is None else self.index.forwards)
        floor, cap = leg.floor, leg.cap
        if leg.range is not None:
            # The range is already a ramp, so the test is on the coupon itself, with no second one.
            levels, centres, floor, cap = coupons.copy(), np.full(len(leg), np.nan), -np.inf, np.inf
        elif leg.name in adjusters.wanted:
            means = mean_coupons(coupons, units)
            slopes = (mean_coupons(leg.clipped(levels + _NUDGE), units) - means) / _NUDGE
            moves = (adjusters.wanted[leg.name] - means) / np.maximum(slopes, _FLATTEST)
            levels, centres = levels + moves[:, None], centres + moves
            coupons = leg.clipped(levels)
        adjuster = adjusters.of(leg, coupons, units)
        extra = None if adjuster is None else adjuster.applied_to(coupons) - coupons
        alive, left = np.ones((len(leg) + 1, observed.shape[1])), np.full(observed.shape[1], target.remaining)
        _apply_target(
            alive, left, coupons, levels, centres, leg.accrual, floor, cap, target.guaranteed, width * SMOOTHING
        )
        if extra is not None:
            extra[-1] *= not target.guaranteed
            coupons += extra * alive[1:]
        return coupons * units, alive
