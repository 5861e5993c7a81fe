"""This module finds the least change to a smile's quotes that leaves no butterfly with a negative price.

    minimise Σ change² / give   subject to   A (values + change) ≥ 0

A row of A is a butterfly on three neighbours, or at either end a limit on the outer option's value. The dual is a
least-squares problem in non-negative multipliers, which Lawson and Hanson's active set solves exactly. So the
change is continuous in the quotes, and is 0 where they hold no arbitrage.
"""

import numpy as np

from riskbatch.market.volatility.smile_formulas import Law, intrinsic, largest_ratio, side_of
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.numerics.jit import kernel

_ROUNDING = 1e-13
_SOLVED = 1e-9  # of a change


@kernel
def _constraints(law: Law, strikes: Floats, deviations: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return each row i of A, on the quotes i − 1, i and i + 1, and its slack, with rounding forgiven."""
    count = len(strikes)
    rows, slack = np.zeros((count + 2, 3)), np.zeros(count)
    for i in range(count):
        sign = side_of(law, strikes[i])
        if 0 < i < count - 1:
            share = (strikes[i] - strikes[i - 1]) / (strikes[i + 1] - strikes[i - 1])
            rows[i, 0], rows[i, 2] = 1 - share, share
        else:
            sign, inner = (-1.0, 1) if i == 0 else (1.0, i - 1)
            rows[i, inner - i + 1] = largest_ratio(law, strikes[inner], strikes[i], deviations[i], sign)
        rows[i, 1] = _ROUNDING - 1
        for j in range(max(i - 1, 0), min(i + 2, count)):
            slack[i] += rows[i, j - i + 1] * (values[j] + intrinsic(law, strikes[j], sign))
    return rows, slack


@kernel
def _multipliers(bands: Floats, slack: Floats, active: Flags, factors: Floats, found: Floats) -> None:
    """Solve for the multipliers that make the active rows tight.

    `bands` are the diagonal of A give Aᵀ and the two above it.
    """
    count = len(slack)
    for i in range(count):
        pivot, first, right = bands[i, 0], bands[i, 1], -slack[i]
        for back in range(1, min(i, 2) + 1):
            above = factors[i - back, back]
            pivot -= above * above * factors[i - back, 0]
            right -= above * found[i - back]
        if i:
            first -= factors[i - 1, 1] * factors[i - 1, 2] * factors[i - 1, 0]
        factors[i, 0], factors[i, 1], factors[i, 2], found[i] = 1.0, 0.0, 0.0, 0.0
        if active[i]:
            pivot = max(pivot, 1e-15 * bands[i, 0])
            factors[i, 0], factors[i, 1], factors[i, 2], found[i] = pivot, first / pivot, bands[i, 2] / pivot, right
    for i in range(count - 1, -1, -1):
        found[i] = found[i] / factors[i, 0] - factors[i, 1] * found[i + 1] - factors[i, 2] * found[i + 2]


@kernel
def least_changes(law: Law, strikes: Floats, deviations: Floats, values: Floats, give: Floats) -> Floats:
    """Return the changes to the out-of-the-money `values` at two or more ascending strikes.

    A quote whose `give` is 0 stays.
    """
    count = len(strikes)
    rows, slack = _constraints(law, strikes, deviations, values)
    changes, bands, factors = np.zeros(count), np.zeros((count, 3)), np.zeros((count, 3))
    for i in range(count):
        for j in range(max(i - 1, 0), min(i + 2, count)):
            for band in range(j - i + 2):
                bands[i, band] += rows[i, j - i + 1] * rows[i + band, j - i + 1 - band] * give[j]
    active, held, trial = np.zeros(count, np.bool_), np.zeros(count), np.zeros(count + 2)
    for _ in range(4 * count):
        worst, largest = -1, 0.0
        for i in range(count):
            left = slack[i]
            for j in range(max(i - 1, 0), min(i + 2, count)):
                left += rows[i, j - i + 1] * changes[j] + _SOLVED * abs(changes[j])
            if left < 0 and not active[i] and left * left > largest * bands[i, 0]:
                worst, largest = i, left * left / bands[i, 0]
        if worst < 0:
            break
        active[worst] = True
        while worst >= 0:
            _multipliers(bands, slack, active, factors, trial)
            # Go towards the trial until a multiplier reaches 0, and let that row go.
            worst, step = -1, 1.0
            for i in range(count):
                if trial[i] < 0 and held[i] <= step * (held[i] - trial[i]):
                    worst, step = i, held[i] / (held[i] - trial[i])
            for i in range(count):
                held[i] = 0.0 if i == worst else max(held[i] + step * (trial[i] - held[i]), 0.0)
            if worst >= 0:
                active[worst] = False
        for j in range(count):
            changes[j] = 0.0
            for i in range(max(j - 1, 0), min(j + 2, count)):
                changes[j] += give[j] * rows[i, j - i + 1] * held[i]
    return changes
