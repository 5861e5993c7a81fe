"""A callable's payoff on paths says what exercise would gain on each date, and what that depends on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import Rates, components
from riskbatch.models.contract import Paths
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, load, single, store, whole_lanes
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.grid.backward import last_payment
from riskbatch.pricing.paths.coupon_paths import CouponPaths
from riskbatch.pricing.paths.formula_run import STATES
from riskbatch.pricing.paths.payoffs import EndingPayoff
from riskbatch.pricing.paths.rate_paths import Request
from riskbatch.products.coupons.nodes import State
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_TINY = 1e-300
_LARGEST = 1e18  # of a variable, on a path whose bonds have underflowed
_LEAST_ALIVE = 1e-9  # an ended note is decided as if it lived, since a bump may revive it, but has no say in a fit
_HIGHEST_BOND = 1.9  # as `_fill_curve` gives it, which is 39 times today's
# The bonds that stand for the curve, as shares of the way from the next exercise to the last payment, and of the
# way from there to the end of the last rate that is read.
_BODY, _TAIL = np.array([0.0, 0.15, 0.4, 0.7, 1.0]), np.array([0.15, 0.5, 1.0])
_SHORTEST_TAIL = 400  # days
_HEDGES, _HEDGES_WITH_TAIL = [2, 3, 4, 5], [3, 5, 7, 8]  # among the knots


@dataclass(frozen=True)
class ExerciseValues:
    """Exercise values are deflated, on one block of paths. Where legs are not linear, `gains` is what they then pay."""

    gains: Floats  # (dates, paths), to the holder of the right
    underlying: Floats  # (paths,): the legs that the right cancels; 0 for a swaption
    coupons: list[Floats]
    alive: Floats | None = None  # (dates, paths): the share of a note that is not known to have ended


class ExerciseStates(NamedTuple):
    """The exercise states hold what the holder knows on each date, and what exercise gains."""

    variables: Singles  # (dates, the layout's rows, paths)
    deflators: Floats  # (dates, paths)
    gains: Floats  # (dates, paths)
    hedges: Singles  # (dates, bonds, paths): the gain, of mean 0, from holding each bond to the next date

    def room_for(self, blocks: int) -> "ExerciseStates":
        """Return empty states for so many blocks like this one, side by side."""
        return ExerciseStates(*(np.empty((*each.shape[:-1], blocks * each.shape[-1]), each.dtype) for each in self))

    def put(self, place: int, block: "ExerciseStates") -> None:
        size = block.gains.shape[1]
        for n in range(len(self)):
            self[n][..., place * size : (place + 1) * size] = block[n]


class StateLayout(NamedTuple):
    """A layout names the rows of an exercise state. The first matters most, and the model's own factors come last."""

    next_rates: list[list[int]]  # by leg: the forwards of the rates that the first period entered reads
    linear_gain: int
    memories: dict[tuple[int, str], int]  # by leg and name: the coupon before that period, and what has been paid
    bonds: slice  # about the logarithms of the bonds to the knots, over today's forward bonds


@inline
def _variable(value: Lanes) -> Lanes:
    return min(max(single(value), -_LARGEST), _LARGEST)


@kernel
def _add_ratio(variables: Singles, row: int, sign: float, observed: Floats, top: int, bottom: int) -> None:
    for date in range(len(variables)):
        for p in range(0, whole_lanes(observed.shape[1]), LANES):
            ratio = _variable(load(observed, top + date, p) / (load(observed, bottom + date, p) + _TINY))
            store(variables, date, row, p, load(variables, date, row, p) + sign * ratio)


@kernel
def _fill_curve(
    variables: Singles, rows: tuple[int, int], observed: Floats, firsts: tuple[int, int], knots: int
) -> Floats:
    """Fill in the rows of the linear gain and the bonds, from their first baskets, and return the deflators.

    A bond b is written as 2 (b − 1) / (b + 1). That is near log b, cheaper, and bounded where rates explode.
    """
    deflators = np.empty((len(variables), whole_lanes(observed.shape[1])))
    for date in range(len(variables)):
        first = firsts[1] + date * knots
        for p in range(0, observed.shape[1], LANES):
            deflator = load(observed, first, p) + _TINY
            inverse = 1 / deflator
            store(deflators, date, p, deflator)
            store(variables, date, rows[0], p, _variable(load(observed, firsts[0] + date, p) * inverse))
            for knot in range(1, knots):
                excess = _variable(load(observed, first + knot, p) * inverse - 1)
                store(variables, date, rows[1] + knot - 1, p, min(2 * excess / (abs(1 + excess) + 1), _HIGHEST_BOND))
    return deflators


@kernel
def _fill_hedges(hedges: Singles, observed: Floats, first_bond: int, knots: int, held: Ints, first_later: int) -> None:
    """Fill in what each held bond gains up to the next date, over the bond that matures then."""
    for date in range(len(hedges) - 1):
        now = first_bond + date * knots
        for p in range(0, whole_lanes(observed.shape[1]), LANES):
            funding = (load(observed, now + knots, p) + _TINY) / (load(observed, now + 1, p) + _TINY)
            for n in range(len(held)):
                later = load(observed, first_later + date * len(held) + n, p)
                store(hedges, date, n, p, single(later - load(observed, now + held[n], p) * funding))


@kernel
def _add_remaining(gains: Floats, sign: float, firsts: Ints, coupons: Floats, units: Floats) -> Floats:
    """Add to each date's gains the payments from its first period on. Return the sum of all the payments."""
    remaining, period = np.zeros(whole_lanes(gains.shape[1])), len(coupons)
    for date in range(len(gains) - 1, -2, -1):
        first = firsts[date] if date >= 0 else 0
        for p in range(0, len(remaining), LANES):
            total = load(remaining, p)
            for n in range(period - 1, first - 1, -1):
                total += load(coupons, n, p) * load(units, n, p)
            store(remaining, p, total)
            if date >= 0:
                store(gains, date, p, load(gains, date, p) + sign * total)
        period = first
    return remaining


def _next_rate(
    rates: Rates, owner: Ints, first: Ints, dates: Ints, curves: Curves
) -> list[tuple[float, Baskets, Baskets]]:
    """Return the forward, on each exercise date, of the first observation in the first period entered.

    Each of the rate's components is a sign, and the top and bottom of a ratio of baskets.
    """
    rows = np.searchsorted(owner, np.minimum(first, owner[-1]))
    distinct, place = np.unique(rows, return_inverse=True)
    parts = []
    for sign, component in components(rates):
        today = np.full(len(distinct), curves.as_of)
        top, bottom = (part.take(place).seen_on(dates) for part in component.take(distinct).ratio(curves, today))
        parts.append((sign, top, bottom))
    return parts


def _knots(dates: Ints, end: int, horizon: int) -> Ints:
    """Return maturities by (exercise date, knot): the date itself, the next exercise, and later ones."""
    end = max(end, int(dates[-1]))
    near = np.append(dates[1:], dates[-1] + (end - dates[-1] + 3) // 4)[:, None]
    tail = end + (horizon - end) * _TAIL[: len(_TAIL) * (horizon > end + _SHORTEST_TAIL)]
    parts = dates[:, None], near + (end - near) * _BODY, np.tile(tail, (len(dates), 1))
    return np.hstack(parts).astype(np.int64, order="C")


def _bonds(dates: Ints, maturities: Ints) -> Baskets:
    """Return one basket for each bond. The maturities are by (date, knot)."""
    return Baskets.single(np.repeat(dates, maturities.shape[1]), maturities.ravel(), np.ones(maturities.size))


def _states(leg: Leg) -> Iterator[str]:
    trees = leg.coupon, *(days.condition for days in leg.coupon.day_counts())
    read = {node.name for tree in trees for node in tree.nodes() if isinstance(node, State)}
    return (name for name in STATES if name in read)


def _from_each(flows: Floats) -> Floats:
    """Return the sum of the flows from each period on, and a last row of 0."""
    remaining = np.zeros((len(flows) + 1, flows.shape[1]))
    for period in range(len(flows) - 1, -1, -1):
        np.add(remaining[period + 1], flows[period], out=remaining[period])
    return remaining


def _settled(plan: CouponPaths, first: Ints, dates: Ints) -> Ints:
    """Return how many of the periods that exercise leaves are settled by each date. A later one would be foresight."""
    return np.minimum(np.searchsorted(plan.dates, dates, side="right"), first)


class CalledNote(NamedTuple):
    """A called note can end by itself too. Each of its periods is then a flow of its own, and so is each fee."""

    payoff: EndingPayoff
    firsts: tuple[Ints, ...]  # by leg: the first period that each date enters
    settled: Ints
    fees: slice | None

    @classmethod
    def plan(cls, product: Product, curves: Curves, request: Request) -> "CalledNote":
        exercise, payoff, fees = product.exercise, EndingPayoff.plan(product, curves, request), None
        assert exercise is not None
        if exercise.fees is not None:
            fees = request.add(Baskets.single(exercise.dates, exercise.fees.pay, exercise.fees.unit_values(curves)))
        firsts = tuple(map(exercise.first_periods, product.legs))
        return cls(payoff, firsts, _settled(payoff.coupons, firsts[0], exercise.dates), fees)

    def exercise_values(self, observed: Floats, adjusters: Adjusters, sign: int) -> ExerciseValues:
        ended = self.payoff.run(observed, adjusters)
        alive, remaining = (
            ended.run.alive[self.settled],
            list(map(_from_each, self.payoff.flows(ended, observed, adjusters))),
        )
        gains = sign * np.sum([each[first] for each, first in zip(remaining, self.firsts, strict=True)], axis=0)
        gains += 0.0 if self.fees is None else alive * observed[self.fees]
        coupons = [ended.run.coupons, *(plan.coupons(observed) for plan in self.payoff.coupon_legs[1:])]
        return ExerciseValues(gains, np.sum([each[0] for each in remaining], axis=0), coupons, alive)


@dataclass(frozen=True)
class CallablePayoff:
    baskets: Baskets
    as_of: int
    dates: Ints
    position: int
    entered_sign: int
    linear_gains: slice
    linear_underlying: Floats | float | None  # None where there is no underlying; by market from a stack
    legs: tuple[tuple[CouponPaths, Ints], ...]  # those that are not linear, with the first period entered
    knots: Ints
    bonds: slice  # to the knots
    next_rates: tuple[tuple[tuple[float, slice, slice], ...], ...]
    note: CalledNote | None = None

    @classmethod
    def plan(cls, product: Product, curves: Curves, like: "CallablePayoff | None" = None) -> "CallablePayoff":
        """Plan a callable. `like` is the plan of another of its variants, which differs only in a range's days."""
        exercise = product.exercise
        assert exercise is not None
        request, dates = Request(), exercise.dates
        gains = request.add(like.baskets.part(like.linear_gains) if like else product.exercise_baskets(curves))
        note = CalledNote.plan(product, curves, request) if product.ending else None
        others = (CouponPaths.plan(leg, curves, request, exercise) for leg in product.legs if not leg.is_linear)
        plans = others if note is None else note.payoff.coupon_legs
        legs = tuple((plan, exercise.first_periods(plan.leg)) for plan in plans)
        knots = like.knots if like else _knots(dates, last_payment(product), request.last_maturity)
        bonds = request.add(_bonds(dates, knots))
        if like is None:
            each_rate = ((*each, first) for plan, first in legs for each in plan.leg.observations())
            ratios = [_next_rate(rates, owner, first, dates, curves) for rates, owner, first in each_rate]
            sure = (leg.values(curves) for leg in product.legs if leg.is_linear and note is None)
            underlying: Floats | float | None = sum(sure) if exercise.cancels else None
        else:
            part, underlying = like.baskets.part, like.linear_underlying
            ratios = [[(sign, part(top), part(bottom)) for sign, top, bottom in each] for each in like.next_rates]
        next_rates = tuple(
            tuple((sign, request.add(top), request.add(bottom)) for sign, top, bottom in each) for each in ratios
        )
        terms = curves.as_of, dates, exercise.position, exercise.entered_sign
        return cls(request.baskets(), *terms, gains, underlying, legs, knots, bonds, next_rates, note)

    @cached_property
    def layout(self) -> StateLayout:
        rows = count()
        next_rates = [[next(rows) for _ in plan.leg.observed_rates()] for plan in self.coupon_legs]
        gain = next(rows)
        memories = {(n, name): next(rows) for n, plan in enumerate(self.coupon_legs) for name in _states(plan.leg)}
        first = next(rows)
        return StateLayout(next_rates, gain, memories, slice(first, first + self.knots.shape[1] - 1))

    @property
    def _hedges(self) -> list[int]:
        return _HEDGES_WITH_TAIL if self.knots.shape[1] > len(_BODY) + 1 else _HEDGES

    @cached_property
    def hedged_baskets(self) -> Baskets:
        """The hedged baskets are the payoff's own, and then some of each exercise date's bonds as seen on the next."""
        return Baskets.stack([self.baskets, _bonds(self.dates[1:], self.knots[:-1, self._hedges])])

    @property
    def has_exact_gains(self) -> bool:
        return not self.legs

    @property
    def coupon_legs(self) -> tuple[CouponPaths, ...]:
        return tuple(leg for leg, _ in self.legs)

    def is_rest_of(self, earlier: "CallablePayoff") -> bool:
        """Return whether this payoff has the earlier one's last exercise dates, and the same variables on them."""
        now, then = ([plan.leg.name for plan in each.coupon_legs] for each in (self, earlier))
        return np.array_equal(self.dates, earlier.dates[-len(self.dates) :]) and now == then

    def exercise_values(self, observed: Floats, adjusters: Adjusters) -> ExerciseValues:
        if self.note is not None:
            return self.note.exercise_values(observed, adjusters, self.entered_sign)
        gains = observed[self.linear_gains].copy()
        underlying = np.full(observed.shape[1], self.linear_underlying or 0.0)
        every_coupon = []
        for leg, first in self.legs:
            coupons = leg.coupons(observed, adjusters)
            every_coupon.append(coupons)
            paid = _add_remaining(gains, float(self.entered_sign), first, coupons, observed[leg.units])
            underlying += 0.0 if self.linear_underlying is None else paid
        return ExerciseValues(gains, underlying, every_coupon)

    def states_on(self, observed: Floats, adjusters: Adjusters, paths: Paths) -> ExerciseStates:
        return self.states(observed, self.exercise_values(observed, adjusters), paths)

    def states(self, observed: Floats, values: ExerciseValues, paths: Paths) -> ExerciseStates:
        """Return the exercise states. They have hedges only if the `hedged_baskets` were observed."""
        layout, factors, size = self.layout, paths.factors(self.dates), observed.shape[1]
        (dates, knots), firsts = self.knots.shape, (self.linear_gains.start, self.bonds.start)
        variables = np.empty((dates, layout.bonds.stop + len(factors), size), np.float32)
        for row, parts in enumerate(self.next_rates):
            variables[:, row] = 0.0
            for sign, top, bottom in parts:
                _add_ratio(variables, row, float(sign), observed, top.start, bottom.start)
        deflators = _fill_curve(variables, (layout.linear_gain, layout.bonds.start), observed, firsts, knots)
        for (number, name), row in layout.memories.items():
            (plan, first), coupons = self.legs[number], values.coupons[number]
            added = coupons if name == "previous" else coupons * plan.leg.accrual[:, None]
            by_period = np.vstack([np.full(size, getattr(plan.leg.past, name)), added])
            by_period = by_period if name == "previous" else by_period.cumsum(axis=0)
            variables[:, row] = by_period[_settled(plan, first, self.dates)]
        for row, factor in enumerate(factors, layout.bonds.stop):
            variables[:, row] = factor
        is_hedged = len(observed) > len(self.baskets)
        hedges = np.zeros((dates, len(self._hedges) * is_hedged, size), np.float32)
        if is_hedged:
            _fill_hedges(hedges, observed, self.bonds.start, knots, np.array(self._hedges), len(self.baskets))
        if values.alive is not None:  # the rule is of a note that lives, so that share weights each path
            weights = np.maximum(values.alive, _LEAST_ALIVE)
            deflators, hedges = deflators * weights, hedges * weights[:, None].astype(np.float32)
        return ExerciseStates(variables, deflators, values.gains, hedges)
