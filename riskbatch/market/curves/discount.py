"""Discount curves, and the set of them that one currency needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import PricingError
from riskbatch.numerics.arrays import Floats, Ints

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Curve:
    """Log-linear in the discount factor. The first node is today, and the last forward runs on.

    A stack holds the same curve in several markets, on a first axis that every result keeps.
    """

    dates: Ints
    log_discounts: Floats

    def log_discount(self, days: ArrayLike) -> Floats:
        if self.log_discounts.ndim > 1:
            node = np.searchsorted(self.dates[1:-1], days, side="right")
            slopes = np.diff(self.log_discounts) / np.diff(self.dates)
            elapsed = np.maximum(np.subtract(days, self.dates[node]), 0)
            logs = slopes.take(node, axis=1)
            logs *= elapsed
            logs += self.log_discounts.take(node, axis=1)
            return logs
        slope = (self.log_discounts[-1] - self.log_discounts[-2]) / (self.dates[-1] - self.dates[-2])
        beyond = np.maximum(np.subtract(days, self.dates[-1]), 0)
        return np.interp(np.asarray(days), self.dates, self.log_discounts) + slope * beyond

    def discount(self, days: ArrayLike) -> Floats:
        return np.exp(self.log_discount(days))

    def excess_growth(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """P(start) / P(end) − 1, without the cancellation."""
        return np.expm1(self.log_discount(start) - self.log_discount(end))


@dataclass(frozen=True)
class Curves:
    """Projection curves by index, one of which discounts. One that failed keeps its reason."""

    as_of: int
    discount_index: str
    solved: Mapping[str, Curve]
    failures: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def stack(cls, each: Sequence["Curves"]) -> "Curves":
        """One market's curves for several sets of quotes. A curve that fails for any of them has failed."""
        failures = {name: why for curves in each for name, why in curves.failures.items()}
        solved = {
            name: Curve(curve.dates, np.array([curves.solved[name].log_discounts for curves in each]))
            for name, curve in each[0].solved.items()
            if name not in failures
        }
        return cls(each[0].as_of, each[0].discount_index, solved, failures)

    def take(self, rows: Ints | slice | int) -> "Curves":
        """Some of a stack's markets, or one."""
        solved = {name: Curve(curve.dates, curve.log_discounts[rows]) for name, curve in self.solved.items()}
        return replace(self, solved=solved)

    def without_rounding(self, base: "Curves") -> "Curves":
        """With the base's own bits at the nodes that a bump did not reach, so that no risk appears there."""
        solved = dict(self.solved)
        for name in solved.keys() & base.solved.keys():
            own, old = solved[name].log_discounts, base.solved[name].log_discounts
            reached = np.logical_or.accumulate(np.abs(own - old) > _ROUNDING)
            solved[name] = Curve(solved[name].dates, np.where(reached, own, old))
        return replace(self, solved=solved)

    def projection(self, index: str) -> Curve:
        if index not in self.solved:
            raise PricingError(self.failures.get(index, f"the market has no curve quotes for {index}"))
        return self.solved[index]

    def discount(self, days: ArrayLike) -> Floats:
        return self.projection(self.discount_index).discount(days)
