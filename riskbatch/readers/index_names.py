"""Indices as desks and vendors write them: `EURIBOR6M`, `6M Euribor`, `USD-SOFR-COMPOUND`, `EUR006M Index`."""

import re
from collections.abc import Collection

from riskbatch.market.conventions.indices import canonical_name

_SAME_RATE = {
    "ESTER": "ESTR", "EUROSTR": "ESTR", "ESTRON": "ESTR", "TONAR": "TONA", "SOFRRATE": "SOFR", "SONIO": "SONIA",
    "EURIB": "EURIBOR",
}  # fmt: skip
_IDLE_WORDS = {"OIS", "COMPOUND", "COMPOUNDED", "REUTERS", "TELERATE", "BBA", "ICE", "ON", "WMBA", "1D"}
_TICKERS = {r"EUR0+(\d+M)": r"EUR EURIBOR \1", r"US0+(\d+M)": r"USD LIBOR \1"}


def _words(name: str) -> frozenset[str]:
    text = re.sub(r"\bO/N\b", "", name.upper().replace("€", "E"))
    # A ticker ends so, but SOFR Index is the compounded level.
    text = re.sub(r"(?<!^SOFR)(?<!^SONIA)(?<!^ESTR) INDEX$", "", text)
    for ticker, meaning in _TICKERS.items():
        text = re.sub(rf"^{ticker}\b", meaning, text)
    text = re.sub(r"(\d+)[ -]?(M|Y|W)(?:ONTHS?|THS?|EARS?|EEKS?)\b", r"\1\2", text)
    words = (_SAME_RATE.get(word, word) for word in re.findall(r"\d+[DWMY]|[A-Z]+|\d+", text))
    return frozenset("12M" if word == "1Y" else word for word in words if word not in _IDLE_WORDS)


def find_index(written: str, names: Collection[str]) -> str | None:
    """The one index with just these words, in any order, and with or without its currency."""
    if (name := canonical_name(written)) in names:
        return name
    words, matches = _words(written), []
    for name in names:
        currency, whole = name.partition("-")[0], _words(name)
        glued = {word.removeprefix(currency) if word.removeprefix(currency) in whole else word for word in words}
        if words and whole - {currency} in (words - {currency}, glued - {currency}):
            matches.append(name)
    # LIBOR was in several currencies, whichever of them are defined here.
    is_open = "LIBOR" in words and len(words) < 3
    return matches[0] if len(matches) == 1 and not is_open else None
