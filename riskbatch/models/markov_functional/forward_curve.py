"""Before their rates fix, the spot model's bonds are E[exp(−Σ G)] given today's drivers.

The rates are integrated out in order. Each is one exact quadrature h = −ln E[exp(−G)], after which the later
drivers are taken as Gaussian again, with the means and covariances that its weight gives them. The means move
by h′ on each path. The covariances move by the mean of h″, and each path's own h″ enters to first order. This
is exact for one rate, and for quadratic forms; the paper's section 5.1 is its second-order expansion.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.markov_functional.forms import NODES, SPACING, cubics, form_at, interval
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_TILE = 128


class ForwardOutlook(NamedTuple):
    """An outlook covers the rates that are unfixed at one time, in units of each driver's deviation at its fixing."""

    tables: Floats  # of h
    covariances: Floats  # row i, right of the diagonal, is as it stands when rate i's turn comes
    bends: Floats  # the mean of h″

    @classmethod
    def of(cls, forms: Floats, remaining: Floats) -> "ForwardOutlook":
        """Build the outlook. `remaining` is the covariance still to come, in its upper triangle."""
        count = len(forms)
        covariances, tables, bends = np.triu(remaining), np.empty(forms.shape), np.empty(count)
        centres = np.zeros(count)
        for i in range(count):
            values = form_at(forms[i], NODES[:, None] + np.sqrt(max(covariances[i, i], 0.0)) * _POINTS)
            tables[i] = cubics(-np.log(np.exp(-values) @ _WEIGHTS / _WEIGHTS.sum()))
            chances = np.exp(-0.5 * (NODES - centres[i]) ** 2 / (1.02 - min(remaining[i, i], 1.0)))
            slope, bends[i] = chances @ tables[i, 1:, 1:3] / chances.sum() * (1 / SPACING, 2 / SPACING**2)
            later = covariances[i, i + 1 :]
            centres[i + 1 :] -= slope * later
            covariances[i + 1 :, i + 1 :] -= bends[i] * np.triu(np.outer(later, later))
        return cls(tables, covariances, bends)

    def part(self, first: int, last: int) -> "ForwardOutlook":
        return ForwardOutlook(self.tables[first:last], self.covariances[first:last, first:last], self.bends[first:last])

    def towards(self, later: "ForwardOutlook", shares: Floats) -> "ForwardOutlook":
        """Interpolate towards a later outlook, when each driver has gathered its share of the variance between them."""
        weights = shares[:, None, None], np.sqrt(np.outer(shares, shares)), shares
        return ForwardOutlook(*(a + weight * (b - a) for a, b, weight in zip(self, later, weights, strict=True)))


@kernel
def add_forward_exponents(
    out: Floats, drivers: Floats, scales: Floats, tables: Floats, covariances: Floats, bends: Floats
) -> None:
    """Add to row i of `out` minus the logarithm of the bond that ends with rate i."""
    rates, tile = len(drivers), min(_TILE, out.shape[1])
    slopes, extra, pulls = np.empty((rates, tile)), np.empty((rates, tile)), np.empty((rates, tile))
    z, total, bent, narrowed = np.empty(tile), np.empty(tile), np.empty(tile), np.empty(tile)
    for low in range(0, out.shape[1], tile):
        for p in range(tile):
            total[p] = 0.0
        for i in range(rates):
            own, table, scale, slope = drivers[i, low : low + tile], tables[i], scales[i], slopes[i]
            for p in range(tile):
                z[p] = scale * own[p]
                bent[p] = narrowed[p] = pulls[i, p] = 0.0
            for j in range(i):
                earlier, half_bend, covariance = slopes[j], extra[j], covariances[j, i]
                for p in range(tile):
                    z[p] -= covariance * earlier[p]
                for p in range(tile):
                    narrowed[p] += covariance * covariance * half_bend[p]
            for p in range(tile):
                n, u = interval(z[p], len(table))
                b, c, d = table[n, 1], table[n, 2], table[n, 3]
                bend = (2 * c + 6 * u * d) * (1 / SPACING**2)
                total[p] += table[n, 0] + u * (b + u * (c + u * d)) - narrowed[p] * bend
                slope[p] = (b + u * (2 * c + 3 * u * d)) * (1 / SPACING)
                extra[i, p] = 0.5 * (bend - bends[i])
            for j in range(i):
                pull, half_bend, covariance = pulls[j], extra[j], covariances[j, i]
                for p in range(tile):
                    pull[p] += covariance * slope[p]
                    bent[p] += half_bend[p] * pull[p] * pull[p]
            row = out[i, low : low + tile]
            for p in range(tile):
                row[p] += total[p] + bent[p] / (1 + 2 * abs(bent[p]))
