"""What each rung of a ladder does to a correlation that is fitted to the market's.

The fit's numbers move so that the spread options keep their misses, as under a bump. The smooth fit of volatility
follows them. A value's slopes in the correlation come from mixing the rates' moves by the symmetric matrix A with
A ρ + ρ A = δρ. Of all the mixes that give δρ, that moves the paths least, and it exists at reduced rank too.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.spread_options import SpreadOptions
from riskbatch.models.lmm.cell_changes import CellChanges
from riskbatch.models.lmm.correlation_fit import CorrelationSolution
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.reverse import SpanSlopes
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats, Ints

_LEAST_VARIANCE = 1e-5  # of a direction among the rates; below this the model does not move in it


class Nudged(NamedTuple):
    """What the smooth fit of volatility makes of a nudge to each of the correlation's numbers."""

    numbers: Floats  # the change in its own
    gaps: Floats  # what it leaves of each option's gap


def _spread_exposures(options: SpreadOptions, ladder: MarketStack, strips: list[Strip]) -> Floats:
    """By (curves, option, rate)."""
    both = []
    for own in (options.long, options.short):
        gains = strips[ladder.rows[0]].gains(*own.rates.ratio(ladder.curves))
        both.append([strip.exposures_of(replace(gains, weights=gains.weights[n]))[0] for n, strip in enumerate(strips)])
    return np.subtract(both[0], both[1])


@dataclass(frozen=True)
class CorrelationChanges:
    held: CellChanges  # at the origin's correlation
    matrices: Floats  # by (number, rate, rate): the change in ρ along each of the fit's numbers
    numbers: Floats  # by (number, the smooth fit's number): what follows from that
    multiples: Floats  # of those changes, by (rung, number)
    moves_correlations: ClassVar[bool] = True
    _axes: dict[tuple[int, int], tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        ladder: MarketStack,
        strips: list[Strip],
        origin: Lmm,
        held: CellChanges,
        solution: CorrelationSolution,
        settings: ForwardRateParameters,
        turned: list[Correlation],
        nudged: Nudged,
    ) -> "CorrelationChanges":
        """`turned` is the fit's correlation, and then that with each number nudged."""
        grid, table, options = held.grid, held.loadings[..., 0], solution.options
        exposures = _spread_exposures(options, ladder, strips)
        frozen = FrozenOptions.with_exposures(exposures[ladder.rows[0]], options.times, grid, origin.correlation)

        def logs(nearby: list[FrozenOptions]) -> Floats:
            found = np.log([each.deviations(origin.volatility) for each in nearby])
            return np.asarray(found - found[0])

        cells = frozen.cell_slopes(table).toarray().reshape(-1, *table.shape)
        by_rung = logs([replace(frozen, exposures=each) for each in exposures])[ladder.rows]
        by_rung = by_rung[1:] - by_rung[0] + np.transpose([held.through(each) for each in cells])
        by_number = logs([replace(frozen, correlation=each) for each in turned])[1:]
        by_number += nudged.numbers @ np.transpose([held.basis.slopes(each) for each in cells])
        quoted, matrices = solution.quoted(ladder, origin.strip.index), np.array([each.matrix() for each in turned])
        # A bump to a correlation is fitted afresh. Any other is followed by Gauss and Newton's step.
        is_afresh = len(strips) == 1 and not held.gaps.any()
        multiples = solution.multiples(quoted, by_rung, by_number, solution.curvature(settings) if is_afresh else 0.0)
        if held.projection is not None and held.shares is not None and not is_afresh:
            # A swaption's rung holds the other swaptions. Between them the rungs still make the parallel bump.
            by_number += nudged.gaps @ np.transpose([held.projection(each.ravel())[0] for each in cells])
            local, sizes = solution.multiples(quoted, by_rung, by_number, 0.0), held.shares.sum(axis=1, keepdims=True)
            multiples = local + sizes / sizes.sum() * (multiples - local).sum(axis=0)
            gaps = multiples @ nudged.gaps
            held = replace(held, gaps=held.gaps + gaps - held.shares * gaps.sum(axis=0))
        return cls(held, matrices[1:] - matrices[0], nudged.numbers, multiples)

    def _through_correlations(self, dates: Ints, mixes: Floats) -> Floats:
        grid, last = self.held.grid, mixes.shape[1]
        firsts = np.minimum(np.searchsorted(grid.dates, dates[1:], side="right"), last) - 1
        steps = np.searchsorted(grid.steps, (dates[:-1] + dates[1:]) / 2) - 1
        volatilities, total = np.maximum(self.held.loadings[steps, :last, 0], 1e-100), np.zeros((last, last))
        mixes = mixes * volatilities[:, :, None] / volatilities[:, None, :]
        for first in np.unique(firsts).tolist():
            if (first, last) not in self._axes:
                self._axes[first, last] = np.linalg.eigh(self.held.correlations[first:last, first:last])
            variances, axes = self._axes[first, last]
            turned = axes.T @ mixes[firsts == first, first:, first:].sum(axis=0) @ axes
            sums = variances[:, None] + variances
            total[first:, first:] += axes @ (turned / np.where(sums > _LEAST_VARIANCE, sums, np.inf)) @ axes.T
        return np.asarray(np.einsum("qij,ij->q", self.matrices[:, :last, :last], total))

    def __call__(self, slopes: SpanSlopes) -> Floats:
        assert slopes.mixes is not None
        cells = self.held.cells(slopes)
        smooth = self.held.basis.slopes(cells)
        return self.held.with_logits(cells, slopes.logits) + self.multiples @ (
            self._through_correlations(*slopes.mixes) + self.numbers @ smooth
        )
