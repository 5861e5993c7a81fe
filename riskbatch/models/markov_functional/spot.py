"""In `markov_functional`, each rate at its fixing is a fitted function of its own driver, in the spot measure."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.markov_functional.cubics import SPACING, packed
from riskbatch.models.markov_functional.dynamics import Observer
from riskbatch.models.markov_functional.forward_curve import Outlooks
from riskbatch.models.markov_functional.model import Functional
from riskbatch.models.markov_functional.sight import SeenDates
from riskbatch.models.markov_functional.spot_bonds import SpotDates, observe
from riskbatch.numerics.arrays import Floats, Singles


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

    def terminal_correlations(self) -> Floats:
        grid = self.lmm.grid
        upper = (np.triu(self.covariance(grid.as_of, grid.dates[:-1])) * np.outer(self._scales, self._scales))[1:, 1:]
        return upper + np.triu(upper, 1).T

    @cached_property
    def _tables(self) -> Singles:
        return packed(self.forms)

    def observer(self, dates: SeenDates, shares: Floats) -> Observer:
        grid, scales, steps, firsts = self.lmm.grid, self._scales / SPACING, dates.steps, dates.firsts
        sides, ends = np.array([steps + dates.ends_step, steps + 1]), np.zeros(len(grid.steps), np.int64)
        np.maximum.at(ends, sides.ravel(), np.tile(dates.needed * (dates.needed > firsts + 1) * ~dates.is_today, 2))
        edges = np.flatnonzero(ends)
        outlooks = self.remembered(
            ends.tobytes(), lambda: Outlooks.of(self._tables, scales, grid, self.covariances, edges, ends[edges])
        )
        early, late = self.variances[steps, firsts], self.variances[steps + 1, firsts]
        since = early + shares[np.arange(len(steps)), firsts] * (late - early) - self.fixing_variances[firsts]
        own = SpotDates(
            np.searchsorted(edges, sides), shares, dates.days > grid.dates[firsts], since, scales, self._first_scale
        )
        return partial(observe, dates, own, self._tables, outlooks)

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
