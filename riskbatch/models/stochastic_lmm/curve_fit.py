"""Calibrating the models of abcd curves: `lmm_stochastic_abcd` and `lmm_two_regime`."""

from dataclasses import replace

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.reporting import Parameters, constants
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.calibration import Targets, abcd_parameters, correlation_of
from riskbatch.models.lmm.correlation_fit import with_market_correlation
from riskbatch.models.lmm.response import LmmResponse
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.at_the_money import match_at_the_money
from riskbatch.models.stochastic_lmm.coefficient_fit import fit_coefficients
from riskbatch.models.stochastic_lmm.drivers import CurveDriver
from riskbatch.models.stochastic_lmm.model import DrivenLmm
from riskbatch.models.stochastic_lmm.parameters import AbcdParameters, RegimeParameters
from riskbatch.models.stochastic_lmm.regime_fit import fit_regimes


def _calibrate_abcd(settings: AbcdParameters, market: Market, scope: Exposure, base: DrivenLmm | None) -> DrivenLmm:
    strip = Strip.of(settings, market, scope, settings.steps_per_year, base.strip if base else None)
    correlation, coefficients, reported = correlation_of(settings, strip), settings.coefficients, Parameters()
    targets, (plain, smiles) = Targets.of(market, strip, correlation), base.record if base else (None, None)
    plain = targets.fit_shape(plain)
    volatility = Volatility(Abcd.from_free(plain))
    if settings.fit == "smile":
        strip, coefficients, smiles = fit_coefficients(settings, market, strip, correlation, volatility, smiles)
        targets = Targets.of(market, strip, correlation)
        plain = targets.fit_shape(plain)
        for prefix, values in (("volatility", coefficients), ("reversion", coefficients.speeds)):
            reported |= constants(**{f"{prefix}_of_{name}": getattr(values, name) for name in "abcd"})
    driver = CurveDriver((Abcd.from_free(plain),), coefficients=coefficients)
    volatility, parameters, solution = match_at_the_money(targets, driver, "abcd", base.solution if base else None)
    record, fits_smiles = (plain, smiles), smiles is not None
    return DrivenLmm(
        strip,
        correlation,
        volatility,
        parameters | reported,
        solution,
        driver=driver,
        fits_smiles=fits_smiles,
        record=record,
    )


def calibrate_abcd(
    settings: AbcdParameters, market: Market, scope: Exposure, base: DrivenLmm | None, start: DrivenLmm | None = None
) -> DrivenLmm:
    """A scenario has no `base`. It tries `start` first, unless it fits smiles, which a bump only follows."""
    start = start if settings.fit == "none" else None
    return with_market_correlation(
        settings, market, scope, base, lambda own, like: _calibrate_abcd(own, market, scope, like or start)
    )


def _calibrate_regimes(
    settings: RegimeParameters, market: Market, scope: Exposure, base: DrivenLmm | None
) -> DrivenLmm:
    """A bump keeps the chain, whose jumps would otherwise move, and the curves too if scalings can follow it."""
    strip = Strip.of(settings, market, scope, settings.steps_per_year, base.strip if base else None)
    correlation = correlation_of(settings, strip)
    record = (
        base.record
        if base and settings.scalings
        else fit_regimes(settings, market, strip, correlation, base.record if base else None)
    )
    normal, excited, chain = record.regimes
    driver = CurveDriver((normal, excited), chain, settings.coefficients)
    volatility, solution = Volatility(normal), None
    parameters = abcd_parameters(normal, "normal_") | abcd_parameters(excited, "excited_")
    if settings.scalings:
        targets = Targets.of(market, strip, correlation)
        volatility, fitted, solution = match_at_the_money(targets, driver, normal, base.solution if base else None)
        parameters |= {name: values for name, values in fitted.items() if name.endswith("scaling")}
    parameters |= constants(
        stay_normal=1 - chain.rise,
        stay_excited=1 - chain.fall,
        excited_today=chain.excited_today,
        excited_long_run=chain.excited_long_run,
        **record.scores,
    )
    return DrivenLmm(
        strip,
        correlation,
        volatility,
        parameters,
        solution,
        driver=driver
        if settings._start is None
        else replace(driver, chain=replace(chain, excited_today=settings._start)),
        calibrated=driver,
        fits_smiles=settings.fit == "smile",
        method=settings.formula,
        record=record,
    )


def calibrate_regimes(settings: RegimeParameters, market: Market, scope: Exposure, base: DrivenLmm | None) -> DrivenLmm:
    return with_market_correlation(
        settings, market, scope, base, lambda own, like: _calibrate_regimes(own, market, scope, like)
    )


def respond_abcd(settings: AbcdParameters, ladder: MarketStack, base: DrivenLmm, origin: DrivenLmm) -> LmmResponse:
    return LmmResponse.of(ladder, base, origin, settings)


def respond_regimes(settings: RegimeParameters, ladder: MarketStack, base: DrivenLmm, origin: DrivenLmm) -> LmmResponse:
    return LmmResponse.of(ladder, base, origin, settings)
