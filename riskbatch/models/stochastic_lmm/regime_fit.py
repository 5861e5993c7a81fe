"""This module fits two regimes' curves and their chain, through the Dirac formula.

To a matrix it is the chi-square of White and Rebonato, "A Swaption Volatility Model using Markov Regime
Switching", 5.1, in normal volatility with a spread of 1 bp, under the constraints of their appendix B. That
leaves the smile free, and can make it far from the market's, so `cube` adds the smiles' shapes. To smiles
alone it is the four-parameter fit of Rebonato and Kainth, "A Two-Regime, Stochastic-Volatility Extension
of the LIBOR Market Model".
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.followed_fit import solve_roughly
from riskbatch.models.calibration.options import CalibrationOptions, options_on
from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.at_the_money import MOST_SMILES, some_smiles
from riskbatch.models.stochastic_lmm.chain import Chain
from riskbatch.models.stochastic_lmm.drivers import CurveDriver
from riskbatch.models.stochastic_lmm.formulas import regime_values, wander_factors
from riskbatch.models.stochastic_lmm.model import SPREAD
from riskbatch.models.stochastic_lmm.parameters import CoefficientSettings, RegimeParameters
from riskbatch.models.stochastic_lmm.smile_fit import (
    LmmSmileProblem,
    SmileInputs,
    SmileRow,
    SmileSolution,
    nearby_matrices,
    nearby_smiles,
    table_of,
)
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import fixed_point
from riskbatch.numerics.newton import NewtonMinimum, minimise

_PULL = 0.02  # in chi, for a distance of 1. It only keeps a parameter finite that the quotes leave open.
_ENOUGH_QUOTES, _PRIOR, _LEAST_PRIOR = 20, 0.15, 2.0
# A prior holds the two jump rates this much harder. Quotes hardly pin them, and as they move, risk on paths gets noisy.
_JUMP_PRIOR = 4.0
_SCREENING = 12  # iterations from each start, which only choose the one that is run to convergence
# The chi-square has several minima, so the fit is started from each of these. The order is `_constrained`'s.
_STARTS = np.array(
    [
        [-0.25, -0.25, -0.7, -1.7, -0.3, 0.0, -1.0, -0.5, 1.5, -2.0],
        [-0.5, -0.5, -0.7, -0.7, 0.3, 0.0, -1.5, 0.0, 1.5, 1.0],
        [-0.7, -1.0, -0.7, -0.3, 0.7, 1.0, 0.0, -1.5, 0.0, -2.0],
        [-0.7, -0.7, -0.7, -0.7, 0.5, -1.0, -2.0, -1.0, 0.0, 1.5],
        [-0.4, -0.4, -1.5, -2.0, 0.0, -1.5, -1.0, -1.5, -1.0, 0.0],
    ]
)
# The first start is also the prior's centre. A whole matrix needs no prior, and starts from a milder one.
_MATRIX_STARTS = np.vstack([[-0.5, -0.5, -0.7, -0.7, 0.3, 0.0, -1.5, 0.0, 1.5, -2.0], _STARTS])
_ROUNDING = 0.02  # of the constraints' corners, as a share of the quotes' level
_WANDER_TOLERANCE, _SETTLED_MISSES = 1e-6, 1e-4  # in the fit's numbers, and in bp of volatility
# Left free, a fit can take a rare regime of enormous volatility, where frozen exposures no longer hold.
_HIGHEST = np.array([10, 10, 20, 20, 4, 20, 2, 100, 100])
_HIGHEST_LEVELS = np.array([2.0, 4.0])  # of the two curves under `fit: smile`, over the quotes' level
_SHAPES = Abcd(-0.1, 0.5, 0.5, 0.7), Abcd(2.0, 0.0, 0.7, 1.2)  # a low hump, and a high curve that only falls


class Regimes(NamedTuple):
    normal: Abcd
    excited: Abcd
    chain: Chain


@dataclass(frozen=True)
class RegimeFit:
    regimes: Regimes
    scores: dict[str, float]
    solution: SmileSolution | None = None
    one_curve: NewtonMinimum | None = None


def _below(x: Floats, highest: Floats | float) -> Floats:
    """Return exp(x), bent so that it never reaches `highest`."""
    return 1 / (np.exp(-x) + 1 / highest)


def _above(value: float, level: float) -> float:
    """Return a smooth max(value, 0), a little above both. An optimiser stalls on the kink of the plain maximum."""
    return _ROUNDING * level * float(np.logaddexp(value / (_ROUNDING * level), 0.0))


def _constrained(x: Floats, level: float) -> Regimes:
    """Return the regimes that the unbounded `x` stands for.

    The normal curve is humped. The excited one only falls, and is above it at the hump and the far end.
    """
    d, start, c, hump, height, decay, margin, rise, fall = _below(x[:9], _HIGHEST).tolist()
    a, d = level * (start - d), level * d
    b = _above(a * c, level) + level * hump
    peak = 1 / c - a / b
    floor = d + _above(b / c * np.exp(-c * peak) - level * height * np.exp(-decay * peak), level)
    excited = Abcd(level * height, 0.0, decay, floor + level * margin)
    return Regimes(Abcd(a, b, c, d), excited, Chain.of_rates(rise, fall, float(expit(x[9]))))


def _scaled(shape: Abcd, level: float) -> Abcd:
    """Return the shape scaled to a root mean square of `level` over the first ten years."""
    factor = level / float(np.sqrt(np.mean(shape.at(np.arange(10.0)) ** 2)))
    return Abcd(factor * shape.a, factor * shape.b, shape.c, factor * shape.d)


class _Matrix:
    """A matrix of options caches their variances for the last few curves, since a Jacobian moves one at a time."""

    def __init__(self, options: CalibrationOptions, strip: Strip, correlation: Correlation) -> None:
        self.options, self.grid, self.factors = options, strip.grid, np.ones(options.offsets.shape)
        self.frozen = frozen = FrozenOptions.of(options, strip, correlation)
        self.variances: Callable[[Abcd], Floats] = lru_cache(maxsize=8)(
            lambda curve: frozen.step_variances(Volatility(curve))
        )

    def allow_for(self, coefficients: CoefficientSettings | None, regimes: Regimes) -> None:
        """Hold what wandering coefficients do to each price near these regimes."""
        factors = wander_factors(CurveDriver(regimes[:2], regimes.chain, coefficients), self.frozen, self.grid)
        self.factors = factors(Volatility(regimes.normal), self.options.offsets)

    def _chi(self, row: SmileRow, values: Callable[[FrozenOptions], Floats]) -> Floats:
        moves = row.forwards[:, 0] - self.options.forwards
        frozen = replace(self.frozen, levels=self.frozen.levels + moves)
        return (row.implied(values(frozen), frozen.times) - row.volatilities) / SPREAD

    def chi(self, regimes: Regimes, table: Floats) -> Floats:
        """Return the misses in basis points of normal volatility, by (option, strike)."""
        row, terms = (
            SmileRow.of(table),
            (self.variances(regimes.normal), self.variances(regimes.excited), regimes.chain),
        )
        return self._chi(row, lambda frozen: regime_values(frozen, *terms, row.offsets) * self.factors)

    def one_curve_chi(self, x: Floats, table: Floats) -> Floats:
        row, deviations = SmileRow.of(table), np.sqrt(self.variances(Abcd.from_free(x)).sum(axis=1))
        return self._chi(row, lambda frozen: frozen.time_values(deviations, row.offsets)).ravel()

    def level(self, table: Floats) -> float:
        """Return the mean volatility of the displaced rates."""
        row = SmileRow.of(table)
        return float(np.mean(row.volatilities / (row.forwards + (self.frozen.levels - self.options.forwards)[:, None])))

    def one_curve(self, start: NewtonMinimum | None) -> NewtonMinimum:
        table = table_of(self.options)
        usual = usual_abcd(self.level(table))

        def residuals(x: Floats) -> Floats:
            return np.append(self.one_curve_chi(x, table), _PULL * (x - usual))

        return minimise(
            residuals, start or NewtonMinimum(solve_roughly(residuals, usual, _SCREENING)), "one abcd curve"
        )


def _given_shapes(settings: RegimeParameters) -> list[Abcd]:
    return [Abcd(**each.model_dump()) for each in (settings.normal, settings.excited) if each] or list(_SHAPES)


class RegimeProblem(LmmSmileProblem):
    """The shared numbers are the logarithms of the quotes' level, and of the pull towards the first start."""

    def __init__(
        self,
        settings: RegimeParameters,
        market: Market,
        strip: Strip,
        correlation: Correlation,
        one_curve: NewtonMinimum | None,
    ) -> None:
        self.settings, self.quotes = settings, quoted_options(market, strip)
        few = some_smiles(market, self.quotes).options
        chosen = {"smile": [few], "matrix": [self.quotes], "cube": [self.quotes, few]}[settings.fit]
        self.matrices = [_Matrix(each, strip, correlation) for each in chosen]
        self._screened = lambda: _Matrix(options_on(market, few.rates), strip, correlation)
        # Few quotes leave the regimes open. And with many, an absurd regime can make up for what no abcd curve fits.
        self._is_free = settings.fit != "cube" and len(self.quotes) >= _ENOUGH_QUOTES
        self.starts = _MATRIX_STARTS if self._is_free else _STARTS
        if settings.fit == "smile":
            jumps = np.maximum([settings.jumps_to_excited, settings.jumps_to_normal], 0.01)
            self.starts = np.log([[2, 4, *jumps], [1, 4, 0.3, 1]])
        self.usual, self._firmness = self.starts[0], np.ones(self.starts.shape[1])
        if settings.fit != "smile" and not self._is_free:
            self._firmness[7:9] = _JUMP_PRIOR
        self.one_curve, tables = self.matrices[0].one_curve(one_curve), tuple(map(table_of, chosen))
        self.inputs = SmileInputs(tables, self._shared(tables[0]))

    def one_curve_score(self, table: Floats) -> float:
        return float(np.sum(self.matrices[0].one_curve_chi(self.one_curve.x, table) ** 2))

    def _shared(self, table: Floats) -> Floats:
        pull = _PULL if self._is_free else np.hypot(_PRIOR * self.one_curve_score(table) ** 0.5, _LEAST_PRIOR)
        return np.log([self.matrices[0].level(table), pull])

    def unpack(self, numbers: Floats) -> Regimes:
        settings, x, level = self.settings, numbers[:-2], float(np.exp(numbers[-2]))
        if settings.fit == "smile":
            rise, fall = _below(x[2:], _HIGHEST[-2:])
            curves = map(_scaled, _given_shapes(settings), (level * _below(x[:2], _HIGHEST_LEVELS)).tolist())
            return Regimes(next(curves), next(curves), Chain.of_rates(rise, fall, settings.excited_today or 0.0))
        regimes = _constrained(x, level)
        if settings.excited_today is None:
            return regimes
        return regimes._replace(chain=replace(regimes.chain, excited_today=settings.excited_today))

    def misses(self, x: Floats, inputs: SmileInputs) -> list[Floats]:
        """Return the misses. A smile that is fitted beside the matrix counts its strikes' less its middle one's."""
        regimes = self.unpack(np.append(x, inputs.shared))
        first, *smiles = (each.chi(regimes, table) for each, table in zip(self.matrices, inputs.tables, strict=True))
        wings = [each - each[:, each.shape[1] // 2, None] for each in smiles]
        return [first, *wings, np.exp(inputs.shared[1]) * self._firmness * (x - self.usual)]

    def nearby(self, ladder: MarketStack) -> SmileInputs:
        tables = tuple(
            (nearby_matrices if each.options is self.quotes else nearby_smiles)(ladder, each.options)
            for each in self.matrices
        )
        return SmileInputs(tables, np.array([self._shared(each) for each in tables[0]]))

    def allow_for_wandering(self, x: Floats) -> None:
        for each in self.matrices:
            each.allow_for(self.settings.coefficients, self.unpack(np.append(x, self.inputs.shared)))

    def cost(self, x: Floats) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def first_try(self) -> Floats:
        """Return the best start. Each is taken some way on a few of the options, and then judged on them all."""
        screen = copy(self)
        if len(self.matrices[0].options) > MOST_SMILES:
            screen.matrices = [self._screened(), *self.matrices[1:]]
            screen.inputs = self.inputs._replace(tables=tuple(table_of(each.options) for each in screen.matrices))
        for each in (screen, self):
            each.allow_for_wandering(self.usual)
        return min((solve_roughly(screen.residuals, start, _SCREENING) for start in self.starts), key=self.cost)

    def solve(self, start: NewtonMinimum | Floats) -> NewtonMinimum:
        """Solve with the stochastic coefficients' effect on prices held in each fit, and renewed until it settles."""
        if self.settings.coefficients is None:
            return super().solve(start)
        found, solve = [start], super().solve

        def refitted(x: Floats) -> Floats:
            self.allow_for_wandering(x)
            found.append(minimum := solve(found[-1]))
            # The paths' rounding moves a number that the quotes hardly fix by more than its tolerance, but no miss.
            is_settled = np.abs(self.residuals(minimum.x) - self.residuals(x)).max() < _SETTLED_MISSES
            return x if is_settled else minimum.x

        fixed_point(
            refitted, start.x if isinstance(start, NewtonMinimum) else start, _WANDER_TOLERANCE, "wandering regimes"
        )
        return cast(NewtonMinimum, found[-1])


def fit_regimes(
    settings: RegimeParameters,
    market: Market,
    strip: Strip,
    correlation: Correlation,
    like: RegimeFit | None,
    is_bump: bool,
) -> RegimeFit:
    if settings.fit == "none":
        chain = Chain.of_rates(settings.jumps_to_excited, settings.jumps_to_normal, settings.excited_today or 0.0)
        normal, excited = _given_shapes(settings)
        return RegimeFit(Regimes(normal, excited, chain), {})
    problem = RegimeProblem(settings, market, strip, correlation, like.one_curve if like else None)
    solution = problem.solution(like.solution if like else None, is_bump)
    regimes, table = problem.unpack(solution.numbers), problem.inputs.tables[0]
    scores = {"chi_square_one_curve": problem.one_curve_score(table)}
    if settings.scalings:
        scores["chi_square_unscaled"] = float(np.sum(problem.matrices[0].chi(regimes, table) ** 2))
    return RegimeFit(regimes, scores, solution, problem.one_curve)
