"""250 daily stores: one book's total from Python and from the command line, and their export, against f86b5e8.

Each figure is the CPU time for one more store. The earlier release is taken from git, and reads the same stores; it
is so slow that it takes only a few of them. The book has 60 swaps, of which one is new each day.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import riskbatch
from benchmarks.processes import measured
from benchmarks.release import RELEASE, release_folder
from benchmarks.results import ROOT, row

DAYS, TRADES, TARGET = 250, 60, 20
OPEN = "import riskbatch; days = riskbatch.open_results(sys.argv[1:], group={!r}); assert ({}).notnull().all()"
COMMAND = "from riskbatch.cli.main import main; sys.argv[1:1] = {}; main()"
WORK = {  # the program, how many stores it takes now and in the earlier release, and any target
    "opening 250 daily stores, and summing one book's prices": (
        OPEN.format(None, "days.pv.where(days.book == 'b1').sum('trade', min_count=1)"),
        DAYS,
        5,
        TARGET,
    ),
    "opening their `totals`, and reading that book's": (
        OPEN.format("totals", "days.pv.sel(book='b1')"),
        DAYS,
        12,
        TARGET,
    ),
    "`riskbatch query --by book` of that book": (
        COMMAND.format(["query", "--by", "book", "--book", "b1"]),
        100,
        12,
        None,
    ),
    "`riskbatch export`": (COMMAND.format(["export", "--out", "parquet"]), 50, 3, None),
}


def write_stores(folder):
    dates, tenors = pd.bdate_range("2025-01-02", periods=DAYS), [1, 2, 3, 5, 7, 10, 15, 20, 30]
    ids = np.arange(DAYS + TRADES)
    terms = {"type": "swap", "index": "USD-SOFR", "side": "pay", "notional": 1e6, "rate": 0.04, "start": "2026-06-17"}
    book = pd.DataFrame({"id": ids, "book": [f"b{n % 4}" for n in ids], "end": [f"{2 + n % 25}Y" for n in ids]} | terms)
    for n, date in enumerate(dates.strftime("%Y-%m-%d")):
        quotes = [{"type": "ois", "index": "USD-SOFR", "tenor": f"{x}Y", "value": 0.04 + n / 1e5} for x in tenors]
        job = {"as_of": date, "market": pd.DataFrame(quotes), "portfolio": book[n : n + TRADES], "models": "market"}
        riskbatch.run(job | {"risk": ["delta", "delta_ladder"]}, folder / f"{date}.zarr")
    return sorted(folder.glob("*.zarr"))


def seconds_for_each(code, program, stores):
    """The CPU time with all these stores less that with two, for each further one."""
    seconds = []
    for count in (2, len(stores)):
        with tempfile.TemporaryDirectory() as scratch:
            start = f"import sys; sys.path.insert(0, {str(code)!r})\n"
            seconds.append(measured(sys.executable, "-c", start + program, *stores[:count], cwd=scratch).cpu)
    return (seconds[1] - seconds[0]) / (len(stores) - 2)


def main():
    with tempfile.TemporaryDirectory() as name:
        stores = write_stores(Path(name))
        for label, (program, count, earlier_count, target) in WORK.items():
            ours = seconds_for_each(ROOT, program, stores[:count])
            theirs = seconds_for_each(release_folder(), program, stores[: 2 + earlier_count])
            result = f"{1e3 * ours:.0f} ms for each store, against {1e3 * theirs:.0f} ms at {RELEASE}: "
            result += f"{theirs / ours:.0f} times as fast"
            row(label, result, target=target and f"{target} times", met=target and theirs / ours >= target)
