"""These kernels draw the drivers x(i) = ∫ σ(i) dW(i), by (row, path).

The drivers are in single precision, as the LIBOR market model's increments are. They avoid BLAS, which rounds
differently on each CPU.
"""

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.evolve import Increments
from riskbatch.models.lmm.observed_dates import ObservedDates
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, single, store, whole_lanes

ROWS_AT_ONCE = 4


@kernel
def fill_from_loadings(out: Singles, low: int, width: int, loadings: Singles, normals: Singles) -> None:
    """Write the loadings times the draws from path `low` on. Their rows are a multiple of ROWS_AT_ONCE."""
    own = np.empty((loadings.shape[1], LANES), np.float32)
    for p in range(0, whole_lanes(width), LANES):
        for n in range(len(own)):
            store(own, n, 0, load(normals, n, low + p))
        for row in range(0, len(loadings), ROWS_AT_ONCE):
            a = b = c = d = single(0)
            first, second, third, fourth = loadings[row], loadings[row + 1], loadings[row + 2], loadings[row + 3]
            for n in range(len(own)):
                z = load(own, n, 0)
                a, b, c, d = a + first[n] * z, b + second[n] * z, c + third[n] * z, d + fourth[n] * z
            store(out, row, p, a)
            store(out, row + 1, p, b)
            store(out, row + 2, p, c)
            store(out, row + 3, p, d)


@kernel
def fill_steps(
    states: Singles, rows: Ints, periods: Ints, terms: RateTerms, rates: int, increments: Increments
) -> None:
    """Write rate i's driver after k steps in row `rows[k] + i`."""
    (point, left, right, weights), sheets, sheet_rows = increments
    tile, factors = whole_lanes(sheets.shape[2]), terms.loadings.shape[2]
    chained, has_chain = np.zeros((terms.links.shape[1] + 2, tile), np.float32), int(len(point) > 0)
    for t in range(len(sheets)):
        for i in range(rates):
            for p in range(t * tile, (t + 1) * tile, LANES):
                store(states, rows[0] + i, p, 0)
        for k in range(len(periods)):
            piece = terms.pieces[k]
            for node in range(len(point)):
                if left[node] < rates - 1 and (right[node] < 0 or right[node] > periods[k]):
                    own, before, after, row = point[node] + 1, left[node] + 1, right[node] + 1, sheet_rows[node] + k
                    a, b, c = single(weights[piece, node, 0]), single(weights[piece, node, 1]), weights[piece, node, 2]
                    for p in range(0, tile, LANES):
                        mean = a * load(chained, before, p) + b * load(chained, after, p)
                        store(chained, own, p, mean + c * load(sheets, t, row, p))
            for i in range(periods[k], rates):
                old, new, deviation, loadings = (
                    rows[k] + i,
                    rows[k + 1] + i,
                    terms.deviations[k, i],
                    terms.loadings[piece, i],
                )
                on_chain = loadings[0] * has_chain
                for p in range(0, tile, LANES):
                    shock = on_chain * load(chained, i + 1, p)
                    for f in range(has_chain, factors):
                        shock += loadings[f] * load(sheets, t, sheet_rows[len(point) + f - has_chain] + k, p)
                    store(states, new, t * tile + p, load(states, old, t * tile + p) + deviation * shock)


@kernel
def fill_from_steps(
    out: Singles, low: int, width: int, states: Singles, state_rows: Ints, fixings: Ints, rows: Ints, dates: ObservedDates,
    shares: Floats, terms: RateTerms, noise: Singles, noise_rows: Ints, is_chain: bool,
) -> None:  # fmt: skip
    """Write the drivers at their `fixings`, which are rows of the states, and bridge to each date, from path `low` on.

    `shares` is the part of its step's variance that each driver has gathered, by (date, rate).
    """
    chained, factors = np.zeros(whole_lanes(width), np.float32), terms.loadings.shape[2]
    has_common = int(is_chain and factors > 1)  # the common factor's draw comes first
    for n in range(len(fixings)):
        for p in range(0, width, LANES):
            store(out, n, p, load(states, fixings[n], low + p))
    for d in range(len(rows)):
        k, m, left, right = dates.steps[d], dates.periods[d], dates.neighbours[d, 0], dates.neighbours[d, 1]
        before, before_row, before_low = (states, state_rows[k], low) if left < 0 else (out, rows[left], 0)
        after, after_row, after_low = (states, state_rows[k + 1], low) if right < 0 else (out, rows[right], 0)
        piece, first_noise = terms.pieces[k], dates.first_noise[d]
        for i in range(m, dates.needed[d]):
            start, end = 0.0 if left < 0 else shares[left, i], 1.0 if right < 0 else shares[right, i]
            row, share = rows[d] + i, (shares[d, i] - start) / (end - start + 1e-30)
            if not dates.inside[d]:
                for p in range(0, width, LANES):
                    store(out, row, p, load(states, state_rows[k + int(dates.elapsed[d] > 0)] + i, low + p))
                continue
            spread, loadings = (
                terms.deviations[k, i] * np.sqrt(max(share * (end - shares[d, i]), 0.0)),
                terms.loadings[piece, i],
            )
            link = terms.links[piece, i] if i > m else 0.0
            fresh, on_chain = np.sqrt(1 - link * link), loadings[0]
            own_noise = noise_rows[first_noise + has_common + i - m] if is_chain else 0
            for p in range(0, width, LANES):
                shock = single(0)
                if is_chain:
                    shock = link * load(chained, p) + fresh * load(noise, own_noise, low + p)
                    store(chained, p, shock)
                    shock *= on_chain
                for f in range(int(is_chain), factors):
                    shock += loadings[f] * load(noise, noise_rows[first_noise + f - has_common], low + p)
                early = load(before, before_row + i, before_low + p)
                store(out, row, p, early + share * (load(after, after_row + i, after_low + p) - early) + spread * shock)
