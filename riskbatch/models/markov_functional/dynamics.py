"""The drivers of a Markov-functional model are Gaussian, with a LIBOR market model's covariance."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from riskbatch.models.lmm.clock import variances_between
from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.factors import summed_covariance
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.markov_functional.sight import BasketTerms, SeenDates
from riskbatch.numerics.arrays import Floats, Ints, Singles

Kept = TypeVar("Kept", bound=tuple[Any, ...])
# It writes baskets, from a first path and for a count of paths, given those paths' drivers.
Observer = Callable[[Floats, int, int, Singles, BasketTerms], None]
_MOST_BYTES = 48 * 2**20


class Covariances(NamedTuple):
    """The drivers' covariance over a step is the product of their deviations and the correlation of its piece."""

    deviations: Floats  # by (step, rate)
    correlations: Floats
    pieces: Ints


class _Tables(dict[Hashable, Any]):
    size = 0


@dataclass(frozen=True)
class FunctionalDynamics(ABC):
    lmm: Lmm
    terminal: int  # the tenor date on which the numeraire matures; 0 for the spot measure

    @abstractmethod
    def observer(self, dates: SeenDates, shares: Floats) -> Observer:
        """Return the function that values baskets on these dates. `shares` are as the method of that name gives."""

    @property
    def takes_near_dates(self) -> bool:
        """Whether a date may stop short of a terminal numeraire, if the ends of its step reach that."""
        return False

    @cached_property
    def _kept(self) -> _Tables:
        return _Tables()

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without the cached tables

    def remembered(self, key: Hashable, make: Callable[[], Kept], may_be_once: bool = False) -> Kept:
        """Return a tuple of tables that follow from the model alone, making it once for all blocks.

        One that `may_be_once` is kept only from its second use, since a daily range has other dates in each block.
        """
        tables = self._kept
        if (kept := tables.get(key)) is None:
            if tables.size > _MOST_BYTES:
                tables.clear()
                tables.size = 0
            if may_be_once and (mark := hash(key)) not in tables:
                tables[mark], tables.size = (), tables.size + 100
                return make()
            kept = tables[key] = make()
            tables.size += sum(each.nbytes for each in kept if isinstance(each, np.ndarray))
        return kept

    @cached_property
    def correlations(self) -> Floats:
        """The drivers have a correlation matrix for each piece of time."""
        return self.lmm.correlation.matrices()

    @cached_property
    def terms(self) -> RateTerms:
        return self.lmm.rate_terms(self.lmm.grid.rates)

    @cached_property
    def covariances(self) -> Covariances:
        lmm = self.lmm
        return Covariances(lmm.deviations, self.correlations, lmm.correlation.pieces(lmm.grid.steps[:-1]))

    @cached_property
    def variances(self) -> Floats:
        """Row k holds each driver's variance after k steps."""
        by_step = self.lmm.deviations**2
        return np.cumsum(np.vstack([0 * by_step[0], by_step]), axis=0)

    @cached_property
    def fixing_variances(self) -> Floats:
        grid = self.lmm.grid
        return self.variances[np.searchsorted(grid.steps, grid.dates[:-1]), np.arange(grid.rates)]

    def shares(self, dates: SeenDates) -> Floats:
        """Return the share of its step's variance that each needed driver has gathered, by (date, rate)."""
        grid = self.lmm.grid
        edges = np.array([grid.steps[dates.steps], np.maximum(dates.days, grid.as_of), grid.steps[dates.steps + 1]])
        spans = np.column_stack([grid.periods[dates.steps], dates.needed])
        before, after = variances_between(self.lmm.volatility, grid, edges, spans)
        return np.asarray(before / (before + after + 1e-300), np.float64)

    def covariance(self, start: int, ends: Ints) -> Floats:
        """Return the covariance of drivers i and j from `start` to `ends[i]`, for the first few.

        The dates are steps.
        """
        steps, count, (deviations, correlations, pieces) = self.lmm.grid.steps, len(ends), self.covariances
        own = deviations[:, :count]
        within = own * ((start <= steps[:-1, None]) & (steps[1:, None] <= ends))
        return summed_covariance(within, own, correlations[:, :count, :count], pieces)
