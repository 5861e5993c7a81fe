"""Dates and conventions from a seed: the columns that all the trades of a family share."""

from typing import get_args

import numpy as np

from riskbatch.market.conventions.calendars import Roll, calendar
from riskbatch.market.conventions.dates import DayCount, Tenor, add_months, month_end
from riskbatch.market.conventions.schedule import Stub
from riskbatch.products.booking.plain_swaps import ScheduleRules
from validation.chance import Random, pick, sometimes
from validation.markets import Market, Row

DAY_COUNTS = get_args(DayCount)[:5]  # the usual ones

# Years to a trade's end, and the share of a book that ends in each band.
_HORIZONS = ((0.02, 0.25), (0.25, 2), (2, 5), (5, 12), (12, 30))
_BOOK_SHARES = (0.12, 0.33, 0.31, 0.18, 0.06)


def draw_horizon(random: Random) -> float:
    shortest, longest = _HORIZONS[random.choice(len(_HORIZONS), p=_BOOK_SHARES)]
    return float(shortest * (longest / shortest) ** random.random())


def draw_dates(market: Market, random: Random, start: float, end: float) -> Row:
    """About these years from spot: in whole months or years, or else on odd days."""
    spot = int(market.index.spot(market.as_of))
    if min(abs(start) or 1, end - start) < 0.2 or random.random() < 0.35:
        first = spot + round(365.25 * start)
        return {"start": first, "end": max(spot + round(365.25 * end), first + 7)}
    first = int(add_months(spot, round(12 * start)))
    months = 12 * int(end - start) if end - start > 3 else 3 * max(round(4 * (end - start)), 1)
    if start and random.random() < 0.25:
        last = month_end(add_months(first, months))
        return {"start": int(month_end(first)), "end": int(last), "end_of_month": True}
    return {"start": first, "end": int(add_months(first, months))}


def draw_conventions(market: Market, random: Random, dates: Row) -> Row:
    index, years = market.index, (dates["end"] - dates["start"]) / 365.25
    notional = pick(random, (1e6, 1e7, 2.5e7, 1e8))
    columns = {"index": index.name, **dates, "notional": notional}
    if years > 1.5 and random.random() < 0.2:
        count = int(np.sum(add_months(dates["start"], 12 * np.arange(62)) < dates["end"]))
        columns["notionals"] = np.linspace(notional, notional * pick(random, (0.3, 0.6, 1.3)), count).round().tolist()
    columns |= sometimes(random, 0.4, stub=pick(random, get_args(Stub)))
    columns |= sometimes(random, 0.2, roll=pick(random, get_args(Roll)))
    columns |= sometimes(random, 0.15, calendar=f"{index.calendar.name}+{pick(random, ('CH', 'CA', 'SE'))}")
    columns |= sometimes(random, 0.15, payment_lag=pick(random, (0, 1, 2, 5)))
    columns |= sometimes(random, 0.25, day_count=pick(random, DAY_COUNTS))
    if index.is_overnight:
        observation = ({"lookback": 5}, {"lookback": 2, "observation_shift": True}, {"lockout": 2})
        columns |= sometimes(random, 0.5, **pick(random, observation))
    return columns


def draw_frequency(market: Market, random: Random, years: float) -> str:
    """Of a coupon leg. A term rate is mostly paid at its own tenor."""
    if not market.index.is_overnight and random.random() < 0.85:
        return str(market.index.tenor)
    return pick(random, ("1M", "3M") if years < 1.5 else ("3M", "6M") if years < 6 else ("6M", "1Y", "1Y"))


def period_starts(market: Market, columns: Row, frequency: str) -> list[int]:
    index = market.index
    holidays = calendar(columns["calendar"]) if "calendar" in columns else index.calendar
    end_of_month, stub = columns.get("end_of_month", index.end_of_month), columns.get("stub", "short_front")
    rules = ScheduleRules(holidays, columns.get("roll", index.roll), end_of_month, stub, 0)
    return rules.periods(columns["start"], columns["end"], Tenor.parse(frequency))[0].start.tolist()
