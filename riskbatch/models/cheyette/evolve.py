"""These kernels step a Cheyette model through time so that every bond stays a martingale.

A step moves x and y with no noise to its middle, adds a shock to x and that shock's variance to y, and moves
on to its end. For a Gaussian shock, exp(−B shock − ½ B² variance) has a mean of exactly 1 for every B. Skew and
correlation bend the shock, by Milstein's term and by the variance's own move. Its variance is bent to match,
which keeps that mean to the third order in B × shock.

Far bonds are nearly lognormal with a wide spread, so a few paths of low rates carry their mean. A long model therefore
uses importance sampling: it shifts its draws towards those paths, and weights each by its likelihood ratio. The shift,
or lean, is that of a numeraire with half in cash and half in the far bond, in whose units no bond is large.
"""

import numpy as np

from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_BASE, LOWEST_LOCAL
from riskbatch.models.cheyette.steps import (
    CASH,
    FAR,
    INVERSE_WIDEST,
    LEVEL,
    LOCAL,
    REACH,
    ROOT_LENGTH,
    SKEW,
    STEEPNESS,
    VOLATILITY,
    Steps,
    rows_for,
)
from riskbatch.models.stochastic_volatility.variance import VariancePaths
from riskbatch.numerics.arrays import Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, single, sqrt, store, whole_lanes
from riskbatch.numerics.tiles import TILE
from riskbatch.numerics.vector_math import exp_single, log_single

LARGEST_BEND = 0.7  # of the volatility's relative change over one deviation of a step

Factors = tuple[int, ...]  # only its length counts: the compiler knows that, and unrolls the loops over the state


@inline
def combined(states: Singles, slot: int, group: int, linear: Singles, k: int, line: int, rows: int) -> Lanes:
    """Return the sum of a step's first rows, with the weights of one line."""
    total = linear[k, line, 0] * load(states, slot, group, 0)
    for row in range(1, rows):
        total += linear[k, line, row] * load(states, slot, group, row * LANES)
    return total


@inline
def power_local(move: Lanes, skew: float, level: float) -> tuple[Lanes, Lanes]:
    """Return a power's φ before its limits, and its slope over the skew, which fades near the base's floor."""
    base = max(1 + move * (1 / level), LOWEST_BASE)
    local = exp_single(skew * level * log_single(base))
    return local, local / max(base, 0.1) * min(10 * (base - LOWEST_BASE), 1)


@inline
def held(
    local: Lanes, slope: Lanes, known: Lanes, volatility: float, steepness: float, inverse_widest: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Return a step's deviation within its limits, its bend, and the bend for each unit of steepness.

    `known` is the root of the step's clock. The bend fades near the limits, so that a bumped path does not jump there.
    """
    deviation = volatility * known * min(max(local, LOWEST_LOCAL), HIGHEST_LOCAL)
    room = 10 - max(local * (10 / HIGHEST_LOCAL), deviation * (10 * inverse_widest))
    unit, fade = slope * known * min(max(20 * local - 20 * LOWEST_LOCAL, 0), 1), min(max(room, 0), 1)
    bend = min(max(steepness * unit, -LARGEST_BEND), LARGEST_BEND) * fade
    return min(deviation, 1 / inverse_widest), bend, unit * fade


@kernel
def evolve(
    states: Singles,
    slots: Ints,
    steps: Steps,
    normals: Singles,
    variance: VariancePaths,
    correlation: float,
    factors: Factors,
) -> None:
    """Fill in each step's rows in its slot of `states`, which are by (slot, group of lanes, row and lane).

    The last slot is for the start. The discount includes the path's importance sampling weight, up to the step's end.
    The state and the discount are summed in double precision. `variance` is empty where V is 1.
    """
    (scalars, linear, _), (_, roots, knowns, tied), count = steps, variance, len(factors)
    shock, added, discount, move = rows_for(count)
    paths, free, keeps_moves = whole_lanes(normals.shape[2]), np.sqrt(1 - correlation**2), states.shape[2] > move * LANES
    width, has_clock, knowns = min(paths, TILE), len(roots) > 0, knowns if correlation else roots
    sums, work = np.empty((shock + 1, TILE)), np.empty((5, TILE), np.float32)
    cash, gained, deviations, bends, leans = 0, TILE, 2 * TILE, 3 * TILE, 4 * TILE
    work, start = work.reshape(-1), len(states) - 1
    for first in range(0, paths, width):
        base, old = first // LANES, start
        for row in range(shock + 1):
            for p in range(0, width, LANES):
                store(sums, row, p, 0.0)
                store(work, cash + p, 0.0)
        for g in range(width // LANES):
            for row in range(discount):
                store(states, start, base + g, row * LANES, 0.0)
        for k in range(len(slots)):
            new = slots[k]
            for g in range(width // LANES):
                p, group = g * LANES, base + g
                for row in range(count):
                    total = load(sums, row, p) + double(combined(states, old, group, linear, k, row, discount))
                    store(sums, row, p, total)
                    store(states, new, group, row * LANES, single(total))
            for row in range(count, shock):
                decay, gain = linear[k, row, row], linear[k, row, added]
                for g in range(width // LANES):
                    p, group = g * LANES, base + g
                    change = decay * load(states, old, group, row * LANES)
                    total = load(sums, row, p) + double(change + gain * load(states, old, group, added * LANES))
                    store(sums, row, p, total)
                    store(states, new, group, row * LANES, single(total))
            for g in range(width // LANES):
                interest = combined(states, old, base + g, linear, k, shock + CASH, discount)
                store(work, gained + g * LANES, interest)
                store(work, cash + g * LANES, load(work, cash + g * LANES) + interest)

            volatility, skew, steepness = scalars[k, VOLATILITY], scalars[k, SKEW], scalars[k, STEEPNESS]
            level, root, reach = scalars[k, LEVEL], scalars[k, ROOT_LENGTH], scalars[k, REACH]
            inverse_widest = scalars[k, INVERSE_WIDEST]
            for g in range(width // LANES if level > 0 else 0):
                local, slope = power_local(combined(states, new, base + g, linear, k, shock + LOCAL, shock), skew, level)
                store(work, deviations + g * LANES, local)
                store(work, bends + g * LANES, slope)
            for g in range(width // LANES):
                p = g * LANES
                if level > 0:
                    local, slope = load(work, deviations + p), load(work, bends + p)
                else:
                    local = 1 + skew * combined(states, new, base + g, linear, k, shock + LOCAL, shock)
                    slope = single(1.0)
                # What scales a shock must not know it, so a correlated step is bounded by its expected variance.
                known = load(knowns, k, first + p) if has_clock else single(root)
                deviation, bend, _ = held(local, slope, known, volatility, steepness, inverse_widest)
                store(work, deviations + p, deviation)
                store(work, bends + p, bend)
            for g in range(width // LANES if reach else 0):
                far = load(work, cash + g * LANES) + combined(states, new, base + g, linear, k, shock + FAR, shock)
                store(work, leans + g * LANES, reach / (1 + exp_single(far)))

            for g in range(width // LANES):
                p, group = g * LANES, base + g
                draw, deviation, bend = load(normals, 0, k, first + p), load(work, deviations + p), load(work, bends + p)
                clock, own = single(1.0), single(1.0)
                if correlation:
                    ratio = load(roots, k, first + p) / load(knowns, k, first + p)
                    clock, own = ratio * ratio, free * ratio
                if reach:
                    lean = load(work, leans + p) * deviation * own
                    store(work, gained + p, load(work, gained + p) - lean * (draw - 0.5 * lean))
                    draw -= lean
                if correlation:
                    draw = own * draw + correlation * load(tied, k, first + p)
                half = 0.5 * bend
                middle = 1 + half * draw
                spread = deviation * deviation * clock * (middle * middle + half * half * clock)
                store(states, new, group, shock * LANES, deviation * (draw * middle - half * clock))
                store(states, new, group, added * LANES, spread)
                for motion in range(1, count):  # given the first shock these are Gaussian, so bonds keep their means
                    store(states, new, group, (shock + motion) * LANES, sqrt(spread) * load(normals, motion, k, first + p))
                if keeps_moves:
                    store(states, new, group, move * LANES, draw)
            for g in range(width // LANES):
                total = load(sums, shock, g * LANES) + double(load(work, gained + g * LANES))
                store(sums, shock, g * LANES, total)
                store(states, new, base + g, discount * LANES, single(total))
            old = new
