"""A cash-settled option pays at its price or at a par yield, and has a value from its expiry until it is paid."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbatch.market.conventions.dates import iso, years
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import ForwardRates, swap_rate_name
from riskbatch.numerics.arrays import Floats
from riskbatch.products.coupons.nodes import Linear
from riskbatch.products.legs import Leg
from riskbatch.products.product import Exercise, Product
from riskbatch.remarks import Doubt

_ROLLED_DAYS = 7  # by which two legs that start together may differ


def par_yield_annuity(fixed: Leg, rates: Floats) -> Floats:
    """Return the fixed leg's annuity at its start, with its sign, discounted at the swap rate itself."""
    annuity, discount = np.zeros_like(rates), np.ones_like(rates)
    for notional, accrual in zip(fixed.notional, fixed.accrual, strict=True):
        discount = discount / np.maximum(1 + accrual * rates, 1e-3)
        annuity = annuity + notional * accrual * discount
    return annuity


def par_yield_leg(legs: Sequence[Leg]) -> Leg:
    """Return the fixed leg less the other legs' spreads, since the yield is a swap rate, which has none.

    If another leg starts earlier, the yield discounts to that day, over a first period that pays nothing.
    """
    fixed, *others = legs
    floating = [leg for leg in others if leg.standard.rates is not None]
    spreads = sum(float(np.sum(leg.standard.rate * leg.notional * leg.accrual)) for leg in floating)
    fixed = fixed.with_terms(rate=fixed.standard.rate + spreads / (fixed.notional @ fixed.accrual))
    if (first := min(leg.start[0] for leg in (fixed, *floating) if len(leg))) >= fixed.start[0] - _ROLLED_DAYS:
        return fixed
    wait = {"start": first, "end": fixed.start[0], "pay": fixed.start[0], "notional": 0.0}
    wait["accrual"] = years(fixed.start[0] - first)
    return replace(fixed, **{name: np.append(value, getattr(fixed, name)) for name, value in wait.items()})  # type: ignore[arg-type]


def _fixed_amount(legs: Sequence[Leg], exercise: Exercise, fixings: Fixings, paid: int) -> Leg | None:
    """Return what the holder of a plain swaption gains, if the swap rate of its expiry is among the fixings."""
    fixed, floating, expiry = legs[0], legs[-1], int(exercise.dates[0])
    match [leg.coupon for leg in legs]:
        case [Linear(float(strike), _, None), Linear(float(0.0), 1.0, ForwardRates(index))] if not exercise.fees:
            pass
        case _:
            return None
    name = swap_rate_name(index, round((fixed.end[-1] - fixed.start[0]) * 12 / 365.25))
    if (
        np.ptp(np.append(fixed.notional, -floating.notional))
        or fixed.start[0] > expiry + 7
        or not fixings.has(name, expiry)
    ):
        return None
    rate = fixings.known(name, exercise.dates)
    margin = float(strike - rate[0])
    if margin * fixed.notional[0] <= 0:
        margin = -margin if exercise.straddle else 0.0
    if exercise.par_yield:
        return fixed.payments(
            "settlement", np.array([paid]), exercise.position * margin * par_yield_annuity(fixed, rate)
        )
    return replace(fixed, name="settlement", coupon=Linear(margin), notional=exercise.position * fixed.notional)


def is_unsettled(expiry: int, paid: int, fixings: Fixings) -> bool:
    """Return whether an expired option is still to be paid. On its expiry it had its value, even if paid that day."""
    return paid > fixings.last_paid or expiry >= fixings.last_paid


def awaiting_cash(product: Product, fixings: Fixings, paid: int) -> Product:
    """Return what is owed on a European that has expired, and is settled in cash on a day still to come."""
    exercise = product.exercise
    assert exercise is not None
    note = f"it expired on {iso(exercise.dates[0])}, and is settled on {iso(paid)}"
    if (amount := _fixed_amount(product.legs, exercise, fixings, paid)) is not None:
        return replace(
            product,
            legs=(amount, *filter(None, [product.premium])),
            exercise=None,
            premium=None,
            settled_on=paid,
            notes=(note,),
        )
    today = replace(exercise, dates=np.array([fixings.as_of]), entries=exercise.entry_dates)
    return replace(
        product,
        exercise=today,
        notes=(Doubt(f"{note}; with no fixing of its swap rate, it is valued on today's curves"),),
    )
