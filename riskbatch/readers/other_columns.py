"""Columns that are none of ours: a desk's own labels, or a term that must not be lost."""

import re
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from riskbatch.errors import Problem
from riskbatch.files.cells import NoValue, Uncalculated, is_missing, is_number, squeezed, text_of
from riskbatch.files.headings import IGNORED, Vocabulary
from riskbatch.files.tables import Row, Table
from riskbatch.readers.term_words import (
    CURRENCIES,
    TERM_HEADING,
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
    r"|purpose|security|contributor|(created|modified|updated|entered|booked|approved|checked|reviewed|requested)_?by"
)
_LABELS = re.compile(
    r"(trade|deal|booking|entry|created|modified|updated|last_?update|execution|run|report|as_?of|cob|valuation)_?(date|time|on|at)?"
    r"|mtm|npv|pv|pv01|dv01|market_value|mark_to_market|cost_cent(er|re)|(business|org|trading)_unit"
)
_LABELS_OF_TRADES = ("delta", "vega", "tenor", "term")  # elsewhere they say which point a number is for
_ENDS_AS_A_LABEL = re.compile(rf"(?:(.*)_)?(?:(?P<free>{_FREE_TEXT})|{_NAMES})(?:_?\d)?")
_PICKS_QUOTES = re.compile("curve|index|ccy|currency|market|tenor|expiry|model|quote|factor|risk_factor")
_WORKFLOW = re.compile(
    r"clear|confirm|affirm|approv|verif|validated|review|check|match|reconcil|report|audit|sign(ed)?_?off|intern|extern"
    r"|inter_?co|intra|hedg|eligib|electronic|block|allocat|regulat|emir|mifid|dodd|booked|sent|manual|revis|new$|test"
)
_IN_USE = re.compile(r"(is_)?(active|live|alive|valid|enabled?|included?|used?)")
_YES, _NO = ("yes", "y", "true", "x", "ja", "oui"), ("no", "n", "false", "nein", "non")
_NEAR = 0.8
_SAMPLE = 200  # of a column's different values


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")


def _named_in(texts: Sequence[str]) -> str | None:
    """One search of them all keeps a large book quick."""
    if what_it_names("\n".join(texts)):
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


def why_not_a_label(
    name: str, texts: Sequence[str], role: str = "portfolio", known: Collection[str] = ()
) -> str | None:
    """A sentence on why a column that is not ours may change a number, from its heading and its different values."""
    word = _word(name)
    if _LABELS.fullmatch(word) or (role == "portfolio" and word in _LABELS_OF_TRADES):
        return None
    if label := _ENDS_AS_A_LABEL.fullmatch(word):
        subject = "" if word.endswith("source") else label[1] or ""  # as in `trigger_description`
        if role == "portfolio" and TERM_HEADING.search(subject):
            return _named_in(texts)
        says_what_numbers_are = subject.endswith("unit") or (role == "scenarios" and _PICKS_QUOTES.fullmatch(subject))
        if role != "portfolio" and says_what_numbers_are:
            return _why_not_by_cells(texts, role)
        if label["free"] or not states_a_condition("\n".join(texts)):
            return None
        return next((f"'{text}' names a condition." for text in texts if states_a_condition(text)), None)
    if near := get_close_matches(word, known, n=1, cutoff=_NEAR if len(word) > 5 else 0.74):
        return f"did you mean '{near[0]}'?"
    if TERM_HEADING.search(word):
        return "it sounds like a term that changes a price."
    if role != "portfolio" and _is_a_switch(word, texts) and len({squeezed(text) in _YES for text in texts}) > 1:
        return "it sets some rows apart by yes or no."
    return _why_not_by_cells([text for text in texts if not is_missing(text)], role)


def _is_a_switch(word: str, texts: Collection[str]) -> bool:
    """Whether it holds only yes and no, of something other than a step in a desk's paperwork."""
    return all(squeezed(text) in (*_YES, *_NO) or is_missing(text) for text in texts) and not _WORKFLOW.search(word)


def _texts(table: Table, name: str) -> list[str]:
    return list(dict.fromkeys(text_of(cell) for cell in table.column(name) if not isinstance(cell, NoValue)))


def switched_rows(table: Table, known: Collection[str]) -> Iterator[tuple[Row, str]]:
    """The rows that turn on something unknown with a yes, or turn themselves off with a no, and a doubt for each."""
    for name, heading in table.headings.items():
        if name in known or name.startswith("tag_") or _ENDS_AS_A_LABEL.fullmatch(word := _word(name)):
            continue
        if _is_a_switch(word, _texts(table, name)):
            odd = _NO if _IN_USE.fullmatch(word) else _YES
            for row in (row for row in table.rows if squeezed(row.cells.get(name, "")) in odd):
                why = f"its column '{heading.written}' says {text_of(row.cells[name])}, which the price does not heed"
                yield row, f"{why} (if it is a label, name it tag_{word})"


def sort_out_columns(table: Table, vocabulary: Vocabulary, problems: list[Problem], as_tags: bool) -> Table:
    """With the columns that are not ours as tags, or without them. One that may be a term is a problem."""
    names: dict[str, str | None] = {}
    for name, heading in table.headings.items():
        if name in vocabulary.known or vocabulary.by_pattern(name) or (as_tags and name.startswith("tag_")):
            continue
        tag, why = f"tag_{_word(name)}", None
        if not name.startswith("tag_"):
            # What a formula would give is unknown, so only a heading that takes any number can clear it.
            unknown = next((cell for cell in table.column(name) if isinstance(cell, Uncalculated)), None)
            why = why_not_a_label(name, _texts(table, name), vocabulary.role, vocabulary.known)
            if not why and unknown and why_not_a_label(name, ["1"], vocabulary.role):
                why = f"{unknown.why}."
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
