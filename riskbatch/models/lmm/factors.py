"""Correlation between forward rates.

    ρ(i, j) = √(cᵢ cⱼ) + √((1 − cᵢ) (1 − cⱼ)) exp(−|∫ β(T) dT|), from one fixing to the other

c is the long-run level. At full rank, that is a Markov chain along the curve and one common factor. So the increments
come from a bridge across maturities, and a drift from running sums, each at a cost linear in the number of rates. At
reduced rank the factors are principal components.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.bridge import Bridge, exponential_bridge

_BRIDGE_YEARS = 8.0  # between a bridge's anchors, so that a short trade needs no draw for far dates


def _matrix(loadings: Floats, linked: Floats) -> Floats:
    return np.outer(loadings[:, 0], loadings[:, 0]) * linked + loadings[:, 1:] @ loadings[:, 1:].T


class Shape(NamedTuple):
    """β and c are linear between their knots, in years, and flat outside."""

    decays: tuple[float, ...]
    knots: tuple[float, ...] = (0.0,)
    levels: tuple[float, ...] = (0.0,)
    level_knots: tuple[float, ...] = (0.0,)

    def loadings(self, times: Floats) -> Floats:
        """On the chain, and on the common factor if there is one."""
        levels = np.interp(times, self.level_knots, self.levels)
        return np.sqrt(np.column_stack([1 - levels, levels][: 1 + any(self.levels)]))

    def distances(self, times: Floats) -> tuple[Floats, float]:
        """Positions along the curve, and the decay in them."""
        if len(self.decays) == 1:
            return times, self.decays[0]
        decays = np.maximum(np.interp((times[1:] + times[:-1]) / 2, self.knots, self.decays), 1e-10)
        return np.append(0.0, np.cumsum(decays * np.diff(times))), 1.0

    def matrix(self, times: Floats) -> Floats:
        positions, decay = self.distances(times)
        return _matrix(self.loadings(times), np.exp(-decay * np.abs(positions[:, None] - positions)))

    def principal_loadings(self, times: Floats, factors: int) -> Floats:
        values, vectors = np.linalg.eigh(self.matrix(times))
        values[values < 1e-13 * values[-1]] = 0.0  # the vectors of these are rounding noise
        loadings = (vectors * np.sqrt(values))[:, : -factors - 1 : -1]
        # The chain's inverse matrix is tridiagonal, so no eigenvalues tie and no vector starts with 0.
        loadings = loadings * np.where(loadings[0] < 0, -1.0, 1.0) / np.linalg.norm(loadings, axis=1, keepdims=True)
        return np.ascontiguousarray(loadings)


class Factors(NamedTuple):
    """What the draws depend on."""

    rank: int | None  # None for the chain
    has_common: bool = False  # a factor beside the chain


@dataclass(frozen=True)
class Correlation:
    """ρ(i, j) = Σ_f loadings[i, f] loadings[j, f], with the first factor's term times links[j + 1] … links[i]."""

    shape: Shape
    loadings: Floats
    links: Floats
    chain: Bridge | None  # at full rank

    @classmethod
    def exponential(cls, grid: TenorGrid, decay: float, factors: int | None) -> "Correlation":
        return cls.of(grid, Shape((decay,)), factors)

    @classmethod
    def of(cls, grid: TenorGrid, shape: Shape, factors: int | None) -> "Correlation":
        times = grid.times[:-1]
        if factors is None or factors >= len(times):
            positions, decay = shape.distances(times)
            loadings, links = shape.loadings(times), np.exp(-decay * np.diff(positions, prepend=0.0))
            return cls(shape, loadings, links, exponential_bridge(positions, decay, anchor_stride(times)))
        return cls(shape, shape.principal_loadings(times, factors), np.ones(len(times)), None)

    @property
    def rank(self) -> int | None:
        return None if self.chain else self.loadings.shape[1]

    @property
    def factors(self) -> Factors:
        return Factors(self.rank, self.chain is not None and any(self.shape.levels))

    def matrix(self) -> Floats:
        if self.chain is None:
            return self.loadings @ self.loadings.T
        distance = np.cumsum(-np.log(self.links))
        return _matrix(self.loadings, np.exp(-np.abs(distance[:, None] - distance)))


def anchor_stride(times: Floats) -> int:
    return max(int(np.searchsorted(times, _BRIDGE_YEARS - 0.01)), 1)
