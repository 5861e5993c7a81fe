"""These formulas price European options on a rate with a linear skew and a square-root variance.

    dS = λ(t) (1 + b(t) (S − S₀)) √V dW,   dV = κ (1 − V) dt + ε(t) √V dZ,   dW dZ = ρ dt,   V₀ = 1

λ is a normal volatility and b the skew, which may be 0 or negative. The transform and the expansion are
those of Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", sections 3
and 4. The averages are Piterbarg's, as in Hoorens, "On the Cheyette short rate model with stochastic
volatility", 5.4. Compiled code loads on first use, since settings import this module.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskbatch.models.stochastic_volatility.parameters import Formula
from riskbatch.models.stochastic_volatility.recursions import real_transform, skew_weights, variance_exposures
from riskbatch.models.stochastic_volatility.smiles import FLAT_SKEW, frequencies, smile_table
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import bachelier, black


def skewed_time_values(offsets: Floats, deviations: Floats, skews: Floats) -> Floats:
    """Return the values of out-of-the-money options at `offsets` from the forward, with no stochastic volatility."""
    sign = np.where(offsets >= 0, 1.0, -1.0)
    safe = np.where(np.abs(skews) < FLAT_SKEW, 1.0, skews)
    skewed = black(1.0, 1 + safe * offsets, np.abs(safe) * deviations, sign * np.sign(safe)) / np.abs(safe)
    return np.where(np.abs(skews) < FLAT_SKEW, bachelier(0.0, offsets, deviations, sign), np.maximum(skewed, 0.0))


def _log_moneyness(offsets: Floats, skews: Floats) -> tuple[Floats, Floats]:
    """Return 1 + b × offset, held above 0, and its logarithm over b."""
    level = np.maximum(1 + skews * offsets, 1e-3)
    safe = np.where(np.abs(skews) < FLAT_SKEW, 1.0, skews)
    return level, np.where(np.abs(skews) < FLAT_SKEW, offsets, np.log(level) / safe)


@dataclass(frozen=True)
class RateDynamics:
    """The parameters are piecewise constant, by (option, step). A step after an option's expiry has no length."""

    lengths: Floats
    volatilities: Floats
    skews: Floats
    vols_of_variance: Floats
    reversion: float
    correlation: float = 0.0

    @cached_property
    def _tables(self) -> Floats:
        """The tables hold the lengths, volatilities and volatilities of variance, laid out for kernels."""
        return np.array(
            np.broadcast_arrays(self.lengths, self.volatilities, self.vols_of_variance), np.float64, order="C"
        )

    @cached_property
    def _step_variances(self) -> Floats:
        return self.volatilities**2 * self.lengths

    @cached_property
    def variance(self) -> Floats:
        return self._step_variances.sum(axis=1)

    @cached_property
    def _exposures(self) -> Floats:
        """A step's exposure is its ∫ m² dt, where m(t) = ∫ λ² exp(−κ (s − t)) ds over the rest of the option's life."""
        return variance_exposures(self._tables[0], self._tables[1], float(self.reversion))

    def variance_of_variance(self) -> Floats:
        """Return the variance of ∫ λ² V dt."""
        return (self.vols_of_variance**2 * self._exposures).sum(axis=1)

    def effective_vol_of_variance(self) -> Floats:
        return np.sqrt(self.variance_of_variance() / self._exposures.sum(axis=1))

    @cached_property
    def effective_skew(self) -> Floats:
        """The effective skew is the mean of the skews weighted by λ²(t) E[V(t) (S(t) − S₀)²]."""
        weights = skew_weights(self._tables[0], self._tables[1], self._tables[2], float(self.reversion))
        return (weights * self.skews).sum(axis=1) / weights.sum(axis=1)

    def log_transform(self, argument: NDArray[Any], tilt: NDArray[Any] | None = None) -> NDArray[Any]:
        """Return ln E exp(argument ∫ λ² V dt), by (option, argument), from the Riccati equation's closed form.

        With `tilt`, the variance's reversion is lowered by ρ ε λ × tilt.
        """
        if tilt is None and not np.iscomplexobj(argument):
            out, (lengths, volatilities, epsilons) = np.empty(argument.shape), self._tables
            real_transform(
                out, np.array(argument, np.float64, order="C"), lengths, volatilities, epsilons, float(self.reversion)
            )
            return out
        exponent = np.zeros(argument.shape, np.result_type(argument, 0.0 if tilt is None else tilt))
        integral = np.zeros_like(exponent)
        for k in range(self.lengths.shape[1] - 1, -1, -1):
            rows = np.flatnonzero(self.lengths[:, k] > 0)
            length, volatility = self.lengths[rows, k, None], self.volatilities[rows, k, None]
            epsilon = np.maximum(self.vols_of_variance[rows, k, None], 1e-3)
            source = argument[rows] * volatility**2
            speed = (
                self.reversion
                if tilt is None
                else self.reversion - self.correlation * epsilon * volatility * tilt[rows]
            )
            rate = np.sqrt(speed * speed - 2 * epsilon**2 * source)
            root = 2 * source / (speed + rate)
            gap, decay = exponent[rows] - root, np.exp(-rate * length)
            bend = 1 - 0.5 * epsilon**2 * gap * (1 - decay) / rate
            integral[rows] += root * length - 2 / epsilon**2 * np.log(bend)
            exponent[rows] = root + gap * decay / bend
        return exponent + self.reversion * integral

    def averaged(self) -> "RateDynamics":
        """Return dynamics with constant parameters that give nearly the same option prices."""
        times, skews = self.lengths.sum(axis=1, keepdims=True), self.effective_skew[:, None]
        variance = self.variance[:, None]
        curvature = -0.5 / variance - skews**2 / 8  # of the at-the-money price in the variance, over its slope
        target = self.log_transform(curvature)
        epsilon = self.effective_vol_of_variance()[:, None]
        flat = replace(
            self, lengths=times, volatilities=np.sqrt(variance / times), skews=skews, vols_of_variance=epsilon
        )
        scale = np.ones_like(times)
        for _ in range(5):
            value, nudged = (flat.log_transform(curvature * scale * factor) for factor in (1, 1 + 1e-4))
            scale = scale * np.exp((np.log(target / value)) * 1e-4 / np.log(nudged / value))
        return replace(flat, volatilities=flat.volatilities * np.sqrt(scale))

    def _by_transform(self, offsets: Floats, points: int) -> Floats:
        """Price by Lewis's integral, less the same integral for constant variance, whose value is Black's."""
        if not self.correlation:
            lengths, *parts = np.broadcast_arrays(self.lengths, self.volatilities, self.skews, self.vols_of_variance)
            volatilities, skews, epsilons = np.array(parts)[:, None]
            lengths, offsets = np.array(lengths), offsets + np.zeros((len(lengths), 1))
            return smile_table(lengths, volatilities, skews, epsilons, offsets, self.reversion, points, implied=False)[
                0
            ]
        skews, variance = self.effective_skew[:, None], self.variance[:, None]
        times, epsilon = self.lengths.sum(axis=1, keepdims=True), self.effective_vol_of_variance()[:, None]
        # The transform falls like a Gaussian at first, and then only exponentially.
        reach = 7 + 7 * epsilon * np.sqrt(times / (1 - self.correlation**2)) / (1 + self.reversion * times)
        nodes, weights = reach / np.sqrt(variance) * frequencies(points)[:, None]
        squares = nodes**2 + skews**2 / 4
        transform = np.exp(self.log_transform(-squares / 2, 1j * nodes + skews / 2))
        excess = ((transform - np.exp(-squares * variance / 2)) * weights / squares)[:, None, :]
        level, moneyness = _log_moneyness(offsets, skews)
        phases = moneyness[:, :, None] * nodes[:, None, :]
        integral = (np.cos(phases) * excess.real + np.sin(phases) * excess.imag).sum(axis=2)
        correction = np.where(1 + skews * offsets > 0, np.sqrt(level) / np.pi * integral, 0.0)
        return skewed_time_values(offsets, np.sqrt(variance), skews) - correction

    def _by_expansion(self, offsets: Floats) -> Floats:
        """Price to second order in ε: add the price's convexity in the variance, times that variance's own variance."""
        if self.correlation:
            raise ValueError("the expansion is for a variance that is independent of the rate")
        skews, variance = self.effective_skew[:, None], self.variance[:, None]
        convexity = (_log_moneyness(offsets, skews)[1] ** 2 / variance - skews**2 * variance / 4 - 1) / (2 * variance)
        change = 0.5 * convexity * self.variance_of_variance()[:, None] / variance
        # The same to this order, and it keeps the variance positive.
        return skewed_time_values(
            offsets, np.sqrt(variance * np.where(change > 0, 1 + change, 1 / (1 + np.abs(change)))), skews
        )

    def time_values(self, offsets: Floats, formula: Formula = "transform", points: int = 48) -> Floats:
        """Return undiscounted out-of-the-money prices, at offsets from the forward of shape (options, strikes)."""
        if not self.vols_of_variance.any():
            return skewed_time_values(offsets, np.sqrt(self.variance)[:, None], self.effective_skew[:, None])
        if formula == "expansion":
            return self._by_expansion(offsets)
        return (self.averaged() if formula == "averaged" else self)._by_transform(offsets, points)
