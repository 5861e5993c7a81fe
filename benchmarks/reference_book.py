"""The reference book of 10,000 trades on two workers, against the last release: `pv` and its risk, to 5 bp."""

import tempfile
from pathlib import Path

import riskbatch
from benchmarks import books
from benchmarks.processes import TOOLS, measured
from benchmarks.release import RELEASE, on_both
from benchmarks.results import row
from riskbatch.engine.planning.estimate import estimate
from riskbatch.job.load import load_job

KEYS = {
    "models": ["market", "hull_white", "cheyette_sv", "lmm"],
    "primary_only": True,
    "risk": ["delta", "vega", "corr"],
    "monte_carlo": {"target_stderr": "5bp"},
}
RUNS = {"with `delta`, `vega` and `corr`": [], "with both ladders too": ["delta_ladder", "vega_ladder"]}


def compare(folder, counts, label, more_risk):
    """Time a book on both sides, and return its job and its store."""
    job = books.write_job(folder, "book", books.book(counts), **KEYS | {"risk": KEYS["risk"] + more_risk})
    (before, _), (now, store) = on_both(job, folder)
    found = riskbatch.open_results(store).squeeze("scenario").load()
    assert (found.status == "ok").sum() == found.sizes["trade"]
    assert (1e4 * found.pv_stderr / found.notional).max() <= 5
    ratio, gigabytes = before.wall / now.wall, now.child_bytes / 1e9
    result = (
        f"{now.wall:.0f} s, against {before.wall:.0f} at {RELEASE}: {ratio:.1f} times as fast. "
        f"A worker holds {gigabytes:.2f} GB, against {before.child_bytes / 1e9:.2f}"
    )
    row(label, result, target="3 times, and 1 GB", met=ratio >= 3 and gigabytes < 1)
    return job, store


def main():
    for label, more_risk in RUNS.items():
        with tempfile.TemporaryDirectory() as name:
            job, store = compare(Path(name), books.REFERENCE, label, more_risk)
            timings = riskbatch.open_results(store, group="timings").to_dataframe()
            by_stage = timings[timings.model_name != ""].groupby(["stage", "model_name"]).seconds.sum().nlargest(4)
            parts = ", ".join(f"{seconds:.0f} to {stage} `{model}`" for (stage, model), seconds in by_stage.items())
            planned = sum(estimate(load_job(job)).seconds.values())
            row("its CPU seconds", f"{timings.seconds.sum():.0f} in tasks: {parts}. `plan` says {planned:.0f}")
            command = TOOLS / "riskbatch", "run", job, "--out", store, "--workers", 2, "--reuse", store, "--overwrite"
            again = measured(*command).wall
            row("again with `--reuse`", f"{again:.1f} s, most of it to start up and read the files")
