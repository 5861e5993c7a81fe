"""The morning page."""

import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from stored_run import DATES, KEYS, SCRIPT, invoke
from support import EURIBOR, flat_market, job, quote, trade

import riskbatch
from riskbatch.analysis.run_summary import doubts
from riskbatch.storage.location import Location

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
