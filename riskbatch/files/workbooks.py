"""Sheets of .xlsx and .xls workbooks are read with the units that their formats show, and merged cells filled in."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from itertools import islice, product
from typing import Any

from riskbatch import limits
from riskbatch.files.cells import Cell, Scaled
from riskbatch.files.formulas import (
    Position,
    Saved,
    believed,
    formulas_in_xls,
    is_placeholder,
    is_zero,
    saved_in_xlsx,
    shows_calculation,
)
from riskbatch.files.grids import Line, MergedRow, check_shape, check_unpacked, tidy

Sheets = dict[str, list[Line]]
Watch = Callable[[Sheets], None]  # it sees a long sheet as it grows, and may refuse it by raising InputError
_WATCHED_ROWS = 102_000  # a little over the limit of scenarios
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULAS_TRIED = 1000
_SHOWN_UNITS = {"%": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "mln": 6, "bn": 9}
_SHOWN_UNITS |= {"mil": 6, "million": 6, "millions": 6, "billion": 9, "thousand": 3}


@lru_cache(maxsize=256)
def _format_power(number_format: str) -> int | None:
    """Return the power of ten that takes a cell's number to what its format says, or None if that shows no unit.

    A bare % has already multiplied by 100, and each comma after the digits has divided by 1,000. Quoted, it is text.
    """
    section = re.sub(r"\[[^\]]*\]|[_*].", "", number_format.split(";")[0])
    quoted = r'"([^"]*)"|\\(.)'
    literal, code = "".join(map("".join, re.findall(quoted, section))), re.sub(quoted, "", section)
    if "%" in code:
        return 0
    thousands = sum(map(len, re.findall(r"(?<=[#0?])(,+)(?![,#0?])", code)))
    powers = [_SHOWN_UNITS[word] for word in re.findall(r"%|[a-z]+", literal.lower()) if word in _SHOWN_UNITS]
    # Without a word for it, a division is only for show, and the number itself is whole.
    return powers[0] - 3 * thousands if powers else 0 if thousands else None


def _as_shown(value: Any, number_format: str | None) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float) or not number_format:
        return tidy(value)
    if value == int(value) and re.fullmatch("00+", number_format):
        return str(int(value)).zfill(len(number_format))  # an id shown with its leading zeros
    power = _format_power(number_format)
    return value if power is None else Scaled.of(value, power)


def _add_row(lines: list[Line], row: list[Cell], name: str) -> None:
    while row and row[-1] is None:
        row.pop()
    check_shape(name, len(lines), len(row))
    lines.append((len(lines) + 1, row))


def _fill_merged(lines: list[Line], rows: range, columns: range) -> None:
    """Copy a merged cell into each of its rows that holds anything else, and into each column if it is a number."""
    if rows[0] >= len(lines) or columns[0] >= len(lines[rows[0]][1]):
        return
    cell = lines[rows[0]][1][columns[0]]
    is_number = isinstance(cell, int | float) or bool(re.fullmatch(r"[-+]?[\d.,]+ ?(%|bps?)", str(cell)))
    columns = columns[: limits.TABLE_COLUMNS if is_number else 1]
    for n in (n for n in rows[: len(lines)] if n < len(lines) and lines[n][1]):
        line, row = lines[n]
        filled = MergedRow([*row, *[None] * (columns.stop - len(row))])
        filled[columns.start : columns.stop] = [cell] * len(columns)
        filled.repeats = {*getattr(row, "repeats", ()), *(columns if n > rows[0] else ())}
        lines[n] = line, filled


def _cell_at(lines: list[Line], row: int, column: int) -> Cell:
    return lines[row][1][column] if row < len(lines) and column < len(lines[row][1]) else None


def _judge_formula(lines: list[Line], position: Position, saved: Saved, formula: str) -> bool:
    """Mark a value that cannot be believed. Return True if the value is used though no spreadsheet calculated it."""
    value = _cell_at(lines, *position)
    if (cell := believed(saved, value, formula)) is value:
        return saved is Saved.SUPPLIED
    row, column = position
    lines.extend((n + 1, []) for n in range(len(lines), row + 1))
    cells = lines[row][1]
    cells.extend([None] * (column + 1 - len(cells)))
    cells[column] = cell
    return False


def _note_supplied(name: str, sheet: str, guesses: list[str]) -> None:
    guesses.append(f"{name}: the formulas of '{sheet}' have the values that its writer saved; none was calculated")


def _formulas(sheet: Any, rows: int) -> Iterator[tuple[Position, str]]:
    """Yield each formula with its position. An array formula is written in its first cell, and holds for them all."""
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()
    for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
        if isinstance(cell.value, str):
            yield (cell.row - 1, cell.column - 1), cell.value
            continue
        left, top, right, bottom = range_boundaries(cell.value.ref)
        for position in product(range(top - 1, min(bottom, rows)), range(left - 1, min(right, limits.TABLE_COLUMNS))):
            yield position, getattr(cell.value, "text", "=TABLE()")


def _named_cell(lines: list[Line], name: str) -> Cell:
    from openpyxl.utils import coordinate_to_tuple

    if not re.fullmatch(r"[A-Z]{1,3}[1-9]\d*", name):
        raise ValueError(f"{name} is not a cell")
    row, column = coordinate_to_tuple(name)
    cell = _cell_at(lines, row - 1, column - 1)
    return None if isinstance(cell, str) else cell or 0


def _has_false_zeros(lines: list[Line], formulas: dict[Position, str], archive: zipfile.ZipFile) -> bool:
    """Return whether every formula is 0, and arithmetic contradicts that or nothing in the workbook bears it out."""
    if not all(is_placeholder(_cell_at(lines, *position)) for position in formulas):
        return False
    verdicts = {is_zero(text, partial(_named_cell, lines)) for text in islice(formulas.values(), _FORMULAS_TRIED)}
    return False in verdicts or (None in verdicts and not shows_calculation(archive))


def _judge_xlsx(lines: list[Line], formulas: dict[Position, str], empty_texts: set[Position], saved: Saved) -> bool:
    """Judge each of a sheet's formulas, and return True if any value is used that no spreadsheet calculated."""
    is_supplied = False
    for position, text in formulas.items():
        has_none = saved is Saved.CALCULATED and _cell_at(lines, *position) is None and position not in empty_texts
        is_supplied |= _judge_formula(lines, position, Saved.SUPPLIED if has_none else saved, text)
    return is_supplied


def _xlsx_lines(sheet: Any, name: str, watch: Watch | None) -> tuple[list[Line], set[Position]]:
    """Return a sheet's saved values, and the positions of those that are empty text."""
    sheet.reset_dimensions()  # some writers record a wrong size, which would cut rows off
    lines, empty_texts = list[Line](), set[Position]()
    for n, cells in enumerate(sheet.iter_rows()):
        row = [None if cell.value is None else _as_shown(cell.value, cell.number_format) for cell in cells]
        if None in row:
            empty_texts.update((n, k) for k, cell in enumerate(cells) if row[k] is None and cell.data_type != "n")
        _add_row(lines, row, name)
        if watch and len(lines) % _WATCHED_ROWS == 0:
            watch({sheet.title: lines})
    return lines, empty_texts


def read_xlsx(content: bytes, name: str, wanted: str | None, guesses: list[str], watch: Watch | None = None) -> Sheets:
    """Read the sheets of an .xlsx workbook. If one sheet is wanted, the others are left empty."""
    import openpyxl
    from openpyxl.reader.workbook import WorkbookParser
    from openpyxl.utils import range_boundaries

    archive, sheets = zipfile.ZipFile(io.BytesIO(content)), Sheets()
    check_unpacked(name, sum(part.file_size for part in archive.infolist()))
    if (workbook := next((part for part in archive.namelist() if part.endswith("workbook.xml")), None)) is None:
        raise ValueError("it is not .xlsx or .xls; save it as one of those")
    book = cache(lambda values: openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        parser, saved = WorkbookParser(archive, workbook), saved_in_xlsx(archive, workbook)
        parser.parse()
        parts = {sheet.name: link.target for sheet, link in parser.find_sheets()}
        for sheet in book(True).worksheets:
            if wanted not in (None, title := sheet.title):
                sheets[title] = []
                continue
            (lines, empty_texts), markup = _xlsx_lines(sheet, name, watch), archive.read(parts[title])
            # openpyxl gives formulas or their values, so a sheet that has any is read twice.
            formulas = dict(_formulas(book(False)[title], len(lines))) if _FORMULA.search(markup) else {}
            is_false = saved is Saved.CALCULATED and _has_false_zeros(lines, formulas, archive)
            if _judge_xlsx(lines, formulas, empty_texts, Saved.SUPPLIED if is_false else saved):
                _note_supplied(name, title, guesses)
            # It gives merged cells only when it makes an object of every cell.
            for left, top, right, bottom in (range_boundaries(cells.decode()) for cells in _MERGED.findall(markup)):
                _fill_merged(lines, range(top - 1, bottom), range(left - 1, right))
            sheets[title] = lines
    return sheets


def read_xls(content: bytes, name: str, wanted: str | None, guesses: list[str]) -> Sheets:
    """Read the sheets of an .xls workbook. If one sheet is wanted, the others are left empty."""
    import xlrd

    book, sheets = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO()), Sheets()
    formulas = formulas_in_xls(content)

    def plain(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return tidy(xlrd.error_text_from_code[cell.value])
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _as_shown(value, number_format and number_format.format_str)

    for number, sheet in enumerate(book.sheets()):
        lines = sheets[sheet.name] = []
        if wanted not in (None, sheet.name):
            continue
        for row in sheet.get_rows():
            _add_row(lines, list(map(plain, row)), name)
        sheet_formulas = formulas.get(number, {}).items()
        if sum(_judge_formula(lines, position, saved, xlrd.cellname(*position)) for position, saved in sheet_formulas):
            _note_supplied(name, sheet.name, guesses)
        for top, below, left, beyond in sheet.merged_cells:
            _fill_merged(lines, range(top, below), range(left, beyond))
    return sheets
