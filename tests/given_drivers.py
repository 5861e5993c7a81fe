"""A Markov-functional model's bonds on drivers that a test chooses."""

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.markov_functional.paths import PlannedBaskets


def bonds_on(grid, first, last):
    """Each bond from one tenor date up to another, seen on the first."""
    ends = grid.dates[first : last + 1]
    return Baskets.single(np.full(len(ends), ends[0]), ends, np.ones(len(ends)))


def rows_of(model, planned):
    """The row, day and rate of each driver that the baskets need."""
    dates, grid = planned.sight.dates, model.lmm.grid
    fixings = [(row, grid.dates[i], i) for i, row in enumerate(dates.fixings, 1)]
    seen = zip(dates.days, dates.rows, dates.firsts, dates.needed, strict=True)
    return fixings + [(row + i, day, i) for day, row, first, end in seen for i in range(first, end)]


def on_drivers(model, baskets, driver, paths=16):
    """`driver` gives the paths of a day and a rate."""
    planned = PlannedBaskets.of(model, baskets, -1)

    def fill(out, low, width):
        for row, day, rate in rows_of(model, planned):
            out[row, :width] = driver(day, rate)[low : low + width]

    return planned.on_drivers(fill, paths)
