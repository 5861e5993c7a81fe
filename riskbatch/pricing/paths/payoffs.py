"""This module computes a product's deflated payoff on a block of any model's paths."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, store, whole_lanes
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.closed_form.quoted_swaption import par_yield_cash
from riskbatch.pricing.paths.coupon_paths import CouponPaths, decision_dates
from riskbatch.pricing.paths.ending_paths import EndingRun, FormulaEndingRun
from riskbatch.pricing.paths.ramps import ending_widths
from riskbatch.pricing.paths.rate_paths import Request
from riskbatch.products.coupons.program import Program
from riskbatch.products.legs import Leg
from riskbatch.products.product import Exercise, Product
from riskbatch.products.rights import par_yield_leg

# The rows of what a `EuropeanPayoff` observes. Only par-yield settlement has the last two.
GAIN_ROW, ANNUITY_ROW, START_BOND_ROW = range(3)


class Payoff(Protocol):
    @property
    def baskets(self) -> Baskets: ...

    @property
    def coupon_legs(self) -> tuple[CouponPaths, ...]:
        """The coupon legs are the legs that are not valued as baskets of bonds."""

    def values(self, observed: Floats, adjusters: Adjusters) -> Floats:
        """Return the value on each path, from the model's answer for `baskets`."""


def period_baskets(leg: Leg, curves: Curves, dates: Ints) -> Baskets:
    periods = np.arange(len(leg))
    return Baskets.collect(dates, *leg.entries(curves, periods, periods + 1))


@dataclass(frozen=True)
class LegsPayoff:
    baskets: Baskets
    linear: tuple[slice, ...]
    coupon_legs: tuple[CouponPaths, ...]

    @classmethod
    def plan(cls, product: Product, curves: Curves) -> "LegsPayoff":
        request = Request()
        others = tuple(CouponPaths.plan(leg, curves, request) for leg in product.legs if not leg.is_linear)
        # Beside an exotic leg a linear one is taken at today's value, which has no noise. Alone, it is
        # simulated: the job asked for that, as a check of the model.
        linear = tuple(
            request.add(period_baskets(leg, curves, np.maximum(leg.start * (not others), curves.as_of)))
            for leg in product.legs
            if leg.is_linear
        )
        return cls(request.baskets(), linear, others)

    def values(self, observed: Floats, adjusters: Adjusters) -> Floats:
        flows = [observed[rows] for rows in self.linear] + [leg.flows(observed, adjusters) for leg in self.coupon_legs]
        return np.sum([each.sum(axis=0) for each in flows], axis=0)


def decided_by(coupons: CouponPaths, leg: Leg, exercise: Exercise | None, as_of: int) -> tuple[Ints, Ints]:
    """Return how many coupons each of a leg's periods must outlive, and the date when it is known to be paid."""
    earlier = np.searchsorted(coupons.leg.end, leg.start, side="right")
    return earlier, np.maximum(np.append(as_of, coupons.dates)[earlier], decision_dates(exercise, leg, as_of))


@kernel
def _add_products(total: Floats, shares: Floats, rows: Ints, flows: Floats) -> None:
    """Add each period's flow, times its row of the shares."""
    for n in range(len(flows)):
        row = rows[n]
        for p in range(0, whole_lanes(len(total)), LANES):
            store(total, p, load(total, p) + load(shares, row, p) * load(flows, n, p))


@dataclass(frozen=True)
class EndingPayoff:
    """A funding period is paid in full if the note lives past the coupons that end by its start."""

    baskets: Baskets
    program: Program
    coupons: CouponPaths
    funding: tuple[tuple[slice | CouponPaths, Ints], ...]

    @classmethod
    def plan(
        cls, product: Product, curves: Curves, request: Request | None = None, at_fixings: bool = False
    ) -> "EndingPayoff":
        """Plan the legs, leaving aside any right. Each period is seen once all that decides it is known.

        With `at_fixings`, linear funding waits for its own period's coupon. That has a little more noise, but needs no
        forward rate beyond those that the coupons read.
        """
        request, exercise = request or Request(), product.exercise
        coupons = CouponPaths.plan(product.legs[0], curves, request, exercise)
        funding: list[tuple[slice | CouponPaths, Ints]] = []
        for leg in product.legs[1:]:
            earlier, decided = decided_by(coupons, leg, exercise, curves.as_of)
            if leg.is_linear:
                if at_fixings:
                    known = np.append(curves.as_of, coupons.dates)
                    decided = np.maximum(decided, known[np.searchsorted(coupons.dates, leg.start, side="right")])
                funding.append((request.add(period_baskets(leg, curves, decided)), earlier))
            else:
                funding.append((CouponPaths.plan(leg, curves, request, exercise, decided), earlier))
        widths = ending_widths(coupons.leg.end - coupons.leg.start, coupons.dates - curves.as_of)
        return cls(request.baskets(), product.ending_program.with_ending_widths(widths), coupons, tuple(funding))

    @property
    def coupon_legs(self) -> tuple[CouponPaths, ...]:
        return self.coupons, *(source for source, _ in self.funding if isinstance(source, CouponPaths))

    def run(self, observed: Floats, adjusters: Adjusters) -> EndingRun | FormulaEndingRun:
        plan = self.coupons
        if plan.leg.formula:
            return FormulaEndingRun.of(plan, observed, adjusters)
        return EndingRun.of(plan, self.program, plan.inputs(observed), observed[plan.units], adjusters)

    def flows(self, ended: EndingRun | FormulaEndingRun, observed: Floats, adjusters: Adjusters) -> list[Floats]:
        """Return each leg's deflated payments, up to the ending."""
        funding = zip(self.funding_flows(observed, adjusters), self.funding, strict=True)
        lived = (flows * ended.run.alive[earlier] for flows, (_, earlier) in funding)
        return [ended.paid * observed[self.coupons.units], *lived]

    def values(self, observed: Floats, adjusters: Adjusters) -> Floats:
        ended, total = self.run(observed, adjusters), np.zeros(observed.shape[1])
        _add_products(total, ended.paid, np.arange(len(self.coupons.leg)), observed[self.coupons.units])
        for flows, (_, earlier) in zip(self.funding_flows(observed, adjusters), self.funding, strict=True):
            _add_products(total, ended.run.alive, earlier, flows)
        return total

    def funding_flows(self, observed: Floats, adjusters: Adjusters) -> list[Floats]:
        """Return each funding leg's deflated payments, as if the note ran to its end."""
        return [
            observed[source] if isinstance(source, slice) else source.flows(observed, adjusters)
            for source, _ in self.funding
        ]


@dataclass(frozen=True)
class EuropeanPayoff:
    """A European observes what exercise gains, and for par-yield settlement the fixed annuity and the start bond."""

    baskets: Baskets
    position: int
    cash_leg: Leg | None
    straddle: bool = False
    coupon_legs: tuple[CouponPaths, ...] = ()

    @classmethod
    def plan(cls, product: Product, curves: Curves) -> "EuropeanPayoff":
        exercise = product.exercise
        assert exercise is not None
        parts, fixed = [product.exercise_baskets(curves)], product.legs[0]
        cash_leg = par_yield_leg(product.legs) if exercise.par_yield else None
        if cash_leg is not None:
            owner = np.zeros(len(fixed), np.int64)
            parts.append(Baskets.collect(exercise.dates, owner, fixed.pay, fixed.unit_values(curves)))
            parts.append(
                Baskets.single(exercise.dates, cash_leg.start[:1], fixed.discounts(curves, cash_leg.start[:1]))
            )
        return cls(Baskets.stack(parts), exercise.position, cash_leg, exercise.straddle)

    def slopes(self, gains: Floats) -> Floats:
        """Return the payoff's slope in the gain on each path. The payoff is the gain times that slope."""
        return self.position * np.where(gains > 0, 1.0, -1.0 if self.straddle else 0.0)

    def values(self, observed: Floats, adjusters: Adjusters) -> Floats:
        gains = observed[GAIN_ROW]
        if self.cash_leg is not None:
            annuity = observed[ANNUITY_ROW]
            margin = np.divide(gains, annuity, out=np.zeros_like(gains), where=annuity != 0)
            gains = par_yield_cash(self.cash_leg, margin) * observed[START_BOND_ROW]
        return self.position * (np.abs(gains) if self.straddle else np.maximum(gains, 0.0))


def plan_payoff(product: Product, curves: Curves, at_fixings: bool = False) -> Payoff:
    if product.exercise is not None:
        return EuropeanPayoff.plan(product, curves)
    return (
        EndingPayoff.plan(product, curves, at_fixings=at_fixings)
        if product.ending
        else LegsPayoff.plan(product, curves)
    )
