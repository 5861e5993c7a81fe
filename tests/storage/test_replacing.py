"""Replacing and resuming a store loses nothing else, and no reader mixes two runs."""

import shutil
import zipfile

import duckdb
import pytest
import xarray as xr
from stored_run import invoke, stopped_at_its_last_step, table
from support import ROOT, flat_market, job, trade

import riskbatch
from benchmarks.processes import same_bits
from riskbatch.storage.location import Location
from riskbatch.storage.verify import flaws

BOOK = [trade(kind, "2027-06-17", "2032-06-17", 0.03) for kind in ("swap", "swaption")]
FIRST = job(BOOK, flat_market(), models="hull_white", risk=["delta"])
SECOND = job(BOOK[::-1], flat_market(rate=0.04), models="hull_white", risk=["delta"], as_of="2026-06-16")


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("days")
    for name, content in (("first", FIRST), ("second", SECOND)):
        riskbatch.run(content, folder / name)
    return folder / "first", folder / "second"


@pytest.fixture
def out(days, tmp_path):
    return shutil.copytree(days[0], tmp_path / "out")


def test_stores_with_neighbouring_names_are_kept(days, out):
    backup = shutil.copytree(out, f"{out}.old")
    riskbatch.run(SECOND, out, overwrite=True)
    own = shutil.copytree(out, f"{out}.new")
    with pytest.raises(riskbatch.InputError, match="no run left what is here"):
        riskbatch.run(FIRST, out, overwrite=True)
    riskbatch.run(SECOND, out, resume=True)
    assert [riskbatch.open_results(each).attrs["as_of"][-2:] for each in (backup, out, own)] == ["15", "16", "16"]
    assert sorted(each.name for each in out.parent.iterdir()) == ["out", "out.new", "out.old"]


def test_an_abandoned_replacement_does_not_block_its_store(days, out):
    stopped_at_its_last_step(SECOND, out, overwrite=True)
    assert riskbatch.run(FIRST, out, resume=True).attrs["as_of"] == "2026-06-15"
    riskbatch.run(SECOND, out, resume=True)
    assert same_bits(out, days[1])
    assert not list(flaws(Location.of(out)))


@pytest.mark.parametrize("release", ["this", "first"])
def test_an_open_dataset_does_not_read_the_next_run(out, release):
    if release == "first":
        shutil.rmtree(out)
        zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall(out)
    before = riskbatch.open_results(out)
    riskbatch.run(SECOND, out, overwrite=True)
    with pytest.raises(riskbatch.RunError, match="replaced after it was opened"):
        before.pv[0, 0].to_numpy()


@pytest.mark.parametrize("source", ["second/pv/c/0/0/0", "first/delta/c/0/0/0", "first/totals/pv/c/0/0/0"])
def test_a_chunk_from_elsewhere_is_refused(days, out, source):
    shutil.copyfile(days[0].parent / source, out / "pv/c/0/0/0")
    with pytest.raises(riskbatch.RunError, match="pv/c/0/0/0 is not the one that its run wrote"):
        invoke("query", out)
    assert list(flaws(Location.of(out))) == ["pv/c/0/0/0: not the one that its run wrote"]


@pytest.mark.parametrize("root", ["stale", "cut", "gone"])
def test_a_damaged_root_is_named(days, out, root):
    file = out / "zarr.json"
    content = {"stale": (days[1] / "zarr.json").read_bytes(), "cut": file.read_bytes()[:99], "gone": None}[root]
    file.write_bytes(content) if content else file.unlink()
    with pytest.raises(riskbatch.RunError, match=r"damaged.*zarr\.json"):
        riskbatch.open_results(out)


@pytest.mark.parametrize(
    "lost", [None, "pv/c/0/0/0", "calibration/quotes/error/c/0", "outcomes/samples/c/0", "journal/progress.json"]
)
def test_a_resumed_store_is_whole(days, tmp_path, lost):
    stopped_at_its_last_step(FIRST, out := tmp_path / "out")
    if lost:
        assert (out / lost).read_bytes()
        (out / lost).write_bytes(b"")
    riskbatch.run(FIRST, out, resume=True)
    assert same_bits(out, days[0])
    assert not list(flaws(Location.of(out)))
    listed, whole = (riskbatch.open_results(each, group="checksums").file for each in (out, days[0]))
    assert listed.equals(whole)


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:variable None has data in the form of a dask")
def test_a_dataset_can_be_edited_and_written_again(days, tmp_path):
    results = riskbatch.open_results(days[0])
    results.message[...] = "seen"
    results.chunk({"trade": 1}).to_zarr(tmp_path / "copy")
    xr.testing.assert_equal(riskbatch.open_results(tmp_path / "copy"), results)


def test_an_export_has_every_dates_columns(days, tmp_path):
    riskbatch.run(SECOND | {"portfolio": SECOND["portfolio"].assign(tag_desk="a")}, tmp_path / "tagged")
    invoke("export", days[0], tmp_path / "tagged", "--out", tmp_path / "tables")
    rows = duckdb.sql(f"select tag_desk from '{tmp_path}/tables/results/**/*.parquet' order by as_of").fetchall()
    assert rows == [(None,), (None,), ("a",), ("a",)]


def test_rounding_is_no_move(days, tmp_path):
    riskbatch.run(FIRST | {"portfolio": FIRST["portfolio"].assign(notional=1e6 + 1e-7)}, tmp_path / "out")
    assert set(table("diff", days[0], tmp_path / "out").verdict) == {"within rounding"}
