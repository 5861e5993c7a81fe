"""This module parses cells that hold a rate, an amount, a tenor or a convention, as desks write them."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from riskbatch.files.cells import Cell, Scaled, Spelling, choice, has_unit, squeezed, text_of
from riskbatch.market.conventions.calendars import Roll
from riskbatch.market.conventions.dates import DayCount, Tenor
from riskbatch.market.fx_fixings import FxIndex, fx_index_named

Word = TypeVar("Word", bound=str)


def rate(spelling: Spelling, cell: Cell, limit: float = 0.25) -> float:
    """Parse a rate. A bare number beyond `limit` is taken for a unit mistake; with its unit it may be larger."""
    value = spelling.number(cell)
    if abs(value) > limit and not has_unit(cell):
        raise ValueError(
            f"{value:g} means {value * 100:g}%, which looks like a unit mistake; rates are decimals unless they "
            f"carry a unit, so write {value / 100:g}, {value:g}% or {value:g}bp, or set the job key files.units"
        )
    if abs(value) > max(4 * limit, 1):
        raise ValueError(f"'{cell}' is beyond ±{max(4 * limit, 1):.0%}, which looks like a unit mistake")
    return value


_SIZES = {"k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "mln": 6, "mil": 6, "million": 6, "b": 9, "bn": 9, "billion": 9}
_AMOUNT = re.compile(
    rf"(?i)(-?)([a-z]{{0,2}}[$€£¥₩]|[a-z]{{3}})?\s*([-+(]?[\d.,].*?)\s*({'|'.join(_SIZES)})?\s*([$€£¥₩]|[a-z]{{3}})?"
)
_SYMBOLS = {
    "$": ("USD", "AUD", "CAD", "NZD", "SGD", "HKD", "MXN"), "US$": ("USD",), "A$": ("AUD",), "C$": ("CAD",),
    "€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY", "CNH"), "₩": ("KRW",),
}  # fmt: skip


def amount(spelling: Spelling, cell: Cell) -> float:
    """Parse an amount such as `10m` or `$1,000,000`."""
    if not isinstance(cell, str) or cell.isdigit() or not (parts := _AMOUNT.fullmatch(cell)):
        return spelling.number(cell)
    if has_unit(cell):
        raise ValueError(f"'{cell}' is not an amount")
    sign, _, digits, size, _ = parts.groups()
    return float(Scaled.of(spelling.number(sign + digits), _SIZES[size.lower()] if size else 0))


def currency_marks(cell: Cell) -> list[str]:
    """Return the currency codes and symbols beside an amount."""
    parts = _AMOUNT.fullmatch(cell) if isinstance(cell, str) and not cell.isdigit() else None
    return [mark for mark in (parts[2], parts[5]) if mark] if parts else []


def currency_code(cell: Cell) -> str:
    if not re.fullmatch("[A-Z]{3}", code := text_of(cell).upper()):
        raise ValueError(f"'{text_of(cell)[:20]}' is not a currency's code, such as EUR")
    return code


def currency_pair(text: str) -> tuple[str, str] | None:
    """Return the currencies of a pair such as `EURUSD` or `EUR/USD`, or None for any other text."""
    pair = re.fullmatch("([A-Z]{3})[-/ ]?([A-Z]{3})", text.upper())
    return (pair[1], pair[2]) if pair and pair[1] != pair[2] else None


def fx_index_in(text: str) -> FxIndex | None:
    """Return the index that ORE's `FX-ECB-EUR-USD`, Strata's `EUR/USD-ECB` or a bare pair names, or None."""
    if strata := re.fullmatch(r"([A-Z]{3})/([A-Z]{3})-([\w-]+)", text := text.upper()):
        return fx_index_named(f"FX-{strata[3].replace('-', '_')}-{strata[1]}-{strata[2]}")
    return FxIndex("", *pair) if (pair := currency_pair(text)) else fx_index_named(text)


def fx_index(cell: Cell) -> FxIndex:
    if (index := fx_index_in(text := text_of(cell))) is None:
        raise ValueError(f"'{text[:60]}' is not an FX index, such as FX-ECB-EUR-USD or EURUSD")
    return index


def fx_rate(spelling: Spelling, cell: Cell) -> float:
    if has_unit(cell) or not 1e-9 < (value := spelling.number(cell)) < 1e9:
        raise ValueError(f"'{text_of(cell)}' is not an FX rate, which is a positive number with no unit")
    return value


def is_in(mark: str, currency: str) -> bool:
    return currency in _SYMBOLS.get(mark.upper(), (mark.upper(),))


_NAMED_TENORS = {
    **dict.fromkeys(("annual", "annually", "yearly", "a"), "1Y"),
    **dict.fromkeys(("semiannual", "semiannually", "semi", "halfyearly", "sa", "s"), "6M"),
    **dict.fromkeys(("quarterly", "q"), "3M"),
    **dict.fromkeys(("monthly", "m"), "1M"),
    "weekly": "1W",
    "daily": "1D",
    **dict.fromkeys(("term", "1t", "atmaturity"), "100Y"),
}


def written_tenor(cell: Cell) -> Tenor | None:
    """Parse a tenor such as `10Y`, `10 yr`, `18 months` or `1.5Y`, or return None."""
    if text_of(cell)[-1:].isdigit():  # as in a date, which is what most cells hold
        return None
    text = re.sub(
        r"(?<=[\dYMWD])\s+|(?<=Y)(EA)?RS?|(?<=M)(O|ONTHS?|THS?)\b|(?<=W)(EE)?KS?|(?<=D)AYS?", "", text_of(cell).upper()
    )
    if (years := re.fullmatch(r"(\d+\.\d+)Y", text)) and (12 * float(years[1])).is_integer():
        text = f"{12 * float(years[1]):.0f}M"
    return Tenor.parse(text) if re.fullmatch(r"(\d+[YMWD])+", text) else None


def tenor(cell: Cell) -> Tenor:
    parsed = written_tenor(cell) or Tenor.parse(_NAMED_TENORS.get(squeezed(cell), text_of(cell)))
    if not parsed.years:
        raise ValueError("the tenor must be longer than 0")
    return parsed


_DAY_COUNTS: dict[DayCount, tuple[str, ...]] = {
    "ACT/360": ("A360",),
    "ACT/365F": ("A365F", "A365", "A365FIXED"),
    "30/360": ("30360", "30360BONDBASIS", "BONDBASIS", "30360ISDA"),
    "30E/360": ("30E360", "30E360EUROBONDBASIS", "EUROBONDBASIS"),
    "ACT/ACT": ("AA", "AAISDA", "AAHISTORICAL", "A365ISDA"),
    "30U/360": ("30U360", "30US360", "30360US"),
    "30E/360 ISDA": ("30E360ISDA", "30360GERMAN"),
    "ACT/364": ("A364",),
    "ACT/365.25": ("A36525",),
    "NL/365": ("NL365", "A365NL", "A365NOLEAP"),
    "ACT/365L": ("A365L",),
    "ACT/ACT ICMA": ("AAICMA", "AAISMA", "AABOND"),
    "ACT/ACT AFB": ("AAAFB", "AAEURO"),
    "BUS/252": ("BUS252", "BUSINESS252"),
    "1/1": ("11",),
    "SIMPLE": ("SIMPLE",),
    "30E+/360": ("30E+360", "30EPLUS360"),
    "30/360 PSA": ("30360PSA",),
    "30E/365": ("30E365",),
    "NL/360": ("NL360", "A360NOLEAP"),
    "ACT/365A": ("A365A",),
    "ACT/ACT YEAR": ("AAYEAR",),
}


def day_count(cell: Cell) -> DayCount:
    letters = re.sub(r"ACT(UAL)?", "A", re.sub(r"[^A-Z0-9+]", "", text_of(cell).upper()))
    for name, spellings in _DAY_COUNTS.items():
        if letters in spellings:
            return name
    raise ValueError(f"unknown day count '{text_of(cell)}'; expected one of {', '.join(_DAY_COUNTS)}")


_ROLLS: dict[Roll, tuple[str, ...]] = {
    "modified_following": ("mf", "modfollowing", "modfoll", "modfol", "modifiedfollow"),
    "following": ("f", "fol", "foll", "follow"),
    "preceding": ("p", "prec", "previous"),
    "modified_preceding": ("mp", "modpreceding", "modprec"),
    "unadjusted": ("u", "none", "noadjust", "noadjustment", "unadj"),
}


def with_synonyms(words: Mapping[Word, Iterable[str]]) -> Callable[[Cell], Word]:
    """Return a parser of some words, and of other ways to write each."""
    others = {squeezed(synonym): word for word, synonyms in words.items() for synonym in synonyms}
    return lambda cell: others.get(squeezed(cell)) or choice(cell, {word: word for word in words})


roll = with_synonyms(_ROLLS)
