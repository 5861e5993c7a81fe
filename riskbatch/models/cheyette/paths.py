"""A block of a Cheyette model's paths, and its bonds on any date."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import CheyetteDynamics, bond_loadings
from riskbatch.models.cheyette.evolve import DISCOUNT, SHOCK, VARIANCE, Noise, Steps, X, Y, evolve, integrate_variance
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid
from riskbatch.numerics.vector_math import exp

NEAR = 0.02  # in loading, which is about a week. A bond this near the one before is a short series away from it.


class SeenDates(NamedTuple):
    """The distinct dates that are observed, in order."""

    steps: Ints
    follows: Flags  # whether the date before is in the same step
    shares: Floats  # of the way on to the step's end
    spreads: Floats  # the bridge's deviation
    elapsed: Floats  # the share of the step
    noise_rows: Ints  # by (date, motion)
    ends: Ints  # of its entries


class _Entries(NamedTuple):
    """The baskets' entries, by date and then by maturity."""

    baskets: Ints
    loadings: Floats
    weights: Floats


@kernel
def _observe(out: Floats, states: Floats, noise: Floats, dates: SeenDates, entries: _Entries) -> None:
    paths = out.shape[1]
    partial, root, x, y, bond = np.zeros(paths), np.zeros(paths), np.empty(paths), np.empty(paths), np.empty(paths)
    is_started, first = np.zeros(len(out), np.bool_), 0
    for d in range(len(dates.steps)):
        state, share, spread, elapsed = states[dates.steps[d]], dates.shares[d], dates.spreads[d], dates.elapsed[d]
        old_x, old_y, discount, shock, added = state[X], state[Y], state[DISCOUNT], state[SHOCK], state[VARIANCE]
        kept = (1 - share) * dates.follows[d]
        for p in range(paths):
            partial[p] = kept * partial[p] + share * shock[p]
        if d == 0 or dates.steps[d] != dates.steps[d - 1]:
            for p in range(paths):
                root[p] = np.sqrt(added[p])
        if spread > 0:
            draw = noise[dates.noise_rows[d, 0]]
            for p in range(paths):
                partial[p] += spread * root[p] * draw[p]
        for p in range(paths):
            x[p] = old_x[p] + partial[p]
        for p in range(paths):
            y[p] = 0.5 * (old_y[p] + elapsed * added[p])
        before = -np.inf
        for e in range(first, dates.ends[d]):
            basket, loading, weight = entries.baskets[e], entries.loadings[e], entries.weights[e]
            gap, both, total = loading - before, loading + before, out[basket]
            if gap > NEAR:
                for p in range(paths):
                    bond[p] = exp(-discount[p] - loading * (x[p] + loading * y[p]))
            elif gap > 0:
                for p in range(paths):
                    z = -gap * (x[p] + both * y[p])
                    bond[p] *= 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))
            if is_started[basket]:
                for p in range(paths):
                    total[p] += weight * bond[p]
            else:
                for p in range(paths):
                    total[p] = weight * bond[p]
            is_started[basket], before = True, loading
        first = dates.ends[d]
    for basket in np.flatnonzero(~is_started):
        out[basket] = 0.0


class VariancePaths(NamedTuple):
    """V by (step, path), and the rest as in `Noise`."""

    values: Floats
    tied: Floats
    expected: Floats
    clock: Floats


def _variance_paths(model: CheyetteDynamics, draws: Draws, steps: int) -> VariancePaths:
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
    """The normal increments of these motions, which are bridged on the variance's clock if there is one."""
    timeline = model.timeline
    if model.variance is None or model.vols_of_variance is None:
        return [timeline.normals(draws, motion, steps) for motion in motions], None
    variance = _variance_paths(model, draws, steps)
    bridged = model.origin if model.origin and model.takes_origins_increments else model
    family = bridged.as_of, model.family or (repr(model.variance), model.vols_of_variance.tobytes())

    def bridging_clock() -> Floats:
        return variance.clock if bridged is model else _variance_paths(bridged, draws, steps).clock

    return [timeline.normals_on_clock(draws, motion, steps, bridging_clock, family) for motion in motions], variance


class Sight(NamedTuple):
    """What some baskets see of a model's steps. Their entries are by date and then by maturity."""

    dates: SeenDates
    noise: Floats
    owners: Ints
    terms: Floats  # from the middle of the step
    weights: Floats

    @classmethod
    def of(cls, model: CheyetteDynamics, draws: Draws, baskets: Baskets, motions: int) -> "Sight":
        steps = model.step_dates
        seen = OffGrid.locate(steps, baskets.dates)
        start, end = steps[seen.step], steps[seen.step + 1]
        between = np.flatnonzero(seen.spread > 0)
        date, motion = np.repeat(between, motions), np.tile(np.arange(motions), len(between))
        noise, rows = draws.shared(seen.dimensions(date, motion), seen.dates[date])
        noise_rows = np.zeros((len(start), motions), np.int64)
        noise_rows[date, motion] = rows
        owner = baskets.owner
        order = np.argsort((seen.place[owner] << 32) + baskets.maturities, kind="stable")
        places = seen.place[owner[order]]
        dates = SeenDates(
            seen.step,
            seen.ordinal > 0,
            seen.share,
            seen.spread,
            (seen.dates - start) / (end - start),
            noise_rows,
            np.cumsum(np.bincount(places, minlength=len(start))),
        )
        terms = years(baskets.maturities[order] - ((start + end) / 2)[places])
        return cls(dates, noise, owner[order], terms, baskets.weights[order])


@dataclass(frozen=True)
class CheyettePaths:
    model: CheyetteDynamics
    draws: Draws
    states: Floats
    variance: Floats | None

    @classmethod
    def simulate(cls, model: CheyetteDynamics, draws: Draws, last_date: int) -> "CheyettePaths":
        timeline, speed = model.timeline, model.mean_reversion
        drawn = timeline.steps_to(last_date)
        times = years(model.step_dates[: drawn + 1] - model.as_of)
        lengths, middles = np.diff(times), (times[:-1] + times[1:]) / 2
        piece, gaps = model.pieces(middles), np.diff(middles, prepend=0.0)
        steps = Steps(
            bond_loadings(speed, gaps),
            np.exp(-speed * gaps),
            lengths,
            model.volatilities[piece],
            model.skews[piece],
            *model.exposures(middles),
            np.zeros(drawn) if model.local.levels is None else model.local.levels[piece],
            bond_loadings(speed, np.maximum(years(model.far_bond - model.as_of) - middles, 0.0)),
        )
        states = recycled(max(int(np.searchsorted(model.step_dates, last_date)), 1), 5, draws.size)
        (normals,), variance = driving_noise(model, draws, drawn, [0])
        if variance is None:
            evolve(states, steps, Noise(normals, *[np.empty((0, 0))] * 3), 0.0, model.ceiling)
            return cls(model, draws, states, None)
        evolve(
            states,
            steps,
            Noise(normals, variance.clock, variance.tied, variance.expected),
            float(model.correlation),
            model.ceiling,
        )
        return cls(model, draws, states, variance.values)

    def observe(self, baskets: Baskets) -> Floats:
        sight, out = Sight.of(self.model, self.draws, baskets, 1), recycled(len(baskets), self.draws.size)
        entries = _Entries(sight.owners, bond_loadings(self.model.mean_reversion, sight.terms), sight.weights)
        _observe(out, self.states, sight.noise, sight.dates, entries)
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        if self.variance is None:
            return []
        return [np.sqrt(self.variance[np.searchsorted(self.model.step_dates, dates, side="right") - 1])]
