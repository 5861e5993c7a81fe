"""This module holds discount curves, and the set of them that a market holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.interpolation import Extrapolation, Interpolation, interpolated
from riskbatch.market.curves.links import NO_LINKS, Links, Powers
from riskbatch.market.curves.shifts import Shift
from riskbatch.numerics.arrays import Floats, Ints

_ROUNDING = 1e-13


class Turns(NamedTuple):
    """Turns are what the dearer nights at the ends of quarters and years add to a discount factor's logarithm."""

    dates: Ints
    log_discounts: Floats


@dataclass(frozen=True)
class Curve:
    """A curve's logarithm is interpolated between nodes, of which the first is today. Its other parts add to that.

    A stack holds the same curve in several markets, on a first axis that every result keeps.
    """

    dates: Ints
    log_discounts: Floats  # at the nodes, without the other parts
    interpolation: Interpolation = "log_linear"
    extrapolation: Extrapolation = "flat_forward"
    turns: Turns | None = None
    shift: Shift | None = None
    spread_over: str = ""  # the name of a curve, which `Curves.projection` gives as the `base`
    base: "Curve | None" = None
    times: tuple[tuple[str, float], ...] = ()  # the names of curves that multiply its base, each with its power
    factors: tuple[tuple["Curve", float], ...] = ()  # those, as `Curves.projection` gives them
    runs_back: bool = False  # whether the first forward holds before today too

    @property
    def last_node(self) -> int:
        return int(self.dates[-1] if self.base is None else max(self.dates[-1], self.base.last_node))

    def log_discount(self, days: ArrayLike) -> Floats:
        logs, today = interpolated(self.interpolation, self.dates, self.log_discounts, days), self.dates.item(0)
        if self.extrapolation == "flat_zero":
            held = np.multiply.outer(self.log_discounts[..., -1], np.subtract(days, today) / (self.dates[-1] - today))
            logs = np.where(np.greater(days, self.dates[-1]), held, logs)
        if self.runs_back:
            logs = logs + self.log_discounts[1] * np.minimum(np.subtract(days, today), 0) / (self.dates[1] - today)
        if self.turns is not None:
            logs = logs + np.interp(np.asarray(days), *self.turns)
        if self.shift is not None:
            logs = logs - self.shift.moves(elapsed := np.subtract(days, today)) * years(elapsed)
        return logs if self.base is None else logs + self.log_of_base(days)

    def log_of_base(self, days: ArrayLike) -> Floats:
        """Return the logarithm of what the curve is a spread over."""
        assert self.base is not None
        return sum((power * curve.log_discount(days) for curve, power in self.factors), self.base.log_discount(days))

    @classmethod
    def stack(cls, each: Sequence["Curve"]) -> "Curve":
        shift = Shift.stack([curve.shift for curve in each])
        return replace(each[0], log_discounts=np.array([curve.log_discounts for curve in each]), shift=shift)

    def take(self, rows: Ints | slice | int) -> "Curve":
        return replace(self, log_discounts=self.log_discounts[rows], shift=self.shift and self.shift.take(rows))

    def discount(self, days: ArrayLike) -> Floats:
        return np.exp(self.log_discount(days))

    def excess_growth(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Return P(start) / P(end) − 1, without the cancellation."""
        return np.expm1(self.log_discount(start) - self.log_discount(end))


@dataclass(frozen=True)
class Curves:
    """A market's curves are held by their names and by the indices that they project. A failed one has a reason."""

    as_of: int
    discount_index: str  # the name of the curve that discounts
    solved: Mapping[str, Curve]
    failures: Mapping[str, str] = field(default_factory=dict)
    links: Links = NO_LINKS
    spots: Floats | None = None  # of the links' pairs, on the last axis

    @classmethod
    def stack(cls, each: Sequence["Curves"]) -> "Curves":
        """Stack one market's curves for several sets of quotes. A curve fails with the first set in which it fails."""
        failures = {name: why for curves in reversed(each) for name, why in curves.failures.items()}
        solved = {
            name: Curve.stack([curves.solved[name] for curves in each])
            for name in each[0].solved
            if name not in failures
        }
        spots = None if each[0].spots is None else np.array([curves.spots for curves in each])
        return cls(each[0].as_of, each[0].discount_index, solved, failures, each[0].links, spots)

    @property
    def is_stack(self) -> bool:
        return any(curve.log_discounts.ndim > 1 for curve in self.solved.values())

    def take(self, rows: Ints | slice | int) -> "Curves":
        """Return some of a stack's markets, or one."""
        solved = {name: curve.take(rows) for name, curve in self.solved.items()}
        return replace(self, solved=solved, spots=None if self.spots is None else self.spots[rows])

    def without_rounding(self, base: "Curves") -> "Curves":
        """Restore the base's bits at the nodes that a bump did not reach, so that no risk appears there."""
        solved = dict(self.solved)
        for name in solved.keys() & base.solved.keys():
            bumped, old = solved[name].log_discounts, base.solved[name].log_discounts
            reached = np.logical_or.accumulate(np.abs(bumped - old) > _ROUNDING)
            solved[name] = replace(solved[name], log_discounts=np.where(reached, bumped, old))
        return replace(self, solved=solved)

    def extended_back(self) -> "Curves":
        """Return one market's curves with their first forwards holding before today too."""
        return replace(self, solved={name: replace(curve, runs_back=True) for name, curve in self.solved.items()})

    def projection(self, index: str) -> Curve:
        """Return the curve that projects an index, or that has this name."""
        if (curve := self.solved.get(index)) is None:
            raise PricingError(self.failures.get(index, f"the market has no curve quotes for {index}"))
        if not curve.spread_over:
            return curve
        factors = tuple((self.projection(name), power) for name, power in curve.times)
        return replace(curve, base=self.projection(curve.spread_over), factors=factors)

    def discount(self, days: ArrayLike, index: str = "") -> Floats:
        """Return the market's own discount factors. Those for an `index` of another currency are that currency's."""
        name = self.links.discounts.get(self.links.currencies.get(index, ""), self.discount_index)
        return self.projection(name).discount(days)

    def _log_product(self, powers: Powers, days: ArrayLike) -> Floats:
        return sum((power * self.projection(name).log_discount(days) for name, power in powers), np.zeros(()))

    def discount_under(self, currency: str, collateral: str, days: ArrayLike) -> Floats:
        """Return a currency's discount factors under a collateral curve, or with none those of its FX curve."""
        return np.exp(self._log_product(self.links.discounting(currency, collateral), days))

    def fx_rate(self, source: str, target: str) -> Floats:
        """Return what a unit of one currency is worth in another today, with a last axis of one."""
        if source == target:
            return np.ones(1)
        conversion = self.links.conversion(source, target)
        assert self.spots is not None
        logs = [power * np.log(self.spots[..., place : place + 1]) for place, power in conversion.spots]
        return np.exp(sum(logs + [self._log_product(powers, [date]) for date, powers in conversion.lags], np.zeros(1)))

    def fx_forwards(self, source: str, target: str, days: Ints) -> Floats:
        return self.fx_rate(source, target) * np.exp(self._log_product(self.links.forward_curves(source, target), days))
