"""Linear trades are valued in many markets at once, as a sparse matrix of cash flows.

A flow is a discount factor, or one times a rate's excess growth. Each distinct flow is valued once in each
market. A trade sums its own in its own order, so its bits do not depend on the trades beside it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates
from riskbatch.numerics.arrays import Floats, Ints, offsets_of
from riskbatch.products.coupons.nodes import Linear
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_MARKETS_AT_ONCE = 8  # so that the table of flows stays in cache


def _joined(parts: Sequence[Any], *names: str) -> list[Any]:
    return [np.concatenate(list(map(attrgetter(name), parts))) for name in names]


def _distinct(days: Ints) -> tuple[Ints, Ints]:
    """Return the distinct days in order, and each day's place among them. Days are too few to need a sort."""
    first = days.min() if len(days) else 0
    present = np.bincount(days - first) > 0
    return first + np.flatnonzero(present), (np.cumsum(present) - 1)[days - first]


def _matrix(owner: Ints, columns: Ints, amounts: Floats, shape: tuple[int, int]) -> Any:
    """Return a sparse matrix with each amount in its owner's row. `owner` must ascend."""
    return csr_array((amounts, columns, offsets_of(np.bincount(owner, minlength=shape[0]))), shape=shape)


class _Flows:
    """A group of flows comes from legs that are discounted alike, and all float on one index or are all fixed.

    Where notionals reset, a payment's "day" is the pair of that day and its FX rate's delivery date.
    """

    def __init__(self, legs: Sequence[tuple[int, Leg, Linear]], index: str | None, products: int) -> None:
        rows, leg_list, terms = zip(*legs, strict=True)
        pay, notional, accrual = _joined(leg_list, "pay", "notional", "accrual")
        counts, (days, paid), self._index, reset = [len(leg.pay) for leg in leg_list], _distinct(pay), index, None
        if leg_list[0].reset is not None:
            delivery, known = _joined([leg.reset for leg in leg_list], "delivery", "known")
            notional, delivery = notional * np.nan_to_num(known, nan=1.0), np.where(np.isnan(known), delivery, 0)
            pairs, paid = np.unique((pay << 32) + delivery, return_inverse=True)
            days, delivery = pairs >> 32, pairs & 0xFFFFFFFF
            reset = replace(
                leg_list[0].reset, fixing=delivery, delivery=delivery, known=np.where(delivery, np.nan, 1.0)
            )
        self._units = replace(leg_list[0].payments("", days, np.ones(len(days))), reset=reset)
        owner, units = np.repeat(rows, counts), notional * accrual
        gearing, constants = np.repeat([each.gearing for each in terms], counts), [each.constant for each in terms]
        if any(isinstance(rate, np.ndarray) for rate in constants):
            coupons = np.concatenate([np.full(count, rate) for count, rate in zip(counts, constants, strict=True)])
        else:
            coupons = np.repeat(np.array(constants), counts)
        if index is not None:
            rates = _joined([each.rates for each in terms], "start", "end", "accrual", "realised", "known")
            start, end, period, realised, known = rates
            floats = np.isnan(known)
            coupons = coupons + gearing * np.where(floats, (realised - 1) / period, known)
            self._read, places = _distinct(np.append(start[floats], end[floats]))
            sizes = len(days), len(self._read) + 1, len(self._read) + 1
            flows, columns = np.unique(
                np.ravel_multi_index((paid[floats], *places.reshape(2, -1)), sizes), return_inverse=True
            )
            amounts = (units * gearing * realised / period)[floats]
            self._floating = _matrix(owner[floats], columns, amounts, (products, len(flows)))
            self._places = np.unravel_index(flows, sizes)
        paying = coupons != 0
        self._fixed = _matrix(owner[paying], paid[paying], (units * coupons)[paying], (products, len(days)))

    def add_to(self, values: Floats, curves: Curves) -> None:
        discounts = self._units.unit_values(curves).T.copy()
        values += self._fixed @ discounts
        if self._index is not None:
            bonds, (pays, starts, ends) = curves.projection(self._index).discount(self._read).T.copy(), self._places
            values += self._floating @ ((bonds.take(starts, 0) / bonds.take(ends, 0) - 1) * discounts.take(pays, 0))


class LinearBook:
    """A linear book lays out some products' legs once, to be valued on any curves."""

    def __init__(self, products: Sequence[Product]) -> None:
        groups: defaultdict[tuple[Any, ...], list[tuple[int, Leg, Linear]]] = defaultdict(list)
        self._count, self._others = len(products), list[tuple[int, Leg]]()
        for row, product in enumerate(products):
            for leg in product.legs:
                resets_to = leg.reset.source if leg.reset else ""
                discounting = leg.discount_curve, leg.discount_spread, leg.currency, leg.valued_in, resets_to
                # A bond's spread is its own, so its legs would be a group alone.
                if (
                    type(coupon := leg.coupon) is not Linear
                    or leg.is_margined
                    or (leg.discount_spread and product.delivery)
                ):
                    self._others.append((row, leg))
                elif (rates := coupon.rates) is None:
                    groups[None, discounting].append((row, leg, coupon))
                elif type(rates) is ForwardRates and rates.daily is None:
                    groups[rates.index, discounting].append((row, leg, coupon))
                else:
                    self._others.append((row, leg))
        order = sorted(groups, key=lambda key: (str(key[0]), key[1]))
        self._flows = [_Flows(groups[key], key[0], len(products)) for key in order]

    def values(self, curves: Curves) -> Floats:
        """Return the values by (product, market), from a stack of curves."""
        values = np.zeros((self._count, len(curves.projection(curves.discount_index).log_discounts)))
        for row, leg in self._others:
            values[row] += (leg.unit_values(curves) * leg.forward_coupons(curves)).cumsum(axis=1)[:, -1]
        for first in range(0, values.shape[1], _MARKETS_AT_ONCE):
            markets = slice(first, first + _MARKETS_AT_ONCE)
            for flows in self._flows:
                flows.add_to(values[:, markets], curves.take(markets))
        return values


def linear_values(products: Sequence[Product], curves: Curves) -> Floats:
    return LinearBook(products).values(curves)
