"""This module finds a ladder's buckets by one reverse pass over a lattice.

The induction runs on a whole stack of curves. Only the first's weights reach the lattice, and on the way back each
basket adds what the others' weights would change.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.adjoint import LatticeResponse, Pullback, ReversibleLattice
from riskbatch.models.contract import CalibrationBasket, Lattice
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.tape import Tape, Taped
from riskbatch.pricing.adjoint.buckets import Buckets
from riskbatch.pricing.adjoint.coupons import settling_slopes
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.grid.backward import induce, last_payment, per_unit
from riskbatch.pricing.valuation import Models, mean_coupons_on_grids
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


class _TapedLattice:
    """A taped lattice records each operation, so that the induction can be reversed."""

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
    buckets: Buckets
    responses: Mapping[CalibrationBasket, LatticeResponse]
    levels: Mapping[CalibrationBasket, int]
    models: Models  # at the origin, on those grids

    def _induced(
        self, product: Product, scope: CalibrationBasket, with_legs: bool, adjusters: Mapping[str, Adjuster]
    ) -> tuple[Floats, dict[str, Adjuster]]:
        """Return each bucket's change in value, and the adjoints of the adjusters.

        The weights are linear in an adjuster, so each of its numbers is one more row of the stack.
        """
        rows, count = self.buckets.rows, int(self.buckets.rows.max()) + 1
        sizes = [len(part) for each in adjusters.values() for part in each]
        stack = np.concatenate([rows[:1], np.arange(count), np.full(sum(sizes), rows[0])])
        ends = 1 + count + np.cumsum([0, *sizes])
        unit_bumps = iter(np.split(np.eye(len(stack)), ends, axis=1)[1:])
        stacked = {name: Adjuster(*(part + next(unit_bumps) for part in each)) for name, each in adjusters.items()}
        lattice = self.responses[scope].lattice(self.levels[scope], last_payment(product))
        taped = _TapedLattice(lattice, len(stack))
        known, legs, option = induce(product, cast(Lattice, taped), self.buckets.curves.take(stack), stacked)
        ends_with: list[tuple[Any, int]] = [(each, 1) for each in legs if with_legs]
        ends_with += [] if product.exercise is None else [(option, product.exercise.position)]
        taped.tape.reverse([(each, sign * lattice.today_slopes(each.values)) for each, sign in ends_with])
        changes = taped.changes + with_legs * (known - np.ravel(known)[0])
        parts = iter(np.split(changes, ends)[1:])
        return changes[1 + rows[1:]] + lattice.changes(), {name: Adjuster(next(parts), next(parts)) for name in stacked}

    def _weighted(self, product: Product, leg: Leg, weights: Floats | float, scope: CalibrationBasket) -> Floats:
        """Return each bucket's change in one leg alone, whose periods count with these weights."""
        legs = (leg.scaled(weights),)
        return self._induced(replace(product, legs=legs, exercise=None), scope, True, {})[0]

    def _through_adjusters(self, cell: Cell, with_legs: bool) -> tuple[Floats, dict[str, Floats]]:
        """Return the changes with the references' values held, and the adjoints of those values by leg and period."""
        product, scope, curves = cell.product, cell.scopes[0], self.buckets.origin
        means = mean_coupons_on_grids(cell, self.models, curves)
        changes, slopes = self._induced(product, scope, with_legs, {each.leg.name: each.adjuster for each in means})
        weights = {}
        for leg, model_means, wanted in means:
            by_model_means, by_wanted = (
                per_unit(each, leg, curves) for each in settling_slopes(leg, model_means, wanted, slopes[leg.name])
            )
            changes += self._weighted(product, leg, by_model_means, scope)
            changes -= self.buckets.changes(
                leg.unit_values(self.buckets.curves), by_model_means * model_means + by_wanted * wanted
            )
            weights[leg.name] = by_wanted
        return changes, weights

    def changes(self, cell: Cell) -> Floats:
        """Return each bucket's change in `cell_value`, leaving out the responses' `repriced`."""
        product, scope, exercise = cell.product, cell.scopes[0], cell.product.exercise
        with_legs = exercise is None or exercise.cancels
        if not cell.references:
            return np.sum([self._induced(part, scope, with_legs, {})[0] for part in product.one_way_options()], axis=0)
        weights: dict[str, Any] = {part.leg.name: 1.0 for part in cell.references}
        if exercise is None:
            parts = [self._weighted(product, leg, 1.0, scope) for leg in product.legs if leg.name not in weights]
        else:
            changes, weights = self._through_adjusters(cell, with_legs)
            parts = [changes]
        for part in cell.references:
            period_weights = weights[part.leg.name] * part.weights(self.buckets.origin)
            parts.append(self._weighted(product, part.leg, period_weights, part.scope or scope))
        return np.sum(parts, axis=0)
