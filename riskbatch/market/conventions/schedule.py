"""This module makes the coupon periods of many legs at once."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.market.conventions.calendars import Calendar, Roll
from riskbatch.market.conventions.dates import Tenor, add_months, day_of_month, month_end, month_of, on_day
from riskbatch.numerics.arrays import Ints, ragged_range

Stub = Literal["short_front", "long_front", "short_back", "long_back"]


class Periods(NamedTuple):
    """The periods are adjusted, and in order within each leg. `owner` says which leg each belongs to."""

    owner: Ints
    start: Ints
    end: Ints
    unadjusted_start: Ints


def meant_ends(starts: ArrayLike, ends: ArrayLike, calendar: Calendar, roll: Roll) -> tuple[Ints, Ints]:
    """Return the unadjusted ends, and the days of the month to roll on when counting back from them.

    An end may be given as it was rolled, or be a short month's last day. The start then shows what was meant.
    """
    first, last = np.atleast_1d(starts), np.atleast_1d(ends)
    days, months = day_of_month(last), month_of(last) - month_of(first)
    if (days == day_of_month(first)).all():
        return last, days
    months = months - (day_of_month(first) - days > 20)  # it rolled into the next month
    regular = add_months(first, months)
    explains_start = calendar.adjust(add_months(last, -months), roll) == calendar.adjust(first, roll)
    is_meant = (months > 0) & ((regular == last) | ((calendar.adjust(regular, roll) == last) & ~explains_start))
    return np.where(is_meant, regular, last), np.where(is_meant, day_of_month(first), days)


def make_periods(
    starts: ArrayLike,
    ends: ArrayLike,
    frequency: Tenor,
    calendar: Calendar,
    roll: Roll,
    *,
    end_of_month: bool = False,
    stub: Stub = "short_front",
    roll_days: Ints | None = None,
) -> Periods:
    """Make the periods between unadjusted dates.

    They roll from the end that has no stub, or on each leg's day of the month.
    """
    first, last = np.broadcast_arrays(np.atleast_1d(starts), np.atleast_1d(ends))
    backward = stub.endswith("front")
    anchor, direction = (last, -1) if backward else (first, 1)
    to_month_end = end_of_month and frequency.months > 0

    def rolled(legs: Ints, steps: Ints) -> Ints:
        dates = frequency.after(anchor[legs], direction * steps)
        if roll_days is not None and frequency.months:
            dates = on_day(dates, roll_days[legs])
        if to_month_end:
            return np.where(calendar.is_month_end(anchor[legs]), month_end(dates), dates)
        return dates

    legs = np.arange(len(first))
    span = month_of(last) - month_of(first) if frequency.months else last - first
    whole = span // (frequency.months or frequency.days)
    # Positive where the last whole step falls short of the far end, and negative where it overshoots.
    far_end = calendar.adjust(first if backward else last, roll)
    gap = direction * (far_end - calendar.adjust(rolled(legs, whole), roll))
    counts = np.maximum(whole + (gap > 0) - (stub.startswith("long") & (gap != 0)), 1)

    owner, place = ragged_range(counts + 1)
    dates = rolled(owner, counts[owner] - place if backward else place)
    dates[place == 0] = first
    dates[place == counts[owner]] = last
    adjusted = calendar.adjust(dates, roll)
    keep = np.flatnonzero((place[1:] > 0) & (adjusted[1:] > adjusted[:-1]))
    return Periods(owner[keep], adjusted[keep], adjusted[keep + 1], dates[keep])
