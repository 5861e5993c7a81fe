"""This module models a swap stream as FpML and Strata do. Several calculation periods may make one payment."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.conventions.calendars import Calendar, Roll, calendar
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.market.conventions.dates import TERM, Tenor, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.products.booking.stubs import is_stub
from riskbatch.readers.translation import Cells, stepped

_BY_PERIOD = (
    "notional",
    "rate",
    "spread",
    "coupon_gearing",
    "coupon_floor",
    "coupon_cap",
    "reset_notional",
    "fx_fixing_dates",
)


class Adjustment(NamedTuple):
    roll: Roll
    holidays: Calendar

    @classmethod
    def none(cls) -> "Adjustment":
        return cls("unadjusted", calendar("none"))

    def of(self, days: Ints) -> Ints:
        return self.holidays.adjust(days, self.roll)

    def of_day(self, day: int) -> int:
        return int(self.holidays.adjust(day, self.roll))


@dataclass
class Stream:
    rule: DateRule
    unadjusted: Ints
    dates: Ints
    firsts: Ints = field(init=False)  # the first period of each payment, and then the count of periods

    @classmethod
    def of(cls, rule: DateRule, start: int, end: int) -> "Stream":
        """Build a stream from its rule. `start` and `end` are already adjusted, by their own rules."""
        unadjusted = rule.unadjusted()
        dates = np.array([start, *rule.calendar.adjust(unadjusted[1:-1], rule.roll), end])
        if len(unadjusted) < 2 or (np.diff(dates) <= 0).any():
            raise ValueError("a calculation period has no length once its dates are adjusted")
        return cls(rule, unadjusted, dates)

    def __len__(self) -> int:
        return len(self.dates) - 1

    def period_at(self, date: int) -> int:
        """Return the number of the period that starts on this date, adjusted or not."""
        if not len(matches := np.flatnonzero((self.unadjusted == date) | (self.dates == date))):
            raise ValueError(f"no calculation period starts or ends on {iso(date)}")
        return int(matches[0])

    def values(self, first: float, steps: list[tuple[int, float]]) -> Floats:
        return stepped(first, steps, np.maximum(self.unadjusted, self.dates)[:-1])

    def group(self, frequency: Tenor, first_regular: int | None, last_regular: int | None) -> None:
        """Group the periods into payments, counting from the end that has no stub."""
        period, count = self.rule.frequency, len(self)
        size = count if frequency == TERM else frequency.years / period.years
        if frequency != TERM and frequency.months and period.days:
            raise Unsupported(f"periods of {period} within payments each {frequency} are not supported")
        if size != round(size) or (frequency != TERM and bool(frequency.months) != bool(period.months)) or size < 1:
            raise ValueError(f"payments each {frequency} are no multiple of periods of {period}")
        first, last = (None if date is None else self.period_at(date) for date in (first_regular, last_regular))
        if first is None and frequency != TERM and (last is not None or (count > 1 and self.has_stub(0))):
            inner = np.arange(count if last is None else last, 0, -round(size))
        else:
            inner = np.arange(first or 0, count if last is None else last, round(size))
        self.firsts = np.unique([0, *inner, count if last is None else last, count])

    def has_stub(self, n: int) -> bool:
        """Return whether the first period (n = 0) or the last (n = −1) is irregular."""
        return not self.rule.is_regular(int(self.unadjusted[:-1][n]), int(self.unadjusted[1:][n]))

    def first_regular_reset(self, resets: Ints) -> int:
        """Return the position of the first regular period's start among the reset dates."""
        may_have_stub = len(self) > 1 and (self.rule.first_regular is not None or self.rule.stub.endswith("front"))
        return int(np.searchsorted(resets, self.dates[int(may_have_stub and self.has_stub(0))]))

    def stub_names(self, index: Index) -> Cells:
        """Return the columns that fix each stub at its index's tenor, as a stub that names no rate does."""
        is_odd = is_stub(index, self.dates[:-1], self.dates[1:]) & (self.rule.frequency in (index.tenor, TERM))
        return {
            column: index.name for column, n in (("front_stub", 0), ("back_stub", -1)) if is_odd[n] and len(self) > -n
        }

    def cells(self, terms: Cells, payments: Ints, compounding: str | None, index: Index | None) -> Cells:
        """Return the leg's columns.

        `terms` are by calculation period, and `payments` by payment. A fixed or swap rate has no `index`.
        """
        if "resets_to" in terms and terms.get("notional") is not None and self.firsts[1] > 1:
            raise Unsupported("an agreed first notional that resets after several periods is not supported")
        common = terms | {
            "end": self.rule.end if abs(self.rule.end - self.dates[-1]) <= 7 else None,
            "calendar": terms.get("calendar") or self.rule.calendar.name,
        }
        if compounding is None or len(payments) == len(self):
            return common | {
                "dates": self.dates,
                "payment_dates": payments.repeat(np.diff(self.firsts)),
                "frequency": self.rule.frequency,
            }
        values = {
            column: np.broadcast_to(terms[column], len(self)) for column in _BY_PERIOD if terms.get(column) is not None
        }
        by_payment = {column: each[self.firsts[:-1]] for column, each in values.items()}
        if any((each.repeat(np.diff(self.firsts)) != values[column]).any() for column, each in by_payment.items()):
            raise Unsupported("a notional, rate or spread that changes within a compounding period is not supported")
        if "coupon_floor" in values or "coupon_cap" in values or terms.get("compounding") or terms.get("lockout"):
            raise Unsupported(
                "a floor, cap, average or cut-off on the periods of a compounding method is not supported"
            )
        if np.any(values.get("coupon_gearing", 1) != 1):
            raise Unsupported("a gearing, or a fixed stub, under a compounding method is not supported")
        common |= by_payment | {"dates": self.dates[self.firsts], "payment_dates": payments}
        if index is None or not index.is_overnight:
            return common | {"compounding": compounding, "reset_dates": self.dates, "frequency": self.rule.frequency}
        # The periods of a payment compound as one run of nights, which holds only if they accrue as the nights do.
        if terms["day_count"] != index.day_count:
            raise Unsupported(
                f"periods on {index.name} that compound are supported only on its own day count, {index.day_count}"
            )
        if terms.get("observation_starts") is not None:
            common["observation_starts"] = terms["observation_starts"][self.firsts[:-1]]
            common["observation_ends"] = terms["observation_ends"][self.firsts[1:] - 1]
        if compounding != "spread_exclusive" and np.any(terms.get("spread", 0)):
            raise Unsupported("a spread that compounds by period on an overnight rate is not supported")
        return common
