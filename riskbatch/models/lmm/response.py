"""This module finds how a LIBOR market model's calibration moves with each bucket of a ladder.

A bucket opens a gap between each option's quoted deviation and the formula's. For a curve's bucket, the smooth fit
closes what it can by one Newton step. That would smear a swaption's bucket, which `Projection` closes instead. A
correlation that is fitted to the market's follows in `CorrelationChanges`. A random volatility's parameters are held.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logit

from riskbatch.market.baskets import Baskets
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Slopes
from riskbatch.models.calibration.nearby_options import at_the_money_values
from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.between_quotes import fitted_swaptions
from riskbatch.models.lmm.calibration import Targets, caplet_volatilities, reachable
from riskbatch.models.lmm.cell_changes import CellChanges
from riskbatch.models.lmm.correlation_changes import CorrelationChanges
from riskbatch.models.lmm.correlation_fit import CorrelationFit
from riskbatch.models.lmm.holding import AnyLmm
from riskbatch.models.lmm.model import Lmm, OptimiserState
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.rescaled_paths import Changes, RescaledPaths
from riskbatch.models.lmm.smooth_fit import SHAPE_PULL, VolatilityBasis
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws


class _Nearby(NamedTuple):
    """The fields hold the calibration options in each of a ladder's markets."""

    targets: Targets  # the origin's
    options: list[FrozenOptions]  # one for each set of curves
    rows: Ints  # which of those each case has
    aims: Floats  # by (case, option): the logarithms of the deviations that match the market


def _nearby(ladder: MarketStack, strips: list[Strip], origin: Lmm) -> _Nearby:
    targets, rows = Targets.of(ladder.markets[0], origin.strip, origin.correlation), ladder.rows
    frozen = targets.frozen
    if origin.strip.target == "caplets":
        by_market = zip(ladder.markets, ladder.rows, strict=True)
        aims = np.log([caplet_volatilities(market, strips[row]) * np.sqrt(frozen.times) for market, row in by_market])
        return _Nearby(targets, [frozen], 0 * rows, aims)
    rates = fitted_swaptions(ladder.markets[0], origin.strip).rates
    floating, annuity = rates.ratio(ladder.curves)
    gains, matrix = origin.strip.gains(floating, annuity), origin.correlation.matrix()
    by_row = [replace(gains, weights=weights) for weights in gains.weights]
    options = [frozen.moved(own, strip, matrix) for own, strip in zip(by_row, strips, strict=True)]
    values = at_the_money_values(ladder, rates, floating.today() / annuity.today())
    matching = [
        options[row].matching(reachable(options[row], own, targets.quoted))
        for row, own in zip(rows, values, strict=True)
    ]
    return _Nearby(targets, options, rows, np.log(matching))


class _Step(NamedTuple):
    """A step is one Newton step of a least-squares fit, from the origin to each bumped market."""

    slopes: Floats  # of the options in the numbers
    gaps: Floats  # by (case, option): what opens between the quote and the formula
    hessian: Floats  # but for the pulls
    pushes: Floats  # by (case, number)

    @classmethod
    def of(
        cls,
        nearby: _Nearby,
        basis: VolatilityBasis,
        table: Floats,
        jacobian: sparse.csr_array,
        ratios: Floats | float = 1.0,
    ) -> "_Step":
        """Build the step. The fit steers by the frozen formula's Jacobian, while its misses move by `jacobian`."""
        (targets, options, rows, aims), frozen = nearby, nearby.targets.frozen
        squares, steering = targets.weights**2, basis.of_options(frozen.cell_slopes(table))
        misses = squares * np.log(ratios * frozen.table_deviations(table) / targets.deviations)
        gaps = aims - np.log([each.table_deviations(table) for each in options])[rows]
        gradients = np.array([basis.gradient(each, table, misses) for each in options])[rows]
        slopes, gaps, gradients = basis.of_options(jacobian), gaps - gaps[0], gradients - gradients[0]
        hessian = steering.T * squares @ slopes + basis.curvature(frozen, table, misses)
        return cls(slopes, gaps, hessian, gaps * squares @ steering - gradients)


def _shape_changes(nearby: _Nearby, free: Floats) -> Floats:
    """Return the change in the abcd shape's parameters, by (market, parameter)."""
    targets, grid, none = nearby.targets, nearby.targets.frozen.grid, np.zeros(0)
    basis, squares = VolatilityBasis.of(grid, OptimiserState(none, none, none), free, False), targets.weights**2
    table = Volatility(Abcd.from_free(free)).table(grid)
    step = _Step.of(nearby, basis, table, targets.frozen.cell_slopes(table))
    pull, levels = SHAPE_PULL**2 * squares.sum(), np.log(np.exp(nearby.aims) / np.sqrt(targets.frozen.times) @ squares)
    pushes = step.pushes + pull * np.outer(levels - levels[0], usual_abcd(np.e) - usual_abcd(1.0))
    return np.asarray(np.linalg.solve(step.hessian + pull * np.eye(4), pushes.T).T, np.float64)


def _smooth_changes(ladder: MarketStack, strips: list[Strip], origin: Lmm) -> CellChanges:
    solution, nearby = origin.solution, _nearby(ladder, strips, origin)
    assert solution is not None
    frozen, quoted, on_caplets = nearby.targets.frozen, nearby.targets.quoted, origin.strip.target == "caplets"
    basis = VolatilityBasis.of(frozen.grid, solution, solution.shape, not on_caplets).at(origin.volatility)
    table, (steps, rates) = origin.volatility.table(frozen.grid), frozen.extent
    table[:steps, :rates] *= solution.cell_factors
    jacobian = origin.cell_slopes(frozen, table)
    step = _Step.of(nearby, basis, table, jacobian, solution.ratios)
    hessian, pushes = step.hessian + basis.pulls, step.pushes
    if solution.shape is not None:
        hessian[:4], pushes[:, :4] = np.eye(4, len(hessian)), _shape_changes(nearby, solution.shape)
    numbers = np.asarray(np.linalg.solve(hessian, pushes.T).T, np.float64)
    gaps, logits = (step.gaps - numbers @ step.slopes.T)[:, :quoted], logit([each.durations for each in strips])
    gaps /= jacobian.sum(axis=1) if on_caplets else 1.0
    # A slice would be laid out anew if it were sent to another worker, and its products would round otherwise.
    moves = logits[ladder.rows[1:]] - logits[ladder.rows[0]], numbers[1:].copy(), gaps[1:].copy()
    changes = CellChanges(frozen.grid, table[..., None], origin.correlation.matrix(), basis, *moves, on_caplets)
    if on_caplets or ladder.moves == "curves":
        return changes
    changes, plain = changes.localised(jacobian[:quoted]), frozen.cell_slopes(table)[:quoted]
    if changes.projection is None or np.array_equal(plain.data, jacobian[:quoted].data):
        return changes
    # A European's slopes are pooled over time as the frozen formula has them, so it is hedged by that formula's.
    return changes.repricing(sparse.csr_array(plain * jacobian[:quoted].sum(axis=1)[:, None]))


def reference_of(model: AnyLmm) -> AnyLmm:
    """Return the model as its volatilities were fitted, before it was taken to the market's correlations."""
    if model.spreads is None or (solution := model.spreads.solution) is None:
        return model
    return replace(model, correlation=solution.reference, volatility=replace(model.volatility, surface=None))


@dataclass(frozen=True)
class LmmResponse:
    model: Lmm
    changes: CellChanges | CorrelationChanges
    keeps_paths: ClassVar[bool] = True

    @classmethod
    def of(cls, ladder: MarketStack, origin: Lmm, settings: ForwardRateParameters) -> "LmmResponse":
        strips = [origin.strip.nearby(ladder.markets[n], settings) for n in np.unique(ladder.rows, True)[1]]
        if origin.spreads is None or (solution := origin.spreads.solution) is None:
            return cls(origin, _smooth_changes(ladder, strips, origin))
        reference = reference_of(origin)
        fit = CorrelationFit.of(settings, ladder.markets[0], reference, solution)
        return cls(
            origin, CorrelationChanges.of(ladder, strips, fit, origin, _smooth_changes(ladder, strips, reference))
        )

    @property
    def shape_changes(self) -> Floats:
        """The shape changes are those in a fitted abcd curve's parameters, by (bucket, parameter)."""
        return (self.changes if isinstance(self.changes, CellChanges) else self.changes.held).numbers[:, :4]

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_LmmPaths":
        model = self.model
        paths, mixed = model.simulate(draws, last_date, last_maturity), None
        if self.changes.moves_correlations:
            mixed = RescaledPaths(paths, model.grid, model.terminal, model.strip.durations, self.changes)
        return _LmmPaths(paths, self.changes, mixed)


class _LmmPaths(NamedTuple):
    paths: LmmPaths
    changes: Changes
    mixed: RescaledPaths | None  # the same, seen on every step too, for the slopes in correlation

    def observe(self, baskets: Baskets) -> Floats:
        return (self.mixed or self.paths).observe(baskets)

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        weights, slopes = self.paths.slopes(baskets, adjoints)
        if self.mixed is not None:
            slopes = slopes._replace(mixes=self.mixed.slopes(baskets, adjoints)[1].mixes)
        return Slopes(weights, self.changes(slopes))

    def factors(self, dates: Ints) -> list[Floats]:
        return self.paths.factors(dates)
