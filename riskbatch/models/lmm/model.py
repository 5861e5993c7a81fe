"""This module defines the calibrated LIBOR market model."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import sparse

from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions, options_on, quoted_swaptions, standard_caplets
from riskbatch.models.calibration.spread_options import SpreadRecord
from riskbatch.models.contract import CalibrationNoise, Fit, Model
from riskbatch.models.lmm.dynamics import LmmDynamics
from riskbatch.models.lmm.few_factors import with_doubts_of_rank
from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws

_WIDEST_TERMINAL_MISS = 0.05  # about twice the most that the noise of its paths gives


def quoted_options(market: Market, strip: Strip) -> CalibrationOptions:
    """Return the quoted at-the-money options that the model's rates reach."""
    dates = strip.grid.dates
    if strip.target == "swaptions":
        return options_on(market, quoted_swaptions(market, strip.index, int(dates[-1]) - 14)[0])
    quoted = dates[1:][dates[1:] <= max(market.caplets(strip.index).dates[-1] + 14, dates[1])]
    caplets = standard_caplets(market, strip.index, quoted)
    return options_on(market, caplets.take(np.flatnonzero(caplets.end <= dates[-1])))


def with_vega_weights(fit: Fit, options: CalibrationOptions) -> Fit:
    """Return the fit with each miss weighted by its option's vega over the vega at the money.

    One skew and one source of kurtosis for the whole cube cannot follow every wing.
    """
    deviations = options.offsets / (options.volatilities * np.sqrt(options.times)[:, None])
    return replace(fit, weights=options.report(np.exp(-0.5 * deviations**2), {}).model)


class OptimiserState(NamedTuple):
    """A bumped or later calibration starts from the optimiser's own numbers, and keeps these knots."""

    numbers: Floats  # of the level and the scalings
    rate_knots: Floats
    time_knots: Floats
    term_knots: Floats = np.zeros(1)
    shape: Floats | None = None  # its numbers, if it is fitted
    # What it was fitted with, as in `Targets.fit`:
    ratios: Floats | float = 1.0
    cell_factors: Floats | float = 1.0


@dataclass(frozen=True, kw_only=True)
class Correlated(Model):
    """A correlated model is one of forward rates whose correlation may be fitted to the market's quotes."""

    spreads: SpreadRecord | None = None
    doubt: CalibrationNoise = field(default=CalibrationNoise())

    @property
    @abstractmethod
    def reach(self) -> int:
        """The reach is the last date that the model's rates cover."""

    def noise(self) -> CalibrationNoise:
        return self.doubt

    def with_twin(self, twin: "Correlated", errors: Floats | float = 0.0) -> Self:
        """Return the model with one more twin, a standard error away, in its calibration noise.

        `errors` are relative errors in volatilities. A bump keeps them, so they scale a risk figure too.
        """
        share = float(np.sqrt(self.doubt.risk_share**2 + np.sum(np.square(errors)) / max(np.size(errors), 1)))
        return replace(
            self, doubt=CalibrationNoise((*self.doubt.twins, replace(twin, doubt=CalibrationNoise())), share)
        )

    def each_twin(self, change: Callable[[Self], Self]) -> Self:
        """Return the model with one change made to it and to its twins."""
        twins = tuple(change(cast(Self, twin)) for twin in self.doubt.twins)
        return replace(change(self), doubt=CalibrationNoise(twins, self.doubt.risk_share))

    def with_spread_rows(self, fit: Fit) -> Fit:
        return fit if self.spreads is None else self.spreads.added_to(fit)


@dataclass(frozen=True)
class Lmm(LmmDynamics, Correlated):
    parameters: dict[str, tuple[Floats, Floats]]
    solution: OptimiserState | None
    one_curve: Floats | None = field(default=None, kw_only=True)  # the optimiser's numbers, if that was fitted
    matching_rounds: int = field(default=0, kw_only=True)  # that its terminal correlations took

    @property
    def reach(self) -> int:
        return int(self.grid.dates[-1])

    def check_horizon(self, last_maturity: int) -> None:
        self.grid.check_horizon(last_maturity)

    def with_steps(self, dates: Ints) -> Self:
        return replace(self, strip=replace(self.strip, grid=self.grid.with_steps(dates)))

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> LmmPaths:
        return LmmPaths.simulate(self, draws, last_date, last_maturity)

    def with_spread_rows(self, fit: Fit) -> Fit:
        return with_doubts_of_rank(super().with_spread_rows(fit), self.correlation, self.grid)

    def as_calibrated(self) -> Self:
        """Return the model as it was before any scenario moved the state of its volatility."""
        return self

    def cell_slopes(self, frozen: FrozenOptions, table: Floats) -> sparse.csr_array:
        """Return `FrozenOptions.cell_slopes` for the deviations in the model's own formula."""
        return frozen.cell_slopes(table)

    def time_values(self, options: CalibrationOptions) -> Floats:
        frozen = FrozenOptions.of(options, self.strip, self.correlation)
        return frozen.time_values(frozen.deviations(self.volatility), options.offsets).reshape(options.strikes.shape)

    def reported(self) -> dict[str, tuple[Floats, Floats]]:
        displacement = {"displacement": (self.grid.times[:-1], self.strip.displacements)}
        return self.parameters | displacement | self.correlation.reported(self.grid.as_of)

    def fit(self, market: Market) -> Fit:
        options = quoted_options(market, self.strip)
        fit = options.report(options.implied(self.time_values(options)), self.reported())
        if (miss := fit.parameters.get("terminal_correlation_miss")) and not miss[1][0] <= _WIDEST_TERMINAL_MISS:
            fit = replace(fit, doubt=f"the model misses a terminal correlation that it is to match by {miss[1][0]:.2f}")
        return self.with_spread_rows(fit)
