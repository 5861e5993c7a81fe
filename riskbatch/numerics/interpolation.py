"""Interpolation here is linear, and flat outside the data."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints


def bracket(knots: Floats, points: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the knots either side of each point, and the weight of the upper one."""
    position = np.interp(points, knots, np.arange(len(knots), dtype=np.float64))
    lower = position.astype(np.int64)
    return lower, np.minimum(lower + 1, len(knots) - 1), position - lower


@lru_cache(maxsize=32)
def _grid_of(x_bytes: bytes, y_bytes: bytes) -> tuple[Floats, Floats, Ints, Ints, Floats]:
    """Return the distinct x and y, and for each pair the two nodes that give its value. Every bump has the same."""
    x, y = np.frombuffer(x_bytes), np.frombuffer(y_bytes)
    xs, ys, rows = np.unique(x), np.unique(y), []
    for level in xs:
        nodes = np.flatnonzero(x == level)
        nodes = nodes[np.argsort(y[nodes])]
        lower, upper, weights = bracket(y[nodes], ys)
        rows.append((nodes[lower], nodes[upper], weights))
    lower, upper, weights = map(np.array, zip(*rows, strict=True))
    return xs, ys, lower, upper, weights


@dataclass(frozen=True)
class Scatter:
    """A scatter interpolates between (x, y) nodes: linearly in y along each x that has nodes, then linearly in x.

    On a full grid this is bilinear. It also serves a grid with holes, or one diagonal.
    """

    xs: Floats
    ys: Floats
    table: Floats  # (xs, ys, values at a node)

    @classmethod
    def through(cls, x: Floats, y: Floats, values: Floats) -> "Scatter":
        xs, ys, lower, upper, weights = _grid_of(*(np.asarray(each, np.float64).tobytes() for each in (x, y)))
        return cls(xs, ys, values[lower] + weights[..., None] * (values[upper] - values[lower]))

    def at(self, x: Floats, y: Floats) -> Floats:
        """Return the interpolated values, of shape (points, values at a node)."""
        left, right, across = bracket(self.xs, x)
        lower, upper, up = bracket(self.ys, y)
        across, up = across[:, None], up[:, None]
        near = (1 - up) * self.table[left, lower] + up * self.table[left, upper]
        far = (1 - up) * self.table[right, lower] + up * self.table[right, upper]
        return (1 - across) * near + across * far


def interpolate_rows(knots: Floats, rows: Floats, points: Floats) -> Floats:
    """Interpolate row r of `rows`, which is given at the knots, at row r of `points`."""
    lower, upper, weight = bracket(knots, points)
    return (1 - weight) * np.take_along_axis(rows, lower, 1) + weight * np.take_along_axis(rows, upper, 1)


def interpolate_each(points: Floats, knots: Floats, values: Floats) -> Floats:
    """Apply `np.interp` to each row of knots and values, giving (row, point). The rows can share their points."""
    passed, last = (knots[:, None] <= points[..., None]).sum(axis=2), knots.shape[1] - 1
    (x0, y0), (x1, y1) = (
        [np.take_along_axis(each, np.clip(place, 0, last), 1) for each in (knots, values)]
        for place in (passed - 1, passed)
    )
    return y0 + np.divide(y1 - y0, x1 - x0, out=np.zeros(x0.shape), where=x1 > x0) * (points - x0)
