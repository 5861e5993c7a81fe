"""The cash flows that an FpML stream states beside its terms. They are what was confirmed, so they prevail."""

from itertools import pairwise

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.cells import flag
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Ints
from riskbatch.readers.fpml.shared import date
from riskbatch.readers.streams import Stream
from riskbatch.readers.translation import Cells, number

_DERIVED = (
    "unadjustedPaymentDate", "discountFactor", "forecastPaymentAmount", "presentValueAmount", "unadjustedStartDate",
    "unadjustedEndDate", "calculationPeriodNumberOfDays", "dayCountYearFraction", "forecastAmount", "forecastRate",
    "calculatedRate", "resetDate", "observationWeight", "treatedRate", "treatedForecastRate",
)  # fmt: skip


def _gap(periods: list[Element]) -> str:
    """Says where stated periods do not follow one another, if anywhere."""
    for before, after in pairwise(periods):
        end, start = before.get("adjustedEndDate", date), after.get("adjustedStartDate", date)
        if end is not None and start is not None and end != start:
            return f"a period ends on {iso(end)} and the next starts on {iso(start)}"
    return ""


def apply_stated_flows(flows: Element, stream: Stream, cells: Cells, payments: Ints) -> None:
    """Changes the stream's dates, its cells and its payment dates in place."""
    said_to_match, groups = flows.value("cashflowsMatchParameters", flag), flows.all("paymentCalculationPeriod")
    flows.skip(*["principalExchange"] * said_to_match)
    periods = [group.all("calculationPeriod") for group in groups]
    if not groups and said_to_match:
        return
    if list(map(len, periods)) != np.diff(stream.firsts).tolist():
        raise Unsupported("its cashflows have other periods than its terms give, which is not supported")
    if gap := _gap([period for group in periods for period in group]):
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
        group.skip(*_DERIVED)
    for n, period in enumerate(period for group in periods for period in group):
        take(period, "adjustedStartDate", stream.dates, n)
        take(period, "adjustedEndDate", stream.dates, n + 1)
        take(period, "notionalAmount", cells["notional"], n)
        take(period, "fixedRate", cells.get("rate", cells.get("spread")), n)
        definition = period.within("floatingRateDefinition")
        take(definition, "spread", cells.get("spread"), n)
        take(
            definition,
            "floatingRateMultiplier",
            cells.setdefault("coupon_gearing", np.ones(len(stream))) if "index" in cells else None,
            n,
        )
        if len(cells.get("fixing_dates", ())) == len(stream) and (observations := definition.all("rateObservation")):
            take(observations[0], "adjustedFixingDate", cells["fixing_dates"], n)
            if len(observations) == 1 and (observed := observations[0].get("observedRate", number)) is not None:
                cells["fixings"][int(cells["fixing_dates"][n])] = observed
            observations[0].skip(*_DERIVED)
        definition.skip(*_DERIVED, *("rateObservation", "capRate", "floorRate") * said_to_match)
        period.skip(*_DERIVED)
    if changes and said_to_match:
        cells["doubt"] = f"its cashflows state {changes[0]}, and are followed"
