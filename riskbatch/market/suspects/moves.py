"""A day's move in a history that the quotes beside it do not share."""

from collections.abc import Iterator, Mapping

import numpy as np

from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import VOLATILITY_KINDS
from riskbatch.market.suspects.kinds import Suspect, SuspectCurve, SuspectVolatility
from riskbatch.market.suspects.search import built_on

_RATE_MOVE, _VOLATILITY_FACTOR = 0.01, 2.0


def contradicted_moves(
    data: MarketData, before: Mapping[str, float], after: Mapping[str, float], day: str
) -> Iterator[Suspect]:
    for layout in data.curves:
        places = [place for place, label in enumerate(layout.labels) if label in before and label in after]
        moves = np.array([after[layout.labels[place]] - before[layout.labels[place]] for place in places])
        for n in np.flatnonzero(np.abs(moves) > _RATE_MOVE).tolist() if len(moves) > 2 else ():
            beside = np.delete(moves[max(n - 2, 0) : n + 3], min(n, 2))
            if np.abs(moves[n] - beside).min() > _RATE_MOVE:
                why = f"the history moves {layout.labels[places[n]]} by {1e4 * moves[n]:.0f} bp on {day}, alone"
                yield SuspectCurve(why, built_on(data, layout.index), int(layout.blank.dates[places[n]]))
    quotes = [
        quote
        for quote in data.quotes
        if quote.kind in VOLATILITY_KINDS and quote.label in before and quote.label in after
    ]
    logs = np.log([after[quote.label] / before[quote.label] for quote in quotes])
    for n in np.flatnonzero(np.abs(logs - np.median(logs)) > np.log(_VOLATILITY_FACTOR)).tolist() if quotes else ():
        why = (
            f"the history multiplies {quotes[n].label} by {np.exp(logs[n]):.2g} on {day}, unlike the other volatilities"
        )
        everywhere = -np.inf, np.inf
        yield SuspectVolatility(why, quotes[n].index, quotes[n].instrument == "swaption", everywhere, everywhere)
