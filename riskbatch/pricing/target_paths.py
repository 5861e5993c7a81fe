"""Coupons on simulated paths, up to a target for their sum."""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.pricing.adjusters import Adjusters, mean_coupons
from riskbatch.pricing.coupon_paths import CouponPaths
from riskbatch.pricing.ramps import SMOOTHING, STEP, extrapolated_ramp, ramp_slope
from riskbatch.products.product import TARGET_TOLERANCE, Target

_NUDGE, _FLATTEST = 1e-3, 0.2  # for a mean coupon's slope in its level


class Trigger(NamedTuple):
    """The note ends when `levels`, kept within the floor and the cap, pass what is left to pay.

    The ramp is in that level, which has a density; the sum of the coupons has atoms, and a ramp across one would be
    biased. A period whose centre is NaN has no ramp.
    """

    levels: Floats
    centres: Floats
    floor: float
    cap: float


class Life(NamedTuple):
    """By (period, path). `alive` and `left` are as a period starts, and have one more row."""

    alive: Floats  # the weight of the path that lives so long
    left: Floats  # of the target
    paid: Floats


@inline
def ending(level: float, needed: float, slope: float, floor: float, cap: float) -> float:
    """The share of a path that ends in a period."""
    ends = extrapolated_ramp(level - needed + TARGET_TOLERANCE, slope)
    ends = 0.0 if needed > cap + TARGET_TOLERANCE else ends
    return 1.0 if needed <= floor + TARGET_TOLERANCE else ends


@inline
def least_left(accrual: float) -> float:
    """What survives the ramp beyond the target goes on as a note with almost nothing left to pay."""
    return 4 * TARGET_TOLERANCE * accrual + 4 * TARGET_TOLERANCE


@inline
def excess(coupon: float, needed: float, floor: float) -> float:
    """With a floor above 0, what survives beyond the target has as much left to pay as it is beyond.

    The floor would end a note with nothing left at once, unlike its twin on the ramp's other side: a first-order bias.
    """
    return coupon - needed if floor > 0 else 0.0


@kernel
def _live(life: Life, coupons: Floats, trigger: Trigger, accruals: Floats, guaranteed: bool, smoothing: float) -> None:
    floor, cap = trigger.floor, trigger.cap
    for n in range(len(coupons)):
        coupon, level, accrual, centre = coupons[n], trigger.levels[n], accruals[n], trigger.centres[n]
        before, after, left, then, out = life.alive[n], life.alive[n + 1], life.left[n], life.left[n + 1], life.paid[n]
        slope = STEP if np.isnan(centre) else ramp_slope(level, centre, smoothing)
        final, least = guaranteed and n == len(coupons) - 1, least_left(accrual)
        for p in range(len(left)):
            needed = left[p] / accrual
            paid = needed if final else min(coupon[p], needed)
            after[p] = before[p] * (1 - ending(level[p], needed, slope, floor, cap))
            out[p] = before[p] * paid
            then[p] = max(left[p] - paid * accrual, excess(coupon[p], needed, floor) * accrual, least)


class TargetRun(NamedTuple):
    """One block of paths, with what a reverse pass reads."""

    levels: Floats  # the model's own
    responses: Floats | None  # of the mean coupons to their levels, if those were moved
    coupons: Floats  # before the target and the adjuster
    trigger: Trigger
    life: Life
    extra: Floats | None  # what the adjuster adds, on the paths that live on

    @classmethod
    def of(cls, plan: CouponPaths, target: Target, observed: Floats, adjusters: Adjusters) -> "TargetRun":
        """An adjuster would move the atom at the floor, and put a step in the payoff.

        So the wanted means are reached by moving the level, and only what that leaves is adjusted.
        """
        leg, levels, units, responses = plan.leg, plan.levels(observed), observed[plan.units], None
        coupons = plan.from_levels(levels, observed)
        centres = leg.rate + leg.gearing * (np.zeros(len(leg)) if plan.index is None else plan.index.forwards)
        trigger = Trigger(levels, centres, float(leg.floor), float(leg.cap))
        if leg.range is not None:
            # The range is already a ramp, so the test is on the coupon itself, with no second one.
            trigger = Trigger(coupons, np.full(len(leg), np.nan), -np.inf, np.inf)
        elif leg.name in adjusters.wanted:
            means = mean_coupons(coupons, units)
            responses = np.maximum((mean_coupons(leg.clipped(levels + _NUDGE), units) - means) / _NUDGE, _FLATTEST)
            moves = (adjusters.wanted[leg.name] - means) / responses
            trigger = trigger._replace(levels=levels + moves[:, None], centres=centres + moves)
            coupons = leg.clipped(trigger.levels)
        extra = None
        if (adjuster := adjusters.of(leg, coupons, units)) is not None:
            extra = adjuster.applied_to(coupons) - coupons
            extra[-1] *= not target.guaranteed
        alive, left = np.empty((2, len(leg) + 1, observed.shape[1]))
        life = Life(alive, left, np.empty_like(coupons))
        life.alive[0], life.left[0] = 1.0, target.remaining
        _live(life, coupons, trigger, leg.accrual, target.guaranteed, SMOOTHING)
        return cls(levels, responses, coupons, trigger, life, extra)

    @property
    def paid(self) -> Floats:
        return self.life.paid if self.extra is None else self.life.paid + self.extra * self.life.alive[1:]
