"""This module recognises the headings and the text that give away a term, where a label might have been."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from riskbatch.files.cells import Spelling, is_date, is_number
from riskbatch.readers.terms import amount, day_count, roll, tenor

CURRENCIES = "USD|EUR|GBP|JPY|CHF|AUD|NZD|CAD|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|HKD|SGD|CN[YH]|KRW|INR|MXN|BRL|ILS|THB|TWD"
# A feature that a trade has or lacks. A no under such a heading changes nothing, and anything else does.
FEATURE_HEADING = re.compile(
    r"autocall|callable|(?<!margin)(^|_)(call|put|ko|ki|tarn)(_|$)|putt?able|trigger|barrier|knock|kick_?(in|out)"
    r"|redempt|redeem|extend[ai]ble|cancell?able|switchable|convertible|ratchet|snowball|quanto|k(ü|ue)ndigung"
)
TERM_HEADING = re.compile(
    f"{FEATURE_HEADING.pattern}|"
    r"amort|accret|accru|adj|arrear|averag|break|(^|_)call|style|sub_?type|eom|face|unwind|frq|"
    r"extend|discount|^(scale|sign|way)$|"
    r"cancel|^cap($|ped|_)|_cap$|collar|compound|convention|coupon|day_?count|dcc"
    r"|exchange|exercis|expir|^fees?|_fees?$|fix(ed|ing)|float|floor|freq|gearing|(^|_)lag|(^|_)legs?(_|\d|$)|leverage|lock_?out"
    r"|look_?back|margin|maturity|multipl|notional|option|(^|_)pay|premium|principal|(^|_)rate|(^|_)rec(eive)?(_|$)|reset|(^|_)roll"
    r"|schedule|settle|shift|spread|step|strike|stub|target|termination|(^|_)units?$|upfront|(^|_)basis|direction|(^|_)side"
    r"|digital|bermudan|participation|ends_(when|if)|formula|condition|threshold"
)

_RATE = (
    r"(?:(?:eur|l|t|st|n|c|w|pr|h|s|kor)ibor|sofr|sonia|este?r|saron|tonar?|[ae]onia|corra|bbsw|bkbm|cdor|jibar"
    r"|tiie|sifma)(?: ?\d+[mwy])?|cms ?-?\d+ ?[ym]?|fed ?funds|usd.prime|\d+y swap|cpi|hicp"
    r"|(?:swap|overnight|floating|fixed|reference|policy|prime|base) rates?"
)
_LEVEL = (
    r"\d ?(?:%|(?:bps?|pct)\b)|\b(?:per ?cent|basis points?|at par|par at)\b|(?<![\w.,])0[.,]\d+(?![\w.])|\b\d+x\b"
    r"|\b(?:cap|floor|strike|barrier|trigger|target|spread|margin|gearing|leverage|rate(?!s \d+\b(?![.,]))|fee|premium"
    r"|up-?front|call|put|break|ko)s?"
    rf"(?: (?:at|of|is|on|in|from|after|every|year|{CURRENCIES.lower()}))*[ :=@]+[-+]?\d"
    r"|\b(?:floor(?: at)? zero|zero floor)|\b(?:\d+m ?)?[lse] ?\+ ?\d|\b\d+ ?[x*] ?\(|\b\d\dy ?- ?[125]y\b"
)
_COMPARED = (
    r"(?:[<>≤≥]=?|\b(?:above|below|over|under|exceeds?|reach(?:es)?|hits?|breach(?:es)?|between|outside|at least"
    r"|at most|[lg]te?(?= \d+\.\d)|(?:less|more|greater|lower|higher) than)\b) ?[-+]?[.,]?\d"
)
_MOVING = r"(?:rates?|index|fixings?|coupons?|spreads?|curve|barrier|strike|target|level|yields?)"
_IF = r"(?:if|when(?:ever)?|unless|once|until|while)"
_CONDITION = (
    rf"\b{_IF}\b.{{0,40}}\b(?:{_MOVING}|{_RATE})\b|\b(?:{_RATE}) (?:[lg][te]e?|below|above)\b"
    rf"|\b(?:ends|terminates|stops|cancels|knocks) (?:{_IF}\b|(?:(?:in|on|at|after) )?\d)"
)
_FEATURE = (
    r"(?:auto-?)?callable|auto-?call\w*|putt?able|cancell?able|extend[ai]ble|knocks?[- ]?(?:in|out)|kick[- ]?out"
    r"|bermudan|amort(?:i[sz](?:ing|es|er))?(?! cost)|accreting|zero[- ]?coupon|arrears|step[- ]?(?:up|down)"
    r"|capped|floored|quanto"
    r"|early (?:redemption|termination)|redeem(?:s|ed|able)|(?:issuer|holder)(?:'s)? (?:call|put|option)|break clause"
    r"|range accrual|\d+y? ?nc ?\d+[ym]?|non-?call|floater|coupons?"
    r"|(?:mutual|mandatory|optional) (?:break|termination)|tarn|compound(?:ed|ing)|k(?:ü|ue)ndbar"
    r"|(?:may|can|right to) (?:terminate|cancel|call|extend)"
    r"|(?:from|until|after) (?:\d{4}-\d\d-\d\d|\d+ ?y(?:ears?)?|year \d+)"
)
_SIGNS = {
    "a condition": re.compile(f"{_COMPARED}|{_CONDITION}"),
    "a level": re.compile(_LEVEL),
    "a rate": re.compile(rf"\b(?:{_RATE})\b"),
    "a term": re.compile(rf"\b(?:{_FEATURE})\b|^(?:american|call|put|ko|barrier|nc ?\d\d?[ym]?)$", re.MULTILINE),
}
# In a table of numbers, these say what a number is, or which quotes it is for.
_QUALIFIER = re.compile(
    r"%|bps?|pct|per ?cent|basis points?|decimals?|bid|ask|offer|(shifted )?(log-?)?normal|black|bachelier|inverted"
    r"|rel(ative)?|abs(olute)?|additive|multiplicative|up|down|zero|par|swaptions?|caps?|vol(atilit(y|ie))?s?"
)
_MAY_BE_A_LABEL = re.compile(r"(?i)[a-z]{1,2}[-+]?|none|[a-z]{3}\d.*")  # a rating, or a code


_PEOPLE = re.compile(r"\b(?:Sonia|Ester|Tona|Tibor)\b(?! ?[-+<>\d])")
# A band of maturities, such as `<1Y` or `SOFR_OVER_5Y`, compares no rate.
_BUCKET = re.compile(r"(?im)^(?:[<>≤≥]=?|under|over) ?\d+ ?(?:[ymw]|years?)$|(?:under|over)_(?:\d+[ymw]|\d{4})\b")
_JOINT = re.compile(r"_+|(?<=[a-z])(?=[A-Z])")


def in_words(text: str) -> str:
    """Turn a code such as `SOFR_below_2` or `IssuerCall` into words in lower case."""
    return _JOINT.sub(" ", text).lower()


def what_it_names(text: str) -> str | None:
    """Return `a rate`, `a level`, `a condition` or `a term` if any line of the text names one, and so is no label."""
    text = _BUCKET.sub("", _PEOPLE.sub("", text)).replace("€", "e")
    lower, words = text.lower(), in_words(text)
    named = next((what for what, sign in _SIGNS.items() if sign.search(lower)), None)
    if named or words == lower:
        return named
    # A code may have a rate or a number in it, as `SOFR_FLOW_01` and `CAP_7` do.
    return next((what for what in ("a condition", "a term") if _SIGNS[what].search(words)), None)


def states_a_condition(text: str) -> bool:
    """Return whether text compares a rate with a level. `ends if CMS10Y < 2.5%` does, and `Loans over 5%` does not."""
    words = in_words(_BUCKET.sub("", text))
    if not re.search(_COMPARED, words):
        return False
    subject = rf"{_IF}\b.{{0,40}}|{_FEATURE}|ends|ko|call|{_RATE}|\d+y"
    return bool(
        re.search(rf"\b(?:{subject}) ?(?:is )?{_COMPARED}|(?:^|\b{_MOVING} ?){_COMPARED}[\d.,]* ?(?:%|bp)", words, re.M)
    )


def is_a_qualifier(text: str) -> bool:
    return bool(_QUALIFIER.fullmatch(text.lower()))


def is_a_terms_value(text: str) -> bool:
    """Return whether the whole text is a number, a date, a tenor, an amount or a convention."""
    if is_number(text) or is_date(text) or re.fullmatch(r"[-+(]?\d[\d.,/;| -]*\)?", text):
        return True
    parsers: tuple[Callable[[str], object], ...] = (tenor, day_count, roll, partial(amount, Spelling()))
    for parse in parsers if not _MAY_BE_A_LABEL.fullmatch(text) else ():
        with suppress(ValueError):
            parse(text)
            return True
    return False
