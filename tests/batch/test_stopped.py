"""Workers and schedulers that are stopped, and so neither answer nor hang up."""

import signal
import time

import psutil
import pytest
from faulty_cluster import FREEZES, SOUND, STOPS_ONCE, WAITS, faulty_cluster, swaptions, undisturbed
from support import write_job

import riskbatch
from benchmarks.processes import wait_for
from riskbatch.batch.scheduler_link import SchedulerLink

BARE = ["--no-nanny"], {}


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    with faulty_cluster(tmp_path, monkeypatch) as started:
        yield started


def test_a_worker_that_stops_with_a_result_to_fetch_changes_no_bit(cluster, monkeypatch):
    client, gather, stopped = cluster.client, SchedulerLink.gather, []
    processes = cluster.join(*((["--no-nanny", "--name", name], {}) for name in "ab"))
    by_address = {cluster.address_of(name): process for name, process in zip("ab", processes, strict=True)}

    def stop_and_gather(self, futures, meanwhile):
        if not stopped:
            ((holder, *_),) = client.who_has(futures[0][0][:1]).values()
            stopped.append(by_address[holder])
            stopped[0].suspend()
        return gather(self, futures, meanwhile)

    monkeypatch.setattr(SchedulerLink, "gather", stop_and_gather)
    results = riskbatch.submit(swaptions(SOUND, 0.03, worker_timeout=5), client=client).result(120)
    assert results.pv.values.ravel().tolist() == undisturbed(SOUND, 0.03)
    assert stopped[0].status() == psutil.STATUS_STOPPED


def test_a_stopped_worker_with_no_other_ends_the_run_by_name_and_serves_again_when_it_goes_on(cluster, tmp_path):
    (worker,), out = cluster.join(BARE), tmp_path / "out"
    (address,) = cluster.client.nthreads()
    with pytest.raises(riskbatch.RunError, match=rf"{address} has not answered for 5 s.*--resume"):
        riskbatch.submit(swaptions(STOPS_ONCE, worker_timeout=5), out, cluster.client).result(120)
    worker.resume()
    results = riskbatch.run(swaptions(STOPS_ONCE), out, cluster.client, resume=True)
    assert results.pv.values.ravel().tolist() == undisturbed(STOPS_ONCE)


@pytest.mark.slow
def test_a_local_cluster_goes_on_without_a_stopped_worker_and_leaves_none_behind(cluster, tmp_path):
    file = write_job(tmp_path / "job", swaptions(SOUND, STOPS_ONCE, worker_timeout=8))
    driver = cluster.start("riskbatch", "run", file, "--out", tmp_path / "out", "--workers", 2)
    assert driver.wait(180) == 0, driver.log.read_text()
    assert "has not answered for 8 s" in driver.log.read_text()
    assert riskbatch.open_results(tmp_path / "out").pv.values.ravel().tolist() == undisturbed(SOUND, STOPS_ONCE)
    assert not psutil.pid_exists(int((tmp_path / "stopped").read_text()))


@pytest.mark.slow
def test_a_signal_ends_a_local_cluster_whose_worker_is_stopped(cluster, tmp_path):
    file = write_job(tmp_path / "job", swaptions(STOPS_ONCE))
    driver = cluster.start("riskbatch", "run", file, "--out", tmp_path / "out", "--workers", 1)
    worker = int(wait_for(lambda: (tmp_path / "stopped").exists() and (tmp_path / "stopped").read_text()))
    driver.send_signal(signal.SIGTERM)
    assert driver.wait(40) == 1
    assert "cancelled" in driver.log.read_text()
    assert not psutil.pid_exists(worker)


def test_a_stopped_scheduler_ends_a_run_in_time_and_holds_up_no_signal(cluster, tmp_path):
    cluster.join((["--no-nanny", "--nthreads", 4], {}))
    file = write_job(tmp_path / "job", swaptions(WAITS, worker_timeout=600))
    pricing = cluster.driver(file, tmp_path / "signalled")
    wait_for(lambda: list(tmp_path.glob("waiting*")))
    impatient, patient = (
        riskbatch.submit(swaptions(WAITS, worker_timeout=seconds), tmp_path / f"{seconds}", cluster.client)
        for seconds in (5, 600)
    )
    wait_for(lambda: (tmp_path / "5").exists() and (tmp_path / "600").exists())
    cluster.scheduler_process.suspend()
    try:
        connecting = cluster.driver(file, tmp_path / "never")
        with pytest.raises(riskbatch.RunError, match=r"scheduler has not answered for 5 s.*--resume"):
            impatient.result(60)
        wait_for(connecting.net_connections)
        started = time.monotonic()
        for driver in (pricing, connecting):
            driver.send_signal(signal.SIGTERM)
        patient.cancel()
        for driver in (pricing, connecting):
            assert driver.wait(30) == 1
            assert "the run was cancelled" in driver.log.read_text()
            assert "Traceback" not in driver.log.read_text()
        assert time.monotonic() - started < 30
    finally:
        cluster.scheduler_process.resume()
    (tmp_path / "go").touch()
    results = riskbatch.run(swaptions(WAITS), tmp_path / "5", cluster.client, resume=True)
    assert results.pv.values.ravel().tolist() == undisturbed(WAITS)


@pytest.mark.slow
def test_a_trade_that_freezes_its_worker_fails_alone(cluster):
    cluster.join(([], {}))
    results = riskbatch.submit(swaptions(SOUND, FREEZES, worker_timeout=15, task_timeout=12), client=cluster.client)
    found = results.result(300).squeeze()
    assert found.status.values.tolist() == ["ok", "failed"]
    assert "hung" in found.message.values[1]


@pytest.mark.slow
def test_a_worker_that_is_stuck_loading_riskbatch_ends_the_run_by_name(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("riskbatch.batch.worker_pool.START_SECONDS", 0)
    (tmp_path / "dead mount").mkdir()
    (tmp_path / "dead mount/riskbatch.py").write_text("import time; time.sleep(1000)")
    cluster.join((["--no-nanny"], {"PYTHONPATH": str(tmp_path / "dead mount")}))
    with pytest.raises(riskbatch.RunError, match="answers, but has ended no task in 12 s"):
        riskbatch.submit(swaptions(SOUND, worker_timeout=5, task_timeout=1), client=cluster.client).result(90)
