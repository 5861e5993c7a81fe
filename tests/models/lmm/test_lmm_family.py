"""What holds in all six models of a strip of forward rates: no price depends on the CPU, the step or the day."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import EURIBOR, ROOT, assert_within_error, day, flat_market, job, price, quote, set_up, trade

from riskbatch.job.load import load_job
from riskbatch.market.baskets import Baskets
from riskbatch.market.market import build_market
from riskbatch.models.calibration.options import options_on, unfixed
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.axes import principal_axes
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.stochastic_lmm.weekly_matrices import swaption_matrix
from riskbatch.numerics.draws import Draws
from riskbatch.scenarios.roll import rolled

STOCHASTIC = ["lmm_sv", "lmm_stochastic_abcd", "lmm_two_regime"]
FUNCTIONAL = ["markov_functional", "markov_functional_parametric"]
SIX = ["lmm", *STOCHASTIC, *FUNCTIONAL]
BERMUDAN = trade("bermudan", "2027-06-17", "2032-06-17", 0.03)
SPIKE = {
    "type": "lmm_two_regime",
    "fit": "none",
    "scalings": False,
    "normal": {"a": -0.03, "b": 0.07, "c": 0.5, "d": 0.04},
    "excited": {"a": 0.17, "b": 0, "c": 3.9, "d": 0.13},
    "excited_today": 1,
}


def sloped_market(**dated):
    """To ten years, with short options far above long ones, so that the volatility moves within a step."""
    nodes = {"1M": 0.014, "3M": 0.012, "1Y": 0.009, "2Y": 0.008, "5Y": 0.0075}
    quotes = [quote("zero_rate", EURIBOR, 0.03, tenor=f"{years}Y") for years in (1, 10)]
    return quotes + [
        quote("swaption_normal_vol", EURIBOR, vol * (1.1 - 0.04 * years), expiry, f"{years}Y")
        for expiry, vol in (nodes | dict.fromkeys(dated.values(), 0.013)).items()
        for years in (1, 2, 5)
    ]


def simulated(model, baskets, blocks=8):
    """The mean of the baskets' positive parts, by (block, basket)."""
    limits = int(baskets.dates.max()), int(baskets.maturities.max())
    seen = (model.simulate(Draws(1, block, 2048), *limits).observe(baskets) for block in range(blocks))
    return np.array([np.maximum(each, 0).mean(axis=1) for each in seen])


def errors(blocks):
    return blocks.std(axis=0, ddof=1) / np.sqrt(len(blocks))


def test_principal_axes_do_not_depend_on_the_signs_or_the_tied_basis_that_lapack_picks():
    left, first, second = (np.linalg.qr(np.random.default_rng(n).normal(size=(6, 6)))[0] for n in range(3))
    matrix = left * [3, 2, 2, 2, 1, 0]
    one, other = (matrix @ turn @ principal_axes(matrix @ turn) for turn in (first, second))
    np.testing.assert_allclose(one, other, atol=1e-12)
    np.testing.assert_allclose(one.T @ one, np.diag([9, 4, 4, 4, 1]), atol=1e-12)


def print_prices():
    models = {name: {} for name in SIX} | {"few": {"type": "markov_functional", "factors": 3, "match_lmm": True}}
    trades = [BERMUDAN, trade("cap", "2026-07-01", "2030-07-01", 0.03)]
    results = price(job(trades, sloped_market(), models=models, monte_carlo={"paths": 4096}))
    print(json.dumps([results.pv.values.tolist(), results.pv_stderr.values.tolist()]))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are OpenBLAS's names for Intel's CPUs")
@pytest.mark.slow
def test_prices_on_two_cpus_agree_within_a_hundredth_of_a_standard_error():
    def on(cpu):
        settings = {
            "OPENBLAS_CORETYPE": cpu,
            "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests"), str(Path(__file__).parent)]),
        }
        program = [sys.executable, "-c", f"import {Path(__file__).stem} as tests; tests.print_prices()"]
        return np.array(json.loads(subprocess.check_output(program, env=os.environ | settings)))

    (one, error), (other, _) = on("Haswell"), on("Sandybridge")
    np.testing.assert_array_less(np.abs(one - other), 0.01 * error)


@pytest.mark.parametrize(
    "settings",
    [*({"type": name} for name in SIX), {"type": "lmm_sv", "vol_of_variance": 2}, SPIKE, SPIKE | {"coefficients": {}}],
    ids=[*SIX, "high vol of variance", "excited", "excited and wandering"],
)
def test_an_expiry_inside_a_step_sees_the_variance_gathered_up_to_it(settings):
    """Against the same model with a step that ends on each expiry, and against its formula."""
    setup = set_up(job([BERMUDAN], sloped_market(), models={"m": settings}))
    swaps = swaption_matrix(setup.market, EURIBOR, np.array([1, 1, 1, 2, 4, 7, 14]) / 12, np.array([1])).rates.swaps
    expiries = setup.market.as_of + np.array([1, 7, 16, 45, 100, 200, 400])
    options = options_on(setup.market, unfixed(swaps, expiries))
    own, stepped = (simulated(each, options.payoffs()) for each in (setup.model, setup.model.with_steps(expiries)))
    formula = getattr(setup.model, "lmm", setup.model).time_values(options)
    np.testing.assert_array_less(abs((own - stepped).mean(axis=0)), 4 * errors(own - stepped) + 0.002 * formula)
    np.testing.assert_array_less(abs(own.mean(axis=0) - formula), 4 * errors(own) + 0.005 * formula)


@pytest.mark.parametrize("name", ["lmm", *STOCHASTIC])
def test_the_calibrated_volatility_does_not_depend_on_the_step(name):
    models = [set_up(job([BERMUDAN], sloped_market(), models={name: {"steps_per_year": n}})) for n in (2, 12)]
    swaps = swaption_matrix(models[0].market, EURIBOR, np.array([1, 2, 7]) / 12, np.array([1])).rates.swaps
    options = options_on(models[0].market, unfixed(swaps, models[0].market.as_of + np.array([3, 45, 200])))
    np.testing.assert_allclose(*(each.model.time_values(options) for each in models), rtol=0.005)


def today_and_later(settings, days, **dated):
    loaded = load_job(job([BERMUDAN], sloped_market(**dated), models={"m": settings}))
    markets = [build_market(each.markets["EUR"]) for each in (loaded, rolled(loaded.snapshot, days))]
    own = loaded.models["m"]
    scope = own.scope(CalibrationBasket(EURIBOR, end=day("2032-06-17")))
    base = own.calibrate(markets[0], scope)
    return base, own.calibrate(markets[1], scope, base), markets


def bonds(*dates):
    dates = np.array([day(each) for each in dates])
    return Baskets.single(dates, dates + 500, np.ones(len(dates)))


@pytest.mark.parametrize("name", SIX)
def test_a_later_day_keeps_the_paths_though_a_date_has_passed_and_decays_as_the_formula_does(name):
    base, later, markets = today_and_later({"type": name}, 3)
    dates, limits = ("2027-02-03", "2030-08-20"), (day("2030-08-20"), day("2032-06-17"))
    before = base.simulate(Draws(1, 0, 1024), *limits).observe(bonds("2026-06-17", *dates))[1:]
    after = later.simulate(Draws(1, 0, 1024), *limits).observe(bonds(*dates))
    np.testing.assert_array_less((after - before).std(axis=1), 0.1 * before.std(axis=1))

    rates = swaption_matrix(markets[0], EURIBOR, np.array([0.25, 2]), np.array([2])).rates
    pairs = [(model, options_on(market, rates)) for model, market in zip((base, later), markets, strict=True)]
    change = np.subtract(*(simulated(model, options.payoffs()) for model, options in pairs))
    formula = np.subtract(*(getattr(model, "lmm", model).time_values(options) for model, options in pairs))
    decay = pairs[0][1].time_values() * 3 / 365 / (2 * pairs[0][1].times)  # at a steady volatility
    np.testing.assert_array_less(errors(change), 0.2 * decay)
    np.testing.assert_array_less(np.abs(change.mean(axis=0) - formula), 4 * errors(change) + 0.03 * decay)


@pytest.mark.parametrize("name", SIX)
def test_a_month_later_a_model_fits_what_is_left_of_its_quotes(name):
    _, later, (_, market) = today_and_later(
        {"type": name, "tenor": "1M" if name == "lmm" else "6M", "horizon": "7Y"}, 31, passed="2026-06-25"
    )
    fit = later.fit(market)
    assert len(set(fit.labels)) == 12
    at_the_money = slice(None) if fit.weights is None else fit.weights > 0.999
    assert np.abs(fit.model - fit.market)[at_the_money].max() < 5e-4


@pytest.mark.parametrize("name", ["lmm", "lmm_two_regime"])
def test_long_swaptions_at_a_high_volatility_are_worth_what_the_formula_says(name):
    """The damping is second order, so it may leave a third of what frozen exposures alone would miss."""
    market = [quote("zero_rate", EURIBOR, 0.03, tenor=f"{years}Y") for years in (1, 50)]
    market += [quote("swaption_normal_vol", EURIBOR, 0.012, f"{n}Y", f"{m}Y") for n in (10, 20) for m in (10, 30)]
    calm = {"a": 0, "b": 0, "c": 1, "d": 0.09}
    regimes = SPIKE | {"scalings": True, "normal": calm} if name == "lmm_two_regime" else {}
    setup = set_up(job([BERMUDAN], market, models={name: regimes | {"tenor": "12M"}}))
    options = quoted_options(setup.market, setup.model.strip)
    found = options.implied(simulated(setup.model, options.payoffs()))
    frozen = FrozenOptions.of(options, setup.model.strip, setup.model.correlation)
    undamped = 0.012 * frozen.dampings * frozen.deviations(setup.model.volatility) ** 2 / 2
    assert undamped[-1] > 10e-4
    model = options.implied(setup.model.time_values(options))
    np.testing.assert_allclose(model, 0.012, atol=1e-4)
    np.testing.assert_array_less(np.abs(found.mean(axis=0) - model), 4 * errors(found) + undamped / 3)


@pytest.mark.parametrize("name", ["lmm", "markov_functional_parametric"])
def test_a_sixty_year_trade_gets_a_model_that_reaches_it_and_keeps_the_curve(name):
    models = {name: {"method": "monte_carlo", "tenor": "2Y"}, "market": {}}
    row = trade("swap", "2026-09-17", "2086-09-17", 0.03, frequency="12M")
    results = price(job([row], flat_market(vol=0.012), models=models, monte_carlo={"paths": 8192}))
    assert results.pv_stderr[0] < 0.01 * 1e6
    assert_within_error(results.isel(model=0), results.pv.values[1])


def test_a_wings_miss_counts_by_its_vega():
    setup = set_up(job([BERMUDAN], sloped_market(), models="lmm_sv"))
    weights = setup.model.fit(setup.market).weights.reshape(-1, 5)
    np.testing.assert_allclose(weights[0], np.exp(-0.5 * np.array([-1.5, -0.75, 0, 0.75, 1.5]) ** 2), rtol=0.01)


@pytest.mark.parametrize("name", FUNCTIONAL)
def test_twins_are_about_as_far_off_as_calibrations_on_other_paths(name, monkeypatch):
    content = job([BERMUDAN], sloped_market(), models={name: {}})
    setup = set_up(content)
    payoffs = quoted_options(setup.market, setup.model.lmm.strip).payoffs().take(np.arange(12))

    def distance(model):
        return np.mean((simulated(model, payoffs, 1) / simulated(setup.model, payoffs, 1) - 1) ** 2)

    stated, others = sum(map(distance, setup.model.noise().twins)), []
    for seed in range(3):
        monkeypatch.setattr("riskbatch.models.calibration.smile_options._SEED", seed)
        monkeypatch.setattr("riskbatch.models.markov_functional.forms._SEED", seed)
        others.append(distance(set_up(content).model) / 2)
    assert 1 / 3 < np.sqrt(stated / np.mean(others)) < 3
    assert 0 < setup.model.noise().risk_share < 0.002
