"""The par rate and the par spread are the fixed rate and the floating spread at which the legs are worth nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbatch.market.rates import ForwardRates
from riskbatch.pricing.flows.flows import Flows, LegFlows
from riskbatch.products.accrued import booked_leg
from riskbatch.products.booking.leg_periods import leg_periods
from riskbatch.products.booking.leg_terms import Booking, Steps
from riskbatch.products.product import Product

_LOWEST, _HIGHEST = -0.5, 1.0  # of a rate that compounds
_APART = "premium", "exercise fee", "unwind"


def is_fixed(flows: LegFlows) -> bool:
    return flows.leg.is_plain and not (flows.leg.observed_rates() or flows.leg.is_cash)


def whole_leg(legs: Sequence[LegFlows]) -> list[LegFlows]:
    """Return the first leg, with any other parts of the same booked leg."""
    name = legs[0].leg.part_of if legs else ""
    return [each for each in legs if each is legs[0] or (name and each.leg.part_of == name)]


def level(parts: Sequence[LegFlows], value: float) -> float:
    """Return the one constant rate that, in place of these coupons' own, takes `value` off them."""
    annuities = [float(each.annuities.sum()) for each in parts]
    if abs(sum(annuities)) <= 1e-9 * sum(map(abs, annuities)):
        return np.nan
    return (sum(float(np.sum(each.leg.standard.rate * each.annuities)) for each in parts) - value) / sum(annuities)


def _par_rate(booking: Booking, parts: Sequence[LegFlows], value: float) -> float:
    """Return the par rate as the leg states it: one that compounds is not the simple rate that its periods hold."""
    simple = level(parts, value)
    if np.isnan(simple) or (booked := booked_leg(booking, parts[0].leg)) is None or booked.compounding is None:
        return simple

    def miss(rate: float) -> float:
        periods = leg_periods(replace(booked, rate=Steps((rate,))))[0]
        return sum(
            float(each.annuities @ (periods.rate[np.searchsorted(periods.start, each.leg.start)] - simple))
            for each in parts
        )

    from scipy.optimize import brentq  # only here, as it would add to every run's start

    return float(brentq(miss, _LOWEST, _HIGHEST, xtol=1e-14)) if miss(_LOWEST) * miss(_HIGHEST) < 0 else np.nan


def _par_spread(booking: Booking, parts: Sequence[LegFlows], value: float) -> float:
    if not parts or (booked := booked_leg(booking, parts[0].leg)) is None:
        return level(parts, value)
    if booked.compounding in ("straight", "flat"):
        return np.nan  # the spread earns interest, so its worth is not the annuity
    if booked.discounting != "none":  # the spread is discounted at the index too
        rates = ((each.coupons - each.leg.standard.rate) / each.leg.standard.gearing for each in parts)
        discounts = (1 - each.leg.accrual * rate for each, rate in zip(parts, rates, strict=True))
        parts = [
            replace(each, annuities=each.annuities * discount) for each, discount in zip(parts, discounts, strict=True)
        ]
    return level(parts, value)


def _floats(flows: LegFlows) -> bool:
    return flows.leg.is_plain and bool(flows.leg.observed_rates())


def _value(flows: LegFlows, product: Product) -> float:
    if flows.without_right is None:
        return float(flows.coupons @ flows.annuities)
    return float(flows.values.sum()) if product.exercise is None else flows.without_right


def par_levels(kind: str, booking: Booking, product: Product, flows: Flows) -> tuple[float, float]:
    """Return the par rate and the par spread, without any right or premium.

    An ending is kept. It can move with its own coupon, so that coupon has no par rate.
    """
    legs = [each for each in flows.legs if not (each.leg.is_cash and each.leg.name in _APART)]
    if sum(not each.leg.is_cash for each in legs) < 2 and not any(map(_floats, legs)):
        return np.nan, np.nan
    value = sum(_value(each, product) for each in legs)
    fixed = [] if product.ending else list(filter(is_fixed, legs))
    floating = list(filter(_floats, legs[bool(product.ending) :]))
    floating.sort(
        key=lambda each: (not isinstance(each.leg.standard.rates, ForwardRates), not np.any(each.leg.standard.rate))
    )
    spread = _par_spread(booking, whole_leg(floating), value)
    if kind == "fra" and not fixed:  # its rate is held as a spread
        return -spread, np.nan
    return _par_rate(booking, whole_leg(fixed), value), spread
