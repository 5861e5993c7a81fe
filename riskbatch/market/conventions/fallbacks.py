"""This module lists the indices that have ceased, and what ISDA's fallbacks put in their place.

The spreads and their dates are those of ORE's `iborfallbackconfig.cpp`, which credits Bloomberg's notice of 5 March
2021. The LIBORs' dates agree with ISDA's statement of that day. Three of ORE's entries are not taken:

- It moves USD LIBOR 1W and 2M on 1 January 2023. They ceased a year before that, and fell back with the other dollar
  tenors, as in the `ibor_fallback.xml` of ORE's own examples.
- It ends the domestic TIBOR, which is still published.
- Its spreads for Euroyen TIBOR cite a statement of 2021, before the cessation was announced and they were fixed.
"""

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from riskbatch.market.conventions.dates import Tenor, day_number, iso

if TYPE_CHECKING:
    from riskbatch.market.conventions.indices import Index

# By family: the overnight index, the first day on which it stands in, and each tenor's spread in basis points.
_TENORS = "1D", "1W", "1M", "2M", "3M", "6M", "12M"
_ISDA = {
    "USD-LIBOR": ("USD-SOFR", "2023-07-01", (0.644, 3.839, 11.448, 18.456, 26.161, 42.826, 71.513)),
    "GBP-LIBOR": ("GBP-SONIA", "2022-01-01", (-0.24, 1.68, 3.26, 6.33, 11.93, 27.66, 46.44)),
    "EUR-LIBOR": ("EUR-ESTR", "2022-01-01", (0.17, 2.43, 4.56, 7.53, 9.62, 15.37, 29.93)),
    "CHF-LIBOR": ("CHF-SARON", "2022-01-01", (-5.51, -7.05, -5.71, -2.31, 0.31, 7.41, 20.48)),
    "JPY-LIBOR": ("JPY-TONA", "2022-01-01", (-1.839, -1.981, -2.923, -0.449, 0.835, 5.809, 16.6)),
    "CAD-CDOR": ("CAD-CORRA", "2024-07-01", (None, None, 29.547, 30.19, 32.138, 49.375, 54.82)),
}
_EARLY_FALLBACKS = dict.fromkeys(("CAD-CDOR-6M", "CAD-CDOR-12M"), "2021-05-17")  # Strata has this date too

# The first day with no fixing, where no fallback began on it. A tenor's own entry comes before its family's.
_LIBORS = [family for family in _ISDA if family.endswith("LIBOR")]
_ODD_TENORS = "2W", "4M", "5M", "7M", "8M", "9M", "10M", "11M"
_ENDED = {
    # The BBA's feedback statement of December 2012, as Lexology and Out-Law report it. Strata has these as inactive.
    **{f"{family}-{tenor}": "2013-06-01" for family in _LIBORS for tenor in _ODD_TENORS},
    **dict.fromkeys(("USD-LIBOR-1W", "USD-LIBOR-2M"), "2022-01-01"),  # ISDA's statement of 5 March 2021
    **{f"EUR-EURIBOR-{months}M": "2013-11-01" for months in (4, 5, 7, 8, 10, 11)},  # LCH's circular 3354
    **{f"EUR-EURIBOR-{tenor}": "2018-12-03" for tenor in ("2W", "2M", "9M")},  # Strata's IborIndices
    **dict.fromkeys(("JPY-TIBOR-2M", "JPY-EYTIBOR-2M"), "2019-04-01"),  # the same
    "CHF-TOIS": "2017-12-30",  # Strata's OvernightIndices
    "JPY-EYTIBOR": "2024-12-31",  # ISDA's guidance of 6 March 2024
    "SGD-SOR": "2023-07-01",  # the Association of Banks in Singapore, as for the next two
    "SGD-SIBOR": "2025-01-01",
    "SGD-SIBOR-6M": "2022-04-01",
    "ZAR-JIBAR": "2027-01-01",  # the Reserve Bank's statement of 3 December 2025, as CMS reports it
    "CAD-CDOR": "2024-07-01",
}

TenorSpreads = tuple[tuple[Tenor, float], ...]


class Cessation(NamedTuple):
    """An index has no fixing from `date`. Any `replacement` stands in from `replaced_on`, with the spread added."""

    date: int
    replacement: str | None = None
    replaced_on: int = 0
    spread: float | None = None
    stub_spreads: TenorSpreads = ()  # of its family


def _day(text: str) -> int:
    return day_number(datetime.date.fromisoformat(text))


def cessation_of(name: str) -> Cessation | None:
    """Return how a built-in index has ended or will end, or None if no end is known."""
    if name == "EUR-EONIA":  # the spread is also that of the Commission's Implementing Regulation (EU) 2021/1848
        return Cessation(_day("2022-01-01"), "EUR-ESTR", _day("2022-01-01"), 0.00085)
    family, _, tenor = name.rpartition("-")
    replacement, date, sizes = _ISDA.get(family, (None, "", ()))
    spreads = {each: round(size / 1e4, 9) for each, size in zip(_TENORS, sizes, strict=False) if size is not None}
    if tenor not in spreads:
        ended = _ENDED.get(name) or _ENDED.get(family)
        return None if ended is None else Cessation(_day(ended))
    date = _EARLY_FALLBACKS.get(name, date)
    of_stubs = tuple((Tenor.parse(each), spread) for each, spread in spreads.items())
    return Cessation(_day(_ENDED.get(name, date)), replacement, _day(date), spreads[tenor], of_stubs)


@dataclass(frozen=True)
class Fallback:
    """A fallback says how a job reads an index that has ceased by its valuation date.

    With no `replacement`, the index can only be read off its own curve and fixings, and `why_not` gives the reason.
    """

    date: int  # of the first fixing that it applies to
    replacement: "Index | None" = None
    spread: float = 0.0
    stub_spreads: TenorSpreads = ()  # a stub's spread is interpolated between these, if there are any
    why_not: str = ""
    is_switched_off: bool = False
    has_own_curve: bool = False
    has_replacement_curve: bool = False
    is_at_par: bool = False  # whether a term rate that is still to fix is forecast as ORE does

    def ceased(self, name: str) -> str:
        return f"{name} has ceased from {iso(self.date)}"
