"""This module handles dates, tenors and day counts. A date is a count of days from 1970-01-01."""

import datetime
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.numerics.arrays import Flags, Floats, Ints

DayCount = Literal[
    "ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT", "30U/360", "30E/360 ISDA", "ACT/364", "ACT/365.25", "NL/365",
    "ACT/365L", "ACT/ACT ICMA", "ACT/ACT AFB", "BUS/252", "1/1", "SIMPLE", "30E+/360", "30/360 PSA", "30E/365",
    "NL/360", "ACT/365A", "ACT/ACT YEAR",
]  # fmt: skip

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTH_STARTS = np.arange("1900-01", "2400-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_MONTH_OF_DAY = np.repeat(np.arange(len(_MONTH_STARTS) - 1), np.diff(_MONTH_STARTS))


def day_number(date: datetime.date) -> int:
    return date.toordinal() - _EPOCH


def iso(day: int) -> str:
    return datetime.date.fromordinal(int(day) + _EPOCH).isoformat()


def years(days: ArrayLike) -> Floats:
    """Convert days to model time, which is Act/365 Fixed."""
    return np.divide(days, 365.0)


def month_of(days: ArrayLike) -> Ints:
    """Return each date's month, counted from January 1900."""
    return _MONTH_OF_DAY[np.subtract(days, _MONTH_STARTS[0])]


def month_end(days: ArrayLike) -> Ints:
    return _MONTH_STARTS[month_of(days) + 1] - 1


def month_start(days: ArrayLike) -> Ints:
    return _MONTH_STARTS[month_of(days)]


def add_months(days: ArrayLike, months: ArrayLike) -> Ints:
    """Return the same day of a later month, or that month's last day if it is shorter."""
    month = month_of(days)
    target = month + np.asarray(months)
    return np.minimum(days + _MONTH_STARTS[target] - _MONTH_STARTS[month], _MONTH_STARTS[target + 1] - 1)


def day_of_month(days: ArrayLike) -> Ints:
    return np.subtract(days, month_start(days)) + 1


def on_day(days: ArrayLike, day: ArrayLike) -> Ints:
    """Return this day of each date's month, or the last day if the month is shorter."""
    return np.minimum(np.add(month_start(days), day) - 1, month_end(days))


def third_wednesday(day: int) -> int:
    first = int(_MONTH_STARTS[month_of(day)])
    return first + (6 - first) % 7 + 14


@dataclass(frozen=True, order=True)
class Tenor:
    """A tenor is a whole number of months, or of days."""

    months: int = 0
    days: int = 0

    @classmethod
    def parse(cls, text: str) -> "Tenor":
        match = re.fullmatch(r"(?:(\d+)Y)?(?:(\d+)M)?|(?:(\d+)W)?(?:(\d+)D)?", text.upper().replace(" ", ""))
        if not match or not any(match.groups()):
            raise ValueError(f"'{text}' is not a tenor such as 1D, 2W, 6M, 10Y or 1Y3M")
        whole_years, months, weeks, days = (int(part or 0) for part in match.groups())
        tenor = cls(12 * whole_years + months, 7 * weeks + days)
        if tenor.years > 100:
            raise ValueError(f"'{text}' is over the limit of 100 years")
        return tenor

    @property
    def years(self) -> float:
        return self.months / 12 + self.days / 365

    def after(self, days: ArrayLike, times: ArrayLike = 1) -> Ints:
        if self.months:
            return add_months(days, np.multiply(times, self.months))
        return np.add(days, np.multiply(times, self.days))

    def __str__(self) -> str:
        if self.months:
            return f"{self.months}M" if self.months % 12 else f"{self.months // 12}Y"
        return f"{self.days}D" if self.days % 7 or not self.days else f"{self.days // 7}W"


TERM = Tenor(1200)  # as a frequency: one period


def ends_february(days: Ints) -> Flags:
    return (month_of(days) % 12 == 1) & (days == month_end(days))


def thirty_with_february(start: Ints, end: Ints, is_us: bool, maturity: int | None) -> Floats:
    """Return 30U/360 or 30E/360 ISDA fractions.

    Both take the end of February for the 30th: the US only after a start there, and ISDA's except at maturity.
    """
    first, last = np.where(ends_february(start), 30, np.minimum(day_of_month(start), 30)), day_of_month(end)
    last = np.where(ends_february(end) & (ends_february(start) if is_us else end != maturity), 30, last)
    last = np.where((first == 30) | (not is_us), np.minimum(last, 30), last)
    return (30 * (month_of(end) - month_of(start)) + last - first) / 360.0


def year_fraction(day_count: DayCount, start: Ints, end: Ints) -> Floats:
    """Return accrual fractions. `30/360` is the bond basis, and `ACT/ACT` is ISDA's."""
    if day_count == "ACT/360":
        return (end - start) / 360.0
    if day_count == "ACT/365F":
        return (end - start) / 365.0
    first, last = month_of(start), month_of(end)
    if day_count == "ACT/ACT":
        return (last // 12 - first // 12) + _share_of_year(end, last) - _share_of_year(start, first)
    if day_count in ("30U/360", "30E/360 ISDA"):
        return thirty_with_february(start, end, day_count == "30U/360", None)
    if day_count not in ("30/360", "30E/360"):
        raise ValueError(f"the day count {day_count} is for a trade's legs, and not for an index's quotes")
    first_day = np.minimum(start - _MONTH_STARTS[first] + 1, 30)
    last_day = end - _MONTH_STARTS[last] + 1
    last_day = np.where((first_day == 30) | (day_count == "30E/360"), np.minimum(last_day, 30), last_day)
    return (30 * (last - first) + last_day - first_day) / 360.0


def _share_of_year(days: Ints, month: Ints) -> Floats:
    january = month - month % 12
    return (days - _MONTH_STARTS[january]) / (_MONTH_STARTS[january + 12] - _MONTH_STARTS[january])
