"""These kernels sum over the subsets of a run of rates, by the number of rates in the subset: its order.

    F(i, k) = Σ over the k-subsets S of {i, i + 1, …} of Π y(j) × exp(Σ C(j, l) over the pairs in S)

There are 2ⁿ subsets. Orders up to M are summed exactly. A higher one follows from the one below it by
F(i, k) = F(i + 1, k) + y(i) φ(i, k) F(i + 1, k − 1), where φ stands for exp(Σ C(i, l)) and is chosen so that
F keeps its mean. Kaisajuntti, "A Parametric n-Dimensional Markov-Functional Model in the Terminal Measure",
3.5, gives those orders one geometric mean of the rates; the recursion keeps each rate.
"""

from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import Lanes, double, load, store
from riskbatch.numerics.vector_math import exp


class Forms(NamedTuple):
    """These are the parametric model's arrays, as kernels take them."""

    means: Floats  # of y
    powers: Floats
    sums: Floats  # F today, by (rate, order)
    to_fixings: Floats  # entry (i, j) is the covariance of the drivers up to fixing i
    drift_weights: Floats


@cache
def term_count(rates: int, order: int) -> int:
    """Count the subsets of up to `order` rates, with the empty one."""
    return sum(comb(rates, k) for k in range(order + 1))


@cache
def affordable_order(rates: int, terms: int) -> int:
    order = 1
    while order < rates and term_count(rates, order + 1) <= terms:
        order += 1
    return order


@inline
def start_orders(starts: Ints, ends: Ints, rates: int, exact: int) -> None:
    """Give each order below the exact one a run of slots for its subsets. Only the empty subset is there so far."""
    starts[0], ends[0], count = 0, 1, 1
    for k in range(1, exact + 1):
        starts[k] = ends[k] = starts[k - 1] + count
        count = count * (rates - k + 1) // k


@inline
def fill_pair_factors(out: Floats, covariances: Floats, exact: int) -> None:
    """Write exp(Σ C) between each subset's first rate and its others, in the order in which `add_exact` reads them."""
    rates, n = len(covariances), 0
    starts, ends = np.empty(exact + 1, np.int64), np.empty(exact + 1, np.int64)
    start_orders(starts, ends, rates, exact)
    firsts, parents = np.empty(starts[exact], np.int64), np.empty(starts[exact], np.int64)
    products, singly = np.ones(starts[exact]), np.empty(rates)
    for i in range(rates - 1, -1, -1):
        for j in range(i + 1, rates):
            singly[j] = exp(covariances[i, j])
        for k in range(1, exact):
            for slot in range(starts[k], ends[k]):
                products[slot] = products[parents[slot]] * singly[firsts[slot]]
        for k in range(exact, 0, -1):
            for slot in range(starts[k - 1], ends[k - 1]):
                out[n], n = products[slot], n + 1
                if k < exact:
                    firsts[ends[k]], parents[ends[k]] = i, slot
                    ends[k] += 1


@inline
def add_exact(
    sums: Floats, terms: Floats, starts: Ints, ends: Ints, exact: int, y: Lanes, pairs: Floats, n: int
) -> tuple[Lanes, int]:
    """Put one more rate in front of each subset below the exact order, reading `pairs` from n on.

    Return the total of the exact orders, and where the next rate's pairs start. The subsets of the exact order itself
    are only summed, since nothing is built on them.
    """
    slot, last, even, odd = starts[exact - 1], ends[exact - 1], double(0), double(0)
    while slot + 1 < last:  # two sums, so that neither waits for the other
        even += pairs[np.uint64(n)] * load(terms, slot, 0)
        odd += pairs[np.uint64(n + 1)] * load(terms, slot + 1, 0)
        slot, n = slot + 2, n + 2
    if slot < last:
        even, n = even + pairs[np.uint64(n)] * load(terms, slot, 0), n + 1
    total = load(sums, exact, 0) + y * (even + odd)
    store(sums, exact, 0, total)
    for k in range(exact - 1, 0, -1):
        own, end = load(sums, k, 0), ends[k]
        for slot in range(starts[k - 1], ends[k - 1]):
            term = pairs[np.uint64(n)] * y * load(terms, slot, 0)
            store(terms, end, 0, term)
            own, end, n = own + term, end + 1, n + 1
        store(sums, k, 0, own)
        total, ends[k] = total + own, end
    return total, n


@inline
def add_higher(sums: Floats, exact: int, highest: int, y: Lanes, factors: Floats, row: int) -> Lanes:
    """Add one more rate to the orders above the exact one, by the recursion, and return their total."""
    total, higher = double(0), load(sums, highest, 0)
    for k in range(highest, exact, -1):
        lower = load(sums, k - 1, 0)
        higher += factors[np.uint64(row), np.uint64(k)] * y * lower
        store(sums, k, 0, higher)
        total, higher = total + higher, lower
    return total


@kernel
def cumulants(chances: Floats, values: Floats, tilted: Floats) -> tuple[float, float]:
    """Return the mean and variance of Σ values over a subset of fixed size in which each rate has these chances.

    The variance is Hájek's, with Deville's factor. `tilted` gets the chances under the weight exp(Σ values).
    """
    mean = total = centre = squares = 0.0
    for j in range(len(chances)):
        free = chances[j] * (1 - chances[j])
        mean, total, centre, squares = (
            mean + chances[j] * values[j],
            total + free,
            centre + free * values[j],
            squares + free**2,
        )
    centre /= total + 1e-30
    factor, variance = 1 / max(1 - squares / (total**2 + 1e-60), 0.5), 0.0
    for j in range(len(chances)):
        move = factor * chances[j] * (1 - chances[j]) * (values[j] - centre)
        variance += move * (values[j] - centre)
        tilted[j] = min(max(chances[j] + move, 0.0), 1.0)
    return mean, variance


@kernel
def add_rate(chances: Floats, tilted: Floats, i: int, before: Floats, after: Floats) -> None:
    """Update each order's chances as its sum grows from `before` to `after` by the subsets that start with i."""
    for k in range(1, len(chances)):
        share = 1 - before[k] / after[k] if after[k] > 0 else 0.0
        for j in range(i + 1, chances.shape[1]):
            chances[k, j] += share * (tilted[k - 1, j] - chances[k, j])
        chances[k, i] = share


@inline
def fill_recursion_factors(
    out: Floats, sums: Floats, means: Floats, elapsed: Floats, whole: Floats, order: int
) -> None:
    """Write φ. `sums` is F today, `means` the mean of y, and `elapsed` the part of the `whole` covariance now past."""
    rates, orders = len(means), sums.shape[1]
    chances, tilted = np.zeros((orders, rates)), np.zeros((orders, rates))
    for i in range(rates - 1, -1, -1):
        for k in range(1, min(orders, rates - i + 1)):
            values = whole[i, i + 1 :] if k <= order else elapsed[i, i + 1 :]
            mean, variance = cumulants(chances[k - 1, i + 1 :], values, tilted[k - 1, i + 1 :])
            grown = means[i] * sums[i + 1, k - 1] * np.exp(mean + 0.5 * variance)
            out[i, k] = (sums[i, k] - sums[i + 1, k]) / grown
        add_rate(chances, tilted, i, sums[i + 1], sums[i])
