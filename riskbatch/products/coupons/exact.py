"""A tree has an exact value where each rate is given, at its fixing or its forward. NaN is what is not yet known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from riskbatch.market.rates import Rates
from riskbatch.numerics.arrays import Floats
from riskbatch.products.coupons.endings import Ending, Past
from riskbatch.products.coupons.nodes import Days, Expression, Number, StateName

Reader = Callable[[Rates], Floats]  # periods are on the last axis, after any stack of markets


def known(rates: Rates) -> Floats:
    return rates.known


class Exact:
    """This arithmetic takes all periods at once, so it serves only a tree that reads no earlier period."""

    def __init__(self, read: Reader) -> None:
        self._read = read

    def constant(self, values: Number) -> Any:
        return values

    def rate(self, rates: Rates) -> Any:
        return self._read(rates)

    def days(self, node: Days) -> Any:
        return node.shares(node.condition.evaluate(Exact(self._read)) + np.zeros(len(node.owner)))

    def state(self, name: StateName) -> Any:
        raise ValueError(f"{name} has no value here")

    def plus(self, first: Any, second: Any) -> Any:
        return first + second

    def times(self, first: Any, second: Any) -> Any:
        return first * second

    def maximum(self, first: Any, second: Any) -> Any:
        return np.maximum(first, second)

    def minimum(self, first: Any, second: Any) -> Any:
        return np.minimum(first, second)

    def at_least(self, first: Any, second: Any) -> Any:
        return np.heaviside(first - second, 1.0)


class _PeriodByPeriod(Exact):
    def __init__(self, read: Reader, past: Past) -> None:
        super().__init__(read)
        self.period, self.states, self._leaves = 0, dict[str, Any](past._asdict()), dict[int, Floats]()

    def _leaf(self, leaf: Any, values: Callable[[Any], Floats]) -> Any:
        if id(leaf) not in self._leaves:
            self._leaves[id(leaf)] = values(leaf)
        return self._leaves[id(leaf)][..., self.period]

    def constant(self, values: Number) -> Any:
        return values[self.period] if isinstance(values, np.ndarray) else values

    def rate(self, rates: Rates) -> Any:
        return self._leaf(rates, super().rate)

    def days(self, node: Days) -> Any:
        return self._leaf(node, super().days)

    def state(self, name: StateName) -> Any:
        return self.states[name]


class Settled(NamedTuple):
    """A leg's settled figures are by period, each as if the note had lived up to it."""

    coupons: Floats
    payments: Floats  # the coupons as an ending cuts or raises them
    ends: Floats  # 1 where the ending's condition holds
    paid: Floats  # as the period leaves it


def settle(coupon: Expression, ending: Ending | None, accruals: Floats, past: Past, read: Reader) -> Settled:
    """Work out a leg's periods in turn, each from those before."""
    on, periods = _PeriodByPeriod(read, past), []
    for period, accrual in enumerate(accruals.tolist()):
        on.period = period
        on.states["coupon"] = own = coupon.evaluate(on)
        payment, counted, ends = (own, own, 0.0) if ending is None else (each.evaluate(on) for each in ending.trees)
        on.states.update(previous=own, paid=on.states["paid"] + counted * accrual)
        periods.append((own, payment, ends, on.states["paid"]))
    return Settled(*(np.array(np.broadcast_arrays(*each), np.float64).T for each in zip(*periods, strict=True)))
