"""A smile's knots get values and slopes that a convex price can pass through.

Quotes keep their values unless `butterflies` has to change them. A smile that can bend the wrong way between
its quotes has further knots, called checks, which yield to the quotes and then take their convex hull.
"""

import math

import numpy as np

from riskbatch.market.volatility.butterflies import least_changes
from riskbatch.market.volatility.smile_formulas import NEGLIGIBLE, Law, intrinsic, largest_ratio, option, side_of
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel

# A knot's fields. The value and the slopes are those of the option that is out of the money.
STRIKE, DEVIATION, VALUE, CHANGE, SLOPE, _FLAT_SLOPE, _VEGA, _WEIGHT = range(8)
FIELDS = 8

_NEAREST = 1e-7  # two knots that are closer are one
_LEAST_GIVE, _LEAST_WEIGHT = 1e-3, 1e-3
_WING_DECAY = 0.7  # a wing decays at least this fast, against the last two knots


@inline
def value_as(law: Law, knots: Floats, i: int, sign: float) -> float:
    return float(knots[VALUE, i] + intrinsic(law, knots[STRIKE, i], sign))


@inline
def slope_as(law: Law, knots: Floats, i: int, sign: float) -> float:
    return float(knots[SLOPE, i] + 0.5 * (side_of(law, knots[STRIKE, i]) - sign))


@inline
def tangent(law: Law, knots: Floats, i: int, strike: float, sign: float) -> float:
    return float(value_as(law, knots, i, sign) + slope_as(law, knots, i, sign) * (strike - knots[STRIKE, i]))


@kernel
def chord(law: Law, knots: Floats, i: int, j: int, strike: float) -> float:
    """Return the chord between two knots at a strike, for the option that is out of the money there."""
    sign, left, right = side_of(law, strike), knots[STRIKE, i], knots[STRIKE, j]
    total = (right - strike) * value_as(law, knots, i, sign) + (strike - left) * value_as(law, knots, j, sign)
    return float(total / (right - left))


@inline
def _secant(law: Law, knots: Floats, i: int, j: int) -> float:
    sign = side_of(law, knots[STRIKE, i])
    return float((value_as(law, knots, j, sign) - knots[VALUE, i]) / (knots[STRIKE, j] - knots[STRIKE, i]))


@inline
def _smile_slope(knots: Floats, i: int, j: int) -> float:
    """Return the price's slope at knot i, on the side of its neighbour j."""
    rise = knots[_VEGA, i] * (knots[DEVIATION, j] - knots[DEVIATION, i]) + knots[CHANGE, j] - knots[CHANGE, i]
    return float(knots[_FLAT_SLOPE, i] + rise / (knots[STRIKE, j] - knots[STRIKE, i]))


@kernel
def _edge_slope(law: Law, knots: Floats, count: int, i: int, inner: int) -> float:
    """Return an outer knot's slope.

    A smile that rises outwards keeps its slope, as far as the wing then still decays. One that falls turns flat.
    """
    strike, sign = knots[STRIKE, i], 1.0 if i > inner else -1.0
    value, before = value_as(law, knots, i, sign), value_as(law, knots, inner, sign)
    flat_value, flat_slope, _ = option(law, strike, knots[DEVIATION, i], sign)
    if min(value, before, flat_value) < NEGLIGIBLE:
        return 0.0
    flat = knots[_FLAT_SLOPE, i] + knots[CHANGE, i] * flat_slope / flat_value
    fall = math.log(before / value)
    limit = _WING_DECAY * value * fall / (knots[STRIKE, inner] - strike)
    if law.lognormal and sign < 0:
        limit = value / strike * (1 + _WING_DECAY * (fall / math.log(knots[STRIKE, inner] / strike) - 1))
    limit += 0.5 * (sign - side_of(law, strike))
    step, outside = int(sign), sign * flat
    if 0 <= i + step < count:
        outside = min(sign * _smile_slope(knots, i, i + step), max(sign * limit, outside))
    inside = min(sign * _smile_slope(knots, i, i - step), sign * limit)
    return float(sign * max(outside, inside, sign * _secant(law, knots, i, inner)))


@kernel
def _set_slopes(law: Law, knots: Floats, count: int, chosen: Ints) -> None:
    """Set each chosen knot's slope to the smile's own, or at a kink to one between its two.

    It is held between the secants to the chosen neighbours.
    """
    for place in range(len(chosen)):
        i = chosen[place]
        if len(chosen) == 1:
            knots[SLOPE, i] = _smile_slope(knots, i, i - 1 if i else 1) if count > 1 else knots[_FLAT_SLOPE, i]
        elif place == 0 or place == len(chosen) - 1:
            knots[SLOPE, i] = _edge_slope(law, knots, count, i, chosen[place - 1 if place else 1])
        else:
            share = (knots[STRIKE, i] - knots[STRIKE, i - 1]) / (knots[STRIKE, i + 1] - knots[STRIKE, i - 1])
            slope = (1 - share) * _smile_slope(knots, i, i - 1) + share * _smile_slope(knots, i, i + 1)
            lowest, highest = _secant(law, knots, i, chosen[place - 1]), _secant(law, knots, i, chosen[place + 1])
            knots[SLOPE, i] = min(max(slope, lowest), highest)


@inline
def _set_value(knots: Floats, i: int, value: float) -> None:
    knots[CHANGE, i] += value - knots[VALUE, i]
    knots[VALUE, i] = value


@kernel
def _spread_changes(law: Law, knots: Floats, count: int, quotes: Ints) -> None:
    """Spread the quotes' changes to the checks: linearly between quotes, and beyond them with the option's value."""
    place = 0
    for i in range(count):
        if knots[_WEIGHT, i] > 0:
            place += 1
            continue
        strike, left, right = knots[STRIKE, i], quotes[max(place - 1, 0)], quotes[min(place, len(quotes) - 1)]
        change = knots[CHANGE, left]
        if left < right:
            share = (strike - knots[STRIKE, left]) / (knots[STRIKE, right] - knots[STRIKE, left])
            change += share * (knots[CHANGE, right] - change)
        elif change != 0:
            sign, deviation = 1.0 if place else -1.0, knots[DEVIATION, left]
            edge = option(law, knots[STRIKE, left], deviation, sign)[0]
            change *= option(law, strike, deviation, sign)[0] / max(edge, NEGLIGIBLE)
        _set_value(knots, i, max(knots[VALUE, i] + change, 0.0))


@kernel
def _yield_to_quotes(law: Law, knots: Floats, count: int, quotes: Ints) -> None:
    """Move the checks so that none lies below a quote's tangent, and those beyond the quotes go on falling."""
    for place in range(len(quotes)):
        for step in (-1, 1):
            i, outermost = quotes[place] + step, not 0 <= place + step < len(quotes)
            while 0 <= i < count and knots[_WEIGHT, i] == 0:
                strike, value, sign = knots[STRIKE, i], knots[VALUE, i], float(step)
                if outermost:
                    ratio = largest_ratio(law, knots[STRIKE, i - step], strike, knots[DEVIATION, i], sign)
                    value = min(value, ratio * value_as(law, knots, i - step, sign) - intrinsic(law, strike, sign))
                _set_value(knots, i, max(value, tangent(law, knots, quotes[place], strike, side_of(law, strike))))
                i += step


@kernel
def _take_hull(law: Law, knots: Floats, count: int) -> None:
    corners, top = np.zeros(count, np.int64), 0
    for i in range(1, count):
        while top and knots[VALUE, corners[top]] > chord(law, knots, corners[top - 1], i, knots[STRIKE, corners[top]]):
            top -= 1
        top += 1
        corners[top] = i
    for corner in range(top):
        for i in range(corners[corner] + 1, corners[corner + 1]):
            _set_value(knots, i, chord(law, knots, corners[corner], corners[corner + 1], knots[STRIKE, i]))


@kernel
def _repair_quotes(law: Law, knots: Floats, quotes: Ints) -> None:
    """Remove the quotes' butterfly arbitrage, weighting by vega so that the volatilities change least."""
    own = np.empty((4, len(quotes)))
    for place in range(len(quotes)):
        i = quotes[place]
        own[0, place], own[1, place], own[2, place] = knots[STRIKE, i], knots[DEVIATION, i], knots[VALUE, i]
        own[3, place] = max(knots[_VEGA, i], 1e-60) ** 2
    # Far out, vega falls by many orders from one quote to the next, and the equations would lose every digit.
    for place in range(1, len(quotes)):
        own[3, place] = max(own[3, place], _LEAST_GIVE * own[3, place - 1])
    for place in range(len(quotes) - 2, -1, -1):
        own[3, place] = max(own[3, place], _LEAST_GIVE * own[3, place + 1])
    for place in range(len(quotes)):
        own[3, place] /= max(knots[_WEIGHT, quotes[place]], _LEAST_WEIGHT)
    changes = least_changes(law, own[0], own[1], own[2], own[3])
    for place in range(len(quotes)):
        _set_value(knots, quotes[place], max(own[2, place] + changes[place], 0.0))


@kernel
def _gather(law: Law, strikes: Floats, deviations: Floats, weights: Floats, knots: Floats) -> int:
    count = 0
    for j in range(len(strikes)):
        strike, deviation, weight = strikes[j], deviations[j], weights[j]
        if weight < 0 or not deviation > 0 or (law.lognormal and strike < _NEAREST):
            continue
        if count and strike - knots[STRIKE, count - 1] < _NEAREST:
            if weight <= knots[_WEIGHT, count - 1]:
                continue
            count -= 1
        value, slope, vega = option(law, strike, deviation, side_of(law, strike))
        knots[STRIKE, count], knots[DEVIATION, count], knots[_WEIGHT, count] = strike, deviation, weight
        knots[VALUE, count], knots[_FLAT_SLOPE, count], knots[_VEGA, count] = max(value, 0.0), slope, vega
        count += 1
    return count


@kernel
def convex_knots(
    forwards: Floats, lognormal: bool, strikes: Floats, deviations: Floats, weights: Floats
) -> tuple[Floats, Ints]:
    """Return a table by (smile, field, knot), and each smile's number of knots.

    Strikes ascend. A weight is positive at a quote, infinite at one that must stay, 0 at a check and negative
    at a strike to skip.
    """
    table, counts = np.zeros((len(forwards), FIELDS, strikes.shape[1])), np.zeros(len(forwards), np.int64)
    every, places = np.arange(strikes.shape[1]), np.zeros(strikes.shape[1], np.int64)
    for row in range(len(forwards)):
        law, knots = Law(forwards[row], lognormal), table[row]
        count = counts[row] = _gather(law, strikes[row], deviations[row], weights[row], knots)
        quoted = 0
        for i in range(count):
            places[quoted] = i
            quoted += knots[_WEIGHT, i] > 0
        quotes = places[:quoted]
        if quoted > 1:
            _repair_quotes(law, knots, quotes)
        if 0 < quoted < count:
            _spread_changes(law, knots, count, quotes)
            _set_slopes(law, knots, count, quotes)
            _yield_to_quotes(law, knots, count, quotes)
        _take_hull(law, knots, count)
        _set_slopes(law, knots, count, every[:count])
    return table, counts
