"""What each rung of a ladder does to the volatilities of a tenor grid's cells, which are its steps and rates."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.models.calibration.projection import Projection
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.reverse import SpanSlopes
from riskbatch.models.lmm.smooth_fit import Basis
from riskbatch.numerics.arrays import Floats


@dataclass(frozen=True)
class CellChanges:
    grid: TenorGrid  # with a step on each quoted expiry
    variances: Floats  # for a year, by cell
    basis: Basis
    # Each rung's changes, by (rung, ...):
    logits: Floats  # in today's, by rate
    numbers: Floats  # in the smooth fit's
    gaps: Floats  # in what that fit leaves of each option's gap
    # What closes those, if anything does:
    projection: Projection | None = None
    scales_each_rate: bool = False

    def _by_cell(self, slopes: SpanSlopes) -> Floats:
        """A span's slope is shared among its cells as its variance is."""
        edges, rates = self.grid.steps, slopes.values.shape[1]
        days = np.minimum(slopes.ends[:, None], edges[1:]) - np.maximum(slopes.starts[:, None], edges[:-1])
        overlaps, variances, cells = (
            years(np.maximum(days, 0)),
            self.variances[:, :rates],
            np.zeros_like(self.variances),
        )
        cells[:, :rates] = variances * (overlaps.T @ (slopes.values / np.maximum(overlaps @ variances, 1e-200)))
        return cells

    def __call__(self, slopes: SpanSlopes) -> Floats:
        """Each rung's change in a value."""
        cells = self._by_cell(slopes)
        changes = self.numbers @ self.basis.slopes(cells) + self.logits[:, : len(slopes.logits)] @ slopes.logits
        if self.scales_each_rate:
            return changes + self.gaps @ cells.sum(axis=0)
        return changes if self.projection is None else changes + self.gaps @ self.projection(cells.ravel())
