"""This module simulates a block of the two-factor model's paths, and observes its bonds on any date."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.evolve import Noise, TimeSteps
from riskbatch.models.cheyette.paths import CheyettePaths, Sight, driving_noise
from riskbatch.models.cheyette_2f.dynamics import TwoFactorDynamics
from riskbatch.models.cheyette_2f.evolve import ROWS, FactorSteps, TwoFactorEntries, evolve, observe
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled

_ALONG, _ACROSS = 0, 2  # the variance has the motion between them


def steps_of(model: TwoFactorDynamics, count: int) -> tuple[TimeSteps, FactorSteps]:
    times, directions = years(model.step_dates[: count + 1] - model.as_of), model.directions
    middles, unused = (times[:-1] + times[1:]) / 2, np.zeros(count)
    piece, gaps = model.pieces(middles), np.diff(middles, prepend=0.0)
    steps = TimeSteps(*[unused] * len(TimeSteps._fields))._replace(
        lengths=np.diff(times),
        volatilities=directions.volatilities[piece],
        skews=model.skews[piece],
        to_x=unused + model.to_x[0],
    )
    factors = FactorSteps(
        loadings=model.loadings(gaps),
        decays=np.exp(-np.outer(gaps, [model.mean_reversion, model.second_mean_reversion])),
        far_loadings=model.loadings(np.maximum(years(model.far_bond - model.as_of) - middles, 0.0)),
        along=directions.along[piece],
        across=directions.across[piece],
    )
    return steps, factors


@dataclass(frozen=True)
class TwoFactorPaths(CheyettePaths):
    model: TwoFactorDynamics
    by_factor: FactorSteps

    @classmethod
    def of(
        cls, model: TwoFactorDynamics, draws: Draws, last_date: int, is_reversible: bool = False
    ) -> "TwoFactorPaths":
        drawn, none = model.timeline.steps_to(last_date), np.empty((0, 0))
        steps, factors = steps_of(model, drawn)
        states = recycled(max(int(np.searchsorted(model.step_dates, last_date)), 1), ROWS + is_reversible, draws.size)
        (along, across), variance = driving_noise(model, draws, drawn, [_ALONG, _ACROSS])
        clock = none if variance is None else variance.clock
        evolve(states, steps, factors, (along, across), clock, model.local_tenor * model.to_x, model.ceiling)
        driven_by = (steps, Noise(along, clock, none, none)) if is_reversible else None
        return cls(model, draws, states, None if variance is None else variance.values, factors, driven_by=driven_by)

    def observe(self, baskets: Baskets) -> Floats:
        sight, out = Sight.of(self.model, self.draws, baskets, 2), recycled(len(baskets), self.draws.size)
        entries = TwoFactorEntries(sight.owners, self.model.loadings(sight.terms), sight.weights)
        observe(out, self.states, self.by_factor, sight.noise, sight.dates, entries)
        return out
