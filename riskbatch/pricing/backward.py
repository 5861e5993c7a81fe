"""Backward induction on a model's lattice, for products whose coupons each depend on one date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates, components
from riskbatch.models.contract import ForwardLattice, Lattice, LatticeModel
from riskbatch.numerics.arrays import Floats, Ints, ragged_range
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.lattice_coupons import Clipped, Coupon, Digital, positive_part_with
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_MOST_DATES = 500  # each is a time step; daily observations are quicker by simulation


def _observations(leg: Leg) -> tuple[Ints, Ints]:
    """The period and the date of each observation that is still to come."""
    (rates,) = leg.observed_rates()
    rows = np.flatnonzero(np.isnan(rates.known))
    return rows if leg.range is None else leg.range.owner[rows], rates.fixing[rows]


def fits_lattice(product: Product) -> bool:
    """Whether nothing depends on the path: no target, memory, compounding, or fixing ahead of its exercise."""
    exercise, dates = product.exercise, 0
    if product.target is not None or (exercise is not None and exercise.par_yield):
        return False
    for leg in (leg for leg in product.legs if not leg.is_linear):
        rates, *others = leg.observed_rates()
        singles = [single for _, single in components(rates)]
        if others or leg.memory or any(isinstance(each, ForwardRates) and each.compounded for each in singles):
            return False
        periods, fixings = _observations(leg)
        if exercise is not None:
            last_entry = np.searchsorted(exercise.first_periods(leg), periods, side="right") - 1
            if (fixings < exercise.dates[last_entry])[last_entry >= 0].any():
                return False
        if not np.array_equal(singles[0].fixing, singles[-1].fixing):
            return False
        dates += len(fixings)
    return dates <= _MOST_DATES


class _Coupons:
    """One leg's value: a part that is known today, and a part for each observation."""

    def __init__(self, leg: Leg, curves: Curves, adjuster: Adjuster | None) -> None:
        (rates,) = leg.observed_rates()
        rows = np.flatnonzero(np.isnan(rates.known))
        self.leg, self._as_of = leg, curves.as_of
        self.periods, self.dates = _observations(leg)
        units = leg.unit_values(curves)
        if leg.range is None:
            self.known = np.where(np.isnan(rates.known), 0.0, units * leg.forward_coupons(curves))
        else:
            units = units * np.clip(leg.rate, leg.floor, leg.cap)
            self.known = units * leg.range.shares(leg.range.contains(rates.known))
            units = units / np.bincount(leg.range.owner)
        if adjuster is not None:
            self.known = adjuster.scales * self.known + adjuster.shifts * leg.unit_values(curves)
            units = adjuster.scales * units
        self._units = Baskets.single(self.dates, leg.pay[self.periods], units[..., self.periods])
        self._ratios = [(sign, *single.take(rows).ratio(curves)) for sign, single in components(rates)]

    def at(self, observation: int, lattice: Lattice) -> Coupon:
        leg, row = self.leg, np.array([observation])
        ratios = (
            sign * lattice.value(top.take(row)) / lattice.value(bottom.take(row)) for sign, top, bottom in self._ratios
        )
        rate = cast(Floats, sum(ratios))
        period, unit = self.periods[observation], lattice.value(self._units.take(row))
        level = leg.rate_in(period) + leg.gearing * rate
        if self.dates[observation] <= self._as_of:
            # Today there is no spread of states for a smoothed step or kink to average over.
            return Coupon(unit * (leg.clipped(level) if leg.range is None else leg.range.contains(rate)))
        if leg.range is not None:
            inside = lattice.step(rate - max(leg.range.lower, -1e3)) - lattice.step(rate - min(leg.range.upper, 1e3))
            return Coupon(inside * unit, Digital(inside, unit))
        coupon = level if leg.floor == -np.inf else leg.floor + lattice.positive_part(level - leg.floor)
        coupon = coupon if leg.cap == np.inf else coupon - lattice.positive_part(level - leg.cap)
        floored, capped = (bound * unit if np.isfinite(bound) else None for bound in (leg.floor, leg.cap))
        return Coupon(coupon * unit, Clipped(level * unit, floored, capped, bool(leg.notional[period] > 0)))


def _coupons_of(product: Product, curves: Curves, adjusters: Mapping[str, Adjuster]) -> list[_Coupons]:
    return [_Coupons(leg, curves, adjusters.get(leg.name)) for leg in product.legs if not leg.is_linear]


def _rolled_back(lattice: Lattice, arrays: Sequence[Floats], start: int, end: int) -> list[Floats]:
    if isinstance(lattice, ForwardLattice):
        return lattice.roll_back_all(list(arrays), start, end)
    return [lattice.roll_back(values, start, end) for values in arrays]


class Induced(NamedTuple):
    """What the induction ends with."""

    known: Floats | float  # today's value of all that needs no lattice; by market from a stack
    legs: list[Floats]
    option: Floats | None


def last_payment(product: Product) -> int:
    return max(int(leg.pay[-1]) for leg in product.legs)


def induce(product: Product, lattice: Lattice, curves: Curves, adjusters: Mapping[str, Adjuster] | None) -> Induced:
    exercise = product.exercise
    exercise_dates = [] if exercise is None else exercise.dates.tolist()
    legs = _coupons_of(product, curves, adjusters or {})
    gains = None if exercise is None else product.exercise_baskets(curves)

    # A period's entry is the last exercise that enters it, or −1. Until the induction reaches that
    # exercise, the period's value is carried apart from what exercise would gain.
    events: defaultdict[int, list[tuple[_Coupons, int, int]]] = defaultdict(list, {date: [] for date in exercise_dates})
    for coupons in legs:
        firsts = np.zeros(0, np.int64) if exercise is None else exercise.first_periods(coupons.leg)
        entries = np.searchsorted(firsts, np.arange(len(coupons.leg)), side="right") - 1
        for observation, (date, period) in enumerate(zip(coupons.dates.tolist(), coupons.periods, strict=True)):
            events[date].append((coupons, observation, int(entries[period])))
        if exercise is not None and gains is not None:
            owner, place = ragged_range(len(coupons.leg) - firsts)
            periods = firsts[owner] + place
            known = exercise.entered_sign * coupons.known[..., periods]
            gains = gains.plus(Baskets.collect(exercise.dates, owner, coupons.leg.pay[periods], known))

    carried: dict[int | str, Floats] = {}
    upcoming, now = len(exercise_dates) - 1, max(events, default=curves.as_of)
    for date in sorted({*events, curves.as_of}, reverse=True):
        carried = dict(zip(carried, _rolled_back(lattice, list(carried.values()), now, date), strict=True))
        now, entered = date, []
        is_exercise = upcoming >= 0 and date == exercise_dates[upcoming]
        for coupons, observation, entry in events[date]:
            coupon = coupons.at(observation, lattice)
            if is_exercise and entry == upcoming:
                entered.append(coupon)
            else:
                carried[entry] = carried.get(entry, 0.0) + coupon.value
        if exercise is not None and gains is not None and is_exercise:
            held, sign = carried.get("option", 0.0), exercise.entered_sign
            later = [carried.pop(upcoming)] if upcoming in carried else []
            excess = lattice.value(gains.take(np.array([upcoming]))) + sign * sum(later) - held
            if date > curves.as_of:
                carried["option"] = held + positive_part_with(lattice, excess, entered, sign)
            else:  # today there is no spread of states for a smoothed kink to average over
                carried["option"] = held + np.maximum(excess + sign * sum(each.value for each in entered), 0.0)
            for values in (*later, *(each.value for each in entered)):
                carried[upcoming - 1] = carried.get(upcoming - 1, 0.0) + values
            upcoming -= 1
    option = carried.pop("option") if exercise is not None else None
    linear = sum(leg.values(curves) for leg in product.legs if leg.is_linear)
    return Induced(linear + sum(each.known.sum(axis=-1) for each in legs), list(carried.values()), option)


def lattice_value(
    product: Product, model: LatticeModel, curves: Curves, adjusters: Mapping[str, Adjuster] | None = None
) -> tuple[float, float]:
    """The value of the legs, and of the exercise right to its holder."""
    lattice = model.lattice(last_payment(product))
    known, legs, option = induce(product, lattice, curves, adjusters)
    return float(known + sum(map(lattice.today, legs))), 0.0 if option is None else lattice.today(option)


def lattice_coupons(product: Product, model: LatticeModel, curves: Curves) -> dict[str, Floats]:
    """Returns each leg's mean coupons under the measures of their payment dates, by one forward induction.

    It steps through the dates of `lattice_value`, so the two agree to rounding.
    """
    lattice, legs = model.lattice(last_payment(product)), _coupons_of(product, curves, {})
    values = {each.leg.name: each.known.copy() for each in legs}
    exercise_dates = [] if product.exercise is None else product.exercise.dates.tolist()
    dates = sorted({curves.as_of, *exercise_dates, *(date for each in legs for date in each.dates.tolist())})
    prices = lattice.state_prices() if isinstance(lattice, ForwardLattice) else np.zeros(0)
    for n, date in enumerate(dates):
        fixed = [
            (each, row, each.at(row, lattice).value)
            for each in legs
            for row in np.flatnonzero(each.dates == date).tolist()
        ]
        if isinstance(lattice, ForwardLattice):
            prices = lattice.roll_forward(prices, dates[max(n - 1, 0)], date)
            todays = [float((prices * coupon).sum()) for _, _, coupon in fixed]
        else:
            todays = [lattice.today(lattice.roll_back(coupon, date, curves.as_of)) for _, _, coupon in fixed]
        for (each, row, _), today in zip(fixed, todays, strict=True):
            values[each.leg.name][each.periods[row]] += today
    return {
        leg.name: leg.forward_coupons(curves) if leg.is_linear else per_unit(values[leg.name], leg, curves)
        for leg in product.legs
    }


def per_unit(values: Floats, leg: Leg, curves: Curves) -> Floats:
    """Divides each period's figure by the value of a coupon of 1. A period with no notional gives 0."""
    units = leg.unit_values(curves)
    return np.divide(values, units, out=np.zeros_like(units), where=units != 0)
