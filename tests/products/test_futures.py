"""Rates futures as trades, against QuantLib and against their own quotes."""

import datetime

import numpy as np
import oracle
import pytest
import QuantLib as ql
from stored_run import invoke
from support import AS_OF, SOFR, day, flat_market, job, price, quote, set_up, trade, values, write_job

import riskbatch
from riskbatch.errors import InputError
from riskbatch.job.load import load_job

EURIBOR = "EUR-EURIBOR-3M"
DAYS = ql.Sofr().fixingCalendar().businessDayList(ql.Date(2, 3, 2026), ql.Date(12, 6, 2026))
FIXINGS = [(each.ISO(), SOFR, 0.036 + n * 1e-5) for n, each in enumerate(DAYS)]
HULL_WHITE = {"futures_convexity": {"volatility": 0.011, "mean_reversion": 0.04}}
NONE = {"futures_convexity": {"volatility": 0.0, "mean_reversion": 0.0}}
QUARTERS = [f"{year}-{month:02}" for year in range(2026, 2031) for month in (3, 6, 9, 12)]
STRIPS = {
    "compounded": (SOFR, "3M", QUARTERS),
    "averaged": (SOFR, "1M", [f"2026-{month:02}" for month in range(6, 13)]),
    "term": (EURIBOR, "3M", QUARTERS[2:]),
}


def future(month, traded=96.5, index=SOFR, length="3M", **columns):
    row = {"id": month, "type": "future", "index": index, "start": month, "end": length, "price": traded}
    return row | {"contracts": 10, "contract_size": "1m"} | columns


def strip(name, **more):
    """A curve of futures, and a trade in each at its quoted price."""
    index, length, months = STRIPS[name]
    prices = [96.37 - 0.02 * n for n in range(len(months))]
    quotes = [quote("future", index, each, month, length, **more) for month, each in zip(months, prices, strict=True)]
    return [future(month, each, index, length) for month, each in zip(months, prices, strict=True)], quotes


@pytest.mark.parametrize("name", STRIPS)
@pytest.mark.parametrize("convexity", ["own", "hull_white", "normal", "black", "none"])
def test_a_future_at_its_quote_is_worth_nothing_and_its_risk_is_on_that_quote(name, convexity):
    rows, quotes = strip(name, **({"convexity": "1.5bp"} if convexity == "own" else {}))
    if convexity in ("normal", "black"):
        quotes += flat_market(STRIPS[name][0], vol=0.01 if convexity == "normal" else 0.3, kind=convexity)[5:]
    keys = {"risk": ["delta", "theta", "vega", "delta_ladder"], "models": ["market", "hull_white"]}
    results = price(job(rows, quotes, FIXINGS, **keys | (HULL_WHITE if convexity == "hull_white" else {})))
    assert (results.status == "ok").all()
    np.testing.assert_allclose([results.pv, results.vega, results.theta], 0, atol=1e-3)
    tick, first = (1e3 / 12 if name == "averaged" else 250.0), int(name != "term")
    ladder = results.delta_ladder[0].values
    np.testing.assert_allclose(ladder - np.diag(np.diag(ladder)), 0, atol=1e-3)
    np.testing.assert_allclose(np.diag(ladder)[first:], -tick, rtol=1e-6)
    np.testing.assert_allclose(results.delta[0], np.diag(ladder), rtol=1e-6)
    if first:  # only the days that are still to fix move
        assert ladder[0, 0] == pytest.approx(-tick * (16 / 30 if name == "averaged" else 2 / 91), rel=1e-3)


@pytest.mark.parametrize(
    ("month", "length", "start", "end"),
    [
        ("2026-03", "3M", "2026-03-18", "2026-06-17"),
        ("Dec-27", "3M", "2027-12-15", "2028-03-15"),
        ("2026-06", "1M", "2026-06-01", "2026-07-01"),
        ("2026-08", "1M", "2026-08-01", "2026-09-01"),
        ("2026-10", "1M", "2026-10-01", "2026-11-01"),
    ],
)
def test_an_overnight_future_agrees_with_quantlib(month, length, start, end):
    content = job([future(month, length=length)], flat_market(SOFR, 0.036, slope=0.05), FIXINGS, **NONE)
    index = ql.Sofr(oracle.curves(set_up(content).market, SOFR)[0])
    index.addFixings(DAYS, [rate for *_, rate in FIXINGS])
    averaging = ql.RateAveraging.Simple if length == "1M" else ql.RateAveraging.Compound
    dates = oracle.date(day(start)), oracle.date(day(end))
    theirs = ql.OvernightIndexFuture(index, *dates, ql.QuoteHandle(), averaging).NPV()
    results = riskbatch.price(content | {"outputs": ["cash_flows"]}).squeeze()
    assert results.pv == pytest.approx(1e5 * int(length[0]) / 12 * (theirs - 96.5), abs=1e-5)
    assert results.clean_price == pytest.approx(theirs, abs=1e-10)
    assert (results.accrued, results.message) == (0, "")
    assert results.flow_discount_factor.max() == 1


def test_a_term_future_takes_hull_whites_convexity_as_quantlib_does():
    content = job([future("2031-03", index=EURIBOR, position="short")], flat_market(EURIBOR, slope=0.05), **HULL_WHITE)
    index, start = ql.Euribor3M(oracle.curves(set_up(content).market, EURIBOR)[0]), oracle.date(day("2031-03-19"))
    forward, today = index.fixing(index.fixingDate(start)), oracle.date(day(AS_OF))
    times = (start - today) / 365, (index.maturityDate(start) - today) / 365
    bias = ql.HullWhite.convexityBias(100 * (1 - forward), *times, 0.011, 0.04)
    ours = price(content).pv.item() / 2.5e6 + 0.035 - forward
    # The curve's formula leaves out the period's own growth, 1 + τ F, which is 1% here.
    assert ours * (1 + forward * (times[1] - times[0])) == pytest.approx(bias, rel=1e-3)


def test_a_future_has_one_value_even_where_a_model_is_told_to_simulate():
    models = {"market": {"type": "market"}, "paths": {"type": "hull_white", "method": "monte_carlo"}}
    results = price(job([future("2028-03")], flat_market(SOFR), models=models))
    assert results.pv[0] == results.pv[1] != 0


def test_a_shock_moves_a_future_by_its_ticks_and_a_roll_leaves_it():
    rows, quotes = strip("term")
    scenarios = {"table": {"up": {"parallel": "25bp", "normal_vol": "20bp"}, "later": {"days": 1}}}
    results = riskbatch.price(job(rows, quotes + flat_market(EURIBOR)[5:], scenarios=scenarios))
    np.testing.assert_allclose(results.pv.sel(scenario="up"), -25 * 250, atol=1e-3)
    np.testing.assert_allclose(results.pv.sel(scenario="later"), 0, atol=1e-3)


def test_a_future_pays_its_last_fixing_and_has_then_matured():
    rows, market, fixings = [future("2026-06", index=EURIBOR)], flat_market(EURIBOR), [(AS_OF, EURIBOR, 0.031)]
    results = price(job(rows, market, fixings, risk=["delta", "theta"], **HULL_WHITE)).squeeze()
    assert (results.pv, results.delta, results.theta) == (pytest.approx(40 * 250), 0, pytest.approx(0, abs=1e-9))
    results = price(job(rows, market, as_of="2026-06-16")).squeeze()
    assert (results.pv, results.message.item()[:7]) == (0, "matured")


def test_futures_have_no_theta_on_the_day_that_the_first_of_them_fixes():
    rows, quotes = strip("term")
    rows, quotes = [future("2026-06", 96.4, EURIBOR), *rows], [quote("future", EURIBOR, 96.4, "2026-06"), *quotes]
    results = price(job(rows, quotes, risk=["theta"], **HULL_WHITE))
    np.testing.assert_allclose([results.pv, results.theta], 0, atol=1e-3)


def test_a_running_future_needs_its_fixings():
    assert "missing fixing" in price(job([future("2026-03")], flat_market(SOFR))).message.item()


def test_every_way_to_name_and_size_a_contract_is_the_same():
    sizeless = {"contracts": None, "contract_size": None}
    rows = [
        future("2027-09", contracts=-10),
        future("Sep-27", position="sell", notional="10m"),
        future("2027-09-15", notional=1e7, position="short", **sizeless),
        future("2027-09-15", length="2027-12-15", contracts=-10, position="short"),
        future(datetime.date(2027, 9, 1), id="cell", contracts=-10),
    ]
    found = values(rows, flat_market(SOFR))
    assert len(set(found)) == 1
    assert found[0] == -values([future("2027-09")], flat_market(SOFR))[0]
    assert load_job(job(rows, flat_market(SOFR))).trades[-1].text["start"] == "2027-09"


@pytest.mark.parametrize(
    ("row", "said"), [(future("2029-09"), "doubt: it takes no convexity"), (future("2026-09-14"), "doubt: its period")]
)
def test_what_is_doubted_of_a_future(row, said):
    assert said in price(job([row], flat_market(SOFR)[:5])).message.item()


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"price": 0.965}, "price per 100"),
        ({"price": 3.5}, "price per 100"),
        ({"price": 112.5}, "price per 100"),
        ({"price": None}, "required for a future"),
        ({"contract_size": None}, "go together"),
        ({"contract_size": 2500}, "not the value of a tick"),
        ({"notional": "1m"}, "come to 10,000,000"),
        ({"contracts": -10, "position": "long"}, "position says long"),
        ({"end": "6M"}, "1M or 3M"),
        ({"end": "2027-12-15"}, "needs its length"),
        ({"start": "2027-09-15", "end": "2027-11-03"}, "1M or 3M"),
        ({"index": EURIBOR, "end": "1M"}, "runs for 3M"),
        ({"start": "soon"}, "start"),
        ({"side": "pay"}, "use position"),
        ({"day_count": "30/360"}, "does not take"),
        ({"compounding": "average"}, "does not take"),
        ({"discount_spread": "1bp"}, "does not take"),
    ],
)
def test_a_bad_row_is_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        load_job(job([future("2027-09") | columns], flat_market(SOFR)))


def test_a_bank_bill_future_is_unsupported():
    assert price(job([future("2027-09", index="AUD-BBSW-3M")], flat_market("AUD-BBSW-3M"))).status == "unsupported"


def test_a_book_with_no_future_or_bond_keeps_their_columns_as_labels():
    labels = {"price": "indicative", "contracts": "master", "contract": "local law", "redemption": "no"}
    (swap,) = load_job(job([trade("swap", "2026-06-17", "5Y", 0.03, **labels)], flat_market())).trades
    assert {name: swap.text[f"tag_{name}"] for name in labels} == labels


def test_explain_shows_the_convexity(tmp_path):
    rows, quotes = strip("term", convexity="1.5bp")
    shown = invoke("explain", write_job(tmp_path, job(rows, quotes)), "2026-12")
    assert ["3.6350%", "1.50", "bp", "96.3500"] in [line.split() for line in shown.splitlines()]


def test_a_contract_that_starts_on_a_holiday_is_still_worth_nothing_at_its_quote():
    index, months = "USD-TERM-SOFR-3M", ("2030-03", "2030-06", "2030-09")  # 19 June is a Wednesday
    quotes = [quote("future", index, 96.5 - n / 4, month) for n, month in enumerate(months)]
    np.testing.assert_allclose(values([future("2030-06", 96.25, index)], quotes), 0, atol=1e-3)


def test_a_futures_move_is_all_from_its_quote(tmp_path):
    rows, quotes = strip("term")
    lower = [each | {"value": each["value"] - 0.04} for each in quotes]
    riskbatch.run(job(rows, quotes + flat_market(EURIBOR)[5:]), tmp_path / "old")
    later = job(rows, lower + flat_market(EURIBOR, vol=0.012)[5:], as_of="2026-06-22")
    riskbatch.run(later, tmp_path / "new")
    moves = riskbatch.attribute(tmp_path / "old", tmp_path / "new")
    assert (moves.booking == "kept").all()
    np.testing.assert_allclose(moves.pnl.sel(cause="curves"), -4 * 250, atol=1e-3)
    np.testing.assert_allclose(moves.pnl.drop_sel(cause="curves"), 0, atol=1e-3)
