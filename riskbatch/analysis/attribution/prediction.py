"""This module predicts P&L to first order, from the earlier run's ladders and the moves in its quotes."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from riskbatch.analysis.attribution.steps import RunPair
from riskbatch.errors import PricingError
from riskbatch.market.conventions.currency_pairs import by_seniority
from riskbatch.market.curves.links import spot_rate, spot_route
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import spots_among
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.bumps import LADDERS, BumpSizes
from riskbatch.scenarios.quote_table import correlation_rows, volatility_buckets

_Moves = Iterator[tuple[str, float]]  # in bumps, by rung


def _curve_moves(old: MarketData, new: MarketData, sizes: BumpSizes) -> _Moves:
    """Yield each curve quote's move, in bumps, to the rate that the new curves imply for it.

    A quote therefore need not be in both days' markets.
    """
    curves = new.solved_curves()
    for layout in old.curves:
        bumps = np.where(layout.moves == 0, sizes.basis or sizes.rate, sizes.rate * layout.moves)
        with suppress(PricingError):
            yield from zip(layout.labels, (layout.implied(curves) - old.values[layout.rows]) / bumps, strict=True)


def _volatility_moves(old: MarketData, new: MarketData, sizes: BumpSizes) -> _Moves:
    """Yield each smile's move in bumps, as the mean of its quotes' moves.

    A quote whose shift has changed counts as a different quote.
    """
    later = {(quote.kind, quote.label, quote.shift): value for quote, value in zip(new.quotes, new.values, strict=True)}
    for label, rows in volatility_buckets(old).items():
        keys = {row: (old.quotes[row].kind, old.quotes[row].label, old.quotes[row].shift) for row in rows}
        if moves := [later[key] - old.values[row] for row, key in keys.items() if key in later]:
            yield (
                label,
                float(np.mean(moves)) / (sizes.normal_vol if old.quotes[rows[0]].is_normal else sizes.black_vol),
            )


def _correlation_moves(old: MarketData, new: MarketData, sizes: BumpSizes) -> _Moves:
    later = correlation_rows(new)
    for label, row in correlation_rows(old).items():
        if label in later:
            yield label, (new.values[later[label]] - old.values[row]) / sizes.correlation


def _fx_moves(runs: RunPair) -> _Moves:
    """Yield each currency's move in bumps. The rise of all of them together moves nothing, so one is held."""
    job = runs.old.job
    before, after = (spots_among(day.job.quotes) for day in (runs.old, runs.new))
    for name in (currencies := by_seniority(*job.fx_currencies)):
        held = next(other for other in currencies if spot_route(before, name, other) is not None)
        move = np.log(spot_rate(after, name, held) / spot_rate(before, name, held))
        yield name, float(move) / sum(weight * np.log(factor) for factor, weight in job.settings.bumps.fx_sides)


_BY_CAUSE: dict[str, tuple[str, Callable[[MarketData, MarketData, BumpSizes], _Moves]]] = {
    "curves": ("delta_ladder", _curve_moves),
    "volatilities": ("vega_ladder", _volatility_moves),
    "correlation": ("corr_ladder", _correlation_moves),
}


def predictions(runs: RunPair) -> dict[str, Floats]:
    """Return the predicted P&L by cause and by the earlier run's trade, for each ladder that the run has.

    It is NaN where the trade has risk to a rung whose move is not known.
    """
    job, base, markets, predicted = runs.old.job, runs.old.base, runs.books["correlation"].markets, {}
    pairs = [(data, markets[currency]) for currency, data in runs.rolled.markets.items() if currency in markets]
    expired = {each for data in job.markets.values() for quote in data.quotes for each in (quote.label, quote.bucket)}
    expired -= {
        each for data in runs.rolled.markets.values() for quote in data.quotes for each in (quote.label, quote.bucket)
    }
    by_cause = {
        cause: (ladder, {label: move for pair in pairs for label, move in moves_of(*pair, job.settings.bumps)})
        for cause, (ladder, moves_of) in _BY_CAUSE.items()
        if ladder in job.settings.risk
    }
    by_cause |= {"fx": ("fx_delta", dict(_fx_moves(runs)))} if "fx_delta" in job.settings.risk else {}
    for cause, (ladder, by_label) in by_cause.items():
        known = dict.fromkeys(expired, 0.0) | by_label
        moves = np.array([known.get(label, np.nan) for label in base[LADDERS[ladder]].values])
        predicted[cause] = np.full(len(job.trades), np.nan)
        for model in dict.fromkeys(job.primary_models):
            trades = np.flatnonzero(np.array(job.primary_models) == model)
            rungs = base[ladder].sel(model=model).isel(trade=trades).values
            predicted[cause][trades] = np.where(rungs == 0, 0.0, rungs * moves).sum(axis=1)
    return predicted
