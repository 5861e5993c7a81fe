"""What each further scenario costs the driver and the scheduler, as a share of what it costs the workers.

The book is on `usd_2025`, and every rate and volatility moves. A history lists each of its 2,124 quotes on each day.

A run's fixed work varies by more than hundreds of scenarios cost the driver. So the three processes' CPU time is read
once the first chunk of scenarios is written, and again once the last is. To the driver's is added what each further
scenario takes to load. The scheduler has the settings of `deploy/tls_cluster.sh`, and its idle time counts.
"""

import json
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from benchmarks import books
from benchmarks.histories import write_usd_history
from benchmarks.processes import Processes, wait_for
from benchmarks.results import row
from benchmarks.timing import side_by_side
from riskbatch.batch.layout import fingerprint
from riskbatch.job.load import load_job

MIXED = {books.swaps: 1600, books.caps: 100, books.swaptions: 100, books.bermudans: 150}
SCENARIOS, CHUNK, TARGET = 511, 128, 0.01
KEYS = {"models": ["market", "hull_white"], "primary_only": True, "risk": []}
DEPLOYED = Path(__file__).resolve().parents[1] / "deploy/tls_cluster.sh"


def cpu(*processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def grid(_, count):
    return {"grid": {"parallel": [n / 1e5 for n in range(1, count + 1)], "relative_vol": [0.05]}}


def write_job(folder, counts, write_sweep, scenarios):
    name = f"{write_sweep.__name__}{sum(counts.values())}x{scenarios}"
    sweep = write_sweep(folder / f"{name}.txt", scenarios)
    return books.write_job(folder, name, books.book(counts), scenarios=sweep, **KEYS)


def start_cluster(processes):
    """A scheduler and two workers."""
    settings = dict(re.findall(r"(DASK_\w+(?:INTERVAL|PROFILE__ENABLED))=(\w+)", DEPLOYED.read_text()))
    scheduler, workers = processes.scheduler(**settings), [processes.worker("--no-nanny") for _ in range(2)]
    wait_for(lambda: all("Registered to" in worker.log.read_text() for worker in workers))
    return scheduler, workers


def chunks_written(store):
    with suppress(FileNotFoundError):
        return json.loads((store / "journal/progress.json").read_text())["chunks"]
    return 0


def loading_seconds(folder, write_sweep):
    """For each further scenario. The book is one swap, since it makes no difference."""
    jobs = [write_job(folder, {books.swaps: 1}, write_sweep, count) for count in (CHUNK, SCENARIOS)]
    few, many = side_by_side(*(lambda job=job: fingerprint(load_job(job)) for job in jobs), rounds=3)
    return (many - few) / (SCENARIOS - CHUNK)


def running_seconds(processes, scheduler, workers, write_sweep):
    """Of the driver, the scheduler and the workers, for each scenario after the first chunk."""
    job, store = write_job(processes.folder, MIXED, write_sweep, SCENARIOS), processes.folder / write_sweep.__name__
    driver, readings = processes.driver(job, store), []
    for chunks in (1, (SCENARIOS + 1) // CHUNK):
        # The journal goes when the store is finished.
        while chunks_written(store) < chunks and not (readings and not chunks_written(store)):
            assert driver.poll() is None, driver.log.read_text()
            time.sleep(0.02)
        readings.append((cpu(driver), cpu(scheduler), cpu(*workers)))
    assert driver.wait() == 0, driver.log.read_text()
    return [(after - before) / (SCENARIOS + 1 - CHUNK) for before, after in zip(*readings, strict=True)]


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        cluster = start_cluster(processes)
        for label, write_sweep in (("grid", grid), ("history", write_usd_history)):
            driver, scheduler, workers = (1e3 * each for each in running_seconds(processes, *cluster, write_sweep))
            loading = 1e3 * loading_seconds(processes.folder, write_sweep)
            share = (driver + loading + scheduler) / workers
            result = f"{workers:.0f} ms in the workers. The driver adds {driver:.2f} ms and {loading:.2f} to load it, "
            result += f"and the scheduler {scheduler:.2f}: {share:.1%}"
            work = f"each further scenario of a {label}, on 1,600 swaps, 200 vanilla options and 150 Bermudans"
            row(work, result, target=f"{TARGET:.0%}", met=share <= TARGET)
