"""Every model of several factors takes its correlation from the market."""

import numpy as np
import pandas as pd
import pytest
from spread_markets import MATRIX, correlations, on_spread, option
from support import EURIBOR, assert_within_error, job, price, quote, set_up, trade, values

from riskbatch.models.calibration.options import coterminal_rates, options_on
from riskbatch.models.registry import model_types, settings_class
from riskbatch.pricing.calibration_basket import calibration_basket_of

MODELS = [name for name in model_types() if not settings_class(name)(type=name).is_one_factor]
SLOW = "lmm_two_regime", "markov_functional_parametric"
QUICK = {"lmm_two_regime": {"fit": "smile"}, "cheyette_2f": {"calibration_paths": 16384}}
STRADDLES = [option(kind, years, 0.003) for years in (1, 5) for kind in ("cms_cap", "cms_floor")]
PATHS = {"paths": 16384}
SWAPTION = trade("swaption", "2028-06-19", "2033-06-19", 0.03)


def straddles(results):
    assert (results.status == "ok").all(), results.message.values
    return results.pv.values.reshape(-1, 2).sum(axis=1)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MODELS])
def test_a_model_recovers_the_correlations_of_quotes_that_it_made(name):
    """The quotes are of one pair, and a second pair shows that the decay itself comes back."""
    own = QUICK.get(name, {})
    book = [*STRADDLES, *(option(kind, 2, 0.001, "CMS10Y-CMS5Y") for kind in ("cms_cap", "cms_floor"))]
    made = straddles(price(job(book, MATRIX, models={name: own | {"correlation": {"decay": 0.15}}}, monte_carlo=PATHS)))
    trials = np.linspace(0.5, 0.95, 4)
    by_trial = np.array(
        [values(STRADDLES, MATRIX + correlations(each, each)).reshape(2, 2).sum(axis=1) for each in trials]
    )
    quoted = [np.interp(-(made[n] ** 2), -(by_trial[:, n] ** 2), trials) for n in range(2)]
    results = price(job(book, MATRIX + correlations(*quoted), models={name: own}, monte_carlo=PATHS))
    np.testing.assert_array_less(np.abs(straddles(results) / made - 1), [0.015, 0.015, 0.04])
    assert results.message.values[0, :4].tolist() == [""] * 4
    assert "doubt: the correlation of its two rates is assumed" in results.message.values[0, 4]


def test_a_long_run_level_and_a_decay_by_maturity_fit_two_pairs_with_term_structures():
    quotes = correlations(0.7, 0.85) + [
        on_spread("correlation", value, expiry, tenor="10Y-5Y") for expiry, value in (("1Y", 0.91), ("5Y", 0.95))
    ]
    book = [
        *STRADDLES,
        *(option(kind, years, 0.002, "CMS10Y-CMS5Y") for years in (1, 5) for kind in ("cms_cap", "cms_floor")),
    ]
    results = price(job(book, MATRIX + quotes, models=["market", "lmm"], monte_carlo=PATHS))
    np.testing.assert_allclose(straddles(results.sel(model="lmm")), straddles(results.sel(model="market")), rtol=0.025)


@pytest.mark.parametrize(
    "more", [{}, {"scheme": "glasserman_zhao", "steps_per_year": 8}, {"measure": "terminal"}, {"factors": 6}]
)
def test_paths_have_the_correlation_with_a_common_factor_that_the_formula_has(more):
    shape = {"decay": {"1Y": 0.6, "8Y": 0.1}, "long_run": {"1Y": 0.2, "10Y": 0.6}}
    book = [trade("swaption", "2028-09-05", f"{2028 + tenor}-09-05", 0.028) for tenor in (2, 10)]
    content = job(book, MATRIX, models={"lmm": {"correlation": shape} | more}, monte_carlo=PATHS)
    ready = set_up(content)
    for own, found in zip(ready.loaded.trades, price(content).isel(model=0).groupby("trade"), strict=True):
        exposure = calibration_basket_of(own.product, ready.market.as_of)
        options = options_on(ready.market, coterminal_rates(ready.market, exposure), exposure)
        annuity = 1e6 * options.rates.ratio(ready.market.curves)[1].today()
        expected = annuity * (ready.model.time_values(options) + np.maximum(options.forwards - options.strikes, 0))
        assert_within_error(found[1], expected, 0.004 * expected)


def test_a_decay_in_the_job_wins_and_each_source_is_named():
    models = {"set": {"type": "lmm", "correlation": {"decay": 0.05}}, "lmm": {}}
    quoted, bare = (
        price(job([STRADDLES[0], SWAPTION], market, models=models, monte_carlo=PATHS))
        for market in (MATRIX + correlations(0.7, 0.7), MATRIX)
    )
    np.testing.assert_array_equal(quoted.pv.sel(model="set"), bare.pv.sel(model="lmm"))
    first, *others = quoted.message.values.ravel()
    assert first.startswith("its price hangs on the correlation that the model's settings assume; doubt: the model")
    assert others == [""] * 3
    assert bare.message.values[1].tolist() == [
        "doubt: its price hangs on an assumed correlation, since the market quotes none",
        "",
    ]


@pytest.mark.parametrize(
    ("quotes", "words"),
    [(correlations(-0.95, -0.95), "best fit"), ([on_spread("spread_normal_vol", "300bp", "1Y")], "outside -1 to 1")],
)
def test_quotes_that_cannot_be_fitted_fail_spreads_and_are_a_doubt_on_the_rest(quotes, words):
    results, bare = (
        price(job([STRADDLES[0], SWAPTION], market, models="lmm")).isel(model=0) for market in (MATRIX + quotes, MATRIX)
    )
    assert results.status.values.tolist() == ["failed", "ok"]
    assert all(words in message for message in results.message.values)
    assert results.message.values[1].startswith("doubt: ")
    assert results.pv[1] == bare.pv[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["market", "lmm", "cheyette_2f"])
def test_the_ladder_is_separate_runs_on_edited_quotes_and_a_shock_is_too(name):
    book, keys = (
        [option("cms_cap", years, 0.003) for years in (1, 3)],
        {"models": {name: QUICK.get(name, {})}, "monte_carlo": PATHS},
    )
    shock = {"table": {"up": {"correlation": 0.01, "expiries": ["2Y", "10Y"]}}}
    content = job(book, MATRIX + correlations(0.78, 0.82), risk=["corr_ladder", "corr"], scenarios=shock, **keys)
    base = price(content).isel(model=0)
    edited = np.array([values(book, MATRIX + correlations(*each), **keys) for each in ((0.79, 0.82), (0.78, 0.83))])
    changes = (edited - base.pv.values).T
    np.testing.assert_allclose(base.corr_ladder, changes, atol=0.05 * np.abs(changes).max())
    np.testing.assert_allclose(price(content, 1).pv.values[0], edited[1], rtol=1e-5)
    assert changes.sum(axis=1).max() < 0
    assert (base["corr"] == 0).all() if name == "market" else (base["corr"] < 0).all()


@pytest.mark.parametrize("name", ["lmm", "cheyette_2f"])
def test_the_ladder_holds_where_a_bump_takes_much_of_the_spreads_volatility(name):
    keys = {"models": {name: QUICK.get(name, {})}, "monte_carlo": {"paths": 4096}}
    base = price(job(STRADDLES[:1], MATRIX + correlations(0.98, 0.98), risk=["corr_ladder"], **keys))
    change = values(STRADDLES[:1], MATRIX + correlations(0.99, 0.98), **keys)[0] - base.pv.item()
    np.testing.assert_allclose(base.corr_ladder.values.ravel(), [change, 0], atol=-0.1 * change)


def test_a_price_that_the_quotes_do_not_bear_out_is_not_given_in_silence():
    smile = [
        on_spread("spread_normal_vol", f"{vol}bp", "5Y", strike)
        for vol, strike in ((65, "ATM-100bp"), (50, "ATM"), (70, "ATM+100bp"))
    ]
    six = {"lmm": {"correlation": {"decay": "swaptions"}}}
    caplets = [*MATRIX[:4], quote("caplet_normal_vol", EURIBOR, 0.009, "5Y")]
    for market, models, words in (
        (MATRIX + smile, "lmm", "doubt: EUR-EURIBOR-6M spread_normal_vol 5Yx10Y-2Y ATM+100bp gives the spread"),
        (MATRIX, six, "doubt: its price hangs on a correlation that is fitted to swaptions"),
        (caplets, {"cheyette_2f": {"calibration_paths": 1024}}, "cannot be given a correlation"),
    ):
        assert words in price(job(STRADDLES[2:3], market, models=models, monte_carlo={"paths": 1024})).message.item()
    assert price(job(STRADDLES[2:3], MATRIX, models=six, risk=["parameter_range"])).parameter_range > 1000


def test_a_history_moves_correlations_and_the_quotes_of_spread_options(tmp_path):
    def quotes(correlation, volatility):
        return [on_spread("correlation", correlation, "1Y"), on_spread("spread_normal_vol", volatility, "5Y")]

    days = [
        row | {"date": date}
        for date, own in (("2026-03-02", quotes(0.6, 0.005)), ("2026-03-03", quotes(0.63, 0.0054)))
        for row in own
    ]
    content = job(STRADDLES, MATRIX + quotes(0.8, 0.0055), scenarios={"history": pd.DataFrame(days)})
    np.testing.assert_allclose(
        price(content, 1).pv.values[0], values(STRADDLES, MATRIX + quotes(0.83, 0.0059)), rtol=1e-8
    )
