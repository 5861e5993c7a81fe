"""European options under SABR with mean reversion are priced by conditional simulation.

    dS = a exp(−c (T − t) + U) (1 + b (S − S₀)) dW,   dU = −κ U dt + ν dZ,   dW dZ = ρ dt

See Kaisajuntti and Kennedy, "Stochastic Volatility for Interest Rate Derivatives", 5.3 and 9.1. Given the
path of U the rate is a displaced lognormal, so only U is simulated, exactly, in long steps.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from riskbatch.models.stochastic_volatility.european import skewed_time_values
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.increments import Timeline
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.options import ROOT_TWO_PI
from riskbatch.numerics.sums import total
from riskbatch.numerics.vector_math import exp, normal_tail

SEED = 20113  # calibration does not take the job's seed: a model is the same in every run
_STEPS = 32


class Parameters(NamedTuple):
    a: float
    c: float
    kappa: float
    nu: float
    rho: float


@cache
def _normals(paths: int) -> Floats:
    half = Timeline(np.arange(_STEPS + 1), 1).normals(Draws(SEED, 0, paths // 2), 0, _STEPS)
    return np.hstack([half, -half])


@kernel
def _integrate(
    moves: Floats, variances: Floats, normals: Floats, times: Floats, spreads: Floats, c: float, kappa: float, nu: float
) -> None:
    """Fill `moves` with ∫ F dZ and `variances` with ∫ F² dt, for F = exp(c t + U).

    The first comes from Itô's formula, and both take the trapezoid rule.
    """
    steps, paths = normals.shape
    state = np.empty(paths)
    for n in range(len(times)):
        move, variance, length = moves[n], variances[n], times[n] / steps
        decay, spread = np.exp(-kappa * length), spreads[n]
        for p in range(paths):
            state[p], variance[p], move[p] = 0.0, 0.5 * length, -(1 + 0.5 * length * (c + 0.5 * nu * nu)) / nu
        for k in range(steps):
            last = 1.0 if k == steps - 1 else 0.0
            draw, weight, trend = normals[k], length * (1 - 0.5 * last), c * length * (k + 1)
            for p in range(paths):
                state[p] = decay * state[p] + spread * draw[p]
            for p in range(paths):
                level = exp(trend + state[p])
                variance[p] += weight * level * level
                move[p] += level * (last + weight * (kappa * state[p] - c - 0.5 * nu * nu)) / nu


@kernel
def _normal_values(moves: Floats, deviations: Floats, offsets: Floats) -> Floats:
    """Return the mean over the paths of Bachelier's formula."""
    out, values = np.empty(offsets.shape), np.empty(moves.shape[1])
    for n in range(len(offsets)):
        move, deviation = moves[n], deviations[n]
        for s in range(offsets.shape[1]):
            offset, sign = offsets[n, s], 1.0 if offsets[n, s] >= 0 else -1.0
            for p in range(len(values)):
                gain = sign * (move[p] - offset)
                score = gain / max(deviation[p], 1e-100)
                values[p] = gain * normal_tail(-score) + deviation[p] * exp(-0.5 * score * score) * (1 / ROOT_TWO_PI)
            out[n, s] = total(values) / len(values)
    return out


class Conditional(NamedTuple):
    """Given U, ∫ σ dW splits into a known part and a Gaussian rest.

    The fields, by (option, path), are the known part, its own variance, and the variance of the rest.
    """

    moves: Floats
    tied: Floats
    free: Floats

    @classmethod
    def of(cls, parameters: Parameters, times: Floats, paths: int, expiries: Floats | None = None) -> "Conditional":
        """Simulate U up to `times`, for rates that expire then or on `expiries`."""
        moves, variances = np.empty((2, len(times), paths))
        spreads = parameters.nu * np.sqrt(times / _STEPS * exprel(-2 * parameters.kappa * times / _STEPS))
        _integrate(moves, variances, _normals(paths), times, spreads, parameters.c, parameters.kappa, parameters.nu)
        levels = parameters.a * np.exp(-parameters.c * (times if expiries is None else expiries))[:, None]
        variances *= levels**2
        moves = parameters.rho * levels * (moves - moves.mean(axis=1, keepdims=True))
        return cls(moves, parameters.rho**2 * variances, (1 - parameters.rho**2) * variances)

    def scaled(self, factors: Floats) -> "Conditional":
        column = factors[:, None]
        return Conditional(column * self.moves, column**2 * self.tied, column**2 * self.free)

    def time_values(self, offsets: Floats, skews: Floats) -> Floats:
        """Return out-of-the-money option values by (option, strike). Either every skew b is 0, or none is."""
        if not skews.any():
            return _normal_values(self.moves, np.sqrt(self.free), offsets + np.zeros((len(self.moves), 1)))
        strikes, signs = offsets[:, :, None], np.where(offsets >= 0, 1.0, -1.0)[:, :, None]
        deviations = np.sqrt(self.free)[:, None, :]
        skew = skews[:, None]
        growth = np.exp(np.maximum(skew * self.moves - 0.5 * skew**2 * self.tied, -200.0))
        growth = (growth / growth.mean(axis=1, keepdims=True))[:, None, :]
        gaps = strikes - (growth - 1) / skew[:, :, None]
        values = growth * skewed_time_values(gaps / growth, deviations, skew[:, :, None])
        return (values + np.maximum(-signs * gaps, 0.0)).mean(axis=2)
