"""Matching an LMM with a random volatility to the options at the money, and choosing smiles for the rest."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.lmm.calibration import Fitted, Form, Targets
from riskbatch.models.lmm.model import Solution
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.stochastic_lmm.drivers import CurveDriver, Driver
from riskbatch.models.stochastic_lmm.formulas import best_formula

_MOST_SMILES = 48
_LOWEST_LEVEL = 0.01  # of a displaced rate
_ROUNDS = {"swaptions": 2, "caplets": 8}  # each gains two digits, and only caplets can be matched exactly


def some_smiles(market: Market, options: CalibrationOptions) -> SmileOptions:
    """Enough of them to settle a few parameters."""
    chosen = np.unique(np.round(np.linspace(0, len(options) - 1, _MOST_SMILES)).astype(np.int64))
    return SmileOptions.around_the_money(market, options.rates.take(chosen))


def displaced(strip: Strip, lowest: float, number: float) -> Strip:
    """By an optimiser's number, in which the skew of the `lowest` rate runs from almost none to lognormal."""
    steepest, flattest = 1 / max(lowest, _LOWEST_LEVEL), 1 / (lowest + 0.99 / strip.accruals.max())
    displacement = 1 / (flattest + (steepest - flattest) * expit(number - 2)) - lowest
    return replace(strip, displacements=np.full(strip.grid.rates, displacement))


def match_at_the_money(
    targets: Targets, driver: Driver, form: Form, start: Solution | None, power: float = 1.0
) -> Fitted:
    """Fit the table as `lmm` does, to quotes that are adjusted for what the driver does to each option."""
    frozen, fitted = targets.frozen, targets.fit(form, start)
    formula = best_formula(driver, frozen, targets.strip.grid, power)
    # The table is the normal regime's, so two regimes that differ in shape settle more slowly.
    for _ in range(_ROUNDS[targets.strip.target] + 3 * (isinstance(driver, CurveDriver) and driver.chain is not None)):
        values = formula(fitted[0], np.zeros((len(frozen.times), 1)))[:, 0]
        fitted = targets.fit(form, fitted[2], frozen.matching(values) / frozen.deviations(fitted[0]))
    return fitted
