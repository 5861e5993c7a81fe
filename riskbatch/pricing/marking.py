"""Two terms come from the market: a future's convexity, and the spread that a bond's price implies.

Once a trade is marked they are among its terms, so every bump and shock holds them.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import Tenor, third_wednesday, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.futures import FuturePeriod, FuturesConvexity, future_period
from riskbatch.market.curves.instruments import as_rate, future_instrument
from riskbatch.market.fixings import Fixings
from riskbatch.market.market import Market, build_market
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Part, Quote, years_to
from riskbatch.pricing.bond_prices import BuyersFlows
from riskbatch.products.booking.securities import with_convexity, with_spread
from riskbatch.products.booking.terms import Terms
from riskbatch.products.booking.trade_types import SECURITIES, contract_months
from riskbatch.products.delivery import PAR
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.remarks import Doubt, Remark

_OUTRIGHT = "deposit", "fra", "future", "ois", "swap", "zero_rate", "discount_factor"
_USUAL = FuturesConvexity(0.01, 0.0)
_TICK = 0.25e-4
_USUAL_SPREADS = -0.03, 0.15


def _period(terms: Terms) -> FuturePeriod:
    return FuturePeriod(terms.start, terms.end, isinstance(terms.booked, dict) and "compounding" in terms.booked)


def _with_remarks(product: Product, remarks: Sequence[Remark]) -> Product:
    return replace(product, notes=tuple(dict.fromkeys([*product.notes, *remarks])))


@dataclass(frozen=True)
class _Marker:
    data: MarketData
    indices: Mapping[str, Index]
    fixings: Fixings

    @cached_property
    def _market(self) -> Market:
        return build_market(self.data)

    @cached_property
    def _futures(self) -> dict[tuple[object, ...], Quote]:
        """Where a contract builds several curves, its quote is that of the curve which projects its index."""
        futures = [quote for quote in reversed(self.data.own_quotes) if quote.kind == "future"]
        futures.sort(key=lambda quote: quote.curve_name == self.data.curve_settings.curve_of(quote.index))
        return {(quote.index, quote.expiry, quote.tenor, quote.is_averaged): quote for quote in futures}

    def _stand_in(self, terms: Terms) -> Quote:
        """Return a quote for a contract that has none. Its level only turns a Black volatility into a normal one."""
        as_of, (start, end, is_averaged) = self.data.as_of, _period(terms)

        def distance(quote: Quote) -> tuple[bool, float]:
            return quote.index != terms.index, abs(years_to(quote.tenor or Tenor(), as_of) - years_to(end, as_of))

        nearest = min((quote for quote in self.data.own_quotes if quote.kind in _OUTRIGHT), key=distance, default=None)
        price = PAR * (1 - (as_rate(nearest, as_of) if nearest else 0.0))
        return Quote("future", terms.index, start, end, None, price, is_averaged=is_averaged)

    def _unquoted_doubts(self, terms: Terms, has_no_volatility: bool) -> list[Remark]:
        index, period, doubts = self.indices[terms.index], _period(terms), list[Remark]()
        start, end = (float(years(max(date - self.data.as_of, 0))) for date in period[:2])
        if has_no_volatility and (lost := _USUAL.adjustment(start, end, index.is_overnight)) > _TICK:
            why = f"it takes no convexity, which is about {1e4 * lost:.1f} bp at a volatility of 100 bp"
            doubts.append(Doubt(f"{why} (job key futures_convexity)"))
        length = Tenor(contract_months(terms.start, terms.end))
        with suppress(ValueError):  # its exchange's dates are not known, so the row's own stand
            if period != future_period(index, third_wednesday(terms.start), length, True):
                doubts.append(Doubt("its period is not that of its month's contract, or of any quote"))
        return doubts

    def future(self, terms: Terms, product: Product) -> tuple[Terms, Product]:
        if not any(leg.is_margined and np.isnan(leg.known_coupons()[0]) for leg in product.legs):
            return terms, product
        quoted = self._futures.get((terms.index, *_period(terms)))
        quote, model = quoted or self._stand_in(terms), self.data.curve_settings.futures
        adjusted, plain = (
            future_instrument(each, self.indices[terms.index], self.fixings, model, self.data.own_quotes)
            for each in (quote, replace(quote, convexity=0.0))
        )
        terms = replace(terms, convexity=float(adjusted.offset - plain.offset))
        doubts = [] if quoted else self._unquoted_doubts(terms, adjusted.volatility == 0)
        lost = [part for part in self.data.lost if part.kind in ("swaption", "cap")]
        if lost and adjusted.volatility is not None:
            doubts.append(Doubt(f"its convexity is from the market's volatilities, less the {lost[0]}"))
        return terms, _with_remarks(with_convexity(product, terms), doubts)

    def _ceased_curves(self, product: Product) -> list[Remark]:
        named = filter(None, map(self.data.curve_by_name.get, sorted({leg.discount_curve for leg in product.legs})))
        return [
            Doubt(f"it is discounted on {curve.name}, whose index has ceased")
            for curve in named
            for fallbacks in [[self.indices[name].fallback for name in curve.definition.projects]]
            if fallbacks and all(each and not each.is_switched_off for each in fallbacks)
        ]

    def bond(self, terms: Terms, product: Product) -> tuple[Terms, Product]:
        product = _with_remarks(product, self._ceased_curves(product))
        read = product.last_dates(self.data.links, self.data.discount_index)
        is_on_a_lost_curve = any(Part("curve", name) in self.data.lost for name in read)
        if terms.clean_price is None or is_on_a_lost_curve:  # the plan gives the reason
            return terms, product
        if product.delivery is None:
            remark = "it is repaid or sold before a sale would settle, so its price implies no spread"
            return terms, _with_remarks(product, [remark] * any(leg.name != "unwind" for leg in product.legs))
        flows = BuyersFlows.in_market(product, self._market)
        if np.isnan(spread := flows.spread_at(terms.clean_price)):
            raise PricingError(f"no spread gives its clean price of {terms.clean_price:g}")
        return replace(terms, discount_spread=spread), with_spread(product, spread)


def spread_doubt(trade: Trade) -> str | None:
    """Return why a live bond's spread should be read before its price is booked, or None."""
    if trade.terms is None or isinstance(trade.product, str) or trade.product.delivery is None:
        return None
    if (spread := trade.terms.discount_spread) is None:
        return "it has no clean_price, and is discounted with no spread; if that is meant, give a discount_spread of 0"
    if not _USUAL_SPREADS[0] <= spread <= _USUAL_SPREADS[1]:
        check = "its unit" if trade.terms.clean_price is None else "its clean_price and its terms"
        return f"its spread is {1e4 * spread:,.0f} bp, so check {check}"
    return None


def marked(
    trades: Sequence[Trade],
    markets: Mapping[str, MarketData],
    indices: Mapping[str, Index],
    fixings: Fixings,
    holds_spreads: bool = False,
) -> list[Trade]:
    """Return the trades with what these markets imply for them. One for which that cannot be found fails."""
    markers, result = {name: _Marker(data, indices, fixings) for name, data in markets.items()}, list(trades)
    for number, trade in enumerate(trades):
        terms, product = trade.terms, trade.product
        if terms is None or terms.type not in SECURITIES or isinstance(product, str) or trade.currency not in markers:
            continue
        marker = markers[trade.currency]
        try:
            if terms.type == "future":
                terms, product = marker.future(terms, product)
            elif not holds_spreads:
                terms, product = marker.bond(terms, product)
        except (PricingError, ValueError) as error:
            product = str(error)
        result[number] = replace(trade, terms=terms, product=product)
    return result
