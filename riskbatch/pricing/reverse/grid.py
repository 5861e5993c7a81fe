"""A ladder's rungs from one reverse pass over a lattice.

The induction runs on a whole stack of curves. Only the first's weights reach the lattice, and on the way back each
basket adds what the others' weights would change.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.adjoint import LatticeResponse, Pullback, ReversibleLattice
from riskbatch.models.contract import Exposure, Lattice
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.tape import Tape, Taped
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.backward import induce, last_payment
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.kept_paths import KeptPaths
from riskbatch.pricing.payoffs import LegsPayoff
from riskbatch.pricing.rate_paths import observe
from riskbatch.pricing.reference_paths import pilot_draws
from riskbatch.pricing.reverse.coupons import CouponRun, Reversal
from riskbatch.pricing.reverse.ladder import Plans, ReferenceLadder
from riskbatch.pricing.reverse.rungs import Rungs
from riskbatch.pricing.variant_plans import VariantPlans, reference_plans
from riskbatch.products.product import Product


class _TapedLattice:
    def __init__(self, lattice: ReversibleLattice, rows: int) -> None:
        self._lattice, self.tape, self.changes = lattice, Tape(), np.zeros(rows)

    def value(self, basket: Baskets) -> Taped:
        weights = np.atleast_2d(basket.weights)
        values, back = self._lattice.taped_value(replace(basket, weights=weights[0]))

        def gather(slopes: Floats) -> None:
            self.changes += np.einsum("me,e->m", weights - weights[0], back(slopes))

        return self.tape.record(values, (None, gather))

    def _taped(self, source: Taped, result: tuple[Floats, Pullback]) -> Taped:
        return self.tape.record(result[0], (source, result[1]))

    def roll_back(self, values: Taped, start: int, end: int) -> Taped:
        return values if start == end else self._taped(values, self._lattice.taped_roll_back(values.values, start, end))

    def positive_part(self, values: Taped) -> Taped:
        return self._taped(values, self._lattice.taped_positive_part(values.values))

    def step(self, values: Taped) -> Taped:
        return self._taped(values, self._lattice.taped_step(values.values))


@dataclass(frozen=True)
class GridLadder:
    rungs: Rungs
    responses: Mapping[Exposure, LatticeResponse]
    levels: Mapping[Exposure, int]

    def _induced(
        self, product: Product, scope: Exposure, with_legs: bool, adjusters: Mapping[str, Adjuster]
    ) -> tuple[Floats, dict[str, Adjuster]]:
        """Each rung's change, and the slopes in the adjusters.

        The weights are linear in an adjuster, so each of its numbers is one more row of the stack.
        """
        rows, count = self.rungs.rows, int(self.rungs.rows.max()) + 1
        sizes = [len(part) for each in adjusters.values() for part in each]
        stack = np.concatenate([rows[:1], np.arange(count), np.full(sum(sizes), rows[0])])
        ends = 1 + count + np.cumsum([0, *sizes])
        nudges = iter(np.split(np.eye(len(stack)), ends, axis=1)[1:])
        stacked = {name: Adjuster(*(part + next(nudges) for part in each)) for name, each in adjusters.items()}
        lattice = self.responses[scope].lattice(self.levels[scope], last_payment(product))
        taped = _TapedLattice(lattice, len(stack))
        known, legs, option = induce(product, cast(Lattice, taped), self.rungs.curves.take(stack), stacked)
        ends_with: list[tuple[Any, int]] = [(each, 1) for each in legs if with_legs]
        ends_with += [] if product.exercise is None else [(option, product.exercise.position)]
        taped.tape.reverse([(each, sign * lattice.today_slopes(each.values)) for each, sign in ends_with])
        changes = taped.changes + with_legs * (known - np.ravel(known)[0])
        parts = iter(np.split(changes, ends)[1:])
        return changes[1 + rows[1:]] + lattice.changes(), {name: Adjuster(next(parts), next(parts)) for name in stacked}

    def _adjusted_right(self, cell: Cell, scope: Exposure) -> Floats:
        """As `pilot_adjusters` settles them."""
        origin, draws = self.rungs.origin, pilot_draws()
        daily = reference_plans(cell)
        references = ReferenceLadder.of(cell, daily, origin, self.rungs, self.responses)
        adjusters, runs = references.on(KeptPaths(draws))
        legs = tuple(leg for leg in cell.product.legs if leg.name in adjusters.wanted)
        plans = Plans.of(self.rungs, VariantPlans(LegsPayoff.plan, [replace(cell.product, legs=legs)]), origin)
        baskets = plans.payoffs[0].baskets
        paths = self.responses[scope].simulate(draws, int(baskets.dates.max()), int(baskets.maturities.max()))
        reversal = Reversal(observe(paths, baskets), adjusters)
        own = [CouponRun.of(plan, reversal.observed) for plan in plans.payoffs[0].coupon_legs]
        for run in own:
            adjusters.of(run.plan.leg, run.coupons, reversal.observed[run.plan.units])
        changes, slopes = self._induced(cell.product, scope, False, adjusters.settled)
        for run in own:
            run.reverse(reversal, reversal.settling(run.plan, run.coupons, slopes[run.plan.leg.name]))
        return changes + plans.changes(0, paths, reversal.adjoints) + references.changes(runs, reversal.wanted)

    def changes(self, cell: Cell) -> Floats:
        """In the cell's `direct_value`, but for the responses' `repriced`."""
        product, scope, exercise = cell.product, cell.scopes[0], cell.product.exercise
        with_legs = exercise is None or exercise.cancels
        if not cell.references:
            return np.sum([self._induced(each, scope, with_legs, {})[0] for each in product.one_way_options()], axis=0)
        referenced, curves = {each.leg.name for each in cell.references}, self.rungs.origin
        terms = [(leg, scope) for leg in product.legs if leg.name not in referenced]
        terms += [
            (replace(each.leg, notional=each.weights(curves) * each.leg.notional), each.scope or scope)
            for each in cell.references
        ]
        parts = [] if exercise is None else [self._adjusted_right(cell, scope)]
        for leg, own in terms if with_legs else ():
            parts.append(self._induced(replace(product, legs=(leg,), exercise=None), own, True, {})[0])
        return np.sum(parts, axis=0)
