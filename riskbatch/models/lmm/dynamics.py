"""A LIBOR market model's dynamics are a strip of displaced rates, their correlation and their volatility."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.clock import Clock
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats, Ints, offsets_of
from riskbatch.numerics.draws import Draws


class Layout(NamedTuple):
    """Rate i's value after k steps is in row `rows[k] + i` of `size`. Only rates that moved in the step are kept."""

    steps: int
    rates: int
    rows: Ints
    size: int

    @classmethod
    def of(cls, periods: Ints, rates: int) -> "Layout":
        first = np.append(0, periods)
        offsets = offsets_of(rates - first)
        return cls(len(periods), rates, offsets[:-1] - first, int(offsets[-1]))


class VolatilityPaths(NamedTuple):
    scales: Floats  # on the volatilities: in a Layout, by step if all rates share them, or empty if they are 1
    states: list[Floats]  # what an exercise rule should see, by (step, path), at each step's start
    clock: Clock | None = None  # if the volatility can move far within a step

    def in_layout(self, layout: Layout) -> "VolatilityPaths":
        """Return the same, with a row of scales for each rate."""
        if len(self.scales) != layout.steps:
            return self
        rows = np.diff(np.append(0, layout.rows + layout.rates))
        return self._replace(scales=np.vstack([self.scales[:1], self.scales]).repeat(rows, axis=0))


class RateTerms(NamedTuple):
    """The rate terms are the dynamics as the kernels take them. Only the rates that `initial` has are simulated."""

    initial: Floats  # ln(L + δ) by rate
    exposures: Floats  # τ (L + δ) / (1 + τ L) by rate
    accruals: Floats
    displacements: Floats
    deviations: Floats  # by (step, rate)
    loadings: Floats  # by (piece, rate, factor); these and the links are `Correlation`'s
    links: Floats
    pieces: Ints  # by step
    terminal: int
    power: float


@dataclass(frozen=True)
class LmmDynamics:
    strip: Strip
    correlation: Correlation
    volatility: Volatility
    _: KW_ONLY
    terminal: int = 0  # the tenor date on which the numeraire matures; 0 for the spot measure
    is_arbitrage_free: bool = False  # whether it steps by Glasserman and Zhao's scheme
    power: float = 1.0  # CEV's, of L + δ

    @property
    def grid(self) -> TenorGrid:
        return self.strip.grid

    @cached_property
    def deviations(self) -> Floats:
        """The deviations are the standard deviations of ln(L + δ) over each step, by (step, rate)."""
        grid = self.grid
        return np.sqrt(self.volatility.variances(grid, grid.steps[:-1], grid.steps[1:], grid.rates))

    def rate_terms(self, rates: int) -> RateTerms:
        return RateTerms(
            initial=np.log(self.strip.levels)[:rates],
            exposures=self.strip.durations,
            accruals=self.strip.accruals,
            displacements=self.strip.displacements,
            deviations=self.deviations,
            loadings=self.correlation.loadings,
            links=self.correlation.links,
            pieces=self.correlation.pieces(self.grid.steps[:-1]),
            terminal=int(self.terminal),
            power=float(self.power),
        )

    def volatility_paths(self, draws: Draws, layout: Layout) -> VolatilityPaths:
        return VolatilityPaths(np.empty((0, 0)), [])
