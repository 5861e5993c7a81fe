"""A booked leg's periods are laid out here, with each term's value in each."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.coupon_cycle import icma_cycle
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.numerics.arrays import Flags, Floats, Ints, ragged_range, sum_by
from riskbatch.products.booking.leg_terms import Amortisation, LegTerms, Payments, Steps

_SLACK = 4  # days by which rolling may bring an amortisation forward


@dataclass(frozen=True)
class LegPeriods:
    """A row is a period; or where exercise can fall inside one, the piece of it from `start` to `end`."""

    number: Ints  # of its whole period
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    notional: Floats  # positive if it is received
    rate: Floats
    gearing: Floats
    floor: Floats
    cap: Floats
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.pay)

    def take(self, rows: Ints | Flags) -> "LegPeriods":
        return LegPeriods(*(column[rows] for column in vars(self).values()))

    def cut_at(self, dates: Ints) -> "LegPeriods":
        """Cut the periods at these dates. Each piece has its period's coupon, and its days' share of the accrual."""
        edges = np.union1d(np.append(self.start, self.end), dates[(dates > self.start[0]) & (dates < self.end[-1])])
        pieces = self.take(np.searchsorted(self.start, edges[:-1], side="right") - 1)
        shares = np.diff(edges) / (pieces.end - pieces.start)
        return replace(pieces, start=edges[:-1], end=edges[1:], accrual=pieces.accrual * shares)


@dataclass(frozen=True)
class Resets:
    """Resets are the shorter periods within a leg's own, over which it compounds or averages."""

    owner: Ints
    start: Ints
    end: Ints
    accrual: Floats

    def of_periods(self, numbers: Ints) -> tuple[Ints, Ints]:
        """Return, for each reset of these periods, the place of its period among them and its own number."""
        first = np.searchsorted(self.owner, numbers)
        place, offset = ragged_range(np.searchsorted(self.owner, numbers, side="right") - first)
        return place, first[place] + offset


@lru_cache(maxsize=4096)  # both legs often have the same, and so do many trades
def _rolled_dates(rule: DateRule) -> Ints:
    return rule.calendar.adjust(rule.unadjusted(), rule.roll)


def leg_dates(leg: LegTerms) -> Ints:
    dates = np.array(leg.dates) if leg.dates else _rolled_dates(leg.rule).copy()
    if len(dates) < 2:
        raise ValueError("start and end roll to the same business day")
    return dates


def _accruals(leg: LegTerms, start: Ints, end: Ints, frequency: Tenor) -> Floats:
    if not leg.dates and frequency == leg.rule.frequency and (cycle := icma_cycle(leg.day_count, leg.rule)):
        return cycle.years(start, end)
    return accruals(leg.day_count, start, end, leg.rule.calendar, frequency, int(end[-1]))


def resets_of(leg: LegTerms, dates: Ints) -> Resets | None:
    if not (leg.reset_dates or leg.reset_frequency):
        return None
    if leg.reset_frequency is None:
        inner = np.array(leg.reset_dates)
    else:
        rule = replace(leg.rule, frequency=leg.reset_frequency, first_regular=None, last_regular=None)
        inner = rule.calendar.adjust(rule.unadjusted(), rule.roll)
        inner = inner[np.abs(inner[:, None] - dates).min(axis=1) > min(_SLACK, 100 * leg.reset_frequency.years)]
    edges = np.union1d(dates, inner[(inner > dates[0]) & (inner < dates[-1])])
    start, end = edges[:-1], edges[1:]
    frequency = leg.reset_frequency or leg.rule.frequency
    return Resets(np.searchsorted(dates, start, side="right") - 1, start, end, _accruals(leg, start, end, frequency))


def listed(dates: tuple[int, ...], count: int, column: str) -> Ints:
    if len(dates) != count:
        raise ValueError(f"{column} has {len(dates)} dates, and the leg needs {count}")
    return np.array(dates)


def _payment_dates(leg: LegTerms, start: Ints, end: Ints) -> Ints:
    if leg.payment_dates:
        return listed(leg.payment_dates, len(end), "payment_dates")
    dates, calendar = end if leg.discounting == "none" else start, leg.payment_calendar
    if not (leg.payment_lag or leg.dates) and calendar is leg.rule.calendar and leg.rule.roll != "unadjusted":
        return dates  # they are business days already
    return calendar.advance(dates, leg.payment_lag) if leg.payment_lag else calendar.adjust(dates, leg.payment_roll)


def _amortised(initial: float, rule: Amortisation, start: Ints, interest: Floats) -> Floats:
    """Return each period's notional, which stops at 0. `interest` is each period's on a notional of 1."""
    notionals = np.full(len(start), initial)
    counts = (start >= (rule.start or start[0]) - _SLACK).astype(np.int64)
    if rule.frequency is not None:
        steps = np.arange(
            rule.start is None, (start[-1] - (rule.start or start[0])) / 365 / rule.frequency.years + 2
        ).astype(np.int64)
        due = rule.frequency.after(rule.start or start[0], steps)
        counts = np.diff(np.searchsorted(due, start + _SLACK, side="right"), prepend=0)
    for n in range(1, len(start)):
        before, count = notionals[n - 1], counts[n]
        repaid = {
            "amount": count * rule.size,
            "share": count * rule.size * initial,
            "share_of_previous": before * (1 - (1 - rule.size) ** count) if rule.kind == "share_of_previous" else 0.0,
            "annuity": count * rule.size - before * interest[n - 1] * (count > 0),
        }[rule.kind]
        notionals[n] = max(before - repaid, 0.0)
    return notionals


def _compounded(leg: LegTerms, rate: Floats, accrual: Floats, resets: Resets | None) -> Floats:
    """Return the simple rate that pays what a fixed one compounds to."""
    if leg.compounding == "annual":
        return np.expm1(np.log1p(rate) * accrual) / accrual
    if resets is None:
        return rate
    return np.expm1(sum_by(resets.owner, np.log1p(rate[resets.owner] * resets.accrual), len(rate))) / accrual


def leg_periods(leg: LegTerms) -> tuple[LegPeriods, Resets | None]:
    """Return all a leg's periods, past ones too. Raise ValueError for terms that do not fit together."""
    dates = leg_dates(leg)
    start, end, resets = dates[:-1], dates[1:], resets_of(leg, dates)
    accrual = (
        _accruals(leg, start, end, leg.rule.frequency)
        if resets is None
        else sum_by(resets.owner, resets.accrual, len(end))
    )
    schedules = leg.notional, leg.rate, leg.gearing, leg.floor, leg.cap, leg.range_lower, leg.range_upper
    table = np.empty((len(schedules), len(start)))
    for row, steps in enumerate(schedules):
        table[row] = steps.values[0] if len(steps.values) == 1 else steps.at(start, end)
    notional, rate, gearing, floor, cap, lower, upper = table
    if (crossed := (floor > cap) | (lower > upper)).any():
        raise ValueError(f"the lower bound is above the upper one in the period from {iso(start[crossed][0])}")
    if leg.underlying is None and leg.compounding:
        rate = _compounded(leg, rate, np.maximum(accrual, 1e-300), resets)
    if leg.notional_of is not None:
        other = leg_periods(leg.notional_of)[0]
        if leg.notional_of.accreting:  # a coupon is added on the very day that its period ends
            notional = np.abs(other.notional)[np.searchsorted(other.start[1:], start, side="right")]
        else:
            notional = Steps(tuple(np.abs(other.notional)), tuple(other.start[1:])).at(start, end)
    elif leg.amortisation is not None:
        notional = _amortised(notional[0], leg.amortisation, start, rate * accrual)
    elif leg.accreting:
        notional = notional * np.cumprod(np.append(1.0, 1 + (rate * accrual)[:-1]))
    pay = _payment_dates(leg, start, end)
    return LegPeriods(
        np.arange(len(end)), start, end, pay, accrual, leg.side * notional, rate, gearing, floor, cap, lower, upper
    ), resets


def exchanges_of(leg: LegTerms, periods: LegPeriods) -> list[Payments]:
    """Return a leg's exchanges of notional. Whoever receives the coupons lends the notional.

    A notional that resets is lent and repaid in each period, at that period's FX rate.
    """
    dates = leg.payment_calendar.adjust(np.append(periods.start, periods.end[-1]), leg.payment_roll)
    paid = np.full(len(dates), "interim" in leg.exchanges)
    paid[0], paid[-1] = "initial" in leg.exchanges, "final" in leg.exchanges

    def payments(name: str, days: Ints, amounts: Floats, made: Flags) -> Payments:
        flows = tuple(days[made].tolist()), tuple(amounts[made].tolist())
        reset = leg.reset and leg.reset.take(made.tolist())
        return Payments(f"{leg.name} {name}", *flows, currency=leg.currency, reset=reset)

    if leg.reset is None:
        return [payments("notional", dates, -np.diff(np.concatenate([[0.0], periods.notional, [0.0]])), paid)]
    return [
        payments("notional", dates[:-1], -periods.notional, paid[:-1]),
        payments("notional repaid", dates[1:], periods.notional, paid[1:]),
    ]
