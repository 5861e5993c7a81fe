"""The sheets of .xlsx and .xls workbooks, with the units that their formats show and merged cells filled in."""

import io
import re
import warnings
import zipfile
from functools import lru_cache
from typing import Any

from riskbatch import limits
from riskbatch.files.cells import Cell, Scaled
from riskbatch.files.grids import Line, MergedRow, check_shape, check_unpacked, tidy

Sheets = dict[str, list[Line]]
_SHOWN_UNITS = {"%": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "mln": 6, "bn": 9}
_SHOWN_UNITS |= {"mil": 6, "million": 6, "millions": 6, "billion": 9, "thousand": 3}


@lru_cache(maxsize=256)
def _format_power(number_format: str) -> int | None:
    """The power of ten that takes a cell's number to what its format says. None if the format shows no unit.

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
    check_shape(name, len(lines) + 1, len(row))
    lines.append((len(lines) + 1, row))


def _fill_merged(lines: list[Line], rows: range, columns: range) -> None:
    """A merged cell stands in each of its rows that holds anything else; and if it is a number, in each column."""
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


def _merged_ranges(archive: zipfile.ZipFile) -> dict[str, list[bytes]]:
    """By sheet. openpyxl gives them only when it makes an object of every cell."""
    from openpyxl.reader.workbook import WorkbookParser

    parser = WorkbookParser(archive, next(name for name in archive.namelist() if name.endswith("workbook.xml")))
    parser.parse()
    pattern = rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)"""
    return {sheet.name: re.findall(pattern, archive.read(link.target)) for sheet, link in parser.find_sheets()}


def _xlsx_cell(value: Any, formula: Any) -> Cell:
    if value.value is None and formula.data_type == "f" and value.data_type not in ("s", "str"):
        return f"{formula.value} (a formula with no saved value)"
    return _as_shown(value.value, value.number_format)


def read_xlsx(content: bytes, name: str) -> Sheets:
    import openpyxl
    from openpyxl.utils import range_boundaries

    archive, sheets = zipfile.ZipFile(io.BytesIO(content)), Sheets()
    check_unpacked(name, sum(part.file_size for part in archive.infolist()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        books = [openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)]
        merged = _merged_ranges(archive)
        for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
            values.reset_dimensions()  # some writers record a wrong size, which would cut rows off
            formulas.reset_dimensions()
            lines = sheets[values.title] = []
            for pair in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
                _add_row(lines, [_xlsx_cell(*both) for both in zip(*pair, strict=True)], name)
            for left, top, right, bottom in (range_boundaries(cells.decode()) for cells in merged[values.title]):
                _fill_merged(lines, range(top - 1, bottom), range(left - 1, right))
    return sheets


def read_xls(content: bytes, name: str) -> Sheets:
    import xlrd

    book, sheets = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO()), Sheets()

    def plain(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _as_shown(value, number_format and number_format.format_str)

    for sheet in book.sheets():
        lines = sheets[sheet.name] = []
        for row in sheet.get_rows():
            _add_row(lines, list(map(plain, row)), name)
        for top, below, left, beyond in sheet.merged_cells:
            _fill_merged(lines, range(top, below), range(left, beyond))
    return sheets
