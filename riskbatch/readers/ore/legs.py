"""This module translates ORE's LegData to our rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.calendars import Calendar, Roll
from riskbatch.market.conventions.dates import DayCount
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.ore import words
from riskbatch.readers.ore.floating import floating_cells, swap_rate_cells
from riskbatch.readers.ore.formulas import duration_adjusted, formula_cells
from riskbatch.readers.ore.fx_resets import FxIndexing, fx_reset_cells
from riskbatch.readers.ore.schedules import Schedule, advanced, amortised, by_period, listed, read_schedule
from riskbatch.readers.translation import Cells, Translation, honoured, number, option_legs, side, whole

_TYPES = "Fixed", "Floating", "CMS", "CMSSpread", "DigitalCMS", "DigitalCMSSpread", "ZeroCouponFixed", "Cashflow"
leg_type = honoured({name: name for name in (*_TYPES, "DurationAdjustedCMS", "FormulaBased")}, "LegType")
_is_compounded = honoured({"Compounded": True, "Simple": False}, "Compounding")


@dataclass
class OreLeg:
    element: Element
    name: str
    trade: Translation
    is_optioned: bool = False  # the leg of a CapFloor, whose Payer means nothing
    usual_day_count: DayCount | None = None  # where the DayCounter may be left out
    may_reset: bool = False  # its notional, by an FX rate

    @cached_property
    def kind(self) -> str:
        return self.element.value("LegType", leg_type)

    @cached_property
    def is_received(self) -> bool:
        return self.is_optioned or not self.element.value("Payer", words.flag)

    @cached_property
    def schedule(self) -> Schedule:
        if len((schedule := read_schedule(self.element.need("ScheduleData"), self.trade.calendars)).dates) < 2:
            raise ValueError("its ScheduleData has fewer than two dates")
        return schedule

    @cached_property
    def day_count(self) -> DayCount:
        if self.usual_day_count and not self.element.all("DayCounter"):
            return self.usual_day_count
        return self.element.value("DayCounter", words.day_count)

    def _listed(self, parent: Element, tag: str) -> Floats | None:
        self._count(parent.within(f"{tag}s").all(tag))
        return listed(parent, tag, self.schedule.dates[:-1])

    def _count(self, items: list[Element]) -> None:
        if len(items) > (periods := len(self.schedule.dates)) and not items[-1].attributes:
            self.trade.doubts.append(f"{self.name} has {len(items)} of {items[0].tag} for {periods - 1} periods")

    def _rates(self) -> Floats:
        if (rates := self._listed(self.element.need(f"{self.kind}LegData"), "Rate")) is None:
            raise ValueError(f"{self.kind}LegData has no Rate")
        return rates

    @cached_property
    def currency(self) -> str:
        return self.element.value("Currency", str)

    @property
    def has_notional(self) -> bool:
        return bool(self.element.within("Notionals").all("Notional"))

    @cached_property
    def _fx_reset(self) -> Cells | None:
        """With an FXReset, a Notional is that of the first period."""
        if (reset := self.element.within("Notionals").one("FXReset")) is None:
            return None
        if self.kind not in ("Fixed", "Floating") or not self.may_reset:
            raise Unsupported("an FXReset is supported only on a swap's Fixed or Floating leg")
        starts = self.schedule.dates[:-1]
        stated = by_period(self.element.need("Notionals").all("Notional"), starts)
        if self.element.all("Amortizations", "Indexings") or (stated is not None and np.ptp(stated)):
            raise Unsupported("an FXReset with Amortizations, Indexings or a Notional that steps is not supported")
        return fx_reset_cells(reset, self.currency, starts, None if stated is None else float(stated[0]), self.trade)

    @cached_property
    def _indexing(self) -> FxIndexing | None:
        if not self.may_reset or self.kind in ("Cashflow", "ZeroCouponFixed"):
            return None
        return FxIndexing.of(self.element.within("Indexings"), self.currency, self.trade)

    def _notional_cells(self, notionals: Floats) -> Cells:
        if self._fx_reset is None and self._indexing is not None:
            return self._indexing.cells(notionals, self.schedule.dates)
        return self._fx_reset or {"notional": notionals}

    @cached_property
    def notionals(self) -> Floats:
        """The notionals are in the other currency, where they follow an FX rate."""
        leg, schedule = self.element, self.schedule
        if leg.get("StrictNotionalDates", words.flag):
            raise Unsupported("StrictNotionalDates is not supported")
        if self._fx_reset is not None:
            return np.asarray(self._fx_reset["reset_notional"])
        if (notionals := by_period(leg.need("Notionals").all("Notional"), schedule.dates[:-1])) is None:
            raise ValueError("Notionals has no Notional")
        self._count(leg.need("Notionals").all("Notional"))
        for data in leg.within("Amortizations").all("AmortizationData"):
            interest = self._rates() * schedule.fractions(self.day_count) if self.kind == "Fixed" else None
            notionals = amortised(notionals, data, schedule.dates, interest)
        return notionals

    def _payment_rule(self, usual: Calendar) -> tuple[Calendar, Roll]:
        leg = self.element
        return leg.get("PaymentCalendar", words.calendar(self.trade.calendars)) or usual, leg.get(
            "PaymentConvention", words.roll
        ) or "unadjusted"

    def _payment_dates(self, usual: Calendar) -> Ints:
        leg, (holidays, roll) = self.element, self._payment_rule(usual)
        lag = leg.get("PaymentLag", words.period)
        if (payment_schedule := leg.one("PaymentSchedule")) is not None:
            return read_schedule(payment_schedule, self.trade.calendars).dates
        if dates := [date.parsed(words.date) for date in leg.within("PaymentDates").all("PaymentDate")]:
            return holidays.adjust(np.array(dates), roll)
        return advanced(self.schedule.dates[1:], holidays, lag, roll)

    def cells(self, kind: str, rate: Cells, payment_calendar: Calendar | None = None) -> Cells:
        """Return the row of a leg with this rate. Its payments roll by `payment_calendar`, unless it names its own."""
        schedule, day_count = self.schedule, self.day_count
        turned = -1 if self.notionals.min() < 0 >= self.notionals.max() else 1
        return rate | {
            "type": kind,
            "leg": self.name,
            "side": side(self.is_received == (turned > 0)),
            **self._notional_cells(turned * self.notionals),
            "end": schedule.end,
            "dates": schedule.dates,
            "payment_dates": self._payment_dates(payment_calendar or schedule.calendar),
            "frequency": schedule.for_day_count(day_count).frequency,
            "calendar": schedule.for_day_count(day_count).calendar.name,
            "day_count": day_count,
        }

    def _index_cells(self, data: Element) -> Cells:
        """Return a floating rate's columns. It may be in the currency that the leg's Indexing converts from."""
        trade, indexing = self.trade, self._indexing
        name = trade.reading.index_name(trade.renamed(data.value("Index", str)))
        if indexing is None or name is None or trade.reading.indices[name].currency != indexing.index.base:
            return floating_cells(data, self.schedule, trade)
        if not indexing.in_arrears:
            trade.doubts.append(f"{name} is converted at its periods' starts, and takes no quanto adjustment")
        with trade.paying_in(indexing.index.base, "Indexings"):
            return floating_cells(data, self.schedule, trade)

    def floating(self, data: Element) -> Cells:
        """Return a floating leg's columns, without its caps and floors."""
        is_index = data.tag == "FloatingLegData"
        rate = self._index_cells(data) if is_index else swap_rate_cells(data, self.trade)
        index = self.trade.reading.indices[rate["index"]]
        is_overnight = is_index and index.is_overnight
        compounds = is_overnight and rate["compounding"] != "average"
        cells = self.cells("floating_leg", rate, index.fixing_calendar if compounds else None)
        for column, tag in (("spread", "Spread"), ("coupon_gearing", "Gearing")):
            cells |= {} if (values := self._listed(data, tag)) is None else {column: values}
        is_daily = is_overnight and data.get("LocalCapFloor", words.flag)
        if (
            is_daily
            and cells["compounding"] == "average"
            and data.get("IncludeSpread", words.flag)
            and np.any(cells.get("spread", 0))
        ):
            raise Unsupported("IncludeSpread with LocalCapFloor on an averaged rate is not supported")
        if (
            cells.get("reset_dates") is not None
            and cells["compounding"] == "average"
            and data.get("IncludeSpread", words.flag)
        ):
            cells["spread"] = cells.get("spread", 0.0) * cells.get("coupon_gearing", 1.0)
        if "NakedOption" in data.blanks and data.all("Caps", "Floors"):
            self.trade.doubts.append(
                "its empty NakedOption is false by ORE's guide, and is read so, though ORE takes it as true"
            )
        return cells | {"daily_bounds": is_daily or None}

    def _doubt_payment_dates(self) -> None:
        for stated in self.element.all("PaymentDates", "PaymentSchedule"):
            self.trade.doubts.append(f"{self.name} is paid by its {stated.tag}, which ORE ignores on a {self.kind} leg")

    def with_duration(self, data: Element, rows: Iterable[Cells]) -> list[Cells]:
        """Return a leg's rows, adjusted by its Duration if it has one."""
        if self.kind != "DurationAdjustedCMS" or not (duration := data.get("Duration", whole)):
            return list(rows)
        self._doubt_payment_dates()
        if self.trade.reading.files.forwards == "ore" and duration > 1:
            self.trade.doubts.append("ORE's price of it leaves out half of the Duration's concavity, and ours does not")
        return [duration_adjusted(row, duration) for row in rows]

    def _bounded(self, data: Element) -> Iterator[Cells]:
        """Yield a floating leg with its caps and floors, or the naked options alone.

        A naked floor or cap is long where the leg is received, and a naked collar is long its floor.
        """
        cells, caps, floors = self.floating(data), self._listed(data, "Cap"), self._listed(data, "Floor")
        is_long = cells["side"] == "receive"
        if caps is None and floors is None:
            data.skip("NakedOption")
            yield cells | {"daily_bounds": None}
        elif not data.get("NakedOption", words.flag):
            yield cells | {"coupon_cap": caps, "coupon_floor": floors}
        else:
            yield from () if floors is None else option_legs(cells, "floor", floors, is_long)
            yield from () if caps is None else option_legs(cells, "cap", caps, is_long == (floors is None))

    def _digitals(self, data: Element) -> Iterator[Cells]:
        """Yield the legs of a digital coupon.

        With no Payoff a digital pays the rate itself, which is an option on the rate plus a digital that pays the
        strike.
        """
        rate = data.need("CMSLegData", "CMSSpreadLegData")
        cells, starts = self.floating(rate), self.schedule.dates[:-1]
        if not rate.get("NakedOption", words.flag):
            yield cells
        gearing, spread = cells.get("coupon_gearing", np.ones(1)), cells.get("spread", 0.0)
        if not ((gearing > 0).all() or (gearing < 0).all()):
            raise Unsupported("a digital on a Gearing that is 0 or changes its sign is not supported")
        for name, kind, sign in (("Call", "cap", 1.0), ("Put", "floor", -1.0)):
            strikes, payoffs = (
                by_period(data.within(f"{name}{tag}s").all(tag), starts) for tag in ("Strike", "Payoff")
            )
            is_long = (data.get(f"{name}Position", words.is_long) is not False) == (cells["side"] == "receive")
            is_included = data.get(f"Is{name}ATMIncluded", words.flag)
            if strikes is not None:
                way, level = sign * np.sign(gearing[0]), (strikes - spread) / gearing
                bound = {"range_lower" if way > 0 else "range_upper": level + (0.0 if is_included else way * 1e-12)}
                digital = {
                    "leg": f"{self.name} digital {name.lower()}",
                    "side": side(is_long),
                    "coupon_gearing": 0.0,
                    "range_frequency": "period",
                }
                yield (
                    cells
                    | bound
                    | digital
                    | {"range_index": cells["coupon_index"], "spread": strikes if payoffs is None else payoffs}
                )
                yield from option_legs(cells, kind, strikes, is_long == (sign > 0)) if payoffs is None else ()

    def _zero_coupon(self, data: Element) -> Iterator[Cells]:
        """Translate a ZeroCouponFixed leg, in which each period pays all that has accrued since the start."""
        cells, is_compounded = (
            self.cells("fixed_leg", {"rate": self._rates()}),
            data.get("Compounding", _is_compounded) is not False,
        )
        if cells["day_count"] == "1/1":
            raise Unsupported("the DayCounter 1/1 on a ZeroCouponFixed leg is not supported")
        repays, pay, sign = (
            data.get("SubtractNotional", words.flag) is False,
            cells["payment_dates"],
            1 if self.is_received else -1,
        )
        if len(pay) != len(self.notionals):
            raise ValueError(f"it has {len(pay)} payment dates for {len(self.notionals)} periods")
        if len(pay) == 1:
            yield cells | {"compounding": "annual" if is_compounded else None}
        else:
            fractions, rates = self.schedule.fractions(cells["day_count"]), np.maximum(cells["rate"], -0.999)[:, None]
            growth = (1 + rates) ** fractions if is_compounded else 1 + rates * fractions
            interest = np.cumprod(growth, axis=1).diagonal() - 1
            self.trade.pay(self.name, pay, sign * self.notionals * interest, starts=self.schedule.dates[:-1])
        self.trade.pay(f"{self.name} principal", pay, sign * self.notionals * repays, starts=self.schedule.dates[:-1])

    def _exchange(self) -> None:
        """Add the notional exchanges.

        Once there are Exchanges, ORE makes the first and the last unless told not to. Its guide says otherwise.
        """
        notionals, (holidays, roll) = self.element.need("Notionals"), self._payment_rule(self.schedule.calendar)
        lag = self.element.get("NotionalPaymentLag", whole) or 0
        sign, dates = 1 if self.is_received else -1, holidays.adjust(self.schedule.dates + lag, roll)
        initial = interim = final = None
        if has_exchanges := bool(notionals.all("Exchanges")) or "Exchanges" in notionals.blanks:
            initial, interim, final = (
                notionals.within("Exchanges").get(f"Notional{when}Exchange", words.flag)
                for when in ("Initial", "Amortizing", "Final")
            )
            if None in (initial, final):
                self.trade.doubts.append(
                    f"the Exchanges of {self.name} leave the first or the last open, and it is made, as in ORE"
                )
        first, last = (has_exchanges and each is not False for each in (initial, final))
        if self._fx_reset is not None:  # its resets are always exchanged
            if interim:
                raise ValueError("an FXReset takes no NotionalAmortizingExchange")
            self.trade.exchange_resetting(self._fx_reset | {"leg": self.name}, sign, dates, first, True, last)
        elif has_exchanges:
            (self._indexing or self.trade).exchange(self.name, sign * self.notionals, dates, first, bool(interim), last)

    def skip_unmade_exchanges(self) -> None:
        """Where a trade makes no exchange, one that is asked for stays unread."""
        for flag in self.element.need("Notionals").within("Exchanges").children:
            flag.is_read = not flag.parsed(words.flag)

    def check_currency(self) -> None:
        self.trade.in_currency(self.currency, f"the Currency of {self.name}")

    def add(self) -> None:
        with self.trade.paying_in(self.currency, f"the Currency of {self.name}"):
            self._add_rows()

    def _add_rows(self) -> None:
        leg, kind, parts = self.element, self.kind, self.trade.parts
        if kind == "Cashflow":
            flows = leg.need("CashflowData").within("Cashflow").all("Amount")
            amounts = [(1 if self.is_received else -1) * flow.parsed(number) for flow in flows]
            self.trade.pay(
                self.name,
                [words.date(flow.attributes.get("date") or flow.attributes.get("Date", "")) for flow in flows],
                amounts,
            )
            leg.skip("Payer", "DayCounter", "PaymentConvention", "ScheduleData")
            leg.within("Notionals").skip("Notional")
            return
        data = leg.need(f"{kind}LegData")
        if kind == "Fixed":
            parts.append(self.cells("fixed_leg", {"rate": self._rates()}))
        elif kind == "FormulaBased":
            parts.append(self.cells("floating_leg", formula_cells(data, self.schedule, self.trade)))
            self._doubt_payment_dates()
        else:
            parts += list(
                self._zero_coupon(data)
                if kind == "ZeroCouponFixed"
                else self._digitals(data)
                if kind.startswith("Digital")
                else self.with_duration(data, self._bounded(data))
            )
        self._exchange()
