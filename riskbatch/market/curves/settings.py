"""A job chooses its curves' futures convexity, interpolation, and turns."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from riskbatch.market.conventions.dates import add_months, day_number, month_end, month_of, year_fraction
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Turns
from riskbatch.market.curves.futures import FuturesConvexity

PERIOD_ENDS = ("year_end", "quarter_end")
_TURN_MONTHS = 1200
_LAST_TURN = day_number(datetime.date(2199, 6, 30))  # the calendars end soon after


@dataclass(frozen=True)
class CurveSettings:
    futures: FuturesConvexity | None = None
    is_smooth: bool = False
    turns: Mapping[str, Mapping[str | int, float]] = field(default_factory=dict)  # by index, and period's end or date

    def turns_of(self, index: Index, as_of: int) -> Turns | None:
        """Return an index's turns, or None if it has none.

        Each given size is how much higher the rate is from the last business day up to a date until the next one.
        """
        if not (given := self.turns.get(index.name)):
            return None
        calendar, ends = (
            index.fixing_calendar,
            month_end(add_months(as_of, np.arange(-1, min(_TURN_MONTHS, int(month_of(_LAST_TURN) - month_of(as_of)))))),
        )
        months = month_of(ends) % 12 + 1
        days = {"quarter_end": ends[months % 3 == 0], "year_end": ends[months == 12]}
        sizes: dict[int, float] = {}
        # A year's end replaces that quarter's, and a date replaces both.
        for when in (*(when for when in days if when in given), *(when for when in given if when not in days)):
            nights = calendar.adjust(days[when] if isinstance(when, str) else [when], "preceding")
            sizes |= dict.fromkeys(nights.tolist(), given[when])
        starts = np.array(sorted(sizes), np.int64)
        afters = calendar.advance(starts, 1)
        first = np.clip(as_of, starts, afters)
        totals = -np.cumsum([sizes[start] for start in starts.tolist()] * year_fraction(index.day_count, first, afters))
        dates, place = np.unique(np.column_stack([first, afters]), return_index=True)
        return Turns(dates, np.column_stack([np.append(0.0, totals[:-1]), totals]).ravel()[place])
