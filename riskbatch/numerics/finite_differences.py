"""ADI schemes use these five-point finite differences along one axis of a grid.

Arrays have the shape (outer, n, inner), and the operator acts along n:

    A u = first × (a stencil of u) + second × (another stencil of u) − rate × u

Lanes run over `inner`, which must be a multiple of 16, so that many lines are solved at once.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, store, whole_lanes

_NOTHING = np.empty((0, 0, 0))


def stencils(nodes: Floats, order: int, below: int, above: int, edge_reach: int = 2) -> Floats:
    """Return the weights of the offsets −2 to 2 for one derivative, from up to `below` and `above` neighbours.

    Near an edge a stencil is as wide as it can be while it stays balanced. On the edge a first derivative
    looks inward by `edge_reach` nodes, and a second is 0.
    """
    weights, places = np.zeros((len(nodes), 5)), np.arange(len(nodes))
    rooms = np.minimum(np.minimum(places, places[::-1]), 2)
    groups = [(places[rooms == room], np.arange(-min(below, room), min(above, room) + 1)) for room in (1, 2)]
    if order == 1 and len(nodes) > edge_reach:
        groups += [(places[:1], np.arange(edge_reach + 1)), (places[-1:], -np.arange(edge_reach + 1))]
    for rows, offsets in groups:
        gaps = nodes[rows[:, None] + offsets] - nodes[rows, None]
        units = np.abs(gaps).max(axis=1, keepdims=True)
        moments = (gaps / units)[:, None, :] ** np.arange(len(offsets))[:, None]
        found = np.linalg.solve(moments, np.eye(len(offsets))[:, order, None])[..., 0]
        weights[rows[:, None], offsets + 2] = found * order / units**order
    return weights


def dense(weights: Floats) -> Floats:
    matrix = np.zeros((len(weights), len(weights) + 4))
    for n, row in enumerate(weights):
        matrix[n, n : n + 5] = row
    return matrix[:, 2:-2]


@kernel
def empty(shape: tuple[int, ...]) -> Floats:
    """Return an empty array that starts on a vector's boundary, as NumPy's may not. Lanes are much slower otherwise."""
    return np.empty(shape)


class Axis(NamedTuple):
    """An axis has two stencils, by (node, stencil, offset), and the same laid out for the transposed operator."""

    weights: Floats
    turned: Floats

    @classmethod
    def of(cls, first: Floats, second: Floats, size: int) -> "Axis":
        """Join two stencils, with no weights for the nodes that pad them to this size."""
        weights = np.zeros((size + 4, 2, 5))
        weights[2 : len(first) + 2] = np.stack([first, second], axis=1)
        return cls(weights[2:-2], np.stack([weights[band : band + size, :, 4 - band] for band in range(5)], axis=-1))


class Operator(NamedTuple):
    """An operator has its coefficients at each node. Its diagonals cost less to work out again than to keep."""

    axis: Axis
    first: Floats
    second: Floats
    rate: Floats = _NOTHING
    is_turned: bool = False

    def transposed(self) -> "Operator":
        return Operator(self.axis, self.first, self.second, self.rate, not self.is_turned)

    def applied(self, values: Floats, onto: Floats | None = None) -> Floats:
        """Return A × values, or add that `onto` an array."""
        out = empty(values.shape) if onto is None else onto
        _apply(out, onto is not None, values, self.axis[self.is_turned], *self[1:])
        return out

    def solved(self, values: Floats, step: float, scale: float = 1.0, out: Floats | None = None) -> Floats:
        """Return scale × (1 − step × A)⁻¹ × values. `out` may be the values themselves."""
        out = empty(values.shape) if out is None else out
        _solve(out, values, step, scale, self.axis[self.is_turned], *self[1:])
        return out


@inline
def _near(n: int, band: int, count: int) -> int:
    """Return the node of one of a stencil's five weights. It has none outside the grid, so any node serves there."""
    return min(max(n + band - 2, 0), count - 1)


@inline
def _band(weights: Floats, first: Floats, second: Floats, is_turned: bool, o: int, n: int, i: int, band: int) -> Lanes:
    row = _near(n, band, len(weights)) if is_turned else n
    return weights[n, 0, band] * load(first, o, row, i) + weights[n, 1, band] * load(second, o, row, i)


@kernel
def _apply(
    out: Floats,
    adds: bool,
    values: Floats,
    weights: Floats,
    first: Floats,
    second: Floats,
    rate: Floats,
    is_turned: bool,
) -> None:
    count, inner = len(weights), whole_lanes(values.shape[2])
    for o in range(len(values)):
        for n in range(count):
            for i in range(0, inner, LANES):
                total = load(out, o, n, i) if adds else double(0.0)
                if len(rate):
                    total -= load(rate, o, n, i) * load(values, o, n, i)
                if is_turned:
                    for band in range(5):
                        total += _band(weights, first, second, True, o, n, i, band) * load(
                            values, o, _near(n, band, count), i
                        )
                else:
                    one = weights[n, 0, 0] * load(values, o, _near(n, 0, count), i)
                    other = weights[n, 1, 0] * load(values, o, _near(n, 0, count), i)
                    for band in range(1, 5):
                        near = load(values, o, _near(n, band, count), i)
                        one, other = one + weights[n, 0, band] * near, other + weights[n, 1, band] * near
                    total += one * load(first, o, n, i) + other * load(second, o, n, i)
                store(out, o, n, i, total)


@kernel
def _solve(
    out: Floats,
    values: Floats,
    step: float,
    scale: float,
    weights: Floats,
    first: Floats,
    second: Floats,
    rate: Floats,
    is_turned: bool,
) -> None:
    count, inner = len(weights), whole_lanes(values.shape[2])
    # A − 1 / step is eliminated, which leaves u[n] + near[n] u[n + 1] + far[n] u[n + 2] = right[n].
    left, near, far, right = np.empty((count + 2, 3 * LANES)), 0, LANES, 2 * LANES
    left[:2] = 0.0
    shift, scale = 1 / step, -scale / step
    for o in range(len(values)):
        for i in range(0, inner, LANES):
            for n in range(count):
                lowest = _band(weights, first, second, is_turned, o, n, i, 0)
                below = _band(weights, first, second, is_turned, o, n, i, 1) - lowest * load(left, n, near)
                middle = _band(weights, first, second, is_turned, o, n, i, 2) - shift - lowest * load(left, n, far)
                if len(rate):
                    middle -= load(rate, o, n, i)
                pivot = 1 / (middle - below * load(left, n + 1, near))
                given = scale * load(values, o, n, i) - lowest * load(left, n, right) - below * load(left, n + 1, right)
                above = _band(weights, first, second, is_turned, o, n, i, 3) - below * load(left, n + 1, far)
                store(left, n + 2, near, above * pivot)
                store(left, n + 2, far, _band(weights, first, second, is_turned, o, n, i, 4) * pivot)
                store(left, n + 2, right, given * pivot)
            following = second_next = double(0.0)
            for n in range(count - 1, -1, -1):
                found = (
                    load(left, n + 2, right)
                    - load(left, n + 2, far) * second_next
                    - load(left, n + 2, near) * following
                )
                store(out, o, n, i, found)
                following, second_next = found, following


@kernel
def _along_last(out: Floats, values: Floats, matrix: Floats, start: Floats, weights: Floats) -> None:
    size, matrix = whole_lanes(len(matrix)), matrix.copy()  # the copy is aligned
    for row in range(0, len(out), 2 * size):  # two rows share each load of the matrix
        other = min(row + size, len(out) - size)
        for i in range(0, size, LANES):
            total = other_total = double(0.0)
            for k in range(size):
                line = load(matrix, k, i)
                total, other_total = total + values[row + k] * line, other_total + values[other + k] * line
            if len(weights):
                total, other_total = total * load(weights, row + i), other_total * load(weights, other + i)
            if len(start):
                total, other_total = total + load(start, row + i), other_total + load(start, other + i)
            store(out, row + i, total)
            store(out, other + i, other_total)


def along_last(
    out: Floats, values: Floats, matrix: Floats, start: Floats | None = None, weights: Floats = _NOTHING
) -> Floats:
    """Fill `out` with start + weights × (values @ matrix), and return it. It may be `start`, but not the values."""
    _along_last(out.ravel(), values.ravel(), matrix, (_NOTHING if start is None else start).ravel(), weights.ravel())
    return out


def _crossings(values: Floats) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...], Floats, Floats]:
    """Return the nodes either side of each sign change on the first axis, how far across it is, and the jump."""
    lower = np.nonzero((values[:-1] > 0) != (values[1:] > 0))
    upper = (lower[0] + 1, *lower[1:])
    jump = values[upper] - values[lower]
    return lower, upper, -values[lower] / jump, jump


def positive_part(values: Floats) -> Floats:
    """Return max(values, 0), with the Euler-Maclaurin term that a sum over nodes misses at the kink."""
    result = np.maximum(values, 0.0)
    lower, upper, share, jump = _crossings(values)
    missed = np.abs(jump) * (share * share - share + 1 / 6) / 2
    result[lower] += (1 - share) * missed
    result[upper] += share * missed
    return result


def _beyond(values: Floats, lower: tuple[np.ndarray, ...]) -> list[tuple[np.ndarray, ...]]:
    """Return the next node out on each side of a crossing's two."""
    return [(np.clip(lower[0] + reach, 0, len(values) - 1), *lower[1:]) for reach in (-1, 2)]


def _bends(values: Floats, lower: tuple[np.ndarray, ...], jump: Floats) -> Floats:
    """Return half the curvature over the slope at each crossing, in units of nodes."""
    below, above = _beyond(values, lower)
    inner = values[(lower[0] + 1, *lower[1:])] + values[lower]
    return np.clip((values[below] + values[above] - inner) / (4 * jump), -0.5, 0.5)


def step(values: Floats) -> Floats:
    """Return the indicator of positive values, spread over the nodes so as to keep its mass and its centre.

    The crossing is read off a parabola. On uneven nodes a chord would make the density jump at each node.
    """
    result = (values > 0).astype(np.float64)
    lower, upper, share, jump = _crossings(values)
    share = share + share * (1 - share) * _bends(values, lower, jump)
    # The Euler-Maclaurin term moves with the crossing, or a price would jump whenever that passed a node.
    sign, (below, above) = np.sign(jump), _beyond(values, lower)
    result[lower] += sign * ((1 - share) ** 2 / 2 - share / 24)
    result[upper] += sign * ((1 - share) / 24 - share**2 / 2)
    np.add.at(result, below, sign * (share - 1) / 24)
    np.add.at(result, above, sign * share / 24)
    return result


def reverse_positive_part(values: Floats, slopes: Floats) -> Floats:
    out = slopes * (values > 0)
    lower, upper, share, jump = _crossings(values)
    blended, bend = (1 - share) * slopes[lower] + share * slopes[upper], (share * share - share + 1 / 6) / 2
    by_share = np.sign(jump) * (blended * (share - 0.5) + (slopes[upper] - slopes[lower]) * bend)  # over the jump
    by_jump = np.sign(jump) * blended * bend
    out[lower] -= (1 - share) * by_share + by_jump
    out[upper] += by_jump - share * by_share
    return out


def reverse_step(values: Floats, slopes: Floats) -> Floats:
    out = np.zeros_like(values)
    lower, upper, share, jump = _crossings(values)
    bends = _bends(values, lower, jump)
    bent = share + share * (1 - share) * bends
    below, above = _beyond(values, lower)
    curvature = (slopes[below] + slopes[above] - slopes[lower] - slopes[upper]) / 24
    blended = (1 - bent) * slopes[lower] + bent * slopes[upper] - curvature
    density = blended * (1 + (1 - 2 * share) * bends) / np.abs(jump)
    out[lower] += (1 - share) * density
    out[upper] += share * density
    return out
