"""From the slopes in a leg's coupons back to those in the baskets."""

from dataclasses import dataclass, field

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.sums import total
from riskbatch.pricing.adjusters import Adjuster, Adjusters, mean_coupons
from riskbatch.pricing.coupon_paths import CouponPaths
from riskbatch.pricing.ramps import SMOOTHING, STEP, ramp_rise, ramp_slope, reverse_width
from riskbatch.pricing.rate_paths import RatePaths
from riskbatch.products.legs import Leg


@kernel
def _reverse_ratios(
    slopes: Floats, rows: Ints, scales: Floats, ratio: tuple[Floats, Floats], adjoints: tuple[Floats, Floats]
) -> None:
    for n in range(len(rows)):
        slope, top, bottom, scale = slopes[rows[n]], ratio[0][n], ratio[1][n], scales[n]
        by_top, by_bottom = adjoints[0][n], adjoints[1][n]
        for p in range(len(slope)):
            # Where the bonds have underflowed, so has all that the path pays.
            inverse = 1 / bottom[p] if abs(bottom[p]) > 1e-100 else 0.0
            each = scale * slope[p] * inverse
            by_top[p] += each
            by_bottom[p] -= each * top[p] * inverse


@kernel
def _reverse_shares(
    slopes: Floats, rates: Floats, forwards: Floats, owner: Ints, weights: Floats, bounds: tuple[float, float]
) -> Floats:
    out, steepening, (lower, upper) = np.zeros_like(rates), np.empty(rates.shape[1]), bounds
    for n in range(len(owner)):
        by_share, rate, by_rate, weight = slopes[owner[n]], rates[n], out[n], weights[n]
        slope = ramp_slope(rate, forwards[n], SMOOTHING)
        if slope > 1e-3 * STEP:  # it has fixed
            continue
        for p in range(len(rate)):
            above, beyond = max(min(rate[p] - lower, 1e9), -1e9), max(min(rate[p] - upper, 1e9), -1e9)
            entering, leaving = ramp_rise(above, slope), ramp_rise(beyond, slope)
            by_rate[p] = weight * by_share[p] * (entering - leaving)
            steepening[p] = weight * by_share[p] * (entering * above - leaving * beyond)
        reverse_width(rate, forwards[n], slope, total(steepening), by_rate)
    return out


def reverse_clip(leg: Leg, clipped: Floats, slopes: Floats) -> Floats:
    """From the slopes in `Leg.clipped` to those in its levels."""
    free = (clipped > leg.floor) & (clipped < leg.cap)
    out = slopes * free
    for period in range(len(out) - 2, -1, -1) if leg.memory else ():
        out[period] += leg.memory * out[period + 1] * free[period]
    return out


@dataclass
class Reversal:
    """One block of paths, and the slopes of a value summed over them, as they are gathered."""

    observed: Floats
    adjusters: Adjusters = field(default_factory=Adjusters)
    wanted: dict[str, Floats] = field(default_factory=dict)  # the slopes in the mean coupons that references give

    def __post_init__(self) -> None:
        self.adjoints = np.zeros_like(self.observed)

    def rates(self, plan: RatePaths, slopes: Floats) -> None:
        seen, out = self.observed, self.adjoints
        for each in plan.ratios:
            ratio, adjoints = (seen[each.tops], seen[each.bottoms]), (out[each.tops], out[each.bottoms])
            _reverse_ratios(slopes, each.rows, each.scales, ratio, adjoints)

    def levels(self, plan: CouponPaths, slopes: Floats) -> None:
        if plan.index is not None:
            self.rates(plan.index, slopes * plan.leg.gearing)

    def means(self, plan: CouponPaths, coupons: Floats, slopes: Floats) -> Floats:
        """From the slopes in `mean_coupons` to those in the coupons."""
        units = self.observed[plan.units]
        weights = units.sum(axis=1)
        each = np.divide(slopes, weights, out=np.zeros_like(weights), where=weights != 0)[:, None]
        self.adjoints[plan.units] += each * (coupons - mean_coupons(coupons, units)[:, None])
        return each * units

    def want(self, leg: Leg, slopes: Floats) -> None:
        self.wanted[leg.name] = self.wanted.get(leg.name, 0.0) + slopes

    def settling(self, plan: CouponPaths, coupons: Floats, slopes: Adjuster) -> Floats:
        """From the slopes in an adjuster to those in the coupons that settled it."""
        leg, means = plan.leg, mean_coupons(coupons, self.observed[plan.units])
        by_means, by_wanted = settling_slopes(leg, means, self.adjusters.wanted[leg.name], slopes)
        self.want(leg, by_wanted)
        return self.means(plan, coupons, by_means)

    def adjuster(self, plan: CouponPaths, coupons: Floats, slopes: Floats) -> Floats:
        """From the slopes in the adjusted coupons to those in the model's own."""
        if (adjuster := self.adjusters.of(plan.leg, coupons, self.observed[plan.units])) is None:
            return slopes
        in_adjuster = Adjuster(np.einsum("np,np->n", slopes, coupons), slopes.sum(axis=1))
        return adjuster.scales[:, None] * slopes + self.settling(plan, coupons, in_adjuster)

    def flows(self, plan: CouponPaths, slopes: Floats | float) -> Floats:
        """From the slopes in a leg's deflated payments, which it returns."""
        run, units = CouponRun.of(plan, self.observed), self.observed[plan.units]
        adjuster = self.adjusters.of(plan.leg, run.coupons, units)
        paid = adjuster.applied_to(run.coupons) if adjuster else run.coupons
        self.adjoints[plan.units] += slopes * paid
        run.reverse(self, self.adjuster(plan, run.coupons, slopes * units))
        return paid * units


def settling_slopes(leg: Leg, means: Floats, wanted: Floats, slopes: Adjuster) -> tuple[Floats, Floats]:
    """Takes a value's slopes in `Adjuster.between` back to the means and to the wanted ones."""
    scales, (lowest, highest) = Adjuster.between(leg, means, wanted).scales, leg.coupon_bounds
    room = np.where(wanted > means, highest, lowest) - means
    is_free = (scales > 0) & (room != 0)
    by_gap = np.divide(slopes.scales - means * slopes.shifts, room, out=np.zeros_like(room), where=is_free)
    return scales * (by_gap - slopes.shifts), slopes.shifts - by_gap


@dataclass(frozen=True)
class CouponRun:
    """A leg's coupons before any adjuster, with the steps that lead to them."""

    plan: CouponPaths
    clipped: Floats
    coupons: Floats
    barrier: tuple[Floats, Floats] | None = None  # its rates, and the shares in range

    @classmethod
    def of(cls, plan: CouponPaths, observed: Floats) -> "CouponRun":
        clipped = plan.leg.clipped(plan.levels(observed))
        if plan.barrier is None:
            return cls(plan, clipped, clipped)
        rates = plan.barrier.values(observed)
        shares = plan.shares(rates)
        return cls(plan, clipped, clipped * shares, (rates, shares))

    def reverse(self, reversal: Reversal, slopes: Floats, through_shares: Floats | None = None) -> None:
        """The slopes in the coupons may be others where it is the share in range that moves them."""
        plan, bounds = self.plan, self.plan.leg.range
        if self.barrier is not None and plan.barrier is not None and bounds is not None:
            (rates, shares), ends = self.barrier, (float(bounds.lower), float(bounds.upper))
            forwards = plan.barrier.forwards
            by_shares = (slopes if through_shares is None else through_shares) * self.clipped
            by_rate = _reverse_shares(by_shares, rates, forwards, bounds.owner, bounds.weights, ends)
            reversal.rates(plan.barrier, by_rate)
            slopes = slopes * shares
        if plan.index is not None:
            reversal.levels(plan, reverse_clip(plan.leg, self.clipped, slopes))
