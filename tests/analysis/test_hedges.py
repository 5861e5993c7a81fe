"""A book with its hedges, priced again."""

import numpy as np
import pandas as pd
import pytest
import yaml
from stored_run import invoke
from support import (
    ANNUAL,
    AS_OF,
    ESTR,
    EURIBOR,
    SHARED,
    SOFR,
    command,
    flat_market,
    job,
    needs_shared,
    quote,
    slow_but,
    trade,
)

import riskbatch
from riskbatch.analysis.hedges.solution import HedgeBuckets, hedge_of
from riskbatch.analysis.query import Query

KEYS = {"models": ["market", "hull_white"], "risk": ["delta_ladder", "vega_ladder"], "primary_only": True}
BOOK = [
    trade("swap", "2027-03-17", "2035-03-17", 0.02, book="flow"),
    trade("swap", "2026-09-01", "2040-09-01", 0.04, SOFR, side="receive", book="flow"),
    trade("bermudan", "2028-06-19", "2036-06-19", 0.028, book="options"),
    trade("swaption", "2029-09-17", "2036-09-17", 0.04, SOFR, position="short", book="options"),
]


def gross_before_and_after(folder, content, *flags):
    def ladders(results):
        own = results.isel(scenario=0).sel(model=results.primary_model)
        return own.delta_ladder.sum("trade"), own.vega_ladder.sum("trade")

    before = riskbatch.run(content, folder / "store.zarr")
    invoke("hedge", folder / "store.zarr", "--out", folder / "hedges.csv", *flags)
    after = riskbatch.price(content, portfolio=[content["portfolio"], folder / "hedges.csv"])
    assert (after.status.isel(scenario=0).sel(model=after.primary_model) == "ok").all()
    return ladders(before), ladders(after), after


def test_the_quoted_instruments_leave_almost_nothing(tmp_path):
    before, after, results = gross_before_and_after(tmp_path, job(BOOK, **KEYS))
    for first, second in zip(before, after, strict=True):
        assert abs(second).sum() < 0.01 * abs(first).sum()
    swaps = results.sel(model="market", trade=(results.book == "hedges") & (results.trade_type == "swap"))
    assert (abs(swaps.pv / swaps.notional) < 1e-6).all()


@needs_shared
@pytest.mark.parametrize(
    "case", slow_but(["eur_2016", "usd_2025", "curve_futures", "curve_meetings"], "curve_meetings")
)
def test_real_curves_can_be_hedged(tmp_path, case):
    folder = SHARED / "cases" / case
    content = yaml.safe_load((folder / "job.yaml").read_text("utf-8"))
    for key in content.keys() & {"market", "portfolio", "fixings"}:
        content[key] = folder / content[key]
    content |= KEYS | {"risk": ["delta_ladder"]}
    (before, _), (after, _), _ = gross_before_and_after(tmp_path, content)
    assert abs(after).sum() < 0.01 * abs(before).sum()


def test_a_rung_between_two_buckets_is_shared_by_its_nearness(tmp_path):
    market = [{"type": "swap", "index": EURIBOR, "tenor": f"{n}Y", "value": 0.0} for n in (2, 5, 7, 10)]
    content = job([trade("swap", "2026-06-17", "2033-06-17", 0.0)], market, **KEYS)
    _, (after, _), _ = gross_before_and_after(tmp_path, content, "--swaps", "5Y,10Y")
    hedges = pd.read_csv(tmp_path / "hedges.csv")
    assert hedges.side.tolist() == ["receive", "receive"]
    np.testing.assert_allclose(hedges.notional, [1e6 * 7 / 5 * 0.6, 1e6 * 7 / 10 * 0.4], rtol=2e-3)
    assert abs(after.sum()) < 0.01


def test_a_store_with_no_ladder_says_what_to_add(tmp_path):
    riskbatch.run(job(BOOK[:1], flat_market()), tmp_path / "store.zarr")
    with pytest.raises(riskbatch.InputError, match="no delta_ladder"):
        invoke("hedge", tmp_path / "store.zarr")


@pytest.mark.parametrize(
    ("files", "scale"), [({"units": {"notional": "k", "portfolio.rate": "%"}}, 1), ({"decimal": ","}, 0)]
)
def test_the_jobs_own_spelling_reads_its_hedges(tmp_path, files, scale):
    row = trade("swap", "2027-03-17", "2035-03-17", 2 if scale else "2%", notional=5000 if scale else 5_000_000)
    (before, _), (after, _), results = gross_before_and_after(tmp_path, job([row], files=files, **KEYS))
    assert abs(after).sum() < 0.01 * abs(before).sum()
    assert (abs(results.pv.sel(model="market", trade=results.book == "hedges")) < 1).all()


def test_basis_is_apart_from_delta_and_no_input_is_replaced(tmp_path):
    short, book = "EUR-EURIBOR-3M", tmp_path / "trades.csv"
    market = [quote("swap", EURIBOR, 0.02, tenor=tenor) for tenor in ("1Y", "5Y", "10Y")]
    market += [quote("basis_swap", short, 0.001, tenor=tenor, basis_index=EURIBOR) for tenor in ("1Y", "5Y", "10Y")]
    pd.DataFrame([trade("swap", "2026-07-17", "2033-07-17", 0.02, short)]).to_csv(book, index=False)
    content = job([], market, models=["market"], risk=["delta", "basis_delta", "delta_ladder"]) | {
        "portfolio": book,
        "discount": {"EUR": EURIBOR},
    }
    results, text = riskbatch.run(content, tmp_path / "store.zarr"), book.read_text("utf-8")
    sums = hedge_of(Query(str(tmp_path / "store.zarr")), HedgeBuckets([], [], [])).sums.set_index("measure").before
    np.testing.assert_allclose(
        sums[["delta", "basis_delta"]], [results.delta.item(), results.basis_delta.item()], rtol=2e-3
    )
    assert "the run read this file" in command("hedge", tmp_path / "store.zarr", "--out", book).stderr
    assert book.read_text("utf-8") == text


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--swaps", "6M,1Y,2Y,5Y,30Y")])
def test_todays_fixing_leaves_the_first_rung_hedged_at_the_money(tmp_path, flags):
    book = [trade("swap", "2026-09-17", "2029-09-17", 0.02), trade("fra", "2026-08-17", "2027-02-17", 0.02)]
    fixings = [(AS_OF, EURIBOR, 0.022), (AS_OF, ESTR, 0.0195)]
    content = job(book, None, fixings, **KEYS)
    (before, _), (after, _), results = gross_before_and_after(tmp_path, content, *flags)
    assert (abs(after.sum()) if flags else abs(after).sum()) < 0.01 * abs(before).sum()
    hedges = results.sel(model="market", trade=results.book == "hedges")
    assert (abs(hedges.pv / hedges.notional) < 1e-6).all()


@pytest.mark.slow
def test_the_jobs_own_words_and_yesterdays_hedges_do_not_clash(tmp_path):
    swapped = {"values": {"side": {"pay": "receive", "receive": "pay"}}, "columns": {"start": "end", "end": "start"}}
    content = job([trade("swap", "2034-03-17", "2027-03-17", 0.02)], files=swapped, **KEYS)
    (before, _), (after, _), _ = gross_before_and_after(tmp_path, content, "--swaps", "5Y,10Y")
    assert abs(after.sum()) < 0.01 * abs(before.sum())
    files = [content["portfolio"], tmp_path / "hedges.csv"]
    riskbatch.run(content | {"portfolio": files}, tmp_path / "hedged.zarr")
    invoke("hedge", tmp_path / "hedged.zarr", "--swaps", "5Y,7Y,10Y", "--out", tmp_path / "more.csv")
    assert (riskbatch.price(content, portfolio=[*files, tmp_path / "more.csv"]).status[0, 0] == "ok").all()


def test_a_hedge_on_an_index_of_the_jobs_own_says_so(tmp_path):
    own = {"indices": {"EUR-OWN": ANNUAL}, "risk": ["delta_ladder"]}
    content = job([trade("swap", "2027-03-17", "2035-03-17", 0.02, "EUR-OWN")], flat_market("EUR-OWN"), **own)
    riskbatch.run(content, tmp_path / "own.zarr")
    notes = hedge_of(Query(str(tmp_path / "own.zarr")), HedgeBuckets((), (), ())).notes
    assert any(note.startswith("EUR-OWN is an index of this job alone") for note in notes)
