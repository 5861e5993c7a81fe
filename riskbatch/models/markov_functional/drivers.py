"""Ranked draws become correlated drivers here, with the principal components on the best Sobol dimensions."""

from functools import lru_cache

import numpy as np

from riskbatch.models.lmm.axes import principal_axes
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.markov_functional.sight import SOON
from riskbatch.numerics.arrays import Floats


def lower_root(covariance: Floats) -> Floats:
    """Return the Cholesky factor. With few factors the matrix is singular, so it is lifted by a rounding error."""
    return np.asarray(np.linalg.cholesky(covariance + 1e-11 * np.diag(np.diag(covariance))), np.float64)


@lru_cache(maxsize=256)
def rotation(times: tuple[float, ...], fixings: tuple[float, ...]) -> Floats:
    """Return the rotation from ranked draws to Cholesky's innovations. Every market has the same, so bumps keep them.

    The later dates take the first draws, in a way that the earliest have no part in. So they keep their paths
    when one of those passes.
    """
    when, which = np.array(times), np.array(fixings)
    root = lower_root(np.minimum.outer(when, when) * np.exp(-0.05 * np.abs(which[:, None] - which)))
    weighted = (np.exp(-when / 10) / np.sqrt(when + 1))[:, None] * root
    later, soon = principal_axes(weighted[when > SOON]), weighted[when <= SOON]
    return np.hstack([later, principal_axes(soon - soon @ later @ later.T)])


def fixings_root(grid: TenorGrid, correlations: Floats) -> Floats:
    """Return the matrix from ranked draws to drivers with these correlations at their fixings, from rate 1 on."""
    fixings = tuple(grid.nominal.times[1:-1])
    return lower_root(correlations) @ rotation(fixings, fixings)
