"""This module translates the two ways in which an ORE leg's notional follows an FX rate: FXReset and Indexings."""

from dataclasses import dataclass

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.calendars import Calendar, Roll, calendar
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.fx_fixings import FxIndex, fx_index_named
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.ore import words
from riskbatch.readers.ore.schedules import advanced, read_schedule
from riskbatch.readers.translation import Cells, Translation, number, whole


def fx_index_of(element: Element, currency: str) -> FxIndex:
    """Return an FX index as the value in `currency` of its other one."""
    if (index := fx_index_named(element.text.upper())) is None:
        raise Unsupported(f"{element.tag}: '{element.text[:60]}' is not an FX index, and no other kind is supported")
    return index.for_pair(index.base if index.quote == currency else index.quote, currency)


def _positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ValueError("it must be positive")
    return value


def fx_reset_cells(reset: Element, currency: str, starts: Ints, first: float | None, trade: Translation) -> Cells:
    """Return the columns of an FXReset. Its rates fix by the pair's conventions, whatever days it states, as in ORE."""
    index = fx_index_of(reset.need("FXIndex"), currency).for_pair(reset.value("ForeignCurrency", str), currency)
    if reset.all("StartDate"):
        raise Unsupported("an FXReset with a StartDate is not supported")
    pair = trade.reading.pairs.of(index.base, currency, index.publisher)
    fixing, days = pair.calendar.advance(starts, -pair.spot_days), reset.get("FixingDays", whole)
    holidays = reset.get("FixingCalendar", words.calendar(trade.calendars)) or pair.calendar
    if (holidays.advance(starts, -(pair.spot_days if days is None else days)) != fixing).any():
        trade.doubts.append("its FXReset's FixingDays and FixingCalendar give way to the pair's conventions, as in ORE")
    foreign = np.full(len(starts), reset.value("ForeignAmount", _positive))
    cells = {"resets_to": index.base, "fx_index": index.name, "fx_fixing_dates": fixing}
    return cells | {"notional": first, "reset_notional": foreign}


def _valuation_dates(schedule: Element | None, trade: Translation) -> Ints | None:
    if schedule is None:
        return None
    if len(dates := [each for each in schedule.descendants() if not each.children]) == 1 and dates[0].tag == "Date":
        schedule.skip("Dates")  # one date makes no period, and so no schedule
        return np.array([dates[0].parsed(words.date)])
    return read_schedule(schedule, trade.calendars).dates


def premium_fixing(settlement: Element, currency: str, date: int, trade: Translation) -> Cells:
    """Return the columns of the fixing at which a Premium in `currency` is paid in its PayCurrency."""
    if (paid_in := settlement.get("PayCurrency", str) or currency) == currency:
        settlement.skip("FXIndex", "FixingDate")
        return {"currency": currency}
    index = fx_index_of(settlement.need("FXIndex"), paid_in).for_pair(currency, paid_in)
    pair = trade.reading.pairs.of(currency, paid_in, index.publisher)
    day = settlement.get("FixingDate", words.date) or pair.calendar.advance(date, -pair.spot_days)
    return {
        "currency": paid_in,
        "fx_index": index.name,
        "fx_fixing_dates": [int(pair.calendar.adjust(day, "preceding"))],
    }


@dataclass(frozen=True)
class FxIndexing:
    """An Indexing multiplies each coupon and each exchange by a quantity, and by an FX fixing of its own."""

    index: FxIndex
    quantity: float
    fixing_days: int
    holidays: Calendar
    roll: Roll
    in_arrears: bool
    first_rate: float | None
    first_exchange_rate: float | None
    trade: Translation
    valuations: Ints | None

    @classmethod
    def of(cls, indexings: Element, currency: str, trade: Translation) -> "FxIndexing | None":
        listed = indexings.all("Indexing")
        if indexings.get("FromAssetLeg", words.flag) or len(listed) > 1 or not all(x.all("Index") for x in listed):
            raise Unsupported("LegData/Indexings is supported only as one Indexing on an FX index")
        if not listed:
            return None
        (data,) = listed
        index = fx_index_of(data.need("Index"), currency)
        data.skip("IndexFixingDays", "IndexFixingCalendar", "Dirty", "Relative", "ConditionalOnSurvival")
        return cls(
            index,
            data.get("Quantity", _positive) or 1.0,
            data.get("FixingDays", whole) or 0,
            data.get("FixingCalendar", words.calendar(trade.calendars)) or calendar("none"),
            data.get("FixingConvention", words.roll) or "preceding",
            bool(data.get("IsInArrears", words.flag)),
            data.get("InitialFixing", _positive),
            data.get("InitialNotionalFixing", _positive),
            trade,
            _valuation_dates(data.one("ValuationSchedule"), trade),
        )

    @property
    def _reset(self) -> Cells:
        return {"resets_to": self.index.base, "fx_index": self.index.name}

    def _fixing_dates(self, days: Ints) -> Ints:
        dates = advanced(days, self.holidays, (Tenor(days=self.fixing_days), True), self.roll, -1)
        pair = self.trade.reading.pairs.of(self.index.base, self.index.quote, self.index.publisher)
        return pair.calendar.adjust(dates, "preceding")

    def _valued_on(self, dates: Ints) -> Ints:
        """Return the day that each period is valued on: its own start or end, or the last valuation date up to that."""
        valuations = dates if self.valuations is None else self.valuations
        if len(valuations) == len(dates):
            return valuations[1:] if self.in_arrears else valuations[:-1]
        places = np.searchsorted(valuations, dates[1:] if self.in_arrears else dates[:-1], side="right") - 1
        if places[0] < 0 or (self.first_rate and (places[1:] == places[0]).any()):
            raise Unsupported("a ValuationSchedule that starts late, or repeats an InitialFixing, is not supported")
        return valuations[places]

    def cells(self, notionals: Floats, dates: Ints) -> Cells:
        foreign, fixing = self.quantity * notionals, self._fixing_dates(self._valued_on(dates))
        first = self.first_rate and float(self.first_rate * foreign[0])
        return self._reset | {"notional": first, "reset_notional": foreign, "fx_fixing_dates": fixing}

    def exchange(self, name: str, notionals: Floats, dates: Ints, initial: bool, interim: bool, final: bool) -> None:
        """Add the exchanges, with the arguments of `Translation.exchange`."""
        paid = np.array([initial, *[interim] * (len(notionals) - 1), final])
        amounts = -self.quantity * np.diff(notionals, prepend=0.0, append=0.0) * paid
        if self.first_exchange_rate is not None:
            self.trade.pay(f"{name} first notional", dates[:1], amounts[:1] * self.first_exchange_rate)
            amounts[0] = 0.0
        self.trade.pay_converted(f"{name} notional", dates, amounts, self._fixing_dates(dates), self._reset)
