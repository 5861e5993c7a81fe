"""Each measure's spread over 20 seeds against its reported error, for every simulated model."""

import sys

import numpy as np
import pandas as pd

from benchmarks.timing import CalibratingOnce
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.models.registry import model_types

SEEDS = range(1, 21)
MEASURES = ("pv", "delta", "vega", "corr", "theta")
_NOTE = {"index": "EUR-EURIBOR-6M", "notional": 1e7, "start": "2027-06-17", "end": "2037-06-17", "side": "receive"}
_STEEPENER = {"coupon_index": "CMS10Y-CMS2Y", "coupon_gearing": 6, "call_right": "short"}
_TARN = {"coupon_index": "EUR-EURIBOR-6M", "coupon_gearing": -2, "coupon_floor": 0, "target": 0.15}
TRADES = [
    _NOTE | {"id": "bermudan", "type": "bermudan", "rate": 0.03},
    _NOTE | {"id": "callable_inverse", "type": "inverse_floater", "rate": 0.06, "call_right": "short"},
    _NOTE | {"id": "callable_steepener", "type": "steepener", "rate": 0.01} | _STEEPENER,
    _NOTE | {"id": "tarn", "type": "tarn", "rate": 0.08} | _TARN,
]


def ratios(model: str, paths: int = 32768, regression_paths: int = 16384) -> pd.DataFrame:
    """The spread over the root mean square of the reported errors, by trade and measure."""
    runs, runner = [], CalibratingOnce()  # no calibration takes the seed
    for seed in SEEDS:
        job = {
            "as_of": "2026-06-15",
            "market": DEMO_FILES / "market.csv",
            "portfolio": pd.DataFrame(TRADES),
            "models": {model: {"method": "monte_carlo"}},
            "risk": list(MEASURES[1:]),
            "monte_carlo": {"seed": seed, "paths": paths, "regression_paths": regression_paths},
        }
        cells = price_in_process(load_job(job), runner=runner).cells
        runs.append([[cells[name + suffix][0] for name in MEASURES] for suffix in ("", "_stderr")])
    values, errors = np.swapaxes(runs, 0, 1)
    reported = np.sqrt(np.mean(errors**2, axis=0))
    table = values.std(axis=0, ddof=1) / np.where(reported > 0, reported, np.nan)
    return pd.DataFrame(table.T, [trade["id"] for trade in TRADES], MEASURES)


def main(models: list[str] | None = None) -> None:
    for model in models or [each for each in model_types() if each != "market"]:
        print(f"{model}\n{ratios(model).round(2).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
