"""A bond's price, yield and spread follow from each other.

With P its curve, t years on Act/365F, s the settlement date and z the spread,

    dirty price = 100 Σ amount × P(pay) / P(s) × exp(−z (t(pay) − t(s))) / face.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket, CouponFormulas
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.closed_form.coupons import expected_coupons
from riskbatch.pricing.vanilla import MARKET
from riskbatch.products.delivery import PAR, Delivery
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_LOWEST, _HIGHEST = -0.9, 10.0  # of a yield or a spread that is searched for


def _root(miss: Callable[[float], float]) -> float:
    from scipy.optimize import brentq  # only here, as it would add to every run's start

    return float(brentq(miss, _LOWEST, _HIGHEST, xtol=1e-15)) if miss(_LOWEST) > 0 > miss(_HIGHEST) else np.nan


class BondFigures(NamedTuple):
    clean_price: float
    dirty_price: float
    bond_yield: float
    discount_spread: float


class BuyersFlows(NamedTuple):
    """The buyer's flows are what a bond pays after its settlement date, per 100 of its face."""

    delivery: Delivery
    pay: Ints
    amounts: Floats
    discounts: Floats  # to the settlement date, at the spread
    spread: float
    accrued: float

    @classmethod
    def of(cls, delivery: Delivery, legs: Sequence[Leg], coupons: Sequence[Floats], curves: Curves) -> "BuyersFlows":
        """Gather the flows of a bond's legs, which have these mean coupons."""
        passed = np.concatenate([delivery.passes_on(leg) for leg in legs])
        pay = np.concatenate([leg.pay for leg in legs])[passed]
        amounts = np.concatenate([leg.notional * leg.accrual * each for leg, each in zip(legs, coupons, strict=True)])
        discounts = legs[0].discounts(curves, pay) / legs[0].discounts(curves, delivery.date)
        accrued = sum(float((leg.notional * leg.accrual) @ leg.forward_coupons(curves)) for leg in delivery.accrued)
        scale = PAR / delivery.face
        return cls(delivery, pay, scale * amounts[passed], discounts, legs[0].discount_spread, scale * accrued)

    @classmethod
    def in_market(cls, product: Product, market: Market) -> "BuyersFlows":
        """Gather a bond's flows, with any cap or floor at the market's own volatilities."""
        assert product.delivery is not None

        def means(leg: Leg) -> Floats:
            if leg.is_linear:
                return leg.forward_coupons(market.curves)
            model = MARKET.calibrate(market, CalibrationBasket(product.index))
            return expected_coupons(leg, cast(CouponFormulas, model), market)

        return cls.of(product.delivery, product.legs, list(map(means, product.legs)), market.curves)

    def spread_at(self, clean_price: float) -> float:
        """Return the spread that gives a clean price, or NaN if there is none."""
        values, times = self.amounts * self.discounts, years(self.pay - self.delivery.date)
        return _root(lambda z: float(values @ np.exp((self.spread - z) * times)) - self.accrued - clean_price)

    def figures(self) -> BondFigures:
        delivery, dirty = self.delivery, float(self.amounts @ self.discounts)
        periods = delivery.times[np.searchsorted(delivery.pay, self.pay)] / delivery.compounding
        rate = _root(lambda y: float(self.amounts @ (1 + y * delivery.compounding) ** -periods) - dirty)
        return BondFigures(dirty - self.accrued, dirty, rate, self.spread)
