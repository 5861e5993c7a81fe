"""This module searches a job's markets and fixings for suspects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from riskbatch.market.conventions.dates import iso, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.fixings import Fixings
from riskbatch.market.fx_fixings import fx_index_named
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Part, Quote
from riskbatch.market.suspects.curves import contradicted
from riskbatch.market.suspects.fixings import contradicted_fixings, contradicted_fx_fixings
from riskbatch.market.suspects.kinds import Suspect, SuspectCurve, SuspectMarket, SuspectVolatility
from riskbatch.market.suspects.unused_quotes import missed_quotes
from riskbatch.market.suspects.volatilities import contradicted_volatilities

_LITTLE_CONVEXITY = 365  # days, within which a future's is under 1 bp


class Unread(NamedTuple):
    """The readers say this of one currency's files, beside their quotes."""

    doubts: Sequence[str] = ()  # of the whole market
    of_parts: Sequence[tuple[Part, str]] = ()  # a part with no name stands for all of its kind
    spares: Sequence[Quote] = ()


def built_on(data: MarketData, curve: str) -> frozenset[str]:
    """Return the names of a curve and of those that are built on it, with the indices that they project."""
    names = {curve}
    for _ in data.curves:
        names |= {layout.name for layout in data.curves if layout.needs & names}
        names |= {layout.name for layout in data.own_curves if data.discount_index in names}
    return frozenset(name for layout in data.curves if layout.name in names for name in layout.names)


def _curve_suspects(data: MarketData, curves: Curves, fixings: Fixings) -> Iterator[SuspectCurve]:
    places = {layout.name: list(contradicted(layout, curves, data.values)) for layout in data.curves}
    for layout in data.curves:
        indices = built_on(data, layout.name)
        # A curve of basis swaps has the other's zigzag.
        for place, why in () if any(places.get(name) for name in layout.bases - indices) else places[layout.name]:
            # The interval before it may be the wrong one, if the quotes up to there are stale together.
            yield SuspectCurve(why, indices, int(layout.blank.dates[max(place - 1, 0)]))
        if layout.unadjusted is not None:
            why = (
                f"the {layout.name} futures from {iso(layout.unadjusted)} have no convexity and need over 3 bp, "
                "so set the job key futures_convexity"
            )
            yield SuspectCurve(why, indices, layout.unadjusted)
        if (
            layout.guesses
            and data.currency_of(layout.name) == data.currency
            and (lost := [part for part in data.lost if part.kind in ("swaption", "cap")])
        ):
            first = next(data.quotes[row].expiry for row in layout.rows if data.quotes[row].kind == "future")
            why = f"the {layout.name} futures' convexity is from the market's volatilities, less the {lost[0]}"
            yield SuspectCurve(why, indices, max(cast(int, first), data.as_of + _LITTLE_CONVEXITY))
        for why in dict.fromkeys(
            why
            for date, why in fixings.suspects.get(layout.definition.index, {}).items()
            if date >= (layout.first_fixing or np.inf)
        ):
            yield SuspectCurve(f"{why}, and a future on the curve reads it", indices, data.as_of)


def _of_part(data: MarketData, part: Part, why: str) -> Iterator[Suspect]:
    if part.kind == "curve" and not part.name:
        yield SuspectMarket(why)
    elif part.kind == "curve" and part.name in data.curve_by_name:
        yield SuspectCurve(why, built_on(data, data.curve_by_name[part.name].name), data.as_of)
    elif part.kind in ("swaption", "cap"):
        on_swaps, everywhere = part.kind == "swaption", (-np.inf, np.inf)
        for index in (name for name in (data.swaptions if on_swaps else data.caps) if part.name in ("", name)):
            yield SuspectVolatility(why, index, on_swaps, everywhere, everywhere)


def _rate_today(name: str, markets: Mapping[str, MarketData], curves: Mapping[str, Curves]) -> float | None:
    """Return an index's rate off today's curve. Return None for a swap rate, or if the curve starts too far out."""
    for currency, data in markets.items():
        if name in data.indices and name in curves[currency].solved:
            if (curve := curves[currency].projection(name)).dates[1] - data.as_of >= 400:
                return None
            days = max(round(365 * data.indices[name].tenor.years), 1)
            return float(curve.excess_growth(data.as_of, data.as_of + days) / years(days))
    return None


def market_suspects(
    data: MarketData, curves: Curves, fixings: Fixings, indices: Mapping[str, Index], unread: Mapping[str, Unread]
) -> Iterator[Suspect]:
    """Yield a market's suspects. `unread` is by currency."""
    for currency in data.links.discounts or [data.currency]:
        own = unread.get(currency, Unread())
        yield from map(SuspectMarket, own.doubts)
        for part, why in own.of_parts:
            if part.kind == "curve" or currency in (data.currency, *data.key.optional):
                yield from _of_part(data, part, why)
    spares = [quote for name in data.links.discounts or [data.currency] for quote in unread.get(name, Unread()).spares]
    for name, date, why in missed_quotes(data, curves, spares, indices, fixings):
        yield SuspectCurve(why, built_on(data, name), date)
    yield from _curve_suspects(data, curves, fixings)
    for surfaces, on_swaps in ((data.swaptions, True), (data.caps, False)):
        for index in surfaces:
            yield from contradicted_volatilities(data, index, on_swaps)


def with_suspects(
    markets: Mapping[str, MarketData], fixings: Fixings, indices: Mapping[str, Index], unread: Mapping[str, Unread]
) -> tuple[dict[str, MarketData], Fixings]:
    """Return the markets and fixings with their suspects."""
    curves = {currency: data.solved_curves() for currency, data in markets.items()}
    by_index = {
        name: contradicted_fx_fixings(name, dates, values)
        if fx_index_named(name)
        else contradicted_fixings(name, dates, values, fixings.as_of, _rate_today(name, markets, curves))
        for name, (dates, values) in fixings.series.items()
    }
    fixings = replace(fixings, suspects={name: by_date for name, by_date in by_index.items() if by_date})
    found = {name: market_suspects(data, curves[name], fixings, indices, unread) for name, data in markets.items()}
    return {name: replace(data, suspects=tuple(found[name])) for name, data in markets.items()}, fixings


def suspect_notes(markets: Mapping[str, MarketData], fixings: Fixings) -> list[str]:
    reasons = [suspect.why for data in markets.values() for suspect in data.suspects]
    reasons += [why for by_date in fixings.suspects.values() for why in by_date.values()]
    return [f"suspect: {why}" for why in dict.fromkeys(reasons)]
