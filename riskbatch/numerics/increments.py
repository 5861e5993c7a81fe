"""A timeline gives each Brownian motion's increments over a model's time steps."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.bridge import Bridge, brownian_bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled

_ANCHOR_DAYS = 8 * 365  # between the bridge's anchors, so that a short trade needs no draw for far dates


@kernel
def _bridge_in_variance(
    out: Floats, clock: Floats, point: Ints, left: Ints, right: Ints, pool: Floats, rows: Ints
) -> None:
    """Write step k's normal increment to row k + 1 of `out`. Row k + 1 of `clock` is after step k; row 0 is 0."""
    for node in range(len(point)):
        level, now, draw = out[point[node] + 1], clock[point[node] + 1], pool[rows[node]]
        before, start = out[left[node] + 1], clock[left[node] + 1]
        if right[node] < 0:
            for p in range(len(level)):
                level[p] = before[p] + np.sqrt(now[p] - start[p]) * draw[p]
        else:
            after, end = out[right[node] + 1], clock[right[node] + 1]
            for p in range(len(level)):
                share = (now[p] - start[p]) / (end[p] - start[p])
                level[p] = before[p] + share * (after[p] - before[p]) + np.sqrt(share * (end[p] - now[p])) * draw[p]
    for step in range(len(out) - 1, 0, -1):
        level, before, now, start = out[step], out[step - 1], clock[step], clock[step - 1]
        for p in range(len(level)):
            level[p] = (level[p] - before[p]) / np.sqrt(now[p] - start[p])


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

    def _nodes(self, motion: int, steps: int) -> tuple[Bridge, Ints]:
        nodes = np.flatnonzero(self._bridge.point < steps)
        return self._bridge.take(nodes), self.first_dimension + motion + self.motions * nodes

    def normals(self, draws: Draws, motion: int, steps: int, keep: bool = True) -> Floats:
        """Return standard normal increments, of shape (steps, paths). `steps` comes from `steps_to`."""
        dates = self.dates[: steps + 1]
        if draws.branches:
            return draws.shared((1 << 50) + motion + self.motions * np.arange(steps), dates[1:])[0]

        def build() -> Floats:
            bridge, dimensions = self._nodes(motion, steps)
            levels = bridge.build(*draws.shared(dimensions))
            for step in range(steps - 1, 0, -1):
                levels[step] -= levels[step - 1]
            levels /= np.sqrt(np.diff(dates))[:, None]
            return levels

        return draws.remember((self.dates.tobytes(), self.first_dimension, motion, steps), build) if keep else build()

    def normals_on_clock(
        self, draws: Draws, motion: int, steps: int, clock_of: Callable[[], Floats], family: Hashable
    ) -> Floats:
        """Return normal increments bridged in each path's own variance, which is a clock of shape (steps + 1, paths).

        That keeps most of a path in its first draws, however uneven the clock is. The first clock of a
        `family` sets the increments for the rest. A bumped clock would mix each step with later ones, and
        an exercise decision taken on the base path would then look ahead.
        """
        if draws.branches:
            return self.normals(draws, motion, steps)

        def build() -> Floats:
            (bridge, dimensions), clock = self._nodes(motion, steps), clock_of()
            levels = recycled(*clock.shape)
            levels[0] = 0.0
            _bridge_in_variance(levels, clock, bridge.point, bridge.left, bridge.right, *draws.shared(dimensions))
            return levels[1:]

        return draws.remember((self.dates.tobytes(), self.first_dimension, motion, steps, family), build)
