"""A ladder on Hull-White paths takes one adjoint pass. Each bucket's model differs from the origin's only in ζ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.adjoint import Slopes
from riskbatch.models.hull_white.dynamics import HullWhiteDynamics
from riskbatch.models.hull_white.model import HullWhite
from riskbatch.models.hull_white.paths import HullWhitePaths
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.sums import total
from riskbatch.numerics.vector_math import exp


@kernel
def _reverse_baskets(
    adjoints: Floats, offsets: Ints, weights: Floats, loadings: Floats, places: Ints, z: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the adjoints of the weights, of z and of ζ."""
    by_weights, by_z, by_variances = np.zeros(len(weights)), np.zeros(z.shape), np.zeros(len(z))
    part = np.empty(z.shape[1])
    for b in range(len(places)):
        seen, state, by_state, variance = adjoints[b], z[places[b]], by_z[places[b]], variances[places[b]]
        for e in range(offsets[b], offsets[b + 1]):
            loading, weight = loadings[e], weights[e]
            for p in range(len(part)):
                part[p] = seen[p] * exp(-loading * (state[p] + 0.5 * loading * variance))
            for p in range(len(part)):
                by_state[p] -= weight * loading * part[p]
            by_weights[e] = total(part)
            by_variances[places[b]] -= 0.5 * weight * loading * loading * by_weights[e]
    return by_weights, by_z, by_variances


class _Paths(NamedTuple):
    paths: HullWhitePaths
    buckets: HullWhiteDynamics

    def observe(self, baskets: Baskets) -> Floats:
        return self.paths.observe(baskets)

    def factors(self, dates: Ints) -> list[Floats]:
        return []

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        times, loadings, places, z, variances = self.paths.states(baskets)
        weights, by_z, by_variances = _reverse_baskets(
            adjoints, baskets.offsets, baskets.weights, loadings, places, z, variances
        )
        by_steps = 0.5 / np.diff(variances)
        for k in range(len(by_steps) - 1, -1, -1):
            by_steps[k] *= np.vdot(by_z[k + 1], z[k + 1] - z[k])
            by_z[k] += by_z[k + 1]
        changes = self.buckets.variance(times) - variances
        return Slopes(weights, changes @ by_variances + np.diff(changes) @ by_steps)


@dataclass(frozen=True)
class HullWhiteResponse:
    origin: HullWhite
    buckets: HullWhiteDynamics  # whose volatilities are by (bucket, piece)
    keeps_paths: ClassVar[bool] = True

    @classmethod
    def of(cls, origin: HullWhite, buckets: Sequence[HullWhite]) -> "HullWhiteResponse":
        return cls(origin, replace(origin, volatilities=np.array([each.volatilities for each in buckets])))

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> _Paths:
        return _Paths(self.origin.simulate(draws, last_date, last_maturity), self.buckets)
