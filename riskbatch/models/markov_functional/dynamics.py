"""The drivers of a Markov-functional model are Gaussian, with a LIBOR market model's covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from riskbatch.models.lmm.factors import summed_covariance
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Lmm
from riskbatch.numerics.arrays import Floats, Ints, ragged_range

Kept = TypeVar("Kept")
_MOST_KEPT = 4096


@dataclass(frozen=True)
class TradeDates:
    """A trade has these distinct dates after today.

    On date d it needs the rates from `periods[d]` up to `needed[d]`.
    """

    dates: Ints
    periods: Ints
    needed: Ints

    def pairs(self, grid: TenorGrid) -> tuple[Ints, Ints]:
        """Return each date's rates, then every fixing so far, as (dates, rates)."""
        date, place = ragged_range(self.needed - self.periods)
        fixed = np.arange(1, self.periods[-1] + 1)
        return np.append(self.dates[date], grid.dates[fixed]), np.append(self.periods[date] + place, fixed)


@dataclass(frozen=True)
class FunctionalDynamics(ABC):
    lmm: Lmm
    terminal: int  # the tenor date on which the numeraire matures; 0 for the spot measure

    @abstractmethod
    def bonds(self, sight: TradeDates, fixed: Floats, drivers: Iterator[Floats]) -> Iterator[Floats]:
        """Yield for each date D at the start and end of each rate needed. `fixed` are the drivers at their fixings."""

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without the cached tables

    def remembered(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return a table that follows from the model alone, making it once for all blocks."""
        if (kept := self._kept.get(key)) is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept.clear()
            kept = self._kept[key] = make()
        return kept

    @cached_property
    def correlations(self) -> Floats:
        """The drivers have a correlation matrix for each piece of time."""
        return self.lmm.correlation.matrices()

    def _covariance(self, first: Floats, second: Floats) -> Floats:
        """Return the covariance from deviations by (step, driver), for the first few steps and drivers."""
        count, pieces = first.shape[1], self.lmm.correlation.pieces(self.lmm.grid.steps[: len(first)])
        return summed_covariance(first, second, self.correlations[:, :count, :count], pieces)

    @cached_property
    def variances(self) -> Floats:
        """Row k holds each driver's variance after k steps."""
        by_step = self.lmm.deviations**2
        return np.cumsum(np.vstack([0 * by_step[0], by_step]), axis=0)

    @cached_property
    def fixing_variances(self) -> Floats:
        grid = self.lmm.grid
        return self.variances[np.searchsorted(grid.steps, grid.dates[:-1]), np.arange(grid.rates)]

    def locate(self, date: int) -> tuple[int, Floats]:
        """Return the step that a date starts or lies in, and the share of each driver's variance in it that is past."""
        lmm, grid = self.lmm, self.lmm.grid
        step = min(int(np.searchsorted(grid.steps, date, side="right")), len(grid.steps) - 1) - 1

        def shares() -> Floats:
            passed = lmm.volatility.variances(grid, grid.steps[step : step + 1], np.array([date]), grid.rates)[0]
            return passed / lmm.deviations[step] ** 2

        return step, self.remembered(("shares", date), shares)

    def covariance(self, start: int, ends: Ints) -> Floats:
        """Return the covariance of drivers i and j from `start` to `ends[i]`, for the first few.

        The dates are steps.
        """
        steps, count = self.lmm.grid.steps, len(ends)
        own = self.lmm.deviations[:, :count]
        return self._covariance(own * ((start <= steps[:-1, None]) & (steps[1:, None] <= ends)), own)

    def covariance_to(self, date: int, count: int) -> Floats:
        """Return the covariance of the first `count` drivers, from today to any date."""
        step, shares = self.locate(date)
        own = np.vstack([self.lmm.deviations[:step], self.lmm.deviations[step] * np.sqrt(shares)])[:, :count]
        return self._covariance(own, own)
