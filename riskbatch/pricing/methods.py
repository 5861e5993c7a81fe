"""This module chooses the method that prices a product under a model. Each accepts only the features it lists."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum, StrEnum, auto
from functools import cache
from itertools import permutations
from typing import NamedTuple, cast

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.market import Market
from riskbatch.market.market_data import MarketData
from riskbatch.market.rates import ForwardRates, Rates, SpreadRates, SwapRates
from riskbatch.market.volatility.correlations import Pair
from riskbatch.models.contract import Ability, ModelSettings
from riskbatch.pricing.grid.backward import lattice_takes_legs
from riskbatch.products.coupons.formula_tree import FormulaTree
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


class Method(StrEnum):
    CURVE = "curve"  # linear cash flows, whose value is the same in every model
    CLOSED_FORM = "closed_form"
    GRID = "grid"
    MONTE_CARLO = "monte_carlo"


class Feature(IntEnum):
    """A feature is anything in a product beyond linear legs."""

    FORWARD_RATE_COUPON = auto()  # a standard coupon on one term or overnight rate
    SWAP_RATE_COUPON = auto()  # the same on a swap rate, or linear in a spread
    SPREAD_OPTION = auto()
    TWO_RATE_COUPON = auto()  # a floating coupon within a range
    MEMORY = auto()
    CURVED_COUPON = auto()  # a formula that is a continuous function of one rate
    OTHER_COUPON = auto()  # any other that does not have the standard pattern
    CONDITION = auto()  # a step or a share of days, in such a coupon
    ENDING = auto()
    RIGHT_TO_ENTER = auto()
    CALL_RIGHT = auto()
    SEVERAL_EXERCISE_DATES = auto()
    PAR_YIELD = auto()
    STRADDLE = auto()
    RIGHT_ON_A_TARGET = auto()
    OPTION_ACROSS_CURRENCIES = auto()  # a right or an ending on legs in several


_FORMULAS = {
    Ability.FORWARD_RATE_OPTIONS: Feature.FORWARD_RATE_COUPON,
    Ability.SWAP_RATE_OPTIONS: Feature.SWAP_RATE_COUPON,
    Ability.SPREAD_OPTIONS: Feature.SPREAD_OPTION,
    Ability.QUOTED_SWAPTIONS: Feature.CURVED_COUPON,
}
_EUROPEAN = frozenset({Feature.RIGHT_TO_ENTER, Feature.STRADDLE})
_RIGHTS = _EUROPEAN | {Feature.CALL_RIGHT, Feature.SEVERAL_EXERCISE_DATES}
_ON_GRIDS = _RIGHTS | {*_FORMULAS.values(), Feature.OTHER_COUPON}
_ON_PATHS = _ON_GRIDS | {Feature.TWO_RATE_COUPON, Feature.MEMORY, Feature.CONDITION, Feature.ENDING, Feature.PAR_YIELD}
_NO_METHOD = {
    Feature.RIGHT_ON_A_TARGET: "a note with a right is ended only by a formula",
    Feature.OPTION_ACROSS_CURRENCIES: "an option on legs in several currencies needs a model of FX",
}


class _Route(NamedTuple):
    method: Method
    needs: Ability
    accepts: frozenset[Feature]
    takes: Callable[[Product], bool] = lambda _: True


_WITHOUT_PATHS = (
    _Route(Method.CLOSED_FORM, Ability.QUOTED_SWAPTIONS, _EUROPEAN | {Feature.PAR_YIELD}),
    _Route(Method.CLOSED_FORM, Ability.BASKET_OPTIONS, _EUROPEAN | {Feature.CALL_RIGHT}),
    _Route(Method.GRID, Ability.BASKET_OPTIONS, _RIGHTS),
    _Route(Method.GRID, Ability.LATTICE, _ON_GRIDS, lattice_takes_legs),
)


def _leg_features(leg: Leg) -> Iterator[Feature]:
    if leg.is_linear:
        return
    if leg.reads_its_past:
        yield Feature.MEMORY
    rates, *others = leg.observed_rates()
    if leg.formula is not None and leg.formula.has_conditions:
        yield Feature.CONDITION
    elif not leg.is_standard:
        yield Feature.OTHER_COUPON if others or not leg.formula else Feature.CURVED_COUPON
    elif others:
        yield Feature.TWO_RATE_COUPON
    elif isinstance(rates, ForwardRates):
        yield Feature.FORWARD_RATE_COUPON
    else:
        yield Feature.SPREAD_OPTION if isinstance(rates, SpreadRates) and not leg.is_plain else Feature.SWAP_RATE_COUPON


def _spans_currencies(product: Product) -> bool:
    return len({leg.currency for leg in product.legs}) > 1 or any(leg.reset for leg in product.legs)


def features_of(product: Product) -> set[Feature]:
    features, exercise = {feature for leg in product.legs for feature in _leg_features(leg)}, product.exercise
    has = {
        Feature.ENDING: product.ending is not None,
        Feature.OPTION_ACROSS_CURRENCIES: (exercise is not None or product.ending is not None)
        and _spans_currencies(product),
    }
    if exercise is not None:
        has |= {
            Feature.CALL_RIGHT if exercise.cancels else Feature.RIGHT_TO_ENTER: True,
            Feature.SEVERAL_EXERCISE_DATES: len(exercise.dates) > 1,
            Feature.PAR_YIELD: exercise.par_yield,
            Feature.STRADDLE: exercise.straddle,
            Feature.RIGHT_ON_A_TARGET: product.target_left is not None,
        }
    return features | {feature for feature, is_there in has.items() if is_there}


@cache
def _with_formulas(abilities: frozenset[Ability]) -> frozenset[Feature]:
    return frozenset(feature for ability, feature in _FORMULAS.items() if ability in abilities)


def has_formula(leg: Leg, abilities: frozenset[Ability]) -> bool:
    return _with_formulas(frozenset(abilities)).issuperset(_leg_features(leg))


def _spreads(leg: Leg, is_optional: bool) -> Iterator[Rates]:
    if (formula := leg.formula) is None:
        yield from leg.observed_rates() if is_optional or not leg.is_plain else ()
        return
    yield from formula.spreads if is_optional or leg.reads_its_past else ()
    for tree in (formula, *(days.condition for days in formula.day_counts())):
        yield from cast(FormulaTree, tree).spread_options


def _spreads_between(legs: Sequence[Leg]) -> Iterator[Rates]:
    """Yield each pair of swap rates that fix together, of which one leg gains by the first and another loses."""
    swaps = [
        (leg.standard.rates, leg.standard.gearing * leg.notional.sum())
        for leg in legs
        if leg.is_standard and isinstance(leg.standard.rates, SwapRates)
    ]
    for (long, gain), (short, loss) in permutations(swaps, 2):
        is_spread = gain > 0 > loss and np.array_equal(long.fixing, short.fixing)
        yield from (
            [SpreadRates(long, short)] if is_spread and not np.array_equal(long.swaps.end, short.swaps.end) else ()
        )


def optional_spreads(product: Product) -> list[SpreadRates]:
    """Return the spreads that a product is an option on, where they are still to fix."""
    is_optional = product.exercise is not None or product.ending is not None
    spreads = [rates for leg in product.legs for rates in _spreads(leg, is_optional)]
    return [
        rates.take(np.flatnonzero(np.isnan(rates.known)))
        for rates in (*spreads, *_spreads_between(product.legs if is_optional else ()))
        if isinstance(rates, SpreadRates) and np.isnan(rates.known).any()
    ]


def is_quoted(rates: SpreadRates, market: Market | MarketData | None) -> bool:
    quoted = None if market is None else market.correlations(rates.long.index)
    return quoted is not None and Pair.of(rates) in quoted.quotes.pairs


def _is_off_the_curves(product: Product) -> bool:
    """Return whether the product has no feature. The check is quick, since most of a large book has none."""
    return product.exercise is None and product.has_linear_legs


def choose_method(product: Product, settings: ModelSettings, market: MarketData | None = None) -> Method:
    """Return the pricing method. Raise Unsupported, with the reason, if the model has no honest price."""
    if (
        settings.method == "auto" or any(leg.is_margined or leg.valued_in for leg in product.legs)
    ) and _is_off_the_curves(product):
        return Method.CURVE
    abilities, features = settings.abilities, features_of(product)
    if (
        len({leg.currency for leg in product.legs if not leg.is_linear}) > 1
        and Ability.QUOTED_SWAPTIONS not in abilities
    ):
        raise Unsupported("it has options in two currencies, and the model drives one curve; `market` prices both")
    simulates, spreads = Ability.SIMULATION in abilities, optional_spreads(product) if settings.is_one_factor else []
    assumes = settings.assumed_correlation is not None
    if not all(
        Ability.SPREAD_OPTIONS in abilities and (is_quoted(rates, market) or (assumes and Pair.of(rates)))
        for rates in spreads
    ):
        lacks = "its one factor moves them together" if simulates else "the market quotes no correlation of these two"
        raise Unsupported(f"an option on a spread needs two rates to decorrelate, and {lacks}")
    if settings.method == "auto":
        if features <= _with_formulas(frozenset(abilities)):
            return Method.CLOSED_FORM
        for method, needs, accepts, takes in _WITHOUT_PATHS:
            if needs in abilities and features <= accepts and takes(product):
                return method
    if refused := features - _ON_PATHS:
        raise Unsupported(", and ".join(sorted(_NO_METHOD[feature] for feature in refused)))
    if not simulates:
        if features == {Feature.CONDITION}:
            raise Unsupported(
                "its formula is no sum of floaters, caplets and digitals, and needs a term-structure model"
            )
        raise Unsupported("its value depends on several rates or dates at once, which needs a term-structure model")
    return Method.MONTE_CARLO
