"""This module places a trade's dates among a LIBOR market model's steps, and orders the bridge that reaches them.

A daily range looks at two or three rates on most of its dates, and at the whole curve on a few. So within a step the
dates that need the most rates come first. Each later one is bridged between the nearest of those on either side, and
carries only its own rates. The order of a Brownian bridge does not change its law.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm.factors import Factors
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Flags, Floats, Ints, offsets_of, ragged_range
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.off_grid import bridge_dimensions


class ObservedDates(NamedTuple):
    """The arrays describe the distinct dates that are observed, in the order in which they are bridged."""

    steps: Ints
    periods: Ints  # the first rate that still moves
    needed: Ints  # the count of rates, from the first of all
    inside: Flags  # whether it is between the step's ends
    elapsed: Floats  # the share of the step's days that have passed
    neighbours: Ints  # by (date, side): the dates that it is bridged between, or −1 for the step's own end
    slots: Ints  # its rate i has row `slots[d] + i` among those of its step's dates
    first_noise: Ints
    last_basket: Ints  # the end of its baskets in `order`


class BasketEntries(NamedTuple):
    order: Ints  # of the baskets, by date
    offsets: Ints
    periods: Ints  # in which each entry matures
    shares: Floats  # of the way through that period
    weights: Floats


@kernel
def _neighbours(steps: Ints, days: Ints) -> Ints:
    """Return each date's nearest on either side, among those that come before it in its step."""
    neighbours, first = np.full((len(days), 2), -1), 0
    for d in range(len(days)):
        first = first if steps[d] == steps[first] else d
        for other in range(first, d):
            side = int(days[other] > days[d])
            best = neighbours[d, side]
            if best < 0 or abs(days[other] - days[d]) < abs(days[best] - days[d]):
                neighbours[d, side] = other
    return neighbours


class Observations(NamedTuple):
    """Observations are the layout that all of a trade's bumps share."""

    dates: ObservedDates
    entries: BasketEntries
    edges: Ints  # three rows: the day from which each date is bridged, its own, and the day to which
    dimensions: Ints  # of the bridge's draws
    drawn_on: Ints  # the day of each

    @classmethod
    def of(cls, baskets: Baskets, grid: TenorGrid, terminal: int, factors: Factors) -> "Observations":
        days, place = np.unique(baskets.dates, return_inverse=True)
        steps = np.maximum(np.searchsorted(grid.steps, days) - 1, 0)
        periods, (entry_periods, entry_shares) = grid.periods[steps], grid.locate(baskets.maturities)
        needed = np.maximum(periods, terminal)
        np.maximum.at(needed, place[baskets.owner], entry_periods + 1)
        turns = np.lexsort((-needed, steps))
        days, needed, place = days[turns], needed[turns], np.argsort(turns)[place]

        starts, ends, neighbours = grid.steps[steps], grid.steps[steps + 1], _neighbours(steps, days)
        inside, first_in_step, rows = (starts < days) & (days < ends), np.searchsorted(steps, steps), needed - periods
        slots = offsets_of(rows)
        counts = inside * (factors.has_common + rows if factors.rank is None else factors.rank)
        dates = ObservedDates(
            steps=steps,
            periods=periods,
            needed=needed,
            inside=inside,
            elapsed=(days - starts) / (ends - starts),
            neighbours=neighbours,
            slots=slots[:-1] - slots[first_in_step] - periods,
            first_noise=offsets_of(counts),
            last_basket=np.cumsum(np.bincount(place)),
        )
        before, after = np.where(neighbours.T < 0, [starts, ends], days[neighbours.T])
        date, component = ragged_range(counts)
        return cls(
            dates,
            BasketEntries(
                np.argsort(place, kind="stable"), baskets.offsets, entry_periods, entry_shares, baskets.weights
            ),
            np.array([before, days, after]),
            bridge_dimensions(steps[date], date - first_in_step[date], component),
            days[date],
        )
