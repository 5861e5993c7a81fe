"""A trade is doubted if its amounts or its FX fixings, beside the spot, are likely inverted or in the wrong unit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from riskbatch.market.conventions.dates import iso, years
from riskbatch.market.curves.links import spot_rate
from riskbatch.market.fixings import Fixings
from riskbatch.market.fx_fixings import FxIndex, fx_index_named, known_fx_rates
from riskbatch.products.booking.leg_terms import Booking
from riskbatch.products.product import Product

_FAR = 5.0  # times the spot, or a fifth of it
_LEAST, _PER_ROOT_YEAR = 0.04, 0.3  # of a fixing's logarithm; the second is about three deviations


def _sizes(booking: Booking) -> dict[str, float]:
    """Return the largest notional in each currency, or with no legs the largest payment."""
    parts = [(leg.currency, leg.reset, leg.notional.values) for leg in booking.legs]
    parts = parts or [(each.currency, each.reset, each.amounts) for each in booking.payments if not each.is_premium]
    sizes: dict[str, float] = {}
    for paid_in, reset, amounts in parts:
        currency = paid_in if reset is None else reset.fx_index.base
        sizes[currency] = max(sizes.get(currency, 0.0), *map(abs, amounts))
    return sizes


@dataclass(frozen=True)
class FxLevels:
    spots: Mapping[str, float]  # as quoted
    fixings: Fixings
    _crosses: dict[tuple[str, str], float] = field(default_factory=dict)

    def _spot(self, base: str, quote: str) -> float:
        if (base, quote) not in self._crosses:
            self._crosses[base, quote] = float(spot_rate(self.spots, base, quote))
        return self._crosses[base, quote]

    def _of_fixing(self, index: FxIndex, date: int, rate: float) -> Iterator[str]:
        spot, age = self._spot(index.base, index.quote), years(self.fixings.as_of - date)
        if abs(np.log(rate / spot)) > _LEAST + _PER_ROOT_YEAR * np.sqrt(age):
            published = known_fx_rates(index, np.array([date]), replace(self.fixings, needs_all=False))
            if published[0] == rate:  # one that was agreed may be anything
                yield f"the {index.name} fixing of {iso(date)} is {rate:.6g}, and today's spot is {spot:.6g}"

    def doubts(self, booking: Booking, product: Product) -> list[str]:
        found, sizes = [], _sizes(booking)
        if len(sizes) == 2 and all(sizes.values()) and product.legs:
            (base, first), (quote, second) = sizes.items()
            if abs(np.log(second / first / (spot := self._spot(base, quote)))) > np.log(_FAR):
                found.append(f"its amounts are {second / first:.6g} {quote} per {base}, and the spot is {spot:.6g}")
        for reset in product.fx_resets():
            for n in np.flatnonzero((reset.fixing <= self.fixings.as_of) & (reset.known > 0)):
                if index := fx_index_named(reset.index):
                    found += self._of_fixing(index, int(reset.fixing[n]), float(reset.known[n]))
        return list(dict.fromkeys(found))
