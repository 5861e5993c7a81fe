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
from stored_run import BOOK, invoke, primary, table
from support import ROOT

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
    invoke("report", released, "--out", tmp_path / "page.html")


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
