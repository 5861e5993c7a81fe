"""Trades make payments on the way to a later date."""

from contextlib import suppress

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Floats
from riskbatch.products.coupons.exact import settle
from riskbatch.products.product import Product
from riskbatch.scenarios.snapshot import Snapshot


def paid_by(product: Product, curves: Curves, date: int) -> float:
    """Return what the book receives up to a date, at the forwards and with no right used.

    A payment in another currency than the trade's is converted at the curves' rate for their own day.
    """
    paid, last_start = 0.0, np.inf
    for place, leg in enumerate(product.held_legs):
        due = (leg.pay <= date) & (leg.start < last_start)
        if place == 0 and product.settled_on is not None and product.settled_on <= date:
            paid += leg.value(curves) / float(leg.discounts(curves, product.settled_on))
        elif place == 0 and product.ending is not None and due.any():
            settled = settle(leg.coupon, product.ending, leg.accrual, leg.past, lambda rates: rates.forwards(curves))
            last_start = next(iter(leg.end[due & (settled.ends > 0)]), np.inf)
            paid += (settled.payments * leg.accrual * leg.notional)[due & (leg.start < last_start)].sum()
        elif due.any():
            paid += (leg.forward_coupons(curves) * leg.accrual * leg.notionals(curves) * leg.fx_rate(curves))[due].sum()
    return paid


def paid_within(today: Snapshot, days: int) -> Floats:
    """Return what the book receives from each trade in the next `days` days."""
    paid = np.zeros(len(today.trades))
    for number, trade in enumerate(today.trades):
        if isinstance(trade.product, Product):
            with suppress(PricingError, KeyError):  # the trade has no curve, and fails for that
                paid[number] = paid_by(trade.product, today.curves[trade.market], today.as_of + days)
    return paid
