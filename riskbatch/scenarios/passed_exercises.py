"""An exercise date may have passed with no record of the decision, or may pass on the way to a later date."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.closed_form.quoted_swaption import par_yield_cash
from riskbatch.products.booking.builder import legs_exercised, product_on_exercise
from riskbatch.products.events import exercised
from riskbatch.products.legs import Leg
from riskbatch.products.product import NEVER, Exercise, Product
from riskbatch.products.rights import par_yield_leg
from riskbatch.products.trade import Trade
from riskbatch.remarks import Doubt
from riskbatch.scenarios.payments import paid_by
from riskbatch.scenarios.snapshot import Snapshot

_NOT_EXERCISED = "it is in the money on {}, and is taken as not exercised then"
_NO_RECORD = "its exercise date {} has passed, and it is in the money now; give exercised_on, or leave that date out"
_UNFIXED_DAYS = 400  # before an exercise date, when not even a running period that it enters has fixed


def _passed(product: Product | str, as_of: int) -> list[Exercise]:
    """Return the exercise right once for each of its dates before `as_of`, cut down to that date."""
    if isinstance(product, str) or (exercise := product.exercise) is None:
        return []
    return [exercise.take(slice(n, n + 1)) for n in range(np.count_nonzero(exercise.dates < as_of))]


def _flows(leg: Leg, curves: Curves) -> Floats:
    """Return each period's value at the forwards. What is already paid counts in full."""
    discounts = leg.discounts(curves, np.maximum(leg.pay, curves.as_of))
    return leg.notional * leg.accrual * leg.forward_coupons(curves) * discounts


def _gain(exercise: Exercise, legs: Iterable[Leg], curves: Curves) -> float:
    """Return what the holder of a right with one date gains at the forwards. It sizes doubts, and moves no price."""
    gain = sum(float(_flows(leg, curves)[leg.start >= exercise.entry_dates[0]].sum()) for leg in legs)
    fee = float(_flows(exercise.fees, curves)[0]) if exercise.fees else 0.0
    return abs(gain) if exercise.straddle else fee + exercise.entered_sign * gain


def cash_gain(product: Product, exercise: Exercise, curves: Curves) -> float:
    """Return what a right with one date on linear legs pays its holder in cash, in money of the curves' date."""
    if exercise.straddle:
        return max(cash_gain(each, replace(exercise, straddle=False), curves) for each in product.one_way_options())
    gain = _gain(exercise, product.legs, curves)
    if not exercise.par_yield:
        return gain
    fixed = par_yield_leg(product.legs)
    at_start = float(par_yield_cash(fixed, np.array([gain / fixed.unit_values(curves).sum()]))[0])
    return at_start * float(fixed.discounts(curves, max(int(fixed.start[0]), curves.as_of)))


def _is_automatic(exercise: Exercise) -> bool:
    return exercise.is_cash and len(exercise.dates) == 1 and not exercise.cancels


def _awaits_cash(product: Product, passed: Exercise) -> bool:
    """Return whether a cash-settled option that expired on this date is still to be paid, and so is in the product."""
    is_open = product.exercise is not None and product.exercise.entry_dates[0] == passed.entry_dates[0]
    return passed.is_cash and (is_open or product.settled_on is not None)


def _has_gained(trade: Trade, passed: Exercise, book: Snapshot) -> bool:
    """Return whether exercise on a past date would have gained, and would have left anything still to pay.

    Every period counts, paid or not, since the legs pay on different dates. An option that was not used needs no
    fixings, so if one is missing, the curves' first forwards stand for all since the exercise.
    """
    assert trade.terms is not None
    curves = book.curves[trade.market]
    try:
        legs = legs_exercised(trade.terms, book.indices, book.fixings, passed)
    except PricingError:
        unfixed = replace(book.fixings, as_of=int(passed.dates[0]) - _UNFIXED_DAYS)
        legs, curves = legs_exercised(trade.terms, book.indices, unfixed, passed), curves.extended_back()
    return any(leg.pay[-1] > book.as_of for leg in legs) and _gain(passed, legs, curves) > 0


def with_lapses_doubted(book: Snapshot) -> list[Trade]:
    """Return the trades, with a doubt on each whose last exercise date to pass would now be in the money."""
    trades = list(book.trades)
    for number, trade in enumerate(trades):
        if isinstance(product := trade.product, str) or (lapsed := product.lapsed) is None:
            continue
        if lapsed.is_cash and (product.exercise is None or _awaits_cash(product, lapsed)):
            continue
        with suppress(PricingError, KeyError, ValueError):  # it has no curve, or a paid period cannot be built
            if _has_gained(trade, lapsed, book):
                trades[number] = replace(trade, doubts=(*trade.doubts, Doubt(_NO_RECORD.format(iso(lapsed.dates[0])))))
    return trades


def with_doubt(later: Product, today: Product, curves: Curves | None, as_of: int) -> Product:
    """Return the later product, with a doubt if it has passed a date on which it is in the money."""
    if curves is None or today.exercise is None or (_is_automatic(today.exercise) and later.legs):
        return later
    with suppress(PricingError, KeyError):  # the trade has no curve, and fails for that
        for passed in (passed for passed in _passed(today, as_of) if _gain(passed, today.legs, curves) > 0):
            return replace(later, notes=(*later.notes, Doubt(_NOT_EXERCISED.format(iso(passed.dates[0])))))
    return later


def missed_exercise(today: Trade, earlier: Snapshot, later: Snapshot) -> Doubt | None:
    """Return a doubt if a date has passed on which a trade is in the money by either day's curves."""
    product = today.product
    if isinstance(product, str) or product.exercise is None or _is_automatic(product.exercise):
        return None
    for passed in _passed(product, later.as_of):
        with suppress(PricingError, KeyError, ValueError):  # it has no curve, or a paid period cannot be built
            if _gain(passed, product.legs, earlier.curves[today.market]) > 0:
                return Doubt(_NOT_EXERCISED.format(iso(passed.dates[0])))
            if _has_gained(today, passed, later):
                return Doubt(_NOT_EXERCISED.format(f"{iso(passed.dates[0])} by the later curves"))
    return None


class Choice(NamedTuple):
    """A choice is what a trade becomes on the later date, if its holder exercises on a date that has passed."""

    trade: int  # its place in the book
    date: int
    position: int
    product: Product
    paid: float  # on the way


def _after_exercise(trade: Trade, passed: Exercise, before: Curves, later: Snapshot, last_paid: int) -> list[Product]:
    """Return what exercise leaves. Cash is worth what the legs are, except at a par yield."""
    assert trade.terms is not None
    assert isinstance(trade.product, Product)
    if not passed.par_yield:
        fixings = replace(later.fixings, paid_until=last_paid)
        # An option that awaits its cash is valued as if it expired today.
        lapsed, used = trade.product.lapsed, trade.terms.events.up_to(before.as_of).exercised_on
        expiry = lapsed.dates[0] if lapsed and _awaits_cash(trade.product, lapsed) else used or passed.dates[0]
        product = product_on_exercise(trade.terms, later.indices, fixings, int(expiry))
        return [exercised(each, last_paid) for each in product.one_way_options()]
    today, fixed = trade.product, trade.product.legs[0]
    paid = np.maximum(fixed.start[:1], before.as_of + 1)
    cash = fixed.payments("settlement", paid, cash_gain(today, passed, before) / fixed.discounts(before, paid))
    delivered = replace(passed, entries=paid, straddle=False)
    return [exercised(replace(today, legs=(cash,), exercise=delivered), last_paid)]


def _paid_at_once(product: Product, passed: Exercise, curves: Curves) -> float:
    """Return what exercise pays up to the curves' date, such as a fee. The price has it, and no later product does."""
    if passed.par_yield:
        return 0.0
    gained = replace(product, legs=() if passed.cancels else product.legs, exercise=passed, premium=None)
    return paid_by(exercised(gained, NEVER), curves, curves.as_of)


def choices_within(earlier: Snapshot, later: Snapshot) -> Iterator[Choice]:
    """Yield what each exercise between the two dates would leave, to be priced like any other trade."""
    for number, trade in enumerate(earlier.trades):
        if isinstance(rolled := later.trades[number].product, str) or trade.market not in later.markets:
            continue
        for passed in _passed(trade.product, later.as_of):
            if _awaits_cash(rolled, passed):
                continue
            with suppress(PricingError, KeyError):  # it has no curve or no fixing, and then no theta
                before, after = earlier.curves[trade.market], later.curves[trade.market]
                whole, left = (_after_exercise(trade, passed, before, later, x.as_of) for x in (earlier, later))
                ways = cast(Product, trade.product).one_way_options()[: len(whole)]  # a par-yield straddle has one
                for today, with_payments, remaining in zip(ways, whole, left, strict=True):
                    paid = _paid_at_once(today, replace(passed, straddle=False), before)
                    paid += paid_by(with_payments, after, later.as_of)
                    yield Choice(number, int(passed.dates[0]), passed.position, remaining, paid)
