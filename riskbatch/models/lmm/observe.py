"""These kernels value baskets of bonds on LIBOR market model paths. The arrays are laid out as in `evolve`.

A rate's move since today, and the share by which it moves a bond, are small and take single precision. The bonds
themselves are in double, and come within about 1e-7 of what double precision throughout would give.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.evolve import RateStates, scale_of
from riskbatch.models.lmm.observed_dates import BasketEntries, ObservedDates
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import borrowing, inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, single, sqrt, store, whole_lanes
from riskbatch.numerics.vector_math import expm1_single

_TINY = 1e-30


class Bridging(NamedTuple):
    """The bridging data take a path to a date inside a step. The first three fields are from `clock.gathered`."""

    steady: Floats
    paced: Floats
    paces: Singles
    noise: Singles  # by (row, path)
    noise_rows: Ints
    is_chain: bool


class OnDate(NamedTuple):
    """The arrays hold one tile of paths. The first two are by (slot, path), for the dates so far in one step."""

    moves: Singles  # of x since today
    passed: Singles  # the share of the step's variance
    bonds: Floats  # D on each tenor date
    chained: Singles  # by path


@inline
def blank_date(terms: RateTerms, dates: ObservedDates, tile: int) -> OnDate:
    rates, slots = len(terms.initial), 0
    for d in range(len(dates.slots)):
        slots = max(slots, dates.slots[d] + dates.needed[d])
    moves, passed = np.empty((slots, tile), np.float32), np.empty((slots, tile), np.float32)
    bonds = np.empty((rates + 1, tile + LANES))  # longer than a power of two, or its rows would collide in the cache
    return OnDate(moves, passed, bonds, np.zeros(whole_lanes(tile), np.float32))


@inline
def _end(now: OnDate, states: Singles, t: int, row: int, slot: int, side: int, p: int) -> tuple[Lanes, Lanes]:
    """Return a rate's move and share of variance at one end of a bridge: in a slot, or else in a row of the states."""
    if slot < 0:
        return load(states, t, row, p), single(side)
    return load(now.moves, slot, p), load(now.passed, slot, p)


@kernel
def move_to(
    now: OnDate, t: int, d: int, filled: RateStates, terms: RateTerms, dates: ObservedDates, bridging: Bridging
) -> None:
    """Take tile t to date d. The dates before it in its step must have been reached."""
    states, fronts, _, rows, _ = filled
    steady, paced, paces, noise, noise_rows, is_chain = bridging
    bonds, loadings, tile = now.bonds, terms.loadings, states.shape[2]
    k, m, needed, elapsed, inside = dates.steps[d], dates.periods[d], dates.needed[d], dates.elapsed[d], dates.inside[d]
    piece, factors, low = terms.pieces[k], loadings.shape[2], t * tile
    first_noise, has_common = dates.first_noise[d], is_chain and factors > 1  # the common factor's draw comes first
    left, right = dates.neighbours[d, 0], dates.neighbours[d, 1]
    for i in range(m, needed):
        slot, exposure = dates.slots[d] + i, terms.exposures[i]
        left_slot, right_slot = dates.slots[left] + i if left >= 0 else -1, dates.slots[right] + i if right >= 0 else -1
        start_row, end_row, deviation = rows[k] + i, rows[k + 1] + i, np.float32(terms.deviations[k, i])
        kept = terms.links[piece, i] if i > m else 0.0
        link, fresh = np.float32(kept), np.float32(np.sqrt(1 - kept * kept))
        before, after = np.float32(steady[0, d, i]), np.float32(steady[1, d, i] + _TINY)
        paced_before, paced_after = np.float32(paced[0, d, i]), np.float32(paced[1, d, i])
        even_share = before / (before + after) if inside else np.float32(elapsed)
        own_noise = noise_rows[first_noise + has_common + i - m] if inside and is_chain else 0
        for p in range(0, tile, LANES):
            start, start_passed = _end(now, states, t, start_row, left_slot, 0, p)
            end, end_passed = _end(now, states, t, end_row, right_slot, 1, p)
            share, path = single(even_share), low + p
            if inside and len(paces):
                early = before + paced_before * load(paces, 0, d, path)
                share = early / (early + after + paced_after * load(paces, 1, d, path))
            move, gathered = start + share * (end - start), share * (end_passed - start_passed)
            if inside:
                if is_chain:
                    shock = link * load(now.chained, p) + fresh * load(noise, own_noise, path)
                    store(now.chained, p, shock)
                    if has_common:
                        common = load(noise, noise_rows[first_noise], path)
                        shock = loadings[piece, i, 0] * shock + loadings[piece, i, 1] * common
                else:
                    shock = single(0)
                    for f in range(factors):
                        shock += loadings[piece, i, f] * load(noise, noise_rows[first_noise + f], path)
                move += deviation * scale_of(filled, k, i, path) * sqrt(max(gathered * (1 - share), 0)) * shock
            store(now.moves, slot, p, move)
            store(now.passed, slot, p, start_passed + gathered)
        for p in range(0, tile, LANES):
            growth = exposure * expm1_single(load(now.moves, slot, p))
            if i == m:
                front = (1 - elapsed) * load(fronts, k, 0, low + p) + elapsed * load(fronts, k, 1, low + p)
                store(bonds, i, p, front + front * double(growth))
                store(bonds, i + 1, p, front)
            else:
                near = load(bonds, i, p)
                store(bonds, i + 1, p, near - near * double(growth / (1 + growth)))

    for p in range(0, tile if terms.terminal > m + 1 else 0, LANES):
        scale = load(bonds, m + 1, p) / load(bonds, terms.terminal, p)
        for i in range(m, needed + 1):
            store(bonds, i, p, scale * load(bonds, i, p))


@kernel
def on_tenor_dates(entries: BasketEntries, rates: int) -> tuple[Ints, Ints, Floats]:
    """Return the baskets, in their order by date, as offsets into tenor dates and their weights.

    D is linear in maturity within a period, which keeps every bond a martingale.
    """
    order, offsets, periods, shares, weights = entries
    ends, dense, count = np.zeros(len(order) + 1, np.int64), np.zeros(rates + 1), 0
    tenors, amounts = np.empty(2 * len(weights), np.int64), np.empty(2 * len(weights))
    for n in range(len(order)):
        first, last = rates, 0
        for e in range(offsets[order[n]], offsets[order[n] + 1]):
            dense[periods[e]] += weights[e] * (1 - shares[e])
            dense[periods[e] + 1] += weights[e] * shares[e]
            first, last = min(first, periods[e]), max(last, periods[e] + 2)
        for i in range(first, last):
            if dense[i] != 0:
                tenors[count], amounts[count], dense[i], count = i, dense[i], 0.0, count + 1
        ends[n + 1] = count
    return ends, tenors, amounts


@borrowing
def _fill_tile(
    out: Floats,
    now: OnDate,
    t: int,
    filled: RateStates,
    terms: RateTerms,
    dates: ObservedDates,
    bridging: Bridging,
    baskets: tuple[Ints, Ints, Ints, Floats],
) -> None:
    (order, ends, tenors, amounts), tile = baskets, filled.moves.shape[2]
    for d in range(len(dates.steps)):
        move_to(now, t, d, filled, terms, dates, bridging)
        for n in range(dates.last_basket[d - 1] if d else 0, dates.last_basket[d]):
            basket, first, last = order[n], ends[n], ends[n + 1]
            for p in range(0, tile, LANES):
                total = double(0)
                for term in range(first, last):
                    total += amounts[term] * load(now.bonds, tenors[term], p)
                store(out, basket, t * tile + p, total)


@kernel
def observe(
    out: Floats, filled: RateStates, terms: RateTerms, dates: ObservedDates, bridging: Bridging, entries: BasketEntries
) -> None:
    """Fill `out` with the baskets' values, by (basket, path)."""
    tiles, _, tile = filled.moves.shape
    now, (ends, tenors, amounts) = blank_date(terms, dates, tile), on_tenor_dates(entries, len(terms.initial))
    for t in range(tiles):
        _fill_tile(out, now, t, filled, terms, dates, bridging, (entries.order, ends, tenors, amounts))
