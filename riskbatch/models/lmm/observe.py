"""These kernels value baskets of bonds on LIBOR market model paths. The arrays are laid out as in `evolve`."""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.evolve import RateStates
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp


class ObservedDates(NamedTuple):
    """The arrays describe the distinct dates that are observed, in order."""

    steps: Ints
    periods: Ints  # the first rate that still moves
    follows: Flags  # whether the date before is inside the same step
    inside: Flags  # whether it is between the step's ends
    needed: Ints  # the count of rates, from the first of all
    first_noise: Ints  # in `noise_rows`
    last_basket: Ints  # the end of its baskets in `order`
    elapsed: Floats  # the share of the step's days that have passed


class Bridging(NamedTuple):
    """The bridging data take a path to a date inside a step. The first three fields are from `clock.gathered`."""

    steady: Floats
    paced: Floats
    paces: Floats
    noise: Floats  # by (row, path)
    noise_rows: Ints
    is_chain: bool


class BasketEntries(NamedTuple):
    order: Ints  # of the baskets, by date
    offsets: Ints
    periods: Ints  # in which each entry matures
    shares: Floats  # of the way through that period
    weights: Floats


@inline
def add_scaled(total: Floats, weight: float, values: Floats) -> None:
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
    """Bridge the state over a share of the variance left. Every path has the same, so only `left[0]` is kept."""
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


class OnDate(NamedTuple):
    """The arrays hold one tile of paths on one date, by (rate, path)."""

    states: Floats
    left: Floats  # the share of the step's variance that is still to come; without paces, only for the first path
    bonds: Floats  # D on each tenor date
    scratch: Floats  # four rows, and one of ones


@inline
def blank_date(rates: int, tile: int) -> OnDate:
    return OnDate(np.empty((rates, tile)), np.empty((rates, tile)), np.empty((rates + 1, tile)), np.ones((5, tile)))


@inline
def move_to(
    now: OnDate, t: int, d: int, filled: RateStates, terms: RateTerms, dates: ObservedDates, bridging: Bridging
) -> None:
    """Take tile t to date d, from the date before if that lies inside the same step."""
    states, fronts, scales, rows, _ = filled
    initial, accruals, displacements, deviations, all_loadings, all_links, pieces, terminal, _ = terms
    loadings, links = all_loadings[pieces[dates.steps[d]]], all_links[pieces[dates.steps[d]]]
    steady, paced, paces, noise, noise_rows, is_chain = bridging
    x, left, bonds, scratch = now
    elapsed, tile = dates.elapsed, states.shape[2]
    has_common = int(is_chain and loadings.shape[1] > 1)  # its noise comes first
    shock, chained, shares, front, ones = scratch[0], scratch[has_common], scratch[2], scratch[3], scratch[4]
    low, high = t * tile, (t + 1) * tile
    k, m, follows, inside = dates.steps[d], dates.periods[d], dates.follows[d], dates.inside[d]
    needed, first_noise = dates.needed[d], dates.first_noise[d]
    _blend(front, 1 - elapsed[d], fronts[k, 0, low:high], elapsed[d], fronts[k, 1, low:high])
    for i in range(m, needed):
        state, start, end = x[i], states[t, rows[k] + i], states[t, rows[k + 1] + i]
        if not inside:
            _blend(state, 1 - elapsed[d], start, elapsed[d], end)
        else:
            if is_chain:
                kept = links[i] if i > m else 0.0
                fresh = np.sqrt(1 - kept * kept)
                draw = noise[noise_rows[first_noise + has_common + i - m], low:high]
                if i == m:
                    chained[:] = 0.0
                for p in range(tile):
                    chained[p] = kept * chained[p] + fresh * draw[p]
                if has_common:
                    _blend(shock, loadings[i, 0], chained, loadings[i, 1], noise[noise_rows[first_noise], low:high])
            else:
                shock[:] = 0.0
                for f in range(loadings.shape[1]):
                    add_scaled(shock, loadings[i, f], noise[noise_rows[first_noise + f], low:high])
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


@kernel
def observe(
    out: Floats, filled: RateStates, terms: RateTerms, dates: ObservedDates, bridging: Bridging, entries: BasketEntries
) -> None:
    """Fill `out`, by (basket, path). D is linear in maturity within a period, which keeps every bond a martingale."""
    order, offsets, entry_periods, entry_shares, entry_weights = entries
    tiles, _, tile = filled.values.shape
    now, dense = blank_date(len(terms.initial), tile), np.zeros(len(terms.initial) + 1)
    for t in range(tiles):
        done = 0
        for d in range(len(dates.steps)):
            move_to(now, t, d, filled, terms, dates, bridging)
            for basket in order[done : dates.last_basket[d]]:
                for e in range(offsets[basket], offsets[basket + 1]):
                    dense[entry_periods[e]] += entry_weights[e] * (1 - entry_shares[e])
                    dense[entry_periods[e] + 1] += entry_weights[e] * entry_shares[e]
                total = out[basket, t * tile : (t + 1) * tile]
                total[:] = 0.0
                for i in range(dates.periods[d], dates.needed[d] + 1):
                    if dense[i] != 0:
                        add_scaled(total, dense[i], now.bonds[i])
                        dense[i] = 0.0
            done = dates.last_basket[d]
