"""This module gives the periods of interest-rate futures, and the convexity between their rates and forwards."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import Tenor, add_months, month_start, third_wednesday
from riskbatch.market.conventions.indices import Index
from riskbatch.market.quotes import VOLATILITY_KINDS, Quote, When, years_to


class FuturesConvexity(NamedTuple):
    """A future's convexity adjustment follows from these Hull-White parameters."""

    volatility: float
    mean_reversion: float

    def adjustment(self, start: float, end: float, compounded: bool, averaged: bool = False) -> float:
        """Return the futures rate less the forward, as the covariance of the rate with the bank account."""
        speed = max(self.mean_reversion, 1e-9)
        nodes, weights = np.polynomial.legendre.leggauss(16)
        total = 0.0
        # A compounded rate goes on moving until its period ends.
        for low, high in [(0.0, start), (start, end)][: 1 + compounded]:
            times = low + (high - low) * (nodes + 1) / 2
            to_end = -np.expm1(-speed * (end - times)) / speed
            to_start = -np.expm1(-speed * np.maximum(start - times, 0.0)) / speed
            # An average lacks the convexity that compounding has within the period.
            paying = (to_end + to_start) / 2 if averaged else to_end
            total += (high - low) / 2 * float(weights @ (paying * (to_end - to_start)))
        return self.volatility**2 * total / (end - start)


class FuturePeriod(NamedTuple):
    start: int
    end: int
    is_averaged: bool = False


def future_period(index: Index, start: int, term: When | None, by_month: bool) -> FuturePeriod:
    """Return a future's period. One that is named `by_month` comes with that month's third Wednesday as its `start`.

    A term future ends with its deposit. A three-month overnight one compounds up to a third Wednesday, and a one-month
    one averages over the calendar month.
    """
    if isinstance(term, int):
        return FuturePeriod(start, term)
    if not index.is_overnight:
        return FuturePeriod(start, int(index.deposit_end(start, term)))
    if term == Tenor(1):
        start = int(month_start(start)) if by_month else start
        return FuturePeriod(start, int(add_months(start, 1)), is_averaged=True)
    if term not in (None, Tenor(3)):
        raise ValueError("an overnight future runs for 1M or 3M, or to a date")
    return FuturePeriod(start, third_wednesday(int(add_months(start, 3))))


def short_rate_volatility(quotes: Sequence[Quote], index: str, expiry: float, rate: float, as_of: int) -> float | None:
    """Return the normal volatility, near this expiry and at the money, of the shortest rate that the quotes have."""
    options = [quote for quote in quotes if quote.kind in VOLATILITY_KINDS]
    options = [quote for quote in options if quote.index == index] or options
    options = [quote for quote in options if quote.instrument != "cap"] or options  # a cap's is a mean over expiries

    def distance(quote: Quote) -> tuple[float, float]:
        assert quote.strike is not None
        length = years_to(quote.tenor, as_of) if quote.instrument == "swaption" else 0.0
        return length, abs(quote.strike.value - (0.0 if quote.strike.relative else rate))

    by_time: dict[float, float] = {}
    for quote in sorted(options, key=distance):
        time = years_to(quote.tenor if quote.instrument == "cap" else quote.expiry, as_of)
        by_time.setdefault(time, quote.value * (1.0 if quote.is_normal else max(rate + quote.shift, 0.0)))
    return float(np.interp(expiry, *np.array(sorted(by_time.items())).T)) if by_time else None
