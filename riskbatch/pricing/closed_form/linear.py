"""Linear trades are valued in many markets at once, as a sparse matrix of cash flows.

A flow is a discount factor, or one times a rate's excess growth. Each distinct flow is valued once in each
market. A trade sums its own in its own order, so its bits do not depend on the trades beside it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates
from riskbatch.numerics.arrays import Floats, Ints, offsets_of
from riskbatch.products.coupons.nodes import Linear
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_MARKETS_AT_ONCE = 32  # so that the table of flows stays in cache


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


_Legs = Sequence[tuple[int, Leg]]  # each with its product's row


class _Flows:
    """A group of flows comes from legs that are discounted alike, and all float on one index or are all fixed."""

    def __init__(self, legs: _Legs, index: str | None, units: Floats, paid: Ints, shape: tuple[int, int]) -> None:
        """`units` are the periods' notionals times their accruals, and `paid` their places among the payments."""
        counts, terms = [len(leg.pay) for _, leg in legs], [cast(Linear, leg.coupon) for _, leg in legs]
        owner, self.index = np.repeat([row for row, _ in legs], counts), index
        gearing, constants = np.repeat([each.gearing for each in terms], counts), [each.constant for each in terms]
        if any(isinstance(rate, np.ndarray) for rate in constants):
            coupons = np.concatenate([np.full(count, rate) for count, rate in zip(counts, constants, strict=True)])
        else:
            coupons = np.repeat(np.array(constants), counts)
        self.read = np.zeros(0, np.int64)  # the days on which its index's curve is read
        if index is not None:
            rates = _joined([each.rates for each in terms], "start", "end", "accrual", "realised", "known")
            start, end, period, realised, known = rates
            floats = np.isnan(known)
            coupons = coupons + gearing * np.where(floats, (realised - 1) / period, known)
            self.read, places = _distinct(np.append(start[floats], end[floats]))
            sizes = shape[1], len(self.read) + 1, len(self.read) + 1
            flows, columns = np.unique(
                np.ravel_multi_index((paid[floats], *places.reshape(2, -1)), sizes), return_inverse=True
            )
            amounts = (units * gearing * realised / period)[floats]
            self._floating = _matrix(owner[floats], columns, amounts, (shape[0], len(flows)))
            self._places = np.unravel_index(flows, sizes)
        paying = coupons != 0
        self._fixed = _matrix(owner[paying], paid[paying], (units * coupons)[paying], shape)

    def add_to(self, values: Floats, discounts: Floats, bonds: Floats) -> None:
        """Add the flows' values, from discount factors by payment and bonds by day read. Markets are on axis 1."""
        values += self._fixed @ discounts
        if self.index is not None:
            pays, starts, ends = self._places
            flows = bonds.take(starts, 0)
            flows /= bonds.take(ends, 0)
            flows -= 1
            flows *= discounts.take(pays, 0)
            values += self._floating @ flows


class _Payments:
    """Legs that are discounted alike share the values of their distinct payments, in their own currency.

    Where notionals reset, a payment is the pair of its day and its FX rate's delivery date.
    """

    def __init__(self, by_index: Mapping[str | None, _Legs], products: int) -> None:
        groups = sorted(by_index.items(), key=lambda group: str(group[0]))
        legs = [leg for _, group in groups for _, leg in group]
        pay, notional, accrual = _joined(legs, "pay", "notional", "accrual")
        (days, paid), like, reset = _distinct(pay), legs[0], None
        if like.reset is not None:
            delivery, known = _joined([leg.reset for leg in legs], "delivery", "known")
            notional, delivery = notional * np.nan_to_num(known, nan=1.0), np.where(np.isnan(known), delivery, 0)
            pairs, paid = np.unique((pay << 32) + delivery, return_inverse=True)
            days, delivery = pairs >> 32, pairs & 0xFFFFFFFF
            reset = replace(like.reset, fixing=delivery, delivery=delivery, known=np.where(delivery, np.nan, 1.0))
        self._units = replace(like.payments("", days, np.ones(len(days))), reset=reset)
        ends = np.cumsum([sum(len(leg.pay) for _, leg in group) for _, group in groups])[:-1]
        parts = zip(groups, np.split(notional * accrual, ends), np.split(paid, ends), strict=True)
        self._flows = [
            _Flows(own, index, units, places, (products, len(days))) for (index, own), units, places in parts
        ]
        self._valued_in: dict[str, list[int]] = {}
        for row, name in {row: leg.valued_in for _, group in groups for row, leg in group if leg.valued_in}.items():
            self._valued_in.setdefault(name, []).append(row)

    def _factors(self, curves: Curves) -> tuple[Floats, dict[str | None, Floats]]:
        """Return each payment's value, and any bonds that its curve gives at no further cost, by index."""
        units = self._units
        if units.reset is not None:
            return (units.discounts(curves) * units.notionals(curves)).T.copy(), {}
        own = next((flows for flows in self._flows if flows.index == curves.discount_index), None)
        if own is None or not units.is_discounted_plainly:
            return units.discounts(curves).T.copy(), {}
        days, places = _distinct(np.append(units.pay, own.read))
        factors = units.discounts(curves, days).T.copy().take(places, 0)
        return factors[: len(units)], {own.index: factors[len(units) :]}

    def add_to(self, values: Floats, curves: Curves) -> None:
        units, own = self._units, np.zeros(values.shape) if self._valued_in else values
        discounts, bonds = self._factors(curves)
        for flows in self._flows:
            if flows.index is not None and flows.index not in bonds:
                bonds[flows.index] = curves.projection(flows.index).discount(flows.read).T.copy()
            flows.add_to(own, discounts, bonds.get(flows.index, discounts))
        for name, rows in self._valued_in.items():
            values[rows] += own[rows] * curves.fx_rate(units.currency, name)[..., 0]


class LinearBook:
    """A linear book lays out some products' legs once, to be valued on any curves."""

    def __init__(self, products: Sequence[Product]) -> None:
        groups: defaultdict[tuple[Any, ...], defaultdict[str | None, list[tuple[int, Leg]]]]
        groups = defaultdict(partial(defaultdict, list))
        self._count, self._others = len(products), list[tuple[int, Leg]]()
        for row, product in enumerate(products):
            for leg in product.legs:
                converts = leg.valued_in and (leg.currency, leg.reset.source if leg.reset else "")
                discounting = leg.discount_curve, leg.discount_spread, converts or ()
                # A bond's spread is its own, so its legs would be a group alone.
                is_alone = leg.is_margined or (leg.discount_spread and product.delivery)
                if is_alone or type(coupon := leg.coupon) is not Linear:
                    self._others.append((row, leg))
                elif (rates := coupon.rates) is None:
                    groups[discounting][None].append((row, leg))
                elif type(rates) is ForwardRates and rates.daily is None:
                    groups[discounting][rates.index].append((row, leg))
                else:
                    self._others.append((row, leg))
        self._payments = [_Payments(groups[key], len(products)) for key in sorted(groups)]

    def values(self, curves: Curves) -> Floats:
        """Return the values by (product, market), from a stack of curves."""
        values = np.zeros((self._count, len(curves.projection(curves.discount_index).log_discounts)))
        for row, leg in self._others:
            values[row] += (leg.unit_values(curves) * leg.forward_coupons(curves)).cumsum(axis=1)[:, -1]
        for first in range(0, values.shape[1], _MARKETS_AT_ONCE):
            some = curves.take(markets := slice(first, first + _MARKETS_AT_ONCE))
            for payments in self._payments:
                payments.add_to(values[:, markets], some)
        return values


def linear_values(products: Sequence[Product], curves: Curves) -> Floats:
    return LinearBook(products).values(curves)
