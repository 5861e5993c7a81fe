"""Files of `date key value` lines, as ORE writes its quotes and fixings."""

import re

from riskbatch.errors import Place
from riskbatch.files.cells import Cell, text_of
from riskbatch.files.headings import Heading, Stated, Vocabulary, in_unit, split_heading
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, is_comment, names_in

_COLUMNS = ("date", "key", "value")
_TITLE_LINES = 50


def _split(line: str) -> list[Cell]:
    """A comma separates only where nothing else does, so that it may be a decimal mark."""
    for delimiter in (";", "\t", r"\|", r"(?<![\d]),|,(?![\d])", r"\s+"):
        if re.search(delimiter, line.strip()):
            pattern = "," if "," in delimiter else delimiter
            parts = [part.strip().strip('"') for part in re.split(pattern, line.strip())]
            if len(filled := [part for part in parts if part]) >= 3:
                return filled
    return [part for part in re.split(r"[\s;,|]+", line) if part]


def _is_data(cells: list[Cell]) -> bool:
    """A date, a name and a number; a title or a header is not."""
    return (
        len(cells) == 3
        and bool(re.search(r"\d{2}", str(cells[0])))
        and bool(re.match(r"[A-Za-z][\w\-/.:]*$", str(cells[1])))
        and bool(re.match(r"[-+(\u2212]?[.,]?\d", str(cells[2])))
    )


def _unit_above(cells: list[Cell], role: str, stated: Stated) -> str | None:
    """A header in words that we do not know can still name the values' unit."""
    heading = text_of(cells[-1]) if len(cells) >= 3 else ""
    return stated.unit(role, heading, "value") or split_heading(heading)[1]


def triples(source: Source, vocabulary: Vocabulary, stated: Stated, guesses: list[str]) -> Table | None:
    """The source as (date, key, value) rows; None if it has a header that names the required columns."""
    if source.sheets is None:
        lines = [(n, _split(line)) for n, line in enumerate((source.text or "").split("\n"), 1)]
    else:
        lines = [
            (n, [cell for cell in cells if cell is not None]) for n, cells in next(iter(source.sheets.values()), [])
        ]
    above = {n + 1: cells for n, cells in lines[:_TITLE_LINES]}
    lines = [(n, cells) for n, cells in lines if cells and not is_comment(cells)]
    for first, (line, cells) in enumerate(lines[:_TITLE_LINES]):
        if set(vocabulary.required) <= names_in(cells, vocabulary, stated):
            return None
        if _is_data(cells):
            flaw = "expected a date, a key and a value"
            rows = [
                Row(Place(source.name, n), dict(zip(_COLUMNS, cells, strict=False)), None if len(cells) == 3 else flaw)
                for n, cells in lines[first:]
            ]
            table = Table(
                Place(source.name), {name: Heading(name, name) for name in _COLUMNS}, rows, None, guesses=guesses
            )
            if (unit := _unit_above(above.get(line, []), vocabulary.role, stated)) in ("%", "bp"):
                table.guess(f"its values are in {unit}", "files.units")
                for row in (row for row in rows if not row.flaw):
                    row.cells["value"] = in_unit(row.cells["value"], unit)
            return table
    return None
