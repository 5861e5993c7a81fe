"""A small job runs in the driver's own process, and anything that needs protection goes to a cluster."""

import subprocess
import sys
import threading
from contextlib import nullcontext
from importlib.metadata import EntryPoint

import pytest
from support import job, trade, write_job
from swept_book import BOOK, DATES, SWEEP

import riskbatch
from benchmarks.processes import same_bits
from riskbatch.batch import dispatch
from riskbatch.batch.connections import OwnCluster
from riskbatch.batch.recorder import Recorder
from riskbatch.engine.valuing import tasks
from riskbatch.models import registry
from riskbatch.models.hull_white.settings import HullWhiteSettings

SWAP, SWAPTION = job(BOOK[:1]), job([trade("swaption", *DATES, 0.03)], models="hull_white")


class PlugIn(HullWhiteSettings):
    pass


class AskedForACluster(Exception):
    pass


@pytest.fixture
def no_cluster(monkeypatch):
    def refuse(_):
        raise AskedForACluster

    monkeypatch.setattr(OwnCluster, "__call__", refuse)


@pytest.fixture(scope="module")
def on_a_cluster(client, tmp_path_factory):
    riskbatch.run(SWEEP, out := tmp_path_factory.mktemp("cluster") / "out", client)
    return out


@pytest.mark.parametrize(
    ("content", "start", "unused"),
    [
        (SWAP, "main()", {"dask", "distributed", "numba", "xarray", "zarr", "pandas", "scipy.optimize"}),
        (SWEEP, "riskbatch.run(sys.argv[2], sys.argv[4])", {"distributed", "zarr"}),
    ],
)
def test_it_imports_only_what_it_needs(tmp_path, content, start, unused):
    script = "import atexit, sys, riskbatch; from riskbatch.cli.main import main\n"
    script += f"atexit.register(lambda: print(*sys.modules)); {start}"
    arguments = "run", write_job(tmp_path, content), "--out", tmp_path / "out"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "riskbatch.batch.dispatch" in loaded
    assert not loaded & unused


def test_it_has_a_clusters_bits_even_if_it_is_cancelled_and_resumed(on_a_cluster, no_cluster, tmp_path, monkeypatch):
    add, cells, submitted = Recorder.add, [], threading.Event()

    def add_and_cancel(self, unit, entry, *rest):
        add(self, unit, entry, *rest)
        cells.append(entry.cells)
        if len(cells) == 4:
            submitted.wait()
            submission._stop.set()

    monkeypatch.setattr(Recorder, "add", add_and_cancel)
    submission = riskbatch.submit(SWEEP, tmp_path / "out")
    submitted.set()
    with pytest.raises(riskbatch.RunError, match=r"cancelled.*--resume"):
        submission.result(120)
    assert len(list(tmp_path.glob("out/journal/*/*.zip"))) == 4
    results = riskbatch.run(SWEEP, tmp_path / "out", resume=True)
    assert same_bits(tmp_path / "out", on_a_cluster)
    assert sum(cells) == results.sizes["scenario"] * 4  # the swap once, the cap twice and the Bermudan once


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (SWAP, {"workers": 2}),
        (SWAPTION | {"models": {"hull_white": {"method": "monte_carlo"}}}, {"workers": 1}),
        (SWAPTION | {"models": "cheyette_dd"}, {"workers": 1}),
    ],
)
def test_these_take_a_cluster_however_small(no_cluster, content, options):
    with pytest.raises(AskedForACluster):
        riskbatch.run(content, **options)


def test_a_plug_in_takes_a_cluster_although_it_is_one_of_ours_at_heart(no_cluster, monkeypatch):
    monkeypatch.setitem(registry._entries(), "mine", EntryPoint("mine", f"{__name__}:PlugIn", ""))
    with pytest.raises(AskedForACluster):
        riskbatch.run(SWAPTION | {"models": "mine"}, workers=1)


def test_much_work_takes_a_cluster_unless_there_is_one_core_for_it(no_cluster, monkeypatch):
    monkeypatch.setattr(dispatch, "SMALL_SECONDS", 1e-6)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    with pytest.raises(AskedForACluster):
        riskbatch.run(SWAPTION)
    assert riskbatch.run(SWAPTION, workers=1).status.item() == "ok"


@pytest.mark.parametrize("fault", ["hangs", "has no memory"])
def test_work_that_goes_wrong_here_is_done_by_a_cluster(fault, on_a_cluster, client, tmp_path, monkeypatch, caplog):
    released = threading.Event()

    def go_wrong(*_):  # the workers have the real function
        if fault == "hangs":
            released.wait()
        raise MemoryError

    monkeypatch.setattr(tasks, "direct_outputs", go_wrong)
    monkeypatch.setattr(OwnCluster, "__call__", lambda _: nullcontext(client))
    monkeypatch.setattr(dispatch, "time_limit", lambda *_: 2.0)
    with caplog.at_level("INFO", "riskbatch"):
        riskbatch.run(SWEEP, tmp_path / "out")
    released.set()
    assert ("did not finish within 2 s" if fault == "hangs" else "raised MemoryError") in caplog.text
    assert same_bits(tmp_path / "out", on_a_cluster)
