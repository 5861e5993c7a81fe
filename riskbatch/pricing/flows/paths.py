"""Simulated flows are means over a model's paths, with each path's own exercise and ending.

A chance of ending on a date is the product of the chances of living through the earlier ones and of ending then,
each under the forward measure of its own date. So they add up to 1 at most, whatever the model's numeraire.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.models.contract import Paths
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff
from riskbatch.pricing.flows.flows import (
    Flows,
    LegFlows,
    book_legs,
    fee_flows,
    is_shown_in_cash,
    premium_flows,
    settlement_dates,
    settlement_flows,
    with_right,
)
from riskbatch.pricing.paths.coupon_paths import decision_dates
from riskbatch.pricing.paths.kept_paths import KeptPaths
from riskbatch.pricing.paths.payoffs import EndingPayoff, EuropeanPayoff, decided_by, period_baskets
from riskbatch.pricing.paths.rate_paths import Request
from riskbatch.pricing.paths.simulated_trade import Seen, SimulatedTrade
from riskbatch.products.coupons.exact import known as known_rates
from riskbatch.products.coupons.exact import settle
from riskbatch.products.product import Product


class _Means(NamedTuple):
    """The means are over one block. Those by leg are by its periods too, and have the product's own signs."""

    coupons: list[Floats]  # their values, leaving aside any right and ending
    values: list[Floats]  # by leg, and then of the fees or the settlements
    annuities: list[Floats]
    living: Floats  # the deflated value of living up to each exercise, and then each period that can end it
    ending: Floats  # and of ending there
    lived: Sequence[Floats] = ()  # by leg: the values with an ending, and no right


def _means(rows: Sequence[Floats]) -> list[Floats]:
    return [each.mean(axis=1) for each in rows]


def _averaged(blocks: Sequence[Sequence[Floats]]) -> list[Floats]:
    return [np.mean(each, axis=0) for each in zip(*blocks, strict=True)]


@dataclass
class PathFlows:
    """Path flows gather one trade's flows block by block. Extra baskets are seen on dates that the payoff sees."""

    product: Product
    curves: Curves
    trade: SimulatedTrade
    rows: dict[Any, slice] = field(default_factory=dict)  # counted from the end of the payoff's own
    blocks: list[_Means] = field(default_factory=list)

    @classmethod
    def of(cls, product: Product, curves: Curves, trade: SimulatedTrade) -> "PathFlows":
        request, rows, exercise, first = Request(), dict[Any, slice](), product.exercise, trade.payoffs[0].first
        if exercise is not None:
            dates = exercise.dates
            rows["deflators"] = request.add(Baskets.single(dates, dates, np.ones(len(dates))))
            if exercise.fees is not None:
                rows["fees"] = request.add(Baskets.single(dates, exercise.fees.pay, exercise.fees.unit_values(curves)))
            for n, leg in ((n, leg) for n, leg in enumerate(product.legs) if leg.is_linear and not product.ending):
                rows[n] = request.add(period_baskets(leg, curves, decision_dates(exercise, leg, curves.as_of)))
        for n, leg in enumerate(product.legs[1:] if product.ending else (), 1):
            decided = decided_by(first.coupon_legs[0], leg, exercise, curves.as_of)[1]
            rows[n] = request.add(Baskets.single(decided, leg.pay, leg.unit_values(curves)))
        if rows:
            trade = replace(trade, payoffs={0: trade.payoffs[0].also_observing(request.baskets())})
        return cls(product, curves, trade, rows)

    def _added(self, seen: Seen, key: Any) -> Floats:
        return seen.observed[-max(rows.stop for rows in self.rows.values()) :][self.rows[key]]

    def _units(self) -> list[Floats]:
        return [leg.unit_values(self.curves) for leg in self.product.legs]

    def _leg_flows(self, seen: Seen) -> list[Floats]:
        others = iter(seen.payoff.coupon_legs)
        return [
            next(others).flows(seen.observed, seen.adjusters)
            if not leg.is_linear
            else self._added(seen, n)
            if n in self.rows
            else LegFlows.of(leg, self.curves).values[:, None]
            for n, leg in enumerate(self.product.legs)
        ]

    def _stops_and_gains(self, seen: Seen, paths: Paths) -> tuple[Ints, Floats]:
        payoff, observed, _, adjusters = seen
        if isinstance(payoff, CallablePayoff):
            states = payoff.states_on(observed[: len(payoff.baskets)], adjusters, paths)
            return self.trade.rules[0].stopping_dates(states, rules=1)[0], states.gains
        assert isinstance(payoff, EuropeanPayoff)
        gains = payoff.position * payoff.values(observed, adjusters)
        return (gains <= 0).astype(np.int64), gains[None]

    def _with_a_right(self, seen: Seen, paths: Paths) -> _Means:
        exercise, (stops, gains), flows = (
            self.product.exercise,
            self._stops_and_gains(seen, paths),
            self._leg_flows(seen),
        )
        assert exercise is not None
        dates, deflators = np.arange(len(gains))[:, None], self._added(seen, "deflators")
        values = [
            each * ((stops <= exercise.last_entries(leg)[:, None]) != exercise.cancels)
            for leg, each in zip(self.product.legs, flows, strict=True)
        ]
        if is_shown_in_cash(exercise):
            values.append(gains * (stops == dates))
        elif exercise.fees is not None:
            values.append(self._added(seen, "fees") * (stops == dates))
        living, ending = _means([deflators * (stops >= dates), deflators * (stops == dates)])
        return _Means(_means(flows), _means(values), self._units(), living, ending)

    def _with_an_ending(self, seen: Seen, paths: Paths) -> _Means:
        (payoff, observed, _, adjusters), exercise = seen, self.product.exercise
        note = payoff.note if isinstance(payoff, CallablePayoff) else None
        payoff = cast(EndingPayoff, payoff) if note is None else note.payoff
        ended, units = payoff.run(observed, adjusters), observed[payoff.coupons.units]
        alive, values = ended.run.alive, payoff.flows(ended, observed, adjusters)
        coupons = [ended.run.coupons * units, *payoff.funding_flows(observed, adjusters)]
        annuities = [
            units * alive[:-1],
            *(self._added(seen, n) * alive[x] for n, (_, x) in enumerate(payoff.funding, 1)),
        ]
        living, ending = abs(units) * alive[:-1], abs(units) * (alive[:-1] - alive[1:])
        lived = _means(values)
        if note is not None and exercise is not None:
            stops, dates = self._stops_and_gains(seen, paths)[0], np.arange(len(exercise.dates))[:, None]
            held = [stops > exercise.last_entries(leg)[:, None] for leg in self.product.legs]
            values, lives = list(map(np.multiply, values, held)), alive[note.settled]
            values += [] if exercise.fees is None else [self._added(seen, "fees") * lives * (stops == dates)]
            living = np.vstack([self._added(seen, "deflators") * lives * (stops >= dates), living * held[0]])
            ending = np.vstack([self._added(seen, "deflators") * lives * (stops == dates), ending * held[0]])
        return _Means(_means(coupons), _means(values), _means(annuities), living.mean(1), ending.mean(1), lived)

    def block(self, paths: Paths, kept: KeptPaths) -> _Means:
        seen = self.trade.see(0, paths, kept)
        if self.product.ending is not None:
            return self._with_an_ending(seen, paths)
        if self.product.exercise is not None:
            return self._with_a_right(seen, paths)
        values = _means(self._leg_flows(seen))
        return _Means(values, values, self._units(), np.zeros(0), np.zeros(0))

    def _chances(self) -> tuple[Floats, Floats]:
        """Return the chance of each exercise, and of each period's being the last by the ending."""
        living, ending = _averaged([(block.living, block.ending) for block in self.blocks])
        hazards = np.divide(ending, living, out=np.zeros_like(living), where=living > 0)
        hazards = np.clip(hazards, 0.0, 1.0)  # an ending's ramp gives a few paths a weight below 0
        exercise, chances = self.product.exercise, np.zeros_like(hazards)
        firsts = np.zeros(0) if exercise is None else exercise.first_periods(self.product.legs[0])
        order = np.argsort(np.append(firsts, np.arange(len(hazards) - len(firsts))), kind="stable")
        chances[order] = hazards[order] * np.append(1.0, np.cumprod(1 - hazards[order]))[:-1]
        return chances[: len(firsts)], chances[len(firsts) :]

    def _legs(self, exercises: Floats, last_periods: Floats) -> list[LegFlows]:
        """Return the legs' flows, with their coupons and their chances of being paid."""
        product, curves, legs = self.product, self.curves, []
        means, annuities, lived = (
            _averaged([getattr(block, name) for block in self.blocks]) for name in ("coupons", "annuities", "lived")
        )
        for leg, mean, units in zip(book_legs(product), means, self._units(), strict=True):
            known = leg.known_coupons()
            coupons = np.where(np.isnan(known), np.divide(mean, units, out=np.zeros(len(leg)), where=units != 0), known)
            legs.append(LegFlows.of(leg, curves, None if leg.is_linear else coupons))
        if product.exercise is not None:
            legs = [with_right(each, product.exercise, exercises) for each in legs]
        if product.ending is None:
            return legs
        first = legs[0].leg
        is_open = np.append(
            False,
            np.cumsum(np.isnan(settle(first.coupon, product.ending, first.accrual, first.past, known_rates).ends)) > 0,
        )
        ended, places = (
            np.append(0.0, np.cumsum(last_periods)),
            [np.searchsorted(first.end, x.leg.start, "right") for x in legs],
        )
        return [
            replace(
                each.paid_with(np.maximum(each.chances - ended[earlier], 0.0), is_open[earlier] | each.is_open),
                annuities=annuity,
                without_right=float(value.sum()),
            )
            for each, earlier, annuity, value in zip(legs, places, annuities, lived, strict=True)
        ]

    def flows(self, agreed: int | None) -> Flows:
        product, curves, exercise = self.product, self.curves, self.product.exercise
        endings, last_periods = self._chances()
        parts, is_cash = self._legs(endings, last_periods), is_shown_in_cash(exercise)
        signs = [exercise.position if exercise and not exercise.cancels else 1] * len(parts)
        samples = [np.array(each) for each in zip(*(block.values for block in self.blocks), strict=True)]
        if exercise is not None and is_cash:
            cash = settlement_flows(
                product.legs[0], settlement_dates(product, agreed), exercise.position * samples[-1].mean(axis=0), curves
            )
            parts.append(cash.paid_with(endings, cash.is_known))
        elif exercise is not None:
            parts += fee_flows(exercise, curves, endings)
        signs += [exercise.position] * (len(parts) - len(signs)) if exercise else []
        root = np.sqrt(len(self.blocks) - 1)
        samples = [sign * each for sign, each in zip(signs, samples, strict=True)]
        parts = [
            replace(
                each,
                values=block_values.mean(axis=0),
                errors=block_values.std(axis=0) / root * (np.ptp(block_values, axis=0) > 0) * ~each.is_known,
            )
            for each, block_values in zip(parts, samples, strict=True)
        ]
        count, totals = len(product.legs), np.sum([each.sum(axis=1) for each in samples[-is_cash:]], axis=0)
        return Flows(
            parts[:count],
            [*premium_flows(product, curves), *parts[count:]],
            is_cash,
            endings,
            last_periods,
            totals.std() / root,
        )
