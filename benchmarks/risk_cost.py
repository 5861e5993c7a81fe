"""The CPU time of `pv`, `delta`, `vega` and `corr` over that of `pv` alone, on Monte Carlo books under `lmm`."""

import numpy as np

from benchmarks import books
from benchmarks.results import row
from benchmarks.timing import side_by_side
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job

BOOKS = {"6 TARNs and 6 callable steepeners": {books.tarns: 6, books.steepeners: 6}, "those TARNs": {books.tarns: 6}}


def main():
    for name, counts in BOOKS.items():
        keys = books.USD | {"portfolio": books.book(counts), "models": "lmm", "monte_carlo": {"paths": 16384}}
        jobs, found = [load_job(keys | {"risk": risk}) for risk in ([], ["delta", "vega", "corr"])], []
        alone, with_risk = side_by_side(
            *(lambda job=job, found=found: found.append(price_in_process(job).cells) for job in jobs), rounds=2
        )
        assert found[0]["pv"].tobytes() == found[1]["pv"].tobytes()
        bp = np.array([each.terms.notional for each in jobs[0].trades]) / 1e4
        errors = ", ".join(
            f"`{each}` {(found[1][f'{each}_stderr'] / bp).max():.2f}" for each in ("pv", "delta", "vega", "corr")
        )
        result = f"{with_risk / alone:.1f} times its {alone:.1f} s. The largest errors in bp are {errors}"
        work = f"`pv`, `delta`, `vega` and `corr` over `pv` alone, for {name}"
        row(work, result, target="3.5 times", met=with_risk <= 3.5 * alone)
