"""What reads a store: it refuses damage, takes the usual operations, and need not be Python."""

import re
import shutil
import warnings

import duckdb
import numpy as np
import pandas as pd
import pytest
import tensorstore
import xarray as xr
from stored_run import BOOK, JOB, invoke, primary
from support import ROOT

import riskbatch
from riskbatch.storage.location import Location

READERS = {
    "query": lambda path, out: invoke("query", path),
    "many": lambda path, out: riskbatch.open_results([path]).pv.load(),
    "diff": lambda path, out: invoke("diff", path, path),
    "report": lambda path, out: invoke("report", path, "--out", out),
    "export": lambda path, out: invoke("export", path, "--out", out),
    "hedge": lambda path, out: invoke("hedge", path, "--swaps", "5Y", "--delta-only"),
    "open_results": lambda path, out: riskbatch.open_results(path).pv.load(),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("flaw", ["missing", "corrupt"])
def test_a_reader_names_the_damaged_chunk(store, tmp_path, reader, flaw):
    chunk = shutil.copytree(store, tmp_path / "copy") / "pv/c/0/0/0"
    chunk.unlink() if flaw == "missing" else chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(riskbatch.RunError, match=f"pv/c/0/0/0 is {flaw}"):
        READERS[reader](tmp_path / "copy", tmp_path / "out")
    assert [each.name for each in tmp_path.iterdir()] == ["copy"]


@pytest.mark.slow
def test_no_lost_chunk_reads_as_a_value(store, tmp_path):
    """One of each array, in every group."""
    copy = shutil.copytree(store, tmp_path / "copy")
    for folder in (each for each in copy.rglob("c") if each.is_dir()):
        chunk, path = min(each for each in folder.rglob("*") if each.is_file()), folder.parent.relative_to(copy)
        if path.name.startswith(("delta", "pv", "status", "trade", "value", "model", "missing")):
            chunk.rename(tmp_path / "chunk")
            with pytest.raises(riskbatch.RunError, match=re.escape(chunk.relative_to(copy).as_posix())):
                riskbatch.open_results(copy, group=path.parent.as_posix().strip("."))[path.name].load()
            (tmp_path / "chunk").rename(chunk)


def recipe(heading):
    text = (ROOT / "docs/store.md").read_text("utf-8")
    return re.search(r"```python\n(.*?)```", text[text.index(heading) :], re.DOTALL)[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["open_results", "run", "plain"])
def test_the_usual_operations_work(store, client, source):
    if source == "plain":
        names = {}
        exec(recipe("## With plain xarray").replace("results/2026-06-16.zarr", str(store)), names)
        results = names["results"]
    else:
        results = (
            riskbatch.open_results(store)
            if source == "open_results"
            else riskbatch.run(JOB | {"scenarios": None}, client=client)
        )
    assert int(results.where(results.status == "ok").pv.count()) == int(results.pv.count())
    both = xr.concat(
        [results.isel(trade=[0, 1]), results.isel(trade=[1, 2])],
        "day",
        join="outer",
        data_vars="all",
        coords="different",
        compat="equals",
    )
    assert both.sizes["trade"] == 3
    base = results.sel(scenario="base", model="hull_white")
    frame = base[["pv", "status"]].to_dataframe()
    np.testing.assert_allclose(base.pv.groupby("book").sum().sortby("book"), frame.groupby("book").pv.sum())
    assert base.status.isin(["failed"]).sum() == base.message.str.contains("fixing").sum() == 1
    assert frame.status.value_counts()["ok"] == 5


def test_plain_xarray_has_a_check(store, tmp_path):
    (shutil.copytree(store, tmp_path / "copy") / "pv/c/0/0/0").unlink()
    with pytest.raises(AssertionError):
        exec(recipe("## With plain xarray").replace("results/2026-06-16.zarr", str(tmp_path / "copy")), {})


def test_an_unfinished_store_opens_with_no_warning(client, tmp_path, monkeypatch):
    """It stops with its figures written, and their statuses not."""
    write = Location.write_all

    def fail(self, files, *others):
        if any(name.startswith("status/c/") for name in files):
            raise OSError("the disk is full")
        write(self, files, *others)

    monkeypatch.setattr(Location, "write_all", fail)
    with pytest.raises(riskbatch.RunError, match="the disk is full"):
        riskbatch.run(JOB | {"scenarios": None}, tmp_path / "store.zarr", client)
    assert (tmp_path / "store.zarr/journal").is_dir()
    with warnings.catch_warnings(action="error"):
        for results in (
            riskbatch.open_results(tmp_path / "store.zarr", allow_incomplete=True),
            xr.open_zarr(tmp_path / "store.zarr"),
        ):
            assert (results.status == "pending").all()


def test_tensorstore_reads_the_numbers(store):
    for group, name in (
        (None, "pv"),
        (None, "delta_ladder"),
        ("totals", "trades"),
        ("calibration/quotes", "model_vol"),
    ):
        spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(store / (group or "") / name)}}
        array, expected = tensorstore.open(spec, read=True).result(), riskbatch.open_results(store, group=group)[name]
        assert array.domain.labels == expected.dims
        np.testing.assert_array_equal(array.read().result(), expected)


def test_duckdb_queries_an_export(store, tmp_path):
    invoke("export", store, "--out", tmp_path / "tables")

    def sql(text):
        files = rf"read_parquet('{tmp_path}/tables/\1/**/*.parquet', hive_partitioning = true)"
        return duckdb.sql(re.sub(r"<(\w+)>", files, text)).df()

    results = riskbatch.open_results(store)
    rows = sql("select * from <results> where scenario = 'base' and model = primary_model").set_index("trade")
    pd.testing.assert_series_equal(
        rows.pv[[each["id"] for each in BOOK]], primary(store)[0].to_series(), check_names=False, check_index=False
    )
    assert (rows.book["007"], rows.tag_desk["007"], rows.status["<img src=x>"]) == ("flow", "b", "failed")
    assert sql("select count(*) from <results> where as_of = date '2026-06-15'").squeeze() == results.pv.size
    rungs = sql(
        "select curve, sum(delta_ladder) d from <results_delta_ladder> where model = 'hull_white' group by 1 order by 1"
    )
    np.testing.assert_allclose(
        rungs.d, results.delta_ladder.sel(scenario="base", model="hull_white").sum("trade").groupby("curve").sum()
    )
    assert (
        len(sql("from <calibration_quotes>")) == riskbatch.open_results(store, group="calibration/quotes").sizes["row"]
    )
    assert {"totals", "totals_by_model", "model_ranges", "inputs_trades", "attributes"} <= {
        each.name for each in (tmp_path / "tables").iterdir()
    }
    with pytest.raises(riskbatch.InputError, match="not replaced"):
        invoke("export", store, "--out", tmp_path / "tables")
