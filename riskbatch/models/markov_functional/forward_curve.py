"""Before their rates fix, the spot model's bonds are E[exp(−Σ G)] given today's drivers.

The rates are integrated out in order. Each is one exact quadrature h = −ln E[exp(−G)], after which the later
drivers are taken as Gaussian again, with the means and covariances that its weight gives them. The means move
by h′ on each path. The covariances move by the mean of h″, and each path's own h″ enters to first order. This
is exact for one rate, and for quadratic forms; the paper's section 5.1 is its second-order expansion.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.markov_functional.cubics import (
    NODES,
    SPACING,
    TABLE_SIZE,
    cubic_at,
    discounted,
    fill_cubics,
)
from riskbatch.models.markov_functional.dynamics import Covariances
from riskbatch.numerics.arrays import Floats, Ints, Singles, offsets_of
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, double, load, single, store
from riskbatch.numerics.vector_math import exp, expm1_single, log

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_SHARES = _WEIGHTS / _WEIGHTS.sum()
_PLACES = np.resize(NODES / SPACING, -(-len(NODES) // LANES) * LANES).astype(np.float32)
_GROUPS = 4  # of lanes that go through the rates together: enough to hide a look-up's wait, and few enough for cache
_SLOPE, _BEND, _PULL = range(3)  # h′, half h″ less its mean, and the sum of the later slopes times their covariances
_PLACE, _EXPONENT, _BENT = range(3)


class Outlooks(NamedTuple):
    """An outlook covers the rates that are unfixed at the end of a step. It measures their drivers as places.

    In outlook o, rate i has row `rows[o] + i`. Its covariances with the earlier rates j, each as it stands when j's
    turn comes, are in that row's column `j − firsts[o]`.
    """

    firsts: Ints
    rows: Ints
    tables: Singles  # of h
    covariances: Singles
    bends: Floats  # the mean of half h″

    @classmethod
    def of(
        cls, forms: Singles, scales: Floats, grid: TenorGrid, own: Covariances, edges: Ints, ends: Ints
    ) -> "Outlooks":
        """Build the outlooks after each of `edges` steps, in ascending order, for the rates before `ends`."""
        firsts = np.append(0, grid.periods)[edges] + 1
        offsets = offsets_of(ends - firsts)
        tables = np.zeros((offsets[-1], TABLE_SIZE), np.float32)
        covariances = np.zeros((offsets[-1], (ends - firsts).max(initial=0)), np.float32)
        outlooks = cls(firsts, offsets[:-1] - firsts, tables, covariances, np.empty(offsets[-1]))
        _fill_outlooks(outlooks, forms, scales, own, grid.periods, edges, ends, int(ends.max(initial=0)))
        return outlooks


@inline
def _integrate(values: Floats, forms: Singles, rate: int, deviation: float) -> None:
    """Write h at each node, for a driver that has this deviation still to come."""
    for p in range(0, len(_PLACES), LANES):
        places, change = load(_PLACES, p), double(0)
        middle = cubic_at(forms, rate, places)[0]
        for n in range(len(_POINTS)):
            change += _SHARES[n] * double(
                expm1_single(middle - cubic_at(forms, rate, places + deviation * _POINTS[n])[0])
            )
        store(values, p, double(middle) - log(1 + change))


@kernel
def _fill_outlooks(
    out: Outlooks, forms: Singles, scales: Floats, own: Covariances, periods: Ints, edges: Ints, ends: Ints, rates: int
) -> None:
    remaining, standing, centres = np.zeros((rates, rates)), np.empty((rates, rates)), np.empty(rates)
    values, chances, loadings, step = np.empty(len(_PLACES)), np.empty(len(_PLACES)), np.empty(rates), len(periods)
    for o in range(len(edges) - 1, -1, -1):
        while step > edges[o]:
            step -= 1
            for i in range(periods[step] + 1, rates):
                loadings[i] = scales[i] * own.deviations[step, i]
            for i in range(periods[step] + 1, rates):
                total, others, matrix = remaining[i, i:], loadings[i:], own.correlations[own.pieces[step], i, i:]
                for j in range(len(total)):
                    total[j] += others[0] * others[j] * matrix[j]
        first, end = out.firsts[o], ends[o]
        for i in range(first, end):
            centres[i] = 0.0
            for j in range(i, end):
                standing[i, j] = remaining[i, j]
        for i in range(first, end):
            row, later = out.rows[o] + i, standing[i, i:end]
            table, spread = out.tables[row], 1.02 / SPACING**2 - min(remaining[i, i], 1 / SPACING**2)
            _integrate(values, forms, i, np.sqrt(max(later[0], 0.0)))
            fill_cubics(table, values[: len(NODES)])
            for p in range(0, len(_PLACES), LANES):
                distance = double(load(_PLACES, p)) - centres[i]
                store(chances, p, exp(-0.5 / spread * distance * distance))
            mass = slope = bend = 0.0
            for n in range(len(NODES)):
                mass, slope, bend = (
                    mass + chances[n],
                    slope + chances[n] * table[4 * n + 5],
                    bend + chances[n] * table[4 * n + 6],
                )
            out.bends[row] = bend / mass
            for j in range(1, len(later)):
                centres[i + j] -= slope / mass * later[j]
                out.covariances[row + j, i - first] = later[j]
                total, others, factor = standing[i + j, i + j : end], later[j:], 2 * bend / mass * later[j]
                for n in range(len(total)):
                    total[n] -= factor * others[n]


class Outlook(NamedTuple):
    """This is the outlook on one date, from its first rate that is yet to fix, and room to work out its bonds."""

    tables: Singles
    covariances: Singles  # by (rate, earlier rate, power from 1)
    bends: Floats
    roots: Floats
    paths: Singles  # by (group, rate, kind, lane)
    parts: Singles  # of the rate in hand, by (kind, group, lane)


@inline
def blank_outlook(rates: int) -> Outlook:
    return Outlook(
        np.empty((rates, TABLE_SIZE), np.float32),
        np.empty((rates, rates, 2), np.float32),
        np.empty(rates),
        np.empty(rates),
        np.empty((_GROUPS, rates, 3, LANES), np.float32),
        np.empty((3, _GROUPS, LANES), np.float32),
    )


@inline
def interpolate(now: Outlook, outlooks: Outlooks, early: int, late: int, shares: Floats, first: int, end: int) -> None:
    """Set the outlook between two others, when each driver has gathered its share of the variance between them."""
    firsts, rows, tables, covariances, bends = outlooks
    for i in range(end - first):
        before, after, share = rows[early] + first + i, rows[late] + first + i, shares[first + i]
        for p in range(0, TABLE_SIZE, LANES):
            start = load(tables, before, p)
            store(now.tables, i, p, start + share * (load(tables, after, p) - start))
        now.bends[i], now.roots[i] = bends[before] + share * (bends[after] - bends[before]), np.sqrt(share)
        starts, ends = covariances[before, first - firsts[early] :], covariances[after, first - firsts[late] :]
        for j in range(i):
            covariance = starts[j] + now.roots[i] * now.roots[j] * (ends[j] - starts[j])
            now.covariances[i, j, 0], now.covariances[i, j, 1] = covariance, covariance * covariance


@inline
def fill_forward_bonds(
    bonds: Floats, now: Outlook, drivers: Singles, row: int, low: int, width: int, scales: Floats, first: int, end: int
) -> None:
    """Go on from the bond at the start of rate `first`. Rate i's driver is in row `row + i`, from column `low`."""
    tables, covariances, bends, _, paths, parts = now
    for start in range(0, width, _GROUPS * LANES):
        groups = min(_GROUPS, (width - start) // LANES)
        for g in range(groups):
            store(parts, _BENT, g, 0, 0)
        # Each stage has its own short loop over the groups, so that the processor can overlap them.
        for i in range(end - first):
            rate = first + i
            scale, mean_bend = np.float32(scales[rate]), np.float32(bends[i])
            for g in range(groups):
                shift, narrowed = single(0), single(0)
                for j in range(i):
                    shift += covariances[i, j, 0] * load(paths, g, j, _SLOPE, 0)
                    narrowed += covariances[i, j, 1] * load(paths, g, j, _BEND, 0)
                store(parts, _PLACE, g, 0, scale * load(drivers, row + rate, low + start + g * LANES) - shift)
                store(parts, _EXPONENT, g, 0, -2 * narrowed)
            for g in range(groups):
                value, slope, bend = cubic_at(tables, i, load(parts, _PLACE, g, 0))
                store(parts, _EXPONENT, g, 0, value + bend * load(parts, _EXPONENT, g, 0))
                store(paths, g, i, _SLOPE, 0, slope)
                store(paths, g, i, _BEND, 0, bend - mean_bend)
                store(paths, g, i, _PULL, 0, 0)
            for g in range(groups if i else 0):
                slope, bent = load(paths, g, i, _SLOPE, 0), single(0)
                for j in range(i):
                    pull = load(paths, g, j, _PULL, 0) + covariances[i, j, 0] * slope
                    store(paths, g, j, _PULL, 0, pull)
                    bent += load(paths, g, j, _BEND, 0) * pull * pull
                bent /= 1 + 2 * abs(bent)
                store(parts, _EXPONENT, g, 0, load(parts, _EXPONENT, g, 0) + (bent - load(parts, _BENT, g, 0)))
                store(parts, _BENT, g, 0, bent)
            for g in range(groups):
                p = start + g * LANES
                store(bonds, rate + 1, p, discounted(load(bonds, rate, p), load(parts, _EXPONENT, g, 0)))
