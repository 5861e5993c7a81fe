"""The two-regime model: its calibration time on one core, and its fit beside one abcd curve's."""

import pandas as pd

from benchmarks.calibrations import afresh
from benchmarks.results import row
from benchmarks.timing import SHARED
from riskbatch.job.load import load_job
from riskbatch.market.market import build_market
from riskbatch.models.contract import CalibrationBasket

EXPIRIES, TENORS = ("6M", "1Y", "2Y", "3Y", "5Y", "10Y"), ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y")
PAPER = {"type": "lmm_two_regime", "displacement": 1, "correlation": {"decay": 0}, "scalings": False, "fit": "matrix"}


def report(work, source, settings, most_seconds=None):
    loaded = load_job({"as_of": "2025-02-10", "market": source, "models": {"m": settings}}, "USD-SOFR")
    market = build_market(*loaded.markets.values())
    seconds, fit = afresh(lambda: loaded.models["m"].calibrate(market, CalibrationBasket("USD-SOFR")).fit(market))
    found = {key: values[0] for key, (_, values) in fit.parameters.items()}
    result = f"{seconds:.1f} s; chi-square {found['chi_square']:,.0f}"
    result += f", against {found['chi_square_one_curve']:,.0f} for one curve"
    target = {"target": f"{most_seconds} s", "met": seconds <= most_seconds} if most_seconds else {}
    row(work.format(len(fit.market)), result, **target)


def main():
    path = SHARED / "markets/usd_2025/market.txt"
    lines = pd.read_csv(path, sep=r"[\s,;]+", names=["date", "key", "value"], engine="python", comment="#")
    node = "(" + "|".join(EXPIRIES) + ")/(" + "|".join(TENORS) + ")/ATM$"
    kept = ~lines.key.str.startswith("SWAPTION") | lines.key.str.match(f".*/{node}")
    report("White and Rebonato's fit to {} swaptions of `usd_2025`", lines[kept], PAPER, 2)
    report("the same to all {}", path, PAPER)
    report("`lmm_two_regime`'s default fit to {} options", path, {"type": "lmm_two_regime"})
