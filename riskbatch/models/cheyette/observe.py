"""These kernels value baskets of bonds on a Cheyette model's paths.

Each bond of a date is the one before it times a ratio. The ratio less 1 is in single precision and the bonds are in
double, so a forward rate is as accurate over a day as over a year.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.evolve import Factors
from riskbatch.models.cheyette.series import Runs, add_runs, fill_moments, room_for
from riskbatch.models.cheyette.steps import rows_for
from riskbatch.numerics.arrays import Flags, Floats, Ints, Singles
from riskbatch.numerics.jit import borrowing, inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, lane_max, load, single, sqrt, store, whole_lanes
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
    is_paired: Flags  # whether the next entry has the same bond
    gaps: Singles  # by (entry, part of the state): its exposures less those of the date's entry before
    weights: Floats


class Sight(NamedTuple):
    """A sight places some baskets among a model's steps, with the draws that bridge to their dates."""

    dates: SeenDates
    entries: Entries
    runs: Runs
    noise: Singles
    noise_rows: Ints  # by (date, motion)


Date = tuple[int, bool, np.float32, np.float32, np.float32, np.float32, tuple[int, int]]


@borrowing
def date_of(sight: Sight, d: int) -> Date:
    """Return a date's step, whether it is that step's first, its four shares, and the rows of its noise."""
    (steps, kept, shares, spreads, elapsed, _), rows = sight.dates, sight.noise_rows
    is_new, drawn = d == 0 or steps[d] != steps[d - 1], (rows[d, 0], rows[d, -1])
    kept_share, share, spread = np.float32(kept[d]), np.float32(shares[d]), np.float32(spreads[d])
    return steps[d], is_new, kept_share, share, spread, np.float32(elapsed[d]), drawn


@borrowing
def move_to(
    tiles: Singles, tile: int, states: Singles, slot: int, mix: Singles, noise: Singles, date: Date, count: int
) -> tuple[float, float]:
    """Bridge a tile to a date, and return the largest size of any x, and of any y.

    A tile's rows are as a step's, with the shocks and their variance so far. The last is the whole step's deviation.
    """
    (k, is_new, kept, share, spread, elapsed, drawn), (shock, added, discount, deviation) = date, rows_for(count)
    groups, base = tiles.shape[1], tile * tiles.shape[1]
    for g in range(groups if is_new else 0):
        store(tiles, tile, g, deviation * LANES, sqrt(load(states, slot, base + g, added * LANES)))
        store(tiles, tile, g, discount * LANES, load(states, slot, base + g, discount * LANES))
        for row in range(shock, added):
            store(tiles, tile, g, row * LANES, 0.0)
    for motion in range(count):
        row = (shock + motion) * LANES
        for g in range(groups):
            partial = share * load(states, slot, base + g, row) + kept * load(tiles, tile, g, row)
            if spread:
                partial += (
                    spread * load(tiles, tile, g, deviation * LANES) * load(noise, drawn[motion], (base + g) * LANES)
                )
            store(tiles, tile, g, row, partial)
    largest_x = largest_y = single(0.0)
    for g in range(groups):
        variance = elapsed * load(states, slot, base + g, added * LANES)
        for row in range(shock):
            total = load(states, slot, base + g, row * LANES)
            if row < count:
                for motion in range(count):
                    total += mix[k, row, motion] * load(tiles, tile, g, (shock + motion) * LANES)
                largest_x = max(abs(total), largest_x)
            else:
                total += mix[k, row, count] * variance
                largest_y = max(abs(total), largest_y)
            store(tiles, tile, g, row * LANES, total)
        store(tiles, tile, g, added * LANES, variance)
    return lane_max(largest_x), lane_max(largest_y)


@borrowing
def bound_of(gaps: Singles, e: int, sizes: tuple[float, float], count: int) -> float:
    """Return how large the `exponent` can be on a tile."""
    bound = 0.0
    for row in range(rows_for(count)[0]):
        bound += abs(gaps[e, row]) * (sizes[0] if row < count else sizes[1])
    return bound


@inline
def exponent(tiles: Singles, tile: int, g: int, gaps: Singles, e: int, count: int) -> Lanes:
    """Return the exponent from the bond before to that of entry e."""
    total = gaps[e, 0] * load(tiles, tile, g, 0)
    for row in range(1, rows_for(count)[0]):
        total += gaps[e, row] * load(tiles, tile, g, row * LANES)
    return total


@inline
def next_bond(bond: Lanes, z: Lanes, bound: float) -> Lanes:
    """Return the bond times exp(−z), by as short a series as the bound on z allows."""
    square = z * z
    if bound <= _TINY:
        return bond + bond * double(square * (1 / 2 - z * (1 / 6)) - z)
    if bound <= _SMALL:
        rest = (1 / 2 - z * (1 / 6)) + square * (1 / 24 - z * (1 / 120) + square * (1 / 720))
        return bond + bond * double(square * rest - z)
    return bond * double(exp_single(-z))


@inline
def first_bond(tiles: Singles, tile: int, g: int, gaps: Singles, e: int, count: int) -> Lanes:
    return double(
        exp_single(-load(tiles, tile, g, rows_for(count)[2] * LANES) - exponent(tiles, tile, g, gaps, e, count))
    )


@inline
def empty_tiles(paths: int, count: int) -> Singles:
    """Return room for what `move_to` keeps, by (tile, group, row and lane)."""
    width = min(whole_lanes(paths), TILE)
    return np.empty((paths // width, width // LANES, (rows_for(count)[3] + 1) * LANES), np.float32)


@kernel
def observe(out: Floats, states: Singles, slots: Ints, mix: Singles, sight: Sight, factors: Factors) -> None:
    """Fill in each basket that has entries. `slots` are those of the dates' steps."""
    count, ends, (baskets, opens, is_paired, gaps, weights) = len(factors), sight.dates.ends, sight.entries
    tiles, bonds = empty_tiles(out.shape[1], count), np.empty(TILE)
    groups, runs, moments = tiles.shape[1], sight.runs, np.empty((room_for(sight.runs), LANES))
    work, singles = np.empty(TILE, np.float32), np.empty(moments.shape, np.float32)
    for d in range(len(ends)):
        start, first, date = ends[d - 1] if d else 0, runs.ends[d - 1] if d else 0, date_of(sight, d)
        has_runs = count == 1 and runs.ends[d] > first
        if has_runs:
            fill_moments(moments, singles, runs, first, runs.ends[d])
        for tile in range(len(tiles)):
            e, sizes = start, move_to(tiles, tile, states, slots[d], mix, sight.noise, date, count)
            if has_runs:
                add_runs(out, work, tiles, tile, sizes, runs, first, runs.ends[d], moments, singles)
            while e < ends[d]:
                bound, last = bound_of(gaps, e, sizes, count), e + is_paired[e]
                one, weight, opens_one = baskets[e], weights[e], opens[e]
                other, other_weight, opens_other = baskets[last], weights[last], opens[last]
                for g in range(groups):
                    if e == start:
                        bond = first_bond(tiles, tile, g, gaps, e, count)
                    else:
                        bond = next_bond(load(bonds, g * LANES), exponent(tiles, tile, g, gaps, e, count), bound)
                    store(bonds, g * LANES, bond)
                    p = (tile * groups + g) * LANES
                    if opens_one:
                        store(out, one, p, weight * bond)
                    else:
                        store(out, one, p, load(out, one, p) + weight * bond)
                    if last > e and opens_other:
                        store(out, other, p, other_weight * bond)
                    elif last > e:
                        store(out, other, p, load(out, other, p) + other_weight * bond)
                e = last + 1
