"""This module builds a leg's accrual and payment periods by Strata's rules."""

import re

import numpy as np

from riskbatch.files.cells import squeezed
from riskbatch.market.conventions.date_rules import DateRule, RollDay
from riskbatch.market.conventions.dates import (
    TERM,
    Tenor,
    day_of_month,
    iso,
    month_end,
    month_of,
    on_day,
    third_wednesday,
)
from riskbatch.readers.strata import fields
from riskbatch.readers.strata.fields import Fields
from riskbatch.readers.streams import Adjustment, Stream
from riskbatch.readers.translation import honoured

MONTH_ENDS = 31
_STUBS = {
    f"{length}{end}": f"{length}_{ours}"
    for length in ("short", "long", "smart")
    for end, ours in (("initial", "front"), ("final", "back"))
}
_stub = fields.words({**_STUBS, "none": "none", "both": "none"}, "Stub Convention")
_WEEKDAYS = "mon", "tue", "wed", "thu", "fri", "sat", "sun"
_named_roll = honoured({"eom": MONTH_ENDS, "imm": "imm", "none": None, **dict.fromkeys(_WEEKDAYS)}, "Roll Convention")


def _roll_day(text: str) -> RollDay | None:
    word = squeezed(text).removeprefix("day")
    return int(word) if re.fullmatch(r"[1-9]|[12]\d|3[01]", word) else _named_roll(word)


def _on_roll_day(date: int, roll_day: RollDay) -> int:
    return third_wednesday(date) if roll_day == "imm" else int(on_day(date, roll_day))


def _before_rolling(date: int, roll_day: RollDay | None, adjustment: Adjustment) -> int:
    """Return the month's roll day if `date` is that day adjusted, or else `date`."""
    if roll_day is not None and adjustment.of_day(meant := _on_roll_day(date, roll_day)) == date:
        return meant
    return date


def _implied_roll_day(given: RollDay | None, stub: str, first: int, last: int) -> RollDay:
    """Return the schedule's roll day. EOM means month ends only if the date that the schedule rolls from is one."""
    if given not in (None, MONTH_ENDS):
        assert given is not None
        return given
    days = [int(day_of_month(date)) for date in (first, last)]
    is_at_month_end = [month_end(date) == date for date in (first, last)]
    if stub == "none" and days[0] != days[1] and month_of(first) != month_of(last) and any(is_at_month_end):
        return given or max(days)
    n = int(stub.endswith("front"))
    return MONTH_ENDS if given and is_at_month_end[n] else days[n]


def read_stream(leg: Fields, frequency: Tenor, usual_stub: str = "smart_front") -> Stream:
    start, end = (leg.value(name, fields.date, shared=True) for name in ("start_date", "end_date"))
    adjustment = leg.adjustment("date") or Adjustment.none()
    at_start, at_end = (leg.adjustment(name) or adjustment for name in ("start_date", "end_date"))
    stub, roll_day = leg.get("stub_convention", _stub, shared=True) or usual_stub, leg.get("roll_convention", _roll_day)
    bounds = leg.adjusted("override_start_date") or at_start.of_day(start), at_end.of_day(end)
    regular = [leg.get(name, fields.date) for name in ("first_regular_start_date", "last_regular_end_date")]
    if frequency.months and frequency != TERM:
        if roll_day == MONTH_ENDS or at_start.roll == "unadjusted":
            start = _before_rolling(start, roll_day, adjustment)
        end = _before_rolling(end, roll_day, at_end)
        regular = [date and _before_rolling(date, roll_day, adjustment) for date in regular]
        first, last = regular[0] or start, regular[1] or end
        roll_day = _implied_roll_day(roll_day, stub, first, last)
        # A stub that is stated takes the place of the one that the convention would put at that end.
        stub = (
            "none" if (first != start and stub.endswith("front")) or (last != end and stub.endswith("back")) else stub
        )
        for date in (first, last) if stub == "none" else (last if stub.endswith("front") else first,):
            if first < last and date != _on_roll_day(date, roll_day):
                raise ValueError(f"its regular periods do not fit {iso(date)}, which is not their roll day")
        regular = [None if first == start else first, None if last == end else last]
    rule = DateRule(start, end, frequency, adjustment.holidays, adjustment.roll, stub, roll_day, *regular)
    return Stream.of(rule, *bounds)


def group_payments(stream: Stream, frequency: Tenor, first: int | None, last: int | None) -> None:
    """Group the periods into payments.

    A stub is paid on its own, and the regular periods are grouped from the end that has none.
    """
    if frequency == TERM or len(stream) == 1:
        return stream.group(frequency, first, last)
    dates, has_front_stub = stream.unadjusted.tolist(), stream.has_stub(0)
    is_backward = has_front_stub and first is None and last is None
    last = dates[-1 - stream.has_stub(-1)] if last is None else last
    stream.group(frequency, None if is_backward else dates[has_front_stub] if first is None else first, last)
    stream.firsts = np.union1d(stream.firsts, [int(is_backward)])
    return None
