"""An FX fixing is published by a source, for a pair. It serves the pair either way round, and that source's crosses."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.market.fixings import Fixings
from riskbatch.numerics.arrays import Floats, Ints

_NAME = re.compile(r"FX-(?:(\w+)-)?([A-Z]{3})-([A-Z]{3})", re.ASCII)


class FxIndex(NamedTuple):
    """An FX index fixes what one unit of `base` is worth in `quote`. Its publisher may be left unsaid."""

    publisher: str
    base: str
    quote: str

    @property
    def name(self) -> str:
        return "-".join(filter(None, ("FX", *self)))

    def for_pair(self, base: str, quote: str) -> "FxIndex":
        """Return the index for its two currencies in this order. Raise ValueError if they are not its own."""
        if {base, quote} != {self.base, self.quote}:
            raise ValueError(f"{self.name} is not a rate between {base} and {quote}")
        return FxIndex(self.publisher, base, quote)

    def may_read(self, other: "FxIndex") -> bool:
        return self.publisher == other.publisher and not {self.base, self.quote}.isdisjoint((other.base, other.quote))


@lru_cache(maxsize=1024)
def fx_index_named(name: str) -> FxIndex | None:
    """Return the index of a name such as `FX-ECB-EUR-USD` or `FX-EUR-USD`, or None if it is another kind of name."""
    parts = _NAME.fullmatch(name)
    return FxIndex(parts[1] or "", parts[2], parts[3]) if parts and parts[2] != parts[3] else None


def _ways(publisher: str, base: str, quote: str) -> list[tuple[str, int]]:
    return [(FxIndex(publisher, base, quote).name, 1), (FxIndex(publisher, quote, base).name, -1)]


def _routes(index: FxIndex, fixings: Fixings) -> Iterator[list[tuple[str, int]]]:
    """Yield the series, each with its power, whose product is the index: its own, its inverse, and then crosses."""
    yield from ([way] for way in _ways(*index))
    others = (other for other in map(fx_index_named, fixings.series) if other and index.may_read(other))
    for third in sorted({name for other in others for name in other[1:]} - {index.base, index.quote}):
        for first in _ways(index.publisher, index.base, third):
            yield from ([first, second] for second in _ways(index.publisher, third, index.quote))


def known_fx_rates(index: FxIndex, dates: Ints, fixings: Fixings) -> Floats:
    """Return the rates on these dates, with NaN for those still to come. A missing one raises PricingError."""
    rates, is_open = np.full(len(dates), np.nan), dates <= fixings.as_of
    for route in _routes(index, fixings):
        if not is_open.any():
            return rates
        is_served = np.logical_and.reduce([is_open, *(fixings.have(name, dates) for name, _ in route)])
        rates[is_served] = np.prod([fixings.known(name, dates[is_served]) ** power for name, power in route], axis=0)
        is_open &= ~is_served
    rates[is_open] = fixings.known(index.name, dates[is_open])
    return rates
