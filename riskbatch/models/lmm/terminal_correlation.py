"""This module measures an LMM's terminal correlations, and finds instantaneous ones that move them to a target.

See Kaisajuntti and Kennedy, "An n-Dimensional Markov-Functional Interest Rate Model", 6.3.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from riskbatch.errors import PricingError
from riskbatch.models.lmm.axes import principal_axes
from riskbatch.models.lmm.model import Lmm
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

BLOCKS, BLOCK = 16, 2048
SEED = 20112


def priced_correlations(scores: Floats, growths: Floats) -> Floats:
    """Return each pair of rates' correlation under the later fixing's forward measure. `growths` are ln(1 + τ L)."""
    weights = np.exp(growths - np.cumsum(growths, axis=0))
    weights /= weights.sum(axis=1, keepdims=True)
    means, squares, products = scores @ weights.T, scores**2 @ weights.T, scores @ (scores * weights).T
    variances = squares - means**2
    upper = np.triu((products - means * np.diag(means)) / np.sqrt(variances * np.diag(variances)))
    return upper + np.triu(upper, 1).T


def lmm_correlations(lmm: Lmm, count: int | None = None, stream: int = 0) -> Floats:
    """Return the correlations of the rates' normal scores at their fixings, from rate 1 on: all, or the first few.

    The paper takes logarithms in the spot measure, where exploding paths count fully though they are worth nothing.
    """
    grid, strip, rates = lmm.grid, lmm.strip, np.arange(1, lmm.grid.rates)[:count]
    blocks = []
    for block in range(BLOCKS):
        paths = lmm.simulate(Draws(SEED, block, BLOCK, stream=stream), *grid.dates[rates[-1] : rates[-1] + 2].tolist())
        blocks.append(paths.state_rows(paths.layout.rows[np.searchsorted(grid.steps, grid.dates[rates])] + rates))
    fixed = np.hstack(blocks)
    levels = np.exp(np.minimum(fixed, 50.0)) - strip.displacements[rates, None]
    scores = ndtri((rankdata(fixed, axis=1) - 0.5) / fixed.shape[1])
    return priced_correlations(scores, np.log1p(strip.accruals[rates, None] * levels))


def matched(lmm: Lmm, current: Floats, target: Floats) -> Lmm:
    """Return the model with its terminal correlations moved from the current ones towards `target`.

    Rates past the target keep their links to its last rate.
    """
    grid, count = lmm.grid, len(target)
    if count > len(current):
        raise PricingError(f"the terminal correlations are for {count} rates, and the model has {len(current)} to fix")
    matrices, nearest = lmm.correlation.matrices(), np.clip(np.arange(grid.rates) - 1, 0, count - 1)
    matrices = matrices * (target / current[:count, :count])[np.ix_(nearest, nearest)]
    # No instantaneous correlation may give the target. Negative eigenvalues are dropped, and the fit says what is left.
    values, vectors = np.linalg.eigh(matrices)
    root = (vectors * np.sqrt(np.where(values > 1e-13 * values[:, -1:], values, 0.0))[:, None]) @ vectors.swapaxes(1, 2)
    # Fixed axes, so that a bump keeps each draw's meaning.
    times = grid.nominal.times[:-1]
    axes = principal_axes(np.exp(-0.05 * np.abs(times[:, None] - times)))
    loadings = root @ axes[:, : lmm.correlation.rank]
    loadings = np.ascontiguousarray(loadings / np.linalg.norm(loadings, axis=2, keepdims=True))
    return replace(
        lmm, correlation=replace(lmm.correlation, loadings=loadings, links=np.ones(values.shape), chain=None)
    )
