"""A history of which only the numbers are read gives what a full reading gives, faults included."""

from itertools import cycle

import numpy as np
import pytest
from support import EURIBOR, job, trade

from riskbatch import InputError
from riskbatch.job.load import load_job
from riskbatch.readers import histories

NATIVE = (
    "date,type,index,expiry,tenor,value\n",
    [
        f"{{}},swap,{EURIBOR},,2Y,{{}}",
        f"{{}},swap,{EURIBOR},,10Y,{{}}",
        f"{{}},swaption_normal_vol,{EURIBOR},5Y,5Y,{{}}",
    ],
)
ORE = (
    "# closing quotes\n",
    [
        "{} IR_SWAP/RATE/EUR/2D/6M/2Y {}",
        "{} IR_SWAP/RATE/EUR/2D/6M/10Y {}",
        "{} SWAPTION/RATE_NVOL/EUR/5Y/5Y/ATM {}",
    ],
)
LEVELS = np.array([0.025, 0.03, 0.008])


def written(form):
    head, lines = form
    days = [(f"2026-06-{n + 1:02}", LEVELS + n * n / 1e4) for n in range(6)]
    return head + "".join(
        line.format(date, f"{value:.4f}") + "\n"
        for date, values in days
        for line, value in zip(lines, values, strict=True)
    )


def read(tmp_path, text):
    (tmp_path / "days.csv").write_bytes(text.encode())
    content = job([trade("swap", "2027-06-17", "2030-06-17", 0.03)], scenarios={"history": tmp_path / "days.csv"})
    try:
        return [(each.name, each.moves.changes.tolist()) for each in load_job(content).scenarios[1:]]
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("form", [NATIVE, ORE], ids=["native", "ore"])
def test_only_the_first_day_is_read_in_full(tmp_path, monkeypatch, form):
    readings, read_files = [], histories.read_market_files
    monkeypatch.setattr(histories, "read_market_files", lambda *given: readings.append(1) or read_files(*given))
    days = read(tmp_path, written(form))
    assert len(readings) == 1
    assert [sum(changes) for _, changes in days] == pytest.approx([3e-4 * (2 * n + 1) for n in range(5)])


EDITS = {
    "percent": lambda text: text.replace("0.0309", "3.09%"),
    "no unit": lambda text: text.replace("0.0309", "3.09"),
    "outlier": lambda text: text.replace("0.0309", "0.24").replace("0.0259", "0.0001"),
    "a volatility of 0": lambda text: text.replace("0.0089", "0"),
    "a first volatility of 0": lambda text: text.replace("0.0080", "0"),
    "not a number": lambda text: text.replace("0.0309", "nan"),
    "too large": lambda text: text.replace("0.0309", "1e999"),
    "blank": lambda text: text.replace("0.0309", ""),
    "another tenor": lambda text: text.replace("10Y", "7Y", 3).replace("7Y", "10Y", 2),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "newest first": lambda text: "".join([(lines := text.splitlines(True))[0], *lines[:0:-1]]),
    "by quote": lambda text: "".join([(lines := text.splitlines(True))[0], *lines[1::3], *lines[2::3], *lines[3::3]]),
    "a footer": lambda text: text + "Total rows 18\n",
    "another first date": lambda text: text.replace("2026-06-01", "1 Jun 2026" if "," in text else "01/06/2026"),
    "twice, and then apart": lambda text: "".join(
        line + (line.replace("0.0309", "0.0409") if "10Y" in line else "") for line in text.splitlines(True)
    ),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("form", [NATIVE, ORE], ids=["native", "ore"])
def test_an_odd_file_reads_as_it_does_in_full(tmp_path, monkeypatch, form, edit):
    text = EDITS[edit](written(form))
    assert text != written(form)
    quickly = read(tmp_path, text)
    monkeypatch.setattr(histories, "_day_by_day", histories._in_full)
    assert quickly == read(tmp_path, text)


@pytest.mark.parametrize("form", [NATIVE, ORE])
def test_a_file_with_any_one_slip_reads_as_it_does_in_full(tmp_path, monkeypatch, form):
    def in_full(*_):
        raise ValueError

    random, text = np.random.default_rng(1), written(form)
    for place, slip in zip(random.integers(len(text) // 3, len(text), 60), cycle(["", "-", "7", "\n", " ", "é", "e"])):
        edited = text[:place] + slip + text[place + random.integers(2) :]
        found = read(tmp_path, edited)
        with monkeypatch.context() as patched:
            patched.setattr(histories, "_day_by_day", in_full)
            assert found == read(tmp_path, edited), edited
