"""The driver's variance, V = exp(2 U) with dU = −κ U dt + ν dZ, is a `VarianceProcess`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from riskbatch.models.stochastic_volatility.variance import tie_lognormal
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.vector_math import exp


@kernel
def _simulate(out: Floats, decays: Floats, deviations: Floats, normals: Floats) -> None:
    state = np.zeros(out.shape[1])
    out[0] = 1.0
    for k in range(len(decays)):
        new, draw, decay, deviation = out[k + 1], normals[k], decays[k], deviations[k]
        for p in range(len(state)):
            state[p] = decay * state[p] + deviation * draw[p]
        for p in range(len(state)):
            new[p] = exp(2 * state[p])


@dataclass(frozen=True)
class LogVolatility:
    reversion: float

    def _deviations(self, lengths: Floats, volatilities: Floats) -> Floats:
        return volatilities * np.sqrt(lengths * exprel(-2 * self.reversion * lengths))

    def simulate(self, lengths: Floats, volatilities: Floats, normals: Floats) -> Floats:
        out = recycled(len(normals) + 1, normals.shape[1])
        _simulate(out, np.exp(-self.reversion * lengths), self._deviations(lengths, volatilities), normals)
        return out

    def simulate_tied(self, lengths: Floats, volatilities: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        variance = self.simulate(lengths, volatilities, normals)
        tied, expected, deviations = (recycled(*normals.shape) for _ in range(3))
        deviations[:] = 2 * self._deviations(lengths, volatilities)[:, None]
        tie_lognormal(tied, expected, variance, lengths, deviations, normals)
        return variance, tied, expected

    def grid(self, points: int, volatility: float, years: float) -> tuple[Floats, Floats, float]:
        nodes = 1.5 * self._deviations(np.array(years), np.array(volatility)) * np.sinh(np.linspace(-1.5, 1.6, points))
        return nodes, np.exp(2 * nodes), 0.0

    def tail(self, volatility: float) -> float:
        return min(6 * volatility / np.sqrt(self.reversion + 0.05), 8.0)

    def coefficients(self, states: Floats, volatility: float) -> tuple[Floats, Floats]:
        """Return the state's drift and volatility. At the edges only the drift is left, which points inwards."""
        return -self.reversion * states, np.pad(np.full(len(states) - 2, volatility), 1)
