"""Reading a store: queries, differences, the morning page, the recipes and the released format."""

import html
import io
import json
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from support import EURIBOR, ROOT, SOFR, flat_market, job, quote, trade
from typer.testing import CliRunner

import riskbatch
from riskbatch.cli.main import app
from riskbatch.report.summary import doubts
from riskbatch.storage.location import Location

DATES = "2027-06-17", "2032-06-17"
SCRIPT, FORMULA = "<script>document.title='x'</script>", "=SUM(A1)"
TARN = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1, book="exotics")
BOOK = [
    trade("swap", *DATES, 0.025, id=FORMULA, book="flow", tag_desk="a"),
    trade("swap", *DATES, 0.045, SOFR, id="007", book="flow", tag_desk="b"),
    trade("swaption", *DATES, 0.03, id=SCRIPT, book="<b>options</b>", tag_desk="a"),
    TARN | {"id": "tarn", "tag_desk": "b"},
    TARN | {"id": "other tarn", "target": 0.12, "tag_desk": "b"},
    trade("swap", "2025-01-06", "2030-01-06", 0.02, id="<img src=x>", book="flow", tag_desk="a"),
]
MARKET = flat_market() + flat_market(SOFR, 0.04)
MOVES = np.cumsum(np.random.default_rng(1).normal(0, 0.001, 11))
HISTORY = pd.concat(
    pd.DataFrame(MARKET).assign(
        date=f"2024-01-{10 + n}", value=lambda q, move=move: q.value + move * (q.type == "zero_rate")
    )
    for n, move in enumerate(MOVES)
)
KEYS = {"models": ["market", "hull_white"], "monte_carlo": {"paths": 1024}}
SWEEPS = [{"grid": {"parallel": ["-1%", "1%"], "relative_vol": [0, 0.2]}}, {"history": HISTORY}]
JOB = job(BOOK, MARKET, risk=["delta", "delta_ladder", "vega_ladder"], scenarios=SWEEPS, **KEYS)


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "store.zarr"
    riskbatch.run(JOB, path, client)
    return path


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def table(*arguments):
    return pd.DataFrame(json.loads(invoke(*arguments, "--format", "json")))


def primary(store, name="pv"):
    results = xr.open_zarr(store).load()
    return results[name].sel(model=xr.DataArray(list(results.primary_model.values), dims="trade"))


def test_filters_and_ranks(store):
    rows, expected = table("query", store), primary(store)[0]
    assert rows.trade.tolist() == [each["id"] for each in BOOK]
    np.testing.assert_array_equal(rows.pv, expected)
    assert "missing fixing" in rows.message.iloc[-1]
    assert table("query", store, "--tag", "desk=b", "--book", "exo*", "--model", "*").shape[0] == 4
    assert table("query", store, "--top", 1).trade[0] == expected.trade[np.nanargmax(abs(expected.values))]
    assert len(table("query", store, "--trade", "007", "--scenario", "*")) == 15
    ladder = table("query", store, "--trade", "007", "--measure", "delta_ladder")
    assert ladder.delta_ladder.sum() == pytest.approx(float(primary(store, "delta")[0, 1]), rel=0.01)
    assert table("query", store, "--measure", "model_range", "--top", 1).trade[0] == SCRIPT
    assert FORMULA in invoke("query", store)
    with pytest.raises(riskbatch.InputError, match="there is no book 'flo'; did you mean 'flow'"):
        invoke("query", store, "--book", "flo")


def test_groups_never_add_currencies_or_make_up_an_error(store):
    values = primary(store)[0].values
    books = table("query", store, "--by", "book").set_index(["book", "currency"])
    assert books.loc["flow", "EUR"][["pv", "trades", "missing"]].tolist() == [values[0], 1, 1]
    assert books.pv_stderr["exotics", "EUR"] > np.hypot(*primary(store, "pv_stderr")[0, 3:5].values)
    desks = table("query", store, "--by", "tag_desk").set_index(["tag_desk", "currency"])
    assert desks.pv["b", "EUR"] == pytest.approx(values[3:5].sum())
    assert np.isnan(desks.pv_stderr["b", "EUR"])
    assert desks.missing["a", "EUR"] == 1


def test_pnl_and_value_at_risk(store):
    values = primary(store).isel(trade=[0, 2, 3, 4]).sum("trade").values
    pnl = table("query", store, "--pnl", "--currency", "EUR")
    np.testing.assert_allclose(pnl.pnl, values[1:] - values[0])
    losses = np.sort(values[0] - values[5:])[::-1]
    risk = table("query", store, "--var", 0.75, "--currency", "EUR").iloc[0]
    assert (risk["var"], risk.scenarios, risk.missing) == (pytest.approx(losses[2]), 10, 1)
    assert risk.expected_shortfall == pytest.approx((losses[0] + losses[1] + losses[2] / 2) / 2.5)


def test_a_query_reads_only_its_own_chunks(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    for chunk in [*copy.glob("pv/c/0/1/*"), *copy.glob("delta/c/*/*/*"), *copy.glob("status/c/*/*/*")]:
        chunk.write_bytes(b"damaged")
    assert len(table("query", copy, "--trade", "007", "--scenario", "*")) == 15


def test_labels_stay_text_in_every_format(store, tmp_path):
    for suffix in ("csv", "json", "parquet", "xlsx"):
        invoke("query", store, "--out", tmp_path / f"out.{suffix}")
    ids = [each["id"] for each in BOOK]
    assert pd.read_parquet(tmp_path / "out.parquet").trade.tolist() == ids
    assert [row["trade"] for row in json.loads((tmp_path / "out.json").read_text())] == ids
    assert pd.read_csv(tmp_path / "out.csv", dtype=str).trade.tolist() == [f"'{FORMULA}", *ids[1:]]
    column = next(
        each for each in openpyxl.load_workbook(tmp_path / "out.xlsx").active.columns if each[0].value == "trade"
    )
    assert [(cell.value, cell.data_type) for cell in column[1:]] == [(each, "s") for each in ids]


def test_an_unfinished_store_is_refused_unless_asked_for(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "copy")
    (copy / "zarr.json").write_text((copy / "zarr.json").read_text().replace('"complete": true', '"complete": false'))
    for arguments in (("query", copy), ("diff", store, copy), ("report", copy, "--out", tmp_path / "page.html")):
        with pytest.raises(riskbatch.RunError, match="unfinished"):
            invoke(*arguments)
        assert invoke(*arguments, "--allow-incomplete")


def test_diff(store, client, tmp_path):
    rows = [BOOK[0] | {"rate": 0.026}, *BOOK[2:], trade("cap", *DATES, 0.03, id="new")]
    riskbatch.run(job(rows, MARKET, **KEYS | {"monte_carlo": {"paths": 1024, "seed": 2}}), tmp_path / "next", client)
    verdicts = table("diff", store, tmp_path / "next").set_index("trade").verdict.to_dict()
    noise = "within Monte Carlo error"
    assert verdicts == {"007": "dropped", "new": "new", FORMULA: "moved", "tarn": noise, "other tarn": noise}
    assert "0 differ, and 6 are the same" in invoke("diff", store, store)


PROBE = """<script>addEventListener("load", () => { const all = (what) => [...document.querySelectorAll(what)];
document.body.textContent = JSON.stringify({title: document.title, headings: all("h2").map((e) => e.textContent),
cells: all("td").map((e) => e.textContent), injected: all("body script, img, b").length,
drawn: all("svg").map((e) => e.getBBox().width), maps: all(".heat").length,
overflow: document.documentElement.scrollWidth > innerWidth}) })</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs chromium")
def test_the_page_in_a_browser(store, tmp_path):
    invoke("report", store, "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert not re.search(r"<(script|link|img)|https?:", page)
    # Without its policy the page would run any script that a label had slipped in.
    (tmp_path / "probe.html").write_text(re.sub(r"<meta http-equiv[^>]*>", lambda _: PROBE, page), encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1280,900", "--dump-dom"]
    shown = subprocess.run(
        ["chromium", *flags, (tmp_path / "probe.html").as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown.stdout, re.DOTALL)[1]))
    assert seen["title"] == "riskbatch: 2026-06-15"
    assert seen["headings"][:5] == ["Failures", "Doubts", "Book totals", "Ladders", "Scenario P&L"]
    assert {SCRIPT, "<b>options</b>"} <= set(seen["cells"])
    assert seen["cells"][0].startswith("<img src=x>")
    assert (seen["injected"], seen["overflow"]) == (0, False)
    assert min(seen["drawn"]) > 100
    assert seen["maps"] >= 4


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """A store that format 1 wrote. Every later release must open it as it is."""
    folder = tmp_path_factory.mktemp("format-1")
    zipfile.ZipFile(ROOT / "tests/fixtures/format-1.zip").extractall(folder)
    return folder


def test_a_store_of_format_1_opens_whole(released, tmp_path):
    tree = xr.open_datatree(released, engine="zarr", chunks=None).load()
    for node in tree.subtree:
        opened = riskbatch.open_results(released, group=None if node.is_root else node.path).load()
        assert set(node.data_vars) == set(opened.data_vars)
    assert tree.attrs["format_version"] == 1
    rows = table("query", released)
    assert rows.pv[:5].sum() == pytest.approx(table("query", released, "--by", "currency").pv.sum())
    assert rows.status.tolist() == ["ok"] * 5 + ["failed"]
    assert np.isfinite(table("query", released, "--var", 0.9)["var"]).all()
    invoke("report", released, "--out", tmp_path / "page.html")


@pytest.mark.parametrize("library", ["xarray", "pandas", "zarr"])
def test_the_recipes_need_no_riskbatch(library, store, released):
    runner = "import runpy, sys; sys.modules['riskbatch'] = None; del sys.argv[0]; runpy.run_path(sys.argv[0])"
    for path in (store, released):
        arguments = [sys.executable, "-W", "error", "-c", runner, ROOT / f"storage/recipes/with_{library}.py", path]
        done = subprocess.run(arguments, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        found = pd.read_csv(io.StringIO(done.stdout), sep="\t", names=["trade", "pv"], nrows=6, index_col=0).pv
        np.testing.assert_allclose(found[[each["id"] for each in BOOK]], primary(path)[0], atol=0.005)
        assert library != "xarray" or "'parallel': 2" in done.stdout


def test_a_doubt_is_named_on_the_report(client, tmp_path):
    """Hull-White has no skew, so it misses a long digital on a steep smile."""
    skew = [
        quote("caplet_normal_vol", EURIBOR, vol, "5Y", strike=strike) for strike, vol in ((0.01, 0.005), (0.05, 0.012))
    ]
    market = [each for each in flat_market() if each["type"] != "caplet_normal_vol"] + skew
    book = [trade("digital_cap", *DATES, 0.03, payout=0.05), trade("cap", *DATES, 0.03)]
    path, page = tmp_path / "store.zarr", tmp_path / "report.html"
    results = riskbatch.run(job(book, market, **KEYS), path, client).sel(scenario="base", model="hull_white")
    assert results.status.values.tolist() == ["ok", "ok"]
    assert (np.abs(results.vanilla_gap.values) > 2500).tolist() == [True, False]
    assert [row[:2] for row in doubts(Location.of(path))] == [("digital_cap", "hull_white")]
    invoke("report", path, "--out", page)
    assert "bp of notional above the market" in page.read_text(encoding="utf-8")
