"""How a LIBOR market model's calibration answers each rung of a ladder.

A rung opens a gap between each option's quoted deviation and the formula's. The smooth fit closes what it can, by one
Gauss-Newton step. For a volatility's rung, `Projection` then closes the rest. The correlation is held.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Slopes
from riskbatch.models.calibration.nearby_options import at_the_money_values
from riskbatch.models.calibration.projection import Projection
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.calibration import SCALING_PULL, SHAPE_PULL, Form, caplet_volatilities, hats, quoted_rates
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Lmm, Solution, quoted_options
from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.reverse import RateSlopes
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws

_NUDGE = 1e-5


class _Basis(NamedTuple):
    """The slopes of the logarithms of the cells' volatilities in the smooth fit's numbers."""

    heads: Floats  # by (number, step, rate): those of the shape, or of the level
    by_rate: Floats  # by (rate, knot)
    by_time: Floats  # by (step, knot)

    @classmethod
    def of(cls, grid: TenorGrid, form: Form, solution: Solution, has_level: bool) -> "_Basis":
        def logs(free: Floats) -> Floats:
            return np.log(Volatility(Abcd.from_free(free)).table(grid))

        heads, free = np.ones((int(has_level), len(grid.periods), grid.rates)), solution.numbers[:4]
        if form == "abcd":
            heads = np.array([logs(free + nudge) - logs(free - nudge) for nudge in _NUDGE * np.eye(4)]) / (2 * _NUDGE)
        middles = (grid.step_times[1:] + grid.step_times[:-1]) / 2
        by_rate, by_time = (
            hats(knots, points) if len(knots) else np.zeros((len(points), 0))
            for knots, points in ((solution.rate_knots, grid.times[:-1]), (solution.time_knots, middles))
        )
        return cls(heads, by_rate, by_time)

    def slopes(self, cells: Floats) -> Floats:
        heads = np.einsum("qki,ki->q", self.heads, cells)
        return np.concatenate([heads, cells.sum(axis=0) @ self.by_rate, cells.sum(axis=1) @ self.by_time])

    def fit(self, jacobian: sparse.csr_array, counted: Floats) -> tuple[Floats, Floats]:
        """The options' slopes in the numbers, and the numbers' changes for a unit of each option's gap."""
        heads, steps, rates = self.heads.shape
        by_step, by_rate = _summed(jacobian, steps, rates)
        slopes = np.hstack(
            [jacobian @ self.heads.reshape(heads, steps * rates).T, by_rate @ self.by_rate, by_step @ self.by_time]
        )
        pulls = np.where(np.arange(slopes.shape[1]) < heads, SHAPE_PULL, SCALING_PULL)
        return slopes, np.linalg.solve(slopes.T * counted @ slopes + np.diag(pulls**2), slopes.T * counted)


def _summed(jacobian: sparse.csr_array, steps: int, rates: int) -> tuple[Floats, Floats]:
    """By (option, step) and by (option, rate)."""
    by_step, by_rate = (
        sparse.kron(sparse.eye_array(steps), np.ones((rates, 1))),
        sparse.vstack([sparse.eye_array(rates)] * steps),
    )
    return (jacobian @ by_step).toarray(), (jacobian @ by_rate).toarray()


class Gaps(NamedTuple):
    """What each rung opens between the logarithms of the options' quoted deviations and the formula's."""

    frozen: FrozenOptions
    table: Floats  # the origin's volatilities, by cell
    jacobian: sparse.csr_array
    values: Floats  # by (rung, option)

    @classmethod
    def of_caplets(cls, ladder: MarketStack, strips: list[Strip], origin: Lmm) -> "Gaps":
        frozen = FrozenOptions.caplets(origin.strip, origin.correlation)
        table, by_market = origin.volatility.table(frozen.grid), zip(ladder.markets, ladder.rows, strict=True)
        logs = np.log([caplet_volatilities(market, strips[row]) for market, row in by_market])
        return cls(frozen, table, frozen.cell_slopes(table), logs[1:] - logs[0])

    @classmethod
    def of_swaptions(cls, ladder: MarketStack, strips: list[Strip], origin: Lmm) -> "Gaps":
        options = quoted_options(ladder.markets[0], origin.strip)
        frozen, matrix = FrozenOptions.of(options, origin.strip, origin.correlation), origin.correlation.matrix()
        table, (floating, annuity) = origin.volatility.table(frozen.grid), options.rates.ratio(ladder.curves)
        jacobian, gains = frozen.cell_slopes(table), origin.strip.gains(floating, annuity)
        values = at_the_money_values(ladder, options.rates, floating.today() / annuity.today())
        by_rate, exposures = _summed(jacobian, *table.shape)[1], frozen.exposures
        by_exposure = np.divide(by_rate, exposures, out=np.zeros_like(by_rate), where=exposures != 0)
        logs = np.empty_like(values)
        for row, strip in enumerate(strips):
            moved, own = frozen.moved(replace(gains, weights=gains.weights[row]), strip, matrix), ladder.rows == row
            logs[own] = np.log(moved.matching(values[own])) - np.einsum("ni,ni->n", by_exposure, moved.exposures)
        return cls(frozen, table, jacobian, logs[1:] - logs[0])


@dataclass(frozen=True)
class LmmResponse:
    model: Lmm
    logits: Floats  # the change in today's, by (rung, rate)
    gaps: Floats  # by (rung, option)
    cells: TenorGrid  # the model's, with a step on each quoted expiry
    variances: Floats  # for a year, by cell
    basis: _Basis
    slopes: Floats  # by (option, number)
    answers: Floats  # by (number, option)
    projection: Projection | None

    @classmethod
    def of(cls, ladder: MarketStack, origin: Lmm, form: Form, strip_of: Callable[[Market], Strip]) -> "LmmResponse":
        assert origin.solution is not None
        strips = [strip_of(ladder.markets[n]) for n in np.unique(ladder.rows, return_index=True)[1]]
        logits, on_caplets = logit([strip.durations for strip in strips])[ladder.rows], origin.strip.target == "caplets"
        frozen, table, jacobian, gaps = (Gaps.of_caplets if on_caplets else Gaps.of_swaptions)(ladder, strips, origin)
        basis, projection = _Basis.of(frozen.grid, form, origin.solution, not on_caplets), None
        counted = quoted_rates(ladder.markets[0], origin.strip) if on_caplets else True
        if not on_caplets and len(strips) == 1:
            projection = Projection.of(jacobian, np.repeat(np.diff(frozen.grid.step_times), table.shape[1]))
        fit = basis.fit(jacobian, counted + np.zeros(len(frozen.times)))
        return cls(origin, logits[1:] - logits[0], gaps, frozen.grid, table**2, basis, *fit, projection)

    def _by_cell(self, slopes: RateSlopes, days: Ints) -> Floats:
        """A span's slope is shared among its cells as its variance is."""
        steps, edges, (count, rates) = self.model.grid.steps, self.cells.steps, slopes.steps.shape
        firsts = steps[np.maximum(np.searchsorted(steps, days) - 1, 0)]
        starts, ends = np.append(steps[:count], firsts)[:, None], np.append(steps[1 : count + 1], days)[:, None]
        overlaps = years(np.maximum(np.minimum(ends, edges[1:]) - np.maximum(starts, edges[:-1]), 0))
        variances, cells = self.variances[:, :rates], np.zeros_like(self.variances)
        shares = np.vstack([slopes.steps, slopes.dates]) / np.maximum(overlaps @ variances, 1e-300)
        cells[:, :rates] = variances * (overlaps.T @ shares)
        return cells

    def changes(self, slopes: RateSlopes, days: Ints) -> Floats:
        cells = self._by_cell(slopes, days)
        local = np.zeros(len(self.slopes)) if self.projection is None else self.projection(cells.ravel())
        if self.model.strip.target == "caplets":  # each rate's scaling meets its own
            local = cells.sum(axis=0)
        by_gap = local + (self.basis.slopes(cells) - local @ self.slopes) @ self.answers
        return self.gaps @ by_gap + self.logits[:, : len(slopes.logits)] @ slopes.logits

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_Paths":
        return _Paths(self.model.simulate(draws, last_date, last_maturity), self)


class _Paths(NamedTuple):
    paths: LmmPaths
    response: LmmResponse

    def observe(self, baskets: Baskets) -> Floats:
        return self.paths.observe(baskets)

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        slopes, days = self.paths.slopes(baskets, adjoints)
        return Slopes(slopes.weights, self.response.changes(slopes, days))
