"""This module recognises indices as desks and vendors write them.

Examples are `EURIBOR6M`, `6M Euribor`, `USD-SOFR-COMPOUND` and `EUR006M Index`.
"""

import re
from collections.abc import Collection
from functools import lru_cache

from riskbatch.market.conventions.further_indices import OTHER_NAMES
from riskbatch.market.conventions.indices import FURTHER, canonical_name

# What a swap rate such as EUR-CMS-10Y is on, where its name does not say.
SWAP_RATE_INDICES = {"EUR": "EUR-EURIBOR-6M", "USD": "USD-LIBOR-3M"} | {
    code: f"{code}-LIBOR-6M" for code in ("GBP", "CHF", "JPY")
}
_SAME_RATE = {
    "ESTER": "ESTR", "EUROSTR": "ESTR", "ESTRON": "ESTR", "TONAR": "TONA", "SOFRRATE": "SOFR", "SONIO": "SONIA",
    "EURIB": "EURIBOR",
}  # fmt: skip
_IDLE_WORDS = {"OIS", "COMPOUND", "COMPOUNDED", "REUTERS", "TELERATE", "BBA", "ICE", "ON", "WMBA", "1D"}
_TICKERS = {r"EUR0+(\d+M)": r"EUR EURIBOR \1", r"US0+(\d+M)": r"USD LIBOR \1"}


@lru_cache(maxsize=4096)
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
    """Return the one index with just these words, in any order and with or without its currency, or else None."""
    if (name := canonical_name(written)) in names:
        return name
    if name in OTHER_NAMES:
        return OTHER_NAMES[name]
    words, matches = _words(written), []
    for name in names:
        currency, whole = name.partition("-")[0], _words(name)
        if len(whole) - 1 > len(words) or not all(x in whole or x.startswith(currency) for x in words):
            continue  # which is quicker to see than a match
        glued = {word.removeprefix(currency) if word.removeprefix(currency) in whole else word for word in words}
        if words and whole - {currency} in (words - {currency}, glued - {currency}):
            matches.append(name)
    # A job's own index, or a main one, comes before the further ones. LIBOR was in several currencies.
    matches = [name for name in matches if name not in FURTHER] or matches
    is_open = "LIBOR" in words and len(words) < 3
    return matches[0] if len(matches) == 1 and not is_open else None
