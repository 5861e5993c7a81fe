"""Tables as files."""

import json

import openpyxl
import pandas as pd
from stored_run import BOOK, FORMULA, invoke


def test_labels_stay_text_in_every_format(store, tmp_path):
    for suffix in ("csv", "json", "parquet", "xlsx"):
        invoke("query", store, "--out", tmp_path / f"out.{suffix}")
    ids = [each["id"] for each in BOOK]
    assert pd.read_parquet(tmp_path / "out.parquet").trade.tolist() == ids
    assert [row["trade"] for row in json.loads((tmp_path / "out.json").read_text())] == ids
    assert pd.read_csv(tmp_path / "out.csv", dtype=str).trade.tolist() == [f"'{FORMULA}", *ids[1:]]
    column = next(
        each for each in openpyxl.load_workbook(tmp_path / "out.xlsx").active.columns if each[0].value == "trade"
    )
    assert [(cell.value, cell.data_type) for cell in column[1:]] == [(each, "s") for each in ids]
