"""The payoffs of a product's variants, planned once for each set of curves that a trade's states have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from riskbatch.market.curves.discount import Curves
from riskbatch.pricing.callable_payoff import CallablePayoff
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.payoffs import LegsPayoff, Payoff
from riskbatch.pricing.thinning import variants
from riskbatch.products.product import Product

Planned = TypeVar("Planned", bound=Payoff | CallablePayoff)


def _sharing(payoff: Planned, other: Planned) -> Planned:
    """A daily range on a swap rate has megabytes of dates, which no bump moves."""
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


def reference_plans(cell: Cell, as_of: int, every_day: bool = False) -> list[VariantPlans[LegsPayoff]]:
    """For each of a cell's references."""
    alone = (replace(cell.product, legs=(each.leg,), exercise=None) for each in cell.references)
    return [VariantPlans(LegsPayoff.plan, [each] if every_day else variants(each, as_of)) for each in alone]
