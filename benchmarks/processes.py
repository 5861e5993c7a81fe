"""Real scheduler, worker and driver processes on loopback, and a run under random kills. The tests use it too."""

import ctypes
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import xarray as xr

TOOLS = Path(sys.executable).parent
PRIVATE = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Processes:
    """Each process leads its own group, so that it can be ended with its children. None sees the job's files."""

    def __init__(self, folder, **environment):
        self.folder, self.started, self.port = folder, [], free_port()
        self.environment = os.environ | {"PATH": f"{TOOLS}:{os.environ['PATH']}"} | environment
        (folder / "empty").mkdir(exist_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            self.kill(process)

    @property
    def address(self):
        return f"tcp://127.0.0.1:{self.port}"

    def start(self, *arguments, **environment):
        log = self.folder / f"{len(self.started)}.log"
        with log.open("w") as file:
            process = psutil.Popen(
                list(map(str, arguments)),
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=self.folder / "empty",
                env=self.environment | environment,
                start_new_session=True,
            )
        process.log = log
        self.started.append(process)
        return process

    def kill(self, process):
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def scheduler(self, **environment):
        process = self.start("dask", "scheduler", *PRIVATE, "--port", self.port, **environment)
        wait_for(lambda: is_listening(self.port))
        return process

    def worker(self, *options, **environment):
        return self.start("dask", "worker", self.address, *PRIVATE, "--nthreads", 1, *options, **environment)

    def driver(self, job, out, *options):
        return self.start("riskbatch", "run", job, "--out", out, "--scheduler", self.address, *options)


@dataclass
class Usage:
    wall: float
    cpu: float  # with all its children
    child_bytes: float  # the most that any one child held


def measured(*arguments, cwd=None, **variables):
    """Run a command to its end. Python may keep its bytecode, as it does for an installed package."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"} | variables
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(36, 1)  # PR_SET_CHILD_SUBREAPER: children that outlive it count too
    with tempfile.TemporaryFile("w+") as log:
        before, started, peak = sum(os.times()[2:4]), time.monotonic(), 0
        family = set()
        process = psutil.Popen(list(map(str, arguments)), stdout=log, stderr=log, cwd=cwd, env=environment)
        for tick in itertools.count():
            if process.poll() is not None:
                break
            with suppress(psutil.Error):
                for each in process.children(recursive=True) if tick % 25 == 0 else ():
                    family.add(each)
                    peak = max(peak, each.memory_info().rss)
            time.sleep(0.02)
        wall = time.monotonic() - started
        psutil.wait_procs(family, timeout=30)
        log.seek(0)
        assert process.returncode == 0, log.read()
    return Usage(wall, sum(os.times()[2:4]) - before, peak)


def is_complete(store):
    with suppress(FileNotFoundError):
        return json.loads((store / "zarr.json").read_text())["attributes"]["complete"]
    return False


def same_bits(first, second):
    outputs = [group for group in ("cash_flows", "analytics") if (second / group).exists()]
    for group in (None, "totals", "totals/by_model", "calibration/quotes", "calibration/parameters", *outputs):
        one, other = (xr.open_zarr(each, group=group, chunks=None) for each in (first, second))
        if set(one.data_vars) != set(other.data_vars):
            return False
        for name in one.data_vars:
            a, b = one[name].values, other[name].values
            if not (a.tobytes() == b.tobytes() if a.dtype.kind == "f" else a.tolist() == b.tolist()):
                return False
    return True


def run_with_kills(processes, job, out, reference, random, kills, pause, options=(), on_kill=lambda: None):
    """Kill a worker, the driver or the scheduler at random moments, up to `kills` times. Returns the victims."""
    scheduler, workers, driver, victims = None, [None, None], None, []
    while True:
        if scheduler is None:
            processes.port = free_port()
            scheduler = processes.scheduler()
        workers = [each if each and each.poll() is None else processes.worker("--no-nanny") for each in workers]
        driver = driver or processes.driver(job, out, "--resume", *options)
        with suppress(psutil.TimeoutExpired):
            assert driver.wait(random.uniform(*pause) if len(victims) < kills else 600) == 0, driver.log.read_text()
            for process in (scheduler, *workers):
                processes.kill(process)
            return victims
        # Each is chosen once before any is chosen again.
        if len(victims) % 4 == 0:
            order = random.permutation(["worker", "worker", "driver", "scheduler"])
        victims.append(str(order[len(victims) % 4]))
        on_kill()
        if victims[-1] == "worker":
            processes.kill(workers[random.integers(2)])
        elif victims[-1] == "driver":
            processes.kill(driver)
            driver = None
        else:
            for process in (scheduler, *workers):
                processes.kill(process)
            assert driver.wait(90) in (0, 1), driver.log.read_text()
            assert "Traceback" not in driver.log.read_text().splitlines()[-1]
            scheduler = driver = None
        assert not is_complete(out) or same_bits(out, reference), "an unfinished store says that it is complete"
