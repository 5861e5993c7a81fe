"""The model has two factors, as Hoorens proposes in "On the Cheyette short rate model with stochastic volatility".

    dxᵢ = (Σⱼ yᵢⱼ − κᵢ xᵢ) dt + σᵢ(t) λ dWᵢ,   dyᵢⱼ = (ρᵢⱼ σᵢ σⱼ λ² − (κᵢ + κⱼ) yᵢⱼ) dt,   λ = φ(u) √V

A bond is P(0, T) / P(0, t) × exp(−B·x − ½ Bᵀ y B). u is the move in the zero rate of one tenor. φ, V and the ceiling
are those of one factor. The motions are turned so that the first alone moves u, and the step is then one factor's
with a Gaussian shock across it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.models.cheyette.steps import exposures_of, factor_loadings
from riskbatch.numerics.arrays import Floats, Ints


class Directions(NamedTuple):
    """The directions split each piece's noise into a part along u and a part across it.

    `volatilities` are those of a lone first factor that moves u as much. The others are what a shock of 1 then does to
    x.
    """

    volatilities: Floats
    along: Floats  # by (piece, factor)
    across: Floats


@dataclass(frozen=True, kw_only=True)
class TwoFactorDynamics(CheyetteDynamics):
    """The inherited mean reversion and volatilities are the first factor's."""

    second_mean_reversion: float
    second_volatilities: Floats
    factor_correlations: Floats
    local_tenor: float

    @property
    def motions(self) -> int:
        return 3

    @property
    def reversions(self) -> tuple[float, ...]:
        return float(self.mean_reversion), float(self.second_mean_reversion)

    def loadings(self, terms: Floats) -> Floats:
        """Return the bond loadings B, by (term, factor)."""
        return factor_loadings(self.reversions, terms)

    def shocks(self, middles: Floats, pieces: Ints) -> tuple[Floats, Floats, Floats]:
        (volatilities, along, across), local = self.directions, exposures_of(self.local_tenor * self.to_x)
        directions = np.stack([along, across], axis=-1)[pieces]
        return volatilities[pieces], directions, np.tile(local / self.local_tenor, (len(pieces), 1))

    @property
    def to_x(self) -> Floats:
        return self.loadings(np.array(self.local_tenor)) / self.local_tenor

    @property
    def joint_reversions(self) -> Floats:
        """The joint reversions are the speeds at which y₁₁, y₁₂ and y₂₂ decay."""
        return np.linspace(2 * self.mean_reversion, 2 * self.second_mean_reversion, 3)

    def covariances(self, times: Floats) -> Floats:
        """Return y₁₁, y₁₂ and y₂₂ if φ and V stay at 1."""
        first, second = self.volatilities, self.second_volatilities
        rates = zip(
            (first**2, self.factor_correlations * first * second, second**2), self.joint_reversions, strict=True
        )
        return np.array([self.accumulated_at(rate, speed, times) for rate, speed in rates])

    @property
    def directions(self) -> Directions:
        first, second, correlation, to_x = (
            self.volatilities,
            self.second_volatilities,
            self.factor_correlations,
            self.to_x,
        )
        both = correlation * first * second
        with_u = np.column_stack([first**2 * to_x[0] + both * to_x[1], both * to_x[0] + second**2 * to_x[1]])
        variances = (with_u * to_x).sum(axis=1)
        across = np.outer(first * second * np.sqrt(1 - correlation**2), [-to_x[1], to_x[0]])
        scales = (to_x[0] / variances)[:, None]
        return Directions(np.sqrt(variances) / to_x[0], scales * with_u, scales * across)

    def on_later_date(self, as_of: int, origin: Self) -> Self:
        later = super().on_later_date(as_of, origin)
        left = slice(-len(later.expiries), None)
        return replace(
            later,
            second_volatilities=self.second_volatilities[left],
            factor_correlations=self.factor_correlations[left],
        )
