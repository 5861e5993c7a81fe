"""The headings and the text that give away a term, where a label might have been."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from riskbatch.files.cells import Spelling, is_date, is_number
from riskbatch.readers.terms import amount, day_count, roll, tenor

CURRENCIES = "USD|EUR|GBP|JPY|CHF|AUD|NZD|CAD|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|HKD|SGD|CN[YH]|KRW|INR|MXN|BRL|ILS|THB|TWD"
TERM_HEADING = re.compile(
    r"amort|accret|accru|adj|arrear|averag|barrier|break|(^|_)call|putt?able|style|sub_?type|eom|face|unwind|frq|"
    r"extend|discount|^(scale|sign|way)$|"
    r"cancel|^cap($|ped|_)|_cap$|collar|compound|convention|coupon|day_?count|dcc"
    r"|exchange|exercis|expir|^fees?|_fees?$|fix(ed|ing)|float|floor|freq|gearing|knock|(^|_)lag|(^|_)legs?(_|\d|$)|leverage|lock_?out"
    r"|look_?back|margin|maturity|multipl|notional|option|(^|_)pay|premium|principal|(^|_)rate|(^|_)rec(eive)?(_|$)|reset|(^|_)roll"
    r"|schedule|settle|shift|spread|step|strike|stub|target|termination|(^|_)units?$|upfront|(^|_)basis|direction|(^|_)side"
    r"|autocall|callable|trigger|redempt|redeem|kick_?(in|out)|(^|_)(ko|ki|put|tarn)(_|$)|quanto|digital|ratchet|snowball"
    r"|bermudan|participation|switchable|convertible|ends_(when|if)|formula|condition|threshold"
)

_RATE = (
    r"(?:(?:eur|l|t|st|n|c|w|pr|h|s|kor)ibor|sofr|sonia|este?r|saron|tonar?|[ae]onia|corra|bbsw|bkbm|cdor|jibar"
    r"|tiie|sifma)(?: ?\d+[mwy])?|cms ?-?\d+ ?[ym]?|fed ?funds|usd.prime|\d+y swap|cpi|hicp"
    r"|(?:swap|overnight|floating|fixed|reference|policy|prime|base) rates?"
)
_LEVEL = (
    r"\d ?(?:%|(?:bps?|pct)\b)|\b(?:per ?cent|basis points?|at par|par at)\b|(?<![\w.,])0[.,]\d+(?![\w.])|\b\d+x\b"
    r"|\b(?:cap|floor|strike|barrier|trigger|target|spread|margin|gearing|leverage|rate|fee|premium|call|put|break|ko)s?"
    r"(?: (?:at|of|is|on|in|from|after|every|year))*[ :=@]+[-+]?\d"
)
_COMPARED = (
    r"(?:[<>≤≥]=?|\b(?:above|below|over|under|exceeds?|reach(?:es)?|hits?|breach(?:es)?|between|outside|at least"
    r"|at most|(?:less|more|greater|lower|higher) than)\b) ?[-+]?[.,]?\d"
)
_MOVING = r"(?:rates?|index|fixings?|coupons?|spreads?|curve|barrier|strike|target|level|yields?)"
_CONDITION = rf"\b(?:if|when(?:ever)?|unless|once|until|while)\b.{{0,40}}\b(?:{_MOVING}|{_RATE})\b"
_FEATURE = (
    r"(?:auto-?)?callable|auto-?call\w*|putt?able|cancell?able|extend[ai]ble|knocks?[- ]?(?:in|out)|kick[- ]?out"
    r"|bermudan|amorti[sz](?:ing|es)|accreting|zero[- ]?coupon|in[- ]arrears|step[- ]?(?:up|down)|capped|floored|quanto"
    r"|early (?:redemption|termination)|redeem(?:s|ed|able)|(?:issuer|holder)(?:'s)? (?:call|put|option)|break clause"
    r"|range accrual|\d+y? ?nc ?\d+[ym]?|non-?call|floater|coupons?"
    r"|(?:may|can|right to) (?:terminate|cancel|call|extend)"
    r"|(?:from|until|after) (?:\d{4}-\d\d-\d\d|\d+ ?y(?:ears?)?|year \d+)"
)
_SIGNS = {
    "a condition": re.compile(f"{_COMPARED}|{_CONDITION}"),
    "a level": re.compile(_LEVEL),
    "a rate": re.compile(rf"\b(?:{_RATE})\b"),
    "a term": re.compile(rf"\b(?:{_FEATURE})\b|^american$", re.MULTILINE),
}
# In a table of numbers, these say what a number is, or which quotes it is for.
_QUALIFIER = re.compile(
    r"%|bps?|pct|per ?cent|basis points?|decimals?|bid|ask|offer|(shifted )?(log-?)?normal|black|bachelier|inverted"
    r"|rel(ative)?|abs(olute)?|additive|multiplicative|up|down|zero|par|swaptions?|caps?|vol(atilit(y|ie))?s?"
)
_MAY_BE_A_LABEL = re.compile(r"(?i)[a-z]{1,2}[-+]?|none|[a-z]{3}\d.*")  # a rating, or a code


def what_it_names(text: str) -> str | None:
    """`a rate`, `a level`, `a condition` or `a term`, if any line of the text names one. Such text is no label."""
    lower = re.sub(r"\b(?:Sonia|Ester|Tona)\b(?! ?[-+<>\d])", "", text).lower().replace("€", "e")  # those are people
    return next((what for what, sign in _SIGNS.items() if sign.search(lower)), None)


def states_a_condition(text: str) -> bool:
    """Whether it compares something with a level, as in `ends if CMS10Y < 2.5%`."""
    return bool(re.search(rf"{_COMPARED}[\d.,]* ?(?:%|bp)|(?:{_RATE}) (?:is )?{_COMPARED}", text.lower()))


def is_a_qualifier(text: str) -> bool:
    return bool(_QUALIFIER.fullmatch(text.lower()))


def is_a_terms_value(text: str) -> bool:
    """Whether the whole text is a number, a date, a tenor, an amount or a convention."""
    if is_number(text) or is_date(text) or re.fullmatch(r"[-+(]?\d[\d.,/;| -]*\)?", text):
        return True
    parsers: tuple[Callable[[str], object], ...] = (tenor, day_count, roll, partial(amount, Spelling()))
    for parse in parsers if not _MAY_BE_A_LABEL.fullmatch(text) else ():
        with suppress(ValueError):
            parse(text)
            return True
    return False
