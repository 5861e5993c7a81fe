"""The morning's commands on 100,000 trades, and a second trade in a notebook."""

import shutil
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import riskbatch
from benchmarks.large_book import AS_OF, FIXINGS, swaps
from benchmarks.processes import TOOLS, measured
from benchmarks.results import row
from riskbatch.cli.demo import DEMO_FILES
from tests.browser import chromium

TRADES = 100_000


def write_job(folder):
    """One trade in fifty is a swaption, and each has a long random id."""
    random, book = np.random.default_rng(20), swaps(TRADES)
    is_option = (book.start > AS_OF + 30) & (random.random(TRADES) < 0.1)
    book = book.assign(type=np.where(is_option, "swaption", "swap"), id=[random.bytes(16).hex() for _ in range(TRADES)])
    book.assign(book=random.integers(0, 40, TRADES), tag_client=random.integers(0, 5000, TRADES)).to_csv(
        folder / "trades.csv", index=False
    )
    days = pd.date_range("2021-06-01", str(AS_OF))
    pd.concat(pd.DataFrame({"date": days, "index": name, "value": rate}) for name, rate in FIXINGS.items()).to_csv(
        folder / "fixings.csv", index=False
    )
    keys = {
        "market": str(DEMO_FILES / "market.csv"),
        "portfolio": "trades.csv",
        "fixings": "fixings.csv",
        "models": "market",
    }
    (folder / "job.yaml").write_text(yaml.safe_dump(keys | {"risk": ["delta", "vega", "delta_ladder"]}))


def large_book(folder):
    def wall(*arguments):
        return measured(TOOLS / "riskbatch", *arguments).wall

    write_job(folder)
    old, new, moves, page = (folder / name for name in ("old.zarr", "new.zarr", "moves.zarr", "report.html"))
    runs = [wall("run", folder / "job.yaml", "--as-of", AS_OF + n, "--out", out) for n, out in enumerate((old, new))]
    seconds = wall("attribute", old, new, "--out", moves)
    row("`attribute` on 100,000 swaps and swaptions", f"{seconds:.0f} s, against {min(runs):.0f} s for a run")
    seconds, size = wall("report", new, "--since", moves, "--out", page), page.stat().st_size / 1e6
    row("their report", f"{size:.1f} MB, written in {seconds:.0f} s", target="10 MB", met=size < 10)
    if shutil.which("chromium"):
        started = time.perf_counter()
        assert f"100 of {TRADES:,} trades" in chromium(page, 1280, "--dump-dom")
        seconds = time.perf_counter() - started
        row("Chromium starts and shows it", f"{seconds:.1f} s", target="3 s", met=seconds < 3)


def second_trade():
    keys, seconds = (
        {"as_of": str(AS_OF), "market": DEMO_FILES / "market.csv", "fixings": DEMO_FILES / "fixings.csv"},
        {},
    )
    terms = {"index": "EUR-EURIBOR-6M", "notional": 1e6, "start": "2028-06-19", "end": "10Y"}
    for n, kind in enumerate(["swap", "swaption", "cap"] * 10):
        started = time.perf_counter()
        riskbatch.price(
            terms | {"type": kind, "rate": 0.02 + n / 1e4, "side": None if kind == "cap" else "pay"}, **keys
        )
        seconds.setdefault(kind if n else "first", []).append(time.perf_counter() - started)
    (first,), slowest = seconds.pop("first"), max(map(max, seconds.values()))
    usual = ", ".join(f"a {kind} {1e3 * statistics.median(own):.0f} ms" for kind, own in seconds.items())
    result = f"{usual}, and {1e3 * slowest:.0f} for the slowest of 29. The first takes {first:.1f} s"
    row("`price` of a further vanilla, with delta and vega", result, target="50 ms", met=slowest < 0.05)


def main():
    second_trade()
    with tempfile.TemporaryDirectory() as name:
        large_book(Path(name))
