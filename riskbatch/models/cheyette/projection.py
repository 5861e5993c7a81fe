"""Markovian projection turns a Cheyette model's swap rates into displaced diffusions, for the fast formulas.

A swap rate's volatility is ∂S/∂x × η. It is expanded in S about the state where y is at its mean and S is
at its forward, keeping the slopes of both factors. Freezing the rate at its forward instead, as Hoorens
does in (4.16), drops most of that slope.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.cheyette.dynamics import LOWEST_LOCAL, CheyetteDynamics, bond_loadings
from riskbatch.models.stochastic_volatility.european import RateDynamics
from riskbatch.models.stochastic_volatility.parameters import Formula
from riskbatch.models.stochastic_volatility.smiles import smile_table
from riskbatch.numerics.arrays import Floats, Ints, ragged_range, sum_by
from riskbatch.numerics.compiled_options import normal_deviations
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp, log

_SOFT_FLOOR = 0.05
_FREQUENCIES = 24  # of the transform; simulation corrects what they miss


@inline
def held_local(local: float) -> float:
    """Return φ as a formula takes it: well above the model's floor, and with no kink that a fit could stop on."""
    excess = local - 10 * LOWEST_LOCAL
    return 10 * LOWEST_LOCAL + max(excess, 0.0) + _SOFT_FLOOR * log(1 + exp(-abs(excess) * (1 / _SOFT_FLOOR)))


@kernel
def _projected(parameters: Floats, pieces: Ints, terms: Floats) -> Floats:
    """Return the rates' volatilities and skews, by (trial, option, step). `terms` are those of the projection."""
    (_, trials, _), (_, options, steps) = parameters.shape, terms.shape
    out, locals_ = np.empty((2, trials, options, steps)), np.empty((steps, options))
    for trial in range(trials):
        for k in range(steps):
            volatility, skew = parameters[0, trial, pieces[k]], parameters[1, trial, pieces[k]]
            is_new = trial == 0 or skew != parameters[1, trial - 1, pieces[k]]
            for n in range(options if is_new else 0):
                locals_[k, n] = held_local(1 + skew * terms[2, n, k])
            for n in range(options):
                out[0, trial, n, k] = volatility * locals_[k, n] * terms[0, n, k]
                out[1, trial, n, k] = terms[1, n, k] + skew * terms[3, n, k] / locals_[k, n]
    return out


def rate_at(options: CalibrationOptions, mean_reversion: float, as_of: int, x: Floats, y: Floats) -> Floats:
    """Return each option's rate at its expiry, in the state (x, y) of that option."""

    return _rates_in_states(options, mean_reversion, as_of)(x, y)


def _rates_in_states(
    options: CalibrationOptions, mean_reversion: float, as_of: int
) -> Callable[[Floats, Floats], Floats]:
    """Return `rate_at` as a function of states, which may have more axes before that of the options."""
    parts = [
        (
            each,
            owner := each.owner,
            bond_loadings(mean_reversion, years(each.maturities - as_of) - options.times[owner]),
        )
        for each in (options.floating, options.annuity)
    ]

    def rates(x: Floats, y: Floats) -> Floats:
        top, bottom = (
            sum_by(
                owner, each.weights * np.exp(-loadings * (x[..., owner] + 0.5 * loadings * y[..., owner])), len(each)
            )
            for each, owner, loadings in parts
        )
        return top / bottom

    return rates


def _at_the_forward(options: CalibrationOptions, model: CheyetteDynamics, y: Floats) -> Floats:
    """Return the x at which each rate is at its forward, ∂S/∂x there, and ∂²S/∂x² over its square."""
    x, nudge, rates = np.zeros(y.shape), 1e-3, _rates_in_states(options, model.mean_reversion, model.as_of)
    for _ in range(3):
        low, middle, high = (rates(x + k * nudge, y) for k in (-1, 0, 1))
        slope = (high - low) / (2 * nudge)
        x = x - (middle - options.forwards) / slope
    return np.array([x, slope, (high - 2 * middle + low) / (nudge * slope) ** 2])


@dataclass(frozen=True)
class MarkovianProjection:
    """The projection holds what does not change while the parameters are fitted, by (option, step)."""

    pieces: Ints
    lengths: Floats
    terms: Floats  # ∂S/∂x, the convexity, u where S is at its forward, and ∂u/∂S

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
        start, end = _at_the_forward(options, model, np.array([0 * final, final])).swapaxes(0, 1)[..., None]
        at_expiry, slopes, convexities = start + np.minimum(decay**2 * y / final[:, None], 1.0) * (end - start)
        x = at_expiry / decay - bond_loadings(model.mean_reversion, wait) * y
        to_x, to_y = model.exposures(times)
        lengths = np.where(times < expiries, widths, 0.0)
        terms = decay * slopes, convexities, to_x * x + to_y * y, to_x / (decay * slopes)
        return cls(pieces, lengths, np.array(terms))

    def deviations(
        self, parameters: Floats, offsets: Floats, formula: Formula, reversion: float, correlation: float
    ) -> Floats:
        """Return the options' normal deviations, by (trial, option, strike).

        `parameters` are the volatilities, skews and volatilities of variance, each by (trial, piece).
        """
        volatilities, skews = _projected(np.ascontiguousarray(parameters), self.pieces, self.terms)
        epsilons = parameters[2].take(self.pieces, axis=1)[:, None]
        if formula == "transform" and not correlation:
            return smile_table(
                self.lengths, volatilities, skews, epsilons, offsets, reversion, _FREQUENCIES, implied=True
            )
        parts = np.broadcast_arrays(self.lengths, volatilities, skews, epsilons)
        lengths, volatilities, skews, epsilons = (each.reshape(-1, len(self.pieces)) for each in parts)
        dynamics = RateDynamics(lengths, volatilities, skews, epsilons, reversion, correlation)
        values = dynamics.time_values(np.tile(offsets, (parameters.shape[1], 1)), formula, _FREQUENCIES)
        return normal_deviations(values, offsets)
