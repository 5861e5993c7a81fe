"""FX forwards and cross-currency swaps tie one currency's curve to the collateral's curve in another.

With C the curve that they build and K the collateral's, the forward price of C's currency is in proportion to C / K,
so no quote depends on the level of the spot. A forward is held as the gap in continuous rates that it implies, the
junior currency's less the senior's, so that it moves as a basis spread does. A reset takes no convexity.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curve, Curves
from riskbatch.market.swaps import Swaps
from riskbatch.numerics.arrays import Floats, Ints


class Forwards(NamedTuple):
    places: Ints
    start: Ints
    end: Ints
    sign: float  # +1 if the curve's own currency is the junior


class CrossLegs(NamedTuple):
    """Cross legs are one leg of each of some cross-currency swaps. A period that they share is held once."""

    places: Ints
    periods: Swaps  # each a swap of one period, on whose start a notional is lent and on whose end it is repaid
    opened: Ints  # by period: its swap's start
    members: Ints  # the legs' periods, end to end
    firsts: Ints  # where each leg starts among those
    is_own: bool  # in the currency of the curve that is built
    pays_quote: bool
    resets: bool

    def values(self, curves: Curves, own: Curve, other: Curve) -> tuple[Floats, Floats]:
        """Return each leg's value and annuity, for a notional of 1 in the curve's currency at the swap's start."""
        periods, discount = self.periods, (own if self.is_own else other).discount

        def forward(days: Ints) -> Floats:
            return np.exp(own.log_discount(days) - other.log_discount(days))

        if self.is_own:
            notionals = forward(self.opened) / forward(periods.start) if self.resets else np.ones(len(periods))
        else:
            notionals = forward(periods.start if self.resets else self.opened)
        paid = discount(periods.fixed_pay)
        flows = periods.coupons(curves) * paid + discount(periods.end) - discount(periods.start)
        values, annuities = (
            np.add.reduceat(each.take(self.members, -1), self.firsts, axis=-1)
            for each in (notionals * flows, notionals * periods.fixed_accrual * paid)
        )
        return values, annuities


@dataclass(frozen=True)
class CrossQuotes:
    other_currency: str
    forwards: Forwards
    legs: tuple[CrossLegs, ...]

    def set_implied(self, rates: Floats, curves: Curves, own: Curve, other: Curve) -> None:
        """Put into `rates`, at these quotes' places, the quotes that the curves reproduce."""
        places, start, end, sign = self.forwards
        if len(places):
            gaps = [other.log_discount(days) - own.log_discount(days) for days in (end, start)]
            rates[..., places] = sign * (gaps[0] - gaps[1]) / years(end - start)
        if not self.legs:
            return
        owed, annuities = np.zeros((2, *rates.shape))
        for legs in self.legs:
            values, units = legs.values(curves, own, other)
            owed[..., legs.places] += -values if legs.pays_quote else values
            annuities[..., legs.places] += units * legs.pays_quote
        places = np.concatenate([legs.places for legs in self.legs if legs.pays_quote])
        rates[..., places] = owed[..., places] / annuities[..., places]
