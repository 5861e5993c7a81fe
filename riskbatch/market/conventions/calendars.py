"""A calendar says which days are business days. QuantLib supplies the holidays once; after that it is plain data."""

import datetime
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import suggestion
from riskbatch.market.conventions.dates import day_number, month_end, month_of
from riskbatch.numerics.arrays import Flags, Ints

Roll = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]

_FIRST_DAY = day_number(datetime.date(1950, 1, 1))
_LAST_DAY = day_number(datetime.date(2199, 12, 30))
QUANTLIB_EPOCH = 25569

# Each name's QuantLib class, and the market within it.
CALENDARS: dict[str, tuple[str, str | None]] = {
    "none": ("NullCalendar", None),
    "weekends": ("WeekendsOnly", None),
    "TARGET": ("TARGET", None),
    "US": ("UnitedStates", "Settlement"),
    "US-SOFR": ("UnitedStates", "SOFR"),
    "US-GOV": ("UnitedStates", "GovernmentBond"),
    "US-FED": ("UnitedStates", "FederalReserve"),
    "UK": ("UnitedKingdom", "Settlement"),
    "JP": ("Japan", None),
    "CH": ("Switzerland", None),
    "KR": ("SouthKorea", "Settlement"),
    "AU": ("Australia", None),
    "CA": ("Canada", None),
    "DK": ("Denmark", None),
    "HK": ("HongKong", None),
    "NO": ("Norway", None),
    "NZ": ("NewZealand", None),
    "PL": ("Poland", None),
    "SE": ("Sweden", None),
    "SG": ("Singapore", None),
    "US-NYSE": ("UnitedStates", "NYSE"),
    "US-LIBOR": ("UnitedStates", "LiborImpact"),
    "CN-SSE": ("China", "SSE"),
    "AT": ("Austria", None),
    "BR": ("Brazil", "Settlement"),
    "CL": ("Chile", None),
    "CN": ("China", "IB"),
    "CZ": ("CzechRepublic", None),
    "DE": ("Germany", "Settlement"),
    "FI": ("Finland", None),
    "FR": ("France", None),
    "HU": ("Hungary", None),
    "IL": ("Israel", None),
    "IN": ("India", None),
    "IT": ("Italy", "Settlement"),
    "MX": ("Mexico", None),
    "RO": ("Romania", None),
    "TH": ("Thailand", None),
    "TR": ("Turkey", None),
    "TW": ("Taiwan", None),
    "ZA": ("SouthAfrica", None),
}


@dataclass(frozen=True)
class Calendar:
    name: str
    closed: bytes = field(repr=False)  # a bit for each day from _FIRST_DAY

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled copies share one object, and so one set of look-up tables.
        return _calendar, (self.name, self.closed)

    @cached_property
    def _tables(self) -> tuple[Ints, Ints]:
        """The tables hold the business days, and for each day the number of business days before it."""
        is_open = np.unpackbits(np.frombuffer(self.closed, np.uint8)) == 0
        return np.flatnonzero(is_open) + _FIRST_DAY, np.concatenate([[0], np.cumsum(is_open)])

    def count_before(self, days: ArrayLike) -> Ints:
        return self._tables[1][np.subtract(days, _FIRST_DAY)]

    def nth(self, counts: ArrayLike) -> Ints:
        """Return the business days that have this many business days before them."""
        return self._tables[0][np.asarray(counts)]

    def is_open(self, days: ArrayLike) -> Flags:
        return self.adjust(days, "following") == days

    def adjust(self, days: ArrayLike, roll: Roll) -> Ints:
        if roll == "unadjusted":
            return np.asarray(days)
        later = self.nth(self.count_before(days))
        if roll == "following":
            return later
        earlier = self.nth(self.count_before(np.add(days, 1)) - 1)
        if roll == "preceding":
            return earlier
        first, second = (later, earlier) if roll == "modified_following" else (earlier, later)
        return np.where(month_of(first) == month_of(days), first, second)

    def advance(self, days: ArrayLike, count: int) -> Ints:
        """Move by business days. A move of 0 from a holiday goes to the next business day."""
        if count > 0:
            return self.nth(self.count_before(np.add(days, 1)) + count - 1)
        return self.nth(self.count_before(days) + count)

    def is_month_end(self, days: ArrayLike) -> Flags:
        """Return whether no business day of the month comes after each day."""
        return self.adjust(month_end(days), "preceding") <= np.asarray(days)

    def with_holidays(self, days: ArrayLike) -> "Calendar":
        closed = np.unpackbits(np.frombuffer(self.closed, np.uint8))
        closed[np.asarray(days, np.int64) - _FIRST_DAY] = 1
        return _calendar(self.name, np.packbits(closed).tobytes())


@cache
def _calendar(name: str, closed: bytes) -> Calendar:
    return Calendar(name, closed)


@cache
def quantlib_calendar(name: str) -> Any:
    """Return QuantLib's calendar for a name that is spelled as in `Calendar.name`."""
    import QuantLib as ql  # workers never come here

    first, _, others = name.partition("+")
    kind, market = CALENDARS[first]
    source = getattr(ql, kind)(getattr(getattr(ql, kind), market)) if market else getattr(ql, kind)()
    return ql.JointCalendar(source, quantlib_calendar(others)) if others else source


@cache
def _closed_days(name: str) -> Flags:
    import QuantLib as ql

    source, days = quantlib_calendar(name), np.arange(_FIRST_DAY, _LAST_DAY + 1)
    closed = np.array([source.isWeekend(weekday) for weekday in range(1, 8)])[(days + 4) % 7]
    holidays = source.holidayList(ql.Date(_FIRST_DAY + QUANTLIB_EPOCH), ql.Date(_LAST_DAY + QUANTLIB_EPOCH))
    closed[[date.serialNumber() - QUANTLIB_EPOCH - _FIRST_DAY for date in holidays]] = True
    return closed


@cache
def calendar(name: str) -> Calendar:
    """Return the calendar of this name. `US+UK` is closed when either is."""
    spellings = {known.upper(): known for known in CALENDARS}
    closed = np.zeros(_LAST_DAY + 1 - _FIRST_DAY, np.bool_)
    parts = []
    for part in name.upper().replace(" ", "").split("+"):
        if part not in spellings:
            raise ValueError(f"unknown calendar '{part}'{suggestion(part, CALENDARS)}")
        parts.append(spellings[part])
        closed |= _closed_days(spellings[part])
    return _calendar("+".join(parts), np.packbits(closed).tobytes())
