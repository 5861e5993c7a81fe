"""This module decides whether an unknown column is a desk's own label, or a term that must not be lost."""

import re
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from riskbatch.errors import Problem
from riskbatch.files.cells import NoValue, Uncalculated, is_missing, is_number, squeezed, text_of
from riskbatch.files.headings import IGNORED, Vocabulary
from riskbatch.files.tables import Row, Table
from riskbatch.readers.term_words import (
    CURRENCIES,
    FEATURE_HEADING,
    TERM_HEADING,
    in_words,
    is_a_qualifier,
    is_a_terms_value,
    states_a_condition,
    what_it_names,
)

# Under these, people write what they like.
_FREE_TEXT = (
    r"comments?|commentary|remarks?|notes?|memo|desc|description|narrative|rationale|explanation|free_?text|name|title"
    r"|label|bemerkung(en)?|kommentar|commentaires?"
)
_NAMES = (
    r"id|ref|no|number|num|code|version|status|timestamp|desk|trader|source|ticker|ric|isin|cusip|u[ts]i|lei|account"
    r"|counter_?party|cpty|client|customer|broker|portfolio|book|folder|strategy|entity|owner|author|user|sales(person)?"
    r"|link|url|ticket|publisher|approver|purpose|security|contributor|(created|modified|updated|entered|booked|approved|checked|reviewed|requested)_?by"
)
# In another table, a region or a fund may say which quotes a row is for.
_NAMES_OF_TRADES = re.compile(
    r"dealer|issuer|marketer|obligor|borrower|lender|guarantor|fund|team|region|country|sector|venue|sales_rep|row"
    r"|state|life_?cycle|netting_set|hedged_item|(counter_?party|cpty|client)_(group|parent)|kontrahent|h(ä|ae)ndler|contrepartie"
)
_EVENT = (
    r"(last_?)?(traded?|deal|booking|booked|entry|entered|input|created|creation|modified|updated?|execution|executed"
    r"|confirmation|confirmed|publication|published|run|report|as_?of|cob|valuation)"
)
_FIGURE = r"mtm|npv|pv|[pd]v_?01|pnl|p_l|[cdfx]va|(market|fair|present)_?value|mark_to_market"
_WHOSE = (
    r"prev|previous|prior|last|yesterday(_?s)?|today(_?s)?|day|t_?[01]|eod|cob|daily|[my]td|clean|dirty|base|local|ccy"
    rf"|in|k|mm?|change|{CURRENCIES.lower()}"
)
_LABELS = re.compile(
    rf"{_EVENT}_?(date|dt|time|on|at)?|date_{_EVENT}|(({_WHOSE})_)*({_FIGURE})(_({_WHOSE}))*"
    r"|cost_cent(er|re)|(business|org|trading)_unit"
)
_DESCRIBES_TERMS = re.compile("structure|feature")
_LABELS_OF_TRADES = ("delta", "vega", "tenor", "term")  # elsewhere they say which point a number is for
_ENDS_AS_A_LABEL = re.compile(rf"(?:(.*)_)?(?:(?P<free>{_FREE_TEXT})|{_NAMES})(?:_?\d)?")
_PICKS_QUOTES = re.compile("curve|index|ccy|currency|market|tenor|expiry|model|quote|factor|risk_factor")
_WORKFLOW = re.compile(
    r"clear|confirm|affirm|approv|verif|validated|review|check|match|reconcil|report|audit|sign(ed)?_?off|intern|extern"
    r"|inter_?co|intra|hedg|eligib|electronic|block|allocat|regulat|emir|mifid|dodd|booked|sent|manual|revis|new$|test"
    r"|novated|compressed|^(is_)?collaterali[sz]ed"
)
_IN_USE = re.compile(r"(is_)?(active|live|alive|valid|enabled?|included?|used?)")
_YES, _NO = ("yes", "y", "true", "x", "ja", "oui"), ("no", "n", "false", "nein", "non")
_SOUNDS_LIKE_A_TERM = "it sounds like a term that changes a price."
_DIGITS_ALIKE = str.maketrans("23456789", "1" * 8)
_NEAR = 0.8
_SAMPLE = 200  # of a column's different values


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")


def _sounds_like(headings: re.Pattern[str], heading: str) -> bool:
    """Return whether a heading matches the pattern. `UpFront` is tried both as `upfront` and as `up_front`."""
    return bool(headings.search(_word(heading.lower())) or headings.search(_word(in_words(heading))))


def _named_in(texts: Sequence[str]) -> str | None:
    """Describe the first text that names a rate, level, condition or term, or return None.

    One search of them all keeps a large book quick. In it, codes that differ only by their digits count once.
    """
    if what_it_names("\n".join(set("\n".join(texts).translate(_DIGITS_ALIKE).split("\n")))):
        return next((f"'{text}' names {what}." for text in texts if (what := what_it_names(text))), None)
    return None


def _why_not_by_cells(texts: Sequence[str], role: str) -> str | None:
    sample = texts[:_SAMPLE]
    values = [text for text in sample if is_a_terms_value(text)]
    if values and 2 * len(values) >= len(sample):
        if all(map(is_number, values)):
            return "it holds numbers, which may change a price."
        return f"its values, such as '{values[0]}', are those of a term."
    for text in sample if role != "portfolio" else ():
        if is_a_qualifier(text) or (role == "scenarios" and re.fullmatch(CURRENCIES, text)):
            return f"'{text}' may say what its row's number means."
    return _named_in(texts)


def _label_by_heading(heading: str) -> re.Match[str] | None:
    """Match a heading whose last word is a label's, as in `CptyCode` and `Comments (internal)`.

    Words in brackets are passed over, unless they hold a term.
    """
    words = in_words(heading)
    bare = words if TERM_HEADING.search(_word(words.partition("(")[2])) else words.partition("(")[0]
    return _ENDS_AS_A_LABEL.fullmatch(_word(heading.lower())) or _ENDS_AS_A_LABEL.fullmatch(_word(bare))


def _condition_in(texts: Sequence[str]) -> str | None:
    if states_a_condition("\n".join(texts)):
        return next((f"'{text}' names a condition." for text in texts if states_a_condition(text)), None)
    return None


def _why_not_by_subject(label: re.Match[str], texts: Sequence[str], role: str) -> str | None:
    """Return why a column whose heading ends as a label's does may still be a term, as `fee_note` may, or None."""
    subject = "" if label[0].endswith("source") else label[1] or ""
    if role != "portfolio":
        if subject.endswith("unit") or (role == "scenarios" and _PICKS_QUOTES.fullmatch(subject)):
            return _why_not_by_cells(texts, role)
    elif FEATURE_HEADING.search(subject):
        return _named_in(texts) or _SOUNDS_LIKE_A_TERM
    elif TERM_HEADING.search(subject) or _DESCRIBES_TERMS.search(subject):
        return _why_not_by_cells(texts, role) if label["free"] else _named_in(texts)
    return None if label["free"] else _condition_in(texts)


def why_not_a_label(
    heading: str, texts: Sequence[str], role: str = "portfolio", known: Collection[str] = ()
) -> str | None:
    """Return a sentence on why an unknown column may change a number, or None if it is a label.

    `texts` are the column's distinct values.
    """
    word, words = _word(heading.lower()), _word(in_words(heading))
    if _LABELS.fullmatch(word) or _LABELS.fullmatch(words) or (role == "portfolio" and word in _LABELS_OF_TRADES):
        return None
    if _sounds_like(FEATURE_HEADING, heading) and all(squeezed(text) in _NO or is_missing(text) for text in texts):
        return None
    if label := _label_by_heading(heading):
        return _why_not_by_subject(label, texts, role)
    if role == "portfolio" and _NAMES_OF_TRADES.fullmatch(words):
        return _condition_in(texts)
    near = get_close_matches(word, known, n=1, cutoff=_NEAR if len(word) > 5 else 0.74)
    if near and not (near[0] == "collateral" and "collateral" in word):  # such as `collateral_type`
        return f"did you mean '{near[0]}'?"
    if _sounds_like(TERM_HEADING, heading):
        return _SOUNDS_LIKE_A_TERM
    if role != "portfolio" and _is_a_switch(word, texts) and len({squeezed(text) in _YES for text in texts}) > 1:
        return "it sets some rows apart by yes or no."
    return _why_not_by_cells([text for text in texts if not is_missing(text)], role)


def _is_a_switch(word: str, texts: Collection[str]) -> bool:
    """Return whether a column holds only yes and no, about something other than a step in a desk's paperwork."""
    return all(squeezed(text) in (*_YES, *_NO) or is_missing(text) for text in texts) and not _WORKFLOW.search(word)


def _texts(table: Table, name: str) -> list[str]:
    return list(dict.fromkeys(text_of(cell) for cell in table.column(name) if not isinstance(cell, NoValue)))


def switched_rows(table: Table, known: Collection[str]) -> Iterator[tuple[Row, str]]:
    """Yield, with a doubt, each row that turns on something unknown with a yes, or turns itself off with a no."""
    for name, heading in table.headings.items():
        if name in known or name.startswith("tag_") or _label_by_heading(heading.written):
            continue
        if _is_a_switch(word := _word(name), _texts(table, name)):
            odd = _NO if _IN_USE.fullmatch(word) else _YES
            for row in (row for row in table.rows if squeezed(row.cells.get(name, "")) in odd):
                why = f"its column '{heading.written}' says {text_of(row.cells[name])}, which the price does not heed"
                yield row, f"{why} (if it is a label, name it tag_{word})"


def _own_texts(table: Table, name: str) -> list[str]:
    """Return a column's texts, without those that only repeat their trade's type or index.

    `Bermudan` under `Family` may be such a repeat.
    """
    rows = (tuple(text_of(row.cells.get(key, "")) for key in (name, "type", "index")) for row in table.rows)
    return [
        text
        for text, kind, index in dict.fromkeys(rows)
        if not (len(word := squeezed(text)) > 3 and (word in squeezed(kind) or word in squeezed(index)))
    ]


def _why_not(table: Table, name: str, vocabulary: Vocabulary) -> str | None:
    heading, role, known = table.headings[name].written, vocabulary.role, vocabulary.known
    why = why_not_a_label(heading, _texts(table, name), role, known)
    if why and role == "portfolio" and not _sounds_like(TERM_HEADING, heading):
        why = why_not_a_label(heading, list(dict.fromkeys(_own_texts(table, name))), role, known)
    # What a formula would give is unknown, so only a heading that takes any number can clear it.
    kind = NoValue if _sounds_like(FEATURE_HEADING, heading) else Uncalculated
    unknown = next((cell for cell in table.column(name) if isinstance(cell, kind)), None)
    return f"{unknown.why}." if not why and unknown and why_not_a_label(heading, ["1"], role) else why


def sort_out_columns(table: Table, vocabulary: Vocabulary, problems: list[Problem], as_tags: bool) -> Table:
    """Return the table with its unknown columns as tags, or without them. One that may be a term is a problem."""
    names: dict[str, str | None] = {}
    for name, heading in table.headings.items():
        if name in vocabulary.known or vocabulary.by_pattern(name) or (as_tags and name.startswith("tag_")):
            continue
        tag, why = f"tag_{_word(name)}", None if name.startswith("tag_") else _why_not(table, name, vocabulary)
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
