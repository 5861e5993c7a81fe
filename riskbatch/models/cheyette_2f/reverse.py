"""These kernels run the adjoint pass over the two-factor model's paths.

As for one factor, the importance sampling shift is held, and Milstein's slope is taken not to depend on the state.
"""

import numpy as np

from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_LOCAL
from riskbatch.models.cheyette.evolve import LARGEST_BEND, TimeSteps, hold_down, local_volatility, step_clock
from riskbatch.models.cheyette.observe import SeenDates
from riskbatch.models.cheyette.reverse import reverse_bent_shock
from riskbatch.models.cheyette_2f.evolve import (
    ACROSS,
    ALONG,
    DISCOUNT,
    MOVE,
    VARIANCE,
    X1,
    X2,
    Y11,
    Y12,
    Y22,
    FactorSteps,
    TwoFactorEntries,
    exponent,
    move_to,
    next_bond,
    shocked,
)
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.sums import dot

# A step's terms, as columns. The first five have one for each factor.
_LOADINGS, _DECAYS, _ALONG, _ACROSS, _LOCAL, _VOLATILITY, _SKEW, _TO_X, _CEILING = 0, 2, 4, 6, 8, 10, 11, 12, 13


def terms_of(steps: TimeSteps, factors: FactorSteps, local_loadings: Floats, ceiling: float) -> Floats:
    """Return all that a path depends on but its noise, by (step, term)."""
    ones = np.ones((len(steps.lengths), 1))
    pairs = factors.loadings, factors.decays, factors.along, factors.across, ones * local_loadings
    return np.column_stack([*pairs, steps.volatilities, steps.skews, steps.to_x, ones * ceiling])


@kernel
def _add(out: Floats, scale: float, values: Floats) -> None:
    for p in range(len(out)):
        out[p] += scale * values[p]


@kernel
def _reverse_exponent(by_state: Floats, by_loadings: Floats, slopes: Floats, state: Floats, loadings: Floats) -> None:
    """Add the adjoints of B·x + ½ Bᵀ y B to `by_state` and `by_loadings`."""
    a, b = loadings[0], loadings[1]
    for row, scale in ((X1, a), (X2, b), (Y11, 0.5 * a * a), (Y12, a * b), (Y22, 0.5 * b * b)):
        _add(by_state[row], scale, slopes)
    both = dot(slopes, state[Y12])
    by_loadings[0] += dot(slopes, state[X1]) + a * dot(slopes, state[Y11]) + b * both
    by_loadings[1] += dot(slopes, state[X2]) + a * both + b * dot(slopes, state[Y22])


@kernel
def _reverse_shocked(
    by_old: Floats,
    terms: Floats,
    by_new: Floats,
    old: Floats,
    shocks: Floats,
    share: float,
    factors: FactorSteps,
    k: int,
) -> None:
    """Add the adjoints of `shocked`. Its `shocks` are this share of the step's own, and noise as large as its root."""
    for row in range(DISCOUNT):
        _add(by_old[row], 1.0, by_new[row])
    added, by_added, by_first, by_second = old[VARIANCE], by_old[VARIANCE], by_new[X1], by_new[X2]
    by_11, by_12, by_22 = dot(by_new[Y11], added), dot(by_new[Y12], added), dot(by_new[Y22], added)
    for motion in range(2):
        direction, place = (factors.across[k], _ACROSS) if motion else (factors.along[k], _ALONG)
        a, b, part, whole, by_whole = (
            direction[0],
            direction[1],
            shocks[motion],
            old[ALONG + motion],
            by_old[ALONG + motion],
        )
        terms[place] += dot(by_first, part) + share * (2 * a * by_11 + b * by_12)
        terms[place + 1] += dot(by_second, part) + share * (a * by_12 + 2 * b * by_22)
        for row, scale in ((Y11, a * a), (Y12, a * b), (Y22, b * b)):
            _add(by_added, share * scale, by_new[row])
        for p in range(len(added)):
            slope = a * by_first[p] + b * by_second[p]
            by_whole[p] += share * slope
            by_added[p] += slope * (part[p] - share * whole[p]) / (2 * added[p] + 1e-300)


@kernel
def reverse_observe(
    by_states: Floats,
    terms: Floats,
    adjoints: Floats,
    states: Floats,
    factors: FactorSteps,
    noise: Floats,
    dates: SeenDates,
    entries: TwoFactorEntries,
) -> tuple[Floats, Floats]:
    """Add to `by_states` and `terms`, and return the adjoints of the entries' weights and of their loadings."""
    paths, first = adjoints.shape[1], 0
    by_weights, by_loadings = np.zeros(len(entries.weights)), np.zeros(entries.loadings.shape)
    partial, seen, by_seen = np.zeros((2, paths)), np.empty((DISCOUNT, paths)), np.empty((DISCOUNT, paths))
    root, bond, part = np.zeros(paths), np.empty(paths), np.empty(paths)
    for d in range(len(dates.steps)):
        k = dates.steps[d]
        move_to(seen, partial, root, states[k], factors, noise, dates, d)
        by_seen[:] = 0.0
        for e in range(first, dates.ends[d]):
            next_bond(bond, seen, states[k, DISCOUNT], entries.loadings, e, e == first)
            slopes, weight = adjoints[entries.baskets[e]], entries.weights[e]
            by_weights[e] = dot(slopes, bond)
            for p in range(paths):
                part[p] = -weight * slopes[p] * bond[p]
            _add(by_states[k, DISCOUNT], 1.0, part)
            _reverse_exponent(by_seen, by_loadings[e], part, seen, entries.loadings[e])
        _reverse_shocked(by_states[k], terms[k], by_seen, states[k], partial, dates.elapsed[d], factors, k)
        first = dates.ends[d]
    return by_weights, by_loadings


@inline
def _reverse_drift(
    by_states: Floats, terms: Floats, states: Floats, work: Floats, factors: FactorSteps, k: int
) -> None:
    """Carry the adjoints from the middle of step k back to the middle of the step before."""
    before, by_before, old, new, by_new = work[0], work[1], states[k - 1], states[k], by_states[k]
    shocked(before, old, old[ALONG], old[ACROSS], 1.0, factors, k - 1)
    b1, b2, d1, d2 = factors.loadings[k, 0], factors.loadings[k, 1], factors.decays[k, 0], factors.decays[k, 1]
    by_x1, by_x2, both, own = by_new[X1], by_new[X2], dot(by_new[Y12], new[Y12]), terms[k]
    own[_DECAYS] = (dot(by_x1, new[X1]) + 2 * dot(by_new[Y11], new[Y11]) + both) / d1
    own[_DECAYS + 1] = (dot(by_x2, new[X2]) + 2 * dot(by_new[Y22], new[Y22]) + both) / d2
    own[_LOADINGS] = d1 * dot(by_x1, before[Y11]) + d2 * dot(by_x2, before[Y12])
    own[_LOADINGS + 1] = d1 * dot(by_x1, before[Y12]) + d2 * dot(by_x2, before[Y22])
    by_before[:] = 0.0
    for row, scale in ((X1, d1), (X2, d2), (Y11, d1 * d1), (Y12, d1 * d2), (Y22, d2 * d2)):
        _add(by_before[row], scale, by_new[row])
    for row, scale in ((Y11, b1), (Y12, b2)):
        _add(by_before[row], d1 * scale, by_x1)
        _add(by_before[row + 1], d2 * scale, by_x2)
    _reverse_exponent(by_before, own[_LOADINGS:], by_new[DISCOUNT], before, factors.loadings[k])
    _add(by_states[k - 1, DISCOUNT], 1.0, by_new[DISCOUNT])
    _reverse_shocked(by_states[k - 1], terms[k - 1], by_before, old, old[ALONG:VARIANCE], 1.0, factors, k - 1)


@kernel
def reverse_steps(
    by_states: Floats,
    terms: Floats,
    by_roots: Floats,
    states: Floats,
    steps: TimeSteps,
    factors: FactorSteps,
    clock: Floats,
    local_loadings: Floats,
    ceiling: float,
) -> None:
    """Add to the adjoints of the terms, and fill those of the clock's root by (step, path) if there is a clock."""
    paths = states.shape[2]
    rows, work = np.zeros((11, paths)), np.empty((2, DISCOUNT, paths))
    none, level, local, slope, elapsed, root, free = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6]
    by_log, by_slope, by_move, by_root = rows[7], rows[8], rows[9], rows[10]
    for k in range(len(by_states) - 1, -1, -1):
        state, by_state, own = states[k], by_states[k], terms[k]
        volatility, skew, to_x = steps.volatilities[k], steps.skews[k], steps.to_x[k]
        exponent(level, none, 1 / local_loadings[0], state, local_loadings[0], local_loadings[1])
        local_volatility(local, slope, level, none, steps, k)
        step_clock(elapsed, root, clock, steps.lengths[k], k)
        free[:] = local
        hold_down(local, slope, root, HIGHEST_LOCAL * volatility, ceiling * np.sqrt(steps.lengths[k]))
        move, added, by_added = state[MOVE], state[VARIANCE], by_state[VARIANCE]
        for p in range(paths):
            by_added[p] += by_state[ACROSS, p] * state[ACROSS, p] / (2 * added[p] + 1e-300)
            by_log[p] = by_state[ALONG, p] * state[ALONG, p] + 2 * by_added[p] * added[p]
        reverse_bent_shock(by_slope, by_move, by_root, by_state[ALONG], by_added, local, slope, move, root)
        in_slope = in_ceiling = in_volatility = 0.0
        for p in range(paths):
            is_held = local[p] < min(free[p], HIGHEST_LOCAL * volatility)
            in_slope += by_slope[p] * slope[p] * (abs(slope[p]) * root[p] < 0.999 * LARGEST_BEND)
            in_ceiling, in_volatility = in_ceiling + is_held * by_log[p], in_volatility + (not is_held) * by_log[p]
            by_root[p] += (by_move[p] * move[p] - is_held * by_log[p]) / root[p]
            by_log[p] *= ((local[p] == free[p]) & (free[p] > LOWEST_LOCAL * volatility)) * volatility / free[p]
        if len(clock):
            by_roots[k] = by_root
        in_level = dot(by_log, level)
        own[_VOLATILITY], own[_CEILING] = (in_volatility + in_slope) / volatility, in_ceiling / ceiling
        own[_SKEW], own[_TO_X] = to_x * in_level + (in_slope / skew if skew else 0.0), in_slope / to_x
        for p in range(paths):
            by_log[p] *= skew * to_x / local_loadings[0]
        _reverse_exponent(by_state, own[_LOCAL:], by_log, state, local_loadings)
        if k:
            _reverse_drift(by_states, terms, states, work, factors, k)
