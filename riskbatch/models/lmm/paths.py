"""This module simulates a block of LIBOR market model paths, and observes it between the time steps."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm import evolve
from riskbatch.models.lmm.clock import gathered
from riskbatch.models.lmm.dynamics import Layout, LmmDynamics, VolatilityPaths
from riskbatch.models.lmm.observe import BasketEntries, Bridging, ObservedDates, observe
from riskbatch.models.lmm.reverse import RateSlopes, SpanSlopes, reverse
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.numerics.arrays import Floats, Ints, offsets_of, ragged_range
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid

_NO_NODES = np.empty(0, np.int64)
_NO_CHAIN = Bridge(_NO_NODES, _NO_NODES, _NO_NODES, np.empty((1, 0, 3)))


@dataclass(frozen=True)
class LmmPaths:
    model: LmmDynamics
    draws: Draws
    states: evolve.RateStates
    layout: Layout
    volatility: VolatilityPaths

    @classmethod
    def simulate(cls, model: LmmDynamics, draws: Draws, last_date: int, last_maturity: int) -> "LmmPaths":
        grid, correlation = model.grid, model.correlation
        steps = max(int(np.searchsorted(grid.steps, last_date)), 1)
        rates = max(int(np.searchsorted(grid.dates, last_maturity)), 1, model.terminal)
        if model.is_arbitrage_free:
            rates = grid.rates  # each bond is a sum over all later rates
        layout = Layout.of(grid.periods[:steps], rates)
        volatility = model.volatility_paths(draws, layout)
        spaced = len(volatility.states) > 0
        sheets = draws.remember(
            (grid.nominal, correlation.factors, steps, rates, spaced),
            lambda: draw_sheets(grid.nominal, correlation.factors, draws, steps, rates, spaced),
        )
        tiles, _, tile = sheets.values.shape
        states = evolve.RateStates(
            values=recycled(tiles, layout.size, tile),
            fronts=recycled(steps, 2, draws.size),
            scales=volatility.scales,
            rows=layout.rows,
            periods=grid.periods[:steps],
        )
        step = evolve.glasserman_zhao if model.is_arbitrage_free else evolve.predictor_corrector
        step(
            states,
            model.rate_terms(rates),
            evolve.Increments(correlation.chain or _NO_CHAIN, sheets.values, sheets.offsets),
        )
        return cls(model, draws, states, layout, volatility)

    def state_rows(self, rows: Ints | slice) -> Floats:
        """Return these rows of the simulated states, by (row, path)."""
        return self.states.values[:, rows].swapaxes(0, 1).reshape(-1, self.draws.size)

    def _layout(self, baskets: Baskets) -> tuple[OffGrid, tuple[Ints, Ints], ObservedDates, BasketEntries]:
        """Return the layout that all of a trade's bumps share.

        The pair is the dimensions of its draws, and their dates.
        """
        grid, correlation = self.model.grid, self.model.correlation
        seen = OffGrid.locate(grid.steps, baskets.dates)
        entry_periods, entry_shares = grid.locate(baskets.maturities)

        # A date's state is bridged from the one before it, so a step's dates all carry the same rates.
        reach = np.zeros(len(grid.steps), np.int64)
        np.maximum.at(reach, seen.step[seen.place][baskets.owner], entry_periods + 1)
        needed = np.maximum(reach[seen.step], self.model.terminal)
        rank, has_common = correlation.factors
        counts = np.where(seen.spread > 0, has_common + needed - grid.periods[seen.step] if rank is None else rank, 0)
        date, component = ragged_range(counts)

        inside = seen.spread > 0
        follows = (seen.ordinal > 0) & np.roll(inside, 1)  # today is the first step's start, and not inside it
        dates = ObservedDates(
            steps=seen.step,
            periods=grid.periods[seen.step],
            follows=follows,
            inside=inside,
            needed=needed,
            first_noise=offsets_of(counts)[:-1],
            last_basket=np.cumsum(np.bincount(seen.place)),
            elapsed=(seen.dates - grid.steps[seen.step]) / np.diff(grid.steps)[seen.step],
        )
        order = np.argsort(seen.place, kind="stable")
        entries = BasketEntries(order, baskets.offsets, entry_periods, entry_shares, baskets.weights)
        return seen, (seen.dimensions(date, component), seen.dates[date]), dates, entries

    def _located(self, baskets: Baskets) -> tuple[Ints, ObservedDates, Bridging, BasketEntries]:
        grid, factors = self.model.grid, self.model.correlation.factors
        key = grid.steps.tobytes(), grid.dates.tobytes(), self.model.terminal, factors, baskets.layout()
        seen, drawn, dates, entries = self.draws.remember(key, lambda: self._layout(baskets))
        noise, noise_rows = self.draws.shared(*drawn)
        variances = gathered(self.model.volatility, self.volatility.clock, grid, seen, dates.needed)
        bridging = Bridging(*variances, noise=noise, noise_rows=noise_rows, is_chain=factors[0] is None)
        return seen.dates, dates, bridging, entries._replace(weights=baskets.weights)

    def observe(self, baskets: Baskets) -> Floats:
        out = recycled(len(baskets), self.draws.size)
        observe(out, self.states, self.model.rate_terms(self.layout.rates), *self._located(baskets)[1:])
        return out

    def slopes(self, baskets: Baskets, adjoints: Floats) -> tuple[Floats, SpanSlopes]:
        """Return a value's sensitivities to the entries' weights, and to the model."""
        days, dates, bridging, entries = self._located(baskets)
        steps, rates = int(dates.steps[-1]) + 1, int(dates.needed.max())
        slopes = RateSlopes(
            np.zeros(len(baskets.weights)), np.zeros(rates), np.zeros((steps, rates)), np.zeros((len(days), rates))
        )
        reverse(slopes, adjoints, self.states, self.model.rate_terms(rates), dates, bridging, entries)
        edges = self.model.grid.steps
        starts, ends = np.append(edges[:steps], edges[dates.steps]), np.append(edges[1 : steps + 1], days)
        return slopes.weights, SpanSlopes(slopes.logits, starts, ends, np.vstack([slopes.steps, slopes.dates]), days)

    def factors(self, dates: Ints) -> list[Floats]:
        steps = np.searchsorted(self.model.grid.steps, dates, side="right") - 1
        return [each[steps] for each in self.volatility.states]
