"""Fitting a model through a fast formula, corrected until it is the full simulated model that matches.

The formula's volatilities are scaled by the ratio of simulated to formula volatility, measured at the
latest parameters. A small set of paths follows that ratio as the parameters move, and one large set removes
the small set's noise. The seeds and the number of rounds are fixed, so every run gives the same model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.contract import Simulator
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.least_squares import response, solve_least_squares

_SMALL_PATHS = 4096
_BLOCK, _FEWEST_BLOCKS = 2048, 16
_NUDGE = 1e-5
_FOLLOWING_STEPS = 2
_LARGE_MISS = 0.05  # of a wing's volatility: beyond this a miss costs in proportion, and not by its square


@dataclass(frozen=True)
class Problem:
    smile: SmileOptions
    as_of: int
    formula: Callable[[Floats], Floats]  # parameters by (trial, parameter) to volatilities by (trial, option, strike)
    model_at: Callable[[Floats], Simulator]
    penalty: Floats  # a matrix on the parameters less their usual values
    usual: Floats

    def misses(self, trials: Floats, ratio: Floats) -> Floats:
        """By trial: each quote's weighted miss, and then the penalties."""
        misses = self.smile.weights * (self.formula(trials) * ratio - self.smile.options.volatilities)
        return np.hstack([misses.reshape(len(trials), -1), (trials - self.usual) @ self.penalty.T])

    def _softened(self, misses: Floats) -> Floats:
        """A wing that no model can follow, such as one beside a notch, must not drag the other quotes away."""
        softness = np.pad(self.smile.softness.ravel(), (0, len(self.penalty)))
        return np.asarray(misses / (1 + (misses * softness / _LARGE_MISS) ** 2) ** 0.25, np.float64)

    def residuals(self, trials: Floats, ratio: Floats) -> Floats:
        return self._softened(self.misses(trials, ratio))

    def response(self, x: Floats, ratio: Floats) -> Floats:
        """Of the parameters to the misses. It is linear in them, or a large bump would move the wings too little."""
        misses = self.misses(x[None], ratio)[0]
        slopes = (self._softened(misses + _NUDGE) - self._softened(misses)) / _NUDGE
        return response(self.jacobian(x, ratio)) * slopes

    def restored(self, x: Floats, ratio: Floats, moving: Floats, kept: Floats) -> Floats:
        """The parameters that bring back the `kept` misses, as far as any can."""
        for _ in range(_FOLLOWING_STEPS):
            x = x + moving @ (self.misses(x[None], ratio)[0] - kept)
        return x

    def restored_afresh(self, x: Floats, ratio: Floats, kept: Floats) -> Floats:
        """The same for a move that is too large for one Jacobian. Each miss counts as much as it does at the start."""
        slopes = (self._softened(kept + _NUDGE) - self._softened(kept)) / _NUDGE

        def jacobian(at: Floats) -> Floats:
            table = self.misses(at + _NUDGE * np.vstack([np.zeros(len(x)), np.eye(len(x))]), ratio)
            return (slopes * (table[1:] - table[0])).T / _NUDGE

        return solve_least_squares(
            lambda at: slopes * (self.misses(at[None], ratio)[0] - kept), x, jacobian, tolerance=1e-3, iterations=8
        )

    def jacobian(self, x: Floats, ratio: Floats) -> Floats:
        table = self.residuals(x + _NUDGE * np.vstack([np.zeros(len(x)), np.eye(len(x))]), ratio)
        return (table[1:] - table[0]).T / _NUDGE

    def solve(self, x: Floats, ratio: Floats, iterations: int) -> Floats:
        return solve_least_squares(
            lambda at: self.residuals(at[None], ratio)[0],
            x,
            lambda at: self.jacobian(at, ratio),
            tolerance=2e-3,
            iterations=iterations,
        )

    def _block_values(self, x: Floats, paths: int, stream: int, size: int) -> Floats:
        return self.smile.block_values(self.model_at(x), self.as_of, paths, stream, size, self.smile.shares_by_skew())

    def small_ratio(self, x: Floats) -> Floats:
        simulated = self.smile.volatilities_of(self._block_values(x, _SMALL_PATHS, 0, _BLOCK).mean(axis=0))[0]
        return np.clip(simulated / self.formula(x[None])[0], 0.5, 2.0)

    def simulate(self, x: Floats, paths: int) -> tuple[Floats, Floats]:
        """The full model's volatilities, and each block's distance from them."""
        values = self._block_values(x, paths, 1, min(_BLOCK, 1 << ((paths // _FEWEST_BLOCKS).bit_length() - 1)))
        volatilities = self.smile.volatilities_of(values.mean(axis=0))[0]
        return volatilities, (values - values.mean(axis=0)) / np.maximum(self.smile.vegas(volatilities), 1e-12)


@dataclass(frozen=True)
class Solution:
    x: Floats
    formula: Floats
    ratio: Floats
    small_ratio: Floats
    misses: Floats
    response: Floats
    errors: Floats  # the standard error of each volatility
    twins: Floats  # the parameters if every smile were a standard error higher, and if it were one steeper
    risk_share: float

    @property
    def volatilities(self) -> Floats:
        return self.formula * self.ratio


def _standard_errors(smile: SmileOptions, distances: Floats) -> Floats:
    """Of each volatility, and of each smile's tilt as the fit weighs it, from each block's distance to the mean."""
    shares = smile.weights**2 / (smile.weights**2).sum(axis=1, keepdims=True)
    tilts = (smile.offsets - (shares * smile.offsets).sum(axis=1, keepdims=True)) * (shares > 0)
    slopes = (distances * shares * tilts).sum(axis=2) / np.maximum((shares * tilts**2).sum(axis=1), 1e-20)
    spreads = distances.std(axis=0, ddof=1), tilts * slopes.std(axis=0, ddof=1)[:, None]
    return np.array(spreads) / np.sqrt(len(distances))


def fit_corrected(problem: Problem, paths: int) -> Solution:
    x = problem.solve(problem.usual, np.ones(problem.smile.weights.shape), 12)
    for _ in range(2):
        x = problem.solve(x, problem.small_ratio(x), 4)
    simulated, distances = problem.simulate(x, paths)
    ratio = simulated / problem.formula(x[None])[0]
    denoise = ratio / problem.small_ratio(x)
    for _ in range(2):
        x = problem.solve(x, ratio, 3)
        small = problem.small_ratio(x)
        ratio = small * denoise
    errors = _standard_errors(problem.smile, distances)
    # A bump is followed on the small set, whose slopes are about as far out as its volatilities.
    risk_share = float((errors[0] / simulated).max(axis=1).mean() * np.sqrt(paths / _SMALL_PATHS))
    misses, moving = problem.misses(x[None], ratio)[0], problem.response(x, ratio)
    formula = problem.formula(x[None])[0]
    twins = [
        x + moving @ (problem.misses(x[None], ratio - each / formula)[0] - misses) for each in errors if each.any()
    ]
    return Solution(x, formula, ratio, small, misses, moving, errors[0], np.array(twins), risk_share)


def follow_bump(problem: Problem, base: Solution) -> Floats:
    """The parameters in a slightly bumped market, by the base's Jacobian.

    They keep the base's misses where the parameters can reach them. So no bump gives the base exactly,
    and risk does not depend on how far the base's optimiser went.
    """
    x = problem.restored(base.x, base.ratio, base.response, base.misses)
    return problem.restored(x, base.ratio * (problem.small_ratio(x) / base.small_ratio), base.response, base.misses)


def follow_date(problem: Problem, base: Solution, live: Ints, simulates: bool) -> Floats:
    """The same on a later date, with only the `live` options. Short ones have changed, so the Jacobian is new."""
    misses, penalties = np.split(base.misses, [base.ratio.size])
    kept = np.append(misses.reshape(base.ratio.shape)[live], penalties)
    x, ratio = base.x, base.ratio[live]
    moving = problem.response(x, ratio)
    x = problem.restored(x, ratio, moving, kept)
    if simulates:
        ratio = ratio * problem.small_ratio(x) / base.small_ratio[live]
    return problem.restored(x, ratio, moving, kept)
