"""This module is the one entry that values a product under a model without paths: by formula, or on a grid.

It takes one market, or one whose curves are a stack, with the same bits in each. So it is a generator that yields what
it must know of the smiles; see `market.questions`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking, answered
from riskbatch.market.stack import MarketStack
from riskbatch.models.contract import (
    Ability,
    BasketOptions,
    CalibrationBasket,
    CouponFormulas,
    LatticeModel,
    Model,
    ModelSettings,
    NearbyValues,
    StackValues,
)
from riskbatch.numerics.arrays import Floats, total
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.closed_form.coupons import asking_coupons, is_caplet_strip
from riskbatch.pricing.closed_form.linear import linear_values
from riskbatch.pricing.closed_form.quoted_swaption import asking_swaption_value
from riskbatch.pricing.grid.backward import lattice_coupons, lattice_value
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

Models = Mapping[CalibrationBasket, Model]


class Valuation(NamedTuple):
    """Each part has the book's sign, and in a stack is by market. A swaption's premium is the same in every model."""

    legs: Any  # that the book has unless a right cancels them
    right: Any = 0.0

    @property
    def value(self) -> Any:
        return self.legs + self.right


def _with_a_right(product: Product, legs: Any, option: Any) -> Valuation:
    """Return the book's valuation, given the legs' value and the `option`'s value to its holder."""
    assert product.exercise is not None
    return Valuation(legs if product.exercise.cancels else 0.0 * option, product.exercise.position * option)


def _on_a_lattice(product: Product, model: Model, curves: Curves, adjusters: Mapping[str, Adjuster]) -> Valuation:
    legs, option = lattice_value(product, cast(LatticeModel, model), curves, adjusters)
    return Valuation(legs) if product.exercise is None else _with_a_right(product, legs, option)


def asking_value(product: Product, settings: ModelSettings, model: Model, market: Market) -> Asking[Valuation]:
    """Value a product under one calibration."""
    exercise, curves, value = product.exercise, market.curves, 0.0
    if exercise is not None and exercise.straddle:
        for each in product.one_way_options():
            value += (yield from asking_value(each, settings, model, market)).right
        return Valuation(0.0 * value, value)
    if Ability.LATTICE in settings.abilities and (exercise is not None or not product.has_linear_legs):
        return _on_a_lattice(product, model, curves, {})
    if exercise is None:
        for leg in product.legs:
            coupons = yield from asking_coupons(leg, cast(CouponFormulas, model), market)
            value = value + cast(Any, total(leg.unit_values(curves) * coupons.means))
        return Valuation(value)
    if Ability.QUOTED_SWAPTIONS in settings.abilities:
        return _with_a_right(product, 0.0, (yield from asking_swaption_value(product, market)))
    baskets = product.exercise_baskets(curves)
    option = (
        cast(StackValues, model).option_values(baskets)
        if curves.is_stack
        else cast(BasketOptions, model).option_value(baskets)
    )
    return _with_a_right(product, sum(leg.values(curves) for leg in product.legs if exercise.cancels), option)


def value_under(product: Product, settings: ModelSettings, model: Model, market: Market) -> Valuation:
    """Return `asking_value` in one market."""
    return answered(asking_value(product, settings, model, market), market)


class MeanCoupons(NamedTuple):
    """A leg has mean coupons under the model that prices the right (`own`), and under its references (`wanted`)."""

    leg: Leg
    own: Floats
    wanted: Floats

    @property
    def adjuster(self) -> Adjuster:
        return Adjuster.between(self.leg, self.own, self.wanted)


def mean_coupons_on_grids(cell: Cell, models: Models, curves: Curves) -> list[MeanCoupons]:
    assert cell.scope is not None
    product, wanted = cell.product, dict[str, Floats]()
    for reference in cell.references:
        alone, model = replace(product, legs=(reference.leg,), exercise=None), models[reference.scope or cell.scope]
        coupons = lattice_coupons(alone, cast(LatticeModel, model), curves)[reference.leg.name]
        wanted[reference.leg.name] = wanted.get(reference.leg.name, 0.0) + reference.weights(curves) * coupons
    model_means = lattice_coupons(product, cast(LatticeModel, models[cell.scope]), curves)
    return [MeanCoupons(leg, model_means[leg.name], wanted[leg.name]) for leg in product.legs if leg.name in wanted]


def asking_cell_value(cell: Cell, settings: ModelSettings, models: Models, market: Market) -> Asking[Valuation]:
    """Value a cell, with each leg at the value that its references give it."""
    product, model, curves = cell.product, models[cell.scopes[0]], market.curves
    if not cell.references:
        return (yield from asking_value(product, settings, model, market))
    if product.exercise is not None:
        adjusters = {each.leg.name: each.adjuster for each in mean_coupons_on_grids(cell, models, curves)}
        return _on_a_lattice(product, model, curves, adjusters)
    referenced, value = {each.leg.name for each in cell.references}, 0.0
    parts = [(tuple(leg for leg in product.legs if leg.name not in referenced), model)]
    parts += [
        ((each.leg.scaled(each.weights(curves)),), models[each.scope or cell.scopes[0]]) for each in cell.references
    ]
    for legs, part_model in parts:
        value += (yield from asking_value(replace(product, legs=legs), settings, part_model, market)).legs
    return Valuation(value)


def cell_value(cell: Cell, settings: ModelSettings, models: Models, market: Market) -> Valuation:
    """Return `asking_cell_value` in one market."""
    return answered(asking_cell_value(cell, settings, models, market), market)


def takes_stacks(cell: Cell, settings: ModelSettings, as_of: int) -> bool:
    """Return whether a cell's formulas keep a stack's axis: those of caps, and of rights on linear legs."""
    product = cell.product
    if cell.simulated or cell.references or not settings.prices_stacks:
        return False
    if product.exercise is not None:
        return product.has_linear_legs and bool(product.exercise.dates[0] > as_of)
    return all(leg.is_linear or is_caplet_strip(leg) for leg in product.legs)


def has_nearby_values(cell: Cell, settings: ModelSettings) -> bool:
    has_right = cell.product.exercise is not None and not cell.references
    return has_right and Ability.BASKET_OPTIONS in settings.abilities and settings.takes_nearby_markets


def nearby_changes(product: Product, models: Sequence[Model], stack: MarketStack) -> Floats:
    """Return the value in each of a ladder's markets less that in the first, to first order."""
    assert product.exercise is not None
    baskets = (each.exercise_baskets(stack.curves) for each in product.one_way_options())
    option = sum(cast(NearbyValues, models[0]).nearby_values(each, stack.rows, models) for each in baskets)
    legs = linear_values([product], stack.curves)[0, stack.rows] if product.exercise.cancels else 0.0
    valuation = _with_a_right(product, legs, option)
    return valuation.legs - valuation.legs[0] + (valuation.right - valuation.right[0])
