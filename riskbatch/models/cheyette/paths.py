"""This module simulates a block of a Cheyette model's paths, and observes its bonds on any date."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import CheyetteDynamics, bond_loadings
from riskbatch.models.cheyette.evolve import (
    MOVE,
    Noise,
    TimeSteps,
    evolve,
    integrate_variance,
)
from riskbatch.models.cheyette.observe import Entries, SeenDates, observe
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid


class VariancePaths(NamedTuple):
    """The values are V by (step, path), and the other fields are as in `Noise`."""

    values: Floats
    tied: Floats
    expected: Floats
    clock: Floats


def variance_paths(model: CheyetteDynamics, draws: Draws, steps: int) -> VariancePaths:
    assert model.variance is not None
    assert model.vols_of_variance is not None
    times, none = years(model.step_dates[: steps + 1] - model.as_of), np.empty((0, 0))
    lengths, epsilons = np.diff(times), model.vols_of_variance[model.pieces((times[:-1] + times[1:]) / 2)]
    normals = model.timeline.normals(draws, 1, steps)
    if model.correlation:
        variance, tied, expected = model.variance.simulate_tied(lengths, epsilons, normals)
    else:
        variance, tied, expected = model.variance.simulate(lengths, epsilons, normals), none, none
    clock = recycled(steps + 1, draws.size)
    clock[0] = 0.0
    integrate_variance(clock, variance, lengths)
    return VariancePaths(variance, tied, expected, clock)


def driving_noise(
    model: CheyetteDynamics, draws: Draws, steps: int, motions: Sequence[int]
) -> tuple[list[Floats], VariancePaths | None]:
    """Return these motions' normal increments, bridged on the variance's clock if there is one, and the variance."""
    timeline = model.timeline
    if model.variance is None or model.vols_of_variance is None:
        return [timeline.normals(draws, motion, steps) for motion in motions], None
    variance = variance_paths(model, draws, steps)
    bridged = model.origin if model.origin and model.takes_origins_increments else model
    family = bridged.as_of, model.family or (repr(model.variance), model.vols_of_variance.tobytes())

    def bridging_clock() -> Floats:
        return variance.clock if bridged is model else variance_paths(bridged, draws, steps).clock

    return [timeline.normals_on_clock(draws, motion, steps, bridging_clock, family) for motion in motions], variance


class _Located(NamedTuple):
    """The fields are the part of a `Sight` that all of a trade's bumps share."""

    seen: OffGrid
    owners: Ints
    terms: Floats
    order: Ints
    elapsed: Floats
    ends: Ints

    @classmethod
    def of(cls, steps: Ints, baskets: Baskets) -> "_Located":
        seen, owner = OffGrid.locate(steps, baskets.dates), baskets.owner
        start, end = steps[seen.step], steps[seen.step + 1]
        order = np.argsort((seen.place[owner] << 32) + baskets.maturities, kind="stable")
        places = seen.place[owner[order]]
        terms = years(baskets.maturities[order] - ((start + end) / 2)[places])
        ends = np.cumsum(np.bincount(places, minlength=len(start)))
        return cls(seen, owner[order], terms, order, (seen.dates - start) / (end - start), ends)


class Sight(NamedTuple):
    """A sight places some baskets among a model's steps. Their entries are sorted by date and then by maturity."""

    dates: SeenDates
    noise: Floats
    owners: Ints
    terms: Floats  # from the middle of the step
    weights: Floats
    order: Ints  # each one's place among the baskets' own entries

    @classmethod
    def of(cls, model: CheyetteDynamics, draws: Draws, baskets: Baskets, motions: int) -> "Sight":
        steps = model.step_dates
        key = _Located, steps.tobytes(), baskets.layout()
        seen, owners, terms, order, elapsed, ends = draws.remember(key, lambda: _Located.of(steps, baskets))
        between = np.flatnonzero(seen.spread > 0)
        date, motion = np.repeat(between, motions), np.tile(np.arange(motions), len(between))
        noise, rows = draws.shared(seen.dimensions(date, motion), seen.dates[date])
        noise_rows = np.zeros((len(elapsed), motions), np.int64)
        noise_rows[date, motion] = rows
        dates = SeenDates(seen.step, seen.ordinal > 0, seen.share, seen.spread, elapsed, noise_rows, ends)
        return cls(dates, noise, owners, terms, baskets.weights[order], order)


def steps_of(model: CheyetteDynamics, dates: Ints) -> TimeSteps:
    times, speed = years(dates - model.as_of), model.mean_reversion
    lengths, middles = np.diff(times), (times[:-1] + times[1:]) / 2
    piece, gaps = model.pieces(middles), np.diff(middles, prepend=0.0)
    return TimeSteps(
        bond_loadings(speed, gaps),
        np.exp(-speed * gaps),
        lengths,
        model.volatilities[piece],
        model.skews[piece],
        *model.exposures(middles),
        np.zeros(len(lengths)) if model.local.levels is None else model.local.levels[piece],
        bond_loadings(speed, np.maximum(years(model.far_bond - model.as_of) - middles, 0.0)),
    )


@dataclass(frozen=True)
class CheyettePaths:
    model: CheyetteDynamics
    draws: Draws
    states: Floats
    variance: Floats | None
    driven_by: tuple[TimeSteps, Noise] | None = field(default=None, kw_only=True)  # for a reverse pass

    @classmethod
    def simulate(
        cls, model: CheyetteDynamics, draws: Draws, last_date: int, is_reversible: bool = False
    ) -> "CheyettePaths":
        drawn, none = model.timeline.steps_to(last_date), np.empty((0, 0))
        steps = steps_of(model, model.step_dates[: drawn + 1])
        states = recycled(max(int(np.searchsorted(model.step_dates, last_date)), 1), MOVE + is_reversible, draws.size)
        (normals,), variance = driving_noise(model, draws, drawn, [0])
        noise = Noise(normals, *((variance.clock, variance.tied, variance.expected) if variance else [none] * 3))
        evolve(states, steps, noise, float(model.correlation) if variance else 0.0, model.ceiling)
        return cls(
            model,
            draws,
            states,
            variance.values if variance else None,
            driven_by=(steps, noise) if is_reversible else None,
        )

    def observe(self, baskets: Baskets) -> Floats:
        sight, out = Sight.of(self.model, self.draws, baskets, 1), recycled(len(baskets), self.draws.size)
        entries = Entries(sight.owners, bond_loadings(self.model.mean_reversion, sight.terms), sight.weights)
        observe(out, self.states, sight.noise, sight.dates, entries)
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        if self.variance is None:
            return []
        return [np.sqrt(self.variance[np.searchsorted(self.model.step_dates, dates, side="right") - 1])]
