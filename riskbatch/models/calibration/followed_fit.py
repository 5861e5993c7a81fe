"""A bumped market follows a least-squares fit of a few parameters through the base's Jacobian.

So a zero bump gives the base exactly, and risk does not depend on how far the base's optimiser went.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import Residuals, response, solve_least_squares

_NUDGE = 1e-4  # a smaller one magnifies rounding, which differs from one CPU to the next


def _slopes(residuals: Residuals, x: Floats) -> Floats:
    here = residuals(x)
    return np.column_stack([residuals(x + nudge) - here for nudge in _NUDGE * np.eye(len(x))]) / _NUDGE


def solve_roughly(residuals: Residuals, start: Floats, iterations: int) -> Floats:
    return solve_least_squares(residuals, start, lambda x: _slopes(residuals, x), tolerance=1e-3, iterations=iterations)


@dataclass(frozen=True)
class FollowedFit:
    x: Floats
    residuals: Floats
    response: Floats

    @classmethod
    def at(cls, residuals: Residuals, x: Floats, free: int | None = None, damping: float = 0.0) -> "FollowedFit":
        """Linearise the fit at `x`.

        Only the first `free` parameters will follow a bump, and `damping` keeps them out of flat directions.
        """
        slopes = _slopes(residuals, x)[:, :free]
        moving = response(np.vstack([slopes, damping * np.eye(slopes.shape[1])]))[:, : len(slopes)]
        return cls(x, residuals(x), np.pad(moving, ((0, len(x) - len(moving)), (0, 0))))

    def follow(self, residuals: Residuals) -> Floats:
        return self.x + self.response @ (residuals(self.x) - self.residuals)
