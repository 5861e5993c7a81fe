"""This module builds the terms of a regression on paths, and solves weighted least squares with a ridge.

The terms are made a tile at a time, so no array of terms by paths is kept. They are in single precision, which halves
the work and rounds far below any ridge. Every count of paths is a whole number of lanes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, lane_sum, load, single, sqrt, store, whole_lanes

_OUTLIERS = 5e-4
_MOST_SORTED = 2048
_TILE = 512
_HEDGE_SCALE = 30.0  # which makes a bond's gain over a period about as large as the other terms
_HEDGE_TERMS = 3  # a hedge is linear in the constant and the first two variables
_LEAST_WEIGHT = 1e-30


class Basis(NamedTuple):
    """A basis is linear in all the variables, quadratic in the first few, and a linear spline in the very first.

    Its terms are 1, the variables, the products of `pairs`, and a hinge in variable `hinged[k]` at each knot k. Each
    hinged variable is among those that are paired.
    """

    scaling: Singles  # by variable: its least and greatest values, its centre and its scale
    knots: Singles
    hinged: Ints
    pairs: Ints
    size: int

    @classmethod
    def spanning(cls, ordered: Singles, quadratic: int, hinges: tuple[int, ...]) -> "Basis":
        """Build a basis scaled to a `sorted_sample`. `hinges` has the number of knots in each of the first few."""
        (hinged, shares), pairs = _hinges(hinges), _pairs(quadratic)
        return cls(*_scaling(ordered, hinged, shares), hinged, pairs, 1 + len(ordered) + len(pairs) + len(hinged))


class Hedges(NamedTuple):
    """Hedges are the deflated gains of some bonds, by (bond, path). Each adds terms to a fit, after the basis's own."""

    gains: Singles
    deflators: Floats


NO_HEDGES = Hedges(np.empty((0, 0), np.float32), np.empty(0))


def sorted_sample(variables: Singles) -> Singles:
    return np.sort(variables[:, :_MOST_SORTED], axis=1)


@kernel
def _scaling(ordered: Singles, hinged: Ints, shares: Floats) -> tuple[Singles, Singles]:
    """Return each variable's scaling from its sorted values, and the knots at these quantiles."""
    last, scaling, knots = (
        ordered.shape[1] - 1,
        np.empty((len(ordered), 4), np.float32),
        np.empty(len(hinged), np.float32),
    )
    for n in range(len(ordered)):
        lowest, centre, highest = (
            ordered[n, int(last * _OUTLIERS)],
            ordered[n, last // 2],
            ordered[n, int(last * (1 - _OUTLIERS))],
        )
        width = max(ordered[n, int(last * 0.9)] - ordered[n, int(last * 0.1)], 0.1 * (highest - lowest))
        scaling[n, 0], scaling[n, 1], scaling[n, 2] = lowest, highest, centre
        scaling[n, 3] = 2.5 / width if width > 1e-6 * abs(centre) + 1e-12 else 0.0
    for k in range(len(hinged)):
        n = hinged[k]
        knots[k] = (ordered[n, int(last * shares[k])] - scaling[n, 2]) * scaling[n, 3]
    return scaling, knots


@cache
def _hinges(counts: tuple[int, ...]) -> tuple[Ints, Floats]:
    return np.repeat(np.arange(len(counts)), counts), np.array([(k + 0.5) / n for n in counts for k in range(n)])


@cache
def _pairs(count: int) -> Ints:
    return np.ascontiguousarray(np.transpose(np.tril_indices(count)))


@kernel
def on_paths(values: Singles, paths: Ints) -> Singles:
    """Return some columns of the values, with the last repeated up to a whole number of lanes."""
    out = np.empty((len(values), -(-len(paths) // LANES) * LANES), np.float32)
    for row in range(len(values)):
        for n in range(len(paths)):
            out[row, n] = values[row, np.uint64(paths[n])]
        for n in range(len(paths), out.shape[1]):
            out[row, n] = out[row, n - 1]
    return out


@inline
def _scaled(basis: Basis, variables: Singles, n: int, p: int) -> Lanes:
    scaling = basis.scaling
    return (min(max(load(variables, n, p), scaling[n, 0]), scaling[n, 1]) - scaling[n, 2]) * scaling[n, 3]


@inline
def _blank_terms(count: int, paths: int) -> Singles:
    """Return a tile for this many terms, with rows of 0 up to a multiple of four."""
    # A row's length is no power of two, or all the rows would share a few lines of the cache.
    terms = np.empty((-(-count // 4) * 4, min(whole_lanes(paths), _TILE) + LANES), np.float32)
    terms[count:] = 0.0
    return terms


@kernel
def _fill_terms(terms: Singles, basis: Basis, variables: Singles, low: int, paths: int) -> None:
    """Fill a tile from path `low` on. Each term is multiplied by the first, which is given."""
    count, pairs = len(basis.scaling), basis.pairs
    for k in range(len(pairs)):
        first, second = pairs[k, 0], pairs[k, 1]
        for p in range(0, paths if second == 0 else 0, LANES):
            store(terms, 1 + first, p, _scaled(basis, variables, first, low + p))
        for p in range(0, paths, LANES):
            store(terms, 1 + count + k, p, load(terms, 0, p) * load(terms, 1 + first, p) * load(terms, 1 + second, p))
    for k in range(len(basis.knots)):
        hinged, knot, row = 1 + basis.hinged[k], basis.knots[k], 1 + count + len(pairs) + k
        for p in range(0, paths, LANES):
            store(terms, row, p, load(terms, 0, p) * max(load(terms, hinged, p) - knot, 0))
    for n in range(count):
        for p in range(0, paths, LANES):
            store(terms, 1 + n, p, load(terms, 0, p) * _scaled(basis, variables, n, low + p))


@kernel
def fitted_values(basis: Basis, variables: Singles, coefficients: Floats, first: int, last: int) -> Singles:
    """Return by (fit, path) the values of fits on the paths from `first` up to `last`.

    The coefficients are by (fit, term). Any terms or variables beyond the basis's own are ignored.
    """
    out, terms = np.empty((len(coefficients), last - first), np.float32), _blank_terms(basis.size, last - first)
    weights, terms[0] = np.zeros((len(coefficients), len(terms)), np.float32), 1.0
    for fit in range(len(coefficients)):
        for n in range(basis.size):
            weights[fit, n] = coefficients[fit, n]
    for low in range(first, last, _TILE):
        paths = min(last - low, _TILE)
        _fill_terms(terms, basis, variables, low, paths)
        for p in range(0, paths, LANES):
            for fit in range(len(out)):
                a = b = c = d = single(0)  # four sums, so that none waits for the one before
                for n in range(0, len(terms), 4):
                    a, b = a + weights[fit, n] * load(terms, n, p), b + weights[fit, n + 1] * load(terms, n + 1, p)
                    c, d = (
                        c + weights[fit, n + 2] * load(terms, n + 2, p),
                        d + weights[fit, n + 3] * load(terms, n + 3, p),
                    )
                store(out, fit, low - first + p, (a + b) + (c + d))
    return out


@kernel
def hedge_gains(
    basis: Basis, variables: Singles, coefficients: Floats, gains: Singles, first: int, last: int
) -> Floats:
    """Return a fitted hedge's deflated gains. They are not clipped as in the fit, so that their mean is exactly 0."""
    out, bonds, holdings = np.empty(last - first), len(gains), coefficients[basis.size :].astype(np.float32)
    for p in range(first, first + whole_lanes(last - first), LANES):
        x, y, total = _scaled(basis, variables, 0, p), _scaled(basis, variables, 1, p), single(0)
        for bond in range(bonds):
            total += (holdings[bond] + holdings[bonds + bond] * x + holdings[2 * bonds + bond] * y) * load(
                gains, bond, p
            )
        store(out, p - first, _HEDGE_SCALE * double(total))
    return out


@kernel
def _add_products(sums: Floats, terms: Singles, paths: int) -> None:
    """Add the products of the terms to the lower triangle of `sums`, two rows by two at a time."""
    for i in range(0, len(sums), 2):
        for j in range(0, i + 1, 2):
            a = b = c = d = single(0)
            for p in range(0, paths, LANES):
                x, y, u, v = load(terms, i, p), load(terms, i + 1, p), load(terms, j, p), load(terms, j + 1, p)
                a, b, c, d = a + x * u, b + x * v, c + y * u, d + y * v
            sums[i, j] += lane_sum(a)
            sums[i, j + 1] += lane_sum(b)
            sums[i + 1, j] += lane_sum(c)
            sums[i + 1, j + 1] += lane_sum(d)


@kernel
def moments_of(
    basis: Basis, variables: Singles, hedges: Hedges, weights: Floats, targets: Floats, edges: Ints
) -> tuple[Floats, Floats]:
    """Return Σ weight × term × term and Σ target × term, for each run of paths between two edges."""
    bonds, runs = len(hedges.gains), len(edges) - 1
    size = basis.size + _HEDGE_TERMS * bonds
    terms, moments, sums = _blank_terms(size + 1, len(weights)), np.empty((runs, size, size)), np.empty((runs, size))
    for run in range(runs):
        products = np.zeros((size + 2 - size % 2, size + 2 - size % 2))
        for low in range(edges[run], edges[run + 1], _TILE):
            paths = whole_lanes(min(edges[run + 1] - low, _TILE))
            for p in range(0, paths, LANES):
                root = sqrt(max(single(load(weights, low + p)), _LEAST_WEIGHT))
                store(terms, 0, p, root)
                store(terms, size, p, single(load(targets, low + p)) / root)
            _fill_terms(terms, basis, variables, low, paths)
            for p in range(0, paths if bonds else 0, LANES):
                inverse = 1 / max(single(load(hedges.deflators, low + p)), _LEAST_WEIGHT)
                for bond in range(bonds):
                    gain = _HEDGE_SCALE * min(max(load(hedges.gains, bond, low + p) * inverse, -1), 1)
                    for n in range(_HEDGE_TERMS):
                        store(terms, basis.size + n * bonds + bond, p, load(terms, n, p) * gain)
            _add_products(products, terms, paths)
        for i in range(size):
            sums[run, i] = products[size, i]
            for j in range(i + 1):
                moments[run, i, j] = moments[run, j, i] = products[i, j]
    return moments, sums


def penalised(moments: Floats, ridge: float) -> Floats:
    """Return moments with a ridge on each term but the first, the constant. `ridge` is a share of the total weight.

    Under one factor the variables are nearly functions of each other. Dropping small directions would deal with that
    too, but a small shock could then bring one back, and make the fit jump.
    """
    return moments + ridge * moments[..., :1, :1] * _all_but_the_first(moments.shape[-1])


@cache
def _all_but_the_first(size: int) -> Floats:
    return np.diag(np.minimum(np.arange(size), 1.0))
