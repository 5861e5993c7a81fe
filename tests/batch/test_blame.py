"""A trade is blamed only on evidence. When the cluster is at fault, the run says how."""

import logging
from contextlib import nullcontext, suppress

import psutil
import pytest
from faulty_cluster import (
    COMPILES,
    CRASHES,
    CRASHES_ON_A_BAD_HOST,
    DATES,
    FILLS_MEMORY,
    NEEDS_A_FILE,
    NEEDS_A_LIBRARY,
    SOUND,
    UNRULY,
    WAITS,
    faulty_cluster,
    swaptions,
    undisturbed,
)
from support import job, trade, write_job

import riskbatch
from benchmarks.processes import wait_for
from riskbatch.batch import inquiry
from riskbatch.batch.progress import LogProgress
from riskbatch.batch.runner import run_job


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    with faulty_cluster(tmp_path, monkeypatch) as started:
        yield started


def folder_with(folder, name, source):
    folder.mkdir()
    (folder / name).write_text(source)
    return folder


def without_riskbatch(folder):
    hidden = folder_with(folder / "bare", "sitecustomize.py", "import sys; sys.modules['riskbatch'] = None")
    return ["--no-nanny", "--name", "bare"], {"PYTHONPATH": str(hidden)}


def test_another_jobs_crashing_trade_fails_no_sound_one_on_the_same_worker(cluster, tmp_path):
    """Each crash comes while the sound trade is being priced, the last when it runs alone."""
    cluster.join((["--nthreads", 2], {}))
    sound = riskbatch.submit(swaptions(WAITS), client=cluster.client)
    for attempts in (1, 2):
        wait_for(lambda attempts=attempts: len(list(tmp_path.glob("waiting*"))) >= attempts)
        found = riskbatch.submit(swaptions(CRASHES), client=cluster.client).result(120)
        assert (found.status.item(), "crashed its worker (SIGABRT)" in found.message.item()) == ("failed", True)
    (tmp_path / "go").touch()
    assert sound.result(120).pv.values.ravel().tolist() == undisturbed(WAITS)


@pytest.mark.slow
def test_workers_that_are_killed_again_and_again_get_no_trade_blamed(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(inquiry, "_MOST_DEATHS", 2)
    (nanny,), out, seen = cluster.join(([], {})), tmp_path / "out", set()
    handle = riskbatch.submit(swaptions(WAITS), out, cluster.client)

    def kill_what_prices():
        if new := set(tmp_path.glob("waiting*")) - seen:
            seen.update(new)
            for process in nanny.children():
                with suppress(psutil.NoSuchProcess):
                    if "spawn_main" in " ".join(process.cmdline()):
                        process.kill()
        return handle.done()

    wait_for(kill_what_prices, 180)
    with pytest.raises(riskbatch.RunError, match=r"died 2 times in a row, and no trade of this job.*--resume"):
        handle.result()
    for marker in seen:  # no child outlives its worker
        pid = int(marker.name.split()[-1])
        with suppress(psutil.NoSuchProcess):
            wait_for(lambda pid=pid: psutil.Process(pid).status() == psutil.STATUS_ZOMBIE, 20)
    (tmp_path / "go").touch()
    results = riskbatch.run(swaptions(WAITS), out, cluster.client, resume=True)
    assert results.pv.values.ravel().tolist() == undisturbed(WAITS)


def test_workers_with_too_little_memory_get_no_bermudan_blamed(cluster, tmp_path):
    unpaused = {"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    cluster.join((["--memory-limit", "150MB"], unpaused))
    content = job([trade("bermudan", *DATES, 0.03)], models="hull_white", batch={"worker_timeout": 15})
    with pytest.raises(riskbatch.RunError, match=r"too little memory.*2 GB at least.*--resume"):
        riskbatch.submit(content, tmp_path / "out", cluster.client).result(180)
    cluster.join((["--no-nanny"], {}))
    assert riskbatch.run(content, tmp_path / "out", cluster.client, resume=True).status.item() == "ok"


@pytest.mark.slow
def test_a_trade_that_fills_ample_memory_fails_alone(cluster):
    cluster.join((["--memory-limit", "2GB"], {}))
    found = riskbatch.submit(swaptions(SOUND, FILLS_MEMORY), client=cluster.client).result(300).squeeze()
    assert found.status.values.tolist() == ["ok", "failed"]
    assert "out of memory: alone, it passed the limit of 2.00 GB" in found.message.values[1]


def test_a_worker_without_riskbatch_is_named_and_lives(cluster, tmp_path, monkeypatch):
    """It joins when the tasks are already waiting."""
    monkeypatch.setattr("riskbatch.batch.worker_pool._UNFIT_SECONDS", 1)
    handle = riskbatch.submit(swaptions(SOUND), tmp_path / "out", cluster.client)
    wait_for(lambda: cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    cluster.join(without_riskbatch(tmp_path))
    with pytest.raises(riskbatch.RunError, match=rf"{cluster.address_of('bare')} cannot load this riskbatch.*--resume"):
        handle.result(90)
    assert cluster.client.submit(abs, -1).result(30) == 1


@pytest.mark.slow
def test_a_mixed_cluster_names_each_unfit_worker_and_finishes_on_the_sound_one(cluster, tmp_path, caplog):
    path, rest = cluster.environment["PYTHONPATH"], cluster.path_without_plug_in
    edited = folder_with(tmp_path / "edited", "unruly.py", UNRULY + "# another release\n")
    cluster.join(
        without_riskbatch(tmp_path),
        (["--no-nanny", "--name", "no plug-in"], {"PYTHONPATH": rest}),
        (["--no-nanny", "--name", "other plug-in"], {"PYTHONPATH": f"{edited}:{rest}"}),
    )
    complaints = {
        "bare": "cannot load this riskbatch",
        "no plug-in": "cannot load the plug-in unruly",
        "other plug-in": "has other source for the plug-in unruly",
    }
    with caplog.at_level(logging.INFO, "riskbatch"):
        handle = riskbatch.submit(swaptions(SOUND, NEEDS_A_LIBRARY), client=cluster.client)
        notes = [f"{cluster.address_of(name)} {complaint}" for name, complaint in complaints.items()]
        wait_for(lambda: all(note in caplog.text for note in notes))
    library = folder_with(tmp_path / "library", "unruly_library.py", "")
    cluster.join((["--no-nanny"], {"PYTHONPATH": f"{library}:{path}"}))
    assert handle.result(120).pv.values.ravel().tolist() == undisturbed(SOUND, NEEDS_A_LIBRARY)
    assert len(cluster.client.nthreads()) == 4


@pytest.mark.slow
def test_a_trade_that_crashes_on_one_bad_host_is_priced_on_another(cluster, monkeypatch):
    cluster.join(([], {"BAD_HOST": "1"}))
    judge, causes = inquiry.Inquiry.judge, []

    def judge_with_a_newcomer(self, attempt, error, *rest):
        causes.append(str(error))
        if "SIGABRT" in causes[-1]:
            cluster.join((["--no-nanny"], {}))
            self._pool.refresh()
        return judge(self, attempt, error, *rest)

    monkeypatch.setattr(inquiry.Inquiry, "judge", judge_with_a_newcomer)
    results = riskbatch.submit(swaptions(CRASHES_ON_A_BAD_HOST), client=cluster.client).result(120)
    assert results.pv.values.ravel().tolist() == undisturbed(CRASHES_ON_A_BAD_HOST)
    assert sum("SIGABRT" in cause for cause in causes) == 1


@pytest.mark.slow
def test_a_crashing_trade_fails_alone_on_the_one_sound_worker_of_a_mixed_cluster(cluster, tmp_path):
    cluster.join(without_riskbatch(tmp_path), ([], {}))
    found = riskbatch.submit(swaptions(SOUND, CRASHES), client=cluster.client).result(300).squeeze()
    assert found.status.values.tolist() == ["ok", "failed"]
    assert found.pv.values[0] == undisturbed(SOUND)[0]


def test_the_last_workers_death_is_named(cluster):
    cluster.join((["--no-nanny"], {}))
    (address,) = cluster.client.nthreads()
    with pytest.raises(riskbatch.RunError, match=rf"no worker for 2 s.*1 died or left.*{address}, which had no nanny"):
        riskbatch.submit(swaptions(CRASHES, worker_timeout=2), client=cluster.client).result(90)


@pytest.mark.slow
def test_local_workers_that_die_as_they_start_are_named(cluster, tmp_path):
    file = write_job(tmp_path / "job", swaptions(SOUND, worker_timeout=2))
    fatal = {"DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD": "spawn"}
    source = "import os, sys\nif '--multiprocessing-fork' in sys.argv: os._exit(1)"
    path = f"{folder_with(tmp_path / 'fatal', 'sitecustomize.py', source)}:{cluster.environment['PYTHONPATH']}"
    driver = cluster.start(
        "riskbatch", "run", file, "--out", tmp_path / "out", "--workers", 1, PYTHONPATH=path, **fatal
    )
    assert driver.wait(120) == 1
    assert "killed or failed as they started" in driver.log.read_text().splitlines()[-1]


@pytest.mark.slow
def test_a_plug_in_that_cannot_import_or_read_for_one_trade_costs_that_trade_and_shows_no_early_end(cluster, tmp_path):
    cluster.join((["--no-nanny"], {}), (["--no-nanny"], {}))
    progress, shares, judge = LogProgress(lambda _: None), [], inquiry.Inquiry.judge
    content = swaptions(SOUND, NEEDS_A_LIBRARY, NEEDS_A_FILE, 0.03)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inquiry.Inquiry, "judge", lambda *given: shares.append(progress.fraction_done) or judge(*given))
        run_job(content, tmp_path / "out", lambda: nullcontext(cluster.client), progress)
    found = riskbatch.open_results(tmp_path / "out").squeeze()
    assert found.status.values.tolist() == ["ok", "failed", "failed", "ok"]
    assert "No module named 'unruly_library'" in found.message.values[1]
    assert "no such table" in found.message.values[2]
    assert found.pv.values[::3].tolist() == undisturbed(SOUND, 0.03)
    assert max(shares) < 0.99
    assert progress.fraction_done == pytest.approx(1)


@pytest.mark.slow
def test_a_library_that_one_worker_lacks_is_held_against_that_worker(cluster, tmp_path, monkeypatch, caplog):
    cluster.join((["--no-nanny", "--name", "lacking"], {}))
    library, judge = folder_with(tmp_path / "library", "unruly_library.py", ""), inquiry.Inquiry.judge

    def judge_with_a_newcomer(self, *given):
        if len(cluster.client.nthreads()) == 1:
            cluster.join((["--no-nanny"], {"PYTHONPATH": f"{library}:{cluster.environment['PYTHONPATH']}"}))
            self._pool.refresh()
        return judge(self, *given)

    monkeypatch.setattr(inquiry.Inquiry, "judge", judge_with_a_newcomer)
    with caplog.at_level(logging.INFO, "riskbatch"):
        results = riskbatch.submit(swaptions(SOUND, NEEDS_A_LIBRARY), client=cluster.client).result(120)
    assert results.pv.values.ravel().tolist() == undisturbed(SOUND, NEEDS_A_LIBRARY)
    assert f"{cluster.address_of('lacking')} lacks a library (ModuleNotFoundError" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("is_isolated", [False, True])
def test_compiling_does_not_count_towards_a_tasks_limit(cluster, monkeypatch, is_isolated):
    cluster.join((["--no-nanny"], {}))
    monkeypatch.setattr(inquiry.Inquiry, "is_isolated", lambda *_: is_isolated)
    results = riskbatch.submit(swaptions(COMPILES, task_timeout=4), client=cluster.client).result(120)
    assert results.pv.values.ravel().tolist() == undisturbed(COMPILES)
