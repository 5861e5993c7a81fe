"""The two-factor model's rates as displaced diffusions, with their exposures to the factors frozen at today's."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import exprel

from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import LOWEST_LOCAL, bond_loadings
from riskbatch.models.cheyette_2f.dynamics import TwoFactorDynamics
from riskbatch.models.cheyette_2f.targets import Targets
from riskbatch.models.stochastic_volatility.european import RateDynamics
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import implied_normal_deviation

_FREQUENCIES = 16  # of the transform; simulation corrects what they miss


class Formula:
    def __init__(self, targets: Targets, start: TwoFactorDynamics, variance_reversion: float) -> None:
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
        """With gᵢ = ∂S/∂xᵢ: the means of g₁, g₂, g₁², g₁ g₂ and g₂² over each piece, by (option, piece)."""
        a, b = (-self._gains.total(bond_loadings(speed, self._terms)) for speed in (first, second))
        terms = (a, first), (b, second), (a * a, 2 * first), (a * b, first + second), (b * b, 2 * second)
        return np.array(
            [size[:, None] * np.exp(-speed * self._waits) * exprel(-speed * self._lengths) for size, speed in terms]
        )

    def _durations_at(self, speed: float) -> Floats:
        """Each annuity's mean B in the middle of each piece."""
        waits = np.maximum(self._targets.smiles.options.times[:, None] - self._middles, 0.0)
        at_expiry = self._annuities.total(bond_loadings(speed, self._payments))[:, None]
        return bond_loadings(speed, waits) + np.exp(-speed * waits) * at_expiry

    def _mean_moves(self, model: TwoFactorDynamics) -> Floats:
        """u under each annuity's measure, in which the mean of x is −y B."""
        speeds, to_x = np.array([model.mean_reversion, model.second_mean_reversion]), model.to_x
        sizes = np.array([model.volatilities, model.second_volatilities])
        starts = np.append(0.0, years(model.expiries[:-1] - model.as_of))
        ends = np.minimum(np.append(starts[1:], np.inf), self._middles[:, None])
        joint = np.add.outer(speeds, speeds)[..., None, None]
        kept = bond_loadings(joint, np.maximum(ends - starts, 0.0)) * np.exp(-joint * (self._middles[:, None] - ends))
        rates = sizes[:, None] * sizes * np.where(np.eye(2)[..., None], 1.0, model.factor_correlations)
        with_u = np.einsum("i,ijtp,ijp->jt", to_x, kept, rates)
        means = sum(self._durations(speed) * own for speed, own in zip(speeds.tolist(), with_u, strict=True))
        return 0.5 * model.local_tenor * (to_x @ with_u) - means

    def _rates(self, model: TwoFactorDynamics) -> Floats:
        """Each rate's volatility, skew and volatility of variance. Its skew is u's, times u's slope on it."""
        a, b, aa, ab, bb = self._exposures(model.mean_reversion, model.second_mean_reversion)
        first, second, to_x = model.volatilities, model.second_volatilities, model.to_x
        both = model.factor_correlations * first * second
        variances = np.maximum(aa * first**2 + 2 * ab * both + bb * second**2, 1e-14)
        with_u = a * (first**2 * to_x[0] + both * to_x[1]) + b * (both * to_x[0] + second**2 * to_x[1])
        local, count = np.ones(variances.shape), len(self._annuities)
        local[:count] = np.maximum(1 + model.skews * self._mean_moves(model), 10 * LOWEST_LOCAL)
        skews = model.skews * with_u / (variances * local)
        skews[count:] = 0.0  # a spread's option is near the money
        epsilons = 0.0 if model.vols_of_variance is None else model.vols_of_variance
        return np.array([local * np.sqrt(variances), skews, epsilons + 0 * skews])

    def volatilities(self, models: Sequence[TwoFactorDynamics]) -> Floats:
        """By (model, option, strike). Only the rates that differ from the first model's are priced again."""
        rates, offsets = np.stack([self._rates(model) for model in models], axis=1), self._targets.offsets
        is_new = ((rates != rates[:, :1]) & (self._lengths > 0)).any(axis=(0, 3))
        is_new[0] = True
        option = np.nonzero(is_new)[1]
        volatilities, skews, epsilons = rates[:, is_new]
        dynamics = RateDynamics(self._lengths[option], volatilities, skews, epsilons, self._reversion)
        values = np.maximum(dynamics.time_values(offsets[option], "transform", _FREQUENCIES), 1e-14)
        implied = implied_normal_deviation(values, 0.0, offsets[option]) / np.sqrt(
            self._targets.options.times[option, None]
        )
        table = np.tile(implied[: len(offsets)], (len(models), 1, 1))
        table[is_new] = implied
        return table
