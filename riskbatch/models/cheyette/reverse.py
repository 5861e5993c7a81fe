"""These kernels run the adjoint pass over a Cheyette model's paths.

The importance sampling shift is held: any shift gives the same mean. The ceiling moves in proportion to σ, as a
calibration moves it. Milstein's slope is taken not to depend on the state.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_BASE, LOWEST_LOCAL
from riskbatch.models.cheyette.evolve import (
    DISCOUNT,
    LARGEST_BEND,
    MOVE,
    SHOCK,
    VARIANCE,
    Noise,
    TimeSteps,
    X,
    Y,
    hold_down,
    local_volatility,
    step_clock,
)
from riskbatch.models.cheyette.observe import Entries, SeenDates, move_to, next_bond
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.sums import dot, total
from riskbatch.numerics.vector_math import log

STEP_TERMS = ("loadings", "decays", "volatilities", "skews", "to_x", "to_y")  # of `TimeSteps`
_LOADING, _DECAY, _VOLATILITY, _SKEW, _TO_X, _TO_Y = range(6)


class StepSlopes(NamedTuple):
    """The fields are sensitivities of a value that is summed over the paths."""

    terms: Floats  # by (term, step)
    correlation: Floats  # by step
    variance: Floats  # by (part, step, path): in the clock's root, and with a correlation in `tied` and √`expected`


@kernel
def reverse_observe(
    by_states: Floats, adjoints: Floats, states: Floats, noise: Floats, dates: SeenDates, entries: Entries, turns: bool
) -> tuple[Floats, Floats]:
    """Add to `by_states`, and return the adjoints of the entries' weights and, if `turns`, of their loadings."""
    paths, first = adjoints.shape[1], 0
    by_weights, by_loadings = np.zeros(len(entries.weights)), np.zeros(len(entries.weights))
    now, bond, part, by_x, by_y = (
        np.zeros((4, paths)),
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
    )
    x, y, partial = now[0], now[1], now[2]
    for d in range(len(dates.steps)):
        move_to(now, states, noise, dates, d)
        state, out, elapsed, before = states[dates.steps[d]], by_states[dates.steps[d]], dates.elapsed[d], -np.inf
        discount, shock, added, by_discount = state[DISCOUNT], state[SHOCK], state[VARIANCE], out[DISCOUNT]
        by_x[:], by_y[:] = 0.0, 0.0
        for e in range(first, dates.ends[d]):
            seen, loading, weight = adjoints[entries.baskets[e]], entries.loadings[e], entries.weights[e]
            next_bond(bond, x, y, discount, loading, before)
            by_weights[e], before = dot(seen, bond), loading
            for p in range(paths):
                part[p] = weight * seen[p] * bond[p]
            for p in range(paths):
                by_discount[p] -= part[p]
                by_x[p] -= loading * part[p]
                by_y[p] -= 0.5 * loading * loading * part[p]
            if turns:
                by_loadings[e] = -dot(part, x) - 2 * loading * dot(part, y)
        old_x, old_y, by_shock, by_added = out[X], out[Y], out[SHOCK], out[VARIANCE]
        for p in range(paths):
            old_x[p] += by_x[p]
            by_shock[p] += elapsed * by_x[p]
        for p in range(paths):
            old_y[p] += by_y[p]
        for p in range(paths):
            by_added[p] += elapsed * by_y[p] + by_x[p] * (partial[p] - elapsed * shock[p]) / (2 * added[p] + 1e-300)
        first = dates.ends[d]
    return by_weights, by_loadings


@inline
def _reverse_local(
    out: Floats, by_state: Floats, state: Floats, by_log: Floats, work: Floats, steps: TimeSteps, k: int
) -> None:
    """Carry the adjoints of ln φ, which are overwritten, back to the step's terms and its state."""
    x, y, by_x, by_y = state[X], state[Y], by_state[X], by_state[Y]
    skew, to_x, to_y, level = steps.skews[k], steps.to_x[k], steps.to_y[k], steps.levels[k]
    if level > 0:
        for p in range(len(x)):
            work[p] = max(1 + (to_x * x[p] + to_y * y[p]) / level, LOWEST_BASE)
        for p in range(len(x)):
            by_log[p] *= (work[p] > LOWEST_BASE) / work[p]
            work[p] *= level * log(work[p])
    else:
        for p in range(len(x)):
            work[p] = to_x * x[p] + to_y * y[p]
            by_log[p] /= max(1 + skew * work[p], LOWEST_LOCAL)
    out[_SKEW, k] += dot(by_log, work)
    out[_TO_X, k] += skew * dot(by_log, x)
    out[_TO_Y, k] += skew * dot(by_log, y)
    for p in range(len(x)):
        by_x[p] += skew * to_x * by_log[p]
        by_y[p] += skew * to_y * by_log[p]


@inline
def _reverse_drift(out: Floats, by_states: Floats, states: Floats, work: Floats, steps: TimeSteps, k: int) -> None:
    """Carry the adjoints from the middle of step k back to the middle of the step before."""
    loading, decay, old, by_old, paths = steps.loadings[k], steps.decays[k], states[k - 1], by_states[k - 1], len(work)
    by_x, by_y, by_cash = by_states[k, X], by_states[k, Y], by_states[k, DISCOUNT]
    old_y, old_added, x = old[Y], old[VARIANCE], states[k, X]
    for p in range(paths):
        work[p] = old_y[p] + old_added[p]
    out[_LOADING, k] = decay * dot(by_x, work) + dot(by_cash, x) / decay
    out[_DECAY, k] = dot(by_x, x) / decay + 2 * decay * dot(by_y, work)
    for p in range(paths):
        work[p] = decay * by_x[p] + loading * by_cash[p]
    _add(by_old[X], work)
    _add(by_old[SHOCK], work)
    for p in range(paths):
        work[p] = decay * (loading * by_x[p] + decay * by_y[p]) + 0.5 * loading * loading * by_cash[p]
    _add(by_old[Y], work)
    _add(by_old[VARIANCE], work)
    _add(by_old[DISCOUNT], by_cash)


@inline
def _add(out: Floats, values: Floats) -> None:
    for p in range(len(out)):
        out[p] += values[p]


@inline
def reverse_bent_shock(
    by_slope: Floats,
    by_move: Floats,
    by_root: Floats,
    by_shock: Floats,
    by_added: Floats,
    local: Floats,
    slope: Floats,
    move: Floats,
    root: Floats,
) -> None:
    """Fill `by_slope`, `by_move` and `by_root` with the adjoints of the inputs of `bent_shock`."""
    for p in range(len(move)):
        s, m, e = slope[p], move[p], root[p] * root[p]
        first, second, middle = by_shock[p] * local[p], by_added[p] * local[p] ** 2, 1 + 0.5 * s * m
        by_slope[p] = 0.5 * first * (m * m - e) + second * e * (middle * m + 0.5 * s * e)
        by_move[p] = first * (1 + s * m) + second * e * middle * s
        by_root[p] = root[p] * (second * (2 * middle * middle + s * s * e) - first * s)


@kernel
def reverse_steps(
    out: StepSlopes,
    by_states: Floats,
    states: Floats,
    steps: TimeSteps,
    noise: Noise,
    correlation: float,
    ceiling: float,
) -> None:
    paths, rows = states.shape[2], np.zeros((11, states.shape[2]))
    local, slope, elapsed, root, free, expected = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    by_log, by_slope, by_move, by_root, work = rows[6], rows[7], rows[8], rows[9], rows[10]
    for k in range(len(by_states) - 1, -1, -1):
        state, volatility, skew = states[k], steps.volatilities[k], steps.skews[k]
        shock, added, move, by_shock, by_added = (
            state[SHOCK],
            state[VARIANCE],
            state[MOVE],
            by_states[k, SHOCK],
            by_states[k, VARIANCE],
        )
        local_volatility(local, slope, state[X], state[Y], steps, k)
        step_clock(elapsed, root, noise.clock, steps.lengths[k], k)
        for p in range(paths if correlation else 0):
            expected[p] = np.sqrt(noise.expected[k, p])
        known, highest = expected if correlation else root, HIGHEST_LOCAL * volatility
        for p in range(paths):
            free[p] = local[p]
        hold_down(local, slope, known, highest, ceiling * np.sqrt(steps.lengths[k]))
        for p in range(paths):
            by_log[p] = by_shock[p] * shock[p] + 2 * by_added[p] * added[p]
        reverse_bent_shock(by_slope, by_move, by_root, by_shock, by_added, local, slope, move, root)
        for p in range(paths):
            by_slope[p] *= abs(slope[p]) * known[p] < 0.999 * LARGEST_BEND
        in_slope = dot(by_slope, slope)
        out.terms[_VOLATILITY, k] = (total(by_log) + in_slope) / volatility
        out.terms[_SKEW, k] = in_slope / skew if skew else total(by_slope) * volatility * steps.to_x[k]
        out.terms[_TO_X, k] = in_slope / steps.to_x[k]
        if len(noise.clock):
            in_root, in_known = out.variance[0, k], out.variance[2 if correlation else 0, k]
            for p in range(paths):
                work[p] = move[p]
            if correlation:
                tied, in_tied = noise.tied[k], out.variance[1, k]
                for p in range(paths):
                    work[p] -= correlation * tied[p]
                    in_tied[p], in_known[p] = correlation * by_move[p], 0.0
                out.correlation[k] = dot(by_move, tied) - correlation / (1 - correlation**2) * dot(by_move, work)
            for p in range(paths):
                in_root[p] = by_root[p] + by_move[p] * work[p] / root[p]
            for p in range(paths):
                in_known[p] -= (local[p] < min(free[p], highest)) * by_log[p] / known[p]
        for p in range(paths):
            by_log[p] *= (local[p] == free[p]) & (free[p] > LOWEST_LOCAL * volatility)
        _reverse_local(out.terms, by_states[k], state, by_log, work, steps, k)
        if k:
            _reverse_drift(out.terms, by_states, states, work, steps, k)
