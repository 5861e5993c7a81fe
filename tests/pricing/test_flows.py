"""Cash flows and analytics, against ORE, QuantLib and closed forms."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import norm
from support import AS_OF, ESTR, EURIBOR, SHARED, flat_market, job, needs_shared, trade, values

import riskbatch

DATES = "2028-06-19", "2033-06-19"
PATHS = {"paths": 8192, "regression_paths": 8192}
INVERSE = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0}


def taken_apart(content, **keys):
    results = riskbatch.price(content, outputs=["cash_flows"], primary_only=True, risk=[], **keys).isel(scenario=0)
    flows = pd.DataFrame({name[5:]: results[name].values for name in results if name.startswith("flow_")})
    return results.drop_dims("row").sel(model=results.primary_model), flows


def standing(rows, fixings=None, market=None, **keys):
    results, flows = taken_apart(job(rows, market or flat_market(slope=0.02), fixings, monte_carlo=PATHS, **keys))
    assert (results.analytics_status == "ok").all(), results.analytics_message.values
    assert not any("doubt" in message for message in results.analytics_message.values)
    return results, flows


@needs_shared
@pytest.mark.parametrize("case", ["usd_2025", "eur_2016", "xml_usd_2025", "xml_eur_2016", "xml_eur_2016_3m"])
def test_flows_are_ores_and_discount_to_the_price(case):
    """ORE strips caplets in its own way, and lists a collar with the opposite sign to its own value of it."""
    results, flows = taken_apart(SHARED / "cases" / case / "job.yaml")
    paid = flows[flows.event == "payment"]
    theirs = pd.read_csv(SHARED / "cases" / case / "ore_cashflows.csv", parse_dates=["PayDate"])
    theirs.loc[theirs.id == "COLLAR", "Amount"] *= -1
    ours, amounts = paid.groupby(["trade", "date"]).amount.sum(), theirs.groupby(["id", "PayDate"]).Amount.sum()
    assert ours.index.tolist() == amounts.index.tolist()
    gaps = pd.Series(np.abs(ours.values - amounts.values), ours.index).groupby("trade").max()
    has_options = gaps.index.str.contains("CAP|FLOOR|COLLAR|CMS")
    is_overnight = gaps.index.str.contains("OIS|OVERNIGHT|EONIA")
    np.testing.assert_array_less(gaps, np.select([has_options, is_overnight], [2500, 100], 0.1))
    np.testing.assert_allclose(
        (paid.expected * paid.discount_factor).groupby(paid.trade).sum()[results.trade], results.pv, atol=1e-6
    )


@pytest.mark.parametrize("model", ["hull_white", "lmm", "cheyette_dd"])
def test_every_kind_of_trade_comes_apart(model):
    rows = [
        trade("swaption", *DATES, 0.03, position="short"),
        trade("swaption", *DATES, 0.03, settlement="par_yield"),
        trade("bermudan", *DATES, 0.035, settlement="cash", position="short"),
        trade("bermudan", *DATES, 0.035, side="receive", exercise_fee=2000),
        trade("swap", *DATES, 0.035, call_right="short"),
        trade("collar", *DATES, None, coupon_floor=0.02, coupon_cap=0.04, side=None),
        trade("inverse_floater", *DATES, 0.06, call_right="long"),
        trade("range_accrual", *DATES, 0.05, range_lower=0.01, range_upper=0.04, range_frequency="1M"),
        trade("snowball", *DATES, 0.03, previous_coupon=0.03, call_right="short"),
        trade("tarn", *DATES, 0.07, target=0.1, **INVERSE),
    ]
    results, flows = standing(rows, models=model)
    np.testing.assert_allclose(flows.groupby("trade").pv.sum()[results.trade], results.pv, atol=1e-6)
    assert flows.probability.dropna().between(-1e-12, 1 + 1e-12).all()
    assert (results.exercise_probability.fillna(0) <= 1).all()
    assert set(flows[flows.trade == "swaption1"].query("event == 'payment'").leg) == {"settlement"}
    assert not flows[flows.trade != "swap"].is_known.any()


def test_a_par_rate_and_a_par_spread_make_a_trade_worth_nothing():
    fixings = [("2026-03-13", EURIBOR, 0.031)]
    rows = [
        trade("swap", "2025-03-17", "2032-03-17", 0.02, spread=0.002),
        trade("swap", *DATES, 0.02, side="receive", notionals="5000000;4000000;3000000;2000000;1000000", notional=None),
        trade("cms_swap", *DATES, 0.02, coupon_index="CMS10Y"),
    ]
    results, _ = standing(rows, fixings)
    for name, column in (("par_rate", "rate"), ("par_spread", "spread")):
        at_par = [row | {column: float(level)} for row, level in zip(rows, results[name], strict=True)]
        np.testing.assert_allclose(values(at_par, flat_market(slope=0.02), fixings), 0, atol=1e-5)
    tarn, keys = trade("tarn", *DATES, 0.07, target=0.1, **INVERSE), {"models": "hull_white", "monte_carlo": PATHS}
    spread = standing([tarn], models="hull_white")[0].par_spread.item()
    assert values([tarn | {"spread": spread}], flat_market(slope=0.02), **keys) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("day_count", ["30/360", "ACT/360", "ACT/ACT ICMA", "BUS/252"])
def test_accrued_interest_is_quantlibs(day_count):
    counters = {
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "ACT/360": ql.Actual360(),
        "ACT/ACT ICMA": ql.ActualActual(ql.ActualActual.ISMA),
        "BUS/252": ql.Business252(ql.TARGET()),
    }
    row = trade("swap", "2025-10-31", "2030-10-31", 0.04, fixed_day_count=day_count, fixed_frequency="12M")
    results, flows = standing([row], [("2026-04-28", EURIBOR, 0.031)])
    start, end, today = (ql.DateParser.parseISO(date) for date in ("2025-10-31", "2026-10-30", AS_OF))
    fixed = ql.FixedRateCoupon(end, 1e6, 0.04, counters[day_count], start, end, start, end).accruedAmount(today)
    assert results.accrued.item() == pytest.approx(1e6 * 0.031 * 46 / 360 - fixed, abs=1e-6)
    assert results.clean.item() == pytest.approx(results.pv.item() - results.accrued.item())
    assert flows[flows.event == "fixing"].date.min() == pd.Timestamp("2026-10-28")


def test_an_overnight_leg_has_accrued_what_has_compounded():
    days = pd.bdate_range("2026-06-01", "2026-06-12")
    fixings = [(str(day.date()), ESTR, 0.02 + 1e-4 * n) for n, day in enumerate(days)]
    results, _ = standing([trade("swap", "2026-06-01", "2028-06-01", 0.0, ESTR)], fixings, flat_market(ESTR, 0.02))
    growth = np.prod(
        [1 + rate * (3 if day.weekday() == 4 else 1) / 360 for day, (*_, rate) in zip(days, fixings, strict=True)]
    )
    assert results.accrued.item() == pytest.approx(1e6 * (growth - 1), rel=1e-12)


@pytest.mark.parametrize("today", ["2026-06-15", "2026-06-13", "2026-06-29"])
@pytest.mark.parametrize("terms", [{}, {"lookback": 5}, {"lockout": 3}])
def test_an_overnight_leg_accrues_up_to_today_whatever_has_fixed(today, terms):
    """The days are a Monday, a Saturday, and one within the lockout. Today's own fixing is there too."""
    days = pd.bdate_range("2026-05-18", today)
    rates = pd.Series(0.02 + 1e-3 * np.arange(len(days)), days)
    fixings = [(str(day.date()), ESTR, rate) for day, rate in rates.items()]
    row = trade("swap", "2026-06-01", "2026-07-01", 0.0, ESTR, **terms)
    results, _ = standing([row], fixings, flat_market(ESTR, 0.02), as_of=today)
    used = rates.shift(terms.get("lookback", 0))["2026-06-01":]
    used["2026-06-26":] = rates.get("2026-06-25", 0.0) if "lockout" in terms else used["2026-06-26":]
    nights = np.diff(used.index.append(pd.DatetimeIndex([today]))) / pd.Timedelta(days=1)
    assert results.accrued.item() == pytest.approx(1e6 * (np.prod(1 + used * nights / 360) - 1), rel=1e-10)


def test_a_flat_spread_earns_interest_only_once_its_reset_has_ended():
    terms = {"frequency": "12M", "reset_frequency": "6M", "compounding": "flat", "spread": 0.01, "side": "receive"}
    row = trade("floating_leg", "2025-09-17", "2026-09-17", None, **terms)
    results, _ = standing([row], [("2025-09-15", EURIBOR, 0.02), ("2026-03-13", EURIBOR, 0.03)])
    first = (0.02 + 0.01) * 181 / 360
    assert results.accrued.item() == pytest.approx(1e6 * (first + (0.03 + 0.01 + first * 0.03) * 90 / 360))


@pytest.mark.parametrize(("kind", "volatility"), [("normal", 0.008), ("black", 0.25)])
def test_a_flat_surface_is_every_options_implied_volatility(kind, volatility):
    rows = [
        trade("swaption", *DATES, 0.04),
        trade("swaption", *DATES, 0.025, side="receive", position="short", settlement="par_yield"),
        trade("cap", *DATES, 0.035, position="short"),
        trade("floor", *DATES, 0.03, spread=0.002),
    ]
    results, _ = standing(rows, market=flat_market(vol=volatility, kind=kind))
    np.testing.assert_allclose(results[f"{kind}_vol"], volatility, rtol=2e-4)


def test_the_chance_of_exercise_by_three_routes():
    """Hull-White's bond options are Black's, so a one-period swaption's is N(d). A fee's slope gives a Bermudan's."""
    row = trade("swaption", "2028-06-19", "2028-12-19", 0.035)
    formula, flows = standing([row], models="hull_white")
    paths, _ = standing([row], models={"hull_white": {"method": "monte_carlo"}})
    rate = flows[flows.event == "fixing"].rate.item()
    chance = norm.cdf((rate - 0.035 * 360 / 366) / (0.008 * np.sqrt(2)))
    assert formula.exercise_probability.item() == pytest.approx(chance, abs=0.01)
    assert paths.exercise_probability.item() == pytest.approx(formula.exercise_probability.item(), abs=0.003)

    bermudan = trade("bermudan", *DATES, 0.035)
    results, flows = standing([bermudan], models="hull_white")
    exercises = flows[flows.event == "exercise"]
    fees = [bermudan | {"exercise_fee": size} for size in (-50, 50)]
    dearer, cheaper = values(fees, flat_market(slope=0.02), models="hull_white")
    times = (exercises.date - pd.Timestamp(AS_OF)).dt.days / 365
    discounts = np.exp(-(0.03 + 0.02 * times / 40) * times)
    assert (exercises.probability * discounts).sum() == pytest.approx((dearer - cheaper) / 100, abs=0.015)
    lapses = 1 - results.exercise_probability.item()
    assert results.expected_life.item() == pytest.approx(exercises.probability @ times + lapses * times.iloc[-1])


def test_a_note_with_fixed_coupons_ends_when_they_add_up():
    results, flows = standing([trade("tarn", *DATES, 0.04, target=0.05, side="receive")], models="hull_white")
    coupons = flows[flows.leg == "structured"]
    assert coupons.probability.tolist()[:5] == [1, 1, 1, 0, 0]
    assert coupons.expected.sum() == pytest.approx(50_000)
    assert results.expected_life.item() == pytest.approx((coupons.date.iloc[2] - pd.Timestamp(AS_OF)).days / 365)


def test_a_par_rate_is_as_the_trade_states_its_own():
    rows = [
        trade("swap", *DATES, 0.02, id="plain"),
        trade("swap", *DATES, 0.02, id="premium", premium=5e4, premium_date="2026-06-22"),
        trade("swap", *DATES, 0.02, id="annual", fixed_frequency="term", fixed_compounding="annual"),
        trade("fra", "2027-06-17", "2027-12-17", 0.02),
        trade("fra", "2027-06-17", "2027-12-17", 0.05, id="afma", discounting="afma"),
        trade("fra", "2027-06-17", "2027-12-17", 0.02, ESTR, id="overnight"),
    ]
    market = flat_market(slope=0.02) + flat_market(ESTR, 0.025)
    results, _ = standing(rows, market=market)
    assert results.par_rate[1] == pytest.approx(results.par_rate[0].item(), abs=1e-12)
    assert results.par_spread.sel(trade="fra").isnull()
    at_par = [row | {"rate": rate} for row, rate in zip(rows, results.par_rate.values.tolist(), strict=True)]
    np.testing.assert_allclose(standing(at_par, market=market)[0].pv.drop_sel(trade="premium"), 0, atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "growth"),
    [
        ({"compounding": "annual"}, 1.05**10.25),
        ({"compounding": "straight", "reset_frequency": "1Y"}, 1.05**10 * 1.0125),
    ],
)
def test_a_zero_coupon_leg_has_accrued_what_has_compounded(terms, growth):
    dates = {"frequency": "term", "day_count": "30/360", "roll": "unadjusted", "side": "receive"}
    results, _ = standing([trade("fixed_leg", "2016-03-15", "2046-03-15", 0.05, **dates, **terms)])
    assert results.accrued.item() == pytest.approx(1e6 * (growth - 1))


def test_a_right_leaves_the_coupons_before_it_alone():
    row = trade("swap", *DATES, 0.035, call_right="long", exercise_dates="2030-06-17")
    _, flows = standing([row], models=["hull_white"])
    certain = flows[(flows.event == "payment") & (flows.date < "2030-06-25")]
    assert len(certain) == 6
    np.testing.assert_allclose(certain.expected, certain.amount)


def test_a_fras_fixing_is_the_rate_that_will_be_published():
    dates = "2026-12-17", "2027-06-17"
    results, flows = standing([trade("fra", *dates, 0.02), trade("swap", *dates, 0.02)])
    np.testing.assert_allclose(flows[flows.event == "fixing"].rate, [results.par_rate.sel(trade="fra").item()] * 2)


def test_a_known_coupon_is_cut_to_its_target():
    note = trade("tarn", "2026-03-17", "2030-03-17", 0.08, side="receive", target=0.01, **INVERSE)
    _, flows = standing([note], [("2026-03-13", EURIBOR, 0.03)], models="hull_white")
    assert flows[flows.is_known == 1].amount.max() == pytest.approx(1e6 * 0.01)
