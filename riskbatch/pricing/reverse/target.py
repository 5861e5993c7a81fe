"""The reverse step of a note with a target.

Three steps in its payoff have no ramp: where what is left to pay passes the cap or the floor, and where a range
accrual's coupon passes what is left. A slope on one path cannot see a step. So each takes the paths that lie just
short of ending, with a kernel that has no bias at first order. It is one-sided because atoms lie on the step itself.
"""

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.sums import total
from riskbatch.pricing.payoffs import TargetPayoff
from riskbatch.pricing.ramps import SMOOTHING, STEP, ramp, ramp_rise, ramp_slope, reverse_width
from riskbatch.pricing.reverse.coupons import CouponRun, Reversal, reverse_clip
from riskbatch.pricing.target_paths import Life, TargetRun, Trigger, ending, least_left
from riskbatch.products.product import TARGET_TOLERANCE


@inline
def _density(distance: float, reach: float) -> float:
    return (4 - 6 * distance / reach) / reach if 0 < distance < reach else 0.0


@kernel
def _reverse_life(
    life: Life, coupons: Floats, trigger: Trigger, accruals: Floats, guaranteed: bool, reaches: Floats, slopes: Life
) -> tuple[Floats, Floats]:
    """The slopes in the coupons and in the trigger's levels. Those in `alive` and `left` are completed in place."""
    by_coupons, by_levels, steepening = np.empty_like(coupons), np.empty_like(coupons), np.empty(coupons.shape[1])
    floor, cap, by_left = trigger.floor, trigger.cap, slopes.left[0]
    for n in range(len(coupons) - 1, -1, -1):
        coupon, level, accrual, centre = coupons[n], trigger.levels[n], accruals[n], trigger.centres[n]
        before, left, by_before, by_after = life.alive[n], life.left[n], slopes.alive[n], slopes.alive[n + 1]
        by_out, by_coupon, by_level = slopes.paid[n], by_coupons[n], by_levels[n]
        slope = STEP if np.isnan(centre) else ramp_slope(level, centre, SMOOTHING)
        is_step, final, least = slope > 1e-3 * STEP, guaranteed and n == len(coupons) - 1, least_left(accrual)
        reach = reaches[n] if is_step else min(2 / slope, (cap - floor) / 2)
        for p in range(len(left)):
            needed = left[p] / accrual
            takes_rest = final or needed < coupon[p]
            paid = needed if takes_rest else coupon[p]
            carried = by_left[p] if left[p] - paid * accrual > least else 0.0
            by_paid, by_ends = before[p] * by_out[p] - accrual * carried, -before[p] * by_after[p]
            by_before[p] += paid * by_out[p] + (1 - ending(level[p], needed, slope, floor, cap)) * by_after[p]
            distance = level[p] - needed + TARGET_TOLERANCE
            rise = _density(-distance, reach) if is_step else ramp_rise(distance, slope)
            rise = rise if floor + TARGET_TOLERANCE < needed <= cap + TARGET_TOLERANCE else 0.0
            falls = rise + ramp(level[p] - cap, slope) * _density(needed - cap - TARGET_TOLERANCE, reach)
            if floor > 0:
                falls += ramp(floor - level[p], slope) * _density(needed - floor - TARGET_TOLERANCE, reach)
            by_level[p], steepening[p] = by_ends * rise, by_ends * rise * distance
            by_coupon[p] = 0.0 if takes_rest else by_paid
            by_left[p] = carried + ((by_paid if takes_rest else 0.0) - by_ends * falls) / accrual
        if not is_step:
            reverse_width(level, centre, slope, total(steepening), by_level)
    return by_coupons, by_levels


def _reaches(payoff: TargetPayoff, own: CouponRun) -> Floats:
    """Of the kernel at a range accrual's step: short of the next atom, which is one observation's coupon away."""
    bounds = payoff.coupons.leg.range
    if bounds is None:
        return np.zeros(len(own.coupons))
    smallest = np.full(len(own.coupons), np.inf)
    np.minimum.at(smallest, bounds.owner, bounds.weights)
    return smallest * np.abs(own.clipped).mean(axis=1)


def reverse_target(payoff: TargetPayoff, reversal: Reversal) -> None:
    plan, leg, observed, target = payoff.coupons, payoff.coupons.leg, reversal.observed, payoff.target
    run, own = TargetRun.of(plan, target, observed, reversal.adjusters), CouponRun.of(plan, observed)
    alive, units = run.life.alive, observed[plan.units]
    slopes = Life(np.zeros_like(alive), np.zeros_like(alive[:1]), units)
    reversal.adjoints[plan.units] += run.paid
    for source, earlier in payoff.funding:
        if isinstance(source, slice):
            reversal.adjoints[source] += alive[earlier]
        flows = observed[source] if isinstance(source, slice) else reversal.flows(source, alive[earlier])
        for period, flow in zip(earlier, flows, strict=True):
            slopes.alive[period] += flow
    if run.extra is not None:
        slopes.alive[1:] += run.extra * units
    by_coupons, by_levels = _reverse_life(
        run.life, run.coupons, run.trigger, leg.accrual, target.guaranteed, _reaches(payoff, own), slopes
    )
    if run.extra is not None:
        by_extra = units * alive[1:]
        by_extra[-1] *= not target.guaranteed
        by_coupons += reversal.adjuster(plan, run.coupons, by_extra) - by_extra
    if leg.range is not None:
        own.reverse(reversal, by_coupons + by_levels)
        return
    by_levels += reverse_clip(leg, run.coupons, by_coupons)
    if run.responses is not None:
        by_gaps = by_levels.sum(axis=1) / run.responses
        reversal.want(leg, by_gaps)
        by_levels += reverse_clip(leg, own.clipped, reversal.means(plan, own.coupons, -by_gaps))
    reversal.levels(plan, by_levels)
