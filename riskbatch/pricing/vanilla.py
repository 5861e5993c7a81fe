"""The part of a trade that `market` can price too. A model's gap to it says how far to trust the rest."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.market.rates import SpreadRates
from riskbatch.models.contract import CouponFormulas, Exposure
from riskbatch.models.quoted.settings import MarketSettings
from riskbatch.numerics.arrays import Ints, end_to_end
from riskbatch.numerics.options import bachelier, out_of_the_money
from riskbatch.pricing.formulas import coupon_values, direct_values
from riskbatch.pricing.methods import has_formula, is_quoted
from riskbatch.pricing.time_value import USUAL_VOLATILITY, european_time_value, leg_time_value, usual_time_value
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

MARKET = MarketSettings(type="market")


def _has_quoted_price(leg: Leg, market: Market) -> bool:
    spreads = [rates for rates in leg.observed_rates() if isinstance(rates, SpreadRates) and not leg.is_plain]
    return has_formula(leg, MARKET.abilities) and (leg.is_linear or all(is_quoted(each, market) for each in spreads))


def _nearest_vanilla(leg: Leg, market: Market) -> Leg | None:
    """The leg itself; or else without its range and memory, and for a spread with no quotes without its bounds."""
    if _has_quoted_price(leg, market):
        return leg
    if not leg.is_standard:
        return None
    leg = leg.with_terms(range=None, memory=0.0)
    leg = leg if _has_quoted_price(leg, market) else leg.with_terms(floor=-np.inf, cap=np.inf)
    return None if leg.is_linear else leg


def most_optional_dates(product: Product, baskets: Baskets, curves: Curves) -> Ints:
    """Of the exercise dates, the one whose European has the most time value; in a stack, by market."""
    exercise, leg = product.exercise, product.legs[0]
    assert exercise is not None
    annuities = end_to_end(np.cumsum(np.abs(leg.unit_values(curves))[..., ::-1], axis=-1)[..., ::-1], np.zeros(1))
    times, gains = (exercise.dates - curves.as_of) / 365, baskets.today()
    deviations = USUAL_VOLATILITY * annuities[..., exercise.first_periods(leg)] * np.sqrt(times)
    return bachelier(gains, 0.0, deviations, out_of_the_money(gains, 0.0)).argmax(axis=-1)


def european_on(product: Product, number: int) -> Product:
    exercise = product.exercise
    assert exercise is not None
    legs = [leg.take(leg.start >= exercise.entry_dates[number]) for leg in product.legs]
    entered = tuple(leg.scaled(exercise.entered_sign) for leg in legs if len(leg))
    return replace(product, legs=entered, exercise=replace(exercise.take(slice(number, number + 1)), cancels=False))


def _quoted(vanilla: Product, market: Market) -> tuple[float, float]:
    """Return the value under `market`, and the time value in it."""
    if vanilla.exercise is not None:
        value = direct_values(vanilla, MARKET, MARKET.calibrate(market, Exposure(vanilla.index)), market)[0]
        return value, float(european_time_value(vanilla, value, market.curves))
    model, value, time_value = cast(CouponFormulas, MARKET.calibrate(market, Exposure(vanilla.index))), 0.0, 0.0
    for leg in vanilla.legs:
        coupons = coupon_values(leg, model, market)
        value += float((leg.unit_values(market.curves) * coupons.means).sum())
        time_value += leg_time_value(leg, coupons, model, market)
    return value, time_value


@dataclass(frozen=True)
class Vanilla:
    """The legs that are not linear; or if all are, the European on the exercise date with this `number`."""

    product: Product
    number: int | None
    quoted: float  # NaN where the market has no quotes for it
    time_value: float  # with an allowance for whatever else of the trade depends on volatility
    cut_down: frozenset[str] = frozenset()  # the names of the legs that are not the trade's own as they are

    @classmethod
    def of(cls, product: Product, market: Market) -> "Vanilla":
        optional, exercise, number = [leg for leg in product.legs if not leg.is_linear], product.exercise, None
        if optional or exercise is None:
            legs = tuple(nearest for leg in optional if (nearest := _nearest_vanilla(leg, market)) is not None)
            vanilla = replace(product, legs=legs, ending=None, exercise=None)
        else:
            curves, is_single = market.curves, len(exercise.dates) == 1
            number = 0 if is_single else int(most_optional_dates(product, product.exercise_baskets(curves), curves))
            vanilla = european_on(product, number)
        try:
            quoted, time_value = _quoted(vanilla, market) if vanilla.legs or not optional else (np.nan, np.nan)
        except PricingError:
            quoted = time_value = np.nan
        cut_down = frozenset(leg.name for leg in optional if not _has_quoted_price(leg, market))
        if optional and (exercise or product.ending or cut_down):
            time_value += max(usual_time_value(leg, market.curves) for leg in optional)
        return cls(vanilla, number, quoted, time_value, cut_down)
