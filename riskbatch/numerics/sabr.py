"""SABR smiles follow the expansions of Hagan, Kumar, Lesniewski and Woodward, "Managing Smile Risk".

    dF = α F^β dW,   dα = ν α dZ,   dW dZ = ρ dt

Forwards and strikes come already shifted. With β = 0 the normal expansion takes any sign.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.numerics.arrays import Floats


def _z_over_x(z: Floats, rho: Floats) -> Floats:
    small = np.abs(z) < 1e-6
    safe = np.where(small, 1.0, z)
    root = np.sqrt(1 - 2 * rho * safe + safe * safe)
    # The logarithm's argument, less 1, in a form that does not cancel near the money.
    x = np.log1p((safe + safe * (safe - 2 * rho) / (root + 1)) / (1 - rho))
    return np.where(small, 1 - 0.5 * rho * z, safe / x)


def sabr_volatility(
    forward: Floats, strike: Floats, time: Floats, alpha: Floats, beta: float, rho: Floats, nu: Floats, normal: bool
) -> Floats:
    """Return the implied normal or Black volatility."""
    vol_of_vol_term = (2 - 3 * rho * rho) * nu * nu / 24
    if normal and beta == 0:
        return alpha * _z_over_x(nu / alpha * (forward - strike), rho) * (1 + vol_of_vol_term * time)
    strike = np.maximum(strike, 1e-4 * forward)
    log_ratio = np.log(forward / strike)
    local = alpha * (forward * strike) ** ((beta - 1) / 2)
    bend = ((1 - beta) * log_ratio) ** 2
    level = local * _z_over_x(nu / local * log_ratio, rho) / (1 + bend / 24 + bend * bend / 1920)
    if normal:
        level = level * np.sqrt(forward * strike) * (1 + log_ratio**2 / 24 + log_ratio**4 / 1920)
    backbone = beta * (beta - 2) if normal else (1 - beta) ** 2
    growth = 1 + (backbone * local**2 / 24 + rho * beta * nu * local / 4 + vol_of_vol_term) * time
    return level * np.maximum(growth, 0.25)  # for long options on low rates the expansion can pass 0


@dataclass(frozen=True)
class SabrSmiles:
    """SABR smiles pass through given at-the-money volatilities. Arrays are columns, of shape (smiles, 1)."""

    forward: Floats
    time: Floats
    at_the_money: Floats
    beta: float
    normal: bool

    @property
    def is_bounded(self) -> bool:
        return self.beta > 0 or not self.normal

    @property
    def lowest_strike(self) -> Floats:
        """Below the lowest strike the expansion breaks down, and the volatility is held."""
        return (0.2 if self.normal else 0.02) * self.forward

    def alpha(self, rho: Floats, nu: Floats) -> Floats:
        power = self.beta if self.normal else self.beta - 1
        scale = self.forward**power if power else 1.0
        alpha = self.at_the_money / scale
        for _ in range(12):
            reached = sabr_volatility(self.forward, self.forward, self.time, alpha, self.beta, rho, nu, self.normal)
            alpha = alpha * self.at_the_money / np.maximum(reached, 0.2 * alpha * scale)
            if self.normal and self.beta == 0:
                break  # proportional to α, so one step is exact
        return alpha

    def volatilities(self, strikes: Floats, rho: Floats, nu: Floats) -> Floats:
        alpha = self.alpha(rho, nu)
        both = np.hstack([self.forward, np.maximum(strikes, self.lowest_strike) if self.is_bounded else strikes])
        curve = sabr_volatility(self.forward, both, self.time, alpha, self.beta, rho, nu, self.normal)
        return self.at_the_money * curve[:, 1:] / curve[:, :1]

    def fit(self, strikes: Floats, quotes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Fit ρ and ν by least squares for every smile at once. No smile's result depends on another's."""

        def parameters(x: Floats) -> tuple[Floats, Floats]:
            return 0.999 * np.tanh(x[:, :1]), np.exp(x[:, 1:])

        start = np.column_stack([np.zeros(len(quotes)), np.log(0.6 / np.sqrt(0.25 + self.time[:, 0]))])

        def residuals(x: Floats) -> Floats:
            misses = weights * (self.volatilities(strikes, *parameters(x)) - quotes) / self.at_the_money
            # A faint pull to the start settles what the quotes leave open, as a flat smile does ρ.
            return np.concatenate([misses, 1e-5 * (x - start)], axis=1)

        x, errors, damping = start, residuals(start), np.full(len(start), 1e-3)
        for _ in range(40):
            slopes = np.stack([(residuals(x + 1e-6 * unit) - errors) / 1e-6 for unit in np.eye(2)], axis=2)
            normal = np.einsum("nqi,nqj->nij", slopes, slopes)
            normal += (damping * np.einsum("nii->n", normal))[:, None, None] * np.eye(2)
            step = -np.linalg.solve(normal, np.einsum("nqi,nq->ni", slopes, errors)[..., None])[..., 0]
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)
            trial = residuals(x + step)
            better = (trial**2).sum(axis=1) <= (errors**2).sum(axis=1) * (1 + 1e-13)
            x, errors = np.where(better[:, None], x + step, x), np.where(better[:, None], trial, errors)
            damping = np.clip(np.where(better, damping / 5, damping * 10), 1e-12, 1e6)
        return parameters(x)
