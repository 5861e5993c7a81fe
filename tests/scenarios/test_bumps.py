"""Ladders, gamma, smile and mean-reversion risk, and theta, against separate runs and closed forms."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import ESTR, EURIBOR, SOFR, assert_within_error, flat_market, job, price, quote, set_up, trade, values

from riskbatch.job.load import load_job
from riskbatch.market.market import build_market
from riskbatch.models.contract import Ability
from riskbatch.models.hull_white.settings import HullWhiteSettings
from riskbatch.scenarios import dependence

DATES = "2027-06-17", "2034-06-17"
SWAPTION, BERMUDAN = trade("swaption", "2029-03-19", "2035-03-19", 0.03), trade("bermudan", *DATES, 0.027)
BOOK = [
    trade("swap", "2026-09-01", "2038-09-01", 0.025),
    trade("cap", "2026-09-17", "2030-09-17", 0.04, SOFR),
    trade("cms_swap", "2026-12-17", "2029-12-17", 0.029, coupon_index="CMS10Y"),
    SWAPTION,
    BERMUDAN,
]
LADDERS = ["delta", "vega", "delta_ladder", "vega_ladder"]
MODELS = {"market": {}, "hull_white": {}, "lmm": {"factors": 2}}


def test_ladders_add_up_and_skipping_quotes_changes_nothing(monkeypatch):
    content = job(BOOK, models=MODELS, risk=LADDERS, monte_carlo={"paths": 1024, "regression_paths": 2048})
    results = price(content)
    for name, dim in (("delta", "curve_quote"), ("vega", "vol_quote")):
        np.testing.assert_allclose(results[f"{name}_ladder"].sum(dim, skipna=False), results[name], rtol=0.01)
    monkeypatch.setattr(dependence.Footprint, "is_moved", lambda *_: True)
    everything = price(content)
    for name in LADDERS[2:]:
        np.testing.assert_allclose(results[name], everything[name], atol=5e-3)


def test_a_par_swaps_risk_sits_on_its_own_quote_and_later_quotes_give_exactly_none():
    par = next(each.value for each in set_up(job(BOOK)).loaded.quotes if each.label == f"{SOFR} ois 5Y")
    results = price(job([trade("swap", "2026-06-17", "2031-06-17", par, SOFR)], risk=LADDERS)).squeeze()
    ladder = results.delta_ladder.to_series()
    assert ladder[f"{SOFR} ois 5Y"] == pytest.approx(float(results.delta), rel=1e-3)
    assert ladder.drop(f"{SOFR} ois 5Y").abs().max() < 1e-4 * ladder.sum()
    assert not ladder[f"{SOFR} ois 5Y" :].iloc[1:].any()
    assert not results.vega_ladder.any()


@pytest.mark.parametrize(
    "keys",
    [{}, {"bumps": {"central": True}, "smile_interpolation": "sabr"}, {"market": flat_market(vol=0.3, kind="black")}],
    ids=["plain", "central sabr", "black"],
)
def test_hull_whites_adjoint_ladders_are_those_of_bumping(keys, monkeypatch):
    rows = [
        BERMUDAN,
        BERMUDAN | {"rate": 0.09, "position": "short"},  # its calibration strikes are held at three deviations
        BERMUDAN | {"side": "receive", "notional": None, "notionals": "7e6;6e6;5e6;4e6;3e6;2e6;1e6"},
        trade("bermudan", "2026-06-17", "2031-06-17", 0.005),  # best exercised today
        trade("bermudan", "2026-06-17", "2031-06-17", 0.03),  # open today, and best held
        trade("swap", *DATES, 0.03, call_right="short"),
        SWAPTION,
        trade("cap", *DATES, 0.03),
    ]
    content = job(rows, models="hull_white", risk=LADDERS[2:], **keys)
    found, alone = price(content), price(content | {"batch": {"partition_size": 1}})
    monkeypatch.setattr(HullWhiteSettings, "abilities", HullWhiteSettings.abilities - {Ability.NEARBY_MARKETS})
    bumped = price(content)
    assert (found.status == "ok").all(), found.message.values
    for name in LADDERS[2:]:
        assert found[name].values.tobytes() == alone[name].values.tobytes()
        largest = np.abs(bumped[name].values).max(axis=-1, keepdims=True)
        np.testing.assert_array_less(
            np.abs(found[name] - bumped[name]), np.broadcast_to(1e-3 * largest + 1e-3, found[name].shape)
        )


def test_the_matrix_of_flows_gives_each_swaps_own_legs_with_the_same_bits_in_any_company():
    seasoned = "2026-06-01", "2029-06-01"
    rows = [
        BOOK[0] | {"spread": 0.002, "coupon_gearing": 1.5},
        trade("swap", *seasoned, 0.03, SOFR),
        trade("swap", *seasoned, 0.03, SOFR, lookback=2, lockout=2),
        trade("swap", "2026-06-01", "2026-12-01", 0.03, coupon_floor=0.05),
        trade("swap", *DATES, 0.03, coupon_index="EUR-ESTR", payment_lag=5),
    ]
    days = pd.bdate_range("2026-05-20", "2026-06-12").drop("2026-05-25").strftime("%Y-%m-%d")
    fixings = [(each, index, 0.04) for each in days for index in (SOFR, EURIBOR)]
    content = job(rows, fixings=fixings, risk=["delta_ladder"])
    found, loaded = price(content), load_job(content)
    assert (found.method == "curve").all()
    for each, value in zip(loaded.trades, found.pv.values[0], strict=True):
        curves = build_market(loaded.markets[each.currency]).curves
        assert value == pytest.approx(sum(leg.value(curves) for leg in each.product.legs), abs=1e-7)
    alone = price(content | {"batch": {"partition_size": 1}})
    assert found.delta_ladder.values.tobytes() == alone.delta_ladder.values.tobytes()
    assert found.pv.values.tobytes() == price(content | {"risk": []}).pv.values.tobytes()


def test_a_swaption_on_a_node_has_vega_there_alone():
    row = trade("swaption", "2031-06-18", "2036-06-18", 0.03)
    ladder = price(job([row], flat_market(), risk=LADDERS)).vega_ladder.squeeze().to_series()
    assert ladder[f"{EURIBOR} swaption 5Yx5Y"] == pytest.approx(ladder.sum(), rel=2e-3)


def test_central_bumps_and_gamma_match_runs_on_shifted_markets():
    found = price(job([SWAPTION], flat_market(), risk=["delta", "gamma"], bumps={"central": True})).squeeze()
    down, base, up = (values([SWAPTION], flat_market(rate=0.03 + shift))[0] for shift in (-1e-4, 0, 1e-4))
    assert found.delta == pytest.approx((up - down) / 2, rel=1e-8)
    assert found.gamma == pytest.approx(up + down - 2 * base, rel=2e-3)


def test_a_bermudans_gamma_and_theta_on_paths_are_the_grids():
    models = {"hull_white": {}, "paths": {"type": "hull_white", "method": "monte_carlo"}}
    results = price(job([BERMUDAN], models=models, risk=["gamma", "theta"], bumps={"gamma": "50bp"}))
    for name in ("gamma", "theta"):
        exact = results[name].values[0]
        assert_within_error(results.isel(model=1), exact, bias=0.05 * abs(exact), variable=name)
    assert results.gamma_stderr[1] < 0.1 * results.gamma[0]


@pytest.mark.parametrize("days", [0, 1, 4, 365])
@pytest.mark.parametrize("model", ["hull_white", "cheyette_dd"])
def test_a_rights_theta_on_paths_is_the_grids_however_near_its_first_date(model, days):
    """A date within days is decided afresh, so only the others give a steady figure."""
    dates = f"{np.datetime64('2026-06-15') + days};2028-06-15;2030-06-13;2032-06-15"
    note = trade("bermudan", "2026-06-17", DATES[1], 0.03, exercise_dates=dates)
    models = {model: {}, "paths": {"type": model, "method": "monte_carlo"}}
    results = price(job([note], flat_market(), [("2026-06-15", EURIBOR, 0.03)], models=models, risk=["theta"]))
    exact = results.theta.values[0]
    assert_within_error(results.isel(model=1), exact, bias=0.05 * abs(exact), variable="theta")
    assert days in (1, 4) or results.theta_stderr[1] < 0.1 * abs(exact)


def test_a_bermudans_theta_under_the_lmm_is_near_hull_whites():
    models = {"hull_white": {}, "lmm": {"volatility": "flat"}}  # a hump gives the first day another variance
    results = price(job([BERMUDAN], flat_market(), models=models, risk=["theta"]))
    exact = results.theta.values[0]
    assert_within_error(results.isel(model=1), exact, bias=0.1 * abs(exact), variable="theta")
    assert results.theta_stderr[1] < 0.1 * abs(exact)


def test_theta_takes_a_right_in_its_window_as_exercised_and_a_scenario_doubts_it():
    """Deep in the money, an option is its swap, and a callable swap is cancelled."""
    swap = trade("swap", "2026-06-22", DATES[1], 0.01)
    rows = [swap, swap | {"type": "swaption"}, swap | {"type": "bermudan"}]
    rows += [rows[1] | {"position": "short"}, swap | {"side": "receive", "call_right": "long"}]
    rows += [rows[1] | {"settlement": "par_yield"}, rows[1] | {"side": "receive"}]
    keys = {"risk": ["theta"], "bumps": {"theta_days": 10}, "scenarios": {"table": {"later": {"days": 10}}}}
    content = job(rows, flat_market(), models="hull_white", **keys)
    results = price(content).isel(model=0)
    carry = results.theta.values[0]
    np.testing.assert_allclose(results.theta[1:5], [carry, carry, -carry, 0], atol=1)
    assert abs(results.theta[5]) < 0.002 * results.pv[5]
    assert ["exercised on 2026-06-18" in each for each in results.message.values] == [False, *[True] * 5, False]
    assert ["doubt: " in each for each in price(content, 1).message.values[0]] == [False, *[True] * 5, False]


def test_a_large_bump_gets_its_own_rule_and_so_is_its_scenario():
    """Keeping the base's decisions would lose the right's convexity."""
    keys = {"risk": ["delta"], "bumps": {"rate": "20bp"}, "scenarios": {"table": {"up": {"parallel": "20bp"}}}}
    content = job([BERMUDAN], flat_market(), models="lmm", monte_carlo={"paths": 4096}, **keys)
    base, up = price(content), price(content, 1)
    assert base.delta.item() == pytest.approx((up.pv - base.pv).item(), rel=1e-3)


def test_a_large_vega_bump_is_followed_to_the_end():
    market = flat_market(vol=0.0038) + [
        quote("swaption_normal_vol", EURIBOR, 0.004, "3Y", "5Y", strike) for strike in ("ATM-100bp", "ATM+100bp")
    ]
    row, bumps = trade("swaption", "2029-06-19", "2034-06-19", 0.0305), {"normal_vol": "8bp"}
    quoted, own = price(job([row], market, models=["market", "cheyette_sv"], risk=["vega"], bumps=bumps)).vega.values
    assert own == pytest.approx(quoted, rel=0.02)


@pytest.mark.parametrize("model", ["hull_white", "cheyette_dd"])
def test_mean_reversion_risk_is_the_change_to_a_second_model(model):
    models = {"base": {"type": model}, "more": {"type": model, "mean_reversion": 0.031}, "lmm": {}}
    results = price(job([BERMUDAN], models=models, risk=["mean_reversion"], monte_carlo={"paths": 256})).squeeze()
    assert results.mean_reversion[0] == pytest.approx(float(results.pv[1] - results.pv[0]), rel=0.03)
    assert results.mean_reversion[2] == 0


def test_skew_and_curvature_scale_with_the_strikes_distance():
    curve = [each for each in flat_market() if each["type"] == "zero_rate"]
    smile = [quote("swaption_normal_vol", EURIBOR, 0.008, "5Y", "5Y", f"ATM{n:+}bp") for n in range(-150, 151, 50)]
    market = set_up(job([SWAPTION], curve + smile)).market
    forward = market.cube(EURIBOR).quotes.swaps.par_rates(market.curves)[0]
    rows = [trade("swaption", "2031-06-18", "2036-06-18", forward + offset) for offset in (-0.015, 0.005)]
    results = price(job(rows, curve + smile, risk=["vega", "skew", "curvature"])).squeeze()
    np.testing.assert_allclose(results["skew"] / results.vega, [-1.5, 0.5], rtol=0.02)
    np.testing.assert_allclose(results.curvature / results.vega, [2.25, 0.25], rtol=0.02)


def test_theta_is_tomorrows_run_with_todays_forecast_fixing_and_what_is_paid():
    rows = [
        SWAPTION,
        trade("swap", "2025-06-16", "2027-06-16", 0.05),
        trade("swap", "2026-06-15", "2027-06-15", 0.03, SOFR),
    ]
    market = flat_market() + flat_market(SOFR, rate=0.04)
    fixings = [("2025-12-12", EURIBOR, 0.02), ("2026-06-12", EURIBOR, 0.03)]
    today = price(job(rows, market, fixings, risk=["theta"])).squeeze()
    tonight = ("2026-06-15", SOFR, np.expm1(0.04 / 365) * 360)
    tomorrow = values(rows, market, [*fixings, tonight], as_of="2026-06-16")
    paid = [0, 1e6 * (0.02 * 182 / 360 - 0.05), 0]
    np.testing.assert_allclose(today.theta, tomorrow + paid - today.pv, atol=1e-6)
    assert today.theta[0] < 0


def test_delta_is_the_parallel_shock_and_basis_delta_moves_the_spreads():
    def market(spread=0.0):
        tenors = ("2Y", "5Y", "10Y")
        basis = [quote("basis_swap", EURIBOR, 0.002 + spread, tenor=each, basis_index=ESTR) for each in tenors]
        return [quote("swap", ESTR, 0.025, tenor=each) for each in tenors] + basis

    def run(spread=0.0, scenario=0, **keys):
        swap = [trade("swap", "2026-09-17", "2033-09-19", 0.024)]
        results = price(job(swap, market(spread), discount={"EUR": ESTR}, **keys), scenario)
        return SimpleNamespace(**{name: float(results[name].sum()) for name in ("pv", *keys.get("risk", ()))})

    base = run(risk=["delta", "basis_delta", "delta_ladder"])
    assert base.delta == pytest.approx(
        run(0, 1, scenarios={"table": {"up": {"parallel": 1e-4}}}).pv - base.pv, abs=1e-5
    )
    assert base.basis_delta == pytest.approx(run(1e-4).pv - base.pv, abs=1e-5)
    assert base.delta_ladder == pytest.approx(base.delta + base.basis_delta, rel=1e-3)
    both = run(risk=["delta"], bumps={"basis": "2bp"})
    assert both.delta == pytest.approx(base.delta + 2 * base.basis_delta, rel=2e-3)


def test_error_bars_cover_the_noise_of_a_rule_fitted_on_few_paths():
    note = {"coupon_index": "CMS10Y-CMS2Y", "coupon_gearing": 6, "call_right": "short", "side": "receive"}
    rows, runs = [trade("steepener", "2027-06-17", "2032-06-17", 0.03, **note)], []
    for seed in range(20):
        paths = {"paths": 8192, "regression_paths": 2048, "seed": seed}
        runs.append(
            price(job(rows, flat_market(), models={"lmm": {"horizon": "17Y"}}, risk=["delta"], monte_carlo=paths))
        )
    for name in ("pv", "delta"):
        values, errors = ([each[variable].item() for each in runs] for variable in (name, f"{name}_stderr"))
        assert 0.5 < np.std(values, ddof=1) / np.sqrt(np.mean(np.square(errors))) < 1.5


def test_hull_whites_theta_on_paths_is_steady_while_a_daily_range_runs():
    fixings = [(f"2026-06-{day}", EURIBOR, 0.03) for day in (10, 11, 12, 15)]
    rows = [trade("range_accrual", "2026-06-12", "2028-06-12", 0.04, range_upper=0.035)]
    models = {"formula": {"type": "hull_white"}, "paths": {"type": "hull_white", "method": "monte_carlo"}}
    results = price(job(rows, flat_market(), fixings, models=models, risk=["theta"], monte_carlo={"paths": 8192}))
    formula, paths = (results.sel(model=name).squeeze() for name in models)
    assert abs(paths.theta - formula.theta) < 4 * paths.theta_stderr + 1
    assert paths.theta_stderr < 0.2 * paths.pv_stderr


@pytest.mark.parametrize(
    ("risk", "sizes", "is_doubted"),
    [
        ("delta", {"rate": "0.001bp"}, True),
        ("gamma", {"gamma": "1bp"}, True),
        ("vega", {"normal_vol": "0.001bp"}, True),
        ("delta", {"rate": "0.01bp", "gamma": "0.01bp"}, False),
    ],
)
def test_a_bump_that_rounding_on_paths_would_swamp_is_doubted(risk, sizes, is_doubted):
    keys = {"models": ["market", "lmm"], "risk": [risk], "bumps": sizes, "monte_carlo": {"paths": 256}}
    found = price(job([trade("swaption", "2031-06-17", "2036-06-17", 0.03)], **keys)).isel(trade=0)
    assert ["numerical noise" in each for each in found.doubts.values] == [False, is_doubted]
