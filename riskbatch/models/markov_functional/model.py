"""What the two Markov-functional models share: drivers with a LIBOR market model's covariance."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.calibration_options import CalibrationOptions, options_on
from riskbatch.models.contract import CalibrationNoise, Fit, Model
from riskbatch.models.lmm.calibration import Corrections
from riskbatch.models.lmm.model import Lmm, quoted_options
from riskbatch.models.markov_functional.drivers import DriverPaths, Sight
from riskbatch.models.smile_options import SmileOptions
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws

Kept = TypeVar("Kept")
_MOST_KEPT = 4096
_PATHS = 8192


def _some(options: CalibrationOptions, rows: Ints) -> CalibrationOptions:
    arrays = (each[rows] for each in (options.times, options.forwards, options.strikes, options.volatilities))
    times, forwards, strikes, volatilities = arrays
    baskets = options.floating.take(rows), options.annuity.take(rows)
    return CalibrationOptions(options.rates.take(rows), times, forwards, strikes, volatilities, *baskets)


@dataclass(frozen=True)
class Functional(Model):
    lmm: Lmm
    terminal: int  # the tenor date on which the numeraire matures; 0 for the spot measure
    corrections: Corrections | None = field(default=None, kw_only=True)  # from the LMM's swaptions to its own
    doubt: CalibrationNoise = field(default=CalibrationNoise(), kw_only=True)

    @abstractmethod
    def bonds(self, sight: Sight, fixed: Floats, drivers: Iterator[Floats]) -> Iterator[Floats]:
        """On each date, D at the start and end of each rate needed. `fixed` are the drivers at their fixings."""

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without the cached tables

    def remembered(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """A table that follows from the model alone, made once for all blocks."""
        if (kept := self._kept.get(key)) is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            kept = self._kept[key] = make()
        return kept

    @cached_property
    def correlations(self) -> Floats:
        return self.lmm.correlation.matrix()

    @cached_property
    def variances(self) -> Floats:
        """Of each driver after each number of steps."""
        by_step = self.lmm.deviations**2
        return np.cumsum(np.vstack([0 * by_step[0], by_step]), axis=0)

    @cached_property
    def fixing_variances(self) -> Floats:
        grid = self.lmm.grid
        return self.variances[np.searchsorted(grid.steps, grid.dates[:-1]), np.arange(grid.rates)]

    def locate(self, date: int) -> tuple[int, Floats]:
        """The step that a date starts or lies in, and the share of each driver's variance in it that has passed."""
        lmm, grid = self.lmm, self.lmm.grid
        step = min(int(np.searchsorted(grid.steps, date, side="right")), len(grid.steps) - 1) - 1

        def shares() -> Floats:
            passed = lmm.volatility.variances(grid, grid.steps[step : step + 1], np.array([date]), grid.rates)[0]
            return passed / lmm.deviations[step] ** 2

        return step, self.remembered(("shares", date), shares)

    def covariance(self, start: int, ends: Ints) -> Floats:
        """Entry (i, j) is that of drivers i and j from `start` to `ends[i]`, for the first few. The dates are steps."""
        steps, count = self.lmm.grid.steps, len(ends)
        own = self.lmm.deviations[:, :count]
        return (
            (own.T * ((start <= steps[:-1]) & (steps[1:] <= ends[:, None]))) @ own * self.correlations[:count, :count]
        )

    def covariance_to(self, date: int, count: int) -> Floats:
        """Of the first few drivers, from today to any date."""
        step, shares = self.locate(date)
        own = np.vstack([self.lmm.deviations[:step], self.lmm.deviations[step] * np.sqrt(shares)])[:, :count]
        return own.T @ own * self.correlations[:count, :count]

    def check_horizon(self, last_maturity: int) -> None:
        self.lmm.check_horizon(last_maturity)

    def with_steps(self, dates: Ints) -> Self:
        return replace(self, lmm=self.lmm.with_steps(dates))

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> DriverPaths:
        return DriverPaths(self, draws, last_date, last_maturity)

    def noise(self) -> CalibrationNoise:
        return self.doubt

    def reported(self) -> dict[str, tuple[Floats, Floats]]:
        return self.lmm.reported()

    def checked_options(self, market: Market, options: CalibrationOptions) -> CalibrationOptions:
        return options_on(market, options.rates, offsets=np.zeros((len(options), 1)))

    def _within(self, market: Market) -> tuple[CalibrationOptions, Ints]:
        """The quoted options, and which of them end by the numeraire's maturity."""
        options, grid = quoted_options(market, self.lmm.strip), self.lmm.grid
        ends = np.maximum(*(each.maturities[each.offsets[1:] - 1] for each in (options.floating, options.annuity)))
        return options, np.flatnonzero(ends <= grid.dates[self.terminal or grid.rates])

    def _simulated(
        self, options: CalibrationOptions, stream: int, paths: int = _PATHS, put_share: float = 0.5
    ) -> Floats:
        """Expiry by expiry, so that each gets its own principal components on the best Sobol dimensions."""
        volatilities = np.empty(options.strikes.shape)
        for time in np.unique(options.times):
            rows = np.flatnonzero(options.times == time)
            smile = SmileOptions(_some(options, rows), np.ones(volatilities[rows].shape))
            volatilities[rows] = smile.simulated(self, self.lmm.grid.as_of, paths, stream, put_share)
        return volatilities

    def simulated_ratios(self, market: Market, paths: int = _PATHS) -> tuple[Floats, Floats, Floats]:
        """Each quoted option's expiry, its volatility here over that in the LMM's formula, and a typical error in it.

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
        """The model's volatilities are simulated, on paths that the fit did not see. The formula is the LMM's."""
        options, within = self._within(market)
        if not len(within):
            return None
        options = self.checked_options(market, options_on(market, options.rates.take(within)))
        return options.report(
            self._simulated(options, 2, _PATHS // 2), self.reported(), options.implied(self.lmm.time_values(options))
        )
