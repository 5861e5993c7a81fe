"""A source's table is read here: its rows, its totals and footers, and how it writes numbers and dates."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from riskbatch import limits
from riskbatch.errors import InputError, Place, Problem
from riskbatch.files.cells import (
    Cell,
    NoValue,
    Spelling,
    Uncalculated,
    date_order,
    decimal_mark,
    is_ambiguous,
    text_of,
)
from riskbatch.files.grids import Line, check_width
from riskbatch.files.header_line import (
    Header,
    chosen_header,
    has_uncalculated_top,
    headings_of,
    is_comment,
    layouts_of,
)
from riskbatch.files.headings import (
    IGNORED,
    Heading,
    Stated,
    Vocabulary,
    in_unit,
    units_in,
    value_map,
)
from riskbatch.files.sources import Source

_FOOTER = re.compile(
    r"(?i)((grand|sub)[ -]?)?totals?\b|sum\b|average\b|count\b|end of\b|(end|eof)$|(strictly )?confidential\b"
    r"|(report )?(generated|printed|exported|created|downloaded)\b|(prepared|checked|approved|reviewed) (by|on)\b"
    r"|disclaimer\b|copyright\b|©|(number|no\.?) of \w+|(rows?|records?)( count|:|$)"
    r"|source\b|page \d|notes?:|\(?\d+ (rows?|records?|trades?|quotes?|fixings?|scenarios?)\b|[*=_`~-]{3}"
)
_TOTAL = re.compile(
    r"(?i)((grand|sub)[ -]?)?totals?\b.*|.*\s(sub-?)?totals?:?|(sum|average|mean|(zwischen|gesamt)?summe|gesamt):?"
)


@dataclass(frozen=True)
class Row:
    place: Place
    cells: dict[str, Cell]  # without the empty ones
    flaw: str | None = None  # what is wrong with the row as a whole
    repeats: Collection[str] = ()  # the columns in which it is merged with the row above


@dataclass(frozen=True)
class Table:
    header: Place
    headings: Mapping[str, Heading]  # by our name; of two columns with one meaning, the first
    rows: list[Row]
    delimiter: str | None
    commented_out: tuple[int, ...] = ()  # the lines of whole rows that start with #
    title: str = ""  # all that stands above the header
    guesses: list[str] = field(default_factory=list)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.headings)

    def column(self, *names: str) -> Iterator[Cell]:
        return (row.cells[name] for row in self.rows for name in names if name in row.cells)

    def spellings(
        self, stated: Spelling, rates: Collection[str] = (), amounts: Collection[str] = (), dates: Collection[str] = ()
    ) -> dict[str, Spelling]:
        """Return each column's spelling, given what the job has `stated`.

        A file has one date order and decimal mark.
        """
        rate_cells, amount_cells = list(self.column(*rates)), list(self.column(*amounts))
        decimal = decimal_mark(rate_cells, amount_cells)
        # The job's mark gives way only in a file where it would misread nothing.
        if stated.decimal and (decimal is None or any(map(is_ambiguous, amount_cells))):
            decimal = stated.decimal
        decimal = decimal or ("." if self.delimiter == "," else None)
        order = stated.order or date_order(self.column(*dates))
        if decimal == "," != stated.decimal:
            self.guess("its decimal mark is a comma, as its numbers show", "files.decimal")
        if order and not stated.order:
            self.guess(f"its dates are {order.replace('_', ' ')}, as some of them show", "files.date_order")
        return dict.fromkeys(self.columns, Spelling(decimal, order, stated.year))

    def guess(self, what: str, key: str | None = None) -> None:
        self.guesses.append(f"{self.header.file}: {what}" + (f" (job key {key})" if key else ""))

    def without_footer(self, is_footer: Callable[[Row], bool]) -> "Table":
        """Return the table without the rows at its end that are footers. Their text is added to the title."""
        count = len(self.rows)
        while count > 1 and is_footer(row := self.rows[count - 1]):
            self.guess(f"line {row.place.line}, '{text_of(next(iter(row.cells.values()), ''))}', is a footer")
            count -= 1
        remarks = [" ".join(map(text_of, row.cells.values())) for row in self.rows[count:]]
        return replace(self, rows=self.rows[:count], title="\n".join([self.title, *remarks]))

    def without_summaries(self, is_record: Callable[[Row], bool]) -> "Table":
        """Return the table without its totals, wherever they stand, and the remarks below it. Records always stay."""
        rows, remarks = list[Row](), list[Row]()
        for row in self.rows:
            if is_record(row):
                rows += [*remarks, row]
                remarks.clear()
            elif is_total(row):
                self.guess(f"line {row.place.line}, '{_first_text(row)}', is a total, and is left out")
            else:
                remarks.append(row)
        return replace(self, rows=rows + remarks).without_footer(
            lambda row: not is_record(row) and (sounds_like_a_footer(row) or _is_remark(row))
        )

    def units_left_open(self, units: Collection[str], *columns: str) -> Iterator[Problem]:
        """Yield a problem for each of these columns that has only bare numbers, if the title names a unit.

        A title's unit does not say which columns it is for.
        """
        for unit, name in product(sorted(units_in(self.title) & set(units)), columns):
            cells = list(self.column(name))
            if cells and not self.headings[name].unit and all(in_unit(cell, unit) != cell for cell in cells):
                cause = f"the title says {unit}; set the job key files.units: {{{name}: '{unit}'}}, or to decimal"
                yield Problem(self.header.at(name), cause)

    def renamed(self, names: Mapping[str, str | None]) -> "Table":
        """Return the table with these columns renamed. A new name of None drops the column."""
        if not names:
            return self

        def moved(by_name: Mapping[str, Any]) -> dict[str, Any]:
            return {new: value for name, value in by_name.items() if (new := names.get(name, name))}

        return replace(
            self, headings=moved(self.headings), rows=[replace(row, cells=moved(row.cells)) for row in self.rows]
        )


def sounds_like_a_footer(row: Row) -> bool:
    first = next(iter(row.cells.values()), "")
    return isinstance(first, str) and bool(_FOOTER.match(first))


def _first_text(row: Row) -> str:
    return next((cell for cell in row.cells.values() if isinstance(cell, str) and re.search("[A-Za-z]{3}", cell)), "")


def is_total(row: Row) -> bool:
    """Return whether a row's first words are such as `Total` or `EUR subtotal`."""
    return bool(_TOTAL.fullmatch(_first_text(row)))


def _is_remark(row: Row) -> bool:
    """Return whether a row is a sentence in one cell. A record that has lost its delimiters has more numbers."""
    words = _first_text(row).split() if len(row.cells) == 1 else []
    return len(words) >= 3 and 4 * sum(bool(re.search(r"\d", word)) for word in words) < len(words)


def parse_row(
    row: Row, parsers: Mapping[str, Callable[[Spelling, Cell], Any]], spellings: Mapping[str, Spelling]
) -> tuple[dict[str, Any], list[Problem]]:
    """Return the values of the cells that parse, and a problem for each cell that does not."""
    if row.flaw:
        return {}, [Problem(row.place, row.flaw)]
    values, problems = {}, []
    for name, cell in row.cells.items():
        if name in parsers:
            try:
                values[name] = parsers[name](spellings[name], cell)
            except ValueError as error:
                problems.append(Problem(row.place.at(name), cell.why if isinstance(cell, NoValue) else str(error)))
    return values, problems


def _is_lost(cell: NoValue, name: str, vocabulary: Vocabulary) -> bool:
    """Return whether a cell with no value spoils its row. Where a number should be, the reader says so itself."""
    is_read = isinstance(cell, Uncalculated) and (name in vocabulary.known or name.startswith("tag_"))
    return (is_read or name in vocabulary.required) and not vocabulary.numeric(name)


def _rows(
    name: str,
    lines: Iterable[Line],
    header: Header,
    headings: list[Heading | None],
    vocabulary: Vocabulary,
    stated: Stated,
    commented: list[int],
) -> Iterator[Row]:
    has_ids = bool(headings[0] and headings[0].name in ("id", "scenario"))
    fewest = 2 if vocabulary.role == "scenarios" else 4  # filled cells, in a record
    maps = [value_map(stated, heading) if heading else {} for heading in headings]
    for line, cells in lines:
        filled = [(n, cell) for n, cell in enumerate(cells) if cell is not None]
        if line <= header.line or not filled or cells == header.cells:
            continue
        # An id may be #123. Any other row that starts so is a comment, or a record commented out.
        if is_comment(cells) and not (has_ids and len(filled) >= fewest and re.fullmatch(r"#\d+", cells[0])):
            commented += [line] * (len(filled) >= fewest and any(re.search(r"\d", str(cell)) for cell in cells[1:]))
            continue
        if filled[-1][0] >= limits.TABLE_COLUMNS:
            check_width(name, line, cells)
        named, flaw = dict[str, Cell](), None
        for n, cell in filled:
            if (heading := headings[n] if n < len(headings) else None) is None:
                stray = (
                    f"'{text_of(cell)}' stands under no header; a value that holds the delimiter needs quotation marks"
                )
                flaw = flaw or (stray if n else None)
                continue
            if maps[n] and (cell := maps[n].get(text_of(cell).lower(), cell)) is None:
                continue
            if isinstance(cell, NoValue) and _is_lost(cell, heading.name, vocabulary):
                flaw = flaw or f"in the column {heading.name}, {cell.why}"
            cell = in_unit(cell, heading.unit) if heading.unit else cell
            if heading.name != IGNORED and named.setdefault(heading.name, cell) != cell:
                flaw = flaw or (
                    f"'{heading.written}' and another column both mean {heading.name}, and differ; "
                    "say what each is with the job key files.columns"
                )
        repeats = [heading.name for n in getattr(cells, "repeats", ()) for heading in headings[n : n + 1] if heading]
        yield Row(Place(name, line), named, flaw, repeats)


def _has_the_rows(table: Table, place: Place, delimiter: str, headings: list[Heading | None]) -> bool:
    """Return whether a table from another vocabulary has the rows that these headings would give a text file."""
    is_alike = (table.header, table.delimiter, list(table.headings.values())) == (place, delimiter, headings)
    return is_alike and not any(isinstance(cell, NoValue) for row in table.rows for cell in row.cells.values())


def find_table(
    source: Source, vocabulary: Vocabulary, stated: Stated, guesses: list[str], earlier: Table | None = None
) -> Table:
    """Return the table under the first line that names the required columns. Anything above that is a title.

    An `earlier` reading of the source for the same role gives its rows, if they would be the same.
    """
    layouts, required = layouts_of(source), vocabulary.required
    key, header = chosen_header(source, vocabulary, stated, guesses)
    name = f"{source.name}#{key}" if source.sheets is not None and len(layouts) > 1 else source.name
    place = Place(name, header.line or None)
    headings = headings_of(header, place, vocabulary, stated)
    named = {heading.name: heading for heading in reversed(headings) if heading and heading.name != IGNORED}
    if missing := ", ".join(column for column in required if column not in named):
        cause = (
            f"no header names the column{'s' * (',' in missing)} {missing}; the job key files.columns maps other names"
        )
        cause += "; its first lines have formulas that were never calculated" * has_uncalculated_top(source)
        raise InputError.at(place if header.score else name, cause)
    commented: list[int] = []
    if earlier is not None and _has_the_rows(earlier, place, key, headings):
        rows, commented = earlier.rows, list(earlier.commented_out)
    else:
        rows = list(_rows(name, layouts[key](), header, headings, vocabulary, stated, commented))
    in_order = {heading.name: named[heading.name] for heading in headings if heading and heading.name in named}
    table = Table(
        place, in_order, rows, key if source.sheets is None else None, tuple(commented), header.title, guesses
    )
    for heading in filter(None, headings):
        if heading.is_guess or heading.unit:
            unit = f", in {heading.unit}" if heading.unit else ""
            table.guess(f"the column '{heading.written}' is {heading.name}{unit}", "files.columns")
    return table
