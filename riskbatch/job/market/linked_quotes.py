"""A market takes the quotes of its own currencies, and of every curve that those are built on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from riskbatch.market.conventions.currency_pairs import by_seniority, currencies_of_cross_curve
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.links import NO_LINKS, Links, Powers, product_of, spot_route
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.market_data import MarketKey, default_discount
from riskbatch.market.quotes import CROSS_KINDS, Part, Quote, spots_among
from riskbatch.market.suspects.spots import conflicting_spots
from riskbatch.readers.defined_curves import DefinedCurve


class CurrencyQuotes(NamedTuple):
    quotes: Sequence[Quote]
    lost: Mapping[Part, str]
    discount: str  # the name of its discount curve


class Selection(NamedTuple):
    quotes: list[Quote]
    lost: dict[Part, str]
    links: Links
    settings: CurveSettings


@dataclass(frozen=True)
class LinkedQuotes:
    by_currency: Mapping[str, CurrencyQuotes]
    lost_markets: Mapping[str, str]  # why a currency has none
    spots: Sequence[Quote]
    indices: Mapping[str, Index]
    defined: Mapping[str, DefinedCurve]
    usual: CurveSettings
    stated_fx_curves: Mapping[str, str]

    def settings(self, currencies: Collection[str]) -> CurveSettings:
        defined = {name: curve.definition for name, curve in self.defined.items() if curve.currency in currencies}
        return replace(self.usual, defined=defined)

    @cached_property
    def _all_settings(self) -> CurveSettings:
        return self.settings({curve.currency for curve in self.defined.values()})

    @cached_property
    def _curves(self) -> dict[str, list[Quote]]:
        curves: dict[str, list[Quote]] = {}
        for quote in (quote for own in self.by_currency.values() for quote in own.quotes if quote.part.kind == "curve"):
            curves.setdefault(quote.curve_name, []).append(quote)
        return curves

    @cached_property
    def _discounts(self) -> dict[str, str]:
        return {currency: own.discount for currency, own in self.by_currency.items()}

    @cached_property
    def crosses(self) -> dict[str, tuple[str, str]]:
        """The cross-currency curves each have their own currency and their collateral's. A lost one counts too."""
        lost = (part.name for own in self.by_currency.values() for part in own.lost if part.kind == "curve")
        crosses = {name: pair for name in lost if (pair := currencies_of_cross_curve(name))}
        crosses |= {name: (x.currency, x.other_currency) for name, x in self.defined.items() if x.other_currency}
        for name, quotes in self._curves.items():
            if quote := next((quote for quote in quotes if quote.kind in CROSS_KINDS), None):
                own = quote.currency(self.indices)
                crosses[name] = own, next((other for other in quote.pair if other != own), own)
        return crosses

    def currency_of(self, name: str) -> str:
        """Return the currency of a curve or an index. A currency's code stands for its own curve."""
        if name in self.defined:
            return self.defined[name].currency
        return self.indices[name].currency if name in self.indices else name[:3]

    def _discount_of_quotes(self, name: str) -> str:
        settings = self._all_settings
        if quotes := self._curves.get(name):
            return settings.definition(quotes, default_discount(quotes, self.indices, self._discounts)).discount
        stated = settings.curve_of(self.defined[name].definition.discount) if name in self.defined else ""
        return stated or self._discounts.get(other := self.crosses[name][1], other)

    def _needs(self, name: str) -> set[str]:
        if not (quotes := self._curves.get(name)):
            return set()
        settings = self._all_settings
        legs = {
            index for quote in quotes for index in (quote.basis_index or "", quote.index * (quote.kind in CROSS_KINDS))
        }
        needs = {settings.curve_of(index) for index in legs if index in self.indices or index in self.defined}
        definition = settings.definition(quotes, "")
        return (needs | {self._discount_of_quotes(name), definition.spread_over, *dict(definition.times)}) - {""}

    def _link(self, currency: str) -> str | None:
        """Return the curve that links a currency with the most senior other one. Of several, the job must choose."""
        own = {name: other for name, (home, other) in self.crosses.items() if home == currency != other}
        # A product of other curves has no FX quotes, so it links nothing.
        products = {name for name, curve in self.defined.items() if curve.definition.times}
        own = {name: other for name, other in own.items() if name not in products}
        names = [name for name, other in own.items() if other == by_seniority(*own.values())[0]]
        names = [name for name in names if name == self._discounts.get(currency)] or names
        return names[0] if len(names) == 1 else None

    def _fx_curve(self, currency: str) -> tuple[str, Powers]:
        """Return the first currency of those that one is linked with, and its FX curve."""
        chain = [currency]
        while chain[-1] not in self.stated_fx_curves and (name := self._link(chain[-1])):
            if (other := self.crosses[name][1]) in chain:  # of currencies that are quoted in each other, one is first
                del chain[chain.index(by_seniority(*chain[chain.index(other) :])[0]) + 1 :]
                break
            chain.append(other)
        *steps, first = chain
        stated = self._all_settings.curve_of(self.stated_fx_curves.get(first, ""))
        factors: list[tuple[Powers, int]] = [(((stated or self._discounts.get(first, first), 1),), 1)]
        for name in filter(None, map(self._link, steps)):
            factors.append((((name, 1), (self._discount_of_quotes(name), -1)), 1))
        return by_seniority(*self.stated_fx_curves)[0] if stated else first, product_of(*factors)

    def _closure(self, currencies: Sequence[str], curves: Collection[str]) -> tuple[list[str], set[str]]:
        """Return the currencies and the curves that these need, with themselves."""
        taken, names, waiting = list[str](), set[str](), [*curves, *currencies[::-1]]
        while waiting:
            if (name := waiting.pop()) in names:
                continue
            names.add(name)
            waiting += sorted(self._needs(name))
            if (currency := self.currency_of(name)) not in taken:
                taken.append(currency)
                own = (x for x in self._curves if x not in self.crosses and self.currency_of(x) == currency)
                waiting += [*own, self._discounts.get(currency, currency)]
        return [currencies[0], *sorted(set(taken) - {currencies[0]})], names

    def currencies_behind(self, home: str, curve: str) -> set[str]:
        """Return the other currencies that a trade needs, if it names a curve as its collateral."""
        curve = self._all_settings.curve_of(curve)
        return {self.currency_of(curve), *self.crosses.get(curve, ())} - {home}

    def _routes(self, pairs: Collection[Sequence[str]]) -> list[str]:
        """Return the quoted spots that lead between the currencies of these pairs."""
        quoted = spots_among(self.spots)
        return sorted({pair for first, second in pairs for pair, _ in spot_route(quoted, first, second) or ()})

    def _lost(self, key: MarketKey, currencies: Sequence[str], names: Collection[str]) -> dict[Part, str]:
        lost: dict[Part, str] = {}
        for currency in currencies:
            if currency in self.lost_markets or currency not in self.by_currency:
                why = self.lost_markets.get(currency, f"the market has no curve quotes in {currency}")
                lost |= {Part("curve", name): why for name in sorted(names) if self.currency_of(name) == currency}
                continue
            reads_options = currency in (key.currency, *key.optional)
            lost |= {x: why for x, why in self.by_currency[currency].lost.items() if x.kind == "curve" or reads_options}
        return lost

    def selection(self, key: MarketKey) -> Selection:
        """Return what a market is laid out from. Its own currency's quotes come first, in any market."""
        named = [key.currency, *key.others]
        converting = self._routes(list(combinations(named, 2))) if key.converts else []
        linked = sorted({*named, *(pair[n : n + 3] for pair in converting for n in (0, 3))}) if key.others else []
        fx_curves = {name: self._fx_curve(name) for name in linked if name in self.by_currency}
        between = [name for name, pair in self.crosses.items() if set(pair) <= set(named)]
        currencies, names = self._closure(named, [*between, *(x for _, each in fx_curves.values() for x, _ in each)])
        quotes = [quote for name in currencies if name in self.by_currency for quote in self.by_currency[name].quotes]
        crossed = [quote for quote in quotes if quote.curve_name in self.crosses and quote.curve_name in names]
        quotes = [quote for quote in quotes if quote.curve_name not in self.crosses] + crossed
        lost, settings = self._lost(key, currencies, names), self.settings(currencies)
        if len(currencies) == 1:
            return Selection(quotes, lost, NO_LINKS, settings)
        pairs = {*converting, *self._routes({quote.pair for quote in crossed if quote.kind == "fx_forward"})}
        projected = (
            index for name in names if name in self.defined for index in self.defined[name].definition.projects
        )
        conflicts = {x: why for x, why in conflicting_spots(spots_among(self.spots)).items() if x in converting}
        links = Links(
            currencies={name: self.currency_of(name) for name in sorted({*names, *projected, *(x.name for x in lost)})},
            fx_curves={name: powers for name, (_, powers) in fx_curves.items()},
            groups={name: first for name, (first, _) in fx_curves.items()},
            deliveries=dict.fromkeys((pair for pair in converting if pair not in conflicts), 0),
            discounts={name: self._discounts[name] for name in currencies if name in self._discounts},
            lost_spots=conflicts,
        )
        return Selection(quotes + [quote for quote in self.spots if quote.index in pairs], lost, links, settings)
