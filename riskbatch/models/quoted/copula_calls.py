"""This kernel prices calls on the spread of two rates whose normal scores are jointly Gaussian.

The scores are a u + b v and a u − b v, with a² = (1 + ρ) / 2 and b² = (1 − ρ) / 2. The spread then rises with v at any
correlation. It is taken as linear in v between nodes, which has an exact integral, and u takes the trapezoid rule.
"""

import math

import numpy as np
from scipy.special import ndtr

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.options import normal_pdf

_STEP, _FINE_STEP, _FURTHEST = 0.25, 0.025, 9.0
_NODES = np.arange(-25, 26, dtype=np.float64) * _STEP
_SCORES = np.arange(-360, 362) * _FINE_STEP
_WEIGHTS = normal_pdf(_NODES) / normal_pdf(_NODES).sum()
_ABOVE, _DENSITIES = ndtr(-_NODES), normal_pdf(_NODES)
_CHANCES = -np.diff(_ABOVE)
_MOMENTS = -np.diff(_DENSITIES) - _NODES[:-1] * _CHANCES  # of v past the start of its cell


@inline
def _rate_at(table: Floats, score: float) -> float:
    place = (score + _FURTHEST) / _FINE_STEP
    node = int(place)
    return table[node] + (place - node) * (table[node + 1] - table[node])


@inline
def _tabulate(spreads: Floats, tails: Floats, first: Floats, second: Floats, correlation: float) -> None:
    """Fill `spreads` with the spread, and `tails` with its integral over the higher v, both by (u, v)."""
    a, b = math.sqrt(max(1 + correlation, 0.0) / 2), math.sqrt(max(1 - correlation, 0.0) / 2)
    for i, u in enumerate(_NODES):
        for j, v in enumerate(_NODES):
            spreads[i, j] = _rate_at(first, a * u + b * v) - _rate_at(second, a * u - b * v)
        for j in range(len(_CHANCES) - 1, -1, -1):
            slope = (spreads[i, j + 1] - spreads[i, j]) / _STEP
            tails[i, j] = tails[i, j + 1] + spreads[i, j] * _CHANCES[j] + slope * _MOMENTS[j]


@inline
def _call(spreads: Floats, tails: Floats, strike: float) -> float:
    """Return the call's value conditional on u."""
    j = int(np.searchsorted(spreads, strike))
    if j == len(spreads):
        return 0.0
    value = tails[j] - strike * (_ABOVE[j] - _ABOVE[-1])
    if j > 0:
        slope = (spreads[j] - spreads[j - 1]) / _STEP
        v = _NODES[j] - (spreads[j] - strike) / slope
        density, above = math.exp(-0.5 * v * v) / math.sqrt(2 * math.pi), 0.5 * math.erfc(v / math.sqrt(2.0))
        value += slope * (density - _DENSITIES[j] - v * (above - _ABOVE[j]))
    return value


@kernel
def copula_calls(scores: Floats, rates: Floats, correlations: Floats, offsets: Floats) -> Floats:
    """Return the calls' values by (observation, strike), which is also the shape of `correlations` and `offsets`.

    `scores` and `rates` are by (rate, observation, node). The offsets are strikes less the mean.
    """
    out = np.zeros(offsets.shape)
    spreads, tails, mean = np.empty((len(_NODES), len(_NODES))), np.zeros((len(_NODES), len(_NODES))), 0.0
    for n in range(len(out)):
        first, second = np.interp(_SCORES, scores[0, n], rates[0, n]), np.interp(_SCORES, scores[1, n], rates[1, n])
        for k in range(len(out[n])):
            if k == 0 or correlations[n, k] != correlations[n, k - 1]:
                _tabulate(spreads, tails, first, second, correlations[n, k])
                mean = (_WEIGHTS * tails[:, 0]).sum() / _CHANCES.sum()
            for i in range(len(_NODES)):
                out[n, k] += _WEIGHTS[i] * _call(spreads[i], tails[i], mean + offsets[n, k])
    return out / _CHANCES.sum()
