"""This module gives option values that are convex in the strike, and pass through `convex_knots`.

Between two knots the value is the interpolated smile's, held above both knots' tangents and below their chord.
So a concave kink is bridged from its own knot outwards, and the rest of the smile stays as it is.

Beyond the last knot it is a multiple of a flat smile's, whose volatility and multiple match the knot's value and
slope. The implied volatility carries on at its slope, and levels off.
"""

import numpy as np

from riskbatch.market.volatility.convex_knots import CHANGE, DEVIATION, STRIKE, chord, slope_as, tangent, value_as
from riskbatch.market.volatility.smile_formulas import NEGLIGIBLE, Law, intrinsic, option, side_of, wing_deviation
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.jit import kernel

_ROUNDING = 1e-12


@kernel
def _wing(law: Law, knots: Floats, edge: int, sign: float) -> tuple[float, float]:
    """Return the deviation and the multiple of the flat smile that makes a wing."""
    strike, deviation, value = knots[STRIKE, edge], knots[DEVIATION, edge], value_as(law, knots, edge, sign)
    if min(value, option(law, strike, deviation, sign)[0]) < NEGLIGIBLE:
        return deviation, 0.0
    decay = max(-sign * slope_as(law, knots, edge, sign) / value, NEGLIGIBLE)
    deviation = wing_deviation(law, strike, decay, deviation, sign)
    return deviation, value / option(law, strike, deviation, sign)[0]


@kernel
def time_values(
    forwards: Floats, lognormal: bool, table: Floats, counts: Ints, strikes: Floats, deviations: Floats
) -> tuple[Floats, Flags]:
    """Return time values by (smile, strike) from the interpolated smile's deviations, and where it had to change."""
    values, changed = np.empty(strikes.shape), np.zeros(strikes.shape, np.bool_)
    wings = np.empty((2, 2))
    for row in range(len(forwards)):
        law, knots, count = Law(forwards[row], lognormal), table[row], counts[row]
        wings[0, 0] = wings[1, 0] = np.nan
        right = 0
        for column in range(strikes.shape[1]):
            strike = strikes[row, column]
            sign = side_of(law, strike)
            value = plain = option(law, strike, deviations[row, column], sign)[0]
            while right < count and knots[STRIKE, right] <= strike:
                right += 1
            while right > 0 and knots[STRIKE, right - 1] > strike:
                right -= 1
            if 0 < right < count:
                left = right - 1
                share = (strike - knots[STRIKE, left]) / (knots[STRIKE, right] - knots[STRIKE, left])
                value += (1 - share) * knots[CHANGE, left] + share * knots[CHANGE, right]
                value = min(value, chord(law, knots, left, right, strike))
                value = max(value, tangent(law, knots, left, strike, sign), tangent(law, knots, right, strike, sign))
            elif count > 1:
                wing, outwards = (1, 1.0) if right else (0, -1.0)
                if np.isnan(wings[wing, 0]):
                    wings[wing, 0], wings[wing, 1] = _wing(law, knots, wing * (count - 1), outwards)
                value = wings[wing, 1] * option(law, strike, wings[wing, 0], outwards)[0]
                value -= intrinsic(law, strike, outwards)
            changed[row, column] = value > NEGLIGIBLE and abs(value - plain) > _ROUNDING * plain
            values[row, column] = max(value, 0.0)
    return values, changed


@kernel
def _bridge_end(law: Law, knots: Floats, i: int, j: int) -> float:
    """Find where the smile comes up through knot i's tangent, by Newton's method from its neighbour j."""
    start, strike = knots[STRIKE, i], knots[STRIKE, j]
    width, sign = strike - start, side_of(law, start)
    skew, drift = (knots[DEVIATION, j] - knots[DEVIATION, i]) / width, (knots[CHANGE, j] - knots[CHANGE, i]) / width
    drift -= slope_as(law, knots, i, sign)
    level, slope, vega = option(law, start, knots[DEVIATION, i], sign)
    if (slope + vega * skew + drift) * width > -1e-12 * abs(width):
        return float(start)
    for _ in range(30):
        value, slope, vega = option(law, strike, knots[DEVIATION, i] + skew * (strike - start), sign)
        excess, rise = value - level + drift * (strike - start), slope + vega * skew + drift
        if excess <= 0 or rise * width <= 0 or not 1e-10 * abs(width) < abs(excess / rise) < abs(strike - start):
            break
        strike -= excess / rise
    return float(strike)


@kernel
def kinks(forwards: Floats, lognormal: bool, table: Floats, counts: Ints) -> Floats:
    """Return, by smile, the strikes between which the value is smooth. The forward pads a short row."""
    found, most = np.empty((len(forwards), 3 * table.shape[2])), 0
    for row in range(len(forwards)):
        law, knots, used = Law(forwards[row], lognormal), table[row], 0
        found[row, :] = law.forward
        for i in range(counts[row]):
            found[row, used] = knots[STRIKE, i]
            used += 1
            for j in (i - 1, i + 1):
                if 0 <= j < counts[row]:
                    end = _bridge_end(law, knots, i, j)
                    if end != knots[STRIKE, i] and end != knots[STRIKE, j]:
                        found[row, used] = end
                        used += 1
        most = max(most, used)
    return found[:, :most]
