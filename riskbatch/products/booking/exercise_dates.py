"""A right's terms give its exercise dates, the dates from which it enters periods, and its fees."""

from dataclasses import replace

import numpy as np

from riskbatch.market.conventions.dates import add_months, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.numerics.arrays import Ints
from riskbatch.products.booking.leg_periods import listed
from riskbatch.products.booking.leg_terms import RightTerms
from riskbatch.products.legs import Leg
from riskbatch.products.product import Exercise

_MOST_AMERICAN_DATES, _LEAST_GAP = 120, 10
_FORTNIGHT = 14  # so that a fee may be dated at the start of the period that its exercise enters


def usual_dates(index: Index, starts: Ints, notice_days: int | None, first: int | None) -> Ints:
    """Return each period's start from the `first`, less the notice."""
    if first is not None and first > starts[-1]:
        raise ValueError(f"first_exercise is after the last period starts, on {iso(starts[-1])}")
    notice = index if notice_days is None else replace(index, spot_days=notice_days)
    return notice.notice(starts[starts >= (first or starts[0])])


def _american_dates(first: int, last: int, as_of: int) -> Ints:
    """Return monthly dates, or fewer in a long window. They count from the end, so that tomorrow's are today's."""
    months = (last - first) // 30 + 1
    dates = add_months(last, -np.arange(0, months + 1, -(-months // _MOST_AMERICAN_DATES))[::-1])
    opening = min(max(first, as_of), last)
    return np.unique([opening, *dates[dates > opening + _LEAST_GAP], last])


def exercise_of(right: RightTerms, currency: str, index: Index | None, starts: Ints, as_of: int) -> Exercise:
    """Return a right with its past dates too. `starts` are those of the first leg's periods."""
    dates = np.array(right.dates)
    if not right.dates:
        if index is None:
            raise ValueError("a right on legs with no index needs exercise_dates")
        dates = usual_dates(index, starts, right.notice_days, right.first_exercise)[
            : 1 if right.style == "european" else None
        ]
    entries = listed(right.entry_dates, len(dates), "entry_dates") if right.entry_dates else dates
    paid = listed(right.fee_dates, len(dates), "fee_dates") if right.fee_dates else entries
    amounts = None if right.fees is None else right.fees.at(dates, dates + _FORTNIGHT)
    if (entries < dates).any() or (paid < dates).any():
        raise ValueError("an entry date or a fee date is before its exercise date")
    if right.style == "american":
        dates, delay, wait = (
            _american_dates(int(dates[0]), int(dates[-1]), as_of),
            entries[0] - dates[0],
            paid[0] - dates[0],
        )
        entries, paid, amounts = (
            dates + delay,
            dates + wait,
            None if right.fees is None else right.fees.at(dates, dates + _FORTNIGHT),
        )
    fees = None if amounts is None or not amounts.any() else Leg.of_payments("exercise fee", currency, paid, -amounts)
    if fees and right.settlement == "par_yield":
        raise ValueError("par_yield settlement takes no exercise fee")
    return Exercise(
        dates,
        right.position,
        right.settlement == "par_yield",
        right.cancels,
        entries,
        fees,
        right.settlement != "physical",
        right.straddle,
    )
