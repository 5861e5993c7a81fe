"""The Cheyette models: against Hull-White, PDE against Monte Carlo, and calibration."""

from dataclasses import replace

import numpy as np
import pytest
from support import (
    EURIBOR,
    SHARED,
    assert_within_error,
    day,
    flat_market,
    job,
    needs_shared,
    price,
    quote,
    set_up,
    trade,
)

from riskbatch.job.load import load_job
from riskbatch.market.baskets import Baskets
from riskbatch.market.market import build_market
from riskbatch.models.calibration.options import options_on, quoted_swaptions
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.hull_white.model import HullWhite
from riskbatch.models.hull_white.settings import HullWhiteSettings
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.valuation import value_under

DATES = "2027-06-17", "2034-06-17"
BERMUDAN = trade("bermudan", *DATES, 0.03)
CALLABLE = {"side": "receive", "frequency": "1Y", "call_right": "short"}
QUICK = {"type": "cheyette_sv", "calibration_paths": 8192}


@pytest.mark.parametrize(
    ("variance", "correlation", "kind"),
    [
        (None, 0, "cheyette_cev"),
        (MeanRevertingVariance(0.1), 0, "cheyette_dd"),
        (MeanRevertingVariance(0.3), -0.6, "cheyette_dd"),
        (MeanRevertingVariance(0.3, 0.8), 0.5, "cheyette_dd"),
    ],
)
def test_bonds_are_martingales_even_in_long_steps(variance, correlation, kind):
    """A correlated shock is not Gaussian, and keeps the mean only to the third order: its steps are quarters."""
    model = set_up(job([BERMUDAN], models={kind: {"skew": 15, "calibration_paths": 1024}})).model
    model = replace(
        model,
        variance=variance,
        correlation=correlation,
        vols_of_variance=np.full(7, 2.0) if variance else None,
        steps_per_year=4 if correlation else 1,
    )
    dates = np.array([day(each) for each in ("2026-08-01", "2029-01-10", "2029-03-01", "2034-02-02")])
    bonds = Baskets.single(np.tile(dates, 2), np.append(dates, dates + 3650), np.ones(8))
    means = np.array([model.simulate(Draws(1, n, 4096), dates[-1], 0).observe(bonds).mean(axis=1) for n in range(32)])
    errors = means.std(axis=0, ddof=1) / np.sqrt(32)
    assert errors.max() < 5e-4
    np.testing.assert_array_less(np.abs(means.mean(axis=0) - 1), 4 * errors)


@pytest.mark.parametrize(
    "row",
    [
        BERMUDAN,
        trade("swaption", *DATES, 0.035),
        trade("swap", *DATES, 0.03, coupon_floor=0.02, coupon_cap=0.04, in_arrears=True),
        trade(
            "range_accrual", *DATES, 0.04, range_lower=0.02, range_upper=0.035, range_frequency="3M", funding_gearing=0
        ),
    ],
    ids=lambda row: row["type"],
)
@pytest.mark.parametrize("variance", [None, MeanRevertingVariance(0.2)])
def test_with_no_skew_and_no_vol_of_variance_the_prices_are_hull_whites(row, variance):
    # A jump in the payoff needs a finer grid than the default to come within 0.1 bp.
    grid = {"x": 201, "steps_per_year": 32} if row["type"] == "range_accrual" else {}
    setup = set_up(job([row], models={"cheyette_dd": {"skew": 0, "calibration_paths": 1024, "grid": grid}}))
    model = replace(setup.model, variance=variance, vols_of_variance=0 * setup.model.skews if variance else None)
    starts = np.append(0, model.expiries[:-1] - model.as_of) / 365
    gaussian = HullWhite(model.as_of, model.mean_reversion, starts, model.volatilities)
    expected = value_under(setup.product, HullWhiteSettings(type="hull_white"), gaussian, setup.market).value
    assert value_under(setup.product, setup.settings, model, setup.market).value == pytest.approx(expected, abs=10)


@pytest.mark.parametrize(
    "settings",
    [
        QUICK,
        QUICK | {"correlation": -0.4, "local_volatility": "short_rate"},
        QUICK | {"variance_power": 0.75},
        {"type": "cheyette_cev"},
    ],
    ids=["square root", "correlated", "power", "cev"],
)
def test_adi_agrees_with_monte_carlo(settings):
    trades = [
        BERMUDAN,
        trade("inverse_floater", *DATES, 0.06, **CALLABLE),
        trade("cms_cap", *DATES, 0.035, coupon_index="CMS5Y", frequency="1Y"),
    ]
    results = price(job(trades, models={"adi": settings, "paths": settings | {"method": "monte_carlo"}}))
    adi = results.sel(model="adi")
    assert set(adi.method.values) == {"grid"}
    # Regression gives a little away, and the simulation's steps are an eighth of a year.
    assert_within_error(results.sel(model="paths"), adi.pv.values, bias=0.004 * np.abs(adi.pv.values))


def test_adi_lies_between_the_lower_and_upper_bounds():
    trades = [BERMUDAN, trade("range_accrual", *DATES, 0.04, range_upper=0.035, range_frequency="3M", **CALLABLE)]
    sampling = {"regression_paths": 256, "upper_bound": {"outer_paths": 96, "inner_paths": 512}}
    results = price(
        job(trades, models={"adi": QUICK, "paths": QUICK | {"method": "monte_carlo"}}, monte_carlo=sampling)
    )
    exact, paths = np.abs(results.pv_option.sel(model="adi")), results.sel(model="paths")
    lower = np.abs(paths.pv_option)
    assert (lower < exact).all()
    error = np.hypot(paths.duality_gap_stderr, paths.pv_option_stderr)
    assert (exact < lower + paths.duality_gap + 2 * error).all()


def test_a_digital_cap_is_nearer_to_static_replication_than_under_hull_white():
    """As in Hoorens, "On the Cheyette short rate model with stochastic volatility", table 7.4."""
    trades = [
        trade("digital_cap", "2031-06-17", "2036-06-17", barrier, payout=0.04) for barrier in (0.025, 0.035, 0.045)
    ]
    replicated, gaussian, smiled = price(job(trades, models={"market": {}, "hull_white": {}, "sv": QUICK})).pv.values
    assert np.abs(smiled - replicated).sum() < 0.5 * np.abs(gaussian - replicated).sum()


@pytest.mark.parametrize("formula", ["transform", "averaged", "expansion"])
def test_the_full_model_reprices_the_smile_whichever_formula_steers_the_fit(formula):
    content = job([BERMUDAN], models={"cheyette_sv": {"formula": formula}})
    setup = set_up(content)
    fit = setup.model.fit(setup.market)
    assert np.sqrt(np.mean((fit.model - fit.market) ** 2)) < 0.7e-4
    assert not np.array_equal(fit.model, fit.formula)


def test_calibration_gives_the_same_model_whatever_the_seed():
    first, second = (set_up(job([BERMUDAN], models={"m": QUICK}, monte_carlo={"seed": seed})).model for seed in (1, 2))
    assert first.family == second.family != b""


def test_a_europeans_risk_is_the_markets():
    results = price(
        job(
            [trade("swaption", "2031-06-18", "2041-06-18", 0.035)],
            models=["market", "cheyette_sv"],
            risk=["delta", "vega"],
            smile_interpolation="sabr",  # a linear smile's kinks are in the market's delta, and in no model's
        )
    )
    for name in ("pv", "delta", "vega"):
        assert results[name].values[1] == pytest.approx(results[name].values[0], rel=0.01)


@pytest.mark.parametrize("speed", [0.0, 0.08])
def test_an_lmm_fitted_to_hull_whites_swaptions_gives_back_its_mean_reversion(speed):
    """The LMM follows `market` between the quotes, so they must be close enough to be Hull-White's there too."""
    years, curve = (1, 2, 3, 5, 7, 10), [each for each in flat_market() if each["type"] == "zero_rate"]
    matrix = [quote("swaption_normal_vol", EURIBOR, 0.008, f"{n}Y", f"{m}Y") for n in (*years, 15) for m in years]
    market = set_up(job([BERMUDAN], curve + matrix)).market
    options = options_on(market, quoted_swaptions(market, BERMUDAN["index"])[0])
    gaussian = HullWhite(market.as_of, speed, np.zeros(1), np.array([0.01]))
    vols = iter(options.implied(gaussian.time_values(market, options)))
    quotes = curve + [each | {"value": next(vols)} for each in matrix]
    settings = {"mean_reversion": "lmm", "lmm": {"correlation": {"decay": 0}}}
    found = set_up(job([BERMUDAN], quotes, models={"cheyette_dd": settings})).model.mean_reversion
    assert found == pytest.approx(speed, abs=0.002)


def test_mean_reversion_from_an_lmm_carries_its_correlation_risk():
    models = {
        name: {"type": "cheyette_dd", "mean_reversion": "lmm", "lmm": {"correlation": {"decay": decay}}}
        for name, decay in (("base", 0.05), ("lower", 0.045))
    }
    results = price(job([BERMUDAN], models=models, risk=["corr"])).isel(trade=0)
    assert results["corr"].values[0] == pytest.approx(np.diff(results.pv.values)[0], rel=0.1)


@needs_shared
@pytest.mark.parametrize("case", ["smile_usd_2010", "smile_krw_2010"])
def test_the_thesis_smiles_are_fitted_within_12_bp_of_black_volatility(case):
    loaded = load_job(SHARED / "cases" / case / "job.yaml")
    market = build_market(*loaded.markets.values())
    fit = loaded.models["cheyette_sv"].calibrate(market, CalibrationBasket("ANNUAL")).fit(market)
    quotes = np.array([quote.value for quote in loaded.quotes if quote.kind.endswith("vol")])
    errors = 1e4 * quotes * (fit.model / fit.market - 1)
    assert np.sqrt(np.mean(errors**2)) < 12
    assert np.abs(errors).max() < 30
