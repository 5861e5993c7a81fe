"""A sight lays out what one trade looks at: its dates, the drivers that each needs, and its baskets.

A trade that needs few (date, rate) pairs draws just those, with the principal components on the best Sobol dimensions.
Any other takes the LIBOR market model's increments with no drift, and bridges between them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import iso, years
from riskbatch.models.lmm.factors import Factors
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.observed_dates import Observations
from riskbatch.numerics.arrays import Flags, Floats, Ints, offsets_of, ragged_range
from riskbatch.numerics.jit import inline
from riskbatch.numerics.lanes import LANES, double, load, store
from riskbatch.numerics.prefetch import prefetch

SOON = 45 / 365  # a date before this may have passed on the day that theta looks at
MOST_PAIRS = 256
TILE = 256  # paths
_AHEAD = 2  # baskets, whose rows are fetched while one is written
_NEAR_DAYS, _FEWEST_NEAR_DATES = 2 * 366, 3


class SeenDates(NamedTuple):
    """On date d a trade needs the rates from `firsts[d]` up to `needed[d]`; rate i's driver is in row `rows[d] + i`."""

    days: Ints
    steps: Ints  # in which each lies or that it ends
    firsts: Ints
    needed: Ints
    rows: Ints
    is_today: Flags
    ends_step: Flags
    is_near: Flags  # whether it stops short of a terminal numeraire
    fixings: Ints  # the row of each driver at its fixing, from rate 1 on
    last_basket: Ints


class BasketTerms(NamedTuple):
    """The nth basket by date has row `order[n]`, and its bonds are those from `ends[n]` to `ends[n + 1]`."""

    order: Ints
    ends: Ints
    tenors: Ints
    amounts: Floats


class Drawing(NamedTuple):
    """These are all the things about a model that a sight depends on."""

    grid: TenorGrid
    terminal: int
    factors: Factors
    takes_near_dates: bool
    most_pairs: int


class Sight(NamedTuple):
    dates: SeenDates
    observations: Observations
    pairs: Ints  # by row: the day, shifted up by 16 bits, and the rate; empty if the drivers are bridged
    rows: int

    @property
    def is_bridged(self) -> bool:
        return len(self.pairs) < self.rows


def _with_whole_curves(baskets: Baskets, seen: Observations, drawing: Drawing) -> Baskets:
    """Add an empty basket that reaches the numeraire on each date but the near ones, and at the ends of their steps.

    A near date is one of several in its step that look only at the next few rates.
    """
    grid, dates, days = drawing.grid, seen.dates, seen.edges[1]
    is_near = dates.inside & (dates.steps > 0) & (dates.needed < drawing.terminal) & drawing.takes_near_dates
    is_near &= grid.dates[dates.needed] - grid.dates[dates.periods] <= _NEAR_DAYS
    is_near &= np.bincount(dates.steps, is_near)[dates.steps] >= _FEWEST_NEAR_DATES
    whole = np.union1d(days[~is_near], grid.steps[np.append(dates.steps[is_near], dates.steps[is_near] + 1)])
    ends = np.full(len(whole), grid.dates[drawing.terminal])
    return Baskets.stack([baskets, Baskets.single(whole, ends, np.zeros(len(whole)))])


@lru_cache(maxsize=64)
def sight_of(layout: tuple[bytes, ...], drawing: Drawing) -> Sight:
    """Return the sight of baskets with this `Baskets.layout`."""
    grid, terminal = drawing.grid, drawing.terminal
    asked, offsets, maturities = (np.frombuffer(each, np.int64).copy() for each in layout)
    baskets = Baskets(asked, offsets, maturities, np.zeros(len(maturities)))
    if (last := maturities.max(initial=0)) > grid.dates[terminal or grid.rates]:  # kernels do not check their indices
        raise PricingError(f"the model has no bond that matures on {iso(last)}")
    seen = Observations.of(baskets, grid, 0, drawing.factors)
    days, is_today = seen.edges[1], seen.edges[1] <= grid.as_of
    firsts = np.clip(np.searchsorted(grid.dates, days, side="right"), 1, terminal or grid.rates) - 1
    needed = np.maximum(seen.dates.needed, np.maximum(firsts + 1, terminal))
    counts, fixed = (needed - firsts) * ~is_today, np.arange(1, firsts.max() + 1)
    date, place = ragged_range(counts)
    wanted = np.append((days[date] << 16) + firsts[date] + place, (grid.dates[fixed] << 16) + fixed)
    pairs, rows = np.unique(wanted, return_inverse=True)
    soon = np.count_nonzero(years((pairs >> 16) - grid.nominal.as_of) <= SOON)
    if max(soon, len(pairs) - soon) <= drawing.most_pairs:
        count, starts, fixings = len(pairs), np.append(rows, 0)[offsets_of(counts)[:-1]] - firsts, rows[len(date) :]
    else:
        if terminal:
            seen = Observations.of(_with_whole_curves(baskets, seen, drawing), grid, 0, drawing.factors)
            days, firsts, needed = seen.edges[1], seen.dates.periods, seen.dates.needed
        pairs, fixings = pairs[:0], np.arange(firsts.max())
        offsets = len(fixings) + offsets_of(seen.dates.needed - seen.dates.periods)
        count, starts = int(offsets[-1]), offsets[:-1] - seen.dates.periods
    flags = days <= grid.as_of, days == grid.steps[seen.dates.steps + 1], needed < terminal
    return Sight(
        SeenDates(days, seen.dates.steps, firsts, needed, starts, *flags, fixings, seen.dates.last_basket),
        seen,
        pairs,
        count,
    )


@inline
def fill_today(bonds: Floats, last: int, width: int) -> None:
    for i in range(last + 1):
        for p in range(0, width, LANES):
            store(bonds, i, p, 1)


@inline
def _fetch(out: Floats, row: int, column: int) -> None:
    prefetch(out, row, column)
    prefetch(out, row, column + LANES // 2)


@inline
def fill_baskets(
    out: Floats, low: int, width: int, bonds: Floats, terms: BasketTerms, last_basket: Ints, d: int
) -> None:
    """Write one date's baskets from column `low` on. Those that only widen the sight have no row."""
    order, ends, tenors, amounts = terms
    for n in range(last_basket[d - 1] if d else 0, last_basket[d]):
        basket, first, last = order[n], ends[n], ends[n + 1]
        if basket >= len(out):
            continue
        ahead = min(order[min(n + _AHEAD, len(order) - 1)], len(out) - 1)
        if last == first + 1:
            tenor, amount = tenors[first], amounts[first]
            for p in range(0, width, LANES):
                _fetch(out, ahead, low + p)
                store(out, basket, low + p, amount * load(bonds, tenor, p))
            continue
        for p in range(0, width, LANES):
            _fetch(out, ahead, low + p)
            total = double(0)
            for term in range(np.uint64(first), np.uint64(last)):
                total += amounts[term] * load(bonds, tenors[term], p)
            store(out, basket, low + p, total)
