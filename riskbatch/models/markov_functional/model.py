"""The two Markov-functional models share their paths, and their fit as simulation finds it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions, options_on
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.contract import Fit
from riskbatch.models.lmm.calibration import Corrections
from riskbatch.models.lmm.few_factors import with_doubts_of_rank
from riskbatch.models.lmm.model import Correlated, quoted_options
from riskbatch.models.markov_functional.dynamics import FunctionalDynamics
from riskbatch.models.markov_functional.paths import DriverPaths
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws

_PATHS = 8192


def _some(options: CalibrationOptions, rows: Ints) -> CalibrationOptions:
    arrays = (each[rows] for each in (options.times, options.forwards, options.strikes, options.volatilities))
    times, forwards, strikes, volatilities = arrays
    baskets = options.floating.take(rows), options.annuity.take(rows)
    return CalibrationOptions(options.rates.take(rows), times, forwards, strikes, volatilities, *baskets)


@dataclass(frozen=True)
class Functional(FunctionalDynamics, Correlated):
    corrections: Corrections | None = field(default=None, kw_only=True)  # from the LMM's swaptions to its own
    rounds: int = field(default=0, kw_only=True)  # of simulation, that found them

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

    def _simulated(
        self, options: CalibrationOptions, stream: int, paths: int = _PATHS, put_share: float = 0.5
    ) -> Floats:
        """Return the simulated normal volatilities.

        Each expiry is simulated alone, so that it gets its own principal components on the best Sobol dimensions.
        """
        volatilities = np.empty(options.strikes.shape)
        for time in np.unique(options.times):
            rows = np.flatnonzero(options.times == time)
            smile = SmileOptions(_some(options, rows), np.ones(volatilities[rows].shape))
            volatilities[rows] = smile.simulated(self, self.lmm.grid.as_of, paths, stream, put_share)
        return volatilities

    def simulated_ratios(self, market: Market, paths: int = _PATHS) -> tuple[Floats, Floats, Floats]:
        """Return each quoted option's expiry, its volatility here over the LMM formula's, and that ratio's error.

        The error is half the gap between the two halves of the paths.
        """
        options, within = self._within(market)
        halves = np.ones((2, len(options)))
        if len(within):
            own = options_on(market, options.rates.take(within), offsets=np.zeros((len(within), 1)))
            # From puts, which pay nothing in the heavy tail of high rates.
            simulated = np.array([self._simulated(own, stream, paths // 2, 1.0) for stream in (1, 4)])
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
        simulated, formula = self._simulated(options, 2, _PATHS // 2), options.implied(self.lmm.time_values(options))
        return self.with_spread_rows(options.report(simulated, self.reported(), formula))
