"""A timeline gives each Brownian motion's increments over a model's time steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.bridge import Bridge, brownian_bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, sqrt, store, whole_lanes
from riskbatch.numerics.prefetch import prefetch
from riskbatch.numerics.tiles import TILE, singles

_ANCHOR_DAYS = 8 * 365  # between the bridge's anchors, so that a short trade needs no draw for far dates


@kernel
def _rotate(out: Singles, roots: Singles, point: Ints, right: Ints, shares: Floats, pool: Singles, rows: Ints) -> None:
    """Fill `out` with a bridge's standard normal increments, by (motion, step, path).

    A node splits a span's increment in two, which is a rotation of that normal and a new one. So nothing cancels, and
    single precision serves. A span is kept in the row of its last step. The angles come from the `roots` of each path's
    variance by step, or if there are none from the `shares` of the spans' lengths.
    """
    paths, nodes = whole_lanes(out.shape[2]), len(point)
    width = min(paths, TILE) if len(roots) else paths
    spans, turns = np.empty((len(roots), width), np.float32), np.empty((len(roots), 2 * width), np.float32)
    for first in range(0, paths, width):
        for k in range(len(roots)):
            for p in range(0, width, LANES):
                store(spans, k, p, load(roots, k, first + p))
        for node in range(len(roots) - 1, -1, -1):
            middle, end = point[node], right[node]
            for p in range(0, width if end >= 0 else 0, LANES):
                before, after = load(spans, middle, p), load(spans, end, p)
                whole = sqrt(before * before + after * after)
                inverse = 1 / whole
                store(spans, end, p, whole)
                store(turns, node, 2 * p, before * inverse)
                store(turns, node, 2 * p + LANES, after * inverse)
        for motion in range(len(out)):
            for node in range(nodes):
                middle, end, row = point[node], right[node], rows[motion, node]
                for p in range(first, first + width if len(roots) else first, LANES):
                    prefetch(pool, rows[motion, min(node + 2, nodes - 1)], p)
                if end < 0:
                    for p in range(first, first + width, LANES):
                        store(out, motion, middle, p, load(pool, row, p))
                elif len(roots):
                    for p in range(0, width, LANES):
                        cosine, sine = load(turns, node, 2 * p), load(turns, node, 2 * p + LANES)
                        whole, draw = load(out, motion, end, first + p), load(pool, row, first + p)
                        store(out, motion, middle, first + p, cosine * whole + sine * draw)
                        store(out, motion, end, first + p, sine * whole - cosine * draw)
                else:
                    early, late = np.sqrt(shares[node]), np.sqrt(1 - shares[node])
                    for p in range(first, first + width, LANES):
                        whole, draw = load(out, motion, end, p), load(pool, row, p)
                        store(out, motion, middle, p, early * whole + late * draw)
                        store(out, motion, end, p, late * whole - early * draw)


@dataclass(frozen=True)
class Timeline:
    """A timeline's steps end on `dates[1:]`. Motion m of `motions` takes the Sobol dimensions m, m + motions, …"""

    dates: Ints
    motions: int
    first_dimension: int = 0

    @cached_property
    def _stride(self) -> int:
        return max(int(np.searchsorted(self.dates, self.dates[0] + _ANCHOR_DAYS)), 1)

    @cached_property
    def _bridge(self) -> Bridge:
        return brownian_bridge((self.dates[1:] - self.dates[0]).astype(np.float64), self._stride)

    def steps_to(self, date: int) -> int:
        """Return the number of steps to simulate to reach a date, going on to the bridge's next anchor."""
        needed = max(int(np.searchsorted(self.dates, date)), 1)
        return min(-(-needed // self._stride) * self._stride, len(self.dates) - 1)

    @cached_property
    def _cut_short(self) -> dict[int, tuple[Bridge, Ints]]:
        return {}

    def _nodes(self, motion: int | Ints, steps: int) -> tuple[Bridge, Ints]:
        if steps not in self._cut_short:
            nodes = np.flatnonzero(self._bridge.point < steps)
            self._cut_short[steps] = self._bridge.take(nodes), self.first_dimension + self.motions * nodes
        bridge, dimensions = self._cut_short[steps]
        return bridge, motion + dimensions

    def _branching_dimensions(self, motion: int, steps: int) -> Ints:
        return (1 << 50) + motion + self.motions * np.arange(steps)

    def normals(self, draws: Draws, motion: int, steps: int, keep: bool = True) -> Floats:
        """Return standard normal increments, of shape (steps, paths). `steps` comes from `steps_to`."""
        dates = self.dates[: steps + 1]
        if draws.branches:
            return draws.shared(self._branching_dimensions(motion, steps), dates[1:])[0]

        def build() -> Floats:
            bridge, dimensions = self._nodes(motion, steps)
            levels = bridge.build(*draws.shared(dimensions))
            for step in range(steps - 1, 0, -1):
                levels[step] -= levels[step - 1]
            levels /= np.sqrt(np.diff(dates))[:, None]
            return levels

        return draws.remember((self.dates.tobytes(), self.first_dimension, motion, steps), build) if keep else build()

    def single_normals(
        self, draws: Draws, motions: tuple[int, ...], steps: int, roots: Singles | None = None
    ) -> Singles:
        """Return `normals` in single precision, of shape (motions, steps, paths).

        With the `roots` of each path's own variance by step, they are bridged in that variance. That keeps most of a
        path in its first draws, however uneven its variance is.
        """
        if draws.branches:
            dates = self.dates[1 : steps + 1]
            return np.array([draws.shared_singles(self._branching_dimensions(m, steps), dates)[0] for m in motions])
        bridge, dimensions = self._nodes(np.array(motions)[:, None], steps)
        (pool, rows), out = draws.shared_singles(dimensions.ravel()), singles(len(motions), steps, draws.size)
        roots = out[0, :0] if roots is None else roots
        _rotate(out, roots, bridge.point, bridge.right, bridge.weights[:, 1].copy(), pool, rows.reshape(-1, steps))
        return out
