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
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, single, sqrt, store, whole_lanes
from riskbatch.numerics.prefetch import prefetch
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
def power_base(move: Lanes, level: float) -> Lanes:
    return max(1 + move * (1 / level), LOWEST_BASE)


@inline
def power_slope(base: Lanes) -> Lanes:
    """Return the slope of a power's ln φ over the skew. It fades near the base's floor."""
    return min(10 * base - 10 * LOWEST_BASE, 1) / max(base, 0.1)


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


@inline
def _leant(draw: Lanes, interest: Lanes, lean: Lanes) -> tuple[Lanes, Lanes]:
    """Return the shifted draw, and the step's interest less the logarithm of its likelihood ratio."""
    return draw - lean, interest - lean * (draw - 0.5 * lean)


@inline
def _bent(deviation: Lanes, half_bend: Lanes, move: Lanes, clock: Lanes) -> tuple[Lanes, Lanes]:
    """Return the shock and its variance. The move and its clock are in units of what was known of the step."""
    middle = 1 + half_bend * move
    spread = deviation * deviation * clock * (middle * middle + half_bend * half_bend * clock)
    return deviation * (move * middle - half_bend * clock), spread


@inline
def _accumulate(
    sums: Floats, g: int, own: int, states: Singles, slot: int, group: int, row: int, change: Lanes
) -> None:
    total = load(sums, g, own * LANES) + double(change)
    store(sums, g, own * LANES, total)
    store(states, slot, group, row * LANES, single(total))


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
    paths, start, keeps_moves = whole_lanes(normals.shape[2]), len(states) - 1, states.shape[2] > move * LANES
    width, has_clock, knowns = min(paths, TILE), len(roots) > 0, knowns if correlation else roots
    groups, free, tie = width // LANES, np.float32(np.sqrt(1 - correlation**2)), np.float32(correlation)
    # Both are by (group, row and lane).
    sums, work = np.empty((groups, (shock + 1) * LANES)), np.empty((groups, 5 * LANES), np.float32)
    cash, gained, deviations, bends, leans = 0, LANES, 2 * LANES, 3 * LANES, 4 * LANES
    by_slot = states.reshape(len(states), -1)
    for first in range(0, paths, width):
        base, old = first // LANES, start
        for g in range(groups):
            store(work, g, cash, 0.0)
            for row in range(shock + 1):
                store(sums, g, row * LANES, 0.0)
            for row in range(discount):
                store(states, start, base + g, row * LANES, 0.0)
        for k in range(len(slots)):
            new, following = slots[k], slots[min(k + 1, len(slots) - 1)]
            for g in range(groups):
                one = combined(states, old, base + g, linear, k, 0, discount)
                other = combined(states, old, base + g, linear, k, count - 1, discount)
                interest = combined(states, old, base + g, linear, k, shock + CASH, discount)
                store(work, g, gained, interest)
                store(work, g, cash, load(work, g, cash) + interest)
                for row in range(count):
                    _accumulate(sums, g, row, states, new, base + g, row, other if row else one)
            for row in range(count, shock):
                decay, gain = linear[k, row, row], linear[k, row, added]
                for g in range(groups):
                    change = decay * load(states, old, base + g, row * LANES)
                    change += gain * load(states, old, base + g, added * LANES)
                    _accumulate(sums, g, row, states, new, base + g, row, change)

            skew, level, reach = scalars[k, SKEW], scalars[k, LEVEL], scalars[k, REACH]
            volatility, steepness, inverse_widest = (
                scalars[k, VOLATILITY],
                scalars[k, STEEPNESS],
                scalars[k, INVERSE_WIDEST],
            )
            # What scales a shock must not know it, so a correlated step is bounded by its expected variance.
            known = single(scalars[k, ROOT_LENGTH])
            for g in range(groups if level > 0 else 0):
                base_of_power = power_base(combined(states, new, base + g, linear, k, shock + LOCAL, shock), level)
                store(work, g, deviations, skew * level * log_single(base_of_power))
                store(work, g, bends, power_slope(base_of_power))
            for g in range(groups if level > 0 else 0):
                store(work, g, deviations, exp_single(load(work, g, deviations)))
            for g in range(groups if level > 0 else 0):
                local, known = load(work, g, deviations), load(knowns, k, first + g * LANES) if has_clock else known
                deviation, bend, _ = held(
                    local, local * load(work, g, bends), known, volatility, steepness, inverse_widest
                )
                store(work, g, deviations, deviation)
                store(work, g, bends, bend)
            for g in range(0 if level > 0 else groups):
                local = 1 + skew * combined(states, new, base + g, linear, k, shock + LOCAL, shock)
                known = load(knowns, k, first + g * LANES) if has_clock else known
                deviation, bend, _ = held(local, single(1.0), known, volatility, steepness, inverse_widest)
                store(work, g, deviations, deviation)
                store(work, g, bends, bend)
            for g in range(groups if reach else 0):
                far = load(work, g, cash) + combined(states, new, base + g, linear, k, shock + FAR, shock)
                store(work, g, leans, 1 + exp_single(far))

            for g in range(groups):
                p, group, deviation = first + g * LANES, base + g, load(work, g, deviations)
                draw, interest, half = load(normals, 0, k, p), load(work, g, gained), 0.5 * load(work, g, bends)
                if following > 1:  # the first two slots stay in the cache, and a store to any other would be slow
                    for row in range(move):
                        prefetch(by_slot, following, group * states.shape[2] + row * LANES)
                if correlation:
                    ratio = load(roots, k, p) / load(knowns, k, p)
                    if reach:
                        draw, interest = _leant(draw, interest, reach * deviation * free * ratio / load(work, g, leans))
                    draw = free * ratio * draw + tie * load(tied, k, p)
                    shocked, spread = _bent(deviation, half, draw, ratio * ratio)
                else:
                    if reach:
                        draw, interest = _leant(draw, interest, reach * deviation / load(work, g, leans))
                    shocked, spread = _bent(deviation, half, draw, single(1.0))
                store(work, g, gained, interest)
                store(states, new, group, shock * LANES, shocked)
                store(states, new, group, added * LANES, spread)
                if keeps_moves:
                    store(states, new, group, move * LANES, draw)
            for g in range(groups):
                for motion in range(1, count):  # given the first shock these are Gaussian, so bonds keep their means
                    across = sqrt(load(states, new, base + g, added * LANES)) * load(
                        normals, motion, k, first + g * LANES
                    )
                    store(states, new, base + g, (shock + motion) * LANES, across)
                _accumulate(sums, g, shock, states, new, base + g, discount, load(work, g, gained))
            old = new
