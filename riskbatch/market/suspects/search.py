"""This module searches a job's markets and fixings for suspects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from riskbatch.market.conventions.dates import iso, years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData
from riskbatch.market.suspects.curves import contradicted
from riskbatch.market.suspects.fixings import contradicted_fixings
from riskbatch.market.suspects.kinds import Suspect, SuspectCurve, SuspectMarket
from riskbatch.market.suspects.volatilities import contradicted_volatilities


def built_on(data: MarketData, index: str) -> frozenset[str]:
    names = {layout.index for layout in data.curves} if index == data.discount_index else {index}
    for _ in data.curves:
        names |= {layout.index for layout in data.curves if layout.needs & names}
    return frozenset(names)


def _curve_suspects(data: MarketData, curves: Curves, fixings: Fixings) -> Iterator[SuspectCurve]:
    places = {layout.index: list(contradicted(layout, curves, data.values)) for layout in data.curves}
    for layout in data.curves:
        indices = built_on(data, layout.index)
        # A curve of basis swaps has the other's zigzag.
        for place, why in () if any(places.get(name) for name in layout.needs - indices) else places[layout.index]:
            # The interval before it may be the wrong one, if the quotes up to there are stale together.
            yield SuspectCurve(why, indices, int(layout.blank.dates[max(place - 1, 0)]))
        if layout.unadjusted is not None:
            why = (
                f"the {layout.index} futures from {iso(layout.unadjusted)} have no convexity and need over 3 bp, "
                "so set the job key futures_convexity"
            )
            yield SuspectCurve(why, indices, layout.unadjusted)
        for why in dict.fromkeys(
            why
            for date, why in fixings.suspects.get(layout.index, {}).items()
            if date >= (layout.first_fixing or np.inf)
        ):
            yield SuspectCurve(f"{why}, and a future on the curve reads it", indices, data.as_of)


def _rate_today(name: str, markets: Mapping[str, MarketData], curves: Mapping[str, Curves]) -> float | None:
    """Return an index's rate off today's curve. Return None for a swap rate, or if the curve starts too far out."""
    for currency, data in markets.items():
        if (curve := curves[currency].solved.get(name)) is not None and curve.dates[1] - data.as_of < 400:
            days = max(round(365 * data.indices[name].tenor.years), 1)
            return float(curve.excess_growth(data.as_of, data.as_of + days) / years(days))
    return None


def with_suspects(
    markets: Mapping[str, MarketData], fixings: Fixings, doubts: Mapping[str, Sequence[str]]
) -> tuple[dict[str, MarketData], Fixings]:
    """Return the markets and fixings with their suspects. `doubts` are the readers' own, of each currency's market."""
    curves = {currency: data.solved_curves() for currency, data in markets.items()}
    by_index = {
        name: contradicted_fixings(name, dates, values, fixings.as_of, _rate_today(name, markets, curves))
        for name, (dates, values) in fixings.series.items()
    }
    fixings = replace(fixings, suspects={name: by_date for name, by_date in by_index.items() if by_date})

    def suspects(data: MarketData) -> Iterator[Suspect]:
        yield from map(SuspectMarket, doubts.get(data.currency, ()))
        yield from _curve_suspects(data, curves[data.currency], fixings)
        for surfaces, on_swaps in ((data.swaptions, True), (data.caps, False)):
            for index in surfaces:
                yield from contradicted_volatilities(data, index, on_swaps)

    return {currency: replace(data, suspects=tuple(suspects(data))) for currency, data in markets.items()}, fixings


def suspect_notes(markets: Mapping[str, MarketData], fixings: Fixings) -> list[str]:
    reasons = [suspect.why for data in markets.values() for suspect in data.suspects]
    reasons += [why for by_date in fixings.suspects.values() for why in by_date.values()]
    return [f"suspect: {why}" for why in dict.fromkeys(reasons)]
