"""This module translates a swap leg in Strata's full form to our rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.dates import TERM, Tenor, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.isda_words import FloatingRate, floating_rate
from riskbatch.readers.strata import fields
from riskbatch.readers.strata.day_counts import accrual_cells, floating_day_count
from riskbatch.readers.strata.fields import Fields
from riskbatch.readers.strata.fx import index_of, usual_fx_fixings
from riskbatch.readers.strata.schedules import MONTH_ENDS, group_payments, read_stream
from riskbatch.readers.streams import Adjustment, Stream
from riskbatch.readers.translation import Cells, Translation, number, side, whole

_at_end = fields.words({"periodstart": False, "periodend": True}, "Relative To")
_compounding = fields.words(
    {"none": None, "straight": "straight", "flat": "flat", "spreadexclusive": "spread_exclusive"}, "Compounding Method"
)
_accrual = fields.words(
    {"compounded": "compound", "averaged": "average", "overnightcompoundedannualrate": "annual"}, "Accrual Method"
)
_average = fields.words({"weighted": "average", "unweighted": "equal_average"}, "Reset Method")
_is_floored = fields.words({"allownegative": False, "notnegative": True}, "Negative Rate Method")
_STUB_FIELDS = "rate", "amount", "index"


def usual_fixings(index: Index, starts: Ints) -> Ints:
    """Return Strata's default fixing dates.

    There euro LIBOR counts its two days on TARGET, and China's repo rate fixes on the day itself.
    """
    if index.name.startswith("CNY-REPOFIX"):
        return index.fixing_calendar.adjust(starts, "preceding")
    if index.name.startswith("EUR-LIBOR"):
        return index.fixing_calendar.adjust(index.calendar.advance(starts, -index.fixing_days), "preceding")
    return index.fixing_date(starts)


@dataclass
class StrataLeg:
    row: Fields
    name: str
    trade: Translation
    variables: Sequence[Fields]  # the rows that step a term

    @cached_property
    def currency(self) -> str:
        return self.row.value("currency", str, shared=True)

    @cached_property
    def frequency(self) -> Tenor:
        return self.row.value("frequency", fields.frequency)

    @cached_property
    def stream(self) -> Stream:
        return read_stream(self.row, self.frequency)

    @cached_property
    def rate(self) -> FloatingRate | None:
        if (name := self.row.get("index", str)) is None:
            return None
        with self.trade.paying_in(self.currency, f"the Currency of {self.name}"):
            rate = floating_rate(name, Tenor(3) if self.frequency == TERM else self.frequency, self.trade, "Index")
        return replace(rate, method="average") if name.upper() == "USD-FEDERAL FUNDS" else rate  # so Strata lists it

    def _stepped(self, name: str, parse: Callable[[str], float], shared: bool = False) -> Floats:
        """Return a field's value by period. A Variable row steps it for this leg, or with no prefix for all legs."""
        steps = [(row, row.get(self.row.prefix + name, parse), row.get(name, parse)) for row in self.variables]
        dated = [
            (row.value("start_date", fields.date), for_leg if for_leg is not None else common)
            for row, for_leg, common in steps
            if (for_leg, common) != (None, None)
        ]
        self.trade.doubts += [
            f"its step on {iso(day)} starts no period, which Strata requires, so it holds from the next"
            for day, _ in dated
            if day not in self.stream.unadjusted and day not in self.stream.dates
        ][:1]
        return self.stream.values(self.row.value(name, parse, shared), [(day, value or 0.0) for day, value in dated])

    def _payment_dates(self) -> Ints:
        leg, stream = self.row, self.stream
        regular = (leg.get(f"payment_{name}_date", fields.date) for name in ("first_regular_start", "last_regular_end"))
        group_payments(stream, leg.get("payment_frequency", fields.frequency) or self.frequency, *regular)
        days = stream.dates[
            stream.firsts[:-1] if leg.get("payment_relative_to", _at_end) is False else stream.firsts[1:]
        ]
        return days if (moved := leg.offset("payment", days)) is None else moved

    def _notional(self) -> Cells:
        """With an FX reset the Notional is in the other currency, and is converted once for each payment."""
        leg, stream, notionals = self.row, self.stream, self._stepped("notional", number, shared=True)
        if (index := index_of(leg, "fx_reset_index", self.trade)) is None:
            return {"notional": notionals}
        source = leg.get("notional_currency", str) or (index.base if index.quote == self.currency else index.quote)
        index = index.for_pair(source, self.currency)
        days = stream.dates[stream.firsts[1:] if leg.get("fx_reset_relative_to", _at_end) else stream.firsts[:-1]]
        fixing = usual_fx_fixings(index, days, self.trade) if (moved := leg.offset("fx_reset", days)) is None else moved
        return {
            "resets_to": source,
            "reset_notional": notionals,
            "notional": leg.get("fx_reset_initial_notional", number),
            "fx_index": index.name,
            "fx_fixing_dates": fixing.repeat(np.diff(stream.firsts)),
        }

    def _stated_rates(self, resets: Ints) -> Iterator[tuple[int, float]]:
        """Yield the position of each reset whose rate is stated, and that rate.

        The rate stands for the index, so a gearing and a spread apply to it.
        """
        leg, stream = self.row, self.stream
        first, regular = leg.get("first_rate", number), leg.get("first_regular_rate", number)
        has_stub_terms = stream.has_stub(0) and any(leg.get(f"initial_stub_{name}", str) for name in _STUB_FIELDS)
        if first is not None and (regular is not None or has_stub_terms):
            raise ValueError(f"{self.name} has a First Rate beside a First Regular Rate or an initial stub; give one")
        stubs = [(n, leg.get(f"{end}_stub_rate", number)) for end, n in (("initial", 0), ("final", -1))]
        stated = [(0, first), (stream.first_regular_reset(resets), regular)]
        stated += [(n, rate) for n, rate in stubs if stream.has_stub(n)]
        return ((n, rate) for n, rate in stated if rate is not None)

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
                if stream.rule.is_regular(first, last)  # a stub has one fixing
            ]
            dates = np.union1d(dates, adjustment.of(np.concatenate([dates[:0], *inner])))
            cells = {"compounding": average, "reset_dates": dates}
        in_arrears = leg.get("fixing_relative_to", _at_end)
        days = dates[1:] if in_arrears else dates[:-1]
        fixing = (
            usual_fixings(index, days)
            if (moved := leg.offset("fixing", days)) is None
            else index.fixing_calendar.adjust(moved, "preceding")
        )
        fixings = {int(fixing[n]): stated for n, stated in self._stated_rates(dates)}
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
            if cut_off > 1 and len(self.stream.firsts) <= count:
                raise Unsupported("Rate Cut Off Days with several accrual periods in one payment is not supported")
            cells: Cells = {
                "compounding": None if method == "compound" else method,
                "lockout": max(cut_off - 1, 0) or None,
            }
        else:
            cells = self._term_rate(rate)
        gearing, spread = leg.get("gearing", number), leg.get("spread", number)
        cells |= {
            "spread": np.full(count, spread or 0.0),
            "coupon_gearing": np.full(count, 1.0 if gearing is None else gearing),
        }
        return cells | {
            "type": "floating_leg",
            "index": rate.index.name,
            "coupon_floor": 0.0 if leg.get("negative_rate_method", _is_floored) else None,
        }

    @property
    def compounds_annually(self) -> bool:
        return bool(self.rate and self.rate.index.is_overnight and self.row.get("accrual_method", _accrual) == "annual")

    def _fixed(self, compounds: bool) -> Cells:
        """Return a fixed leg's columns.

        With a future value notional the rate compounds. Strata prices from the rate, and not from that amount.
        """
        if (compounds := self.row.get("future_value_notional", number) is not None or compounds) and len(
            self.stream
        ) > 1:
            raise ValueError(f"{self.name} compounds to a future value notional, so it must have one period")
        rates = self._stepped("fixed_rate", number)
        for name, n in (("initial_stub_rate", 0), ("final_stub_rate", -1)):
            rates[n] = (
                rates[n] if (stated := self.row.get(name, number)) is None or not self.stream.has_stub(n) else stated
            )
        return {"type": "fixed_leg", "rate": rates, "compounding": "annual" if compounds else None}

    def _check_future_value(self, cells: Cells) -> None:
        if self.rate is not None or (stated := self.row.get("future_value_notional", number)) is None:
            return
        if "resets_to" in cells:
            raise Unsupported("a Future Value Notional with an FX reset is not supported")
        dates, holidays = self.stream.dates, self.trade.calendars.named(cells.get("calendar", "none"))
        accrual = accruals(cells["day_count"], dates[:1], dates[1:], holidays, self.frequency, int(dates[-1]))
        implied = float((cells["notional"] * (1 + cells["rate"]) ** accrual)[0])
        if abs(stated - implied) > 1 + 1e-6 * implied:
            self.trade.doubts.append(f"its Future Value Notional is {stated:,.0f}, and its rate gives {implied:,.0f}")

    def add(self, usual_day_count: str | None, against_annual: bool) -> None:
        """Add the leg to the trade.

        A fixed leg compounds if it is against an overnight rate that compounds annually, as in Brazil.
        """
        with self.trade.paying_in(self.currency, f"the Currency of {self.name}"):
            self._add_rows(usual_day_count, against_annual)

    def _add_rows(self, usual_day_count: str | None, against_annual: bool) -> None:
        leg, trade, stream, rate = self.row, self.trade, self.stream, self.rate
        sign, payments = 1 if leg.value("direction", fields.is_received) else -1, self._payment_dates()
        compounding, flags = (
            leg.get("compounding_method", _compounding),
            [bool(leg.get(f"notional_{when}_exchange", fields.flag)) for when in ("initial", "intermediate", "final")],
        )
        if rate is None and leg.get("known_amount", number) is not None:
            leg.get("notional", str, shared=True)
            leg.skip("day_count")
            return trade.pay(
                self.name,
                payments,
                sign * self._stepped("known_amount", number)[stream.firsts[:-1]],
                starts=stream.dates[stream.firsts[:-1]],
            )
        cells = self._fixed(against_annual) if rate is None else self._floating(rate)
        cells |= {
            "leg": self.name,
            "side": side(sign > 0),
            **self._notional(),
        }
        if not (
            day_count := leg.get("day_count", str) or (floating_day_count(rate.index) if rate else usual_day_count)
        ):
            raise ValueError(f"{self.name} has no Day Count")
        cells |= accrual_cells(day_count, stream.rule.roll_day == MONTH_ENDS)
        self._check_future_value(cells)
        for end, n in (("initial", 0), ("final", -1)):
            if (amount := leg.get(f"{end}_stub_amount", number)) is not None and stream.has_stub(n):
                trade.in_currency(leg.get(f"{end}_stub_amount_currency", str) or self.currency, "Stub Amount Currency")
                trade.pay(f"{self.name} {end} stub", [payments[n]], [sign * amount], starts=stream.dates[:-1][[n]])
                for column in cells.keys() & {"rate", "spread", "coupon_gearing"}:
                    cells[column][n] = 0.0
        trade.parts.append(
            stream.cells(
                cells,
                payments,
                compounding and (compounding if rate else "straight"),
                rate.index if rate else None,
            )
        )
        first = stream.dates[:1] if (moved := leg.offset("payment", stream.dates[:1])) is None else moved
        return trade.exchange_of(cells, sign, np.append(first, payments.repeat(np.diff(stream.firsts))), *flags)
