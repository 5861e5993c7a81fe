"""This module simulates a block of LIBOR market model paths, and observes it between the time steps."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm import evolve
from riskbatch.models.lmm.clock import gathered
from riskbatch.models.lmm.dynamics import Layout, LmmDynamics, RateTerms, VolatilityPaths
from riskbatch.models.lmm.observe import Bridging, observe
from riskbatch.models.lmm.observed_dates import BasketEntries, Observations
from riskbatch.models.lmm.reverse import RateSlopes, SpanSlopes, reverse
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.tiles import doubles, singles

_NO_NODES = np.empty(0, np.int64)
_NO_CHAIN = Bridge(_NO_NODES, _NO_NODES, _NO_NODES, np.empty((1, 0, 3)))


@dataclass(frozen=True)
class LmmPaths:
    model: LmmDynamics
    draws: Draws
    states: evolve.RateStates
    layout: Layout
    volatility: VolatilityPaths
    terms: RateTerms

    @classmethod
    def simulate(cls, model: LmmDynamics, draws: Draws, last_date: int, last_maturity: int) -> "LmmPaths":
        grid, correlation = model.grid, model.correlation
        steps = max(int(np.searchsorted(grid.steps, last_date)), 1)
        rates = max(int(np.searchsorted(grid.dates, last_maturity)), 1, model.terminal)
        if model.is_arbitrage_free:
            rates = grid.rates  # each bond is a sum over all later rates
        layout = Layout.of(grid.periods[:steps], rates)
        volatility = model.volatility_paths(draws, layout)
        volatility = volatility if model.power == 1 else volatility.in_layout(layout)  # CEV moves each rate's
        spaced = len(volatility.states) > 0
        sheets = draws.remember(
            (grid.nominal, correlation.factors, steps, rates, spaced),
            lambda: draw_sheets(grid.nominal, correlation.factors, draws, steps, rates, spaced),
        )
        tiles, _, tile = sheets.values.shape
        states = evolve.RateStates(
            moves=singles(tiles, layout.size, tile),
            fronts=doubles(steps, 2, draws.size),
            scales=volatility.scales,
            rows=layout.rows,
            periods=grid.periods[:steps],
        )
        step = evolve.glasserman_zhao if model.is_arbitrage_free else evolve.predictor_corrector
        terms = model.rate_terms(rates)
        step(states, terms, evolve.Increments(correlation.chain or _NO_CHAIN, sheets.values, sheets.offsets))
        return cls(model, draws, states, layout, volatility, terms)

    def state_rows(self, rows: Ints | slice) -> Floats:
        """Return these rows of the simulated states, by (row, path)."""
        numbers = np.arange(self.layout.size)[rows]
        rates = numbers - self.layout.rows[np.searchsorted(self.layout.rows + self.layout.rates, numbers, side="right")]
        return self.states.moves[:, rows].swapaxes(0, 1).reshape(-1, self.draws.size) + self.terms.initial[rates, None]

    def _bridged(self, baskets: Baskets) -> tuple[Observations, Bridging, BasketEntries]:
        model, grid, factors = self.model, self.model.grid, self.model.correlation.factors
        key = grid.steps.tobytes(), grid.dates.tobytes(), model.terminal, factors, baskets.layout()
        seen = self.draws.remember(key, lambda: Observations.of(baskets, grid, model.terminal, factors))
        noise, noise_rows = self.draws.shared_singles(seen.dimensions, seen.drawn_on)
        spans = np.column_stack([seen.dates.periods, seen.dates.needed])
        variances = gathered(model.volatility, self.volatility.clock, grid, seen.edges, spans)
        bridging = Bridging(*variances, noise=noise, noise_rows=noise_rows, is_chain=factors.rank is None)
        return seen, bridging, seen.entries._replace(weights=baskets.weights)

    def observe(self, baskets: Baskets) -> Floats:
        out, (seen, bridging, entries) = doubles(len(baskets), self.draws.size), self._bridged(baskets)
        observe(out, self.states, self.terms, seen.dates, bridging, entries)
        return out

    def slopes(self, baskets: Baskets, adjoints: Floats) -> tuple[Floats, SpanSlopes]:
        """Return a value's sensitivities to the entries' weights, and to the model."""
        seen, bridging, entries = self._bridged(baskets)
        dates, days = seen.dates, seen.edges[1]
        steps, rates = int(dates.steps[-1]) + 1, int(dates.needed.max())
        slopes = RateSlopes(
            np.zeros(len(baskets.weights)), np.zeros(rates), np.zeros((steps, rates)), np.zeros((len(days), rates))
        )
        reverse(slopes, np.ascontiguousarray(adjoints), self.states, self.terms, dates, bridging, entries)
        edges, spans = self.model.grid.steps, np.vstack([slopes.steps, slopes.dates])
        starts, ends = np.append(edges[:steps], edges[dates.steps]), np.append(edges[1 : steps + 1], days)
        return slopes.weights, SpanSlopes(slopes.logits, starts, ends, spans, np.sort(days))

    def factors(self, dates: Ints) -> list[Floats]:
        steps = np.searchsorted(self.model.grid.steps, dates, side="right") - 1
        return [each[steps] for each in self.volatility.states]
