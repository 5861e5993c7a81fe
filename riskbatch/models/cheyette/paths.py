"""A block of a Cheyette model's paths, and its bonds on any date."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.dates import years
from riskbatch.models.cheyette.evolve import DISCOUNT, SHOCK, VARIANCE, Noise, Steps, X, Y, evolve, integrate_variance
from riskbatch.models.cheyette.model import Cheyette, bond_loadings
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid
from riskbatch.numerics.vector_math import exp


@kernel
def _observe(
    out: Floats,
    states: Floats,
    dates: Ints,
    bridges: Floats,
    noise: Floats,
    order: Ints,
    offsets: Ints,
    loadings: Floats,
    weights: Floats,
) -> None:
    """Row d of `dates` is (step, whether the date before is in that step, noise row, end of its baskets in
    `order`). Row d of `bridges` is (share of the way on, deviation, share of the step elapsed)."""
    paths = out.shape[1]
    partial, x, y = np.zeros(paths), np.empty(paths), np.empty(paths)
    done = 0
    for d in range(len(dates)):
        state = states[dates[d, 0]]
        share, spread, elapsed = bridges[d, 0], bridges[d, 1], bridges[d, 2]
        kept = (1 - share) * dates[d, 1]
        for p in range(paths):
            partial[p] = kept * partial[p] + share * state[SHOCK, p]
        if spread > 0:
            draw = noise[dates[d, 2]]
            for p in range(paths):
                partial[p] += spread * np.sqrt(state[VARIANCE, p]) * draw[p]
        for p in range(paths):
            x[p] = state[X, p] + partial[p]
        for p in range(paths):
            y[p] = 0.5 * (state[Y, p] + elapsed * state[VARIANCE, p])
        for basket in order[done : dates[d, 3]]:
            total, discount = out[basket], state[DISCOUNT]
            for p in range(paths):
                total[p] = 0.0
            for e in range(offsets[basket], offsets[basket + 1]):
                weight, loading = weights[e], loadings[e]
                for p in range(paths):
                    total[p] += weight * exp(-discount[p] - loading * (x[p] + loading * y[p]))
        done = dates[d, 3]


@dataclass(frozen=True)
class CheyettePaths:
    model: Cheyette
    draws: Draws
    states: Floats
    variance: Floats | None

    @classmethod
    def simulate(cls, model: Cheyette, draws: Draws, last_date: int) -> "CheyettePaths":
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
        normals, epsilons = timeline.normals(draws, 1, drawn), model.vols_of_variance[piece]
        if model.correlation:
            variance, tied, expected = model.variance.simulate_tied(lengths, epsilons, normals)
        else:
            variance, tied, expected = model.variance.simulate(lengths, epsilons, normals), none, none
        clock = recycled(drawn + 1, draws.size)
        clock[0] = 0.0
        integrate_variance(clock, variance, lengths)
        motion = timeline.normals_on_clock(
            draws, 0, clock, model.family or (repr(model.variance), model.vols_of_variance.tobytes())
        )
        evolve(states, steps, Noise(motion, clock, tied, expected), float(model.correlation), model.ceiling)
        return cls(model, draws, states, variance)

    def observe(self, baskets: Baskets) -> Floats:
        steps = self.model.step_dates
        seen = OffGrid.locate(steps, baskets.dates)
        start, end = steps[seen.step], steps[seen.step + 1]
        between = np.flatnonzero(seen.spread > 0)
        noise, rows = self.draws.shared(seen.dimensions(between, 0 * between), seen.dates[between])
        noise_rows = np.zeros(len(start), np.int64)
        noise_rows[between] = rows
        terms = years(baskets.maturities - ((start + end) / 2)[seen.place][baskets.owner])
        out = recycled(len(baskets), self.draws.size)
        _observe(
            out,
            self.states,
            np.column_stack([seen.step, seen.ordinal > 0, noise_rows, np.cumsum(np.bincount(seen.place))]),
            np.column_stack([seen.share, seen.spread, (seen.dates - start) / (end - start)]),
            noise,
            np.argsort(seen.place, kind="stable"),
            baskets.offsets,
            bond_loadings(self.model.mean_reversion, terms),
            baskets.weights,
        )
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        if self.variance is None:
            return []
        return [np.sqrt(self.variance[np.searchsorted(self.model.step_dates, dates, side="right") - 1])]
