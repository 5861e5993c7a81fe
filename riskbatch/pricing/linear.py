"""Linear trades in many markets at once, as a sparse matrix of cash flows.

A flow is a discount factor, or one times a rate's excess growth. Each distinct flow is valued once in each
market. A trade sums its own in its own order, so its bits do not depend on the trades beside it.
"""

from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from riskbatch.market.curves import Curves
from riskbatch.market.rates import ForwardRates
from riskbatch.numerics.arrays import Floats, Ints, offsets_of
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_SPAN = 1 << 18  # days: more than any two dates are apart
_MARKETS_AT_ONCE = 16  # so that the table of flows stays in cache


def _joined(parts: Sequence[Any], *names: str) -> list[Any]:
    return [np.concatenate(list(map(attrgetter(name), parts))) for name in names]


def _matrix(owner: Ints, keys: Ints, amounts: Floats, trades: int) -> tuple[Any, Ints]:
    """By (trade, distinct key), and those keys. `owner` ascends."""
    distinct, columns = np.unique(keys, return_inverse=True)
    offsets = offsets_of(np.bincount(owner, minlength=trades))
    return csr_array((amounts, columns, offsets), shape=(trades, len(distinct))), distinct


def _add_legs(values: Floats, legs: Sequence[tuple[int, Leg]], index: str | None, curves: Curves) -> None:
    """Legs that all float on one index, or are all fixed."""
    rows, own = zip(*legs, strict=True)
    pay, notional, accrual = _joined(own, "pay", "notional", "accrual")
    counts = [len(leg.pay) for leg in own]
    owner, units = np.repeat(rows, counts), notional * accrual
    coupons, gearing = np.repeat([(leg.rate, leg.gearing) for leg in own], counts, axis=0).T
    if index is not None:
        rates = _joined([leg.rates for leg in own], "start", "end", "accrual", "realised", "known")
        start, end, period, realised, known = rates
        floats = np.isnan(known)
        coupons = coupons + gearing * np.where(floats, (realised - 1) / period, known)
        keys = (((pay - curves.as_of) * _SPAN + end - pay + _SPAN // 2) * _SPAN + end - start)[floats]
        floating, keys = _matrix(owner[floats], keys, (units * gearing * realised / period)[floats], len(values))
        paid = keys // _SPAN**2 + curves.as_of
        ends = paid + keys // _SPAN % _SPAN - _SPAN // 2
    fixed, days = _matrix(owner, pay, units * coupons, len(values))
    for first in range(0, values.shape[1], _MARKETS_AT_ONCE):
        markets = slice(first, first + _MARKETS_AT_ONCE)
        some = curves.take(markets)
        discounts = np.ascontiguousarray(some.discount(days).T)
        values[:, markets] += fixed @ discounts
        if index is not None:
            growth = some.projection(index).excess_growth(ends - keys % _SPAN, ends)
            values[:, markets] += floating @ (growth.T * discounts[np.searchsorted(days, paid)])


def linear_values(products: Sequence[Product], curves: Curves) -> Floats:
    """The value of each product's legs, by (product, market), from a stack of curves."""
    values = np.zeros((len(products), len(curves.projection(curves.discount_index).log_discounts)))
    groups: defaultdict[str | None, list[tuple[int, Leg]]] = defaultdict(list)
    for row, product in enumerate(products):
        for leg in product.legs:
            rates = leg.rates
            if leg.is_plain and isinstance(rates, ForwardRates) and rates.daily is None:
                groups[rates.index].append((row, leg))
            elif leg.is_plain and rates is None:
                groups[None].append((row, leg))
            else:
                values[row] += (leg.unit_values(curves) * leg.forward_coupons(curves)).cumsum(axis=1)[:, -1]
    for index in sorted(groups, key=str):
        _add_legs(values, groups[index], index, curves)
    return values
