"""These kernels step two Cheyette factors through time, and value their bonds between the steps.

Given the shock along u, the one across it is Gaussian, with the same bent variance. So it keeps every bond's mean.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL
from riskbatch.models.cheyette.evolve import TimeSteps, bent_shock, hold_down, local_volatility, step_clock
from riskbatch.models.cheyette.observe import NEAR, SeenDates, add_entry
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp

X1, X2, Y11, Y12, Y22, DISCOUNT, ALONG, ACROSS, VARIANCE = range(9)
ROWS = MOVE = VARIANCE + 1  # a reverse pass keeps that one row more


class FactorSteps(NamedTuple):
    """The arrays are by (step, factor).

    The first two span the time from the middle of the step before to this one's.
    """

    loadings: Floats
    decays: Floats
    far_loadings: Floats  # 0 where the draws do not lean
    along: Floats
    across: Floats


class TwoFactorEntries(NamedTuple):
    """The baskets' entries are sorted by date and then by maturity."""

    baskets: Ints
    loadings: Floats  # by (entry, factor)
    weights: Floats


@inline
def exponent(out: Floats, start: Floats, scale: float, state: Floats, first: float, second: float) -> None:
    """Fill `out` with start + scale × (B·x + ½ Bᵀ y B)."""
    x1, x2, y11, y12, y22 = state[X1], state[X2], state[Y11], state[Y12], state[Y22]
    a, b, aa, ab, bb = (
        scale * first,
        scale * second,
        0.5 * scale * first * first,
        scale * first * second,
        0.5 * scale * second * second,
    )
    for p in range(len(out)):
        out[p] = start[p] + a * x1[p] + b * x2[p] + aa * y11[p] + ab * y12[p] + bb * y22[p]


@inline
def shocked(
    out: Floats, old: Floats, along: Floats, across: Floats, share: float, factors: FactorSteps, k: int
) -> None:
    """Fill `out` with the state after these shocks in step k, and after this share of the step's variance."""
    added = old[VARIANCE]
    for i in range(2):
        new, before, a, b = out[X1 + i], old[X1 + i], factors.along[k, i], factors.across[k, i]
        for p in range(len(new)):
            new[p] = before[p] + a * along[p] + b * across[p]
        for j in range(i, 2):
            new, before = out[Y11 + i + j], old[Y11 + i + j]
            weight = share * (a * factors.along[k, j] + b * factors.across[k, j])
            for p in range(len(new)):
                new[p] = before[p] + weight * added[p]


@inline
def _drift(state: Floats, factors: FactorSteps, k: int) -> None:
    x1, x2, y11, y12, y22 = state[X1], state[X2], state[Y11], state[Y12], state[Y22]
    b1, b2, d1, d2 = factors.loadings[k, 0], factors.loadings[k, 1], factors.decays[k, 0], factors.decays[k, 1]
    for p in range(len(x1)):
        x1[p] = d1 * (x1[p] + b1 * y11[p] + b2 * y12[p])
    for p in range(len(x1)):
        x2[p] = d2 * (x2[p] + b1 * y12[p] + b2 * y22[p])
    for row, decay in ((y11, d1 * d1), (y12, d1 * d2), (y22, d2 * d2)):
        for p in range(len(row)):
            row[p] *= decay


@kernel
def evolve(
    states: Floats,
    steps: TimeSteps,
    factors: FactorSteps,
    normals: tuple[Floats, Floats],
    clock: Floats,
    local_loadings: Floats,
    ceiling: float,
) -> None:
    """Step the states as for one factor. `steps` has the volatility along u, whose bond has the `local_loadings`."""
    paths = states.shape[2]
    cash, after, weight, none = np.zeros(paths), np.zeros(paths), np.zeros(paths), np.zeros(paths)
    local, slope, elapsed, root, move = (
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
    )
    level = np.empty(paths)
    for k in range(len(states)):
        state, length = states[k], steps.lengths[k]
        if k:
            shocked(state, states[k - 1], states[k - 1, ALONG], states[k - 1, ACROSS], 1.0, factors, k - 1)
        else:
            state[:] = 0.0
        exponent(after, cash, 1.0, state, factors.loadings[k, 0], factors.loadings[k, 1])
        cash, after = after, cash
        _drift(state, factors, k)
        exponent(level, none, 1 / local_loadings[0], state, local_loadings[0], local_loadings[1])
        local_volatility(local, slope, level, none, steps, k)
        step_clock(elapsed, root, clock, length, k)
        hold_down(local, slope, root, HIGHEST_LOCAL * steps.volatilities[k], ceiling * np.sqrt(length))

        draw, other, far = normals[0][k], normals[1][k], factors.far_loadings[k]
        discount, across, added = state[DISCOUNT], state[ACROSS], state[VARIANCE]
        reach = far[0] * factors.along[k, 0] + far[1] * factors.along[k, 1]
        if reach != 0:
            exponent(level, cash, 1.0, state, far[0], far[1])
            for p in range(paths):
                level[p] = reach / (1 + exp(level[p]))
            for p in range(paths):
                lean = level[p] * local[p] * root[p]
                weight[p] += lean * (draw[p] - 0.5 * lean)
                move[p] = root[p] * (draw[p] - lean)
        else:
            for p in range(paths):
                move[p] = root[p] * draw[p]
        bent_shock(state[ALONG], added, local, slope, move, elapsed)
        for p in range(paths if len(state) > MOVE else 0):
            state[MOVE, p] = move[p]
        for p in range(paths):
            across[p] = np.sqrt(added[p]) * other[p]
        for p in range(paths):
            discount[p] = cash[p] - weight[p]


@inline
def _move_bond(bond: Floats, state: Floats, before: Floats, loadings: Floats) -> None:
    """Move the bond in place to a nearby maturity, by a short Taylor series."""
    x1, x2, y11, y12, y22 = state[X1], state[X2], state[Y11], state[Y12], state[Y22]
    a, b, ab = before[0] - loadings[0], before[1] - loadings[1], before[0] * before[1] - loadings[0] * loadings[1]
    aa, bb = 0.5 * a * (before[0] + loadings[0]), 0.5 * b * (before[1] + loadings[1])
    for p in range(len(bond)):
        z = a * x1[p] + b * x2[p] + aa * y11[p] + ab * y12[p] + bb * y22[p]
        bond[p] *= 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))


@inline
def move_to(
    seen: Floats,
    partial: Floats,
    root: Floats,
    state: Floats,
    factors: FactorSteps,
    noise: Floats,
    dates: SeenDates,
    d: int,
) -> None:
    """Set the state that is observed on date d, its step's two shocks so far, and their deviation."""
    k, share, spread, paths = dates.steps[d], dates.shares[d], dates.spreads[d], len(root)
    kept = (1 - share) * dates.follows[d]
    if d == 0 or k != dates.steps[d - 1]:
        for p in range(paths):
            root[p] = np.sqrt(state[VARIANCE, p])
    for motion in range(2):
        own, shock = partial[motion], state[ALONG + motion]
        for p in range(paths):
            own[p] = kept * own[p] + share * shock[p]
        if spread > 0:
            draw = noise[dates.noise_rows[d, motion]]
            for p in range(paths):
                own[p] += spread * root[p] * draw[p]
    shocked(seen, state, partial[0], partial[1], dates.elapsed[d], factors, k)


@inline
def next_bond(bond: Floats, seen: Floats, discount: Floats, loadings: Floats, e: int, is_first: bool) -> None:
    """Set the bond of entry e, from that of the entry before on the same date."""
    own, before = loadings[e], loadings[max(e - 1, 0)]
    gap = max(own[0] - before[0], own[1] - before[1])
    if is_first or gap > NEAR:
        exponent(bond, discount, 1.0, seen, own[0], own[1])
        for p in range(len(bond)):
            bond[p] = exp(-bond[p])
    elif gap > 0:
        _move_bond(bond, seen, before, own)


@kernel
def observe(
    out: Floats, states: Floats, factors: FactorSteps, noise: Floats, dates: SeenDates, entries: TwoFactorEntries
) -> None:
    paths = out.shape[1]
    partial, seen, root, bond = np.zeros((2, paths)), np.empty((DISCOUNT, paths)), np.zeros(paths), np.empty(paths)
    is_started, first = np.zeros(len(out), np.bool_), 0
    for d in range(len(dates.steps)):
        state = states[dates.steps[d]]
        move_to(seen, partial, root, state, factors, noise, dates, d)
        for e in range(first, dates.ends[d]):
            next_bond(bond, seen, state[DISCOUNT], entries.loadings, e, e == first)
            add_entry(out, is_started, entries.baskets[e], entries.weights[e], bond)
        first = dates.ends[d]
    for basket in np.flatnonzero(~is_started):
        out[basket] = 0.0
