"""The payoffs of a product's variants are planned once for each set of curves among a trade's markets."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff
from riskbatch.pricing.paths.payoffs import LegsPayoff, Payoff
from riskbatch.pricing.paths.thinning import Variants
from riskbatch.products.product import Product

Planned = TypeVar("Planned", bound=Payoff | CallablePayoff)


@dataclass(frozen=True, eq=False)
class Payoffs(Generic[Planned]):
    """Payoffs are those of a product's variants on one set of curves. A block of paths takes one of them."""

    plan: Callable[[Product, Curves], Planned]
    products: Variants
    curves: Curves
    first: Planned  # of the first variant, which sees the last day and so reaches furthest

    def on(self, draws: Draws) -> Planned:
        if not draws.choice(len(self.products)):
            return self.first
        return draws.remember(self, lambda: self.plan(self.products.on(draws), self.curves))

    def also_observing(self, baskets: Baskets) -> "Payoffs[Planned]":
        """Return the payoffs with these baskets after their own."""

        def widened(payoff: Any) -> Any:
            return replace(payoff, baskets=Baskets.stack([payoff.baskets, baskets]))

        return replace(self, plan=lambda *terms: widened(self.plan(*terms)), first=widened(self.first))


@dataclass(frozen=True)
class VariantPlans(Generic[Planned]):
    plan: Callable[[Product, Curves], Planned]
    products: Variants
    _made: list[Payoffs[Planned]] = field(default_factory=list, init=False)

    def on(self, curves: Curves) -> Payoffs[Planned]:
        for payoffs in self._made:
            if payoffs.curves is curves:
                return payoffs
        first, plan = self.plan(self.products[0], curves), self.plan
        first = _sharing(first, self._made[0].first) if self._made else first
        if isinstance(first, CallablePayoff):
            plan = cast(Any, partial(CallablePayoff.plan, like=first))
        self._made.append(Payoffs(plan, self.products, curves, first))
        return self._made[-1]


def _sharing(payoff: Planned, other: Planned) -> Planned:
    """Return the payoff, sharing the other's dates if they are equal.

    A daily range on a swap rate has megabytes of dates, which no bump moves.
    """
    if payoff.baskets.layout() != other.baskets.layout():
        return payoff
    return replace(payoff, baskets=replace(other.baskets, weights=payoff.baskets.weights))  # type: ignore[type-var]


def reference_plans(cell: Cell, as_of: int | None = None) -> list[VariantPlans[LegsPayoff]]:
    """Return a plan for each of a cell's references. It sees every day, unless a date is given to thin them from."""
    alone = (replace(cell.product, legs=(each.leg,), exercise=None) for each in cell.references)
    return [VariantPlans(LegsPayoff.plan, Variants(each, as_of)) for each in alone]
