"""ADI schemes use these five-point finite differences along one axis of a grid.

Arrays have the shape (outer, n, inner), and the operator acts along n:

    A u = drift × ∂u + diffusion × ∂²u − rate × u

Loops run over `inner`, so that many lines are solved at once in vector registers.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel


def stencils(nodes: Floats, order: int, below: int, above: int, edge_reach: int = 2) -> Floats:
    """Return the weights of the offsets −2 to 2 for one derivative, from up to `below` and `above` neighbours.

    Near an edge a stencil is as wide as it can be while it stays balanced. On the edge a first derivative
    looks inward by `edge_reach` nodes, and a second is 0.
    """
    weights = np.zeros((len(nodes), 5))
    for n in range(len(nodes)):
        room = min(n, len(nodes) - 1 - n)
        if room:
            offsets = np.arange(-min(below, room), min(above, room) + 1)
        elif order == 1 and len(nodes) > edge_reach:
            offsets = np.arange(edge_reach + 1) * (1 if n == 0 else -1)
        else:
            continue
        gaps = nodes[n + offsets] - nodes[n]
        unit = np.abs(gaps).max()
        moments = np.vander(gaps / unit, increasing=True).T
        weights[n, offsets + 2] = np.linalg.solve(moments, np.eye(len(gaps))[order]) * order / unit**order
    return weights


def dense(weights: Floats) -> Floats:
    matrix = np.zeros((len(weights), len(weights) + 4))
    for n, row in enumerate(weights):
        matrix[n, n : n + 5] = row
    return matrix[:, 2:-2]


class Axis(NamedTuple):
    """An axis has three stencils: the slope where the drift is up, the slope where it is down, and the curvature."""

    rising: Floats
    falling: Floats
    curvature: Floats


@kernel
def bands(
    out: Floats, drift: Floats, diffusion: Floats, rate: Floats, rising: Floats, falling: Floats, curvature: Floats
) -> None:
    """Write the operator's five diagonals, of shape (outer, n, 5, inner)."""
    for o in range(drift.shape[0]):
        for n in range(drift.shape[1]):
            speed, spread = drift[o, n], diffusion[o, n]
            for band in range(5):
                row, up, down, bend = out[o, n, band], rising[n, band], falling[n, band], curvature[n, band]
                for i in range(len(row)):
                    row[i] = speed[i] * (up if speed[i] > 0 else down) + spread[i] * bend
            row, decay = out[o, n, 2], rate[o, n]
            for i in range(len(row)):
                row[i] -= decay[i]


@kernel
def apply(out: Floats, diagonals: Floats, values: Floats) -> None:
    last = values.shape[1] - 1
    for o in range(values.shape[0]):
        for n in range(last + 1):
            # A stencil has no weight outside the grid, so any row serves there.
            a, b, c = values[o, max(n - 2, 0)], values[o, max(n - 1, 0)], values[o, n]
            d, e = values[o, min(n + 1, last)], values[o, min(n + 2, last)]
            row, w = out[o, n], diagonals[o, n]
            for i in range(len(row)):
                row[i] = w[0, i] * a[i] + w[1, i] * b[i] + w[2, i] * c[i] + w[3, i] * d[i] + w[4, i] * e[i]


@kernel
def solve(values: Floats, diagonals: Floats, step: float) -> None:
    """Replace the values by (1 − step × A)⁻¹ of them."""
    count, inner = values.shape[1], values.shape[2]
    # Elimination leaves u[n] + near[n] u[n + 1] + far[n] u[n + 2] = right[n]. Two rows of zeros pad each end.
    near, far, right = np.zeros((count + 4, inner)), np.zeros((count + 4, inner)), np.zeros((count + 4, inner))
    below, pivot = np.empty(inner), np.empty(inner)
    for o in range(values.shape[0]):
        for n in range(count):
            w, given = diagonals[o, n], values[o, n]
            near_2, far_2, right_2 = near[n], far[n], right[n]
            near_1, far_1, right_1 = near[n + 1], far[n + 1], right[n + 1]
            near_0, far_0, right_0 = near[n + 2], far[n + 2], right[n + 2]
            for i in range(inner):
                below[i] = step * (w[0, i] * near_2[i] - w[1, i])
            for i in range(inner):
                pivot[i] = 1 / (1 + step * (w[0, i] * far_2[i] - w[2, i]) - below[i] * near_1[i])
            for i in range(inner):
                near_0[i] = (-step * w[3, i] - below[i] * far_1[i]) * pivot[i]
            for i in range(inner):
                far_0[i] = -step * w[4, i] * pivot[i]
            for i in range(inner):
                right_0[i] = (given[i] + step * w[0, i] * right_2[i] - below[i] * right_1[i]) * pivot[i]
        for n in range(count - 1, -1, -1):
            row, next_1, next_2, near_0, far_0, out = (
                right[n + 2],
                right[n + 3],
                right[n + 4],
                near[n + 2],
                far[n + 2],
                values[o, n],
            )
            for i in range(inner):
                row[i] -= near_0[i] * next_1[i] + far_0[i] * next_2[i]
            for i in range(inner):
                out[i] = row[i]


def transposed(diagonals: Floats) -> Floats:
    out, count = np.zeros_like(diagonals), diagonals.shape[1]
    for band in range(5):
        low, high = max(2 - band, 0), min(count + 2 - band, count)
        out[:, low:high, band] = diagonals[:, low + band - 2 : high + band - 2, 4 - band]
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
