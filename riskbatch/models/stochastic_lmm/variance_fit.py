"""Calibrating `lmm_sv`: the skew and the volatility of variance to the smiles' shapes, and then the level."""

import numpy as np
from scipy.special import expit, logit

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.followed_fit import FollowedFit, solve_roughly
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm.calibration import Targets, correlation_of
from riskbatch.models.lmm.correlation_fit import with_market_correlation
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.response import LmmResponse
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.stochastic_lmm.at_the_money import displaced, match_at_the_money, some_smiles
from riskbatch.models.stochastic_lmm.drivers import VarianceDriver
from riskbatch.models.stochastic_lmm.formulas import variance_values
from riskbatch.models.stochastic_lmm.model import DrivenLmm
from riskbatch.models.stochastic_lmm.parameters import VarianceParameters
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.arrays import Floats

_KNOTS = np.array([0.0, 2.0, 7.0, 20.0])
_HIGHEST_VOL_OF_VARIANCE = 5.0
_CEV_SHIFT = 0.02  # for normal quotes
_PULL, _ROUGHNESS = 0.01, 0.1  # what a distance of 1 costs, as a relative miss of one quote


def _calibrate(settings: VarianceParameters, market: Market, scope: Exposure, base: DrivenLmm | None) -> DrivenLmm:
    is_cev = settings.skew == "cev"
    like = base.strip if base else None
    strip = Strip.of(settings, market, scope, settings.steps_per_year, like, _CEV_SHIFT if is_cev else None)
    correlation = correlation_of(settings, strip)
    fits_skew = settings.cev_power is None if is_cev else settings.displacement == "auto"
    knots = _KNOTS if settings.vol_of_variance is None else _KNOTS[:0]
    process = MeanRevertingVariance(settings.variance_reversion, settings.variance_power)
    quotes = quoted_options(market, strip)
    followed, least, lowest, count = base.record if base else (None, None, float(strip.forwards.min()), len(quotes))

    def unpack(x: Floats) -> tuple[Strip, float, VarianceDriver]:
        epsilons = _HIGHEST_VOL_OF_VARIANCE * expit(x[1:]) if len(knots) else np.array([settings.vol_of_variance])
        driver = VarianceDriver(process, _KNOTS[: len(epsilons)], epsilons)
        if is_cev:
            return strip, float(expit(x[0])) if settings.cev_power is None else settings.cev_power, driver
        return displaced(strip, lowest, x[0]) if fits_skew else strip, 1.0, driver

    # The smiles' shapes depend little on the volatility's, so a deterministic one serves, scaled to each option.
    plain, _, least = Targets.of(market, strip, correlation).fit(settings.volatility, least)
    smile = some_smiles(market, quotes)
    options, middle = smile.options, smile.offsets.shape[1] // 2
    frozen = FrozenOptions.of(options, strip, correlation)
    shares = frozen.step_variances(plain)[0] / frozen.deviations(plain)[:, None] ** 2
    per_rate = frozen.exposures * frozen.levels[:, None] / strip.levels
    quoted = options.volatilities[:, middle, None]
    usual = np.append(0.0, np.full(len(knots), logit(1 / _HIGHEST_VOL_OF_VARIANCE)))

    def residuals(x: Floats) -> Floats:
        own, power, driver = unpack(x)
        by_step, levels = shares * quoted**2 * options.times[:, None], per_rate @ own.levels
        at_the_money = variance_values(driver, frozen, by_step, levels, power, 0 * quoted)
        by_step = by_step * (options.time_values()[:, middle, None] / at_the_money) ** 2
        model = smile.volatilities_of(variance_values(driver, frozen, by_step, levels, power, smile.offsets))[0]
        misses = smile.weights * (model * quoted / model[:, middle, None] - options.volatilities)
        return np.concatenate([misses.ravel(), _PULL * (x - usual), _ROUGHNESS * np.diff(x[1:])])

    followed = followed or FollowedFit.at(residuals, solve_roughly(residuals, usual, 20))
    # A later day that has lost a quote has no like-for-like change to follow, and keeps the smile's parameters.
    x = followed.follow(residuals) if len(quotes) == count else followed.x
    strip, power, driver = unpack(x)
    targets = Targets.of(market, strip, correlation)
    volatility, parameters, solution = match_at_the_money(
        targets, driver, settings.volatility, base.solution if base else None, power
    )
    parameters |= {"vol_of_variance": (driver.knots, driver.vols_of_variance)}
    parameters |= constants(variance_reversion=process.reversion, cev_power=power)
    return DrivenLmm(
        strip,
        correlation,
        volatility,
        parameters,
        solution,
        power=power,
        driver=driver,
        fits_smiles=fits_skew or len(knots) > 0,
        record=(followed, least, lowest, count),
    )


def calibrate(settings: VarianceParameters, market: Market, scope: Exposure, base: DrivenLmm | None) -> DrivenLmm:
    return with_market_correlation(
        settings, market, scope, base, lambda own, like: _calibrate(own, market, scope, like)
    )


def respond(settings: VarianceParameters, ladder: MarketStack, base: DrivenLmm, origin: DrivenLmm) -> LmmResponse:
    return LmmResponse.of(ladder, base, origin, settings)
