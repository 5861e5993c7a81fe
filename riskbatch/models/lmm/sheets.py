"""This module builds the Brownian increments of a LIBOR market model's factors from the draws that suit them best.

Each factor is a Brownian bridge in time, and its nodes take Sobol dimensions by their share of the variance. A
coupon depends on rates at their fixings, which cut across all those nodes. So after the two best nodes, dimensions
go to the fixings' principal components V: with u from them, the nodes' own draws z become z + V (u − Vᵀ z), which
are still independent standard normals.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.axes import principal_axes
from riskbatch.models.lmm.factors import Correlation, Factors, Shape, anchor_stride
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Floats, Ints, Singles, offsets_of, ragged_range
from riskbatch.numerics.bridge import Bridge, brownian_bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.tiles import singles

_TILE = 256
# Draws are ranked at one correlation, so that a bump keeps them.
_RANKING, _RANKING_WITH_COMMON = Shape((0.05,)), Shape((0.12,), levels=(0.3,))
_KEPT_NODES = 2  # the best; turning them too would double the error of a long swap
_COMPONENTS, _TURNED_NODES = 8, 96


class _Ranking(NamedTuple):
    chain: Bridge | None
    in_time: Bridge
    dimensions: Ints  # by (factor, node)
    turned: Ints  # the flat places of the nodes that the components span
    components: Singles  # by (turned node, component)


def _best_first(shares: Floats) -> Ints:
    """Return the order of the shares, largest first. Those that differ only by rounding tie, and keep their order."""
    return np.argsort(-shares.astype(np.float32).ravel(), kind="stable")


@lru_cache(maxsize=16)
def _ranking(grid: TenorGrid, factors: Factors) -> _Ranking:
    times = grid.step_times[1:]
    in_time = brownian_bridge(times, anchor_stride(times) + 1)
    nominal, along = (
        Correlation.of(grid, _RANKING_WITH_COMMON if factors.has_common else _RANKING, None),
        in_time.loadings(),
    )
    chain = None if factors.rank else nominal.chain
    chain = chain and chain._replace(weights=chain.weights[0])
    if chain is None:
        across = _RANKING.principal_loadings(grid.times[:-1], factors.rank or grid.rates)
    else:
        across = np.hstack([nominal.loadings[0, :, :1] * chain.loadings(), nominal.loadings[0, :, 1:]])
    # A draw's share of the variance of each live rate on each date, with near ones counting for more.
    live = np.arange(grid.rates) >= grid.periods[:, None]
    weights = live * np.exp(-grid.times[:-1] / 15) * (np.diff(grid.step_times) / times)[:, None]
    weights /= live.sum(axis=1, keepdims=True) ** 0.5
    shares = np.einsum("ki,if,kn->fn", weights, across**2, along**2, optimize=True)

    fixings = grid.times[1:-1]
    by_factor = across[1:] * (np.exp(-fixings / 6) / np.sqrt(fixings + 0.5))[:, None]
    by_node = along[np.searchsorted(grid.steps, grid.dates[1:-1]) - 1]
    order, importance = _best_first(shares), by_factor.T**2 @ by_node**2
    importance.flat[order[:_KEPT_NODES]] = 0.0
    turned = _best_first(importance)[: min(_TURNED_NODES, np.count_nonzero(importance))]
    factor, node = np.divmod(turned, len(times))
    components = principal_axes(by_factor[:, factor] * by_node[:, node])[:, :_COMPONENTS]
    places = np.argsort(order).reshape(shares.shape)
    dimensions = places + components.shape[1] * (places >= _KEPT_NODES)
    return _Ranking(chain, in_time, dimensions, turned, np.array(components, np.float32, order="C"))


@kernel
def _turn(pool: Singles, components: Singles) -> None:
    """Replace the draws z by z + V (u − Vᵀ z).

    This avoids BLAS, which rounds differently on each CPU: in single precision, by enough to flip an exercise.
    """
    turned, count = components.shape
    tile = min(2 * _TILE, pool.shape[1])
    for low in range(0, pool.shape[1], tile):
        for back in range(2):
            for n in range(turned):
                own = pool[n, low : low + tile]
                for c in range(count):
                    gap, weight = pool[turned + c, low : low + tile], components[n, c]
                    if back:
                        for p in range(tile):
                            own[p] += weight * gap[p]
                    else:
                        for p in range(tile):
                            gap[p] -= weight * own[p]


@kernel
def _increments(
    out: Singles,
    first: int,
    last: int,
    point: Ints,
    left: Ints,
    right: Ints,
    weights: Floats,
    pool: Singles,
    rows: Ints,
    scales: Floats,
) -> None:
    """Fill one factor's rows of increments, a tile at a time so that its levels stay in cache."""
    tile = out.shape[2]
    levels = np.empty((len(scales) + 1, tile), np.float32)
    for p in range(tile):
        levels[-1, p] = 0.0
    for t in range(len(out)):
        for node in range(len(point)):
            level, before, after = levels[point[node]], levels[left[node]], levels[right[node]]
            a, b, c = np.float32(weights[node, 0]), np.float32(weights[node, 1]), np.float32(weights[node, 2])
            draw = pool[rows[node], t * tile :]
            for p in range(tile):
                level[p] = a * before[p] + b * after[p] + c * draw[p]
        for step in range(last - first):
            increment, level, before, scale = (
                out[t, first + step],
                levels[step],
                levels[step - 1],
                np.float32(scales[step]),
            )
            for p in range(tile):
                increment[p] = scale * (level[p] - before[p])


@dataclass(frozen=True)
class Sheets:
    """Sheets are independent standard normal increments. Factor f's for step k are `values[tile, offsets[f] + k]`.

    Single precision halves their cost, and leaves them within 1e-5. Bumps share the rounding.
    """

    values: Singles
    offsets: Ints


class _Factor(NamedTuple):
    first: int
    last: int
    bridge: Bridge
    dimensions: Ints  # of its nodes that are not turned
    rows: Ints  # each node's, among the turned draws and then those


@lru_cache(maxsize=64)
def _recipe(grid: TenorGrid, kind: Factors, steps: int, rates: int, spaced: bool) -> tuple[Ints, Ints, list[_Factor]]:
    """Return the offsets, the dimensions of the turned nodes and then the components, and the factors needed."""
    chain, in_time, dimensions, turned, components = _ranking(grid, kind)
    leading = np.append(dimensions.flat[turned], _KEPT_NODES + np.arange(components.shape[1]))
    if spaced:
        dimensions, leading = (each + (each + 2) // 3 for each in (dimensions, leading))
    places = np.full(dimensions.shape, -1)
    places.flat[turned] = np.arange(len(turned))
    lengths = np.full(len(dimensions), steps)
    if chain:
        # A node of the chain matters only while some rate between its neighbours is alive.
        dies = np.where(chain.right < 0, steps, np.searchsorted(grid.periods, chain.right))
        lengths[: len(dies)] = np.where(chain.left < rates - 1, np.minimum(dies, steps), 0)
    offsets, factors = offsets_of(lengths), []
    for n in np.flatnonzero(lengths):
        nodes = np.flatnonzero(in_time.left < lengths[n] - 1)
        own = places[n, nodes] < 0
        rows = np.where(own, len(turned) + np.cumsum(own) - 1, places[n, nodes])
        factors.append(_Factor(offsets[n], offsets[n + 1], in_time.take(nodes), dimensions[n, nodes[own]], rows))
    return offsets, leading, factors


def draw_sheets(grid: TenorGrid, kind: Factors, draws: Draws, steps: int, rates: int, spaced: bool) -> Sheets:
    """Draw the increments that the first `rates` rates need over the first `steps` steps.

    If `spaced`, Sobol dimensions 1, 5, 9, … are left for a stochastic volatility.
    """
    offsets, leading, factors = _recipe(grid, kind, steps, rates, spaced)
    tile = min(_TILE, draws.size)
    if draws.branches:
        factor_of, step = ragged_range(np.diff(offsets))
        shared = draws.shared(factor_of * len(grid.steps) + step, grid.steps[step + 1])[0]
        return Sheets(shared.reshape(len(shared), -1, tile).swapaxes(0, 1).astype(np.float32, "C"), offsets)
    components = _ranking(grid, kind).components
    pool, turned = singles(len(leading) + len(grid.steps), draws.size), len(components)
    draws.fill(pool, leading)
    _turn(pool, components)
    values = singles(draws.size // tile, int(offsets[-1]), tile)
    scales = 1 / np.sqrt(np.diff(grid.step_times))
    for first, last, bridge, dimensions, rows in factors:
        draws.fill(pool[turned:], dimensions)
        _increments(values, first, last, *bridge, pool, rows, scales)
    return Sheets(values, offsets)
