"""A column's heading, as someone else wrote it, is mapped to our name for the column and to its unit."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from riskbatch.files.cells import Cell, NoValue, Scaled, Spelling, items_of, squeezed, text_of, word_of

UNIT_POWERS = {"%": -2, "bp": -4, "k": 3, "m": 6, "bn": 9, "decimal": 0}
_UNIT_WORDS = {
    "%": r"%(?: ?p\.? ?a\.?)?|pct|per ?cent(?:age)?(?: per annum)?",
    "bp": r"bps?|basis points",
    "k": r"k|['’]?000['’]?s?|thousands?",
    "m": r"mm?|mn|mio|mln|mil|millions?",
    "bn": r"bn|billions?",
    "decimal": r"decimals?|abs",
}
_MARK = r"[a-z]{3}|[$€£¥]"  # of a currency, which an amount's heading may name
_ENDING = re.compile(r"(.+?)(?:\s*[(\[]([^()\[\]]*)[)\]]|\s*(%)|[\s_,]+(?:in[\s_])?([^\s_]+))")
_BARE_END = re.compile(rf"(?i)[\d.]\)?-?(?=\s*(?!{'|'.join(_UNIT_WORDS.values())})(?:{_MARK})$|$)")
_IN_A_TITLE = re.compile(
    r"(?i)(?:\bin (?:[a-z]{3} )?|\()(%|percent|per cent|bps?\b|basis points)|\b((?:thousand|million|billion)s)\b"
)
IGNORED = "ignore"


@dataclass(frozen=True)
class Vocabulary:
    """A vocabulary names the columns of one kind of table. Its synonyms are `squeezed`."""

    role: str  # the job's key for such files
    required: Collection[str]
    known: Collection[str]
    numeric: Callable[[str], bool]  # whether a column can have a unit
    synonyms: Mapping[str, str] = field(default_factory=dict)
    last_resorts: Mapping[str, str] = field(default_factory=dict)  # synonyms that yield to any other column
    by_pattern: Callable[[str], str | None] = lambda word: None

    @cached_property
    def _names(self) -> dict[str, str]:
        return {**self.last_resorts, **self.synonyms, **{squeezed(name): name for name in self.known}}

    def name_of(self, text: str) -> str | None:
        if (word := word_of(text)) in self.known:
            return word
        return self._names.get(squeezed(text.replace("%", "percent"))) or self.by_pattern(text)


@dataclass(frozen=True)
class Stated:
    """The job states these things about its files, under its key `files`."""

    spelling: Spelling = field(default_factory=Spelling)
    columns: Mapping[str, str] = field(default_factory=dict)  # our name for each of theirs
    values: Mapping[str, Mapping[str, Cell]] = field(default_factory=dict)  # by column: ours for each of theirs
    units: Mapping[str, str] = field(default_factory=dict)  # by column, or by `role.column`
    unit_roles: dict[str, set[str]] = field(default_factory=dict)  # where each of those has been found

    def unit(self, role: str, *headings: str) -> str | None:
        """Return the unit that the job states for the first of these headings that has one."""
        for names in ([f"{role}.{heading}" for heading in headings], headings):
            if key := _stated_for({key: key for key in self.units}, *names):
                self.unit_roles.setdefault(key, set()).add(role)
                return self.units[key]
        return None

    def names_unit_of(self, written: str, role: str) -> bool:
        """Return whether the job states a unit for this exact heading, including the unit written in it."""
        return not {written.lower(), f"{role}.{written.lower()}"}.isdisjoint(map(str.lower, self.units))


class Heading(NamedTuple):
    written: str
    name: str  # ours; or for one that is not known, its own as a word
    unit: str | None = None
    mark: str | None = None
    is_guess: bool = False


def _unit(text: str) -> str | None:
    return next((unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(f"(?:in )?(?:{words})", text)), None)


def split_heading(written: str) -> tuple[str, str | None, str | None]:
    """Split a heading into its name, unit and currency mark: `Notional (USD m)` gives `Notional`, `m` and `usd`."""
    if not (parts := _ENDING.fullmatch(written.strip())):
        return written, None, None
    ending = next(part for part in parts.groups()[1:] if part is not None).lower().strip()
    if unit := _unit(ending):
        return parts[1], unit, None
    if (marked := re.fullmatch(rf"(?:in )?({_MARK})(?:[ ,]*(.+))?", ending)) and parts[2] is not None:
        unit = marked[2] and _unit(marked[2])
        return (parts[1], unit, marked[1]) if unit or not marked[2] else (written, None, None)
    return written, None, None


def _stated_for(by_heading: Mapping[str, Any], *texts: str) -> Any:
    for compared in (str.strip, squeezed):
        for text, (theirs, ours) in product(texts, by_heading.items()):
            if compared(text) and compared(theirs) == compared(text):
                return ours
    return None


def read_heading(cell: Cell, vocabulary: Vocabulary, stated: Stated) -> Heading:
    written = " ".join(text_of(cell).split())
    base, unit, mark = split_heading(written)
    mapped, name = _stated_for(stated.columns, written, base), vocabulary.name_of(base)
    # One map serves all the job's tables, so it holds only where it names a column of this kind.
    if mapped and (mapped == IGNORED or mapped.startswith("tag_") or vocabulary.name_of(mapped)):
        name, is_guess = vocabulary.name_of(mapped) or word_of(mapped), False
    elif name and (base == written or vocabulary.numeric(name)) and word_of(written) not in vocabulary.known:
        is_guess = squeezed(base) != squeezed(name)
    else:
        name, unit, mark, is_guess = vocabulary.name_of(written) or word_of(written), None, None, False
    if not vocabulary.numeric(name):
        return Heading(written, name, is_guess=is_guess)
    return Heading(written, name, stated.unit(vocabulary.role, written, base, name) or unit, mark, is_guess)


def units_in(title: str) -> set[str]:
    """Return the units that a title says its table is in."""
    lines = [line for line in title.split("\n") if not re.search("(?i)decimal|unless", line)]
    return {unit for line in lines for words in _IN_A_TITLE.findall(line) if (unit := _unit("".join(words).lower()))}


def in_unit(cell: Cell, unit: str) -> Cell:
    """Apply this unit to a cell, unless the cell has a unit of its own."""
    if isinstance(cell, list):
        return [in_unit(item, unit) for item in cell]
    if isinstance(cell, str) and not isinstance(cell, NoValue):
        items = items_of(cell) if unit != "decimal" else []
        return ";".join(_BARE_END.sub(rf"\g<0>{unit}", item, count=1) for item in items) or cell
    is_bare = isinstance(cell, int | float | Decimal) and not isinstance(cell, bool | Scaled)
    return Scaled.of(cell, UNIT_POWERS[unit]) if is_bare else cell


def value_map(stated: Stated, heading: Heading) -> dict[str, Cell]:
    """Return the job's replacement for each value in this column, by the value's text in lower case."""
    given = _stated_for(stated.values, heading.written, heading.name) or {}
    return {text_of(theirs).strip().lower(): ours for theirs, ours in given.items()}
