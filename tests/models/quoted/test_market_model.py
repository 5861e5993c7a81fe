"""The `market` model: parity, digitals, range accruals, CMS and settlement."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from support import EURIBOR, SOFR, assert_within_error, day, flat_market, job, price, set_up, trade, values

from riskbatch.market.conventions.dates import add_months, iso

DATES = "2028-03-06", "2036-03-06"


@settings(max_examples=12)
@given(
    st.integers(day("2026-07-01"), day("2036-01-01")),
    st.integers(1, 12),
    st.integers(-100, 800),
    st.sampled_from([EURIBOR, SOFR]),
    st.sampled_from(["linear", "sabr"]),
)
def test_put_call_and_cap_floor_parity(start, years, strike, index, smile):
    terms = iso(start), iso(add_months(start, 12 * years)), strike * 1e-4, index
    same_legs = {"frequency": "6M", "fixed_frequency": "6M", "fixed_day_count": "ACT/360"}
    cms = {"frequency": "6M", "coupon_index": "CMS5Y"}
    trades = [
        trade("swaption", *terms),
        trade("swaption", *terms, side="receive"),
        trade("swap", *terms),
        trade("cap", *terms, frequency="6M"),
        trade("floor", *terms, frequency="6M"),
        trade("swap", *terms, **same_legs),
        trade("cms_cap", *terms, **cms),
        trade("cms_floor", *terms, **cms),
        trade("cms_swap", *terms, **same_legs | cms),
    ]
    pv = price(
        job(trades, models=["market", "hull_white"], smile_interpolation=smile, monte_carlo={"paths": 64})
    ).pv.values
    np.testing.assert_allclose(pv[0, 0::3] - pv[0, 1::3], pv[0, 2::3], atol=1e-6)
    np.testing.assert_allclose(pv[1, 0:6:3] - pv[1, 1:6:3], pv[1, 2:6:3], atol=1e-6)


def test_digitals_match_the_closed_form_on_a_flat_smile():
    trades = [trade(kind, *DATES, 0.033, payout=0.01) for kind in ("digital_cap", "digital_floor")]
    setup = set_up(job(trades, flat_market()))
    leg, curves = setup.product.legs[0], setup.market.curves
    rates = leg.standard.range.rates
    above = ndtr((rates.forwards(curves) - 0.033) / (0.008 * np.sqrt((rates.fixing - curves.as_of) / 365)))
    expected = [0.01 * leg.unit_values(curves) @ share for share in (above, 1 - above)]
    np.testing.assert_allclose(values(trades, flat_market()), expected, rtol=1e-4)


def test_a_digital_is_the_slope_of_cap_prices_across_the_smile():
    caps = [trade("cap", *DATES, strike) for strike in (0.0345, 0.0355)]
    low, high, digital = values([*caps, trade("digital_cap", *DATES, 0.035, payout=0.001)])
    assert digital == pytest.approx(low - high, rel=1e-9)


def test_a_range_is_two_digitals_and_an_endless_one_is_a_fixed_leg():
    def accrual(**columns):
        return trade("range_accrual", *DATES, 0.04, side="receive", funding_gearing=0, **columns)

    trades = [
        accrual(range_lower=0.015, range_upper=0.035, range_frequency="period"),
        trade("digital_cap", *DATES, 0.015, payout=0.04),
        trade("digital_cap", *DATES, 0.035, payout=0.04),
        accrual(range_upper="90%"),
        trade("swap", *DATES, 0.04, side="receive", coupon_gearing=0, fixed_frequency="6M", fixed_day_count="ACT/360"),
    ]
    inside, lower, upper, endless, fixed = values(trades)
    assert inside == pytest.approx(lower - upper)
    assert endless == pytest.approx(fixed)


def test_a_seasoned_range_accrual_counts_the_days_that_have_fixed():
    days = [
        each for each in range(day("2025-12-16"), day("2026-06-16")) if ql.TARGET().isBusinessDay(oracle.date(each))
    ]
    fixings = [(iso(each), EURIBOR, 0.05 if n < 30 else 0.02) for n, each in enumerate(days)]
    note = trade("range_accrual", "2025-12-16", "2026-06-16", 0.04, side="receive", funding_gearing=0, range_upper=0.03)
    expected = 1e6 * 0.04 * 182 / 360 * (len(days) - 30) / len(days) * np.exp(-0.03 / 365)
    assert values([note], flat_market(), fixings)[0] == pytest.approx(expected)


@pytest.mark.parametrize("mean_reversion", [0.0, 0.05])
def test_cms_matches_quantlibs_linear_terminal_swap_rate(mean_reversion):
    market = flat_market(vol=0.007, slope=0.01)
    terms = {"frequency": "1Y", "coupon_index": "CMS10Y"}
    trades = [
        trade("cms_swap", *DATES, 0, **terms),
        trade("cms_cap", *DATES, 0.045, **terms),
        trade("cms_floor", *DATES, 0.02, **terms),
    ]
    projection, discount = oracle.curves(set_up(job(trades, market)).market, EURIBOR)
    index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), projection, discount)

    def expected(volatility, **bounds):
        cube = ql.ConstantSwaptionVolatility(
            0, ql.NullCalendar(), ql.Following, volatility, ql.Actual365Fixed(), ql.Normal
        )
        pricer = ql.LinearTsrPricer(
            ql.SwaptionVolatilityStructureHandle(cube), ql.QuoteHandle(ql.SimpleQuote(mean_reversion))
        )
        leg = ql.CmsLeg([1e6], oracle.schedule(*map(day, DATES), 12), index, ql.Actual360(), **bounds)
        ql.setCouponPricer(leg, pricer)
        return ql.CashFlows.npv(leg, discount, False)

    swap, cap, floor = values(trades, market, models={"market": {"mean_reversion": mean_reversion}})
    plain = expected(0.007)
    # The two annuity maps differ in their curvature and in the variance term, by a few percent of the adjustment.
    allowed = 0.05 * (plain - expected(1e-4))
    assert swap == pytest.approx(plain, abs=allowed)
    assert cap == pytest.approx(plain - expected(0.007, caps=[0.045]), abs=allowed)
    assert floor == pytest.approx(expected(0.007, floors=[0.02]) - plain, abs=allowed)


def test_replication_agrees_with_a_simulated_gaussian_model():
    """Daily and CMS observations are paid away from their own dates, so this tests the annuity map."""
    market, dates = flat_market(vol=0.007), ("2031-03-06", "2033-03-06")
    accrual = {"side": "receive", "funding_gearing": 0, "range_upper": 0.03}
    trades = [
        trade("range_accrual", *dates, 0.04, **accrual),
        trade("range_accrual", *dates, 0.04, range_index="CMS10Y", range_frequency="1M", **accrual),
        trade("cms_swap", *dates, 0.03, coupon_index="CMS10Y"),
    ]
    models = {"market": {}, "hull_white": {"mean_reversion": 0, "method": "monte_carlo"}}
    results = price(job(trades, market, models=models, monte_carlo={"paths": 16384}))
    # Hull-White has a slight skew, and fits co-terminal swaptions. Without the map the CMS trades miss by 2,000.
    assert_within_error(results.isel(model=1), results.pv.values[0], bias=300)


def test_settlement():
    dates = "2031-06-18", "2041-06-18"
    trades = [trade("swaption", *dates, 0.03, settlement=how) for how in ("physical", "cash", "par_yield")]
    market = flat_market(slope=0.02)
    projection, discount = oracle.curves(set_up(job(trades, market)).market, EURIBOR)
    swap, exercise = oracle.euribor_swap(*map(day, dates), 0.03, projection), ql.EuropeanExercise(ql.Date(16, 6, 2031))
    engine = ql.BachelierSwaptionEngine(discount, ql.QuoteHandle(ql.SimpleQuote(0.008)))
    methods = ql.Settlement.CollateralizedCashPrice, ql.Settlement.ParYieldCurve
    expected = [oracle.value(ql.Swaption(swap, exercise, ql.Settlement.Cash, method), engine) for method in methods]
    found = values(trades, market)
    np.testing.assert_allclose(found, [expected[0], *expected], rtol=1e-5)


def test_par_yield_settlement_is_close_to_physical_when_simulated_on_a_flat_curve():
    trades = [trade("swaption", "2029-06-18", "2034-06-18", 0.03, settlement=how) for how in ("physical", "par_yield")]
    results = price(job(trades, flat_market(), models={"hull_white": {"mean_reversion": 0}})).isel(model=0)
    assert list(results.method.values) == ["closed_form", "monte_carlo"]
    assert_within_error(results, results.pv.values[0], bias=0.002 * results.pv.values[0])


def test_an_amortising_swaption_takes_the_volatility_of_a_shorter_tenor():
    notionals = list(np.linspace(1e6, 1e5, 10))
    trades = [trade("swaption", "2031-06-18", "2041-06-18", 0.03, notionals=notionals)]
    curves = [each for each in flat_market() if each["type"] == "zero_rate"]
    sloped = [
        {"type": "swaption_normal_vol", "index": EURIBOR, "expiry": "5Y", "tenor": f"{n}Y", "value": v}
        for n, v in ((5, 0.01), (10, 0.005))
    ]
    low, high = (values(trades, flat_market(vol=vol))[0] for vol in (0.0075, 0.009))
    assert low < values(trades, curves + sloped)[0] < high


@pytest.mark.parametrize(
    "row",
    [
        trade("bermudan", *DATES, 0.03),
        trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, target=0.1),
        trade("cms_cap", *DATES, 0.0, coupon_index="CMS10Y-CMS2Y"),
    ],
)
def test_what_needs_a_term_structure_model_is_unsupported(row):
    results = price(job([row]))
    assert results.status.item() == "unsupported"
    assert results.message.item()
    assert np.isnan(results.pv.item())
