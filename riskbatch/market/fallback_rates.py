"""A ceased index's rate is its replacement's plus a spread.

For a term rate that an overnight one replaces, Bloomberg's rule book gives each weekday a rate of its own:

    (Π (1 + τᵢ rᵢ) − 1) / τ + spread,

where the nights i run for the index's tenor, from two business days before the day's spot date, and τ is their length
in the ceased index's day count. Those dates are on the overnight index's calendar.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.dates import year_fraction
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import ForwardRates, RatesLessSpread, compounded_rates, plus_spread
from riskbatch.numerics.arrays import Floats, Ints

SHIFT = 2  # business days by which the nights are moved back, and by which a rate must be known before it is paid
_SEARCHED_DAYS = np.arange(-21, 15)  # around the record day that is as much earlier as the rate is late


@dataclass(frozen=True)
class FallbackRates(RatesLessSpread):
    """These are a replacement's rates, whose `spread` is less the fallback's. Some were `published` before it began."""

    ceased: str = ""
    published: Floats = field(default_factory=lambda: np.zeros(0))  # NaN for the others

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), published=self.published[rows])

    def without_spread(self, rows: Ints) -> ForwardRates:
        """Return the replacement's own rates in these rows."""
        some = self.take(rows)
        return plus_spread(some, some.spread)


def at_par(rates: FallbackRates, index: Index, rows: Ints, own: ForwardRates, as_of: int) -> FallbackRates:
    """Return the rates with these rows forecast as the ceased index's `own` are, off the replacement's curve.

    That curve takes the spread as a continuous one, which gives the fallback's over one tenor from today.
    """
    assert index.fallback is not None
    today, later = np.array([as_of]), index.tenor.after([as_of])
    daily = np.log1p(index.fallback.spread * year_fraction(index.day_count, today, later)) / (later - today)
    forecast = replace(own, realised=np.exp(daily * (own.end - own.start)))
    names = "first_fixing", "fixing", "last_fixing", "start", "end", "accrual", "realised", "unfixed"
    columns = {name: getattr(rates, name).copy() for name in names}
    for name, column in columns.items():
        column[rows] = getattr(forecast, name)
    spread = np.broadcast_to(rates.spread, len(rates.known)).copy()
    spread[rows] = 0.0
    return replace(rates, spread=spread, **columns)


def replacement_of(index: Index) -> Index | None:
    return None if index.fallback is None else index.fallback.replacement


def accrual_period(index: Index, overnight: Index, record_days: Ints) -> tuple[Ints, Ints]:
    """Return the first night of the fallback rate for each day's fixing, and the morning on which it is known."""
    days = overnight.fixing_calendar
    start = days.advance(days.advance(record_days, index.fixing_days), -SHIFT)
    return start, days.adjust(index.tenor.after(start), "modified_following" if index.tenor.months else "following")


def latest_record_days(index: Index, overnight: Index, fixing: Ints, needed_by: Ints) -> Ints:
    """Return each fixing's own day or, if that day's rate is not known in time, the latest weekday whose rate is."""
    delay = accrual_period(index, overnight, fixing)[1] - needed_by
    days, late = fixing.copy(), np.flatnonzero(delay > 0)
    tried = calendar("weekends").adjust((fixing - delay)[late, None] + _SEARCHED_DAYS, "preceding")
    ends = accrual_period(index, overnight, tried.ravel())[1].reshape(tried.shape)
    days[late] = np.where(ends <= needed_by[late, None], tried, tried[:, :1]).max(axis=1)
    return days


def adjusted_rates(index: Index, overnight: Index, start: Ints, end: Ints, fixings: Fixings) -> ForwardRates:
    """Return the overnight rate compounded over these periods, in the day count of the index that it replaces."""
    rates = compounded_rates(overnight, start, end, fixings)
    accrual = accruals(index.day_count, start, end, overnight.fixing_calendar)
    scale = rates.accrual / accrual
    so_far = None if rates.so_far is None else scale * rates.so_far
    return replace(rates, accrual=accrual, known=scale * rates.known, so_far=so_far)
