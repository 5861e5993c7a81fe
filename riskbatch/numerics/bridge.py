"""Bridge constructions put most of a path's variance into its first few draws."""

from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel


class Bridge(NamedTuple):
    """Node n sets x[point] = weights · (x[left], x[right], draw n). A missing neighbour is −1."""

    point: Ints
    left: Ints
    right: Ints
    weights: Floats

    def take(self, nodes: Ints) -> "Bridge":
        return Bridge(self.point[nodes], self.left[nodes], self.right[nodes], self.weights[nodes])

    def loadings(self) -> Floats:
        """Return the matrix of shape (points, nodes) that the construction amounts to."""
        count = len(self.point)
        return self.build(np.eye(count), np.arange(count))

    def build(self, pool: Floats, rows: Ints) -> Floats:
        """Return values of shape (points, paths), where node n takes its draws from `pool[rows[n]]`."""
        return _build(self.point, self.left, self.right, self.weights, pool, rows)[:-1]


@kernel
def _build(point: Ints, left: Ints, right: Ints, weights: Floats, pool: Floats, rows: Ints) -> Floats:
    values = np.empty((len(point) + 1, pool.shape[1]))
    values[-1] = 0.0
    for node in range(len(point)):
        out, before, after, draw = (values[point[node]], values[left[node]], values[right[node]], pool[rows[node]])
        a, b, c = weights[node, 0], weights[node, 1], weights[node, 2]
        for p in range(len(out)):
            out[p] = a * before[p] + b * after[p] + c * draw[p]
    return values


@lru_cache(maxsize=512)
def _order(count: int, stride: int) -> tuple[Ints, Ints, Ints]:
    """Order the points: every `stride`-th from left to right, and then the gaps by bisection."""
    anchors = [*range(stride - 1, count - 1, stride), count - 1]
    gaps = deque(zip([-1, *anchors], anchors, strict=False))
    nodes = [(right, left, -1) for left, right in gaps]
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            nodes.append((middle, left, right))
            gaps.extend([(left, middle), (middle, right)])
    point, before, after = np.array(nodes, np.int64).T.copy()
    return point, before, after


def brownian_bridge(variances: Floats, stride: int | None = None) -> Bridge:
    """Build the bridge of a Brownian motion from 0, seen where its variance has reached each of these values.

    With a stride, early points do not depend on draws for far later ones, so a path can be cut short.
    """
    point, left, right = _order(len(variances), stride or len(variances))
    padded = np.append(variances, 0.0)
    elapsed, span = padded[point] - padded[left], padded[right] - padded[left]
    share = np.divide(elapsed, span, out=np.zeros_like(span), where=(right >= 0) & (span > 0))
    deviation = np.sqrt(np.maximum(elapsed * (1 - share), 0.0))
    return Bridge(point, left, right, np.column_stack([1 - share, share, deviation]))


def exponential_bridge(positions: Floats, decay: float, stride: int) -> Bridge:
    """Build the bridge of standard normals with correlation exp(−decay × distance), which form a Markov chain."""
    point, left, right = _order(len(positions), stride)
    decay = max(decay, 1e-14)  # the weights have a limit at 0, but the formula is 0/0 there
    to_left = np.where(left >= 0, decay * (positions[point] - positions[left]), np.inf)
    to_right = np.where(right >= 0, decay * (positions[right] - positions[point]), np.inf)
    free_left, free_right = -np.expm1(-2 * to_left), -np.expm1(-2 * to_right)
    free = -np.expm1(-2 * (to_left + to_right))
    weights = [
        np.exp(-to_left) * free_right / free,
        np.exp(-to_right) * free_left / free,
        np.sqrt(free_left * free_right / free),
    ]
    return Bridge(point, left, right, np.column_stack(weights))
