"""A cell's references give its legs their mean coupons, by formula or on the paths of the reference's model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from riskbatch.market.baskets import Baskets
from riskbatch.market.market import Market
from riskbatch.models.contract import Ability, CalibrationBasket, CouponFormulas, Model, Simulator
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.adjusters import Adjusters, mean_coupons
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.closed_form.coupons import expected_coupons
from riskbatch.pricing.methods import has_formula
from riskbatch.pricing.paths.coupon_paths import CouponPaths
from riskbatch.pricing.paths.kept_paths import KeptPaths
from riskbatch.pricing.paths.payoffs import LegsPayoff
from riskbatch.pricing.paths.rate_paths import observe
from riskbatch.pricing.paths.variant_plans import Payoffs, VariantPlans


class LegOnPaths(NamedTuple):
    plan: CouponPaths
    observed: Floats


class _Simulated(NamedTuple):
    weights: Floats
    model: Model
    payoffs: Payoffs[LegsPayoff]


def _observed(model: Model, baskets: Baskets, kept: KeptPaths) -> Floats:
    return observe(kept.of(cast(Simulator, model), baskets), baskets)


@dataclass(frozen=True)
class ReferenceCoupons:
    """Reference coupons belong to one market. `known` holds those that have a formula, by the leg's name."""

    known: Mapping[str, Floats]
    simulated: tuple[_Simulated, ...]

    @classmethod
    def of(
        cls,
        cell: Cell,
        abilities: frozenset[Ability],
        models: Mapping[CalibrationBasket, Model],
        market: Market,
        plans: Sequence[VariantPlans[LegsPayoff]],
    ) -> "ReferenceCoupons":
        assert cell.scope is not None
        known: dict[str, Floats] = {}
        simulated = []
        for reference, leg_plans in zip(cell.references, plans, strict=True):
            model = models[reference.scope or cell.scope]
            if not (weights := reference.weights(market.curves)).any():
                continue
            if has_formula(reference.leg, abilities):
                coupons = expected_coupons(reference.leg, cast(CouponFormulas, model), market)
                known[reference.leg.name] = known.get(reference.leg.name, 0.0) + weights * coupons
            else:
                simulated.append(_Simulated(weights, model, leg_plans.on(market.curves)))
        return cls(known, tuple(simulated))

    def on(self, kept: KeptPaths) -> tuple[Adjusters, dict[str, LegOnPaths]]:
        """Return the adjusters for one block, and the simulated legs.

        The trade's own draws cancel much of the noise.
        """
        wanted, legs = dict(self.known), {}
        for weights, model, payoffs in self.simulated:
            payoff = payoffs.on(kept.draws)
            (plan,), observed = payoff.coupon_legs, _observed(model, payoff.baskets, kept)
            means = mean_coupons(plan.coupons(observed), observed[plan.units])
            wanted[plan.leg.name] = wanted.get(plan.leg.name, 0.0) + weights * means
            legs[plan.leg.name] = LegOnPaths(plan, observed)
        return Adjusters(wanted), legs
