"""A product with exercise rights on simulated paths: what each date would gain, and what it depends on."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import components
from riskbatch.models.contract import Paths
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.coupon_paths import CouponPaths
from riskbatch.pricing.rate_paths import Request
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_TINY = 1e-300


@dataclass(frozen=True)
class ExerciseValues:
    """Deflated values on a block of paths. Where legs are not linear, `gains` is what they then pay."""

    gains: Floats  # (dates, paths), to the holder of the right
    underlying: Floats  # (paths,): the legs that the right cancels; 0 for a swaption
    coupons: list[Floats]


@dataclass(frozen=True)
class States:
    """What the holder knows on each date."""

    variables: Floats  # (dates, variables, paths); the first matters most
    deflators: Floats  # (dates, paths)
    hedges: Floats  # (dates, paths): the gain, of mean 0, from holding the last bond to the next date


def _next_index(leg: Leg, first: Ints, dates: Ints, curves: Curves) -> list[tuple[float, Baskets, Baskets]]:
    """The forward, on each exercise date, of the rate that the first period entered looks at."""
    periods = np.minimum(first, len(leg) - 1)
    rates = leg.observed_rates()[-1]
    rows = periods if leg.range is None else np.searchsorted(leg.range.owner, periods)
    distinct, place = np.unique(rows, return_inverse=True)
    parts = []
    for sign, single in components(rates):
        today = np.full(len(distinct), curves.as_of)
        top, bottom = (part.take(place).seen_on(dates) for part in single.take(distinct).ratio(curves, today))
        parts.append((sign, top, bottom))
    return parts


@dataclass(frozen=True)
class CallablePayoff:
    baskets: Baskets
    dates: Ints
    position: int
    entered_sign: int
    linear_gains: slice
    linear_underlying: Floats | float | None  # None where there is no underlying; by market from a stack
    legs: tuple[tuple[CouponPaths, Ints], ...]  # those that are not linear, with the first period entered
    bonds: tuple[slice, ...]  # to the exercise date itself, to the end, and to the next exercise
    index: tuple[tuple[float, slice, slice], ...]

    @classmethod
    def plan(cls, product: Product, curves: Curves) -> "CallablePayoff":
        exercise = product.exercise
        assert exercise is not None
        request, dates = Request(), exercise.dates
        gains = request.add(product.exercise_baskets(curves))
        others = [leg for leg in product.legs if not leg.is_linear]
        legs = tuple((CouponPaths.plan(leg, curves, request), exercise.first_periods(leg)) for leg in others)
        end = np.full(len(dates), max(int(leg.pay[-1]) for leg in product.legs))
        near = np.append(dates[1:], (dates[-1] + end[0] + 1) // 2)
        bonds = tuple(request.add(Baskets.single(dates, each, np.ones(len(dates)))) for each in (dates, end, near))
        longest = max(others, key=lambda leg: leg.end[-1], default=None)
        index = _next_index(longest, exercise.first_periods(longest), dates, curves) if longest else []
        rows = tuple((sign, request.add(top), request.add(bottom)) for sign, top, bottom in index)
        underlying = sum(leg.values(curves) for leg in product.legs if leg.is_linear) if exercise.cancels else None
        return cls(
            request.baskets(), dates, exercise.position, exercise.entered_sign, gains, underlying, legs, bonds, rows
        )

    @property
    def has_exact_gains(self) -> bool:
        return not self.legs

    @property
    def coupon_legs(self) -> tuple[CouponPaths, ...]:
        return tuple(leg for leg, _ in self.legs)

    def is_rest_of(self, earlier: "CallablePayoff") -> bool:
        """Whether it has the other's last dates, and the same variables on them."""
        now, then = ([(plan.leg.name, plan.leg.memory) for plan in each.coupon_legs] for each in (self, earlier))
        return np.array_equal(self.dates, earlier.dates[-len(self.dates) :]) and now == then

    def exercise_values(self, observed: Floats, adjusters: Adjusters) -> ExerciseValues:
        gains = observed[self.linear_gains].copy()
        underlying = np.full(observed.shape[1], self.linear_underlying or 0.0)
        every_coupon = []
        for leg, first in self.legs:
            coupons = leg.coupons(observed, adjusters)
            every_coupon.append(coupons)
            flows = coupons * observed[leg.units]
            remaining = np.zeros((len(flows) + 1, flows.shape[1]))
            for period in range(len(flows) - 1, -1, -1):
                np.add(remaining[period + 1], flows[period], out=remaining[period])
            gains += self.entered_sign * remaining[first]
            underlying += 0.0 if self.linear_underlying is None else remaining[0]
        return ExerciseValues(gains, underlying, every_coupon)

    def states_and_gains(self, observed: Floats, adjusters: Adjusters, paths: Paths) -> tuple[States, Floats]:
        """What the holder knows on each date, and gains by exercise."""
        values = self.exercise_values(observed, adjusters)
        return self.states(observed, values, paths), values.gains

    def states(self, observed: Floats, values: ExerciseValues, paths: Paths) -> States:
        deflators = observed[self.bonds[0]] + _TINY
        leading = observed[self.linear_gains] / deflators
        if self.index:
            leading = np.sum(
                [sign * observed[top] / (observed[bottom] + _TINY) for sign, top, bottom in self.index], axis=0
            )
        variables = [leading, *(observed[rows] / deflators for rows in self.bonds[1:]), *paths.factors(self.dates)]
        for (leg, first), coupons in zip(self.legs, values.coupons, strict=True):
            if leg.leg.memory:
                # The latest coupon that is settled by each date: a later one would be foresight.
                settled = np.minimum(np.searchsorted(leg.dates, self.dates, side="right"), first + 1)
                variables.append(np.vstack([np.full(coupons.shape[1], leg.leg.previous), coupons])[settled])
        last, near = observed[self.bonds[1]], observed[self.bonds[2]]
        hedges = np.zeros_like(last)
        hedges[:-1] = last[1:] - last[:-1] / (near[:-1] + _TINY) * deflators[1:]
        return States(np.stack(variables, axis=1), deflators, hedges)
