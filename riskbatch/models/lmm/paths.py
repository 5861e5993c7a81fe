"""A block of LIBOR market model paths, and what a trade sees of it between the time steps."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm import evolve
from riskbatch.models.lmm.clock import Clock, gathered
from riskbatch.models.lmm.observe import observe
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.numerics.arrays import Floats, Ints, offsets_of, ragged_range
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid

if TYPE_CHECKING:
    from riskbatch.models.lmm.model import Lmm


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
    scales: Floats  # on the model's volatilities, in a Layout; empty if they are deterministic
    states: list[Floats]  # what an exercise rule should see, by (step, path), at each step's start
    clock: Clock | None = None  # if the volatility can move far within a step


@dataclass(frozen=True)
class LmmPaths:
    model: "Lmm"
    draws: Draws
    states: Floats
    fronts: Floats
    layout: Layout
    volatility: VolatilityPaths

    @classmethod
    def simulate(cls, model: "Lmm", draws: Draws, last_date: int, last_maturity: int) -> "LmmPaths":
        grid, correlation = model.grid, model.correlation
        steps = max(int(np.searchsorted(grid.steps, last_date)), 1)
        rates = max(int(np.searchsorted(grid.dates, last_maturity)), 1, model.terminal)
        if model.is_arbitrage_free:
            rates = grid.rates  # each bond is a sum over all later rates
        layout = Layout.of(grid.periods[:steps], rates)
        volatility = model.volatility_paths(draws, layout)
        spaced = len(volatility.states) > 0
        sheets = draws.remember(
            (grid.nominal, correlation.rank, steps, rates, spaced),
            lambda: draw_sheets(grid.nominal, correlation.rank, draws, steps, rates, spaced),
        )
        chain, (tiles, _, tile) = correlation.chain, sheets.values.shape
        states, fronts = recycled(tiles, layout.size, tile), recycled(steps, 2, draws.size)
        (evolve.glasserman_zhao if model.is_arbitrage_free else evolve.predictor_corrector)(
            states,
            fronts,
            volatility.scales,
            layout.rows,
            grid.periods[:steps],
            *model.dynamics(rates),
            model.power,
            np.column_stack(chain[:3]) if chain else np.empty((0, 3), np.int64),
            chain.weights if chain else np.empty((0, 3)),
            sheets.values,
            sheets.offsets,
        )
        return cls(model, draws, states, fronts, layout, volatility)

    def state_rows(self, rows: Ints | slice) -> Floats:
        """By (row, path)."""
        return self.states[:, rows].swapaxes(0, 1).reshape(-1, self.draws.size)

    def observe(self, baskets: Baskets) -> Floats:
        grid, correlation = self.model.grid, self.model.correlation
        seen = OffGrid.locate(grid.steps, baskets.dates)
        entry_periods, entry_shares = grid.locate(baskets.maturities)

        # A date's state is bridged from the one before it, so a step's dates all carry the same rates.
        reach = np.zeros(len(grid.steps), np.int64)
        np.maximum.at(reach, seen.step[seen.place][baskets.owner], entry_periods + 1)
        needed = np.maximum(reach[seen.step], self.model.terminal)
        rank = correlation.rank
        counts = np.where(seen.spread > 0, needed - grid.periods[seen.step] if rank is None else rank, 0)
        date, component = ragged_range(counts)
        noise, noise_rows = self.draws.shared(seen.dimensions(date, component), seen.dates[date])

        inside = seen.spread > 0
        follows = (seen.ordinal > 0) & np.roll(inside, 1)  # today is the first step's start, and not inside it
        last_basket = np.cumsum(np.bincount(seen.place))
        out = recycled(len(baskets), self.draws.size)
        observe(
            out,
            self.states,
            self.fronts,
            self.volatility.scales,
            self.layout.rows,
            grid.periods,
            *self.model.dynamics(self.layout.rates),
            rank is None,
            np.column_stack([seen.step, follows, inside, needed, offsets_of(counts)[:-1], last_basket]),
            (seen.dates - grid.steps[seen.step]) / np.diff(grid.steps)[seen.step],
            *gathered(self.model.volatility, self.volatility.clock, grid, seen, needed),
            noise,
            noise_rows,
            np.argsort(seen.place, kind="stable"),
            baskets.offsets,
            entry_periods,
            entry_shares,
            baskets.weights,
        )
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        steps = np.searchsorted(self.model.grid.steps, dates, side="right") - 1
        return [each[steps] for each in self.volatility.states]
