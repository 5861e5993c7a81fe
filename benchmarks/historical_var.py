"""A 250-day VaR of the reference book's 9,700 trades that are not exotic, with volatilities moving, on two workers."""

import tempfile
import time
from pathlib import Path

import psutil

import riskbatch
from benchmarks import books, sweep_load
from benchmarks.histories import write_usd_history
from benchmarks.processes import Processes
from benchmarks.results import row
from riskbatch.analysis.profit_and_loss import value_at_risk
from riskbatch.analysis.query import Query

NOT_EXOTIC = {make: books.REFERENCE[make] for make in sweep_load.MIXED}


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        sweep_load.start_cluster(processes)
        job, store = sweep_load.write_job(Path(name), NOT_EXOTIC, write_usd_history, 250), Path(name, "out.zarr")
        started, peak, driver = time.monotonic(), 0, processes.driver(job, store)
        while driver.status() != psutil.STATUS_ZOMBIE:
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.1)
        seconds = time.monotonic() - started
        assert driver.wait() == 0, driver.log.read_text()
        assert not riskbatch.open_results(store, group="totals").missing.any()
        risk = value_at_risk(Query(str(store), scenarios=["*"], by=["currency"]), 0.99)["var"].item()
    work = "a 250-day VaR of the reference book's 9,700 trades that are not exotic, with volatilities moving"
    result = f"{seconds:.0f} s on two workers, with {peak / 1e9:.2f} GB in the driver; at 99% it is {risk:,.0f}"
    row(work, result, target="300 s", met=seconds <= 300)
