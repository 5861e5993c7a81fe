"""Prices without simulation: off the curve, from a model's formulas, or on its grid."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.market.market import Market
from riskbatch.market.rates import Rates, SpreadRates
from riskbatch.market.stack import MarketStack
from riskbatch.models.contract import (
    Ability,
    BasketOptions,
    CouponFormulas,
    LatticeModel,
    Model,
    ModelSettings,
    NearbyValues,
    RateDistribution,
    SpreadFormulas,
)
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.backward import lattice_value
from riskbatch.pricing.linear import linear_values
from riskbatch.pricing.quoted_swaption import quoted_swaption_value
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


def rate_means(rates: Rates, pay: Ints, model: CouponFormulas, market: Market) -> Floats:
    if isinstance(rates, SpreadRates):
        return rate_means(rates.long, pay, model, market) - rate_means(rates.short, pay, model, market)
    means, unfixed = rates.known.copy(), np.flatnonzero(np.isnan(rates.known))
    if len(unfixed):
        means[unfixed] = model.distribution(market, rates.take(unfixed), pay[unfixed]).means()
    return means


def _law(rates: Rates, pay: Ints, model: CouponFormulas, market: Market) -> RateDistribution:
    if isinstance(rates, SpreadRates):
        return cast(SpreadFormulas, model).spread_distribution(market, rates, pay)
    return model.distribution(market, rates, pay)


def bound_options(leg: Leg, periods: Ints) -> list[tuple[Floats, float]]:
    """Return the strikes and signs of the options on its rate that make a floored or capped coupon."""
    coupon = leg.standard
    bounds = [(coupon.cap, -1.0)] if coupon.floor == -np.inf else [(coupon.floor, 1.0), (coupon.cap, 1.0)]
    rate, sign = coupon.rate_in(periods), float(np.sign(coupon.gearing))
    return [
        (np.full(len(periods), (level - rate) / coupon.gearing), way * sign) for level, way in bounds if level < np.inf
    ]


def with_options(leg: Leg, coupons: Floats, periods: Ints, values: Sequence[Floats]) -> Floats:
    """Return the coupons, with those of these periods from the values of their `bound_options`."""
    _, gearing, _, floor, cap, *_ = leg.standard
    excess = [abs(gearing) * each for each in values]
    coupons[..., periods] = cap - excess[0] if floor == -np.inf else floor + excess[0] - sum(excess[1:])
    return coupons


class CouponValues(NamedTuple):
    """Each coupon's mean. A floored or capped leg also has its unfixed rates' law, and its `bound_options`' values."""

    means: Floats
    law: RateDistribution | None = None
    options: Sequence[Floats] = ()


def expected_coupons(leg: Leg, model: CouponFormulas, market: Market) -> Floats:
    """Return each coupon's mean under the forward measure of its payment date."""
    return coupon_values(leg, model, market).means


def coupon_values(leg: Leg, model: CouponFormulas, market: Market) -> CouponValues:
    if leg.is_linear:
        return CouponValues(leg.forward_coupons(market.curves))
    coupon = leg.standard
    if (bounds := coupon.range) is not None:
        rates = bounds.rates
        inside, unfixed = bounds.seen_inside(), np.flatnonzero(np.isnan(rates.known))
        law = _law(rates.take(unfixed), leg.pay[bounds.owner[unfixed]], model, market)
        ones = np.ones(len(unfixed))
        inside[unfixed] = law.above(bounds.lower * ones) if np.isfinite(bounds.lower) else 1.0
        inside[unfixed] -= law.above(bounds.upper * ones) if np.isfinite(bounds.upper) else 0.0
        return CouponValues(leg.range_amounts() * bounds.tree().shares(inside))

    assert coupon.rates is not None
    if not coupon.is_clipped:
        return CouponValues(coupon.rate + coupon.gearing * rate_means(coupon.rates, leg.pay, model, market))
    coupons, unfixed = leg.forward_coupons(market.curves), np.flatnonzero(np.isnan(coupon.rates.known))
    law = _law(coupon.rates.take(unfixed), leg.pay[unfixed], model, market)
    options = [law.options(*option) for option in bound_options(leg, unfixed)]
    return CouponValues(with_options(leg, coupons, unfixed, options), law, options)


def direct_values(product: Product, settings: ModelSettings, model: Model, market: Market) -> tuple[float, float]:
    """The product's value, and the part of it that is not the exercise right."""
    exercise, curves, option = product.exercise, market.curves, 0.0
    if exercise is not None and exercise.straddle:
        return sum(direct_values(each, settings, model, market)[0] for each in product.one_way_options()), 0.0
    if Ability.LATTICE in settings.abilities:
        legs, option = lattice_value(product, cast(LatticeModel, model), curves)
    elif exercise is None:
        coupons = (expected_coupons(leg, cast(CouponFormulas, model), market) for leg in product.legs)
        legs = sum(
            float((leg.unit_values(curves) * each).sum()) for leg, each in zip(product.legs, coupons, strict=True)
        )
    elif Ability.QUOTED_SWAPTIONS in settings.abilities:
        legs, option = 0.0, quoted_swaption_value(product, market)
    else:
        legs = sum(leg.value(curves) for leg in product.legs) if exercise.cancels else 0.0
        option = cast(BasketOptions, model).option_value(product.exercise_baskets(curves))
    if exercise is None:
        return legs, legs
    underlying = legs if exercise.cancels else 0.0
    return underlying + exercise.position * option, underlying


def has_nearby_values(product: Product, settings: ModelSettings) -> bool:
    return bool(product.exercise) and Ability.BASKET_OPTIONS in settings.abilities and settings.takes_nearby_markets


def nearby_changes(product: Product, models: Sequence[Model], stack: MarketStack) -> Floats:
    """The value in each of the stack's markets less that in the first, from which they are tiny steps."""
    assert product.exercise is not None
    if product.exercise.straddle:
        return np.sum([nearby_changes(each, models, stack) for each in product.one_way_options()], axis=0)
    options = cast(NearbyValues, models[0]).nearby_values(product.exercise_baskets(stack.curves), stack.rows, models)
    legs = linear_values([product], stack.curves)[0, stack.rows] if product.exercise.cancels else np.zeros(1)
    return legs - legs[0] + product.exercise.position * (options - options[0])
