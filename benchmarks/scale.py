"""Time and memory from 10,000 to 100,000 trades, and the driver's memory with more scenarios and paths."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks import books
from benchmarks.processes import Processes
from benchmarks.results import row
from riskbatch.cli.demo import DEMO_FILES

GROWING = (
    (
        "480 scenarios in place of 120",
        "sweep",
        1000,
        {"swap": 1},
        [{"scenarios": {"grid": {"parallel": [n / 1e5 for n in range(count)]}}} for count in (120, 480)],
    ),
    (
        "64 times the paths",
        "long",
        4,
        {"tarn": 1},
        [{"models": "hull_white", "monte_carlo": {"paths": paths}} for paths in (2**16, 2**22)],
    ),
)


def random_job(folder, name, count, kinds, **keys):
    random = np.random.default_rng(1)
    starts = np.datetime64("2026-07-01") + random.integers(0, 365, count)
    columns = {"type": random.choice(list(kinds), count, p=list(kinds.values())), "start": starts}
    book = pd.DataFrame(columns | {"end": starts + 365 * random.integers(2, 20, count)})
    book = book.assign(id=range(count), index="EUR-EURIBOR-6M", notional=1e6, side="pay", rate=0.03)
    if "tarn" in kinds:
        book = book.assign(rate=0.08, coupon_index="EUR-EURIBOR-6M", coupon_gearing=-2, coupon_floor=0, target=0.15)
    market = {"as_of": "2026-06-15", "market": str(DEMO_FILES / "market.csv")}
    return books.write_job(folder, name, book, market, **keys)


def timed(processes, job, workers):
    """Wall seconds, and the most memory of any of the workers and of the driver."""
    started, driver = time.monotonic(), processes.driver(job, job.with_suffix(".zarr"), "--overwrite")
    peaks = np.zeros(2)
    while driver.poll() is None:
        try:
            peaks = np.maximum(peaks, [max(each.memory_info().rss for each in workers), driver.memory_info().rss])
        except psutil.Error:
            break
        time.sleep(0.1)
    assert driver.wait() == 0, driver.log.read_text()
    return time.monotonic() - started, *peaks / 1e9


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        folder, _, workers = Path(name), processes.scheduler(), [processes.worker("--no-nanny") for _ in range(2)]
        timed(processes, random_job(folder, "warm", 100, {"swaption": 1}, models="hull_white"), workers)
        mix, found = {"swap": 0.9, "swaption": 0.1}, []
        for trades in (10_000, 100_000):
            found.append(
                timed(
                    processes, random_job(folder, f"n{trades}", trades, mix, models=["market", "hull_white"]), workers
                )
            )
        small, large = ("{:.0f} s, with {:.2f} GB in a worker and {:.2f} in the driver".format(*each) for each in found)
        row("10,000 swaps and swaptions on two workers", small)
        is_met = found[1][0] <= 12 * found[0][0] and found[1][1] < 2
        row("100,000 of them", large, target="12 times as long, and 2 GB", met=is_met)
        for label, name, count, kinds, sizes in GROWING:
            peaks = [
                timed(processes, random_job(folder, f"{name}{n}", count, kinds, **each), workers)[2]
                for n, each in enumerate(sizes)
            ]
            row(f"the driver with {label}", "{1:.2f} GB, against {0:.2f}".format(*peaks))
