"""Queries, P&L and differences."""

import shutil

import numpy as np
import pytest
from stored_run import BOOK, DATES, FORMULA, KEYS, MARKET, SCRIPT, invoke, primary, table
from support import job, trade

import riskbatch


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


def test_diff(store, client, tmp_path):
    rows = [BOOK[0] | {"rate": 0.026}, *BOOK[2:], trade("cap", *DATES, 0.03, id="new")]
    riskbatch.run(job(rows, MARKET, **KEYS | {"monte_carlo": {"paths": 1024, "seed": 2}}), tmp_path / "next", client)
    verdicts = table("diff", store, tmp_path / "next").set_index("trade").verdict.to_dict()
    noise = "within Monte Carlo error"
    assert verdicts == {"007": "dropped", "new": "new", FORMULA: "moved", "tarn": noise, "other tarn": noise}
    assert "0 differ, and 6 are the same" in invoke("diff", store, store)
