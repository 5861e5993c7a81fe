"""CPU time per trade under each model of `full`: `pv` alone, for a few trades of each kind in the reference book."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.timing import CalibratingOnce
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job

KINDS, COUNT = (books.caps, books.swaptions, books.bermudans, books.range_accruals, books.tarns, books.steepeners), 2


def seconds_per_trade(job, model, runner):
    """To price, without calibrating; and the count of failures."""
    start, fitting = time.process_time(), runner.seconds
    alone = replace(job, models={model: job.models[model]}, primary_models=[model] * len(job.trades))
    status = price_in_process(alone, runner=runner).cells["status"]
    seconds = time.process_time() - start - (runner.seconds - fitting)
    return seconds / (status == "ok").sum() if (status == "ok").any() else np.nan, (status == "failed").sum()


def main():
    keys = books.USD | {"models": "full", "risk": []}
    jobs = {
        kind.__name__: load_job(keys | {"portfolio": books.book({kind: COUNT}).drop(columns="model")}) for kind in KINDS
    }
    first, table = jobs["caps"], {}
    for model in first.models:
        runner = CalibratingOnce()
        timed = {kind: seconds_per_trade(job, model, runner) for kind, job in jobs.items()}
        count = sum(map(len, runner.by_date.values()))
        table[model] = {"calibrations": count, "each": runner.seconds / count}
        table[model] |= {kind: seconds for kind, (seconds, _) in timed.items()}
        table[model]["failed"] = sum(failed for _, failed in timed.values())
    print(f"seconds, at {first.settings.monte_carlo.paths:,} paths; a gap is a product that the model does not support")
    print(pd.DataFrame(table).T.to_string(na_rep="", float_format="{:.2g}".format))
