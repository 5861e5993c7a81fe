"""Files of `date key value` lines, as ORE writes its quotes and fixings."""

import re

from riskbatch.errors import Place
from riskbatch.files.cells import Cell, word_of
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, is_comment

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


def triples(source: Source, header_words: frozenset[str]) -> Table | None:
    """The source as (date, key, value) rows; None if it has a header with all of `header_words`."""
    if source.sheets is None:
        lines = [(n, _split(line)) for n, line in enumerate((source.text or "").split("\n"), 1)]
    else:
        lines = [
            (n, [cell for cell in cells if cell is not None]) for n, cells in next(iter(source.sheets.values()), [])
        ]
    lines = [(n, cells) for n, cells in lines if cells and not is_comment(cells)]
    for first, (_, cells) in enumerate(lines[:_TITLE_LINES]):
        if header_words <= {word_of(cell) for cell in cells}:
            return None
        if _is_data(cells):
            flaw = "expected a date, a key and a value"
            rows = [
                Row(Place(source.name, n), dict(zip(_COLUMNS, cells, strict=False)), None if len(cells) == 3 else flaw)
                for n, cells in lines[first:]
            ]
            return Table(Place(source.name), _COLUMNS, rows, None)
    return None
