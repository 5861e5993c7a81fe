"""The command as an operator meets it."""

import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from support import SHARED, command, job, needs_shared, trade, write_job

from riskbatch.cli.demo import DEMO_FILES

GOOD = trade("swap", "2026-06-17", "2031-06-17", 0.03)
NO_FIXING = trade("swap", "2025-01-06", "2030-01-06", 0.02, id="[old]")


def test_a_run_logs_its_progress_and_exits_3_if_a_cell_fails(tmp_path, client):
    file = write_job(tmp_path, job([GOOD, NO_FIXING]))
    done = command("run", file, "--out", tmp_path / "out.zarr", "--scheduler", client.scheduler.address)
    assert done.returncode == 3
    assert re.search(r"^\d{4}-\d\d-\d\d [\d:]{8} 100% done in [\d:]+, about [\d:]+ left$", done.stderr, re.MULTILINE)
    assert "\x1b" not in done.stdout + done.stderr
    assert "failed: [old] (market): missing fixing of EUR-EURIBOR-6M on 2026-01-02" in done.stdout
    assert list(xr.open_zarr(tmp_path / "out.zarr").status.values.ravel()) == ["ok", "failed"]


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, writer = pty.openpty()
    arguments = "run", write_job(tmp_path, job([GOOD])), "--out", tmp_path / "out.zarr", "--workers", "1"
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm"}
    process = subprocess.Popen(
        [Path(sys.executable).with_name("riskbatch"), *arguments], stdout=writer, stderr=writer, env=environment
    )
    os.close(writer)
    shown = b""
    with open(reader, "rb", buffering=0) as screen:
        try:
            while chunk := screen.read(4096):
                shown += chunk
        except OSError:  # the other end has closed
            pass
    assert process.wait() == 0
    assert all(word in shown.decode() for word in ("left:", "━", "1 ok"))


def test_bad_input_lists_every_problem_and_writes_nothing(tmp_path):
    rows = [GOOD | {"rate": 3.5}, GOOD | {"id": "b", "start": "2026-02-30", "index": "EUR-EURIBOR-6"}]
    file = write_job(tmp_path, job(rows, models={"lmm": {"factor": 3}}, risks=["delta"]))
    done = command("run", file, "--out", tmp_path / "out.zarr")
    assert done.returncode == 2
    assert not (tmp_path / "out.zarr").exists()
    assert "Traceback" not in done.stderr
    for expected in (
        "job.yaml, line 6, column 5: models.lmm.factor: unknown key; did you mean 'factors'?",
        "job.yaml, line 8, column 1: risks: unknown key; did you mean 'risk'?",
        "portfolio.csv, line 2, column rate: 3.5 means 350%",
        "portfolio.csv, line 3, column start: '2026-02-30' is not a day of the calendar",
        "portfolio.csv, line 3, column index: unknown index",
        "5 problems; nothing was written",
    ):
        assert expected in done.stderr


def test_init_writes_a_job_that_checks_and_never_replaces_a_file(tmp_path):
    assert command("init", tmp_path / "mine").returncode == 0
    checked = command("check", tmp_path / "mine" / "job.yaml")
    assert checked.returncode == 0
    assert "The job is valid" in checked.stdout
    (tmp_path / "mine" / "trades.csv").write_text("edited")
    assert command("init", tmp_path / "mine").returncode == 2
    assert (tmp_path / "mine" / "trades.csv").read_text() == "edited"


def test_check_names_the_trades_that_would_fail(tmp_path):
    done = command("check", write_job(tmp_path, job([GOOD, NO_FIXING])))
    assert done.returncode == 3
    assert "would fail: [old]: missing fixing" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade_id", "expected"),
    [
        (
            "usd_swap_seasoned",
            [
                r"2026-04-20 +2027-04-20 +2027-04-22 +1.013889 +-40,000,000 +2.6000% +-1,054,444.44",
                r"USD-SOFR +2026-06-12 +3.9000%",
            ],
        ),
        (
            "eur_bermudan_10nc2",
            [r"2029-06-15 +2029-06-19 +2029-06-19", r"swaption 2029-06-15 x 7Y +2.7500%", r"hull_white +grid"],
        ),
    ],
)
def test_explain(trade_id, expected):
    shown = command("explain", DEMO_FILES / "job.yaml", trade_id).stdout
    for pattern in expected:
        assert re.search(pattern, shown), shown


def test_explain_suggests_a_trade():
    done = command("explain", DEMO_FILES / "job.yaml", "usd_swap_10")
    assert done.returncode == 2
    assert "did you mean 'usd_swap_10y'" in done.stderr


def test_help_loads_no_heavy_library():
    script = "import sys, riskbatch.cli.main; print(sorted({'numpy', 'distributed', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@needs_shared
def test_the_outside_references_for_real_books():
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    cases = [SHARED / "cases" / name for name in ("eur_2016", "usd_2025")]
    done = subprocess.run(
        [sys.executable, SHARED / "check_case.py", *cases], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stdout
