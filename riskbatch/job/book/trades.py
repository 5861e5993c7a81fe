"""The rows of the trade files are built into the book on the valuation date."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, cast

from riskbatch.errors import Place, PricingError, Problem
from riskbatch.job.book.collateral import Agreed, JobCollateral
from riskbatch.job.book.fx_units import FxLevels
from riskbatch.job.book.rate_units import RateLevels, unit_doubt
from riskbatch.job.market.linked_quotes import LinkedQuotes
from riskbatch.job.market.markets import MarketSource
from riskbatch.labels import ALL_BOOKS
from riskbatch.market.conventions.currency_pairs import by_seniority
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, MarketKey
from riskbatch.market.quotes import spots_among
from riskbatch.market.rates import RatesByPeriod
from riskbatch.pricing.marking import marked, spread_doubt
from riskbatch.products.booking.builder import build_product
from riskbatch.products.booking.calendar_limits import calendar_remarks
from riskbatch.products.booking.leg_terms import Booking
from riskbatch.products.booking.plain_swaps import plain_swaps
from riskbatch.products.booking.shared_rates import shared_rates
from riskbatch.products.booking.terms import NO_EVENTS, Terms
from riskbatch.products.collateral import optional_indices
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.readers.native.trade_rows import TradeRow
from riskbatch.remarks import Doubt, Remark

Spread = Callable[[Callable[..., Any], Sequence[Any]], list[Any]]  # calls a function with each set of arguments
_FEWEST_TO_SPREAD, _BATCH = 4000, 500  # trades
_BEFORE_ANY_TRADE = -7000  # in 1950
_STATUS_COLUMNS = "status", "state", "lifecycle", "life_cycle"
_ENDED = re.compile(r"(?i)cancell?ed|terminated|unwound|dead|deleted|void(ed)?|novated|rejected|inactive")
_ENDED_BY_EXERCISE = re.compile(r"(?i)cancell?ed|terminated|dead|inactive")


def _not_live(row: TradeRow) -> str | None:
    events = NO_EVENTS if row.terms is None else row.terms.events
    if events.unwound_on is not None:
        return None
    words = (text for name, text in row.text.items() if name.endswith(_STATUS_COLUMNS) and _ENDED.fullmatch(text))
    words = (word for word in words if events.exercised_on is None or not _ENDED_BY_EXERCISE.fullmatch(word))
    return next((f"its status is {word}, and it is priced as live" for word in words), None)


def _product(
    place: Place, terms: Terms, indices: Mapping[str, Index], fixings: Fixings, shared: Mapping[str, RatesByPeriod]
) -> Product | str | Problem:
    """Return the product, or why the trade fails, or the `Problem` if its row is bad."""
    try:
        return build_product(terms, indices, fixings, shared)
    except PricingError as error:
        return str(error)
    except ValueError as error:
        return Problem(place, str(error))
    except IndexError:
        return Problem(place, "its dates run outside the calendars, which cover 1950 to 2199")


def build_products(
    rows: Sequence[tuple[Place, Terms]], indices: Mapping[str, Index], fixings: Fixings
) -> list[Product | str | Problem]:
    shared = shared_rates((terms for _, terms in rows), indices, fixings)
    return [_product(place, terms, indices, fixings, shared) for place, terms in rows]


def _products(
    rows: Sequence[TradeRow],
    terms: Sequence[Terms | None],
    indices: Mapping[str, Index],
    fixings: Fixings,
    spread: Spread | None,
) -> dict[int, Product | str | Problem]:
    """Build the products, by place in the book. Plain swaps are built here, which is quicker than sending them away."""
    built: dict[int, Product | str | Problem] = {**plain_swaps(terms, indices, fixings)}
    others = {
        n: (rows[n].place, trade_terms)
        for n, trade_terms in enumerate(terms)
        if trade_terms is not None and n not in built
    }
    todo = list(others.values())
    if spread is None or len(todo) < _FEWEST_TO_SPREAD:
        return built | dict(zip(others, build_products(todo, indices, fixings), strict=True))
    batches = [(todo[first : first + _BATCH], indices, fixings) for first in range(0, len(todo), _BATCH)]
    return built | dict(zip(others, chain.from_iterable(spread(build_products, batches)), strict=True))


def _terms(row: TradeRow, agreed: Agreed, markets: Mapping[str, MarketData]) -> Terms | None:
    """Return a row's terms with their collateral, and on the discount index if they name none."""
    terms = replace(row.terms, collateral=agreed.collateral) if row.terms and agreed.collateral else row.terms
    if terms is None or terms.index:
        return terms
    return replace(terms, index=markets[row.currency].cash_index if row.currency in markets else row.currency)


def _market_key(terms: Terms, product: Product, linked: LinkedQuotes) -> MarketKey | None:
    """Return the key of a trade's market, or None if its own currency's is enough.

    Its first currency is that of any leg that needs a model. Linear trades in the same currencies share a market.
    """
    named = {terms.currency, *terms.other_currencies}
    named |= linked.currencies_behind(terms.currency, terms.collateral.curve) if terms.collateral else set()
    if len(named) == 1:
        return None
    if not terms.other_currencies:
        return MarketKey(terms.currency, tuple(sorted(named - {terms.currency})))
    optional = list(dict.fromkeys(map(linked.currency_of, optional_indices(product))))
    first = optional[0] if optional else by_seniority(terms.currency, *terms.other_currencies)[0]
    return MarketKey(first, tuple(sorted(named - {first})), True, tuple(sorted(optional[1:])))


def currencies_in_use(rows: Sequence[TradeRow], collateral: JobCollateral) -> tuple[set[str], bool]:
    """Return the currencies that the trades pay or have their collateral in, and whether any trade has several."""
    own, others = {row.currency for row in rows if not row.refusal} - {""}, set[str]()
    for row in rows:
        if row.terms is not None:
            others.update(row.terms.other_currencies)
            if agreed := collateral.of(row.terms, row.text).collateral:
                others.update(collateral.currencies_of(agreed.curve) - {row.currency})
    return own | others, bool(others)


def flaws_of(row: TradeRow, indices: Mapping[str, Index]) -> str:
    """Return what would keep a trade from being built, whatever the valuation date."""
    built = row.terms and _product(row.place, row.terms, indices, Fixings(_BEFORE_ANY_TRADE, {}), {})
    return "; ".join(problem.cause for problem in ([built] if isinstance(built, Problem) else row.problems))


def indices_in_use(rows: Iterable[TradeRow]) -> set[str]:
    return {name for row in rows if row.terms for name in row.terms.index_names}


def _check_labels(row: TradeRow, trade_id: str, seen: dict[str, Place], problems: list[Problem]) -> None:
    if seen.setdefault(trade_id, row.place) is not row.place:
        problems.append(Problem(row.place.at("id"), f"'{trade_id}' is also the id at {seen[trade_id]}"))
    if row.text.get("book") == ALL_BOOKS:
        problems.append(Problem(row.place.at("book"), f"'{ALL_BOOKS}' stands for every book in the totals"))


def build_book(
    rows: Sequence[TradeRow],
    indices: Mapping[str, Index],
    fixings: Fixings,
    markets: Mapping[str, MarketData],
    source: MarketSource,
    keep_bad: bool,
    problems: list[Problem],
    spread: Spread | None = None,
) -> list[Trade]:
    """Build a trade from each row, and add to `problems` what is wrong with the rows.

    With `keep_bad`, a bad row only becomes a failed trade. Two trades with one id are an error either way.
    """
    trades, seen = [], dict[str, Place]()
    levels = {currency: RateLevels.of(data) for currency, data in markets.items()}
    fx_levels = FxLevels(spots_among(source.quotes.spots), fixings)
    collateral = JobCollateral(source.job.collateral, indices, source.quotes.defined)
    agreed = [collateral.of(row.terms, row.text) if row.terms else Agreed() for row in rows]
    all_terms = [_terms(row, each, markets) for row, each in zip(rows, agreed, strict=True)]
    built = _products(rows, all_terms, indices, fixings, spread)
    for number, row in enumerate(rows):
        trade_id, terms, flaws = row.text.get("id") or f"({row.place})", all_terms[number], row.problems
        _check_labels(row, trade_id, seen, problems)
        product: Product | str | Problem = row.refusal[1] if row.refusal else ""
        doubts: tuple[Remark, ...] = ()
        if terms is not None:
            product = built[number]
            unit = unit_doubt(terms, row.has_bare_rate, levels.get(row.currency), fixings.as_of)
            doubts = tuple(Doubt(why) for why in (unit, _not_live(row), *row.doubts, *agreed[number].doubts) if why)
            doubts += calendar_remarks(terms, product, indices) if isinstance(product, Product) else ()
            if terms.other_currencies and isinstance(terms.booked, Booking) and isinstance(product, Product):
                doubts += tuple(map(Doubt, fx_levels.doubts(terms.booked, product)))
        if isinstance(product, Problem) or flaws:
            flaws = [product] if isinstance(product, Problem) else flaws
            product = "bad trade row: " + "; ".join(map(str, flaws))
            problems += [] if keep_bad or row.fails_alone else flaws
        is_unsupported = row.refusal is not None and row.refusal[0] == "unsupported"
        is_linked = terms is not None and (terms.collateral or terms.other_currencies) and isinstance(product, Product)
        key = _market_key(cast(Terms, terms), cast(Product, product), source.quotes) if is_linked else None
        trades.append(Trade(trade_id, row.currency, row.text, terms, product, doubts, is_unsupported, key))
    return [
        replace(trade, doubts=(*trade.doubts, Doubt(why))) if (why := spread_doubt(trade)) else trade
        for trade in marked(trades, markets, indices, fixings)
    ]
