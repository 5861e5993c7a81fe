"""These kernels step the LIBOR market model through time. Paths are on the last axis, in tiles that stay in cache.

The state is x = ln(L + δ) for each rate L with displacement δ and accrual τ. The numeraire is the bond that
matures on tenor date n, the pivot. Over a step in which rate i has deviation s(i),

    Δx(i) = s(i) [Z(i) − ½ s(i) ± Σ ρ(i, j) s(j) g(j)],   g = τ (L + δ) / (1 + τ L),

with + over n ≤ j ≤ i, or − over i < j < n. The spot measure's pivot is the next tenor date. The terminal
measure's is a far one, and the next once that has passed. A rate that has fixed goes on moving until its
period ends: it is what moves the bonds that mature within that period.

Arrays of paths are by (tile, row, path), so that a tile is one stretch of memory. What is kept of x is its move since
today, in single precision: that leaves a rate within 0.003 bp after 40 years. Bonds are in double.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.jit import borrowing, inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, single, store, where, whole_lanes
from riskbatch.numerics.vector_math import exp, exp_single, expm1_single, log

HIGHEST_STATE = np.log(10.0)  # an exploding rate stops at 1000%, where what it discounts is worth nothing
HIGHEST_LOCAL = np.log(4.0)  # CEV's lognormal volatility has no bound as the displaced rate falls to 0


class RateStates(NamedTuple):
    """The time steps fill in these arrays."""

    moves: Singles  # by (tile, row, path); row `rows[k] + i` is x(i) after k steps, less today's
    fronts: Floats  # by (step, end, path): D at the pivot, at both ends of the step
    scales: Floats  # on each path's deviations, as `scale_of` reads them
    rows: Ints
    periods: Ints  # the rate whose period each step lies in


class Increments(NamedTuple):
    """The increments of factor or node n in step k are in row `rows[n] + k`. A factor beside the chain comes last."""

    chain: Bridge  # across the rates, at full rank; otherwise it has no nodes
    sheets: Singles  # by (tile, row, path)
    rows: Ints


@inline
def fill(out: Floats | Singles, value: float) -> None:
    for p in range(len(out)):
        out[p] = value


@borrowing
def scale_of(filled: RateStates, k: int, i: int, path: int) -> Lanes:
    """Return the scale on rate i's deviation in step k. The scales have no rows, one for each step, or the states'."""
    if not len(filled.scales):
        return single(1)
    return single(load(filled.scales, filled.rows[k + 1] + i if len(filled.scales) > len(filled.periods) else k, path))


@inline
def weight_of(move: Lanes, exposure: float) -> Lanes:
    """Return g, from the move of x since today and from today's g."""
    growth = exposure * expm1_single(move)
    return (exposure + growth) / (1 + growth)


@kernel
def correlate(
    shocks: Singles, first: int, rates: int, terms: RateTerms, increments: Increments, t: int, step: int
) -> None:
    """Fill `shocks` with one step's correlated Z for the rates from `first` on. Its last row is 0."""
    (chain, sheets, rows), piece, loadings, tile = increments, terms.pieces[step], terms.loadings, shocks.shape[1]
    nodes, factors = len(chain.point), loadings.shape[2]
    for node in range(nodes):
        point, left, right, row = chain.point[node], chain.left[node], chain.right[node], rows[node] + step
        if left < rates - 1 and (right < 0 or right > first):
            a, b, c = chain.weights[piece, node, 0], chain.weights[piece, node, 1], chain.weights[piece, node, 2]
            left, right = left % len(shocks), right % len(shocks)
            for p in range(0, tile, LANES):
                store(
                    shocks,
                    point,
                    p,
                    a * load(shocks, left, p) + b * load(shocks, right, p) + c * load(sheets, t, row, p),
                )
    for i in range(first, rates if nodes and factors > 1 else 0):
        a, b, row = loadings[piece, i, 0], loadings[piece, i, 1], rows[nodes] + step
        for p in range(0, tile, LANES):
            store(shocks, i, p, a * load(shocks, i, p) + b * load(sheets, t, row, p))
    for i in range(first, 0 if nodes else rates):
        for p in range(0, tile, LANES):
            total = single(0)
            for f in range(factors):
                total += loadings[piece, i, f] * load(sheets, t, rows[f] + step, p)
            store(shocks, i, p, total)


@kernel
def _localise(filled: RateStates, shocks: Singles, t: int, k: int, i: int, deviation: float, skew: float) -> None:
    """Scale the deviation for CEV, and add Milstein's term to the shock so that exp(x) keeps its mean."""
    row, tile = filled.rows[k + 1] + i, shocks.shape[1]
    for p in range(0, tile, LANES):
        tilt, shock = skew * load(filled.moves, t, filled.rows[k] + i, p), double(load(shocks, i, p))
        scale = load(filled.scales, row, t * tile + p) * double(exp_single(min(tilt, HIGHEST_LOCAL)))
        store(filled.scales, row, t * tile + p, scale)
        s = deviation * scale + 1e-30
        c = where(tilt < HIGHEST_LOCAL, s * s * skew, 0)
        store(shocks, i, p, single(shock + 0.5 * (c * shock * shock + log(1 - c) - s * s * c / (1 - c)) / s))


@kernel
def predictor_corrector(filled: RateStates, terms: RateTerms, increments: Increments) -> None:
    """Step the rates by the iterated predictor-corrector.

    Rates are done outwards from the pivot, so that the drift's end point uses the corrected rates, and only a rate's
    own term needs predicting.
    """
    moves, fronts, _, rows, periods = filled
    loadings, links, exposures = terms.loadings, terms.links, terms.exposures
    rates, factors, tile = len(terms.initial), loadings.shape[2], whole_lanes(moves.shape[2])
    shocks, weights = np.zeros((links.shape[1] + 1, tile), np.float32), np.empty((rates, tile), np.float32)
    sums, front = np.empty((factors, tile), np.float32), np.empty(tile)
    for t in range(len(moves)):
        for i in range(rates):
            fill(moves[t, rows[0] + i], 0.0)
            fill(weights[i], exposures[i])
        fill(front, 1.0)

        for k in range(len(periods)):
            m, piece, pivot = periods[k], terms.pieces[k], max(terms.terminal, periods[k] + 1)
            correlate(shocks, m, rates, terms, increments, t, k)
            for n in range(m, rates):
                i = n if n >= pivot else pivot - 1 - (n - m)
                for f in range(factors if n in (m, pivot) else 0):
                    fill(sums[f], 0.0)
                own, sign = (1.0, 1.0) if n >= pivot else (0.0, -1.0)
                link, loading = links[piece, i if n >= pivot else min(i + 1, links.shape[1] - 1)], loadings[piece, i, 0]
                deviation, exposure, old, new = terms.deviations[k, i], exposures[i], rows[k] + i, rows[k + 1] + i
                highest = HIGHEST_STATE - terms.initial[i] if terms.accruals[i] else np.inf
                if terms.power != 1:
                    _localise(filled, shocks, t, k, i, deviation, terms.power - 1)
                for p in range(0, tile, LANES):
                    s, weight, linked = (
                        deviation * scale_of(filled, k, i, t * tile + p),
                        load(weights, i, p),
                        link * load(sums, 0, p),
                    )
                    shock = load(shocks, i, p) + (sign * loading) * linked
                    for f in range(1, factors):
                        shock += (sign * loadings[piece, i, f]) * load(sums, f, p)
                    moved = load(moves, t, old, p) + s * (shock + s * (own * weight - 0.5))
                    predicted = weight_of(moved, exposure)
                    correction = (0.5 * own) * s * s * (predicted - weight)
                    corrected = predicted + correction * predicted * (1 - predicted)
                    mean = 0.5 * s * (weight + corrected)
                    store(moves, t, new, p, min(moved + correction, highest))
                    store(weights, i, p, corrected)
                    store(sums, 0, p, linked + loading * mean)
                    for f in range(1, factors):
                        store(sums, f, p, load(sums, f, p) + loadings[piece, i, f] * mean)
            for p in range(0, tile, LANES):
                bond = load(front, p)
                store(fronts, k, 0, t * tile + p, bond)
                store(fronts, k, 1, t * tile + p, bond)
                if k + 1 < len(periods) and periods[k + 1] == pivot:
                    growth = exposures[pivot] * expm1_single(load(moves, t, rows[k + 1] + pivot, p))
                    store(front, p, bond - bond * double(growth / (1 + growth)))


@kernel
def glasserman_zhao(filled: RateStates, terms: RateTerms, increments: Increments) -> None:
    """Step the rates by Glasserman and Zhao's scheme.

    See their "Arbitrage-free discretization of lognormal forward Libor and swap rate models".

    The last deflated bond, and each τ (L + δ) times the deflated bond that pays it, take a lognormal
    martingale step. Every deflated bond is a sum of those, so it is exactly a martingale.
    """
    states, fronts, _, rows, periods = filled
    initial, _, accruals, displacements, deviations, all_loadings, all_links, pieces, terminal, _ = terms
    rates, factors = len(initial), all_loadings.shape[2]
    tile = whole_lanes(states.shape[2])
    shocks, sums = np.zeros((all_links.shape[1] + 1, tile), np.float32), np.empty((factors, tile))
    parts, bonds, today = np.empty((rates, tile)), np.empty((rates + 1, tile)), np.ones(rates + 1)
    move, variance, shared = np.empty(tile), np.empty(tile), np.empty(tile)
    for i in range(rates):
        today[i + 1] = today[i] / (1 + accruals[i] * (exp(initial[i]) - displacements[i]))
    for t in range(len(states)):
        low = t * tile
        for i in range(rates):
            fill(states[t, rows[0] + i], 0.0)
            fill(parts[i], accruals[i] * exp(initial[i]) * today[i + 1])
        for i in range(rates + 1):
            fill(bonds[i], today[i])

        for k in range(len(periods)):
            m, loadings, links = periods[k], all_loadings[pieces[k]], all_links[pieces[k]]
            pivot = max(terminal, m + 1)
            for p in range(tile):
                fronts[k, 0, low + p] = bonds[pivot, p] / today[pivot]
            correlate(shocks, m, rates, terms, increments, t, k)
            for n in range(m, rates):
                i = n if n >= pivot else pivot - 1 - (n - m)
                if n in (m, pivot):
                    fill(move, 0.0)  # of the logarithm of the last bond passed, with its variance
                    fill(variance, 0.0)
                    for f in range(factors):
                        fill(sums[f], 0.0)
                own, sign = (1.0, -1.0) if n >= pivot else (0.0, 1.0)
                link = links[i] if n >= pivot else links[min(i + 1, len(links) - 1)]
                s, part, bond, shock = deviations[k, i], parts[i], bonds[i], shocks[i]
                fill(shared, 0.0)
                for f in range(factors):
                    for p in range(tile):
                        shared[p] += (1.0 if f else link) * loadings[i, f] * sums[f, p]
                for p in range(tile):
                    added = sign * s * part[p] / bond[p]
                    net = s + own * added
                    part[p] *= exp(move[p] + net * shock[p] - 0.5 * (variance[p] + net * (2 * shared[p] + net)))
                    move[p] += added * shock[p]
                    variance[p] += added * (2 * shared[p] + added)
                    shared[p] = added
                for f in range(factors):
                    for p in range(tile):
                        sums[f, p] = (1.0 if f else link) * sums[f, p] + loadings[i, f] * shared[p]
            for p in range(tile if pivot < rates else 0):
                bonds[rates, p] *= exp(move[p] - 0.5 * variance[p])
            for i in range(rates - 1, m - 1, -1):
                new, base = states[t, rows[k + 1] + i], 1 - accruals[i] * displacements[i]
                for p in range(tile):
                    new[p] = log(parts[i, p] / (accruals[i] * bonds[i + 1, p])) - initial[i]
                for p in range(tile):
                    bonds[i, p] = parts[i, p] + base * bonds[i + 1, p]
            for p in range(tile):
                fronts[k, 1, low + p] = bonds[pivot, p] / today[pivot]
