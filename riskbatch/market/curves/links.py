"""Links join the currencies of a market: they say which curves give FX forwards, and which spots convert.

With F(X) the FX curve of a currency X, a unit of X for delivery at T is worth F(X, T) / F(Y, T) times today's rate in
Y. Under collateral that earns the curve K of the currency Y, X is discounted at F(X) × K / F(Y), so FX forwards are the
same under any collateral. See Fujii, Shimada and Takahashi, "A Note on Construction of Multiple Swap Curves with and
without Collateral".
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import PricingError
from riskbatch.market.conventions.currency_pairs import by_seniority
from riskbatch.numerics.arrays import Floats

Powers = tuple[tuple[str, int], ...]  # a product of curves, each to a whole power


def product_of(*factors: tuple[Powers, int]) -> Powers:
    """Multiply products of curves, each raised to a power, and leave out the curves that cancel."""
    powers = Counter[str]()
    for factor, outer in factors:
        for name, inner in factor:
            powers[name] += outer * inner
    return tuple(sorted((name, power) for name, power in powers.items() if power))


def spot_route(pairs: Iterable[str], source: str, target: str) -> list[tuple[str, int]] | None:
    """Return the fewest pairs that lead from one currency to another, each with its power, or None if none do.

    Of two routes of one length, that through the more senior currency is taken, whichever end is the source.
    """
    first, last = by_seniority(source, target)
    routes, pairs = {first: list[tuple[str, int]]()}, sorted(pairs)
    for _ in pairs:
        for reached in by_seniority(*routes):
            for pair in (pair for pair in pairs if reached in (pair[:3], pair[3:])):
                other, power = (pair[3:], 1) if pair[:3] == reached else (pair[:3], -1)
                routes.setdefault(other, [*routes[reached], (pair, power)])
    route = routes.get(last)
    return route if route is None or first == source else [(pair, -power) for pair, power in route]


def spot_rate(spots: Mapping[str, ArrayLike], source: str, target: str) -> Floats:
    """Return the spot that the quoted pairs give for another, whatever their delivery dates, or NaN if none."""
    route = spot_route(spots, source, target)
    powers = [np.asarray(spots[pair], np.float64) ** power for pair, power in route or ()]
    return np.asarray(np.nan if route is None else np.prod(powers, axis=0))


class Conversion(NamedTuple):
    """Today's rate between two currencies is a product of quoted spots, and of discount factors to their deliveries."""

    spots: tuple[tuple[int, int], ...]  # each one's place among the market's, and its power
    lags: tuple[tuple[int, Powers], ...]  # by delivery date


@dataclass(frozen=True)
class Links:
    currencies: Mapping[str, str] = field(default_factory=dict)  # of each curve, by any of its names
    fx_curves: Mapping[str, Powers] = field(default_factory=dict)  # by currency
    groups: Mapping[str, str] = field(default_factory=dict)  # by currency: the first of those that it is linked with
    deliveries: Mapping[str, int] = field(default_factory=dict)  # of the quoted spots, by pair
    discounts: Mapping[str, str] = field(default_factory=dict)  # by currency: the curve of its swap rates
    lost_spots: Mapping[str, str] = field(default_factory=dict)  # why, by pair

    def forward_curves(self, source: str, target: str) -> Powers:
        """Return F(source) / F(target)."""
        if source == target:
            return ()
        if source not in self.groups or self.groups[source] != self.groups.get(target):
            first, second = by_seniority(source, target)
            raise PricingError(
                f"no FX forward or cross-currency swap in the market links {second} with {first} (job key fx.curves)"
            )
        return product_of((self.fx_curves[source], 1), (self.fx_curves[target], -1))

    def discounting(self, currency: str, collateral: str) -> Powers:
        """Return the curves that discount a currency under a collateral curve, or with none its FX curve."""
        if not collateral:
            return self.fx_curves.get(currency) or self.forward_curves(currency, "another currency")
        own = ((collateral, 1),)
        other = self.currencies.get(collateral, currency)
        return own if other == currency else product_of((own, 1), (self.forward_curves(currency, other), 1))

    @cached_property
    def _conversions(self) -> dict[tuple[str, str], Conversion]:
        return {}

    def conversion(self, source: str, target: str) -> Conversion:
        if (source, target) not in self._conversions:
            self._conversions[source, target] = self._conversion(source, target)
        return self._conversions[source, target]

    def _conversion(self, source: str, target: str) -> Conversion:
        self.forward_curves(source, target)
        if (route := spot_route([*self.deliveries, *self.lost_spots], source, target)) is None:
            raise PricingError(f"no FX spot converts {source} to {target}")
        places, lags = list(self.deliveries), dict[int, Counter[str]]()
        for pair, power in route:
            if pair in self.lost_spots:
                raise PricingError(self.lost_spots[pair])
            lags.setdefault(self.deliveries[pair], Counter()).update({pair[:3]: -power, pair[3:]: power})
        by_date = (
            (date, product_of(*((self.forward_curves(name, target), n) for name, n in powers.items() if n)))
            for date, powers in lags.items()
        )
        return Conversion(tuple((places.index(pair), power) for pair, power in route), tuple(by_date))

    def read_by_forwards(self, source: str, target: str, last: int) -> list[tuple[str, int]]:
        """Return the curves that FX forwards up to a date read, each with the last date on which it is read."""
        lags = [*self.conversion(source, target).lags, (last, self.forward_curves(source, target))]
        return [(name, date) for date, powers in lags for name, _ in powers]


NO_LINKS = Links()
