"""A trade's terms are what its rows give, whatever the valuation date."""

from dataclasses import dataclass
from typing import NamedTuple

from riskbatch.products.booking.columns import Values, formula_rates
from riskbatch.products.booking.leg_terms import Booking
from riskbatch.products.collateral import Collateral
from riskbatch.products.rate_names import RateName


class LifeEvents(NamedTuple):
    exercised_on: int | None = None
    unwound_on: int | None = None
    unwind_amount: float | None = None  # that the book receives
    unwind_payment_date: int | None = None
    known_on: int = 0  # an event up to this date counts as past, whatever the valuation date

    def up_to(self, date: int) -> "LifeEvents":
        """Return the events that have happened by a date."""
        happened = self if self.unwound_on is not None and self.unwound_on <= date else LifeEvents()
        is_exercised = self.exercised_on is not None and self.exercised_on <= date
        return happened._replace(exercised_on=self.exercised_on if is_exercised else None)


NO_EVENTS = LifeEvents()


@dataclass(frozen=True, slots=True)
class Terms:
    """The product is built from `booked` and the fields after it. Those before it label the trade."""

    id: str
    type: str
    index: str
    currency: str
    start: int
    end: int
    notional: float  # the first that is not 0
    rate: float
    booked: Values | Booking  # a named type's one row, or else what its several rows came to
    events: LifeEvents = NO_EVENTS
    target_paid: float | None = None
    target_paid_on: int | None = None  # the date that it is true on, if not the valuation date
    clean_price: float | None = None  # a bond's, today
    discount_spread: float | None = None  # a bond's: given, or implied by that price
    convexity: float = 0.0  # a future's, from the market
    collateral: Collateral | None = None
    other_currencies: tuple[str, ...] = ()  # that it pays, or that a notional resets to

    @property
    def valued_in(self) -> str:
        """Only a trade in several currencies says which one its legs add up in."""
        return self.currency if self.other_currencies else ""

    @property
    def settlement_date(self) -> int | None:
        if isinstance(self.booked, Booking):
            return self.booked.right.settlement_date if self.booked.right else None
        return self.booked.get("settlement_date")

    @property
    def exercise_dates(self) -> tuple[int, ...]:
        """The listed exercise dates are empty where the dates follow from the trade's periods."""
        if isinstance(self.booked, Booking):
            return self.booked.right.dates if self.booked.right else ()
        return tuple(self.booked.get("exercise_dates", ()))

    @property
    def references(self) -> list[RateName]:
        """The references are the rates that the trade's coupons, ranges and formulas name."""
        if isinstance(self.booked, Booking):
            named: list[tuple[RateName, ...] | None] = [
                each for leg in self.booked.legs for each in (leg.underlying, leg.range_index)
            ]
            named += [formula.rates for leg in self.booked.legs for formula in leg.formulas]
        elif self.type == "rms_range_accrual":
            named = [self.booked.get("coupon_index"), (RateName(self.index, to_maturity=True),)]
        else:
            named = [self.booked.get("coupon_index"), self.booked.get("range_index"), formula_rates(self.booked)]
        return [reference for underlying in named if underlying for reference in underlying]

    @property
    def index_names(self) -> set[str]:
        """The index names are those that the trade reads. A stub, a curve or an FX reset may add another word."""
        booked = self.booked
        if isinstance(booked, Booking):
            others = [name for leg in booked.legs for name in (*leg.front_stub, *leg.back_stub)]
            others += [index.name for index in booked.fx_indices]
        else:
            others = [
                booked.get("basis_index", self.index),
                *booked.get("front_stub", ()),
                *booked.get("back_stub", ()),
                booked.get("discount_curve", self.index),
            ]
        return {self.index, *others, *(reference.index for reference in self.references)}
