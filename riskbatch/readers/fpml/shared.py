"""This module reads FpML's shared types: references, adjustable and relative dates, periods and payments."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.cells import Spelling
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.calendars import Calendar
from riskbatch.market.conventions.dates import TERM, Tenor
from riskbatch.numerics.arrays import Ints
from riskbatch.readers.isda_words import joint_calendar
from riskbatch.readers.streams import Adjustment
from riskbatch.readers.translation import Translation, honoured, number, whole

LABELS = "primaryAssetClass", "secondaryAssetClass", "productType", "productId", "assetClass", "embeddedOptionType"
EXERCISES = "europeanExercise", "bermudaExercise", "americanExercise"
_ROLLS = {
    "FOLLOWING": "following", "MODFOLLOWING": "modified_following", "PRECEDING": "preceding",
    "MODPRECEDING": "modified_preceding", "NONE": "unadjusted", "NotApplicable": "unadjusted",
}  # fmt: skip
_roll = honoured(_ROLLS, "businessDayConvention")
_is_business = honoured({"Business": True, "CurrencyBusiness": True, "Calendar": False}, "dayType")
_unit = honoured({"D": Tenor(days=1), "W": Tenor(days=7), "M": Tenor(1), "Y": Tenor(12), "T": TERM}, "period")


def date(text: str) -> int:
    if not (plain := re.fullmatch(r"(\d{4}-\d\d-\d\d)(Z|[-+]\d\d:\d\d)?", text)):
        raise ValueError(f"'{text[:40]}' is not a date")
    return Spelling().date(plain[1])


def period(element: Element) -> Tenor:
    count, unit = element.value("periodMultiplier", whole), element.value("period", _unit)
    if not 0 < count * unit.years <= TERM.years:
        raise ValueError(f"{element.tag} must be above 0, and at most 100 years")
    return Tenor(count * unit.months, count * unit.days)


@dataclass
class FpmlDocument:
    """A document here is one trade, seen by the party whose ids are `ours`."""

    element: Element
    trade: Translation
    ours: Collection[str]
    schedules: dict[str, Ints] = field(default_factory=dict)  # the dates of what has been read, by its id

    @cached_property
    def _by_id(self) -> dict[str, Element]:
        return {each.attributes["id"]: each for each in self.element.descendants() if "id" in each.attributes}

    def target(self, reference: Element) -> Element:
        if (referent := self._by_id.get(reference.attributes.get("href", ""))) is None:
            raise ValueError(f"{reference.tag}, on line {reference.line}, refers to nothing in the trade")
        return referent

    def remember(self, element: Element, dates: Ints) -> None:
        self.schedules[element.attributes.get("id", "")] = dates

    def is_ours(self, element: Element, first: str, second: str) -> bool:
        """Return whether we have the first of two roles. Raise ValueError if we have both or neither."""
        element.skip(f"{first}AccountReference", f"{second}AccountReference")
        roles = [element.need(f"{role}PartyReference").attributes.get("href") in self.ours for role in (first, second)]
        if roles[0] == roles[1]:
            raise ValueError(
                f"the job's party is {'both' if roles[0] else 'neither'} the {first} "
                f"{'and' if roles[0] else 'nor'} the {second} of its {element.tag}"
            )
        return roles[0]

    def holidays(self, element: Element) -> Calendar:
        reference = element.one("businessCentersReference")
        centres = self.target(reference) if reference else element.within("businessCenters")
        return joint_calendar([centre.text for centre in centres.all("businessCenter")], self.trade.calendars)

    def adjustment(self, element: Element | None) -> Adjustment:
        if element is None:
            return Adjustment.none()
        element = self.target(element) if element.tag.endswith("Reference") else element
        roll, holidays = element.value("businessDayConvention", _roll), self.holidays(element)
        if roll != "unadjusted" and holidays.name == "none":
            raise ValueError(f"{element.tag}, on line {element.line}, has no businessCenters")
        return Adjustment(roll, holidays)

    def offset(self, element: Element, days: Ints, adjustment: Adjustment | None = None) -> Ints:
        """Move the days by an offset, under its own calendar and convention unless an `adjustment` is given."""
        adjustment = adjustment or self.adjustment(element)
        count, unit = element.value("periodMultiplier", whole), element.value("period", _unit)
        element.skip("dateRelativeTo")
        if element.get("dayType", _is_business) and unit.days == 1 and count:
            if adjustment.holidays.name == "none":
                raise ValueError(
                    f"{element.tag}, on line {element.line}, counts business days and has no businessCenters"
                )
            return adjustment.holidays.advance(days, count)
        return adjustment.of(unit.after(days, count))

    def offset_from(self, element: Element, days: Ints, *anchors: str) -> Ints:
        """Apply an offset to `days`, which are the dates of the `anchors`.

        Only a single date may be relative to something else.
        """
        anchor = self._by_id.get(element.within("dateRelativeTo").attributes.get("href", ""))
        if anchor is None or anchor.tag in anchors:
            return self.offset(element, days)
        if len(days) > 1 or len(dates := self.dates(element)[1]) > 1:
            raise Unsupported(f"{element.tag} relative to {anchor.tag} is not supported")
        return dates

    def _relative(self, element: Element) -> tuple[Ints, Ints]:
        anchor = self.target(element.need("dateRelativeTo"))
        is_listed = not any(each.tag == "dateRelativeTo" for each in anchor.descendants())
        is_in_months = element.value("period", _unit).months > 0
        if is_listed and anchor.all("unadjustedDate", "adjustableDate", "adjustableDates"):
            days = self.dates(anchor)[not is_in_months]
        elif (known := self.schedules.get(anchor.attributes["id"])) is not None:
            days = known
        elif anchor.text:
            days = np.array([anchor.parsed(date)])
        else:
            raise Unsupported(f"{element.tag}, a date relative to {anchor.tag}, is not supported")
        if bounds := element.one("scheduleBounds"):
            days = days[
                (days >= bounds.value("unadjustedFirstDate", date) - 7)
                & (days <= bounds.value("unadjustedLastDate", date) + 7)
            ]
        days = days[:: max(element.get("periodSkip", whole) or 1, 1)]
        moved = self.offset(element, days)
        element.skip("adjustedDate")
        unadjusted = self.offset(element, days, Adjustment.none()) if is_in_months else moved
        return unadjusted, self.adjustment(element.one("relativeDateAdjustments")).of(moved)

    def dates(self, element: Element) -> tuple[Ints, Ints]:
        """Return the unadjusted and the adjusted dates, from any of FpML's ways to give one date or several."""
        if inner := element.one("adjustableDate", "adjustableDates", "relativeDate", "relativeDates"):
            both = self.dates(inner)
        elif element.all("dateRelativeTo"):
            both = self._relative(element)
        else:
            unadjusted, stated = (
                np.array([each.parsed(date) for each in element.all(tag)], np.int64)
                for tag in ("unadjustedDate", "adjustedDate")
            )
            adjusted = self.adjustment(element.one("dateAdjustments", "dateAdjustmentsReference")).of(unadjusted)
            both = (unadjusted if len(unadjusted) else stated), (stated if len(stated) else adjusted)
        if not len(both[0]):
            raise ValueError(f"{element.tag}, on line {element.line}, has no date")
        self.remember(element, both[1])
        return both

    def day(self, element: Element) -> int:
        return int(self.dates(element)[1][0])

    def money(self, element: Element) -> float:
        self.trade.in_currency(element.value("currency", str), element.tag)
        return element.value("amount", number)

    def received(self, payment: Element) -> tuple[str, float]:
        """Return a payment's currency, and the amount that we receive."""
        sign, money = 1 if self.is_ours(payment, "receiver", "payer") else -1, payment.need("paymentAmount")
        return money.value("currency", str), sign * money.value("amount", number)

    def payment(self, element: Element, kind: str) -> None:
        currency, amount = self.received(element)
        stated = element.get("adjustedPaymentDate", date)
        day = self.day(payment_date) if (payment_date := element.one("paymentDate")) else stated
        if day is None:
            raise ValueError(f"{element.tag} has no paymentDate")
        element.skip("paymentType", "settlementInformation", "discountFactor", "presentValueAmount", "premiumType")
        with self.trade.paying_in(currency, element.tag):
            self.trade.pay(element.tag, [stated or day], [amount], kind)


def steps(element: Element) -> tuple[float, list[tuple[int, float]]]:
    return element.value("initialValue", number), [
        (step.value("stepDate", date), step.value("stepValue", number)) for step in element.all("step")
    ]
