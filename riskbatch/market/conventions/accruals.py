"""This module computes every day count that a leg may have. Some need more than the two dates."""

import numpy as np

from riskbatch.market.conventions.calendars import Calendar
from riskbatch.market.conventions.dates import (
    TERM,
    DayCount,
    Tenor,
    add_months,
    day_of_month,
    ends_february,
    month_end,
    month_of,
    thirty_with_february,
    year_fraction,
)
from riskbatch.numerics.arrays import Floats, Ints

_MONTH_ENDS = month_end(add_months(0, np.arange(-600, 3000)))
_LEAP_DAYS = _MONTH_ENDS[day_of_month(_MONTH_ENDS) == 29]
_YEAR_LENGTHS = {"ACT/364": 364.0, "ACT/365.25": 365.25}
_REGULAR_DAYS = 7  # by which rolling can change a period's length


def _thirty_variant(day_count: DayCount, start: Ints, end: Ints) -> Floats:
    """Under 30E+/360 a period that ends on the 31st runs to the 1st, which is the same as leaving that day as it is."""
    first, last = np.minimum(day_of_month(start), 30), day_of_month(end)
    if day_count != "30E+/360":
        first = np.where(ends_february(start), 30, first)
        last = np.where(end == month_end(end) if day_count == "30E/365" else (last == 31) & (first == 30), 30, last)
    return (30 * (month_of(end) - month_of(start)) + last - first) / (365.0 if day_count == "30E/365" else 360.0)


def _actual_year(start: Ints, end: Ints) -> Floats:
    """Whole years count from the start, and the rest is a share of the year that follows them."""
    whole = (month_of(end) - month_of(start)) // 12
    whole = np.maximum(whole - (add_months(start, 12 * whole) >= end), 0)
    rest = add_months(start, 12 * whole)
    return whole + (end - rest) / (add_months(rest, 12) - rest)


def _simple(start: Ints, end: Ints) -> Floats:
    """Whole months count as twelfths, where a short month's end stands for any later day. The rest is 30/360."""
    first, last = day_of_month(start), day_of_month(end)
    is_whole = np.where(first > last, end == month_end(end), (first == last) | (start == month_end(start)))
    return np.where(is_whole, (month_of(end) - month_of(start)) / 12, year_fraction("30/360", start, end))


def _leap_days(after: Ints, up_to: Ints) -> Ints:
    return np.searchsorted(_LEAP_DAYS, up_to, side="right") - np.searchsorted(_LEAP_DAYS, after, side="right")


def _afb(start: Ints, end: Ints) -> Floats:
    def years_before(count: Ints) -> Ints:
        days = add_months(end, -12 * count)
        return np.where((count > 0) & (month_of(days) % 12 == 1) & (day_of_month(days) == 28), month_end(days), days)

    whole = (month_of(end) - month_of(start)) // 12
    whole -= years_before(whole) < start
    rest = years_before(whole)
    return whole + (rest - start) / (365.0 + _leap_days(start - 1, rest - 1))


def _icma(start: Ints, end: Ints, frequency: Tenor, calendar: Calendar) -> Floats:
    """Return ACT/ACT ICMA fractions.

    A regular period is its frequency. A stub counts its days in the regular periods that run on from its leg.
    """
    if not frequency.months or frequency == TERM:
        raise ValueError("ACT/ACT ICMA needs a frequency in months")
    fractions = np.full(len(start), frequency.years)
    for n in np.flatnonzero(np.abs(frequency.after(start) - end) > _REGULAR_DAYS):
        steps = np.arange((end[n] - start[n]) // (28 * frequency.months) + 2)
        edges = frequency.after(start[n], steps) if n else frequency.after(end[n], -steps[::-1])
        if calendar.is_open(np.append(start[1:], end)).all():  # its periods are rolled, and so are these
            edges = calendar.adjust(edges, "modified_following")
        fractions[n] *= (np.diff(edges.clip(start[n], end[n])) / np.diff(edges)).sum()
    return fractions


def accruals(
    day_count: DayCount,
    start: Ints,
    end: Ints,
    calendar: Calendar,
    frequency: Tenor = TERM,
    maturity: int | None = None,
) -> Floats:
    """Return the periods' accrual fractions. For ACT/ACT ICMA the periods must be those of one whole leg."""
    match day_count:
        case "ACT/364" | "ACT/365.25":
            return (end - start) / _YEAR_LENGTHS[day_count]
        case "30U/360" | "30E/360 ISDA":
            return thirty_with_february(start, end, day_count == "30U/360", maturity)
        case "30E+/360" | "30/360 PSA" | "30E/365":
            return _thirty_variant(day_count, start, end)
        case "NL/365" | "NL/360":
            return (end - start - _leap_days(start, end)) / float(day_count[3:])
        case "ACT/365A":
            return (end - start) / (365.0 + (_leap_days(start, end) > 0))
        case "ACT/ACT YEAR":
            return _actual_year(start, end)
        case "ACT/365L":
            january = add_months(end - day_of_month(end) + 1, -(month_of(end) % 12))
            leaps = _leap_days(start, end) if frequency == Tenor(12) else _leap_days(january, january + 90)
            return (end - start) / (365.0 + (leaps > 0))
        case "ACT/ACT AFB":
            return _afb(start, end)
        case "ACT/ACT ICMA":
            return _icma(start, end, frequency, calendar)
        case "BUS/252":
            return (calendar.count_before(end) - calendar.count_before(start)) / 252.0
        case "1/1":
            return np.ones(len(start))
        case "SIMPLE":
            return _simple(start, end)
    return year_fraction(day_count, start, end)
