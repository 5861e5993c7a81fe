"""These kernels run the adjoint pass over LIBOR market model paths. Symbols and layout are those of `evolve`.

Today's curve enters the paths only through y = logit g, which is x plus a constant. With G(i) for the change since
today in ln(1 + τ L(i)), the logarithm of a bond is that of the pivot's, less the sum of the G between the two.

The step is taken as the trapezium rule, which the predictor-corrector solves to the fourth power of s. That needs
nothing but the states that the paths have kept. Glasserman and Zhao's paths are read as if they had solved it too.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.evolve import HIGHEST_LOCAL, HIGHEST_STATE, RateStates, scale_of, weight_of
from riskbatch.models.lmm.observe import Bridging, OnDate, blank_date, move_to
from riskbatch.models.lmm.observed_dates import BasketEntries, ObservedDates
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, any_lane, double, lane_sum, load, single, store, where, whole_lanes
from riskbatch.numerics.sums import total


class RateSlopes(NamedTuple):
    """The fields are sensitivities of a value summed over the paths. The last two are to log volatility, and add up."""

    weights: Floats  # by entry
    logits: Floats  # in today's y, by rate
    steps: Floats  # by (step, rate): over the whole step
    dates: Floats  # by (date, rate): from its step's start to that date


class Mixes(NamedTuple):
    """A mix is a value's sensitivity to the multiple of rate j's move that is added to rate i's between two dates."""

    dates: Ints
    values: Floats  # by (interval, i, j)


class SpanSlopes(NamedTuple):
    """The fields are a value's sensitivities to today's y by rate, and to log volatility by (span of dates, rate)."""

    logits: Floats
    starts: Ints
    ends: Ints
    values: Floats
    seen: Ints  # the dates on which the value looks at the rates
    mixes: Mixes | None = None


class _Adjoints(NamedTuple):
    """The arrays hold one tile's adjoints, by (rate, path). Those of bonds nearly cancel, and take double precision."""

    ends: Singles  # in y, at the end of the step in hand
    starts: Singles  # in y at its start, through its own dates
    bonds: Floats  # in D, and then in ln D
    front: Floats  # by path: in ln D at the pivot, through this step's dates and all later ones
    weights: Singles  # g at the step's end; no adjoint
    sums: Singles  # by (factor, path)
    running: Floats  # by path


@inline
def _weigh(own: _Adjoints, states: Singles, t: int, row: int, i: int, exposure: float) -> None:
    for p in range(0, len(own.front), LANES):
        store(own.weights, i, p, weight_of(load(states, t, row, p), exposure))


@kernel
def reverse_basket(
    out: Floats,
    adjoints: Floats,
    low: int,
    by_bonds: Floats,
    bonds: Floats,
    row: int,
    entries: BasketEntries,
    basket: int,
    dense: Floats,
) -> None:
    """Add one basket's adjoints, from path `low` on, to those of its weights in `out` and of the bonds in `by_bonds`.

    D(i) is `bonds[row + i]`. `dense` has two rows of zeros, and is left so.
    """
    _, offsets, periods, shares, weights = entries
    first, last, paths = len(by_bonds), 0, whole_lanes(by_bonds.shape[1])
    is_used = False
    for p in range(0, paths, LANES):
        is_used |= any_lane(abs(load(adjoints, basket, low + p)) > 0)
    for e in range(offsets[basket], offsets[basket + 1] * is_used):
        dense[0, periods[e]] += weights[e] * (1 - shares[e])
        dense[0, periods[e] + 1] += weights[e] * shares[e]
        dense[1, periods[e]], dense[1, periods[e] + 1] = 1.0, 1.0
        first, last = min(first, periods[e]), max(last, periods[e] + 2)
    for i in range(first, last):
        if dense[1, i]:
            weight, total = dense[0, i], double(0)
            for p in range(0, paths, LANES):
                seen = load(adjoints, basket, low + p)
                store(by_bonds, i, p, load(by_bonds, i, p) + weight * seen)
                total += seen * load(bonds, row + i, p)
            dense[1, i] = lane_sum(total)
    for e in range(offsets[basket], offsets[basket + 1] * is_used):
        out[e] += (1 - shares[e]) * dense[1, periods[e]] + shares[e] * dense[1, periods[e] + 1]
    for i in range(first, last):
        dense[0, i] = dense[1, i] = 0.0


@kernel
def _reverse_date(
    out: RateSlopes,
    own: _Adjoints,
    now: OnDate,
    t: int,
    d: int,
    filled: RateStates,
    terms: RateTerms,
    dates: ObservedDates,
) -> None:
    """Carry the adjoints of one date's bonds back to the states at its step's ends, and leave them at 0."""
    (states, _, _, rows, _), tile, skew = filled, len(own.front), terms.power - 1
    k, m, needed, inside = dates.steps[d], dates.periods[d], dates.needed[d], dates.inside[d]
    pivot = max(terms.terminal, m + 1)
    for i in range(m, needed + (needed > m)):
        for p in range(0, tile, LANES):
            by_log = load(own.bonds, i, p) * load(now.bonds, i, p)
            store(own.bonds, i, p, by_log)
            store(own.front, p, load(own.front, p) + by_log)
    for n in range(m, needed):
        i = n if n < pivot else needed - 1 - (n - pivot)
        slot, exposure, deviation = dates.slots[d] + i, terms.exposures[i], terms.deviations[k, i]
        sign, outer, is_first = 1.0 if i < pivot else -1.0, i + (i >= pivot), n in (m, pivot)
        by_exposure, so_far, whole = double(0), single(0), single(0)
        for p in range(0, tile, LANES):
            running = sign * load(own.bonds, outer, p) + (double(0) if is_first else load(own.running, p))
            store(own.running, p, running)
            move, passed = load(now.moves, slot, p), load(now.passed, slot, p)
            slope = single(running) * weight_of(move, exposure)
            by_exposure += running
            by_start = (1 - passed) * slope
            if inside:
                start, end = load(states, t, rows[k] + i, p), load(states, t, rows[k + 1] + i, p)
                s = deviation * scale_of(filled, k, i, t * tile + p)
                part = slope * (move - start - 0.5 * passed * s * s)
                share = slope * passed * (end - start - 0.5 * s * s)
                so_far, whole, by_start = so_far + part, whole + share, by_start + skew * (part - share)
            store(own.ends, i, p, load(own.ends, i, p) + passed * slope)
            store(own.starts, i, p, load(own.starts, i, p) + by_start)
        out.dates[d, i] += lane_sum(so_far)
        out.steps[k, i] -= lane_sum(whole)
        out.logits[i] -= exposure * lane_sum(by_exposure) + skew * lane_sum(so_far - whole)
    for i in range(m, needed + 1):
        for p in range(0, tile, LANES):
            store(own.bonds, i, p, 0)


@kernel
def _reverse_step(
    out: RateSlopes, own: _Adjoints, t: int, k: int, rates: int, filled: RateStates, terms: RateTerms
) -> None:
    """Carry the adjoints back over one step, and add those that its dates left at its start.

    Rates are done inwards to the pivot, since each one's g is in the drift of those beyond it.
    """
    states, _, _, rows, periods = filled
    loadings, links, piece, skew, sums, tile = (
        terms.loadings, terms.links, terms.pieces[k], terms.power - 1, own.sums, len(own.front)
    )  # fmt: skip
    m, pivot, factors = periods[k], max(terms.terminal, periods[k] + 1), loadings.shape[2]
    for n in range(m, rates):
        i = n if n < pivot else rates - 1 - (n - pivot)
        if n in (m, pivot):
            sums[:] = 0.0
        own_term, sign = (1.0, 1.0) if i >= pivot else (0.0, -1.0)
        link = links[piece, i if i >= pivot else min(i + 1, links.shape[1] - 1)]
        deviation, initial, exposure = terms.deviations[k, i], terms.initial[i], terms.exposures[i]
        highest, by_deviation, by_level = np.float32(HIGHEST_STATE - initial), single(0), single(0)
        for p in range(0, tile, LANES):
            old, new = load(states, t, rows[k] + i, p), load(states, t, rows[k + 1] + i, p)
            s = deviation * scale_of(filled, k, i, t * tile + p)
            after, before, beyond = load(own.weights, i, p), weight_of(old, exposure), single(0)
            store(own.weights, i, p, before)
            for f in range(factors):
                beyond += sign * loadings[piece, i, f] * load(sums, f, p)
            rise = 0.5 * s * after * (1 - after)
            slope = where(new < highest, (load(own.ends, i, p) + rise * beyond) * (1 + own_term * rise * s), 0)
            pushed = s * slope
            beyond = 0.5 * s * (beyond + own_term * pushed)
            by_scale = slope * (new - old - 0.5 * s * s) + (before + after) * beyond
            if skew:
                by_scale += 0.5 * skew * slope * ((new - old) * (new - old) - s * s)
                local = where(skew * old < HIGHEST_LOCAL, skew * by_scale, 0)
                slope, by_level = slope + local, by_level + local
            by_deviation += by_scale
            store(own.ends, i, p, slope + before * (1 - before) * beyond + load(own.starts, i, p))
            store(own.starts, i, p, 0)
            for f in range(factors):
                store(sums, f, p, (1.0 if f else link) * (load(sums, f, p) + loadings[piece, i, f] * pushed))
        out.steps[k, i] += lane_sum(by_deviation)
        out.logits[i] -= lane_sum(by_level)


@kernel
def reverse(
    out: RateSlopes,
    adjoints: Floats,
    filled: RateStates,
    terms: RateTerms,
    dates: ObservedDates,
    bridging: Bridging,
    entries: BasketEntries,
) -> None:
    """Fill `out` with the sensitivities, from `adjoints` by (basket, path).

    The steps go backwards, and each step's dates in the order of their bridge.
    """
    states, _, _, rows, periods = filled
    (steps, rates), (tiles, _, tile) = out.steps.shape, states.shape
    three = np.zeros((3, rates, tile), np.float32)
    ends, starts, weights = three[0], three[1], three[2]
    sums, front = np.empty((terms.loadings.shape[2], tile), np.float32), np.empty(tile)
    own = _Adjoints(ends, starts, np.zeros((rates + 1, tile)), front, weights, sums, np.empty(tile))
    now, dense = blank_date(terms, dates, tile), np.zeros((2, rates + 1))
    for t in range(tiles):
        ends[:], front[:] = 0.0, 0.0
        reached, weighed, last = 0, rates, len(dates.steps)
        for k in range(steps - 1, -1, -1):
            m, pivot, first = periods[k], max(terms.terminal, periods[k] + 1), last
            for i in range(m, min(weighed, reached)):
                _weigh(own, states, t, rows[k + 1] + i, i, terms.exposures[i])
            weighed = m
            if k + 1 < steps and periods[k + 1] == pivot:
                for p in range(tile):
                    ends[pivot, p] -= weights[pivot, p] * front[p]
                out.logits[pivot] += terms.exposures[pivot] * total(front)
            while first and dates.steps[first - 1] == k:
                first -= 1
            for d in range(first, last):
                move_to(now, t, d, filled, terms, dates, bridging)
                for n in range(dates.last_basket[d - 1] if d else 0, dates.last_basket[d]):
                    reverse_basket(
                        out.weights, adjoints, t * tile, own.bonds, now.bonds, 0, entries, entries.order[n], dense
                    )
                _reverse_date(out, own, now, t, d, filled, terms, dates)
                for i in range(max(reached, m), dates.needed[d]):
                    _weigh(own, states, t, rows[k + 1] + i, i, terms.exposures[i])
                reached = max(reached, dates.needed[d])
            _reverse_step(out, own, t, k, reached, filled, terms)
            last = first
        for i in range(reached):
            out.logits[i] += total(ends[i])
