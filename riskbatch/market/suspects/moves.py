"""A day's move in a history is suspect if the quotes beside it do not share it."""

from collections.abc import Iterator

import numpy as np

from riskbatch.market.market_data import MarketData
from riskbatch.market.suspects.curves import RATIO_LEVEL
from riskbatch.market.suspects.kinds import Suspect, SuspectCurve, SuspectMarket, SuspectVolatility
from riskbatch.market.suspects.search import built_on
from riskbatch.numerics.arrays import Flags, Floats

_RATE_MOVE, _VOLATILITY_FACTOR = 0.01, 2.0
_SPOT_FACTOR = 1.15


def spot_jump(pair: str, factor: float, day: str) -> str | None:
    """Return the doubt about a day's move in a spot, if it is likelier an inverted or mistyped rate."""
    is_wild = abs(np.log(factor)) > np.log(_SPOT_FACTOR)
    return f"the history multiplies the {pair} spot by {factor:.3g} on {day}" if is_wild else None


def may_be_contradicted(data: MarketData, days: Floats) -> Flags:
    """Return whether `contradicted_moves` needs to look at the move from each day, on the first axis, to the next."""
    curves = np.concatenate([np.zeros(0, np.int64), *(layout.rows for layout in data.curves)])
    volatilities, spots = days[:, data.volatility_rows], days[:, data.spot_rows]
    factors = volatilities[1:] / volatilities[:-1]
    is_calm = (np.abs(np.diff(days[:, curves], axis=0)) <= _RATE_MOVE / max(RATIO_LEVEL, 1.0)).all(axis=1)
    is_calm &= factors.max(axis=1, initial=1.0) < 0.99 * _VOLATILITY_FACTOR * factors.min(axis=1, initial=1.0)
    return ~(is_calm & (np.abs(np.log(spots[1:] / spots[:-1])) < 0.99 * np.log(_SPOT_FACTOR)).all(axis=1))


def contradicted_moves(data: MarketData, before: Floats, after: Floats, day: str) -> Iterator[Suspect]:
    """Yield the day's suspect moves. The values are of the market's quotes, and NaN where the history has none."""
    for pair, factor in zip(data.links.deliveries, after[data.spot_rows] / before[data.spot_rows], strict=True):
        if np.isnan(factor):  # with no date, so that all such days are planned together
            yield SuspectMarket(f"the history lacks the {pair} spot on this day or the one before, so it does not move")
        elif why := spot_jump(pair, factor, day):
            yield SuspectMarket(why)
    for layout in data.curves:
        places = np.flatnonzero(~np.isnan(moves := after[layout.rows] - before[layout.rows]))
        moves, scales = moves[places], np.where(layout.is_ratio, RATIO_LEVEL, 1.0)[places]
        for n in np.flatnonzero(np.abs(scales * moves) > _RATE_MOVE).tolist() if len(moves) > 2 else ():
            beside = np.delete(moves[max(n - 2, 0) : n + 3], min(n, 2))
            if np.abs(moves[n] - beside).min() > _RATE_MOVE:
                why = f"the history moves {layout.labels[places[n]]} by {1e4 * moves[n]:.0f} bp on {day}, alone"
                yield SuspectCurve(why, built_on(data, layout.name), int(layout.blank.dates[places[n]]))
    rows = data.volatility_rows[~np.isnan(after - before)[data.volatility_rows]]
    logs, everywhere = np.log(after[rows] / before[rows]), (-np.inf, np.inf)
    for n in np.flatnonzero(np.abs(logs - np.median(logs)) > np.log(_VOLATILITY_FACTOR)).tolist() if len(rows) else ():
        quote = data.quotes[rows[n]]
        why = f"the history multiplies {quote.label} by {np.exp(logs[n]):.2g} on {day}, unlike the other volatilities"
        yield SuspectVolatility(why, quote.index, quote.instrument == "swaption", everywhere, everywhere)
