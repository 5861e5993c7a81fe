"""The reverse step of a note with a target.

Some steps in its payoff have no ramp, and a slope on one path cannot see a step.

- Where what is left to pay passes the cap or the floor, a kernel with no bias at first order takes the paths that lie
  to one side. The density jumps at each atom, so the kernel stops short of the nearest.
  A floor puts a step at each of its multiples, so that kernel also stops short of the next.
- An observation on a range's ramp stands for one that is in or out. Its slope is the gap between those two lives.
"""

import numpy as np

from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.sums import total
from riskbatch.pricing.payoffs import TargetPayoff
from riskbatch.pricing.ramps import SMOOTHING, STEP, extrapolated_ramp, extrapolated_rise, ramp_slope, reverse_width
from riskbatch.pricing.reverse.coupons import CouponRun, Reversal, reverse_clip
from riskbatch.pricing.target_paths import Life, TargetRun, Trigger, ending, excess, least_left
from riskbatch.products.legs import Leg
from riskbatch.products.product import TARGET_TOLERANCE

_NARROWEST = 0.05  # of the kernel's usual reach
_RANGE_REACH = 0.25  # of one observation's coupon, for the step that a range accrual's own level makes


@inline
def _density(distance: float, reach: float) -> float:
    return (4 - 6 * distance / reach) / reach if 0 < distance < reach else 0.0


@inline
def _window(left: Floats, is_atom: Flags, accrual: float, step: float, reach: float) -> float:
    """The kernel's reach from a step, on the side with more room. It is negative below."""
    above = below = reach
    for p in range(len(left) if np.isfinite(step) else 0):
        distance = left[p] / accrual - step - TARGET_TOLERANCE
        if is_atom[p] and distance > 0:
            above = min(above, distance)
        elif is_atom[p]:
            below = min(below, -distance)
    room = max(above, below, _NARROWEST * reach)
    return room if above >= below else -room


@inline
def _near(needed: float, step: float, window: float) -> float:
    distance = needed - step - TARGET_TOLERANCE
    return _density(distance if window > 0 else -distance, abs(window))


@inline
def _rest_of_life(
    first: int, coupon: float, p: int, life: Life, coupons: Floats, accruals: Floats, guaranteed: bool, direct: Life
) -> float:
    """The value from a period on, for a range accrual that has this coupon in it."""
    value, left = 0.0, life.left[first, p]
    for n in range(first, len(coupons)):
        own, needed = coupon if n == first else coupons[n, p], left / accruals[n]
        paid = needed if guaranteed and n == len(coupons) - 1 else min(own, needed)
        value += paid * direct.paid[n, p]
        if own - needed + TARGET_TOLERANCE > 0:
            break
        value, left = value + direct.alive[n + 1, p], left - paid * accruals[n]
    return life.alive[first, p] * value


@kernel
def _across_observations(
    life: Life, coupons: Floats, gaps: Floats, accruals: Floats, guaranteed: bool, direct: Life
) -> Floats:
    """Each coupon's slope from the whole observations below it to those above. `gaps` are one observation's coupon."""
    out = np.zeros_like(coupons)
    for n in range(len(coupons)):
        for p in range(coupons.shape[1]):
            gap = gaps[n, p]
            if life.alive[n, p] > 0 and gap != 0:
                low = gap * np.floor(coupons[n, p] / gap)
                more = _rest_of_life(n, low + gap, p, life, coupons, accruals, guaranteed, direct)
                out[n, p] = (more - _rest_of_life(n, low, p, life, coupons, accruals, guaranteed, direct)) / gap
    return out


@kernel
def _reverse_life(
    life: Life,
    coupons: Floats,
    trigger: Trigger,
    accruals: Floats,
    guaranteed: bool,
    reaches: Floats,
    atoms: Flags,
    slopes: Life,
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
        stair = min(reach, floor) if floor > 0 else reach  # each floor's worth that is left is one more period of life
        by_cap, by_floor = _window(left, atoms[n], accrual, cap, reach), _window(left, atoms[n], accrual, floor, stair)
        for p in range(len(left)):
            needed = left[p] / accrual
            takes_rest = final or needed < coupon[p]
            paid = needed if takes_rest else coupon[p]
            carried = by_left[p] if left[p] - paid * accrual > least else 0.0
            by_paid, by_ends = before[p] * by_out[p] - accrual * carried, -before[p] * by_after[p]
            by_before[p] += paid * by_out[p] + (1 - ending(level[p], needed, slope, floor, cap)) * by_after[p]
            distance = level[p] - needed + TARGET_TOLERANCE
            # A period that pays nothing ends no note: that step is the last paying period's.
            rise = _density(-distance, reach) * (level[p] > 0) if is_step else extrapolated_rise(distance, slope)
            rise = rise if floor + TARGET_TOLERANCE < needed <= cap + TARGET_TOLERANCE else 0.0
            falls = rise + extrapolated_ramp(level[p] - cap, slope) * _near(needed, cap, by_cap)
            if floor > 0:
                falls += extrapolated_ramp(floor - level[p], slope) * _near(needed, floor, by_floor)
            by_level[p], steepening[p] = by_ends * rise, by_ends * rise * distance
            by_excess = by_left[p] if excess(coupon[p], needed, floor) * accrual > least else 0.0
            by_coupon[p] = accrual * by_excess if takes_rest else by_paid
            by_left[p] = carried - by_excess + ((by_paid if takes_rest else 0.0) - by_ends * falls) / accrual
        if not is_step:
            reverse_width(level, centre, slope, total(steepening), by_level)
    return by_coupons, by_levels


def _gaps(leg: Leg, own: CouponRun) -> Floats:
    """One observation's coupon, by (period, path)."""
    counts = np.inf if leg.range is None else np.bincount(leg.range.owner)[:, None]
    return own.clipped / counts


def _atoms(run: TargetRun) -> Flags:
    """By (period, path): whether the note lives, and every earlier coupon was known or at a bound."""
    is_set = (run.coupons <= run.trigger.floor) | (run.coupons >= run.trigger.cap)
    is_set |= np.ptp(run.coupons, axis=1, keepdims=True) < TARGET_TOLERANCE
    atoms = run.life.alive[:-1] != 0
    for n in range(1, len(atoms)):
        atoms[n] &= atoms[n - 1] & is_set[n - 1]
    return atoms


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
    gaps, terms, by_shares = _gaps(leg, own), (leg.accrual, target.guaranteed), None
    if leg.range is not None:
        by_shares = _across_observations(run.life, run.coupons, gaps, *terms, slopes)
    by_coupons, by_levels = _reverse_life(
        run.life, run.coupons, run.trigger, *terms, _RANGE_REACH * np.abs(gaps).mean(axis=1), _atoms(run), slopes
    )
    adjusted: Floats | float = 0.0
    if run.extra is not None:
        by_extra = units * alive[1:]
        by_extra[-1] *= not target.guaranteed
        adjusted = reversal.adjuster(plan, run.coupons, by_extra) - by_extra
    by_coupons += adjusted
    if by_shares is not None:
        own.reverse(reversal, by_coupons + by_levels, by_shares + adjusted)
        return
    by_levels += reverse_clip(leg, run.coupons, by_coupons)
    if run.responses is not None:
        by_gaps = by_levels.sum(axis=1) / run.responses
        reversal.want(leg, by_gaps)
        by_levels += reverse_clip(leg, own.clipped, reversal.means(plan, own.coupons, -by_gaps))
    reversal.levels(plan, by_levels)
