"""Data that its neighbours contradict is named on the trades that read it, and real data is not."""

import numpy as np
import pandas as pd
import pytest
from support import AS_OF, ESTR, EURIBOR, SHARED, SOFR, day, job, needs_shared, price, quote, trade

from riskbatch.cli.demo import DEMO_FILES
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import make_index
from riskbatch.remarks import DOUBT

RATES = {"1Y": 0.037, "2Y": 0.0355, "3Y": 0.035, "5Y": 0.0355, "7Y": 0.0365, "10Y": 0.038, "15Y": 0.04, "20Y": 0.0405}
CURVE = [quote("ois", SOFR, rate, tenor=tenor) for tenor, rate in RATES.items()]
CUBE = [
    quote("swaption_normal_vol", SOFR, 0.009 - 1e-4 * expiry + smile, f"{expiry}Y", f"{tenor}Y", strike)
    for expiry in (1, 2, 5, 10)
    for tenor in (2, 5, 10)
    for strike, smile in (("ATM-100bp", 2e-4), ("ATM", 0), ("ATM+100bp", 6e-4))
]


def messages(trades, market, fixings=None, **keys):
    results = price(job(trades, market, fixings, **keys))
    assert (results.status == "ok").all(), results.message.values
    return results.message.values.tolist()


def changed(quotes, factor, **where):
    return [each | {"value": each["value"] * (factor if where.items() <= each.items() else 1)} for each in quotes]


@pytest.mark.parametrize("tenor", RATES)
@pytest.mark.parametrize("factor", [0.1, 2])
def test_a_curve_quote_that_is_too_high_or_too_low(tenor, factor):
    [[said]] = messages([trade("swap", "2026-06-17", "20Y", 0.04, SOFR)], changed(CURVE, factor, tenor=tenor))
    assert said.startswith(f"{DOUBT}{SOFR} ois {tenor} at")
    assert (f"too {'low' if factor < 1 else 'high'}" in said, said.count(DOUBT)) == (True, 1)


def test_a_trade_that_ends_before_a_bad_quote_is_not_doubted_and_one_that_is_discounted_on_it_is():
    market = changed(CURVE, 1.3, tenor="10Y")
    market = [each | {"index": ESTR} for each in market] + [quote("swap", EURIBOR, 0.04, tenor="20Y")]
    [[short, long]] = messages([trade("swap", "2026-06-17", end, 0.04) for end in ("3Y", "12Y")], market)
    assert (short, f"{ESTR} ois 10Y" in long) == ("", True)


def test_stale_quotes_that_agree_with_each_other():
    market = [quote("deposit", EURIBOR, 0.0002), *(quote("swap", EURIBOR, 0.0, tenor=f"{n}Y") for n in (2, 3, 5))]
    market += [quote("fra", EURIBOR, 0.011 + months / 1200, f"{months}M") for months in (1, 3, 6, 12)]
    assert "forward rates go from" in messages([trade("swap", "2026-06-17", "1Y", 0)], market)[0][0]


@pytest.mark.parametrize("factor", [0.1, 2.2])
@pytest.mark.parametrize("where", [{"strike": "ATM+100bp"}, {}], ids=["a wing", "a whole smile"])
def test_a_volatility_is_named_where_it_is_read(factor, where):
    market = CURVE + changed(CUBE, factor, expiry="2Y", tenor="5Y", **where)
    trades = [trade("swaption", start, end, 0.04, SOFR) for start, end in (("2029-01-10", "4Y"), ("2036-06-19", "5Y"))]
    trades.append(trade("swap", "2028-06-20", "5Y", 0.04, SOFR))
    for near, far, swap in messages(trades, market, models=["market", "hull_white"]):
        assert f"{SOFR} swaption 2Yx5Y ATM+100bp at" in near
        assert (far, swap) == ("", "")


def fixings_of(rates):
    days = make_index(SOFR).fixing_calendar.advance(day(AS_OF), -1) - np.arange(200)
    days = days[make_index(SOFR).fixing_calendar.is_open(days)][: len(rates)][::-1]
    return [(iso(date), SOFR, rate) for date, rate in zip(days, rates, strict=True)]


@pytest.mark.parametrize("place", [1, 12, 28, 29])
@pytest.mark.parametrize("wrong", ["0.37%", "37%", "4.7%", "-3.7%"])
def test_a_fixing_is_named_on_the_trades_that_use_it(place, wrong):
    fixings = fixings_of(["3.7%"] * place + [wrong] + ["3.7%"] * (29 - place))
    seasoned, forward = messages(
        [trade("swap", start, "2Y", 0.04, SOFR) for start in (fixings[0][0], "2026-06-17")], CURVE, fixings
    )[0]
    assert (f"fixing of {fixings[place][0]}" in seasoned, seasoned.count(DOUBT), forward) == (True, 1, "")


@pytest.mark.parametrize("days_after", [1, 2, 15, 29])
@pytest.mark.parametrize("before", [0.047, 0.0295])
def test_a_policy_jump_is_no_outlier(days_after, before):
    fixings = fixings_of([before] * (30 - days_after) + [0.037] * days_after)
    assert messages([trade("swap", fixings[0][0], "2Y", 0.04, SOFR)], CURVE, fixings) == [[""]]


@pytest.mark.parametrize("rates", [[0.037] * 10 + [0.0] * 8 + [0.037] * 12, [0.00037] * 15 + [0.037] * 15])
def test_a_run_of_wrong_fixings(rates):
    fixings = fixings_of(rates)
    assert "and then jump to 3.70%" in messages([trade("swap", fixings[0][0], "2Y", 0.04, SOFR)], CURVE, fixings)[0][0]


def test_a_block_of_wrong_volatilities():
    market = CURVE + changed(changed(CUBE, 0.1, expiry="5Y"), 0.1, expiry="10Y")
    assert "too low" in messages([trade("swaption", "2031-06-18", "5Y", 0.04, SOFR)], market)[0][0]


def test_a_wrong_day_of_a_history_is_named_in_its_scenarios_alone(tmp_path):
    days = {"2026-06-08": 1, "2026-06-09": 1, "2026-06-10": 2}
    rows = [each | {"date": date} for date, factor in days.items() for each in changed(CURVE, factor, tenor="5Y")]
    pd.DataFrame(rows).to_csv(tmp_path / "history.csv", index=False)
    sweep = {"history": str(tmp_path / "history.csv")}
    loaded = load_job(job([trade("swap", "2026-06-17", "10Y", 0.04, SOFR)], CURVE, scenarios=sweep))
    found = [[each.why for each in scenario.market(loaded.markets["USD"]).suspects] for scenario in loaded.scenarios]
    assert found == [[], [], [f"the history moves {SOFR} ois 5Y by 355 bp on 2026-06-10, alone"]]


def test_a_whole_series_in_the_wrong_unit():
    fixings = fixings_of([-0.04] * 20)
    assert (
        "check their unit"
        in messages([trade("swap", fixings[0][0], "2Y", 0, SOFR)], changed(CURVE, 0.01), fixings)[0][0]
    )


@pytest.mark.parametrize(
    ("level", "kind", "rate", "is_doubted"),
    [
        (0.05, "swap", 0.2, True),
        (0.05, "swap", "20%", True),
        (0.05, "swaption", 0.15, True),
        (1, "swap", "0.0385%", True),
        (0.05, "swaption", 0.04, False),
        (1, "swap", 0.0, False),
        (1, "swaption", 0.12, False),
    ],
)
def test_a_trades_rate_in_the_wrong_unit(level, kind, rate, is_doubted):
    [[said]] = messages([trade(kind, "2027-06-17", "5Y", rate, SOFR)], changed(CURVE, level) + CUBE)
    assert ("meant?" in said) == is_doubted


def test_the_demo_has_no_suspect():
    loaded = load_job(DEMO_FILES / "job.yaml")
    assert not any(note.startswith("suspect") for note in loaded.notes)
    assert not any(each.doubts for each in loaded.trades)


@needs_shared
@pytest.mark.parametrize(
    ("name", "as_of", "index"),
    [("eur_2016", "2016-02-05", EURIBOR), ("eur_2025", "2025-02-10", EURIBOR), ("usd_2025", "2025-02-10", SOFR)],
)
def test_real_markets_do_not_cry_wolf(name, as_of, index):
    files = {role: SHARED / "markets" / name / f"{role}.txt" for role in ("market", "fixings")}
    assert not [note for note in load_job(files | {"as_of": as_of}, index).notes if note.startswith("suspect")]
