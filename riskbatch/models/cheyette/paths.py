"""This module simulates a block of a Cheyette model's paths, and observes its bonds on any date."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.models.cheyette.evolve import evolve
from riskbatch.models.cheyette.observe import observe
from riskbatch.models.cheyette.sights import Placed
from riskbatch.models.cheyette.steps import rows_for
from riskbatch.models.stochastic_volatility.variance import VariancePaths
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.lanes import LANES
from riskbatch.numerics.tiles import doubles, singles

Made = TypeVar("Made")
_VARIANCE_MOTION, _RATE_MOTIONS = 1, (0, 2)
NO_VARIANCE = VariancePaths(*[np.empty((0, 0), np.float32)] * 4)
_MOVE_ROWS = {factors: rows_for.py_func(factors)[3] for factors in (1, 2)}  # type: ignore[attr-defined]


def _latest(draws: Draws, name: str, key: Hashable, make: Callable[[], Made]) -> Made:
    """Return what `make` builds, which the draws keep until they are asked for another key of this name."""
    kept: dict[Hashable, Any] = draws.remember((_latest, name), dict)
    if key not in kept:
        kept.clear()
        kept[key] = make()
    return cast(Made, kept[key])


def _plain_normals(model: CheyetteDynamics, draws: Draws, motions: tuple[int, ...], steps: int) -> Singles:
    timeline = model.timeline
    key = _plain_normals, timeline.dates.tobytes(), timeline.motions, motions, steps
    return draws.remember(key, lambda: timeline.single_normals(draws, motions, steps))


def variance_paths(
    model: CheyetteDynamics, draws: Draws, steps: int, part: slice | None = None, start: Singles | None = None
) -> VariancePaths:
    """Simulate the variance on the draws of so many steps: over all of those, or over a `part` from its `start`."""
    assert model.variance is not None
    (lengths, epsilons), normals = model.variance_steps, _plain_normals(model, draws, (_VARIANCE_MOTION,), steps)[0]
    part = part or slice(steps)
    return model.variance.paths(lengths[part], epsilons[part], normals[part], bool(model.correlation), start)


def _driving_noise(model: CheyetteDynamics, draws: Draws, steps: int) -> tuple[Singles, VariancePaths]:
    """Return the rates' normal increments, bridged on the variance's clock if there is one, and the variance.

    The first clock of a family sets the increments for the rest. A bumped clock would mix each step with later ones,
    and an exercise decision taken on the base path would then look ahead.
    """
    timeline, motions = model.timeline, _RATE_MOTIONS[: len(model.reversions)]
    if model.variance is None or model.vols_of_variance is None:
        return _plain_normals(model, draws, motions, steps), NO_VARIANCE
    drawn = timeline.dates.tobytes(), motions, steps
    own = drawn, model.variance, bool(model.correlation), *(each.tobytes() for each in model.variance_steps)
    variance = _latest(draws, "variance", own, lambda: variance_paths(model, draws, steps))
    bridged = model.origin if model.origin and model.takes_origins_increments else model

    def bridge() -> Singles:
        clock = variance if bridged is model else variance_paths(bridged, draws, steps)
        return timeline.single_normals(draws, motions, steps, clock.roots)

    if model.family:
        return draws.remember((_driving_noise, drawn, bridged.as_of, model.family), bridge), variance
    return _latest(draws, "increments", (own, bridged.as_of), bridge), variance


@dataclass(frozen=True)
class CheyettePaths:
    model: CheyetteDynamics
    draws: Draws
    states: Singles
    slots: Ints  # of each step among the states, or −1 if it was not kept
    variance: VariancePaths

    @classmethod
    def simulate(
        cls,
        model: CheyetteDynamics,
        draws: Draws,
        last_date: int,
        is_reversible: bool = False,
        only: Ints | None = None,
    ) -> "CheyettePaths":
        """Simulate up to a date. If the paths will be seen `only` on some dates, the other steps are not kept."""
        model.check_last_date(last_date)
        count, factors = max(int(model.step_dates.searchsorted(last_date)), 1), len(model.reversions)
        slots = written = np.arange(count)
        if only is not None:
            is_kept = np.zeros(count, bool)
            is_kept[np.maximum(model.step_dates.searchsorted(only) - 1, 0)] = True
            slots = np.where(is_kept, is_kept.cumsum() + 1, -1)
            written = np.where(is_kept, slots, written % 2)
        normals, variance = _driving_noise(model, draws, model.timeline.steps_to(last_date))
        states = singles(int(written.max()) + 2, draws.size // LANES, (_MOVE_ROWS[factors] + is_reversible) * LANES)
        correlation = float(model.correlation) if len(variance.tied) else 0.0
        evolve(states, written, model.steps, normals, variance, correlation, (0,) * factors)
        return cls(model, draws, states, slots, variance)

    def observe(self, baskets: Baskets) -> Floats:
        model, out = self.model, doubles(len(baskets), self.draws.size)
        placed = Placed.of(model, self.draws, baskets)
        slots, sight = self.slots[placed.dates.steps], placed.sight(model, self.draws, baskets.weights)
        assert slots.min(initial=0) >= 0, "these paths did not keep a date that is asked for"
        out[placed.empty] = 0.0
        observe(out, self.states, slots, model.steps.mix, sight, (0,) * len(model.reversions))
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        if not len(values := self.variance.values):
            return []
        return [np.sqrt(values[np.searchsorted(self.model.step_dates, dates, side="right") - 1]).astype(np.float64)]


class CheyetteSimulator(CheyetteDynamics):
    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> CheyettePaths:
        return CheyettePaths.simulate(self, draws, last_date)

    def simulate_on(self, draws: Draws, dates: Ints) -> CheyettePaths:
        return CheyettePaths.simulate(self, draws, int(dates.max()), only=dates)
