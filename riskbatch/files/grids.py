"""Rows of cells, whatever file they came from."""

from typing import Any

import numpy as np

from riskbatch import limits
from riskbatch.errors import InputError
from riskbatch.files.cells import Cell

Line = tuple[int, list[Cell]]
_INVISIBLE = " \t\n\u00a0\u200b\ufeff\u202f"


class MergedRow(list[Cell]):
    repeats: set[int]  # the places of the cells that are merged with those above


def tidy(cell: Any) -> Cell:
    """None for an empty cell, and otherwise a plain Python value."""
    if isinstance(cell, str):
        cell = cell.strip(_INVISIBLE)
        # ="007" is how a spreadsheet is told to keep text as it is.
        return (cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell) or None
    if isinstance(cell, list | tuple | np.ndarray):
        return [tidy(item) for item in cell] or None
    import pandas as pd

    if cell is None or pd.isna(cell):
        return None
    if isinstance(cell, np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, np.float32):
        return float(str(cell))  # the decimal that was meant, not its nearest single
    return cell.item() if isinstance(cell, np.generic) else cell


def check_shape(name: str, rows: int, columns: int) -> None:
    if rows > limits.TABLE_ROWS or columns > limits.TABLE_COLUMNS:
        raise InputError.at(name, f"over the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_COLUMNS} columns")


def check_unpacked(name: str, size: int) -> None:
    if size > limits.DATA_FILE_BYTES:
        raise InputError.at(name, f"unpacked, the file is over the limit of {limits.DATA_FILE_BYTES // 2**20} MiB")
