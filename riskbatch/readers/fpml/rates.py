"""FpML's floatingRateCalculation and resetDates, as our columns."""

from dataclasses import replace

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import Tenor
from riskbatch.readers.fpml.shared import Document, period, steps
from riskbatch.readers.isda_words import FloatingRate, floating_rate
from riskbatch.readers.streams import Stream
from riskbatch.readers.translation import Cells, honoured, number, whole

_DAILY = Tenor(days=1)
_is_at_end = honoured({"CalculationPeriodStartDate": False, "CalculationPeriodEndDate": True}, "resetRelativeTo")
_average = honoured({"Weighted": "average", "Unweighted": "equal_average"}, "averagingMethod")
_method = honoured({"Compounding": "compound", "Averaging": "average"}, "calculationMethod")
_nearest = honoured({"Nearest": True}, "roundingDirection")
_NEGATIVE = "NegativeInterestRateMethod", "ZeroInterestRateMethod", "ZeroInterestRateExcludingSpreadMethod"
_negative = honoured({name: name for name in _NEGATIVE}, "negativeInterestRateTreatment")


def rate_of(element: Element, document: Document, tenor: Element | None = None) -> FloatingRate:
    tenor = tenor or element.one("indexTenor")
    return floating_rate(
        element.value("floatingRateIndex", str), period(tenor) if tenor else None, document.trade, "floatingRateIndex"
    )


def _days_before(offset: Element | None) -> int:
    if offset is None:
        return 0
    count = offset.value("periodMultiplier", whole)
    if count and offset.value("period", str) != "D":
        raise Unsupported(f"{offset.tag} is supported only in days")
    offset.skip(
        "period", "dayType", "businessDayConvention", "businessCenters", "businessCentersReference", "dateRelativeTo"
    )
    return -count


def _overnight(calculation: Element, resets: Element, rate: FloatingRate) -> Cells:
    """A cut-off or a lockout of n days repeats the rate of the n-th day from the end."""
    is_daily, given = period(resets.need("resetFrequency")) == _DAILY, calculation.within("calculationParameters")
    average = calculation.get("averagingMethod", _average)
    method = given.get("calculationMethod", _method) or (
        rate.method if rate.method == "compound" else average if is_daily else None
    )
    if method not in ("compound", "average"):
        raise Unsupported(
            "an overnight floatingRateIndex that neither compounds nor takes a weighted average is not supported"
        )
    parts = [given.one(tag) for tag in ("lookback", "observationShift", "lockout")]
    lookback, shift, lockout = (part.get("offsetDays", whole) or 0 if part else 0 for part in parts)
    if any(part and not part.all("offsetDays") for part in parts):
        raise Unsupported("calculationParameters with no offsetDays is not supported")
    if given.within("observationShift").get("observationPeriodDates", str) not in (None, "Standard"):
        raise Unsupported("observationPeriodDates is supported only as Standard")
    given.skip("applicableBusinessDays")
    if (early := _days_before(resets.one("fixingDates"))) > 1 and not is_daily:
        raise Unsupported(
            "fixingDates before the end of a compounded overnight period is not supported; state a lookback"
        )
    lockout = max(lockout, _days_before(resets.one("rateCutOffDaysOffset")), 1) - 1
    resets.skip("resetRelativeTo", "resetDatesAdjustments")
    usual = "annual" if rate.index.day_count == "BUS/252" else None
    cells = {
        "lookback": (shift or lookback or max(early, 0) * is_daily) or None,
        "observation_shift": bool(shift) or None,
        "lockout": lockout or None,
    }
    return cells | {"compounding": "average" if method == "average" else usual}


def _term(calculation: Element, resets: Element, rate: FloatingRate, stream: Stream, document: Document) -> Cells:
    frequency, average, dates = (
        period(resets.need("resetFrequency")),
        calculation.get("averagingMethod", _average),
        stream.dates,
    )
    adjustment, cells = (
        document.adjustment(resets.one("resetDatesAdjustments")),
        {} if rate.swap_rate else stream.stub_names(rate.index),
    )
    if frequency.years < stream.rule.frequency.years and (np.diff(dates) > 365.25 * frequency.years + 10).any():
        if average is None or frequency.days:
            raise Unsupported(
                f"a resetFrequency of {frequency} within longer periods needs an averagingMethod, and months"
            )
        inner = replace(
            stream.rule, frequency=frequency, stub="short_front", first_regular=None, last_regular=None
        ).unadjusted()
        dates = np.union1d(dates, adjustment.of(inner[np.abs(inner[:, None] - stream.unadjusted).min(axis=1) > 4]))
        cells = {"compounding": average, "reset_dates": dates}
    elif frequency != stream.rule.frequency and len(stream) > 1:
        raise Unsupported("a resetFrequency that is longer than the calculation periods is not supported")
    in_arrears = resets.get("resetRelativeTo", _is_at_end)
    reset_dates = adjustment.of(dates[1:] if in_arrears else dates[:-1])
    fixing = document.offset(resets.need("fixingDates"), reset_dates).copy()
    if first := resets.one("initialFixingDate"):
        fixing[0] = document.offset(first, reset_dates[:1])[0]
    initial = calculation.get("initialRate", number)
    fixing = rate.index.fixing_calendar.adjust(fixing, "preceding")
    return cells | {
        "in_arrears": in_arrears or None,
        "fixing_dates": fixing,
        "fixings": {} if initial is None else {int(fixing[0]): initial},
    }


def floating_cells(calculation: Element, resets: Element, stream: Stream, document: Document) -> Cells:
    """Without its caps and floors, but with the floor at 0 if it has one."""
    rate = rate_of(calculation, document)
    resets.skip("calculationPeriodDatesReference")
    is_overnight = rate.index.is_overnight and not rate.swap_rate
    cells = (
        _overnight(calculation, resets, rate) if is_overnight else _term(calculation, resets, rate, stream, document)
    )
    cells |= {"index": rate.index.name, "coupon_index": rate.swap_rate, "spread": np.zeros(len(stream))}
    for column, tag in (("spread", "spreadSchedule"), ("coupon_gearing", "floatingRateMultiplierSchedule")):
        cells |= {column: stream.values(*steps(schedule))} if (schedule := calculation.one(tag)) else {}
    if (rounding := calculation.one("finalRateRounding")) and rounding.value("roundingDirection", _nearest):
        cells["rounding"] = rounding.value("precision", whole)
    if (negative := calculation.get("negativeInterestRateTreatment", _negative)) not in (None, _NEGATIVE[0]):
        cells["coupon_floor"] = cells["spread"] * (negative == _NEGATIVE[2]) + 0.0
    return cells
