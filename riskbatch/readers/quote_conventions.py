"""A quote's own conventions have the same words as columns of a market file, as keys of a job, and in a store."""

import re
from collections.abc import Callable, Mapping
from typing import Any, get_args

from riskbatch.errors import suggestion
from riskbatch.files.cells import Cell, Spelling, flag, one_of, squeezed, text_of
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.indices import BasisStyle, canonical_name
from riskbatch.market.conventions.quoting import NO_RESETS, ZERO_COMPOUNDINGS, LegCompounding, QuoteConventions
from riskbatch.readers import terms

_SAME_COMPOUNDING = {
    "compound": "straight", "compounded": "straight", "averaged": "average", "arithmetic": "average",
    "annually": "annual", "semiannually": "semiannual", "semiannual": "semiannual",
}  # fmt: skip


def _compounding(*words: str) -> Callable[[Cell], str]:
    return lambda cell: one_of(_SAME_COMPOUNDING.get(squeezed(cell), cell), words)


def _points_factor(cell: Cell) -> float:
    may_be_grouped = re.fullmatch(r"\d+\.000", text_of(cell))  # as a German file writes thousands
    if may_be_grouped or not 0 < (factor := Spelling(".").number(cell)) <= 1e9:
        raise ValueError("it is the count of points in one unit, such as 10000")
    return factor


def _resets(cell: Cell) -> str:
    if (text := text_of(cell)).lower() != NO_RESETS and not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError(f"'{text}' is neither {NO_RESETS} nor the currency whose notional resets")
    return NO_RESETS if text.lower() == NO_RESETS else text.upper()


PARSERS: dict[str, Callable[[Cell], Any]] = {
    "calendar": lambda cell: calendar(text_of(cell)).name,
    "roll": terms.roll,
    **dict.fromkeys(("spot_days", "lockout", "payment_lag"), lambda cell: Spelling().whole(cell, 30)),
    **dict.fromkeys(("end_of_month", "takes_fixings"), flag),
    "stripping": lambda cell: one_of(cell, ("flat", "linear")),
    "node": lambda cell: one_of(cell, ("last_payment", "maturity")),
    **dict.fromkeys(("segment", "priority", "min_distance"), lambda cell: Spelling().whole(cell, 10_000)),
    **dict.fromkeys(("day_count", "fixed_day_count"), terms.day_count),
    **dict.fromkeys(("frequency", "fixed_frequency", "basis_frequency"), terms.tenor),
    "compounding": _compounding(*get_args(LegCompounding), *ZERO_COMPOUNDINGS),
    "basis_compounding": _compounding(*get_args(LegCompounding)),
    "spread_on": lambda cell: canonical_name(text_of(cell)),
    "basis_style": lambda cell: one_of(cell, get_args(BasisStyle)),
    "points_factor": _points_factor,
    "resets": _resets,
}


def conventions_of(given: Mapping[str, Any]) -> QuoteConventions:
    """Parse conventions by name. Raise ValueError for an unknown name or a bad value."""
    parsed = {}
    for name, cell in given.items():
        if name not in PARSERS:
            raise ValueError(f"unknown convention '{name}'{suggestion(str(name), PARSERS)}")
        try:
            parsed[name] = PARSERS[name](text_of(cell))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return QuoteConventions(**parsed)


def conventions_in(text: str) -> QuoteConventions:
    """Parse conventions as they are printed, as in `frequency=3M; payment_lag=2`."""
    return conventions_of(dict(part.split("=") for part in text.split("; ") if part))
