"""The one builder turns a trade's terms into what is left of it on the valuation date."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fallback_rates import replacement_of
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import RatesByPeriod
from riskbatch.numerics.arrays import Flags, Ints
from riskbatch.products.booking.ceased_indices import with_own_swap_rates
from riskbatch.products.booking.currencies import fx_rates
from riskbatch.products.booking.exercise_dates import exercise_of
from riskbatch.products.booking.leg_coupons import LegCoupons
from riskbatch.products.booking.leg_periods import LegPeriods, exchanges_of, leg_periods
from riskbatch.products.booking.leg_rows import booking_of
from riskbatch.products.booking.leg_terms import Booking, Payments
from riskbatch.products.booking.right_checks import NEAR_DAYS, RightChecks, check_settlement
from riskbatch.products.booking.seasoning import Seasoned, seasoned
from riskbatch.products.booking.securities import as_security
from riskbatch.products.booking.terms import Terms
from riskbatch.products.booking.trade_types import SECURITIES
from riskbatch.products.collateral import leg_under, under_collateral
from riskbatch.products.coupons.endings import Ending, own_ending
from riskbatch.products.events import exercised, unwound
from riskbatch.products.legs import Leg
from riskbatch.products.product import NEVER, Exercise, Product
from riskbatch.products.rights import awaiting_cash, is_unsettled
from riskbatch.remarks import doubts_from

_MATURED = "matured: nothing is left to pay"


class _Window(NamedTuple):
    """A window holds the periods that are built, so that no other needs a fixing."""

    paid_after: int = NEVER
    starts_from: int = NEVER
    starts_before: int = -NEVER

    def holds(self, start: Ints, pay: Ints) -> Flags:
        return (pay > self.paid_after) & (start >= self.starts_from) & (start < self.starts_before)


def _cash(name: str, currency: str, payments: Iterable[Payments], window: _Window) -> Leg | None:
    flows = sorted(
        (date, amount, NEVER if each.is_premium else start)
        for each in payments
        for date, amount, start in zip(each.dates, each.amounts, each.starts or each.dates, strict=True)
        if amount
    )
    if not flows:
        return None
    pay, amounts, starts = map(np.array, zip(*flows, strict=True))
    kept = window.holds(starts, pay)
    return Leg.of_payments(name, currency, pay[kept], amounts[kept].astype(np.float64), starts[kept]) or None


@dataclass(frozen=True)
class _Builder:
    terms: Terms
    booking: Booking
    indices: Mapping[str, Index]
    fixings: Fixings
    shared: Mapping[str, RatesByPeriod] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def _end(self) -> int:
        return max((leg.rule.end for leg in self.booking.legs), default=self.terms.end)

    @property
    def _replacement(self) -> Index | None:
        index = self.indices.get(self.terms.index)
        return index and replacement_of(index)

    @cached_property
    def _coupons(self) -> list[LegCoupons]:
        shared = self.indices, self.fixings, self._end, self.notes, self.doubts, self.shared
        legs = ((leg, *leg_periods(leg)) for leg in self.booking.legs)
        return [
            LegCoupons(leg, whole, resets, leg.currency or self.terms.currency, *shared) for leg, whole, resets in legs
        ]

    @cached_property
    def _premiums(self) -> list[Leg]:
        """The unpaid premiums are a leg for each currency, and for each that resets. A right has only one."""
        by_currency: dict[str, list[Payments]] = {}
        premiums = [each for each in self.booking.payments if each.is_premium]
        for each in (each for each in premiums if each.reset is None):
            by_currency.setdefault(each.currency or self.terms.currency, []).append(each)
        window = _Window(self.fixings.last_paid)
        legs = [_cash("premium", *each, window) for each in by_currency.items()]
        legs += [self._payments(each._replace(name="premium"), window) for each in premiums if each.reset]
        return list(filter(None, legs))

    @property
    def _premium(self) -> Leg | None:
        return next(iter(self._premiums), None)

    def _payments(self, payments: Payments, window: _Window) -> Leg | None:
        currency = payments.currency or self.terms.currency
        if payments.reset is None:
            return _cash(payments.name, currency, [payments], window)
        pay, amounts = np.array(payments.dates, np.int64), np.array(payments.amounts, np.float64)
        starts = np.full_like(pay, NEVER) if payments.is_premium else pay
        if not len(rows := np.flatnonzero(window.holds(starts, pay) & (amounts != 0))):
            return None
        cash = Leg.of_payments(payments.name, currency, pay[rows], amounts[rows], starts[rows])
        return cash.with_reset(fx_rates(payments.reset, rows, cash.pay, self.fixings))

    def _with_reset(self, leg: Leg, coupons: LegCoupons) -> Leg:
        if (reset := coupons.leg.reset) is None:
            return leg
        numbers = np.searchsorted(coupons.whole.start, leg.start, side="right") - 1
        return leg.with_reset(fx_rates(reset, numbers, leg.pay, self.fixings))

    def _has_happened(self, date: int | None) -> bool:
        return date is not None and date <= max(self.fixings.as_of, self.terms.events.known_on)

    @cached_property
    def _exercise(self) -> Exercise | None:
        """The right has its past dates too. Once it has been used, it has only that date."""
        right, used = self.booking.right, self.terms.events.exercised_on
        if right is None:
            if used is not None:
                raise ValueError("exercised_on is for a trade with a right")
            return None
        if right.cancels and used is None and all(x.whole.pay[-1] <= self.fixings.last_paid for x in self._coupons):
            return None
        index = self.indices.get(self.terms.index) if any(leg.underlying for leg in self.booking.legs) else None
        starts, currency = self._coupons[0].whole.start, self.terms.currency
        if used is not None:
            exercise = exercise_of(right, currency, index, starts, used)
            if used not in exercise.dates:
                nearest = exercise.dates[np.abs(exercise.dates - used).argmin()]
                raise ValueError(f"exercised_on is not one of its exercise dates; the nearest is {iso(nearest)}")
            if self._has_happened(used):
                return exercise.take(exercise.dates == used)
        return exercise_of(right, currency, index, starts, self.fixings.as_of)

    @cached_property
    def _seasoned(self) -> dict[str, Seasoned]:
        return {each.leg.name: seasoned(each, self.terms) for each in self._coupons if each.leg.reads_its_past}

    @cached_property
    def _ended(self) -> Seasoned | None:
        return next((each for each in self._seasoned.values() if each.ended), None)

    def _periods(self, whole: LegPeriods) -> LegPeriods:
        right, exercise = self.booking.right, self._exercise
        if right is None or exercise is None or not right.mid_period:
            return whole
        return whole.cut_at(exercise.entry_dates[exercise.dates >= min(self.fixings.as_of, exercise.dates[-1])])

    def legs(self, window: _Window) -> Iterator[Leg]:
        """Yield all but the premium. A period with no notional is left out."""
        payments = [each for each in self.booking.payments if not each.is_premium]
        if self._ended is not None:
            window = window._replace(starts_before=min(window.starts_before, self._ended.last_end))
        for coupons in self._coupons:
            note = self._seasoned.get(coupons.leg.name)
            if note is not None and (sums := coupons.leg.sums) is not None and not note.is_open:
                coupons = replace(coupons, leg=replace(coupons.leg, sums=sums.without_endings()))
            payments += exchanges_of(coupons.leg, coupons.whole) if coupons.leg.exchanges else []
            periods = self._periods(coupons.whole)
            live = window.holds(periods.start, periods.pay) & (periods.notional * periods.accrual != 0)
            for leg in coupons.legs(periods if live.all() else periods.take(live)):
                yield self._with_reset(leg if note is None else replace(leg, past=note.past), coupons)
        yield from filter(None, (self._payments(each, window) for each in payments))

    def _product(self, legs: Iterable[Leg | None], *notes: str) -> Product:
        """The first leg is the one that a right or an ending is most about: a fixed or structured one."""

        def place(leg: Leg) -> tuple[bool, bool, int]:
            return leg.is_cash, bool(leg.observed_rates()) and leg.is_linear, -len(leg) * (leg.name != leg.part_of)

        def ending_of(leg: Leg) -> Ending | None:
            of_target = self._seasoned[leg.name].ending if leg.name in self._seasoned else None
            return own_ending(leg.coupon, of_target.target if of_target else None) or of_target

        live = sorted(filter(None, legs), key=place)
        live = sorted(live, key=lambda leg: ending_of(leg) is None) if self._seasoned else live
        last = max((int(leg.end[-1]) for leg in live if not leg.is_cash), default=self._end)
        end = self._end if last > self._end - NEAR_DAYS else last
        return Product(
            self.terms.index if (other := self._replacement) is None else other.name,
            end,
            tuple(live),
            ending_of(live[0]) if live else None,
            notes=notes or (_MATURED,) * (not live),
        )

    @cached_property
    def _checks(self) -> RightChecks:
        assert self.booking.right is not None
        wholes = [each.whole for each in self._coupons]
        return RightChecks(self.booking.right, wholes, self.fixings.as_of, self.notes, self.doubts)

    def _swaption(self, exercise: Exercise) -> Product:
        as_of, last, starts = self.fixings.as_of, exercise.take(slice(-1, None)), self._coupons[0].whole.start
        start = int(np.append(starts, last.dates)[np.searchsorted(starts, last.entry_dates[0])])
        paid, has_expired = self._checks.right.settlement_date or start, exercise.dates[-1] < as_of
        if has_expired and not (exercise.is_cash and is_unsettled(int(last.dates[0]), paid, self.fixings)):
            advice = "" if exercise.is_cash else "; if it was exercised, give that date in exercised_on"
            return self._product([self._premium], f"expired on {iso(last.dates[0])}{advice}")
        entry = int(last.entry_dates[0] if has_expired else exercise.entry_dates[exercise.dates >= as_of][0])
        product = replace(self._product(self.legs(_Window(starts_from=entry))), premium=self._premium)
        if (live := last if has_expired else self._checks.entering(exercise, product.legs)) is None or not product.legs:
            if min([exercise.dates[0], *self._checks.right.dates[:1]]) >= as_of:  # an American's dates start today
                raise ValueError(f"exercise on {iso(exercise.dates[0])} enters no period")
            return self._product([self._premium], "expired: no date that is left enters a period")
        self.notes.extend(check_settlement(product, exercise, start, paid))
        product = replace(product, exercise=live)
        fixings = self.fixings
        if exercise.is_cash and self._replacement is not None:
            self.doubts.append(f"it settles on a swap rate of {self.terms.index}, whose own fallback is not known")
            fixings = with_own_swap_rates(fixings, self.indices[self.terms.index])
        return awaiting_cash(product, fixings, paid) if has_expired else product

    def _running(self, exercise: Exercise | None) -> Product:
        product = self._product([*self.legs(_Window(self.fixings.last_paid)), *self._premiums])
        if (note := self._ended) is not None:
            left = "" if self._coupons[0].leg.target is None else ", and funding is left to pay"
            product = replace(product, notes=(f"{note.ended}{left}" if product.legs else f"matured: {note.ended}",))
            exercise = exercise and exercise.take(exercise.entry_dates < note.last_end - NEAR_DAYS)
        return product if exercise is None else replace(product, exercise=self._checks.entering(exercise, product.legs))

    def _with_refund(self, call: Exercise) -> Exercise:
        """What is due today counts as paid, so a call today that takes it in must give it back."""
        today, window = self.fixings.last_paid, _Window(self.fixings.last_paid - 1, int(call.entry_dates[0]))
        if window.starts_from > today:
            return call
        if not (due := [leg.take(leg.pay == today) for leg in self.legs(window) if today in leg.pay]):
            return call
        pay = call.fees.pay if call.fees else call.entry_dates
        if pay[0] != today or not all(leg.is_cash for leg in due):
            self.doubts.append("a payment today counts as made, though a call today would cancel it")
            return call
        amounts = call.fees.notional.copy() if call.fees else np.zeros(len(pay))
        amounts[0] -= call.position * sum(leg.notional.sum() for leg in due)
        return replace(call, fees=Leg.of_payments("exercise fee", self.terms.currency, pay, amounts))

    def on_exercise(self) -> Product:
        """Return the product with a right that has one date, and the unpaid periods that its use would leave."""
        exercise, window = self._exercise, _Window(self.fixings.last_paid)
        assert exercise is not None
        entry = int(exercise.entry_dates[0])
        if exercise.cancels:
            product = self._product([*self.legs(window._replace(starts_before=entry)), self._premium])
        else:
            product = replace(self._product(self.legs(window._replace(starts_from=entry))), premium=self._premium)
        return replace(product, exercise=exercise, notes=())

    def _before_any_unwind(self) -> Product:
        exercise, used = self._exercise, self.terms.events.exercised_on
        if exercise is not None and used is not None and self._has_happened(used) and not exercise.is_cash:
            product = exercised(self.on_exercise(), self.fixings.last_paid)
            return replace(product, notes=(f"{'matured: ' * (not product.legs)}it was exercised on {iso(used)}",))
        product = self._swaption(exercise) if exercise and not exercise.cancels else self._running(exercise)
        if product.exercise is not None:
            self._checks.check_entries(product, product.exercise)
            if product.exercise.cancels:
                product = replace(product, exercise=self._with_refund(product.exercise))
        if exercise is not None and used is None and (passed := np.count_nonzero(exercise.dates < self.fixings.as_of)):
            return replace(product, lapsed=exercise.take(slice(passed - 1, passed)))
        return product

    def _unwound(self, date: int) -> Product:
        events, last_paid = self.terms.events, self.fixings.last_paid
        paid, amount = np.array([events.unwind_payment_date or date]), np.array([events.unwind_amount or 0.0])
        before = self._product([]) if date <= last_paid else self._before_any_unwind()
        product = unwound(before, date, Leg.of_payments("unwind", self.terms.currency, paid, amount), last_paid)
        if events.unwind_amount is None and date > last_paid - NEAR_DAYS:
            self.doubts.append("it has no unwind_amount, so nothing is paid for its unwind")
        if any((premium.pay > date).any() for premium in self._premiums):
            self.doubts.append("its unwind drops a premium that was still to be paid")
        option = self._exercise if self.booking.right and not self.booking.right.cancels else None
        if option and date > option.dates[-1] and (option.is_cash or events.exercised_on is None):
            self.doubts.append(f"its unwind is after its expiry on {iso(option.dates[-1])}, and drops any settlement")
        return replace(product, notes=(f"{'matured: ' * (not product.legs)}it was unwound on {iso(date)}",))

    def _heed_break(self, product: Product) -> None:
        """Until the break its value is that of the whole trade. The amount that settled it is not among the terms."""
        if (date := self.booking.break_date) is None or not product.legs:
            return
        if date <= self.fixings.last_paid:
            raise PricingError(f"its mandatory break on {iso(date)} has ended it; give unwound_on, or move the break")
        self.notes.append(f"it ends at market value on {iso(date)}, and its cash flows are shown as if it ran on")

    def product(self) -> Product:
        events = self.terms.events
        if events.unwound_on is not None and self._has_happened(events.unwound_on):
            product = self._unwound(events.unwound_on)
        else:
            self._heed_break(product := self._before_any_unwind())
        for column, date in (("exercised_on", events.exercised_on), ("unwound_on", events.unwound_on)):
            if date is not None and not self._has_happened(date):
                self.doubts.append(f"its {column}, {iso(date)}, is after the valuation date, and is not applied")
        doubts = list(dict.fromkeys([*self.booking.doubts, *self.doubts, *(self.fixings.suspects_read or ())]))
        if not (doubts or self.notes):
            return product
        return replace(product, notes=tuple(dict.fromkeys([*product.notes, *self.notes, *doubts_from(doubts)])))


def build_product(
    terms: Terms, indices: Mapping[str, Index], fixings: Fixings, shared: Mapping[str, RatesByPeriod] | None = None
) -> Product:
    """Return what is left of a trade. Raise ValueError for bad terms, and PricingError for a missing fixing.

    Rates that are `shared` save time, and change nothing.
    """
    builder = _Builder(terms, booking_of(terms, indices), indices, fixings.watched(), shared or {})
    if terms.type in SECURITIES:
        return as_security(builder.product(), terms, builder._coupons)
    return under_collateral(builder.product(), terms.collateral, terms.valued_in)


def _on_exercise(terms: Terms, indices: Mapping[str, Index], fixings: Fixings, date: int) -> _Builder:
    used = replace(terms, events=terms.events._replace(exercised_on=date, known_on=date))
    return _Builder(used, booking_of(terms, indices), indices, fixings)


def product_on_exercise(terms: Terms, indices: Mapping[str, Index], fixings: Fixings, date: int) -> Product:
    """Return the trade with only this exercise date, and the unpaid periods that would be left if it were used."""
    return under_collateral(
        _on_exercise(terms, indices, fixings, date).on_exercise(), terms.collateral, terms.valued_in
    )


def legs_exercised(terms: Terms, indices: Mapping[str, Index], fixings: Fixings, right: Exercise) -> list[Leg]:
    """Return the periods that a right with one date enters or cancels, with those that have since been paid.

    A coupon that reads its past keeps the period before them too.
    """
    entry = int(right.entry_dates[0])
    fixings = replace(fixings, paid_until=min(fixings.last_paid, entry - 1))
    builder = _on_exercise(terms, indices, fixings, int(right.dates[0]))
    reads_its_past = any(leg.reads_its_past for leg in builder.booking.legs)
    legs = builder.legs(_Window(fixings.last_paid, NEVER if reads_its_past else entry))
    return [leg_under(leg, terms.collateral, terms.valued_in) for leg in legs]
