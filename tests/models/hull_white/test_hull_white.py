import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import EURIBOR, SOFR, assert_within_error, day, flat_market, job, price, quote, set_up, trade, values

from riskbatch.cli.demo import DEMO_FILES
from riskbatch.market.conventions.dates import iso
from riskbatch.models.hull_white.model import HullWhite
from riskbatch.pricing.valuation import value_under

SIMULATED = {"exact": {"type": "hull_white"}, "simulated": {"type": "hull_white", "method": "monte_carlo"}}


def constant(setup, mean_reversion=0.04, volatility=0.009):
    model = HullWhite(setup.market.as_of, mean_reversion, np.zeros(1), np.array([volatility]))
    return value_under(setup.product, setup.settings, model, setup.market).value


def gsr_value(setup, dates, rate, payer):
    """QuantLib's Gaussian short-rate model with the calibrated volatilities, on both curves."""
    projection, discount = oracle.curves(setup.market, EURIBOR)
    model, handle = setup.model, lambda value: ql.QuoteHandle(ql.SimpleQuote(float(value)))
    steps = [oracle.date(setup.market.as_of + round(365 * time)) for time in model.starts[1:]]
    gsr = ql.Gsr(discount, steps, [handle(each) for each in model.volatilities], [handle(model.mean_reversion)], 30.0)
    exercise = ql.BermudanExercise([oracle.date(each) for each in setup.product.exercise.dates])
    index = ql.IborIndex(
        "plain",
        ql.Period("6M"),
        2,
        ql.EURCurrency(),
        ql.NullCalendar(),
        ql.Following,
        False,
        ql.Actual360(),
        projection,
    )
    swaption = ql.Swaption(
        oracle.euribor_swap(*map(day, dates), rate, index, payer, calendar=ql.NullCalendar()), exercise
    )
    return oracle.value(swaption, ql.Gaussian1dSwaptionEngine(gsr, 200, 8.0, True, False, discount))


@pytest.mark.parametrize(
    ("rate", "strike", "side"), [(0.03, 0.035, "pay"), (0.03, 0.02, "receive"), (-0.005, 0.001, "receive")]
)
def test_europeans_match_jamshidian(rate, strike, side):
    dates = "2031-03-12", "2041-03-12"
    setup = set_up(
        job([trade("swaption", *dates, strike, side=side)], flat_market(rate=rate, slope=0.01), models="hull_white")
    )
    curve, _ = oracle.curves(setup.market, EURIBOR)
    swap = oracle.euribor_swap(*map(day, dates), strike, curve, side == "pay")
    swaption = ql.Swaption(swap, ql.EuropeanExercise(ql.Date(10, 3, 2031)))
    expected = oracle.value(swaption, ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.04, 0.009)))
    assert constant(setup) == pytest.approx(expected, rel=2e-6)


def test_caps_match_quantlib():
    dates = "2027-03-12", "2037-03-12"
    index = {EURIBOR: {"fixing_days": 0}}  # QuantLib's engine takes a caplet as expiring when its period starts
    setup = set_up(job([trade("cap", *dates, 0.035)], flat_market(slope=0.01), models="hull_white", indices=index))
    curve, _ = oracle.curves(setup.market, EURIBOR)
    cap = ql.Cap(oracle.euribor_swap(*map(day, dates), 0, curve).floatingLeg(), [0.035])
    assert constant(setup) == pytest.approx(
        oracle.value(cap, ql.AnalyticCapFloorEngine(ql.HullWhite(curve, 0.04, 0.009))), rel=1e-8
    )


def test_a_bermudan_matches_quantlibs_finite_differences():
    dates = "2027-03-12", "2035-03-12"
    setup = set_up(job([trade("bermudan", *dates, 0.033)], flat_market(), models="hull_white"))
    curve, _ = oracle.curves(setup.market, EURIBOR)
    exercise = ql.BermudanExercise([oracle.date(each) for each in setup.product.exercise.dates])
    swaption = ql.Swaption(oracle.euribor_swap(*map(day, dates), 0.033, curve), exercise)
    expected = oracle.value(swaption, ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, 0.04, 0.009), 400, 400))
    assert constant(setup) == pytest.approx(expected, abs=5)  # 0.05 bp of the notional


@pytest.mark.parametrize(("side", "strike"), [("pay", 0.03), ("receive", 0.02)])
def test_a_calibrated_bermudan_on_two_curves_matches_quantlibs_gsr(side, strike):
    dates = "2028-02-09", "2038-02-09"
    # With no holidays the engine's projection over the index's tenor is the coupon's own period, as here.
    keys = {"models": "hull_white", "indices": {EURIBOR: {"calendar": "none"}}}
    content = job([trade("bermudan", *dates, strike, side=side)], **keys)
    assert price(content).pv.item() == pytest.approx(gsr_value(set_up(content), dates, strike, side == "pay"), abs=5)


def test_the_bootstrap_reprices_each_coterminal_and_a_bermudan_is_dearer_than_all():
    europeans = [trade("swaption", f"{year}-06-19", "2037-06-19", 0.033) for year in range(2028, 2037)]
    bermudan = trade("bermudan", "2028-06-19", "2037-06-19", 0.033)
    setup, quoted = set_up(job([bermudan], models="hull_white")), values(europeans)
    baskets = setup.product.exercise_baskets(setup.market.curves)
    own = [setup.model.option_value(baskets.take(np.array([n]))) for n in range(9)]
    np.testing.assert_allclose(own, quoted, rtol=1e-8)
    assert values([bermudan], models="hull_white")[0] > quoted.max()


def falling_volatilities():
    curve = [each for each in flat_market() if each["type"] == "zero_rate"]
    vols = {"1Y": 0.008, "2Y": 0.008, "3Y": 0.0055, "4Y": 0.008}
    return curve + [quote("swaption_normal_vol", EURIBOR, vol, expiry, "5Y") for expiry, vol in vols.items()]


def test_quotes_that_cannot_be_matched_keep_their_error_and_fail_only_past_the_limit():
    bermudan = [trade("bermudan", "2027-06-17", "2031-06-17", 0.03)]
    setup = set_up(job(bermudan, falling_volatilities(), models="hull_white"))
    fit = setup.model.fit(setup.market)
    errors = 1e4 * (fit.model - fit.market)
    assert 8 < errors[2] < 11  # no less than the 2-year variance allows: 80 √(2/3) = 65 bp against 55
    np.testing.assert_allclose(errors[[0, 1, 3]], 0, atol=1e-6)
    models = {"lenient": {"type": "hull_white"}, "strict": {"type": "hull_white", "max_calibration_error": "5bp"}}
    results = price(job(bermudan, falling_volatilities(), models=models)).isel(trade=0)
    assert list(results.status.values) == ["ok", "failed"]
    assert "swaption 2029-06-14 x 2Y" in results.message.values[1]


def test_simulation_agrees_with_the_closed_forms():
    dates = "2027-02-03", "2034-02-03"
    trades = [
        trade("swap", *dates, 0.03),
        trade("swap", *dates, 0.03, SOFR, lookback=5),
        trade("swaption", *dates, 0.03),
        trade("cap", *dates, 0.03),
        trade("cap", *dates, 0.03, in_arrears=True),
        trade("swap", *dates, 0.03, coupon_floor=0.01, coupon_cap=0.04),
        trade("digital_floor", *dates, 0.02, payout=0.01),
        trade("range_accrual", *dates, 0.04, range_lower=0.01, range_upper=0.03, range_frequency="1M"),
        trade("floor", *dates, 0.035, SOFR),
        # Here nearly all the variance comes from within the compounding periods.
        trade("cap", "2026-06-17", "2027-06-17", 0.036, SOFR, frequency="1Y"),
        trade("cap", "2026-04-20", "2026-10-20", 0.038, SOFR, frequency="6M"),
    ]
    results = price(job(trades, fixings=DEMO_FILES / "fixings.csv", models=SIMULATED, risk=["delta", "vega"]))
    exact, simulated = results.sel(model="exact"), results.sel(model="simulated")
    assert set(simulated.method.values) == {"monte_carlo"}
    # The bias allows for smoothed barriers, and for mean reversion within a compounding period.
    assert_within_error(
        simulated,
        exact.pv.values,
        bias=5 + 0.0005 * np.abs(exact.pv.values) + 0.01 * exact.pv.values * (np.arange(11) > 8),
    )
    for risk in ("delta", "vega"):
        assert_within_error(simulated, exact[risk].values, 0.3 + 0.01 * np.abs(exact[risk].values), risk)


class TestExerciseDates:
    """Both legs roll on 18 June and 18 December; exercise enters the periods that start on or after it."""

    def test_a_day_before_enters_the_period_and_a_day_after_does_not(self):
        def option(exercise, start="2029-06-18"):
            return trade("swaption", start, "2034-06-18", 0.028, fixed_frequency="6M", exercise_dates=exercise)

        trades = [option(date) for date in ("2030-06-17", "2030-06-18", "2030-06-19")]
        trades += [option("2030-06-17", "2030-06-18"), option("2030-06-19", "2030-12-18")]
        before, on, after, from_june, from_december = values(trades, models="hull_white")
        assert before == from_june
        assert after == from_december
        assert before < on < before * 1.001  # one more day of variance, and no snapping
        assert after < 0.9 * on

    def test_notice_moves_the_decision_and_not_the_swap(self):
        bermudans = [trade("bermudan", "2029-06-18", "2034-06-18", 0.028, notice_days=days) for days in (2, 40)]
        product = set_up(job(bermudans[1:], models="hull_white")).product
        assert iso(product.exercise.dates[0]) == ql.TARGET().advance(ql.Date(18, 6, 2029), -40, ql.Days).ISO()
        assert list(product.exercise.first_periods(product.legs[1])) == [0, 2, 4, 6, 8]
        short, long = values(bermudans, models="hull_white")
        assert 0.95 * short < long < short

    def test_legs_that_are_entered_unevenly_are_noted(self):
        results = price(job([trade("swaption", "2029-06-18", "2034-06-18", 0.028, exercise_dates="2029-06-19")]))
        assert "one leg from 2029-12-18, and another not before 2030-06-18" in results.message.item()

    def test_a_seasoned_bermudan_is_its_remaining_rights(self):
        old, fresh = (trade("bermudan", start, "2033-03-08", 0.025) for start in ("2022-03-08", "2027-03-08"))
        first, second = values([old, fresh | {"position": "short"}], models="hull_white")
        assert first == -second > 0


@pytest.mark.parametrize(
    "columns",
    [
        {"type": "cap", "side": None, "in_arrears": True},
        {"coupon_cap": 0.05},
        {"coupon_gearing": -1, "coupon_floor": -0.05},
    ],
)
def test_each_coupon_option_is_calibrated_at_its_own_date_and_strike(columns):
    results = price(
        job(
            [trade("swap", "2030-02-12", "2035-02-12", 0.035) | columns], models=["market", "hull_white"], risk=["vega"]
        )
    )
    assert results.pv.values[1] == pytest.approx(results.pv.values[0], abs=0.5 * abs(results.vega.values[0, 0]))


def test_a_week_of_compounding_gathers_its_variance_on_paths_as_in_the_formula():
    row = trade("cap", "2026-06-17", "2026-06-24", 0.0296, SOFR, notional=1e9)
    models = {"hull_white": {}, "paths": {"type": "hull_white", "method": "monte_carlo"}}
    formula, paths = price(job([row], flat_market(SOFR), models=models)).pv.values[:, 0]
    assert paths == pytest.approx(formula, rel=0.03)
