"""The Brownian increments between a trade's own dates keep their draws as the days pass.

The bridge halves calendar time, counted back from the last date, and each part takes the dimension of its place in
that tree. So a date that has passed, or that another booking lacks, leaves the other dates' draws alone.
"""

from bisect import bisect
from functools import lru_cache

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.increments import Timeline


def _order(days: Ints) -> tuple[Ints, Ints]:
    """Return the points in the order that they are drawn, and their dimensions."""
    back, waiting = days[-1] - days, np.arange(len(days) - 1)
    points, dimensions, levels = [np.array([len(days) - 1])], [np.zeros(1, np.int64)], int(days[-1]).bit_length()
    for level in range(levels + 1):
        width = 1 << (levels - level)
        parts, places = np.divmod(back[waiting], width)
        by_centre = np.lexsort((np.abs(2 * places - width), parts))
        used, first = np.unique(parts[by_centre], return_index=True)
        points.append(waiting[by_centre[first]])
        dimensions.append((1 << level) + used)
        waiting = np.delete(waiting, by_centre[first])
    return np.concatenate(points), np.concatenate(dimensions)


@lru_cache(maxsize=256)
def _bridge(key: bytes) -> tuple[Bridge, Ints]:
    days = np.frombuffer(key, np.int64)
    points, dimensions = _order(days)
    drawn, neighbours = [-1], []
    for point in points.tolist():
        place = bisect(drawn, point)
        neighbours.append((drawn[place - 1], drawn[place] if place < len(drawn) else -1))
        drawn.insert(place, point)
    left, right = np.array(neighbours).T.copy()
    times = np.append(days, 0.0)
    elapsed = times[points] - times[left]
    share = np.divide(elapsed, times[right] - times[left], out=np.zeros_like(elapsed), where=right >= 0)
    return Bridge(points, left, right, np.column_stack([1 - share, share, np.sqrt(elapsed * (1 - share))])), dimensions


def increments_on(dates: Ints, draws: Draws) -> Floats:
    """Return standard normal increments between the dates, by (step, path). The first date is today."""
    if draws.branches:
        return Timeline(dates, 1).normals(draws, 0, len(dates) - 1)
    bridge, dimensions = _bridge((dates[1:] - dates[0]).tobytes())
    levels = bridge.build(*draws.shared(dimensions))
    for step in range(len(levels) - 1, 0, -1):
        levels[step] -= levels[step - 1]
    levels /= np.sqrt(np.diff(dates))[:, None]
    return levels
