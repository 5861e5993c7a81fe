"""A booked leg's periods get their coupons here, and become the legs that are priced.

The pricers take one gearing and one set of bounds for a leg. A leg in which these change becomes a part for each of
their values, and so does a stub with a rate of its own. Each strike then has its own calibration.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from riskbatch.market.conventions.dates import TERM, Tenor, iso, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fallback_rates import at_par, replacement_of
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import (
    BlendedRates,
    DailyTerms,
    ForwardRates,
    Rates,
    RatesByPeriod,
    SingleRates,
    SpreadRates,
    chained_rates,
    compounded_rates,
    plus_spread,
    term_rates,
)
from riskbatch.numerics.arrays import Floats, Ints, ragged_range, sum_by
from riskbatch.products.booking.ceased_indices import CeasedIndex, Stubs
from riskbatch.products.booking.formula_rates import FormulaRates
from riskbatch.products.booking.leg_periods import LegPeriods, Resets, listed
from riskbatch.products.booking.leg_terms import PROJECTED, LegTerms, PeriodSums
from riskbatch.products.booking.observations import observation_days, spot_rates
from riskbatch.products.booking.stubs import blended, is_stub, named_stub, with_stub_fixings
from riskbatch.products.coupons.nodes import Linear
from riskbatch.products.coupons.standard import Range, StandardCoupon
from riskbatch.products.formulas.trees import formula_tree
from riskbatch.products.legs import Leg
from riskbatch.products.rate_names import RateName, Underlying

Single = TypeVar("Single", ForwardRates, SingleRates)
_EVERY_NIGHT_DAYS, _RUN = 90, 5  # further out, the middle night of each run stands for the run's options
_SAME_TENOR = 0.1  # the share by which a frequency in weeks can differ from a tenor in months
_AVERAGING_CONVEXITY, _NOTABLE = 0.01**2 / 2, 1e-4


def _joined(parts: list[SingleRates]) -> Rates:
    return parts[0] if len(parts) == 1 else SpreadRates(*parts)


def _one_or_each(values: Floats) -> float | Floats:
    return float(values[0]) if (values == values[0]).all() else values


@dataclass(frozen=True)
class LegCoupons:
    """LegCoupons gives coupons to any of a leg's `whole` periods, and adds what it finds to `notes` and `doubts`."""

    leg: LegTerms
    whole: LegPeriods
    resets: Resets | None
    currency: str
    indices: Mapping[str, Index]
    published: Fixings
    maturity: int
    notes: list[str]
    doubts: list[str]
    shared: Mapping[str, RatesByPeriod]  # by index, from the `published` fixings

    @cached_property
    def _fixings(self) -> Fixings:
        return replace(self.published, agreed=dict(self.leg.fixings)) if self.leg.fixings else self.published

    @property
    def _holds_spread(self) -> bool:
        """A spread that compounds is held as a part of the rate."""
        return self.leg.underlying is not None and self.leg.compounding == "straight"

    @property
    def _own_index(self) -> Index:
        assert self.leg.underlying is not None
        return self.indices[self.leg.underlying[0].index]

    def _rounded(self, rates: Single, is_reset: bool = False) -> Single:
        """A rate that compounds is rounded before, and any other as it is paid."""
        compounds = self.resets is not None and not (self.leg.compounding or "").endswith("average")
        if self.leg.rounding is None or is_reset != compounds:
            return rates
        unit = 10.0**self.leg.rounding
        return replace(rates, known=np.sign(rates.known) * np.floor(np.abs(rates.known) * unit + 0.5 + 1e-6) / unit)

    def _fixing_dates(self, index: Index, is_swap_rate: bool = False) -> Ints:
        """Return the fixing date of every reset."""
        leg, periods = self.leg, self.resets or self.whole
        days = periods.end if leg.in_arrears else periods.start
        if leg.fixing_dates:
            return index.fixing_calendar.adjust(listed(leg.fixing_dates, len(days), "fixing_dates"), "preceding")
        if leg.fixing_days is not None:
            return replace(index, fixing_days=leg.fixing_days).fixing_date(days)
        return index.notice(days) if is_swap_rate else index.fixing_date(days)

    def _ceased(self, index: Index, fixings: Fixings) -> CeasedIndex:
        return CeasedIndex(index, fixings, self.leg.payment_calendar, self.notes, self.doubts)

    def _fallback_spread(self, underlying: Underlying | None) -> float:
        """Return the spread that a fallback has added to a single rate. Its smile is that of the rate without it."""
        if underlying is None or len(underlying) > 1 or underlying[0].is_swap_rate:
            return 0.0
        fallback = self.indices[underlying[0].index].fallback
        return 0.0 if fallback is None or fallback.is_at_par else fallback.spread

    def _term_rates(self, index: Index, rows: Ints, stub: tuple[str, ...]) -> ForwardRates:
        """Return the index's rate for these resets, through its fallback if it has one."""
        named = [self.indices[name] for name in stub if name != PROJECTED]
        if replacement_of(index) is not None:
            return self._fallback_rates(index, rows, stub, named)
        build: Callable[[], ForwardRates] = partial(self._published_rates, index, rows, stub)
        for each in (each for each in named or [index] if each.fallback is not None):
            build = partial(self._ceased(each, self._fixings).as_it_stands, build, f"{index.name} has not fallen back")
        return build()

    def _fallback_rates(self, index: Index, rows: Ints, stub: tuple[str, ...], named: list[Index]) -> ForwardRates:
        """A stub runs over its own period, unless its terms give it one tenor's rate."""
        leg, periods, fixing = self.leg, self.resets or self.whole, self._fixing_dates(index)[rows]
        start, end = periods.start[rows], periods.end[rows]
        pay = self.whole.pay[rows if self.resets is None else self.resets.owner[rows]]
        has_one_tenor = len(named) == 1 and replacement_of(named[0]) is not None
        is_projected = stub == (PROJECTED,) and PROJECTED in (*leg.front_stub, *leg.back_stub)
        stubs = None
        if not (has_one_tenor or is_projected) and (stub or (not leg.in_arrears and self._resets_at_tenor(index))):
            stubs = Stubs(is_stub(index, start, end) | bool(named), start, end, tuple(named))
        ceased = self._ceased(named[0] if has_one_tenor else index, self._fixings)
        rates = ceased.term_rates(fixing, pay, lambda own: self._published_rates(index, rows[own], stub).known, stubs)
        later = np.flatnonzero((fixing > self.published.as_of) & np.isnan(rates.known))
        if index.fallback is None or not index.fallback.is_at_par or named or not len(later):
            return rates
        self.notes.append(f"{index.name} is forecast at par, as in ORE (job key fallback_forecast)")
        return at_par(rates, index, later, self._published_rates(index, rows[later], stub), self.published.as_of)

    def _published_rates(self, index: Index, rows: Ints, stub: tuple[str, ...]) -> ForwardRates:
        """A rate that resets at its own tenor runs on to the next one's value date, so that a leg telescopes."""
        leg, periods, fixings = self.leg, self.resets or self.whole, self._fixings
        fixing, start, end = self._fixing_dates(index)[rows], periods.start[rows], periods.end[rows]
        first, given = index.value_date(fixing), dict(leg.fixings)
        for date in given.keys() - self._fixing_dates(index).tolist() if given else ():
            if near := [day for day in fixing.tolist() if abs(day - date) <= _RUN and day not in given]:
                self.doubts.append(f"its own fixing of {iso(date)} is not used; the rate fixes on {iso(near[0])}")
        own_end = np.maximum(index.value_date(index.fixing_date(end)), first + 1)
        is_moved = leg.in_arrears or leg.fixing_dates or leg.fixing_days is not None
        is_usual = fixing == index.fixing_date(start) if is_moved else True
        if stub and stub != (PROJECTED,):
            return named_stub(
                index, stub, self.indices, fixings, fixing, np.where(is_usual, own_end, first + end - start)
            )
        if leg.in_arrears or not (stub or self._resets_at_tenor(index) or leg.forecast == "par"):
            return term_rates(index, fixing, fixings)
        if not (stub or self._resets_at_tenor(index)):
            return term_rates(index, fixing, fixings, np.where(is_usual, own_end, first + end - start))
        fixings = fixings if stub else with_stub_fixings(index, fixings, fixing, start, end, self.doubts)
        if not np.all(is_usual):
            moved_end = np.where(is_stub(index, start, end), first + end - start, index.deposit_end(first))
            own_end = np.where(is_usual, own_end, moved_end)
        return term_rates(index, fixing, fixings, own_end)

    def _resets_at_tenor(self, index: Index) -> bool:
        """A stated frequency decides, so that a stub as long as the index does not. Without one the periods do."""
        frequency = self.leg.reset_frequency if self.resets else self.leg.rule.frequency
        if frequency == index.tenor:
            return True
        if frequency and frequency != TERM and abs(frequency.years / index.tenor.years - 1) > _SAME_TENOR:
            return False
        periods = self.resets or self.whole
        return bool(2 * np.count_nonzero(is_stub(index, periods.start, periods.end)) <= len(periods.start))

    def _daily_terms(self, periods: LegPeriods) -> DailyTerms:
        kind = self.leg.compounding or ""
        bounds = (periods.floor, periods.cap) if self.leg.daily_bounds else None
        return DailyTerms(
            kind.endswith("average"), kind == "annual", periods.rate if self._holds_spread else None, bounds
        )

    def _chained(self, index: Index, owner: Ints, rows: Ints, terms: DailyTerms) -> ForwardRates:
        """A stub among the resets is forecast over its own length, and fixes at the rates that it names."""
        resets, leg, agreed = self.resets, self.leg, dict[int, float]()
        assert resets is not None
        weights = resets.accrual[rows]
        if leg.compounding == "equal_average":
            weights = (sum_by(owner, weights, owner[-1] + 1) / np.bincount(owner))[owner]
        for stub, row in ((leg.front_stub, 0), (leg.back_stub, len(resets.owner) - 1)):
            if stub and row in rows and not np.isnan(known := self._term_rates(index, np.array([row]), stub).known[0]):
                agreed[int(self._fixing_dates(index)[row])] = known
        own = replace(self, leg=replace(leg, fixings=(*leg.fixings, *agreed.items())))
        rates = own._term_rates(index, rows, (PROJECTED,) if leg.front_stub or leg.back_stub else ())
        dates = resets.start[rows], resets.end[rows]
        return chained_rates(self._rounded(rates, True), owner, *dates, weights, terms, self.published.as_of)

    def _overnight(self, index: Index, periods: LegPeriods) -> ForwardRates:
        leg, count = self.leg, len(self.whole)
        start = (
            listed(leg.observation_starts, count, "observation_starts") if leg.observation_starts else self.whole.start
        )
        end = listed(leg.observation_ends, count, "observation_ends") if leg.observation_ends else self.whole.end
        if (start >= end).any():
            raise ValueError("an observation period ends before it starts")
        terms = self._daily_terms(periods)
        if spread := self._fallback_spread((RateName(index.name),)):
            terms = terms._replace(spread=np.full(len(periods), spread) + periods.rate * self._holds_spread)

        is_plain = not (leg.lookback or leg.lockout or leg.fixings or terms.is_averaged or terms.is_annual)
        table = self.shared.get(index.name) if is_plain and terms.spread is None and terms.bounds is None else None
        if table is not None and (rates := table.over(start[periods.number], end[periods.number])) is not None:
            return rates

        def build(index: Index, fixings: Fixings) -> ForwardRates:
            return compounded_rates(
                index,
                start[periods.number],
                end[periods.number],
                fixings,
                lookback=leg.lookback,
                lockout=leg.lockout,
                observation_shift=leg.observation_shift,
                terms=terms,
            )

        if index.fallback is None:
            return build(index, self._fixings)
        if index.fallback.replacement is None:
            return self._ceased(index, self._fixings).as_it_stands(partial(build, index, self._fixings))
        return self._ceased(index, self._fixings).overnight_rates(build)

    def _on_days(self, reference: RateName, days: Ints, pay: Ints, fixings: Fixings) -> SingleRates:
        if (index := self.indices[reference.index]).fallback is None:
            return spot_rates(reference, index, days, fixings, self.maturity)
        return self._ceased(index, fixings).spot_rates(reference, days, pay, self.maturity)

    def _single(self, reference: RateName, periods: LegPeriods, stub: tuple[str, ...]) -> SingleRates:
        index = self.indices[reference.index]
        if reference.is_swap_rate:
            return self._on_days(reference, self._fixing_dates(index, True)[periods.number], periods.pay, self._fixings)
        if index.is_overnight:
            return self._overnight(index, periods)
        if self.resets is not None:
            return self._chained(index, *self.resets.of_periods(periods.number), self._daily_terms(periods))
        return self._term_rates(index, periods.number, stub)

    def _rates(self, underlying: Underlying, periods: LegPeriods, stub: tuple[str, ...] = ()) -> Rates:
        return _joined([self._rounded(self._single(reference, periods, stub)) for reference in underlying])

    def _within(self, rates: Rates, owner: Ints, lower: float, upper: float) -> Range:
        if (spread := self._fallback_spread(self.leg.range_index)) and isinstance(rates, ForwardRates):
            return Range(plus_spread(rates, -spread), owner, lower - spread, upper - spread)
        return Range(rates, owner, lower, upper)

    def _range(self, periods: LegPeriods) -> Range | None:
        leg, bounds = self.leg, (float(periods.lower[0]), float(periods.upper[0]))
        if leg.range_index is None or bounds == (-np.inf, np.inf):
            return None
        if not isinstance(leg.range_frequency, Tenor):
            is_other = leg.underlying not in (None, leg.range_index)  # the leg's own fixings are of its coupon's rate
            own = replace(self, leg=replace(leg, fixings=())) if is_other else self
            return self._within(own._rates(leg.range_index, periods), np.arange(len(periods)), *bounds)
        owner, days = observation_days(
            periods.start, periods.end, leg.range_frequency, self.indices[leg.range_index[0].index]
        )
        parts = [self._on_days(each, days, periods.pay[owner], self.published) for each in leg.range_index]
        return self._within(_joined(parts), owner, *bounds)

    def _daily_options(self, part: Leg, periods: LegPeriods) -> Iterator[Leg]:
        """Yield each night's floorlet and caplet. Where one pays, the rate is near its strike, and compounds so."""
        rates = part.standard.rates
        assert isinstance(rates, ForwardRates)
        assert rates.daily is not None
        if not len(owner := rates.daily.owner):
            return
        index, place = self._own_index, np.arange(len(owner)) - np.searchsorted(owner, owner)
        is_near = periods.start[owner] - self.published.as_of < _EVERY_NIGHT_DAYS
        firsts = np.flatnonzero(is_near | (place % _RUN == 0))
        middles, rows = (firsts + np.append(firsts[1:], len(owner))) // 2, owner[firsts]
        nights = term_rates(replacement_of(index) or index, rates.daily.start, self._fixings)
        weights = np.add.reduceat(rates.daily.scale * nights.accrual, firsts) * (part.accrual / rates.accrual)[rows]
        spread = float(periods.rate[0]) * self._holds_spread + self._fallback_spread(self.leg.underlying)
        for name, sign, bound in (("floor", 1.0, float(periods.floor[0])), ("cap", -1.0, float(periods.cap[0]))):
            if np.isfinite(bound):
                growth = 1.0 if self.leg.compounding == "average" else np.exp(bound * rates.accrual[rows])
                notional = sign * part.standard.gearing * part.notional[rows] * growth
                dates = part.start[rows], part.end[rows], part.pay[rows]
                option = StandardCoupon(sign * (bound - spread), -sign, nights.take(middles), floor=0.0).tree()
                own, whole = (f"{each} daily {name}" for each in (part.name, part.part_of))
                yield Leg(own, part.currency, *dates, weights, notional, option, whole)

    def _interest_on_spread(self, part: Leg, periods: LegPeriods) -> Iterator[Leg]:
        """Under flat compounding, each reset's spread earns the index for the rest of the period."""
        assert self.resets is not None
        owner, rows = self.resets.of_periods(periods.number)
        later = np.searchsorted(owner, owner, side="right") - np.arange(len(owner)) - 1
        if len(earning := np.flatnonzero((later > 0) & (periods.rate[owner] != 0))):
            place, offset = ragged_range(later[earning])
            rates = self._chained(self._own_index, place, rows[earning][place] + 1 + offset, DailyTerms())
            own = owner[earning]
            shares = part.accrual[own] / self.whole.accrual[periods.number[own]]
            notional = part.notional[own] * periods.rate[own] * self.resets.accrual[rows[earning]] * shares
            dates, coupon = (part.start[own], part.end[own], part.pay[own]), Linear(0.0, 1.0, rates)
            name, whole = f"{part.name} spread", f"{part.part_of} spread"
            yield Leg(name, part.currency, *dates, rates.accrual, notional, coupon, whole)

    def _discounted(self, part: Leg) -> Leg:
        """Return a FRA's leg: (gearing × L + spread) / (1 + τ L) is linear in L / (1 + τ L)."""
        coupon = part.standard
        accrual, spread, whole = float(part.accrual[0]), float(np.mean(coupon.rate)), coupon.rates
        assert isinstance(whole, ForwardRates)
        plain = ForwardRates(**{field: getattr(whole, field) for field in ForwardRates.__dataclass_fields__})
        rates = blended(plain, [(np.ones(len(part)), whole)], part.accrual)
        self._note_mismatch(whole, accrual)
        if whole.compounded:
            self.doubts.append("it is paid in advance, so ISDA's fallback is an earlier period's rate; was it amended?")
        notional = part.notional / (1 - spread * accrual if self.leg.discounting == "afma" else 1)
        return replace(part.with_terms(gearing=coupon.gearing - spread * accrual, rates=rates), notional=notional)

    def _note_mismatch(self, rates: ForwardRates, accrual: float) -> None:
        """Discounting at a rate cancels its convexity only over that rate's own tenor."""
        if not isinstance(rates, BlendedRates) or len(rates.parts) > 1:
            return
        wait = float(years(rates.fixing[0] - self.published.as_of))
        gap = abs(accrual - float(rates.parts[0][1].accrual[0]))
        if (lost := 2 * _AVERAGING_CONVEXITY * wait * gap * accrual) > _NOTABLE:
            self.notes.append(
                "its period is not as long as its index and takes no convexity, "
                f"which is about {1e4 * lost:.0f} bp of notional at a volatility of 100 bp"
            )

    def _note_convexity(self, periods: LegPeriods) -> None:
        waits = years(np.maximum(periods.start - self.published.as_of, 0))
        if (lost := _AVERAGING_CONVEXITY * float(np.mean(waits * periods.accrual))) > _NOTABLE:
            self.notes.append(
                "its averaged rate takes no convexity, "
                f"which is about {1e4 * lost:.0f} bp a year at a volatility of 100 bp"
            )

    def _part(self, name: str, periods: LegPeriods, stub: tuple[str, ...]) -> Iterator[Leg]:
        leg, gearing = self.leg, float(periods.gearing[0])
        rate, bounds = periods.rate, (float(periods.floor[0]), float(periods.cap[0]))
        rates = self._rates(leg.underlying, periods, stub) if leg.underlying and gearing else None
        if rates is None:
            rate, bounds = (rate, bounds) if leg.memory else (rate.clip(*bounds), (-np.inf, np.inf))
        elif (early := rates.last_fixing > periods.pay).any():
            raise ValueError(f"the coupon that is paid on {iso(periods.pay[early][0])} fixes after that")
        elif leg.daily_bounds:
            bounds = -np.inf, np.inf
        if isinstance(rates, ForwardRates):
            has_strike = np.isfinite(bounds).any()
            spread = self._fallback_spread(leg.underlying) if has_strike else 0.0
            if self._holds_spread:
                rate, spread = np.zeros(len(rate)), spread + float(rate[0]) * has_strike
            if spread:
                rate, rates = rate + gearing * spread, plus_spread(rates, -spread)
        coupon = StandardCoupon(_one_or_each(rate), gearing, rates, *bounds, self._range(periods), leg.memory).tree()
        dates = periods.start, periods.end, periods.pay
        part = Leg(name, self.currency, *dates, periods.accrual, periods.notional, coupon, leg.name)
        part = replace(part, is_at_forwards=True) if leg.forecast == "par" else part
        yield part if leg.discounting == "none" or rates is None else self._discounted(part)
        if rates is not None and leg.daily_bounds:
            yield from self._daily_options(part, periods)
        if rates is not None and leg.compounding == "flat":
            yield from self._interest_on_spread(part, periods)
        if rates is not None and leg.compounding == "average" and self.resets is None:
            self._note_convexity(periods)

    @property
    def _is_one_part(self) -> bool:
        leg = self.leg
        stepping = leg.rate, leg.gearing, leg.floor, leg.cap, leg.range_lower, leg.range_upper
        is_level = all(len(each.values) == 1 for each in stepping)
        return leg.reads_its_past or (is_level and not (leg.front_stub or leg.back_stub) and leg.discounting == "none")

    def _kinds(self) -> list[tuple[tuple[str, ...], tuple[float, ...]]]:
        """Return each whole period's stub rate, and all else that must be the same throughout a part."""
        leg, whole = self.leg, self.whole
        stubs: list[tuple[str, ...]] = [()] * len(whole)
        if self.resets is None:
            stubs[-1] = leg.back_stub
            stubs[0] = leg.front_stub or stubs[0]
        has_strike = (whole.gearing != 0) & (np.isfinite(whole.floor) | np.isfinite(whole.cap))
        alone = whole.number * (leg.discounting != "none")
        terms = np.column_stack(
            [whole.gearing, whole.floor, whole.cap, whole.lower, whole.upper, whole.rate * has_strike, alone]
        )
        return [(stub, tuple(row)) for stub, row in zip(stubs, terms.tolist(), strict=True)]

    def _formula_leg(self, sums: PeriodSums, periods: LegPeriods) -> Leg:
        def build(name: RateName, rows: Ints, fixings: Fixings) -> SingleRates:
            own = replace(
                self, leg=replace(self.leg, in_arrears=self.leg.in_arrears or name.at_end), published=fixings, shared={}
            )
            return own._rounded(own._single(name, periods.take(rows), ()))

        leg, numbers = self.leg, periods.number.tolist()
        observer = FormulaRates(build, periods, self.published, self.indices, leg.range_frequency, self._on_days)
        coupons, endings, surfaces = ([each[n] for n in numbers] for each in sums)
        dates, tree = (periods.start, periods.end, periods.pay), formula_tree(coupons, endings, surfaces, observer)
        if leg.compounding == "average":
            self._note_convexity(periods)
        built = Leg(leg.name, self.currency, *dates, periods.accrual, periods.notional, tree, leg.name)
        names = [name for formula in leg.formulas for name in formula.rates]
        if any(self._fallback_spread((name,)) for name in names) and not built.is_linear:
            self.doubts.append("its formula reads a fallback's smile at strikes that are not moved by the spread")
        return built

    def legs(self, periods: LegPeriods) -> Iterator[Leg]:
        """Yield these periods' parts. Each is named after its first whole period, so time does not change its name."""
        if self.leg.sums is not None:
            yield from [self._formula_leg(self.leg.sums, periods)] if len(periods) else ()
            return
        if self._is_one_part:
            yield from self._part(self.leg.name, periods, ()) if len(periods) else ()
            return
        kinds, firsts = self._kinds(), dict[object, int]()
        first_of = np.array([firsts.setdefault(kind, number) for number, kind in enumerate(kinds)])[periods.number]
        for first in np.unique(first_of).tolist():
            name = self.leg.name if len(firsts) == 1 else f"{self.leg.name} ({iso(self.whole.start[first])})"
            yield from self._part(name, periods.take(first_of == first), kinds[first][0])
