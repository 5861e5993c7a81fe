"""This module lists the less common indices. A market file's rows for one are read only if a job uses it."""

from typing import Any

from riskbatch.market.conventions.dates import Tenor

_USUAL_TENORS = "1W", "2W", "1M", "2M", "3M", "6M", "9M", "12M"
_EVERY_MONTH = "1W", "2W", *(f"{months}M" for months in range(1, 13))

# The day count, the calendar, the days to spot and the payment lag.
_OVERNIGHT = {
    "USD-FEDFUNDS": ("ACT/360", "US-FED", 2, 2),
    "AUD-AONIA": ("ACT/365F", "AU", 1, 2),
    "NZD-OCR": ("ACT/365F", "NZ", 2, 2),
    "CAD-CORRA": ("ACT/365F", "CA", 1, 1),
    "CHF-TOIS": ("ACT/360", "CH", 2, 2),
    "SEK-SWESTR": ("ACT/360", "SE", 2, 1),
    "NOK-NOWA": ("ACT/365F", "NO", 2, 2),
    "DKK-DESTR": ("ACT/360", "DK", 2, 1),
    "PLN-POLONIA": ("ACT/365F", "PL", 2, 1),
    "SGD-SORA": ("ACT/365F", "SG", 2, 2),
    "USD-PRIME": ("ACT/360", "US-FED", 2, 2),
    "HKD-HONIA": ("ACT/365F", "HK", 2, 2),
    "BRL-CDI": ("BUS/252", "BR", 0, 0),
}

# The day count, the calendar, the fixing calendar, the fixing days, whether a deposit keeps to month ends, and the
# fixed leg's months and day count.
_TERM = {
    "EUR-EURIBOR": ("ACT/360", "TARGET", "TARGET", 2, True, 12, "30/360"),
    "USD-LIBOR": ("ACT/360", "US-FED+UK", "UK", 2, True, 6, "30/360"),
    "GBP-LIBOR": ("ACT/365F", "UK", "UK", 0, True, 6, "ACT/365F"),
    "CHF-LIBOR": ("ACT/360", "CH+UK", "UK", 2, True, 12, "30/360"),
    "JPY-LIBOR": ("ACT/360", "JP+UK", "UK", 2, True, 6, "ACT/365F"),
    "EUR-LIBOR": ("ACT/360", "TARGET", "UK", 2, True, 12, "30/360"),
    "USD-TERM-SOFR": ("ACT/360", "US-SOFR", "US-SOFR", 2, False, 12, "ACT/360"),
    "GBP-TERM-SONIA": ("ACT/365F", "UK", "UK", 0, True, 12, "ACT/365F"),
    "USD-SIFMA": ("ACT/ACT", "US-GOV", "US-GOV", 1, False, 3, "ACT/360"),
    "JPY-TIBOR": ("ACT/365F", "JP", "JP", 2, False, 6, "ACT/365F"),
    "JPY-EYTIBOR": ("ACT/360", "JP", "JP", 2, False, 6, "ACT/365F"),
    "KRW-KORIBOR": ("ACT/365F", "KR", "KR", 1, False, 3, "ACT/365F"),
    "AUD-BBSW": ("ACT/365F", "AU", "AU", 0, True, 6, "ACT/365F"),
    "NZD-BKBM": ("ACT/365F", "NZ", "NZ", 0, True, 6, "ACT/365F"),
    "CAD-CDOR": ("ACT/365F", "CA", "CA", 0, False, 6, "ACT/365F"),
    "SEK-STIBOR": ("ACT/360", "SE", "SE", 2, False, 12, "30/360"),
    "NOK-NIBOR": ("ACT/360", "NO", "NO", 2, False, 12, "30/360"),
    "DKK-CIBOR": ("ACT/360", "DK", "DK", 2, False, 12, "30/360"),
    "PLN-WIBOR": ("ACT/365F", "PL", "PL", 2, False, 12, "ACT/ACT"),
    "CZK-PRIBOR": ("ACT/360", "CZ", "CZ", 2, False, 12, "ACT/360"),
    "HUF-BUBOR": ("ACT/360", "HU", "HU", 2, False, 12, "ACT/365F"),
    "ZAR-JIBAR": ("ACT/365F", "ZA", "ZA", 0, False, 3, "ACT/365F"),
    "HKD-HIBOR": ("ACT/365F", "HK", "HK", 0, False, 3, "ACT/365F"),
    "CNY-REPOFIX": ("ACT/365F", "CN", "CN", 1, False, 3, "ACT/365F"),
    "SGD-SIBOR": ("ACT/365F", "SG", "SG", 2, False, 6, "ACT/365F"),
    "SGD-SOR": ("ACT/365F", "SG", "SG", 2, False, 6, "ACT/365F"),
}
_TERM_KEYS = "day_count", "calendar", "fixing_calendar", "fixing_days", "index_end_of_month"


def _tenors(family: str) -> tuple[str, ...]:
    """Return a family's tenors. LIBOR and Euribor were once fixed for every month, which stubs and FRAs name."""
    if family in ("USD-SIFMA", "CNY-REPOFIX"):
        return ("1W",)
    if family == "AUD-BBSW":
        return (*_USUAL_TENORS, "4M", "5M")
    return _EVERY_MONTH if family.endswith(("-LIBOR", "-EURIBOR")) else _USUAL_TENORS


def _conventions() -> dict[str, dict[str, Any]]:
    indices: dict[str, dict[str, Any]] = {}
    for name, row in _OVERNIGHT.items():
        keys = "day_count", "calendar", "spot_days", "payment_lag"
        indices[name] = {"currency": name[:3], "tenor": Tenor(days=1), **dict(zip(keys, row, strict=True))}
    for family, (*common, months, fixed_day_count) in _TERM.items():
        for tenor in _tenors(family):
            indices[f"{family}-{tenor}"] = dict(zip(_TERM_KEYS, common, strict=True)) | {
                "currency": family[:3],
                "tenor": Tenor.parse(tenor),
                "fixed_frequency": Tenor(months),
                "fixed_day_count": fixed_day_count,
                "basis_style": "two_swaps" if family == "EUR-EURIBOR" else "spread",
            }
            # A calendar that a job sets is then the fixing calendar too.
            if common[1] == common[2]:
                del indices[f"{family}-{tenor}"]["fixing_calendar"]
    tiie = {"tenor": Tenor(days=28), "fixed_frequency": Tenor(days=28), "fixing_days": 1, "roll": "following"}
    return indices | {"MXN-TIIE-28D": {"currency": "MXN", "day_count": "ACT/360", "calendar": "MX"} | tiie}


CONVENTIONS = _conventions()
OTHER_NAMES = {
    "USD-FF": "USD-FEDFUNDS",
    "USD-EFFR": "USD-FEDFUNDS",
    "USD-FED-FUND": "USD-FEDFUNDS",
    "NZD-NZIONA": "NZD-OCR",
    "USD-SIFMA": "USD-SIFMA-1W",
    "CNY-REPOFIX-7D": "CNY-REPOFIX-1W",
    "MXN-TIIE-4W": "MXN-TIIE-28D",
    **{name.replace("TERM-", ""): name for name in CONVENTIONS if "TERM-" in name},
    **{name.replace("12M", "1Y"): name for name in CONVENTIONS if name.endswith("12M")},
}


def other_tenors(name: str) -> list[str]:
    """Return the names of the rest of a term rate's family."""
    family = name.rpartition("-")[0]
    return [other for tenor in _EVERY_MONTH if (other := f"{family}-{tenor}") != name and other in CONVENTIONS]
