"""This module generates weekly swaption matrices along one path of a model's volatility."""

import numpy as np

from riskbatch.market.conventions.dates import add_months
from riskbatch.market.market import Market
from riskbatch.market.swaps import standard_swaps
from riskbatch.models.calibration.options import CalibrationOptions, unfixed
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.stochastic_lmm.formulas import path_average
from riskbatch.models.stochastic_lmm.model import DrivenLmm
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

_PATHS = 256  # the same ones every week, so that their noise is not in the changes


def swaption_matrix(market: Market, index: str, expiries: Floats, tenors: Floats) -> CalibrationOptions:
    """Return at-the-money swaptions, expiry by expiry. They need no quotes, and have NaN for them."""
    conventions = market.indices[index]
    wait, length = (
        np.round(12 * each.ravel()).astype(np.int64) for each in np.meshgrid(expiries, tenors, indexing="ij")
    )
    starts = conventions.fixing_calendar.adjust(add_months(market.as_of, wait), "following")
    rates = unfixed(standard_swaps(conventions, starts, add_months(starts, length)), starts)
    floating, annuity = rates.ratio(market.curves)
    forwards, scale = rates.forwards(market.curves), 1 / annuity.today()
    times = (starts - market.as_of) / 365
    return CalibrationOptions(
        rates, times, forwards, forwards, np.nan * times, floating.scaled(scale), annuity.scaled(scale)
    )


def weekly_matrices(
    model: DrivenLmm, market: Market, expiries: Floats, tenors: Floats, weeks: int, seed: int
) -> Floats:
    options = swaption_matrix(market, model.strip.index, expiries, tenors)
    model.check_horizon(int(options.annuity.maturities.max()))
    frozen, random = FrozenOptions.of(options, model.strip, model.correlation), np.random.default_rng(seed)
    driver, matrices = model.driver, []
    for _ in range(weeks):
        driver = driver.a_week_on(random)
        formula = path_average(driver, frozen, frozen.grid, model.power, Draws(0, 0, _PATHS))
        matrices.append(options.implied(formula(model.volatility, options.offsets)[:, 0]))
    return np.reshape(matrices, (weeks, len(expiries), len(tenors)))
