"""5,000 swaps in three currencies, a fifth of them cross-currency, against 5,000 in one.

Each figure is the CPU time of the whole command on one worker, store included. The two books take turns.
"""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.processes import TOOLS, measured
from benchmarks.results import row

SWAPS, ROUNDS, TARGET = 5000, 3, 1.5
LEVELS = {"USD-SOFR": 0.04, "EUR-ESTR": 0.022, "GBP-SONIA": 0.042}
SPOTS = {"EUR": 1.05, "GBP": 1.25}
MONTHS, YEARS = (1, 2, 3, 6, 9, 12, 18), (*range(2, 13), 15, 20, 25, 30, 40)
SWEEP = {"grid": {"parallel": [f"{n}bp" for n in range(-100, 101, 10)], "twist": [f"{n}bp" for n in range(-50, 51, 5)]}}
WORK = {
    "prices": {"risk": []},
    "ladders": {"risk": ["delta", "delta_ladder"]},
    "a sweep of 441 scenarios": {"risk": [], "scenarios": SWEEP},
}


def market():
    quotes = []
    for index, level in LEVELS.items():
        months = (*MONTHS, *(12 * n for n in YEARS))
        quotes += [("ois", index, f"{n}M", level + 0.004 * -np.expm1(-n / 100), None) for n in months]
        if spot := SPOTS.get(index[:3]):
            pair, gap = f"{index[:3]}USD", LEVELS["USD-SOFR"] - level + 0.001
            quotes += [("fx_spot", pair, None, spot, None)]
            quotes += [("fx_forward", pair, f"{n}M", spot * np.exp(gap * n / 12), None) for n in MONTHS]
            quotes += [("xccy_basis_swap", index, f"{n}Y", -0.001, "USD-SOFR") for n in YEARS]
    return pd.DataFrame(quotes, columns=["type", "index", "tenor", "value", "basis_index"])


def fixings():
    days = pd.bdate_range("2024-04-01", "2025-02-07").strftime("%Y-%m-%d")
    rates = LEVELS | {f"FX-{name}-USD": spot for name, spot in SPOTS.items()}
    return pd.DataFrame([(day, *each) for each in rates.items() for day in days], columns=["date", "index", "value"])


def mixed(swaps, random):
    """Half of the cross-currency swaps reset, and half of them are valued in dollars."""
    count, foreign = len(swaps), random.choice(list(LEVELS)[1:], len(swaps))
    plain = swaps.assign(index=random.choice(list(LEVELS), count))
    is_first = random.random(count) < 0.5
    spots = np.array([SPOTS[name[:3]] for name in foreign])
    cross = swaps.assign(
        type="xccy_swap",
        index=np.where(is_first, foreign, "USD-SOFR"),
        basis_index=np.where(is_first, "USD-SOFR", foreign),
        rate=None,
        spread=random.uniform(-0.003, 0.001, count).round(5),
        other_notional=swaps.notional * np.where(is_first, spots, 1 / spots),
        resets=np.where(random.random(count) < 0.5, "USD", None),
    )
    return pd.concat([plain[count // 5 :], cross[: count // 5]])


def write_jobs(folder, work):
    market().to_csv(folder / "market.csv", index=False)
    fixings().to_csv(folder / "fixings.csv", index=False)
    keys = {"as_of": "2025-02-10", "market": "market.csv", "fixings": "fixings.csv", "models": "market"} | work
    single = books.swaps(np.random.default_rng(1), SWAPS)
    several = mixed(single, np.random.default_rng(2))
    return [books.write_job(folder, name, book, keys) for name, book in (("single", single), ("several", several))]


def main():
    for name, work in WORK.items():
        with tempfile.TemporaryDirectory() as folder:
            jobs = write_jobs(Path(folder), work)
            seconds = [
                measured(TOOLS / "riskbatch", "run", job, "--out", f"{folder}/{n}.zarr", "--workers", 1).cpu
                for n, job in enumerate(jobs * ROUNDS)
            ]
        single, several = (statistics.median(seconds[n::2]) for n in (0, 1))
        label = f"{name}: 5,000 swaps in three currencies, a fifth of them cross-currency, against 5,000 in one"
        result = f"{several:.1f} CPU s against {single:.1f}: {several / single:.2f} times"
        row(label, result, target=f"{TARGET} times", met=several / single <= TARGET)
