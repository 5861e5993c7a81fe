"""A product's flows say what it is expected to pay in each period, and when it is expected to end."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.products.legs import Leg
from riskbatch.products.product import Exercise, Product


@dataclass(frozen=True)
class LegFlows:
    """A leg's flows are by period, with the book's signs. A mean is under the forward measure of its payment date."""

    leg: Leg
    coupons: Floats  # the mean, leaving aside any right and ending
    values: Floats  # today's, with them, in the trade's currency
    errors: Floats
    chances: Floats  # of being paid
    annuities: Floats  # today's value of a coupon of 1, up to any ending
    is_known: Flags
    is_open: Flags | bool = False  # something is still to decide whether it is paid
    without_right: float | None = None  # the value of all its periods up to an ending, if there is one

    @classmethod
    def of(cls, leg: Leg, curves: Curves, coupons: Floats | None = None) -> "LegFlows":
        """Return the flows of a leg that is paid whatever happens. A linear leg needs no `coupons`."""
        coupons, units = leg.forward_coupons(curves) if coupons is None else coupons, leg.unit_values(curves)
        return cls(leg, coupons, units * coupons, np.zeros(len(leg)), np.ones(len(leg)), units, leg.known_amounts())

    def paid_with(self, chances: Floats, is_open: Flags) -> "LegFlows":
        return replace(self, chances=chances, is_known=self.is_known & ~is_open, is_open=is_open)


@dataclass(frozen=True)
class Flows:
    legs: Sequence[LegFlows]
    apart: Sequence[LegFlows] = ()  # a premium, fees and cash settlements
    is_settled_in_cash: bool = False  # and so the legs are never paid
    exercises: Floats = field(default_factory=lambda: np.zeros(0))  # the chance of each exercise
    last_periods: Floats = field(default_factory=lambda: np.zeros(0))  # that a target or a formula ends it in each
    error: float = 0.0  # of the whole

    @property
    def paid(self) -> list[LegFlows]:
        return [*(() if self.is_settled_in_cash else self.legs), *self.apart]

    @property
    def value(self) -> float:
        return sum(float(each.values.sum()) for each in self.paid)

    def adding_up_to(self, value: float) -> "Flows":
        """Return flows that add up to `value`, sharing the gap by their variances, which is the least change.

        With no noise it goes to the unfixed coupons that a right decides, or else to all that it decides, or else
        to all that is not known.
        """
        paid, gap = self.paid, value - self.value
        choices = (
            [each.errors**2 for each in paid],
            [abs(each.annuities) * each.is_open * np.isnan(each.leg.known_coupons()) for each in paid],
            [abs(each.annuities) * each.is_open for each in paid],
            [abs(each.annuities) * ~each.is_known for each in paid],
        )
        for weights in choices:
            if (whole := sum(float(each.sum()) for each in weights)) > 0:
                moved = [
                    replace(each, values=each.values + gap * leg_weights / whole)
                    for each, leg_weights in zip(paid, weights, strict=True)
                ]
                count = len(moved) - len(self.apart)
                return replace(self, legs=moved[:count] or self.legs, apart=moved[count:])
        return self


def book_legs(product: Product) -> list[Leg]:
    """Return the legs with the book's signs. The product holds an option's legs with its holder's signs."""
    exercise = product.exercise
    sign = exercise.position if exercise is not None and not exercise.cancels else 1
    return [leg if sign > 0 else leg.scaled(-1) for leg in product.legs]


def is_shown_in_cash(exercise: Exercise | None) -> bool:
    """Return whether exercise is shown as one amount. A straddle always is, as its swap may run either way."""
    return exercise is not None and (exercise.is_cash or exercise.straddle) and not exercise.cancels


def with_right(flows: LegFlows, exercise: Exercise, endings: Floats) -> LegFlows:
    entries = exercise.last_entries(flows.leg)
    entered = np.append(np.cumsum(endings), 0.0)[entries]
    return flows.paid_with(1 - entered if exercise.cancels else entered, entries >= 0)


def fee_flows(exercise: Exercise, curves: Curves, endings: Floats) -> list[LegFlows]:
    if exercise.fees is None:
        return []
    flows = LegFlows.of(exercise.fees.scaled(exercise.position), curves)
    return [replace(flows.paid_with(endings, flows.is_known), values=flows.values * endings)]


def settlement_flows(like: Leg, dates: Ints, values: Floats, curves: Curves) -> LegFlows:
    """Return amounts that are worth these values, in the currency of a leg."""
    return LegFlows.of(like.payments("settlement", dates, values / like.discounts(curves, dates)), curves)


def settlement_dates(product: Product, agreed: int | None) -> Ints:
    """Return each exercise's settlement date: the start of what it enters, unless a date is `agreed`."""
    exercise, leg = product.exercise, product.legs[0]
    assert exercise is not None
    starts = leg.start[np.minimum(exercise.first_periods(leg), len(leg) - 1)]
    return np.maximum(starts if agreed is None or len(starts) > 1 else np.array([agreed]), exercise.dates)


def premium_flows(product: Product, curves: Curves) -> list[LegFlows]:
    return [] if product.premium is None else [LegFlows.of(product.premium, curves)]
