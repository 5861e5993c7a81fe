"""5,000 swaps over 1,000 days of the ECB's zero rates, against repricing them in QuantLib.

Ours is the CPU time of the whole command on one worker, store included, less that of the same run with no sweep.
QuantLib's is relinking a curve and repricing swaps that are already built.
"""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

import riskbatch
from benchmarks import books
from benchmarks.histories import ecb_days
from benchmarks.processes import TOOLS, measured
from benchmarks.results import row
from benchmarks.timing import cpu_seconds
from riskbatch.job.load import load_job
from tests import oracle

SWAPS, DAYS, ROUNDS = 5000, 1000, 5
QUANTLIB_DAYS, TARGET = 20, 100  # in each round; every day costs it the same


def write_jobs(folder):
    history, random = ecb_days(DAYS), np.random.default_rng(1)
    as_of = history.date.max()
    history.to_csv(folder / "history.csv", index=False)
    history[history.date == as_of].to_csv(folder / "market.csv", index=False)
    starts = pd.DatetimeIndex(np.datetime64(as_of) + 7 + random.integers(0, 365, SWAPS))
    ends = [day + pd.DateOffset(years=n) for day, n in zip(starts, random.integers(2, 29, SWAPS), strict=True)]
    columns = {"start": starts, "end": ends, "rate": random.uniform(0.02, 0.035, SWAPS).round(4), "id": range(SWAPS)}
    book = pd.DataFrame(columns).assign(type="swap", index="EUR-EURIBOR-6M", notional=1e6, side="pay")
    keys = {"as_of": as_of, "market": "market.csv", "models": "market", "risk": []}
    return books.write_job(folder, "alone", book, keys), books.write_job(
        folder, "swept", book, keys, scenarios={"history": "history.csv"}
    )


def quantlib_sweep(job):
    """A function from some scenarios' numbers to their prices."""
    data, handle = job.markets["EUR"], ql.RelinkableYieldTermStructureHandle()
    oracle.today(data.as_of)
    index, engine, layout = ql.Euribor6M(handle), ql.DiscountingSwapEngine(handle), data.curves[0]
    swaps = [oracle.euribor_swap(each.terms.start, each.terms.end, each.terms.rate, index) for each in job.trades]
    for swap in swaps:
        swap.setPricingEngine(engine)
    dates, times = [oracle.date(day) for day in (data.as_of, *layout.nodes)], (layout.nodes - data.as_of) / 365

    def prices(number):
        discounts = np.exp(-job.scenarios[number].market(data).values[layout.rows] * times)
        handle.linkTo(ql.DiscountCurve(dates, [1.0, *discounts], ql.Actual365Fixed()))
        return [swap.NPV() for swap in swaps]

    return lambda numbers: np.array([prices(number) for number in numbers])


def main():
    with tempfile.TemporaryDirectory() as name:
        jobs, out = write_jobs(Path(name)), Path(name, "out.zarr")
        reprice, some = quantlib_sweep(load_job(jobs[1])), range(0, DAYS, DAYS // QUANTLIB_DAYS)
        ours, theirs = [], []
        for n in range(ROUNDS):
            alone, swept = (
                measured(TOOLS / "riskbatch", "run", job, "--out", f"{out}{n}{job.stem}", "--workers", 1).cpu
                for job in jobs
            )
            seconds, expected = cpu_seconds(lambda: reprice(some), 0)
            ours.append(1e6 * (swept - alone) / (SWAPS * DAYS))
            theirs.append(1e6 * seconds / expected.size)
        gap = np.abs(riskbatch.open_results(f"{out}0swept").pv.values[list(some), 0] - expected).max()
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    work = "5,000 swaps over 1,000 days of the ECB's curves: the whole command on one core, less a run with no sweep"
    result = f"{ours:.2f} µs for a swap in a scenario, against {theirs:.0f} µs to relink and reprice in QuantLib: "
    result += f"{theirs / ours:.0f} times. Prices are within {gap:.0e} on 1m"
    row(work, result, target=f"{TARGET} times", met=theirs / ours >= TARGET)
