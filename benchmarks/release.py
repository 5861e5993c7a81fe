"""The last release is taken from git, to be timed beside this code with the same libraries."""

import subprocess
import sys

from benchmarks.processes import TOOLS, measured
from benchmarks.results import ROOT

RELEASE = "f86b5e8"
FOLDER = ROOT / ".venv" / RELEASE


def release_folder():
    """Return the release's checkout. The first call makes it, and runs its demo so that its kernels are compiled."""
    if not (FOLDER / ".ready").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "x"], input=archive, cwd=FOLDER, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", "riskbatch"], cwd=FOLDER, check=True)
        measured(TOOLS / "riskbatch", "demo", cwd=FOLDER, PYTHONPATH=str(FOLDER))
        (FOLDER / ".ready").touch()
    return FOLDER


def on_both(job, folder):
    """Run a job on two workers, with the release and then with this code. Return each one's usage and its store."""
    for code, out in ((release_folder(), folder / "release.zarr"), (ROOT, folder / "ours.zarr")):
        command = TOOLS / "riskbatch", "run", job, "--out", out, "--workers", 2, "--overwrite"
        yield measured(*command, cwd=folder, PYTHONPATH=str(code)), out
