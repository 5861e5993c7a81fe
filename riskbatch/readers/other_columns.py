"""Columns that are none of ours: a desk's own labels, or a term that must not be lost."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from difflib import get_close_matches
from functools import partial

from riskbatch.errors import Problem
from riskbatch.files.cells import Spelling, squeezed, text_of
from riskbatch.files.headings import IGNORED, Vocabulary
from riskbatch.files.tables import Table
from riskbatch.readers.terms import amount, day_count, roll, tenor

_LABELS = re.compile(
    r"(trade|deal|booking|entry|created|modified|updated|last_?update|execution|run|report|as_?of|cob|valuation)_?(date|time|on|at)?"
    r"|.*(_|^)(id|ref|no|number|num|code|version|status|name|timestamp|comments?|description|desk|trader|source|ticker)"
    r"|mtm|npv|pv|pv01|dv01|delta|vega|market_value|mark_to_market|account|tenor|term|cost_cent(er|re)|remarks?"
)
_TERM_WORDS = re.compile(
    r"amort|accret|accru|adj|arrear|averag|barrier|break|(^|_)call|putt?able|style|sub_?type|eom|face|unwind|frq|"
    r"extend|discount|^(scale|sign|way)$|"
    r"cancel|^cap($|ped|_)|_cap$|collar|compound|convention|coupon|day_?count|dcc"
    r"|exchange|exercis|expir|^fees?|_fees?$|fix(ed|ing)|float|floor|freq|gearing|knock|(^|_)lag|(^|_)legs?(_|\d|$)|leverage|lock_?out"
    r"|look_?back|margin|maturity|multipl|notional|option|(^|_)pay|premium|principal|(^|_)rate|(^|_)rec(eive)?(_|$)|reset|(^|_)roll"
    r"|schedule|settle|shift|spread|step|strike|stub|target|termination|(^|_)units?$|upfront|(^|_)basis|direction|(^|_)side"
)
_MAY_BE_A_LABEL = re.compile(r"(?i)[a-z]{1,2}|none|[a-z]{3}\d.*")  # a rating, or a code
_NEAR = 0.8


def sounds_like_a_term(name: str) -> bool:
    return bool(_TERM_WORDS.search(name)) and not _LABELS.fullmatch(name)


def _is_a_terms_value(text: str) -> bool:
    spelling = Spelling(order="day_first")
    parsers: tuple[Callable[[str], object], ...] = (tenor, day_count, roll, spelling.date, partial(amount, spelling))
    for parse in parsers if not _MAY_BE_A_LABEL.fullmatch(text) else ():
        with suppress(ValueError):
            parse(text)
            return True
    return squeezed(text) in ("bermudan", "american", "zerocoupon", "amortising", "amortizing", "callable")


def _why_not_a_label(table: Table, name: str, known: Collection[str]) -> str | None:
    word = re.sub(r"\W+", "_", name).strip("_")
    if _LABELS.fullmatch(word):
        return None
    if near := get_close_matches(word, known, n=1, cutoff=_NEAR if len(word) > 5 else 0.74):
        return f"did you mean '{near[0]}'?"
    if _TERM_WORDS.search(word):
        return "it sounds like a term that changes a price."
    cells = [text_of(cell) for cell in table.column(name)]
    if cells and all(re.fullmatch(r"[-+(]?[\d.,/ -]+\)?\s*(%|bps?)?", cell) for cell in cells):
        return "it holds numbers or dates, which may change a price."
    if cells and all(map(_is_a_terms_value, cells)):
        return f"its values, such as '{cells[0]}', are those of a term."
    return None


def sort_out_columns(table: Table, vocabulary: Vocabulary, problems: list[Problem], as_tags: bool) -> Table:
    """With the columns that are not ours as tags, or without them. One that may be a term is a problem."""
    names: dict[str, str | None] = {}
    for name, heading in table.headings.items():
        if name in vocabulary.known or (as_tags and name.startswith("tag_")):
            continue
        tag = "tag_" + re.sub(r"\W+", "_", name).strip("_")
        why = None if name.startswith("tag_") else _why_not_a_label(table, name, vocabulary.known)
        if why or (as_tags and (tag in table.headings or tag in names.values() or tag == "tag_")):
            choices = f"one of ours, as {tag} or as {IGNORED}" if as_tags else f"one of ours or as {IGNORED}"
            cause = f"unknown column; {why or 'its tag is taken.'} The job key files.columns maps it as {choices}"
            problems.append(Problem(table.header.at(name), cause))
        else:
            table.guess(
                f"the column '{heading.written}' is {f'the label {tag}' if as_tags else 'not read'}", "files.columns"
            )
        names[name] = tag if as_tags and not why else None
    return table.renamed(names)
