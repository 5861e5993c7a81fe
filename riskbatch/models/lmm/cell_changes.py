"""Each bucket of a ladder changes the volatilities of a tenor grid's cells. A cell is a step and a rate."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from riskbatch.market.conventions.dates import years
from riskbatch.models.calibration.projection import Projection
from riskbatch.models.lmm.factors import summed_covariance
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.reverse import SpanSlopes
from riskbatch.models.lmm.smooth_fit import VolatilityBasis
from riskbatch.numerics.arrays import Floats, Ints

_ONE_SIGN = 0.9
_ROUNDS = 8  # of the search for the option's exposures


@dataclass(frozen=True)
class CellChanges:
    grid: TenorGrid  # with a step on each quoted expiry
    # Over a year of step k, the covariance of two rates is Σ_f loadings[k, i, f] loadings[k, j, f] correlations[i, j].
    loadings: Floats
    correlations: Floats
    basis: VolatilityBasis
    # Each bucket's changes, by (bucket, ...):
    logits: Floats  # in today's, by rate
    numbers: Floats  # in the smooth fit's
    gaps: Floats  # in what that fit leaves of each option's gap
    # What closes those, if anything does:
    scales_each_rate: bool = False
    projection: Projection | None = None
    shares: Floats | None = None  # of each option's gap in a parallel bump, where the projection does it all
    pieces: Ints | None = None  # each step's, if the correlations are by piece of time
    moves_correlations: ClassVar[bool] = False

    def repricing(self, jacobian: sparse.csr_array) -> "CellChanges":
        """Return these changes with a projection that closes the gaps that the smooth fit leaves."""
        parallel = self.basis.cells(self.numbers.sum(axis=0))
        return replace(self, projection=Projection.of(jacobian, np.diff(self.grid.step_times), parallel))

    def localised(self, jacobian: sparse.csr_array) -> "CellChanges":
        """Return the changes for vega buckets, which the projection closes in full.

        What the smooth fit leaves of a parallel bump stays open, so that the buckets add up.
        """
        whole = self.gaps + self.numbers @ self.basis.of_options(jacobian).T
        shares = np.abs(whole) / np.maximum(np.abs(whole).sum(axis=0), 1e-300)
        return replace(self.repricing(jacobian), gaps=whole - shares * self.gaps.sum(axis=0), shares=shares)

    def _by_cell(self, slopes: SpanSlopes) -> Floats:
        """Share each span's sensitivity among its cells, in proportion to their variances."""
        edges, rates = self.grid.steps, slopes.values.shape[1]
        days = np.minimum(slopes.ends[:, None], edges[1:]) - np.maximum(slopes.starts[:, None], edges[:-1])
        overlaps, variances = years(np.maximum(days, 0)), (self.loadings[:, :rates] ** 2).sum(axis=2)
        cells = np.zeros(self.loadings.shape[:2])
        cells[:, :rates] = variances * (overlaps.T @ (slopes.values / np.maximum(overlaps @ variances, 1e-200)))
        return cells

    def _pooled(self, cells: Floats, date: int) -> Floats:
        """Return the sensitivities of a European option, pooled over time to remove most of their noise.

        An option on one rate on one date depends only on that rate's variance, whenever it came about. So each rate's
        sensitivity is shared over time as its part of that variance is. Sensitivities of both signs are not those of
        such an option, and are left as they are.
        """
        totals = cells.sum(axis=0) * (self.grid.dates[1:] > date)
        if abs(totals.sum()) <= _ONE_SIGN * np.abs(totals).sum():
            return cells
        edges, rates = np.minimum(self.grid.steps, date), np.flatnonzero(totals)
        loadings = self.loadings[:, rates] * np.sqrt(years(np.diff(edges)))[:, None, None]
        pieces = np.zeros(len(loadings), np.int64) if self.pieces is None else self.pieces
        matrices = self.correlations[..., rates[:, None], rates].reshape(-1, len(rates), len(rates))
        covariances = sum(summed_covariance(each, each, matrices, pieces) for each in np.moveaxis(loadings, 2, 0))
        sizes, exposures = np.abs(totals[rates]), np.ones(len(rates))
        for _ in range(_ROUNDS):
            exposures = np.sqrt(exposures * sizes / np.abs(covariances @ exposures))
        parts = np.einsum("kif,kif->ki", loadings, matrices[pieces] @ (loadings * exposures[:, None]))
        pooled = np.zeros_like(cells)
        pooled[:, rates] = totals[rates] * parts / parts.sum(axis=0)
        return pooled

    def cells(self, slopes: SpanSlopes) -> Floats:
        cells, dates = self._by_cell(slopes), slopes.seen[slopes.seen > self.grid.as_of]
        return self._pooled(cells, int(dates[0])) if self.projection is not None and len(dates) == 1 else cells

    def through(self, cells: Floats) -> Floats:
        """Return each bucket's change in a value that has these sensitivities to the cells, and no others."""
        smooth = self.numbers @ self.basis.slopes(cells)
        if self.projection is None:
            return smooth + self.gaps @ cells.sum(axis=0) if self.scales_each_rate else smooth
        projected, unexplained = self.projection(cells.ravel())
        return self.gaps @ projected + (smooth if self.shares is None else self.shares @ unexplained)

    def with_logits(self, cells: Floats, logits: Floats) -> Floats:
        return self.through(cells) + self.logits[:, : len(logits)] @ logits

    def __call__(self, slopes: SpanSlopes) -> Floats:
        """Return each bucket's change in a value that has these sensitivities."""
        return self.with_logits(self.cells(slopes), slopes.logits)
