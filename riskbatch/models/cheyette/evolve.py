"""These kernels step a Cheyette model through time so that every bond stays a martingale.

A step moves x and y with no noise to its middle, adds a shock to x and that shock's variance to y, and moves
on to its end. For a Gaussian shock, exp(−B shock − ½ B² variance) has a mean of exactly 1 for every B. Skew and
correlation bend the shock, by Milstein's term and by the variance's own move. Its variance is bent to match,
which keeps that mean to the third order in B × shock.

Far bonds are nearly lognormal with a wide spread, so a few paths of low rates carry their mean. A long model therefore
uses importance sampling: it shifts its draws towards those paths, and weights each by its likelihood ratio. The shift,
or lean, is that of a numeraire with half in cash and half in the far bond, in whose units no bond is large.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_BASE, LOWEST_LOCAL
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp, log

X, Y, DISCOUNT, SHOCK, VARIANCE, MOVE = range(6)  # the last is kept only for a reverse pass
LARGEST_BEND = 0.7  # of the volatility's relative change over one deviation of a step


class TimeSteps(NamedTuple):
    """The arrays are by step. The first two span the time from the middle of the step before to this one's."""

    loadings: Floats
    decays: Floats
    lengths: Floats
    volatilities: Floats
    skews: Floats
    to_x: Floats
    to_y: Floats
    levels: Floats  # 0 for a linear φ
    far_loadings: Floats  # 0 where the draws do not lean


class Noise(NamedTuple):
    """The noise is by (step, path). `clock` is empty where V is 1, and the last two where V is uncorrelated."""

    normals: Floats
    clock: Floats  # ∫ V dt
    tied: Floats  # ∫ √V dZ over the step
    expected: Floats  # its variance, as seen from the step's start


@kernel
def integrate_variance(out: Floats, variance: Floats, lengths: Floats) -> None:
    """Fill `out` with ∫ V dt by the trapezoid rule. The integral must rise strictly, though V can sit at 0."""
    for k in range(len(lengths)):
        before, after, start, end, half = out[k], out[k + 1], variance[k], variance[k + 1], 0.5 * lengths[k]
        for p in range(len(after)):
            after[p] = before[p] + half * (start[p] + end[p] + 1e-8)


@inline
def local_volatility(local: Floats, slope: Floats, x: Floats, y: Floats, steps: TimeSteps, k: int) -> None:
    """Fill in σ φ and its slope in x. The slope fades near the floor, so that a bumped path does not jump there."""
    volatility, skew, to_x, to_y, level = (
        steps.volatilities[k],
        steps.skews[k],
        steps.to_x[k],
        steps.to_y[k],
        steps.levels[k],
    )
    if level > 0:
        for p in range(len(x)):
            slope[p] = max(1 + (to_x * x[p] + to_y * y[p]) / level, LOWEST_BASE)
        for p in range(len(x)):
            local[p] = exp(skew * level * log(slope[p]))
        for p in range(len(x)):
            slope[p] = local[p] / max(slope[p], 0.1) * min(10 * (slope[p] - LOWEST_BASE), 1.0)
    else:
        for p in range(len(x)):
            local[p], slope[p] = 1 + skew * (to_x * x[p] + to_y * y[p]), 1.0
    for p in range(len(x)):
        slope[p] *= volatility * skew * to_x * min(max(20 * (local[p] - LOWEST_LOCAL), 0.0), 1.0)
        local[p] = volatility * max(local[p], LOWEST_LOCAL)


@inline
def step_clock(elapsed: Floats, root: Floats, clock: Floats, length: float, k: int) -> None:
    """Fill in ∫ V dt over the step, and its square root."""
    if len(clock):
        before, after = clock[k], clock[k + 1]
        for p in range(len(root)):
            elapsed[p] = after[p] - before[p]
            root[p] = np.sqrt(elapsed[p])
    else:
        elapsed[:], root[:] = length, np.sqrt(length)


@inline
def hold_down(local: Floats, slope: Floats, known: Floats, highest: float, widest: float) -> None:
    """Cap σ φ at `highest`, and the step's deviation at `widest`. `known` is the square root of the step's clock."""
    for p in range(len(local)):
        inverse = 1 / known[p]
        share = local[p] * max(1 / highest, known[p] * (1 / widest))
        bend = LARGEST_BEND * inverse
        slope[p] = min(max(slope[p], -bend), bend) * min(max(10 * (1 - share), 0.0), 1.0)
        local[p] = min(local[p], highest, widest * inverse)


@inline
def bent_shock(shock: Floats, added: Floats, local: Floats, slope: Floats, move: Floats, elapsed: Floats) -> None:
    for p in range(len(shock)):
        shock[p] = local[p] * (move[p] + 0.5 * slope[p] * (move[p] * move[p] - elapsed[p]))
    for p in range(len(shock)):
        middle = 1 + 0.5 * slope[p] * move[p]
        added[p] = local[p] * local[p] * elapsed[p] * (middle * middle + 0.25 * slope[p] * slope[p] * elapsed[p])


@kernel
def evolve(states: Floats, steps: TimeSteps, noise: Noise, correlation: float, ceiling: float) -> None:
    """Fill in each step's state at its middle, before its shock.

    The discount includes the path's importance sampling weight, up to the step's end.
    """
    paths, free = states.shape[2], np.sqrt(1 - correlation * correlation)
    cash, weight, none = np.zeros(paths), np.zeros(paths), np.zeros(paths)
    local, slope, elapsed, root, move = (
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
        np.empty(paths),
    )
    old_x = old_y = old_shock = old_added = none
    for k in range(len(states)):
        loading, decay, length, far = steps.loadings[k], steps.decays[k], steps.lengths[k], steps.far_loadings[k]
        x, y, discount, shock, added = (
            states[k, X],
            states[k, Y],
            states[k, DISCOUNT],
            states[k, SHOCK],
            states[k, VARIANCE],
        )
        for p in range(paths):
            y[p] = old_y[p] + old_added[p]
        for p in range(paths):
            x[p] = old_x[p] + old_shock[p]
        for p in range(paths):
            cash[p] += loading * (x[p] + 0.5 * loading * y[p])
            x[p] = decay * (x[p] + loading * y[p])
            y[p] *= decay * decay
        local_volatility(local, slope, x, y, steps, k)

        step_clock(elapsed, root, noise.clock, length, k)
        # What scales a shock must not know it, so a correlated step is bounded by its expected variance.
        if correlation:
            expected = noise.expected[k]
            for p in range(paths):
                move[p] = np.sqrt(expected[p])
        known = move if correlation else root
        hold_down(local, slope, known, HIGHEST_LOCAL * steps.volatilities[k], ceiling * np.sqrt(length))

        draw = noise.normals[k]
        if far > 0:
            for p in range(paths):
                move[p] = far / (1 + exp(cash[p] + far * (x[p] + 0.5 * far * y[p])))
            for p in range(paths):
                lean = move[p] * local[p] * free * root[p]
                weight[p] += lean * (draw[p] - 0.5 * lean)
                move[p] = free * root[p] * (draw[p] - lean)
        else:
            for p in range(paths):
                move[p] = free * root[p] * draw[p]
        if correlation:
            tied = noise.tied[k]
            for p in range(paths):
                move[p] += correlation * tied[p]
        bent_shock(shock, added, local, slope, move, elapsed)
        for p in range(paths if states.shape[1] > MOVE else 0):
            states[k, MOVE, p] = move[p]
        for p in range(paths):
            discount[p] = cash[p] - weight[p]
        old_x, old_y, old_shock, old_added = x, y, shock, added
