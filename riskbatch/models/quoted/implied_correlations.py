"""This module implies the correlations at which `market`, with its default settings, reprices spread option quotes."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market, build_market
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote, Strike
from riskbatch.market.rates import SpreadRates
from riskbatch.market.volatility.correlations import (
    UNREACHED,
    Correlations,
    SpreadQuotes,
    cap_dates,
    spread_rates,
)
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.quoted.copula import Copula
from riskbatch.models.quoted.settings import MarketSettings
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.options import bachelier

_MOST_SWEEPS = 20
_ARBITRAGE = 0.01  # a negative probability


def default_copula(market: Market, rates: SpreadRates, pay: Ints) -> Copula:
    return (
        MarketSettings(type="market").calibrate(market, CalibrationBasket(rates.long.index)).copula(market, rates, pay)
    )


class _Calls(NamedTuple):
    """A quoted instrument is a weighted sum of calls on the spread, which must be worth `value`."""

    copula: Copula
    fixing: Ints
    weights: Floats
    offsets: Floats
    value: float

    @classmethod
    def of(cls, market: Market, quotes: SpreadQuotes, place: int, value: float) -> "_Calls":
        quote, pair, index = quotes.quotes[place], quotes.pairs[place], quotes.index
        strike, fixing = cast(Strike, quote.strike), quotes.expiries[place : place + 1]
        pay, is_cap = index.spot(fixing), quote.kind == "spread_cap_price"
        weights = market.curves.discount(pay, index.name) if quote.kind == "spread_option_price" else np.ones(1)
        if is_cap:
            dates = cap_dates(index, quote.expiry, market.as_of)
            pay, fixing = dates[1:], index.notice(dates[1:])
            weights = np.diff(dates) / 360 * market.curves.discount(pay, index.name)
        copula = default_copula(market, spread_rates(index, fixing, *pair), pay)
        money = copula.means[0]
        if (
            is_cap and strike.relative
        ):  # as in ORE: the cap fixes in arrears, and its money is that of coupons in advance
            in_advance = default_copula(market, spread_rates(index, np.append(market.as_of, fixing[:-1]), *pair), pay)
            money = weights @ in_advance.means / weights.sum()
        offsets = strike.value + strike.relative * money - copula.means
        if quote.kind == "spread_normal_vol":
            value = float(bachelier(0.0, offsets[0], value * np.sqrt(years(fixing[0] - market.as_of))))
        return cls(copula, fixing, weights, offsets, value)

    def solve(self, surface: Correlations, place: int) -> None:
        """Set this quote's correlation, given the others."""
        from scipy.optimize import brentq  # slow to import, and few markets need it

        def miss(correlation: float) -> float:
            surface.values[place] = correlation
            along = surface.at(surface.quotes.pairs[place], self.fixing, self.offsets).clip(-1, 1)
            return float(self.weights @ self.copula.calls(along[:, None], self.offsets[:, None])[:, 0]) - self.value

        surface.values[place] = brentq(miss, -1, 1, xtol=1e-12) if miss(-1) > 0 > miss(1) else UNREACHED


def _implied(market: Market, quotes: SpreadQuotes, quoted: Floats) -> Correlations:
    is_given, calls = np.array([quote.kind == "correlation" for quote in quotes.quotes]), dict[int, _Calls]()
    placed: list[tuple[int, Quote]] = []
    for place, quote in enumerate(quotes.quotes):
        offset = cast(Strike, quote.strike).value
        if not (is_given[place] and cast(Strike, quote.strike).relative):
            with suppress(PricingError):  # whatever reads the quote meets the same error, and gives it as its reason
                calls[quotes.rows[place]] = own = _Calls.of(market, quotes, place, quoted[quotes.rows[place]])
                offset = float(own.offsets[-1])
        placed.append((quotes.rows[place], replace(quote, offset=offset)))
    quotes = SpreadQuotes.lay_out(placed, quotes.index, market.as_of)
    is_given = np.array([quote.kind == "correlation" for quote in quotes.quotes])
    surface = Correlations(quotes, np.where(is_given, quoted[quotes.rows], UNREACHED))
    for _ in range(_MOST_SWEEPS):  # a cap reads earlier expiries and other strikes
        before = surface.values.copy()
        for place in (place for place in np.flatnonzero(~is_given).tolist() if quotes.rows[place] in calls):
            calls[quotes.rows[place]].solve(surface, place)
        if np.abs(surface.values - before).max() < 1e-10:
            break
    return _with_arbitrage_marked(market, surface)


def _with_arbitrage_marked(market: Market, surface: Correlations) -> Correlations:
    """Return the surface with arbitrageable quotes marked. A call must be decreasing and convex in its strike."""
    quotes, marked = surface.quotes, [replace(quote, is_arbitrage=False) for quote in surface.quotes.quotes]
    smiles = [(pair, *smile) for pair in dict.fromkeys(quotes.pairs) for smile in quotes.smiles(pair).items()]
    for pair, expiry, places in (smile for smile in smiles if len(smile[2]) > 1 and surface.flaw is None):
        fixing, offsets = np.array([expiry]), quotes.offsets[places]
        with suppress(PricingError):
            copula = default_copula(market, spread_rates(quotes.index, fixing, *pair), quotes.index.spot(fixing))
            slopes = np.diff(copula.calls(surface.values[None, places], offsets[None])[0]) / np.diff(offsets)
            for place in places if not np.diff(slopes, prepend=-1.0, append=0.0).min() > -_ARBITRAGE else ():
                marked[place] = replace(marked[place], is_arbitrage=True)
    return replace(surface, quotes=replace(quotes, quotes=tuple(marked)))


def with_implied_correlations(data: MarketData) -> MarketData:
    """Return the market data with each spread option's quoted value replaced by its implied correlation."""
    if not data.spreads:
        return data
    market, values, quotes = build_market(data), data.values.copy(), list(data.quotes)
    with np.errstate(all="ignore"):
        surfaces = {name: _implied(market, own, data.values) for name, own in data.spreads.items()}
    for surface in surfaces.values():
        values[surface.quotes.rows] = surface.values
        for row, quote in zip(surface.quotes.rows, surface.quotes.quotes, strict=True):
            quotes[row] = quote
    spreads = {name: surface.quotes for name, surface in surfaces.items()}
    return replace(data, values=values, quotes=tuple(quotes), spreads=spreads)
