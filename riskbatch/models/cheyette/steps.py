"""A model of one or two factors hands its time steps to the kernels as tables.

The state is each factor's x, and then each pair's y. A bond's exponent, a step's drift and the local rate's move are
all linear in it. A step keeps these rows for each path: the state at its middle, each motion's shock, the shocks'
variance, the discount, and for a reverse pass the first motion's standardised move.
"""

from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline

# The columns of `Steps.scalars`. The steepness is the slope of σ φ in the first shock, and the reach is the far bond's.
VOLATILITY, SKEW, STEEPNESS, INVERSE_WIDEST, LEVEL, ROOT_LENGTH, REACH = range(7)
CASH, LOCAL, FAR = range(3)  # the lines of `Steps.linear` that follow those of the state


@inline
def rows_for(factors: int) -> tuple[int, int, int, int]:
    """Return the rows of the first shock, the variance, the discount and the move."""
    shock = factors * (factors + 3) // 2
    return shock, shock + factors, shock + factors + 1, shock + factors + 2


def exposures_of(loadings: Floats) -> Floats:
    """Return the weight of each part of the state in B·x + ½ Bᵀ y B, from loadings with the factor last."""
    if loadings.shape[-1] == 1:
        return np.concatenate([loadings, 0.5 * loadings**2], axis=-1)
    return np.concatenate([loadings, loadings[..., [0, 0, 1]] * loadings[..., [0, 1, 1]] * [0.5, 1.0, 0.5]], axis=-1)


def factor_loadings(reversions: tuple[float, ...], terms: Floats) -> Floats:
    """Return the bond loadings B, by (term, factor)."""
    return terms[..., None] * exprel(-np.multiply.outer(terms, reversions))


@lru_cache(maxsize=32)
def _drifts(reversions: tuple[float, ...], middles: bytes, far: float) -> tuple[Floats, Floats]:
    """Return what the drift from one middle to the next makes of the state and the cash, and the far exposures."""
    times, factors = np.frombuffer(middles), len(reversions)
    gaps, pairs = np.diff(times, prepend=0.0), list(combinations_with_replacement(range(factors), 2))
    loadings, decays = factor_loadings(reversions, gaps), np.exp(-np.outer(gaps, reversions))
    drifts = np.zeros((len(times), factors + len(pairs) + 1, factors + len(pairs)))
    for row, (i, j) in enumerate(pairs, factors):
        drifts[:, i, i], drifts[:, row, row] = decays[:, i], decays[:, i] * decays[:, j]
        drifts[:, i, row], drifts[:, j, row] = decays[:, i] * loadings[:, j], decays[:, j] * loadings[:, i]
    drifts[:, -1] = exposures_of(loadings)
    return drifts, exposures_of(factor_loadings(reversions, np.maximum(far - times, 0.0)))


class Steps(NamedTuple):
    """The tables are by step. Kernels read them in single precision, and a reverse pass fills others with adjoints."""

    scalars: NDArray[Any]
    # By (line, row): what the rows of the step before add to the state and the cash. Then the weights of this step's
    # state in the local rate's move, and in the far bond's exponent.
    linear: NDArray[Any]
    mix: NDArray[Any]  # by (part of the state, shock or variance): what each of the latter adds

    @classmethod
    def of(
        cls,
        reversions: tuple[float, ...],
        times: Floats,
        far: float,
        directions: Floats,
        local: Floats,
        sizes: tuple[Floats, Floats, Floats | float],
        ceiling: float,
    ) -> "Steps":
        """Lay out the steps between these times.

        `directions` are by (step, factor, shock), and `local` are the state's weights in the local rate's move. `sizes`
        are the volatilities, the skews, and the levels of a power, which are 0 for a linear φ.
        """
        drifts, far_exposures = _drifts(reversions, ((times[:-1] + times[1:]) / 2).tobytes(), far)
        (count, parts), factors, (volatilities, skews, levels) = local.shape, len(reversions), sizes
        mix, linear = np.zeros((count, parts, factors + 1)), np.zeros((count, parts + FAR + 1, parts + factors + 1))
        mix[:, :factors, :factors] = directions
        for row, (i, j) in enumerate(combinations_with_replacement(range(factors), 2), factors):
            mix[:, row, factors] = (directions[:, i] * directions[:, j]).sum(axis=1)
        linear[:, : parts + 1, :parts] = drifts - np.eye(parts + 1, parts)
        linear[1:, : parts + 1, parts:] = drifts[1:] @ mix[:-1]
        linear[:, parts + LOCAL, :parts], linear[:, parts + FAR, :parts] = local, far_exposures
        scalars, along = np.empty((count, REACH + 1)), directions[:, :, 0]
        scalars[:, VOLATILITY], scalars[:, SKEW], scalars[:, LEVEL] = volatilities, skews, levels
        scalars[:, STEEPNESS] = volatilities * skews * (local[:, :factors] * along).sum(axis=1)
        scalars[:, ROOT_LENGTH] = np.sqrt(times[1:] - times[:-1])
        scalars[:, INVERSE_WIDEST] = 1 / (ceiling * scalars[:, ROOT_LENGTH])
        scalars[:, REACH] = (far_exposures[:, :factors] * along).sum(axis=1)
        return cls(scalars, linear, mix)

    def in_single(self) -> "Steps":
        return Steps(*(table.astype(np.float32) for table in self))

    def flat(self) -> Floats:
        """Return all the tables side by side, by (step, term)."""
        return np.hstack([table.reshape(len(table), -1) for table in self], dtype=np.float64)
