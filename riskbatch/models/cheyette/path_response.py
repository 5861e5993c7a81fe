"""A reverse pass over a Cheyette model's paths gives the change that each small bump of its parameters makes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.adjoint import Slopes
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.models.cheyette.paths import CheyettePaths, variance_paths
from riskbatch.models.cheyette.reverse import along_changes, reverse_observe, reverse_steps
from riskbatch.models.cheyette.sights import Placed
from riskbatch.models.cheyette.steps import Steps
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.lanes import LANES
from riskbatch.numerics.tiles import singles


@dataclass(frozen=True)
class PathResponse:
    model: CheyetteDynamics
    nudged: Sequence[CheyetteDynamics]
    amounts: Floats  # of each nudge, by (bucket, nudge)
    keeps_paths: ClassVar[bool] = True

    @cached_property
    def turned(self) -> list[int]:
        """The list holds the places in `nudged` of the models whose mean reversions differ from the origin's."""
        return [n for n, each in enumerate(self.nudged) if each.reversions != self.model.reversions]

    @cached_property
    def _steps(self) -> Steps:
        return self.model.steps_on(self.model.step_dates)

    def _steps_of(self, nudged: CheyetteDynamics) -> Steps:
        return nudged.steps_on(self.model.step_dates)

    @cached_property
    def step_changes(self) -> tuple[Ints, Floats]:
        """The step changes are the terms of `Steps.flat` that any nudge moves, and the moves by (nudge, step, term)."""
        own = self._steps.flat()
        changes = np.array([self._steps_of(each).flat() - own for each in self.nudged]).reshape(-1, *own.shape)
        terms = np.flatnonzero(changes.any(axis=(0, 1)))
        return terms, np.ascontiguousarray(changes[:, :, terms])

    @cached_property
    def other_variances(self) -> dict[int, tuple[CheyetteDynamics, int]]:
        """Each nudge that moves the variance has a model on the origin's steps, and the first step that differs."""
        model, others = self.model, {}
        for n, each in enumerate(self.nudged):
            if each.variance_differs(model).any():
                other = replace(each, origin=model)
                is_alike = (other.variance, other.correlation) == (model.variance, model.correlation)
                others[n] = other, is_alike * int((other.variance_steps[1] != model.variance_steps[1]).argmax())
        return others

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_ReversiblePaths":
        return _ReversiblePaths(CheyettePaths.simulate(self.model, draws, last_date, is_reversible=True), self)


@dataclass(frozen=True)
class _ReversiblePaths:
    paths: CheyettePaths
    response: PathResponse

    def observe(self, baskets: Baskets) -> Floats:
        return self.paths.observe(baskets)

    def factors(self, dates: Ints) -> list[Floats]:
        return self.paths.factors(dates)

    @cached_property
    def _parts(self) -> list[Singles]:
        return [part for part in self.paths.variance[1:] if len(part)]

    @cached_property
    def _variance_changes(self) -> dict[int, tuple[Singles, int]]:
        """The variance is simulated again under each nudge that moves it. Its changes start where they are not 0."""
        draws, count, changes = self.paths.draws, len(self.paths.slots), {}
        for n, (other, first) in self.response.other_variances.items():
            if first < count:
                start = self.paths.variance.values[first] if first else None
                moved = variance_paths(other, draws, len(self._parts[0]), slice(first, count), start)[1:]
                changes[n] = singles(len(self._parts), count - first, draws.size), first
                for out, new, old in zip(changes[n][0], moved, self._parts, strict=False):
                    np.subtract(new, old[first:count], out=out)
        return changes

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        paths, model, response = self.paths, self.paths.model, self.response
        placed, factors = Placed.of(model, paths.draws, baskets, not response.turned), (0,) * len(model.reversions)
        sight, count = placed.sight(model, paths.draws, baskets.weights), int(placed.dates.steps[-1]) + 1
        assert count <= len(paths.slots), "these paths end before a date that is asked for"
        by_states = singles(count, paths.states.shape[1], paths.states.shape[2] - LANES)
        by_states[:] = 0.0
        by_steps = Steps(*(np.zeros((count, *table.shape[1:])) for table in model.steps))
        weights, by_variance = np.empty(len(placed.order)), singles(len(self._parts), count, paths.draws.size)
        by_exposures = np.zeros((len(weights), sight.entries.gaps.shape[1] * bool(response.turned)))
        adjoints = np.ascontiguousarray(adjoints, np.float64)
        weights[placed.order] = reverse_observe(
            by_states, by_steps.mix, by_exposures, adjoints, paths.states, model.steps.mix, sight, factors
        )
        correlation = float(model.correlation) if len(paths.variance.tied) else 0.0
        by_correlation = reverse_steps(
            by_steps, by_variance, by_states, paths.states, model.steps, paths.variance, correlation, factors
        )
        terms, step_changes = response.step_changes
        changes = np.einsum("nkt,kt->n", step_changes[:, :count], by_steps.flat()[:, terms])
        here = placed.exposures(model.reversions) if response.turned else 0.0
        for n in response.turned:
            changes[n] += np.vdot(by_exposures, placed.exposures(response.nudged[n].reversions) - here)
        for n, (moved, first) in self._variance_changes.items():
            changes[n] += along_changes(by_variance, moved, first)
            changes[n] += by_correlation * (response.nudged[n].correlation - model.correlation)
        return Slopes(weights, response.amounts @ changes)
