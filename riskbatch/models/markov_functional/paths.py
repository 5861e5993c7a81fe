"""The drivers are Gaussian, so they are drawn on a trade's own dates, and no date needs a time step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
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
from riskbatch.models.markov_functional.dynamics import FunctionalDynamics, Observer
from riskbatch.models.markov_functional.sight import MOST_PAIRS, TILE, BasketTerms, Drawing, Sight, sight_of
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.lanes import LANES
from riskbatch.numerics.tiles import doubles, singles

FillDrivers = Callable[[Singles, int, int], None]  # writes them by (row, path), for a first path and a count
_DRIVERS_AT_ONCE = 2**16  # rows times paths, which stay in cache until their bonds are worked out
_NO_NODES = np.empty(0, np.int64)
_NO_CHAIN = Bridge(_NO_NODES, _NO_NODES, _NO_NODES, np.empty((1, 0, 3)))


class _Plan(NamedTuple):
    """A plan holds what a model needs for one sight, on any block of paths."""

    loadings: Singles  # from ranked draws to the drivers, unless they are bridged
    shares: Floats  # of its step's variance that each driver has gathered, by (date, rate)
    observer: Observer

    @classmethod
    def of(cls, model: FunctionalDynamics, sight: Sight) -> "_Plan":
        shares = model.shares(sight.dates)
        return cls(_loadings(model, sight.pairs), shares, model.observer(sight.dates, shares))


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


def ranked_draws(draws: Draws, count: int) -> Singles:
    """Return at least this many of the block's best dimensions."""
    kept: list[Singles] = draws.remember("ranked draws", list)
    if not kept or len(kept[0]) < count:
        known = kept.pop() if kept else np.empty((0, draws.size), np.float32)
        kept.append(singles(count, draws.size))
        kept[0][: len(known)] = known
        draws.fill(kept[0][len(known) :], np.arange(len(known), count))
    return kept[0]


class PlannedBaskets(NamedTuple):
    """Planned baskets are ready to be valued on any paths of one model."""

    baskets: int
    sight: Sight
    plan: _Plan
    terms: BasketTerms

    @classmethod
    def of(cls, model: FunctionalDynamics, baskets: Baskets, most_pairs: int) -> "PlannedBaskets":
        grid, factors = model.lmm.grid, model.lmm.correlation.factors
        key = baskets.layout(), Drawing(grid, model.terminal, factors, model.takes_near_dates, most_pairs)
        sight = sight_of(*key)
        plan = model.remembered(key, lambda: _Plan.of(model, sight), may_be_once=True)
        entries = sight.observations.entries
        weights = np.append(baskets.weights, np.zeros(len(entries.weights) - len(baskets.weights)))
        terms = BasketTerms(entries.order, *on_tenor_dates(entries._replace(weights=weights), grid.rates))
        return cls(len(baskets), sight, plan, terms)

    @property
    def draws(self) -> int:
        return self.plan.loadings.shape[1]

    def on_drivers(self, fill: FillDrivers, paths: int) -> Floats:
        """Return the values by (basket, path)."""
        rows = max(self.sight.rows, len(self.plan.loadings))
        width = min(max(1 << (_DRIVERS_AT_ONCE // (rows + 1)).bit_length(), TILE), paths)
        # The spare lanes keep the rows from all falling in the same few sets of the cache.
        out, drivers = doubles(self.baskets, paths), singles(rows, width + LANES)
        for low in range(0, paths, width):
            fill(drivers, low, min(width, paths - low))
            self.plan.observer(out, low, min(width, paths - low), drivers, self.terms)
        return out

    def on_ranked_draws(self, normals: Singles) -> Floats:
        return self.on_drivers(partial(driver_paths.fill_from_loadings, self.plan.loadings, normals), normals.shape[1])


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
        tiles, _, tile = sheets.values.shape
        states = singles(tiles * layout.size, tile).reshape(tiles, -1, tile)
        increments = Increments(lmm.correlation.chain or _NO_CHAIN, sheets.values, sheets.offsets)
        driver_paths.fill_steps(states, layout.rows, grid.periods[:steps], self.model.terms, rates, increments)
        return states, layout.rows

    def bridge(self, planned: PlannedBaskets) -> FillDrivers:
        """Return the function that takes the drivers from the steps to these baskets' dates."""
        (states, rows), sight, lmm = self._stepped, planned.sight, self.model.lmm
        seen, fixed = sight.observations, np.arange(1, len(sight.dates.fixings) + 1)
        fixings = rows[np.searchsorted(lmm.grid.steps, lmm.grid.dates[fixed])] + fixed
        noise, is_chain = self.draws.shared_singles(seen.dimensions, seen.drawn_on), lmm.correlation.chain is not None
        own = driver_paths.Bridged(states, rows, fixings, sight.dates.rows, planned.plan.shares, *noise, is_chain)
        return partial(driver_paths.fill_from_steps, own, seen.dates, self.model.terms)

    def observe(self, baskets: Baskets) -> Floats:
        """Return the baskets' deflated values.

        D is linear in maturity within a period, as in the LIBOR market model.
        """
        planned = PlannedBaskets.of(self.model, baskets, -1 if self.draws.branches else MOST_PAIRS)
        if planned.sight.is_bridged:
            return planned.on_drivers(self.bridge(planned), self.draws.size)
        return planned.on_ranked_draws(ranked_draws(self.draws, planned.draws))

    def factors(self, dates: Ints) -> list[Floats]:
        return []
