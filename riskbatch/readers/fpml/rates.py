"""This module translates FpML's floatingRateCalculation and resetDates to our columns."""

from dataclasses import replace

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import Tenor
from riskbatch.numerics.arrays import Ints
from riskbatch.readers.fpml.overnight import overnight_cells
from riskbatch.readers.fpml.shared import FpmlDocument, period, steps
from riskbatch.readers.isda_words import FloatingRate, floating_rate
from riskbatch.readers.streams import Adjustment, Stream
from riskbatch.readers.translation import Cells, honoured, number, whole

WEEKDAYS = "MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"
_RESET_ANCHORS = "resetDates", "calculationPeriodDates"
_WEDNESDAY = WEEKDAYS.index("WED")
_weekday_named = honoured({name: n for n, name in enumerate(WEEKDAYS)}, "weeklyRollConvention")
_is_at_end = honoured({"CalculationPeriodStartDate": False, "CalculationPeriodEndDate": True}, "resetRelativeTo")
_average = honoured({"Weighted": "average", "Unweighted": "equal_average"}, "averagingMethod")
_nearest = honoured({"Nearest": True}, "roundingDirection")
_NEGATIVE = "NegativeInterestRateMethod", "ZeroInterestRateMethod", "ZeroInterestRateExcludingSpreadMethod"
_negative = honoured({name: name for name in _NEGATIVE}, "negativeInterestRateTreatment")


def rate_of(
    element: Element, document: FpmlDocument, tenor: Element | None = None, usual: Tenor | None = None
) -> FloatingRate:
    tenor = tenor or element.one("indexTenor")
    return floating_rate(
        element.value("floatingRateIndex", str), period(tenor) if tenor else usual, document.trade, "floatingRateIndex"
    )


def _weekday(days: Ints) -> Ints:
    return (days + WEEKDAYS.index("THU")) % 7  # day 0 was a Thursday


def _weekly_resets(weekday: int, adjustment: Adjustment, stream: Stream) -> tuple[Ints, Ints]:
    """Return the bounds of the runs of days that share a rate, and the reset date in effect for each run.

    A period opens on the latest reset up to its start.
    """
    days = np.arange(stream.dates[0] - 14, stream.dates[-1])
    resets = adjustment.of(days[_weekday(days) == weekday])
    bounds = np.union1d(stream.dates, resets[(resets > stream.dates[0]) & (resets < stream.dates[-1])])
    return bounds, resets[np.searchsorted(resets, bounds[:-1], side="right") - 1]


def _resets(resets: Element, average: str | None, stream: Stream, adjustment: Adjustment) -> tuple[Ints, Ints, bool]:
    """Return the bounds of the reset periods, the reset date of each, and whether they reset in arrears."""
    given, dates = resets.need("resetFrequency"), stream.dates
    frequency, in_arrears = period(given), bool(resets.get("resetRelativeTo", _is_at_end))
    if frequency.years < stream.rule.frequency.years and (np.diff(dates) > 365.25 * frequency.years + 10).any():
        weekday = given.get("weeklyRollConvention", _weekday_named) if frequency == Tenor(days=7) else None
        if weekday is not None and average == "average" and not in_arrears:
            return *_weekly_resets(weekday, adjustment, stream), False
        if average is None or frequency.days:
            raise Unsupported(
                f"a resetFrequency of {frequency} within longer periods is supported only as an average of monthly "
                "resets, or a weighted one of weekly resets"
            )
        inner = replace(
            stream.rule, frequency=frequency, stub="short_front", first_regular=None, last_regular=None
        ).unadjusted()
        dates = np.union1d(dates, adjustment.of(inner[np.abs(inner[:, None] - stream.unadjusted).min(axis=1) > 4]))
    elif frequency != stream.rule.frequency and len(stream) > 1:
        raise Unsupported("a resetFrequency that is longer than the calculation periods is not supported")
    return dates, adjustment.of(dates[1:] if in_arrears else dates[:-1]), in_arrears


def _term(
    calculation: Element,
    resets: Element | None,
    rate: FloatingRate,
    average: str | None,
    stream: Stream,
    document: FpmlDocument,
) -> Cells:
    """Translate a term rate or a swap rate. The initialRate is the first regular period's, and not a front stub's."""
    index, cells = rate.index, {} if rate.swap_rate else stream.stub_names(rate.index)
    if resets is None:
        document.trade.doubts.append(f"it has no resetDates, so {index.name} fixes as usual before each period")
        dates, in_arrears = stream.dates, False
        fixing = index.notice(dates[:-1]) if rate.swap_rate else index.fixing_date(dates[:-1])
    else:
        adjustment = document.adjustment(resets.one("resetDatesAdjustments"))
        dates, reset_dates, in_arrears = _resets(resets, average, stream, adjustment)
        fixing = document.offset_from(resets.need("fixingDates"), reset_dates, *_RESET_ANCHORS).copy()
        if first := resets.one("initialFixingDate"):
            fixing[0] = document.offset_from(first, reset_dates[:1], *_RESET_ANCHORS)[0]
    if len(dates) > len(stream.dates):
        cells = {"compounding": average, "reset_dates": dates}
    if index.name.startswith("USD-SIFMA"):  # it is published on Wednesdays, and holds for the week that follows
        fixing = index.fixing_calendar.adjust(fixing - (_weekday(fixing) - _WEDNESDAY) % 7, "following")
        cells["front_stub"] = index.name
    fixing, initial = index.fixing_calendar.adjust(fixing, "preceding"), calculation.get("initialRate", number)
    return cells | {
        "in_arrears": in_arrears or None,
        "fixing_dates": fixing,
        "fixings": {} if initial is None else {int(fixing[stream.first_regular_reset(dates)]): initial},
    }


def floating_cells(calculation: Element, resets: Element | None, stream: Stream, document: FpmlDocument) -> Cells:
    """Translate a floating rate, with any caps and floors on each night's rate but no others."""
    rate, average = rate_of(calculation, document), calculation.get("averagingMethod", _average)
    if calculation.all("fallbackRate"):
        raise Unsupported("a fallbackRate, which replaces the index from a date, is not supported")
    if resets is not None:
        resets.skip("calculationPeriodDatesReference")
    read = overnight_cells if rate.index.is_overnight and not rate.swap_rate else _term
    cells = read(calculation, resets, rate, average, stream, document)
    cells |= {"index": rate.index.name, "coupon_index": rate.swap_rate, "spread": np.zeros(len(stream))}
    for column, tag in (("spread", "spreadSchedule"), ("coupon_gearing", "floatingRateMultiplierSchedule")):
        cells |= {column: stream.values(*steps(schedule))} if (schedule := calculation.one(tag)) else {}
    if (rounding := calculation.one("finalRateRounding")) and rounding.value("roundingDirection", _nearest):
        cells["rounding"] = rounding.value("precision", whole)
    return cells


def zero_floor(calculation: Element, cells: Cells) -> Cells:
    """Return the floor that a negativeInterestRateTreatment sets. Call this once each period's spread is final."""
    if (negative := calculation.get("negativeInterestRateTreatment", _negative)) not in (None, _NEGATIVE[0]):
        if cells.get("daily_bounds"):
            raise Unsupported("a floor at 0 together with a cap or floor on each night's rate is not supported")
        return {"coupon_floor": cells["spread"] * (negative == _NEGATIVE[2]) + 0.0}
    return {}
