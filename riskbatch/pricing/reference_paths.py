"""The mean coupons that a cell's references give its legs: by formula, or on the paths of the reference's model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.market import Market
from riskbatch.models.contract import Ability, CouponFormulas, Exposure, Model, Simulator
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.adjusters import Adjuster, Adjusters, mean_coupons
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.coupon_paths import CouponPaths
from riskbatch.pricing.formulas import expected_coupons
from riskbatch.pricing.methods import has_formula
from riskbatch.pricing.payoffs import LegsPayoff
from riskbatch.products.product import Product

_PILOT_SEED, _PILOT_PATHS = 20261, 8192  # a grid's price does not take the job's seed


def observed_under(model: Model, baskets: Baskets, draws: Draws) -> Floats:
    paths = cast(Simulator, model).simulate(draws, int(baskets.dates.max()), int(baskets.maturities.max()))
    return paths.observe(baskets)


@dataclass(frozen=True)
class ReferenceCoupons:
    """In one state, by the leg's name."""

    known: Mapping[str, Floats]
    simulated: Mapping[str, Model]

    @classmethod
    def of(
        cls, cell: Cell, abilities: frozenset[Ability], models: Mapping[Exposure, Model], market: Market
    ) -> "ReferenceCoupons":
        assert cell.scope is not None
        known: dict[str, Floats] = {}
        simulated: dict[str, Model] = {}
        for each in cell.references:
            model, name = models[each.scope or cell.scope], each.leg.name
            if has_formula(each.leg, abilities):
                coupons = expected_coupons(each.leg, cast(CouponFormulas, model), market)
                known[name] = known.get(name, 0.0) + each.sign * coupons
            else:
                simulated[name] = model
        return cls(known, simulated)

    def observe(self, baskets: Baskets, draws: Draws) -> dict[str, Floats]:
        """A payoff's baskets under each simulated reference. The draws are the trade's, so noise cancels."""
        return {name: observed_under(model, baskets, draws) for name, model in self.simulated.items()}

    def adjusters(self, legs: Sequence[CouponPaths], observed: Mapping[str, Floats]) -> Adjusters:
        wanted = dict(self.known)
        for leg in (each for each in legs if each.leg.name in observed):
            seen = observed[leg.leg.name]
            wanted[leg.leg.name] = mean_coupons(leg.coupons(seen), seen[leg.units])
        return Adjusters(wanted)


def pilot_adjusters(
    cell: Cell, abilities: frozenset[Ability], models: Mapping[Exposure, Model], market: Market
) -> dict[str, Adjuster]:
    assert cell.scope is not None
    product, draws = cell.product, Draws(_PILOT_SEED, 0, _PILOT_PATHS)
    references = ReferenceCoupons.of(cell, abilities, models, market)
    legs = tuple(leg for leg in product.legs if leg.name in {*references.known, *references.simulated})
    payoff = LegsPayoff.plan(Product(product.index, product.end, legs), market.curves)
    adjusters = references.adjusters(payoff.coupon_legs, references.observe(payoff.baskets, draws))
    with np.errstate(over="ignore"):
        payoff.values(observed_under(models[cell.scope], payoff.baskets, draws), adjusters)
    return adjusters.settled
