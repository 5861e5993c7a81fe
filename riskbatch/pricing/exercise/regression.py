"""This module builds the terms of a regression on paths, and solves weighted least squares with a ridge."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel

_OUTLIERS = 5e-4
_MOST_SORTED = 2048


@kernel
def _fill_terms(out: Floats, variables: Floats, scaling: Floats, knots: Floats, hinged: Ints, pairs: Ints) -> None:
    """Write the rows: 1, the variables, some pairs' products, and a hinge in variable `hinged[k]` at each knot k."""
    count = len(scaling)
    out[0] = 1.0
    for n in range(count):
        x, given, (lowest, highest, centre, scale) = out[1 + n], variables[n], scaling[n]
        for p in range(len(x)):
            x[p] = (min(max(given[p], lowest), highest) - centre) * scale
    for k in range(len(pairs)):
        product, x, y = out[1 + count + k], out[1 + pairs[k, 0]], out[1 + pairs[k, 1]]
        for p in range(len(x)):
            product[p] = x[p] * y[p]
    for k in range(len(knots)):
        hinge, x, knot = out[1 + count + len(pairs) + k], out[1 + hinged[k]], knots[k]
        for p in range(len(x)):
            hinge[p] = max(x[p] - knot, 0.0)


@kernel
def _scale(scaling: Floats, ordered: Floats, hinged: Ints, shares: Floats) -> Floats:
    """Fill in each variable's scaling from its sorted values, and return the knots at these quantiles."""
    last, knots = ordered.shape[1] - 1, np.empty(len(hinged))
    for n in range(len(ordered)):
        x = ordered[n]
        lowest, centre, highest = x[int(last * _OUTLIERS)], x[last // 2], x[int(last * (1 - _OUTLIERS))]
        width = max(x[int(last * 0.9)] - x[int(last * 0.1)], 0.1 * (highest - lowest))
        scaling[n, 0], scaling[n, 1], scaling[n, 2] = lowest, highest, centre
        scaling[n, 3] = 2.5 / width if width > 1e-6 * abs(centre) + 1e-12 else 0.0
    for k in range(len(hinged)):
        n = hinged[k]
        knots[k] = (ordered[n, int(last * shares[k])] - scaling[n, 2]) * scaling[n, 3]
    return knots


@cache
def _hinges(counts: tuple[int, ...]) -> tuple[Ints, Floats]:
    return np.repeat(np.arange(len(counts)), counts), np.array([(k + 0.5) / n for n in counts for k in range(n)])


@cache
def _pairs(count: int) -> Ints:
    return np.ascontiguousarray(np.transpose(np.tril_indices(count)))


@dataclass(frozen=True)
class Basis:
    """A basis is linear in all the variables, quadratic in the first few, and a linear spline in the very first."""

    scaling: Floats  # by variable: its least and greatest values, its centre and its scale
    knots: Floats
    hinged: Ints
    pairs: Ints

    @classmethod
    def spanning(cls, variables: Floats, quadratic: int, hinges: tuple[int, ...]) -> "Basis":
        """Build a basis scaled to these variables. `hinges` has the number of knots in each of the first few."""
        scaling, (hinged, shares) = np.empty((len(variables), 4)), _hinges(hinges)
        ordered = np.sort(variables[:, :_MOST_SORTED], axis=1)
        return cls(scaling, _scale(scaling, ordered, hinged, shares), hinged, _pairs(quadratic))

    def __len__(self) -> int:
        return 1 + len(self.scaling) + len(self.pairs) + len(self.knots)

    def terms(self, variables: Floats, spare: int = 0) -> Floats:
        """Return the terms by (term, path), with `spare` rows after them. Variables beyond the basis's are ignored."""
        out = np.empty((len(self) + spare, variables.shape[1]))
        _fill_terms(out, np.ascontiguousarray(variables), self.scaling, self.knots, self.hinged, self.pairs)
        return out


def moments_of(terms: Floats, weights: Floats) -> Floats:
    """Return the terms' weighted moments. Single precision halves the work, and rounds far below any ridge."""
    weighted = terms.astype(np.float32)
    weighted *= np.sqrt(weights, dtype=np.float32)
    return (weighted @ weighted.T).astype(np.float64)


def ridge_solution(moments: Floats, sums: Floats, ridge: float) -> Floats:
    """Solve a ridge regression, leaving the first term, the constant, free. `ridge` is a share of the total weight.

    Under one factor the variables are nearly functions of each other. Dropping small directions would deal with that
    too, but a small shock could then bring one back, and make the fit jump.
    """
    penalised = moments.copy()
    penalised.flat[:: len(moments) + 1] += ridge * moments[0, 0] + 1e-100
    penalised[0, 0] = moments[0, 0] + 1e-100
    return np.linalg.solve(penalised, sums).astype(np.float64, copy=False)
