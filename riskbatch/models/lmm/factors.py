"""The correlation between forward rates decays with their distance, towards a long-run level.

    ρ(i, j) = √(cᵢ cⱼ) + √((1 − cᵢ) (1 − cⱼ)) exp(−|∫ β(T) dT|), from one fixing to the other

c is the long-run level. At full rank, that is a Markov chain along the curve and one common factor. So the increments
come from a bridge across maturities, and a drift from running sums, each at a cost linear in the number of rates. At
reduced rank the factors are principal components. A correlation that is fitted to quotes also changes with calendar
time, and each piece of time then spends its few factors on the rates that are yet to fix.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.bridge import Bridge, exponential_bridge

_BRIDGE_YEARS = 8.0  # between a bridge's anchors, so that a short trade needs no draw for far dates
_NEAR_YEARS = 12.0  # over which a rate's weight falls, in the factors of a piece


def _matrix(loadings: Floats, linked: Floats) -> Floats:
    return np.outer(loadings[:, 0], loadings[:, 0]) * linked + loadings[:, 1:] @ loadings[:, 1:].T


class Shape(NamedTuple):
    """The decay β and the long-run level c are linear between their knots, in years, and flat outside."""

    decays: tuple[float, ...]
    knots: tuple[float, ...] = (0.0,)
    levels: tuple[float, ...] = (0.0,)
    level_knots: tuple[float, ...] = (0.0,)

    def loadings(self, times: Floats) -> Floats:
        """Return each rate's loading on the chain, and on the common factor if there is one."""
        levels = np.interp(times, self.level_knots, self.levels)
        return np.sqrt(np.column_stack([1 - levels, levels][: 1 + any(self.levels)]))

    def distances(self, times: Floats) -> tuple[Floats, float]:
        """Return the rates' positions along the curve, and the decay per unit of position."""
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
    """The rank and the common factor are all that the draws depend on."""

    rank: int | None  # None for the chain
    has_common: bool = False  # a factor beside the chain


@lru_cache(maxsize=256)
def _portfolios(grid: TenorGrid, start: int, factors: int) -> Floats:
    """Return the principal components by (rate, factor), at a usual correlation, of rates fixing soon after `start`."""
    times = grid.times[:-1]
    ahead = times - years(start - grid.as_of)
    weights = np.where(ahead > -0.6, np.exp(-ahead / _NEAR_YEARS), 0.0) + 1e-3
    vectors = np.linalg.eigh(np.outer(weights, weights) * Shape((0.1,)).matrix(times))[1][:, : -factors - 1 : -1]
    signs = np.sign(np.cos(np.pi * np.outer(np.cumsum(weights) / weights.sum(), np.arange(factors))).T @ vectors)
    return np.asarray(weights[:, None] * vectors * np.diag(signs), np.float64)


def _explained(matrix: Floats, portfolios: Floats) -> Floats:
    """Return loadings on the part of each rate that these portfolios explain. Unlike eigenvectors, they cannot swap."""
    covariances = matrix @ portfolios
    own = portfolios.T @ covariances
    loadings = np.linalg.solve(np.linalg.cholesky(own + 1e-10 * own[0, 0] * np.eye(len(own))), covariances.T).T
    return np.asarray(loadings / np.linalg.norm(loadings, axis=1, keepdims=True), np.float64)


@dataclass(frozen=True)
class Correlation:
    """ρ(i, j) = Σ_f loadings[i, f] loadings[j, f], with the first factor's term times links[j + 1] … links[i].

    It is constant within each piece of calendar time. The arrays, and the chain's weights, are by piece first.
    """

    shapes: tuple[Shape, ...]
    loadings: Floats
    links: Floats
    chain: Bridge | None  # at full rank
    starts: tuple[int, ...] = ()  # of the pieces after the first; each is one of the grid's steps

    @classmethod
    def exponential(cls, grid: TenorGrid, decay: float, factors: int | None) -> "Correlation":
        return cls.of(grid, Shape((decay,)), factors)

    @classmethod
    def of(cls, grid: TenorGrid, shape: Shape, factors: int | None) -> "Correlation":
        return cls.by_piece(grid, (shape,), (), factors)

    @classmethod
    def by_piece(
        cls, grid: TenorGrid, shapes: tuple[Shape, ...], starts: tuple[int, ...], factors: int | None
    ) -> "Correlation":
        times = grid.times[:-1]
        if factors is None or factors >= len(times):
            distances = [shape.distances(times) for shape in shapes]
            links = np.array([np.exp(-decay * np.diff(positions, prepend=0.0)) for positions, decay in distances])
            chains = [exponential_bridge(*each, anchor_stride(times)) for each in distances]
            chain = chains[0]._replace(weights=np.array([each.weights for each in chains]))
            return cls(shapes, np.array([shape.loadings(times) for shape in shapes]), links, chain, starts)
        if starts:
            portfolios = (_portfolios(grid.nominal, start, factors) for start in (grid.nominal.as_of, *starts))
            loadings = [_explained(shape.matrix(times), each) for shape, each in zip(shapes, portfolios, strict=True)]
        else:
            loadings = [shapes[0].principal_loadings(times, factors)]
        return cls(shapes, np.ascontiguousarray(loadings), np.ones((len(shapes), len(times))), None, starts)

    def with_decay_shift(self, grid: TenorGrid, shift: float) -> "Correlation":
        shapes = (each._replace(decays=tuple(max(own + shift, 0.0) for own in each.decays)) for each in self.shapes)
        return self.by_piece(grid, tuple(shapes), self.starts, self.rank)

    @property
    def shape(self) -> Shape:
        """The shape is that of the first piece, which holds today."""
        return self.shapes[0]

    @property
    def rank(self) -> int | None:
        return None if self.chain else self.loadings.shape[2]

    @property
    def factors(self) -> Factors:
        return Factors(self.rank, self.chain is not None and any(self.shape.levels))

    def reported(self, as_of: int) -> dict[str, tuple[Floats, Floats]]:
        """Return the parameters by time to fixing, or as each piece's mean over its knots if they change with time."""
        shape, starts = self.shape, years(np.array([as_of, *self.starts]) - as_of)
        decays, levels = (
            (np.array(shape.knots), np.array(shape.decays)),
            (np.array(shape.level_knots), np.array(shape.levels)),
        )
        if self.starts:
            decays = starts, np.mean([each.decays for each in self.shapes], axis=1)
            levels = starts, np.mean([each.levels for each in self.shapes], axis=1)
        return ({"correlation_long_run": levels} if any(shape.levels) else {}) | {"correlation_decay": decays}

    def pieces(self, dates: Ints) -> Ints:
        """Return the piece that holds from each date on."""
        return np.searchsorted(np.array(self.starts, np.int64), dates, side="right")

    def terms(self, grid: TenorGrid) -> tuple[Floats, Floats, Ints]:
        """Return what a kernel takes: the loadings, the links and each step's piece."""
        return self.loadings, self.links, self.pieces(grid.steps[:-1])

    def matrices(self) -> Floats:
        if self.chain is None:
            return self.loadings @ self.loadings.swapaxes(1, 2)
        distances = np.cumsum(-np.log(self.links), axis=1)
        linked = np.exp(-np.abs(distances[:, :, None] - distances[:, None]))
        return np.array([_matrix(*each) for each in zip(self.loadings, linked, strict=True)])

    def matrix(self) -> Floats:
        """Return the one matrix of a correlation that does not change with time."""
        (matrix,) = self.matrices()
        return np.asarray(matrix)


def summed_covariance(first: Floats, second: Floats, matrices: Floats, pieces: Ints) -> Floats:
    """Return Σ over steps k of first[k, i] second[k, j] ρ(i, j), with the matrix of each step's piece."""
    total = np.zeros((first.shape[1], second.shape[1]))
    for piece in np.unique(pieces):
        total += first[pieces == piece].T @ second[pieces == piece] * matrices[piece]
    return total


def anchor_stride(times: Floats) -> int:
    return max(int(np.searchsorted(times, _BRIDGE_YEARS - 0.01)), 1)
