"""Every model prices each of its products under the shipped scenarios' extremes, on the three real markets.

`python -m benchmarks.shipped_scenarios PATTERN` takes the scenarios whose names match instead; `.` takes them all.
"""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd

from benchmarks.timing import SHARED, verdict
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.models.registry import model_types

LIBRARIES = ["rates", "volatility", "irrbb", "irrbb_2026", "correlation", "excited"]
EXTREMES = "|".join(
    [
        "^base",
        "200bp,twist=.50bp",
        r"relative_vol=(-0.3|0.5),parallel=.100bp",
        "2026: (parallel|short)",
        r"decay=(-0.04|0.1)",
        "regime$",
    ]
)
MARKETS = {
    "eur_2016": ("2016-02-05", "EUR-EURIBOR-6M", "EUR-EONIA", 0.01),
    "eur_2025": ("2025-02-10", "EUR-EURIBOR-6M", "EUR-ESTR", 0.025),
    "usd_2025": ("2025-02-10", "USD-SOFR", "USD-SOFR", 0.04),
}


def book(index, year, rate):
    note = {"side": "receive", "frequency": "6M"}
    inverse = note | {"rate": 2 * rate + 0.02, "coupon_index": index, "coupon_gearing": -2, "coupon_floor": 0}
    trades = {
        "cap": {"rate": rate, "frequency": "6M"},
        "digital_cap": {"rate": rate, "frequency": "6M", "payout": 0.01},
        "swaption": {"side": "pay", "rate": rate},
        "bermudan": {"side": "receive", "rate": rate},
        "cms_swap": {"side": "pay", "rate": rate, "coupon_index": "CMS10Y"},
        "range_accrual": note | {"rate": rate + 0.01, "range_upper": rate + 0.01, "range_frequency": "period"},
        "inverse_floater": note | {"rate": 2 * rate, "call_right": "short"},
        "tarn": inverse | {"target": 0.1},
        "snowball": note | {"rate": rate, "previous_coupon": 0.02, "coupon_cap": 0.1},
        "steepener": note | {"rate": 0.01, "coupon_index": "CMS10Y-CMS2Y", "coupon_gearing": 3},
    }
    common = {"index": index, "notional": 1e6, "start": f"{year}-06-12", "end": f"{year + 10}-06-12"}
    return pd.DataFrame([common | {"id": name, "type": name} | terms for name, terms in trades.items()])


@cache
def job_on(market, models):
    as_of, index, discount, rate = MARKETS[market]
    files = {role: SHARED / "markets" / market / f"{role}.txt" for role in ("market", "fixings")}
    keys = {"as_of": as_of, "discount": {index[:3]: discount}, "portfolio": book(index, int(as_of[:4]), rate)}
    sampling = {"paths": 1024, "regression_paths": 1024}
    return load_job(
        files | keys | {"models": list(models), "risk": [], "scenarios": LIBRARIES, "monte_carlo": sampling}
    )


def moved_models(job, scenario):
    """A scenario of model settings leaves some models as they are in the base."""
    shock = job.scenarios[scenario]
    moves_quotes = any(not np.array_equal(shock.market(data).values, data.values) for data in job.markets.values())
    return tuple(
        name for name, own in job.models.items() if moves_quotes or not scenario or shock.model(name, own) != own
    )


def failures(case):
    """The number of cells that were tried, and a line for each that failed."""
    market, scenario = case
    if not (models := moved_models(job_on(market, tuple(model_types())), scenario)):
        return 0, []
    job = job_on(market, models)
    cells, name = price_in_process(job, scenario).cells, job.scenarios[scenario].name
    lines = [
        f"{market}, {name}: {job.trades[trade].id} under {models[model]}: {cells['message'][model, trade]}"
        for model, trade in np.argwhere(cells["status"] == "failed")
    ]
    return int((cells["status"] != "unsupported").sum()), lines


def main(pattern=EXTREMES):
    names = [each.name for each in job_on("usd_2025", ("market",)).scenarios]
    cases = [(market, n) for n, name in enumerate(names) if re.search(pattern, name) for market in MARKETS]
    tried = failed = 0
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for count, lines in pool.map(failures, cases):
            tried, failed = tried + count, failed + len(lines)
            print(*lines, sep="\n", end="\n" * bool(lines), flush=True)
    print(f"{failed:,} of {tried:,} cells failed, in {len(cases) // len(MARKETS)} scenarios ({verdict(not failed)})")


if __name__ == "__main__":
    main(*sys.argv[1:])
