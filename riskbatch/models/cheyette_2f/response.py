"""Each bucket of a ladder moves the two-factor model by a sum of small bumps of its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Slopes
from riskbatch.models.cheyette.paths import Sight
from riskbatch.models.cheyette.response import variance_changes
from riskbatch.models.cheyette_2f.bucket_moves import followed
from riskbatch.models.cheyette_2f.calibration import TwoFactorRecord
from riskbatch.models.cheyette_2f.evolve import ROWS, TwoFactorEntries
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.cheyette_2f.paths import TwoFactorPaths, steps_of
from riskbatch.models.cheyette_2f.reverse import reverse_observe, reverse_steps, terms_of
from riskbatch.models.contract import CalibrationBasket
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled


@dataclass(frozen=True)
class TwoFactorResponse:
    model: TwoFactor
    nudged: Sequence[TwoFactor]
    amounts: Floats  # of each nudge, by (bucket, nudge)
    keeps_paths: ClassVar[bool] = True

    @cached_property
    def step_changes(self) -> Floats:
        """The step changes are what each parameter bump does to the steps' terms, by (bump, step, term)."""
        count = len(self.model.step_dates) - 1
        models = self.model, *(replace(each, origin=self.model) for each in self.nudged)
        terms = np.array(
            [terms_of(*steps_of(each, count), each.local_tenor * each.to_x, each.ceiling) for each in models]
        )
        return np.asarray(terms[1:] - terms[0], np.float64)

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_TwoFactorPaths":
        self.model.check_last_date(last_date)
        return _TwoFactorPaths(TwoFactorPaths.of(self.model, draws, last_date, is_reversible=True), self)


@dataclass(frozen=True)
class _TwoFactorPaths:
    paths: TwoFactorPaths
    response: TwoFactorResponse

    def observe(self, baskets: Baskets) -> Floats:
        return self.paths.observe(baskets)

    def factors(self, dates: Ints) -> list[Floats]:
        return self.paths.factors(dates)

    @cached_property
    def _variance_changes(self) -> dict[int, Floats]:
        return variance_changes(self.paths, self.response.nudged)

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        paths, model, response = self.paths, self.paths.model, self.response
        assert paths.driven_by is not None
        (steps, noise), sight = paths.driven_by, Sight.of(model, paths.draws, baskets, 2)
        entries, count = (
            TwoFactorEntries(sight.owners, model.loadings(sight.terms), sight.weights),
            int(sight.dates.steps[-1]) + 1,
        )
        by_states, by_roots = recycled(count, ROWS, paths.draws.size), recycled(count, paths.draws.size)
        by_states[:] = 0.0
        by_terms, weights = np.zeros((count, response.step_changes.shape[2])), np.empty(len(sight.order))
        weights[sight.order], by_loadings = reverse_observe(
            by_states, by_terms, adjoints, paths.states, paths.by_factor, sight.noise, sight.dates, entries
        )
        local = model.local_tenor * model.to_x
        reverse_steps(
            by_states, by_terms, by_roots, paths.states, steps, paths.by_factor, noise.clock, local, model.ceiling
        )
        changes = np.einsum("nkt,kt->n", response.step_changes[:, :count], by_terms)
        for n, each in enumerate(response.nudged):
            if (each.mean_reversion, each.second_mean_reversion) != (model.mean_reversion, model.second_mean_reversion):
                changes[n] += np.vdot(by_loadings, each.loadings(sight.terms) - entries.loadings)
        for n, moved in self._variance_changes.items():
            changes[n] += np.vdot(by_roots, moved[0, :count])
        return Slopes(weights, response.amounts @ changes)


def respond(
    settings: TwoFactorParameters, ladder: MarketStack, scope: CalibrationBasket, base: TwoFactor, origin: TwoFactor
) -> TwoFactorResponse:
    record = cast(TwoFactorRecord, base.record).followed(settings, ladder.markets[0], scope)
    return TwoFactorResponse(origin, *followed(settings, ladder, scope.index, record))
