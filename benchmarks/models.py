"""CPU time per trade under each model of `full`: `pv` alone, for a few trades of each kind in the reference book."""

import time

import numpy as np
import pandas as pd

from benchmarks import books
from riskbatch.batch.calibrations import calibrate
from riskbatch.batch.in_process import finished_outcomes
from riskbatch.batch.plan import make_plan, partitions
from riskbatch.batch.states import build_states
from riskbatch.batch.tasks import run_task
from riskbatch.job.load import load_job
from riskbatch.scenarios.bumps import Risks

KINDS, COUNT = (books.caps, books.swaptions, books.bermudans, books.range_accruals, books.tarns, books.steepeners), 2


def seconds_per_trade(job, model, states, calibrations):
    """To calibrate and to price. A calibration that serves every trade is kept, and counts only the first time."""
    sampling, models = job.settings.monte_carlo.sampling, {model: job.models[model]}
    if "max_calibration_error" in type(models[model]).model_fields:
        # The Cheyette models miss the wings of this market's shortest caplets by more than the default allows.
        models[model] = models[model].model_copy(update={"max_calibration_error": 0.005})
    parts = list(
        partitions(make_plan(job.trades, models, job.markets), models, {"USD": Risks()}, sampling.paths, COUNT)
    )
    start = time.process_time()
    for part in parts:
        new = [scope for scope in part.scopes if scope not in calibrations]
        calibrations |= run_task(calibrate, model, models[model], new, states).value
    middle = time.process_time()
    outcomes = [
        each for part in parts for each in finished_outcomes(part, models[model], sampling, states, [calibrations])
    ]
    priced = sum(len(each.trades) - len(each.failures) for each in outcomes)
    return (
        middle - start,
        (time.process_time() - middle) / priced if priced else np.nan,
        sum(len(each.failures) for each in outcomes),
    )


def main():
    keys = books.USD | {"models": "full", "risk": []}
    jobs = {
        kind.__name__: load_job(keys | {"portfolio": books.book({kind: COUNT}).drop(columns="model")}) for kind in KINDS
    }
    first, table = jobs["caps"], {}
    states = build_states(first.markets["USD"], Risks())
    for model in first.models:
        calibrations = {}
        found = {kind: seconds_per_trade(job, model, states, calibrations) for kind, job in jobs.items()}
        fitting, failed = (sum(each[n] for each in found.values()) for n in (0, 2))
        table[model] = {"calibrations": len(calibrations), "each": fitting / len(calibrations)}
        table[model] |= {kind: each[1] for kind, each in found.items()} | {"failed": failed}
    print(f"seconds, at {first.settings.monte_carlo.paths:,} paths; a gap is a product that the model does not support")
    print(pd.DataFrame(table).T.to_string(na_rep="", float_format="{:.2g}".format))
