"""A run replaces what a run wrote, and nothing else; and it resumes only what is whole and still its own."""

import json
import os
import shutil
import stat
import subprocess
import zipfile

import pandas as pd
import pytest
import xarray as xr
import zarr
from stored_run import stopped_at_its_last_step
from support import ROOT, flat_market, job, trade, write_job

import riskbatch
from benchmarks.processes import same_bits
from riskbatch.batch.recorder import Recorder
from riskbatch.storage import disk
from riskbatch.storage.location import Location
from riskbatch.storage.verify import flaws

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
SWAP = trade("swap", "2027-06-17", "2032-06-17", 0.03)
FIRST = job([SWAP | {"tag_desk": "a"}], flat_market(), scenarios={"grid": {"parallel": [0.01]}})
SECOND = job([SWAP], flat_market(rate=0.04), as_of="2026-06-16")
THEIRS = "notes.txt", "inputs/trades.csv", "journal/1/mine.zip", "pv/c/readme", "pv.partial", "lost+found/7"


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    for name, content in (("first", FIRST), ("second", SECOND)):
        riskbatch.run(content, folder / name)
    return folder / "first", folder / "second"


@pytest.fixture
def out(days, tmp_path):
    return shutil.copytree(days[0], tmp_path / "out")


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def add_files(folder):
    for name in THEIRS:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")


def assert_is(store, expected, others=()):
    assert same_bits(store, expected)
    assert not list(flaws(Location.of(store)))
    assert files_in(store).keys() == {*files_in(expected), *others}


def edit_root(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root["attributes"], root["consolidated_metadata"]["metadata"])
    (store / "zarr.json").write_text(json.dumps(root))


def fail(*_):
    raise OSError("the disk is full")


def test_other_files_and_the_folder_outlast_a_replacement(days, out):
    add_files(out)
    (out / "yesterday").symlink_to(days[0])
    shutil.copytree(days[0], out / "backup")
    out.chmod(0o2750)
    before, first = out.stat(), files_in(days[0])
    riskbatch.run(SECOND, out, overwrite=True)
    riskbatch.run(SECOND, out, resume=True)
    assert_is(out, days[1], [*THEIRS, *(f"backup/{name}" for name in first)])
    assert files_in(out / "yesterday") == files_in(out / "backup") == first
    assert (out.stat().st_ino, stat.S_IMODE(out.stat().st_mode)) == (before.st_ino, 0o2750)
    assert list(out.parent.iterdir()) == [out]


def test_a_job_in_an_unfinished_stores_folder_is_kept(days, tmp_path):
    stopped_at_its_last_step(FIRST, out := tmp_path / "out")
    riskbatch.run(write_job(out / "inputs", SECOND), out, overwrite=True)
    assert_is(out, days[1], ["inputs/job.yaml", "inputs/market.csv", "inputs/portfolio.csv"])


def test_a_variable_that_a_user_has_added_is_kept(out):
    results = xr.open_zarr(out, chunks=None)
    mine = xr.Dataset({"pnl": results.pv - results.pv[0], "weight": ("scenario", [1.0, 2.0])}, attrs=results.attrs)
    mine.drop_vars(mine.coords).assign_attrs(signed=True).to_zarr(out, mode="a")
    assert riskbatch.open_results(out).weight.sum() == 3
    assert not list(flaws(Location.of(out)))
    xr.Dataset({"limit": ("n", [1.0])}).to_zarr(out, group="analytics", mode="a")
    before = files_in(out)
    with pytest.raises(riskbatch.InputError, match="has added analytics/limit, pnl, weight to this store"):
        riskbatch.run(SECOND, out, overwrite=True)
    assert files_in(out) == before
    zarr.create_array(out, name="no axes", shape=(2,), dtype="f8")
    zarr.consolidate_metadata(out)
    with pytest.raises(riskbatch.RunError, match="added or changed"):
        riskbatch.open_results(out)


def test_a_store_that_cannot_be_cleared_stays_whole(days, out, monkeypatch):
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: not str(path).endswith("out/pv") and access(path, mode))
    with pytest.raises(riskbatch.InputError, match="may not write here"):
        riskbatch.run(SECOND, out, overwrite=True)
    assert_is(out, days[0])


def test_a_staged_run_is_not_lost_and_replaces_no_later_one(days, out, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(Location, "copy_from", fail)
        with pytest.raises(riskbatch.RunError):
            riskbatch.run(SECOND, out, overwrite=True)
    with pytest.raises(riskbatch.InputError, match="an attribution never replaces"):
        riskbatch.attribute(*days, out)
    shutil.rmtree(out)
    with pytest.raises(riskbatch.InputError, match=r"out\.new: this holds an unfinished run"):
        riskbatch.run(FIRST, out)
    riskbatch.run(SECOND, out, resume=True)
    assert_is(out, days[1])


def test_a_job_in_a_folder_whose_name_is_not_utf_8_runs(days, tmp_path):
    riskbatch.run(write_job(tmp_path / os.fsdecode(b"Z\xfcrich"), SECOND), tmp_path / "out")
    assert_is(tmp_path / "out", days[1])


def test_a_file_in_the_way_costs_neither_run(days, tmp_path):
    out = shutil.copytree(days[1], tmp_path / "out")
    (out / "tag_desk").write_text("mine")
    with pytest.raises(riskbatch.RunError, match="tag_desk is in their way"):
        riskbatch.run(FIRST, out, overwrite=True)
    assert_is(out, days[1], ["tag_desk"])
    (out / "tag_desk").unlink()
    riskbatch.run(FIRST, out, resume=True)
    assert_is(out, days[0])


@pytest.mark.parametrize("how", ["dataset", "unlisted", "tree", "one variable"])
def test_a_derived_dataset_is_never_replaced(days, tmp_path, how):
    results, out = riskbatch.open_results(days[0]).load(), tmp_path / "mine"
    if how == "tree":
        xr.open_datatree(days[0], engine="zarr", chunks=None).load().to_zarr(out)
    else:
        (results[["delta"]] if how == "one variable" else results).to_zarr(out, consolidated=how != "unlisted")
    before = files_in(out)
    for flag in ("overwrite", "resume"):
        with pytest.raises(riskbatch.InputError, match="another program wrote this"):
            riskbatch.run(FIRST, out, **{flag: True})
    assert files_in(out) == before


@pytest.mark.parametrize(("step", "calls"), [("link_or_copy", 0), ("link_or_copy", 40), ("remove_empty_folders", 0)])
def test_a_replacement_that_is_cut_short_resumes(days, out, monkeypatch, step, calls):
    add_files(out)
    steps = iter([getattr(disk, step)] * calls)
    with monkeypatch.context() as patched:
        patched.setattr(disk, step, lambda *arguments: next(steps, fail)(*arguments))
        with pytest.raises(riskbatch.RunError, match="--resume"):
            riskbatch.run(SECOND, out, overwrite=True)
    assert Location.of(out).attributes()["complete"] == (step != "link_or_copy")
    monkeypatch.setattr(Recorder, "begin", None)  # nothing is priced again
    riskbatch.run(SECOND, out, resume=True)
    assert_is(out, days[1], THEIRS)


@pytest.fixture
def mount_point(tmp_path, monkeypatch):
    """A real one where this user may mount, and otherwise a folder that says it is one."""
    (folder := tmp_path / "volume").mkdir()
    mount = shutil.which("mount")
    if mount and subprocess.run([mount, "-t", "tmpfs", "none", folder], capture_output=True).returncode == 0:
        yield folder
        subprocess.run(["umount", folder], check=True)
    else:
        monkeypatch.setattr(os.path, "ismount", lambda path: path == str(folder))
        yield folder


def test_a_mount_point_is_written_and_replaced_from_within(days, mount_point, monkeypatch):
    (mount_point / "lost+found").mkdir()
    riskbatch.run(FIRST, mount_point)
    stopped_at_its_last_step(SECOND, mount_point, overwrite=True)
    assert list(mount_point.parent.iterdir()) == [mount_point]
    assert same_bits(mount_point, days[0])
    monkeypatch.setattr(os, "link", fail)  # some disks have none
    riskbatch.run(SECOND, mount_point, resume=True)
    assert_is(mount_point, days[1])


@pytest.mark.parametrize("container", ["book.xlsx#{}", "day.zip#{}/quotes.csv"])
def test_another_sheet_or_member_is_not_resumed(tmp_path, container):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book, zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        for name, content in (("Prelim", FIRST), ("Final", SECOND)):
            content["market"].to_excel(book, sheet_name=name, index=False)
            archive.writestr(f"{name}/quotes.csv", content["market"].to_csv(index=False))
    prelim, final = (SECOND | {"market": str(tmp_path / container.format(name))} for name in ("Prelim", "Final"))
    riskbatch.run(prelim, tmp_path / "out")
    with pytest.raises(riskbatch.InputError, match="changed since it began: the market data;"):
        riskbatch.run(final, tmp_path / "out", resume=True)
    assert container.format("Prelim") in riskbatch.open_results(tmp_path / "out", group="inputs/files").name


def test_a_grid_that_its_name_gives_another_meaning_is_not_resumed(tmp_path):
    curve, grids = SECOND["market"].query("type == 'zero_rate'"), {}
    for name, kind in (("a.csv", "swaption_normal_vol"), ("b.csv", "swaption_black_vol")):
        (tmp_path / name).write_text("expiry,1Y,5Y\n1Y,2%,2%\n5Y,2%,2%\n")
        grids[name] = {"index": SWAP["index"], "type": kind}
    first, second = (SECOND | {"market": [curve, str(tmp_path / name)], "files": {"grids": grids}} for name in grids)
    riskbatch.run(first, tmp_path / "out")
    with pytest.raises(riskbatch.InputError, match="the market data"):
        riskbatch.run(second, tmp_path / "out", resume=True)


def test_a_finished_store_that_has_lost_a_chunk_is_priced_again(days, out, caplog):
    shutil.rmtree(out / "totals/pv/c")
    with caplog.at_level("INFO", "riskbatch"):
        riskbatch.run(FIRST, out, resume=True)
    assert "totals/pv/c/0/0/0: missing" in caplog.text
    assert_is(out, days[0])


EDITS = {
    "its as_of": lambda attributes, nodes: attributes.update(as_of="2026-06-16"),
    "its cells": lambda attributes, nodes: attributes.pop("cells"),
    "its description of pv": lambda attributes, nodes: nodes["pv"]["attributes"].update(units="millions"),
    "its description of delta": lambda attributes, nodes: nodes["delta"]["attributes"].update(scale_factor=1e-3),
    "its description of inputs": lambda attributes, nodes: nodes["inputs"]["attributes"]["job"].update(risk=["vega"]),
}


@pytest.mark.parametrize("what", EDITS)
def test_an_edited_root_is_neither_read_nor_resumed(out, what):
    edit_root(out, EDITS[what])
    assert list(flaws(Location.of(out))) == [f"zarr.json: {what} is not the one that its run wrote"]
    with pytest.raises(riskbatch.RunError, match=what):
        riskbatch.open_results(out)
    with pytest.raises(riskbatch.RunError, match=f"{what}.*--overwrite"):
        riskbatch.run(FIRST, out, resume=True)


def test_an_earlier_releases_date_is_checked_and_its_store_replaced(days, tmp_path):
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall(out := tmp_path / "out")
    edit_root(out, EDITS["its as_of"])
    assert list(flaws(Location.of(out))) == ["zarr.json: its as_of is not the one that its run wrote"]
    riskbatch.run(SECOND, out, overwrite=True)
    assert_is(out, days[1])


def test_an_unfinished_store_cannot_be_edited_into_a_finished_one(days, tmp_path):
    stopped_at_its_last_step(FIRST, out := tmp_path / "out")
    edit_root(out, lambda attributes, _: attributes.update(complete=True))
    assert list(flaws(Location.of(out))) == ["zarr.json: its complete is not the one that its run wrote"]
    edit_root(out, lambda attributes, _: attributes.update(complete=False, as_of="2026-06-16"))
    assert riskbatch.run(FIRST, out, resume=True).attrs["as_of"] == "2026-06-15"


@pytest.mark.parametrize("url", ["s4://x", "s3:/bucket/x", "", "zip::s4://user:secret@x"])
def test_a_url_that_names_no_store_is_bad_input(url):
    for use in (lambda: riskbatch.run(SECOND, url), lambda: riskbatch.open_results(url)):
        with pytest.raises(riskbatch.InputError, match="URL") as caught:
            use()
        assert "secret" not in str(caught.value)
