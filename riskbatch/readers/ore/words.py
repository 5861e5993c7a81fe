"""This module parses ORE's words for conventions, as its user guide lists them and version 1.8.17 reads them."""

import re
from collections.abc import Callable
from functools import lru_cache

from riskbatch.errors import Unsupported
from riskbatch.files import cells
from riskbatch.files.cells import Spelling
from riskbatch.market.conventions.calendars import Calendar, Calendars, Roll
from riskbatch.market.conventions.dates import DayCount, Tenor
from riskbatch.market.conventions.holiday_sources import CALENDARS
from riskbatch.readers import terms
from riskbatch.readers.isda_words import BUSINESS_CENTRES, CURRENCY_CALENDARS
from riskbatch.readers.translation import honoured

_CALENDARS = {
    **{name.upper(): name for name in CALENDARS},
    **BUSINESS_CENTRES,
    **CURRENCY_CALENDARS,
    **dict.fromkeys(("USD", "USA", "NYB", "USNY", "US-SET", "US SETTLEMENT"), "US"),
    **dict.fromkeys(("GB", "GBR", "LNB", "XLON", "LONDON STOCK EXCHANGE", "UK SETTLEMENT"), "UK"),
    **dict.fromkeys(("WEEKENDSONLY", "WEEKENDS ONLY", "UNMAPPED"), "weekends"),
    **{"TGT": "TARGET", "ZUB": "CH", "TKB": "JP", "SYB": "AU", "TRB": "CA", "SS": "SE", "DEN": "DK", "XNYS": "US-NYSE"},
    **{"JAPAN": "JP", "SWITZERLAND": "CH", "US WITH LIBOR IMPACT": "US-LIBOR", "CNY": "CN-SSE", "CNH": "CN-SSE"},
    **{"CN-IB": "CN", "NZD": "NZ", "NULLCALENDAR": "none", "NULL": "none"},
}
# Ours reads 30/360 as the bond basis, and ACT/365L as ISDA does.
_DAY_COUNTS: dict[str, DayCount] = {
    **dict.fromkeys(("30/360", "T360", "ACT/NACT"), "30U/360"),
    **dict.fromkeys(("30/360 AIBD (EURO)", "30E/360.ICMA", "30E/360 ICMA"), "30E/360"),
    **{
        "30E/360E": "30E/360 ISDA",
        "ACT": "ACT/ACT",
        "ACT29": "ACT/ACT AFB",
        "ACT/365L": "ACT/365F",
        "ACTUAL/365 (JGB)": "NL/365",
    },
}

flag = cells.flag
date = Spelling(order="day_first").date
is_cash = honoured({"Cash": True, "C": True, "Physical": False, "P": False}, "Settlement")
is_long = honoured({"Long": True, "L": True, "Short": False, "S": False}, "LongShort")


@lru_cache(maxsize=256)
def calendar_name(text: str) -> str:
    names = [name.strip().upper() for name in re.sub(r"JoinHolidays\(|\)", "", text).split(",")]
    if unknown := [name for name in names if name not in _CALENDARS]:
        raise Unsupported(f"the Calendar '{unknown[0][:60]}' is not supported")
    return "+".join(dict.fromkeys(_CALENDARS[name] for name in names))


def calendar(calendars: Calendars) -> Callable[[str], Calendar]:
    """Return a parser of ORE's names for these calendars."""
    return lambda text: calendars.named(calendar_name(text))


def day_count(text: str) -> DayCount:
    try:
        return _DAY_COUNTS.get(text.upper()) or terms.day_count(text)
    except ValueError:
        raise Unsupported(f"the DayCounter '{text[:60]}' is not supported") from None


def roll(text: str) -> Roll:
    try:
        return terms.roll({"MODIFIEDF": "MF", "MODIFIEDP": "MP", "INDIFF": "U"}.get(text.upper(), text))
    except ValueError:
        raise Unsupported(f"the Convention '{text[:60]}' is not supported") from None


def period(text: str) -> tuple[Tenor, bool]:
    """Return a period's tenor, and whether it counts business days. A bare number does."""
    return Tenor.parse(f"{text}D" if text.isdigit() else text), text[-1:].upper() not in ("W", "M", "Y")
