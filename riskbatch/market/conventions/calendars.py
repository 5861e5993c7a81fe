"""A calendar says which days are business days. Its holidays are loaded once; after that it is plain data."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import suggestion
from riskbatch.market.conventions.dates import month_end, month_of
from riskbatch.market.conventions.holiday_sources import CALENDARS, FIRST_DAY, LAST_DAY, closed_days, last_known_day
from riskbatch.numerics.arrays import Flags, Ints

Roll = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]
_SPELLINGS = {known.upper(): known for known in CALENDARS}


@dataclass(frozen=True)
class Calendar:
    name: str
    closed: bytes = field(repr=False)  # a bit for each day from FIRST_DAY
    known_until: int = LAST_DAY  # later holidays are estimated, or missing

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled copies share one object, and so one set of look-up tables.
        return _calendar, (self.name, self.closed, self.known_until)

    @cached_property
    def _tables(self) -> tuple[Ints, Ints]:
        """The tables hold the business days, and for each day the number of business days before it."""
        is_open = np.unpackbits(np.frombuffer(self.closed, np.uint8)) == 0
        return np.flatnonzero(is_open) + FIRST_DAY, np.concatenate([[0], np.cumsum(is_open)])

    def count_before(self, days: ArrayLike) -> Ints:
        return self._tables[1][np.subtract(days, FIRST_DAY)]

    def nth(self, counts: ArrayLike) -> Ints:
        """Return the business days that have this many business days before them."""
        return self._tables[0][np.asarray(counts)]

    def is_open(self, days: ArrayLike) -> Flags:
        return self.adjust(days, "following") == days

    def adjust(self, days: ArrayLike, roll: Roll) -> Ints:
        if roll == "unadjusted":
            return np.asarray(days)
        later = self.nth(self.count_before(days))
        if roll == "following" or (later == days).all():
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

    @property
    def countries(self) -> frozenset[str]:
        """The countries are the names before any hyphen, so `US-FED+UK` has US and UK."""
        return frozenset(part.partition("-")[0] for part in self.name.split("+"))

    def with_holidays(self, days: ArrayLike) -> "Calendar":
        closed = np.unpackbits(np.frombuffer(self.closed, np.uint8))
        closed[np.asarray(days, np.int64) - FIRST_DAY] = 1
        return _calendar(self.name, np.packbits(closed).tobytes(), self.known_until)


@cache
def _calendar(name: str, closed: bytes, known_until: int) -> Calendar:
    return Calendar(name, closed, known_until)


class CalendarChanges(NamedTuple):
    """The changes are those that a job makes to one shipped calendar."""

    name: str
    holidays: tuple[int, ...] = ()
    business_days: tuple[int, ...] = ()
    known_until: int | None = None


class IndexHolidays(NamedTuple):
    """An index's extra holidays hold in every calendar of its countries that a trade on it names."""

    countries: frozenset[str] = frozenset()
    days: tuple[int, ...] = ()


@dataclass(frozen=True)
class Calendars:
    """The calendars of a job are the shipped ones with its changes. Those of one trade have its indices' too."""

    changes: tuple[CalendarChanges, ...] = ()
    of_indices: frozenset[IndexHolidays] = frozenset()

    def named(self, name: str) -> Calendar:
        """Return the calendar of this name. `US+UK` is closed when either is."""
        return _named(self, name)

    def with_index_holidays(self, extras: Iterable[IndexHolidays]) -> "Calendars":
        added = {extra for extra in extras if extra.days}
        return replace(self, of_indices=self.of_indices | added) if added else self


@lru_cache(maxsize=1024)
def _named(calendars: Calendars, name: str) -> Calendar:
    closed, known_until, parts = np.zeros(LAST_DAY + 1 - FIRST_DAY, np.bool_), LAST_DAY, []
    for written in name.upper().replace(" ", "").split("+"):
        if written not in _SPELLINGS:
            raise ValueError(f"unknown calendar '{written}'{suggestion(written, CALENDARS)}")
        parts.append(part := _SPELLINGS[written])
        changes = next((changes for changes in calendars.changes if changes.name == part), CalendarChanges(part))
        own = closed_days(part).copy()
        own[[day - FIRST_DAY for day in changes.holidays]] = True
        own[[day - FIRST_DAY for day in changes.business_days]] = False
        closed |= own
        known_until = min(known_until, changes.known_until or last_known_day(part))
    joint = _calendar("+".join(parts), np.packbits(closed).tobytes(), known_until)
    extra = [day for holidays in calendars.of_indices if holidays.countries & joint.countries for day in holidays.days]
    return joint.with_holidays(extra) if extra else joint


SHIPPED = Calendars()


@cache
def calendar(name: str) -> Calendar:
    """Return a calendar as it is shipped. A job's own are in its `Calendars`."""
    return SHIPPED.named(name)
