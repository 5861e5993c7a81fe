"""These kernels draw the drivers x(i) = ∫ σ(i) dW(i), by (row, path).

The drivers are in single precision, as the LIBOR market model's increments are. They avoid BLAS, which rounds
differently on each CPU.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.evolve import Increments, correlate
from riskbatch.models.lmm.observed_dates import ObservedDates
from riskbatch.models.markov_functional.sight import TILE
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, single, store, whole_lanes
from riskbatch.numerics.prefetch import prefetch

ROWS_AT_ONCE = 4
_AHEAD = 3  # rows of draws, which lie too far apart for the processor to foresee


@kernel
def fill_from_loadings(loadings: Singles, normals: Singles, out: Singles, low: int, width: int) -> None:
    """Write the loadings times the draws from path `low` on. Their rows are a multiple of ROWS_AT_ONCE."""
    count = loadings.shape[1]
    own = np.empty((TILE // LANES, count, LANES), np.float32)
    for start in range(0, whole_lanes(width), TILE):
        groups = min(TILE, width - start) // LANES
        for n in range(count):
            for g in range(groups):
                store(own, g, n, 0, load(normals, n, low + start + g * LANES))
        for g in range(groups):
            for row in range(0, len(loadings), ROWS_AT_ONCE):
                a = b = c = d = single(0)
                first, second, third, fourth = loadings[row], loadings[row + 1], loadings[row + 2], loadings[row + 3]
                for n in range(count):
                    z = load(own, g, n, 0)
                    a, b, c, d = a + first[n] * z, b + second[n] * z, c + third[n] * z, d + fourth[n] * z
                store(out, row, start + g * LANES, a)
                store(out, row + 1, start + g * LANES, b)
                store(out, row + 2, start + g * LANES, c)
                store(out, row + 3, start + g * LANES, d)


@kernel
def fill_steps(
    states: Singles, rows: Ints, periods: Ints, terms: RateTerms, rates: int, increments: Increments
) -> None:
    """Write rate i's driver after k steps in row `rows[k] + i` of each tile."""
    tile = whole_lanes(states.shape[2])
    shocks = np.zeros((terms.links.shape[1] + 1, tile), np.float32)
    for t in range(len(states)):
        for i in range(rates):
            for p in range(0, tile, LANES):
                store(states, t, rows[0] + i, p, 0)
        for k in range(len(periods)):
            correlate(shocks, periods[k], rates, terms, increments, t, k)
            for i in range(periods[k], rates):
                old, new, deviation = rows[k] + i, rows[k + 1] + i, np.float32(terms.deviations[k, i])
                for p in range(0, tile, LANES):
                    store(states, t, new, p, load(states, t, old, p) + deviation * load(shocks, i, p))


class Bridged(NamedTuple):
    """These are the steps of one block, and all that bridges them to a trade's dates."""

    states: Singles  # by (tile, row, path)
    state_rows: Ints
    fixings: Ints  # the rows of the states that hold the drivers at their fixings
    rows: Ints  # by date: rate i is written in row `rows[d] + i`
    shares: Floats  # of its step's variance that each driver has gathered, by (date, rate)
    noise: Singles
    noise_rows: Ints
    is_chain: bool


@kernel
def fill_from_steps(own: Bridged, dates: ObservedDates, terms: RateTerms, out: Singles, low: int, width: int) -> None:
    """Write the drivers at their fixings and on each date, from path `low` on."""
    tiles, state_rows, fixings, rows, shares, noise, noise_rows, is_chain = own
    tile, factors = whole_lanes(tiles.shape[2]), terms.loadings.shape[2]
    shocks, has_common = np.zeros((2, tile), np.float32), int(is_chain and factors > 1)  # its draw comes first
    for start in range(0, width, tile):
        states, path = tiles[(low + start) // tile], low + start
        for n in range(len(fixings)):
            for p in range(0, tile, LANES):
                store(out, n, start + p, load(states, fixings[n], p))
        for d in range(len(rows)):
            k, m, left, right = dates.steps[d], dates.periods[d], dates.neighbours[d, 0], dates.neighbours[d, 1]
            before, before_row, before_low = (states, state_rows[k], 0) if left < 0 else (out, rows[left], start)
            after, after_row, after_low = (states, state_rows[k + 1], 0) if right < 0 else (out, rows[right], start)
            piece, first_noise, row = terms.pieces[k], dates.first_noise[d], rows[d]
            for i in range(m, dates.needed[d]):
                if not dates.inside[d]:
                    edge = state_rows[k + int(dates.elapsed[d] > 0)] + i
                    for p in range(0, tile, LANES):
                        store(out, row + i, start + p, load(states, edge, p))
                    continue
                if is_chain:
                    link, place = terms.links[piece, i] if i > m else 0.0, first_noise + has_common + i - m
                    kept, fresh = np.float32(link), np.float32(np.sqrt(1 - link * link))
                    draw, ahead = noise_rows[place], noise_rows[min(place + _AHEAD, len(noise_rows) - 1)]
                    for p in range(0, tile, LANES):
                        prefetch(noise, ahead, path + p)
                        store(shocks, 0, p, kept * load(shocks, 0, p) + fresh * load(noise, draw, path + p))
                is_mixed = int(has_common or not is_chain)
                for p in range(0, tile * is_mixed, LANES):
                    shock = is_chain * terms.loadings[piece, i, 0] * load(shocks, 0, p)
                    for f in range(has_common, factors):
                        draw = noise_rows[first_noise + f - has_common]
                        shock += terms.loadings[piece, i, f] * load(noise, draw, path + p)
                    store(shocks, 1, p, shock)
                first, last = 0.0 if left < 0 else shares[left, i], 1.0 if right < 0 else shares[right, i]
                share = np.float32((shares[d, i] - first) / (last - first + 1e-30))
                spread = np.float32(terms.deviations[k, i] * np.sqrt(max(share * (last - shares[d, i]), 0.0)))
                for p in range(0, tile, LANES):
                    early = load(before, before_row + i, before_low + p)
                    mean = early + share * (load(after, after_row + i, after_low + p) - early)
                    store(out, row + i, start + p, mean + spread * load(shocks, is_mixed, p))
