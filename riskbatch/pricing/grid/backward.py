"""Backward induction on a model's lattice prices products whose coupons each depend on one date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import Rates, SwapRates, components
from riskbatch.models.contract import ForwardLattice, Lattice, LatticeModel
from riskbatch.numerics.arrays import Floats, Ints, ragged_range
from riskbatch.pricing.adjusters import Adjuster
from riskbatch.pricing.grid.coupons import Coupon, Digital, NodeArithmetic, positive_part_with
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_MOST_DATES = 500  # each is a time step; daily observations are quicker by simulation


def _observations(leg: Leg) -> tuple[Ints, Ints, Ints]:
    """Return the row, the period and the date of each observation that is still to come."""
    (rates, owner), *_ = leg.observations()
    rows = np.flatnonzero(np.isnan(rates.known))
    return rows, owner[rows], rates.fixing[rows]


def _is_seen_on_one_date(leg: Leg) -> bool:
    """Return whether each coupon, or each of a range's observations, reads the curve on one date and nothing else."""
    rates = leg.observed_rates()
    if leg.coupon.day_counts():
        is_taken = leg.is_standard and len(rates) == 1 and not leg.standard.memory
    else:
        is_taken = not leg.reads_its_past
    singles = [single for each in rates for _, single in components(each)]
    return (
        is_taken
        and all(isinstance(each, SwapRates) or not each.compounded for each in singles)
        and all(np.array_equal(each.fixing, singles[0].fixing) for each in singles)
        and all(np.array_equal(np.isnan(each.known), np.isnan(rates[0].known)) for each in rates)
    )


def lattice_takes_legs(product: Product) -> bool:
    """Return whether each coupon is seen on one date, which is not before the last exercise that enters it."""
    exercise, dates = product.exercise, 0
    for leg in (leg for leg in product.legs if not leg.is_linear):
        if not _is_seen_on_one_date(leg):
            return False
        _, periods, fixings = _observations(leg)
        if exercise is not None:
            last_entry = np.searchsorted(exercise.first_periods(leg), periods, side="right") - 1
            if (fixings < exercise.dates[last_entry])[last_entry >= 0].any():
                return False
        dates += len(fixings)
    return dates <= _MOST_DATES


class _Coupons:
    """One leg's value has a part that is known today, and a part for each observation."""

    def __init__(self, leg: Leg, curves: Curves, adjuster: Adjuster | None) -> None:
        self.leg, self._as_of, self._tree = leg, curves.as_of, leg.coupon
        self._rows, self.periods, self.dates = _observations(leg)
        units, self._is_range = leg.unit_values(curves), bool(leg.coupon.day_counts())
        if self._is_range and (within := leg.standard.range) is not None:
            units, days = units * leg.range_amounts(), within.tree()
            self.known, self._tree = units * days.shares(within.seen_inside()), days.condition
            units = units / np.bincount(days.owner)
        else:
            self.known = units * np.nan_to_num(leg.known_coupons())
        if adjuster is not None:
            self.known = adjuster.scales * self.known + adjuster.shifts * leg.unit_values(curves)
            units = adjuster.scales * units
        self._units = Baskets.single(self.dates, leg.pay[self.periods], units[..., self.periods])
        self._ratios = {
            id(rates): [(sign, *single.take(self._rows).ratio(curves)) for sign, single in components(rates)]
            for rates in leg.observed_rates()
        }

    def at(self, observation: int, lattice: Lattice) -> Coupon:
        row, is_today = np.array([observation]), bool(self.dates[observation] <= self._as_of)

        def read(rates: Rates) -> Floats:
            parts = self._ratios[id(rates)]
            return cast(
                Floats, sum(sign * lattice.value(x.take(row)) / lattice.value(y.take(row)) for sign, x, y in parts)
            )

        on_nodes = self._tree.evaluate(NodeArithmetic(lattice, int(self._rows[observation]), read, is_today))
        unit = lattice.value(self._units.take(row))
        if self._is_range:
            return Coupon(on_nodes.value * unit, Digital(on_nodes.value, unit))
        return on_nodes.times(unit, bool(self.leg.notional[self.periods[observation]] > 0))


def _coupons_of(product: Product, curves: Curves, adjusters: Mapping[str, Adjuster]) -> list[_Coupons]:
    return [_Coupons(leg, curves, adjusters.get(leg.name)) for leg in product.legs if not leg.is_linear]


def _rolled_back(lattice: Lattice, arrays: Sequence[Floats], start: int, end: int) -> list[Floats]:
    if isinstance(lattice, ForwardLattice):
        return lattice.roll_back_all(list(arrays), start, end)
    return [lattice.roll_back(values, start, end) for values in arrays]


class Induced(NamedTuple):
    """An induction ends with the values of the legs and the option at the nodes, and what needs no lattice."""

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
    """Return the value of the legs, and the value of the exercise right to its holder."""
    lattice = model.lattice(last_payment(product))
    known, legs, option = induce(product, lattice, curves, adjusters)
    return float(known + sum(map(lattice.today, legs))), 0.0 if option is None else lattice.today(option)


def lattice_coupons(product: Product, model: LatticeModel, curves: Curves) -> dict[str, Floats]:
    """Return each leg's mean coupons under the measures of their payment dates, by one forward induction.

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
    """Divide each period's figure by the value of a coupon of 1. A period with no notional gives 0."""
    units = leg.unit_values(curves)
    return np.divide(values, units, out=np.zeros_like(units), where=units != 0)
