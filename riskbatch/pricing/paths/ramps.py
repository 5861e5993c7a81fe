"""This module smooths the steps in a payoff into ramps.

A step, at a barrier or a target, would make a bumped price jump on the few paths that cross it. So each step is a
ramp, centred on it, whose half-width is SMOOTHING times the mean distance of the rate from its forward. For a
Gaussian rate that moves a digital by at most 0.06% of its payout.

The step at a target is worth years of funding, so its bias would show. It grows as the square of the width, and
Richardson extrapolation from a ramp twice as wide removes it.
"""

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, reduction

SMOOTHING = 0.15  # halving it quarters that bias, and makes a Greek's error about 1.4 times as wide
_STEEPEST = 1e14
FURTHEST_MOVE = 0.05  # so that a few exploded paths do not widen the ramp for all
_SHARE_OF_MOVE = 0.5  # at 1, a note that lingers at its target can be 6 bp of notional out


def ending_widths(periods: Ints, waits: Ints) -> Floats:
    """Return the widths of an ending's ramps over a barrier's, given the days in each period and until its fixing.

    A note with little left to pay tests the same level at each fixing, and a ramp that spans several of the rate's
    moves would end a share of it each time. So the ramp stays within one period's move.
    """
    moves = np.sqrt(np.maximum(periods, 1) / np.maximum(waits, 1))  # over the rate's distance from its forward
    return np.minimum(_SHARE_OF_MOVE / SMOOTHING * moves, 1.0)


@reduction
def ramp_slope(rates: Floats, forward: float, gearing: float, smoothing: float) -> float:
    """Return 1 over the full width of a ramp in gearing × rate."""
    total = 0.0
    for p in range(len(rates)):
        move = gearing * abs(rates[p] - forward)
        total += move if move < FURTHEST_MOVE else FURTHEST_MOVE
    return 1 / max(2 * smoothing * total / len(rates), 1 / _STEEPEST)


@inline
def is_step(slope: float) -> bool:
    """Return whether the rate is known, so that it has a true step."""
    return slope > 1e-3 * _STEEPEST


@inline
def ramp(distance: float, slope: float) -> float:
    return min(max(0.5 + distance * slope, 0.0), 1.0)


@inline
def ramp_rise(distance: float, slope: float) -> float:
    """Return the ramp's slope in the distance."""
    return slope if abs(distance * slope) < 0.5 else 0.0


@inline
def extrapolated_ramp(distance: float, slope: float) -> float:
    """Return a ramp with no bias at second order. Beside the step it passes 0 and 1 by a twelfth."""
    return (4 * ramp(distance, slope) - ramp(distance, slope / 2)) * (1 / 3)


@inline
def extrapolated_rise(distance: float, slope: float) -> float:
    return (4 * ramp_rise(distance, slope) - ramp_rise(distance, slope / 2)) * (1 / 3)


@inline
def reverse_width(
    rates: Floats, forward: float, gearing: float, smoothing: float, by_width: float, out: Floats
) -> None:
    """Add to the rates' adjoints, given that of the ramp's full width."""
    each = by_width * 2 * smoothing * gearing / len(rates)
    for p in range(len(rates)):
        move = rates[p] - forward
        out[p] += (each if move > 0 else -each) if gearing * abs(move) < FURTHEST_MOVE else 0.0
