"""Queries on a store of 1,000 scenarios and 10,000 trades, after start-up. Its values are random numbers."""

import tempfile
import time

import numpy as np
import pandas as pd

from benchmarks.timing import verdict
from riskbatch.analysis.query import Query
from riskbatch.batch.layout import lay_out_store
from riskbatch.engine.columns import Columns
from riskbatch.engine.states import base_markets
from riskbatch.engine.totals import Groups
from riskbatch.job.load import load_job
from riskbatch.storage.location import Location
from riskbatch.storage.writer import StoreWriter

SCENARIOS, TRADES, BOOKS = 1000, 10_000, 50


def write_store(path):
    terms = {"type": "swap", "index": "USD-SOFR", "side": "pay", "start": "2026-06-17", "end": "2027-06-17"}
    portfolio = pd.DataFrame({"id": [f"t{n}" for n in range(TRADES)], "book": [f"b{n % BOOKS}" for n in range(TRADES)]})
    job = load_job(
        {
            "as_of": "2026-06-15",
            "market": pd.DataFrame([{"type": "zero_rate", "index": "USD-SOFR", "tenor": "5Y", "value": 0.04}]),
            "portfolio": portfolio.assign(notional=1e6, rate=0.04, **terms),
            "models": "market",
            "scenarios": {"grid": {"parallel": [n / 1e5 for n in range(1, SCENARIOS)]}},
        }
    )
    writer, random = StoreWriter(Location.of(path)), np.random.default_rng(1)
    lay_out_store(writer, job, Columns.of(job), Groups.of(job.trades, {}, None), base_markets(job), [])
    for first in range(0, SCENARIOS, 80):
        shape = min(80, SCENARIOS - first), 1, TRADES
        writer.put(
            "/",
            {"pv": random.normal(size=shape), "pv_stderr": random.random(shape), "status": np.full(shape, "ok")},
            first,
        )
    shape = SCENARIOS, BOOKS + 1, 1
    sums = {"pv": random.normal(size=shape), "pv_stderr": random.random(shape)}
    writer.put("totals", sums | {"trades": np.full(shape, TRADES // BOOKS), "missing": np.zeros(shape)})
    writer.finish({})


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/store.zarr"
        write_store(path)
        Query(path, trades=["t0"]).table()
        asked = {
            "one trade's row": {"trades": ["t7777"]},
            "one book's total": {"labels": {"book": ["b7"]}, "by": ["book"]},
        }
        for name, filters in asked.items():
            started = time.perf_counter()
            rows = len(Query(path, scenarios=["*"], **filters).table())
            seconds = time.perf_counter() - started
            print(f"{name} in {rows:,} scenarios: {seconds:.2f} s (target 1: {verdict(seconds < 1)})")
