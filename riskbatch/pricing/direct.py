"""A cell's value by formula or on a grid, with each leg at the value that its references give it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.contract import Ability, Exposure, LatticeModel, Model, ModelSettings
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.backward import lattice_value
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
    noise: float = 0.0  # what the adjusters, which come from paths, leave between the legs' two values


def _legs_value(product: Product, legs: Sequence[Leg], settings: ModelSettings, model: Model, market: Market) -> float:
    if all(leg.is_linear for leg in legs):
        return sum(leg.value(market.curves) for leg in legs)
    return direct_values(replace(product, legs=tuple(legs), exercise=None), settings, model, market)[0]


def _adjusters(cell: Cell, settings: ModelSettings, models: Models, market: Market) -> dict[str, Adjuster]:
    """A grid gives the legs' sum alone, so each period's share of the gap comes from a few paths."""
    if Ability.SIMULATION not in settings.abilities:
        return {}
    from riskbatch.pricing.reference_paths import pilot_adjusters  # compiled code loads on first use

    return pilot_adjusters(cell, settings.abilities, models, market)


def direct_value(cell: Cell, settings: ModelSettings, models: Models, market: Market, adjusts: bool = True) -> Direct:
    """Without adjusters it is quicker, and good only for the gap between two near models."""
    assert cell.scope is not None
    product, model = cell.product, models[cell.scope]
    if not cell.references:
        return Direct(*direct_values(product, settings, model, market))
    referenced = {each.leg.name for each in cell.references}
    legs = _legs_value(product, [leg for leg in product.legs if leg.name not in referenced], settings, model, market)
    for each in cell.references:
        weighted = replace(each.leg, notional=each.weights(market.curves) * each.leg.notional)
        legs += _legs_value(product, [weighted], settings, models[each.scope or cell.scope], market)
    if product.exercise is None:
        return Direct(legs, legs)
    adjusters = _adjusters(cell, settings, models, market) if adjusts else {}
    adjusted, option = lattice_value(product, cast(LatticeModel, model), market.curves, adjusters)
    underlying = legs if product.exercise.cancels else 0.0
    return Direct(underlying + product.exercise.position * option, underlying, (legs - adjusted) * bool(adjusters))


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
