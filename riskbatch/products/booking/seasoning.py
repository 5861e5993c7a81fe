"""The paid periods of a leg with a memory or a target set the state that the rest start from."""

from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Ints
from riskbatch.products.booking.leg_coupons import LegCoupons
from riskbatch.products.booking.terms import Terms
from riskbatch.products.coupons.endings import TARGET_TOLERANCE, Ending, Past, target_ending
from riskbatch.products.coupons.exact import Settled, known, settle
from riskbatch.products.product import NEVER


class Seasoned(NamedTuple):
    past: Past
    ending: Ending | None = None  # of the unpaid periods
    ended: str | None = None  # how, if it has
    last_end: int = NEVER  # of the period in which it ended


def _settled(coupons: LegCoupons, rows: Ints, past: Past, ending: Ending | None) -> Settled:
    (leg,) = coupons.legs(coupons.whole.take(rows))
    return settle(leg.coupon, ending and ending.take(rows), leg.accrual, past, known)


def seasoned(coupons: LegCoupons, terms: Terms) -> Seasoned:
    leg, periods, fixings = coupons.leg, coupons.whole, coupons.published
    past, accrues = Past(leg.previous_coupon, terms.target_paid or 0.0), periods.accrual != 0
    is_paid = periods.pay <= fixings.last_paid
    if leg.target is None:
        if not (rows := np.flatnonzero(is_paid & accrues)).size or is_paid.all():
            return Seasoned(past)
        return Seasoned(past._replace(previous=float(_settled(coupons, rows, past, None).coupons[-1])))
    if past.paid >= leg.target - TARGET_TOLERANCE:
        return Seasoned(past, ended="it has paid its target")
    is_uncounted, accruals = is_paid, np.where(accrues, periods.accrual, 1.0)
    ending = target_ending(leg.target, leg.target_guaranteed, accruals, float(periods.floor[0]))
    if terms.target_paid is not None:
        is_counted = periods.pay <= (terms.target_paid_on or fixings.as_of)
        if (kept := np.flatnonzero(is_counted & ~is_paid & accrues)).size:
            past = past._replace(paid=past.paid - float(_settled(coupons, kept, Past(), None).paid[-1]))
        is_uncounted = is_paid & ~is_counted
    # One period at a time, since fixings after the note ended are not needed.
    for row in np.flatnonzero(is_uncounted & accrues):
        period = _settled(coupons, np.array([row]), past, ending)
        past = Past(float(period.coupons[0]), float(period.paid[0]))
        if period.ends[0]:
            return Seasoned(past, None, f"it reached its target on {iso(periods.pay[row])}", int(periods.end[row]))
    left = np.flatnonzero(~is_paid & accrues)
    return Seasoned(past, ending.take(left) if left.size else None)
