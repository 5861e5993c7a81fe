"""A table's header line is found here, under whichever delimiter or on whichever sheet it is."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from riskbatch import limits
from riskbatch.errors import InputError, Place, Problem
from riskbatch.files.cells import (
    Cell,
    NoValue,
    Uncalculated,
    squeezed,
    text_of,
    word_of,
)
from riskbatch.files.grids import Line, check_width
from riskbatch.files.headings import (
    IGNORED,
    Heading,
    Stated,
    Vocabulary,
    read_heading,
    split_heading,
)
from riskbatch.files.sources import Source

DELIMITERS = ",;\t|"
TITLE_LINES = 50


def is_comment(cells: list[Cell]) -> bool:
    """Return whether a line starts with #, other than as a spreadsheet's error such as `#REF!`."""
    return bool(cells) and isinstance(cells[0], str) and cells[0].startswith("#") and not isinstance(cells[0], NoValue)


def _names_in(cells: Iterable[Cell], vocabulary: Vocabulary, stated: Stated) -> set[str]:
    unitless = Stated(columns=stated.columns)
    return {read_heading(cell, vocabulary, unitless).name for cell in cells if isinstance(cell, str)}


class Header(NamedTuple):
    score: int  # the required columns that it names
    line: int
    cells: list[Cell]
    title: str


def _best_header(lines: Iterable[Line], vocabulary: Vocabulary, stated: Stated) -> Header:
    """Find which of the first lines names most of the required columns, and then most others."""
    best, most, above = Header(0, 1, [], ""), (0, 0), list[str]()
    for line, cells in islice(lines, TITLE_LINES):
        names = set() if is_comment(cells) else _names_in(cells[: limits.TABLE_COLUMNS], vocabulary, stated)
        score = len(names & set(vocabulary.required)), sum(vocabulary.name_of(name) == name for name in names)
        if score > most:
            best, most = Header(score[0], line, cells, "\n".join(above)), score
        if score[0] == len(vocabulary.required) and score[1] > 1:
            break
        above.append(" ".join(text_of(cell) for cell in cells if cell is not None))
    return best


def _disputed_units(headings: Iterable[Heading], place: Place, role: str, stated: Stated) -> Iterator[Problem]:
    """Yield a problem for each heading whose own unit differs from the one that the job states.

    The job overrules a heading's own unit only where it names the whole heading, or says `decimal`.
    """
    for heading in (heading for heading in headings if heading.unit not in (None, "decimal")):
        written_unit = split_heading(heading.written)[1]
        if written_unit not in (None, heading.unit) and not stated.names_unit_of(heading.written, role):
            cause = (
                f"'{heading.written}' is in {written_unit}, and the job key files.units says {heading.unit}; "
                f"settle it with files.units: {{'{heading.written}': '{written_unit}'}}"
            )
            yield Problem(place.at(heading.name), cause)


def headings_of(header: Header, place: Place, vocabulary: Vocabulary, stated: Stated) -> list[Heading | None]:
    check_width(place.file, header.line, header.cells)
    if lost := [(n, cell) for n, cell in enumerate(header.cells, 1) if isinstance(cell, NoValue)]:
        raise InputError(Problem(place.at(n), cell.why) for n, cell in lost)
    # A first column with no header is the row number that a DataFrame's export leaves.
    headings = [
        None if cell is None or word_of(cell) == "unnamed:_0" else read_heading(cell, vocabulary, stated)
        for cell in header.cells
    ]
    written = Counter(word_of(heading.written) for heading in headings if heading and heading.name != IGNORED)
    if twice := sorted(word for word, count in written.items() if count > 1):
        raise InputError(Problem(place.at(column), "this column is there twice") for column in twice)
    if disputes := list(_disputed_units(filter(None, headings), place, vocabulary.role, stated)):
        raise InputError(disputes)
    taken = {
        heading.name for heading in headings if heading and squeezed(heading.written) not in vocabulary.last_resorts
    }
    return [
        Heading(heading.written, word_of(heading.written))
        if heading
        and heading.is_guess
        and heading.name in taken
        and squeezed(heading.written) in vocabulary.last_resorts
        else heading
        for heading in headings
    ]


def layouts_of(source: Source) -> dict[str, Callable[[], Iterable[Line]]]:
    """Return a function that gives the source's lines, for each delimiter or sheet."""
    if source.sheets is None:
        return {delimiter: partial(source.split, delimiter) for delimiter in DELIMITERS}
    return {sheet: partial(iter, lines) for sheet, lines in source.sheets.items()}


def has_header(source: Source, vocabulary: Vocabulary, stated: Stated) -> bool:
    """Return whether one of the source's first lines names all the required columns."""
    headers = (_best_header(lines(), vocabulary, stated) for lines in layouts_of(source).values())
    return any(header.score == len(vocabulary.required) for header in headers)


def chosen_header(source: Source, vocabulary: Vocabulary, stated: Stated, guesses: list[str]) -> tuple[str, Header]:
    """Return the delimiter or sheet that has the best header, and that header."""
    layouts, required = layouts_of(source), vocabulary.required
    headers = {key: _best_header(lines(), vocabulary, stated) for key, lines in layouts.items()}
    key = max(headers, key=lambda key: (headers[key].score, len(headers[key].cells)))
    header, whole = headers[key], [key for key in headers if headers[key].score == len(required)]
    if source.sheets is not None and len(whole) > 1:
        # A sheet in our own words outranks those that only might be meant.
        whole = [key for key in whole if set(required) <= set(map(word_of, headers[key].cells))] or whole
        if len(whole) > 1:
            cause = f"the sheets {', '.join(whole)} all hold such a table; name one, as in file.xlsx#{whole[0]}"
            raise InputError.at(source.name, cause)
        key, header = whole[0], headers[whole[0]]
        others = ", ".join(each for each in headers if each != key and headers[each].score == len(required))
        guesses.append(f"{source.name}: the sheet {key} is read, as it has our own headings, and not {others}")
    return key, header


def has_uncalculated_top(source: Source) -> bool:
    tops = (cells for lines in (source.sheets or {}).values() for _, cells in lines[:TITLE_LINES])
    return any(isinstance(cell, Uncalculated) for cells in tops for cell in cells)


def cells_under(source: Source, vocabulary: Vocabulary, stated: Stated, column: str) -> Iterator[Cell]:
    """Yield one column's cells as they are written, at a small part of the cost of reading the table."""
    key, header = chosen_header(source, vocabulary, stated, [])
    headings = headings_of(header, Place(source.name, header.line or None), vocabulary, stated)
    for n in [n for n, heading in enumerate(headings) if heading and heading.name == column][:1]:
        for line, cells in layouts_of(source)[key]():
            if line > header.line and n < len(cells) and cells[n] is not None and not is_comment(cells):
                yield cells[n]
