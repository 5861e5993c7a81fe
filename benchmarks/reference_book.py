"""The reference book of 10,000 trades on two workers: `pv`, `delta`, `vega` and `corr`, to 5 bp of notional."""

import tempfile
from pathlib import Path

import riskbatch
from benchmarks import books
from benchmarks.processes import TOOLS, measured
from benchmarks.timing import verdict
from riskbatch.engine.planning.estimate import estimate
from riskbatch.job.load import load_job

KEYS = {
    "models": ["market", "hull_white", "cheyette_sv", "lmm"],
    "primary_only": True,
    "risk": ["delta", "vega", "corr"],
    "monte_carlo": {"target_stderr": "5bp"},
}


RUNS = {"As it is": ([], 120), "With both ladders": (["delta_ladder", "vega_ladder"], 600)}


def run(more_risk, most_seconds):
    with tempfile.TemporaryDirectory() as name:
        keys, out = KEYS | {"risk": KEYS["risk"] + more_risk}, Path(name, "out.zarr")
        job = books.write_job(Path(name), "book", books.book(books.REFERENCE), **keys)
        planned = estimate(load_job(job))
        used = measured(TOOLS / "riskbatch", "run", job, "--out", out, "--workers", 2)
        found = riskbatch.open_results(out).squeeze("scenario").load()
        priced, error = int((found.status == "ok").sum()), float((1e4 * found.pv_stderr / found.notional).max())
        timings = riskbatch.open_results(out, group="timings").to_dataframe()
        again = measured(TOOLS / "riskbatch", "run", job, "--out", out, "--workers", 2, "--reuse", out, "--overwrite")
    print("CPU seconds by stage and model:")
    print(timings.pivot(index="stage", columns="model_name", values="seconds").round(1).to_string(na_rep=""))
    print("`plan` estimated", ", ".join(f"{name} {seconds:.0f}" for name, seconds in planned.seconds.items()), end=";")
    print(f" and {planned.worker_bytes / 1e9:.2f} GB in a worker")
    print(f"{priced:,} trades priced, with a standard error of at most {error:.2f} bp; {used.cpu:.0f} CPU s in all")
    is_met = used.wall <= most_seconds and used.child_bytes <= 2e9 and error <= 5 and priced == found.sizes["trade"]
    print(f"{used.wall:.0f} s, and at most {used.child_bytes / 1e9:.2f} GB in a worker", end=" ")
    print(f"(targets {most_seconds} s and 2 GB: {verdict(is_met)})")
    share = again.wall / used.wall
    print(f"again with --reuse: {again.wall:.1f} s, or {share:.1%} (target 5%: {verdict(share < 0.05)})")


def main():
    for title, terms in RUNS.items():
        print(title, flush=True)
        run(*terms)
