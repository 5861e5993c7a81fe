"""A volatility that is fitted to swaptions has smooth scalings, and the fit pays a cost to bend them.

There is one by rate, and one by time and term, which is a rate's time to its fixing. Their logarithms are linear
between knots. The second can follow nearly any matrix, so the costs choose among the volatilities that fit: the fit
prefers what depends on the rate or the time alone, and neighbouring knots that are alike.
"""

import numpy as np
from scipy.linalg import block_diag

from riskbatch.numerics.arrays import Floats

KNOTS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 50])
RATE_KNOTS = np.array([0, 0.5, *range(1, 11), 12, 15, 17, 20, 22, 25, 27, 30, 32, *range(35, 61, 5)])
TIME_KNOTS = np.insert(KNOTS, 1, 1 / 12)
TERM_KNOTS = np.array([0, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30])
# What a logarithm of 1 costs, and a step of 1 between two knots, as relative misses of one quote. Halving or
# doubling them moves a cap or an unquoted European on the demo's market by about 0.1%, and a Bermudan by 0.03%.
_ONE_WAY = 0.005, 0.02
_BOTH_WAYS = 0.003, 0.01
_FLAT_STEP = 0.2  # a scaling by rate alone cannot follow a matrix, and would zigzag in trying


def _steps(count: int) -> Floats:
    changes = np.diff(np.eye(count), axis=0)
    return np.asarray(changes.T @ changes, np.float64)


def _one_way(count: int) -> Floats:
    return _ONE_WAY[0] ** 2 * np.eye(count) + _ONE_WAY[1] ** 2 * _steps(count)


def scaling_costs(rates: int, times: int, terms: int) -> Floats:
    """Return C of the cost x' C x, for the logarithms x at the knots: those by rate, and then those by (time, term)."""
    if not times:
        return _one_way(rates) + _FLAT_STEP**2 * _steps(rates)
    shared = np.full((terms, terms), 1 / terms)
    size, step = np.square(_BOTH_WAYS)
    local = np.kron(size * np.eye(times) + step * _steps(times), np.eye(terms) - shared)
    local += np.kron(np.eye(times), step * _steps(terms))
    return np.asarray(block_diag(_one_way(rates), np.kron(_one_way(times), shared / terms) + local), np.float64)
