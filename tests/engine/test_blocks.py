"""A block of scenarios as arrays has the bits of each scenario priced alone, trade by trade."""

import numpy as np
import pytest
from support import EURIBOR, SOFR, flat_market, job, price, quote, slow_but, trade

from riskbatch.engine.reducing import reduction
from riskbatch.engine.scheduling import blocks
from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.engine.valuing.outcomes import StackedOutcome
from riskbatch.job.load import load_job

DATES = "2027-06-17", "2034-06-17"
VANILLAS = [
    trade(kind, *dates, rate, index, **terms)
    for index, rate in ((EURIBOR, 0.027), (SOFR, 0.04))
    for kind, dates, terms in (
        ("swap", DATES, {}),
        ("cap", DATES, {"position": "short"}),
        ("floor", ("2026-09-01", "2029-09-01"), {"premium": 5000, "premium_date": "2026-09-01"}),
        ("swap", DATES, {"coupon_index": index, "coupon_floor": 0.02, "coupon_cap": 0.045, "coupon_gearing": 1}),
        ("swaption", DATES, {"premium": 9000, "premium_date": "2026-09-01"}),
        ("swaption", DATES, {"settlement": "par_yield", "side": "receive"}),
        ("swaption", DATES, {"exercise_dates": "2026-12-15", "position": "short"}),
        ("swaption", DATES, {"notionals": "7m;6m;5m;4m;3m;2m;1m", "notional": ""}),
        ("bermudan", DATES, {}),
        ("bermudan", ("2026-12-17", "2056-12-17"), {"side": "receive", "position": "short"}),
        ("swap", DATES, {"call_right": "short"}),
        ("cms_cap", DATES, {"coupon_index": "CMS5Y"}),
    )
]
SHOCKS = {
    "nothing": {"parallel": 0},
    "a little": {"parallel": "1bp", "relative_vol": "1%"},
    "rally": {"parallel": "-150bp", "twist": "30bp", "normal_vol": "15bp"},
    "far": {"parallel": "900bp"},
    "dollars": {"currency": "USD", "rates": {"2Y": "20bp", "10Y": 0}},
    "no volatility": {"normal_vol": "-300bp"},
    "no euros": {"zero_rates": {"parallel": 1, "sizes": {"USD": ["1%", "1%", "1%"]}}},
    "slower": {"models.hull_white.mean_reversion": "1%", "parallel": "5bp"},
    "short volatilities": {"normal_vol": "10bp", "expiries": ["1M", "2Y"]},
}
TARN = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1)


def swept(loaded, numbers):
    results = sweep_in_process(loaded, numbers)
    words = np.array(results.words, object)
    return {name: words[values] if values.dtype == np.int32 else values for name, values in results.cells.items()}


def assert_same(found, expected):
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, name)


@pytest.mark.parametrize("keys", slow_but([{}, {"smile_interpolation": "sabr", "curve_interpolation": "smooth"}], {}))
def test_arrays_give_the_bits_of_one_trade_in_one_scenario(monkeypatch, keys):
    models = {"market": {}, "hull_white": {}, "caplets": {"type": "hull_white", "calibrate_to": "caplets"}}
    loaded = load_job(
        job(
            VANILLAS,
            models=models,
            scenarios={"table": SHOCKS},
            monte_carlo={"paths": 256, "regression_paths": 1024},
            **keys,
        )
    )
    stacked, stack = [], blocks._stacked
    monkeypatch.setattr(blocks, "_stacked", lambda *given: [stacked.append(each) or each for each in stack(*given)])
    together = swept(loaded, range(len(SHOCKS) + 1))
    assert all(isinstance(each.outcome, StackedOutcome) for each in stacked)
    by_arrays = {(each.outcome.model, n) for each in stacked if 2 in each.scenarios for n in each.outcome.trades}
    assert [sum(model == name for model, _ in by_arrays) for name in (None, "market", "hull_white")] == [4, 14, 16]
    monkeypatch.setattr(blocks, "_stacked", lambda *_: [])
    for number in range(1, len(SHOCKS) + 1):
        assert_same({name: values[number : number + 1] for name, values in together.items()}, swept(loaded, [number]))
    for name in ("pv", "pv_stderr", "vanilla_gap", "status", "message"):
        np.testing.assert_array_equal(together[name][1], together[name][0])
    failed = (together["status"] == "failed").any(axis=(1, 2))
    assert failed[[1, 2, 5, 6, 7, 8]].tolist() == [False, False, False, True, True, False]


def test_a_scenario_has_the_price_that_it_has_with_its_risk():
    content = job(VANILLAS[:11], models=["market", "hull_white"], scenarios={"table": SHOCKS})
    together = swept(load_job(content), range(1, 5))
    for number in range(1, 5):
        alone = price(content | {"risk": ["delta"], "risk_scenarios": "all"}, number)
        np.testing.assert_allclose(together["pv"][number - 1], alone.pv, rtol=1e-9, atol=1e-5)


@pytest.mark.parametrize("model", ["hull_white", "lmm_sv", "lmm_two_regime", "cheyette_sv", "markov_functional"])
@pytest.mark.slow
def test_scenarios_that_share_their_draws_keep_their_bits(model):
    sampling = {"target_stderr": "3bp", "max_paths": 2**15, "regression_paths": 1024}
    shocks = {name: SHOCKS[name] for name in ("nothing", "a little", "rally")}
    loaded = load_job(job([TARN], models=model, scenarios={"table": shocks}, monte_carlo=sampling))
    together = swept(loaded, range(4))
    assert (together["status"] == "ok").all()
    assert_same({name: values[3:] for name, values in together.items()}, swept(loaded, [3]))
    assert together["pv"][0].tobytes() == together["pv"][1].tobytes() != together["pv"][2].tobytes()


@pytest.mark.parametrize("model", ["lmm", "lmm_stochastic_abcd", "markov_functional_parametric"])
def test_a_calibration_that_starts_from_the_base_ends_where_a_fresh_one_does(model, monkeypatch):
    shocks = {"tiny": {"parallel": 1e-9}, "rally": SHOCKS["rally"]}
    loaded, starts = load_job(job([TARN], models=model, scenarios={"table": shocks}, monte_carlo={"paths": 512})), []
    kind, calibrate_from = type(loaded.models[model]), type(loaded.models[model]).calibrate_from
    monkeypatch.setattr(kind, "calibrate_from", lambda *given: starts.append(given[-1]) or calibrate_from(*given))
    base, tiny, rally = swept(loaded, range(3))["pv"].ravel()
    assert len(starts) == 2
    assert tiny == pytest.approx(base, abs=0.1)
    monkeypatch.setattr("riskbatch.engine.planning.scenarios.starts_from_base", lambda _: False)
    assert rally == pytest.approx(swept(loaded, [2])["pv"].item(), abs=0.1)
    assert len(starts) == 2


def test_a_sweep_off_the_curves_reduces_by_broadcasting_to_the_same_bits(monkeypatch):
    dates = "2027-06-17", "2034-06-17"
    book = [
        trade("swap", *dates, 0.03, id="live", book="a"),
        trade("swap", *dates, 0.04, SOFR, id="dollars", book="b", status="cancelled"),
        trade("swap", "2020-06-17", "2022-06-17", 0.03, id="matured"),
        trade("swap", "2025-01-06", "2030-01-06", 0.02, id="no fixing", book="a"),
    ]
    market = [*flat_market(), *flat_market(SOFR, 0.04), quote("fx_spot", "EURUSD", 1.1)]
    sweeps = [{"grid": {"parallel": ["-1%", 0, "1%"]}}, {"table": {"up": {"fx": {"EUR": "5%"}}, "on": {"days": 400}}}]
    loaded = load_job(job(book, market, models=["market", "hull_white"], scenarios=sweeps, reporting_currency="USD"))
    numbers = range(1, len(loaded.scenarios))
    quick = sweep_in_process(loaded, numbers)
    assert sweep_in_process(loaded, [1, 2]).cells["status"].strides[0] == 0
    monkeypatch.setattr(reduction, "_prices_off_curves", lambda *_: None)
    general = sweep_in_process(loaded, numbers)
    assert quick.words == general.words
    for found, expected in zip(quick[:3], general[:3], strict=True):
        assert {name: x.tobytes() for name, x in found.items()} == {name: x.tobytes() for name, x in expected.items()}
