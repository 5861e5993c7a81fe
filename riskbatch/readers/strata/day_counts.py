"""This module translates Strata's day counts. Two of them depend on more than their name."""

import re

from riskbatch.market.conventions.indices import Index
from riskbatch.readers.isda_words import day_count
from riskbatch.readers.strata import fields
from riskbatch.readers.translation import Cells

_US = "30U/360"
# Its other names, without their spaces and marks, where our own reading would differ or fail.
_NAMES = {
    **dict.fromkeys(("360360", "bondbasis", "us", "isma30360", "30360sia", "thirtyu360"), _US),
    **dict.fromkeys(("30s360", "specialgerman", "30360icma", "30360isma", "thirtye360"), "30E/360"),
    **dict.fromkeys(("act365leapyear", "ismayear"), "ACT/365L"),
    **dict.fromkeys(("english", "actfixed365"), "ACT/365F"),
    **dict.fromkeys(("actnl", "act365noleapyear"), "NL/365"),
    **dict.fromkeys(("german", "thirtye360isda"), "30E/360 ISDA"),
    **dict.fromkeys(("30365german", "thirtye365"), "30E/365"),
    **{"french": "ACT/360", "isma99": "ACT/ACT ICMA", "act360noleapyear": "NL/360", "oneone": "1/1"},
    **{"thirty360isda": "30/360", "thirty360psa": "30/360 PSA", "thirtyeplus360": "30E+/360"},
}


def accrual_cells(text: str, rolls_at_month_ends: bool = True) -> Cells:
    """Return the columns for a Strata day count.

    `30U/360` takes the end of February for the 30th only on a schedule of month ends, or where there is no schedule.
    `Bus/252` counts the days of the calendar that it names, and by default Brazil's.
    """
    if business := re.fullmatch(r"(?i)bus/252(?: (.+))?", text):
        return {"day_count": "BUS/252", "calendar": fields.holidays(business[1] or "BRBD").name}
    word = re.sub(r"[^a-z0-9+]", "", text.lower())
    if word in ("30u360eom", "thirtyu360eom"):
        return {"day_count": _US}
    ours = day_count(_NAMES.get(word, text))
    if ours == "BUS/252":
        return accrual_cells("Bus/252")
    return {"day_count": "30/360" if ours == _US and not rolls_at_month_ends else ours}


def floating_day_count(index: Index) -> str:
    """Return Strata's default day count for a leg on this index."""
    return "Act/Act Year" if index.name == "NOK-NOWA" else index.day_count


def fixed_day_count(index: Index) -> str:
    """Return Strata's default day count for a fixed leg against this index."""
    if index.name.startswith(("USD-LIBOR", "NOK-NOWA")):
        return "Act/360"
    return _US if index.fixed_day_count == "30/360" else index.fixed_day_count
