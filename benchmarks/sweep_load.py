"""What each further scenario costs the driver, the scheduler and the workers; and a 250-day VaR of 9,700 trades.

Both are on `usd_2025`, and every rate and volatility moves. A history lists each of its 2,124 quotes on each day.
"""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

import riskbatch
from benchmarks import books
from benchmarks.histories import write_usd_history
from benchmarks.processes import Processes, wait_for
from benchmarks.timing import verdict
from riskbatch.analysis.profit_and_loss import value_at_risk
from riskbatch.analysis.query import Query

MIXED = {books.swaps: 1600, books.caps: 100, books.swaptions: 100, books.bermudans: 150}
NOT_EXOTIC = {make: books.REFERENCE[make] for make in MIXED}
FEW, MANY = 255, 895
KEYS = {"models": ["market", "hull_white"], "primary_only": True, "risk": []}


class Load(NamedTuple):
    wall: float
    driver: float  # CPU seconds, as are the next two
    scheduler: float
    workers: float
    driver_bytes: float


def cpu(*processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def grid(_, count):
    return {"grid": {"parallel": [n / 1e5 for n in range(1, count + 1)], "relative_vol": [0.05]}}


def run(processes, scheduler, workers, counts, write_sweep, scenarios):
    folder, name = processes.folder, f"{write_sweep.__name__}{sum(counts.values())}x{scenarios}"
    sweep = write_sweep(folder / f"{name}.txt", scenarios)
    job = books.write_job(folder, name, books.book(counts), scenarios=sweep, **KEYS)
    before, started, peak = (cpu(scheduler), cpu(*workers)), time.monotonic(), 0
    driver = processes.driver(job, folder / f"{name}.zarr")
    while driver.status() != psutil.STATUS_ZOMBIE:
        peak = max(peak, driver.memory_info().rss)
        time.sleep(0.1)
    used = Load(time.monotonic() - started, cpu(driver), cpu(scheduler) - before[0], cpu(*workers) - before[1], peak)
    assert driver.wait() == 0, driver.log.read_text()
    return used, folder / f"{name}.zarr"


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        cluster = processes, processes.scheduler(), [processes.worker("--no-nanny") for _ in range(2)]
        wait_for(lambda: all("Registered to" in worker.log.read_text() for worker in cluster[2]))
        run(*cluster, MIXED, grid, 2)  # for the imports
        for label, write_sweep in (("grid", grid), ("history", write_usd_history)):
            few, many = (run(*cluster, MIXED, write_sweep, count)[0] for count in (FEW, MANY))
            driver, scheduler, workers = (
                1e3 * (b - a) / (MANY - FEW) for a, b in zip(few[1:4], many[1:4], strict=True)
            )
            share = (driver + scheduler) / workers
            print(f"the mixed book, for each further scenario of a {label}: driver {driver:.1f} ms,", end=" ")
            print(f"scheduler {scheduler:.1f} ms, workers {workers:.0f} ms;", end=" ")
            print(f"{share:.1%} (target 3%: {verdict(share <= 0.03)})")
            print(f"the driver holds {few.driver_bytes / 1e9:.2f} GB with {FEW} scenarios,", end=" ")
            print(f"and {many.driver_bytes / 1e9:.2f} GB with {MANY}")
        used, store = run(*cluster, NOT_EXOTIC, write_usd_history, 250)
        assert not riskbatch.open_results(store, group="totals").missing.any()
        risk = value_at_risk(Query(str(store), scenarios=["*"], by=["currency"]), 0.99)["var"].item()
        print(f"9,700 trades over 250 days: a 99% VaR of {risk:,.0f} in {used.wall:.0f} s,", end=" ")
        print(f"with {used.driver_bytes / 1e9:.2f} GB in the driver (target 300 s: {verdict(used.wall <= 300)})")
