"""Opening a store: an unfinished one, each released format, and the recipes."""

import io
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stored_run import BOOK, JOB, invoke, primary, table
from support import ROOT, flat_market, job, trade

import riskbatch


def test_an_unfinished_store_is_refused_unless_asked_for(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    (copy / "zarr.json").write_text((copy / "zarr.json").read_text().replace('"complete": true', '"complete": false'))
    for arguments in (("query", copy), ("diff", store, copy), ("report", copy, "--out", tmp_path / "page.html")):
        with pytest.raises(riskbatch.RunError, match="unfinished"):
            invoke(*arguments)
        assert invoke(*arguments, "--allow-incomplete")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A store that format 1 wrote. Every later release must open it as it is."""
    folder = tmp_path_factory.mktemp("format-1")
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall(folder)
    return folder


def test_a_store_that_lacks_a_text_variable_joins_one_that_has_it(released, tmp_path, client):
    content = job([trade("swap", "2026-12-17", "5Y", 0.02, status="cancelled")], flat_market(), as_of="2026-06-16")
    later = riskbatch.run(content, tmp_path / "later", client)
    doubts = riskbatch.open_results([released, tmp_path / "later"]).doubts
    assert set(doubts[0].values.ravel()) == {""}
    assert set(doubts[1].values.ravel()) == {"", later.doubts.values.item()}


def test_a_store_of_format_1_opens_whole(released, tmp_path):
    tree = xr.open_datatree(released, engine="zarr", chunks=None).load()
    for node in tree.subtree:
        opened = riskbatch.open_results(released, group=None if node.is_root else node.path).load()
        assert set(node.data_vars) == set(opened.data_vars)
    assert tree.attrs["format_version"] == 1
    rows = table("query", released)
    assert rows.pv[:5].sum() == pytest.approx(table("query", released, "--by", "currency").pv.sum())
    assert rows.status.tolist() == ["ok"] * 5 + ["failed"]
    assert np.isfinite(table("query", released, "--var", 0.9)["var"]).all()


def test_every_reading_command_takes_format_1(released, store, tmp_path):
    pv = primary(released)[0].values
    assert "whole" in invoke("verify", released)
    assert table("query", released, "--doubts").trade.tolist() == [BOOK[-1]["id"]]
    ladder = table("query", released, "--measure", "delta_ladder", "--trade", "007")
    assert ladder.delta_ladder.sum() == pytest.approx(primary(released, "delta")[0, 1].item(), rel=1e-3)
    # The store of today's build holds the same book, so no trade is new or dropped.
    assert not {"new", "dropped"} & set(table("diff", released, store).values.ravel())
    assert "swap" in invoke("hedge", released, "--swaps", "5Y", "--delta-only")
    invoke("report", released, "--out", tmp_path / "page.html")
    assert "exotics" in (tmp_path / "page.html").read_text("utf-8")
    invoke("export", released, "--out", tmp_path / "parquet")
    rows = pd.read_parquet(tmp_path / "parquet/results")
    assert len(rows) == riskbatch.open_results(released).pv.size
    assert set(pv[:5]) <= set(rows.pv)
    days = riskbatch.open_results([released])
    np.testing.assert_array_equal(days.pv.isel(date=0).sel(trade="007"), xr.open_zarr(released).pv.sel(trade="007"))


def test_a_move_from_format_1_is_attributed(released, store, client):
    moves = riskbatch.attribute(released, store, client=client)
    change = (primary(store) - primary(released))[0].values
    np.testing.assert_allclose(moves.pnl.sum("cause")[:5], change[:5], atol=0.005)


def test_format_1_is_not_reused(released, client, tmp_path):
    results = riskbatch.run(JOB | {"scenarios": []}, tmp_path / "out", client=client, reuse=released)
    assert results.attrs["reused"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("library", ["xarray", "pandas", "zarr"])
def test_the_recipes_need_no_riskbatch(library, store, released):
    runner = "import runpy, sys; sys.modules['riskbatch'] = None; del sys.argv[0]; runpy.run_path(sys.argv[0])"
    for path in (store, released):
        arguments = [sys.executable, "-W", "error", "-c", runner, ROOT / f"storage/recipes/with_{library}.py", path]
        done = subprocess.run(arguments, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        found = pd.read_csv(io.StringIO(done.stdout), sep="\t", names=["trade", "pv"], nrows=6, index_col=0).pv
        np.testing.assert_allclose(found[[each["id"] for each in BOOK]], primary(path)[0], atol=0.005)
        assert library != "xarray" or "'parallel': 2" in done.stdout
