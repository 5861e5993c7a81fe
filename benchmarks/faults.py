"""At least 50 kills of a worker, the driver or the scheduler at random moments, with the results compared."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import yaml

import riskbatch
from benchmarks.processes import Processes, run_with_kills, same_bits
from riskbatch.cli.demo import DEMO_FILES

KILLS = 50


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        folder, job = Path(name), yaml.safe_load((DEMO_FILES / "job.yaml").read_text())
        job |= {role: str(DEMO_FILES / job[role]) for role in ("market", "fixings", "portfolio")}
        job |= {"models": "fast", "monte_carlo": {"paths": 1024, "regression_paths": 1024}}
        job["scenarios"] = {"grid": {"parallel": [n / 1e4 for n in range(-10, 10)]}}
        (folder / "job.yaml").write_text(yaml.safe_dump(job))
        riskbatch.run(folder / "job.yaml", folder / "reference", workers=2)
        random, victims, same = np.random.default_rng(1), [], []
        while len(victims) < KILLS:
            out, left = folder / f"run{len(same)}", KILLS - len(victims)
            victims += run_with_kills(processes, folder / "job.yaml", out, folder / "reference", random, left, (0.3, 8))
            same.append(same_bits(out, folder / "reference"))
        print(
            f"{len(victims)} kills {dict(Counter(victims))} in {len(same)} runs; {sum(same)} gave the reference's bits"
        )
        assert all(same)
