"""This module expands Strata's named swap conventions to the fields of its full form."""

import re
from collections.abc import Callable

from riskbatch.errors import Unsupported
from riskbatch.market.conventions.calendars import Calendar
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.readers.isda_words import BUSINESS_CENTRES, floating_rate
from riskbatch.readers.strata import fields
from riskbatch.readers.strata.fields import Fields
from riskbatch.readers.translation import Translation, number

# A fixed leg against a term rate: its day count, by its currency and frequency, and its calendar.
_FIXED_LEGS = {
    "USD-6M": ("30U/360", "GBLO+USNY"), "USD-1Y": ("Act/360", "GBLO+USNY"), "EUR-1Y": ("30U/360", "EUTA"),
    "GBP-1Y": ("Act/365F", "GBLO"), "GBP-6M": ("Act/365F", "GBLO"), "GBP-3M": ("Act/365F", "GBLO"),
    "CHF-1Y": ("30U/360", "GBLO+CHZU"), "JPY-6M": ("Act/365F", "GBLO+JPTO"),
}  # fmt: skip
# The days to spot, and the payment lag.
_OVERNIGHT = {
    "USD-FEDFUNDS": (2, 2), "USD-SOFR": (2, 2), "EUR-EONIA": (2, 1), "EUR-ESTR": (2, 2), "GBP-SONIA": (0, 0),
    "CHF-SARON": (2, 2), "JPY-TONA": (2, 2),
}  # fmt: skip
_OVERNIGHT_AGAINST_TERM = {
    "USD-FED-FUND-AA-LIBOR-3M": (
        ("USD-FED-FUND", "USD-LIBOR-3M"), {"frequency": "3M", "accrual_method": "Averaged", "rate_cut_off_days": "2"},
    ),
    "GBP-SONIA-OIS-1Y-LIBOR-3M": (("GBP-SONIA", "GBP-LIBOR-3M"), {"frequency": "1Y"}),
}  # fmt: skip
_THREE_LEGS = "EUR-FIXED-1Y-EURIBOR-3M-EURIBOR-6M"
# The rest of those that Strata ships. A user's own may follow the same pattern, with other terms.
_STANDARD = re.compile(
    r"\w{3}-FIXED-(TERM|1Y)-(FED-FUND|SOFR|EONIA|ESTR|SONIA|SARON|TONAR)-OIS|USD-FIXED-(6M|1Y)-LIBOR-3M"
    r"|(EUR-FIXED-1Y-(EUR|L)|CHF-FIXED-1Y-L)IBOR-[36]M|GBP-FIXED-((1Y|3M)-LIBOR-3M|6M-LIBOR-6M)"
    r"|JPY-FIXED-6M-(TIBOR-JAPAN-3M|LIBOR-6M)|USD-LIBOR-(1M-LIBOR-3M|3M-LIBOR-6M)"
    r"|JPY-(?P<family>LIBOR|TIBOR-JAPAN|TIBOR-EUROYEN)-[13]M-(?P=family)-6M|JPY-LIBOR-6M-TIBOR-(JAPAN|EUROYEN)-6M"
)
# A cross-currency basis swap: the index that pays the spread, the flat one, and their calendar.
_CROSS_CURRENCY = {
    "EUR-EURIBOR-3M-USD-LIBOR-3M": ("EUR-EURIBOR-3M", "USD-LIBOR-3M", "EUTA+USNY"),
    "GBP-LIBOR-3M-USD-LIBOR-3M": ("GBP-LIBOR-3M", "USD-LIBOR-3M", "GBLO+USNY"),
    "GBP-LIBOR-3M-EUR-EURIBOR-3M": ("GBP-LIBOR-3M", "EUR-EURIBOR-3M", "EUTA+GBLO"),
    "GBP-LIBOR-3M-JPY-LIBOR-3M": ("GBP-LIBOR-3M", "JPY-LIBOR-3M", "JPTO+GBLO"),
    "EUR-ESTR-3M-USD-SOFR-3M": ("EUR-ESTR", "USD-SOFR", "EUTA+USGS"),
    "GBP-SONIA-3M-USD-SOFR-3M": ("GBP-SONIA", "USD-SOFR", "GBLO+USGS"),
    "GBP-SONIA-3M-EUR-ESTR-3M": ("GBP-SONIA", "EUR-ESTR", "GBLO+EUTA"),
    "JPY-TONA-3M-USD-SOFR-3M": ("JPY-TONAR", "USD-SOFR", "JPTO+USGS"),
}
_CENTRES = {ours: centre for centre, ours in reversed(BUSINESS_CENTRES.items())} | {"US-SOFR": "USGS"}
_SCHEDULE_FIELDS = "roll_convention", "first_regular_start_date", "last_regular_end_date"

Leg = dict[str, str]


def _centres(calendar: Calendar) -> str:
    return "+".join(_CENTRES.get(name, name) for name in calendar.name.split("+"))


def _index(name: str, trade: Translation) -> Index:
    return floating_rate(name, None, trade, "Convention").index


def _floating(index: Index) -> Leg:
    return {"index": index.name, "frequency": str(index.tenor), "date_calendar": _centres(index.fixing_calendar)}


def _legs(name: str, rate: str, trade: Translation) -> tuple[list[Leg], Index, int | None]:
    """Return a convention's legs, their index, and the days to spot if those are not the index's.

    A buyer receives the last leg.
    """
    if (parts := re.fullmatch(r"(\w{3})-FIXED-(\w+)-(.+)-OIS", name)) and (
        index := _index(f"{parts[1]}-{parts[3]}", trade)
    ).name in _OVERNIGHT:
        (spot, lag), centres = _OVERNIGHT[index.name], _centres(index.fixing_calendar)
        both = {
            "frequency": parts[2],
            "date_calendar": centres,
            "payment_offset_days": str(lag),
            "payment_offset_calendar": centres,
            "day_count": index.day_count,
        }
        return [both | {"fixed_rate": rate}, both | {"index": index.name}], index, spot
    if name in _OVERNIGHT_AGAINST_TERM:
        names, terms = _OVERNIGHT_AGAINST_TERM[name]
        overnight, index = (_index(each, trade) for each in names)
        return [_floating(overnight) | terms | {"spread": rate}, _floating(index)], index, None
    if name == _THREE_LEGS:
        legs, index, _ = _legs("EUR-FIXED-1Y-EURIBOR-3M", rate, trade)
        return [*legs, _floating(_index("EUR-EURIBOR-6M", trade))], index, None
    if (parts := re.fullmatch(r"(\w{3})-FIXED-(\w+)-(.+-\dM)", name)) and f"{parts[1]}-{parts[2]}" in _FIXED_LEGS:
        index, (day_count, centres) = _index(f"{parts[1]}-{parts[3]}", trade), _FIXED_LEGS[f"{parts[1]}-{parts[2]}"]
        fixed = {
            "fixed_rate": rate,
            "frequency": parts[2],
            "day_count": day_count,
            "date_calendar": "JPTO" if "TIBOR" in name else centres,
        }
        return [fixed, _floating(index)], index, None
    if parts := re.fullmatch(r"(USD|JPY)-([LT]IBOR.*?-\dM)-([LT]IBOR.*-\dM)", name):
        first, second = (_index(f"{parts[1]}-{part}", trade) for part in parts.groups()[1:])
        compounds = {"payment_frequency": str(second.tenor), "compounding_method": "Flat"} if parts[1] == "USD" else {}
        return [_floating(first) | compounds | {"spread": rate}, _floating(second)], first, None
    raise Unsupported(f"the Convention '{name[:60]}' is not known; give the legs in full")


def _cross_currency_legs(name: str, row: Fields) -> list[Leg]:
    """Return the two legs of a cross-currency basis swap. The flat leg's notional is the other's times the FX Rate."""
    first, second, centres = _CROSS_CURRENCY[name]
    both = {
        "frequency": "3M",
        "date_calendar": centres,
        "notional_initial_exchange": "true",
        "notional_final_exchange": "true",
    }
    both |= {} if first.endswith("3M") else {"payment_offset_days": "2", "payment_offset_calendar": centres}
    flat = {"notional": repr(row.value("notional", number) * row.value("fx_rate", number))}
    return [
        both | {"index": first, "currency": first[:3], "spread": row.value("fixed_rate", str)},
        both | {"index": second, "currency": second[:3]} | flat,
    ]


def relative_dates(row: Fields, spot: Callable[[int], int], length: Tenor | None) -> tuple[int, int]:
    """Return a trade's start and end.

    The row gives both dates; or a start and a tenor; or a trade date, a period to the start and a tenor.
    """
    start, end, wait = (
        row.get("start_date", fields.date),
        row.get("end_date", fields.date),
        row.get("period_to_start", fields.tenor),
    )
    tenor = row.get("tenor", fields.tenor)
    if (start is not None and wait is not None) or (end is not None and (tenor is not None or start is None)):
        raise ValueError("it has both dates and a Period To Start or a Tenor")
    if start is None:
        start = int((wait or Tenor()).after(spot(row.value("trade_date", fields.date))))
    if end is None and (tenor := tenor or length) is not None:
        end = int(tenor.after(start))
    if end is None:
        raise ValueError("it has no End Date and no Tenor")
    return start, end


def _convention(row: Fields, trade: Translation) -> tuple[list[Leg], str, Callable[[int], int]]:
    """Return the legs of a row's convention, its first currency, and what gives a trade date's spot."""
    if (convention := row.value("convention", str).upper()) in _CROSS_CURRENCY:
        holidays = fields.holidays(_CROSS_CURRENCY[convention][2], trade.calendars)
        return _cross_currency_legs(convention, row), convention[:3], lambda day: int(holidays.advance(day, 2))
    legs, index, spot_days = _legs(convention, row.value("fixed_rate", str), trade)
    if not (_STANDARD.fullmatch(convention) or convention in (*_OVERNIGHT_AGAINST_TERM, _THREE_LEGS)):
        trade.doubts.append(f"{convention} is not one of Strata's conventions, so its terms are taken from its name")

    def spot(day: int) -> int:
        return int(index.spot(day) if spot_days is None else index.fixing_calendar.advance(day, spot_days))

    return legs, index.currency, spot


def in_full(row: Fields, trade: Translation) -> Fields:
    legs, currency, spot = _convention(row, trade)
    trade.in_currency(currency, "Convention")
    start, end = relative_dates(row, spot, None)
    cells = {
        "start_date": iso(start),
        "end_date": iso(end),
        "currency": currency,
        "notional": row.value("notional", str),
    }
    schedule_fields = {"roll_convention": "EOM"} | {
        name: text
        for name in (*_SCHEDULE_FIELDS, "stub_convention", "date_calendar", "date_convention")
        if (text := row.get(name, str))
    }
    if "date_calendar" not in schedule_fields:
        schedule_fields.pop("date_convention", None)
    is_bought = row.value("buy_sell", fields.is_long)
    for n, leg in enumerate(legs, 1):
        terms = leg | schedule_fields | {"direction": "Pay" if is_bought == (n < len(legs)) else "Receive"}
        cells |= {f"leg_{n}_{name}": text for name, text in terms.items()}
    trade.in_currency(row.get("currency", str) or currency, "Currency")
    return Fields(cells, calendars=trade.calendars)
