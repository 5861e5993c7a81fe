"""These kernels value baskets of bonds on a Cheyette model's paths."""

from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.evolve import DISCOUNT, SHOCK, VARIANCE, X, Y
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp

NEAR = 0.02  # in loading, which is about a week. A bond this near the one before is a short series away from it.


class SeenDates(NamedTuple):
    """The arrays describe the distinct dates that are observed, in order."""

    steps: Ints
    follows: Flags  # whether the date before is in the same step
    shares: Floats  # of the way on to the step's end
    spreads: Floats  # the bridge's deviation
    elapsed: Floats  # the share of the step
    noise_rows: Ints  # by (date, motion)
    ends: Ints  # of its entries


class Entries(NamedTuple):
    """The baskets' entries are sorted by date and then by maturity."""

    baskets: Ints
    loadings: Floats
    weights: Floats


@inline
def move_to(now: Floats, states: Floats, noise: Floats, dates: SeenDates, d: int) -> None:
    """Bridge to date d. The rows of `now` get x, half of y, the step's shock so far, and that shock's deviation."""
    x, y, partial, root, paths = now[0], now[1], now[2], now[3], now.shape[1]
    state, share, spread, elapsed = states[dates.steps[d]], dates.shares[d], dates.spreads[d], dates.elapsed[d]
    old_x, old_y, shock, added = state[X], state[Y], state[SHOCK], state[VARIANCE]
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


@inline
def next_bond(bond: Floats, x: Floats, y: Floats, discount: Floats, loading: float, before: float) -> None:
    """Update `bond` in place from the bond whose loading was `before` to the one whose loading is `loading`."""
    gap, both = loading - before, loading + before
    if gap > NEAR:
        for p in range(len(bond)):
            bond[p] = exp(-discount[p] - loading * (x[p] + loading * y[p]))
    elif gap > 0:
        for p in range(len(bond)):
            z = -gap * (x[p] + both * y[p])
            bond[p] *= 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))


@inline
def add_entry(out: Floats, is_started: Flags, basket: int, weight: float, bond: Floats) -> None:
    """Add a weighted bond to its basket. The first entry overwrites the row, which saves a pass to clear it."""
    total = out[basket]
    if is_started[basket]:
        for p in range(len(bond)):
            total[p] += weight * bond[p]
    else:
        for p in range(len(bond)):
            total[p] = weight * bond[p]
    is_started[basket] = True


@kernel
def observe(out: Floats, states: Floats, noise: Floats, dates: SeenDates, entries: Entries) -> None:
    paths = out.shape[1]
    now, bond, is_started, first = np.zeros((4, paths)), np.empty(paths), np.zeros(len(out), np.bool_), 0
    x, y = now[0], now[1]
    for d in range(len(dates.steps)):
        move_to(now, states, noise, dates, d)
        before, discount = -np.inf, states[dates.steps[d], DISCOUNT]
        for e in range(first, dates.ends[d]):
            basket, loading, weight = entries.baskets[e], entries.loadings[e], entries.weights[e]
            next_bond(bond, x, y, discount, loading, before)
            add_entry(out, is_started, basket, weight, bond)
            before = loading
        first = dates.ends[d]
    for basket in np.flatnonzero(~is_started):
        out[basket] = 0.0
