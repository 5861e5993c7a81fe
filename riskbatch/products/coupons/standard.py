"""Every named trade type's coupon has one pattern, which closed forms and calibration baskets look for:

coupon = clip(rate + gearing × index + memory × the coupon before, floor, cap) × (share of observations in a range)
"""

from typing import NamedTuple

import numpy as np

from riskbatch.market.rates import Rates
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.products.coupons.exact import Exact, known
from riskbatch.products.coupons.nodes import Days, Expression, Linear, Max, Min, Number, Plus, State, Times, Within


class Range(NamedTuple):
    """Observation o belongs to the period `owner[o]`, and counts if lower ≤ rate ≤ upper."""

    rates: Rates
    owner: Ints
    lower: float
    upper: float
    days: Ints | None = None  # that each observation stands for, if not one

    def tree(self) -> Days:
        return Days(Within(Linear(0.0, 1.0, self.rates), self.lower, self.upper), self.owner, self.days)

    def seen_inside(self) -> Floats:
        """Return 1 for each observation that has fixed in the range, and 0 for the rest."""
        return np.nan_to_num(self.tree().condition.evaluate(Exact(known)))


class StandardCoupon(NamedTuple):
    rate: Number  # by period, unless the coupon has an index and bounds, and no memory or target
    gearing: float = 0.0
    rates: Rates | None = None
    floor: float = -np.inf
    cap: float = np.inf
    range: Range | None = None
    memory: float = 0.0

    @property
    def is_clipped(self) -> bool:
        return self.floor > -np.inf or self.cap < np.inf

    def rate_in(self, periods: Ints | int) -> Number:
        return self.rate[periods] if isinstance(self.rate, np.ndarray) else self.rate

    def tree(self) -> Expression:
        tree: Expression = Linear(self.rate, self.gearing, self.rates)
        if self.memory:
            tree = Plus(tree, Times(Linear(self.memory), State("previous")))
        if self.floor > -np.inf:
            tree = Max(tree, Linear(self.floor))
        if self.cap < np.inf:
            tree = Min(tree, Linear(self.cap))
        return tree if self.range is None else Times(tree, self.range.tree())


def standard_form(tree: Expression) -> StandardCoupon | None:
    """Return the terms of a tree that has the standard pattern, or None."""
    within, floor, cap, memory = None, -np.inf, np.inf, 0.0
    match tree:
        case Times(coupon, Days(Within(Linear(float(0.0), 1.0, rates), lower, upper), owner, days)) if rates:
            tree, within = coupon, Range(rates, owner, lower, upper, days)
    match tree:
        case Min(coupon, Linear(float(bound), _, None)):
            tree, cap = coupon, bound
    match tree:
        case Max(coupon, Linear(float(bound), _, None)):
            tree, floor = coupon, bound
    match tree:
        case Plus(coupon, Times(Linear(float(weight), _, None), State("previous"))):
            tree, memory = coupon, weight
    if not isinstance(tree, Linear) or floor > cap:
        return None
    return StandardCoupon(tree.constant, tree.gearing, tree.rates, floor, cap, within, memory)
