"""The formula takes the two-factor model's rates as displaced diffusions, with their factor exposures frozen.

The exposures are today's. A model's pieces may have a first axis of trials, which share the mean reversions.
"""

from functools import lru_cache

import numpy as np
from scipy.special import exprel

from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import bond_loadings
from riskbatch.models.cheyette.projection import held_local
from riskbatch.models.cheyette_2f.dynamics import TwoFactorDynamics
from riskbatch.models.cheyette_2f.targets import TwoFactorTargets
from riskbatch.models.stochastic_volatility.european import RateDynamics
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import implied_normal_deviation

_FREQUENCIES = 16  # of the transform; simulation corrects what they miss


def _covariances(model: TwoFactorDynamics) -> Floats:
    """Return σ₁², σ₂² and ρ σ₁ σ₂, with an axis for the options before that of the pieces."""
    first, second = model.volatilities, model.second_volatilities
    return np.array([first**2, second**2, model.factor_correlations * first * second])[..., None, :]


class Formula:
    def __init__(self, targets: TwoFactorTargets, start: TwoFactorDynamics, variance_reversion: float) -> None:
        self._targets, self._reversion, self._gains = targets, variance_reversion, targets.gains
        expiries, ends = targets.options.times[:, None], np.append(years(start.expiries[:-1] - start.as_of), np.inf)
        self._terms = years(self._gains.maturities - start.as_of) - targets.options.times[self._gains.owner]
        self._lengths = np.maximum(np.minimum(ends, expiries) - np.append(0.0, ends[:-1]), 0.0)
        self._waits = np.maximum(expiries - ends, 0.0)
        self._middles = np.append(0.0, ends[:-1]) + np.diff(years(start.expiries - start.as_of), prepend=0.0) / 2
        self._annuities = annuities = targets.smiles.options.annuity
        self._payments = years(annuities.maturities - start.as_of) - targets.options.times[annuities.owner]
        self._durations = lru_cache(maxsize=4)(self._durations_at)
        self._exposures = lru_cache(maxsize=4)(self._exposures_at)

    def _exposures_at(self, first: float, second: float) -> Floats:
        """Return the means of g₁, g₂, g₁², g₁ g₂ and g₂² over each piece, by (option, piece), where gᵢ = ∂S/∂xᵢ."""
        a, b = (-self._gains.total(bond_loadings(speed, self._terms)) for speed in (first, second))
        terms = (a, first), (b, second), (a * a, 2 * first), (a * b, first + second), (b * b, 2 * second)
        return np.array(
            [size[:, None] * np.exp(-speed * self._waits) * exprel(-speed * self._lengths) for size, speed in terms]
        )

    def _durations_at(self, speed: float) -> Floats:
        """Return each annuity's mean B in the middle of each piece."""
        waits = np.maximum(self._targets.smiles.options.times[:, None] - self._middles, 0.0)
        at_expiry = self._annuities.total(bond_loadings(speed, self._payments))[:, None]
        return bond_loadings(speed, waits) + np.exp(-speed * waits) * at_expiry

    def _mean_moves(self, model: TwoFactorDynamics) -> Floats:
        """Return the mean of u under each annuity's measure, in which the mean of x is −y B."""
        speeds, to_x = np.array([model.mean_reversion, model.second_mean_reversion]), model.to_x
        sizes = np.array([model.volatilities, model.second_volatilities])
        both = sizes[0] * sizes[1] * model.factor_correlations
        starts = np.append(0.0, years(model.expiries[:-1] - model.as_of))
        ends = np.minimum(np.append(starts[1:], np.inf), self._middles[:, None])
        joint = np.add.outer(speeds, speeds)[..., None, None]
        kept = bond_loadings(joint, np.maximum(ends - starts, 0.0)) * np.exp(-joint * (self._middles[:, None] - ends))
        rates = np.array([[sizes[0] ** 2, both], [both, sizes[1] ** 2]])
        with_u = (to_x[:, None, None, None] * (rates @ kept.swapaxes(2, 3))).sum(axis=0)[:, :, None]
        weights = (
            0.5 * model.local_tenor * own - self._durations(speed)
            for own, speed in zip(to_x, speeds.tolist(), strict=True)
        )
        return np.asarray(sum(weight * own for weight, own in zip(weights, with_u, strict=True)), np.float64)

    def _variances(self, model: TwoFactorDynamics) -> Floats:
        """Return each rate's variance for a year of each piece, with φ and V at 1."""
        _, _, aa, ab, bb = self._exposures(model.mean_reversion, model.second_mean_reversion)
        first, second, both = _covariances(model)
        return np.maximum(aa * first + 2 * ab * both + bb * second, 1e-14)

    def gaussian_volatilities(self, model: TwoFactorDynamics) -> Floats:
        return np.sqrt((self._variances(model) * self._lengths).sum(axis=-1) / self._targets.options.times)

    def _rates(self, model: TwoFactorDynamics) -> Floats:
        """Return each rate's volatility, skew and volatility of variance. Its skew is u's, times u's slope on it."""
        a, b = self._exposures(model.mean_reversion, model.second_mean_reversion)[:2]
        (first, second, both), variances, to_x = _covariances(model), self._variances(model), model.to_x
        with_u = a * (first * to_x[0] + both * to_x[1]) + b * (both * to_x[0] + second * to_x[1])
        local, count, slopes = np.ones(variances.shape), len(self._annuities), model.skews[..., None, :]
        local[:, :count] = held_local(1 + slopes * self._mean_moves(model))
        skews = slopes * with_u / (variances * local)
        skews[:, count:] = 0.0  # a spread's option is near the money
        epsilons = 0.0 if model.vols_of_variance is None else model.vols_of_variance[..., None, :]
        return np.array([local * np.sqrt(variances), skews, epsilons + 0 * skews])

    def volatilities(self, trials: TwoFactorDynamics) -> Floats:
        """Return normal volatilities by (trial, option, strike). Only rates unlike the first trial's are repriced."""
        rates, offsets = self._rates(trials), self._targets.offsets
        is_new = ((rates != rates[:, :1]) & (self._lengths > 0)).any(axis=(0, 3))
        is_new[0] = True
        option = np.nonzero(is_new)[1]
        volatilities, skews, epsilons = rates[:, is_new]
        dynamics = RateDynamics(self._lengths[option], volatilities, skews, epsilons, self._reversion)
        values = np.maximum(dynamics.time_values(offsets[option], "transform", _FREQUENCIES), 1e-14)
        implied = implied_normal_deviation(values, 0.0, offsets[option]) / np.sqrt(
            self._targets.options.times[option, None]
        )
        table = np.tile(implied[: len(offsets)], (len(is_new), 1, 1))
        table[is_new] = implied
        return table
