"""A leg is its periods, and the one expression that gives each period's coupon.

Each period pays notional × accrual × coupon. A notional is positive where the leg is received.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.baskets import floating_entries
from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.links import Links
from riskbatch.market.fx_rates import FxRates
from riskbatch.market.rates import ForwardRates, Rates, paid_naturally
from riskbatch.numerics.arrays import Flags, Floats, Ints, ragged_range, total
from riskbatch.products.coupons.bounds import Bounds, bounds_of
from riskbatch.products.coupons.endings import Past, own_ending
from riskbatch.products.coupons.exact import Exact, Reader, known, settle
from riskbatch.products.coupons.formula_tree import FormulaTree
from riskbatch.products.coupons.nodes import Expression, Linear
from riskbatch.products.coupons.program import Program, compile_tree
from riskbatch.products.coupons.standard import StandardCoupon, standard_form

_ONE, NO_PAST = Linear(1.0), Past()


@dataclass(frozen=True)
class Leg:
    name: str
    currency: str
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    notional: Floats
    coupon: Expression
    part_of: str = ""  # a leg whose gearing or bounds change is one of these for each of their values
    past: Past = NO_PAST
    discount_curve: str = ""  # its collateral's, of any currency; by default the one that the job gives its own
    discount_spread: float = 0.0  # over that curve's zero rates: continuous, on Act/365F
    is_margined: bool = False  # a future's value is settled every day, so it is not discounted
    is_at_forwards: bool = False  # a rate that is paid early or late takes no timing adjustment
    valued_in: str = ""  # the currency of the value of a trade that has several
    reset: FxRates | None = None  # where the notionals are amounts of another currency, at these rates

    def __len__(self) -> int:
        return len(self.pay)

    @classmethod
    def of_payments(cls, name: str, currency: str, pay: Ints, amounts: Floats, start: Ints | None = None) -> "Leg":
        """Return a leg of amounts. Exercise enters one up to its `start`, by default the day that it is paid."""
        start = pay if start is None else start
        return cls(name, currency, start, start, pay, np.ones(len(pay)), amounts, _ONE)

    def _with(self, **fields: Any) -> "Leg":
        """Change fields on which no cached property depends. That is several times as quick as `replace`."""
        leg = object.__new__(type(self))
        vars(leg).update(vars(self), **fields)
        return leg

    def with_reset(self, reset: FxRates) -> "Leg":
        return self._with(reset=reset)

    def discounted_on(self, curve: str, spread: float, valued_in: str) -> "Leg":
        return self._with(discount_curve=curve, discount_spread=spread, valued_in=valued_in)

    def payments(self, name: str, pay: Ints, amounts: Floats) -> "Leg":
        """Return other amounts that are paid in this leg's currency, and discounted as it is."""
        cash = self.of_payments(name, self.currency, pay, amounts)
        return cash.discounted_on(self.discount_curve, self.discount_spread, self.valued_in)

    @property
    def is_cash(self) -> bool:
        """A cash leg is amounts that do not accrue."""
        return bool(self.start[0] == self.end[0])

    @property
    def is_plain(self) -> bool:
        """A plain leg's coupon is just constant + gearing × rate."""
        return isinstance(self.coupon, Linear)

    @cached_property
    def _standard(self) -> StandardCoupon | None:
        return standard_form(self.coupon)

    @property
    def is_standard(self) -> bool:
        return self._standard is not None

    @property
    def standard(self) -> StandardCoupon:
        """The standard terms are for a method that has said that it takes only the standard pattern."""
        if self._standard is None and self.is_linear:  # a formula that has nothing left to fix
            return StandardCoupon(self.known_coupons())
        if self._standard is None:
            raise Unsupported(f"the coupon of its {self.name} leg has no standard form")
        return self._standard

    def with_terms(self, **terms: Any) -> "Leg":
        """Return a standard leg with some of its coupon's terms changed."""
        return replace(self, coupon=self.standard._replace(**terms).tree())

    @property
    def formula(self) -> FormulaTree | None:
        return self.coupon if isinstance(self.coupon, FormulaTree) else None

    @cached_property
    def reads_its_past(self) -> bool:
        return self.coupon.reads_state()

    @cached_property
    def program(self) -> Program:
        return compile_tree(self.coupon, own_ending(self.coupon))

    @cached_property
    def coupon_bounds(self) -> Bounds:
        return bounds_of(self.coupon)

    @cached_property
    def is_linear(self) -> bool:
        """A linear leg is a basket of bonds, so every model gives it the curve's value."""
        if isinstance(self.coupon, Linear) and isinstance(rates := self.coupon.rates, ForwardRates):
            is_plain = self.is_margined or self.is_at_forwards
            return is_plain or bool((~np.isnan(rates.known) | paid_naturally(rates, self.pay)).all())
        return not any(np.isnan(rates.known).any() for rates in self.observed_rates())

    def observed_rates(self) -> list[Rates]:
        """Return the rates that are read once a period, and then those that are read on each of a period's days."""
        if isinstance(self.coupon, Linear):  # most legs are, and a large book asks this often
            return [] if self.coupon.rates is None else [self.coupon.rates]
        return list(self._observed_rates)

    @cached_property
    def _observed_rates(self) -> list[Rates]:
        daily = [rates for days in self.coupon.day_counts() for rates in days.condition.rates_read()]
        return self.coupon.rates_read() + daily

    def observations(self) -> list[tuple[Rates, Ints]]:
        """Return the `observed_rates`, each with the period of each observation."""
        daily = [(rates, days.owner) for days in self.coupon.day_counts() for rates in days.condition.rates_read()]
        return [(rates, np.arange(len(self))) for rates in self.coupon.rates_read()] + daily

    def take(self, periods: Flags) -> "Leg":
        """Return some periods as a leg. A coupon that reads earlier ones then starts from the same `past`."""
        rows = np.flatnonzero(periods)
        columns = {name: getattr(self, name)[rows] for name in ("start", "end", "pay", "accrual", "notional")}
        return replace(self, coupon=self.coupon.take(rows), reset=self.reset and self.reset.take(rows), **columns)

    def scaled(self, factors: float | Floats) -> "Leg":
        return replace(self, notional=factors * self.notional)

    @property
    def is_discounted_plainly(self) -> bool:
        """A leg is discounted plainly if `discounts` gives just the market's own discount factors."""
        return not (self.discount_curve or self.valued_in or self.discount_spread or self.is_margined)

    def discounts(self, curves: Curves, dates: Ints | int | None = None) -> Floats:
        """Return the leg's discount factors to these dates, by default those of its payments."""
        dates = self.pay if dates is None else dates
        if self.discount_curve or self.valued_in:
            discounts = curves.discount_under(self.currency, self.discount_curve, dates)
        else:
            discounts = curves.projection(curves.discount_index).discount(dates)
        if self.discount_spread:
            return discounts * np.exp(-self.discount_spread * years(dates - curves.as_of))
        return np.ones_like(discounts) if self.is_margined else discounts

    def notionals(self, curves: Curves) -> Floats:
        """Return the notionals in the leg's own currency, with any that resets at its forward."""
        return self.notional if self.reset is None else self.notional * self.reset.forwards(curves)

    def known_amounts(self) -> Flags:
        """Return which payments neither a rate nor an FX fixing can change."""
        return ~np.isnan(self.known_coupons() * (1.0 if self.reset is None else self.reset.known))

    def fx_rate(self, curves: Curves) -> Floats:
        """Return what a unit of the leg's currency is worth today in its trade's, with a last axis of one."""
        return curves.fx_rate(self.currency, self.valued_in or self.currency)

    def unit_values(self, curves: Curves) -> Floats:
        """Return today's value of a coupon of 1 in each period, in the trade's currency."""
        values = self.notionals(curves) * self.accrual * self.discounts(curves)
        return values * self.fx_rate(curves) if self.valued_in else values

    def discounting_reads(self, links: Links, default: str) -> list[tuple[str, int]]:
        """Return the curves that discount and convert the leg, each with the last date on which it is read."""
        last = self.pay.item(-1)
        if not (self.discount_curve or self.valued_in):
            return [(default, last)]
        read = []
        if self.valued_in not in ("", self.currency):
            read += links.read_by_forwards(self.currency, self.valued_in, 0)
        if self.reset is not None and np.isnan(self.reset.known).any():
            read += links.read_by_forwards(self.reset.source, self.currency, self.reset.delivery.item(-1))
        return read + [(name, last) for name, _ in links.discounting(self.currency, self.discount_curve)]

    def coupons(self, read: Reader) -> Floats:
        """Return the coupons if the rates are as `read` gives them, leaving aside any ending."""
        if isinstance(self.coupon, Linear) or not self.reads_its_past:
            return self.coupon.evaluate(Exact(read)) + np.zeros(len(self))
        return settle(self.coupon, None, self.accrual, self.past, read).coupons

    def known_coupons(self) -> Floats:
        """Return the coupons that have fixed, and NaN for the others."""
        return self.coupons(known)

    def forward_coupons(self, curves: Curves) -> Floats:
        """Return the coupons if every rate fixes at its forward."""
        return self.coupons(lambda rates: rates.forwards(curves))

    def range_amounts(self) -> Floats:
        """Return a standard leg's coupons if every observation is in range, and NaN where those are not yet fixed."""
        return self.with_terms(range=None).known_coupons()

    def value(self, curves: Curves) -> float:
        """Return today's value of a linear leg."""
        return float(self.values(curves))

    def values(self, curves: Curves) -> Floats:
        """Return today's value of a linear leg in each market of a stack."""
        return total(self.unit_values(curves) * self.forward_coupons(curves))

    def entries(self, curves: Curves, first: Ints, last: Ints) -> tuple[Ints, Ints, Floats]:
        """Return a linear leg as bonds, for `Baskets.collect`: basket b holds the periods `first[b]:last[b]`."""
        owner, period = ragged_range(last - first)
        period += first[owner]
        values, coupons, coupon = self.unit_values(curves), self.forward_coupons(curves), self.coupon
        if not (isinstance(coupon, Linear) and isinstance(rates := coupon.rates, ForwardRates)):
            return owner, self.pay[period], (values * coupons).take(period, -1)
        floats, excess = np.isnan(rates.known), rates.excess_growth(curves)
        exposure = np.where(floats, values * coupon.gearing / rates.accrual, 0.0)
        _, maturities, weights = floating_entries(
            self.pay, rates.start, rates.end, self.pay, excess, exposure, rates.slope(excess)
        )
        weights[..., -len(self) :] += values * np.where(floats, coupon.constant, coupons)
        places = (period + len(self) * np.arange(3)[:, None]).ravel()
        return np.concatenate([owner] * 3), maturities[places], weights.take(places, -1)
