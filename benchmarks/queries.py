"""Queries on a store of 1,000 scenarios and 10,000 trades, after start-up. Its values are random numbers."""

import tempfile
import time

import numpy as np
import pandas as pd

from benchmarks.results import row
from riskbatch.analysis.query import Query
from riskbatch.batch.layout import array_layouts, fingerprint, lay_out_store
from riskbatch.engine.calibrating.bumped_markets import base_markets
from riskbatch.engine.reducing.reduction import Reducer, scenarios_per_chunk
from riskbatch.job.load import load_job
from riskbatch.storage.chunks import chunk_files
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
    reducer, size, random = Reducer(job), scenarios_per_chunk(job), np.random.default_rng(1)
    writer, layouts = StoreWriter(Location.of(path), size), array_layouts(job, reducer, size)
    lay_out_store(writer, job, reducer, base_markets(job), [], fingerprint(job))
    for first in range(0, SCENARIOS, size):
        shape, totals = (min(size, SCENARIOS - first), 1, TRADES), (min(size, SCENARIOS - first), BOOKS + 1, 1)
        for group, own, others in (
            ("/", shape, dict.fromkeys(("status", "message"), np.zeros(shape, int))),
            ("totals", totals, {"trades": np.full(totals, TRADES // BOOKS), "missing": np.zeros(totals)}),
        ):
            for name, values in ({"pv": random.normal(size=own), "pv_stderr": random.random(own)} | others).items():
                writer.write_chunks(chunk_files(layouts[group][name], values, first, ["ok"]))
    writer.finish({}, {})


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
            row(f"{name} in {rows:,} scenarios of 10,000 trades", f"{seconds:.2f} s", target="1 s", met=seconds < 1)
