"""These kernels sum over the subsets of a run of rates, by the number of rates in the subset: its order.

    F(i, k) = Σ over the k-subsets S of {i, i + 1, …} of Π y(j) × exp(Σ C(j, l) over the pairs in S)

There are 2ⁿ subsets. Orders up to M are summed exactly. A higher one follows from the one below it by
F(i, k) = F(i + 1, k) + y(i) φ(i, k) F(i + 1, k − 1), where φ stands for exp(Σ C(i, l)) and is chosen so that
F keeps its mean. Kaisajuntti, "A Parametric n-Dimensional Markov-Functional Model in the Terminal Measure",
3.5, gives those orders one geometric mean of the rates; the recursion keeps each rate.
"""

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel

_TILE = 64


def affordable_order(rates: int, terms: int) -> int:
    order = 1
    while order < rates and sum(comb(rates, k) for k in range(order + 2)) <= terms:
        order += 1
    return order


class Tree(NamedTuple):
    """Subset 0 is empty, and subset s + 1 adds the rate `firsts[s]` in front of subset `parents[s]`."""

    firsts: Ints
    parents: Ints
    orders: Ints


@lru_cache(maxsize=256)
def subset_tree(rates: int, order: int) -> Tree:
    firsts, parents, orders = [], [], np.zeros(1, np.int64)
    for i in range(rates - 1, -1, -1):
        open_ones = np.flatnonzero(orders < order)
        firsts.append(np.full(len(open_ones), i))
        parents.append(open_ones)
        orders = np.append(orders, orders[open_ones] + 1)
    return Tree(np.concatenate(firsts), np.concatenate(parents), orders[1:])


@kernel
def pair_factors(firsts: Ints, parents: Ints, covariances: Floats) -> Floats:
    """Return exp(Σ C) between each subset's first rate and its others."""
    out = np.empty(len(firsts))
    for s in range(len(firsts)):
        total, other = 0.0, parents[s]
        while other:
            total += covariances[firsts[s], firsts[other - 1]]
            other = parents[other - 1]
        out[s] = np.exp(total)
    return out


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
def cumulants_by_order(chances: Floats, values: Floats, tilted: Floats, first: int) -> Floats:
    """Return the means and the variances for each order but the highest, over the rates from `first` on."""
    out = np.empty((2, len(chances) - 1))
    for k in range(len(chances) - 1):
        out[0, k], out[1, k] = cumulants(chances[k, first:], values, tilted[k, first:])
    return out


@kernel
def add_rate(chances: Floats, tilted: Floats, i: int, before: Floats, after: Floats) -> None:
    """Update each order's chances as its sum grows from `before` to `after` by the subsets that start with i."""
    for k in range(1, len(chances)):
        share = 1 - before[k] / after[k] if after[k] > 0 else 0.0
        for j in range(i + 1, chances.shape[1]):
            chances[k, j] += share * (tilted[k - 1, j] - chances[k, j])
        chances[k, i] = share


@kernel
def recursion_factors(sums: Floats, means: Floats, elapsed: Floats, whole: Floats, order: int) -> Floats:
    """Return φ. `sums` is F today, `means` the mean of y, and `elapsed` the part of the `whole` covariance now past."""
    rates, orders = len(means), sums.shape[1]
    factors, chances, tilted = np.zeros((rates, orders)), np.zeros((orders, rates)), np.zeros((orders, rates))
    for i in range(rates - 1, -1, -1):
        for k in range(1, min(orders, rates - i + 1)):
            values = whole[i, i + 1 :] if k <= order else elapsed[i, i + 1 :]
            mean, variance = cumulants(chances[k - 1, i + 1 :], values, tilted[k - 1, i + 1 :])
            grown = means[i] * sums[i + 1, k - 1] * np.exp(mean + 0.5 * variance)
            factors[i, k] = (sums[i, k] - sums[i + 1, k]) / grown
        add_rate(chances, tilted, i, sums[i + 1], sums[i])
    return factors


@kernel
def subset_sums(
    out: Floats, y: Floats, firsts: Ints, parents: Ints, orders: Ints, pairs: Floats, factors: Floats
) -> None:
    """Fill row i of `out` with the sum of F(i, k) over k."""
    rates, highest, exact = len(y), factors.shape[1] - 1, orders.max()
    tile = min(_TILE, y.shape[1])
    terms, sums = np.ones((len(firsts) + 1, tile)), np.empty((max(highest, exact) + 1, tile))
    for low in range(0, y.shape[1], tile):
        for k in range(len(sums)):
            for p in range(tile):
                sums[k, p] = 0.0
        for p in range(tile):
            out[rates, low + p] = 1.0
        s = 0
        for i in range(rates - 1, -1, -1):
            own, total = y[i, low : low + tile], out[i, low : low + tile]
            for k in range(min(highest, rates - i), exact, -1):
                higher, lower, factor = sums[k], sums[k - 1], factors[i, k]
                for p in range(tile):
                    higher[p] += factor * own[p] * lower[p]
            while s < len(firsts) and firsts[s] == i:
                term, parent, order, factor = terms[s + 1], terms[parents[s]], sums[orders[s]], pairs[s]
                for p in range(tile):
                    term[p] = factor * own[p] * parent[p]
                for p in range(tile):
                    order[p] += term[p]
                s += 1
            for p in range(tile):
                total[p] = 1.0
            for k in range(1, min(len(sums), rates - i + 1)):
                for p in range(tile):
                    total[p] += sums[k, p]
