"""The CPU time of `delta`, `vega` and both ladders over that of the price, with all calibration, on 32,768 paths."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.ladder_trades import EUR, FUNCTIONAL, LADDERS, MODELS, Trades
from benchmarks.results import row
from benchmarks.timing import side_by_side
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job


def ratio(model, risk=LADDERS, rounds=1, **keys):
    settings = {model: {"method": "monte_carlo"}}
    keys = EUR | {"portfolio": pd.DataFrame(Trades().exotics(model)), "models": settings} | keys
    jobs = [load_job(keys | {"risk": each, "monte_carlo": {"paths": 32768}}) for each in ([], risk)]

    def priced(job):
        assert (price_in_process(job).cells["status"] == "ok").all()

    alone, with_ladders = side_by_side(*(lambda job=job: priced(job) for job in jobs), rounds=rounds)
    return alone, with_ladders / alone


def _with_fewer_quotes(folder):
    """Only the swaptions on 2, 10 and 30 years."""
    lines = EUR["market"].read_text().splitlines()
    kept = [line for line in lines if "SWAPTION/" not in line or line.split("/")[4] in ("2Y", "10Y", "30Y")]
    Path(folder, "fewer.txt").write_text("\n".join(kept))
    return Path(folder, "fewer.txt")


def _with_correlations(folder):
    lines = (f"2025-02-10 CORRELATION/RATE/EUR-CMS-10Y/EUR-CMS-2Y/{n}Y/ATM 0.85" for n in (1, 2, 3, 5, 7, 10))
    Path(folder, "correlations.txt").write_text("\n".join(lines))
    return [EUR["market"], Path(folder, "correlations.txt")]


def main(models=MODELS):
    for model in models:
        limit = 6 if model == "lmm" else 20 if model in FUNCTIONAL else 10
        alone, times = ratio(model, rounds=3 if model == "lmm" else 1)
        row(f"`{model}`", f"{times:.1f} times its {alone:.1f} s", target=f"{limit} times", met=times <= limit)
    with tempfile.TemporaryDirectory() as folder:
        others = {
            "`lmm` with three of the swaptions' tenors": ratio("lmm", market=_with_fewer_quotes(folder)),
            "`lmm` fitted to six correlations, with `corr_ladder` too": ratio(
                "lmm", [*LADDERS, "corr_ladder"], market=_with_correlations(folder)
            ),
        }
    for work, (alone, times) in others.items():
        row(work, f"{times:.1f} times its {alone:.1f} s")
