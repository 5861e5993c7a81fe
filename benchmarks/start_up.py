"""Wall time of `riskbatch --help`, and of a job of one swap from its files to its store."""

import statistics
import tempfile
from pathlib import Path

import yaml

from benchmarks.processes import TOOLS, measured
from benchmarks.timing import verdict
from riskbatch.cli.demo import DEMO_FILES

SWAP = "id,type,index,side,notional,start,end,rate\nswap,swap,USD-SOFR,pay,1e6,2026-06-17,2036-06-17,3.5%\n"


def main():
    with tempfile.TemporaryDirectory() as name:
        job = {"as_of": "2026-06-15", "market": str(DEMO_FILES / "market.csv"), "portfolio": "swap.csv"}
        Path(name, "job.yaml").write_text(yaml.safe_dump(job))
        Path(name, "swap.csv").write_text(SWAP)
        commands = {"--help": (0.5, lambda n: ["--help"]), "one swap": (5, lambda n: ["run", "job.yaml", "--out", n])}
        for label, (target, arguments) in commands.items():
            runs = [measured(TOOLS / "riskbatch", *arguments(n), cwd=name).wall for n in range(4)]
            seconds = statistics.median(runs[1:])
            print(f"{label}: {seconds:.2f} s (target {target}: {verdict(seconds <= target)})")
