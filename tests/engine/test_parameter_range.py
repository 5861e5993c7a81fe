import numpy as np
import pytest
from spread_markets import MATRIX, SPREAD, correlations
from support import job, price, trade

import riskbatch
from riskbatch.analysis.overview.overview import Overview
from riskbatch.analysis.query import Query
from riskbatch.report.page.morning import morning_page

DATES = "2027-06-17", "2032-06-17"
BOOK = [
    trade("steepener", *DATES, 0.0, side="receive", coupon_index=SPREAD, coupon_gearing=4, call_right="short"),
    trade("bermudan", *DATES, 0.028),
    trade("swap", *DATES, 0.028),
]
KEYS = {"models": ["lmm", "hull_white"], "monte_carlo": {"paths": 2048, "regression_paths": 2048}}


def test_the_range_is_separate_runs_at_each_end():
    results = price(
        job(BOOK, MATRIX, risk=["parameter_range"], parameter_ranges={"mean_reversion": ["1%", "6%"]}, **KEYS)
    )
    ends = [
        price(
            job(
                BOOK,
                MATRIX,
                **KEYS
                | {"models": {"lmm": {"correlation": {"decay": decay}}, "hull_white": {"mean_reversion": speed}}},
            )
        ).pv
        for decay, speed in ((0.01, 0.01), (0.05, 0.03), (0.15, 0.06))
    ]
    for name, expected in (
        ("low", np.min(ends, axis=0)),
        ("high", np.max(ends, axis=0)),
        ("range", np.ptp(ends, axis=0)),
    ):
        np.testing.assert_allclose(results[f"parameter_{name}"], expected, atol=0.5)
    assert results.parameter_range.values[0, 0] > 4 * results.parameter_range_stderr.values[0, 0] > 0
    assert np.isnan(price(job(BOOK[1:], MATRIX, models="hull_white")).parameter_range).all()


def test_a_correlation_that_quotes_pin_has_no_range():
    results = price(
        job(BOOK[:1], MATRIX + correlations(0.8, 0.8), risk=["parameter_range"], **KEYS | {"models": "lmm"})
    )
    assert results.parameter_range.item() == 0


def test_corr_names_any_other_trade_that_hangs_on_an_assumed_correlation():
    snowball = trade("snowball", "2026-12-17", "2041-12-17", 0.03, side="receive", previous_coupon=0.03)
    results = price(job([snowball, BOOK[1]], MATRIX, risk=["corr"], **KEYS | {"models": "lmm"})).isel(model=0)
    hangs = 10 * (abs(results["corr"]) - 2 * results.corr_stderr) > 25e-4 * 1e6
    assert (
        hangs.values.tolist()
        == ["assumed correlation" in message for message in results.message.values]
        == [True, False]
    )


@pytest.mark.slow
def test_it_stands_beside_the_model_range_in_the_store_a_query_and_the_report(tmp_path):
    content = job(
        BOOK,
        MATRIX + correlations(0.8, 0.8),
        risk=["parameter_range", "corr_ladder"],
        scenarios={"grid": {"correlation": [0.02]}},
        **KEYS,
    )
    stored = riskbatch.run(content | {"primary": {"bermudan": "hull_white"}}, tmp_path / "out", workers=1)
    assert stored.corr_quote.values.tolist() == [
        f"EUR-EURIBOR-6M correlation {expiry}x10Y-2Y ATM" for expiry in ("1Y", "5Y")
    ]
    assert np.isnan(stored.parameter_range[1]).all()
    base, store = stored.sel(scenario="base"), str(tmp_path / "out")
    table = Query(store, ["model_range", "parameter_range"]).table().set_index("trade")
    assert table.parameter_range["bermudan"] == base.parameter_range.sel(model="hull_white", trade="bermudan") > 0
    assert table.model_range["bermudan"] == base.model_range.sel(trade="bermudan")
    totals = Query(store, ["corr_ladder"], by=["currency"]).table()
    np.testing.assert_allclose(totals.corr_ladder, base.corr_ladder.sel(model="lmm", trade="steepener"))
    page = morning_page(Overview.of(store))
    assert "mean_reversion=0.08" in page
    assert "5Yx10Y-2Y" in page


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"parameter_ranges": {"mean_reversion": [0.1, 0]}}, "lowest value first"),
        ({"scenarios": {"grid": {"correlation": [0.1]}}}, "no correlation quote"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(riskbatch.InputError, match=words):
        price(job(BOOK, MATRIX, **keys))
