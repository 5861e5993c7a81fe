"""Each rate observation has a smile, however it is quoted. The smiles' prices hold no arbitrage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import PricingError
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.options import (
    bachelier,
    black,
    implied_black_deviation,
    implied_normal_deviation,
    out_of_the_money,
)

_CHECKS = 1.5 * np.sinh(np.linspace(-3.0, 3.0, 81))  # in deviations, out to 15
_WIDEST_LOG_STRIKE = 5.0
_SMALLEST_REPAIR = 1e-7  # in an option's value; less is not worth a note


def _require_positive(forwards: Floats, shifts: Floats | float) -> None:
    if np.any(forwards + shifts <= 0):
        raise PricingError(
            f"a forward rate of {np.min(forwards):.4%} has no Black volatility with a shift of "
            f"{np.min(shifts):.2%}; quote normal volatilities, or a larger shift"
        )


def quoted_values(
    forwards: Floats, strikes: Floats, deviations: Floats, shifts: Floats | float | None, sign: ArrayLike
) -> Floats:
    """Return undiscounted option values. `shifts` is None for normal volatilities."""
    if shifts is None:
        return bachelier(forwards, strikes, deviations, sign)
    _require_positive(forwards, shifts)
    return black(forwards + shifts, strikes + shifts, deviations, sign)


class Knots(NamedTuple):
    """The knots say where the smiles are quoted, by (smile, knot).

    A weight is the share of the smile that is quoted at that strike, or infinite for a quote that no repair may
    move. It is 0 at a kink or a sharp bend that is no quote, and negative where the smile has nothing.
    """

    strikes: Floats
    weights: Floats
    straight: bool = True  # linear in the strike between the knots, and flat outside


@dataclass(frozen=True)
class Smiles:
    """Strikes have shape (smiles,) or (smiles, strikes), and results follow them."""

    forwards: Floats
    times: Floats
    shifts: Floats | None
    interpolated: Callable[[Floats], Floats]  # volatilities at (smiles, strikes), before any arbitrage is taken out
    knots: Knots | None = None  # None if every smile is flat

    def values(self, strikes: Floats, sign: ArrayLike = 1.0) -> Floats:
        table = strikes.reshape(len(self.forwards), -1)
        signs = np.broadcast_to(sign, strikes.shape).reshape(table.shape)
        forwards, volatilities = self.forwards[:, None], self.interpolated(table)
        if self.knots is not None:
            values = self._time_values(table, volatilities)[0] + np.maximum(signs * (forwards - table), 0.0)
            return values.reshape(strikes.shape)
        shifts = None if self.shifts is None else self.shifts[:, None]
        return quoted_values(forwards, table, self._deviations(volatilities), shifts, signs).reshape(strikes.shape)

    def volatilities(self, strikes: Floats) -> Floats:
        """Return the volatilities that give `values`, normal or Black as they are quoted."""
        table = strikes.reshape(len(self.forwards), -1)
        volatilities = self.interpolated(table)
        if self.knots is not None:
            values, changed = self._time_values(table, volatilities)
            if changed.any():
                rows, volatilities = np.nonzero(changed)[0], volatilities.copy()
                implied = implied_normal_deviation if self.shifts is None else implied_black_deviation
                levels = self.forwards[rows] + self._origins[rows], table[changed] + self._origins[rows]
                volatilities[changed] = implied(values[changed], *levels) / np.sqrt(self.times[rows])
        return volatilities.reshape(strikes.shape)

    def normal_volatilities(self, strikes: Floats) -> Floats:
        if self.shifts is None:
            return self.volatilities(strikes)
        forwards, table = self.forwards[:, None], strikes.reshape(len(self.forwards), -1)
        time_values = self.values(table, out_of_the_money(forwards, table))
        roots = np.sqrt(np.maximum(self.times, 1e-12))[:, None]
        return (implied_normal_deviation(time_values, forwards, table) / roots).reshape(strikes.shape)

    def kinks(self) -> Floats:
        """Return the strikes between which `values` is smooth, by (smile, kink) and in no order."""
        if self.knots is None:
            return np.zeros((len(self.forwards), 0))
        from riskbatch.market.volatility.convex_prices import kinks

        return kinks(self.forwards + self._origins, self.shifts is not None, *self._convex) - self._origins[:, None]

    def repairs(self) -> Floats:
        """Return, by smile, the most that a quote moved to remove a butterfly arbitrage, in normal volatility."""
        if self.knots is None:
            return np.zeros(len(self.forwards))
        strikes, quoted = self.knots.strikes, Smiles(self.forwards, self.times, self.shifts, self.interpolated)
        moves = np.abs(self.normal_volatilities(strikes) - quoted.normal_volatilities(strikes))
        matters = np.abs(self.values(strikes) - quoted.values(strikes)) > _SMALLEST_REPAIR
        return np.where((self.knots.weights > 0) & matters, moves, 0.0).max(axis=1)

    def stretched(self, forwards: Floats, factors: Floats) -> "Smiles":
        """Return the smiles of other rates, each of which moves `factors` times as far from its own forward."""
        scale, offset = factors[:, None], (forwards - factors * self.forwards)[:, None]
        heights = scale if self.shifts is None else 1.0
        return Smiles(
            forwards,
            self.times,
            None if self.shifts is None else factors * self.shifts - offset[:, 0],
            lambda strikes: heights * self.interpolated((strikes - offset) / scale),
            None if self.knots is None else self.knots._replace(strikes=scale * self.knots.strikes + offset),
        )

    @cached_property
    def _origins(self) -> Floats:
        if self.shifts is None:
            return np.zeros(len(self.forwards))
        _require_positive(self.forwards, self.shifts)
        return self.shifts

    def _deviations(self, volatilities: Floats) -> Floats:
        deviations = volatilities * np.sqrt(self.times)[:, None]
        if not np.all(deviations >= 0):
            raise PricingError("the smile gives a negative volatility at a strike that this trade needs")
        return deviations

    def _checks(self, knots: Knots) -> tuple[Floats, Floats]:
        """Return further strikes at which convexity is enforced, and weights that say which of them count."""
        forwards, quoted = self.forwards[:, None], knots.weights > 0
        lowest = np.where(quoted, knots.strikes, np.inf).min(axis=1, keepdims=True)
        highest = np.where(quoted, knots.strikes, -np.inf).max(axis=1, keepdims=True)
        if knots.straight and self.shifts is None:
            # A straight normal smile is convex as it is. But a wing must not start in the money.
            return forwards, np.where((forwards < lowest) | (forwards > highest), 0.0, -1.0)
        distances = _CHECKS * self._deviations(self.interpolated(forwards))
        if self.shifts is not None:
            logs = _WIDEST_LOG_STRIKE * np.tanh(distances / _WIDEST_LOG_STRIKE)
            distances = (forwards + self._origins[:, None]) * np.expm1(logs)
        strikes = forwards + distances
        within = (strikes >= np.minimum(lowest, forwards)) & (strikes <= np.maximum(highest, forwards))
        return strikes, np.where(within | (not knots.straight), 0.0, -1.0)

    @cached_property
    def _convex(self) -> tuple[Floats, Ints]:
        from riskbatch.market.volatility.convex_knots import convex_knots  # compiled code loads on first use

        assert self.knots is not None
        strikes, weights, _ = self.knots
        checks, counted = self._checks(self.knots)
        if not self.knots.straight or (counted == 0).any():
            strikes, weights = np.hstack([strikes, checks]), np.hstack([weights, counted])
            order = np.argsort(strikes, axis=1, kind="stable")
            strikes, weights = np.take_along_axis(strikes, order, 1), np.take_along_axis(weights, order, 1)
        deviations = self.interpolated(strikes) * np.sqrt(self.times)[:, None]
        arrays = map(np.ascontiguousarray, (strikes + self._origins[:, None], deviations, weights))
        return convex_knots(self.forwards + self._origins, self.shifts is not None, *arrays)

    def _time_values(self, strikes: Floats, volatilities: Floats) -> tuple[Floats, Flags]:
        from riskbatch.market.volatility.convex_prices import time_values

        arrays = map(np.ascontiguousarray, (strikes + self._origins[:, None], self._deviations(volatilities)))
        return time_values(self.forwards + self._origins, self.shifts is not None, *self._convex, *arrays)


def repair_notes(smiles: Smiles, labels: list[str], what: str) -> list[str]:
    """Return a note on the smiles that held a butterfly arbitrage, if any did. `labels` name the smiles."""
    repairs = smiles.repairs()
    if not repairs.any():
        return []
    return [
        f"{np.count_nonzero(repairs)} {what} hold a butterfly arbitrage, and are moved as little as removes it: "
        f"by up to {1e4 * repairs.max():.2f} bp of normal volatility, at {labels[repairs.argmax()]}"
    ]
