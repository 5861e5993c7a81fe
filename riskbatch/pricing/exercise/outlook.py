"""An exercise rule's regressors are rough values, on an exercise date, of what is left of the callable's legs.

The curve of that date is known through a few bonds. A later rate's forward is linear in their logarithms, and its
floor, cap and range are smoothed over the distance that it can still move. Periods are taken in a few buckets.
None of this is in a price: it only has to move as the true values do.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, lane_sum, load, single, store, whole_lanes
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff, StateLayout
from riskbatch.pricing.exercise.rough_formulas import (
    NARROWEST,
    TRIANGLE,
    Observed,
    RoughFormula,
    smooth_call,
    smooth_step,
)
from riskbatch.pricing.paths.ramps import SMOOTHING
from riskbatch.pricing.paths.rate_paths import Ratios

_LATER_DATES = 5  # on which exercise is compared with exercise now
_FEWEST_BUCKETS = 4
_RAMP_VARIANCE = 2 / np.pi * SMOOTHING**2 / 3  # what a barrier's ramp adds to its rate's variance, as a share of it
_RAMP_PLACES = -0.75, -0.25, 0.25, 0.75
_MEASURED = 2048  # paths
_TILE = 512


@inline
def _combined(weights: Singles, row: int, values: Singles, p: int) -> Lanes:
    """Return the sum of the values' rows, under one row of the weights."""
    even = odd = single(0)
    for n in range(1, len(values), 2):
        even, odd = even + weights[row, n - 1] * load(values, n - 1, p), odd + weights[row, n] * load(values, n, p)
    last = len(values) - 1
    return even + (odd if last % 2 else odd + weights[row, last] * load(values, last, p))


@kernel
def _linear_flows(linear: Singles, state: Singles, first_bond: int, gain_row: int) -> tuple[Singles, Singles]:
    """Return what the linear legs gain in each segment, and the bonds at every knot."""
    paths = whole_lanes(state.shape[1])
    flows, bonds = np.empty((len(linear), paths), np.float32), np.empty((linear.shape[1], paths), np.float32)
    for low in range(0, paths, _TILE):
        for p in range(low, min(low + _TILE, paths), LANES):
            store(bonds, 0, p, 1)
            for knot in range(1, len(bonds)):
                log = load(state, first_bond + knot - 1, p)
                store(bonds, knot, p, (2 + log) / (2 - log))
            rest = load(state, gain_row, p)
            for segment in range(len(flows) - 1):
                flow = _combined(linear, segment, bonds, p)
                store(flows, segment, p, flow)
                rest -= flow
            store(flows, len(flows) - 1, p, rest)
    return flows, bonds


@kernel
def _add_flows(out: Singles, leg: "_Buckets", state: Singles, bonds: Singles, buckets: int, has_range: bool) -> None:
    """Add the value of each of a leg's first few buckets to its segment of `out`."""
    count, previous = len(leg.terms), np.empty(_TILE, np.float32)
    for low in range(0, whole_lanes(out.shape[1]), _TILE):
        high = min(low + _TILE, out.shape[1])
        for p in range(low, high, LANES):
            store(previous, p - low, load(state, leg.memory, p))
        for b in range(buckets):
            floor, cap, lower, upper, memory, steps, reached = leg.terms[b]
            level, width, segment = leg.constants[b], leg.widths[b] * steps, leg.segments[b]
            rate, rate_width = leg.constants[count * has_range + b], leg.widths[count * has_range + b]
            for p in range(low, high, LANES):
                before = load(previous, p - low)
                last = memory * before + steps * (
                    level + _combined(leg.slopes, b, state, p) if leg.floats else single(level)
                )
                if floor > -np.inf or cap < np.inf:
                    last += smooth_call(floor - last, width) - smooth_call(last - cap, width)
                store(previous, p - low, last)
                coupon = reached * last + (1 - reached) * before
                if has_range:
                    seen = rate + _combined(leg.slopes, count + b, state, p)
                    coupon *= smooth_step(seen - lower, rate_width) - smooth_step(seen - upper, rate_width)
                store(out, segment, p, load(out, segment, p) + _combined(leg.annuities, b, bonds, p) * coupon)


@kernel
def _regressors(flows: Singles, state: Singles, rows: Ints) -> Singles:
    """Return the least advantage, and then these rows of the advantages and the state, one set under the other."""
    segments, paths = len(flows), whole_lanes(state.shape[1])
    out = np.empty((1 + len(rows), paths), np.float32)
    for p in range(0, paths, LANES):
        least = advantage = load(flows, 0, p)
        for segment in range(1, segments):
            advantage += load(flows, segment, p)
            store(flows, segment, p, advantage)
            least = min(least, advantage)
        store(out, 0, p, least)
    for n in range(len(rows)):
        for p in range(0, paths, LANES):
            store(out, 1 + n, p, load(flows, rows[n], p) if rows[n] < segments else load(state, rows[n] - segments, p))
    return out


@kernel
def _deviations(slopes: Singles, state: Singles) -> Floats:
    """Return the standard deviation of each row of slopes times the state, over the first paths."""
    out, paths = np.empty(len(slopes)), min(whole_lanes(state.shape[1]), _MEASURED)
    for row in range(len(slopes)):
        total = squares = double(0)
        for p in range(0, paths, LANES):
            value = double(_combined(slopes, row, state, p))
            total, squares = total + value, squares + value * value
        out[row] = np.sqrt(max(lane_sum(squares) / paths - (lane_sum(total) / paths) ** 2, 0.0))
    return out


@kernel
def _spread(rows: Ints, offsets: Ints, maturities: Ints, weights: Floats, knots: Ints) -> Floats:
    out = np.zeros((len(rows), len(knots)))
    for n in range(len(rows)):
        for entry in range(offsets[rows[n]], offsets[rows[n] + 1]):
            k = 1
            while k < len(knots) - 1 and knots[k] < maturities[entry]:
                k += 1
            share = min(max((maturities[entry] - knots[k - 1]) / max(knots[k] - knots[k - 1], 1), 0.0), 1.0)
            out[n, k - 1] += (1 - share) * weights[entry]
            out[n, k] += share * weights[entry]
    return out


def _on_knots(baskets: Baskets, rows: Ints, knots: Ints) -> Floats:
    """Return some baskets' weights by (basket, knot), where a bond is linear in maturity between the knots."""
    return _spread(rows, baskets.offsets, baskets.maturities, baskets.weights, knots)


@kernel
def _slopes(ratios: Ratios, rows: Ints, offsets: Ints, maturities: Ints, weights: Floats, knots: Ints) -> Floats:
    """Return the slopes of these observations' forwards in the logarithms of the bonds, by (observation, knot)."""
    out, pair = np.zeros((len(rows), len(knots))), np.empty(2, np.int64)
    for n in range(len(rows)):
        for term in range(ratios.offsets[rows[n]], ratios.offsets[rows[n] + 1]):
            pair[0], pair[1] = ratios.tops[term], ratios.bottoms[term]
            both = _spread(pair, offsets, maturities, weights, knots)
            floating = annuity = 0.0
            for k in range(len(knots)):
                floating, annuity = floating + both[0, k], annuity + both[1, k]
            for k in range(len(knots)):
                out[n, k] += ratios.scales[term] * (both[0, k] - floating / annuity * both[1, k]) / annuity
    return out


class _Buckets(NamedTuple):
    """The buckets group the periods of one leg that an exercise date enters."""

    constants: Floats  # of the levels, and then of any range's rates
    slopes: Singles  # of the same, in the state's rows
    widths: Floats  # over which each is smoothed
    annuities: Singles  # by (bucket, knot)
    terms: Floats  # by bucket: the four bounds, and the weights of the coupon before, the level and the last coupon
    segments: Ints  # the last of the later dates that also enters each
    memory: int  # the state's row with the coupon before them, if they remember it
    blur: float  # the share of the first period's range's width that is its ramp's; 0 with no range
    floats: bool  # whether a rate moves the level

    @classmethod
    def of(cls, payoff: CallablePayoff, number: int, chosen: Ints, state: Singles) -> "_Buckets":
        """Group the periods of leg `number`. `chosen` holds the exercise date and the later ones."""
        plan, date, layout, rows = payoff.legs[number][0], int(payoff.dates[chosen[0]]), payoff.layout, len(state)
        coupon, (edges, observed, annuities, segments) = plan.leg.standard, _bucketed(payoff, number, chosen, rows)
        counts, middles = edges[1:] - edges[:-1], (edges[:-1] + edges[1:] - 1) // 2
        constants, slopes = np.zeros(len(counts)) + coupon.rate_in(middles), np.zeros((len(counts), rows))
        times = np.zeros(len(counts))
        for n, (forwards, moves, left) in enumerate(observed):
            if plan.rates and n == 0:
                constants, slopes, times = constants + coupon.gearing * forwards, coupon.gearing * moves, left
            else:
                constants, times = np.append(constants, forwards), np.append(times, left)
                slopes = np.vstack([slopes, moves])
        bounds = coupon.floor, coupon.cap, *((coupon.range.lower, coupon.range.upper) if coupon.range else (0.0, 0.0))
        steps = np.cumsum(coupon.memory ** np.arange(counts.max()))[counts - 1]
        reached = (counts + 1) / (2 * counts) if coupon.memory else 1.0
        terms = np.empty((len(counts), 7))
        for column, values in enumerate((*bounds, coupon.memory**counts, steps, reached)):
            terms[:, column] = values
        # The paths pay on a ramp. A rule that saw a step would stop where the holder is not indifferent, and bias risk.
        variances, is_range = times / max(date - payoff.as_of, 1), np.arange(len(times)) >= len(counts)
        widths = TRIANGLE * np.sqrt(variances + is_range * _RAMP_VARIANCE * (1 + variances))
        blur = float(1 - TRIANGLE * np.sqrt(variances[len(counts)]) / widths[len(counts)]) if coupon.range else 0.0
        if coupon.range and np.count_nonzero(coupon.range.owner == edges[0]) == 2:
            blur /= 4  # the first observation stands for both, but decides half the coupon
        memory, singles = layout.memories.get((number, "previous"), 0), slopes.astype(np.float32)
        widths = np.maximum(widths * _deviations(singles, state), NARROWEST)
        return cls(
            constants, singles, widths, annuities.astype(np.float32), terms, segments, memory, blur, bool(plan.rates)
        )

    @property
    def has_range(self) -> bool:
        return len(self.constants) > len(self.terms)


def _bucketed(
    payoff: CallablePayoff, number: int, chosen: Ints, rows: int
) -> tuple[Ints, list[Observed], Floats, Ints]:
    """Return a leg's buckets: their edges, their rates, their annuities by knot, and their segments."""
    (plan, firsts), date, layout = payoff.legs[number], int(payoff.dates[chosen[0]]), payoff.layout
    knots, edges, observed = payoff.knots[chosen[0]], _edges(firsts[chosen], len(plan.leg)), []
    entries = payoff.baskets.offsets, payoff.baskets.maturities, payoff.baskets.weights
    for (rates, owner), next_rate in zip(plan.observations, layout.next_rates[number], strict=True):
        starts = np.searchsorted(owner, edges)
        seen = np.minimum(np.append(starts[0], (starts[:-1] + starts[1:] - 1) // 2), len(owner) - 1)
        forwards, moves = rates.forwards[seen], np.zeros((len(seen), rows))
        moves[:, layout.bonds] = _slopes(rates.ratios, seen, *entries, knots)[:, 1:]
        # The first observation's forward is in the state, and corrects its own period.
        forwards[1], moves[1] = forwards[1] - forwards[0], moves[1] - moves[0]
        moves[1, next_rate] = 1.0
        observed.append(Observed(forwards[1:], moves[1:], np.maximum(rates.dates[seen[1:]] - date, 0)))
    units = _on_knots(payoff.baskets, plan.units.start + np.arange(edges[0], len(plan.leg)), knots)
    annuities = payoff.entered_sign * np.add.reduceat(units, edges[:-1] - edges[0])
    return edges, observed, annuities, np.searchsorted(firsts[chosen], edges[:-1], side="right") - 1


def _rough_formula(payoff: CallablePayoff, number: int, chosen: Ints, state: Singles) -> RoughFormula:
    leg, passed = payoff.coupon_legs[number].leg, max(int(payoff.dates[chosen[0]]) - payoff.as_of, 1)
    past = {name: row for (own, name), row in payoff.layout.memories.items() if own == number}
    rough = RoughFormula(leg, *_bucketed(payoff, number, chosen, len(state)), passed, past)
    sample = np.ascontiguousarray(state[:, :_MEASURED])
    no_legs, layout = np.zeros((len(chosen), payoff.knots.shape[1]), np.float32), payoff.layout
    flows, bonds = _linear_flows(no_legs, sample, layout.bonds.start, layout.linear_gain)
    rough.add_flows(flows, sample.astype(np.float64), bonds)
    return rough


def _edges(firsts: Ints, periods: int) -> Ints:
    """Return the buckets' edges. The first period stands alone, and none spans a later date or much of the leg."""
    edges, cuts = sorted({*firsts.tolist(), int(firsts[0]) + 1, periods}), [periods]
    for low, high in pairwise(edges):
        parts = -(-_FEWEST_BUCKETS * (high - low) // (periods - edges[0]))
        cuts += [low + (high - low) * n // parts for n in range(parts)]
    return np.array(sorted(set(cuts)))


@dataclass(frozen=True)
class Outlook:
    """An outlook is a rough valuation of the legs on one exercise date."""

    linear: Singles  # by (segment, knot): what the linear legs gain from this date or a later one to the next
    legs: tuple[_Buckets, ...]
    formulas: tuple[RoughFormula, ...]  # one that can end the note is first
    layout: StateLayout
    rows: Ints  # of the regressors after the first, among the advantages and then the state
    leading: int  # the count of the regressors that matter most

    @classmethod
    def of(cls, payoff: CallablePayoff, date: int, state: Singles) -> "Outlook":
        """Build a date's outlook. `state` is its state on some paths, whose spread says how fast each rate moves."""
        left, layout = len(payoff.dates) - date, payoff.layout
        steps = {0, 1, *(ceil(left * (n / _LATER_DATES) ** 1.5) for n in range(1, _LATER_DATES))}
        chosen = date + np.array(sorted({min(step, left - 1) for step in steps}))
        linear = _on_knots(payoff.baskets, payoff.linear_gains.start + chosen, payoff.knots[date])
        linear[:-1] -= linear[1:].copy()
        entered = {
            n: plan.leg.is_standard for n, (plan, firsts) in enumerate(payoff.legs) if firsts[date] < len(plan.leg)
        }
        legs = [_Buckets.of(payoff, n, chosen, state) for n, is_standard in entered.items() if is_standard]
        formulas = [_rough_formula(payoff, n, chosen, state) for n, is_standard in entered.items() if not is_standard]
        later, in_state = range(len(chosen)), range(len(chosen), len(chosen) + len(state))
        bonds, memories = in_state[layout.bonds], [in_state[row] for row in layout.memories.values()]
        leading = later[-1], 0, *in_state[layout.bonds.stop :], *memories, len(later) // 2, bonds[3], in_state[0]
        rows = np.array([*leading, *bonds[:3], *bonds[4:], *later[1:2]])
        return cls(linear.astype(np.float32), tuple(legs), tuple(formulas), layout, rows, 1 + len(leading))

    def _flows(self, state: Singles, place: float = np.nan) -> Singles:
        """Return by (segment, path) what exercise gains from each chosen date to the next.

        `place` is as in `RoughFormula.add_flows`.
        """
        flows, bonds = _linear_flows(self.linear, state, self.layout.bonds.start, self.layout.linear_gain)
        for leg in self.legs:
            _add_flows(flows, leg, state, bonds, len(leg.terms), leg.has_range)
        for formula in reversed(self.formulas):
            formula.add_flows(flows, state.astype(np.float64), bonds, place)
        return flows

    def ramp_losses(self, state: Singles, margins: Floats) -> Floats:
        """Estimate by path what the holder would gain on this date, were the next coupon's barriers true steps.

        On a ramp the coupon is a mix of paid and unpaid, and one decision serves both. With a step each has its own.
        """
        losses = np.zeros(len(margins))
        for leg in (each for each in self.legs if each.blur):
            bonds = _linear_flows(self.linear[-1:], state, self.layout.bonds.start, self.layout.linear_gain)[1]
            flows = np.zeros((2, 1 + leg.segments[0], len(margins)), np.float32)
            for has_range, out in zip((False, True), flows, strict=True):
                _add_flows(out, leg, state, bonds, 1, has_range)
            whole, mean = flows[:, -1]
            chances = np.divide(mean, whole, out=np.zeros_like(mean), where=whole != 0)
            paid, unpaid = np.maximum(margins - mean + whole, 0.0), np.maximum(margins - mean, 0.0)
            losses += leg.blur * (unpaid + chances * (paid - unpaid) - np.maximum(margins, 0.0))
        if any(each.has_jumps for each in self.formulas):
            mean = self._flows(state).sum(axis=0)
            stepped = [margins + self._flows(state, place).sum(axis=0) - mean for place in _RAMP_PLACES]
            losses += np.maximum(stepped, 0.0).mean(axis=0) - np.maximum(np.mean(stepped, axis=0), 0.0)
        return losses

    def regressors(self, state: Singles) -> Singles:
        """Return the regressors by (variable, path).

        An advantage is what exercise now gains over exercise on a later date or never, were the curve to stay as it
        is. The first regressor is the least of them.
        """
        return _regressors(self._flows(state), state, self.rows)
