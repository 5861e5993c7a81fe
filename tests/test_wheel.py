"""The built wheel, installed with its dependencies into a clean environment."""

import subprocess
import sys
import venv

import pytest
from support import ROOT

PLUGIN = """
from riskbatch.models.hull_white.settings import HullWhiteSettings

class HoLee(HullWhiteSettings):
    mean_reversion: float = 0.0
"""
PLUGIN_JOB = "{as_of: 2026-06-15, market: market.csv, portfolio: trades.csv, fixings: fixings.csv, models: [ho_lee]}"


@pytest.mark.slow
def test_the_demos_job_runs_from_the_wheel_in_an_empty_folder(tmp_path):
    def run(*arguments, **options):
        done = subprocess.run(arguments, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)  # by way of the source archive
    venv.create(tmp_path / "env", with_pip=True)
    tools, empty = tmp_path / "env" / "bin", tmp_path / "empty"
    run(tools / "pip", "install", "--quiet", "--no-compile", *(tmp_path / "dist").glob("*.whl"))
    empty.mkdir()
    run(tools / "riskbatch", "init", empty)
    assert "markov_functional" in run(tools / "riskbatch", "check", "job.yaml", cwd=empty)
    # The full set would compile every kernel again in this environment, which takes minutes.
    job = empty / "job.yaml"
    job.write_text(job.read_text().replace("models: full", "models: hull_white"))
    assert " 0 failed" in run(tools / "riskbatch", "sweep", job, "correlation", "--out", "out", cwd=empty)

    # Another package's model, through the entry point.
    (site,) = (tmp_path / "env").glob("lib/python*/site-packages")
    (site / "ho_lee.py").write_text(PLUGIN)
    (site / "ho_lee-1.dist-info").mkdir()
    (site / "ho_lee-1.dist-info" / "METADATA").write_text("Metadata-Version: 2.1\nName: ho-lee\nVersion: 1\n")
    (site / "ho_lee-1.dist-info" / "entry_points.txt").write_text("[riskbatch.models]\nho_lee = ho_lee:HoLee\n")
    job.write_text(PLUGIN_JOB)
    assert "basket of ho_lee" in run(tools / "riskbatch", "explain", "job.yaml", "eur_payer_2x5", cwd=empty)
