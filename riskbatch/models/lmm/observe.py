"""Baskets of bonds on LIBOR market model paths. The arrays are laid out as in `evolve`."""

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp


@inline
def _add_scaled(total: Floats, weight: float, values: Floats) -> None:
    for p in range(len(total)):
        total[p] += weight * values[p]


@inline
def _blend(out: Floats, a: float, first: Floats, b: float, second: Floats) -> None:
    for p in range(len(out)):
        out[p] = a * first[p] + b * second[p]


@kernel
def observe(
    out: Floats,
    states: Floats,
    fronts: Floats,
    scales: Floats,
    rows: Ints,
    periods: Ints,
    initial: Floats,
    accruals: Floats,
    displacements: Floats,
    deviations: Floats,
    loadings: Floats,
    links: Floats,
    terminal: int,
    is_chain: bool,
    dates: Ints,
    bridges: Floats,
    noise: Floats,
    noise_rows: Ints,
    order: Ints,
    offsets: Ints,
    entry_periods: Ints,
    entry_shares: Floats,
    entry_weights: Floats,
) -> None:
    """Fill `out` with baskets on any dates.

    Row d of `dates` is (step, whether the date before is in the same step, rates needed, first noise row,
    end of its baskets in `order`). Row d of `bridges` is the share of the way from that earlier date to the
    step's end, the bridge's deviation as a share of the step's, and the share of the step elapsed. D is
    linear in maturity within a period, which keeps every bond a martingale.
    """
    tile = states.shape[2]
    x = np.empty((len(initial), tile))
    bonds = np.empty((len(initial) + 1, tile))
    dense = np.zeros(len(initial) + 1)
    shock, front, ones = np.empty(tile), np.empty(tile), np.ones(tile)
    for t in range(len(states)):
        low, high = t * tile, (t + 1) * tile
        done = 0
        for d in range(len(dates)):
            k, follows, needed, first_noise, last_basket = dates[d]
            share, spread = bridges[d, 0], bridges[d, 1]
            m = periods[k]
            _blend(front, 1 - bridges[d, 2], fronts[k, 0, low:high], bridges[d, 2], fronts[k, 1, low:high])
            for i in range(m, needed):
                state, end = x[i], states[t, rows[k + 1] + i]
                if follows:
                    for p in range(tile):
                        state[p] = (1 - share) * state[p] + share * end[p]
                else:
                    _blend(state, 1 - share, states[t, rows[k] + i], share, end)
                if spread > 0:
                    if is_chain:
                        kept = links[i] if i > m else 0.0
                        fresh, draw = (np.sqrt(1 - kept * kept), noise[noise_rows[first_noise + i - m], low:high])
                        if i == m:
                            shock[:] = 0.0
                        for p in range(tile):
                            shock[p] = kept * shock[p] + fresh * draw[p]
                    else:
                        shock[:] = 0.0
                        for f in range(loadings.shape[1]):
                            _add_scaled(shock, loadings[i, f], noise[noise_rows[first_noise + f], low:high])
                    scale, deviation = scales[rows[k + 1] + i, low:high] if len(scales) else ones, deviations[k, i]
                    for p in range(tile):
                        state[p] += spread * deviation * scale[p] * shock[p]

                accrual, base = accruals[i], 1 - accruals[i] * displacements[i]
                today = base + accrual * exp(initial[i])
                near, far = bonds[i], bonds[i + 1]
                if i == m:
                    for p in range(tile):
                        far[p] = front[p]
                    for p in range(tile):
                        near[p] = front[p] * (base + accrual * exp(state[p])) / today
                else:
                    for p in range(tile):
                        far[p] = near[p] * today / (base + accrual * exp(state[p]))

            if terminal > m + 1:
                for p in range(tile):
                    front[p] /= bonds[terminal, p]
                for i in range(m, needed + 1):
                    near = bonds[i]
                    for p in range(tile):
                        near[p] *= front[p]

            for basket in order[done:last_basket]:
                for e in range(offsets[basket], offsets[basket + 1]):
                    dense[entry_periods[e]] += entry_weights[e] * (1 - entry_shares[e])
                    dense[entry_periods[e] + 1] += entry_weights[e] * entry_shares[e]
                total = out[basket, low:high]
                total[:] = 0.0
                for i in range(m, needed + 1):
                    if dense[i] != 0:
                        _add_scaled(total, dense[i], bonds[i])
                        dense[i] = 0.0
            done = last_basket
