"""The one coupon description.

    coupon = clip(rate + gearing × index + memory × the coupon before, floor, cap) × (share of observations in a range)

Each period pays notional × accrual × coupon. A notional is positive where the leg is received.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.market.baskets import floating_entries
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates, Rates, paid_naturally
from riskbatch.numerics.arrays import Floats, Ints, ragged_range, sum_by, total


@dataclass(frozen=True)
class Range:
    """Observation o belongs to period `owner[o]`, and counts if lower ≤ rate ≤ upper."""

    rates: Rates
    owner: Ints
    lower: float
    upper: float
    days: Ints | None = None  # that each observation stands for, if not one

    @property
    def weights(self) -> Floats:
        """Each observation's share of its period."""
        days = np.ones(len(self.owner)) if self.days is None else self.days
        return days / np.bincount(self.owner, days)[self.owner]

    def shares(self, inside: Floats) -> Floats:
        counts = np.bincount(self.owner, self.days)
        return sum_by(self.owner, inside if self.days is None else inside * self.days, len(counts)) / counts

    def contains(self, rates: Floats) -> Floats:
        return ((rates >= self.lower) & (rates <= self.upper)).astype(np.float64)


@dataclass(frozen=True)
class Leg:
    name: str
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    notional: Floats
    rate: float | Floats  # by period, unless the coupon has an index and bounds, and no memory or target
    gearing: float = 0.0
    rates: Rates | None = None
    floor: float = -np.inf
    cap: float = np.inf
    range: Range | None = None
    memory: float = 0.0
    previous: float = 0.0  # the coupon before the first period
    part_of: str = ""  # a leg whose gearing or bounds change is one of these for each of their values

    def __len__(self) -> int:
        return len(self.pay)

    @classmethod
    def of_payments(cls, name: str, pay: Ints, amounts: Floats, start: Ints | None = None) -> "Leg":
        """Exercise enters a payment if it is on or before its `start`, by default the day that it is paid."""
        start = pay if start is None else start
        return cls(name, start, start, pay, np.ones(len(pay)), amounts, 1.0)

    @property
    def is_cash(self) -> bool:
        """Whether it is amounts that do not accrue."""
        return bool(self.start[0] == self.end[0])

    def rate_in(self, periods: Ints | int) -> float | Floats:
        return self.rate[periods] if isinstance(self.rate, np.ndarray) else self.rate

    @property
    def is_clipped(self) -> bool:
        return self.floor > -np.inf or self.cap < np.inf

    @property
    def is_plain(self) -> bool:
        """Whether every coupon is just rate + gearing × index."""
        return self.range is None and not (self.memory or self.is_clipped)

    @property
    def coupon_bounds(self) -> tuple[float | Floats, float | Floats]:
        """The least and the most that a coupon can be."""
        fixed = np.clip(self.rate, self.floor, self.cap)
        least, most = (self.floor, self.cap) if self.gearing or self.memory else (fixed, fixed)
        return (least, most) if self.range is None else (np.minimum(least, 0.0), np.maximum(most, 0.0))

    @cached_property
    def is_linear(self) -> bool:
        """Whether the leg is a basket of bonds, so that every model gives it the curve's value."""
        if self.range is not None and np.isnan(self.range.rates.known).any():
            return False
        if self.rates is None:
            return True
        settled = ~np.isnan(self.rates.known)
        if self.is_plain and isinstance(self.rates, ForwardRates):
            settled |= paid_naturally(self.rates, self.pay)
        return bool(settled.all())

    def observed_rates(self) -> list[Rates]:
        own = [] if self.rates is None else [self.rates]
        return own if self.range is None else [*own, self.range.rates]

    def from_period(self, first: int) -> "Leg":
        """The later periods of a leg with no memory."""
        rows, bounds = np.arange(first, len(self)), self.range
        if bounds is not None:
            kept = np.flatnonzero(bounds.owner >= first)
            bounds = replace(bounds, rates=bounds.rates.take(kept), owner=bounds.owner[kept] - first)
        columns = {name: getattr(self, name)[rows] for name in ("start", "end", "pay", "accrual", "notional")}
        return replace(
            self, rates=self.rates and self.rates.take(rows), range=bounds, rate=self.rate_in(rows), **columns
        )

    def unit_values(self, curves: Curves) -> Floats:
        """Today's value of a coupon of 1 in each period."""
        return self.notional * self.accrual * curves.discount(self.pay)

    def clipped(self, levels: Floats) -> Floats:
        """The coupons before any range, from rate + gearing × index. Periods are on the first axis."""
        if not self.memory:
            return levels.clip(self.floor, self.cap)
        coupons = np.empty_like(levels)
        for period in range(len(levels)):
            before = coupons[period - 1] if period else self.previous
            coupons[period] = np.clip(levels[period] + self.memory * before, self.floor, self.cap)
        return coupons

    def known_coupons(self) -> Floats:
        """NaN where a coupon is not yet fixed."""
        coupons = self.clipped(
            self.rate + self.gearing * (np.zeros(len(self)) if self.rates is None else self.rates.known)
        )
        if self.range is not None:
            observed = self.range.rates.known
            coupons = coupons * self.range.shares(np.where(np.isnan(observed), np.nan, self.range.contains(observed)))
        return coupons

    def value(self, curves: Curves) -> float:
        """Today's value of a linear leg."""
        return float(self.values(curves))

    def values(self, curves: Curves) -> Floats:
        """The same in each market of a stack."""
        return total(self.unit_values(curves) * self.forward_coupons(curves))

    def forward_coupons(self, curves: Curves) -> Floats:
        """The coupons if every rate fixes at its forward."""
        index = np.zeros(len(self)) if self.rates is None else self.rates.forwards(curves)
        coupons = self.clipped((self.rate + self.gearing * index).T).T
        if self.range is not None:
            coupons = coupons * self.range.shares(self.range.contains(self.range.rates.forwards(curves)))
        return coupons

    def entries(self, curves: Curves, first: Ints, last: Ints) -> tuple[Ints, Ints, Floats]:
        """A linear leg as bonds, for `Baskets.collect`: basket b holds the periods `first[b]:last[b]`."""
        owner, period = ragged_range(last - first)
        period += first[owner]
        values, coupons, rates = self.unit_values(curves), self.forward_coupons(curves), self.rates
        if not isinstance(rates, ForwardRates):
            return owner, self.pay[period], (values * coupons).take(period, -1)
        floats, excess = np.isnan(rates.known), rates.excess_growth(curves)
        exposure = np.where(floats, values * self.gearing / rates.accrual, 0.0)
        _, maturities, weights = floating_entries(
            self.pay, rates.start, rates.end, self.pay, excess, exposure, rates.slope(excess)
        )
        weights[..., -len(self) :] += values * np.where(floats, self.rate, coupons)
        places = (period + len(self) * np.arange(3)[:, None]).ravel()
        return np.tile(owner, 3), maturities[places], weights.take(places, -1)
