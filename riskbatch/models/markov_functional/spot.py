"""In `markov_functional`, each rate at its fixing is a fitted function of its own driver, in the spot measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.markov_functional.dynamics import TradeDates
from riskbatch.models.markov_functional.forms import add_form, form_at
from riskbatch.models.markov_functional.forward_curve import ForwardOutlook, add_forward_exponents
from riskbatch.models.markov_functional.model import Functional
from riskbatch.numerics.arrays import Floats


@dataclass(frozen=True)
class SpotFunctional(Functional):
    forms: Floats
    fits_smiles: bool = False
    correlation_miss: float | None = None
    other: Lmm | None = None  # the one that it matches, if that has its own settings

    @cached_property
    def _scales(self) -> Floats:
        """A scale is 1 over a driver's deviation at its fixing.

        The first rate has fixed. It takes its neighbour's form, for the moves within its own period.
        """
        return 1 / np.sqrt(np.append(self.fixing_variances[1], self.fixing_variances[1:]))

    def _remaining(self, date: int) -> Floats:
        return np.triu(self.covariance(date, self.lmm.grid.dates[:-1])) * np.outer(self._scales, self._scales)

    def terminal_correlations(self) -> Floats:
        upper = self._remaining(self.lmm.grid.as_of)[1:, 1:]
        return upper + np.triu(upper, 1).T

    def _outlook(self, steps: int, first: int) -> ForwardOutlook:
        """Return the outlook after a number of steps, for the rates from `first` on."""
        grid = self.lmm.grid
        start = int(np.searchsorted(grid.dates, grid.steps[steps]))
        whole = self.remembered(
            steps,
            lambda: ForwardOutlook.of(self.forms[start:], self._remaining(int(grid.steps[steps]))[start:, start:]),
        )
        return whole.part(first - start, grid.rates)

    def _add_forward(self, out: Floats, date: int, first: int, drivers: Floats) -> None:
        (step, shares), count = self.locate(date), len(drivers)
        outlook = self._outlook(step, first).part(0, count)
        if date > self.lmm.grid.steps[step]:
            outlook = outlook.towards(self._outlook(step + 1, first).part(0, count), shares[first : first + count])
        add_forward_exponents(out, drivers, self._scales[first:], *map(np.ascontiguousarray, outlook))

    def bonds(self, sight: TradeDates, fixed: Floats, drivers: Iterator[Floats]) -> Iterator[Floats]:
        grid, paths = self.lmm.grid, fixed.shape[1]
        before, after, period = np.zeros(paths), np.zeros(paths), 0
        fixing, slope = np.zeros(paths), None
        for date, m, x in zip(sight.dates.tolist(), sight.periods.tolist(), drivers, strict=True):
            while period < m:
                period, before, after, slope = period + 1, after, after.copy(), None
                fixing = fixed[period - 1]
                add_form(after, self.forms[period], fixing, self._scales[period], 0.0)
            exponents = np.empty((len(x) + 1, paths))
            exponents[0], exponents[1:] = before, after
            if date > grid.dates[m]:
                # A rate that has fixed goes on as a Gaussian, to move the bonds that mature within its period.
                if slope is None:
                    form, z = self.forms[max(m, 1)], self._scales[m] * fixing
                    slope = (form_at(form, z + 0.25) - form_at(form, z - 0.25)) * 2 * self._scales[m]
                    slope *= self._first_scale if m == 0 else 1.0
                step, shares = self.locate(date)
                variance = self.variances[step : step + 2, m] @ (1 - shares[m], shares[m]) - self.fixing_variances[m]
                exponents[0] -= slope * (x[0] - fixing - 0.5 * slope * variance)
            if len(x) > 1:
                self._add_forward(exponents[2:], date, m + 1, x[1:])
            yield np.exp(np.negative(exponents, out=exponents), out=exponents)

    @cached_property
    def _first_scale(self) -> float:
        exposures = self.lmm.strip.accruals * self.lmm.strip.levels
        return float(exposures[0] / exposures[1])

    def checked_options(self, market: Market, options: CalibrationOptions) -> CalibrationOptions:
        if self.fits_smiles:
            return SmileOptions.around_the_money(market, options.rates).options
        return super().checked_options(market, options)

    def reported(self) -> dict[str, tuple[Floats, Floats]]:
        if self.correlation_miss is None:
            return super().reported()
        return super().reported() | constants(terminal_correlation_miss=self.correlation_miss)
