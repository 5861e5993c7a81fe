"""The two Markov-functional models share their paths, and their fit as simulation finds it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions, options_on
from riskbatch.models.contract import Fit
from riskbatch.models.lmm.calibration import Corrections
from riskbatch.models.lmm.few_factors import with_doubts_of_rank
from riskbatch.models.lmm.model import Correlated, Lmm, OptimiserState, quoted_options
from riskbatch.models.markov_functional.dynamics import FunctionalDynamics
from riskbatch.models.markov_functional.paths import DriverPaths
from riskbatch.models.markov_functional.simulated_options import SimulatedOptions
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws

_PATHS = 8192  # they leave noise of about 0.1% in a simulated volatility
_MILD_DEVIATION = 0.45  # of ln(L + δ) by the last expiry; at about 0.7 a quarter of the paths is as noisy as no control


@dataclass(frozen=True)
class Functional(FunctionalDynamics, Correlated):
    corrections: Corrections | None = field(default=None, kw_only=True)  # from the LMM's swaptions to its own
    rounds: int = field(default=0, kw_only=True)  # of simulation, that found them
    paths: int = field(default=0, kw_only=True)  # in each round, or 0 if there was none
    uncorrected: OptimiserState | None = field(default=None, kw_only=True)  # the drivers' fit before those rounds

    @property
    def first_drivers(self) -> Lmm:
        """A bump's or a scenario's first fit of the drivers starts from these."""
        return replace(self.lmm, solution=self.uncorrected or self.lmm.solution)

    @property
    def reach(self) -> int:
        return int(self.lmm.grid.dates[self.terminal or self.lmm.grid.rates])

    def check_horizon(self, last_maturity: int) -> None:
        self.lmm.check_horizon(last_maturity)

    def with_steps(self, dates: Ints) -> Self:
        return replace(self, lmm=self.lmm.with_steps(dates))

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> DriverPaths:
        return DriverPaths(self, draws, last_date, last_maturity)

    def reported(self) -> dict[str, tuple[Floats, Floats]]:
        return self.lmm.reported()

    def with_spread_rows(self, fit: Fit) -> Fit:
        return with_doubts_of_rank(super().with_spread_rows(fit), self.lmm.correlation, self.lmm.grid)

    def checked_options(self, market: Market, options: CalibrationOptions) -> CalibrationOptions:
        return options_on(market, options.rates, offsets=np.zeros((len(options), 1)))

    def _within(self, market: Market) -> tuple[CalibrationOptions, Ints]:
        """Return the quoted options, and which of them end by the numeraire's maturity."""
        options = quoted_options(market, self.lmm.strip)
        ends = np.maximum(*(each.maturities[each.offsets[1:] - 1] for each in (options.floating, options.annuity)))
        return options, np.flatnonzero(ends <= self.reach)

    @property
    def has_heavy_tails(self) -> bool:
        return False

    def _is_mild(self, expiries: Floats) -> bool:
        """Return whether the rates stay so near their control variates that a quarter of the paths will do."""
        fixed = np.searchsorted(self.lmm.grid.times, expiries.max(initial=0.0)) + 1
        return not self.has_heavy_tails and bool(self.fixing_variances[:fixed].max() < _MILD_DEVIATION**2)

    def paths_to_calibrate(self, market: Market) -> int:
        options, within = self._within(market)
        return _PATHS // 4 if self._is_mild(options.times[within]) else _PATHS

    def simulated_ratios(self, market: Market, paths: int) -> tuple[Floats, Floats, Floats]:
        """Return each quoted option's expiry, its volatility here over the LMM formula's, and that ratio's error.

        The error is half the gap between the two halves of the paths.
        """
        options, within = self._within(market)
        halves = np.ones((2, len(options)))
        if len(within):
            own = options_on(market, options.rates.take(within), offsets=np.zeros((len(within), 1)))
            # From puts, which pay nothing in the heavy tail of high rates.
            planned = SimulatedOptions(self, own)
            simulated = np.array([planned.volatilities(stream, paths // 2, 1.0) for stream in (1, 4)])
            halves[:, within] = (simulated / own.implied(self.lmm.time_values(own)))[:, :, 0]
        if not np.isfinite(halves).all():
            raise PricingError("its longest rates explode in simulation; set a nearer horizon, or a displacement")
        return options.times, halves.mean(axis=0), (halves[0] - halves[1]) / 2

    def fit(self, market: Market) -> Fit | None:
        """Report the model's volatilities, simulated on paths that the fit did not see. The formula is the LMM's."""
        options, within = self._within(market)
        if not len(within):
            return None if self.spreads is None else self.with_spread_rows(Fit((), *np.zeros((6, 0))))
        options = self.checked_options(market, options_on(market, options.rates.take(within)))
        is_mild = self._is_mild(options.times)  # otherwise a call's control has a heavier tail than the call
        simulated = SimulatedOptions(self, options, is_mild).volatilities(2, _PATHS // (8 if is_mild else 2))
        formula = options.implied(self.lmm.time_values(options))
        return self.with_spread_rows(options.report(simulated, self.reported(), formula))
