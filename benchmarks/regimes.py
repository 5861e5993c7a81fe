"""The two-regime model: its calibration time on one core, and its fit beside one abcd curve's."""

import numpy as np
import pandas as pd

from benchmarks.timing import SHARED, cpu_seconds, verdict
from riskbatch.job.load import load_job
from riskbatch.market.market import build_market
from riskbatch.models.contract import CalibrationBasket

EXPIRIES, TENORS = ("6M", "1Y", "2Y", "3Y", "5Y", "10Y"), ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y")
PAPER = {"type": "lmm_two_regime", "displacement": 1, "correlation": {"decay": 0}, "scalings": False, "fit": "matrix"}


def report(name, source, settings):
    loaded = load_job({"as_of": "2025-02-10", "market": source, "models": {"m": settings}}, "USD-SOFR")
    market = build_market(*loaded.markets.values())
    seconds, fit = cpu_seconds(
        lambda: loaded.models["m"].calibrate(market, CalibrationBasket("USD-SOFR")).fit(market), 1
    )
    found = {key: values[0] for key, (_, values) in fit.parameters.items()}
    print(
        f"{name}, {len(fit.market)} swaptions: {seconds:.2f} s; chi-square {found['chi_square']:.0f}, against "
        f"{found['chi_square_one_curve']:.0f} for one curve; RMS {1e4 * np.std(fit.model - fit.market):.2f} bp; "
        f"excited {found['excited_today']:.0%} today and {found['excited_long_run']:.0%} in the long run"
    )
    return seconds


def main():
    path = SHARED / "markets/usd_2025/market.txt"
    lines = pd.read_csv(path, sep=r"[\s,;]+", names=["date", "key", "value"], engine="python", comment="#")
    node = "(" + "|".join(EXPIRIES) + ")/(" + "|".join(TENORS) + ")/ATM$"
    kept = ~lines.key.str.startswith("SWAPTION") | lines.key.str.match(f".*/{node}")
    seconds = report("usd_2025 as in the paper", lines[kept], PAPER)
    print(f"target 2 s: {verdict(seconds <= 2)}")
    report("usd_2025, whole matrix", path, PAPER)
    report("usd_2025, with the defaults", path, {"type": "lmm_two_regime"})
