"""One job on many dates, and the questions that are put to its stores."""

import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from stored_run import invoke, table
from support import EURIBOR, command, flat_market, job, trade, write_job

import riskbatch
from riskbatch.analysis.caveats import grouped
from riskbatch.report import terminal

DAYS = "2026-06-15", "2026-06-16", "2026-06-17"
DATES = "2027-06-17", "2032-06-17"
STAYS = trade("swap", "2025-06-18", "2030-06-18", 0.02, id="stays", book="flow", notional=123456789012)
EXPIRES = trade("swaption", "2026-06-23", "2031-06-23", 0.03, id="expires", book="options")
BOOKS = [
    [STAYS, EXPIRES, trade("cap", *DATES, 0.03, id="goes", book="options")],
    [STAYS, EXPIRES, trade("swap", "2025-03-17", "2030-03-17", 0.02, id="no fixing", book="flow")],
    [STAYS | {"book": "moved"}, EXPIRES, trade("floor", *DATES, 0.03, id="comes", book="options", status="cancelled")],
]


@pytest.fixture(scope="module")
def stores(client, tmp_path_factory):
    folder, fixings = tmp_path_factory.mktemp("month"), [("2025-12-16", EURIBOR, 0.03), ("2026-06-16", EURIBOR, 0.031)]
    names = {"market": "market {as_of:%Y%m%d}.csv", "portfolio": "trades {as_of}.csv"}
    write_job(folder, job([STAYS], None, fixings, risk=["delta", "delta_ladder"], outputs="cash_flows") | names)
    for n, (date, book) in enumerate(zip(DAYS, BOOKS, strict=True)):
        market = flat_market(rate=0.03 + 1e-3 * n)
        pd.DataFrame(market[n > 1 :]).to_csv(folder / f"market {date.replace('-', '')}.csv", index=False)
        pd.DataFrame(book).to_csv(folder / f"trades {date}.csv", index=False)
    for date in DAYS[::2]:
        riskbatch.run(folder / "job.yaml", folder / "{as_of}.zarr", client, as_of=date)
    done = command("run", folder / "job.yaml", "--as-of", DAYS[1], "--out", folder / "{as_of}.zarr", "--workers", 1)
    assert done.returncode == 3
    assert "1 unpriced (no fixing): missing fixing of EUR-EURIBOR-6M on 2026-03-13" in done.stdout
    return [folder / f"{date}.zarr" for date in DAYS]


def test_the_date_picks_the_files(stores):
    for date, book, path in zip(DAYS, BOOKS, stores, strict=True):
        results = riskbatch.open_results(path)
        assert (results.attrs["as_of"], list(results.trade.values)) == (date, [row["id"] for row in book])
    for date, why in (("2026-06-18", "trades 2026-06-18.csv"), ("06/07/2026", "write it as 2026-06-15")):
        with pytest.raises(riskbatch.InputError, match=why):
            invoke("check", stores[0].parent / "job.yaml", "--as-of", date)


def test_an_undated_market_under_another_date_is_noted(tmp_path):
    path = write_job(tmp_path, job([EXPIRES], flat_market()))
    assert "file names have no {as_of}" in invoke("check", path, "--as-of", DAYS[1])
    assert "file names have no {as_of}" not in invoke("check", path, "--as-of", DAYS[0])


def test_many_stores_have_a_date_dimension(stores):
    month = riskbatch.open_results(stores[::-1]).isel(scenario=0, model=0)
    assert month.date.dt.strftime("%Y-%m-%d").values.tolist() == list(DAYS)
    assert month.status.to_pandas()[["goes", "no fixing", "comes"]].T.values.tolist() == [
        ["ok", "absent", "absent"],
        ["absent", "failed", "absent"],
        ["absent", "absent", "ok"],
    ]
    assert month.book.sel(trade="stays").values.tolist() == ["flow", "flow", "moved"]
    assert month.pv.sel(trade="stays").values.tolist() == [
        riskbatch.open_results(each).pv.values[0, 0, 0] for each in stores
    ]
    assert month.delta_ladder.sel(trade="stays").isel(curve_quote=0).isnull().values.tolist() == [False, False, True]
    totals = riskbatch.open_results(stores, group="totals").pv.sel(book="*").squeeze()
    np.testing.assert_allclose(totals, month.pv.sum("trade"))
    assert len(set(riskbatch.open_results(stores, group="cash_flows").as_of.values)) == 3
    with pytest.raises(riskbatch.InputError, match="it is of 2026-06-15"):
        riskbatch.open_results([stores[0], shutil.copytree(stores[0], stores[0].with_name("copy"))])


def test_a_query_takes_many_stores(stores):
    rows = table("query", *stores, "--trade", "goes", "--trade", "comes")
    assert rows[["date", "trade"]].values.tolist() == [[DAYS[0], "goes"], [DAYS[2], "comes"]]
    sums = table("query", *stores, "--by", "book").set_index(["date", "book"])
    assert sums.missing[DAYS[1], "flow"] == sums.doubtful[DAYS[2], "options"] == 1
    assert sums.caveats[DAYS[2], "options"] == "1 in doubt (comes): its status is cancelled, and it is priced as live"
    assert (sums.caveats != "").sum() == 2
    assert "1 unpriced on 2026-06-16 (no fixing)" in invoke("query", *stores, "--by", "book")
    assert table("query", *stores, "--doubts").trade.tolist() == ["no fixing", "comes"]
    with pytest.raises(riskbatch.InputError, match="no trade 'gos'"):
        invoke("query", *stores, "--trade", "gos", "--trade", "stays")


def test_this_weeks_payments_fixings_and_exercises(stores):
    week = table("query", stores[0], "--cash-flows", "--to", "1W")
    assert week[["date", "trade", "event"]].values.tolist() == [
        ["2026-06-16", "stays", "fixing"],
        ["2026-06-18", "stays", "payment"],
        ["2026-06-18", "stays", "payment"],
        ["2026-06-19", "expires", "fixing"],
        ["2026-06-19", "expires", "exercise"],
    ]
    sums = table("query", stores[0], "--cash-flows", "--from", "2026-06-18", "--to", "3D", "--by", "book")
    assert sums.known.tolist() == [pytest.approx(123456789012 * (0.03 * 182 / 360 - 0.02))]
    assert table("query", stores[0], "--analytics", "--trade", "goes").normal_vol.item() == pytest.approx(0.008)


def test_reasons_that_differ_in_a_figure_are_one():
    reasons = ["missing fixing of EUR-EURIBOR-6M on 2026-03-13", "missing fixing of EUR-EURIBOR-6M on 2026-04-02"]
    reasons += ["missing fixing of EUR-EURIBOR-3M on 2026-03-13"]
    assert [caveat.text(1) for caveat in grouped((str(n), "unpriced", why) for n, why in enumerate(reasons))] == [
        "2 unpriced (0 and 1 more): missing fixing of EUR-EURIBOR-6M on 2026-03-13 to 2026-04-02",
        "1 unpriced (2): missing fixing of EUR-EURIBOR-3M on 2026-03-13",
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        ("query", "STORE", "--measure", "pv,delta"),
        ("query", "STORE", "--measure", "delta_ladder", "--by", "book"),
        ("query", "STORE", "--analytics"),
        ("query", "STORE", "--cash-flows", "--to", "1Y"),
        ("diff", "STORE", "LAST"),
        ("hedge", "STORE", "--swaps", "2Y,10Y"),
        ("explain", "JOB", "stays", "--as-of", DAYS[1]),
        ("check", "JOB", "--as-of", DAYS[1]),
    ],
    ids=" ".join,
)
def test_a_narrow_terminal_has_every_number_whole(stores, monkeypatch, arguments):
    def printed(width):
        for name, value in {"COLUMNS": str(width), "TTY_COMPATIBLE": "1", "TERM": "xterm"}.items():
            monkeypatch.setenv(name, value)
        paths = {"STORE": stores[1], "LAST": stores[2], "JOB": stores[0].parent / "job.yaml"}
        return re.sub(r"\x1b\[[\d;]*m", "", invoke(*(paths.get(each, each) for each in arguments)))

    narrow, wide = printed(80), printed(1000)
    assert max(len(line) for line in narrow.splitlines() if " " in line.strip()) <= 80
    assert set(re.findall(r"-?\d[\d,.-]*", narrow)) == set(re.findall(r"-?\d[\d,.-]*", wide))


@pytest.mark.parametrize("width", range(40, 81))
def test_no_width_splits_a_figure(width):
    figures = [f"{-(7**n):,}" for n in range(3, 18)]
    console = Console(width=width, file=io.StringIO())
    console.print(terminal.table("", ["id", "date", *figures], [["a_long_name_" * 4, DAYS[0], *figures]], 2))
    assert all(console.file.getvalue().split().count(each) >= 2 for each in figures)
    assert DAYS[0] in console.file.getvalue()


@pytest.mark.slow
def test_days_need_not_have_the_same_columns(client, stores, tmp_path):
    later = tmp_path / "later.zarr"
    riskbatch.run(
        job([trade("swap", "2028-06-19", "2033-06-19", 0.03, tag_region="eu")], as_of="2026-06-30"), later, client
    )
    assert table("query", *stores, later, "--by", "tag_region").tag_region.fillna("").tolist() == ["", "", "", "eu"]
    assert set(table("query", *stores, later).status) == {"ok", "failed"}
    with pytest.raises(riskbatch.InputError, match="no label 'tag_regoin'"):
        invoke("query", *stores, later, "--by", "tag_regoin")
