"""A date rule gives one leg's dates from a roll day, its regular dates, and where the stub goes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from riskbatch import limits
from riskbatch.market.conventions.calendars import Calendar, Roll
from riskbatch.market.conventions.dates import TERM, Tenor, iso, month_start, on_day
from riskbatch.numerics.arrays import Ints

RollDay = int | Literal["imm"]  # a day of the month, of which 31 is the last; or its third Wednesday
_SHORTEST_STUB = 7  # days, under the rules `smart_front` and `smart_back`


@dataclass(frozen=True)
class DateRule:
    start: int
    end: int
    frequency: Tenor
    calendar: Calendar
    roll: Roll
    stub: str = "short_front"  # short, long or smart, at the front or the back; or none
    roll_day: RollDay | None = None
    first_regular: int | None = None  # where a front stub ends
    last_regular: int | None = None  # where a back stub starts

    def _cycle(self, anchor: int, steps: Ints) -> Ints:
        dates = self.frequency.after(anchor, steps)
        if self.roll_day is None or not self.frequency.months:
            return dates
        return (
            month_start(dates) + (6 - month_start(dates)) % 7 + 14
            if self.roll_day == "imm"
            else on_day(dates, self.roll_day)
        )

    def is_regular(self, start: int, end: int) -> bool:
        """Return whether these unadjusted dates are one step of the cycle apart. Either may be rolled already."""
        if self.frequency == TERM:
            return True
        given = self.calendar.adjust(np.array([start, end]), self.roll)
        cycles = self._cycle(start, np.array([0, 1])), self._cycle(end, np.array([-1, 0]))
        return any((self.calendar.adjust(cycle, self.roll) == given).all() for cycle in cycles)

    def _regular(self, first: int, last: int) -> list[int]:
        """Return the cycle's dates strictly between `first` and `last`."""
        backward = self.first_regular is None and (self.last_regular is not None or not self.stub.endswith("back"))
        anchor, far, direction = (last, first, -1) if backward else (first, last, 1)
        count = int((last - first) / 365.25 / self.frequency.years) + 3
        if count > limits.TRADE_PERIODS + 3:
            raise ValueError(f"the leg is over the limit of {limits.TRADE_PERIODS:,} periods")
        # An anchor that was rolled into the next month is a step of the month before.
        cycle = self._cycle(anchor, steps := np.arange(0, direction * count, direction))
        if abs(cycle[0] - anchor) > 20 and self.roll_day != "imm" and anchor - month_start(anchor) < 7:
            cycle = self._cycle(anchor - 7, steps)
        dates = cycle.tolist()[int(abs(cycle[0] - anchor) < _SHORTEST_STUB) :]
        *rolled, rolled_far = self.calendar.adjust([*dates, far], self.roll).tolist()
        gaps = [direction * (rolled_far - date) for date in rolled]
        inner = [date for date, gap in zip(dates, gaps, strict=True) if gap > 0 and direction * (date - anchor) > 0]
        if inner and 0 not in gaps:
            is_stated = self.first_regular is not None and self.last_regular is not None
            if is_stated or self.stub == "none":
                raise ValueError(f"periods of {self.frequency} do not fit between {iso(first)} and {iso(last)}")
            if self.stub.startswith("long") or (
                self.stub.startswith("smart") and abs(inner[-1] - far) < _SHORTEST_STUB
            ):
                inner.pop()
        return inner[::direction]

    def unadjusted(self) -> Ints:
        """Return the leg's unadjusted dates. Raise ValueError if the rules conflict."""
        first = self.start if self.first_regular is None else self.first_regular
        last = self.end if self.last_regular is None else self.last_regular
        if not self.start <= first <= last <= self.end or self.start == self.end:
            raise ValueError("the start, the regular dates and the end are out of order")
        inner = self._regular(first, last) if first < last and self.frequency != TERM else []
        dates = np.array(sorted({self.start, first, *inner, last, self.end}))
        adjusted = self.calendar.adjust(dates, self.roll)
        is_later = adjusted[1:] > adjusted[:-1]
        kept = dates if is_later.all() else dates[np.append(True, is_later)]
        kept[-1] = self.end if len(kept) > 1 else kept[-1]
        return kept
