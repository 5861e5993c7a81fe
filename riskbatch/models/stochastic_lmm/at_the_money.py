"""This module matches a stochastic-volatility LMM to the at-the-money options, and chooses smiles for the rest."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.calibration import Fitted, Form, Targets
from riskbatch.models.lmm.model import OptimiserState
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.stochastic_lmm.drivers import Driver
from riskbatch.models.stochastic_lmm.formulas import best_formula
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import fixed_point

MOST_SMILES = 48
_LOWEST_LEVEL = 0.01  # of a displaced rate
_TOLERANCE = 1e-7  # relative; a shock of 0.01 bp moves a volatility by a thousand times as much


def some_smiles(market: Market, options: CalibrationOptions) -> SmileOptions:
    """Return the smiles of a sample of the options, enough to settle a few parameters."""
    chosen = np.unique(np.round(np.linspace(0, len(options) - 1, MOST_SMILES)).astype(np.int64))
    return SmileOptions.around_the_money(market, options.rates.take(chosen))


def lowest_rates(ladder: MarketStack, strip: Strip) -> Floats:
    """Return each market's lowest forward rate in percent, as a column."""
    growth = ladder.curves.projection(strip.index).excess_growth(strip.grid.dates[:-1], strip.grid.dates[1:])
    return np.asarray(100 * (growth / strip.accruals).min(axis=1, keepdims=True)[ladder.rows], np.float64)


def displaced(strip: Strip, percent: float, number: float) -> Strip:
    """Return the strip with the displacement that the optimiser's `number` stands for.

    As that number rises, the skew of a rate of this `percent` runs from almost none to lognormal.
    """
    lowest = percent / 100
    steepest, flattest = 1 / max(lowest, _LOWEST_LEVEL), 1 / (lowest + 0.99 / strip.accruals.max())
    displacement = 1 / (flattest + (steepest - flattest) * expit(number - 2)) - lowest
    return replace(strip, displacements=np.full(strip.grid.rates, displacement))


def match_at_the_money(
    targets: Targets, driver: Driver, form: Form, start: OptimiserState | None, power: float = 1.0
) -> Fitted:
    """Fit the table as `lmm` does, to quotes that are adjusted for what the driver does to each option."""
    frozen, factors = targets.frozen, driver.cell_factors(targets.frozen.grid, *targets.frozen.extent)
    formula, shape = best_formula(driver, frozen, targets.strip.grid, power), start.shape if start else None
    if form == "abcd":
        form = Abcd.from_free(shape := targets.fit_shape(shape))
    fitted: list[Fitted] = []

    def log_ratios(tried: Floats) -> Floats:
        fitted.append(targets.fit(form, fitted[-1][2] if fitted else start, np.exp(tried), factors))
        values = formula(fitted[-1][0], np.zeros((len(frozen.times), 1)))[:, 0]
        return np.log(frozen.matching(values) / frozen.table_deviations(factors * frozen.table(fitted[-1][0])))

    is_alike = start is not None and np.shape(start.ratios) == frozen.times.shape
    first = np.log(start.ratios) if start and is_alike else np.zeros(len(frozen.times))
    fixed_point(log_ratios, first, _TOLERANCE, "the volatilities to the options at the money")
    volatility, parameters, solution = fitted[-1]
    return volatility, parameters, solution._replace(shape=shape)
