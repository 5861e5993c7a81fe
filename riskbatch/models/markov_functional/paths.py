"""The drivers are Gaussian, so they are drawn on a trade's own dates, and no date needs a time step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.lmm.dynamics import Layout
from riskbatch.models.lmm.evolve import Increments
from riskbatch.models.lmm.factors import summed_covariance
from riskbatch.models.lmm.observe import on_tenor_dates
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.models.markov_functional import driver_paths
from riskbatch.models.markov_functional.drivers import lower_root, rotation
from riskbatch.models.markov_functional.dynamics import FunctionalDynamics
from riskbatch.models.markov_functional.sight import MOST_PAIRS, TILE, BasketTerms, Drawing, Sight, sight_of
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.lanes import LANES
from riskbatch.numerics.memory import recycled

_DRIVERS_AT_ONCE = 2**16  # rows times paths, which stay in cache until their bonds are worked out
_NO_CHAIN = Bridge(*np.empty((3, 0), np.int64), np.empty((1, 0, 3)))


class _Plan(NamedTuple):
    """A plan holds what a model needs for one sight, on any block of paths."""

    loadings: Singles  # from ranked draws to the drivers, unless they are bridged
    shares: Floats  # of its step's variance that each driver has gathered, by (date, rate)


def _singles(rows: int, paths: int) -> Singles:
    return recycled(rows, paths // 2).view(np.float32)


def _loadings(model: FunctionalDynamics, pairs: Ints) -> Singles:
    lmm, dates, rates = model.lmm, pairs >> 16, pairs & 0xFFFF
    grid, nominal = lmm.grid, lmm.grid.nominal
    loadings = np.zeros((len(pairs) + -len(pairs) % driver_paths.ROWS_AT_ONCE, len(pairs)), np.float32)
    if len(pairs):
        edges = np.union1d(grid.steps[grid.steps < dates[-1]], dates)
        variances = lmm.volatility.variances(grid, edges[:-1], edges[1:], int(rates.max()) + 1)
        own, pieces = np.sqrt(variances[:, rates]) * (edges[1:, None] <= dates), lmm.correlation.pieces(edges[:-1])
        covariance = summed_covariance(own, own, model.correlations[: pieces[-1] + 1, rates][:, :, rates], pieces)
        turn = rotation(tuple(years(dates - nominal.as_of).tolist()), tuple(nominal.times[rates].tolist()))
        loadings = loadings[:, : turn.shape[1]].copy()
        loadings[: len(pairs)] = lower_root(covariance) @ turn
    return loadings


@dataclass(frozen=True)
class DriverPaths:
    model: FunctionalDynamics
    draws: Draws
    last_date: int
    last_maturity: int

    @cached_property
    def _stepped(self) -> tuple[Singles, Ints]:
        """These are the drivers at the end of each step, and the rows of their `Layout`."""
        lmm, grid, draws = self.model.lmm, self.model.lmm.grid, self.draws
        steps, factors = max(int(np.searchsorted(grid.steps, self.last_date)), 1), lmm.correlation.factors
        reach = int(np.searchsorted(grid.dates, max(self.last_maturity, self.last_date + 1)))
        rates = min(max(reach, self.model.terminal), grid.rates)
        sheets = draws.remember(
            (grid.nominal, factors, steps, rates, False),
            lambda: draw_sheets(grid.nominal, factors, draws, steps, rates, False),
        )
        layout = Layout.of(grid.periods[:steps], rates)
        states, increments = _singles(layout.size, draws.size), Increments(lmm.correlation.chain or _NO_CHAIN, sheets.values, sheets.offsets)
        driver_paths.fill_steps(states, layout.rows, grid.periods[:steps], lmm.rate_terms(rates), increments)
        return states, layout.rows

    def _ranked_draws(self, count: int) -> Singles:
        kept: list[Singles] = self.draws.remember("ranked draws", list)
        if not kept or len(kept[0]) < count:
            known = kept.pop() if kept else np.empty((0, self.draws.size), np.float32)
            kept.append(_singles(count, self.draws.size))
            kept[0][: len(known)] = known
            self.draws.fill(kept[0][len(known) :], np.arange(len(known), count))
        return kept[0]

    def _drivers(self, sight: Sight, plan: _Plan) -> Callable[[Singles, int, int], None]:
        """Return a function that writes the sight's drivers, for a first path and a count of them."""
        if len(sight.pairs) == sight.rows:
            normals = self._ranked_draws(plan.loadings.shape[1])
            return lambda *where: driver_paths.fill_from_loadings(*where, plan.loadings, normals)
        (states, rows), seen, lmm = self._stepped, sight.observations, self.model.lmm
        fixed = np.arange(1, len(sight.dates.fixings) + 1)
        fixings = rows[np.searchsorted(lmm.grid.steps, lmm.grid.dates[fixed])] + fixed
        noise, is_chain = self.draws.shared_singles(seen.dimensions, seen.drawn_on), lmm.correlation.chain is not None
        own = states, rows, fixings, sight.dates.rows, seen.dates, plan.shares, lmm.rate_terms(1), *noise, is_chain
        return lambda *where: driver_paths.fill_from_steps(*where, *own)

    def observe(self, baskets: Baskets) -> Floats:
        """Return the baskets' deflated values.

        D is linear in maturity within a period, as in the LIBOR market model.
        """
        model, size, grid = self.model, self.draws.size, self.model.lmm.grid
        most_pairs = -1 if self.draws.branches else MOST_PAIRS
        key = baskets.layout(), Drawing(grid, model.terminal, model.lmm.correlation.factors, model.takes_near_dates, most_pairs)
        sight = sight_of(*key)
        plan = model.remembered(key, lambda: _Plan(_loadings(model, sight.pairs), model.shares(sight.dates)))
        entries = sight.observations.entries
        weights = np.append(baskets.weights, np.zeros(len(entries.weights) - len(baskets.weights)))
        terms = BasketTerms(entries.order, *on_tenor_dates(entries._replace(weights=weights), grid.rates))
        fill_drivers, fill_baskets = self._drivers(sight, plan), model.observer(sight.dates, plan.shares)
        width = min(max(1 << (_DRIVERS_AT_ONCE // (sight.rows + 1)).bit_length(), TILE), size)
        # The spare lanes keep the rows from all falling in the same few sets of the cache.
        out, drivers = recycled(len(baskets), size), _singles(max(sight.rows, len(plan.loadings)), width + LANES)
        for low in range(0, size, width):
            fill_drivers(drivers, low, width)
            fill_baskets(out, low, width, drivers, terms)
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        return []
