"""A roll moves a book to a later date, with the same quotes. What fixes on the way does so at today's forward."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, starmap

import numpy as np

from riskbatch.errors import InputError, PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import SPREAD_KINDS, VOLATILITY_KINDS, Part, Quote
from riskbatch.market.rates import swap_rate_name, swap_rates, term_rates
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.marking import marked
from riskbatch.products.booking.builder import build_product
from riskbatch.products.booking.plain_swaps import plain_swaps
from riskbatch.products.booking.terms import NO_EVENTS
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.scenarios.passed_exercises import with_doubt
from riskbatch.scenarios.snapshot import Snapshot


def _forecasts(today: Snapshot, as_of: int) -> Iterator[tuple[str, Ints, Floats]]:
    """Yield each index's and swap rate's name, its fixing dates before `as_of`, and today's forwards for them."""
    none, days = Fixings(today.as_of - 1, {}), np.arange(today.as_of, as_of)
    swaps = {
        (reference.index, trade.terms.end if reference.to_maturity else reference.swap_tenor)
        for trade in today.trades
        if trade.terms
        for reference in trade.terms.references
        if reference.to_maturity or reference.swap_tenor
    }
    for curves in today.curves.values():
        for name in filter(today.indices.__contains__, curves.solved):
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


def _fx_forecasts(today: Snapshot, as_of: int) -> Iterator[tuple[str, Ints, Floats]]:
    """Yield the name of each FX rate that a trade reads before `as_of`, with its fixing dates and today's forwards."""
    for trade in today.trades:
        if not (trade.terms and trade.terms.other_currencies and isinstance(trade.product, Product)):
            continue
        for reset in trade.product.fx_resets():
            if (is_due := np.isnan(reset.known) & (reset.fixing < as_of)).any():
                with suppress(PricingError, KeyError):  # the trade has no curve, and fails for that
                    yield reset.index, reset.fixing[is_due], reset.take(is_due).forwards(today.curves[trade.market])


def _later_fixings(today: Snapshot, as_of: int) -> Fixings:
    series = {
        name: (dates[dates <= today.as_of], values[dates <= today.as_of])
        for name, (dates, values) in today.fixings.series.items()
        if dates[0] <= today.as_of
    }
    for name, dates, values in chain(_forecasts(today, as_of), _fx_forecasts(today, as_of)):
        known, published = series.get(name, (dates[:0], values[:0]))
        merged, first = np.unique(np.append(known, dates), return_index=True)
        series[name] = merged, np.append(published, values)[first]
    return Fixings(as_of, series, today.fixings.suspects)


def _has_passed(quote: Quote, as_of: int) -> bool:
    date = quote.expiry if quote.kind in (*VOLATILITY_KINDS, *SPREAD_KINDS) else quote.tenor
    return isinstance(date, int) and date <= as_of


def _what_is_left(quote: Quote) -> Quote:
    """Return the quote on a later date. If its period has begun by then, its rate holds for the rest of it."""
    return replace(quote, is_rolled=True) if quote.part.kind == "curve" else quote


def rebuilt(trades: Sequence[Trade], indices: Mapping[str, Index], fixings: Fixings, booked_on: int) -> list[Trade]:
    """Rebuild the trades on other fixings, as of those fixings' date. A trade that has no product stays as it is."""
    live = [None if isinstance(trade.product, str) else trade.terms for trade in trades]
    live = [
        terms
        if terms is None or terms.target_paid is None
        else replace(terms, target_paid_on=terms.target_paid_on or booked_on)
        for terms in live
    ]
    plain = plain_swaps(live, indices, fixings)

    def built(number: int, trade: Trade) -> Trade:
        if (terms := live[number]) is None:
            return trade
        try:
            return replace(trade, terms=terms, product=plain.get(number) or build_product(terms, indices, fixings))
        except (PricingError, ValueError) as error:
            return replace(trade, product=str(error))

    return list(starmap(built, enumerate(trades)))


def without_later_events(book: Snapshot) -> Snapshot:
    """Return the book without the life events that its products leave out, so that no roll applies them either."""
    trades = list(book.trades)
    for number, trade in enumerate(trades):
        if trade.terms is not None and (events := trade.terms.events) != NO_EVENTS:
            past = events.up_to(max(book.as_of, events.known_on))._replace(known_on=events.known_on)
            trades[number] = replace(trade, terms=replace(trade.terms, events=past))
    return book if all(map(operator.is_, trades, book.trades)) else replace(book, trades=trades)


def rolled(today: Snapshot, days: int) -> Snapshot:
    """Return the book and its markets `days` later. Quotes by tenor roll, and dated ones keep their dates."""
    fixings = _later_fixings(today, today.as_of + days)
    markets, failures = dict[str, MarketData](), dict(today.lost_markets)
    for name, data in today.markets.items():
        rows = [row for row, quote in enumerate(data.quotes) if not _has_passed(quote, fixings.as_of)]
        try:
            later = lay_out_market(
                data.key,
                [_what_is_left(data.quotes[row]) for row in rows],
                today.indices,
                fixings,
                discount_index=data.discount_index,
                smile=data.smile,
                settings=data.curve_settings,
                lost=data.lost,
                can_lose=Part("curve", data.discount_index).__ne__,
                links=data.links,
            )
            markets[name] = replace(
                later,
                values=data.values[rows],
                suspects=data.suspects,
                estimated_from=data.estimated_from,
                unshocked=None if data.unshocked is None else data.unshocked[rows],
            )
        except InputError as error:
            failures[name] = f"the market does not hold on {iso(fixings.as_of)}: {error.problems[0].cause}"

    trades = [
        replace(later, product=with_doubt(later.product, trade.product, today.curves.get(trade.market), fixings.as_of))
        if isinstance(later.product, Product) and isinstance(trade.product, Product)
        else later
        for trade, later in zip(today.trades, rebuilt(today.trades, today.indices, fixings, today.as_of), strict=True)
    ]
    trades = marked(trades, markets, today.indices, fixings, holds_spreads=True)
    return Snapshot(today.indices, fixings, markets, trades, failures)
