"""A cell's value by formula or on a grid, with each leg at the value that its references give it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from riskbatch.errors import PricingError
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.models.contract import Exposure, LatticeModel, Model, ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.backward import lattice_coupons, lattice_value
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.formulas import direct_values
from riskbatch.pricing.vanilla import Vanilla
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

Models = Mapping[Exposure, Model]
GRID_TOLERANCE = 5e-4  # of notional


class Direct(NamedTuple):
    value: float
    underlying: float


def _legs_value(product: Product, legs: Sequence[Leg], settings: ModelSettings, model: Model, market: Market) -> float:
    if all(leg.is_linear for leg in legs):
        return sum(leg.value(market.curves) for leg in legs)
    return direct_values(replace(product, legs=tuple(legs), exercise=None), settings, model, market)[0]


class MeanCoupons(NamedTuple):
    """A leg's mean coupons under the model that prices the right, and under its references."""

    leg: Leg
    own: Floats
    wanted: Floats

    @property
    def adjuster(self) -> Adjuster:
        return Adjuster.between(self.leg, self.own, self.wanted)


def mean_coupons_on_grids(cell: Cell, models: Models, curves: Curves) -> list[MeanCoupons]:
    assert cell.scope is not None
    product, wanted = cell.product, dict[str, Floats]()
    for each in cell.references:
        alone, model = replace(product, legs=(each.leg,), exercise=None), models[each.scope or cell.scope]
        coupons = lattice_coupons(alone, cast(LatticeModel, model), curves)[each.leg.name]
        wanted[each.leg.name] = wanted.get(each.leg.name, 0.0) + each.weights(curves) * coupons
    own = lattice_coupons(product, cast(LatticeModel, models[cell.scope]), curves)
    return [MeanCoupons(leg, own[leg.name], wanted[leg.name]) for leg in product.legs if leg.name in wanted]


def direct_value(cell: Cell, settings: ModelSettings, models: Models, market: Market) -> Direct:
    assert cell.scope is not None
    product, model = cell.product, models[cell.scope]
    if not cell.references:
        return Direct(*direct_values(product, settings, model, market))
    if product.exercise is not None:
        adjusters = {each.leg.name: each.adjuster for each in mean_coupons_on_grids(cell, models, market.curves)}
        legs, option = lattice_value(product, cast(LatticeModel, model), market.curves, adjusters)
        underlying = legs if product.exercise.cancels else 0.0
        return Direct(underlying + product.exercise.position * option, underlying)
    referenced = {each.leg.name for each in cell.references}
    legs = _legs_value(product, [leg for leg in product.legs if leg.name not in referenced], settings, model, market)
    for each in cell.references:
        weighted = each.leg.scaled(each.weights(market.curves))
        legs += _legs_value(product, [weighted], settings, models[each.scope or cell.scope], market)
    return Direct(legs, legs)


def vanilla_gap(
    product: Product, vanilla: Vanilla, settings: ModelSettings, model: Model, market: Market, found: Direct
) -> float:
    """`found` is the product's own value. A right that is worth less than one of its dates fails here."""
    if vanilla.number is None:
        optional = [leg for leg in product.legs if not leg.is_linear]
        is_entered = product.exercise is not None and not product.exercise.cancels
        if is_entered or list(map(id, vanilla.product.legs)) != list(map(id, optional)):
            return _legs_value(product, vanilla.product.legs, settings, model, market) - vanilla.quoted
        linear = sum(leg.value(market.curves) for leg in product.legs if leg.is_linear)
        return found.underlying - linear - vanilla.quoted
    assert product.exercise is not None
    right = found.value - found.underlying
    european = right if len(product.exercise.dates) == 1 else direct_values(vanilla.product, settings, model, market)[0]
    if (shortfall := product.exercise.position * (european - right)) > GRID_TOLERANCE * product.largest_notional:
        raise PricingError(f"its grid values the right at {shortfall:,.0f} less than one of its exercise dates alone")
    return european - vanilla.quoted
