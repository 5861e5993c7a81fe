"""This module differentiates the cells' volatilities in the smooth fit's parameters. A cell is a step and a rate."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import OptimiserState
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.scalings import scaling_costs
from riskbatch.models.lmm.volatility import Volatility, quadrature
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.interpolation import bracket
from riskbatch.numerics.jit import kernel

# A number of the shape that is 1 from its usual value costs as much as this relative miss of every quote.
# Halving or doubling it moves a cap on the demo's market by 0.1%, and a Bermudan by 0.01%.
SHAPE_PULL = 0.04
_NUDGE = 1e-4


def shape_slopes(grid: TenorGrid, free: Floats, extent: tuple[int, int]) -> Floats:
    """Return the derivatives of the cells' log volatilities in the abcd parameters, by (parameter, step, rate)."""

    def logs(own: Floats) -> Floats:
        return np.log(Volatility(Abcd.from_free(own)).table(grid, *extent))

    return np.array([logs(free + nudge) - logs(free - nudge) for nudge in _NUDGE * np.eye(4)]) / (2 * _NUDGE)


def scaled(shape: Abcd, grid: TenorGrid, solution: OptimiserState) -> Volatility:
    level, by_rate, logs = np.split(solution.numbers, [1, 1 + len(solution.rate_knots)])
    by_rate = np.exp(level + np.interp(grid.times[:-1], solution.rate_knots, by_rate))
    if not len(logs):
        return Volatility(shape, by_rate)
    return Volatility(
        shape, by_rate, solution.time_knots, solution.term_knots, logs.reshape(len(solution.time_knots), -1)
    )


@kernel
def _add_product(out: Floats, parts: Floats, cells: Ints, offsets: Ints, weights: Floats, columns: Ints) -> None:
    for n in range(len(out)):
        total = out[n]
        for e in range(offsets[n], offsets[n + 1]):
            part, weight, column = parts[e], weights[cells[e]], columns[cells[e]]
            for j in range(len(weight)):
                total[column[j]] += part * weight[j]


class _Nodes(NamedTuple):
    """The quadrature's nodes are by (step, rate, node). Each lies between four knots of time and term."""

    terms: Floats
    weights: Floats
    corners: Ints
    shares: Floats

    @classmethod
    def of(cls, grid: TenorGrid, solution: OptimiserState, steps: int, rates: int) -> "_Nodes":
        times, weights = quadrature(grid, grid.steps[:steps], grid.steps[1 : steps + 1])
        terms = np.maximum(grid.times[:rates, None] - times[:, None], 0.0)
        early, late, passed = (each[:, None] for each in bracket(solution.time_knots, times))
        short, long, longer = bracket(solution.term_knots, terms)
        corners = [time * len(solution.term_knots) + term for time in (early, late) for term in (short, long)]
        shares = [time * term for time in (1 - passed, passed) for term in (1 - longer, longer)]
        return cls(terms, weights[:, None].repeat(rates, axis=1), np.stack(corners, -1), np.stack(shares, -1))


@dataclass(frozen=True)
class VolatilityBasis:
    """The basis is the Jacobian of the cells' log volatilities in the fit's numbers: the heads, then the scalings'."""

    heads: Floats  # by (number, step, rate): those of the shape, and of the level
    # By (cell, entry): the slopes in the few numbers of the scalings that each cell depends on, and their places.
    weights: Floats
    columns: Ints
    pulls: Floats  # the Hessian of half the cost of the scalings
    free: Floats | None  # the shape's numbers, if it is fitted
    nodes: _Nodes | None

    @classmethod
    def of(
        cls,
        grid: TenorGrid,
        solution: OptimiserState,
        free: Floats | None,
        has_level: bool,
        extent: tuple[int, int] | None = None,
    ) -> "VolatilityBasis":
        """Build the basis for all steps and rates, or the first few, with the volatility steady within each step."""
        steps, rates = extent or (len(grid.periods), grid.rates)
        heads = np.ones((int(has_level), steps, rates))
        heads = heads if free is None else np.concatenate([shape_slopes(grid, free, (steps, rates)), heads])
        counts = len(solution.rate_knots), len(solution.time_knots), len(solution.term_knots)
        weights, columns, nodes = np.zeros((steps * rates, 0)), np.zeros((steps * rates, 0), np.int64), None
        if counts[0]:
            lower, upper, share = bracket(solution.rate_knots, grid.times[:rates])
            weights, columns = (
                np.tile(np.transpose(each), (steps, 1)) for each in ([1 - share, share], [lower, upper])
            )
        if counts[1]:
            nodes = _Nodes.of(grid, solution, steps, rates)
            parts = (nodes.weights / nodes.weights.sum(axis=2, keepdims=True))[..., None] * nodes.shares
            weights = np.hstack([weights, parts.reshape(steps * rates, -1)])
            columns = np.hstack([columns, counts[0] + nodes.corners.reshape(steps * rates, -1)])
        pulls = block_diag(np.zeros((len(heads), len(heads))), scaling_costs(*counts))
        return cls(heads, np.ascontiguousarray(weights), np.ascontiguousarray(len(heads) + columns), pulls, free, nodes)

    def at(self, volatility: Volatility) -> "VolatilityBasis":
        """Return the basis with each part of a step weighted by the variance that it has in this volatility."""
        if (nodes := self.nodes) is None:
            return self
        logs = np.einsum("kiqc,kiqc->kiq", volatility.logs.ravel()[nodes.corners], nodes.shares)
        variances = nodes.weights * (volatility.shape.at(nodes.terms) * np.exp(logs)) ** 2
        parts = (variances / variances.sum(axis=2, keepdims=True))[..., None] * nodes.shares
        return replace(self, weights=np.hstack([self.weights[:, :2], parts.reshape(len(self.weights), -1)]))

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        """The matrix is the basis by (cell, number)."""
        cells, count = len(self.weights), len(self.heads)
        weights = np.hstack([self.heads.reshape(count, cells).T, self.weights])
        columns = np.hstack([np.tile(np.arange(count), (cells, 1)), self.columns])
        parts = weights.ravel(), columns.ravel(), weights.shape[1] * np.arange(cells + 1)
        matrix = sparse.csr_array(parts, shape=(cells, len(self.pulls)))
        matrix.sum_duplicates()
        return matrix

    def slopes(self, cells: Floats) -> Floats:
        """Return a value's sensitivities to the fit's numbers, from those to the cells by (step, rate)."""
        return np.asarray(cells.ravel() @ self._matrix, np.float64)

    def cells(self, numbers: Floats) -> Floats:
        """Return what this change in the fit's numbers does to the cells' log volatilities, by (step, rate)."""
        return np.reshape(self._matrix @ numbers, self.heads.shape[1:])

    def of_options(self, jacobian: sparse.csr_array) -> Floats:
        """Turn the options' Jacobian in the cells into one in the fit's numbers, by (option, number)."""
        out, count = np.zeros((jacobian.shape[0], len(self.pulls))), len(self.heads)
        out[:, :count] = jacobian @ self.heads.reshape(count, len(self.weights)).T
        cells, offsets = (each.astype(np.int64, copy=False) for each in (jacobian.indices, jacobian.indptr))
        _add_product(out, jacobian.data, cells, offsets, self.weights, self.columns)
        return out

    def gradient(self, frozen: FrozenOptions, table: Floats, misses: Floats) -> Floats:
        """Return the gradient of half the sum of the squared misses, which are in the options' log deviations."""
        return self.slopes(misses @ frozen.cell_slopes(table))

    def curvature(self, frozen: FrozenOptions, table: Floats, misses: Floats) -> Floats:
        """Return the part of the Hessian that comes from the misses. Without it, a bucket can be 1% out."""
        jacobian, correlations, (steps, rates) = frozen.cell_slopes(table), frozen.correlation.matrix(), frozen.extent
        slopes, cells = self.of_options(jacobian), (misses @ jacobian).reshape(table.shape)
        hessian, exposures = -2 * slopes.T * misses @ slopes, frozen.exposures[:, :rates]
        weights = frozen.lengths.T * misses / frozen.table_deviations(table) ** 2
        for k, volatilities in enumerate(table[:steps, :rates]):
            own = self._matrix[k * table.shape[1] : k * table.shape[1] + rates]
            used, risks = np.unique(own.indices), exposures[weights[k] != 0] * volatilities
            by_pair = risks.T * weights[k, weights[k] != 0] @ risks * correlations[:rates, :rates]
            moves = own.toarray()[:, used]
            hessian[np.ix_(used, used)] += moves.T @ (by_pair + np.diag(cells[k, :rates])) @ moves
        for n, nudge in enumerate(_NUDGE * np.eye(4)) if self.free is not None else ():
            bends = shape_slopes(frozen.grid, self.free + nudge, table.shape) - self.heads[:4]
            hessian[n, :4] += np.einsum("qki,ki->q", bends, cells) / _NUDGE
        return np.asarray(hessian, np.float64)
