"""A product is legs of coupons, an optional ending, and an optional exercise right."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.links import Links
from riskbatch.market.fx_rates import FxRates
from riskbatch.market.rates import Rates, components
from riskbatch.numerics.arrays import Flags, Ints, end_to_end
from riskbatch.products.coupons.endings import Ending, own_ending
from riskbatch.products.coupons.exact import known, settle
from riskbatch.products.coupons.program import Program, compile_tree
from riskbatch.products.delivery import Delivery
from riskbatch.products.legs import Leg
from riskbatch.remarks import Remark

NEVER = -(10**5)  # a date before any other, from which no exercise or ending takes in a payment


@dataclass(frozen=True)
class Exercise:
    """An exercise right enters or cancels, on one of its dates, the periods that start on or after that."""

    dates: Ints
    position: int  # +1 if the book holds the right
    par_yield: bool = False  # settled in cash, on the annuity at a flat yield
    cancels: bool = False  # the book has the legs already, and the right is a call on them
    entries: Ints | None = None  # the dates from which periods are entered, where the notice is long
    fees: Leg | None = None  # what the holder receives on exercise on each date: a fee is negative
    is_cash: bool = False
    straddle: bool = False  # a European right to enter linear legs either way round

    @property
    def entered_sign(self) -> int:
        """On exercise the holder gains the legs times this sign."""
        return -self.position if self.cancels else 1

    @property
    def entry_dates(self) -> Ints:
        return self.dates if self.entries is None else self.entries

    def first_periods(self, leg: Leg) -> Ints:
        return np.searchsorted(leg.start, self.entry_dates)

    def last_entries(self, leg: Leg) -> Ints:
        """Return the number of the last exercise that enters each period, or −1."""
        return np.searchsorted(self.first_periods(leg), np.arange(len(leg)), side="right") - 1

    def take(self, rows: Flags | slice) -> "Exercise":
        fees = self.fees and self.fees.payments(self.fees.name, self.fees.pay[rows], self.fees.notional[rows])
        return replace(
            self, dates=self.dates[rows], entries=None if self.entries is None else self.entries[rows], fees=fees
        )


@dataclass(frozen=True)
class Product:
    """A product is what is left of a trade on the valuation date. A finished one has no legs, and a note says why."""

    index: str
    end: int  # unadjusted
    legs: tuple[Leg, ...]
    ending: Ending | None = None
    exercise: Exercise | None = None
    notes: tuple[Remark, ...] = ()
    premium: Leg | None = None  # of a right to enter the legs; it is paid whether or not that is used
    settled_on: int | None = None  # where the first leg stands for one cash amount, which is its value on this day
    lapsed: Exercise | None = None  # the latest exercise date that has passed with no word of it
    delivery: Delivery | None = None  # of a bond that can still be sold

    @property
    def has_linear_legs(self) -> bool:
        return self.ending is None and all(leg.is_linear for leg in self.legs)

    @property
    def reads_its_past(self) -> bool:
        return self.ending is not None or any(leg.reads_its_past for leg in self.legs)

    @property
    def held_legs(self) -> tuple[Leg, ...]:
        """The held legs are those that the book has if no right is used."""
        is_to_enter = self.exercise is not None and not self.exercise.cancels
        return tuple(filter(None, [self.premium])) if is_to_enter else self.legs

    @property
    def target_left(self) -> float | None:
        return (
            None if self.ending is None or self.ending.target is None else self.ending.target - self.legs[0].past.paid
        )

    @cached_property
    def ending_program(self) -> Program:
        return compile_tree(self.legs[0].coupon, self.ending)

    @property
    def largest_notional(self) -> float:
        """The largest notional is in the currency of the value, if any leg's notional is."""
        own = [x for x in self.legs if x.valued_in in ("", x.currency if x.reset is None else x.reset.source)]
        return max((float(np.abs(leg.notional).max()) for leg in own or self.legs), default=0.0)

    def with_legs(self, legs: tuple[Leg, ...]) -> "Product":
        """Return the product with its legs' first periods, and with its ending if that can still end it."""
        if self.ending is None or not legs or (first := legs[0]).name != self.legs[0].name:
            return replace(self, legs=legs, ending=None)
        ending = own_ending(first.coupon, self.ending.target) or self.ending.take(np.arange(len(first)))
        can_end = settle(first.coupon, ending, first.accrual, first.past, known).ends.any()  # NaN counts
        return replace(self, legs=legs, ending=ending if can_end else None)

    def one_way_options(self) -> list["Product"]:
        """A straddle is the sum of a payer and a receiver. Any other product is returned as it is."""
        if self.exercise is None or not self.exercise.straddle:
            return [self]
        own = replace(self, exercise=replace(self.exercise, straddle=False))
        return [own, replace(own, legs=tuple(leg.scaled(-1) for leg in self.legs))]

    def fx_resets(self) -> list[FxRates]:
        return [leg.reset for leg in (*self.legs, self.premium) if leg and leg.reset]

    def observed_rates(self) -> list[Rates]:
        return [rates for leg in self.legs for rates in leg.observed_rates()]

    def last_dates(self, links: Links, discount: str) -> dict[str, int]:
        """Return the last date on which each curve is read, with the payments of one currency under its index too.

        `discount` is the market's own discount curve. Raise PricingError if the links do not reach a leg's currency.
        """
        last: dict[str, int] = {}
        for leg in filter(None, (*self.legs, self.premium, self.exercise.fees if self.exercise else None)):
            if not leg.valued_in:
                last[self.index] = max(last.get(self.index, 0), leg.pay.item(-1))
            for name, date in leg.discounting_reads(links, discount):
                last[name] = max(last.get(name, 0), date)
            for rates in leg.observed_rates():
                for _, single in components(rates):
                    for name, date in single.last_dates().items():
                        last[name] = max(last.get(name, 0), date)
        if discount in last or self.exercise is not None or not self.has_linear_legs:
            # Swap rates and calibrations read the market's own discounting, whatever the collateral.
            home, currency_of = links.currencies.get(discount), links.currencies.get
            last[discount] = max([date for name, date in last.items() if currency_of(name) == home], default=0)
        return last

    def exercise_baskets(self, curves: Curves) -> Baskets:
        """Return what exercise on each date gains the holder from the linear legs."""
        assert self.exercise is not None
        dates = self.exercise.dates
        parts = [(np.arange(len(dates)), dates, np.zeros(len(dates)))]
        for leg in self.legs:
            if leg.is_linear:
                parts.append(leg.entries(curves, self.exercise.first_periods(leg), np.full(len(dates), len(leg))))
        if (fees := self.exercise.fees) is not None:
            parts.append((np.arange(len(dates)), fees.pay, self.exercise.entered_sign * fees.unit_values(curves)))
        owners, maturities, weights = zip(*parts, strict=True)
        gains = self.exercise.entered_sign * end_to_end(*weights)
        return Baskets.collect(dates, np.concatenate(owners), np.concatenate(maturities), gains)
