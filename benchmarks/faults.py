"""200 kills of a worker, the driver or the scheduler at random moments of sweeps, half of them with `--reuse`."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import riskbatch
from benchmarks.processes import Processes, is_complete, run_with_kills, same_bits
from benchmarks.results import row
from riskbatch.cli.demo import DEMO_FILES

KILLS = 200


def stage(store):
    """How far a run has come, by what it has written."""
    if is_complete(store):
        return "complete"
    if (store / "pv/c").exists():
        return "writing results"
    return "pricing" if any(store.glob("journal/*/*.zip")) else "starting"


def write_stores(folder):
    """The job, its undisturbed store, and one to reuse, in which a third of the trades had another notional."""
    job = yaml.safe_load((DEMO_FILES / "job.yaml").read_text())
    job |= {role: str(DEMO_FILES / job[role]) for role in ("market", "fixings", "portfolio")}
    job |= {"models": "fast", "monte_carlo": {"paths": 1024, "regression_paths": 1024}}
    job["scenarios"] = {"grid": {"parallel": [n / 1e4 for n in range(-10, 10)]}}
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    riskbatch.run(folder / "job.yaml", folder / "reference", workers=2)
    book = pd.read_csv(job["portfolio"], dtype=str)
    book.loc[1::3, "notional"] = "7000000"
    riskbatch.run(job | {"portfolio": book}, folder / "earlier", workers=2)


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        folder, random, stages, same = Path(name), np.random.default_rng(1), Counter(), []
        write_stores(folder)
        job, reference = folder / "job.yaml", folder / "reference"
        for label, options in (("sweeps", ()), ("sweeps with --reuse", ("--reuse", folder / "earlier"))):
            victims, first = [], len(same)
            while (left := KILLS // 2 - len(victims)) > 0:
                out = folder / f"run{len(same)}"
                victims += run_with_kills(
                    processes,
                    job,
                    out,
                    reference,
                    random,
                    left,
                    (0.3, 8),
                    options,
                    lambda out=out: stages.update([stage(out)]),
                )
                same.append(same_bits(out, reference))
                assert bool(riskbatch.open_results(out).attrs["reused"]) == bool(options)
            print(f"{label}: {dict(Counter(victims))} in {len(same) - first} runs", flush=True)
        work = f"{stages.total()} kills of a worker, the driver or the scheduler, half of them with `--reuse`"
        when = ", ".join(f"{count} while {stage}" for stage, count in stages.items())
        row(f"{work}: {when}", f"{sum(same)} of {len(same)} sweeps gave an undisturbed one's bits")
        assert all(same)
