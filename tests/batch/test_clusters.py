"""Clusters that pause, shrink, grow and overlap. All are real, and on loopback."""

import asyncio
import copy
import pickle
import sys
import time
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import EURIBOR, flat_market, install_model, job, price, trade, write_job

import riskbatch
from benchmarks.processes import Processes, wait_for
from riskbatch.batch.executor import Executor
from riskbatch.job.load import load_job

DATES = "2027-06-17", "2037-06-17"
SWAP = job([trade("swap", *DATES, 0.03)])
PRIVATE = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
SABOTEUR = """
import os, time
from riskbatch.models.hull_white.settings import HullWhiteSettings

class Saboteur(HullWhiteSettings):
    def calibrate(self, market, scope, base=None):
        if scope.strike == 0.011 and market.curves.discount(market.as_of + 365) < 0.93:
            os.abort()
        if market.as_of % 7 == 5:
            time.sleep(1000)
        return super().calibrate(market, scope, base)
"""


@pytest.fixture
def two_workers(tmp_path):
    """With a memory limit, and a scheduler that does not move tasks by itself."""
    with Processes(tmp_path, DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING="False") as processes:
        processes.scheduler()
        for _ in range(2):
            processes.worker("--no-nanny", "--memory-limit", "4GB")
        with Client(processes.address, set_as_default=False) as client:
            client.wait_for_workers(2)
            yield client, *client.nthreads()


def set_paused(client, worker, is_paused):
    def limit(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 0.001 if is_paused else 0.8

    client.run(limit, workers=[worker])
    wait_for(lambda: (client.scheduler_info(-1)["workers"][worker]["status"] == "paused") == is_paused)


def test_a_cluster_that_is_paused_for_memory_ends_the_run_in_time(two_workers, tmp_path):
    client, *workers = two_workers
    content = SWAP | {"batch": {"worker_timeout": 4}}
    for worker in workers:
        set_paused(client, worker, True)
    with pytest.raises(riskbatch.RunError, match=r"paused every worker for its memory.* of its 4.00 GB.*--resume"):
        riskbatch.submit(content, tmp_path / "out", client).result(60)
    set_paused(client, workers[0], False)
    assert riskbatch.run(content, tmp_path / "out", client, resume=True).status.item() == "ok"


def test_work_that_waits_on_a_paused_worker_moves_to_another(two_workers, tmp_path):
    client, first, second = two_workers
    set_paused(client, second, True)

    def hold(flag):
        while not flag.exists():
            time.sleep(0.05)

    busy = client.submit(hold, tmp_path / "go", workers=[first])
    handle = riskbatch.submit(SWAP | {"batch": {"worker_timeout": 8}}, client=client)
    wait_for(lambda: len(client.processing()[first]) > 1)
    set_paused(client, first, True)
    set_paused(client, second, False)
    (tmp_path / "go").touch()
    busy.result()
    assert handle.result(60).pv.item() == price(SWAP).pv.item()


def in_python(folder, script, **environment):
    install_model(folder, "saboteur", "Saboteur", SABOTEUR)
    with Processes(folder, PYTHONPATH=str(folder), **environment) as processes:
        process = processes.start(sys.executable, "-c", f"import riskbatch\n{script}")
        assert process.wait(240) == 0, process.log.read_text()
        return process.log.read_text().splitlines()[-1]


def test_a_trade_that_crashes_the_only_local_worker_in_one_scenario_fails_alone(tmp_path):
    rows = [trade("swaption", *DATES, strike) for strike in (0.02, 0.011)]
    sweep = {"grid": {"parallel": ["1bp", "600bp"]}}
    file = write_job(tmp_path / "job", job(rows, flat_market(), models="saboteur", scenarios=sweep))
    script = f"print(*riskbatch.run({str(file)!r}, workers=1).status.values.ravel())"
    impatient = {
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "10ms",
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",
    }
    assert in_python(tmp_path, script, **impatient) == "ok ok ok ok ok failed"


def days_of_quotes(dates):
    return pd.concat(pd.DataFrame(flat_market()).assign(date=date) for date in dates)


@pytest.mark.slow
def test_a_day_of_a_history_that_hangs_fails_alone(tmp_path):
    days_of_quotes(["2026-06-15", "2026-06-16", "2026-06-17"]).to_csv(tmp_path / "days.csv", index=False)
    content = {
        "market": str(tmp_path / "days.csv"),
        "models": {"saboteur": {"calibrate_to": "swaptions"}},
        "batch": {"task_timeout": 8},
    }
    script = f"found = riskbatch.calibrate_history({content}, {EURIBOR!r}, workers=1)\n"
    said = in_python(tmp_path, script + "print(*found.status.values.ravel(), found.message.values[1, 0])")
    assert said.startswith("ok failed ok it hung its worker")


@pytest.mark.slow
def test_a_history_feeds_the_workers_that_start_after_it(monkeypatch):
    in_flight, launch = [], Executor._launch
    monkeypatch.setattr(
        Executor, "_launch", lambda self, work: launch(self, work) or in_flight.append(len(self._running))
    )
    content = {"market": days_of_quotes(pd.bdate_range("2026-01-05", periods=120).date), "models": "lmm"}
    assert (riskbatch.calibrate_history(content, EURIBOR, workers=2).status == "ok").all()
    assert max(in_flight) >= 12


def test_an_asynchronous_client_is_refused_by_name():
    async def refused():
        async with (
            LocalCluster(n_workers=0, processes=False, protocol="tcp", asynchronous=True, **PRIVATE) as cluster,
            Client(cluster, asynchronous=True, set_as_default=False) as client,
        ):
            for start in (riskbatch.run, riskbatch.submit):
                with pytest.raises(ValueError, match="asynchronous Client"):
                    start(SWAP, client=client)
                with pytest.raises(ValueError, match="asynchronous Client"):
                    await asyncio.to_thread(start, SWAP, client=client)

    asyncio.run(refused())


@pytest.mark.slow
def test_two_local_clusters_that_overlap_leave_the_process_as_it_was():
    main = sys.modules["__main__"]
    before = main.__spec__, copy.deepcopy(dask.config.get("distributed"))
    first = riskbatch.submit(SWAP, workers=2)
    wait_for(lambda: main.__spec__ is not before[0])
    second = riskbatch.submit(job([trade("bermudan", *DATES, 0.03)], models="lmm"), workers=1)
    assert first.result(120).status.item() == second.result(120).status.item() == "ok"
    assert (main.__spec__, dask.config.get("distributed")) == before


@pytest.mark.slow
def test_a_large_book_is_built_by_the_workers_and_sent_with_no_warning(client, monkeypatch):
    ends = np.datetime64("2050-01-01") + np.arange(600)
    book = [trade("swap", DATES[0], str(end), 0.03, id=str(end), frequency="1M", coupon_gearing=1) for end in ends]
    loaded, expected = load_job(job(book)), price(job(book[::100])).pv.values
    monkeypatch.setattr("riskbatch.job.book.trades._FEWEST_TO_SPREAD", 600)
    monkeypatch.setattr("riskbatch.job.book.trades.build_product", None)
    assert len(pickle.dumps([each.product for each in loaded.trades])) > 10e6
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = riskbatch.run(job(book), client=client)
    assert [str(each.message) for each in caught if "large graph" in str(each.message)] == []
    assert results.pv.values[0, :, ::100].tobytes() == expected.tobytes()


@pytest.mark.slow
def test_a_cluster_that_adapts_is_asked_to_grow_from_nothing():
    rows = [trade("bermudan", *DATES, 0.02 + n / 1e4) for n in range(100)]
    sweep = {"grid": {"parallel": [n / 1e6 for n in range(2000)]}}
    with LocalCluster(n_workers=0, **PRIVATE) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        handle = riskbatch.submit(job(rows, models="hull_white", scenarios=sweep), client=client)
        try:
            wait_for(lambda: len(client.nthreads()) == 2)
            wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.adaptive_target()) > 3)
        finally:
            handle.cancel()
