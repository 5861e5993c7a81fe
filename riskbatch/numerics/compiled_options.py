"""These versions of the formulas in `options` are for kernels, and for calibrations that call them very often."""

import math

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.options import ROOT_TWO_PI, implied_normal_deviation
from riskbatch.numerics.vector_math import normal_cdf

_PIECES, _PER_UNIT, _TERMS = 192, 8, 10
SMALLEST_VALUE = 1e-14  # a time value that is lower says nothing of a volatility


def _distance_table() -> Floats:
    """Return polynomials for d / L on pieces of √(1 + L), where d is gap / deviation and L is ln(1 + gap / value)."""
    nodes = 0.5 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    logs = (1 + (np.arange(_PIECES) + 0.5 + nodes[:, None]) / _PER_UNIT) ** 2 - 1
    ratios = 1 / (logs * implied_normal_deviation(1 / np.expm1(logs), 0.0, 1.0))
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes), ratios).T)


DISTANCES = _distance_table()


@inline
def normal_deviation(value: float, offset: float, distances: Floats) -> float:
    """Return the normal deviation of an out-of-the-money option with this value. `distances` must be `DISTANCES`."""
    value = max(value, SMALLEST_VALUE)
    gap = max(abs(offset), 1e-12 * value)
    log = math.log1p(gap / value)
    place = (math.sqrt(1 + log) - 1) * _PER_UNIT
    piece, total = int(place) if place < _PIECES else 0, 0.0
    for term in range(_TERMS):
        total = total * (place - piece - 0.5) + distances[piece, term]
    return gap / (log * total) if place < _PIECES else math.nan


@kernel
def _normal_deviations(values: Floats, offsets: Floats, distances: Floats) -> Floats:
    out = np.empty(values.shape)
    for trial in range(len(values)):
        for n in range(len(offsets)):
            out[trial, n] = normal_deviation(values[trial, n], offsets[n], distances)
    return out


def normal_deviations(values: Floats, offsets: Floats) -> Floats:
    """Return the deviations of one set of values after another, with a first axis before those of the offsets."""
    found = _normal_deviations(np.ascontiguousarray(values).reshape(-1, offsets.size), offsets.ravel(), DISTANCES)
    return found.reshape(-1, *offsets.shape)


@inline
def bachelier_time_value(offset: float, deviation: float) -> float:
    distance = abs(offset) / max(deviation, 1e-100)
    return deviation * math.exp(-0.5 * distance * distance) / ROOT_TWO_PI - abs(offset) * normal_cdf(-distance)


@inline
def black_time_value(strike: float, deviation: float) -> float:
    """Return the out-of-the-money option's value on a forward of 1."""
    if strike <= 0:
        return 0.0
    sign, deviation = 1.0 if strike >= 1 else -1.0, max(deviation, 1e-100)
    upper = 0.5 * deviation - math.log(strike) / deviation
    return max(sign * (normal_cdf(sign * upper) - strike * normal_cdf(sign * (upper - deviation))), 0.0)
