"""Correlation between forward rates.

At full rank, exp(−β |Ti − Tj|) is a Markov chain along the curve. So the increments come from a bridge
across maturities, and a drift from one running sum, each at a cost linear in the number of rates. At
reduced rank the factors are principal components.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.bridge import Bridge, exponential_bridge

_BRIDGE_YEARS = 8.0  # between a bridge's anchors, so that a short trade needs no draw for far dates


@dataclass(frozen=True)
class Correlation:
    """ρ(i, j) = Σ_f loadings[i, f] loadings[j, f] × links[j + 1] … links[i], for j ≤ i."""

    decay: float
    loadings: Floats
    links: Floats
    chain: Bridge | None  # at full rank

    @classmethod
    def exponential(cls, grid: TenorGrid, decay: float, factors: int | None) -> "Correlation":
        times = grid.times[:-1]
        if factors is None or factors >= len(times):
            chain = exponential_bridge(times, decay, anchor_stride(times))
            return cls(decay, np.ones((len(times), 1)), np.exp(-decay * np.diff(times, prepend=0.0)), chain)
        values, vectors = np.linalg.eigh(np.exp(-decay * np.abs(times[:, None] - times)))
        values[values < 1e-13 * values[-1]] = 0.0  # the vectors of these are rounding noise
        loadings = (vectors * np.sqrt(values))[:, : -factors - 1 : -1]
        # The inverse matrix is tridiagonal, so no eigenvalues tie and no vector starts with 0.
        loadings = loadings * np.where(loadings[0] < 0, -1.0, 1.0) / np.linalg.norm(loadings, axis=1, keepdims=True)
        return cls(decay, np.ascontiguousarray(loadings), np.ones(len(times)), None)

    @property
    def rank(self) -> int | None:
        return None if self.chain else self.loadings.shape[1]

    def matrix(self) -> Floats:
        distance = np.cumsum(-np.log(self.links))
        return self.loadings @ self.loadings.T * np.exp(-np.abs(distance[:, None] - distance))


def anchor_stride(times: Floats) -> int:
    return max(int(np.searchsorted(times, _BRIDGE_YEARS - 0.01)), 1)
