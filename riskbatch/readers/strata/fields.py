"""One row of Strata's trade CSV, which keeps track of the fields that have been read."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from riskbatch.files import cells
from riskbatch.files.cells import Spelling
from riskbatch.market.conventions import calendars
from riskbatch.market.conventions.calendars import Calendar
from riskbatch.market.conventions.dates import TERM, Tenor
from riskbatch.numerics.arrays import Ints
from riskbatch.readers import terms
from riskbatch.readers.isda_words import joint_calendar
from riskbatch.readers.streams import Adjustment
from riskbatch.readers.translation import whole

Value = TypeVar("Value")
_SPELLING = Spelling(order="day_first")
date, number = _SPELLING.date, _SPELLING.number


def percent(text: str) -> float:
    return number(text if text.endswith("%") else f"{text}%")


def tenor(text: str) -> Tenor:
    return TERM if text.upper() in ("TERM", "T", "0T", "1T") else Tenor.parse(text.upper().removeprefix("P"))


def frequency(text: str) -> Tenor:
    if not (parsed := tenor(text)).years:
        raise ValueError("a frequency must be longer than 0")
    return parsed


def holidays(text: str) -> Calendar:
    """Strata's USGS closes on every Good Friday, as SOFR does."""
    calendar = joint_calendar(re.split(r"[+,]", text.replace(" ", "")))
    return calendars.calendar(calendar.name.replace("US-GOV", "US-SOFR"))


def is_received(text: str) -> bool:
    return cells.choice(text, {"receive": True, "rec": True, "r": True, "pay": False, "p": False})


def is_long(text: str) -> bool:
    return cells.choice(
        text, dict.fromkeys(("long", "l", "buy", "b"), True) | dict.fromkeys(("short", "s", "sell"), False)
    )


@dataclass
class Fields:
    """Names are in lower case, with underscores. A leg's fields are those with its `prefix`."""

    cells: dict[str, str]
    read: set[str] = field(default_factory=set)
    prefix: str = ""

    def of_leg(self, number: int) -> "Fields":
        return Fields(self.cells, self.read, f"leg_{number}_")

    def get(self, name: str, parse: Callable[[str], Value], shared: bool = False) -> Value | None:
        """A `shared` field may be given once for all the legs."""
        keys = [self.prefix + name, *[name] * shared]
        self.read.update(keys)
        for key in (key for key in keys if key in self.cells):
            try:
                return parse(self.cells[key])
            except ValueError as error:
                raise ValueError(f"{title(key)}: {error}") from None
        return None

    def value(self, name: str, parse: Callable[[str], Value], shared: bool = False) -> Value:
        if (value := self.get(name, parse, shared)) is None:
            raise ValueError(f"it has no {title(self.prefix + name)}")
        return value

    def skip(self, *names: str) -> None:
        self.read.update(self.prefix + name for name in names)

    def adjustment(self, name: str) -> Adjustment | None:
        """Strata adjusts only where a calendar is given."""
        roll, calendar = self.get(f"{name}_convention", terms.roll), self.get(f"{name}_calendar", holidays)
        return None if calendar is None else Adjustment(roll or "modified_following", calendar)

    def adjusted(self, name: str) -> int | None:
        day, adjustment = self.get(name, date), self.adjustment(name) or Adjustment.none()
        return None if day is None else adjustment.of_day(day)

    def offset(self, name: str, days: Ints) -> Ints | None:
        count, calendar = (
            self.get(f"{name}_offset_days", whole),
            self.get(f"{name}_offset_calendar", holidays) or holidays("NoHolidays"),
        )
        adjustment = self.adjustment(f"{name}_offset_adjustment") or Adjustment.none()
        return None if count is None else adjustment.of(calendar.advance(days, count) if count else days)

    def unread(self) -> Iterator[str]:
        return (name for name in self.cells if name not in self.read)


def title(name: str) -> str:
    return f"'{name.replace('_', ' ').title()}'"
