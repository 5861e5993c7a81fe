"""A book in several currencies keeps the batch's promises, and its stores can be explained and hedged."""

import numpy as np
import pytest
import xarray as xr
from linked_market import EURIBOR_3M, STIBOR, TONA, basis_swap, edited, forward, linked, market, priced, swap
from stored_run import invoke
from support import ESTR, SOFR, slow_but

import riskbatch
from riskbatch.analysis.hedges.solution import HedgeBuckets, hedge_of
from riskbatch.analysis.query import Query
from riskbatch.analysis.run_summary import RunSummary
from riskbatch.storage.location import Location
from riskbatch.storage.tables import Arrays

OPTION = {"type": "swaption", "start": "2031-06-17", "end": "10Y", "rate": 0.04}
BOOK = [
    basis_swap(spread=0.01, basis_spread=0.01, resets=None, other_notional=1.2e7, start="2026-09-16"),
    basis_swap(STIBOR, EURIBOR_3M, start="2026-09-16"),
    forward("USDJPY", 140.0),
    swap(start="2026-09-16", tag_netting_set_id="A"),
    swap(id="in_euros", **OPTION),
    swap(id="in_dollars", collateral=SOFR, **OPTION),
    swap(SOFR, id="in_yen", collateral=TONA, **OPTION),
]
EURO_BASIS = {"index": ESTR, "type": "xccy_basis_swap"}
KEYS = {
    "models": "hull_white",
    "risk": ["delta_ladder", "fx_delta", "theta"],
    "reporting_currency": "USD",
    "collateral": {"netting_sets": {"A": "TONA + 20bp"}},
    "scenarios": {"table": {"weak": {"fx": {"EUR": "-10%"}, "parallel": "20bp"}}},
}


@pytest.fixture(scope="module")
def first(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("currencies") / "first.zarr"
    assert (riskbatch.run(linked(BOOK, **KEYS), path, client).status == "ok").all()
    return path


def test_any_partitions_give_the_bits_of_a_trade_alone(client, first, tmp_path):
    whole = riskbatch.open_results(first)
    singly = riskbatch.run(linked(BOOK, **KEYS, batch={"partition_size": 1}), tmp_path / "s.zarr", client)
    xr.testing.assert_equal(whole, singly)
    alone = [priced([row], scenario=1, **KEYS).pv.item() for row in BOOK[::2]]
    assert whole.pv.sel(scenario="weak").values[0, ::2].tolist() == alone


@pytest.mark.parametrize("picked", slow_but([{"index": TONA, "type": "swap"}, EURO_BASIS], EURO_BASIS))
def test_reuse_prices_again_what_reads_another_currencys_change(client, first, tmp_path, picked):
    content = linked(BOOK, edited(market(), lambda x: x + 1e-4, **picked), **KEYS)
    again = riskbatch.run(content, tmp_path / "again.zarr", client, reuse=first)
    xr.testing.assert_equal(again, riskbatch.run(content, tmp_path / "afresh.zarr", client))
    moved = (again.pv != riskbatch.open_results(first).pv).isel(scenario=0, model=0)
    assert moved.values[-3:].sum() == 1
    assert again.attrs["reused"] == 2 * 3  # the base, its theta and the scenario


def test_a_move_in_spots_is_the_cause_fx_and_one_in_the_basis_is_curves(client, first, tmp_path):
    spots = edited(market(), lambda x: 1.02 * x, index="EURUSD")
    later = edited(spots, lambda x: x - 2e-4, type="xccy_basis_swap")
    riskbatch.run(linked(BOOK[:-1], later, **KEYS), tmp_path / "later.zarr", client)
    moves = riskbatch.attribute(first, tmp_path / "later.zarr", tmp_path / "moves.zarr", client).load()
    moves = moves.sel(trade=[row["id"] for row in BOOK])
    base, old_spots, both = (
        priced(BOOK, quotes, **KEYS).pv.values
        for quotes in (market(), edited(market(), lambda x: x - 2e-4, type="xccy_basis_swap"), later)
    )
    np.testing.assert_allclose(moves.pnl.sel(cause="curves"), old_spots - base, atol=1e-4)
    np.testing.assert_allclose(moves.pnl.sel(cause="fx"), both - old_spots, atol=1e-4)
    np.testing.assert_allclose(moves.pnl.sel(cause=["unexplained", "settings", "amended"]), 0, atol=1e-4)
    chosen = moves.sel(cause=["curves", "fx"])
    np.testing.assert_allclose(chosen.predicted, chosen.pnl, rtol=0.02, atol=5)
    assert abs(chosen.pnl[0]).min() > 1e4


def test_hedges_in_each_currency_net_a_ladder_that_is_in_another(client, tmp_path):
    fixed = basis_swap(id="x", spread=None, resets=None, other_notional=1.1e7, basis_rate=0.04, start="2026-09-16")
    content = linked([fixed], risk=["delta_ladder"], reporting_currency="USD")
    riskbatch.run(content, tmp_path / "fixed.zarr", client)
    hedges = hedge_of(Query(str(tmp_path / "fixed.zarr")), HedgeBuckets((), (), ())).trades
    after = riskbatch.price(content, portfolio=[content["portfolio"], hedges], risk=["delta"]).squeeze()
    in_dollars = after.delta * np.where(after.currency == "EUR", 1.1, 1.0)
    assert abs(in_dollars.sum()) < 0.01 * abs(in_dollars[0])


def test_a_run_with_fx_delta_has_a_summary_and_a_report(first, tmp_path):
    assert RunSummary.of(Arrays(Location.of(str(first)))).risks == ["theta"]
    invoke("report", first, "--out", tmp_path / "page.html")
    assert "theta" in (tmp_path / "page.html").read_text()
