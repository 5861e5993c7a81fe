"""A currency pair has a spot lag and a calendar, and one of its currencies is the collateral of its quotes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from numpy.typing import ArrayLike

from riskbatch.market.conventions.calendars import SHIPPED, Calendar, Calendars
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER
from riskbatch.numerics.arrays import Ints

MAJORS = "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD"
_NEXT_DAY = "CAD", "TRY", "PHP", "RUB"  # against the dollar, as in Clark, "Foreign Exchange Option Pricing"


def by_seniority(*currencies: str) -> list[str]:
    """Sort currencies so that the one which is the more usual collateral comes first."""
    return sorted(currencies, key=lambda name: (MAJORS.index(name) if name in MAJORS else len(MAJORS), name))


@cache
def _payment_calendar(currency: str) -> str:
    """Return the calendar of a currency's first shipped index, or weekends alone if it has none."""
    if currency == "USD":
        return "US-FED"
    own = [each for each in (*BUILT_IN.values(), *FURTHER.values()) if each["currency"] == currency]
    return min((each["calendar"] for each in own), key=lambda name: "+" in name, default="weekends")


def cross_curve_name(first: str, second: str) -> str:
    """Return the default curve of a pair's quotes: the junior currency's, under the senior's collateral."""
    senior, junior = by_seniority(first, second)
    return f"{junior}-IN-{senior}"


def currencies_of_cross_curve(name: str) -> tuple[str, str] | None:
    """Return a default cross-currency curve's own currency and its collateral's, or None for any other name."""
    is_default = name[3:7] == "-IN-" and len(name) == 10 and cross_curve_name(name[:3], name[7:]) == name
    return (name[:3], name[7:]) if is_default else None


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

    def _stated(self, first: str, second: str) -> tuple[int | None, str | None]:
        return self.stated.get(first + second) or self.stated.get(second + first) or (None, None)

    def states_calendar(self, first: str, second: str) -> bool:
        return self._stated(first, second)[1] is not None

    def of(self, first: str, second: str, publisher: str = "") -> PairConventions:
        """Return a pair's conventions, or those of one publisher's fixing where the job states them."""
        own = (self.stated.get(f"FX-{publisher}-{x}-{y}") for x, y in ((first, second), (second, first)))
        days, name = next(filter(None, own), None) or self._stated(first, second)
        senior, junior = by_seniority(first, second)
        if days is None:
            days = 1 if senior == "USD" and junior in _NEXT_DAY else 2
        return PairConventions(days, self.calendars.named(name or "+".join(map(_payment_calendar, (senior, junior)))))
