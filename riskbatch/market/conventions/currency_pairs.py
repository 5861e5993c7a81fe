"""A currency pair has a spot lag and a calendar, and one of its currencies is the collateral of its quotes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from numpy.typing import ArrayLike

from riskbatch.market.conventions.calendars import SHIPPED, Calendar, Calendars
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER
from riskbatch.numerics.arrays import Ints

_MAJORS = "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD"
_NEXT_DAY = "CAD", "TRY", "PHP", "RUB"  # against the dollar, as in Clark, "Foreign Exchange Option Pricing"


def by_seniority(*currencies: str) -> list[str]:
    """Sort currencies so that the one which is the more usual collateral comes first."""
    return sorted(currencies, key=lambda name: (_MAJORS.index(name) if name in _MAJORS else len(_MAJORS), name))


@cache
def _payment_calendar(currency: str) -> str:
    """Return the calendar of a currency's first shipped index, or weekends alone if it has none."""
    if currency == "USD":
        return "US-FED"
    own = [each for each in (*BUILT_IN.values(), *FURTHER.values()) if each["currency"] == currency]
    return min((each["calendar"] for each in own), key=lambda name: "+" in name, default="weekends")


class PairConventions(NamedTuple):
    spot_days: int
    calendar: Calendar

    def spot(self, days: ArrayLike) -> Ints:
        """Return the delivery date of a rate that is dealt or fixed on each of these days."""
        return self.calendar.advance(days, self.spot_days)


@dataclass(frozen=True)
class CurrencyPairs:
    """The pairs of a job have the shipped conventions, but for the spot lags and calendars that it states."""

    stated: Mapping[str, tuple[int | None, str | None]] = field(default_factory=dict)
    calendars: Calendars = SHIPPED

    def of(self, first: str, second: str) -> PairConventions:
        days, name = self.stated.get(first + second) or self.stated.get(second + first) or (None, None)
        senior, junior = by_seniority(first, second)
        if days is None:
            days = 1 if senior == "USD" and junior in _NEXT_DAY else 2
        return PairConventions(days, self.calendars.named(name or "+".join(map(_payment_calendar, (senior, junior)))))
