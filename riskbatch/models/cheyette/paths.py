"""A block of a Cheyette model's paths, and its bonds on any date."""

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

_NEAR = 0.02  # in loading, which is about a week. A bond this near the one before is a short series away from it.


class _Dates(NamedTuple):
    """The distinct dates that are observed, in order."""

    steps: Ints
    follows: Flags  # whether the date before is in the same step
    shares: Floats  # of the way on to the step's end
    spreads: Floats  # the bridge's deviation
    elapsed: Floats  # the share of the step
    noise_rows: Ints
    ends: Ints  # of its entries


class _Entries(NamedTuple):
    """The baskets' entries, by date and then by maturity."""

    baskets: Ints
    loadings: Floats
    weights: Floats


@kernel
def _observe(out: Floats, states: Floats, noise: Floats, dates: _Dates, entries: _Entries) -> None:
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
            draw = noise[dates.noise_rows[d]]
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
            if gap > _NEAR:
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


class _VariancePaths(NamedTuple):
    """V by (step, path), and the rest as in `Noise`."""

    values: Floats
    tied: Floats
    expected: Floats
    clock: Floats


def _variance_paths(model: CheyetteDynamics, draws: Draws, steps: int) -> _VariancePaths:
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
    return _VariancePaths(variance, tied, expected, clock)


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
        none = np.empty((0, 0))
        if model.variance is None or model.vols_of_variance is None:
            evolve(states, steps, Noise(timeline.normals(draws, 0, drawn), none, none, none), 0.0, model.ceiling)
            return cls(model, draws, states, None)
        variance = _variance_paths(model, draws, drawn)
        bridged = model.origin if model.origin and model.takes_origins_increments else model
        family = bridged.as_of, model.family or (repr(model.variance), model.vols_of_variance.tobytes())

        def bridging_clock() -> Floats:
            return variance.clock if bridged is model else _variance_paths(bridged, draws, drawn).clock

        motion = timeline.normals_on_clock(draws, 0, drawn, bridging_clock, family)
        noise = Noise(motion, variance.clock, variance.tied, variance.expected)
        evolve(states, steps, noise, float(model.correlation), model.ceiling)
        return cls(model, draws, states, variance.values)

    def observe(self, baskets: Baskets) -> Floats:
        steps = self.model.step_dates
        seen = OffGrid.locate(steps, baskets.dates)
        start, end = steps[seen.step], steps[seen.step + 1]
        between = np.flatnonzero(seen.spread > 0)
        noise, rows = self.draws.shared(seen.dimensions(between, 0 * between), seen.dates[between])
        noise_rows = np.zeros(len(start), np.int64)
        noise_rows[between] = rows
        owner = baskets.owner
        order = np.argsort((seen.place[owner] << 32) + baskets.maturities, kind="stable")
        places = seen.place[owner[order]]
        terms = years(baskets.maturities[order] - ((start + end) / 2)[places])
        dates = _Dates(
            seen.step,
            seen.ordinal > 0,
            seen.share,
            seen.spread,
            (seen.dates - start) / (end - start),
            noise_rows,
            np.cumsum(np.bincount(places, minlength=len(start))),
        )
        entries = _Entries(owner[order], bond_loadings(self.model.mean_reversion, terms), baskets.weights[order])
        out = recycled(len(baskets), self.draws.size)
        _observe(out, self.states, noise, dates, entries)
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        if self.variance is None:
            return []
        return [np.sqrt(self.variance[np.searchsorted(self.model.step_dates, dates, side="right") - 1])]
