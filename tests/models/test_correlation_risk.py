"""Correlation risk holds the swaptions, and lands on the quotes that a trade reads."""

import numpy as np
import pytest
from spread_markets import MATRIX, SPREAD, correlations, option
from support import job, price, set_up, slow_but, trade, values

from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.model import quoted_options

EXPIRIES = "1Y", "2Y", "5Y"
QUOTES = np.array([0.8, 0.82, 0.84])
LMMS = {"lmm": {}, "lmm_sv": {}, "lmm_stochastic_abcd": {}, "lmm_two_regime": {"fit": "smile"}}
FUNCTIONAL = ["markov_functional", "markov_functional_parametric"]
EUROPEAN = trade("swaption", "2028-06-19", "2038-06-19", 0.028)
STEEPENER = trade("steepener", "2026-12-17", "4Y", 0.005, coupon_index=SPREAD, coupon_gearing=4, frequency="1Y")
CALLABLE = STEEPENER | {"id": "callable", "call_right": "long", "first_exercise": "2027-12-10"}


def market(quotes=QUOTES):
    return MATRIX + correlations(*quotes, expiries=EXPIRIES)


def swaption_values(model, built):
    return model.time_values(quoted_options(built, model.strip))


@pytest.mark.parametrize("name", slow_but(list(LMMS), "lmm"))
def test_no_correlation_quote_and_no_shift_of_the_decay_moves_a_swaption(name):
    """Unheld, these changes move the longest by 0.5% and more."""
    base, edited, bare = (
        set_up(job([EUROPEAN], quotes, models={name: LMMS[name]}))
        for quotes in (market(), market(QUOTES + np.array([0, 0.01, 0])), MATRIX)
    )
    expected = swaption_values(base.model, base.market)
    np.testing.assert_allclose(swaption_values(edited.model, edited.market), expected, rtol=1e-4)
    for ready in (base, bare):
        scope = CalibrationBasket(ready.product.index)
        lower = ready.settings.with_decay_shift(-0.005).calibrate(ready.market, scope, ready.model)
        assert lower.correlation.shape.decays[0] == pytest.approx(ready.model.correlation.shape.decays[0] - 0.005)
        held, before = (swaption_values(each, ready.market) for each in (lower, ready.model))
        np.testing.assert_allclose(held, before, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*LMMS, *FUNCTIONAL])
@pytest.mark.parametrize("quotes", [MATRIX, market()], ids=["assumed", "quoted"])
def test_a_european_has_no_corr_and_corr_is_its_scenario(name, quotes):
    keys = {"models": {name: LMMS.get(name, {})}, "monte_carlo": {"paths": 16384}, "risk": ["corr"]}
    content = job([EUROPEAN, STEEPENER], quotes, scenarios={"table": {"down": {"correlation_decay": -0.005}}}, **keys)
    base, shocked = (price(content, n).isel(model=0) for n in (0, 1))
    assert abs(base["corr"][0]) < 4 * base.corr_stderr[0] + 3e-4 * base.pv[0]
    np.testing.assert_allclose(shocked.pv - base.pv, base["corr"], atol=1e-4 * abs(base["corr"].values[1]))


@pytest.mark.parametrize("name", slow_but(["lmm", "three", "lmm_sv", *FUNCTIONAL], "lmm"))
def test_each_rung_of_an_option_on_the_spread_is_the_markets(name):
    book = [option("cms_cap", years, 0.002) for years in (1, 2, 3)] + [EUROPEAN]
    models = {"market": {}, name: {"type": "lmm", "factors": 3} if name == "three" else {}}
    results = price(job(book, market(), models=models, risk=["corr_ladder"], monte_carlo={"paths": 8192}))
    expected, found = results.corr_ladder.values
    allowed = 0.05 * np.abs(expected).max() + 4 * results.corr_ladder_stderr.values[1]
    np.testing.assert_array_less(np.abs(found - expected), allowed)


@pytest.mark.slow
def test_a_callables_rung_is_the_mean_of_two_opposite_shocks():
    shocks = {str(size): {"correlation": size, "expiries": ["2Y", "2Y"]} for size in (0.01, -0.01)}
    keys = {"models": "lmm", "monte_carlo": {"paths": 32768}, "bumps": {"central": True}}
    content = job([STEEPENER, CALLABLE], market(), risk=["corr_ladder"], scenarios={"table": shocks}, **keys)
    base = price(content).isel(model=0)
    up, down = (price(content | {"risk": []}, n).pv.values[0] - base.pv.values for n in (1, 2))
    assert (up * down < 0).all()
    allowed = 0.05 * np.abs(base.corr_ladder).max("corr_quote") + 4 * base.corr_ladder_stderr[:, 1]
    np.testing.assert_array_less(np.abs(base.corr_ladder[:, 1] - (up - down) / 2), allowed)


@pytest.mark.slow
@pytest.mark.parametrize("name", list(LMMS))
def test_a_spread_options_vega_is_a_small_shocks_profit(name):
    keys = {"models": {name: LMMS[name]}, "monte_carlo": {"paths": 4096}}
    content = job(
        [option("cms_cap", 2, 0.003)], market(), scenarios={"table": {"up": {"normal_vol": "0.01bp"}}}, **keys
    )
    base = price(content | {"risk": ["vega"]})
    assert 100 * (price(content, 1).pv.item() - base.pv.item()) == pytest.approx(base.vega.item(), rel=0.005)


def test_few_factors_say_what_they_cannot_do_for_a_spread():
    book, keys = [STEEPENER, CALLABLE, EUROPEAN], {"models": {"lmm": {"factors": 3}}, "monte_carlo": {"paths": 1024}}
    quoted, bare = (price(job(book, quotes, **keys)).message.values[0] for quotes in (market(), MATRIX))
    assert ["doubt: 3 factors fit" in each for each in quoted] == [False, True, False]
    assert ["doubt: 3 factors lose" in each for each in bare] == [True, True, False]


@pytest.mark.slow
def test_three_factors_have_the_markets_steepener():
    found = values([STEEPENER], market(), models={"lmm": {"factors": 3}}, monte_carlo={"paths": 32768})
    np.testing.assert_allclose(found, values([STEEPENER], market()), atol=5e-4 * STEEPENER["notional"])


def test_a_model_that_ends_before_every_quoted_spread_keeps_its_calibrations_noise():
    book = [trade("swaption", "2027-06-17", "1Y", 0.03)]
    model = set_up(job(book, MATRIX + correlations(0.8, 0.84), models="markov_functional_parametric")).model
    assert model.noise().risk_share > 0
