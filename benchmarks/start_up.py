"""The time of `riskbatch --help`, and of a job of one swap against importing xarray and zarr."""

import statistics
import sys
import tempfile
from pathlib import Path

import yaml

from benchmarks.processes import TOOLS, measured
from benchmarks.results import row
from riskbatch.cli.demo import DEMO_FILES

ROUNDS = 7
SWAP = "id,type,index,side,notional,start,end,rate\nswap,swap,USD-SOFR,pay,1e6,2026-06-17,2036-06-17,3.5%\n"


def main():
    with tempfile.TemporaryDirectory() as name:
        job = {"as_of": "2026-06-15", "market": str(DEMO_FILES / "market.csv"), "portfolio": "swap.csv"}
        Path(name, "job.yaml").write_text(yaml.safe_dump(job))
        Path(name, "swap.csv").write_text(SWAP)
        commands = {
            "--help": lambda n: [TOOLS / "riskbatch", "--help"],
            "importing xarray and zarr": lambda n: [sys.executable, "-c", "import xarray, zarr"],
            "one swap": lambda n: [TOOLS / "riskbatch", "run", "job.yaml", "--out", n],
        }
        rounds = [[measured(*command(n), cwd=name) for command in commands.values()] for n in range(ROUNDS + 1)]
    by_command = list(zip(*rounds[1:], strict=True))
    walls, cpus = (
        [statistics.median(getattr(run, kind) for run in runs) for runs in by_command] for kind in ("wall", "cpu")
    )
    row("`riskbatch --help`", f"{walls[0]:.2f} s", target="0.5 s", met=walls[0] <= 0.5)
    result = f"{walls[2]:.2f} s against {walls[1]:.2f} s: {walls[2] / walls[1]:.1f} times"
    result += f", or {cpus[2] / cpus[1]:.1f} in CPU time"
    row("a job of one swap, against importing xarray and zarr", result, target="2 times", met=walls[2] <= 2 * walls[1])
