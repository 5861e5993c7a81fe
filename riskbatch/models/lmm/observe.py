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


@inline
def _bridge_all(
    state: Floats, left: Floats, end: Floats, share: float, deviation: float, scale: Floats, shock: Floats
) -> None:
    """Move on by a share of the variance that is left. It is the same on every path, so only `left[0]` is kept."""
    spread = deviation * np.sqrt(left[0] * share * (1 - share))
    left[0] *= 1 - share
    for p in range(len(state)):
        state[p] += share * (end[p] - state[p]) + spread * scale[p] * shock[p]


@inline
def _bridge_each(
    state: Floats, left: Floats, end: Floats, shares: Floats, deviation: float, scale: Floats, shock: Floats
) -> None:
    for p in range(len(state)):
        left[p] *= 1 - shares[p]
    for p in range(len(state)):
        spread = deviation * np.sqrt(np.float32(left[p] * shares[p]))
        state[p] += shares[p] * (end[p] - state[p]) + spread * scale[p] * shock[p]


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
    elapsed: Floats,
    steady: Floats,
    paced: Floats,
    paces: Floats,
    noise: Floats,
    noise_rows: Ints,
    order: Ints,
    offsets: Ints,
    entry_periods: Ints,
    entry_shares: Floats,
    entry_weights: Floats,
) -> None:
    """Fill `out` with baskets on any dates.

    Row d of `dates` is (step, whether the date before is in the same step, whether it is inside the step, rates
    needed, first noise row, end of its baskets in `order`). `elapsed` is the share of the step's days that have
    passed, and the three arrays after it are from `clock.gathered`. D is linear in maturity within a period, which
    keeps every bond a martingale.
    """
    tile = states.shape[2]
    x = np.empty((len(initial), tile))
    left = np.empty((len(initial), tile))  # the share of the step's variance that is still to come
    bonds = np.empty((len(initial) + 1, tile))
    dense = np.zeros(len(initial) + 1)
    shock, shares, front, ones = np.empty(tile), np.empty(tile), np.empty(tile), np.ones(tile)
    for t in range(len(states)):
        low, high = t * tile, (t + 1) * tile
        done = 0
        for d in range(len(dates)):
            k, follows, inside, needed, first_noise, last_basket = dates[d]
            m = periods[k]
            _blend(front, 1 - elapsed[d], fronts[k, 0, low:high], elapsed[d], fronts[k, 1, low:high])
            for i in range(m, needed):
                state, start, end = x[i], states[t, rows[k] + i], states[t, rows[k + 1] + i]
                if not inside:
                    _blend(state, 1 - elapsed[d], start, elapsed[d], end)
                else:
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
                    before, after, rest = steady[0, d, i], steady[1, d, i], left[i]
                    if not follows:
                        for p in range(tile):
                            state[p] = start[p]
                        for p in range(tile):
                            rest[p] = 1.0
                    if len(paces):
                        early, late = paces[0, d, low:high], paces[1, d, low:high]
                        a, b = paced[0, d, i], paced[1, d, i]
                        for p in range(tile):
                            shares[p] = (before + a * early[p]) / (before + a * early[p] + after + b * late[p])
                        _bridge_each(state, rest, end, shares, deviation, scale, shock)
                    else:
                        _bridge_all(state, rest, end, before / (before + after), deviation, scale, shock)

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
