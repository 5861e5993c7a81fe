"""Input files and frames as grids of cells: CSV, xlsx, Parquet and DataFrames."""

import csv
import hashlib
import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from riskbatch import limits
from riskbatch.errors import InputError, Place
from riskbatch.files.cells import Cell
from riskbatch.files.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

Line = tuple[int, list[Cell]]
_INVISIBLE = " \t\n\u00a0\u200b\ufeff\u202f"


@dataclass(frozen=True)
class Source:
    """Text, or for other formats its sheets by name."""

    name: str
    sha256: str
    text: str | None = None
    sheets: dict[str, list[Line]] | None = None

    def split(self, delimiter: str) -> Iterator[Line]:
        """The text's records, each with the line that it starts on."""
        reader = csv.reader(io.StringIO(self.text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for record in reader:
                # A quotation mark left open takes the rows after it into one cell.
                if any("\n" in cell and _swallows(cell, delimiter) for cell in record):
                    raise csv.Error("a cell runs on over the next rows")
                yield line, [_tidy(cell) for cell in record]
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError.at(Place(self.name, line), f"{error}; is a quotation mark left open?") from None


def _swallows(cell: str, delimiter: str) -> bool:
    return any(line.count(delimiter) >= 2 for line in cell.split("\n")[1:])


def _tidy(cell: Any) -> Cell:
    """None for an empty cell, and otherwise a plain Python value."""
    if isinstance(cell, str):
        cell = cell.strip(_INVISIBLE)
        # ="007" is how a spreadsheet is told to keep text as it is.
        return (cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell) or None
    if isinstance(cell, list | tuple | np.ndarray):
        return [_tidy(item) for item in cell] or None
    import pandas as pd

    if cell is None or pd.isna(cell):
        return None
    if isinstance(cell, np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, np.float32):
        return float(str(cell))  # the decimal that was meant, not its nearest single
    return cell.item() if isinstance(cell, np.generic) else cell


def _check_shape(name: str, rows: int, columns: int) -> None:
    if rows > limits.TABLE_ROWS or columns > limits.TABLE_COLUMNS:
        raise InputError.at(name, f"over the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_COLUMNS} columns")


def is_frame(given: object) -> bool:
    """Without importing pandas, which would add half a second to every run from files."""
    return isinstance(given, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def is_source(given: object) -> bool:
    return isinstance(given, str | os.PathLike | Source) or is_frame(given)


def _frame_lines(frame: "pd.DataFrame", name: str) -> list[Line]:
    """Line n is the frame's n-th row, counted from 1."""
    _check_shape(name, *frame.shape)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = [[_tidy(cell) for cell in frame.iloc[:, n].to_numpy()] for n in range(frame.shape[1])]
    rows = [(n + 1, list(row)) for n, row in enumerate(zip(*columns, strict=True))]
    return [(0, [_tidy(str(column)) for column in frame.columns]), *rows]


def _parquet(content: bytes, name: str) -> dict[str, list[Line]]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    _check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
    if sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups)) > limits.DATA_FILE_BYTES:
        raise InputError.at(name, f"unpacked, the file is over the limit of {limits.DATA_FILE_BYTES // 2**20} MiB")
    return {"": _frame_lines(file.read().to_pandas(), name)}


def _workbook_cell(value: Any, formula: Any) -> Cell:
    if value.value is None and formula.data_type == "f" and value.data_type not in ("s", "str"):
        return f"{formula.value} (a formula with no saved value)"
    if isinstance(value.value, int) and re.fullmatch("00+", value.number_format or ""):
        return str(value.value).zfill(len(value.number_format))  # an id shown with its leading zeros
    return _tidy(value.value)


def _workbook(content: bytes, name: str) -> dict[str, list[Line]]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > limits.DATA_FILE_BYTES:
        raise InputError.at(name, f"unpacked, the file is over the limit of {limits.DATA_FILE_BYTES // 2**20} MiB")
    sheets: dict[str, list[Line]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        books = [openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)]
        for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
            values.reset_dimensions()  # some writers record a wrong size, which would cut rows off
            formulas.reset_dimensions()
            lines = sheets[values.title] = []
            for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
                row = [_workbook_cell(*both) for both in zip(*pair, strict=True)]
                while row and row[-1] is None:
                    row.pop()
                _check_shape(name, number, len(row))
                lines.append((number, row))
    return sheets


def open_source(given: Any, folder: Path, role: str, named_at: Place, encoding: str | None, notes: list[str]) -> Source:
    """`given` is a DataFrame or a path. `book.xlsx#Trades` names one sheet."""
    if isinstance(given, Source):
        return given
    if is_frame(given):
        lines = _frame_lines(given, f"the {role} DataFrame")
        return Source(f"the {role} DataFrame", hashlib.sha256(repr(lines).encode()).hexdigest(), sheets={"": lines})
    location, sheet = os.fspath(given), None
    if found := re.fullmatch(r"(?i)(.+\.xls[xm])#(.+)", location):
        location, sheet = found.groups()
    path = Path(os.path.normpath(folder / os.path.expanduser(location)))
    name, content = (str(path), read_bytes(folder / os.path.expanduser(location), limits.DATA_FILE_BYTES, named_at))
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at(name, "this is an old (.xls) or password-protected workbook; save it as .xlsx or CSV")
    if not content.startswith((b"PK\x03\x04", b"PAR1")):
        text = decode(content, name, encoding, notes)
        _check_shape(name, text.count("\n"), 0)
        return Source(name, digest, text)
    try:
        sheets = _parquet(content, name) if content.startswith(b"PAR1") else _workbook(content, name)
    except InputError:
        raise
    except Exception as error:  # each library has many ways to say that a file is damaged
        raise InputError.at(name, f"cannot read this as a workbook or Parquet: {error}") from None
    if sheet is not None and sheet not in sheets:
        raise InputError.at(named_at, f"{name} has no sheet '{sheet}'; it has {', '.join(sheets)}")
    return Source(name, digest, sheets=sheets if sheet is None else {sheet: sheets[sheet]})
