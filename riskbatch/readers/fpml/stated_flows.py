"""This module applies the cash flows that an FpML stream states beside its terms.

They are what was confirmed, so they prevail.
"""

from itertools import pairwise

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.cells import flag
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.calendars import Calendars
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Ints
from riskbatch.readers.fpml.shared import date
from riskbatch.readers.streams import Stream
from riskbatch.readers.translation import Cells, number

_DERIVED = (
    "discountFactor", "forecastPaymentAmount", "presentValueAmount", "calculationPeriodNumberOfDays", "forecastAmount",
    "forecastRate", "observationWeight", "treatedForecastRate",
)  # fmt: skip
_FOLLOWS = {
    "unadjustedPaymentDate": "adjustedPaymentDate", "unadjustedStartDate": "adjustedStartDate",
    "unadjustedEndDate": "adjustedEndDate", "resetDate": "adjustedFixingDate", "calculatedRate": "observedRate",
    "treatedRate": "observedRate",
}  # fmt: skip
_ROUNDED_FRACTION = 1e-4  # of a year


def _skip_derived(element: Element, said_to_match: bool) -> None:
    """Mark the derived elements as read.

    Where the flows differ from the terms, a date or a rate is skipped only beside the one that is read for it.
    """
    stated = set() if said_to_match else {each.tag for each in element.descendants()}
    element.skip(*_DERIVED, *(tag for tag, read in _FOLLOWS.items() if said_to_match or read in stated))


def _check_fractions(periods: list[Element], stream: Stream, cells: Cells, calendars: Calendars) -> None:
    dates, holidays = stream.dates, calendars.named(cells.get("calendar") or stream.rule.calendar.name)
    fractions = accruals(cells["day_count"], dates[:-1], dates[1:], holidays, stream.rule.frequency, int(dates[-1]))
    for period, accrual in zip(periods, fractions.tolist(), strict=True):
        stated = period.get("dayCountYearFraction", number)
        if stated is not None and abs(stated - accrual) > _ROUNDED_FRACTION:
            raise Unsupported(f"a dayCountYearFraction of {stated} where its dates give {accrual:.6f} is not supported")


def _gap(periods: list[Element]) -> str:
    """Describe the first place where the stated periods do not follow one another, or return an empty string."""
    for before, after in pairwise(periods):
        end, start = before.get("adjustedEndDate", date), after.get("adjustedStartDate", date)
        if end is not None and start is not None and end != start:
            return f"a period ends on {iso(end)} and the next starts on {iso(start)}"
    return ""


def _take_reset_notional(stated: Element, cells: Cells, n: int) -> None:
    """Take a period's notional as an agreed FX rate. A rate alone does not say which way round it is, and is left."""
    stated.skip("resetDate")
    if (amount := stated.get("notionalAmount", number)) is None:
        return
    stated.skip("observedFxSpotRate")
    if n == 0:
        cells["notional"] = amount
    elif cells["reset_notional"][n]:
        cells["fx_fixings"][int(cells["fx_fixing_dates"][n])] = amount / float(cells["reset_notional"][n])


def apply_stated_flows(flows: Element, stream: Stream, cells: Cells, payments: Ints, calendars: Calendars) -> None:
    """Change the stream's dates, its cells and its payment dates in place, to those that the flows state."""
    said_to_match, groups = flows.value("cashflowsMatchParameters", flag), flows.all("paymentCalculationPeriod")
    flows.skip(*["principalExchange"] * said_to_match)
    periods = [group.all("calculationPeriod") for group in groups]
    if not groups and said_to_match:
        return
    if list(map(len, periods)) != np.diff(stream.firsts).tolist():
        raise Unsupported("its cashflows have other periods than its terms give, which is not supported")
    every = [period for group in periods for period in group]
    if gap := _gap(every):
        if not said_to_match:
            raise ValueError(f"in its cashflows {gap}")
        flows.skip("paymentCalculationPeriod")
        cells["doubt"] = f"in its cashflows {gap}, so its terms are followed"
        return
    changes: list[str] = []

    def take(element: Element, tag: str, values: np.ndarray | None, n: int) -> None:
        is_date = tag.endswith("Date")
        if (
            values is not None
            and (stated := element.get(tag, date if is_date else number)) is not None
            and stated != values[n]
        ):
            changes.append(
                f"{tag} {iso(int(stated)) if is_date else stated} where its terms give "
                f"{iso(values[n]) if is_date else values[n]}"
            )
            values[n] = stated

    for n, group in enumerate(groups):
        take(group, "adjustedPaymentDate", payments, n)
        _skip_derived(group, said_to_match)
    gearings = cells.setdefault("coupon_gearing", np.ones(len(stream))) if "index" in cells else None
    for n, period in enumerate(every):
        take(period, "adjustedStartDate", stream.dates, n)
        take(period, "adjustedEndDate", stream.dates, n + 1)
        if "resets_to" in cells:
            take(
                linked := period.within("fxLinkedNotionalAmount"),
                "adjustedFxSpotFixingDate",
                cells["fx_fixing_dates"],
                n,
            )
            _take_reset_notional(linked if linked.children else period, cells, n)
        else:
            take(period, "notionalAmount", cells["notional"], n)
        take(period, "fixedRate", cells.get("rate", cells.get("spread")), n)
        definition = period.within("floatingRateDefinition")
        if gearings is not None and gearings[n] and period.all("fixedRate"):
            changes.append("a fixedRate where its terms give a floating rate")
            gearings[n] = 0.0
        take(definition, "floatingRateMultiplier", gearings, n)
        if gearings is not None and gearings[n]:  # otherwise the column holds the whole rate, and not a spread
            take(definition, "spread", cells["spread"], n)
        if len(cells.get("fixing_dates", ())) == len(stream) and (observations := definition.all("rateObservation")):
            take(observations[0], "adjustedFixingDate", cells["fixing_dates"], n)
            if len(observations) == 1 and (observed := observations[0].get("observedRate", number)) is not None:
                cells["fixings"][int(cells["fixing_dates"][n])] = observed
            _skip_derived(observations[0], said_to_match)
        definition.skip(*("rateObservation", "capRate", "floorRate", "spread") * said_to_match)
        period.skip(*["dayCountYearFraction"] * said_to_match)
        _skip_derived(definition, said_to_match)
        _skip_derived(period, said_to_match)
    if not said_to_match:
        _check_fractions(every, stream, cells, calendars)
    if changes and said_to_match:
        cells["doubt"] = f"its cashflows state {changes[0]}, and are followed"
