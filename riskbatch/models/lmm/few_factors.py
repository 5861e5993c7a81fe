"""An LMM of few factors can misprice an option on a spread, so this module adds doubts to its fit."""

from dataclasses import replace

import numpy as np

from riskbatch.models.contract import Fit, SpreadFit
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.grid import TenorGrid

_ENOUGH_FACTORS = 8  # on a 15-year TARN on a spread, 3 are 130 bp from full rank, 5 are 30 bp, and 8 are within noise
_WIDEST_LOSS = 0.04  # of a spread's volatility, as for a miss of a quote
_LAST_START, _LONG, _SHORT = 15.0, 10.0, 2.0  # in years: the spreads that the loss is measured on


def _loss(correlation: Correlation, grid: TenorGrid) -> float:
    """Return the largest share of a spread's volatility that the dropped factors hold, under a flat volatility."""
    times = grid.times[:-1]
    ahead = times - times[times <= np.clip(grid.times[-1] - _LONG, 0.0, _LAST_START), None]
    long, short = ((ahead >= 0) & (ahead < tenor - 0.01) for tenor in (_LONG, _SHORT))
    weights = long / long.sum(axis=1, keepdims=True) - short / short.sum(axis=1, keepdims=True)
    own, full = (
        (weights @ each * weights).sum(axis=1) for each in (correlation.matrix(), correlation.shape.matrix(times))
    )
    return float(1 - np.sqrt((own + 1e-12) / (full + 1e-12)).min())


def with_doubts_of_rank(fit: Fit, correlation: Correlation, grid: TenorGrid) -> Fit:
    """Return the fit with a doubt if there are too few factors for options on spreads.

    A fit to quotes has the spreads' volatilities right, and a given decay loses part of them.
    """
    rank, verdict = correlation.rank, fit.spreads or SpreadFit()
    if rank is None or rank == 1 or rank >= grid.rates:
        return fit
    remedy = "set factors: full"
    if correlation.starts and rank < _ENOUGH_FACTORS:
        why = f"{rank} factors fit the spread's options, but not how it moves from one date to the next, so {remedy}"
        return replace(fit, spreads=replace(verdict, across_dates=why))
    if not correlation.starts and (loss := _loss(correlation, grid)) > _WIDEST_LOSS:
        why = f"{rank} factors lose up to {loss:.0%} of the volatility that the correlation gives a spread, so {remedy}"
        return replace(fit, spreads=replace(verdict, any_option=why))
    return fit
