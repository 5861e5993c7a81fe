"""These kernels run the adjoint pass over LIBOR market model paths. Symbols and layout are those of `evolve`.

Today's curve enters the paths only through y = logit g, which is x plus a constant. With G(i) for the change since
today in ln(1 + τ L(i)), the logarithm of a bond is that of the pivot's, less the sum of the G between the two.

The step is taken as the trapezium rule, which the predictor-corrector solves to the fourth power of s. That needs
nothing but the states that the paths have kept. Glasserman and Zhao's paths are read as if they had solved it too.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.lmm.dynamics import RateTerms
from riskbatch.models.lmm.evolve import HIGHEST_LOCAL, HIGHEST_STATE, RateStates, fill
from riskbatch.models.lmm.observe import BasketEntries, Bridging, ObservedDates, OnDate, add_scaled, blank_date, move_to
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.sums import dot, total
from riskbatch.numerics.vector_math import exp_single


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
    """The arrays hold one tile's adjoints, by (rate, path)."""

    ends: Floats  # in y, at the end of the step in hand
    starts: Floats  # in y at its start, through its own dates
    bonds: Floats  # in D, and then in ln D
    front: Floats  # by path: in ln D at the pivot, through this step's dates and all later ones
    weights: Floats  # g at the step's end; no adjoint
    sums: Floats  # by (factor, path)
    scratch: Floats


@inline
def _weigh(out: Floats, states: Floats, terms: RateTerms, i: int) -> None:
    accrual, base = np.float32(terms.accruals[i]), np.float32(1 - terms.accruals[i] * terms.displacements[i])
    for p in range(len(out)):
        scaled = accrual * exp_single(np.float32(states[p]))
        out[p] = scaled / (base + scaled)


@inline
def _duration(terms: RateTerms, i: int) -> float:
    level = terms.accruals[i] * np.exp(terms.initial[i])
    return level / (1 - terms.accruals[i] * terms.displacements[i] + level)


@inline
def reverse_basket(
    out: Floats,
    seen: Floats,
    by_bonds: Floats,
    bonds: Floats,
    row: int,
    entries: BasketEntries,
    basket: int,
    dense: Floats,
) -> None:
    """Add one basket's adjoints to those of its weights, in `out`, and of the bonds, in `by_bonds`.

    D(i) is `bonds[row + i]`. `dense` has two rows of zeros, and is left so.
    """
    _, offsets, periods, shares, weights = entries
    first, last = len(by_bonds), 0
    for e in range(offsets[basket], offsets[basket + 1]):
        dense[0, periods[e]] += weights[e] * (1 - shares[e])
        dense[0, periods[e] + 1] += weights[e] * shares[e]
        dense[1, periods[e]], dense[1, periods[e] + 1] = 1.0, 1.0
        first, last = min(first, periods[e]), max(last, periods[e] + 2)
    for i in range(first, last):
        if dense[1, i]:
            add_scaled(by_bonds[i], dense[0, i], seen)
            dense[1, i] = dot(seen, bonds[row + i])
    for e in range(offsets[basket], offsets[basket + 1]):
        out[e] += (1 - shares[e]) * dense[1, periods[e]] + shares[e] * dense[1, periods[e] + 1]
    dense[:, first:last] = 0.0


@inline
def _reverse_date(
    out: RateSlopes,
    own: _Adjoints,
    now: OnDate,
    place: tuple[int, int],
    filled: RateStates,
    terms: RateTerms,
    dates: ObservedDates,
    has_paces: bool,
) -> None:
    """Carry the adjoints of one date's bonds back to the states at its step's ends."""
    (t, d), (states, _, scales, rows, _), tile = place, filled, len(own.front)
    k, m, needed = dates.steps[d], dates.periods[d], dates.needed[d]
    pivot, running, slope, part, passed = max(terms.terminal, m + 1), *_four(own.scratch)
    for i in range(m, needed + 1):
        by_bond, bond, front = own.bonds[i], now.bonds[i], own.front
        for p in range(tile):
            by_bond[p] *= bond[p]
        add_scaled(front, 1.0, by_bond)
    for n in range(m, needed):
        i = n if n < pivot else needed - 1 - (n - pivot)
        if n in (m, pivot):
            fill(running, 0.0)
        add_scaled(running, 1.0 if i < pivot else -1.0, own.bonds[i + (i >= pivot)])
        out.logits[i] -= _duration(terms, i) * total(running)
        state, start, end = now.states[i], states[t, rows[k] + i], states[t, rows[k + 1] + i]
        _weigh(slope, state, terms, i)
        for p in range(tile):
            slope[p] *= running[p]
        if not dates.inside[d]:
            add_scaled(own.ends[i] if dates.elapsed[d] > 0.5 else own.starts[i], 1.0, slope)
            continue
        left, ends, starts, deviation = now.left[i], own.ends[i], own.starts[i], terms.deviations[k, i]
        scale = scales[rows[k + 1] + i, t * tile : (t + 1) * tile] if len(scales) else now.scratch[4]
        fill(passed, 1 - left[0])
        for p in range(tile if has_paces else 0):
            passed[p] = 1 - left[p]
        for p in range(tile):
            ends[p] += passed[p] * slope[p]
            starts[p] += (1 - passed[p]) * slope[p]
        for p in range(tile):
            part[p] = state[p] - start[p] - 0.5 * passed[p] * (deviation * scale[p]) ** 2
        for p in range(tile):
            passed[p] *= end[p] - start[p] - 0.5 * (deviation * scale[p]) ** 2
        so_far, whole = dot(slope, part), dot(slope, passed)
        out.dates[d, i] += so_far
        out.steps[k, i] -= whole
        if terms.power != 1:
            for p in range(tile):
                starts[p] += (terms.power - 1) * slope[p] * (part[p] - passed[p])
            out.logits[i] -= (terms.power - 1) * (so_far - whole)


@inline
def _four(rows: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    return rows[0], rows[1], rows[2], rows[3]


@inline
def _reverse_step(
    out: RateSlopes, own: _Adjoints, t: int, k: int, rates: int, filled: RateStates, terms: RateTerms
) -> None:
    """Carry the adjoints back over one step.

    Rates are done inwards to the pivot, since each one's g is in the drift of those beyond it.
    """
    states, _, scales, rows, periods = filled
    loadings, links = terms.loadings[terms.pieces[k]], terms.links[terms.pieces[k]]
    power, sums, tile = terms.power, own.sums, len(own.front)
    beyond, before, by_scale, pushed = _four(own.scratch)
    m, pivot = periods[k], max(terms.terminal, periods[k] + 1)
    for n in range(m, rates):
        i = n if n < pivot else rates - 1 - (n - pivot)
        if n in (m, pivot):
            sums[:] = 0.0
        own_term, sign = (1.0, 1.0) if i >= pivot else (0.0, -1.0)
        link = links[i] if i >= pivot else links[min(i + 1, len(links) - 1)]
        old, new, after, slope = states[t, rows[k] + i], states[t, rows[k + 1] + i], own.weights[i], own.ends[i]
        scale = scales[rows[k + 1] + i, t * tile : (t + 1) * tile] if len(scales) else own.scratch[4]
        deviation, highest = terms.deviations[k, i], HIGHEST_STATE if terms.accruals[i] else np.inf
        _weigh(before, old, terms, i)
        fill(beyond, 0.0)
        for f in range(loadings.shape[1]):
            add_scaled(beyond, sign * loadings[i, f], sums[f])
        for p in range(tile):
            s = deviation * scale[p]
            rise = 0.5 * s * after[p] * (1 - after[p])
            slope[p] = (slope[p] + rise * beyond[p]) * (1 + own_term * rise * s) * (new[p] < highest)
            pushed[p] = s * slope[p]
        for p in range(tile):
            s = deviation * scale[p]
            beyond[p] = 0.5 * s * (beyond[p] + own_term * pushed[p])
            by_scale[p] = slope[p] * (new[p] - old[p] - 0.5 * s * s)
        for p in range(tile if power != 1 else 0):
            by_scale[p] += 0.5 * (power - 1) * slope[p] * ((new[p] - old[p]) ** 2 - (deviation * scale[p]) ** 2)
        for p in range(tile):
            by_scale[p] += (before[p] + after[p]) * beyond[p]
            slope[p] += before[p] * (1 - before[p]) * beyond[p]
            after[p] = before[p]
        out.steps[k, i] += total(by_scale)
        if power != 1:
            for p in range(tile):
                by_scale[p] *= (power - 1) * ((power - 1) * (old[p] - terms.initial[i]) < HIGHEST_LOCAL)
            add_scaled(slope, 1.0, by_scale)
            out.logits[i] -= total(by_scale)
        chained, a = sums[0], loadings[i, 0]
        for p in range(tile):
            chained[p] = link * (chained[p] + a * pushed[p])
        for f in range(1, loadings.shape[1]):
            add_scaled(sums[f], loadings[i, f], pushed)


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

    The steps go backwards, and each step's dates forwards, as a bridge must.
    """
    states, _, _, rows, periods = filled
    (steps, rates), (tiles, _, tile) = out.steps.shape, states.shape
    ends, starts, weights = np.zeros((rates, tile)), np.zeros((rates, tile)), np.zeros((rates, tile))
    sums = np.empty((terms.loadings.shape[2], tile))
    own = _Adjoints(ends, starts, np.empty((rates + 1, tile)), np.empty(tile), weights, sums, np.ones((5, tile)))
    now, dense = blank_date(rates, tile), np.zeros((2, rates + 1))
    firsts = np.searchsorted(dates.steps, np.arange(steps + 1))
    for t in range(tiles):
        ends[:], own.front[:] = 0.0, 0.0
        reached, weighed = 0, rates
        for k in range(steps - 1, -1, -1):
            m, pivot = periods[k], max(terms.terminal, periods[k] + 1)
            for i in range(m, min(weighed, reached)):
                _weigh(weights[i], states[t, rows[k + 1] + i], terms, i)
            weighed = m
            if k + 1 < steps and periods[k + 1] == pivot:
                slope, weight, front = ends[pivot], weights[pivot], own.front
                for p in range(tile):
                    slope[p] -= weight[p] * front[p]
                out.logits[pivot] += _duration(terms, pivot) * total(front)
            for d in range(firsts[k], firsts[k + 1]):
                move_to(now, t, d, filled, terms, dates, bridging)
                own.bonds[m : dates.needed[d] + 1] = 0.0
                for basket in entries.order[dates.last_basket[d - 1] if d else 0 : dates.last_basket[d]]:
                    seen = adjoints[basket, t * tile : (t + 1) * tile]
                    reverse_basket(out.weights, seen, own.bonds, now.bonds, 0, entries, basket, dense)
                _reverse_date(out, own, now, (t, d), filled, terms, dates, len(bridging.paces) > 0)
                for i in range(max(reached, m), dates.needed[d]):
                    _weigh(weights[i], states[t, rows[k + 1] + i], terms, i)
                reached = max(reached, dates.needed[d])
            _reverse_step(out, own, t, k, reached, filled, terms)
            for i in range(m, reached if firsts[k + 1] > firsts[k] else m):
                add_scaled(ends[i], 1.0, starts[i])
                fill(starts[i], 0.0)
        for i in range(reached):
            out.logits[i] += total(ends[i])
