"""Which method prices a product under a model, and what the model may know of it."""

from enum import StrEnum

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.rates import ForwardRates, SpreadRates, SwapRates, components
from riskbatch.models.contract import Ability, Exposure, ModelSettings
from riskbatch.pricing.backward import fits_lattice
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


class Method(StrEnum):
    CURVE = "curve"  # linear cash flows, whose value is the same in every model
    CLOSED_FORM = "closed_form"
    GRID = "grid"
    MONTE_CARLO = "monte_carlo"


def _has_formula(leg: Leg, abilities: frozenset[Ability]) -> bool:
    """A formula needs the coupon to depend on one rate at a time."""
    if leg.is_linear:
        return True
    rates, *others = leg.observed_rates()
    if others or leg.memory:
        return False
    if isinstance(rates, ForwardRates):
        return Ability.FORWARD_RATE_OPTIONS in abilities
    if isinstance(rates, SpreadRates) and (leg.is_clipped or leg.range is not None):
        return False
    return Ability.SWAP_RATE_OPTIONS in abilities


def _is_spread_option(product: Product) -> bool:
    optional = product.exercise is not None or product.target is not None
    return any(
        isinstance(rates, SpreadRates) and np.isnan(rates.known).any() and (optional or leg.is_clipped or leg.range)
        for leg in product.legs
        for rates in leg.observed_rates()
    )


def _direct_method(product: Product, abilities: frozenset[Ability]) -> Method | None:
    exercise = product.exercise
    if exercise is None:
        if product.target is None and all(_has_formula(leg, abilities) for leg in product.legs):
            return Method.CLOSED_FORM
    elif product.has_linear_legs:
        if Ability.QUOTED_SWAPTIONS in abilities and len(exercise.dates) == 1 and not exercise.cancels:
            return Method.CLOSED_FORM
        if Ability.BASKET_OPTIONS in abilities and not exercise.par_yield:
            return Method.CLOSED_FORM if len(exercise.dates) == 1 else Method.GRID
    return Method.GRID if Ability.LATTICE in abilities and fits_lattice(product) else None


def choose_method(product: Product, settings: ModelSettings) -> Method:
    """Raises Unsupported, with the reason, if the model has no honest price for the product."""
    if settings.method == "auto" and product.exercise is None and product.has_linear_legs:
        return Method.CURVE
    simulates = Ability.SIMULATION in settings.abilities
    if _is_spread_option(product) and settings.is_one_factor:
        lacks = "its one factor moves them together" if simulates else "the market quotes no correlation"
        raise Unsupported(f"an option on a spread needs two rates to decorrelate, and {lacks}")
    direct = None if settings.method == "monte_carlo" else _direct_method(product, settings.abilities)
    if direct is not None:
        return direct
    if not simulates:
        raise Unsupported("its value depends on several rates or dates at once, which needs a term-structure model")
    return Method.MONTE_CARLO


def exposure_of(product: Product, as_of: int) -> Exposure:
    """The options that the product is nearest to: on its exercise dates, or else on its fixings."""
    leg = next((leg for leg in product.legs if not leg.is_linear), product.legs[0])
    observed, exercise = leg.observed_rates(), product.exercise
    starts = leg.start
    expiries = observed[0].fixing if observed and len(observed[0].fixing) == len(leg) else starts
    if exercise is not None:
        # Coupons that fix before the first exercise, or after the last, need their volatility too.
        outside = ((expiries < exercise.dates[0] - 21) | (expiries > exercise.dates[-1] + 21)) & (not leg.is_linear)
        entered = starts[np.minimum(exercise.first_periods(leg), len(leg) - 1)]
        expiries, order = np.unique(np.append(expiries[outside], exercise.dates), return_index=True)
        starts = np.append(starts[outside], entered)[order]
    starts = np.maximum(starts, expiries)  # a rate in arrears fixes as its period ends
    later = (expiries > as_of) & (starts < product.end - 7)
    singles = [single for each in product.legs for rates in each.observed_rates() for _, single in components(rates)]
    ends = [each.swaps.end if isinstance(each, SwapRates) else each.end for each in singles]
    reach = max(int(each.max()) for each in (*ends, *(leg.pay for leg in product.legs)))
    if not later.any():
        # Only the last period is left to fix, so one short option stands for it.
        expiry = max(int(expiries[-1]), as_of + 7)
        return Exposure(
            product.index, (expiry,), (expiry + 7,), max(product.end, expiry + 98), product.strike, False, reach=reach
        )
    on_swaps = exercise is not None or any(
        isinstance(single, SwapRates) for rates in observed for _, single in components(rates)
    )
    dates = tuple(expiries[later].tolist()), tuple(starts[later].tolist())
    # With no exercise right, a coupon on a swap rate of one tenor is nearest to that tenor's swaptions.
    tenors = observed[0].swaps.tenors if exercise is None and observed and isinstance(observed[0], SwapRates) else None
    months = 0 if tenors is None or np.ptp(tenors) > 0.05 else round(12 * float(tenors[0]))
    return Exposure(product.index, *dates, product.end, product.strike, on_swaps, months, reach)
