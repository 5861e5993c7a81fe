"""Fitting the wandering abcd coefficients, and the displacement, to the smiles' shapes.

See Rebonato and Kainth, "A Two-Regime, Stochastic-Volatility Extension of the LIBOR Market Model", section 2.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from riskbatch.market.market import Market
from riskbatch.models.calibration.followed_fit import FollowedFit, solve_roughly
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.at_the_money import displaced, some_smiles
from riskbatch.models.stochastic_lmm.drivers import CurveDriver
from riskbatch.models.stochastic_lmm.formulas import variances_on_paths
from riskbatch.models.stochastic_lmm.parameters import AbcdParameters, CoefficientSettings, Speeds
from riskbatch.models.stochastic_volatility.european import skewed_time_values
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

_NAMES = "abcd"
_HIGHEST = np.array([2.0, 1.0, 1.0, 1.0, 5.0, 5.0, 5.0, 5.0])  # the volatilities, and then the speeds
_PULL = 0.03  # what a distance of 1 costs, as a relative miss of one quote
_SEED, _PATHS = 20032, 256


class CoefficientFit(NamedTuple):
    followed: FollowedFit
    lowest: float  # of the forward rates, in the base market
    quotes: int


def _coefficients(x: Floats) -> CoefficientSettings:
    sizes, speeds = (dict(zip(_NAMES, each.tolist(), strict=True)) for each in np.split(_HIGHEST * expit(x[1:]), 2))
    return CoefficientSettings(**sizes, reversion=Speeds(**speeds))


def fit_coefficients(
    settings: AbcdParameters,
    market: Market,
    strip: Strip,
    correlation: Correlation,
    plain: Volatility,
    base: CoefficientFit | None,
) -> tuple[Strip, CoefficientSettings, CoefficientFit]:
    """`plain` is fitted at the money with the coefficients held, and each smile is scaled to its own quote there."""
    quotes, given = quoted_options(market, strip), settings.coefficients
    smile, lowest = some_smiles(market, quotes), base.lowest if base else float(strip.forwards.min())
    options, middle = smile.options, smile.offsets.shape[1] // 2
    frozen, draws = FrozenOptions.of(options, strip, correlation), Draws(_SEED, 0, _PATHS)
    per_rate, quoted = frozen.exposures * frozen.levels[:, None] / strip.levels, options.volatilities[:, middle, None]
    start = np.array([getattr(each, name) for each in (given, given.speeds) for name in _NAMES])
    usual = np.append(0.0, logit(np.clip(start / _HIGHEST, 0.002, 0.9)))

    def rates_at(x: Floats) -> Strip:
        return displaced(strip, lowest, x[0]) if settings.displacement == "auto" else strip

    def residuals(x: Floats) -> Floats:
        driver = CurveDriver((plain.shape,), coefficients=_coefficients(x))
        deviations = np.sqrt(variances_on_paths(driver, frozen, strip.grid, draws)(plain))
        draws.forget()
        deviations *= quoted * np.sqrt(options.times)[:, None] / deviations.mean(axis=1, keepdims=True)
        skews = 1 / (per_rate @ rates_at(x).levels)[:, None, None]
        model = smile.volatilities_of(
            skewed_time_values(smile.offsets[:, :, None], deviations[:, None], skews).mean(axis=2)
        )[0]
        misses = smile.weights * (model * quoted / model[:, middle, None] - options.volatilities)
        return np.append(misses.ravel(), _PULL * (x - usual))

    fit = base or CoefficientFit(FollowedFit.at(residuals, solve_roughly(residuals, usual, 15)), lowest, len(quotes))
    # A later day that has lost a quote has no like-for-like change to follow, and keeps the smile's parameters.
    x = fit.followed.follow(residuals) if len(quotes) == fit.quotes else fit.followed.x
    return rates_at(x), _coefficients(x), fit
