"""From a trade's terms to legs: schedules, notionals and observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import DayCount, Tenor, add_months, year_fraction
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.schedule import make_periods
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import Rates, SingleRates, SpreadRates, compounded_rates, swap_rates, term_rates
from riskbatch.market.swaps import projection_period
from riskbatch.numerics.arrays import Flags, Floats, Ints, ragged_range
from riskbatch.products.legs import Leg, Range
from riskbatch.products.terms import Reference, Terms, Underlying

# A period that starts this many days before an anniversary, as a rolled date can, takes the new notional.
_ANNIVERSARY_SLACK = 7
_periods = lru_cache(maxsize=4096)(make_periods)  # both legs often have the same, and so do many trades


class Schedule(NamedTuple):
    frequency: Tenor
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    notional: Floats

    def where(self, keep: Flags | slice) -> "Schedule":
        return Schedule(
            self.frequency, self.start[keep], self.end[keep], self.pay[keep], self.accrual[keep], self.notional[keep]
        )


@dataclass(frozen=True)
class LegBuilder:
    terms: Terms
    indices: Mapping[str, Index]
    fixings: Fixings

    @property
    def index(self) -> Index:
        return self.indices[self.terms.index]

    def schedule(self, frequency: Tenor, day_count: DayCount) -> Schedule:
        """Every period of a leg, past ones too."""
        terms, index = self.terms, self.index
        calendar = terms.calendar or index.calendar
        end_of_month = index.end_of_month if terms.end_of_month is None else terms.end_of_month
        _, start, end, unadjusted = _periods(
            terms.start,
            terms.end,
            frequency,
            calendar,
            terms.roll or index.roll,
            end_of_month=end_of_month,
            stub=terms.stub,
        )
        if not len(start):
            raise ValueError("start and end roll to the same business day")
        pay = calendar.advance(end, index.payment_lag if terms.payment_lag is None else terms.payment_lag)
        notionals = np.array(terms.notionals)
        year = np.zeros(len(start), np.int64)
        if len(notionals) > 1:
            anniversaries = add_months(terms.start, 12 * np.arange(1, len(notionals)))
            year = np.searchsorted(anniversaries, unadjusted + _ANNIVERSARY_SLACK, side="right")
        return Schedule(frequency, start, end, pay, year_fraction(day_count, start, end), notionals[year])

    def fixed_schedule(self) -> Schedule:
        terms, index = self.terms, self.index
        return self.schedule(
            terms.fixed_frequency or index.fixed_frequency, terms.fixed_day_count or index.fixed_day_count
        )

    def coupon_schedule(self, usual_frequency: Tenor) -> Schedule:
        """Of the floating or structured leg."""
        return self.schedule(self.terms.frequency or usual_frequency, self.terms.day_count or self.index.day_count)

    def funding_schedule(self) -> Schedule:
        terms, index = self.terms, self.index
        usual = (terms.frequency if index.is_overnight else None) or index.frequency
        return self.schedule(terms.funding_frequency or usual, index.day_count)

    def unpaid(self, schedule: Schedule) -> Schedule:
        """A payment on the valuation date counts as made."""
        return schedule.where(schedule.pay > self.fixings.as_of)

    def leg(
        self,
        name: str,
        schedule: Schedule,
        sign: int,
        rate: float,
        gearing: float = 0.0,
        underlying: Underlying | None = None,
        bounds: tuple[float | None, float | None] = (None, None),
        *,
        funding: bool = False,
    ) -> Leg:
        """A funding leg always fixes in advance."""
        rates = None
        if gearing and len(schedule.pay):
            rates = self.period_rates(underlying, schedule, self.terms.in_arrears and not funding)
        floor, cap = bounds
        return Leg(
            name,
            schedule.start,
            schedule.end,
            schedule.pay,
            schedule.accrual,
            sign * schedule.notional,
            rate,
            gearing,
            rates,
            -np.inf if floor is None else floor,
            np.inf if cap is None else cap,
        )

    def period_rates(self, underlying: Underlying | None, schedule: Schedule, in_arrears: bool) -> Rates:
        """One rate for each period, as a coupon takes it."""
        parts = [self._period_rates(part, schedule, in_arrears) for part in underlying or (Reference(self.index.name),)]
        return parts[0] if len(parts) == 1 else SpreadRates(*parts)

    def with_range(
        self,
        leg: Leg,
        schedule: Schedule,
        underlying: Underlying | None,
        lower: float | None,
        upper: float | None,
        frequency: Tenor | str,
    ) -> Leg:
        if not len(leg):
            return leg
        references = underlying or (Reference(self.index.name),)
        if isinstance(frequency, Tenor):
            owner, days = self._observation_days(schedule, frequency, self.indices[references[0].index])
            parts = [self._spot_rates(part, days) for part in references]
            rates: Rates = parts[0] if len(parts) == 1 else SpreadRates(*parts)
        else:
            owner, rates = np.arange(len(leg)), self.period_rates(references, schedule, self.terms.in_arrears)
        bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
        return replace(leg, range=Range(rates, owner, *bounds))

    def _period_rates(self, reference: Reference, schedule: Schedule, in_arrears: bool) -> SingleRates:
        index, terms = self.indices[reference.index], self.terms
        days = schedule.end if in_arrears else schedule.start
        if reference.swap_tenor or reference.to_maturity:
            return self._spot_rates(reference, index.notice(days))
        if index.is_overnight:
            return compounded_rates(
                index,
                schedule.start,
                schedule.end,
                self.fixings,
                lookback=terms.lookback,
                lockout=terms.lockout,
                observation_shift=terms.observation_shift,
            )
        end = None if in_arrears else projection_period(index, schedule.start, schedule.end, schedule.frequency)[1]
        return term_rates(index, index.fixing_date(days), self.fixings, end)

    def _spot_rates(self, reference: Reference, fixing: Ints) -> SingleRates:
        index = self.indices[reference.index]
        if reference.to_maturity:
            # The last observations of a trade would otherwise look at a swap with no length.
            latest = index.notice(index.calendar.adjust(self.terms.end, "preceding") - 7)
            return swap_rates(index, np.minimum(fixing, latest), self.terms.end, self.fixings)
        if reference.swap_tenor:
            return swap_rates(index, fixing, reference.swap_tenor, self.fixings)
        return term_rates(index, index.fixing_calendar.adjust(fixing, "preceding"), self.fixings)

    @staticmethod
    def _observation_days(schedule: Schedule, frequency: Tenor, index: Index) -> tuple[Ints, Ints]:
        """From each period's first day up to its last, on the days that the index fixes."""
        calendar = index.fixing_calendar
        if frequency == Tenor(days=1):
            first = calendar.count_before(schedule.start)
            owner, place = ragged_range(np.maximum(calendar.count_before(schedule.end) - first, 1))
            return owner, calendar.nth(first[owner] + place)
        steps = np.maximum(np.round((schedule.end - schedule.start) / 365.25 / frequency.years), 1)
        owner, place = ragged_range(steps.astype(np.int64))
        return owner, calendar.adjust(frequency.after(schedule.start[owner], place), "preceding")
