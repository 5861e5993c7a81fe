"""Exercise dates that fall between today and a later date. A rolled trade alone would take them as not used."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskbatch.errors import DOUBT, PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.quoted_swaption import par_yield_cash
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product
from riskbatch.products.rights import par_yield_leg
from riskbatch.products.trade import Trade
from riskbatch.products.trade_types import entered_legs
from riskbatch.scenarios.snapshot import Snapshot

_NOT_EXERCISED = DOUBT + "it is in the money on {}, and is taken as not exercised then"


class Exercised(NamedTuple):
    """A trade's value on the later date, if its holder takes the best of the dates that have passed."""

    value: float
    date: int
    position: int


def _passed(product: Product | str, as_of: int) -> Ints:
    if isinstance(product, str) or product.exercise is None:
        return np.zeros(0, np.int64)
    return product.exercise.dates[product.exercise.dates < as_of]


def _flows(leg: Leg, curves: Curves) -> Floats:
    """By period, at the forwards. What is already paid counts in full."""
    return leg.notional * leg.accrual * leg.forward_coupons(curves) * curves.discount(np.maximum(leg.pay, curves.as_of))


def _entry(product: Product, date: int, curves: Curves) -> tuple[int, float]:
    """From when exercise on this date enters the periods, and what the holder receives beside them."""
    assert product.exercise is not None
    number, fees = int(np.searchsorted(product.exercise.dates, date)), product.exercise.fees
    return int(product.exercise.entry_dates[number]), float(_flows(fees, curves)[number]) if fees else 0.0


def _gain(product: Product, date: int, curves: Curves) -> float:
    """The holder's, at the forwards."""
    assert product.exercise is not None
    if product.exercise.straddle:
        return max(_gain(each, date, curves) for each in product.one_way_options())
    entry, fee = _entry(product, date, curves)
    return fee + product.exercise.entered_sign * sum(
        float(_flows(leg, curves)[leg.start >= entry].sum()) for leg in product.legs
    )


def cash_gain(product: Product, date: int, curves: Curves) -> float:
    """What the holder would be paid for exercise on this date, if it is settled in cash."""
    if product.exercise is not None and product.exercise.straddle:
        return max(cash_gain(each, date, curves) for each in product.one_way_options())
    gain = _gain(product, date, curves)
    if product.exercise is None or not product.exercise.par_yield:
        return gain
    fixed = par_yield_leg(product.legs)
    at_start = float(par_yield_cash(fixed, np.array([gain / fixed.unit_values(curves).sum()]))[0])
    return at_start * _discount_to_start(product, curves)


def _discount_to_start(product: Product, curves: Curves) -> float:
    return float(curves.discount(max(int(product.legs[0].start[0]), curves.as_of)))


def with_doubt(later: Product, today: Product, curves: Curves | None, as_of: int) -> Product:
    """The later product, with a doubt if it has passed a date on which it is in the money."""
    if curves is None or (today.exercise and today.exercise.is_cash and len(today.exercise.dates) == 1 and later.legs):
        return later
    try:
        dates = [date for date in _passed(today, as_of).tolist() if _gain(today, date, curves) > 0]
    except (PricingError, KeyError):
        return later  # the trade has no curve, and fails for that
    doubts = [_NOT_EXERCISED.format(iso(date)) for date in dates[:1]]
    return replace(later, notes=(*later.notes, *doubts))


def missed_exercise(today: Trade, aged: Trade, earlier: Snapshot, later: Snapshot) -> str:
    """A doubt, if a date has passed on which it is in the money by either day's curves."""
    product = today.product
    if isinstance(product, str) or (exercise := product.exercise) is None or isinstance(aged.product, str):
        return ""
    if exercise.is_cash and len(exercise.dates) == 1 and not exercise.cancels:
        return ""
    assert today.terms is not None
    for date in _passed(product, later.as_of).tolist():
        with suppress(PricingError, KeyError):  # it has no curve or no fixing on that day
            if _gain(product, date, earlier.curves[today.currency]) > 0:
                return _NOT_EXERCISED.format(iso(date))
            entry, fee = _entry(product, date, after := later.curves[today.currency])
            legs = (
                aged.product.legs
                if exercise.cancels
                else entered_legs(today.terms, later.indices, later.fixings, entry)
            )
            if fee + exercise.entered_sign * sum(_flows(leg, after)[leg.start >= entry].sum() for leg in legs) > 0:
                return _NOT_EXERCISED.format(f"{iso(date)} by the later curves")
    return ""


def _value(today: Trade, rolled: Trade, date: int, later: Snapshot, before: Curves) -> float:
    after, product = later.curves[today.currency], today.product
    assert isinstance(product, Product)
    assert product.exercise is not None
    entry, fee = _entry(product, date, after)
    apart = product.exercise.position * fee
    if (premium := product.premium) is not None:
        apart += float(_flows(premium, after)[premium.pay > after.as_of].sum())
    if product.exercise.cancels:
        assert isinstance(rolled.product, Product)
        return apart + sum(float(_flows(leg, after)[leg.start < entry].sum()) for leg in rolled.product.legs)
    if product.exercise.par_yield:
        growth = _discount_to_start(product, after) / _discount_to_start(product, before)
        return apart + product.exercise.position * cash_gain(product, date, before) * growth
    assert today.terms is not None
    legs = entered_legs(today.terms, later.indices, later.fixings, entry)
    gain = sum(float(_flows(leg, after).sum()) for leg in legs)
    return apart + product.exercise.position * (abs(gain) if product.exercise.straddle else gain)


def exercised_within(earlier: Snapshot, later: Snapshot) -> dict[int, Exercised]:
    """By trade, for those with an exercise date between the two dates."""
    best = {}
    for number, (today, rolled) in enumerate(zip(earlier.trades, later.trades, strict=True)):
        dates, currency = _passed(today.product, later.as_of).tolist(), today.currency
        if not dates or isinstance(rolled.product, str) or currency not in later.markets:
            continue
        assert isinstance(today.product, Product)
        assert today.product.exercise is not None
        position = today.product.exercise.position
        try:
            choices = [
                Exercised(_value(today, rolled, date, later, earlier.curves[currency]), date, position)
                for date in dates
            ]
        except (PricingError, KeyError):
            continue
        best[number] = max(choices, key=lambda choice: choice.position * choice.value)
    return best
