"""The payoffs of a product's variants are planned once for each set of curves among a trade's markets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from riskbatch.market.curves.discount import Curves
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff
from riskbatch.pricing.paths.payoffs import LegsPayoff, Payoff
from riskbatch.pricing.paths.thinning import is_thinned, variants
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

Planned = TypeVar("Planned", bound=Payoff | CallablePayoff)


def _sharing(payoff: Planned, other: Planned) -> Planned:
    """Return the payoff, sharing the other's dates if they are equal.

    A daily range on a swap rate has megabytes of dates, which no bump moves.
    """
    if payoff.baskets.layout() != other.baskets.layout():
        return payoff
    return replace(payoff, baskets=replace(other.baskets, weights=payoff.baskets.weights))  # type: ignore[type-var]


@dataclass(frozen=True)
class VariantPlans(Generic[Planned]):
    plan: Callable[[Product, Curves], Planned]
    products: Sequence[Product]
    _made: list[tuple[Curves, list[Planned]]] = field(default_factory=list, init=False)

    def on(self, curves: Curves) -> list[Planned]:
        for other, payoffs in self._made:
            if other is curves:
                return payoffs
        payoffs = [self.plan(product, curves) for product in self.products]
        self._made.append((curves, list(map(_sharing, payoffs, self._made[0][1])) if self._made else payoffs))
        return self._made[-1][1]


def reference_plans(cell: Cell, thinned: Sequence[Product] = (), as_of: int = 0) -> list[VariantPlans[LegsPayoff]]:
    """Return a plan for each of a cell's references. It sees every day, unless the trade's `thinned` are given."""

    def sampled(leg: Leg) -> list[Product]:
        alone = replace(cell.product, legs=(leg,), exercise=None)
        for n, trade_leg in enumerate(cell.product.legs):
            if trade_leg is leg and len(thinned) > 1 and is_thinned(cell.product, leg, as_of):
                return [replace(alone, legs=(each.legs[n],)) for each in thinned]
        return variants(alone, as_of) if thinned else [alone]

    return [VariantPlans(LegsPayoff.plan, sampled(each.leg)) for each in cell.references]
