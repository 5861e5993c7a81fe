"""CPU time per trade under each model of `full`: `pv` alone, for a few trades of each kind in the reference book."""

import time
from dataclasses import replace

import numpy as np

from benchmarks import books
from benchmarks.results import row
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
    for model in jobs["caps"].models:
        runner = CalibratingOnce()
        seconds, failures = zip(*(seconds_per_trade(job, model, runner) for job in jobs.values()), strict=True)
        assert not any(failures)
        count = sum(map(len, runner.by_date.values()))
        cells = ("" if np.isnan(each) else f"{each:.2g}" for each in (runner.seconds / count, *seconds))
        row(f"`{model}`", str(count), *cells)
