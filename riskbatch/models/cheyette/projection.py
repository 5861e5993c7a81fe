"""Markovian projection turns a Cheyette model's swap rates into displaced diffusions, for the fast formulas.

A swap rate's volatility is ∂S/∂x × η. It is expanded in S about the state where y is at its mean and S is
at its forward, keeping the slopes of both factors. Freezing the rate at its forward instead, as Hoorens
does in (4.16), drops most of that slope.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.cheyette.dynamics import LOWEST_LOCAL, CheyetteDynamics, bond_loadings
from riskbatch.models.stochastic_volatility.european import RateDynamics
from riskbatch.numerics.arrays import Floats, Ints, ragged_range

_SOFT_FLOOR = 0.05


def held_local(local: Floats) -> Floats:
    """Return φ as a formula takes it: well above the model's floor, and with no kink that a fit could stop on."""
    lowest = 10 * LOWEST_LOCAL
    return np.asarray(lowest + _SOFT_FLOOR * np.logaddexp(0.0, (local - lowest) / _SOFT_FLOOR), np.float64)


def rate_at(options: CalibrationOptions, mean_reversion: float, as_of: int, x: Floats, y: Floats) -> Floats:
    """Return each option's rate at its expiry, in the state (x, y) of that option."""

    def value(baskets: Baskets) -> Floats:
        owner = baskets.owner
        loadings = bond_loadings(mean_reversion, years(baskets.maturities - as_of) - options.times[owner])
        return baskets.total(np.exp(-loadings * (x[owner] + 0.5 * loadings * y[owner])))

    return value(options.floating) / value(options.annuity)


def _at_the_forward(options: CalibrationOptions, model: CheyetteDynamics, y: Floats) -> Floats:
    """Return the x at which each rate is at its forward, ∂S/∂x there, and ∂²S/∂x² over its square."""
    x, nudge = np.zeros(len(y)), 1e-3
    for _ in range(3):
        low, middle, high = (rate_at(options, model.mean_reversion, model.as_of, x + k * nudge, y) for k in (-1, 0, 1))
        slope = (high - low) / (2 * nudge)
        x = x - (middle - options.forwards) / slope
    return np.array([x, slope, (high - 2 * middle + low) / (nudge * slope) ** 2])


@dataclass(frozen=True)
class MarkovianProjection:
    """The projection holds what does not change while the parameters are fitted, by (option, step)."""

    pieces: Ints
    lengths: Floats
    slopes: Floats  # ∂S/∂x
    convexities: Floats
    moves: Floats  # u where S is at its forward
    pulls: Floats  # ∂u/∂S

    @classmethod
    def of(cls, options: CalibrationOptions, model: CheyetteDynamics) -> "MarkovianProjection":
        ends = np.append(0.0, years(model.expiries - model.as_of))
        counts = np.maximum(np.round(np.diff(ends) / 1.5), 1).astype(np.int64)
        pieces, place = ragged_range(counts)
        widths = (np.diff(ends) / counts)[pieces]
        times = ends[pieces] + (place + 0.5) * widths
        expiries = options.times[:, None]

        wait = np.maximum(expiries - times, 0.0)
        decay, y = np.exp(-model.mean_reversion * wait), model.mean_y(times)
        final = model.mean_y(options.times)
        start, end = (_at_the_forward(options, model, each)[:, :, None] for each in (0 * final, final))
        at_expiry, slopes, convexities = start + np.minimum(decay**2 * y / final[:, None], 1.0) * (end - start)
        x = at_expiry / decay - bond_loadings(model.mean_reversion, wait) * y
        to_x, to_y = model.exposures(times)
        lengths = np.where(times < expiries, widths, 0.0)
        return cls(pieces, lengths, decay * slopes, convexities, to_x * x + to_y * y, to_x / (decay * slopes))

    def dynamics(
        self, volatilities: Floats, skews: Floats, vols_of_variance: Floats, reversion: float, correlation: float
    ) -> RateDynamics:
        """Return the projected dynamics, with the options of one trial after another.

        Parameters are by (trial, piece).
        """
        volatility, skew, epsilon = (each[:, None, self.pieces] for each in (volatilities, skews, vols_of_variance))
        local = held_local(1 + skew * self.moves)
        parts = self.lengths, volatility * local * self.slopes, self.convexities + skew * self.pulls / local, epsilon
        lengths, own, slope, epsilon = (
            np.broadcast_to(each, local.shape).reshape(-1, len(self.pieces)) for each in parts
        )
        return RateDynamics(lengths, own, slope, epsilon, reversion, correlation)
