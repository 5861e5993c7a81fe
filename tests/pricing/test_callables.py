"""Structured coupons, call rights, regression and the upper bound."""

import numpy as np
import pandas as pd
import pytest
from support import ANNUAL, EURIBOR, SOFR, assert_within_error, flat_market, job, price, set_up, trade, values

from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.pricing.exercise.outlook import Outlook
from riskbatch.pricing.paths import coupon_paths
from riskbatch.pricing.paths.thinning import VARIANTS, Variants, runs_of, sampled_rows

DATES = "2027-06-17", "2035-06-17"
MODELS = {"grid": {"type": "hull_white"}, "regression": {"type": "hull_white", "method": "monte_carlo"}}
BERMUDANS = [
    trade("bermudan", *DATES, 0.03),
    trade("bermudan", "2028-06-19", "2046-06-19", 0.025, side="receive", position="short"),
    trade("bermudan", *DATES, 0.033, side="receive", accreting=True),
    trade("bermudan", *DATES, 0.04, SOFR, notice_days=20),
]
ACCRUAL = trade(
    "range_accrual",
    *DATES,
    0.04,
    side="receive",
    frequency="1Y",
    range_upper=0.035,
    range_frequency="1M",
    call_right="short",
)


def test_regression_is_within_half_a_percent_of_the_grid():
    results = price(job(BERMUDANS, models=MODELS, risk=["delta", "vega"], monte_carlo={"paths": 65536}))
    grid, regression = results.sel(model="grid"), results.sel(model="regression")
    np.testing.assert_allclose(regression.pv, grid.pv, rtol=0.005)
    np.testing.assert_allclose(regression.delta, grid.delta, rtol=0.02)
    np.testing.assert_allclose(regression.vega, grid.vega, rtol=0.01)


@pytest.mark.parametrize("model", ["hull_white", "lmm"])
def test_a_bermudan_is_never_below_its_dearest_european(model):
    europeans = [trade("swaption", f"{year}-06-17", DATES[1], 0.02) for year in range(2027, 2035)]
    bermudan, *each = values([trade("bermudan", *DATES, 0.02), *europeans], models=model, monte_carlo={"paths": 4096})
    assert bermudan > max(each)


def test_a_poor_rule_has_a_gap_that_brackets_the_grid_price(monkeypatch):
    sampling = {"paths": 16384, "upper_bound": {"outer_paths": 256, "inner_paths": 256}}
    content = job(BERMUDANS[:1], models=MODELS, monte_carlo=sampling)
    good = price(content).isel(trade=0)
    monkeypatch.setattr(Outlook, "regressors", lambda self, state, seen=Outlook.regressors: 0 * seen(self, state))
    poor = price(content).isel(trade=0)
    exact = good.pv.values[0]
    for each in (good.sel(model="regression"), poor.sel(model="regression")):
        assert (
            each.pv - 3 * each.pv_stderr
            < exact
            < each.pv + each.duality_gap + 3 * np.hypot(each.pv_stderr, each.duality_gap_stderr)
        )
    assert good.duality_gap[1] < 0.005 * exact < exact - poor.pv[1]
    assert np.isnan(good.duality_gap[0])
    assert "duality gap" in poor.message.values[1]
    assert not good.message.values[1]


@pytest.mark.parametrize("model", ["hull_white", "cheyette_dd"])
def test_a_callable_swap_is_the_swap_and_the_opposite_bermudan(model):
    trades = [
        trade("swap", *DATES, 0.03, call_right="long", first_exercise="2029-01-01"),
        trade("swap", *DATES, 0.03, call_right="short", first_exercise="2029-01-01"),
        trade("swap", *DATES, 0.03),
        trade("bermudan", "2029-06-17", DATES[1], 0.03, side="receive"),
        trade("bermudan", "2029-06-17", DATES[1], 0.03, position="short"),
    ]
    results = price(job(trades, models=model)).isel(model=0)
    np.testing.assert_allclose(results.pv_underlying[:2], results.pv.values[2])
    np.testing.assert_allclose(results.pv_option[:2], results.pv[3:], rtol=1e-9)
    np.testing.assert_allclose((results.pv_underlying + results.pv_option)[:2], results.pv[:2])
    assert np.isnan(results.pv_option[2])


def test_an_accreting_swap_pays_what_a_zero_coupon_swap_does():
    """Coupons on a notional that grows by them, against floating on it, come to N ((1 + K)ⁿ − growth)."""
    keys = {"indices": {"ANNUAL": ANNUAL}}
    found = values(
        [trade("swap", *DATES, 0.04, "ANNUAL", side="receive", accreting=True)], flat_market("ANNUAL"), **keys
    )
    start, end = (
        np.exp(-0.03 * (np.datetime64(each) - np.datetime64("2026-06-15")).astype(int) / 365) for each in DATES
    )
    assert found[0] == pytest.approx(1e6 * (1.04**8 * end - start))


def test_structured_coupons_are_their_vanilla_parts():
    legs = {"side": "receive", "funding_gearing": 0}
    trades = [
        trade("inverse_floater", *DATES, 0.04, **legs),
        trade("floor", *DATES, 0.04),
        trade("steepener", *DATES, 0.001, coupon_index="CMS10Y-CMS2Y", coupon_gearing=2, **legs),
        trade("cms_cap", *DATES, -0.0005, coupon_index="CMS10Y-CMS2Y"),
        trade(
            "rms_range_accrual",
            "2030-06-17",
            "2031-06-17",
            0.04,
            range_upper=0.03,
            range_frequency="period",
            frequency="1Y",
            **legs,
        ),
        trade("digital_floor", "2030-06-17", "2031-06-17", 0.03, coupon_index="CMS1Y", payout=0.04, frequency="1Y"),
    ]
    inverse, floor, steepener, spread_cap, accrual, digital = values(trades, models="lmm", monte_carlo={"paths": 1024})
    np.testing.assert_allclose([inverse, steepener, accrual], [floor, 2 * spread_cap, digital], rtol=1e-9)


def test_a_snowball_builds_on_its_paid_coupons():
    fixings = [("2024-09-15", "ANNUAL", 0.07), ("2025-09-15", "ANNUAL", 0.01)]
    row = trade(
        "snowball", "2024-09-15", "2028-09-15", 0.035, "ANNUAL", side="receive", previous_coupon=0.02, funding_gearing=0
    )
    results = price(
        job([row], flat_market("ANNUAL", vol=1e-4), fixings, indices={"ANNUAL": ANNUAL}, models="hull_white")
    )
    days = (np.array([f"{year}-09-15" for year in (2026, 2027, 2028)], "M8[D]") - np.datetime64("2026-06-15")).astype(
        int
    )
    forwards = np.expm1(0.03 * np.diff(days) / 365)
    coupons = 0.025 + np.append(0, np.cumsum(0.035 - forwards))  # the first was floored at 0, and the second is 2.5%
    assert_within_error(results.isel(model=0), 1e6 * coupons @ np.exp(-0.03 * days / 365), bias=0.5)


@pytest.mark.parametrize(
    "row",
    [
        trade("snowball", *DATES, 0.025, side="receive", previous_coupon=0.03, frequency="1Y"),
        trade("steepener", *DATES, 0.01, side="receive", coupon_index="CMS10Y-CMS2Y", coupon_gearing=4, frequency="1Y"),
        trade(
            "rms_range_accrual", *DATES, 0.04, side="receive", range_upper=0.035, range_frequency="3M", frequency="1Y"
        ),
        trade(
            "range_accrual", "2027-06-17", "2031-06-17", 0.05, SOFR, side="receive", range_lower=0.02, range_upper=0.05
        ),
    ],
    ids=lambda row: row["type"],
)
def test_a_call_right_is_worth_more_than_any_one_date_and_leaves_the_underlying_alone(row):
    rights = [
        {},
        {"call_right": "short"},
        *({"call_right": "short", "exercise_dates": f"{year}-06-14"} for year in (2028, 2030)),
    ]
    sampling = {"paths": 4096, "regression_paths": 4096}
    results = price(job([row | each for each in rights], models="lmm", monte_carlo=sampling)).isel(model=0)
    assert_within_error(results.isel(trade=[1]), results.pv.values[0], variable="pv_underlying")
    assert results.pv_option[1] < results.pv_option[2:].min() < 0


@pytest.mark.parametrize("model", [{"type": "hull_white"}, {"type": "lmm"}])
def test_a_callable_range_accruals_risk_is_steady_across_seeds(model):
    runs = [
        price(job([ACCRUAL], models={"m": model}, risk=["delta", "vega"], monte_carlo={"seed": seed}))
        for seed in range(4)
    ]
    for risk in ("delta", "vega"):
        found = np.array([run[risk].item() for run in runs])
        assert np.ptp(found) < 0.05 * abs(found.mean())


def test_smoothing_steadies_risk_at_a_small_bias(monkeypatch):
    trades = [
        trade("digital_cap", "2029-06-18", "2029-12-18", 0.038, payout=0.04),  # a deviation out, where the bias peaks
        trade(
            "tarn", *DATES, 0.08, side="receive", coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1
        ),
    ]
    content = job(trades, models={"m": MODELS["regression"]}, risk=["delta"], monte_carlo={"paths": 2**18})
    smooth = price(content).isel(model=0)
    monkeypatch.setattr(coupon_paths, "SMOOTHING", 0.0)
    sharp = price(content).isel(model=0)
    # Without smoothing the digital's noise is all from its jump; the note has other noise too.
    assert (smooth.delta_stderr < np.array([0.1, 0.7]) * sharp.delta_stderr).all()
    # 0.06% of the digital's payout, and 0.3 bp of the note's notional.
    assert_within_error(sharp, smooth.pv.values, bias=np.array([0.0006 * 0.02 * 1e6, 30]))


def test_sampled_days_of_a_daily_range_average_to_every_day():
    fixings = [(day, SOFR, 0.04) for day in pd.bdate_range("2026-06-01", "2026-06-12").strftime("%Y-%m-%d")]
    row = trade("range_accrual", "2026-06-01", "2029-06-01", 0.05, SOFR, frequency="3M", range_upper=0.04)
    setup = set_up(job([row], fixings=fixings))
    product, as_of = setup.product, setup.market.as_of
    (days,) = product.legs[0].coupon.day_counts()
    runs, weights = runs_of(product.legs[0], days, as_of), np.zeros(len(days.owner))
    for length in np.unique(runs).tolist():  # a run's day changes only at whole shares of the variants
        for variant in range(0, VARIANTS, VARIANTS // length):
            rows = sampled_rows(runs, variant)
            np.testing.assert_array_equal(
                rows, rows + (sampled_rows(runs, variant + VARIANTS // length - 1) - rows) * (runs == length)
            )
            weights[rows[runs == length]] += 1
    np.testing.assert_array_equal(weights, 1)
    (thinned,) = Variants(product, as_of)[0].legs[0].coupon.day_counts()
    np.testing.assert_array_equal(np.bincount(thinned.owner, thinned.days), np.bincount(days.owner))
    assert len(thinned.owner) < len(days.owner) / 3
    assert thinned.condition.rates_read()[0].fixing[-1] == days.condition.rates_read()[0].fixing[-1]

    results = price(job([row], fixings=fixings, models=MODELS, monte_carlo={"paths": 65536}))
    assert results.method.values.ravel().tolist() == ["closed_form", "monte_carlo"]
    assert_within_error(results.isel(model=1), results.pv.values[0], bias=6e-4 * 0.05 * 3e6)  # the barrier's ramp


@pytest.mark.parametrize("end", ["2026-09-17", "2031-03-17"])
def test_sampling_days_leaves_a_started_ranges_theta_steady(end):
    fixings = [(day, EURIBOR, 0.02) for day in pd.bdate_range("2026-03-01", "2026-06-12").strftime("%Y-%m-%d")]
    row = trade("range_accrual", "2026-03-17", end, 0.04, range_upper=0.022)
    results = price(job([row], fixings=fixings, models=MODELS, risk=["theta"]))
    exact = results.theta.values[0]
    assert_within_error(results.isel(model=1), exact, variable="theta")
    assert results.theta_stderr[1] < 0.05 * abs(exact)


def test_a_path_that_is_not_a_number_fails_the_cell_and_does_not_pass_for_no_exercise(monkeypatch):
    def spoilt(self, baskets, observe=LmmPaths.observe):
        observed = observe(self, baskets)
        observed[-1, 0] = np.nan
        return observed

    monkeypatch.setattr(LmmPaths, "observe", spoilt)
    row = trade("bermudan", "2027-06-17", "2030-06-17", 0.03)
    assert "not finite" in price(job([row], flat_market(), models="lmm")).message.item()
