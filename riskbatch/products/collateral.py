"""A trade's collateral discounts all that it pays, and its legs in several currencies add up in one."""

from dataclasses import replace
from typing import NamedTuple

from riskbatch.market.rates import components
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


class Collateral(NamedTuple):
    curve: str  # of any currency
    spread: float = 0.0  # over its zero rates: continuous, on Act/365F


def leg_under(leg: Leg, collateral: Collateral | None, valued_in: str = "") -> Leg:
    curve, spread = collateral or ("", 0.0)
    return leg.discounted_on(curve, spread, valued_in)


def optional_indices(product: Product) -> list[str]:
    """Return the indices of the legs that need a model."""
    rates = (each for leg in product.legs if not leg.is_linear for each in leg.observed_rates())
    return list(dict.fromkeys(single.index for each in rates for _, single in components(each)))


def under_collateral(product: Product, collateral: Collateral | None, valued_in: str = "") -> Product:
    """Return the product discounted on its collateral. One in several currencies is `valued_in` one of them."""
    if collateral is None and not valued_in:
        return product
    exercise, lapsed = (
        replace(right, fees=leg_under(right.fees, collateral, valued_in)) if right and right.fees else right
        for right in (product.exercise, product.lapsed)
    )
    return replace(
        product,
        index=next(iter(optional_indices(product)), product.index) if valued_in else product.index,
        legs=tuple(leg_under(leg, collateral, valued_in) for leg in product.legs),
        premium=product.premium and leg_under(product.premium, collateral, valued_in),
        exercise=exercise,
        lapsed=lapsed,
    )
