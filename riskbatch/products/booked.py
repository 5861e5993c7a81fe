"""The product of a trade that is booked leg by leg."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from riskbatch.errors import PricingError, doubts_from
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.products.leg_coupons import LegCoupons
from riskbatch.products.leg_periods import LegPeriods, Resets, exchanges_of, leg_periods
from riskbatch.products.leg_terms import Booking, Payments
from riskbatch.products.legs import Leg
from riskbatch.products.product import Exercise, Product
from riskbatch.products.rights import awaiting_cash, exercise_of, is_unsettled
from riskbatch.products.terms import Terms

_NEVER = -(10**5)  # a date before any exercise
_NEAR_DAYS, _LONGEST_PERIOD = 7, 375


def _cash(name: str, payments: Iterable[Payments], after: int, entered_from: int = _NEVER) -> Leg | None:
    flows = sorted(
        (date, amount, _NEVER if each.is_premium else start)
        for each in payments
        for date, amount, start in zip(each.dates, each.amounts, each.starts or each.dates, strict=True)
        if date > after and start >= entered_from and amount
    )
    if not flows:
        return None
    pay, amounts, starts = map(np.array, zip(*flows, strict=True))
    return Leg.of_payments(name, pay, amounts.astype(np.float64), starts)


@dataclass(frozen=True)
class BookedTrade:
    terms: Terms
    booking: Booking
    indices: Mapping[str, Index]
    fixings: Fixings
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def _periods(self) -> list[tuple[LegPeriods, Resets | None]]:
        return [leg_periods(leg) for leg in self.booking.legs]

    @cached_property
    def _premium(self) -> Leg | None:
        return _cash("premium", [each for each in self.booking.payments if each.is_premium], self.fixings.last_paid)

    @cached_property
    def _exercise(self) -> Exercise | None:
        right = self.booking.right
        index = self.indices.get(self.terms.index) if any(leg.underlying for leg in self.booking.legs) else None
        return None if right is None else exercise_of(right, index, self._periods[0][0].start, self.fixings.as_of)

    def legs(self, paid_after: int = _NEVER, entered_from: int = _NEVER) -> Iterator[Leg]:
        """Without the premium. A period with no notional is left out, and needs no fixing."""
        payments, right = [each for each in self.booking.payments if not each.is_premium], self.booking.right
        for leg, (whole, resets) in zip(self.booking.legs, self._periods, strict=True):
            payments += [exchanges_of(leg, whole)] if leg.exchanges else []
            periods = whole
            if right and right.mid_period and self._exercise:
                periods = whole.cut_at(
                    self._exercise.entry_dates[
                        self._exercise.dates >= min(self.fixings.as_of, self._exercise.dates[-1])
                    ]
                )
            live = (
                (periods.pay > paid_after) & (periods.start >= entered_from) & (periods.notional * periods.accrual != 0)
            )
            coupons = LegCoupons(
                leg, whole, resets, self.indices, self.fixings, self.terms.end, self.notes, self.doubts
            )
            yield from coupons.legs(periods.take(live))
        for each in payments:
            yield from filter(None, [_cash(each.name, [each], paid_after, entered_from)])

    def _product(self, legs: Iterable[Leg | None], *notes: str) -> Product:
        """The first leg is the one that a right is most about: a fixed or structured one."""
        live = sorted(
            filter(None, legs),
            key=lambda leg: (
                leg.is_cash,
                leg.rates is not None and leg.is_linear,
                -len(leg) * (leg.name != leg.part_of),
            ),
        )
        last = max((int(leg.end[-1]) for leg in live if not leg.is_cash), default=self.terms.end)
        end = self.terms.end if last > self.terms.end - _NEAR_DAYS else last
        return Product(
            self.terms.index, end, tuple(live), notes=notes or ("matured: nothing is left to pay",) * (not live)
        )

    def _entering(self, exercise: Exercise, legs: Iterable[Leg]) -> Exercise | None:
        """Without the dates that have passed, and those that enter nothing."""
        last = max((int(leg.start[-1]) for leg in legs if not leg.is_cash), default=_NEVER)
        is_open = exercise.dates >= self.fixings.as_of
        if (
            (idle := is_open & (exercise.entry_dates > last)).any()
            and self.booking.right
            and not self.booking.right.mid_period
        ):
            self.notes.append(f"exercise from {iso(exercise.dates[idle][0])} on enters no period")
        return exercise.take(is_open & ~idle) if (is_open & ~idle).any() else None

    def _note_uneven_entry(self, exercise: Exercise) -> None:
        """Of the first date that enters the running legs from different dates, or just misses a period."""
        edges = [np.append(whole.start, whole.end[-1]) for whole, _ in self._periods]
        for date, entry in zip(exercise.dates.tolist(), exercise.entry_dates.tolist(), strict=True):
            nexts = [(int(each[each >= entry][0]), int(each[0])) for each in edges if each[-1] > entry]
            earliest = min((start for start, _ in nexts), default=entry)
            latest = max((start for start, first in nexts if first <= earliest), default=earliest)
            if latest - earliest > _NEAR_DAYS:
                said = self.doubts if latest - earliest > _LONGEST_PERIOD else self.notes
                return said.append(
                    f"exercise on {iso(date)} enters one leg from {iso(earliest)}, and another not before {iso(latest)}"
                )
            if missed := [start for each in edges for start in each[(each < entry) & (each > entry - _NEAR_DAYS)]]:
                return self.notes.append(f"exercise on {iso(date)} misses the period that starts on {iso(missed[0])}")
        return None

    def _doubt_lost_notional(self, product: Product, exercise: Exercise) -> None:
        exchanges = [leg for leg in product.legs if leg.is_cash and leg.name.endswith(" notional")]
        net = sum(float(leg.notional[exercise.first_periods(leg)[-1] :].sum()) for leg in exchanges)
        if exercise.fees is None and abs(net) > 0.01 * product.largest_notional:
            self.doubts.append(
                f"exercise takes in exchanges of notional that add up to {abs(net):,.0f}; "
                "if that is repaid on exercise, give it as exercise_fee"
            )

    def _swaption(self, exercise: Exercise) -> Product:
        right, as_of, last = self.booking.right, self.fixings.as_of, exercise.take(slice(-1, None))
        assert right is not None
        starts = self._periods[0][0].start
        start = int(np.append(starts, last.dates)[np.searchsorted(starts, last.entry_dates[0])])
        paid = right.settlement_date or start
        has_expired = exercise.dates[-1] < as_of
        if has_expired and not (exercise.is_cash and is_unsettled(int(last.dates[0]), paid, self.fixings)):
            return self._product(
                [self._premium], f"expired on {iso(last.dates[0])}; if it was exercised, book the swap"
            )
        entry = int(last.entry_dates[0] if has_expired else exercise.entry_dates[exercise.dates >= as_of][0])
        product = replace(self._product(self.legs(entered_from=entry)), premium=self._premium)
        if (live := last if has_expired else self._entering(exercise, product.legs)) is None or not product.legs:
            if exercise.dates[0] >= as_of:
                raise ValueError(f"exercise on {iso(exercise.dates[0])} enters no period")
            return self._product([self._premium], "expired: no date that is left enters a period")
        fixed = product.legs[0]
        if exercise.par_yield and (
            len(exercise.dates) > 1
            or fixed.name != fixed.part_of
            or np.ptp(fixed.rate)
            or not product.has_linear_legs
            or fixed.rates is not None
        ):
            raise ValueError("par_yield settlement is for a European on a swap with one fixed rate")
        if exercise.straddle and (len(exercise.dates) > 1 or exercise.fees or not product.has_linear_legs):
            raise ValueError("a straddle is a European with no exercise fee, on legs with no options of their own")
        if paid < last.dates[0] or paid > start + _NEAR_DAYS:
            raise ValueError("cash settlement must be between the expiry and the swap's start")
        if exercise.par_yield and paid < start - _NEAR_DAYS:
            self.notes.append(f"its par-yield amount is as of {iso(start)}, and the curve discounts it to {iso(paid)}")
        return (
            awaiting_cash(replace(product, exercise=live), self.fixings, paid)
            if has_expired
            else replace(product, exercise=live)
        )

    def _heed_break(self, product: Product) -> None:
        """Until the break its value is that of the whole trade. The amount that settled it is not among the terms."""
        if (date := self.booking.break_date) is None or not product.legs:
            return
        if date <= self.fixings.last_paid:
            raise PricingError(f"its mandatory break on {iso(date)} has ended it; take it out, or move the break")
        self.notes.append(f"it ends at market value on {iso(date)}, and its cash flows are shown as if it ran on")

    def product(self) -> Product:
        exercise = self._exercise
        if exercise is not None and not exercise.cancels:
            product = self._swaption(exercise)
        else:
            product = self._product([*self.legs(self.fixings.last_paid), self._premium])
            product = replace(product, exercise=exercise and self._entering(exercise, product.legs))
        self._heed_break(product)
        if product.exercise and self.booking.right and not self.booking.right.mid_period:
            self._note_uneven_entry(product.exercise)
        if product.exercise:
            self._doubt_lost_notional(product, product.exercise)
        return replace(product, notes=tuple(dict.fromkeys([*product.notes, *self.notes, *doubts_from(self.doubts)])))
