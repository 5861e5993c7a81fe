"""A command's output is written whole or not at all, and never onto an input or a store."""

import errno
import os
import resource
import shutil
import signal
import stat
from contextlib import contextmanager

import pandas as pd
import pytest
from stored_run import invoke
from support import flat_market, job, trade, write_job

import riskbatch
from riskbatch.files.outputs import write_output
from riskbatch.job.load import load_job
from riskbatch.storage.location import Location
from riskbatch.storage.verify import flaws

JOB = job([trade("swap", "2027-06-17", "2032-06-17", 0.03)], flat_market(), risk=["delta_ladder"])
STRATA = "Strata Trade Type,Id,Notional,Start Date,End Date,Convention,Buy Sell,Fixed Rate,Description\n"
COMMANDS = {
    "query": lambda store: ("query", store, "--format", "csv"),
    "diff": lambda store: ("diff", store, store, "--format", "csv"),
    "hedge": lambda store: ("hedge", store, "--delta-only", "--format", "csv"),
    "report": lambda store: ("report", store),
}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A job, its store, and the attribution of that store to itself."""
    folder = tmp_path_factory.mktemp("desk")
    riskbatch.run(write_job(folder, JOB), folder / "out")
    riskbatch.attribute(folder / "out", folder / "out", folder / "moves")
    return folder


@contextmanager
def room_for(size):
    """No file may grow past this size, as on a disk that is nearly full."""
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("command", COMMANDS)
def test_no_input_and_no_part_of_a_store_is_replaced(desk, tmp_path, command):
    (tmp_path / "link.csv").symlink_to(desk / "market.csv")
    (tmp_path / "models.yaml").write_text("[lmm]")
    other = shutil.copytree(desk / "out", tmp_path / "other")
    names = "job.yaml", "portfolio.csv", "out/zarr.json", "out/pv/c/0/0/0", "out/../market.csv"
    for file in (
        *(desk / name for name in names),
        tmp_path / "link.csv",
        tmp_path / "models.yaml",
        other / "pv/c/0/0/0",
    ):
        before = file.read_bytes()
        with pytest.raises(riskbatch.InputError, match="not replaced"):
            invoke(*COMMANDS[command](desk / "out"), "--out", file)
        assert file.read_bytes() == before


def test_an_input_that_was_edited_or_moved_is_still_known(desk, tmp_path):
    moved, original = shutil.copytree(desk, tmp_path / "moved"), (desk / "portfolio.csv").read_bytes()
    (tmp_path / "renamed.csv").write_bytes(original)
    edited = desk / "portfolio.csv", moved / "portfolio.csv"
    for file in edited:
        file.write_text("tomorrow's trades")
    try:
        for file in (*edited, tmp_path / "renamed.csv"):
            for store in ("out", "moves"):
                with pytest.raises(riskbatch.InputError, match="the run read this file"):
                    invoke("query", moved / store, "--out", file)
    finally:
        (desk / "portfolio.csv").write_bytes(original)


def test_yesterdays_output_is_replaced_through_its_link_and_keeps_its_mode(desk, tmp_path):
    store, file, link = shutil.copytree(desk / "out", tmp_path / "out"), tmp_path / "portfolio.csv", tmp_path / "a.csv"
    file.write_text("yesterday")
    file.chmod(0o640)
    link.symlink_to(file)
    for out in (link, store / "prices.csv", store / "prices.csv"):
        invoke("query", store, "--out", out)
    assert pd.read_csv(file).trade.tolist() == pd.read_csv(store / "prices.csv").trade.tolist() == ["swap"]
    assert (link.is_symlink(), stat.S_IMODE(file.stat().st_mode)) == (True, 0o640)
    assert not list(flaws(Location.of(store)))


def test_an_input_in_a_subfolder_or_behind_a_new_link_is_known(tmp_path):
    write_job(data := tmp_path / "data", JOB)
    (link := data / "today.csv").symlink_to("portfolio.csv")
    riskbatch.run(JOB | {"portfolio": link}, tmp_path / "out")
    link.unlink()
    link.symlink_to("tomorrow.csv")
    link.write_text("tomorrow's trades")
    for file in (link, data / "tomorrow.csv", shutil.copytree(data, tmp_path / "moved/data") / "today.csv"):
        with pytest.raises(riskbatch.InputError, match="the run read this file"):
            invoke("query", tmp_path / "out", "--out", file)


def test_a_file_that_is_mounted_by_itself_is_written_whole(tmp_path, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(os, "replace", busy)
    (file := tmp_path / "page.html").write_bytes(b"yesterday")
    for content in (b"today", b"today and tomorrow"):
        write_output(file, content)
        assert file.read_bytes() == content
    monkeypatch.setattr("riskbatch.files.outputs._replace", busy)
    with room_for(40), pytest.raises(riskbatch.InputError, match="cannot write here"):
        write_output(file, bytes(99))
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"page.html": b"today and tomorrow"}


def test_a_pipe_is_written_to(desk):
    reading, writing = os.pipe()
    invoke("query", desk / "out", "--format", "csv", "--out", f"/dev/fd/{writing}")
    os.close(writing)
    with open(reading) as pipe:
        assert pd.read_csv(pipe).trade.tolist() == ["swap"]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # openpyxl's own temporary file
@pytest.mark.parametrize("name", ["page.html", "a.csv", "a.json", "a.parquet", "a.xlsx"])
def test_a_full_disk_leaves_yesterdays_output(desk, tmp_path, name):
    arguments = "report" if name.endswith("html") else "query", desk / "out", "--out", tmp_path / name
    invoke(*arguments)
    before = (tmp_path / name).read_bytes()
    with room_for(40), pytest.raises(riskbatch.InputError, match="cannot write here"):
        invoke(*arguments)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {name: before}


def test_a_full_disk_leaves_no_new_output(desk, tmp_path):
    (file := tmp_path / "s.csv").write_text(f"{STRATA}Swap,a,1,17/03/2027,17/03/2032,EUR-FIXED-1Y-EURIBOR-6M,Buy,2,a\n")
    for *arguments, name in (
        ("convert", file, "--out", "t.csv"),
        ("export", desk / "out", "--out", "t"),
        ("init", "."),
    ):
        with room_for(40), pytest.raises(riskbatch.InputError, match="cannot write here"):
            invoke(*arguments, tmp_path / name)
    with room_for(40), pytest.raises(riskbatch.RunError, match="cannot write to"):
        Location.of(tmp_path / "t").create({"a/c/0": b"", "zarr.json": bytes(99)})
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [file]


def test_converted_labels_are_no_formulas_and_read_back(tmp_path):
    labels = ["=1+1", "+A1", "-2", "@SUM(A1)", "'tis", "a=b"]
    rows = (f"Swap,{text},1000000,17/03/2027,17/03/2032,EUR-FIXED-1Y-EURIBOR-6M,Buy,-0.25,{text}\n" for text in labels)
    (tmp_path / "s.csv").write_text(STRATA + "".join(rows))
    invoke("convert", tmp_path / "s.csv", "--out", tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv", dtype=str)
    marked = [*(f"'{text}" for text in labels[:4]), *labels[4:]]
    assert table.id.unique().tolist() == table.tag_description.dropna().tolist() == marked
    assert table.rate.dropna().str.startswith("-").all()
    trades = load_job(JOB | {"portfolio": tmp_path / "t.csv"}).trades
    assert [each.id for each in trades] == [each.text["tag_description"] for each in trades] == labels
