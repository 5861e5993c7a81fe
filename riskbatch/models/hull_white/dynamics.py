"""The dynamics are Hull-White's (Hoorens, "On the Cheyette short rate model with stochastic volatility", 3.2).

    dx = −κ x dt + σ(t) dW

In terms of z = ∫ exp(κ s) σ(s) dW, whose variance is ζ(t), and under the forward measure of a date U,

    D(t, T) = exp(−h(T) z − ½ h(T)² ζ(t)),   h(T) = (exp(−κ U) − exp(−κ T)) / κ.

z is a Brownian motion in ζ, so it is simulated exactly on any dates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.numerics.arrays import Floats, end_to_end


def loading_gap(mean_reversion: float, start: Floats | float, end: Floats | float) -> Floats:
    """Return h(end) − h(start)."""
    length = np.subtract(end, start)
    return np.exp(-mean_reversion * np.asarray(start)) * length * exprel(-mean_reversion * length)


def variance_per_unit(mean_reversion: float, start: Floats, end: Floats) -> Floats:
    """Return what a volatility of 1 adds to ζ between two times."""
    return loading_gap(-2 * mean_reversion, start, end)


def basket_loadings(mean_reversion: float, baskets: Baskets, as_of: int) -> Floats:
    """Return h for each of the baskets' entries, under the forward measure of the last maturity."""
    times = years(baskets.maturities - as_of)
    return -loading_gap(mean_reversion, times, times.max())


@dataclass(frozen=True)
class HullWhiteDynamics:
    """`volatilities[k]` holds from `starts[k]`; the first start is 0, and the last piece runs on."""

    as_of: int
    mean_reversion: float
    starts: Floats
    volatilities: Floats

    def variance(self, times: Floats) -> Floats:
        squares, piece = self.volatilities**2, np.searchsorted(self.starts, times, side="right") - 1
        pieces = squares[..., :-1] * variance_per_unit(self.mean_reversion, self.starts[:-1], self.starts[1:])
        recent = squares[..., piece] * variance_per_unit(self.mean_reversion, self.starts[piece], times)
        return end_to_end(np.zeros(1), pieces.cumsum(axis=-1))[..., piece] + recent
