"""The payments decide: bookings, rights and targets that leave them alone leave the price alone."""

import numpy as np
import pytest
from support import EURIBOR, assert_within_error, flat_market, job, price, quote, trade

from riskbatch.models.hull_white import kernels
from riskbatch.models.hull_white.model import HullWhite
from riskbatch.remarks import DOUBT

DATES = "2027-06-17", "2033-06-17"
BP = 100.0
PATHS = {"paths": 8192, "regression_paths": 4096}
CURVE = [quote("zero_rate", EURIBOR, 0.03, tenor=tenor) for tenor in ("1Y", "40Y")]
# Caps, short swaptions and long ones disagree, and caps have a smile, so the choice of options shows in a price.
MARKET = [
    *CURVE,
    *(quote("swaption_normal_vol", EURIBOR, vol, "3Y", tenor) for tenor, vol in (("2Y", 0.011), ("20Y", 0.007))),
    *(quote("caplet_normal_vol", EURIBOR, 0.008 + 0.05 * (k - 0.03), "3Y", strike=k) for k in (0, 0.03, 0.06)),
]


def priced(rows, model, market=MARKET, **keys):
    results = price(job(rows, market, models=[model], monte_carlo=PATHS, **keys)).isel(model=0)
    assert (results.status == "ok").all(), results.message.values
    return results


def assert_same(results, first, second, bias=1e-6):
    one, other = results.isel(trade=first), results.isel(trade=second)
    assert abs(one.pv - other.pv) <= 4 * np.hypot(one.pv_stderr, other.pv_stderr) + bias


@pytest.mark.parametrize("model", ["hull_white", "cheyette_dd"])
def test_terms_that_cannot_be_reached_change_nothing(model):
    ranged = {"range_upper": 0.04, "range_frequency": "1M"}
    inverse = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0}
    rows = [
        trade("range_accrual", *DATES, 0.04, **ranged),
        trade("range_accrual", *DATES, 0.04, range_lower="-20%", **ranged),
        trade("inverse_floater", *DATES, 0.05),
        trade("tarn", *DATES, 0.05, target="99%", **inverse),
        trade("swap", *DATES, 0.04, call_right="long"),
        trade("swap", *DATES, 0.04, call_right="long", coupon_cap="40%"),
        trade("structured_swap", *DATES, 0.04, call_right="long", frequency="1Y", day_count="30/360"),
    ]
    results = priced(rows, model)
    for first, second in ((0, 1), (2, 3), (4, 5), (4, 6)):
        assert_same(results, first, second, bias=BP)


def test_hull_white_gives_a_collar_each_strikes_own_volatility():
    rows = [
        trade("swap", *DATES, 0.03, coupon_floor=0.02, coupon_cap=0.045),
        trade("swap", *DATES, 0.03),
        trade("floor", *DATES, 0.02),
        trade("cap", *DATES, 0.045, position="short"),
    ]
    own, quoted = (priced(rows, model).pv.values for model in ("hull_white", "market"))
    assert own[0] == pytest.approx(own[1:].sum(), abs=1e-4)
    assert own[0] == pytest.approx(quoted[0], abs=0.1 * BP)


@pytest.mark.parametrize("columns", [{"in_arrears": True}, {"coupon_index": "CMS10Y"}])
def test_hull_white_keeps_parity_where_the_rate_has_convexity(columns):
    prefix, dates = "cms_" * ("coupon_index" in columns), ("2036-06-17", "2039-06-17")
    rows = [
        trade(prefix + "swap", *dates, 0.05, fixed_frequency="6M", fixed_day_count="ACT/360", frequency="6M", **columns)
    ]
    rows += [trade(prefix + kind, *dates, 0.05, frequency="6M", **columns) for kind in ("cap", "floor")]
    smile = [
        quote("swaption_normal_vol", EURIBOR, 0.008 + 0.1 * k, "3Y", "10Y", f"ATM{k:+}") for k in (-0.02, 0.0, 0.03)
    ]
    results = priced(rows, "hull_white", [each for each in MARKET if "swaption" not in each["type"]] + smile)
    assert abs(results.pv.values @ [-1, 1, -1]) < 4 * results.pv_stderr.sum() + 1e-4


@pytest.mark.parametrize("model", ["hull_white", "cheyette_dd"])
def test_a_spread_with_no_option_is_its_two_swap_rates(model):
    legs = (("CMS20Y-CMS2Y", "receive"), ("CMS20Y", "receive"), ("CMS2Y", "pay"))
    rows = [trade("structured_swap", *DATES, 0, coupon_index=on, side=side, funding_gearing=0) for on, side in legs]
    results = priced(rows, model)
    assert abs(results.pv[0] - results.pv[1:].sum()) < 4 * results.pv_stderr.sum() + 0.1 * BP


@pytest.mark.parametrize("model", ["hull_white", "cheyette_dd"])
def test_legs_have_one_value_with_or_without_a_right(model):
    note = {"coupon_index": "CMS20Y", "coupon_floor": 0.03, "side": "receive"}
    digital = {"payout": 0.01}
    rows = [
        trade("structured_swap", *DATES, 0, **note),
        trade("structured_swap", *DATES, 0, call_right="long", first_exercise="2032-12-01", **note),
        trade("structured_swap", *DATES, 0, call_right="long", **note),
        trade("digital_cap", *DATES, 0.045, **digital),
        trade("digital_cap", *DATES, 0.045, call_right="long", **digital),
        trade("digital_cap", *DATES, 0.045, call_right="short", **digital),
    ]
    results = priced(rows, model)
    noise = 4 * np.hypot(results.pv_stderr[0], results.pv_underlying_stderr[1:3]) + 1e-6
    assert (abs(results.pv_underlying[1:3] - results.pv[0]) < noise).all()
    assert results.pv[0] < results.pv[1] < results.pv[2]
    # Nobody cancels what only pays them, and the other side cancels it at once.
    assert_same(results, 3, 4, bias=0.1 * BP)
    assert abs(results.pv[5]) < 4 * results.pv_stderr[5] + 0.1 * BP


def test_the_vanilla_gap_is_the_model_less_the_market_and_a_wide_one_is_a_doubt():
    inverse = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0}
    rows = [
        trade("inverse_floater", *DATES, 0.04),
        trade("swaption", "2029-06-18", "2031-06-18", 0.03),
        trade("swap", *DATES, 0.03),
        trade("inverse_floater", *DATES, 0.04, call_right="long"),
        trade("tarn", *DATES, 0.04, target=0.05, **inverse),
        trade("bermudan", "2029-06-18", "2031-06-18", 0.03),
    ]
    model, market = priced(rows, "lmm"), priced(rows[:3], "market")
    gaps = model.pv.values[:3] - market.pv.values
    np.testing.assert_allclose(model.vanilla_gap[:3], gaps, atol=1e-6)
    assert (abs(model.vanilla_gap[3:] - gaps[[0, 0, 1]]) < 6 * model.vanilla_gap_stderr[3:] + 1).all()
    assert abs(gaps[0]) > 25 * BP > abs(gaps[1])
    assert [DOUBT in each for each in model.message.values] == [True, False, False, True, True, False]
    assert not market.vanilla_gap.any()


def test_paths_that_miss_a_bond_and_a_grid_below_its_european_fail(monkeypatch):
    rows = [trade("cms_swap", *DATES, 0.03, coupon_index="CMS10Y"), trade("bermudan", *DATES, 0.03)]
    paths, values = kernels.basket_paths, HullWhite.option_value
    monkeypatch.setattr(kernels, "basket_paths", lambda *arguments: 1.01 * paths(*arguments))
    monkeypatch.setattr(HullWhite, "option_value", lambda model, baskets: values(model, baskets) / len(baskets))
    results = price(job(rows, flat_market(), models=["hull_white"], monte_carlo=PATHS)).isel(model=0)
    assert (results.status == "failed").all()
    assert "paths miss today's value" in results.message.values[0]
    assert "less than one of its exercise dates" in results.message.values[1]


def steep_wings():
    wings = [(f"{n}Y", f"{m}Y", strike) for n in (1, 5, 10) for m in (1, 10) for strike in ("ATM-200bp", "ATM+200bp")]
    return flat_market() + [quote("swaption_normal_vol", EURIBOR, 0.012, *place) for place in wings]


def test_a_call_is_struck_where_the_bounded_coupons_cancel():
    terms = {"side": "receive", "call_right": "long", "frequency": "1Y", "day_count": "30/360"}
    pinned = terms | {"coupon_floor": 0.05, "coupon_cap": 0.0500001, "funding_frequency": "6M"}
    rows = [
        trade("swap", "2027-06-17", "2037-06-17", 0.05, side="receive", call_right="long"),
        trade("structured_swap", "2027-06-17", "2037-06-17", 0, coupon_index=EURIBOR, **pinned),
        trade("snowball", "2027-06-17", "2037-06-17", 0.02, previous_coupon=0.05, **pinned),
    ]
    results = price(job(rows, steep_wings(), models="hull_white")).isel(model=0)
    exact = results.pv_option.values[0]
    assert_within_error(results.isel(trade=[1, 2]), exact, bias=0.01 * exact, variable="pv_option")


def test_a_calls_price_has_no_jump_as_its_legs_cease_to_move_with_rates():
    terms = {"side": "receive", "call_right": "long", "coupon_index": EURIBOR}
    gearings = np.array([0.7499, 0.7501, 0.9999, 1.0])
    rows = [trade("structured_swap", "2027-06-17", "2037-06-17", 0.012, coupon_gearing=g, **terms) for g in gearings]
    rights = price(job(rows, steep_wings(), models="hull_white")).pv_option.values[0]
    assert rights[0] > 1000
    np.testing.assert_allclose(rights[::2], rights[1::2], rtol=0.005, atol=1)
