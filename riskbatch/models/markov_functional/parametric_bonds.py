"""These kernels take the parametric model's drivers to its deflated bonds and a trade's baskets.

Every bond is a sum over all the rates up to the numeraire. A daily range would pay for that on each day, though it
looks only at the next few rates. So on such a near date, ln(L + δ) is its driver's part plus a remainder that is
interpolated between the ends of the step, as a drift is in the LIBOR market model. The bond at the end of the date's
period is taken at the end of the step. That bond is a martingale, so this changes no price.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.models.markov_functional import subsets
from riskbatch.models.markov_functional.dynamics import Covariances
from riskbatch.models.markov_functional.sight import TILE, BasketTerms, SeenDates, fill_baskets, fill_today
from riskbatch.numerics.arrays import Floats, Ints, Singles, offsets_of
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, double, load, single, store, whole_lanes
from riskbatch.numerics.vector_math import exp, exp_single, expm1_single, log


class WholeCurves(NamedTuple):
    """These are the terms of the subsets' sums, on the dates that need every rate. Rate i has row `rows[n] + i`."""

    orders: Ints  # that are exact
    rows: Ints
    first_pairs: Ints
    weight_variances: Floats
    centres: Floats  # y where the sampled drivers are 0
    factors: Floats  # φ, by (row, order)
    pairs: Floats

    @classmethod
    def of(
        cls, forms: subsets.Forms, own: Covariances, steps: Ints, firsts: Ints, orders: Ints, shares: Floats
    ) -> "WholeCurves":
        counts = len(forms.means) - firsts
        terms = [subsets.term_count(*each) for each in zip(counts.tolist(), orders.tolist(), strict=True)]
        rows, pairs = offsets_of(counts), offsets_of(np.array(terms, np.int64))
        blanks = (
            np.empty(len(steps)),
            np.empty(rows[-1]),
            np.zeros((rows[-1], forms.sums.shape[1])),
            np.empty(pairs[-1]),
        )
        curves = cls(orders, rows[:-1] - firsts, pairs, *blanks)
        _fill_curves(curves, forms, own, steps, firsts, shares)
        return curves


@kernel
def _fill_curves(
    out: WholeCurves, forms: subsets.Forms, own: Covariances, steps: Ints, firsts: Ints, shares: Floats
) -> None:
    means, powers, sums, to_fixings, weights = forms
    count, done = len(means), 0
    before, roots, logs = np.zeros((count, count)), np.empty(count), np.empty(count)
    for n in range(len(steps)):
        m, k, row = firsts[n], steps[n], out.rows[n]
        while done < k:
            deviations, matrix = own.deviations[done], own.correlations[own.pieces[done]]
            for i in range(count):
                for j in range(count):
                    before[i, j] += deviations[i] * deviations[j] * matrix[i, j]
            done += 1
        matrix, variance = own.correlations[own.pieces[k]], 0.0
        elapsed, whole, left = (
            np.empty((count - m, count - m)),
            np.empty((count - m, count - m)),
            np.empty((count - m, count - m)),
        )
        for i in range(m, count):
            roots[i], logs[i] = own.deviations[k, i] * np.sqrt(shares[n, i]), np.log(means[i])
        for i in range(count):
            for j in range(i if i < m else m, count):
                stopped = to_fixings[i, j]
                if i >= m:
                    so_far = before[i, j] + roots[i] * roots[j] * matrix[i, j]
                    elapsed[i - m, j - m], whole[i - m, j - m] = (
                        powers[i] * powers[j] * so_far,
                        powers[i] * powers[j] * stopped,
                    )
                    left[i - m, j - m], stopped = (
                        whole[i - m, j - m] - elapsed[i - m, j - m],
                        stopped if i == m else so_far,
                    )
                if j >= m:
                    logs[j] += powers[j] * weights[i] * stopped - (0.5 * elapsed[i - m, i - m] if i == j else 0.0)
                variance += weights[i] * weights[j] * stopped * (int(j >= i) + int(j > i))
        out.weight_variances[n] = variance
        for i in range(m, count):
            out.centres[row + i] = np.exp(logs[i])
        subsets.fill_pair_factors(out.pairs[out.first_pairs[n] :], left, out.orders[n])
        subsets.fill_recursion_factors(out.factors[row + m :], sums[m:], means[m:], elapsed, whole, out.orders[n])


class _Room(NamedTuple):
    """This is room for the sums on one group of lanes."""

    levels: Floats  # y by rate
    sums: Floats  # F by order
    terms: Floats  # by subset
    starts: Ints
    ends: Ints


@inline
def _fill_whole_curve(
    bonds: Floats, p: int, room: _Room, drivers: Singles, row: int, path: int, past: Floats, m: int,
    curves: WholeCurves, n: int, powers: Floats, weights: Floats, today: Floats,
) -> None:  # fmt: skip
    levels, sums, terms, starts, ends = room
    count, exact, own, pair = len(powers), curves.orders[n], curves.rows[n], curves.first_pairs[n]
    exponent = -0.5 * curves.weight_variances[n] - load(past, m & 1, p)
    for i in range(m, count):
        x = load(drivers, row + i, path)
        store(levels, i, 0, curves.centres[own + i] * double(exp_single(powers[i] * x)))
        exponent -= (weights[i] if i > m else 0.0) * double(x)
    store(levels, count, 0, exp(exponent))
    store(bonds, count, p, load(levels, count, 0))
    subsets.start_orders(starts, ends, count - m, exact)
    for k in range(len(sums)):
        store(sums, k, 0, 0)
    for i in range(count - 1, m - 1, -1):
        y = load(levels, i, 0)
        higher = subsets.add_higher(sums, exact, min(len(sums) - 1, count - i), y, curves.factors, own + i)
        store(bonds, i, p, higher)
        lower, pair = subsets.add_exact(sums, terms, starts, ends, exact, y, curves.pairs, pair)
        store(bonds, i, p, (1 + load(bonds, i, p) + lower) * load(levels, count, 0) * (1 / today[i]))


@kernel
def observe(
    dates: SeenDates, curves: WholeCurves, shares: Floats, powers: Floats, weights: Floats, today: Floats,
    out: Floats, low: int, width: int, drivers: Singles, terms: BasketTerms,
) -> None:  # fmt: skip
    tile, count, orders, slots, reach = min(TILE, whole_lanes(width)), len(powers), curves.factors.shape[1], 1, 0
    for n in range(len(curves.orders)):
        slots = max(slots, curves.first_pairs[n + 1] - curves.first_pairs[n])
    for d in range(len(dates.days)):
        reach = max(reach, (dates.needed[d] - dates.firsts[d] + 1) * dates.is_near[d])
    places = np.empty(orders, np.int64), np.empty(orders, np.int64)
    room = _Room(np.empty((count + 1, LANES)), np.empty((orders, LANES)), np.empty((slots, LANES)), *places)
    store(room.terms, 0, 0, 1)
    bonds, past, front = np.empty((count + 1, tile + LANES)), np.empty((2, tile)), np.empty(tile)
    remainders = np.empty((2, count, tile), np.float32)  # at the ends of an even step and of an odd one
    for start in range(0, width, TILE):
        tile = min(TILE, width - start)
        period = n = 0
        for p in range(0, tile, LANES):
            store(past, 0, p, 0)
        for d in range(len(dates.days)):
            m, row, side = dates.firsts[d], dates.rows[d], dates.steps[d] & 1
            while period < m:
                period += 1
                for p in range(0, tile, LANES):
                    fixing = double(load(drivers, dates.fixings[period - 1], start + p))
                    store(past, period & 1, p, load(past, (period - 1) & 1, p) + weights[period] * fixing)
            if dates.is_today[d]:
                fill_today(bonds, count, tile)
            elif dates.is_near[d]:
                for i in range(m, dates.needed[d]):
                    power, share, exposure = (
                        np.float32(powers[i]),
                        np.float32(shares[d, i]),
                        np.float32(1 - today[i + 1] / today[i]),
                    )
                    for p in range(0, tile, LANES):
                        early = load(remainders, 1 - side, i, p)
                        remainder = early + share * (load(remainders, side, i, p) - early)
                        growth = exposure * expm1_single(power * load(drivers, row + i, start + p) + remainder)
                        near = load(front, p) if i == m else load(bonds, i, p)
                        if i == m:
                            store(bonds, i, p, near + near * double(growth))
                        store(bonds, i + 1, p, near if i == m else near - near * double(growth / (1 + growth)))
            else:
                for p in range(0, tile, LANES):
                    _fill_whole_curve(
                        bonds, p, room, drivers, row, start + p, past, m, curves, n, powers, weights, today
                    )
                n += 1
                for i in range(m, min(m + reach, count) if dates.ends_step[d] else m):
                    growth_today = today[i] / today[i + 1]
                    for p in range(0, tile, LANES):
                        level = (growth_today * load(bonds, i, p) / load(bonds, i + 1, p) - 1) * (
                            1 / (growth_today - 1)
                        )
                        own = powers[i] * double(load(drivers, row + i, start + p))
                        store(remainders, side, i, p, single(log(level) - own))
                        store(front, p, load(bonds, m + 1, p))
            fill_baskets(out, low + start, tile, bonds, terms, dates.last_basket, d)
