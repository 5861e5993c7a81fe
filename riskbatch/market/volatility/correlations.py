"""Pairs of swap rates have correlations by expiry and strike. An option's quote is held as the one it implies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from riskbatch.errors import InputError
from riskbatch.market.conventions.dates import Tenor, add_months
from riskbatch.market.conventions.indices import Index
from riskbatch.market.quotes import Quote, When
from riskbatch.market.rates import SpreadRates, SwapRates
from riskbatch.market.swaps import standard_swaps
from riskbatch.numerics.arrays import Floats, Ints

UNREACHED = 2.0  # stands for the correlation of a quote that none gives
_CONTRADICTION = 0.2


class Pair(NamedTuple):
    """A pair holds two swap rates' tenors, in months."""

    long: int
    short: int

    @classmethod
    def of(cls, rates: SpreadRates) -> "Pair | None":
        """Return a spread's pair, whichever rate is the longer.

        Return None unless both are swap rates, fix together, and each keep one tenor.
        """
        first, second = rates.long, rates.short
        if not (isinstance(first, SwapRates) and isinstance(second, SwapRates)):
            return None
        tenors = np.round(12 * np.array([first.swaps.tenors, second.swaps.tenors])).astype(np.int64)
        if np.ptp(tenors, axis=1).any() or not np.array_equal(first.fixing, second.fixing):
            return None
        return cls(*sorted(tenors[:, 0].tolist(), reverse=True))

    def __str__(self) -> str:
        return f"{Tenor(self.long)}-{Tenor(self.short)}"


def spread_rates(index: Index, fixing: Ints, long: Ints | int, short: Ints | int) -> SpreadRates:
    """Return the spreads of swaps that start at spot and run for these months. No rate has fixed."""
    start, unknown = index.spot(fixing), np.full(len(fixing), np.nan)
    swaps = (standard_swaps(index, start, add_months(start, months)) for months in (long, short))
    return SpreadRates(*(SwapRates(each, fixing, unknown) for each in swaps))


def cap_dates(index: Index, length: When | None, as_of: int) -> Ints:
    """Return a quoted spread cap's start at spot, and then the ends of its quarters."""
    start = int(index.spot(as_of))
    end = int(length.after(start)) if isinstance(length, Tenor) else cast(int, length)
    dates = add_months(start, 3 * np.arange(max(round((end - start) / 91.3), 1)))
    return index.calendar.adjust(np.append(dates, end), index.roll)


def _expiry(quote: Quote, index: Index, as_of: int) -> int:
    if quote.kind == "spread_cap_price":
        return int(index.notice(cap_dates(index, quote.expiry, as_of)[-1]))
    return index.option_expiry(as_of, quote.expiry) if isinstance(quote.expiry, Tenor) else cast(int, quote.expiry)


@dataclass(frozen=True)
class SpreadQuotes:
    """One index's spread quotes are held in order of pair, expiry and strike. A cap expires with its last option."""

    index: Index
    rows: Ints
    quotes: tuple[Quote, ...]
    pairs: tuple[Pair, ...]
    expiries: Ints

    @classmethod
    def lay_out(cls, quotes: Sequence[tuple[int, Quote]], index: Index, as_of: int) -> "SpreadQuotes":
        placed: dict[tuple[Pair, int, float, object], tuple[int, Quote]] = {}
        for row, quote in quotes:
            pair = Pair(cast(Tenor, quote.tenor).months, cast(Tenor, quote.second_tenor).months)
            rival = placed.setdefault((pair, _expiry(quote, index, as_of), quote.offset, quote.strike), (row, quote))[1]
            if rival is not quote:
                raise InputError.at(quote.place, f"{quote.label} and {rival.label} ({rival.place}) pin one correlation")
        keys = sorted(placed)
        rows, ordered = zip(*map(placed.__getitem__, keys), strict=True)
        return cls(index, np.array(rows), ordered, tuple(key[0] for key in keys), np.array([key[1] for key in keys]))

    @property
    def offsets(self) -> Floats:
        return np.array([quote.offset for quote in self.quotes])

    def smiles(self, pair: Pair) -> Mapping[int, Ints]:
        """Return the places of a pair's quotes, by expiry."""
        of_pair = np.array([each == pair for each in self.pairs])
        return {
            expiry: np.flatnonzero(of_pair & (self.expiries == expiry)) for expiry in self.expiries[of_pair].tolist()
        }

    def nearest_the_money(self, pair: Pair) -> Ints:
        """Return the place of the pair's quote that is nearest the money, for each expiry."""
        distances = np.abs(self.offsets)
        return np.array([places[distances[places].argmin()] for places in self.smiles(pair).values()], np.int64)


@dataclass(frozen=True)
class Correlations:
    """Correlations are linear in time and in the strike's distance from the mean, and flat outside."""

    quotes: SpreadQuotes
    values: Floats

    @property
    def flaw(self) -> str | None:
        outside = np.flatnonzero(np.abs(self.values) > 1)
        return f"{self.quotes.quotes[outside[0]].label} needs a correlation outside -1 to 1" if len(outside) else None

    def table(self, pair: Pair, dates: Ints) -> tuple[Floats, Floats]:
        """Return distances from the mean, and correlations by (date, distance). With no smile there is one distance."""
        smiles, offsets = self.quotes.smiles(pair), self.quotes.offsets
        has_smile = any(len(places) > 1 for places in smiles.values())
        knots = np.unique(offsets[np.concatenate(list(smiles.values()))]) if has_smile else np.zeros(1)
        nodes = np.array([np.interp(knots, offsets[places], self.values[places]) for places in smiles.values()])
        return knots, np.column_stack([np.interp(dates, list(smiles), column) for column in nodes.T])

    def at(self, pair: Pair, dates: Ints, offsets: Floats) -> Floats:
        knots, table = self.table(pair, dates)
        return np.array([np.interp(offset, knots, row) for offset, row in zip(offsets, table, strict=True)])

    def contradicted(self, pair: Pair) -> Iterator[str]:
        """Describe smiles with an arbitrage, and quotes far above or far below those of the two nearest expiries."""
        places = self.quotes.nearest_the_money(pair)
        for quote in (quote for quote in map(self.quotes.quotes.__getitem__, places) if quote.is_arbitrage):
            yield f"the quotes of {quote.bucket} hold an arbitrage in the strike, and cannot all be repriced"
        values = self.values[places]
        for n in range(len(places) if len(places) > 2 and self.flaw is None else 0):
            first = min(max(n - 1, 0), len(places) - 3)
            beside = np.delete(values[first : first + 3], n - first)
            if max(values[n] - beside.max(), beside.min() - values[n]) > max(_CONTRADICTION, np.ptp(beside)):
                yield (
                    f"{self.quotes.quotes[places[n]].label} is a correlation of {values[n]:.2f}, "
                    f"beside {beside[0]:.2f} and {beside[1]:.2f}"
                )
