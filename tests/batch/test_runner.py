"""Whole runs on real clusters of worker processes."""

import ipaddress
import json
import subprocess
import sys
import warnings

import numpy as np
import psutil
import pytest
import xarray as xr
from support import EURIBOR, SOFR, job, price, trade, write_job

import riskbatch
from riskbatch.batch.journal_entries import priced_in
from riskbatch.batch.recorder import Recorder
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job

INVERSE = {"coupon_gearing": -2, "coupon_floor": 0, "target": 0.1}
BOOK = [
    trade("swap", "2026-08-04", "2041-08-04", 0.03, id="007", book="flow", tag_desk="Zürich"),
    trade("swap", "2026-06-17", "2031-06-17", 0.04, SOFR, id="ois", book="flow"),
    trade("cap", "2026-09-01", "2029-09-01", 0.04, SOFR, book="options"),
    trade("swaption", "2028-02-07", "2033-02-07", 0.03, book="options"),
    trade("bermudan", "2027-11-03", "2034-11-03", 0.025, book="options"),
    trade("tarn", "2026-10-12", "2031-10-12", 0.08, id="short_tarn", coupon_index=EURIBOR, **INVERSE),
    trade("tarn", "2027-01-20", "2042-01-20", 0.07, id="long_tarn", coupon_index=EURIBOR, book="options", **INVERSE),
    trade("swap", "2025-01-06", "2030-01-06", 0.02, id="no_fixing", book="flow"),
]
KEYS = {
    "models": {"market": {}, "hull_white": {}, "lmm": {}, "lmm_3": {"type": "lmm", "factors": 3}},
    "risk": ["delta", "vega", "corr"],
    "monte_carlo": {"paths": 2048, "seed": 5},
    "reporting_currency": "USD",
}
SWAP = job(BOOK[:1])


def group(store, name):
    return riskbatch.open_results(store, group=name).load()


def assert_same_bits(first, second):
    for name in first.data_vars:
        a, b = first[name].values, second[name].values
        assert a.tobytes() == b.tobytes() if a.dtype.kind == "f" else a.tolist() == b.tolist(), name


def assert_same_stores(first, second):
    for name in (None, "totals", "totals/by_model", "calibration/quotes", "calibration/parameters"):
        assert_same_bits(group(first, name), group(second, name))


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("batch") / "book.zarr"
    riskbatch.run(job(BOOK, **KEYS), out=path, client=client)
    return path


def test_one_worker_gives_the_bits_of_two(store, tmp_path):
    riskbatch.run(job(BOOK, **KEYS), out=tmp_path / "one.zarr", workers=1)
    assert_same_stores(store, tmp_path / "one.zarr")


@pytest.mark.parametrize("size", [1, 3])
def test_the_partition_size_changes_no_bit(store, client, tmp_path, size):
    riskbatch.run(job(BOOK, batch={"partition_size": size}, **KEYS), out=tmp_path / "other.zarr", client=client)
    assert_same_stores(store, tmp_path / "other.zarr")


@pytest.mark.parametrize("row", [BOOK[2], BOOK[4], BOOK[5]], ids=lambda row: row["id"])
def test_a_trade_alone_has_its_bits_in_the_book(store, client, row):
    alone = riskbatch.run(job([row], **KEYS), client=client)
    assert_same_bits(alone, group(store, None).sel(trade=[row["id"]]))


def test_this_process_gives_the_bits_of_the_cluster(store):
    assert_same_bits(price(job(BOOK, **KEYS)), group(store, None).sel(scenario="base"))


def test_a_bad_trade_fails_alone_and_what_is_not_computed_is_nan(store):
    results = group(store, None).sel(scenario="base")
    assert set(results.trade.values[(results.status == "failed").any("model")]) == {"no_fixing"}
    assert ((results.status == "ok") == results.pv.notnull()).all()
    assert ((results.pv_stderr > 0) == (results.method == "monte_carlo")).all()
    assert (results["corr"].sel(model="hull_white").dropna("trade") == 0).all()
    assert riskbatch.open_results(store).complete


def test_plain_xarray_opens_the_store_with_no_warning(store):
    script = (
        "import sys, xarray; results = xarray.open_zarr(sys.argv[1]).load();"
        "xarray.open_datatree(sys.argv[1], engine='zarr');"
        "assert 'riskbatch' not in sys.modules; print(results.tag_desk.sel(trade='007').item(), results.as_of)"
    )
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-W", "error", "-c", script, store], capture_output=True, encoding="utf-8"
    )
    assert (done.stdout, done.stderr) == ("Zürich 2026-06-15\n", "")
    assert json.loads((store / "zarr.json").read_text())["zarr_format"] == 3
    with warnings.catch_warnings(action="error"):
        for node in xr.open_datatree(store, engine="zarr").subtree:
            for variable in node.variables.values():
                assert {"units", "long_name"} <= set(variable.attrs)


def test_calibrations_and_inputs_are_stored(store):
    results, quotes = group(store, None), group(store, "calibration/quotes").to_dataframe()
    name = results.calibration_id.sel(scenario="base", model="hull_white", trade="bermudan").item()
    basket = quotes[quotes.calibration_id == name]
    assert list(basket.tenor) == [7, 6, 5, 4, 3, 2, 1]
    np.testing.assert_allclose(basket.model_vol, basket.market_vol, atol=1e-9)
    parameters = group(store, "calibration/parameters").to_dataframe()
    assert len(parameters[(parameters.calibration_id == name) & (parameters.parameter == "volatility")]) == 7
    assert list(group(store, "inputs/trades").id.values) == [row["id"] for row in BOOK]
    assert group(store, "inputs").job["models"]["lmm_3"]["factors"] == 3


def test_totals_are_by_currency_or_converted(store):
    results = group(store, None).sel(scenario="base", model="hull_white")
    totals = group(store, "totals/by_model").sel(scenario="base", model="hull_white")
    assert list(totals.currency.values) == ["EUR", "USD", "*USD"]
    euros, dollars = (results.pv.where(results.currency == each).sum().item() for each in ("EUR", "USD"))
    np.testing.assert_allclose(totals.pv.sel(book="*"), [euros, dollars, 1.15 * euros + dollars])
    flow = totals.sel(book="flow", currency="EUR")
    assert (flow.pv, flow.trades, flow.missing) == (results.pv.sel(trade="007"), 1, 1)


@pytest.mark.slow
def test_reported_errors_match_the_spread_over_seeds():
    """For each trade and measure, and for the book, whose trades share paths and partly offset."""
    book = [BOOK[3], BOOK[5], BOOK[5] | {"id": "hedge", "side": "receive", "target": 0.11}]
    models = {"hull_white": {"method": "monte_carlo"}, "lmm": {"calibrate_to": "caplets", "volatility": "flat"}}
    runs = [
        price_in_process(load_job(job(book, models=models, risk=["vega"], monte_carlo={"paths": 2048, "seed": seed})))
        for seed in range(48)
    ]
    ratios = []
    for part, cells in ((0, np.s_[:]), (2, np.s_[:, 0, 0])):
        for name in ("pv", "vega"):
            found, errors = (np.array([run[part][key][cells] for run in runs]) for key in (name, f"{name}_stderr"))
            ratios += list((found.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))).ravel())
    # A deviation from 48 draws is itself uncertain by 10%.
    assert 0.65 < min(ratios) < max(ratios) < 1.35
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [
        each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
    ]
    assert len(listening) >= 5
    assert all(ipaddress.ip_address(address).is_loopback for address in listening)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import riskbatch\nprint(riskbatch.run({str(write_job(tmp_path, SWAP))!r}, workers=2).status.item())"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("ok\n", "")


class TestTheOutputPath:
    def test_a_store_is_replaced_only_with_overwrite(self, client, tmp_path):
        out = tmp_path / "results.zarr"
        riskbatch.run(SWAP, out, client)
        with pytest.raises(riskbatch.InputError, match="--overwrite"):
            riskbatch.run(job(BOOK[1:2]), out, client)
        assert riskbatch.open_results(out).trade.item() == "007"
        assert riskbatch.run(job(BOOK[1:2]), out, client, overwrite=True).trade.item() == "ois"
        assert [each.name for each in tmp_path.iterdir()] == ["results.zarr"]

    @pytest.mark.parametrize("what", ["folder", "file", "other zarr"])
    @pytest.mark.parametrize("flag", ["overwrite", "resume"])
    def test_anything_else_is_never_replaced(self, client, tmp_path, what, flag):
        out = tmp_path / "mine"
        if what == "other zarr":
            xr.Dataset({"x": ("n", [1.0])}).to_zarr(out, consolidated=False)
        elif what == "folder":
            out.mkdir()
            (out / "thesis.tex").write_text("years of work")
        else:
            out.write_text("years of work")
        before = sorted(tmp_path.rglob("*"))
        with pytest.raises(riskbatch.InputError, match="not a riskbatch store"):
            riskbatch.run(SWAP, out, client, **{flag: True})
        assert sorted(tmp_path.rglob("*")) == before

    def test_an_interrupted_run_is_unfinished_and_resumes_to_the_same_bits(self, store, client, tmp_path, monkeypatch):
        out, added, add = tmp_path / "cut.zarr", [], Recorder.add

        def add_until_three(self, *arguments):
            add(self, *arguments)
            added.append(arguments[1])
            if len(added) == 3:
                raise KeyboardInterrupt

        monkeypatch.setattr(Recorder, "add", add_until_three)
        with pytest.raises(KeyboardInterrupt):
            riskbatch.run(job(BOOK, **KEYS), out, client)
        with pytest.raises(riskbatch.RunError, match="unfinished"):
            riskbatch.open_results(out)
        assert (xr.open_zarr(out).status == "pending").all()
        with pytest.raises(riskbatch.InputError, match="the job key monte_carlo, the portfolio data"):
            riskbatch.run(job(BOOK[1:], **KEYS | {"monte_carlo": {"seed": 6}}), out, client, resume=True)
        riskbatch.run(job(BOOK, batch={"partition_size": 2}, **KEYS), out, client, resume=True)
        assert_same_stores(store, out)
        cells = [(own.outcome.model, n) for each in added for own in priced_in(each.values) for n in own.outcome.trades]
        assert len(cells) == len(set(cells))
