"""This module finds a ladder's buckets by one reverse pass over a block of paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.models.adjoint import Response, ReversiblePaths
from riskbatch.models.contract import CalibrationBasket
from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.adjoint.buckets import Buckets
from riskbatch.pricing.adjoint.coupons import CouponRun, FormulaCouponRun, Reversal, coupon_run
from riskbatch.pricing.adjoint.payoffs import reverse_callable, reverse_payoff
from riskbatch.pricing.adjusters import Adjusters, mean_coupons
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff
from riskbatch.pricing.exercise.exercise_rule import ExerciseRule
from riskbatch.pricing.paths.kept_paths import KeptPaths
from riskbatch.pricing.paths.payoffs import LegsPayoff, Payoff
from riskbatch.pricing.paths.rate_paths import observe
from riskbatch.pricing.paths.variant_plans import Payoffs, VariantPlans
from riskbatch.products.product import Product

Planner = Callable[[Product, Curves], Payoff | CallablePayoff]


@dataclass(frozen=True)
class Plan:
    """A plan holds the payoff of one variant of a product, at the ladder's origin."""

    buckets: Buckets
    planner: Planner
    product: Product
    payoff: Payoff | CallablePayoff

    @cached_property
    def _moves(self) -> Singles:
        """The moves are the changes in each entry's weight, by row of the curves.

        The last column is the change in the value of a callable's linear legs.
        """
        stacked, rows = self.planner(self.product, self.buckets.curves), self.buckets.rows
        linear = stacked.linear_underlying if isinstance(stacked, CallablePayoff) else None
        values = np.zeros((rows.max() + 1, len(stacked.baskets.maturities) + 1))
        values[:, :-1], values[:, -1] = stacked.baskets.weights, 0.0 if linear is None else linear
        return (values - values[rows[0]]).astype(np.float32)

    def changes(self, paths: ReversiblePaths, adjoints: Floats, linear: int = 0, seen: Baskets | None = None) -> Floats:
        """Return each bucket's change, given the adjoints of the baskets.

        `linear` is the number of times that a callable's linear legs count. `seen` is the payoff's baskets, with any
        others that were observed after them.
        """
        baskets = self.payoff.baskets
        if seen is not None and len(seen) > len(baskets):
            adjoints = np.pad(adjoints, ((0, len(seen) - len(baskets)), (0, 0)))
        slopes = paths.reverse(baskets if seen is None else seen, adjoints)
        if not self.buckets.moves_curves:
            return slopes.rungs
        by_row = np.einsum("mn,n->m", self._moves, np.append(slopes.weights[: len(baskets.weights)], linear))
        return slopes.rungs + by_row[self.buckets.rows[1:]]


@dataclass(frozen=True)
class Plans:
    """The plans are those of a product's variants. One of many is not kept, since its moves can take megabytes."""

    buckets: Buckets
    planner: Planner
    payoffs: Payoffs[Payoff | CallablePayoff]

    @classmethod
    def of(cls, buckets: Buckets, planned: VariantPlans[Any], origin: Curves) -> "Plans":
        return cls(buckets, planned.plan, planned.on(origin))

    @cached_property
    def _only(self) -> Plan:
        return Plan(self.buckets, self.planner, self.payoffs.products.product, self.payoffs.first)

    def on(self, draws: Draws) -> Plan:
        if len(products := self.payoffs.products) == 1:
            return self._only
        return Plan(self.buckets, self.planner, products.on(draws), self.payoffs.on(draws))


class _ReferenceRun(NamedTuple):
    """A reference run holds a reference's coupons on one block of its own model's paths."""

    weights: Floats
    plan: Plan
    paths: ReversiblePaths
    observed: Floats
    run: CouponRun | FormulaCouponRun

    @property
    def means(self) -> Floats:
        return self.weights * mean_coupons(self.run.coupons, self.observed[self.run.plan.units])

    def changes(self, slopes: Floats) -> Floats:
        reversal = Reversal(self.observed)
        self.run.reverse(reversal, reversal.means(self.run.plan, self.run.coupons, self.weights * slopes))
        return self.plan.changes(self.paths, reversal.adjoints)


@dataclass(frozen=True)
class ReferenceLadder:
    """A reference ladder gives the references' mean coupons at a ladder's origin. Their terms' weights are held."""

    buckets: Buckets
    known: Mapping[str, Floats]  # of the linear terms: by the leg's name, and then by (curves, period)
    simulated: Sequence[tuple[Floats, Response, Plans]]

    @classmethod
    def of(
        cls,
        cell: Cell,
        plans: Sequence[VariantPlans[LegsPayoff]],
        curves: Curves,
        buckets: Buckets,
        responses: Mapping[CalibrationBasket, Response],
    ) -> "ReferenceLadder":
        """Plan the cell's references on `curves`, which are the origin's."""
        known: dict[str, Floats] = {}
        simulated = []
        for reference, leg_plans in zip(cell.references, plans, strict=True):
            leg, weights = reference.leg, reference.weights(curves)
            if reference.scope is None:
                coupons = np.zeros((buckets.rows.max() + 1, 1)) + weights * leg.forward_coupons(buckets.curves)
                known[leg.name] = known.get(leg.name, 0.0) + coupons
            elif weights.any():
                simulated.append((weights, responses[reference.scope], Plans.of(buckets, leg_plans, curves)))
        return cls(buckets, known, simulated)

    def on(self, kept: KeptPaths) -> tuple[Adjusters, list[_ReferenceRun]]:
        wanted, runs = {name: coupons[self.buckets.rows[0]] for name, coupons in self.known.items()}, []
        for weights, response, plans in self.simulated:
            variant = plans.on(kept.draws)
            baskets, (plan,) = variant.payoff.baskets, variant.payoff.coupon_legs
            paths = kept.of(response, baskets)
            observed = observe(paths, baskets)
            runs.append(_ReferenceRun(weights, variant, paths, observed, coupon_run(plan, observed)))
            wanted[plan.leg.name] = wanted.get(plan.leg.name, 0.0) + runs[-1].means
        return Adjusters(wanted), runs

    def changes(self, runs: Sequence[_ReferenceRun], slopes: Mapping[str, Floats]) -> Floats:
        """Return each bucket's change, given the adjoints of the mean coupons by the leg's name."""
        parts = [self.buckets.changes(coupons, slopes[name]) for name, coupons in self.known.items() if name in slopes]
        parts += [each.changes(slopes[name]) for each in runs if (name := each.run.plan.leg.name) in slopes]
        return sum(parts, np.zeros(len(self.buckets.states)))


class Decided(NamedTuple):
    """A decided callable holds the payoffs, the rule and the exercise dates of the base market."""

    payoffs: Payoffs[Payoff | CallablePayoff]
    rule: ExerciseRule
    stops: Ints  # on the base's paths, by the rule and each replicate


@dataclass(frozen=True)
class TradeLadder:
    response: Response
    plans: Plans
    references: ReferenceLadder

    @classmethod
    def of(
        cls,
        cell: Cell,
        plans: VariantPlans[Any],
        legs: Sequence[VariantPlans[LegsPayoff]],
        origin: Curves,
        buckets: Buckets,
        responses: Mapping[CalibrationBasket, Response],
    ) -> "TradeLadder":
        assert cell.scope is not None
        references = ReferenceLadder.of(cell, legs, origin, buckets, responses)
        return cls(responses[cell.scope], Plans.of(buckets, plans, origin), references)

    @property
    def states(self) -> Sequence[int]:
        return self.plans.buckets.states

    def changes(
        self, paths: ReversiblePaths, kept: KeptPaths, decided: Decided | None, replicate: int | None
    ) -> list[Floats]:
        """Return each bucket's change in the block's mean, and then what one replicate of a rule would add to that.

        On paths of its own it decides afresh, from what the base's curves would show. A rule's variables can be so
        nearly dependent that half a basis point on some of them would ruin it.
        """
        variant = self.plans.on(kept.draws)
        payoff, stops = variant.payoff, np.empty((1, 0), np.int64)
        seen, (adjusters, runs) = payoff.baskets, self.references.on(kept)
        base = decided.payoffs.on(kept.draws) if decided and decided.payoffs is not self.plans.payoffs else payoff
        if base is not payoff and not self.response.keeps_paths:
            seen = Baskets.stack([seen, base.baskets])
        both = observe(paths, seen)
        observed = both[: len(payoff.baskets)]
        if isinstance(base, CallablePayoff) and decided is not None:
            stops = decided.stops
            if not self.response.keeps_paths:
                shown = both[-len(base.baskets) :]
                stops = decided.rule.stopping_dates(base.states_on(shown, adjusters, paths))
            stops = stops[[0] if replicate is None else [0, 1 + replicate]]
        by_rule = []
        for n in range(len(stops)):
            reversal = Reversal(observed, adjusters)
            if isinstance(payoff, CallablePayoff):
                reverse_callable(payoff, reversal, stops[n], stops[0] if n else None)
            else:
                reverse_payoff(payoff, reversal)
            changes = variant.changes(paths, reversal.adjoints, 0 if n else observed.shape[1], seen)
            by_rule.append((changes + self.references.changes(runs, reversal.wanted)) / observed.shape[1])
        return by_rule
