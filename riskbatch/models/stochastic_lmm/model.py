"""This module defines the LIBOR market model with a stochastic volatility."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse

from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.contract import Fit
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.dynamics import Layout, VolatilityPaths
from riskbatch.models.lmm.model import Lmm, quoted_options, with_vega_weights
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.stochastic_lmm.drivers import CurveDriver, Driver
from riskbatch.models.stochastic_lmm.formulas import ChainMethod, Formula, best_formula, fast_formula
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

SPREAD = 1e-4  # the unit of a chi-square, in normal volatility
_TILT_KNOTS, _NUDGE = np.array([0, 0.5, 1, 2, 3, 5, 10, 20, 50]), 1e-4


@dataclass(frozen=True, kw_only=True)
class DrivenLmm(Lmm):
    driver: Driver
    calibrated: Driver | None = None  # the driver as it was fitted, if a scenario has since moved its state
    fits_smiles: bool = False
    method: ChainMethod = "dirac"
    record: Any = None  # what a bumped calibration starts from
    form: Literal["flat", "abcd"] | Abcd = "abcd"  # the shape that its volatility keeps, unless that is fitted

    def started(self, excited: float | None) -> Self:
        """Return the calibrated model, with this probability of being excited today if one is given."""
        driver = self.calibrated or self.driver
        if excited is None or not isinstance(driver, CurveDriver) or driver.chain is None:
            return replace(self, driver=driver, calibrated=None)
        moved = replace(driver, chain=replace(driver.chain, excited_today=excited))
        return replace(self, driver=moved, calibrated=driver)

    def volatility_paths(self, draws: Draws, layout: Layout) -> VolatilityPaths:
        return self.driver.simulate(self.grid, draws, layout)

    def cell_slopes(self, frozen: FrozenOptions, table: Floats) -> sparse.csr_array:
        """Return the frozen formula's Jacobian, tilted over time for the stochastic volatility.

        Late variance is less certain, and adds less to a price. A bump at each of a few times finds how much.
        """
        own, (steps, rates) = self.volatility, frozen.extent
        formula = best_formula(self.as_calibrated().driver, frozen, self.grid, self.power)
        knots = _TILT_KNOTS[: np.searchsorted(_TILT_KNOTS, frozen.times.max()) + 1]
        times, factors = np.union1d(own.time_knots, knots), table[:steps, :rates] / frozen.table(own)
        logs = np.transpose([np.interp(times, own.time_knots, each) for each in own.logs.T])

        def deviations(nudge: Floats) -> list[Floats]:
            moved = replace(own, time_knots=times, logs=logs + np.interp(times, knots, nudge)[:, None])
            values = formula(moved, np.zeros((len(frozen.times), 1)))[:, 0]
            return [frozen.matching(values), frozen.table_deviations(factors * frozen.table(moved))]

        found = np.log([deviations(each) for each in _NUDGE * np.eye(len(knots) + 1, len(knots), -1)])
        true, plain = (found[1:] - found[0]).transpose(1, 2, 0) / _NUDGE
        tilts, slopes = 1 + (true - plain) * plain / (plain**2 + 1e-8), frozen.cell_slopes(table)
        middles = (frozen.grid.step_times[1:] + frozen.grid.step_times[:-1]) / 2
        by_step, options = np.array([np.interp(middles, knots, each) for each in tilts]), slopes.tocoo().row
        slopes.data *= by_step[options, slopes.indices // table.shape[1]]
        return slopes

    def _values(self, formula: Formula, options: CalibrationOptions) -> Floats:
        return formula(self.volatility, options.offsets).reshape(options.strikes.shape)

    def time_values(self, options: CalibrationOptions) -> Floats:
        frozen = FrozenOptions.of(options, self.strip, self.correlation)
        return self._values(fast_formula(self.driver, frozen, self.grid, self.power, self.method), options)

    def as_calibrated(self) -> Self:
        return self if self.calibrated is None else replace(self, driver=self.calibrated, calibrated=None)

    def fit(self, market: Market) -> Fit:
        if self.calibrated is not None:
            return self.as_calibrated().fit(market)
        options = quoted_options(market, self.strip)
        if self.fits_smiles:
            options = SmileOptions.around_the_money(market, options.rates).options
        frozen = FrozenOptions.of(options, self.strip, self.correlation)
        best = self._values(best_formula(self.driver, frozen, self.grid, self.power), options)
        fit = options.report(options.implied(best), self.reported(), options.implied(self.time_values(options)))
        if "chi_square_one_curve" in fit.parameters:
            fit.parameters.update(constants(chi_square=float(np.sum(((fit.model - fit.market) / SPREAD) ** 2))))
        return self.with_spread_rows(with_vega_weights(fit, options) if self.fits_smiles else fit)
