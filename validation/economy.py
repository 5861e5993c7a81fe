"""One smooth curve, volatility and smile, from which all of a market's quotes are drawn so that they agree."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import black, black_deviation_at_the_money, out_of_the_money

_MIDPOINTS = (np.arange(24) + 0.5) / 24


@dataclass(frozen=True)
class Economy:
    """Times are in years. The forward rate runs from `short_rate` to `long_rate`.

    A forward's normal volatility τ years before it fixes is `long_vol` × (1 + (a + b τ) exp(−c τ)).
    """

    short_rate: float
    long_rate: float
    curve_speed: float
    long_vol: float
    hump: tuple[float, float, float]  # a, b and c
    correlation_decay: float
    displacement: float
    vol_dispersion: float
    skew: float

    def with_curve(self, short_rate: float, long_rate: float, curve_speed: float) -> "Economy":
        return replace(self, short_rate=short_rate, long_rate=long_rate, curve_speed=curve_speed)

    def discount(self, times: ArrayLike, spread: float = 0.0) -> Floats:
        faded = -np.expm1(-self.curve_speed * np.asarray(times)) / self.curve_speed
        return np.exp(-np.multiply(self.long_rate + spread, times) - (self.short_rate - self.long_rate) * faded)

    def annuity(self, start: float, tenor: float, spread: float = 0.0) -> float:
        periods = int(np.ceil(tenor))
        return float(self.discount(start + tenor * np.arange(1, periods + 1) / periods, spread).mean() * tenor)

    def swap_rate(self, start: float, tenor: float, spread: float = 0.0) -> float:
        floating = self.discount(start, spread) - self.discount(start + tenor, spread)
        return float(floating / self.annuity(start, tenor, spread))

    def covariance(self, expiry: float, first: float, second: float) -> float:
        """Of the swap rates of two tenors at their fixing, with the forwards' weights frozen."""
        fixings, (a, b, c) = expiry + np.outer([first, second], _MIDPOINTS), self.hump
        weights = self.discount(fixings) / self.discount(fixings).sum(axis=1, keepdims=True)
        to_fixing = fixings[:, None] - expiry * _MIDPOINTS[:, None]
        loadings = weights[:, None] * self.long_vol * (1 + (a + b * to_fixing) * np.exp(-c * to_fixing))
        correlation = np.exp(-self.correlation_decay * np.abs(fixings[1] - fixings[0, :, None]))
        return float(((loadings[0] @ correlation) * loadings[1]).sum(axis=1).mean() * expiry)

    def deviation(self, expiry: float, tenor: float) -> float:
        return self.covariance(expiry, tenor, tenor) ** 0.5

    def correlation(self, expiry: float, first: float, second: float) -> float:
        return self.covariance(expiry, first, second) / (self.deviation(expiry, first) * self.deviation(expiry, second))

    def strikes(self, expiry: float, tenor: float, deviations: ArrayLike) -> Floats:
        """Deviations from the money count in the logarithm of the displaced rate."""
        level = self.swap_rate(expiry, tenor) + self.displacement
        return level * np.exp(np.multiply(deviations, self.deviation(expiry, tenor) / level)) - self.displacement

    def time_values(self, expiry: float, tenor: float, strikes: Floats) -> Floats:
        """Undiscounted out-of-the-money options. A mixture of two displaced lognormals has no arbitrage."""
        forward = self.swap_rate(expiry, tenor)
        level = forward + self.displacement
        deviation = black_deviation_at_the_money(self.deviation(expiry, tenor) / np.sqrt(2 * np.pi), level)
        # A random volatility takes time to spread, so short smiles are flatter in deviations.
        sides = np.array([[-1.0], [1.0]]) * np.sqrt(expiry / (expiry + 1))
        means, deviations = level * (1 + sides * self.skew * deviation), deviation * (1 + sides * self.vol_dispersion)
        return black(means, strikes + self.displacement, deviations, out_of_the_money(forward, strikes)).mean(axis=0)
