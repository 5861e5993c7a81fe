"""A curve's nodes are joined by a line or a cubic, in the zero rate, the discount factor or its logarithm.

Each method is smooth in the nodes, so a ladder's buckets add up to a parallel bump. Monotone filters are not.
"""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.numerics.arrays import Floats, Ints, total

Interpolation = Literal[
    "log_linear", "smooth", "log_cubic", "log_financial_cubic",
    "linear_zero", "cubic_zero", "financial_cubic_zero",
    "linear_discount", "cubic_discount", "financial_cubic_discount",
]  # fmt: skip
Extrapolation = Literal["flat_forward", "flat_zero"]


def intervals_reached(method: Interpolation, nodes: int) -> int:
    """Return how many intervals before a node it moves."""
    return 1 if "linear" in method else 2 if method == "smooth" else nodes


def _log_linear(dates: Ints, logs: Floats, days: ArrayLike) -> Floats:
    if logs.ndim > 1:
        node = dates[1:].searchsorted(days, side="right")
        slopes = (logs[:, 1:] - logs[:, :-1]) / (dates[1:] - dates[:-1])
        found = slopes.take(node, axis=1, mode="clip")  # on from the last node, as for one curve
        found *= np.maximum(np.subtract(days, dates[node]), 0)
        found += logs.take(node, axis=1)
        return found
    days, last = np.asarray(days), dates.item(-1)
    within = np.interp(days, dates, logs)
    if days.size and days.item(days.argmax()) <= last:
        return within
    return within + (logs[-1] - logs[-2]) / (last - dates[-2]) * np.maximum(days - last, 0)


def _bessel_slopes(lengths: Ints, means: Floats) -> Floats:
    """Return at each node the mean of its intervals' slopes, weighted towards the shorter. Both ends are straight."""
    inner = (lengths[1:] * means[..., :-1] + lengths[:-1] * means[..., 1:]) / (lengths[1:] + lengths[:-1])
    ends = 1.5 * means[..., [0, -1]] - 0.5 * inner[..., [0, -1]]
    return np.concatenate([ends[..., :1], inner, ends[..., 1:]], axis=-1)


@lru_cache(maxsize=256)
def _spline_weights(lengths: tuple[int, ...], ends_level: bool) -> Floats:
    """Return the weights of the intervals' slopes in a spline's slope at each node.

    Its second derivative is continuous, and 0 at both ends; or else its slope is 0 at the far end.
    """
    count = len(lengths)
    by_nodes, by_intervals = np.zeros((count + 1, count + 1)), np.zeros((count + 1, count))
    for n, length in enumerate(lengths):
        by_nodes[n : n + 2, n : n + 2] += np.array([[2, 1], [1, 2]]) / length
        by_intervals[n : n + 2, n] = 3 / length
    if ends_level:
        by_nodes[-1], by_intervals[-1] = np.arange(count + 1) == count, 0.0
    return np.asarray(np.linalg.solve(by_nodes, by_intervals), np.float64)


def _joined(method: Interpolation, dates: Ints, values: Floats, days: ArrayLike) -> tuple[Floats, Floats]:
    """Return the values on these days, held beyond the last node, and the slope at that node."""
    lengths = np.diff(dates)
    means = np.diff(values) / lengths
    node = np.searchsorted(dates[1:-1], days, side="right")
    share, mean = np.clip(np.subtract(days, dates[node]) / lengths[node], 0.0, 1.0), means[..., node]
    if "linear" in method:
        return values[..., node] + share * lengths[node] * mean, means[..., -1]
    if method == "smooth":
        slopes = _bessel_slopes(lengths, means)
    else:  # a matrix product's bits would depend on the size of a stack
        slopes = total(means[..., None, :] * _spline_weights(tuple(lengths.tolist()), "financial" in method))
    bend = (1 - share) * ((slopes[..., node] - mean) * (1 - share) - (slopes[..., node + 1] - mean) * share)
    return values[..., node] + share * lengths[node] * (mean + bend), slopes[..., -1]


def interpolated(method: Interpolation, dates: Ints, logs: Floats, days: ArrayLike) -> Floats:
    """Return the logarithm of the discount factor on these days. Past the last node its forward runs on."""
    if method == "log_linear" or len(dates) < 3:
        return _log_linear(dates, logs, days)
    if method.endswith("zero"):
        rates = logs[..., 1:] / (dates[1:] - dates[0])
        within, slope = _joined(method, dates, np.concatenate([rates[..., :1], rates], axis=-1), days)
        within = within * (np.clip(np.asarray(days), dates[0], dates[-1]) - dates[0])
        slope = rates[..., -1] + slope * (dates[-1] - dates[0])
    elif method.endswith("discount"):
        within, slope = _joined(method, dates, np.exp(logs), days)
        within, slope = np.log(within), slope / np.exp(logs[..., -1])
    else:
        within, slope = _joined(method, dates, logs, days)
    return np.asarray(within + np.multiply.outer(slope, np.maximum(np.subtract(days, dates[-1]), 0)))
