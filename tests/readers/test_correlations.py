import numpy as np
import pandas as pd
import pytest
from spread_markets import MATRIX, correlations, on_spread, option
from support import AS_OF, EURIBOR, SHARED, job, needs_shared, price, quote, values

import riskbatch
from riskbatch.job.load import load_job

BOOK = [option("cms_cap", 1, 0), option("cms_cap", 5, 0)]


def test_ores_keys_in_a_file_of_their_own_are_the_native_quotes(tmp_path):
    keys = {
        "RATE/EUR-CMS-10Y/EUR-CMS-2Y/1Y/ATM": 0.7,
        "RATE/EUR-CMS-2Y/EUR-CMS-10Y/2Y/ATM": 0.75,
        "PRICE/EUR-CMS-10Y/EUR-CMS-2Y/5Y/ATM": 0.015,
        "RATE/EUR-CMS-10Y/FX-ECB-USD-EUR/1Y/ATM": 0.2,
        "RATE/USD-CMS-10Y/USD-CMS-2Y/1Y/ATM": 0.2,
    }
    (tmp_path / "ore.txt").write_text("".join(f"{AS_OF} CORRELATION/{key} {value}\n" for key, value in keys.items()))
    content = job(BOOK, MATRIX)
    content["market"] = [tmp_path / "ore.txt", content["market"]]
    native = [*correlations(0.7, 0.75, expiries=("1Y", "2Y")), on_spread("spread_cap_price", 0.015, "5Y")]
    np.testing.assert_array_equal(price(content).pv.values[0], values(BOOK, MATRIX + native))
    assert any("skipped 2 quotes" in note for note in load_job(content).notes)
    ignored = load_job(content | {"ignore_quotes": "* correlation *"})
    assert [each.kind for each in ignored.quotes if each.second_tenor] == ["spread_cap_price"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([on_spread("correlation", 80, "1Y")], "write 80%"),
        ([on_spread("correlation", 0.8, "1Y", tenor="10Y")], "two tenors"),
        ([on_spread("correlation", 0.8, "1Y", tenor="2Y-10Y")], "longer tenor first"),
        ([on_spread("correlation", 0.8, "2026-01-15")], "not after the valuation date"),
        ([on_spread("swaption_normal_vol", 0.008, "7Y")], "takes one tenor"),
        ([on_spread("spread_normal_vol", 55, "1Y")], "55bp"),
        ([on_spread("spread_option_price", 35, "1Y")], "35bp"),
        ([on_spread("correlation", 0.8, "1Y"), on_spread("spread_normal_vol", "55bp", "1Y")], "pin one correlation"),
    ],
)
def test_a_bad_quote_is_refused(rows, words):
    with pytest.raises(riskbatch.InputError, match=words):
        load_job(job(BOOK, MATRIX + rows))


def history(seed, days=420):
    """A level and a slope walk at random. To first order a swap rate is the zero rate of its tenor."""
    random, tenors = np.random.default_rng(seed), np.array([1, 2, 5, 10, 17])
    level, slope = 2e-4 * np.cumsum(random.standard_t(6, (2, days)), axis=1)
    rates = 0.01 + level[:, None] + slope[:, None] * (tenors - 2) / 8
    dates = pd.bdate_range(end="2026-06-12", periods=days).strftime("%Y-%m-%d")
    rows = [
        quote("zero_rate", EURIBOR, round(rate, 8), tenor=f"{tenor}Y") | {"date": date}
        for date, own in zip(dates, rates, strict=True)
        for tenor, rate in zip(tenors, own, strict=True)
    ]
    return pd.DataFrame(rows)[["date", "type", "index", "tenor", "value"]]


def test_an_estimate_finds_a_known_correlation_within_its_own_error(tmp_path):
    scores = []
    for seed in range(12):
        history(seed).to_csv(tmp_path / "history.csv", index=False)
        found = riskbatch.estimate_correlations(
            tmp_path / "history.csv", EURIBOR, tenors=["2Y", "10Y"], expiries=["1D"]
        )
        scores.append(((found.correlation - 0.5**0.5) / found.correlation_stderr).item())
    assert abs(np.mean(scores)) < 3 / 12**0.5
    assert 0.5 < np.std(scores, ddof=1) < 1.7  # 99% of samples of twelve


def test_a_day_with_a_spike_is_left_out_and_named():
    days = history(0)
    clean = riskbatch.estimate_correlations(days, EURIBOR)
    days.loc[1003, "value"] -= 0.02
    found = riskbatch.estimate_correlations(days, EURIBOR)
    assert (clean.attrs["spikes"], found.attrs["spikes"]) == ([], [days.date[1003]])
    np.testing.assert_allclose(found.correlation, clean.correlation, atol=0.01)


def test_the_job_key_prices_on_the_estimate_and_says_so():
    days = history(0)
    found = riskbatch.estimate_correlations(days, EURIBOR, window="1Y", tenors=["2Y", "10Y"])
    assert (found.attrs["first"], found.attrs["last"], found.attrs["days"]) == ("2025-06-12", "2026-06-12", 262)
    keys = {"history": days, "window": "1Y", "tenors": ["2Y", "10Y"]}
    results = price(job(BOOK, MATRIX, correlation_history=keys, risk=["parameter_range"])).isel(model=0)
    for errors, end in ((0, 0), (2, results.parameter_moves.sel(parameter_end="estimated correlations+2 errors"))):
        moved = (found.correlation + errors * found.correlation_stderr).values[0]
        quoted = correlations(*moved, expiries=found.expiry.values)
        np.testing.assert_allclose(results.pv + end, values(BOOK, MATRIX + quoted), rtol=1e-9)
    assert "estimated from 262 days of EUR-EURIBOR-6M from 2025-06-12" in results.message.values[0]
    with_quotes = MATRIX + correlations(0.8, 0.8)
    np.testing.assert_array_equal(values(BOOK, with_quotes, correlation_history=days), values(BOOK, with_quotes))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"window": "3M"}, "needs over 100"),
        ({"as_of": "2020-01-01"}, "no day up to"),
        ({"tenors": ["2Y", "30Y"]}, "ends after 17"),
    ],
)
def test_a_history_that_cannot_serve_says_why(keys, words):
    with pytest.raises(riskbatch.InputError, match=words):
        riskbatch.estimate_correlations(history(0, 120), EURIBOR, **keys)


@needs_shared
def test_the_ecbs_history_agrees_with_par_rates_worked_out_by_hand():
    path = SHARED / "history/ecb_zero_rates.csv"
    found = riskbatch.estimate_correlations(path, EURIBOR, as_of="2022-12-30", expiries=["1D"]).sel(pair="10Y-2Y")
    zeros = (
        pd.read_csv(path).pivot(index="date", columns="tenor", values="value").loc[found.attrs["first"] : "2022-12-30"]
    )
    times = np.array([int(tenor[:-1]) / (12 if tenor[-1] == "M" else 1) for tenor in zeros])
    order = np.argsort(times)
    bonds = np.exp([np.interp(np.arange(1, 11), times[order], (-row * times)[order]) for row in zeros.values])
    rates = (1 - bonds) / bonds.cumsum(axis=1)
    assert found.correlation.item() == pytest.approx(
        np.corrcoef((rates[5:] - rates[:-5])[:, [1, 9]].T)[0, 1], abs=0.003
    )
