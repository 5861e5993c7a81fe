"""Faults, on real scheduler, worker and driver processes."""

import json
import shutil
import signal

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from support import EURIBOR, ROOT, command, install_model, job, slow_but, trade, write_job

import riskbatch
from benchmarks.processes import Processes, free_port, is_complete, run_with_kills, same_bits, wait_for
from riskbatch.storage.location import Location

DATES = "2027-06-17", "2037-06-17"
TARN = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1)
BOOK = [trade("swap", *DATES, 0.03), trade("bermudan", *DATES, 0.03), TARN]
SWEEP = {"grid": {"parallel": [n / 1e4 for n in range(24)]}}
JOB = job(BOOK, models="fast", risk=["delta"], scenarios=SWEEP, monte_carlo={"paths": 4096, "regression_paths": 2048})
SABOTEUR = '''
import os, pathlib, time
from riskbatch.models.hull_white.settings import HullWhiteSettings

class Saboteur(HullWhiteSettings):
    """What it does depends on the strike."""

    def calibrate(self, market, scope, base=None):
        marker = pathlib.Path(__file__).with_name("ran out of memory")
        if scope.strike == 0.011:
            os.abort()
        if scope.strike == 0.012:
            time.sleep(1000)
        if scope.strike == 0.013 and not marker.exists():
            marker.touch()
            held = b"x" * 900_000_000
            time.sleep(1000)
        return super().calibrate(market, scope, base)
'''


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    riskbatch.run(write_job(folder, JOB), folder / "out", workers=2)
    return folder / "job.yaml", folder / "out"


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.mark.slow
def test_seeded_kills_change_no_bit(reference, processes, tmp_path):
    victims = run_with_kills(
        processes, reference[0], tmp_path / "out", reference[1], np.random.default_rng(1), 4, (1, 5)
    )
    assert len(victims) >= 2
    assert same_bits(tmp_path / "out", reference[1])
    assert command("verify", tmp_path / "out").returncode == 0


@pytest.mark.slow
def test_a_worker_that_joins_late_takes_work_and_changes_no_bit(reference, processes, tmp_path):
    processes.scheduler()
    processes.worker("--no-nanny")
    driver = processes.driver(reference[0], tmp_path / "out")
    wait_for(lambda: list(tmp_path.glob("out/journal/*/*.zip")))
    processes.worker("--no-nanny", "--name", "late")
    assert driver.wait(240) == 0, driver.log.read_text()
    with Client(processes.address, set_as_default=False) as client:
        counts = dict(client.run(lambda dask_worker: (dask_worker.name, dask_worker.state.executed_count)).values())
    assert counts["late"] > 0
    assert same_bits(tmp_path / "out", reference[1])


def test_a_trade_that_crashes_or_hangs_fails_alone_and_a_full_worker_costs_nothing(tmp_path, client):
    install_model(tmp_path, "saboteur", "Saboteur", SABOTEUR)
    rows = [trade("swaption", *DATES, strike) for strike in (0.02, 0.011, 0.03, 0.012, 0.013)]
    expected = riskbatch.run(job(rows, models="hull_white"), client=client).pv.values[0, 0]
    file = write_job(tmp_path / "job", job(rows, models="saboteur", batch={"task_timeout": 6}))
    with Processes(tmp_path, PYTHONPATH=str(tmp_path), DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="1") as processes:
        processes.scheduler()
        processes.worker("--nworkers", 2, "--memory-limit", "800MB")
        driver = processes.driver(file, tmp_path / "out")
        assert driver.wait(240) == 3, driver.log.read_text()
    found = xr.open_zarr(tmp_path / "out").squeeze().load()
    assert found.status.values.tolist() == ["ok", "failed", "ok", "failed", "ok"]
    assert "crashed" in found.message.values[1]
    assert "hung" in found.message.values[3]
    assert (tmp_path / "ran out of memory").exists()
    assert found.pv.values[::2].tobytes() == expected[::2].tobytes()


@pytest.mark.parametrize("number", slow_but([signal.SIGINT, signal.SIGTERM], signal.SIGTERM))
def test_a_signal_stops_cleanly_and_a_second_run_is_refused_meanwhile(number, reference, processes, tmp_path):
    out = tmp_path / "out"
    driver = processes.start("riskbatch", "run", reference[0], "--out", out, "--workers", 1, "--log-json")
    wait_for(lambda: list(out.glob("journal/*/*.zip")))
    with pytest.raises(riskbatch.RunError, match="another run is writing"):
        riskbatch.run(reference[0], out, resume=True)
    children = driver.children(recursive=True)
    driver.send_signal(number)
    assert driver.wait(60) == 1
    last = [json.loads(line) for line in driver.log.read_text().splitlines()][-1]
    assert (last["level"], "--resume" in last["message"]) == ("error", True)
    alive = psutil.wait_procs(children, timeout=10)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
    assert not is_complete(out)


@pytest.mark.slow
def test_no_scheduler_no_workers_and_other_code_are_clear_errors(processes, tmp_path, monkeypatch):
    file = write_job(tmp_path / "job", job(BOOK[:1], batch={"worker_timeout": 2}))
    nobody = processes.start(
        "riskbatch", "run", file, "--out", tmp_path / "a", "--scheduler", f"tcp://127.0.0.1:{free_port()}"
    )
    processes.scheduler()
    driver = processes.driver(file, tmp_path / "b")
    assert driver.wait(60) == 1
    assert "no worker for 2 s" in driver.log.read_text()

    other = shutil.copytree(ROOT / "riskbatch", tmp_path / "other" / "riskbatch")
    for folder in ("models", "scenarios", "storage"):
        shutil.copytree(ROOT / folder, other.parent / folder)
    (other / "errors.py").write_text((other / "errors.py").read_text() + "# another release\n")
    worker = processes.worker(PYTHONPATH=str(other.parent))
    wait_for(lambda: "Registered to" in worker.log.read_text())
    driver = processes.driver(file, tmp_path / "b", "--resume")
    assert driver.wait(60) == 1
    assert "install the same everywhere" in driver.log.read_text()
    driver = processes.start(
        "riskbatch", "run", file, "--out", tmp_path / "b", "--resume", PYTHONPATH=str(other.parent)
    )
    assert driver.wait(60) == 2
    assert "changed since it began: the riskbatch version" in driver.log.read_text()

    assert nobody.wait(60) == 1
    assert "cannot reach the scheduler" in nobody.log.read_text()
    assert not (tmp_path / "a").exists()


def test_a_full_disk_keeps_the_old_results_and_resumes(reference, client, tmp_path, monkeypatch):
    out, write = shutil.copytree(reference[1], tmp_path / "out"), Location.write_all

    def until_full(self, files):
        if "timings/seconds/c/0" in files:
            raise OSError(28, "No space left on device")
        write(self, files)

    with monkeypatch.context() as patched:
        patched.setattr(Location, "write_all", until_full)
        with pytest.raises(riskbatch.RunError, match=r"No space left on device.*--resume"):
            riskbatch.run(reference[0], out, client, overwrite=True)
    assert is_complete(out)
    assert not is_complete(tmp_path / "out.new")
    monkeypatch.setattr("riskbatch.batch.executor.Executor._launch", None)  # everything was finished, so nothing runs
    riskbatch.run(reference[0], out, client, resume=True)
    assert same_bits(out, reference[1])
    assert sorted(each.name for each in tmp_path.iterdir()) == ["out"]


def test_verify_finds_missing_and_corrupt_chunks(reference, tmp_path):
    out = shutil.copytree(reference[1], tmp_path / "out")
    (out / "vega/c/0/2/0").unlink()  # it holds only NaN
    chunk = bytearray((out / "pv/c/0/1/0").read_bytes())
    chunk[len(chunk) // 2] ^= 1
    (out / "pv/c/0/1/0").write_bytes(chunk)
    (out / "totals/delta/zarr.json").write_text("{")
    done = command("verify", out)
    assert done.returncode == 1
    for expected in ("vega/c/0/2/0: missing", "pv/c/0/1/0: corrupt", "totals/delta/zarr.json: missing or", "3 flaws"):
        assert expected in done.stdout


def test_plan_counts_the_tasks_that_a_run_makes(reference, client):
    def count():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = count()
    riskbatch.run(reference[0], client=client)
    planned = command("plan", reference[0]).stdout.split("tasks: about ")[1].split()[0]
    assert int(planned.replace(",", "")) == pytest.approx(count() - before, rel=0.05)
