"""A job defines its curves, and chooses their futures convexity, interpolation and turns."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riskbatch.market.conventions.currency_pairs import CurrencyPairs
from riskbatch.market.conventions.dates import add_months, day_number, month_end, month_of, year_fraction
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Turns
from riskbatch.market.curves.futures import FuturesConvexity
from riskbatch.market.curves.interpolation import Extrapolation, Interpolation
from riskbatch.market.curves.shifts import Shift
from riskbatch.market.quotes import CROSS_KINDS, Quote

PERIOD_ENDS = ("year_end", "quarter_end")
_TURN_MONTHS = 1200
_LAST_TURN = day_number(datetime.date(2199, 6, 30))  # the calendars end soon after


@dataclass(frozen=True)
class CurveDefinition:
    """A definition says all of a curve but its quotes. What it leaves out takes a default once those are known."""

    name: str
    index: str  # whose conventions its quotes have, unless they name another
    projects: tuple[str, ...]
    interpolation: Interpolation | None = None
    extrapolation: Extrapolation | None = None
    discount: str = ""  # the curve that discounts its quotes, or their legs in another currency
    spread_over: str = ""
    times: tuple[tuple[str, float], ...] = ()  # curves and their powers, which multiply the one that it is over


@dataclass(frozen=True)
class CurveSettings:
    futures: FuturesConvexity | None = None
    interpolation: Interpolation = "log_linear"
    turns: Mapping[str, Mapping[str | int, float]] = field(default_factory=dict)  # by index, and period's end or date
    defined: Mapping[str, CurveDefinition] = field(default_factory=dict)
    shifts: Mapping[str, Shift] = field(default_factory=dict)  # that shocks have added, by curve
    pairs: CurrencyPairs = field(default_factory=CurrencyPairs)

    def curve_of(self, name: str) -> str:
        """Return the name of the curve that projects an index. A curve's own name stays as it is."""
        return next((curve.name for curve in self.defined.values() if name in curve.projects), name)

    def _of_quotes(self, discount: str) -> str:
        """Return the curve that discounts quotes. A spread in the trades' discounting is no part of the market's."""
        while discount in self.defined and (base := self.defined[discount].spread_over):
            discount = self.curve_of(base)
        return discount

    def definition(self, quotes: Sequence[Quote], discount: str) -> CurveDefinition:
        """Return the whole definition of the curve that these quotes build, with `discount` as its default."""
        name = quotes[0].curve_name
        given = self.defined.get(name) or CurveDefinition(name, name, (name,) * (quotes[0].kind not in CROSS_KINDS))
        spreads = [quote for quote in quotes if quote.kind == "zero_spread"]
        base = given.spread_over or next((quote.basis_index for quote in spreads if quote.basis_index), "")
        return replace(
            given,
            interpolation=given.interpolation or ("linear_zero" if spreads else self.interpolation),
            extrapolation=given.extrapolation or ("flat_zero" if spreads else "flat_forward"),
            discount=self.curve_of(given.discount) or self._of_quotes(discount),
            spread_over=self.curve_of(base),
            times=tuple((self.curve_of(name), power) for name, power in given.times),
        )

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
