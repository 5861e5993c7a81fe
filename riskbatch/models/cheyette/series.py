"""Under one factor, a long basket such as an annuity is valued as a series, with one exponential for all its bonds.

The basket is cut into runs. A run's loadings are B + t × width for t within ±1, so its bonds are the one at B times

    exp(t A − ½ t² Y) = Σ Hₙ tⁿ / n!,   A = −width (x + B y),   Y = width² y,   Hₙ₊₁ = A Hₙ − n Y Hₙ₋₁

The run then needs only its moments, Σ weight × tⁿ / n!. The first is in double precision, and the terms after it are
the run's move from its forward. A tile takes the terms that its wildest path needs, or else goes bond by bond.
"""

import math
from typing import NamedTuple

import numpy as np

from riskbatch.models.cheyette.steps import rows_for
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import borrowing, inline
from riskbatch.numerics.lanes import LANES, Lanes, double, lane_sum, load, single, store, where
from riskbatch.numerics.vector_math import exp_single

_TOLERANCE = 1e-7  # of the first term that is left out, as a share of the linear one
_INVERSE_FACTORIALS = np.array([1 / math.factorial(n) for n in range(LANES)])
_BITS = np.array([[n >> bit & 1 for n in range(LANES)] for bit in range(4)], np.float64)
_BASKET, _OPENS, _FIRST, _END = range(4)


class Runs(NamedTuple):
    """The runs are sorted by date, and their entries by run."""

    ends: Ints  # of each date's runs
    runs: Ints  # by run: its basket, whether it is that basket's first, and its first entry and the next run's
    shapes: Floats  # by run: B and the width
    entries: Floats  # the entries' t, and their weights


@inline
def _terms_in(place: float) -> Lanes:
    """Return tⁿ / n! in lane n."""
    terms = load(_INVERSE_FACTORIALS, 0)
    for bit in range(4):
        terms, place = terms * where(load(_BITS, bit, 0) > 0, double(place), 1), place * place
    return terms


@inline
def room_for(runs: Runs) -> int:
    """Return the most runs that any date has."""
    most = 0
    for d in range(len(runs.ends)):
        most = max(most, runs.ends[d] - (runs.ends[d - 1] if d else 0))
    return most


@borrowing
def fill_moments(moments: Floats, singles: Singles, runs: Runs, first: int, end: int) -> None:
    for run in range(first, end):
        total = double(0.0)
        for e in range(runs.runs[run, _FIRST], runs.runs[run, _END]):
            total += runs.entries[1, e] * _terms_in(runs.entries[0, e])
        store(moments, run - first, 0, total)
        store(singles, run - first, 0, single(total))


@inline
def _order(centre: float, width: float, sizes: tuple[float, float]) -> int:
    """Return the last term that a tile needs, which is LANES if it needs more than there are moments."""
    linear, square = width * (sizes[0] + abs(centre) * sizes[1]), width * width * sizes[1]
    before, size, limit = linear, linear * linear + square, _TOLERANCE * linear
    for n in range(2, LANES):
        if size * _INVERSE_FACTORIALS[n] <= limit:
            return n - 1
        before, size = size, linear * size + n * square * before
    return LANES


@inline
def _parts(tiles: Singles, tile: int, g: int, centre: float, width: float) -> tuple[Lanes, Lanes, Lanes]:
    """Return the exponent of the bond at a run's centre, and A and Y."""
    x, y = load(tiles, tile, g, 0), load(tiles, tile, g, LANES)
    exponent = -load(tiles, tile, g, rows_for(1)[2] * LANES) - centre * (x + 0.5 * centre * y)
    return exponent, -width * (x + centre * y), width * width * y


@borrowing
def add_runs(
    out: Floats,
    work: Singles,
    tiles: Singles,
    tile: int,
    sizes: tuple[float, float],
    runs: Runs,
    first: int,
    end: int,
    moments: Floats,
    singles: Singles,
) -> None:
    """Add one date's runs to their baskets, on a tile."""
    groups = tiles.shape[1]
    for run in range(first, end):
        basket, opens, centre, width = (
            runs.runs[run, _BASKET],
            runs.runs[run, _OPENS],
            runs.shapes[run, 0],
            runs.shapes[run, 1],
        )
        order, own = _order(centre, width, sizes), run - first
        if order == LANES:
            for g in range(groups):
                (exponent, a, y), p = _parts(tiles, tile, g, centre, width), (tile * groups + g) * LANES
                total = double(0.0) if opens else load(out, basket, p)
                for e in range(runs.runs[run, _FIRST], runs.runs[run, _END]):
                    place = runs.entries[0, e]
                    total += runs.entries[1, e] * double(exp_single(exponent + place * (a - 0.5 * place * y)))
                store(out, basket, p, total)
            continue
        for g in range(0, groups, 2):  # Clenshaw's recurrence is one long chain, so two groups take it together
            other = min(g + 1, groups - 1)
            (_, a, y), (_, other_a, other_y) = (
                _parts(tiles, tile, g, centre, width),
                _parts(tiles, tile, other, centre, width),
            )
            last = other_last = single(singles[own, order])
            before = other_before = single(0.0)
            for n in range(order - 1, 0, -1):
                moment, times = single(singles[own, n]), single(n + 1)
                last, before = (moment - times * y * before) + a * last, last
                other_last, other_before = (moment - times * other_y * other_before) + other_a * other_last, other_last
            store(work, g * LANES, a * last - y * before)
            store(work, other * LANES, other_a * other_last - other_y * other_before)
        for g in range(groups):
            bond, p = exp_single(_parts(tiles, tile, g, centre, width)[0]), (tile * groups + g) * LANES
            value = double(bond) * (moments[own, 0] + double(load(work, g * LANES)))
            store(out, basket, p, value if opens else value + load(out, basket, p))


@borrowing
def reverse_runs(
    by_weights: Floats,
    by_moments: Singles,
    by_tile: Singles,
    adjoints: Floats,
    tiles: Singles,
    tile: int,
    sizes: tuple[float, float],
    runs: Runs,
    first: int,
    end: int,
    singles: Singles,
) -> None:
    """Add to the adjoints of the moments, by (run, moment, lane), and to those of a tile's x, y and discount.

    The last row of `by_tile` is for working. A run that goes bond by bond adds to `by_weights` instead.
    """
    groups = tiles.shape[1]
    for run in range(first, end):
        basket, centre, width = runs.runs[run, _BASKET], runs.shapes[run, 0], runs.shapes[run, 1]
        order, own = _order(centre, width, sizes), run - first
        for g in range(groups):
            bond = exp_single(_parts(tiles, tile, g, centre, width)[0]) if order < LANES else single(1.0)
            store(by_tile, g, 3 * LANES, bond * single(load(adjoints, basket, (tile * groups + g) * LANES)))
        for g in range(groups):
            (exponent, a, y), term = _parts(tiles, tile, g, centre, width), load(by_tile, g, 3 * LANES)
            before = earlier = value = by_a = by_y = single(0.0)
            for n in range(order + 1 if order < LANES else 0):
                store(by_moments, own, n, 0, load(by_moments, own, n, 0) + term)
                # These hold n Hₙ₋₁ and n (n − 1) Hₙ₋₂, which are the slopes of Hₙ in A and in −½ Y.
                value, by_a, by_y = (
                    value + singles[own, n] * term,
                    by_a + singles[own, n] * before,
                    by_y + singles[own, n] * earlier,
                )
                term, before, earlier = a * term - y * before, (n + 1) * term, (n + 1) * before
            for e in range(runs.runs[run, _FIRST], runs.runs[run, _END] if order == LANES else 0):
                place = runs.entries[0, e]
                part = term * exp_single(exponent + place * (a - 0.5 * place * y))
                by_weights[e] += lane_sum(double(part))
                part *= runs.entries[1, e]
                value, by_a, by_y = value + part, by_a + place * part, by_y + place * place * part
            by_x = centre * value + width * by_a
            store(by_tile, g, 0, load(by_tile, g, 0) - by_x)
            by_y = centre * (by_x - 0.5 * centre * value) + 0.5 * width * width * by_y
            store(by_tile, g, LANES, load(by_tile, g, LANES) - by_y)
            store(by_tile, g, 2 * LANES, load(by_tile, g, 2 * LANES) - value)


@borrowing
def reverse_moments(by_weights: Floats, by_moments: Singles, runs: Runs, first: int, end: int, sums: Floats) -> None:
    """Carry the adjoints of one date's moments back to the weights, and clear them."""
    for run in range(first, end):
        for n in range(LANES):
            sums[n] = lane_sum(double(load(by_moments, run - first, n, 0)))
            store(by_moments, run - first, n, 0, 0.0)
        for e in range(runs.runs[run, _FIRST], runs.runs[run, _END]):
            by_weights[e] += lane_sum(load(sums, 0) * _terms_in(runs.entries[0, e]))
