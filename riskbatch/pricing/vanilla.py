"""The part of a trade that `market` can price too. A model's gap to it says how far to trust the rest."""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.market.rates import SpreadRates
from riskbatch.models.contract import Exposure
from riskbatch.models.quoted.settings import MarketSettings
from riskbatch.numerics.arrays import Ints, end_to_end
from riskbatch.numerics.options import bachelier, out_of_the_money
from riskbatch.pricing.formulas import direct_values
from riskbatch.pricing.methods import has_formula, is_quoted
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

MARKET = MarketSettings(type="market")
_USUAL_VOLATILITY = 0.01  # it only ranks the exercise dates


def _has_quoted_price(leg: Leg, market: Market) -> bool:
    spreads = [rates for rates in leg.observed_rates() if isinstance(rates, SpreadRates) and not leg.is_plain]
    return has_formula(leg, MARKET.abilities) and (leg.is_linear or all(is_quoted(each, market) for each in spreads))


def _nearest_vanilla(leg: Leg, market: Market) -> Leg | None:
    """The leg itself; or else without its range and memory, and for a spread with no quotes without its bounds."""
    if _has_quoted_price(leg, market):
        return leg
    leg = replace(leg, range=None, memory=0.0)
    leg = leg if _has_quoted_price(leg, market) else replace(leg, floor=-np.inf, cap=np.inf)
    return None if leg.is_linear else leg


def most_optional_dates(product: Product, baskets: Baskets, curves: Curves) -> Ints:
    """Of the exercise dates, the one whose European has the most time value; in a stack, by market."""
    exercise, leg = product.exercise, product.legs[0]
    assert exercise is not None
    annuities = end_to_end(np.cumsum(np.abs(leg.unit_values(curves))[..., ::-1], axis=-1)[..., ::-1], np.zeros(1))
    times, gains = (exercise.dates - curves.as_of) / 365, baskets.today()
    deviations = _USUAL_VOLATILITY * annuities[..., exercise.first_periods(leg)] * np.sqrt(times)
    return bachelier(gains, 0.0, deviations, out_of_the_money(gains, 0.0)).argmax(axis=-1)


def european_on(product: Product, number: int) -> Product:
    exercise = product.exercise
    assert exercise is not None
    legs = [leg.from_period(int(exercise.first_periods(leg)[number])) for leg in product.legs]
    entered = tuple(replace(leg, notional=exercise.entered_sign * leg.notional) for leg in legs if len(leg))
    return replace(product, legs=entered, exercise=replace(exercise.take(slice(number, number + 1)), cancels=False))


@dataclass(frozen=True)
class Vanilla:
    """The legs that are not linear; or if all are, the European on the exercise date with this `number`."""

    product: Product
    number: int | None
    quoted: float  # NaN where the market has no quotes for it
    cut_down: frozenset[str] = frozenset()  # the names of the legs that are not the trade's own as they are

    @classmethod
    def of(cls, product: Product, market: Market) -> "Vanilla":
        optional, exercise, number = [leg for leg in product.legs if not leg.is_linear], product.exercise, None
        if optional or exercise is None:
            legs = tuple(nearest for leg in optional if (nearest := _nearest_vanilla(leg, market)) is not None)
            vanilla = replace(product, legs=legs, target=None, exercise=None)
        else:
            curves, is_single = market.curves, len(exercise.dates) == 1
            number = 0 if is_single else int(most_optional_dates(product, product.exercise_baskets(curves), curves))
            vanilla = european_on(product, number)
        try:
            model = MARKET.calibrate(market, Exposure(product.index))
            quoted = direct_values(vanilla, MARKET, model, market)[0] if vanilla.legs or not optional else np.nan
        except PricingError:
            quoted = np.nan
        return cls(
            vanilla, number, quoted, frozenset(leg.name for leg in optional if not _has_quoted_price(leg, market))
        )
