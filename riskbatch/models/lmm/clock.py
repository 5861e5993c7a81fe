"""A clock says how a step's variance falls either side of a date inside it. The bridge to that date runs on it.

Each date has two intervals, which reach from it to the two ends of its bridge. Over each, a rate gathers the variance
`steady + paced × pace`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, load, single, store, whole_lanes
from riskbatch.numerics.tiles import singles

Totals = NDArray[np.float64] | NDArray[np.float32]
_SLOWEST = 1e-9  # a square-root variance can rest at 0 for a whole step


def variances_between(volatility: Volatility, grid: TenorGrid, edges: Ints, spans: Ints) -> Floats:
    """Return the variances by (interval, date, rate), for each date's span of rates.

    `edges` has three rows: the start of each date's first interval, the date itself, and the end of its second.
    """
    both = volatility.variances(grid, edges[:2].ravel(), edges[1:].ravel(), int(spans.max()), np.vstack([spans, spans]))
    return both.reshape(2, len(spans), -1)


@kernel
def _mean_paces(out: Singles, totals: Totals, nodes: Ints, shares: Floats, scales: Floats) -> None:
    for n in range(len(out)):
        first, last, early, late, scale = nodes[0, n], nodes[1, n], shares[0, n], shares[1, n], scales[n]
        for p in range(0, whole_lanes(out.shape[1]), LANES):
            a, b = double(load(totals, first, p)), double(load(totals, first + 1, p))
            c, d = double(load(totals, last, p)), double(load(totals, last + 1, p))
            store(out, n, p, single(max(scale * (c - a + late * (d - c) - early * (b - a)), _SLOWEST)))


@dataclass(frozen=True)
class Clock:
    """A clock holds the running total of a random pace, by (node, path). The pace is steady between nodes.

    The pace is a factor on the variance; or, with an `excited` shape, the share of the time that this shape holds.
    """

    days: Floats  # of the nodes, from today
    totals: Totals
    unit: float  # the days that a total of 1 stands for
    excited: Abcd | None = None

    def paces(self, starts: Ints, ends: Ints) -> Singles:
        """Return the mean pace between these days from today, by (interval, path)."""
        places = np.interp([starts, ends], self.days, np.arange(len(self.days)))
        nodes = np.minimum(places.astype(np.int64), len(self.days) - 2)
        out = singles(len(starts), self.totals.shape[1])
        _mean_paces(out, self.totals, nodes, places - nodes, self.unit / np.maximum(ends - starts, 1))
        return out


def gathered(
    volatility: Volatility, clock: Clock | None, grid: TenorGrid, edges: Ints, spans: Ints
) -> tuple[Floats, Floats, Singles]:
    """Return `steady` and `paced` by (interval, date, rate), and any paces by (interval, date, path)."""
    own = variances_between(volatility, grid, edges, spans)
    if clock is None:
        return own, own, np.empty((0, 0, 0), np.float32)
    days = edges - grid.as_of
    paces = clock.paces(days[:2].ravel(), days[1:].ravel()).reshape(2, len(spans), -1)
    if clock.excited is None:
        return np.zeros_like(own), own, paces
    return own, variances_between(replace(volatility, shape=clock.excited), grid, edges, spans) - own, paces
