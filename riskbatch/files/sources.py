"""CSV files, workbooks, Parquet files and DataFrames are opened as grids of cells, whether compressed or not."""

import csv
import hashlib
import io
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riskbatch import limits
from riskbatch.errors import InputError, Place
from riskbatch.files.archives import ZIP, unpacked
from riskbatch.files.grids import Line, check_shape, check_unpacked, tidy
from riskbatch.files.text import decode, read_bytes
from riskbatch.files.workbooks import Sheets, Watch, read_xls, read_xlsx
from riskbatch.files.xml_file import is_xml

if TYPE_CHECKING:
    import pandas as pd

_OLD_WORKBOOK, _PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"


@dataclass(frozen=True)
class Source:
    """A source is an opened input. It holds text, or for other formats its sheets by name."""

    name: str
    sha256: str
    text: str | None = None
    sheets: dict[str, list[Line]] | None = None

    def split(self, delimiter: str) -> Iterator[Line]:
        """Yield the text's records, each with the line that it starts on."""
        reader = csv.reader(io.StringIO(self.text), delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for record in reader:
                # A quotation mark left open takes the rows after it into one cell.
                if any("\n" in cell and _swallows(cell, delimiter) for cell in record):
                    raise csv.Error("a cell runs on over the next rows")
                yield line, [tidy(cell) for cell in record]
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError.at(Place(self.name, line), f"{error}; is a quotation mark left open?") from None


def _swallows(cell: str, delimiter: str) -> bool:
    return any(line.count(delimiter) >= 2 for line in cell.split("\n")[1:])


def is_frame(given: object) -> bool:
    """Return whether this is a DataFrame, without importing pandas, which would add half a second to every run."""
    return isinstance(given, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def is_source(given: object) -> bool:
    return isinstance(given, str | os.PathLike | Source) or is_frame(given)


def _frame_lines(frame: "pd.DataFrame", name: str) -> list[Line]:
    """Return a frame as lines. Line 0 is the header, and line n is the n-th row."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    check_shape(name, *frame.shape)
    columns = [[tidy(cell) for cell in frame.iloc[:, n].to_numpy()] for n in range(frame.shape[1])]
    rows = [(n + 1, list(row)) for n, row in enumerate(zip(*columns, strict=True))]
    return [(0, [tidy(str(column)) for column in frame.columns]), *rows]


def _parquet(content: bytes, name: str) -> dict[str, list[Line]]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    columns = [column for column in file.schema_arrow.names if not column.startswith("__index_level_")]
    check_shape(name, file.metadata.num_rows, len(columns))
    check_unpacked(name, sum(file.metadata.row_group(n).total_byte_size for n in range(file.num_row_groups)))
    return {"": _frame_lines(file.read().to_pandas(), name)}


def _sheets(content: bytes, name: str, wanted: str | None, guesses: list[str], watch: Watch | None) -> Sheets:
    try:
        if content.startswith(_PARQUET):
            return _parquet(content, name)
        if content.startswith(ZIP):
            return read_xlsx(content, name, wanted, guesses, watch)
        return read_xls(content, name, wanted, guesses)
    except InputError:
        raise
    except Exception as error:  # each library has many ways to say that a file is damaged
        locked = "; it may be protected by a password" * content.startswith(_OLD_WORKBOOK)
        raise InputError.at(name, f"cannot read this as a workbook or Parquet: {error}{locked}") from None


def path_and_part(given: Any, folder: Path) -> tuple[Path, str | None]:
    location, part = os.fspath(given), None
    if split := re.fullmatch(r"(?i)(.+\.(?:xls[xm]?|zip))#(.+)", location):
        location, part = split.groups()
    return folder / os.path.expanduser(location), part


def identity_of(given: Any, folder: Path) -> object:
    """Return a key that is equal for two sources that read the same, at less cost than opening them.

    Raise InputError if the file cannot be read.
    """
    if isinstance(given, Source) or is_frame(given):
        return open_source(given, folder, "", Place(""), None, []).sha256
    path, part = path_and_part(given, folder)
    return path, part, hashlib.sha256(read_bytes(path, limits.DATA_FILE_BYTES)).digest()


def open_source(
    given: Any,
    folder: Path,
    role: str,
    named_at: Place,
    encoding: str | None,
    guesses: list[str],
    watch: Watch | None = None,
) -> Source:
    """Open a DataFrame or a path. `book.xlsx#Trades` names one sheet, and `day.zip#trades.csv` one file."""
    if isinstance(given, Source):
        return given
    if is_frame(given):
        lines = _frame_lines(given, f"the {role} DataFrame")
        return Source(f"the {role} DataFrame", hashlib.sha256(repr(lines).encode()).hexdigest(), sheets={"": lines})
    path, part = path_and_part(given, folder)
    name, content = os.path.normpath(path), read_bytes(path, limits.DATA_FILE_BYTES, named_at)
    digest, (content, member) = hashlib.sha256(content).hexdigest(), unpacked(content, name, part)
    name, sheet = (name, part) if member is None else (f"{name}#{Path(member).name}", None)
    if not content.startswith((ZIP, _OLD_WORKBOOK, _PARQUET)):
        text = decode(content, name, encoding, guesses)
        check_shape(name, 0 if is_xml(text) else text.count("\n", 0, len(text) - 1), 0)
        return Source(name, digest, text)
    sheets = _sheets(content, name, sheet, guesses, watch)
    if sheet is not None and sheet not in sheets:
        raise InputError.at(named_at, f"{name} has no sheet '{sheet}'; it has {', '.join(sheets)}")
    return Source(name, digest, sheets=sheets if sheet is None else {sheet: sheets[sheet]})
