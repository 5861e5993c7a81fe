"""Cells that hold a rate, a tenor or a day count."""

import re

from riskbatch.files.cells import Cell, Spelling, has_unit, text_of, word_of
from riskbatch.market.conventions.dates import DayCount, Tenor


def rate(spelling: Spelling, cell: Cell, limit: float = 0.25) -> float:
    """A bare number beyond the limit is taken for a unit mistake. With its unit it may be larger."""
    value = spelling.number(cell)
    if abs(value) > limit and not has_unit(cell):
        raise ValueError(
            f"{value:g} means {value * 100:g}%, which looks like a unit mistake; rates are decimals unless they "
            f"carry a unit, so write {value / 100:g}, {value:g}% or {value:g}bp"
        )
    if abs(value) > max(4 * limit, 1):
        raise ValueError(f"'{cell}' is beyond ±{max(4 * limit, 1):.0%}, which looks like a unit mistake")
    return value


_NAMED_TENORS = {"annual": "1Y", "semiannual": "6M", "quarterly": "3M", "monthly": "1M", "weekly": "1W", "daily": "1D"}


def tenor(cell: Cell) -> Tenor:
    parsed = Tenor.parse(_NAMED_TENORS.get(word_of(cell).replace("_", ""), text_of(cell)))
    if not parsed.years:
        raise ValueError("the tenor must be longer than 0")
    return parsed


_DAY_COUNTS: dict[DayCount, tuple[str, ...]] = {
    "ACT/360": ("A360",),
    "ACT/365F": ("A365F", "A365", "A365FIXED"),
    "30/360": ("30360", "30360BONDBASIS", "BONDBASIS"),
    "30E/360": ("30E360",),
    "ACT/ACT": ("AA", "AAISDA"),
}


def day_count(cell: Cell) -> DayCount:
    squeezed = re.sub(r"ACT(UAL)?", "A", re.sub(r"[^A-Z0-9]", "", text_of(cell).upper()))
    for name, spellings in _DAY_COUNTS.items():
        if squeezed in spellings:
            return name
    raise ValueError(f"unknown day count '{text_of(cell)}'; expected one of {', '.join(_DAY_COUNTS)}")
