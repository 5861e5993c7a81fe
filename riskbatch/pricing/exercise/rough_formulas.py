"""A formula's rough value on an exercise date is its tree at the forwards, with each kink and step smoothed.

Each is smoothed over the distance that its own operand can still move. That is how widely the operand's forward is
spread over the paths on the date, scaled by the time that is left until it fixes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.pricing.paths.jumps import NARROW, Key
from riskbatch.products.coupons.endings import own_ending
from riskbatch.products.coupons.exact import AtPoints
from riskbatch.products.coupons.nodes import CONDITION_TOLERANCE, Days
from riskbatch.products.legs import Leg

TRIANGLE = np.sqrt(6.0)  # the half-width of a triangular density, in deviations
NARROWEST = 1e-7
_RAMP = np.sqrt(2 / np.pi) * NARROW.smoothing  # a ramp's half-width, in deviations of its rate's last move
_AN_ATOM = 1e-8  # two values that are this near in single precision are equal
_MOST_STEPS = 3  # that stand for a bucket's periods, where each reads the one before


@inline
def smooth_call(distance: float, width: float) -> float:
    """Return the mean positive part under a triangular density of this half-width."""
    inside = max(1 - abs(distance) * (1 / width), 0.0)
    return max(distance, 0.0) + width * (1 / 6) * inside * inside * inside


@inline
def smooth_step(distance: float, width: float) -> float:
    share = min(max(distance * (1 / width), -1.0), 1.0)
    return 0.5 + share * (1 - 0.5 * abs(share))


@kernel
def _smoothed(distances: Floats, width: float, is_step: bool) -> Floats:
    out = np.empty_like(distances)
    for p in range(len(out) if is_step else 0):
        out[p] = 1.0 if abs(distances[p]) < _AN_ATOM else smooth_step(distances[p], width)
    for p in range(0 if is_step else len(out)):
        out[p] = smooth_call(distances[p], width)
    return out


class _Rough(AtPoints):
    """This arithmetic gives one bucket's tree. `spread` returns each operand's deviation, in the order of asking."""

    def __init__(
        self,
        leaves: dict[Key, Any],
        row: int,
        times: tuple[float, float],
        spread: Callable[[Floats], float],
        place: float,
    ) -> None:
        super().__init__(leaves, row)
        (self._left, self._ramp), self._spread, self._place = times, spread, place

    def _smooth(self, distance: Any, is_step: bool) -> Any:
        if not np.ndim(distance):
            return 1.0 * (distance >= -CONDITION_TOLERANCE) if is_step else max(distance, 0.0)
        deviation = self._spread(distance)
        ramp = _RAMP * self._ramp * deviation * is_step
        if is_step and not np.isnan(self._place):
            distance, ramp = distance + self._place * ramp, 0.0
        width = max(TRIANGLE * np.sqrt(self._left * deviation**2 + ramp**2 / 3), NARROWEST)
        return _smoothed(distance, width, is_step)

    def maximum(self, first: Any, second: Any) -> Any:
        return second + self._smooth(first - second, False)

    def minimum(self, first: Any, second: Any) -> Any:
        return first - self._smooth(first - second, False)

    def at_least(self, first: Any, second: Any) -> Any:
        return self._smooth(first - second, True)

    def holds(self, value: Any) -> Any:
        return self._smooth(value, True)


class Observed(NamedTuple):
    """A rate is observed once for each bucket. Its forward there is linear in the exercise state."""

    constants: Floats
    slopes: Floats
    days_left: Floats


@dataclass(frozen=True)
class RoughFormula:
    """A rough formula holds the buckets of one leg's periods that an exercise date enters."""

    leg: Leg
    edges: Ints
    observed: list[Observed]  # in the order of the leg's observed rates
    annuities: Floats  # by (bucket, knot)
    segments: Ints
    days_passed: int
    past: dict[str, int]  # the rows of the exercise state that hold the leg's own
    deviations: list[float] = field(default_factory=list)  # the first call measures them

    @property
    def has_jumps(self) -> bool:
        return self.leg.formula is not None and any(bend.is_jump for bend in self.leg.formula.bends)

    def _times(self, observed: list[Observed], bucket: int) -> tuple[float, float]:
        """Return the variance still to come, and the deviation of a period's move, beside those so far."""
        left = max((float(each.days_left[bucket]) for each in observed), default=0.0) / self.days_passed
        return left, np.sqrt(min(365 * float(self.leg.accrual[self.edges[bucket]]) / self.days_passed, 1 + left))

    def add_flows(self, out: Singles, state: Floats, bonds: Singles, place: float = np.nan) -> None:
        """Add each bucket's value to its segment of `out`. An ending cuts down what is there already.

        Given a `place` between −1 and 1, the first period's ramps are true steps that lie there.
        """
        tree, ending, stored = self.leg.coupon, own_ending(self.leg.coupon), iter(list(self.deviations))

        def spread(distance: Floats) -> float:
            if (deviation := next(stored, None)) is None:
                self.deviations.append(deviation := float(distance.std()))
            return deviation

        forwards = [each.slopes @ state + each.constants[:, None] for each in self.observed]
        count, annuities = len(tree.rates_read()), self.annuities @ bonds
        leaves: dict[Key, Any] = {name: state[row] for name, row in self.past.items()}
        alive, periods, (own, lives) = np.ones(state.shape[1]), np.zeros((len(out), 1)), np.zeros((2, *out.shape))
        for bucket, (low, high) in enumerate(zip(self.edges.tolist(), self.edges[1:].tolist(), strict=False)):
            leaves.update(
                (id(rates), values[bucket]) for rates, values in zip(self.leg.observed_rates(), forwards, strict=True)
            )
            steps = min(high - low, _MOST_STEPS) if self.past or ending else 1
            for step in range(steps):
                first, row = count, low + (2 * step + 1) * (high - low) // (2 * steps)
                for days in tree.day_counts():
                    daily, first = self._daily(days, first), first + len(days.condition.rates_read())
                    middle = int(np.searchsorted(days.owner, row))
                    leaves[id(days)] = days.condition.evaluate(
                        _Rough(leaves, middle, self._times(daily, bucket), spread, np.nan)
                    )
                on = _Rough(leaves, row, self._times(self.observed, bucket), spread, np.nan if bucket else place)
                coupon, segment, share = tree.evaluate(on), self.segments[bucket], (high - low) / steps
                own[segment] += annuities[bucket] * (alive * coupon / steps)
                lives[segment] += share * alive
                periods[segment] += share
                alive = alive if ending is None else alive * (1 - ending.condition.evaluate(on))
                leaves.update(previous=coupon, paid=leaves.get("paid", 0.0) + share * self.leg.accrual[row] * coupon)
        out *= np.divide(lives, periods, out=np.ones_like(lives), where=periods > 0) if ending else 1.0
        out += own

    def _daily(self, days: Days, first: int) -> list[Observed]:
        return self.observed[first : first + len(days.condition.rates_read())]
