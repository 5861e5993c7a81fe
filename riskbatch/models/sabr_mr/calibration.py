"""A Cheyette model whose variance is exp(2 U), for the driver's U, is matched to a trade's options at the money."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import exprel

from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.calibration.options import rates_for
from riskbatch.models.calibration.reporting import Parameters as Reported
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.calibration import gaussian_start, smile_for
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.record import Record
from riskbatch.models.cheyette.settings import CheyetteSettings
from riskbatch.models.cheyette.unknowns import Steering, Unknowns
from riskbatch.models.contract import CalibrationBasket, Fit
from riskbatch.models.sabr_mr.driver_fit import DriverFit, driver_smile, fit_driver, skews_of
from riskbatch.models.sabr_mr.european import Parameters
from riskbatch.models.sabr_mr.parameters import SabrMrParameters
from riskbatch.models.sabr_mr.terminal_swap_rate import TerminalSwapRate
from riskbatch.models.sabr_mr.variance import LogVolatility

_COSTS = (0.02, 0.001)
_SPREAD = 1.7  # a square-root variance with this multiple of ν spreads about as far


@dataclass(frozen=True)
class SabrRecord(Record):
    driver: DriverFit
    extra: Reported

    def report(self, model: Cheyette) -> Fit:
        """Report the trade's at-the-money options under the full model, then the driver's smiles under its formula."""
        own, driver = super().report(model), self.driver
        smiles = driver.smile.report(driver.volatilities, {})
        parameters = {name: values for name, values in own.parameters.items() if name != "vol_of_variance"}
        parameters |= constants(**driver.parameters._asdict()) | self.extra
        parameters["at_the_money_scaling"] = driver.smile.options.times, driver.scalings
        smiles = replace(smiles, labels=tuple(f"driver {label}" for label in smiles.labels))
        return replace(own, parameters=parameters).followed_by(smiles)


def _terminal_parameters(market: Market, driver: DriverFit) -> Reported:
    smile, options = driver.smile, driver.smile.options
    annuities = options.rates.ratio(market.curves)[1].today()
    fitted = TerminalSwapRate.fit(
        driver.parameters, options.times, driver.scalings, driver.skews, annuities, smile.offsets
    )
    gaps = np.abs(smile.volatilities_of(fitted.time_values)[0] - smile.volatilities_of(fitted.separate)[0]).max(axis=1)
    columns = zip(("A", "B", "c", "d", "gap"), [*fitted.coefficients.T, gaps], strict=True)
    return {f"terminal_swap_rate_{name}": (options.times, values) for name, values in columns}


def rates_read(settings: SabrMrParameters, market: Market, scope: CalibrationBasket) -> list[SingleRates]:
    """Return the rates of the trade's own options and of the driver's."""
    smile = driver_smile(settings, market, scope.index)
    return [rates_for(market, scope, settings.calibrate_to), smile.options.rates]


def calibrate(settings: SabrMrParameters, market: Market, scope: CalibrationBasket, base: Cheyette | None) -> Cheyette:
    record = cast(SabrRecord, base.calibration) if base else None
    if base and record and market.as_of > base.as_of:
        return record.on_later_date(base, market)
    driver = fit_driver(settings, market, scope.index, record.driver if record else None)
    if base and record:
        return record.followed(*on_driver(settings, market, scope, record.smile, driver.parameters)).bumped_from(base)
    own = Record.fitted(*on_driver(settings, market, scope, None, driver.parameters), settings.calibration_paths)
    extra = _terminal_parameters(market, driver) if settings.terminal_swap_rate else {}
    return SabrRecord(own.smile, own.start, own.unknowns, own.solution, driver, extra).model()


def _own_smile(
    settings: SabrMrParameters, market: Market, scope: CalibrationBasket, like: SmileOptions | None
) -> SmileOptions:
    if like is not None:
        return like.in_market(market)
    alike = CheyetteSettings(type="cheyette_dd", calibrate_to=settings.calibrate_to)
    return smile_for(alike, market, scope, None).at_the_money(market)


def on_driver(
    settings: SabrMrParameters,
    market: Market,
    scope: CalibrationBasket,
    like: SmileOptions | None,
    parameters: Parameters,
) -> tuple[SmileOptions, Cheyette, Unknowns]:
    """Return the options, starting model and unknowns that a `Record` is fitted from, given the driver's parameters."""
    alike = CheyetteSettings(
        type="cheyette_dd",
        mean_reversion=float(np.clip(parameters.c + settings._reversion_shift, -0.1, 2))
        if settings.mean_reversion == "driver"
        else settings.mean_reversion,
        calibrate_to=settings.calibrate_to,
        steps_per_year=settings.steps_per_year,
        grid=settings.grid,
    )
    smile = _own_smile(settings, market, scope, like)
    start = gaussian_start(alike, market, scope, smile)
    ends = years(start.expiries - market.as_of)
    skews = np.interp(ends, smile.options.times, skews_of(settings, market, smile))
    start = replace(start, skews=skews, variance=LogVolatility(parameters.kappa), correlation=parameters.rho)
    middles = ends - np.diff(ends, prepend=0.0) / 2
    growth = np.exp(
        np.minimum(parameters.nu**2 * middles * exprel(-2 * parameters.kappa * middles), 0.8)
    )  # the root of V's mean
    unknowns = Unknowns(
        units=np.median(start.volatilities) / growth,
        groups=np.zeros(len(ends), np.int64),
        skews=skews,
        vols_of_variance=np.full(len(ends), parameters.nu),
        highest=np.ones(0),
        costs=(_COSTS, _COSTS, _COSTS),
        steering=Steering("transform", parameters.kappa, 0.0, growth, _SPREAD),
    )
    return smile, start, unknowns
