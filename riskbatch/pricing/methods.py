"""Which method prices a product under a model."""

from enum import StrEnum

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.market import Market
from riskbatch.market.market_data import MarketData
from riskbatch.market.rates import ForwardRates, SpreadRates
from riskbatch.market.volatility.correlations import Pair
from riskbatch.models.contract import Ability, ModelSettings
from riskbatch.pricing.backward import fits_lattice
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


class Method(StrEnum):
    CURVE = "curve"  # linear cash flows, whose value is the same in every model
    CLOSED_FORM = "closed_form"
    GRID = "grid"
    MONTE_CARLO = "monte_carlo"


def has_formula(leg: Leg, abilities: frozenset[Ability]) -> bool:
    """A formula needs the coupon to depend on one rate, or one spread, at a time."""
    if leg.is_linear:
        return True
    rates, *others = leg.observed_rates()
    if others or leg.memory:
        return False
    if isinstance(rates, ForwardRates):
        return Ability.FORWARD_RATE_OPTIONS in abilities
    if isinstance(rates, SpreadRates) and (leg.is_clipped or leg.range is not None):
        return Ability.SPREAD_OPTIONS in abilities
    return Ability.SWAP_RATE_OPTIONS in abilities


def optional_spreads(product: Product) -> list[SpreadRates]:
    """The spreads that it is an option on, where they are still to fix."""
    optional = product.exercise is not None or product.target is not None
    return [
        rates.take(np.flatnonzero(np.isnan(rates.known)))
        for leg in product.legs
        for rates in leg.observed_rates()
        if isinstance(rates, SpreadRates) and np.isnan(rates.known).any() and (optional or leg.is_clipped or leg.range)
    ]


def is_quoted(rates: SpreadRates, market: Market | MarketData | None) -> bool:
    quoted = None if market is None else market.correlations(rates.long.index)
    return quoted is not None and Pair.of(rates) in quoted.quotes.pairs


def _direct_method(product: Product, abilities: frozenset[Ability]) -> Method | None:
    exercise = product.exercise
    if exercise is None:
        if product.target is None and all(has_formula(leg, abilities) for leg in product.legs):
            return Method.CLOSED_FORM
    elif product.has_linear_legs:
        if Ability.QUOTED_SWAPTIONS in abilities and len(exercise.dates) == 1 and not exercise.cancels:
            return Method.CLOSED_FORM
        if Ability.BASKET_OPTIONS in abilities and not exercise.par_yield:
            return Method.CLOSED_FORM if len(exercise.dates) == 1 else Method.GRID
    return Method.GRID if Ability.LATTICE in abilities and fits_lattice(product) else None


def choose_method(product: Product, settings: ModelSettings, market: MarketData | None = None) -> Method:
    """Raises Unsupported, with the reason, if the model has no honest price for the product."""
    if settings.method == "auto" and product.exercise is None and product.has_linear_legs:
        return Method.CURVE
    simulates = Ability.SIMULATION in settings.abilities
    spreads = optional_spreads(product) if settings.is_one_factor else []
    if not all(Ability.SPREAD_OPTIONS in settings.abilities and is_quoted(rates, market) for rates in spreads):
        lacks = "its one factor moves them together" if simulates else "the market quotes no correlation of these two"
        raise Unsupported(f"an option on a spread needs two rates to decorrelate, and {lacks}")
    direct = None if settings.method == "monte_carlo" else _direct_method(product, settings.abilities)
    if direct is not None:
        return direct
    if not simulates:
        raise Unsupported("its value depends on several rates or dates at once, which needs a term-structure model")
    return Method.MONTE_CARLO
