"""This module computes a leg's coupons on simulated paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.paths.formula_run import FormulaRun
from riskbatch.pricing.paths.program_run import Inputs, ProgramRun, add_days, blank_run, run_periods
from riskbatch.pricing.paths.ramps import SMOOTHING
from riskbatch.pricing.paths.rate_paths import RatePaths, Ratios, Request
from riskbatch.products.coupons.formula_tree import FormulaTree
from riskbatch.products.coupons.nodes import Days
from riskbatch.products.coupons.program import Program, compile_tree
from riskbatch.products.legs import Leg
from riskbatch.products.product import Exercise


def _inputs(rates: Sequence[RatePaths], count: int, rows: int, observed: Floats) -> Inputs:
    """Return the rates on paths, and after them zeros for any other inputs."""
    inputs = Inputs(np.empty((count, rows, observed.shape[1])), np.zeros((count, rows)), SMOOTHING)
    for n, each in enumerate(rates):
        each.fill(inputs.values[n], observed)
        inputs.forwards[n] = each.forwards
    inputs.values[len(rates) :] = 0.0
    return inputs


def decision_dates(exercise: Exercise | None, leg: Leg, as_of: int) -> Ints:
    """Return the date of the last exercise that enters each period, or else today."""
    if exercise is None:
        return np.full(len(leg), as_of)
    return np.append(exercise.dates, as_of)[exercise.last_entries(leg)]


class DaysPaths(NamedTuple):
    node: Days
    program: Program | None  # a formula's days have none
    weights: Floats
    rates: tuple[RatePaths, ...]

    @classmethod
    def plan(cls, node: Days, curves: Curves, request: Request) -> "DaysPaths":
        rates = tuple(RatePaths.plan(each, curves, request) for each in node.condition.rates_read())
        return cls(
            node, None if isinstance(node.condition, FormulaTree) else compile_tree(node.condition), node.weights, rates
        )

    def inputs(self, observed: Floats) -> Inputs:
        return _inputs(self.rates, len(self.rates), len(self.weights), observed)

    def add_shares(self, shares: Floats, observed: Floats, keeps_rates: bool) -> Inputs:
        """Add to each period's share of days, and return the rates: all of them, or else only the last."""
        assert self.program is not None
        values = np.empty((len(self.rates), len(self.weights) if keeps_rates else 1, observed.shape[1]))
        inputs = Inputs(values, np.array([each.forwards for each in self.rates]), SMOOTHING)
        ratios = Ratios.joined([each.ratios for each in self.rates])
        add_days(self.program, ratios, observed, inputs, self.node.owner, self.weights, shares)
        return inputs


@dataclass(frozen=True)
class CouponPaths:
    """A leg's plan holds its rates, and the rows with the deflated value of a coupon of 1 in each period."""

    leg: Leg
    rates: tuple[RatePaths, ...]
    days: tuple[DaysPaths, ...]
    dates: Ints  # by when each coupon is settled
    units: slice
    has_right: bool = False

    @classmethod
    def plan(
        cls,
        leg: Leg,
        curves: Curves,
        request: Request,
        exercise: Exercise | None = None,
        not_before: Ints | None = None,
    ) -> "CouponPaths":
        """Plan a leg. A period's discount is seen no earlier than any fixing or exercise that decides its payment."""
        rates = tuple(RatePaths.plan(each, curves, request) for each in leg.coupon.rates_read())
        days = tuple(DaysPaths.plan(each, curves, request) for each in leg.coupon.day_counts())
        dates = np.maximum(
            decision_dates(exercise, leg, curves.as_of), curves.as_of if not_before is None else not_before
        )
        plan = cls(leg, rates, days, dates, slice(0), exercise is not None)
        for each, owner in plan.observations:
            np.maximum.at(dates, owner, each.dates)
        dates = np.maximum.accumulate(dates)
        return replace(plan, dates=dates, units=request.add(Baskets.single(dates, leg.pay, leg.unit_values(curves))))

    @property
    def observations(self) -> list[tuple[RatePaths, Ints]]:
        """The observations are the rates that the leg reads, each with the period of every fixing."""
        daily = [(rates, each.node.owner) for each in self.days for rates in each.rates]
        return [(rates, np.arange(len(self.leg))) for rates in self.rates] + daily

    def inputs(self, observed: Floats, daily: list[Inputs] | None = None) -> Inputs:
        """Return the inputs of the leg's program. Those of its `days` are appended to `daily`, if that is given."""
        inputs = _inputs(self.rates, len(self.rates) + len(self.days), len(self.leg), observed)
        for day_count, shares in zip(self.days, inputs.values[len(self.rates) :], strict=True):
            rates = day_count.add_shares(shares, observed, daily is not None)
            if daily is not None:
                daily.append(rates)
        return inputs

    def run(self, inputs: Inputs, program: Program | None = None) -> ProgramRun:
        """Run the leg's own program, or one with an ending."""
        program = program or self.leg.program
        run = blank_run(program, len(self.leg), inputs.values.shape[2])
        run.past[0, 0], run.past[0, 1], run.alive[0] = *self.leg.past, 1.0
        run_periods(program, inputs, self.leg.accrual, 0, run)
        return run

    def formula_run(self, observed: Floats) -> FormulaRun:
        inputs = _inputs(self.rates, len(self.rates) + len(self.days), len(self.leg), observed)
        return FormulaRun(self.leg, inputs, [each.inputs(observed) for each in self.days], self.has_right)

    def coupons(self, observed: Floats, adjusters: Adjusters | None = None) -> Floats:
        coupons = (self.formula_run(observed).smoothed if self.leg.formula else self.run(self.inputs(observed))).coupons
        adjuster = adjusters and adjusters.of(self.leg, coupons, observed[self.units])
        return adjuster.applied_to(coupons) if adjuster else coupons

    def flows(self, observed: Floats, adjusters: Adjusters | None = None) -> Floats:
        """Return the deflated payments, by (period, path)."""
        return self.coupons(observed, adjusters) * observed[self.units]
