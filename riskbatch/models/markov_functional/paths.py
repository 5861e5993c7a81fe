"""The drivers x(i) = ∫ σ(i) dW(i) are drawn on a trade's dates. They are Gaussian, so no date needs a time step.

A trade that looks at few (date, rate) pairs draws just those, with the principal components on the best
Sobol dimensions. Any other takes the LIBOR market model's increments with no drift, and bridges between them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.lmm.clock import split_variances
from riskbatch.models.lmm.factors import summed_covariance
from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.models.markov_functional.drivers import SOON, lower_root, rotation
from riskbatch.models.markov_functional.dynamics import FunctionalDynamics, TradeDates
from riskbatch.numerics.arrays import Floats, Ints, offsets_of
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid

_MOST_PAIRS = 256


@dataclass(frozen=True)
class DriverPaths:
    model: FunctionalDynamics
    draws: Draws
    last_date: int
    last_maturity: int

    @cached_property
    def _stepped(self) -> LmmPaths:
        lmm = self.model.lmm
        # With no accrual there is no drift, and the state is ln(L + δ) + x − ½ its variance.
        still = replace(lmm, strip=replace(lmm.strip, accruals=0 * lmm.strip.accruals))
        reach = max(self.last_maturity, self.last_date + 1, int(lmm.grid.dates[self.model.terminal]))
        return LmmPaths.simulate(still, self.draws, self.last_date, min(reach, int(lmm.grid.dates[-1])))

    def _after(self, steps: int, first: int, last: int) -> Floats:
        paths, row = self._stepped, self._stepped.layout.rows[steps]
        centre = np.log(self.model.lmm.strip.levels) - 0.5 * self.model.variances[steps]
        return paths.state_rows(slice(row + first, row + last)) - centre[first:last, None]

    def _bridged(self, sight: TradeDates) -> Iterator[Floats]:
        lmm, grid = self.model.lmm, self.model.lmm.grid
        seen = OffGrid.locate(grid.steps, sight.dates)
        reach = np.zeros(len(grid.steps), np.int64)
        np.maximum.at(reach, seen.step, sight.needed)
        before, after = split_variances(lmm.volatility, grid, seen, reach[seen.step])
        for d, k in enumerate(seen.step.tolist()):
            first, last = int(grid.periods[k]), int(reach[k])
            if seen.ordinal[d] == 0:
                x, end = self._after(k, first, last), self._after(k + 1, first, last)
                piece = lmm.correlation.pieces(grid.steps)[k]
                root = lmm.correlation.loadings[piece, first:last]
                if lmm.correlation.chain:
                    root = lower_root(self.model.correlations[piece, first:last, first:last])
                left = lmm.deviations[k, first:last, None] ** 2
            share = (before[d, first:last] / (before[d, first:last] + after[d, first:last]))[:, None]
            x, left = (1 - share) * x + share * end, (1 - share) * left
            if seen.spread[d] > 0:
                components = np.arange(root.shape[1])
                date = 0 * components + d
                pool, rows = self.draws.shared(seen.dimensions(date, components), seen.dates[date])
                x += (np.sqrt(share * left) * root) @ pool[rows]
            yield x[sight.periods[d] - first : sight.needed[d] - first]

    def _sample(self, sight: TradeDates) -> tuple[Floats, Iterator[Floats]]:
        """Return the drivers at their fixings, from rate 1 on, and each date's drivers."""
        grid = self.model.lmm.grid
        dates, rates = sight.pairs(grid)
        distinct, place = np.unique((dates << 16) + rates, return_inverse=True)
        soon = np.count_nonzero(years((distinct >> 16) - grid.nominal.as_of) <= SOON)
        if max(soon, len(distinct) - soon) > _MOST_PAIRS or self.draws.branches:
            fixed = np.empty((sight.periods[-1], self.draws.size))
            for i in range(1, len(fixed) + 1):
                fixed[i - 1] = self._after(int(np.searchsorted(grid.steps, grid.dates[i])), i, i + 1)
            return fixed, self._bridged(sight)
        loadings = self.model.remembered(distinct.tobytes(), lambda: self._loadings(distinct))
        count = loadings.shape[1]
        values = loadings @ self.draws.remember(("pairs", count), lambda: self.draws.normals(np.arange(count)))
        offsets = offsets_of(sight.needed - sight.periods)
        starts = place[offsets[:-1]]
        return values[place[offsets[-1] :]], (
            values[at : at + n] for at, n in zip(starts, np.diff(offsets), strict=True)
        )

    def _loadings(self, pairs: Ints) -> Floats:
        lmm, dates, rates = self.model.lmm, pairs >> 16, pairs & 0xFFFF
        grid, nominal = lmm.grid, lmm.grid.nominal
        edges = np.union1d(grid.steps[grid.steps < dates[-1]], dates)
        variances = lmm.volatility.variances(grid, edges[:-1], edges[1:], int(rates.max()) + 1)
        own, pieces = np.sqrt(variances[:, rates]) * (edges[1:, None] <= dates), lmm.correlation.pieces(edges[:-1])
        covariance = summed_covariance(
            own, own, self.model.correlations[: pieces[-1] + 1, rates[:, None], rates], pieces
        )
        return lower_root(covariance) @ rotation(tuple(years(dates - nominal.as_of)), tuple(nominal.times[rates]))

    def observe(self, baskets: Baskets) -> Floats:
        """Return the baskets' deflated values.

        D is linear in maturity within a period, as in the LIBOR market model.
        """
        grid, out = self.model.lmm.grid, recycled(len(baskets), self.draws.size)
        today = baskets.dates <= grid.as_of
        out[today] = baskets.today()[today, None]
        if today.all():
            return out
        order = np.flatnonzero(~today)[np.argsort(baskets.dates[~today], kind="stable")]
        baskets = baskets.take(order)
        dates, first, place = np.unique(baskets.dates, return_index=True, return_inverse=True)
        periods = np.minimum(np.searchsorted(grid.dates, dates, side="right"), self.model.terminal or grid.rates) - 1
        entry_periods, shares = grid.locate(baskets.maturities)
        owner = baskets.owner
        needed = np.maximum(periods + 1, self.model.terminal)
        np.maximum.at(needed, place[owner], entry_periods + 1)
        weights, column = np.zeros((len(baskets), (needed - periods).max() + 1)), entry_periods - periods[place[owner]]
        np.add.at(weights, (owner, np.maximum(column, 0)), baskets.weights * (1 - shares))
        np.add.at(weights, (owner, column + 1), baskets.weights * shares)
        sight, ends = TradeDates(dates, periods, needed), np.append(first[1:], len(baskets))
        for low, high, bonds in zip(first, ends, self.model.bonds(sight, *self._sample(sight)), strict=True):
            out[order[low:high]] = weights[low:high, : len(bonds)] @ bonds
        return out

    def factors(self, dates: Ints) -> list[Floats]:
        return []
