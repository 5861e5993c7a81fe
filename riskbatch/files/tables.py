"""Finding the table in a source: its delimiter, its header, and how it writes numbers and dates."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from riskbatch.errors import InputError, Place, Problem, suggestion
from riskbatch.files.cells import Cell, Spelling, date_order, decimal_mark, is_ambiguous, text_of, word_of
from riskbatch.files.sources import Line, Source

DELIMITERS = ",;\t|"
_TITLE_LINES = 50


@dataclass(frozen=True)
class Row:
    place: Place
    cells: dict[str, Cell]  # without the empty ones
    flaw: str | None = None  # what is wrong with the row as a whole


@dataclass(frozen=True)
class Table:
    header: Place
    columns: tuple[str, ...]
    rows: list[Row]
    delimiter: str | None
    commented_out: tuple[int, ...] = ()  # the lines of whole rows that start with #

    def column(self, *names: str) -> Iterator[Cell]:
        return (row.cells[name] for row in self.rows for name in names if name in row.cells)

    def spellings(
        self, stated: Spelling, rates: Collection[str] = (), amounts: Collection[str] = (), dates: Collection[str] = ()
    ) -> dict[str, Spelling]:
        """By column, given what the job has `stated`. A file has one order of dates, and one decimal mark."""
        rate_cells, amount_cells = list(self.column(*rates)), list(self.column(*amounts))
        decimal = decimal_mark(rate_cells, amount_cells)
        # The job's mark gives way only in a file where it would misread nothing.
        if stated.decimal and (decimal is None or any(map(is_ambiguous, amount_cells))):
            decimal = stated.decimal
        decimal = decimal or ("." if self.delimiter == "," else None)
        return dict.fromkeys(
            self.columns, Spelling(decimal, stated.order or date_order(self.column(*dates)), stated.year)
        )

    def unknown_columns(self, known: Collection[str], free_prefix: str | None = None) -> list[Problem]:
        hint = f" (prefix it with {free_prefix} to keep it as a label)" if free_prefix else ""
        return [
            Problem(self.header.at(name), f"unknown column{hint}{suggestion(name, known)}")
            for name in self.columns
            if name not in known and not (free_prefix and name.startswith(free_prefix))
        ]


def parse_row(
    row: Row, parsers: Mapping[str, Callable[[Spelling, Cell], Any]], spellings: Mapping[str, Spelling]
) -> tuple[dict[str, Any], list[Problem]]:
    """The cells that parse, and a problem for each that does not."""
    if row.flaw:
        return {}, [Problem(row.place, row.flaw)]
    values, problems = {}, []
    for name, cell in row.cells.items():
        if name in parsers:
            try:
                values[name] = parsers[name](spellings[name], cell)
            except ValueError as error:
                problems.append(Problem(row.place.at(name), str(error)))
    return values, problems


def is_comment(cells: list[Cell]) -> bool:
    return bool(cells) and isinstance(cells[0], str) and cells[0].startswith("#")


def _best_header(lines: Iterable[Line], required: Collection[str]) -> tuple[int, Line]:
    """Of the first lines, the one that names most of the required columns, and how many."""
    scored = [
        (len({word_of(cell) for cell in cells if cell} & set(required)), (line, cells))
        for line, cells in islice(lines, _TITLE_LINES)
    ]
    return max(scored, key=lambda pair: pair[0], default=(0, (1, [])))


def _rows(
    name: str, lines: Iterable[Line], header: Line, columns: list[str | None], commented: list[int]
) -> Iterator[Row]:
    for line, cells in lines:
        filled = [(n, cell) for n, cell in enumerate(cells) if cell is not None]
        if line <= header[0] or not filled or cells == header[1]:
            continue
        # An id may be #123. Any other row that starts so is a comment, or a trade commented out.
        if is_comment(cells) and not (columns[0] == "id" and len(filled) > 3 and re.fullmatch(r"#\d+", cells[0])):
            commented += [line] * (len(filled) > 3 and columns[0] == "id")
            continue
        named = {column: cell for n, cell in filled if n < len(columns) and (column := columns[n])}
        stray = [cell for n, cell in filled if n >= len(columns) or (columns[n] is None and n > 0)]
        flaw = None
        if stray:
            flaw = (
                f"'{text_of(stray[0])}' stands under no header; a value that holds the delimiter needs quotation marks"
            )
        yield Row(Place(name, line), named, flaw)


def find_table(source: Source, required: Collection[str]) -> Table:
    """The table under the first line that names the required columns; anything above it is a title."""
    keys = list(DELIMITERS) if source.sheets is None else list(source.sheets)

    def lines(key: str) -> Iterable[Line]:
        return source.split(key) if source.sheets is None else source.sheets[key]

    headers = {key: _best_header(lines(key), required) for key in keys}
    key = max(keys, key=lambda each: headers[each][0])
    score, header = headers[key]
    whole = [each for each in keys if headers[each][0] == len(required)]
    if source.sheets is not None and len(whole) > 1:
        raise InputError.at(
            source.name, f"the sheets {', '.join(whole)} all hold such a table; name one, as in file.xlsx#{key}"
        )
    name = f"{source.name}#{key}" if source.sheets is not None and len(keys) > 1 else source.name
    place = Place(name, header[0] or None)
    # A first column with no header is the row number that a DataFrame's export leaves.
    columns = [None if cell is None or word_of(cell) == "unnamed:_0" else word_of(cell) for cell in header[1]]
    named = [column for column in columns if column]
    if score < len(required):
        missing = ", ".join(column for column in required if column not in named)
        raise InputError.at(place if score else name, f"no header names the column{'s' * (',' in missing)} {missing}")
    if twice := sorted({column for column in named if named.count(column) > 1}):
        raise InputError(Problem(place.at(column), "this column is there twice") for column in twice)
    commented: list[int] = []
    rows = list(_rows(name, lines(key), header, columns, commented))
    return Table(place, tuple(named), rows, key if source.sheets is None else None, tuple(commented))
