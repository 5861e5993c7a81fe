"""The driver's variance, V = exp(2 U) with dU = −κ U dt + ν dZ, is a `VarianceProcess`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from riskbatch.models.stochastic_volatility.variance import VariancePaths, clock_root, tied_lognormal
from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, single, store, whole_lanes
from riskbatch.numerics.vector_math import exp_single, log_single


@kernel
def _simulate(out: VariancePaths, lengths: Floats, decays: Floats, sizes: Floats, normals: Singles) -> None:
    """Step ln V exactly. `sizes` are its deviations."""
    (values, roots, known, tied), paths = out, whole_lanes(normals.shape[1])
    logs = np.empty(paths, np.float32)
    for p in range(0, paths, LANES):
        store(logs, p, log_single(load(values, 0, p)))
    for k in range(len(normals)):
        length, pull, size = lengths[k], 1 - decays[k], sizes[k]
        for p in range(0, paths if len(tied) else 0, LANES):
            mean = exp_single((1 - pull) * load(logs, p) + 0.5 * size * size)
            store(known, k, p, clock_root(load(values, k, p), mean, length))
            store(tied, k, p, tied_lognormal(single(size), load(normals, k, p)))
        for p in range(0, paths, LANES):
            state = load(logs, p) + (size * load(normals, k, p) - pull * load(logs, p))
            new = exp_single(state)
            store(logs, p, state)
            store(values, k + 1, p, new)
            store(roots, k, p, clock_root(load(values, k, p), new, length))


@dataclass(frozen=True)
class LogVolatility:
    reversion: float

    def _deviations(self, lengths: Floats, volatilities: Floats) -> Floats:
        return volatilities * np.sqrt(lengths * exprel(-2 * self.reversion * lengths))

    def paths(
        self, lengths: Floats, volatilities: Floats, normals: Singles, is_tied: bool, start: Singles | None = None
    ) -> VariancePaths:
        out = VariancePaths.starting_at(1.0 if start is None else start, normals, is_tied)
        _simulate(out, lengths, np.exp(-self.reversion * lengths), 2 * self._deviations(lengths, volatilities), normals)
        return out

    def grid(self, points: int, volatility: float, years: float) -> tuple[Floats, Floats, float]:
        nodes = 1.5 * self._deviations(np.array(years), np.array(volatility)) * np.sinh(np.linspace(-1.5, 1.6, points))
        return nodes, np.exp(2 * nodes), 0.0

    def tail(self, volatility: float) -> float:
        return min(6 * volatility / np.sqrt(self.reversion + 0.05), 8.0)

    def coefficients(self, states: Floats, volatility: float) -> tuple[Floats, Floats]:
        """Return the state's drift and volatility. At the edges only the drift is left, which points inwards."""
        return -self.reversion * states, np.concatenate([[0.0], np.full(len(states) - 2, volatility), [0.0]])
