"""How the numbers of the smooth fit of volatility move with what it is fitted to. A cell is a step and a rate."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.calibration import SCALING_PULL, SHAPE_PULL, hats
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Solution
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats

_NUDGE = 1e-4


def _shape_slopes(grid: TenorGrid, free: Floats) -> Floats:
    def logs(own: Floats) -> Floats:
        return np.log(Volatility(Abcd.from_free(own)).table(grid))

    return np.array([logs(free + nudge) - logs(free - nudge) for nudge in _NUDGE * np.eye(4)]) / (2 * _NUDGE)


def summed(jacobian: sparse.csr_array, steps: int, rates: int) -> tuple[Floats, Floats]:
    """From (option, cell) to (option, step) and to (option, rate)."""
    options = np.repeat(np.arange(jacobian.shape[0]), np.diff(jacobian.indptr))
    by_step, by_rate = (
        sparse.coo_array((jacobian.data, (options, places)), (jacobian.shape[0], count)).toarray()
        for places, count in zip(np.divmod(jacobian.indices, rates), (steps, rates), strict=True)
    )
    return by_step, by_rate


@dataclass(frozen=True)
class Basis:
    """The slopes of the logarithms of the cells' volatilities in the numbers."""

    heads: Floats  # by (number, step, rate): those of the shape, and of the level
    by_rate: Floats  # by (rate, knot)
    by_time: Floats  # by (step, knot)
    free: Floats | None  # the shape's numbers, if it is fitted

    @classmethod
    def of(cls, grid: TenorGrid, solution: Solution, free: Floats | None, has_level: bool) -> "Basis":
        heads = np.ones((int(has_level), len(grid.periods), grid.rates))
        heads = heads if free is None else np.concatenate([_shape_slopes(grid, free), heads])
        middles = (grid.step_times[1:] + grid.step_times[:-1]) / 2
        by_rate, by_time = (
            hats(knots, points) if len(knots) else np.zeros((len(points), 0))
            for knots, points in ((solution.rate_knots, grid.times[:-1]), (solution.time_knots, middles))
        )
        return cls(heads, by_rate, by_time, free)

    def slopes(self, cells: Floats) -> Floats:
        """From a value's slopes by (step, rate)."""
        heads = np.einsum("qki,ki->q", self.heads, cells)
        return np.concatenate([heads, cells.sum(axis=0) @ self.by_rate, cells.sum(axis=1) @ self.by_time])

    def cells(self, numbers: Floats) -> Floats:
        """What this change in the numbers does, by (step, rate)."""
        heads, by_rate, by_time = np.split(numbers, np.cumsum([len(self.heads), self.by_rate.shape[1]]))
        return np.tensordot(heads, self.heads, 1) + self.by_rate @ by_rate + (self.by_time @ by_time)[:, None]

    def of_options(self, jacobian: sparse.csr_array) -> Floats:
        """By (option, number)."""
        heads, steps, rates = self.heads.shape
        by_step, by_rate = summed(jacobian, steps, rates)
        by_head = jacobian @ self.heads.reshape(heads, steps * rates).T
        return np.hstack([by_head, by_rate @ self.by_rate, by_step @ self.by_time])

    def gradient(self, frozen: FrozenOptions, table: Floats, misses: Floats) -> Floats:
        """Of half the sum of the squares of these misses, in the logarithms of the options' deviations."""
        return self.slopes((misses @ frozen.cell_slopes(table)).reshape(table.shape))

    def curvature(self, frozen: FrozenOptions, table: Floats, misses: Floats) -> Floats:
        """The Hessian's part from the pulls and from the misses. Without the latter, a rung can be 1% out."""
        directions = [*self.heads, *self.by_rate.T, *self.by_time.T[:, :, None]]
        here, cells = self.gradient(frozen, table, misses), (misses @ frozen.cell_slopes(table)).reshape(table.shape)
        moved = [self.gradient(frozen, table * np.exp(_NUDGE * each), misses) - here for each in directions]
        hessian = np.reshape(moved, (len(here), len(here))) / _NUDGE
        for n, nudge in enumerate(_NUDGE * np.eye(4)) if self.free is not None else ():
            bends = _shape_slopes(frozen.grid, self.free + nudge) - self.heads[:4]
            hessian[n, :4] += np.einsum("qki,ki->q", bends, cells) / _NUDGE
        return hessian + self.pulls

    @property
    def usual_slopes(self) -> Floats:
        """Of the numbers that the fit is pulled to, in the logarithm of the quotes' mean."""
        heads = np.ones(len(self.heads))
        if self.free is not None:
            heads[:4] = usual_abcd(np.e) - usual_abcd(1.0)
        return np.pad(heads, (0, self.by_rate.shape[1] + self.by_time.shape[1]))

    @property
    def pulls(self) -> Floats:
        counts = len(self.heads), self.by_rate.shape[1] + self.by_time.shape[1]
        return np.diag(np.repeat([SHAPE_PULL**2, SCALING_PULL**2], counts))
