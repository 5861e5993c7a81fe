"""The abcd volatility shape is (a + b u) exp(−c u) + d, in the time u to a rate's fixing."""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats


class Abcd(NamedTuple):
    a: float
    b: float
    c: float
    d: float

    @classmethod
    def from_free(cls, x: Floats) -> "Abcd":
        """Build the shape from the unbounded ln(a + d), b / d, ln c and ln d. Both ends and c stay positive."""
        d = float(np.exp(x[3]))
        return cls(float(np.exp(x[0])) - d, float(x[1]) * d, float(np.exp(x[2])), d)

    def at(self, to_fixing: Floats) -> Floats:
        """Return the volatility at these times to fixing. A rate that has fixed keeps its last volatility."""
        u = np.maximum(to_fixing, 0.0)
        return (self.a + self.b * u) * np.exp(-self.c * u) + self.d


def usual_abcd(level: float) -> Floats:
    """Return a mild hump as unbounded parameters. A fit starts there, and keeps it if the quotes do not say."""
    return np.array([np.log(level), 0.3, np.log(0.5), np.log(0.85 * level)])
