"""Correlation between forward rates, and the Brownian increments that carry it.

At full rank, exp(−β |Ti − Tj|) is a Markov chain along the curve. So the increments come from a bridge
across maturities, and a drift from one running sum, each at a cost linear in the number of rates. At
reduced rank the factors are principal components. Either way each factor is a Brownian bridge in time.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Floats, Ints, Singles, offsets_of, ragged_range
from riskbatch.numerics.bridge import Bridge, brownian_bridge, exponential_bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled

_BRIDGE_YEARS = 8.0  # between a bridge's anchors, so that a short trade needs no draw for far dates
_TILE = 256
_RANKING_DECAY = 0.05  # draws are ranked at one decay, so that a correlation bump keeps them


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
            chain = exponential_bridge(times, decay, _stride(times))
            return cls(decay, np.ones((len(times), 1)), np.exp(-decay * np.diff(times, prepend=0.0)), chain)
        values, vectors = np.linalg.eigh(np.exp(-decay * np.abs(times[:, None] - times)))
        loadings = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, : -factors - 1 : -1]
        loadings = loadings * np.where(loadings[0] < 0, -1.0, 1.0) / np.linalg.norm(loadings, axis=1, keepdims=True)
        return cls(decay, np.ascontiguousarray(loadings), np.ones(len(times)), None)

    @property
    def rank(self) -> int | None:
        return None if self.chain else self.loadings.shape[1]

    def matrix(self) -> Floats:
        distance = np.cumsum(-np.log(self.links))
        return self.loadings @ self.loadings.T * np.exp(-np.abs(distance[:, None] - distance))


def _stride(times: Floats) -> int:
    return max(int(np.searchsorted(times, _BRIDGE_YEARS - 0.01)), 1)


@lru_cache(maxsize=16)
def _dimensions(grid: TenorGrid, rank: int | None) -> tuple[Bridge, Ints]:
    """The bridge in time, and the Sobol dimension of each (factor, node), best first."""
    times = grid.step_times[1:]
    in_time = brownian_bridge(times, _stride(times) + 1)
    nominal = Correlation.exponential(grid, _RANKING_DECAY, rank)
    across = nominal.chain.loadings() if nominal.chain else nominal.loadings
    # A draw's share of the variance of each live rate on each date, with near ones counting for more.
    live = np.arange(grid.rates) >= grid.periods[:, None]
    weights = live * np.exp(-grid.times[:-1] / 15) * (np.diff(grid.step_times) / times)[:, None]
    weights /= live.sum(axis=1, keepdims=True) ** 0.5
    shares = np.einsum("ki,if,kn->fn", weights, across**2, in_time.loadings() ** 2, optimize=True)
    order = np.argsort(-shares.astype(np.float32).ravel(), kind="stable")
    return in_time, np.argsort(order).reshape(shares.shape)


@kernel
def _increments(
    out: Singles,
    first: int,
    last: int,
    point: Ints,
    left: Ints,
    right: Ints,
    weights: Floats,
    normals: Floats,
    scales: Floats,
) -> None:
    """One factor's rows, a tile at a time so that its levels stay in cache."""
    tile = out.shape[2]
    levels = np.empty((len(scales) + 1, tile))
    for p in range(tile):
        levels[-1, p] = 0.0
    for t in range(len(out)):
        for node in range(len(point)):
            level, before, after = levels[point[node]], levels[left[node]], levels[right[node]]
            a, b, c, draw = weights[node, 0], weights[node, 1], weights[node, 2], normals[node, t * tile :]
            for p in range(tile):
                level[p] = a * before[p] + b * after[p] + c * draw[p]
        for step in range(last - first):
            increment, level, before, scale = out[t, first + step], levels[step], levels[step - 1], scales[step]
            for p in range(tile):
                increment[p] = scale * (level[p] - before[p])


@dataclass(frozen=True)
class Sheets:
    """Independent standard normal increments: factor f's for step k are `values[tile, offsets[f] + k]`.

    They are read from memory for every state, and single precision halves that. Bumps share the rounding.
    """

    values: Singles
    offsets: Ints


@lru_cache(maxsize=64)
def _recipe(
    grid: TenorGrid, rank: int | None, steps: int, rates: int, spaced: bool
) -> tuple[Ints, list[tuple[int, int, Ints, Bridge]]]:
    """The offsets, and for each factor that is needed its rows, its Sobol dimensions and its bridge in time."""
    in_time, dimensions = _dimensions(grid, rank)
    if spaced:
        dimensions = dimensions + (dimensions + 2) // 3
    lengths = np.full(len(dimensions), steps)
    if chain := Correlation.exponential(grid, _RANKING_DECAY, None).chain if rank is None else None:
        # A node of the chain matters only while some rate between its neighbours is alive.
        dies = np.where(chain.right < 0, steps, np.searchsorted(grid.periods, chain.right))
        lengths = np.where(chain.left < rates - 1, np.minimum(dies, steps), 0)
    offsets, factors = offsets_of(lengths), []
    for factor in np.flatnonzero(lengths):
        nodes = np.flatnonzero(in_time.left < lengths[factor] - 1)
        factors.append((offsets[factor], offsets[factor + 1], dimensions[factor, nodes], in_time.take(nodes)))
    return offsets, factors


def draw_sheets(
    grid: TenorGrid, correlation: Correlation, draws: Draws, steps: int, rates: int, spaced: bool
) -> Sheets:
    """The increments that the first `rates` rates need over the first `steps` steps.

    If `spaced`, Sobol dimensions 1, 5, 9, … are left for a stochastic volatility.
    """
    offsets, factors = _recipe(grid, correlation.rank, steps, rates, spaced)
    tile = min(_TILE, draws.size)
    if draws.branches:
        factor_of, step = ragged_range(np.diff(offsets))
        shared = draws.shared(factor_of * len(grid.steps) + step, grid.steps[step + 1])[0]
        return Sheets(shared.reshape(len(shared), -1, tile).swapaxes(0, 1).astype(np.float32, "C"), offsets)
    values = recycled(draws.size // tile, offsets[-1], tile // 2).view(np.float32)
    normals = recycled(len(grid.steps), draws.size)
    scales = 1 / np.sqrt(np.diff(grid.step_times))
    for first, last, dimensions, bridge in factors:
        draws.fill(normals, dimensions)
        _increments(values, first, last, *bridge, normals, scales)
    return Sheets(values, offsets)
