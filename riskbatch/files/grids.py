"""Rows of cells are tidied and checked for size in the same way, whatever file they came from."""

import re
from typing import Any

import numpy as np

from riskbatch import limits
from riskbatch.errors import InputError, Place
from riskbatch.files.cells import Cell, NoValue
from riskbatch.files.spreadsheet_text import unmarked

Line = tuple[int, list[Cell]]
_INVISIBLE = " \t\n\u00a0\u200b\ufeff\u202f"
_ERROR = re.compile(r"#[A-Z¡¿][A-Z/0_]{2,}[!?]|#N/?[ADV]( .*)?|#GETTING_DATA")  # in Excel's several languages


class MergedRow(list[Cell]):
    repeats: set[int]  # the places of the cells that are merged with those above


def tidy(cell: Any) -> Cell:
    """Return None for an empty cell, and otherwise a plain Python value."""
    if isinstance(cell, str):
        cell = cell.strip(_INVISIBLE)
        if cell.startswith("#") and _ERROR.fullmatch(cell):
            return NoValue(cell)
        if cell[:1] == "'":
            return unmarked(cell)
        # ="007" is how a spreadsheet is told to keep text as it is.
        return (cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell) or None
    if cell is None or type(cell) in (int, float):
        return cell if cell == cell else None  # NaN is not equal to itself
    if isinstance(cell, list | tuple | np.ndarray):
        return [tidy(item) for item in cell] or None
    import pandas as pd

    if pd.isna(cell):
        return None
    if isinstance(cell, np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, np.float32):
        return float(str(cell))  # the decimal that was meant, not its nearest single
    return cell.item() if isinstance(cell, np.generic) else cell


def check_shape(place: Place | str, rows: int, columns: int) -> None:
    """Raise InputError if a table has too many rows or columns. The header is not one of the rows."""
    if rows > limits.TABLE_ROWS:
        raise InputError.at(place, f"the table is over the limit of {limits.TABLE_ROWS:,} rows")
    if columns > limits.TABLE_COLUMNS:
        raise InputError.at(place, f"the table is over the limit of {limits.TABLE_COLUMNS} columns")


def check_width(name: str, line: int, cells: list[Cell]) -> None:
    """Raise InputError if a line has too many cells. Empty cells at its end do not count."""
    if any(cell is not None for cell in cells[limits.TABLE_COLUMNS :]):
        check_shape(Place(name, line or None), 0, len(cells))


def check_unpacked(name: str, size: int) -> None:
    if size > limits.DATA_FILE_BYTES:
        raise InputError.at(name, f"unpacked, the file is over the limit of {limits.DATA_FILE_BYTES // 2**20} MiB")
