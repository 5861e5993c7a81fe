"""24 exotics under every model with `delta`, `vega` and `corr`, against the last release, by CPU time in all."""

import tempfile
from pathlib import Path

import numpy as np

import riskbatch
from benchmarks.release import RELEASE, on_both
from benchmarks.results import row
from benchmarks.timing import SHARED

FIGURES = "pv", "delta", "vega", "corr"


def main():
    with tempfile.TemporaryDirectory() as name:
        (before, old_store), (now, store) = on_both(SHARED / "benchmarks/full_set/job.yaml", Path(name))
        old, new = (riskbatch.open_results(each).load() for each in (old_store, store))
        seconds = riskbatch.open_results(store, group="timings").to_dataframe().groupby("model_name").seconds.sum()
    assert (old.status == new.status).all()
    ratio = before.cpu / now.cpu
    work = "24 exotics under all 13 models, with `delta`, `vega` and `corr`, at 16,384 paths"
    result = f"{now.cpu:.0f} CPU s, against {before.cpu:.0f} at {RELEASE}: {ratio:.1f} times as fast"
    row(work, result, target="4 times", met=ratio >= 4)
    errors = [[float(np.sqrt((each[f"{name}_stderr"] ** 2).mean())) for each in (new, old)] for name in FIGURES]
    shares = ", ".join(f"`{name}` {ours / theirs:.2f}" for name, (ours, theirs) in zip(FIGURES, errors, strict=True))
    row(
        "the RMS standard error, over the release's",
        shares,
        target="1",
        met=all(round(a / b, 2) <= 1 for a, b in errors),
    )
    families = seconds.groupby(lambda model: next((x for x in ("lmm", "markov") if model.startswith(x)), "")).sum()
    result = "the LMMs {lmm:.0f}, the Markov-functional models {markov:.0f}, and the rest {rest:.0f}"
    row("the tasks' CPU seconds", result.format(rest=families[""], lmm=families["lmm"], markov=families["markov"]))
