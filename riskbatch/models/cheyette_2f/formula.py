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
from riskbatch.models.stochastic_volatility.smiles import smile_table
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel

_FREQUENCIES = 16  # of the transform; simulation corrects what they miss


def _covariances(model: TwoFactorDynamics) -> Floats:
    """Return σ₁², σ₂² and ρ σ₁ σ₂, with an axis for the options before that of the pieces."""
    first, second = model.volatilities, model.second_volatilities
    return np.array([first**2, second**2, model.factor_correlations * first * second])[..., None, :]


@kernel
def _rates(
    covariances: Floats, skews: Floats, means: Floats, lengths: Floats, exposures: Floats, pulls: Floats, to_x: Floats
) -> Floats:
    """Return each rate's volatility and skew, by (trial, option, piece). Its skew is u's, times u's slope on it.

    `means` are each factor's covariance with u by (trial, factor, piece), and `pulls` turn those into the mean of u.
    The options past the last of the `pulls` are on spreads, and so near the money that they need no skew.
    """
    trials, (options, pieces), smiles = len(skews), lengths.shape, pulls.shape[1]
    out, locals_ = np.zeros((2, trials, options, pieces)), np.ones(pieces)
    for trial in range(trials):
        first, second, both, skew = covariances[0, trial], covariances[1, trial], covariances[2, trial], skews[trial]
        for n in range(options):
            live = pieces
            while live and lengths[n, live - 1] <= 0:
                live -= 1
            for k in range(live if n < smiles else 0):
                mean = pulls[0, n, k] * means[trial, 0, k] + pulls[1, n, k] * means[trial, 1, k]
                locals_[k] = held_local(1 + skew[k] * mean)
            for k in range(live):
                variance = exposures[2, n, k] * first[k] + 2 * exposures[3, n, k] * both[k]
                variance, local = (
                    max(variance + exposures[4, n, k] * second[k], 1e-14),
                    locals_[k] if n < smiles else 1.0,
                )
                with_u = exposures[0, n, k] * (first[k] * to_x[0] + both[k] * to_x[1])
                with_u += exposures[1, n, k] * (both[k] * to_x[0] + second[k] * to_x[1])
                out[0, trial, n, k] = local * np.sqrt(variance)
                out[1, trial, n, k] = (n < smiles) * skew[k] * with_u / (variance * local)
    return out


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
        self._starts, self._local_tenor = np.append(0.0, ends[:-1]), start.local_tenor
        self._local_terms = lru_cache(maxsize=4)(self._local_terms_at)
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

    def _local_terms_at(self, first: float, second: float) -> tuple[Floats, Floats, Floats]:
        """Return u's slopes in x, the matrix from the pieces' covariances to the `means` of `_rates`, and its `pulls`.

        Under an annuity's measure the mean of x is −y B.
        """
        speeds, starts, tenor = np.array([first, second]), self._starts, self._local_tenor
        to_x, ends = (
            bond_loadings(speeds, np.array(tenor)) / tenor,
            np.minimum(np.append(starts[1:], np.inf)[:, None], self._middles),
        )
        joint = np.array([2 * first, 2 * second, first + second])[:, None, None]
        kept = bond_loadings(joint, np.maximum(ends - starts[:, None], 0.0)) * np.exp(-joint * (self._middles - ends))
        shares = np.array([[to_x[0], 0.0], [0.0, to_x[1]], [to_x[1], to_x[0]]])
        pulls = [
            0.5 * tenor * own - self._durations_at(speed) for own, speed in zip(to_x, speeds.tolist(), strict=True)
        ]
        return to_x, (kept[:, :, None] * shares[:, None, :, None]).reshape(3 * len(starts), -1), np.array(pulls)

    def _variances(self, model: TwoFactorDynamics) -> Floats:
        """Return each rate's variance for a year of each piece, with φ and V at 1."""
        _, _, aa, ab, bb = self._exposures(model.mean_reversion, model.second_mean_reversion)
        first, second, both = _covariances(model)
        return np.maximum(aa * first + 2 * ab * both + bb * second, 1e-14)

    def gaussian_volatilities(self, model: TwoFactorDynamics) -> Floats:
        return np.sqrt((self._variances(model) * self._lengths).sum(axis=-1) / self._targets.options.times)

    def volatilities(self, trials: TwoFactorDynamics) -> Floats:
        """Return normal volatilities by (trial, option, strike)."""
        (to_x, to_means, pulls), covariances = self._local_terms(*trials.reversions), _covariances(trials)[:, :, 0]
        zero = np.zeros(covariances.shape[1:])
        # A matrix product could round two equal trials differently, and both would then be priced.
        means = np.einsum("tc,cm->tm", np.hstack(list(covariances)), to_means).reshape(len(zero), 2, -1)
        exposures, targets = self._exposures(*trials.reversions), self._targets
        covariances, skews = np.ascontiguousarray(covariances), np.ascontiguousarray(trials.skews + zero)
        volatilities, skews = _rates(covariances, skews, means, self._lengths, exposures, pulls, to_x)
        epsilons = (zero if trials.vols_of_variance is None else trials.vols_of_variance + zero)[:, None]
        table = smile_table(
            self._lengths, volatilities, skews, epsilons, targets.offsets, self._reversion, _FREQUENCIES, implied=True
        )
        return table / np.sqrt(targets.options.times)[:, None]
