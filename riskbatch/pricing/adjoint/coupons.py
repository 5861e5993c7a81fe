"""This module takes the adjoints of a leg's coupons back to those of the baskets."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, store, where, whole_lanes
from riskbatch.pricing.adjoint.formulas import reverse_formula
from riskbatch.pricing.adjoint.sweep import Seeds, reverse_days, reverse_periods
from riskbatch.pricing.adjusters import Adjuster, Adjusters, mean_coupons
from riskbatch.pricing.paths.coupon_paths import CouponPaths
from riskbatch.pricing.paths.formula_run import FormulaRun
from riskbatch.pricing.paths.program_run import Inputs, ProgramRun
from riskbatch.pricing.paths.rate_paths import RatePaths, Ratios
from riskbatch.products.legs import Leg

NO_SEEDS = Seeds(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0, 0)))


@kernel
def _reverse_ratios(adjoints: Floats, slopes: Floats, ratios: Ratios, observed: Floats) -> None:
    for n in range(len(slopes)):
        for term in range(ratios.offsets[n], ratios.offsets[n + 1]):
            scale, top, bottom = ratios.scales[term], ratios.tops[term], ratios.bottoms[term]
            for p in range(0, whole_lanes(observed.shape[1]), LANES):
                # Where the bonds have underflowed, so has all that the path pays.
                inverse = where(abs(load(observed, bottom, p)) > 1e-100, 1 / load(observed, bottom, p), 0)
                each = scale * load(slopes, n, p) * inverse
                store(adjoints, top, p, load(adjoints, top, p) + each)
                store(adjoints, bottom, p, load(adjoints, bottom, p) - each * load(observed, top, p) * inverse)


@dataclass
class Reversal:
    """A reversal gathers the adjoints of a value that is summed over one block of paths."""

    observed: Floats
    adjusters: Adjusters = field(default_factory=Adjusters)
    wanted: dict[str, Floats] = field(default_factory=dict)  # the slopes in the mean coupons that references give

    def __post_init__(self) -> None:
        self.adjoints = np.zeros_like(self.observed)

    def rates(self, plan: RatePaths, slopes: Floats) -> None:
        """Add to the baskets' adjoints, given those of the rates."""
        _reverse_ratios(self.adjoints, np.ascontiguousarray(slopes), plan.ratios, self.observed)

    def means(self, plan: CouponPaths, coupons: Floats, slopes: Floats) -> Floats:
        """Take the adjoints of `mean_coupons` back to the coupons, and return those."""
        units = self.observed[plan.units]
        weights = units.sum(axis=1)
        by_payment = np.divide(slopes, weights, out=np.zeros_like(weights), where=weights != 0)[:, None]
        self.adjoints[plan.units] += by_payment * (coupons - mean_coupons(coupons, units)[:, None])
        return by_payment * units

    def want(self, leg: Leg, slopes: Floats) -> None:
        """Add to the adjoints of the mean coupons that the leg's references give."""
        self.wanted[leg.name] = self.wanted.get(leg.name, 0.0) + slopes

    def settling(self, plan: CouponPaths, coupons: Floats, slopes: Adjuster) -> Floats:
        """Take an adjuster's adjoints back to the coupons that settled it, and return those."""
        leg, means = plan.leg, mean_coupons(coupons, self.observed[plan.units])
        by_means, by_wanted = settling_slopes(leg, means, self.adjusters.wanted[leg.name], slopes)
        self.want(leg, by_wanted)
        return self.means(plan, coupons, by_means)

    def adjuster(self, plan: CouponPaths, coupons: Floats, slopes: Floats) -> Floats:
        """Take the adjusted coupons' adjoints back to the model's own coupons, and return those."""
        if (adjuster := self.adjusters.of(plan.leg, coupons, self.observed[plan.units])) is None:
            return slopes
        in_adjuster = Adjuster(np.einsum("np,np->n", slopes, coupons), slopes.sum(axis=1))
        return adjuster.scales[:, None] * slopes + self.settling(plan, coupons, in_adjuster)

    def flows(self, plan: CouponPaths, slopes: Floats | float) -> Floats:
        """Take the adjoints of a leg's deflated payments back to the baskets, and return the payments."""
        run, units = coupon_run(plan, self.observed), self.observed[plan.units]
        adjuster = self.adjusters.of(plan.leg, run.coupons, units)
        paid = adjuster.applied_to(run.coupons) if adjuster else run.coupons
        self.adjoints[plan.units] += slopes * paid
        run.reverse(self, self.adjuster(plan, run.coupons, slopes * units))
        return paid * units


def settling_slopes(leg: Leg, means: Floats, wanted: Floats, slopes: Adjuster) -> tuple[Floats, Floats]:
    """Take the adjoints of `Adjuster.between` back to the model's means and to the wanted means."""
    scales, (lowest, highest) = Adjuster.between(leg, means, wanted).scales, leg.coupon_bounds
    room = np.where(wanted > means, highest, lowest) - means
    is_free = (scales > 0) & (room != 0)
    by_gap = np.divide(slopes.scales - means * slopes.shifts, room, out=np.zeros_like(room), where=is_free)
    return scales * (by_gap - slopes.shifts), slopes.shifts - by_gap


class CouponRun(NamedTuple):
    """A coupon run holds a leg's coupons before any adjuster, with the inputs that lead to them."""

    plan: CouponPaths
    daily: list[Inputs]
    inputs: Inputs
    run: ProgramRun

    @classmethod
    def of(cls, plan: CouponPaths, observed: Floats) -> "CouponRun":
        inputs = plan.inputs(observed, daily := list[Inputs]())
        return cls(plan, daily, inputs, plan.run(inputs))

    @property
    def coupons(self) -> Floats:
        return self.run.coupons

    def by_inputs(self, by_coupons: Floats) -> Floats:
        leg, seeds = self.plan.leg, NO_SEEDS._replace(coupons=np.ascontiguousarray(by_coupons))
        return reverse_periods(leg.program, self.inputs, leg.accrual, self.run, np.full(len(leg), np.inf), seeds)

    def reverse_inputs(self, reversal: Reversal, by_inputs: Floats) -> None:
        for rates, adjoints in zip(self.plan.rates, by_inputs, strict=False):
            reversal.rates(rates, adjoints)
        for days, inputs, by_shares in zip(self.plan.days, self.daily, by_inputs[len(self.plan.rates) :], strict=True):
            assert days.program is not None
            by_rates = reverse_days(days.program, inputs, days.node.owner, days.weights, by_shares)
            for rates, adjoints in zip(days.rates, by_rates, strict=True):
                reversal.rates(rates, adjoints)

    def reverse(self, reversal: Reversal, by_coupons: Floats) -> None:
        self.reverse_inputs(reversal, self.by_inputs(by_coupons))


class FormulaCouponRun(NamedTuple):
    plan: CouponPaths
    formula: FormulaRun

    @property
    def coupons(self) -> Floats:
        return self.formula.smoothed.coupons

    def reverse_seeds(self, reversal: Reversal, seeds: Seeds) -> None:
        by_inputs, by_daily = reverse_formula(self.formula, seeds)
        for rates, adjoints in zip(self.plan.rates, by_inputs, strict=False):
            reversal.rates(rates, adjoints)
        for days, by_rates in zip(self.plan.days, by_daily, strict=True):
            for rates, adjoints in zip(days.rates, by_rates, strict=True):
                reversal.rates(rates, adjoints)

    def reverse(self, reversal: Reversal, by_coupons: Floats) -> None:
        seeds, sharp = NO_SEEDS._replace(coupons=np.ascontiguousarray(by_coupons)), self.formula.sharp
        if self.formula.program.has_ending:
            seeds = seeds._replace(payments=np.zeros_like(sharp.payments), alive=np.zeros_like(sharp.alive))
        self.reverse_seeds(reversal, seeds)


def coupon_run(plan: CouponPaths, observed: Floats) -> CouponRun | FormulaCouponRun:
    return FormulaCouponRun(plan, plan.formula_run(observed)) if plan.leg.formula else CouponRun.of(plan, observed)
