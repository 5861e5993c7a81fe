"""The systemd unit, and the days that its script prices."""

import configparser
import datetime
import runpy
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
from support import ROOT, flat_market, job, trade, write_job

import riskbatch
from benchmarks.processes import Processes, wait_for

FOLDER = ROOT / "deploy/systemd"
nightly = SimpleNamespace(**runpy.run_path(str(FOLDER / "nightly.py")))
TEN_PM = datetime.time(22)


def unit(name, section):
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(FOLDER / name)
    return parser[section]


def start(results, *moments, calendar=None, statuses=None, has_old_markets=True):
    """The exit status and the days priced. The clock shows the next of the moments after each run."""
    priced, is_open = [], nightly.business_days(calendar)

    def due():
        now = datetime.datetime.fromisoformat(moments[min(len(priced), len(moments) - 1)])
        return nightly.latest_due(now, TEN_PM, is_open)

    def price(day):
        priced.append(f"{day:%a %d}")
        return (statuses or {}).get(priced[-1], 0)

    return nightly.catch_up(nightly.Owed(results), due, is_open, price, has_old_markets), priced


@pytest.mark.parametrize(
    ("back", "expected"),
    [
        ("2026-06-12 21:59", []),
        ("2026-06-12 22:00", ["Fri 12"]),
        ("2026-06-13 03:00", ["Fri 12"]),
        ("2026-06-14 23:00", ["Fri 12"]),
        ("2026-06-15 08:00", ["Fri 12"]),
        ("2026-06-15 21:30", ["Fri 12"]),
        ("2026-06-15 22:00", ["Mon 15", "Fri 12"]),
        ("2026-06-23 09:00", ["Mon 22", "Fri 19", "Thu 18", "Wed 17", "Tue 16", "Mon 15", "Fri 12"]),
        ("2026-06-01 23:00", []),  # the clock has gone back
    ],
)
def test_an_outage_after_thursday_is_made_up_once(back, expected, tmp_path):
    assert start(tmp_path, "2026-06-11 22:00") == (0, ["Thu 11"])
    assert start(tmp_path, back) == (0, expected)
    assert start(tmp_path, back) == (0, [])


def test_a_calendar_leaves_out_easter(tmp_path):
    start(tmp_path, "2026-04-01 22:00", calendar="TARGET")
    assert start(tmp_path, "2026-04-06 22:00", calendar="TARGET") == (0, ["Thu 02"])
    assert start(tmp_path, "2026-04-07 22:00", calendar="TARGET") == (0, ["Tue 07"])


def test_a_day_is_owed_until_its_run_finishes_and_holds_up_no_other(tmp_path):
    start(tmp_path, "2026-06-08 22:00")
    statuses = {"Tue 09": 3, "Wed 10": 2, "Thu 11": -9}
    assert start(tmp_path, "2026-06-12 22:00", statuses=statuses) == (1, ["Fri 12", "Thu 11", "Wed 10", "Tue 09"])
    assert start(tmp_path, "2026-06-13 00:30", statuses={"Wed 10": 2}) == (2, ["Thu 11", "Wed 10"])
    record = tmp_path / "owed.txt"
    record.write_text(record.read_text().replace("2026-06-10\n", ""))
    assert start(tmp_path, "2026-06-15 22:00", statuses={"Mon 15": 3}) == (3, ["Mon 15"])


def test_a_day_that_falls_due_during_the_catch_up_is_priced(tmp_path):
    start(tmp_path, "2026-06-10 22:00")
    assert start(tmp_path, "2026-06-15 21:00", "2026-06-15 23:00") == (0, ["Fri 12", "Mon 15", "Thu 11"])


def test_a_missed_day_is_never_priced_on_a_later_days_quotes(tmp_path, capsys):
    (tmp_path / "job.yaml").write_text("market: [quotes.csv]")
    assert not nightly.names_its_market_by_date(tmp_path / "job.yaml")
    start(tmp_path, "2026-06-11 22:00")
    assert start(tmp_path, "2026-06-15 22:00", has_old_markets=False) == (2, ["Mon 15"])
    assert "2026-06-12 was missed" in capsys.readouterr().err


@pytest.mark.parametrize(("is_finished", "expected"), [("true", ["Fri 12"]), ("false", ["Fri 12", "Thu 11"])])
def test_with_no_record_it_goes_on_from_the_newest_store(is_finished, expected, tmp_path):
    for name in ("2026-05-29.zarr", "2026-06-11.zarr", "test.zarr"):
        (tmp_path / name).mkdir()
        root = f'{{"attributes": {{"producer": "riskbatch", "complete": {is_finished}}}}}'
        (tmp_path / name / "zarr.json").write_text(root)
    assert start(tmp_path, "2026-06-15 08:00") == (0, expected)


def test_the_unit_outlives_a_worker_and_agrees_with_its_timer(tmp_path):
    service = unit("riskbatch.service", "Service")
    assert service["OOMPolicy"] == "continue"
    assert service["ExecStart"].split("--cut-off ")[1] == unit("riskbatch.timer", "Timer")["OnCalendar"].split()[1]
    if shutil.which("systemd-analyze"):
        for name in ("riskbatch.service", "riskbatch.timer"):
            text = (FOLDER / name).read_text().replace("/srv/riskbatch/venv/bin/python", sys.executable)
            (tmp_path / name).write_text(text)
        done = subprocess.run(["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True)
        assert (done.returncode, "riskbatch." in done.stderr) == (0, False), done.stderr


@pytest.mark.slow
def test_the_units_command_prices_the_day_that_is_owed_and_passes_on_a_signal(tmp_path):
    """The record says that no later day is due, so that the test holds on any date."""
    _, script, *arguments = shlex.split(unit("riskbatch.service", "Service")["ExecStart"])
    with Processes(tmp_path) as processes:
        home, content = tmp_path / "empty", job([trade("swap", "2027-06-17", "2037-06-17", 0.03)])
        write_job(home, content | {"market": "quotes-{as_of}.csv"})
        pd.DataFrame(flat_market()).to_csv(home / "quotes-2026-06-12.csv", index=False)
        (home / "results").mkdir()
        (record := home / "results/owed.txt").write_text("due through 2199-01-01\n2026-06-12\n")
        stopped = processes.start(sys.executable, FOLDER / script, *arguments, "--workers", 2)
        (driver,) = wait_for(stopped.children)
        wait_for(driver.children)
        stopped.terminate()
        assert (stopped.wait(60), driver.is_running(), "2026-06-12" in record.read_text()) == (1, False, True)
        again = processes.start(sys.executable, FOLDER / script, *arguments, "--workers", 1)
        assert again.wait(180) == 0, again.log.read_text()
    assert riskbatch.open_results(home / "results/2026-06-12.zarr").attrs["as_of"] == "2026-06-12"
    assert record.read_text() == "due through 2199-01-01\n"


def test_a_store_from_the_future_does_not_stop_the_nights(tmp_path, capsys):
    (tmp_path / "2262-06-12.zarr").mkdir()
    assert start(tmp_path, "2026-06-12 22:00") == (0, ["Fri 12"])
    (tmp_path / "owed.txt").write_text("due through 2262-06-12")
    assert start(tmp_path, "2026-06-15 22:00") == (0, [])
    assert "no day falls due until after 2262-06-12" in capsys.readouterr().err
