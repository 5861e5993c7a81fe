"""These kernels value baskets of bonds on a Cheyette model's paths.

Each bond of a date is the one before it times a ratio. The ratio less 1 is in single precision and the bonds are in
double, so a forward rate is as accurate over a day as over a year.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.evolve import Factors
from riskbatch.models.cheyette.steps import rows_for
from riskbatch.numerics.arrays import Flags, Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, single, sqrt, store, whole_lanes
from riskbatch.numerics.tiles import TILE
from riskbatch.numerics.vector_math import exp_single

_TINY, _SMALL = 0.01, 0.3  # exponents up to which three terms of the series, or six, are good to rounding


class SeenDates(NamedTuple):
    """The arrays describe the distinct dates that are observed, in order."""

    steps: Ints
    kept: Floats  # the share of the date before's shock that stays, which is 0 in a new step
    shares: Floats  # of the way on to the step's end
    spreads: Floats  # the bridge's deviation
    elapsed: Floats  # the share of the step
    ends: Ints  # of its entries


class Entries(NamedTuple):
    """The baskets' entries are sorted by date and then by maturity."""

    baskets: Ints
    opens: Flags  # whether it is the first of its basket
    gaps: Singles  # by (entry, part of the state): its exposures less those of the date's entry before
    weights: Floats


class Sight(NamedTuple):
    """A sight places some baskets among a model's steps, with the draws that bridge to their dates."""

    dates: SeenDates
    entries: Entries
    noise: Singles
    noise_rows: Ints  # by (date, motion)


@inline
def move_to(seen: Singles, states: Singles, slot: int, mix: Singles, sight: Sight, d: int, first: int, count: int) -> None:
    """Bridge a tile to date d. The rows of `seen` are as a step's, with the shocks and their variance so far.

    Its last row gets the largest size of each part of the state.
    """
    (dates, _, noise, noise_rows), (shock, added, discount, move) = sight, rows_for(count)
    k, kept, share, spread, elapsed = dates.steps[d], dates.kept[d], dates.shares[d], dates.spreads[d], dates.elapsed[d]
    base, groups = first // LANES, min(states.shape[1], TILE // LANES)
    for g in range(groups):
        variance = load(states, slot, base + g, added * LANES)
        store(seen, added, g * LANES, elapsed * variance)
        store(seen, discount, g * LANES, load(states, slot, base + g, discount * LANES))
        for motion in range(count):
            partial = share * load(states, slot, base + g, (shock + motion) * LANES)
            if kept:
                partial += kept * load(seen, shock + motion, g * LANES)
            if spread:
                partial += spread * sqrt(variance) * load(noise, noise_rows[d, motion], first + g * LANES)
            store(seen, shock + motion, g * LANES, partial)
    for row in range(shock):
        largest = single(0.0)
        for g in range(groups):
            total = load(states, slot, base + g, row * LANES)
            for driver in range(count + 1):
                total += mix[k, row, driver] * load(seen, shock + driver, g * LANES)
            store(seen, row, g * LANES, total)
            largest = max(largest, abs(total))
        store(seen, move, LANES, largest)
        size = seen[move, LANES]
        for lane in range(LANES + 1, 2 * LANES):
            size = max(size, seen[move, lane])
        seen[move, row] = size


@inline
def _exponent(seen: Singles, gaps: Singles, e: int, p: int, parts: int) -> Lanes:
    total = gaps[e, 0] * load(seen, 0, p)
    for row in range(1, parts):
        total += gaps[e, row] * load(seen, row, p)
    return total


@inline
def next_bond(bond: Floats, seen: Singles, gaps: Singles, e: int, is_first: bool, count: int) -> None:
    """Set the bond of entry e on a tile, from that of the entry before on the same date."""
    (parts, _, discount, sizes), bound = rows_for(count), np.float32(0)
    for row in range(parts):
        bound += abs(gaps[e, row]) * seen[sizes, row]
    if is_first:
        for p in range(0, len(bond), LANES):
            store(bond, p, double(exp_single(-load(seen, discount, p) - _exponent(seen, gaps, e, p, parts))))
    elif bound > _SMALL:
        for p in range(0, len(bond), LANES):
            store(bond, p, load(bond, p) * double(exp_single(-_exponent(seen, gaps, e, p, parts))))
    elif bound > _TINY:
        for p in range(0, len(bond), LANES):
            z, old = _exponent(seen, gaps, e, p, parts), load(bond, p)
            square = z * z
            rest = (1 / 2 - z * (1 / 6)) + square * (1 / 24 - z * (1 / 120) + square * (1 / 720))
            store(bond, p, old + old * double(square * rest - z))
    elif bound != 0:
        for p in range(0, len(bond), LANES):
            z, old = _exponent(seen, gaps, e, p, parts), load(bond, p)
            store(bond, p, old + old * double(z * z * (1 / 2 - z * (1 / 6)) - z))


@kernel
def observe(out: Floats, states: Singles, slots: Ints, mix: Singles, sight: Sight, factors: Factors) -> None:
    """Fill in each basket that has entries. `slots` are those of the dates' steps."""
    paths, count, ends = whole_lanes(out.shape[1]), len(factors), sight.dates.ends
    baskets, opens, gaps, weights = sight.entries
    width = min(paths, TILE)
    tiles, bond = np.empty((paths // width, rows_for(count)[3] + 1, TILE), np.float32), np.empty(width)
    for d in range(len(ends)):
        start = ends[d - 1] if d else 0
        for first in range(0, paths, width):
            seen = tiles[first // width]
            move_to(seen, states, slots[d], mix, sight, d, first, count)
            for e in range(start, ends[d]):
                next_bond(bond, seen, gaps, e, e == start, count)
                basket, weight = baskets[e], weights[e]
                if opens[e]:
                    for p in range(0, width, LANES):
                        store(out, basket, first + p, weight * load(bond, p))
                else:
                    for p in range(0, width, LANES):
                        store(out, basket, first + p, load(out, basket, first + p) + weight * load(bond, p))
