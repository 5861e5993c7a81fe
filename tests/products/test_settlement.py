"""Straddles, cash that is paid early, FRAs of any length and mandatory breaks."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import EURIBOR, day, flat_market, job, price, trade

import riskbatch
from riskbatch import InputError
from riskbatch.job.load import load_job
from riskbatch.market.market import build_market

START, END, EXPIRY = "2028-12-18", "2033-12-18", "2028-06-15"
MARKET = flat_market(slope=0.02)
ON_PATHS = {"hull_white": {"method": "monte_carlo"}}
ON_A_LATTICE = pytest.param("markov_functional", marks=pytest.mark.slow)


def swaption(**columns):
    return trade("swaption", START, END, 0.035, **{"exercise_dates": EXPIRY} | columns)


def straddle_and_its_halves(**columns):
    one_way = [swaption(side=side, exercise_style="european", **columns) for side in ("pay", "receive")]
    return [swaption(straddle="yes", **columns), *one_way]


@pytest.mark.parametrize("model", ["market", "hull_white", ON_PATHS, ON_A_LATTICE], ids=str)
@pytest.mark.parametrize(("settlement", "position"), [("physical", "long"), ("par_yield", "short")])
def test_a_straddle_is_a_payer_and_a_receiver(model, settlement, position):
    trades = straddle_and_its_halves(settlement=settlement, position=position)
    risk = ["delta", "vega", "delta_ladder", "theta"]
    results = price(job(trades, MARKET, models=model, risk=risk)).isel(model=0)
    assert (results.status == "ok").all(), results.message.values
    for name in ("pv", *risk):
        both, payer, receiver = results[name].values
        assert np.abs(payer).max() > 0
        assert both == pytest.approx(payer + receiver, rel=1e-7, abs=1e-5), name


@pytest.mark.parametrize("model", ["market", ON_PATHS], ids=str)
def test_a_straddles_cash_flows_are_one_amount_that_is_worth_its_price(model):
    content = job([swaption(straddle="yes", position="short")], MARKET, models=model)
    results = riskbatch.price(content, outputs=["cash_flows"])
    paid = results.flow_event.values == "payment"
    assert results.flow_date.values[paid].astype("M8[D]").astype(str).tolist() == [START]
    assert (results.flow_expected * results.flow_discount_factor).values[paid] == pytest.approx([results.pv.item()])


def test_a_straddle_in_a_sweep_is_a_payer_and_a_receiver():
    content = job(straddle_and_its_halves(), MARKET, models=["market", "hull_white"])
    results = price(content | {"scenarios": [{"name": "up", "grid": {"parallel": ["50bp"]}}]}, 1)
    assert results.pv.values[:, 0] == pytest.approx(results.pv.values[:, 1:].sum(axis=1))


@pytest.mark.parametrize("rate", [0.03, 0.04])
def test_an_expired_straddle_pays_on_either_side_of_its_strike(rate):
    row = trade("swaption", "2026-06-16", "2027-06-16", 0.035, exercise_dates="2026-06-12", straddle="yes")
    fixings = [("2026-06-12", name, rate) for name in (EURIBOR, f"{EURIBOR}-CMS1Y")]
    content = job([row | {"settlement": "par_yield"}], MARKET, fixings)
    assert price(content).pv.item() == pytest.approx(1e6 * 0.005 / (1 + rate) * np.exp(-0.0305 / 365), rel=1e-6)


@pytest.mark.parametrize(
    "columns", [{"type": "bermudan", "exercise_dates": f"{EXPIRY};2029-06-15"}, {"exercise_fee": 1000}], ids=str
)
def test_a_straddle_is_a_plain_european(columns):
    with pytest.raises(InputError, match="a straddle is a European with no exercise fee"):
        load_job(job([swaption(straddle="yes") | columns], MARKET))


@pytest.mark.parametrize("model", ["market", "hull_white"])
@pytest.mark.parametrize("settlement", ["cash", "par_yield"])
def test_cash_that_is_paid_before_the_swap_starts_is_discounted_to_that_day(model, settlement):
    trades = [swaption(settlement=settlement, settlement_date=date) for date in ("2028-06-19", START)]
    early, at_start = price(job(trades, MARKET, models=model)).pv.values[0]
    assert early == pytest.approx(at_start)
    assert early > 1000


def test_cash_that_was_paid_before_the_swap_starts_is_gone():
    row = trade("swaption", "2026-12-17", END, 0.01, exercise_dates="2026-06-10", settlement="par_yield")
    trades = [row | {"settlement_date": date} for date in ("2026-06-12", "2026-06-17")]
    paid, awaited = price(job(trades, MARKET)).pv.values[0]
    assert paid == 0
    assert awaited > 100_000


@pytest.mark.parametrize("end", ["2027-09-17", "2028-06-19", "2032-06-17"])
@pytest.mark.parametrize("model", ["market", ON_PATHS], ids=str)
def test_a_fra_settles_on_one_fixing_whatever_its_length(end, model):
    content = job([trade("fra", "2027-06-17", end, 0.02)], MARKET, models=model)
    projection, discount = oracle.curves(build_market(load_job(content).markets["EUR"]), EURIBOR)
    rate, accrual = ql.Euribor6M(projection).fixing(ql.Date(15, 6, 2027)), (day(end) - day("2027-06-17")) / 360
    expected = 1e6 * accrual * (rate - 0.02) / (1 + accrual * rate) * discount.discount(ql.Date(17, 6, 2027))
    results = price(content)
    assert results.pv.item() == pytest.approx(expected, abs=4 * results.pv_stderr.item() + 1e-3)
    assert ("takes no convexity" in results.message.item()) == (end == "2032-06-17")


def test_a_fra_that_has_fixed_takes_its_own_index_and_no_other_tenor():
    fixings = [("2026-06-12", EURIBOR, 0.03), ("2026-06-12", "EUR-EURIBOR-3M", 0.02)]
    results, accrual = price(job([trade("fra", "2026-06-16", "2026-10-16", 0.02)], MARKET, fixings)), 122 / 360
    assert results.pv.item() == pytest.approx(1e4 * accrual / (1 + 0.03 * accrual) * np.exp(-0.0305 / 365), rel=1e-6)
