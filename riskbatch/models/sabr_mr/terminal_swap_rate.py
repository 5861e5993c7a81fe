"""The terminal swap rate model makes every expiry's rate and annuity functions of the last expiry's rate.

See Kaisajuntti and Kennedy, "Stochastic Volatility for Interest Rate Derivatives", 7.1. Under the last
swaption's annuity measure, with z the last rate's move (its logarithm's, over the skew, if it is displaced),
rate i has the move A z + B, and its annuity over the last is (1 + c × the last rate's move + d) to the years
between the expiries. The four numbers keep the annuity, the forward, and the options at the money and 1% below,
or 1.5 deviations if that is nearer.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.models.sabr_mr.european import Conditional, Parameters
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import solve_least_squares
from riskbatch.numerics.options import normal_pdf

_PATHS = 4096
_NODES = 1201
_BELOW, _DEVIATIONS_BELOW = 0.01, 1.5


def _move(z: Floats, skew: float) -> Floats:
    return np.expm1(skew * z) / skew if skew else z


@dataclass(frozen=True)
class TerminalSwapRate:
    coefficients: Floats  # A, B, c and d, by expiry
    time_values: Floats  # of each expiry's options, under its own annuity
    separate: Floats  # the same with each rate modelled alone

    @classmethod
    def fit(
        cls, parameters: Parameters, times: Floats, scalings: Floats, skews: Floats, annuities: Floats, offsets: Floats
    ) -> "TerminalSwapRate":
        last = Conditional.of(parameters, times, _PATHS, np.full(len(times), times[-1])).scaled(
            np.full(len(times), scalings[-1])
        )
        separate = Conditional.of(parameters, times, _PATHS).scaled(scalings)
        deviations = np.sqrt((separate.tied + separate.free).mean(axis=1))
        matched = np.outer(np.minimum(_BELOW, _DEVIATIONS_BELOW * deviations), [0.0, -1.0])
        targets = separate.time_values(matched, skews)
        coefficients, values = np.tile([1.0, 0.0, 0.0, 0.0], (len(times), 1)), separate.time_values(offsets, skews)
        for n in range(len(times) - 1):
            drift = last.moves[n] - 0.5 * skews[-1] * (last.tied[n] + last.free[n])
            law = _Law.of(drift, np.sqrt(last.free[n]))
            ratio, span, own_skews = annuities[n] / annuities[-1], times[-1] - times[n], (skews[n], skews[-1])
            coefficients[n], values[n] = _fit_expiry(law, own_skews, ratio, span, matched[n], targets[n], offsets[n])
        return cls(coefficients, values, separate.time_values(offsets, skews))


class _Law(NamedTuple):
    """The distribution of z is held on nodes.

    Sampling it would leave the far strikes of short options with no draws.
    """

    nodes: Floats
    masses: Floats

    @classmethod
    def of(cls, means: Floats, deviations: Floats) -> "_Law":
        """Build the distribution as a mixture of Gaussians, one for each path of U."""
        fine, reach = np.median(deviations), (np.abs(means) + 7 * deviations).max()
        nodes = fine * np.sinh(np.linspace(-1, 1, _NODES) * np.arcsinh(reach / fine))
        density = np.array([(normal_pdf((node - means) / deviations) / deviations).mean() for node in nodes])
        masses = density * np.gradient(nodes)
        return cls(nodes, masses / masses.sum())


def _fit_expiry(
    law: _Law, skews: tuple[float, float], ratio: float, span: float, matched: Floats, targets: Floats, offsets: Floats
) -> tuple[Floats, Floats]:
    """Return one expiry's A, B, c and d, and its options' values. `skews` are this rate's and the last rate's."""
    driver, size = _move(law.nodes, skews[1]), targets[0]
    units = np.array([size / (np.maximum(law.nodes, 0.0) @ law.masses), size, 1.0, 0.01])

    def priced(x: Floats, strikes: Floats) -> tuple[float, float, Floats]:
        scale, shift, slope, level = x * units
        moves = _move(scale * law.nodes + shift, skews[0])
        weights = law.masses * np.maximum(1 + slope * driver + level, 0.0) ** span / ratio
        gains = np.maximum(np.where(strikes >= 0, 1.0, -1.0)[:, None] * (moves - strikes[:, None]), 0.0)
        return weights.sum(), float(weights @ moves), gains @ weights

    def residuals(x: Floats) -> Floats:
        annuity, forward, options = priced(x, matched)
        return np.array([annuity - 1, forward / size, *((options - targets) / size)])

    x = solve_least_squares(residuals, np.array([1.0, 0.0, 0.0, 100 * (ratio ** (1 / span) - 1)]), iterations=30)
    return x * units, priced(x, offsets)[2]
