"""This module holds discount curves, and the set of them that one currency needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import PricingError
from riskbatch.numerics.arrays import Floats, Ints

_ROUNDING = 1e-13


class Turns(NamedTuple):
    """Turns are what the dearer nights at the ends of quarters and years add to a discount factor's logarithm."""

    dates: Ints
    log_discounts: Floats


@dataclass(frozen=True)
class Curve:
    """A curve is log-linear in the discount factor, or smooth. The first node is today; the last forward runs on.

    A stack holds the same curve in several markets, on a first axis that every result keeps.
    """

    dates: Ints
    log_discounts: Floats  # without the turns
    is_smooth: bool = False
    turns: Turns | None = None

    def log_discount(self, days: ArrayLike) -> Floats:
        logs = self._smooth(days) if self.is_smooth and len(self.dates) > 2 else self._linear(days)
        return logs if self.turns is None else logs + np.interp(np.asarray(days), *self.turns)

    def _smooth(self, days: ArrayLike) -> Floats:
        """Interpolate by Bessel's cubic, so that the forward is continuous, and a parabola between nodes.

        At a node it is the mean of the intervals' own, weighted towards the shorter. It is level at both ends. A node
        moves two intervals on each side.
        """
        lengths = np.diff(self.dates)
        means = np.diff(self.log_discounts) / lengths
        inner = (lengths[1:] * means[..., :-1] + lengths[:-1] * means[..., 1:]) / (lengths[1:] + lengths[:-1])
        ends = 1.5 * means[..., [0, -1]] - 0.5 * inner[..., [0, -1]]
        slopes = np.concatenate([ends[..., :1], inner, ends[..., 1:]], axis=-1)
        node = np.searchsorted(self.dates[1:-1], days, side="right")
        elapsed = np.maximum(np.subtract(days, self.dates[node]), 0)
        share, mean = np.minimum(elapsed / lengths[node], 1.0), means[..., node]
        bend = (1 - share) * ((slopes[..., node] - mean) * (1 - share) - (slopes[..., node + 1] - mean) * share)
        within = self.log_discounts[..., node] + share * lengths[node] * (mean + bend)
        return within + slopes[..., node + 1] * np.maximum(elapsed - lengths[node], 0)

    def _linear(self, days: ArrayLike) -> Floats:
        if self.log_discounts.ndim > 1:
            node = np.searchsorted(self.dates[1:], days, side="right")
            slopes = np.diff(self.log_discounts) / np.diff(self.dates)
            slopes = np.hstack([slopes, slopes[:, -1:]])  # on from the last node, as for one curve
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
        """Return P(start) / P(end) − 1, without the cancellation."""
        return np.expm1(self.log_discount(start) - self.log_discount(end))


@dataclass(frozen=True)
class Curves:
    """A currency has a projection curve for each index, one of which discounts. One that failed keeps its reason."""

    as_of: int
    discount_index: str
    solved: Mapping[str, Curve]
    failures: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def stack(cls, each: Sequence["Curves"]) -> "Curves":
        """Stack one market's curves for several sets of quotes. A curve fails with the first set in which it fails."""
        failures = {name: why for curves in reversed(each) for name, why in curves.failures.items()}
        solved = {
            name: replace(curve, log_discounts=np.array([curves.solved[name].log_discounts for curves in each]))
            for name, curve in each[0].solved.items()
            if name not in failures
        }
        return cls(each[0].as_of, each[0].discount_index, solved, failures)

    @property
    def is_stack(self) -> bool:
        return any(curve.log_discounts.ndim > 1 for curve in self.solved.values())

    def take(self, rows: Ints | slice | int) -> "Curves":
        """Return some of a stack's markets, or one."""
        solved = {name: replace(curve, log_discounts=curve.log_discounts[rows]) for name, curve in self.solved.items()}
        return replace(self, solved=solved)

    def without_rounding(self, base: "Curves") -> "Curves":
        """Restore the base's bits at the nodes that a bump did not reach, so that no risk appears there."""
        solved = dict(self.solved)
        for name in solved.keys() & base.solved.keys():
            bumped, old = solved[name].log_discounts, base.solved[name].log_discounts
            reached = np.logical_or.accumulate(np.abs(bumped - old) > _ROUNDING)
            solved[name] = replace(solved[name], log_discounts=np.where(reached, bumped, old))
        return replace(self, solved=solved)

    def extended_back(self, date: int) -> "Curves":
        """Return one market's curves with their first forwards running from an earlier date."""
        solved = {}
        for name, curve in self.solved.items():
            slope = np.diff(curve.log_discounts[:2]) / np.diff(curve.dates[:2])
            logs = np.append(slope * (date - curve.dates[0]), curve.log_discounts)
            solved[name] = replace(curve, dates=np.append(date, curve.dates), log_discounts=logs)
        return replace(self, solved=solved)

    def projection(self, index: str) -> Curve:
        if index not in self.solved:
            raise PricingError(self.failures.get(index, f"the market has no curve quotes for {index}"))
        return self.solved[index]

    def discount(self, days: ArrayLike) -> Floats:
        return self.projection(self.discount_index).discount(days)
