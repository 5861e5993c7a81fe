"""Caps, Europeans and Bermudans in a whole stack of markets at once, with the bits that `direct` gives in each."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking, Question, option_values
from riskbatch.market.rates import ForwardRates, paid_naturally
from riskbatch.models.contract import CouponFormulas, Model, ModelSettings, StackValues
from riskbatch.numerics.arrays import Floats, total
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.direct import GRID_TOLERANCE
from riskbatch.pricing.formulas import bound_options, with_options
from riskbatch.pricing.quoted_swaption import asking_swaption_value
from riskbatch.pricing.time_value import bounds_time_value, european_time_value
from riskbatch.pricing.vanilla import european_on, most_optional_dates
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


class StackedValue(NamedTuple):
    """Each is by market."""

    value: Floats
    underlying: Floats
    vanilla_gap: Floats
    time_value: Floats


def suits_stacks(cell: Cell, settings: ModelSettings, as_of: int) -> bool:
    product = cell.product
    if cell.simulated or cell.references or not settings.prices_stacks:
        return False
    if product.exercise is not None:
        return bool(product.exercise.dates[0] > as_of)
    return all(
        leg.is_linear
        or (
            leg.is_standard
            and leg.standard.range is None
            and leg.standard.is_clipped
            and isinstance(leg.standard.rates, ForwardRates)
            and paid_naturally(leg.standard.rates, leg.pay).all()
        )
        for leg in product.legs
    )


def _legs_value(
    legs: Sequence[Leg], model: Model | None, market: Market, with_time_value: bool = False
) -> Asking[tuple[Floats, Floats]]:
    """Return the legs' value and their time value. With no model they come off the market's smiles."""
    curves, value, time_value = market.curves, np.zeros(()), np.zeros(())
    for leg in legs:
        coupons = leg.forward_coupons(curves)
        if not leg.is_linear:
            assert isinstance(leg.standard.rates, ForwardRates)
            unfixed = np.flatnonzero(np.isnan(leg.standard.rates.known))
            rates, options = leg.standard.rates.take(unfixed), bound_options(leg, unfixed)
            if model is None:
                question, values = Question.about(market, rates, option_values), list[Floats]()
                for option in options:
                    values += yield question._replace(given=option)
            else:
                law = cast(CouponFormulas, model).distribution(market, rates, leg.pay[unfixed])
                values = [law.options(*option) for option in options]
            coupons = with_options(leg, coupons, unfixed, values)
            if with_time_value:
                time_value = time_value + bounds_time_value(leg, unfixed, values, rates.forwards(curves), curves)
        value = value + total(leg.unit_values(curves) * coupons)
    return value, time_value


def _without_a_right(product: Product, model: Model | None, market: Market) -> Asking[StackedValue]:
    value, _ = yield from _legs_value(product.legs, model, market)
    if model is None:
        return StackedValue(value, value, *np.zeros((2, len(value))))
    quoted, time_value = yield from _legs_value([leg for leg in product.legs if not leg.is_linear], None, market, True)
    linear = sum(leg.values(market.curves) for leg in product.legs if leg.is_linear)
    return StackedValue(value, value, value - linear - quoted, time_value)


def _with_a_right(product: Product, model: StackValues, market: Market) -> Asking[StackedValue]:
    exercise, curves = product.exercise, market.curves
    assert exercise is not None
    baskets = product.exercise_baskets(curves)
    option, is_single = model.option_values(baskets), len(exercise.dates) == 1
    for other in product.one_way_options()[1:]:
        option = option + model.option_values(other.exercise_baskets(curves))
    underlying = np.zeros_like(option) + (sum(leg.values(curves) for leg in product.legs) if exercise.cancels else 0.0)
    value = underlying + exercise.position * option
    right, (gaps, time_values) = value - underlying, np.empty((2, len(option)))
    numbers = np.zeros(len(option), np.int64) if is_single else most_optional_dates(product, baskets, curves)
    for number in np.unique(numbers).tolist():
        vanilla, chosen = european_on(product, number), numbers == number
        european = right if is_single else exercise.position * model.option_values(vanilla.exercise_baskets(curves))
        if (exercise.position * (european - right))[chosen].max() > GRID_TOLERANCE * product.largest_notional:
            raise PricingError("its grid values the right at less than one of its exercise dates alone")
        quoted = exercise.position * (yield from asking_swaption_value(vanilla, market))
        gaps[chosen] = (european - quoted)[chosen]
        time_values[chosen] = european_time_value(vanilla, quoted, curves)[chosen]
    return StackedValue(value, underlying, gaps, time_values)


def stacked_value(product: Product, model: Model | None, market: Market) -> Asking[StackedValue]:
    """Of a product that `suits_stacks`, without its premium. With no model, off the market's smiles."""
    if product.exercise is None:
        return (yield from _without_a_right(product, model, market))
    if model is not None:
        return (yield from _with_a_right(product, cast(StackValues, model), market))
    value = product.exercise.position * (yield from asking_swaption_value(product, market))
    return StackedValue(value, *np.zeros((3, len(value))))
