"""A book on a later date, with the same quotes. What fixes on the way does so at today's forward."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap

import numpy as np

from riskbatch.errors import InputError, PricingError
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import SPREAD_KINDS, VOLATILITY_KINDS, Quote
from riskbatch.market.rates import swap_rate_name, swap_rates, term_rates
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.products.plain_swaps import plain_swaps
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.products.trade_types import build_product
from riskbatch.scenarios.passed_exercises import with_doubt
from riskbatch.scenarios.snapshot import Snapshot


def _forecasts(today: Snapshot, as_of: int) -> Iterator[tuple[str, Ints, Floats]]:
    none, days = Fixings(today.as_of - 1, {}), np.arange(today.as_of, as_of)
    swaps = {
        (reference.index, trade.terms.end if reference.to_maturity else reference.swap_tenor)
        for trade in today.trades
        if trade.terms
        for reference in trade.terms.references
        if reference.to_maturity or reference.swap_tenor
    }
    swaps |= {
        (trade.terms.index, trade.terms.end)
        for trade in today.trades
        if trade.terms and trade.terms.type == "rms_range_accrual"
    }
    for curves in today.curves.values():
        for name in curves.solved:
            index = today.indices[name]
            fixing = days[index.fixing_calendar.is_open(days)]
            if len(fixing):
                yield name, fixing, term_rates(index, fixing, none).forwards(curves)
            for ends in sorted((ends for other, ends in swaps if other == name and ends is not None), key=str):
                live = fixing[index.spot(fixing) < ends - 7] if isinstance(ends, int) else fixing
                if len(live) and curves.discount_index in curves.solved:
                    rates = swap_rates(index, live, ends, none)
                    months = np.round(12 * rates.swaps.tenors).astype(np.int64)
                    for length in np.unique(months):
                        yield (
                            swap_rate_name(name, int(length)),
                            live[months == length],
                            rates.forwards(curves)[months == length],
                        )


def _later_fixings(today: Snapshot, as_of: int) -> Fixings:
    series = {
        name: (dates[dates <= today.as_of], values[dates <= today.as_of])
        for name, (dates, values) in today.fixings.series.items()
        if dates[0] <= today.as_of
    }
    for name, dates, values in _forecasts(today, as_of):
        known, published = series.get(name, (dates[:0], values[:0]))
        merged, first = np.unique(np.append(known, dates), return_index=True)
        series[name] = merged, np.append(published, values)[first]
    return Fixings(as_of, series, today.fixings.suspects)


def _has_passed(quote: Quote, as_of: int) -> bool:
    date = quote.expiry if quote.kind in (*VOLATILITY_KINDS, *SPREAD_KINDS) else quote.tenor
    return isinstance(date, int) and date <= as_of


def _what_is_left(quote: Quote, as_of: int) -> Quote:
    """A rate between two dates holds for the rest of its period, once that has begun."""
    has_begun = quote.kind == "ois" and isinstance(quote.expiry, int) and quote.expiry < as_of
    return replace(quote, expiry=Tenor(), optional=True) if has_begun and isinstance(quote.tenor, int) else quote


def rolled(today: Snapshot, days: int) -> Snapshot:
    """Quotes by tenor roll, and dated ones stay."""
    fixings = _later_fixings(today, today.as_of + days)
    markets, failures = dict[str, MarketData](), dict(today.lost_markets)
    for currency, data in today.markets.items():
        rows = [row for row, quote in enumerate(data.quotes) if not _has_passed(quote, fixings.as_of)]
        try:
            later = lay_out_market(
                currency,
                [_what_is_left(data.quotes[row], fixings.as_of) for row in rows],
                today.indices,
                fixings,
                discount_index=data.discount_index,
                smile=data.smile,
                settings=data.curve_settings,
            )
            markets[currency] = replace(
                later, values=data.values[rows], suspects=data.suspects, estimated_from=data.estimated_from
            )
        except InputError as error:
            failures[currency] = f"the market does not hold on {iso(fixings.as_of)}: {error.problems[0].cause}"

    live = [None if isinstance(trade.product, str) else trade.terms for trade in today.trades]
    plain = plain_swaps(live, today.indices, fixings)

    def rebuilt(number: int, trade: Trade) -> Trade:
        if trade.terms is None or isinstance(trade.product, str):
            return trade
        try:
            product = plain.get(number) or build_product(trade.terms, today.indices, fixings)
        except (PricingError, ValueError) as error:
            return replace(trade, product=str(error))
        return replace(
            trade, product=with_doubt(product, trade.product, today.curves.get(trade.currency), fixings.as_of)
        )

    return Snapshot(today.indices, fixings, markets, list(starmap(rebuilt, enumerate(today.trades))), failures)


def paid_within(today: Snapshot, days: int) -> Floats:
    """What each trade pays in the next few days, at today's forwards."""
    curves, paid = today.curves, np.zeros(len(today.trades))
    for number, trade in enumerate(today.trades):
        product = trade.product
        if not isinstance(product, Product):
            continue
        is_swaption = product.exercise and not product.exercise.cancels
        for place, leg in enumerate(filter(None, [product.premium]) if is_swaption else product.legs):
            due = leg.pay <= today.as_of + days
            try:
                is_due = due.any() or product.settled_on is not None
                amounts = leg.forward_coupons(curves[trade.currency]) * leg.accrual if is_due else np.zeros(len(leg))
            except (PricingError, KeyError):
                continue  # the trade has no curve, and fails for that
            if place == 0 and product.settled_on is not None and product.settled_on <= today.as_of + days:
                due, discount = np.ones(len(leg), np.bool_), curves[trade.currency].discount
                amounts = leg.rate * leg.accrual * discount(leg.pay) / discount(product.settled_on)
            if product.target is not None and place == 0:
                totals = np.minimum(np.cumsum(amounts), product.target.remaining)
                totals[-1] = product.target.remaining if product.target.guaranteed else totals[-1]
                amounts = np.diff(totals, prepend=0.0)
            paid[number] += (amounts * leg.notional)[due].sum()
    return paid
