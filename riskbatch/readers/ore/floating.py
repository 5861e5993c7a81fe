"""This module translates the rate of ORE's FloatingLegData, CMSLegData and CMSSpreadLegData to our columns."""

import re
from itertools import pairwise

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import TERM
from riskbatch.market.conventions.indices import Index
from riskbatch.products.booking.leg_terms import PROJECTED
from riskbatch.products.booking.stubs import is_stub
from riskbatch.readers.ore import words
from riskbatch.readers.ore.schedules import Schedule, advanced, read_schedule, rule_dates
from riskbatch.readers.translation import Cells, Translation, honoured, number, whole

_THURSDAY = 0  # as day 0 was
_LATE_DAYS = 21  # beyond which a payment takes a timing adjustment
_nearest = honoured({"Closest": True}, "RoundingType")


def index_of(element: Element, trade: Translation) -> Index:
    return trade.index(trade.renamed(element.text), element.tag)


def swap_rate_of(written: str, tag: str, trade: Translation) -> tuple[str, str]:
    """Return a swap rate's index, and our name for the rate."""
    name = trade.renamed(written).upper()
    if named := re.fullmatch(r"([A-Z]{3})-CMS-(?:([A-Z0-9]+)-)?(\d+[YM])", name):
        currency, index, tenor = named.groups()
        name = f"{currency}-{index}-CMS{tenor}" if index else trade.swap_rate(currency, tenor, written)
    if not (parts := re.fullmatch(r"(.+)-CMS(\d+[YM])", name)):
        raise Unsupported(f"{tag}: the swap rate '{written[:60]}' is not known")
    index = trade.index(parts[1], tag).name
    return index, f"{index}-CMS{parts[2]}"


def swap_rate_cells(data: Element, trade: Translation) -> Cells:
    tags = ("Index1", "Index2") if "Spread" in data.tag else ("Index",)
    rates = [swap_rate_of(data.need(tag).text, tag, trade) for tag in tags]
    timing = {"in_arrears": data.get("IsInArrears", words.flag) or None, "fixing_days": data.get("FixingDays", whole)}
    return {"index": rates[0][0], "coupon_index": "-".join(name for _, name in rates)} | timing


def _overnight(data: Element, index: Index, schedule: Schedule, trade: Translation) -> Cells:
    """Translate an overnight rate.

    Lookback moves the period, and FixingDays moves each day's fixing. A rate in advance observes the period before.
    """
    accrual_periods = schedule.dates[:-1], schedule.dates[1:]
    (start, end), lag, back = accrual_periods, data.get("FixingDays", whole) or 0, data.get("Lookback", words.period)
    if data.get("IsInArrears", words.flag) is False:
        length = schedule.frequency if schedule.frequency not in (None, TERM) else None
        first = schedule.calendar.adjust(length.after(start[0], -1) if length else 2 * start[0] - end[0], "preceding")
        start, end = np.append(first, start[:-1]), start
    recent_calendar = data.get("LastRecentPeriodCalendar", words.calendar(trade.calendars)) or schedule.calendar
    if recent := data.get("LastRecentPeriod", words.period):
        start = advanced(end, recent_calendar, recent, "following", -1)
    if data.get("ObservationShift", words.flag) is False and back and back[1]:
        lag += back[0].days
    elif back and back[0].years:
        start, end = (advanced(days, index.fixing_calendar, back, "preceding", -1) for days in (start, end))
    data.skip("HasSubPeriods")
    holds_spread = data.get("IncludeSpread", words.flag)
    usual = "annual" if index.day_count == "BUS/252" else None
    cells: Cells = {"lookback": lag or None, "lockout": data.get("RateCutoff", whole) or None}
    cells["compounding"] = "average" if data.get("IsAveraged", words.flag) else "straight" if holds_spread else usual
    return cells | ({} if start is accrual_periods[0] else {"observation_starts": start, "observation_ends": end})


def _stub(data: Element | None, trade: Translation, cells: Cells) -> tuple[str, ...] | None:
    if data is None:
        return None
    if data.get("RoundingType", _nearest) and (places := data.get("RoundingPrecision", whole)) is not None:
        if places < 5:  # it would round the leg's other fixings too
            raise Unsupported("a RoundingPrecision below 5 is not supported")
        cells["rounding"] = places + 2
    data.skip("RoundingPrecision")
    return tuple(index_of(data.need(tag), trade).name for tag in ("ShortIndex", "LongIndex"))


def _weekly_average(index: Index, schedule: Schedule) -> Cells:
    """Return the columns of a weekly average of SIFMA, which fixes on Wednesdays and holds from the next day."""
    thursdays = np.arange(schedule.dates[0] - 14, schedule.dates[-1])
    fixings = index.fixing_calendar.adjust(thursdays[thursdays % 7 == _THURSDAY] - 1, "following")
    resets = index.fixing_calendar.advance(fixings, 1)
    starts = np.union1d(schedule.dates[:-1], resets[(resets > schedule.dates[0]) & (resets < schedule.dates[-1])])
    return {
        "compounding": "average",
        "reset_dates": starts,
        "fixing_dates": fixings[np.searchsorted(resets, starts, side="right") - 1],
        "front_stub": index.name,
    }


def _term(data: Element, index: Index, schedule: Schedule, trade: Translation) -> Cells:
    dates, is_averaged, holds_spread = (
        schedule.dates,
        data.get("IsAveraged", words.flag),
        data.get("IncludeSpread", words.flag),
    )
    cells: Cells = {
        "in_arrears": data.get("IsInArrears", words.flag) or None,
        "fixing_days": data.get("FixingDays", whole),
    }
    data.skip("Lookback", "RateCutoff", "LocalCapFloor", "ObservationShift")  # for overnight rates alone
    if index.name.startswith("USD-SIFMA"):
        data.skip("HasSubPeriods")
        return _weekly_average(index, schedule)
    if data.get("HasSubPeriods", words.flag):
        rolls, holidays = (index.roll, index.roll), index.fixing_calendar
        inner = [rule_dates(ends, index.tenor, holidays, rolls, "Backward")[1:-1] for ends in pairwise(dates.tolist())]
        compounding = "average" if is_averaged else "straight" if holds_spread else "spread_exclusive"
        return {
            "compounding": compounding,
            "reset_dates": np.union1d(dates, np.concatenate(inner)),
            "front_stub": PROJECTED,
        }
    if (fixing := data.one("FixingSchedule")) is not None:
        cells["fixing_dates"] = read_schedule(fixing, trade.calendars).dates
    # With no interpolation, ORE fixes a stub at the index's own tenor.
    is_odd = is_stub(index, dates[:-1], dates[1:])
    resets_at_tenor = schedule.frequency == index.tenor or 2 * is_odd.sum() <= len(is_odd) or len(is_odd) == 1
    for column, tag, n in (("front_stub", "FrontStubInterpolation", 0), ("back_stub", "BackStubInterpolation", -1)):
        named = _stub(data.one(tag), trade, cells)
        is_projected = (
            is_odd[n]
            and resets_at_tenor
            and not cells["in_arrears"]
            and (len(is_odd) > 1 or dates[1] - dates[0] < 730 * index.tenor.years)
        )
        cells[column] = named or (PROJECTED if is_projected else None)
    if len(is_odd) == 1 and cells["front_stub"] == PROJECTED:
        cells["front_stub"] = cells.pop("back_stub")
    if data.get("StubUseOriginalCurve", words.flag):
        raise Unsupported("StubUseOriginalCurve is not supported")
    return cells


def _as_ore_forecasts(index: Index, cells: Cells, schedule: Schedule, trade: Translation) -> Cells:
    """Return the column that forecasts a rate as ORE does, on a leg where that is not exact, and say so."""
    if index.is_overnight:
        ends = cells.get("observation_ends")
        is_rough, how = ends is not None and (schedule.dates[1:] - ends).max() > _LATE_DAYS, "with no timing adjustment"
    else:
        is_plain = not (cells.get("in_arrears") or cells.get("compounding") or "fixing_dates" in cells)
        is_rough = (
            is_plain and 2 * is_stub(index, schedule.dates[:-1], schedule.dates[1:]).sum() > len(schedule.dates) - 1
        )
        is_rough &= schedule.frequency != index.tenor and not (cells.get("front_stub") or cells.get("back_stub"))
        how = "over its accrual periods, and not its own tenor"
    if trade.reading.files.forwards != "ore" or not is_rough:
        return {}
    trade.doubts.append(f"{index.name} is forecast as in ORE, {how} (job key files.forwards)")
    return {"forecast": "par"}


def floating_cells(data: Element, schedule: Schedule, trade: Translation) -> Cells:
    index = index_of(data.need("Index"), trade)
    cells = (_overnight if index.is_overnight else _term)(data, index, schedule, trade)
    fixings = {
        words.date(each.attributes.get("fixingDate", "")): each.parsed(number)
        for each in data.within("HistoricalFixings").all("Fixing")
    }
    cells |= _as_ore_forecasts(index, cells, schedule, trade)
    return cells | {"index": index.name, "fixings": dict(sorted(fixings.items()))}
