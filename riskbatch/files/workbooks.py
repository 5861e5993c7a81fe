"""The sheets of .xlsx and .xls workbooks, with the units that their formats show and merged cells filled in."""

import io
import re
import warnings
import zipfile
from functools import lru_cache
from typing import Any

from riskbatch.files.cells import Cell, Scaled
from riskbatch.files.grids import Line, check_shape, check_unpacked, tidy

Sheets = dict[str, list[Line]]
_SHOWN_UNITS = {"%": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "mm": 6, "mn": 6, "bn": 9}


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
    if (power := _SHOWN_UNITS.get(literal.strip(" $€£¥").lower())) is None:
        return None
    return power - 3 * (len(code.rstrip()) - len(code.rstrip().rstrip(",")))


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


def _fill_merged(lines: list[Line], first_row: int, last_row: int, column: int) -> None:
    """A cell that is merged downwards stands in each of those rows that holds anything else. They count from 0."""
    top = lines[first_row][1] if first_row < len(lines) else []
    for _, row in lines[first_row + 1 : last_row + 1] if column < len(top) else ():
        if row:
            row += [None] * (column + 1 - len(row))
            row[column] = top[column]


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
            for column, first, _, last in (range_boundaries(cells.decode()) for cells in merged[values.title]):
                _fill_merged(lines, first - 1, last - 1, column - 1)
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
        for first, after, column, _ in sheet.merged_cells:
            _fill_merged(lines, first, after - 1, column)
    return sheets
