"""A corrected fit calibrates through a fast formula, and corrects it until the full simulated model matches.

The formula's volatilities are scaled by the ratio of simulated to formula volatility, measured at the
latest parameters. A small set of paths follows that ratio until it settles, and one large set removes the small
set's noise. The seeds are fixed, so the parameters are a smooth function of the quotes. A bump solves the same
equations from the base's solution, and keeps only its measure of that noise.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from riskbatch.models.calibration.minimum import CONVERGED, Minimum, linearised, minimise
from riskbatch.models.calibration.reporting import Parameters
from riskbatch.models.calibration.smile_options import SmileOptions, blocks
from riskbatch.models.contract import Fit, Simulator
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.least_squares import fixed_point, response

_SMALL_PATHS = 4096
_BLOCK, _FEWEST_BLOCKS = 2048, 16
_FOLLOWING_STEPS = 2
_LARGE_MISS = 0.05  # of a wing's volatility: beyond this a miss costs in proportion, and not by its square
_FIRST_ROUNDS = (3e-3, 1e-3, 1e-4)  # their tolerances; they only choose where the large set is simulated
_SETTLED = 2e-6  # the change in any ratio that ends the rounds
_SETTLED_BUMP = 0.01  # the same under a bump, as a share of its first change
# Paths of a variance near 0 part at the least change, so its ratio is rough. After some rounds less is asked of it.
_PATIENCE, _MOST_ROUNDS, _ROUGHEST = 5, 20, 3e-4
# A round's fit may leave this share of its first step to the next, unless it may well be the last.
_ROUGH_FIT, _QUICKEST = 0.1, 0.02  # the second is about the least share of its change in the ratio that a round leaves
_HARD = 0.02  # a first change beyond this is far from linear, and rough fits would mislead the later rounds
_USUAL_BUMP = 1e-4  # of normal volatility
_NAME = "the smiles"


def _softening(misses: Floats, softness: Floats) -> tuple[Floats, Floats]:
    squares = (misses * (softness / _LARGE_MISS)) ** 2
    return 1 / np.sqrt(np.sqrt(1 + squares)), squares


def softened(misses: Floats, softness: Floats) -> tuple[Floats, Floats]:
    """Return robust residuals and their derivatives. A wing that no model can follow must not drag the other quotes."""
    scales, squares = _softening(misses, softness)
    return misses * scales, (1 + squares / 2) / (1 + squares) * scales


@dataclass(frozen=True)
class SmileProblem:
    smile: SmileOptions
    as_of: int
    formula: Callable[[Floats], Floats]  # parameters by (trial, parameter) to volatilities by (trial, option, strike)
    model_at: Callable[[Floats], Simulator]
    penalty: Floats  # a matrix on the parameters less their usual values
    usual: Floats

    def _with_penalties(self, misses: Floats, trials: Floats) -> Floats:
        return np.concatenate([misses.reshape(len(trials), -1), (trials - self.usual) @ self.penalty.T], axis=1)

    def misses(self, trials: Floats, ratio: Floats) -> Floats:
        """Return, by trial, each quote's weighted miss and then the penalties."""
        return self._with_penalties(self.smile.misses(self.formula(trials) * ratio), trials)

    @cached_property
    def _tried(self) -> dict[bytes, Floats]:
        return {}

    def _remembered(self, trials: Floats) -> Floats:
        """Return the formula's values. The Jacobian that ends one round's fit starts the next, at another ratio."""
        if len(trials) == 1:
            return self.formula(trials)
        if (key := trials.tobytes()) not in self._tried:
            self._tried.clear()
            self._tried[key] = self.formula(trials)
        return self._tried[key]

    def residuals(self, trials: Floats, ratio: Floats) -> Floats:
        misses = self.smile.misses(self._remembered(trials) * ratio)
        return self._with_penalties(misses * _softening(misses, self.smile.softness)[0], trials)

    def response(self, x: Floats, ratio: Floats) -> Floats:
        """Return the parameters' response to the misses.

        It is linear, or a large bump would move the wings too little.
        """
        misses = self.smile.misses(self.formula(x[None])[0] * ratio)
        slopes = np.append(softened(misses, self.smile.softness)[1], np.ones(len(self.penalty)))
        return response(linearised(partial(self.residuals, ratio=ratio), x)[1].T) * slopes

    def restored(self, x: Floats, ratio: Floats, moving: Floats, kept: Floats) -> Floats:
        """Return the parameters that bring back the `kept` misses, as far as any can."""
        for _ in range(_FOLLOWING_STEPS):
            x = x + moving @ (self.misses(x[None], ratio)[0] - kept)
        return x

    def solve(self, start: Minimum, ratio: Floats, tolerance: float = CONVERGED, share: float = 0.0) -> Minimum:
        return minimise(partial(self.residuals, ratio=ratio), start, _NAME, tolerance, share)

    @cached_property
    def _small_set(self) -> list[Draws]:
        return list(blocks(_SMALL_PATHS, 0, _BLOCK))

    def _block_values(self, model: Simulator, draws: Iterable[Draws]) -> Floats:
        return self.smile.block_values(model, self.as_of, draws, self._shares)

    @cached_property
    def _shares(self) -> Floats:
        return self.smile.shares_by_skew()

    def small_volatilities(self, model: Simulator) -> Floats:
        return self.smile.volatilities_of(self._block_values(model, self._small_set).mean(axis=0))[0]

    def small_ratio(self, x: Floats) -> Floats:
        return np.clip(self.small_volatilities(self.model_at(x)) / self.formula(x[None])[0], 0.5, 2.0)

    def simulate(self, x: Floats, paths: int) -> tuple[Floats, Floats]:
        """Return the full model's volatilities, and each block's distance from them."""
        size = min(_BLOCK, 1 << ((paths // _FEWEST_BLOCKS).bit_length() - 1))
        values = self._block_values(self.model_at(x), blocks(paths, 1, size))
        volatilities = self.smile.volatilities_of(values.mean(axis=0))[0]
        return volatilities, (values - values.mean(axis=0)) / np.maximum(self.smile.vegas(volatilities), 1e-12)


@dataclass(frozen=True)
class Solution:
    minimum: Minimum
    formula: Floats
    ratio: Floats
    small_ratio: Floats
    misses: Floats
    errors: Floats  # the standard error of each volatility
    twins: Floats  # the parameters if every smile were a standard error higher, and if it were one steeper
    risk_share: float
    volatilities: Floats  # the full model's
    unsettled: float  # the share of a volatility by which one more round would move it

    @property
    def x(self) -> Floats:
        return self.minimum.x

    def report(self, smile: SmileOptions, parameters: Parameters) -> Fit:
        """Return the fit's report. The options of `smile` are the solution's first rows."""
        rows = slice(len(smile.options))
        fit = smile.report(self.volatilities[rows], parameters, self.formula[rows])
        why = f"the calibration did not converge: its last round moved a volatility by {self.unsettled:.2%} of itself"
        return replace(fit, doubt=why) if self.unsettled > _ROUGHEST else fit


def _standard_errors(smile: SmileOptions, distances: Floats) -> Floats:
    """Return the standard errors of each volatility, and of each smile's tilt as the fit weighs it.

    `distances` are each block's distance from the mean.
    """
    shares = smile.weights**2 / (smile.weights**2).sum(axis=1, keepdims=True)
    tilts = (smile.offsets - (shares * smile.offsets).sum(axis=1, keepdims=True)) * (shares > 0)
    slopes = (distances * shares * tilts).sum(axis=2) / np.maximum((shares * tilts**2).sum(axis=1), 1e-20)
    spreads = distances.std(axis=0, ddof=1), tilts * slopes.std(axis=0, ddof=1)[:, None]
    return np.array(spreads) / np.sqrt(len(distances))


class Round(NamedTuple):
    """A round is one fit and the simulation that follows it."""

    minimum: Minimum
    ratio: Floats  # that it was fitted with
    small_ratio: Floats  # at that minimum
    size: float  # of the change in the ratio that this asks for


def _hoped_size(rounds: list[Round]) -> float:
    """Return the size of the next round, if it shrinks by more than the last did."""
    shrinks = 0.4 * rounds[-1].size / rounds[-2].size if len(rounds) > 1 and rounds[-2].size else _QUICKEST
    return rounds[-1].size * min(shrinks, 0.4)


def _settled(problem: SmileProblem, start: Minimum, ratio: Floats, denoise: Floats, share: float = 0.0) -> Round:
    """Fit and simulate in turn until the two agree. If they never do, return the round that came nearest."""
    rounds, counts = list[Round](), np.minimum(problem.smile.weights * problem.smile.options.volatilities, 1.0)
    fitted = list[Round]()  # the rounds whose fits are close enough to end on

    def tolerance() -> float:
        least = max(share * rounds[0].size, CONVERGED) if share else _SETTLED
        if len(rounds) > _PATIENCE:
            return max(least, min(_SETTLED * 2.0 ** (len(rounds) - _PATIENCE), _ROUGHEST))
        return least

    def next_ratio(flat: Floats) -> Floats:
        tried, is_final = flat.reshape(ratio.shape), len(rounds) == _MOST_ROUNDS - 1
        is_rough = not (is_final or (rounds and (rounds[0].size > _HARD or _hoped_size(rounds) < tolerance())))
        first = rounds[-1].minimum._replace(left=0.0) if rounds else start
        found = problem.solve(
            first, tried, max(0.5 * tolerance(), CONVERGED) if share and rounds else CONVERGED, _ROUGH_FIT * is_rough
        )
        small = problem.small_ratio(found.x)
        rounds.append(Round(found, tried, small, float(np.abs((small * denoise - tried) * counts).max())))
        if not is_rough or found.x is start.x or found.left < (tolerance() if share else CONVERGED):
            fitted.append(rounds[-1])
            if is_final or rounds[-1].size < max(tolerance(), found.left):
                return flat
        return (small * denoise).ravel()

    fixed_point(next_ratio, ratio.ravel(), 1e-300, _NAME)
    if not fitted:  # the ratio does not move at all, so only the fit is left to finish
        return rounds[-1]._replace(minimum=problem.solve(rounds[-1].minimum._replace(left=0.0), rounds[-1].ratio))
    return min(fitted, key=lambda each: each.size)


def _roughness(problem: SmileProblem, x: Floats, move: Floats, small: Floats, rise: Floats) -> float:
    """Return the noise in a bump's ratio, as a share of the bump. `move` lifts each volatility by `rise` of itself."""
    bend = (problem.small_ratio(x + move) + problem.small_ratio(x - move) - 2 * small) / rise
    return float(np.sqrt(np.average(bend**2, weights=problem.smile.weights**2) / 2))


def fit_corrected(problem: SmileProblem, paths: int) -> Solution:
    found, small = Minimum(problem.usual), np.ones(problem.smile.weights.shape)
    for tolerance in _FIRST_ROUNDS:
        found = problem.solve(found, small, tolerance)
        small = problem.small_ratio(found.x)
    simulated, distances = problem.simulate(found.x, paths)
    ratio = simulated / problem.formula(found.x[None])[0]
    denoise = ratio / small
    found, ratio, small, unsettled = _settled(problem, found, ratio, denoise)
    x, errors = found.x, _standard_errors(problem.smile, distances)
    # A bump is followed on the small set, whose slopes are about as far out as its volatilities.
    risk_share = float((errors[0] / simulated).max(axis=1).mean() * np.sqrt(paths / _SMALL_PATHS))
    misses, moving = problem.misses(x[None], ratio)[0], problem.response(x, ratio)
    formula = problem.formula(x[None])[0]

    def move_for(rise: Floats | float) -> Floats:
        return moving @ (problem.misses(x[None], ratio - rise / formula)[0] - misses)

    twins = [x + move_for(each) for each in errors if each.any()]
    if unsettled > _SETTLED:
        roughness = _roughness(problem, x, move_for(_USUAL_BUMP), small, _USUAL_BUMP / formula)
        risk_share = float(np.hypot(risk_share, roughness))
    return Solution(
        found,
        formula,
        ratio,
        small,
        misses,
        errors[0],
        np.array(twins),
        risk_share,
        formula * small * denoise,
        unsettled,
    )


def follow_bump(problem: SmileProblem, base: Solution) -> Solution:
    """Return the solution in a bumped market, with the base's report and noise. A zero bump gives the base exactly."""
    found, ratio, small, _ = _settled(problem, base.minimum, base.ratio, base.ratio / base.small_ratio, _SETTLED_BUMP)
    return replace(base, minimum=found, ratio=ratio, small_ratio=small)


def follow_date(problem: SmileProblem, base: Solution, live: Ints, simulates: bool) -> Floats:
    """Return the parameters on a later date, keeping the base's misses of the options that are still `live`.

    The short options have changed, so the Jacobian is computed again.
    """
    misses, penalties = np.split(base.misses, [base.ratio.size])
    kept = np.append(misses.reshape(base.ratio.shape)[live], penalties)
    x, ratio = base.x, base.ratio[live]
    moving = problem.response(x, ratio)
    x = problem.restored(x, ratio, moving, kept)
    if simulates:
        ratio = ratio * problem.small_ratio(x) / base.small_ratio[live]
    return problem.restored(x, ratio, moving, kept)


Problem = SmileProblem  # the name that released plug-ins import
