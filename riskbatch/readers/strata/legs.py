"""A swap leg in Strata's full form, as our rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from riskbatch.files.cells import flag, squeezed
from riskbatch.market.conventions.date_rules import DateRule, RollDay
from riskbatch.market.conventions.dates import TERM, Tenor, month_end
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.isda_words import FloatingRate, day_count, floating_rate
from riskbatch.readers.strata import fields
from riskbatch.readers.strata.fields import Fields
from riskbatch.readers.streams import Adjustment, Stream
from riskbatch.readers.translation import Cells, Translation, honoured, side, whole


def _words(choices: dict[str, object], what: str) -> Callable[[str], Any]:
    return lambda text: honoured(choices, what)(squeezed(text))


_STUBS = {
    f"{length}{end}": f"{length}_{ours}"
    for length in ("short", "long", "smart")
    for end, ours in (("initial", "front"), ("final", "back"))
}
_stub = _words({**_STUBS, "none": "none", "both": "none"}, "Stub Convention")
_at_end = _words({"periodstart": False, "periodend": True}, "Relative To")
_compounding = _words(
    {"none": None, "straight": "straight", "flat": "flat", "spreadexclusive": "spread_exclusive"}, "Compounding Method"
)
_accrual = _words(
    {"compounded": "compound", "averaged": "average", "overnightcompoundedannualrate": "annual"}, "Accrual Method"
)
_average = _words({"weighted": "average", "unweighted": "equal_average"}, "Reset Method")
_is_floored = _words({"allownegative": False, "notnegative": True}, "Negative Rate Method")


def _roll_day(text: str) -> RollDay | str | None:
    word = squeezed(text)
    if day := re.fullmatch(r"(?:day)?([1-9]|[12]\d|3[01])", word):
        return int(day[1])
    return honoured({"eom": "eom", "imm": "imm", "none": None}, "Roll Convention")(word)


def read_stream(leg: Fields, frequency: Tenor, usual_stub: str = "smart_front") -> Stream:
    """EOM asks for month ends only if the date that the schedule rolls from is one."""
    start, end = (leg.value(name, fields.date, shared=True) for name in ("start_date", "end_date"))
    adjustment = leg.adjustment("date") or Adjustment.none()
    first, last = (leg.get(name, fields.date) for name in ("first_regular_start_date", "last_regular_end_date"))
    stub, roll_day = leg.get("stub_convention", _stub, shared=True) or usual_stub, leg.get("roll_convention", _roll_day)
    anchor = first or last or (end if stub.endswith("front") else start)
    day: Any = (31 if month_end(anchor) == anchor else None) if roll_day == "eom" else roll_day
    rule = DateRule(start, end, frequency, adjustment.holidays, adjustment.roll, stub, day, first, last)
    begins = (leg.adjustment("start_date") or adjustment).of_day(start)
    return Stream.of(
        rule, leg.adjusted("override_start_date") or begins, (leg.adjustment("end_date") or adjustment).of_day(end)
    )


@dataclass
class StrataLeg:
    row: Fields
    name: str
    trade: Translation
    variables: Sequence[Fields]  # the rows that step a term

    @cached_property
    def frequency(self) -> Tenor:
        return self.row.value("frequency", fields.frequency)

    @cached_property
    def stream(self) -> Stream:
        return read_stream(self.row, self.frequency)

    @cached_property
    def rate(self) -> FloatingRate | None:
        name = self.row.get("index", str)
        return (
            None
            if name is None
            else floating_rate(name, Tenor(3) if self.frequency == TERM else self.frequency, self.trade, "Index")
        )

    def _stepped(self, name: str, parse: Callable[[str], float], shared: bool = False) -> Floats:
        """A variable row's field is for this leg, or with no prefix for all."""
        steps = [(row, row.get(self.row.prefix + name, parse), row.get(name, parse)) for row in self.variables]
        dated = [
            (row.value("start_date", fields.date), own if own is not None else common)
            for row, own, common in steps
            if (own, common) != (None, None)
        ]
        return self.stream.values(self.row.value(name, parse, shared), [(day, value or 0.0) for day, value in dated])

    def _payment_dates(self) -> Ints:
        leg, stream = self.row, self.stream
        regular = (leg.get(f"payment_{name}_date", fields.date) for name in ("first_regular_start", "last_regular_end"))
        stream.group(leg.get("payment_frequency", fields.frequency) or self.frequency, *regular)
        days = stream.dates[
            stream.firsts[:-1] if leg.get("payment_relative_to", _at_end) is False else stream.firsts[1:]
        ]
        return days if (moved := leg.offset("payment", days)) is None else moved

    def _term_rate(self, rate: FloatingRate) -> Cells:
        leg, stream, index = self.row, self.stream, rate.index
        dates, cells, average = stream.dates, stream.stub_names(index), leg.get("reset_method", _average) or "average"
        adjustment = leg.adjustment("reset_date") or Adjustment(stream.rule.roll, stream.rule.calendar)
        if (frequency := leg.get("reset_frequency", fields.frequency)) not in (None, self.frequency):
            inner = [
                replace(
                    stream.rule,
                    start=first,
                    end=last,
                    frequency=frequency,
                    stub="short_back",
                    first_regular=None,
                    last_regular=None,
                ).unadjusted()[1:-1]
                for first, last in pairwise(stream.unadjusted.tolist())
            ]
            dates = np.union1d(dates, adjustment.of(np.concatenate(inner)))
            cells = {"compounding": average, "reset_dates": dates}
        in_arrears = leg.get("fixing_relative_to", _at_end)
        days = dates[1:] if in_arrears else dates[:-1]
        fixing = (
            index.fixing_date(days)
            if (moved := leg.offset("fixing", days)) is None
            else index.fixing_calendar.adjust(moved, "preceding")
        )
        # Strata's stated rates stand for the index, so a gearing and a spread apply to them.
        places = {
            "first_regular_rate": int("front_stub" in cells and len(fixing) > 1),
            "first_rate": 0,
            "initial_stub_rate": 0,
            "final_stub_rate": -1,
        }
        fixings = {
            int(fixing[n]): stated
            for name, n in places.items()
            if (stated := leg.get(name, fields.percent)) is not None and ("stub" not in name or stream.has_stub(n))
        }
        for end, column, n in (("initial", "front_stub", 0), ("final", "back_stub", -1)):
            names = filter(None, (leg.get(f"{end}_stub_{name}", str) for name in ("index", "interpolated_index")))
            cells |= (
                {column: named}
                if (named := [floating_rate(name, None, self.trade, "Stub Index").index.name for name in names])
                and (stream.has_stub(n) or self.frequency == TERM)
                else {}
            )
        return cells | {
            "in_arrears": in_arrears or None,
            "fixing_dates": fixing,
            "fixings": dict(sorted(fixings.items())),
        }

    def _floating(self, rate: FloatingRate) -> Cells:
        leg, count = self.row, len(self.stream)
        if rate.index.is_overnight:
            method, cut_off = (
                leg.get("accrual_method", _accrual) or rate.method,
                leg.get("rate_cut_off_days", whole) or 1,
            )
            cells: Cells = {
                "compounding": None if method == "compound" else method,
                "lockout": max(cut_off - 1, 0) or None,
            }
        else:
            cells = self._term_rate(rate)
        gearing, spread = leg.get("gearing", fields.number), leg.get("spread", fields.percent)
        cells |= {
            "spread": np.full(count, spread or 0.0),
            "coupon_gearing": np.full(count, 1.0 if gearing is None else gearing),
        }
        return cells | {
            "type": "floating_leg",
            "index": rate.index.name,
            "coupon_floor": 0.0 if leg.get("negative_rate_method", _is_floored) else None,
        }

    def _fixed(self) -> Cells:
        rates = self._stepped("fixed_rate", fields.percent)
        for name, n in (("initial_stub_rate", 0), ("final_stub_rate", -1)):
            rates[n] = (
                rates[n]
                if (stated := self.row.get(name, fields.percent)) is None or not self.stream.has_stub(n)
                else stated
            )
        return {"type": "fixed_leg", "rate": rates}

    def add(self, usual_day_count: str | None) -> None:
        leg, trade, stream, rate = self.row, self.trade, self.stream, self.rate
        sign, payments = 1 if leg.value("direction", fields.is_received) else -1, self._payment_dates()
        compounding, flags = (
            leg.get("compounding_method", _compounding),
            [bool(leg.get(f"notional_{when}_exchange", flag)) for when in ("initial", "intermediate", "final")],
        )
        if rate is None and leg.get("known_amount", fields.number) is not None:
            leg.get("notional", str, shared=True)
            leg.skip("day_count")
            return trade.pay(
                self.name,
                payments,
                sign * self._stepped("known_amount", fields.number)[stream.firsts[:-1]],
                starts=stream.dates[stream.firsts[:-1]],
            )
        cells = self._fixed() if rate is None else self._floating(rate)
        cells |= {
            "leg": self.name,
            "side": side(sign > 0),
            "notional": self._stepped("notional", fields.number, shared=True),
        }
        cells["day_count"] = leg.get("day_count", day_count) or (rate.index.day_count if rate else usual_day_count)
        if cells["day_count"] is None:
            raise ValueError(f"{self.name} has no Day Count")
        for end, n in (("initial", 0), ("final", -1)):
            if (amount := leg.get(f"{end}_stub_amount", fields.number)) is not None and stream.has_stub(n):
                trade.in_currency(leg.get(f"{end}_stub_amount_currency", str) or trade.currency, "Stub Amount Currency")
                trade.pay(f"{self.name} {end} stub", [payments[n]], [sign * amount], starts=stream.dates[:-1][[n]])
                for column in cells.keys() & {"rate", "spread", "coupon_gearing"}:
                    cells[column][n] = 0.0
        trade.parts.append(
            stream.cells(
                cells,
                payments,
                compounding and (compounding if rate else "straight"),
                bool(rate and rate.index.is_overnight),
            )
        )
        first = stream.dates[:1] if (moved := leg.offset("payment", stream.dates[:1])) is None else moved
        return trade.exchange(
            self.name, sign * cells["notional"], np.append(first, payments.repeat(np.diff(stream.firsts))), *flags
        )
