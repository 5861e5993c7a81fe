"""A clock says how a step's variance falls either side of a date inside it. The bridge to that date runs on it.

Each date has two intervals: from the trade's date before it in the step, or else the step's start, up to the
date; and from the date to the step's end. Over each, a rate gathers the variance `steady + paced × pace`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.off_grid import OffGrid

Totals = NDArray[np.float64] | NDArray[np.float32]
_SLOWEST = 1e-9  # a square-root variance can rest at 0 for a whole step


def intervals(grid: TenorGrid, seen: OffGrid) -> Ints:
    """Return three rows: the start of each date's first interval, the date itself, and the end of its step."""
    before = np.where(seen.ordinal > 0, np.roll(seen.dates, 1), grid.steps[seen.step])
    return np.array([before, seen.dates, grid.steps[seen.step + 1]])


def split_variances(volatility: Volatility, grid: TenorGrid, seen: OffGrid, needed: Ints) -> Floats:
    """Return the variances by (interval, date, rate), for the live rates before `needed`."""
    edges, spans = intervals(grid, seen), np.tile(np.column_stack([grid.periods[seen.step], needed]), (2, 1))
    both = volatility.variances(grid, edges[:2].ravel(), edges[1:].ravel(), int(needed.max()), spans)
    return both.reshape(2, len(needed), -1)


@kernel
def _mean_paces(out: Floats, totals: Totals, nodes: Ints, shares: Floats, scales: Floats) -> None:
    for n in range(len(out)):
        a, b, c, d = totals[nodes[0, n]], totals[nodes[0, n] + 1], totals[nodes[1, n]], totals[nodes[1, n] + 1]
        pace, early, late, scale = out[n], shares[0, n], shares[1, n], scales[n]
        for p in range(len(pace)):
            pace[p] = max(scale * (c[p] - a[p] + late * (d[p] - c[p]) - early * (b[p] - a[p])), _SLOWEST)


@dataclass(frozen=True)
class Clock:
    """A clock holds the running total of a random pace, by (node, path). The pace is steady between nodes.

    The pace is a factor on the variance; or, with an `excited` shape, the share of the time that this shape holds.
    """

    days: Floats  # of the nodes, from today
    totals: Totals
    unit: float  # the days that a total of 1 stands for
    excited: Abcd | None = None

    def paces(self, starts: Ints, ends: Ints) -> Floats:
        """Return the mean pace between these days from today, by (interval, path)."""
        places = np.interp([starts, ends], self.days, np.arange(len(self.days)))
        nodes = np.minimum(places.astype(np.int64), len(self.days) - 2)
        out = recycled(len(starts), self.totals.shape[1])
        _mean_paces(out, self.totals, nodes, places - nodes, self.unit / np.maximum(ends - starts, 1))
        return out


def gathered(
    volatility: Volatility, clock: Clock | None, grid: TenorGrid, seen: OffGrid, needed: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return `steady` and `paced` by (interval, date, rate), and any paces by (interval, date, path)."""
    own = split_variances(volatility, grid, seen, needed)
    if clock is None:
        return own, own, np.empty((0, 0, 0))
    days = intervals(grid, seen) - grid.as_of
    paces = clock.paces(days[:2].ravel(), days[1:].ravel()).reshape(2, len(needed), -1)
    if clock.excited is None:
        return 0 * own, own, paces
    return own, split_variances(replace(volatility, shape=clock.excited), grid, seen, needed) - own, paces
