"""This module translates FpML's swapStream and capFloorStream to our rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.cells import flag
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.readers.fpml.fx import fx_index_name
from riskbatch.readers.fpml.rates import WEEKDAYS, floating_cells, rate_of, zero_floor
from riskbatch.readers.fpml.shared import FpmlDocument, date, period, steps
from riskbatch.readers.fpml.stated_flows import apply_stated_flows
from riskbatch.readers.isda_words import CURRENCY_CALENDARS, day_count
from riskbatch.readers.streams import Stream
from riskbatch.readers.translation import Cells, honoured, number, option_legs, side

_roll_day = honoured(
    {"EOM": 31, "IMM": "imm", **dict.fromkeys(("NONE", *WEEKDAYS)), **{str(day): day for day in range(1, 31)}},
    "rollConvention",
)
_stub = honoured(
    {"ShortInitial": "short_front", "LongInitial": "long_front", "ShortFinal": "short_back", "LongFinal": "long_back"},
    "stubPeriodType",
)
_pays_at_end = honoured({"CalculationPeriodStartDate": False, "CalculationPeriodEndDate": True}, "payRelativeTo")
_compounding = honoured(
    {"None": None, "Flat": "flat", "Straight": "straight", "SpreadExclusive": "spread_exclusive"}, "compoundingMethod"
)
_is_of_initial = honoured({"Initial": True, "Previous": False}, "stepRelativeTo")
_is_receiver = honoured({"Payer": False, "Receiver": True}, "buyer")


@dataclass
class FpmlStream:
    element: Element
    name: str
    document: FpmlDocument
    is_received: bool  # by us; or in a swaption, by its buyer

    @cached_property
    def stream(self) -> Stream:
        given, document = self.element.need("calculationPeriodDates"), self.document
        start, end = (
            document.dates(given.need(f"{tag[0].lower()}{tag[1:]}", f"relative{tag}"))
            for tag in ("EffectiveDate", "TerminationDate")
        )
        (roll, holidays), frequency = (
            document.adjustment(given.need("calculationPeriodDatesAdjustments")),
            given.need("calculationPeriodFrequency"),
        )
        regular = given.get("firstRegularPeriodStartDate", date), given.get("lastRegularPeriodEndDate", date)
        stub, roll_day = given.get("stubPeriodType", _stub) or "none", frequency.get("rollConvention", _roll_day)
        rule = DateRule(int(start[0][0]), int(end[0][0]), period(frequency), holidays, roll, stub, roll_day, *regular)
        if rule.frequency.days and stub == "none" and regular == (None, None):
            # Periods of weeks have no roll day, so they can only be counted from the start.
            rule = replace(rule, stub="short_back")
            if not rule.is_regular(*rule.unadjusted()[-2:].tolist()):
                document.trade.doubts.append(f"its periods of {rule.frequency} leave a stub, which is taken to be last")
        stream = Stream.of(
            rule,
            document.day(first) if (first := given.one("firstPeriodStartDate")) else int(start[1][0]),
            int(end[1][0]),
        )
        document.remember(given, stream.dates)
        return stream

    def _payment_dates(self) -> Ints:
        given, stream = self.element.need("paymentDates"), self.stream
        given.skip("calculationPeriodDatesReference", "resetDatesReference")
        at_end, regular = (
            given.value("payRelativeTo", _pays_at_end),
            [given.get(tag, date) for tag in ("firstPaymentDate", "lastRegularPaymentDate")],
        )
        frequency = period(given.need("paymentFrequency"))
        stream.group(frequency, *(regular if at_end else (None, None)))
        days, adjustment = (
            stream.dates[stream.firsts[1:] if at_end else stream.firsts[:-1]],
            self.document.adjustment(given.need("paymentDatesAdjustments")),
        )
        offset = given.one("paymentDaysOffset")
        dates = np.array(adjustment.of(days) if offset is None else self.document.offset(offset, days, adjustment))
        self.document.remember(given, dates)
        return dates

    def _notionals(self, schedule: Element) -> Floats:
        given = schedule.need("notionalStepSchedule")
        given.skip("currency")
        value, changes = steps(given)
        if rule := schedule.one("notionalStepParameters"):
            rule.skip("calculationPeriodDatesReference")
            first, last, frequency = (
                rule.value("firstNotionalStepDate", date),
                rule.value("lastNotionalStepDate", date),
                period(rule.need("stepFrequency")),
            )
            amount, step_rate, of_initial = (
                rule.get("notionalStepAmount", number),
                rule.get("notionalStepRate", number),
                rule.get("stepRelativeTo", _is_of_initial),
            )
            if not changes and (amount or step_rate or 0) > 0:
                raise Unsupported("notionalStepParameters with a positive step may amortise or accrete; list each step")
            days, level = frequency.after(first, np.arange(len(self.stream) if not changes else 0)), value
            for day in days[days <= last + 4].tolist():
                level += amount or (step_rate or 0.0) * (value if of_initial else level)
                changes.append((day - 4, level))
        return self.stream.values(value, changes)

    def _linked_notional(self, linked: Element) -> Cells:
        """Return the columns of a notional that is another stream's, at an FX rate that resets."""
        document, stream = self.document, self.stream
        constant = document.target(linked.need("constantNotionalScheduleReference"))
        holders = (each for each in document.element.descendants() if constant in each.children)
        schedule = next(holders) if constant.tag == "notionalStepSchedule" else constant
        source, own = schedule.need("notionalStepSchedule").value("currency", str), document.trade.leg_currency
        offset = linked.need("varyingNotionalFixingDates")
        anchor = document.target(offset.need("dateRelativeTo"))
        if anchor.tag not in ("resetDates", "calculationPeriodDates") or anchor not in self.element.children:
            raise Unsupported(f"{offset.tag} is supported only relative to its own stream's periods or resets")
        if (
            anchor.tag == "resetDates"
            and anchor.all("resetFrequency")
            and period(anchor.need("resetFrequency")) != stream.rule.frequency
        ):
            raise Unsupported(f"{offset.tag} relative to resets within a period is not supported")
        at_end = anchor.get("resetRelativeTo", str) == "CalculationPeriodEndDate"
        return {
            "resets_to": source,
            "reset_notional": self._notionals(schedule),
            "notional": linked.get("initialValue", number),
            "fx_index": fx_index_name(linked.need("fxSpotRateSource"), source, own, document.trade),
            "fx_fixing_dates": np.array(document.offset(offset, stream.dates[1:] if at_end else stream.dates[:-1])),
            "fx_fixings": {},
        }

    def _exchange_dates(self, linked: Element | None, payments: Ints) -> Ints:
        """Return the dates on which each period's notional is lent, and the last is repaid."""
        stream = self.stream
        dates = np.append(stream.dates[0], payments.repeat(np.diff(stream.firsts)))
        if offset := linked and linked.one("varyingNotionalInterimExchangePaymentDates"):
            anchor = self.document.target(offset.need("dateRelativeTo"))
            if anchor.tag not in ("paymentDates", "calculationPeriodDates") or anchor not in self.element.children:
                raise Unsupported(f"{offset.tag} is supported only relative to its own stream's periods or payments")
            dates[1:-1] = self.document.offset(offset, (dates if anchor.tag == "paymentDates" else stream.dates)[1:-1])
        return dates

    def _stub_names(self, rates: list[Element], cells: Cells) -> list[str] | None:
        """Return the indices that a stub fixes on, or None unless the stream is on a term rate.

        Only a term rate has other tenors. A stub on any other rate can only repeat the stream's.
        """
        index, names = self.document.trade.reading.indices[cells["index"]], []
        is_term = not index.is_overnight and not cells["coupon_index"]
        for element in rates:
            if is_term and not element.all("indexTenor"):
                self.document.trade.doubts.append(f"a stub names no indexTenor, and takes its stream's {index.tenor}")
            rate = rate_of(element, self.document, usual=index.tenor if is_term else None)
            if rate.swap_rate != cells["coupon_index"] or (rate.index.is_overnight if is_term else rate.index != index):
                raise Unsupported(f"a stub on {rate.swap_rate or rate.index.name} is not supported in this stream")
            names.append(rate.index.name)
        return names if is_term else None

    def _stubs(self, cells: Cells, payments: Ints) -> None:
        given, column = self.element.within("stubCalculationPeriodAmount"), "spread" if "index" in cells else "rate"
        given.skip("calculationPeriodDatesReference")
        for tag, name, n in (("initialStub", "front_stub", 0), ("finalStub", "back_stub", -1)):
            stub = given.within(tag)
            rates, fixed, amount = stub.all("floatingRate"), stub.get("stubRate", number), stub.one("stubAmount")
            if rates and "index" in cells:
                cells[name] = self._stub_names(rates, cells)
                spreads = {rate.within("spreadSchedule").get("initialValue", number) for rate in rates} - {None}
                if len(spreads) > 1:
                    raise Unsupported(f"two spreads in its {tag} are not supported")
                cells["spread"][n] = next(iter(spreads), cells["spread"][n])
            elif rates:
                raise Unsupported(f"a floatingRate in the {tag} of a fixed stream is not supported")
            elif fixed is not None or amount is not None:
                cells[column][n] = fixed or 0.0
                cells.pop(name, None)
                if "index" in cells:
                    cells.setdefault("coupon_gearing", np.ones(len(self.stream)))[n] = 0.0
                if amount is not None:
                    self.document.trade.pay(
                        f"{self.name} {tag}",
                        [payments[n]],
                        [self.document.money(amount) * (1 if self.is_received else -1)],
                        starts=self.stream.dates[:-1][[n]],
                    )

    def _options(self, calculation: Element, cells: Cells, is_agreed: Flags) -> list[tuple[str, Floats, bool]]:
        """Return each cap's or floor's kind, its strikes with the spread added, and whether it is long."""
        options, is_cap_floor = [], self.element.tag == "capFloorStream"
        spreads, is_geared = cells["spread"] * ~is_agreed, (cells.get("coupon_gearing", 1.0) != 1) & ~is_agreed
        for kind in ("cap", "floor"):
            for schedule in calculation.all(f"{kind}RateSchedule"):
                if is_geared.any() or (is_cap_floor and spreads.any()):
                    raise Unsupported(
                        f"a {kind}RateSchedule with a multiplier, or with a spread in a capFloor, is not supported"
                    )
                by_receiver = schedule.get("buyer", _is_receiver)
                if by_receiver is None and (seller := schedule.get("seller", _is_receiver)) is not None:
                    by_receiver = not seller
                schedule.skip("seller")
                by_receiver = is_cap_floor or kind == "floor" if by_receiver is None else by_receiver
                strikes = self.stream.values(*steps(schedule)) + spreads
                if not is_cap_floor:  # a swap pays an agreed rate as it is, and an option struck there pays nothing
                    strikes = np.where(is_agreed, cells["spread"], strikes)
                options.append((kind, strikes, by_receiver == self.is_received))
        return options

    def _known_amounts(self, schedule: Element, payments: Ints) -> None:
        amounts = self.stream.values(*steps(schedule))[self.stream.firsts[:-1]]
        if len(payments) < len(self.stream):
            self.document.trade.doubts.append("its known amount is paid once a payment, and not for each period in it")
        self.document.trade.pay(
            self.name,
            payments,
            amounts * (1 if self.is_received else -1),
            starts=self.stream.dates[self.stream.firsts[:-1]],
        )

    def _currency(self) -> str:
        amount = self.element.need("calculationPeriodAmount")
        if known := amount.one("knownAmountSchedule"):
            return known.value("currency", str)
        if linked := (calculation := amount.need("calculation")).one("fxLinkedNotionalSchedule"):
            return linked.value("varyingNotionalCurrency", str)
        if (schedule := calculation.one("notionalSchedule")) is None:
            raise Unsupported("a calculation with no notionalSchedule or fxLinkedNotionalSchedule is not supported")
        return schedule.need("notionalStepSchedule").value("currency", str)

    def add(self) -> None:
        if self.element.all("settlementProvision"):
            raise Unsupported("a settlementProvision, which pays a stream in another currency, is not supported")
        with self.document.trade.paying_in(self._currency(), f"the notional of {self.name}"):
            self._add_rows()

    def _add_rows(self) -> None:
        element, stream, trade, payments = self.element, self.stream, self.document.trade, self._payment_dates()
        if known := element.need("calculationPeriodAmount").one("knownAmountSchedule"):
            return self._known_amounts(known, payments)
        calculation = element.need("calculationPeriodAmount").need("calculation")
        rate = calculation.one("fixedRateSchedule", "floatingRateCalculation")
        if rate is None:
            calculation.skip(
                "dayCountFraction",
                "compoundingMethod",
                "notionalSchedule",
                "floatingRateCalculation",
                "fixedRateSchedule",
            )
            raise Unsupported(f"{next(calculation.unread(), 'a calculation with no rate')} is not supported")
        schedule = calculation.need("notionalSchedule", "fxLinkedNotionalSchedule")
        linked = schedule if schedule.tag == "fxLinkedNotionalSchedule" else None
        cells: Cells = {
            "leg": self.name,
            "side": side(self.is_received),
            **(self._linked_notional(linked) if linked else {"notional": self._notionals(schedule)}),
            "day_count": calculation.value("dayCountFraction", day_count),
        }
        floats, is_cap_floor, options = rate.tag == "floatingRateCalculation", element.tag == "capFloorStream", []
        if floats:
            cells |= {"type": "floating_leg"} | floating_cells(rate, element.one("resetDates"), stream, self.document)
        else:
            cells |= {"type": "fixed_leg", "rate": stream.values(*steps(rate))}
        if cells["day_count"] == "BUS/252":  # its days are the currency's, even where the periods are not rolled
            cells["calendar"] = CURRENCY_CALENDARS.get(trade.leg_currency)
            cells |= {"compounding": "annual"} if trade.leg_currency == "BRL" and not floats else {}
        is_floating = np.full(len(stream), cells.get("coupon_gearing", 1.0) != 0)
        self._stubs(cells, payments)
        if flows := element.one("cashflows"):
            apply_stated_flows(flows, stream, cells, payments, trade.calendars)
        if floats:
            is_agreed = is_floating & (cells.get("coupon_gearing", 1.0) == 0)  # a stated rate takes the index's place
            for bound, none in (("coupon_floor", -np.inf), ("coupon_cap", np.inf)):
                cells |= {bound: np.where(is_agreed, none, cells[bound])} if bound in cells else {}
            cells |= zero_floor(rate, cells)
            options = self._options(rate, cells, is_agreed)
        compounding = calculation.get("compoundingMethod", _compounding)
        if options and ((len(payments) < len(stream) and compounding) or cells.keys() & {"coupon_floor", "coupon_cap"}):
            raise Unsupported(
                "a capRateSchedule or floorRateSchedule with compounding, or with other bounds, is not supported"
            )
        index = trade.reading.indices[cells["index"]] if floats and not cells["coupon_index"] else None
        leg = stream.cells(cells, payments, compounding and (compounding if floats else "straight"), index)
        trade.parts += [] if is_cap_floor else [leg]
        for n, option in enumerate(options):
            trade.parts += option_legs(leg | {"leg": self.name + "'" * n}, *option)
        exchanges = element.within("principalExchanges")
        flags = [bool(exchanges.get(f"{when}Exchange", flag)) for when in ("initial", "intermediate", "final")]
        trade.exchange_of(cells, 1 if self.is_received else -1, self._exchange_dates(linked, payments), *flags)
        return None
