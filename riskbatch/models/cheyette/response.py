"""Each bucket of a ladder moves a Cheyette model's calibration by a few small bumps of its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Slopes
from riskbatch.models.calibration.fit_slopes import parameter_moves
from riskbatch.models.calibration.nearby_options import nearby_readings
from riskbatch.models.calibration.smile_options import laid_out
from riskbatch.models.cheyette.adi_reverse import ReversibleAdi
from riskbatch.models.cheyette.dynamics import CheyetteDynamics, bond_loadings
from riskbatch.models.cheyette.evolve import MOVE, Noise, TimeSteps
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.observe import Entries
from riskbatch.models.cheyette.paths import CheyettePaths, Sight, steps_of, variance_paths
from riskbatch.models.cheyette.projection import rate_at
from riskbatch.models.cheyette.record import Record
from riskbatch.models.cheyette.reverse import STEP_TERMS, StepSlopes, reverse_observe, reverse_steps
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled

NUDGE = 1e-3  # of an unknown


def followed(ladder: MarketStack, record: Record, origin: Cheyette) -> tuple[list[Cheyette], Floats]:
    """Return the origin with each unknown bumped, and each bucket's multiple of that bump. `record` is the origin's.

    A curve moves the model's volatilities as it moves the slope of their rates in x. It moves the parameters so
    little that the simulated ratio need not follow them.
    """
    smile, unknowns, x = record.smile, record.unknowns, record.solution.x
    (floating, annuity), zero = smile.options.rates.ratio(ladder.curves), np.zeros(len(smile.options))
    read = partial(laid_out, strikes=smile.strikes)
    layouts = nearby_readings(ladder, smile.options.rates, floating.today() / annuity.today(), read)
    options = replace(smile.options, floating=floating, annuity=annuity)
    up, down = (rate_at(options, origin.mean_reversion, origin.as_of, zero + each, zero) for each in (1e-3, -1e-3))
    slopes, problem_for = (up - down)[ladder.rows], partial(unknowns.problem, start=record.start)
    growths, simulates = (slopes[1:] / slopes[0] - 1)[..., None], not ladder.rows.any()
    moves = parameter_moves(problem_for, smile, record.solution, layouts, growths, simulates)
    return [unknowns.applied_to(origin, x + each) for each in NUDGE * np.eye(len(x))], moves / NUDGE


@dataclass(frozen=True)
class CheyetteResponse:
    model: Cheyette
    nudged: Sequence[Cheyette]
    amounts: Floats  # of each nudge, by (bucket, nudge)
    keeps_paths: ClassVar[bool] = True

    @cached_property
    def turned(self) -> list[int]:
        """The list holds the places in `nudged` of the models whose mean reversion differs from the origin's."""
        return [n for n, each in enumerate(self.nudged) if each.mean_reversion != self.model.mean_reversion]

    @cached_property
    def step_changes(self) -> Floats:
        """The step changes are what each parameter bump does to the `STEP_TERMS`, by (bump, term, step)."""
        steps = [steps_of(each, self.model.step_dates) for each in (self.model, *self.nudged)]
        terms = np.array([[getattr(each, name) for name in STEP_TERMS] for each in steps])
        return terms[1:] - terms[0]

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_CheyettePaths":
        self.model.check_last_date(last_date)
        paths = CheyettePaths.simulate(self.model, draws, last_date, is_reversible=True)
        assert paths.driven_by is not None
        return _CheyettePaths(paths, *paths.driven_by, self)

    def lattice(self, level: int, last_maturity: int) -> ReversibleAdi:
        kept = [n for n in range(len(self.nudged)) if n not in self.turned]
        return ReversibleAdi(
            self.model.refined(level), last_maturity, [self.nudged[n] for n in kept], self.amounts[:, kept]
        )

    @property
    def repriced(self) -> list[tuple[Cheyette, Floats]]:
        return [(self.nudged[n], self.amounts[:, n]) for n in self.turned]


def variance_changes(paths: CheyettePaths, nudged: Sequence[CheyetteDynamics]) -> dict[int, Floats]:
    """Simulate the variance again under each bump that moves it, and return the changes, as in `StepSlopes`."""
    assert paths.driven_by is not None
    model, (steps, noise) = paths.model, paths.driven_by

    def parts(clock: Floats, tied: Floats, expected: Floats) -> Floats:
        roots = np.sqrt(np.diff(clock, axis=0))
        return np.array([roots, tied, np.sqrt(expected)]) if model.correlation else roots[None]

    moving = {n: each for n, each in enumerate(nudged) if each.variance_differs(model).any()}
    here, changes = parts(*noise[1:]) if moving else 0.0, {}
    for n, each in moving.items():
        own = variance_paths(replace(each, origin=model), paths.draws, len(steps.lengths))
        changes[n] = parts(own.clock, own.tied, own.expected) - here
    return changes


@dataclass(frozen=True)
class _CheyettePaths:
    paths: CheyettePaths
    steps: TimeSteps
    noise: Noise
    response: CheyetteResponse

    def observe(self, baskets: Baskets) -> Floats:
        return self.paths.observe(baskets)

    def factors(self, dates: Ints) -> list[Floats]:
        return self.paths.factors(dates)

    @cached_property
    def _variance_changes(self) -> dict[int, Floats]:
        return variance_changes(self.paths, self.response.nudged)

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        paths, model, nudged = self.paths, self.paths.model, self.response.nudged
        sight, turned = Sight.of(model, paths.draws, baskets, 1), self.response.turned
        entries = Entries(sight.owners, bond_loadings(model.mean_reversion, sight.terms), sight.weights)
        count, correlation = int(sight.dates.steps[-1]) + 1, float(model.correlation) if model.variance else 0.0
        by_states, weights = recycled(count, MOVE, paths.draws.size), np.empty(len(sight.order))
        by_states[:] = 0.0
        weights[sight.order], by_loadings = reverse_observe(
            by_states, adjoints, paths.states, sight.noise, sight.dates, entries, bool(turned)
        )
        parts = 3 if correlation else int(model.variance is not None)
        slopes = StepSlopes(
            np.zeros((len(STEP_TERMS), count)), np.zeros(count), recycled(parts, count, paths.draws.size)
        )
        reverse_steps(slopes, by_states, paths.states, self.steps, self.noise, correlation, model.ceiling)
        changes = np.einsum("ntk,tk->n", self.response.step_changes[..., :count], slopes.terms)
        for n in turned:
            changes[n] += by_loadings @ (bond_loadings(nudged[n].mean_reversion, sight.terms) - entries.loadings)
        for n, moved in self._variance_changes.items():
            changes[n] += sum(np.vdot(own, part[:count]) for own, part in zip(slopes.variance, moved, strict=True))
            changes[n] += slopes.correlation.sum() * (nudged[n].correlation - model.correlation)
        return Slopes(weights, self.response.amounts @ changes)
