"""These kernels step the LIBOR market model through time. Paths are on the last axis, in tiles that stay in cache.

The state is x = ln(L + δ) for each rate L with displacement δ and accrual τ. The numeraire is the bond that
matures on tenor date n, the pivot. Over a step in which rate i has deviation s(i),

    Δx(i) = s(i) [Z(i) − ½ s(i) ± Σ ρ(i, j) s(j) g(j)],   g = τ (L + δ) / (1 + τ L),

with + over n ≤ j ≤ i, or − over i < j < n. The spot measure's pivot is the next tenor date. The terminal
measure's is a far one, and the next once that has passed. A rate that has fixed goes on moving until its
period ends: it is what moves the bonds that mature within that period.

Arrays of paths are by (tile, row, path), so that a tile is one stretch of memory.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.bridge import Bridge
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp, exp_single, log

HIGHEST_STATE = np.log(10.0)  # an exploding rate stops at 1000%, where what it discounts is worth nothing
HIGHEST_LOCAL = np.log(4.0)  # CEV's lognormal volatility has no bound as the displaced rate falls to 0


class RateStates(NamedTuple):
    """The time steps fill in these arrays."""

    values: Floats  # by (tile, row, path); row `rows[k] + i` is x(i) after k steps
    fronts: Floats  # by (step, end, path): D at the pivot, at both ends of the step
    scales: Floats  # by (row, path), or empty: on each path's deviation in the step that led to that row
    rows: Ints
    periods: Ints  # the rate whose period each step lies in


class Increments(NamedTuple):
    """The increments of factor or node n in step k are in row `rows[n] + k`. A factor beside the chain comes last."""

    chain: Bridge  # across the rates, at full rank; otherwise it has no nodes
    sheets: Singles  # by (tile, row, path)
    rows: Ints


@inline
def fill(out: Floats, value: float) -> None:
    for p in range(len(out)):
        out[p] = value


@inline
def _correlate(
    shocks: Floats, first: int, rates: int, terms: RateTerms, increments: Increments, tile: int, step: int
) -> None:
    """Fill `shocks` with one step's correlated Z for the rates from `first` on."""
    chain, sheets, rows = increments.chain, increments.sheets[tile], increments.rows
    weights, piece = chain.weights, terms.pieces[step]
    loadings = terms.loadings[piece]
    for node in range(len(chain.point)):
        point, left, right = chain.point[node], chain.left[node], chain.right[node]
        if left < rates - 1 and (right < 0 or right > first):
            out, before, after, draw = shocks[point], shocks[left], shocks[right], sheets[rows[node] + step]
            a, b, c = weights[piece, node, 0], weights[piece, node, 1], weights[piece, node, 2]
            for p in range(len(out)):
                out[p] = a * before[p] + b * after[p] + c * draw[p]
    for i in range(first, rates if len(chain.point) and loadings.shape[1] > 1 else 0):
        out, common, a, b = shocks[i], sheets[rows[len(chain.point)] + step], loadings[i, 0], loadings[i, 1]
        for p in range(len(out)):
            out[p] = a * out[p] + b * common[p]
    for i in range(first, 0 if len(chain.point) else rates):
        out = shocks[i]
        fill(out, 0.0)
        for f in range(loadings.shape[1]):
            draw, a = sheets[rows[f] + step], loadings[i, f]
            for p in range(len(out)):
                out[p] += a * draw[p]


@inline
def _localise(scale: Floats, shock: Floats, state: Floats, initial: float, deviation: float, power: float) -> None:
    """Scale the deviation for CEV, and add Milstein's term to the shock so that exp(x) keeps its mean."""
    for p in range(len(scale)):
        scale[p] *= exp(min((power - 1) * (state[p] - initial), HIGHEST_LOCAL))
    for p in range(len(scale)):
        s = deviation * scale[p] + 1e-30
        c = s * s * (power - 1) * ((power - 1) * (state[p] - initial) < HIGHEST_LOCAL)
        shock[p] += 0.5 * (c * shock[p] * shock[p] + log(1 - c) - s * s * c / (1 - c)) / s


@kernel
def predictor_corrector(filled: RateStates, terms: RateTerms, increments: Increments) -> None:
    """Step the rates by the iterated predictor-corrector.

    Rates are done outwards from the pivot, so that the drift's end point uses the corrected rates, and only a rate's
    own term needs predicting.
    """
    states, fronts, scales, rows, periods = filled
    initial, accruals, displacements, deviations, all_loadings, all_links, pieces, terminal, power = terms
    rates, factors = len(initial), all_loadings.shape[2]
    tile = states.shape[2]
    shocks = np.zeros((all_links.shape[1] + 1, tile))
    weights, guess = np.empty((rates, tile)), np.empty(tile, np.float32)
    sums = np.empty((factors, tile))
    moved, mean_weight, front, ones = np.empty(tile), np.empty(tile), np.empty(tile), np.ones(tile)
    for t in range(len(states)):
        low, high = t * tile, (t + 1) * tile
        for i in range(rates):
            level = accruals[i] * exp(initial[i])
            fill(states[t, rows[0] + i], initial[i])
            fill(weights[i], level / (1 - accruals[i] * displacements[i] + level))
        fill(front, 1.0)

        for k in range(len(periods)):
            m, loadings, links = periods[k], all_loadings[pieces[k]], all_links[pieces[k]]
            pivot = max(terminal, m + 1)
            _correlate(shocks, m, rates, terms, increments, t, k)
            for n in range(m, rates):
                i = n if n >= pivot else pivot - 1 - (n - m)
                if n in (m, pivot):
                    for f in range(factors):
                        fill(sums[f], 0.0)
                own, sign = (1.0, 1.0) if n >= pivot else (0.0, -1.0)
                link = links[i] if n >= pivot else links[min(i + 1, len(links) - 1)]
                old, new, weight = states[t, rows[k] + i], states[t, rows[k + 1] + i], weights[i]
                scale, shock = scales[rows[k + 1] + i, low:high] if len(scales) else ones, shocks[i]
                deviation, accrual, base = deviations[k, i], accruals[i], 1 - accruals[i] * displacements[i]
                highest = HIGHEST_STATE if accrual else np.inf
                if power != 1:
                    _localise(scale, shock, old, initial[i], deviation, power)
                for f in range(1, factors):
                    total, a = sums[f], sign * loadings[i, f]
                    for p in range(tile):
                        shock[p] += a * total[p]
                total, a = sums[0], loadings[i, 0]
                for p in range(tile):
                    s = deviation * scale[p]
                    moved[p] = old[p] + s * (shock[p] + sign * link * a * total[p] + s * (own * weight[p] - 0.5))
                    guess[p] = moved[p]
                for p in range(tile):  # g only weighs the drift, so single precision serves
                    scaled = np.float32(accrual) * exp_single(guess[p])
                    guess[p] = scaled / (np.float32(base) + scaled)
                for p in range(tile):
                    s, predicted = deviation * scale[p], np.float64(guess[p])
                    correction = 0.5 * own * s * s * (predicted - weight[p])
                    corrected = predicted + correction * predicted * (1 - predicted)
                    mean_weight[p] = mean = 0.5 * s * (weight[p] + corrected)
                    new[p], weight[p] = min(moved[p] + correction, highest), corrected
                    total[p] = link * total[p] + a * mean
                for f in range(1, factors):
                    total, a = sums[f], loadings[i, f]
                    for p in range(tile):
                        total[p] += a * mean_weight[p]
            for end in range(2):
                out = fronts[k, end, low:high]
                for p in range(tile):
                    out[p] = front[p]
            if k + 1 < len(periods) and periods[k + 1] == pivot:
                accrual, base = accruals[pivot], 1 - accruals[pivot] * displacements[pivot]
                today, fixed = base + accrual * exp(initial[pivot]), states[t, rows[k + 1] + pivot]
                for p in range(tile):
                    front[p] *= today / (base + accrual * exp(fixed[p]))


@kernel
def glasserman_zhao(filled: RateStates, terms: RateTerms, increments: Increments) -> None:
    """Step the rates by Glasserman and Zhao's scheme.

    See their "Arbitrage-free discretization of lognormal forward Libor and swap rate models".

    The last deflated bond, and each τ (L + δ) times the deflated bond that pays it, take a lognormal
    martingale step. Every deflated bond is a sum of those, so it is exactly a martingale.
    """
    states, fronts, _, rows, periods = filled
    initial, accruals, displacements, deviations, all_loadings, all_links, pieces, terminal, _ = terms
    rates, factors = len(initial), all_loadings.shape[2]
    tile = states.shape[2]
    shocks, sums = np.zeros((all_links.shape[1] + 1, tile)), np.empty((factors, tile))
    parts, bonds, today = np.empty((rates, tile)), np.empty((rates + 1, tile)), np.ones(rates + 1)
    move, variance, shared = np.empty(tile), np.empty(tile), np.empty(tile)
    for i in range(rates):
        today[i + 1] = today[i] / (1 + accruals[i] * (exp(initial[i]) - displacements[i]))
    for t in range(len(states)):
        low = t * tile
        for i in range(rates):
            fill(states[t, rows[0] + i], initial[i])
            fill(parts[i], accruals[i] * exp(initial[i]) * today[i + 1])
        for i in range(rates + 1):
            fill(bonds[i], today[i])

        for k in range(len(periods)):
            m, loadings, links = periods[k], all_loadings[pieces[k]], all_links[pieces[k]]
            pivot = max(terminal, m + 1)
            for p in range(tile):
                fronts[k, 0, low + p] = bonds[pivot, p] / today[pivot]
            _correlate(shocks, m, rates, terms, increments, t, k)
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
                    new[p] = log(parts[i, p] / (accruals[i] * bonds[i + 1, p]))
                for p in range(tile):
                    bonds[i, p] = parts[i, p] + base * bonds[i + 1, p]
            for p in range(tile):
                fronts[k, 1, low + p] = bonds[pivot, p] / today[pivot]
