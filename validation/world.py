"""The true curves and FX rates of a market's currencies, and what plain payments are worth on them.

Only calendars, day counts and the indices' conventions are the product's. Each curve is log-linear between the last
dates of its quotes, so the product must find it again exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.market.conventions.calendars import Calendar, calendar
from riskbatch.market.conventions.dates import DayCount, add_months, month_end, year_fraction
from riskbatch.market.conventions.indices import Index, make_index
from riskbatch.numerics.arrays import Floats, Ints

FX_SOURCE = "ECB"


@cache
def index_named(name: str) -> Index:
    return make_index(name)


class Curve(NamedTuple):
    currency: str
    days: tuple[int, ...]
    logs: tuple[float, ...]

    def discount(self, days: ArrayLike) -> Floats:
        slope = (self.logs[-1] - self.logs[-2]) / (self.days[-1] - self.days[-2])
        beyond = slope * np.maximum(np.subtract(days, self.days[-1]), 0)
        return np.exp(np.interp(np.asarray(days), self.days, self.logs) + beyond)


class Pair(NamedTuple):
    spot_days: int
    holidays: str

    @property
    def calendar(self) -> Calendar:
        return calendar(self.holidays)

    def spot(self, days: ArrayLike) -> Ints:
        return self.calendar.advance(days, self.spot_days)


class Collateral(NamedTuple):
    curve: str
    spread: float = 0.0  # continuous, on Act/365F


class Link(NamedTuple):
    """A currency's curve under the collateral of another."""

    curve: str
    other: str


class Reset(NamedTuple):
    """Notionals are amounts of the `source` currency, at the FX rate of `days` before each period."""

    source: str
    days: int
    first_rate: float | None = None
    has_source: bool = False  # its fixings are those of `FX_SOURCE`


class Leg(NamedTuple):
    """It receives `rate`, and its index if it has one."""

    currency: str
    dates: tuple[int, ...]
    pay: tuple[int, ...]
    day_count: DayCount
    index: str | None = None
    rate: float = 0.0
    notionals: float | tuple[float, ...] = 1.0
    exchanges: bool = False
    reset: Reset | None = None

    def has_fixed(self, as_of: int) -> bool:
        return self.index is not None and bool(index_named(self.index).fixing_date(self.dates[0]) < as_of)

    @property
    def last_date(self) -> int:
        if self.index is None or (index := index_named(self.index)).is_overnight:
            return self.pay[-1]
        return max(self.pay[-1], int(index.value_date(index.fixing_date(self.dates[-1]))))


def period_dates(start: int, end: int, months: int, holidays: Calendar, end_of_month: bool = False) -> tuple[int, ...]:
    """Periods are counted back from the end. If they roll on month ends and the start is none, the first is a stub."""
    dates = add_months(end, -months * np.arange((end - start) // (28 * months) + 2))[::-1]
    dates = month_end(dates) if end_of_month and holidays.is_month_end(end) else dates
    first, *others = holidays.adjust([start, *dates], "modified_following").tolist()
    return first, *(date for date in others if date > first)


@dataclass(frozen=True)
class World:
    as_of: int
    curves: Mapping[str, Curve]
    discounts: Mapping[str, str]  # by currency
    links: Mapping[str, Link]  # of every currency but one
    values: Mapping[str, float]  # of a unit of each currency, for delivery today
    pairs: Mapping[frozenset[str], Pair]
    has_past: bool = True  # a quote has none: it takes even a rate that has fixed off the curve

    @property
    def base(self) -> Collateral:
        """This is the collateral of a trade in several currencies that names none."""
        return next(Collateral(curve) for name, curve in self.discounts.items() if name not in self.links)

    def pair(self, first: str, second: str) -> Pair:
        return self.pairs[frozenset((first, second))]

    def _in_base(self, currency: str, days: ArrayLike) -> Floats:
        if currency not in self.links:
            return self.curves[self.discounts[currency]].discount(days)
        curve, other = self.links[currency]
        gap = self._in_base(other, days) / self.curves[self.discounts[other]].discount(days)
        return self.curves[curve].discount(days) * gap

    def fx(self, source: str, target: str, days: ArrayLike | None = None) -> Floats:
        """The forward price of one currency in another, by default for delivery today."""
        days = self.as_of if days is None else days
        return self.values[source] * self._in_base(source, days) / (self.values[target] * self._in_base(target, days))

    def discount(self, currency: str, days: ArrayLike, collateral: Collateral) -> Floats:
        curve = self.curves[collateral.curve]
        spread = np.exp(-collateral.spread * np.subtract(days, self.as_of) / 365)
        return curve.discount(days) * spread * self._in_base(currency, days) / self._in_base(curve.currency, days)

    def _projected(self, index: Index, start: Ints, end: Ints) -> Floats:
        discount = self.curves[index.name].discount
        return (discount(start) / discount(end) - 1) / year_fraction(index.day_count, start, end)

    def fixings(self, name: str, days: Ints) -> Floats:
        today = np.array(self.as_of)
        past = self._projected(index_named(name), today, today + 30) + 0.003 * np.sin((days - self.as_of) / 90)
        # The last digit keeps a fixing off every strike, where digitals above and below would not add up.
        return past.round(5) + 3e-6

    def fx_fixings(self, source: str, target: str, days: Ints, has_source: bool) -> Floats:
        swings = [
            np.sin((days - self.as_of) / (40 + sum(name.encode()) % 50) + has_source) for name in (source, target)
        ]
        past = self.fx(source, target) * np.exp(0.04 * (swings[0] - swings[1]))
        return np.where(days < self.as_of, past, self.fx(source, target, self.pair(source, target).spot(days)))

    def _compounded(self, index: Index, start: int, end: int) -> float:
        days = np.arange(start, end + 1)
        nights = days[index.fixing_calendar.is_open(days)] if start < self.as_of else days[:1]
        nights = nights[: np.searchsorted(nights, self.as_of) + 1]
        known = self.fixings(index.name, nights[:-1]) * year_fraction(index.day_count, nights[:-1], nights[1:])
        rest = self.curves[index.name].discount([nights[-1], end])
        return float(np.prod(1 + known) * rest[0] / rest[1] - 1)

    def _rates(self, name: str, start: Ints, end: Ints) -> Floats:
        if not (index := index_named(name)).is_overnight:
            fixing = index.fixing_date(start)  # it is projected up to the next period's value date
            rates = self._projected(index, index.value_date(fixing), index.value_date(index.fixing_date(end)))
            return np.where((fixing < self.as_of) & self.has_past, self.fixings(name, fixing), rates)
        rates = self._projected(index, start, end)
        for n in np.flatnonzero(start < self.as_of):
            rates[n] = self._compounded(index, start[n], end[n]) / year_fraction(index.day_count, start[n], end[n])
        return rates

    def _notionals(self, leg: Leg) -> Floats:
        starts = np.array(leg.dates[:-1])
        if leg.reset is None:
            return leg.notionals * np.ones(len(starts))
        source, days, first_rate, has_source = leg.reset
        fixing = self.pair(source, leg.currency).calendar.advance(starts, -days)
        rates = self.fx_fixings(source, leg.currency, fixing, has_source)
        rates[0] = first_rate or rates[0]
        return rates * leg.notionals

    def cash(self, currency: str, days: ArrayLike, amounts: ArrayLike, collateral: Collateral) -> float:
        """Return what payments are worth in their own currency. Those of today have been made."""
        return float(np.sum(self.discount(currency, days, collateral) * amounts * np.greater(days, self.as_of)))

    def value(self, leg: Leg, collateral: Collateral) -> float:
        start, end, notionals = np.array(leg.dates[:-1]), np.array(leg.dates[1:]), self._notionals(leg)
        rates = leg.rate + (self._rates(leg.index, start, end) if leg.index else 0)
        flows = [(leg.pay, notionals * rates * year_fraction(leg.day_count, start, end))]
        flows += [(leg.dates[:-1], -notionals), (leg.dates[1:], notionals)] * leg.exchanges
        return sum(self.cash(leg.currency, days, amounts, collateral) for days, amounts in flows)
