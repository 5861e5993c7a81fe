"""This module prints a table or writes it to a file. Labels stay text in every format."""

import io
import json
import sys
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from riskbatch.errors import InputError
from riskbatch.files.outputs import write_output, writing_to
from riskbatch.files.spreadsheet_text import marked_as_text
from riskbatch.report.terminal import make_console, money, percent, say, table

FORMATS = ("csv", "json", "parquet", "xlsx")
_MOST_PRINTED = 500
_SHEET_ROWS = 1_048_575
_RATES = "rate", "par_rate", "par_spread", "normal_vol", "black_vol", "bond_yield", "discount_spread"
_DECIMALS = {
    "clean_price": "{:.4f}",
    "dirty_price": "{:.4f}",
    "accrual": "{:.6f}",
    "discount_factor": "{:.6f}",
    "fx_rate": "{:.6g}",
    "probability": "{:.1%}",
    "exercise_probability": "{:.1%}",
}
_SETTINGS = "scenario", "model", "priced_by", "status", "message"


def _as_csv(frame: pd.DataFrame) -> str:
    guarded = frame.map(lambda cell: marked_as_text(cell) if isinstance(cell, str) else cell)
    guarded = guarded.rename(columns=lambda name: marked_as_text(str(name)))
    return str(guarded.to_csv(index=False, lineterminator="\n"))


def _as_json(frame: pd.DataFrame) -> str:
    return json.dumps(frame.astype(object).where(frame.notna(), None).to_dict("records"), indent=1) + "\n"


def _as_workbook(frame: pd.DataFrame) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type, text.number_format = "s", "@"
        return text

    for row in (tuple(frame.columns), *frame.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


_WRITERS: dict[str, Callable[[pd.DataFrame], bytes]] = {
    "csv": lambda frame: _as_csv(frame).encode(),
    "json": lambda frame: _as_json(frame).encode(),
    "parquet": lambda frame: frame.to_parquet(index=False),
    "xlsx": _as_workbook,
}


def _cells(column: pd.Series) -> list[object]:
    if column.dtype.kind != "f":
        return column.tolist()
    write = percent if column.name in _RATES else _DECIMALS[column.name].format if column.name in _DECIMALS else money
    return ["-" if pd.isna(value) else write(value) for value in column]


def _print(frame: pd.DataFrame, title: str) -> None:
    """Print the table's first rows. A scenario, model or status that is the same in every row goes into the title."""
    shown, console = frame.head(_MOST_PRINTED).drop(columns="caveats", errors="ignore"), make_console()
    words = [name for name in shown if shown[name].dtype.kind not in "fi"]
    common = [name for name in words if name in _SETTINGS and frame[name].nunique() == 1]
    title += "".join(f", {name} {shown[name].iloc[0]}" for name in common if shown[name].iloc[0] not in ("", "ok"))
    shown = shown.drop(columns=common)
    keys = next((n for n, name in enumerate(shown) if name not in words), len(shown.columns))
    console.print(table(title, list(shown), zip(*(_cells(shown[name]) for name in shown), strict=True), keys, words))
    if len(frame) > _MOST_PRINTED:
        say(console, f"That is {_MOST_PRINTED} of {len(frame):,} rows. Filter them, or use --top, --format or --out.")


def show(frame: pd.DataFrame, title: str, out: Path | None, kind: str | None) -> None:
    """Write a table to `out`, or else to standard output. The format is `kind`, or else the suffix of `out`."""
    kind = kind or (out.suffix.lower().lstrip(".") if out else None)
    if kind is None:
        _print(frame, title)
        return
    if kind not in FORMATS or (out is None and kind not in FORMATS[:2]):
        raise InputError.at(str(out or "--format"), "the formats are csv and json, and with --out parquet and xlsx too")
    if out is None:
        with writing_to("standard output"):
            sys.stdout.write(_as_csv(frame) if kind == "csv" else _as_json(frame))
            sys.stdout.flush()
        return
    if kind == "xlsx" and len(frame) > _SHEET_ROWS:
        raise InputError.at(str(out), f"a sheet holds {_SHEET_ROWS:,} rows, and this is {len(frame):,}; use Parquet")
    with writing_to(out):  # openpyxl works in temporary files
        content = _WRITERS[kind](frame)
    write_output(out, content)
