"""Fitting two regimes' curves and their chain, through the Dirac formula.

To a matrix it is the chi-square of White and Rebonato, "A Swaption Volatility Model using Markov Regime
Switching", 5.1, in normal volatility with a spread of 1 bp, under the constraints of their appendix B. That
leaves the smile free, and can make it far from the market's, so `cube` adds the smiles' shapes. To smiles
alone it is the four-parameter fit of Rebonato and Kainth, "A Two-Regime, Stochastic-Volatility Extension
of the LIBOR Market Model".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from riskbatch.market.market import Market
from riskbatch.models.calibration.followed_fit import FollowedFit, solve_roughly
from riskbatch.models.calibration.options import CalibrationOptions, options_on
from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.at_the_money import some_smiles
from riskbatch.models.stochastic_lmm.chain import Chain
from riskbatch.models.stochastic_lmm.drivers import CurveDriver
from riskbatch.models.stochastic_lmm.formulas import regime_values, wander_factors
from riskbatch.models.stochastic_lmm.model import SPREAD
from riskbatch.models.stochastic_lmm.parameters import CoefficientSettings, RegimeParameters
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import Residuals

_PULL = 0.02  # in chi, for a distance of 1. It only keeps a parameter finite that the quotes leave open.
_ENOUGH_QUOTES, _PRIOR, _DAMPING = 20, 0.15, 1.0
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
_WANDER_ROUNDS = 4  # of fitting, each with the wandering coefficients' effect on the last round's prices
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
    level: float = 0.0
    pull: float = 0.0
    solution: FollowedFit | None = None
    quotes: int = 0


def _below(x: Floats, highest: Floats | float) -> Floats:
    """exp(x), bent so that it never reaches a limit."""
    return 1 / (np.exp(-x) + 1 / highest)


def _constrained(x: Floats, level: float) -> Regimes:
    """The normal curve is humped. The excited one only falls, and is above it at the hump and the far end."""
    d, start, c, hump, height, decay, margin, rise, fall = _below(x[:9], _HIGHEST).tolist()
    a, d = level * (start - d), level * d
    b = max(a * c, 0.0) + level * hump
    peak = 1 / c - a / b
    floor = d + max(b / c * np.exp(-c * peak) - level * height * np.exp(-decay * peak), 0.0)
    excited = Abcd(level * height, 0.0, decay, floor + level * margin)
    return Regimes(Abcd(a, b, c, d), excited, Chain.of_rates(rise, fall, float(expit(x[9]))))


def _scaled(shape: Abcd, level: float) -> Abcd:
    """To this root mean square over the first ten years."""
    factor = level / float(np.sqrt(np.mean(shape.at(np.arange(10.0)) ** 2)))
    return Abcd(factor * shape.a, factor * shape.b, shape.c, factor * shape.d)


class _Matrix:
    """Options whose variances are kept for the last few curves, since a Jacobian moves one at a time."""

    def __init__(self, options: CalibrationOptions, strip: Strip, correlation: Correlation) -> None:
        self.options, self.grid, self.factors = options, strip.grid, np.ones(options.offsets.shape)
        self.frozen = frozen = FrozenOptions.of(options, strip, correlation)
        self.variances: Callable[[Abcd], Floats] = lru_cache(maxsize=8)(
            lambda curve: frozen.step_variances(Volatility(curve))[0]
        )

    def allow_for(self, coefficients: CoefficientSettings | None, regimes: Regimes) -> None:
        """Hold what wandering coefficients do to each price near these regimes."""
        factors = wander_factors(CurveDriver(regimes[:2], regimes.chain, coefficients), self.frozen, self.grid)
        self.factors = factors(Volatility(regimes.normal), self.options.offsets)

    def _chi(self, values: Floats) -> Floats:
        options = self.options
        return ((options.implied(values.reshape(options.strikes.shape)) - options.volatilities) / SPREAD).ravel()

    def chi(self, regimes: Regimes) -> Floats:
        normal, excited = self.variances(regimes.normal), self.variances(regimes.excited)
        values = regime_values(self.frozen, normal, excited, regimes.chain, self.options.offsets)
        return self._chi(values * self.factors)

    def wings(self, regimes: Regimes) -> Floats:
        """The misses of a smile's strikes, less that of its middle one."""
        misses = self.chi(regimes).reshape(len(self.options), -1)
        return (misses - misses[:, misses.shape[1] // 2, None]).ravel()

    def one_curve(self, level: float) -> float:
        """The least chi-square of one abcd curve."""

        def chi(x: Floats) -> Floats:
            deviations = np.sqrt(self.variances(Abcd.from_free(x)).sum(axis=1))
            return np.append(self._chi(self.frozen.time_values(deviations, self.options.offsets)), _PULL * (x - usual))

        usual = usual_abcd(level)
        return float(np.sum(chi(solve_roughly(chi, usual, 40))[:-4] ** 2))


def fit_regimes(
    settings: RegimeParameters, market: Market, strip: Strip, correlation: Correlation, base: RegimeFit | None
) -> RegimeFit:
    shapes = [Abcd(**each.model_dump()) for each in (settings.normal, settings.excited) if each] or list(_SHAPES)
    jumps = settings.jumps_to_excited, settings.jumps_to_normal
    if settings.fit == "none":
        return RegimeFit(Regimes(shapes[0], shapes[1], Chain.of_rates(*jumps, settings.excited_today or 0.0)), {})
    options, to_smiles = quoted_options(market, strip), settings.fit == "smile"
    few = some_smiles(market, options).options
    matrix = _Matrix(few if to_smiles else options, strip, correlation)
    quoted = matrix.options.volatilities.reshape(len(matrix.options), -1).mean(axis=1)
    level = base.level if base else float(np.mean(quoted / matrix.frozen.levels))
    smiles = _Matrix(few, strip, correlation) if settings.fit == "cube" else None
    curve_parameters = 2 if to_smiles else 7

    def unpack(x: Floats) -> Regimes:
        if to_smiles:
            rise, fall = _below(x[2:], _HIGHEST[-2:])
            calm, wild = (level * _below(x[:2], _HIGHEST_LEVELS)).tolist()
            chain = Chain.of_rates(rise, fall, settings.excited_today or 0.0)
            return Regimes(_scaled(shapes[0], calm), _scaled(shapes[1], wild), chain)
        regimes = _constrained(x, level)
        if settings.excited_today is None:
            return regimes
        return regimes._replace(chain=replace(regimes.chain, excited_today=settings.excited_today))

    # Few quotes leave the regimes open. And with many, an absurd regime can make up for what no abcd curve fits.
    is_free = settings.fit != "cube" and (base.quotes if base else len(options)) >= _ENOUGH_QUOTES
    one_curve = 0.0 if base else matrix.one_curve(level)
    pull = base.pull if base else _PULL if is_free else max(_PRIOR * one_curve**0.5, 2.0)
    starts = _MATRIX_STARTS if is_free else _STARTS
    starts = np.log([[2, 4, *np.maximum(jumps, 0.01)], [1, 4, 0.3, 1]]) if to_smiles else starts

    def allow_for_wandering(chosen: _Matrix, x: Floats) -> None:
        for each in (chosen, smiles) if smiles else (chosen,):
            each.allow_for(settings.coefficients, unpack(x))

    def residuals_on(chosen: _Matrix) -> Residuals:
        def residuals(x: Floats) -> Floats:
            regimes = unpack(x)
            wings = smiles.wings(regimes) if smiles else np.zeros(0)
            return np.concatenate([chosen.chi(regimes), wings, pull * (x - starts[0])])

        return residuals

    residuals = residuals_on(matrix)
    if base is not None and base.solution is not None:
        allow_for_wandering(matrix, base.solution.x)
        # A later day that has lost a quote has no like-for-like change to follow, and keeps the regimes.
        return replace(base, regimes=unpack(base.solution.follow(residuals))) if len(options) == base.quotes else base
    is_large = len(matrix.options) > len(few)
    screened = _Matrix(options_on(market, few.rates), strip, correlation) if is_large else matrix
    allow_for_wandering(screened, starts[0])
    screen = residuals_on(screened)
    x = min((solve_roughly(screen, start, 20) for start in starts), key=lambda x: float(np.sum(screen(x) ** 2)))
    allow_for_wandering(matrix, x)
    for _ in range(_WANDER_ROUNDS if settings.coefficients else 1):
        x = solve_roughly(residuals, x, 15 if is_large else 80)
        allow_for_wandering(matrix, x)
    scores = {"chi_square_one_curve": one_curve}
    if settings.scalings:
        scores["chi_square_unscaled"] = float(np.sum(matrix.chi(unpack(x)) ** 2))
    damping = _DAMPING * len(matrix.options) ** 0.5
    return RegimeFit(
        unpack(x), scores, level, pull, FollowedFit.at(residuals, x, curve_parameters, damping), len(options)
    )
