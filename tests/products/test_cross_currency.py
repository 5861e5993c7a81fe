"""Trades in several currencies: their bookings, and their values beside sums over the market's own flat curves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from cross_currency import (
    EUR_LEG,
    FORWARD,
    QUARTERLY,
    RESET,
    SPOT,
    SWAP,
    USD_LEG,
    booked,
    forward,
    known_cash,
    trade_of,
)
from support import AS_OF, ESTR, SOFR, day, price, trade

import riskbatch
from riskbatch import InputError
from riskbatch.analysis.output_queries import cash_flow_tables
from riskbatch.analysis.query import Query
from riskbatch.engine.planning.digests import digest
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.job.stored import stored_job
from riskbatch.market.conventions.dates import iso
from riskbatch.products.booking.builder import build_product
from riskbatch.products.booking.shared_rates import shared_rates
from riskbatch.storage.location import Location

DAYS = np.array([day(each) for each in ("2026-09-16", "2026-12-16", "2027-03-16", "2027-06-16", "2027-09-16")])
ACCRUALS = np.diff(DAYS) / 360
SEASONED = {"start": "2026-03-16", "end": "2027-03-16"}
FIXED_USD = USD_LEG | QUARTERLY | {"type": "fixed_leg", "rate": 0.04}


def dollars(days):
    return np.exp(-0.04 * (days - day(AS_OF)) / 365)


def value(rows, fixings=None, **keys):
    results = price(booked(rows, fixings, **keys)).isel(model=0, trade=0)
    assert (results.status.item(), results.message.item()) == ("ok", "")
    return results.pv.item()


def in_dollars(rows, **keys):
    return value([rows[0] | {"pv_currency": "USD"}, *rows[1:]], **keys)


def test_a_forward_is_worth_its_gap_to_the_markets():
    date = day(FORWARD["end"])
    expected = 1e7 * (forward(date) - 1.12) * dollars(date)
    assert in_dollars([FORWARD]) == pytest.approx(expected, rel=1e-8)
    assert value([FORWARD]) == pytest.approx(expected / forward(day(AS_OF)), rel=1e-8)
    assert value([FORWARD | {"currency": "USD", "notional": 1.12e7, "position": "sell"}]) == pytest.approx(expected)


def test_an_fx_swap_buys_and_sells_back():
    row = FORWARD | {"type": "fx_swap", "start": "2026-09-16", "far_fx_rate": 1.13}
    near, far = "2026-09-16", FORWARD["end"]
    expected = {("EUR", near): 1e7, ("USD", near): -1.12e7, ("EUR", far): -1e7, ("USD", far): 1.13e7}
    assert known_cash(trade_of([row]).product) == pytest.approx(expected)


def test_a_non_deliverable_forward_is_settled_at_its_fixing():
    row = FORWARD | {"type": "ndf", "settlement_currency": "USD"}
    assert value([row]) == pytest.approx(in_dollars([FORWARD]))
    fixed = trade_of([row | {"end": "2026-06-16"}], [("2026-06-12", "EURUSD", 1.15)])
    assert known_cash(fixed.product) == pytest.approx({("USD", "2026-06-16"): 1e7 * (1.15 - 1.12)})


@pytest.mark.parametrize("first", [None, 1.2e7])
def test_a_resetting_swap_is_the_sum_of_its_payments(first):
    notionals = np.append(first or 1e7 * forward(DAYS[0]), 1e7 * forward(DAYS[1:-1]))
    usd = notionals @ (dollars(DAYS[:-1]) - (1 + 0.04 * ACCRUALS) * dollars(DAYS[1:]))
    euros = 1e7 * (np.append(-1, 0.02 * ACCRUALS) + np.eye(5)[-1])
    expected = usd + euros @ (forward(DAYS) * dollars(DAYS))
    assert value([FIXED_USD | RESET | {"notional": first}, EUR_LEG | QUARTERLY]) == pytest.approx(expected, abs=0.01)
    named = {"rate": 0.02, "basis_rate": 0.04, "fixed_frequency": "3M", "resets": "USD", "other_notional": first}
    assert in_dollars([SWAP | named]) == pytest.approx(expected, abs=0.01)


def test_a_floating_leg_that_is_discounted_on_its_own_rate_is_worth_nothing_however_it_resets():
    assert value([USD_LEG | QUARTERLY | RESET | {"reset_notional": "10m; 7m; 3m"}]) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("coupon", "model"),
    [
        ({"coupon_cap": 0.04}, "market"),
        ({"coupon_cap": 0.04}, "hull_white"),
        ({"coupon_index": "CMS5Y"}, "market"),
        ({"coupon_formula": "max(index, 4%)"}, "market"),
    ],
)
def test_a_coupon_that_needs_a_model_is_worth_what_it_is_alone(coupon, model):
    leg = USD_LEG | {"frequency": "3M", "payment_lag": 0} | coupon
    notionals = "; ".join(map(repr, (1e7 * forward(DAYS[:-1])).tolist()))
    alone = price(booked([leg | {"notional": notionals}], models=model)).pv.item()
    euros = 1e7 * 0.02 * ACCRUALS @ (forward(DAYS[1:]) * dollars(DAYS[1:]))
    rows = [EUR_LEG | QUARTERLY | {"exchanges": None}, leg | RESET | {"notional": None, "currency": "USD"}]
    assert price(booked(rows, models=model)).pv.item() * forward(day(AS_OF)) == pytest.approx(alone + euros)


def test_a_premium_may_be_in_another_currency_than_its_option():
    option = [
        USD_LEG,
        FIXED_USD | {"side": "receive", "exchanges": None},
        {"id": "x", "type": "exercise", "position": "long"},
    ]
    option[-1] |= {"exercise_dates": "2026-09-14"}
    fee = {
        "id": "x",
        "type": "premium",
        "currency": "EUR",
        "side": "pay",
        "amounts": 5e4,
        "payment_dates": "2026-09-16",
    }
    assert value([*option, fee]) - value(option) == pytest.approx(-5e4 * forward(DAYS[0]) * dollars(DAYS[0]))
    converted = fee | {"currency": "USD", "amounts": None, "resets_to": "EUR", "reset_amounts": 5e4}
    assert value([*option, converted]) == pytest.approx(value([*option, fee]))
    fees = [fee, fee | {"currency": "USD"}]
    assert value([*option[:2], *fees]) - value(option[:2]) == pytest.approx(
        -5e4 * (1 + forward(DAYS[0])) * dollars(DAYS[0])
    )


def test_the_second_leg_amortises_in_step():
    row = SWAP | {"notional": "10m; 2027-03-16: 4m", "other_notional": "11m"}
    cash = known_cash(trade_of([row]).product)
    assert [cash[each, "2027-03-16"] for each in ("EUR", "USD")] == pytest.approx([6e6, -6.6e6])


def test_a_reset_fixes_on_the_days_that_both_currencies_are_open():
    dates = {"start": "2026-07-06", "end": "2029-07-06"}
    reset = next(leg.reset for leg in trade_of([FIXED_USD | RESET | dates]).product.legs if not leg.is_cash)
    joint = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.FederalReserve))
    starts = trade_of([FIXED_USD | dates]).product.legs[0].start
    assert list(map(iso, reset.fixing)) == [
        joint.advance(ql.DateParser.parseISO(iso(x)), -2, ql.Days).ISO() for x in starts
    ]


@pytest.mark.parametrize(
    "fixings",
    [
        [("FX-ECB-EUR-USD", 1.25), ("FX-WM-EUR-USD", 1.3)],
        [("FX-ECB-USD-EUR", 0.8)],
        [("EUR/USD-ECB", 1.25)],
        [("FX-ECB-EUR-GBP", 0.9), ("FX-ECB-USD-GBP", 0.72), ("FX-WM-EUR-USD", 1.3)],
    ],
)
def test_a_fixing_serves_either_way_round_and_through_its_own_sources_crosses(fixings):
    rows = [("2026-06-12", *each) for each in fixings]
    leg = FIXED_USD | RESET | SEASONED | {"fx_index": "FX-ECB-USD-EUR"}
    assert known_cash(trade_of([leg], rows).product)["USD", "2026-06-16"] == pytest.approx(1.25e7 - 1.1e7)


def test_a_missing_fixing_fails_its_trade_by_name_unless_it_is_todays_or_agreed():
    leg, others = FIXED_USD | RESET | SEASONED, [("2026-06-12", "FX-WM-EUR-USD", 1.3)]
    assert trade_of([leg], others).product == "missing fixing of FX-EUR-USD on 2026-06-12"
    agreed = trade_of([leg | {"fx_index": "USDEUR", "fx_fixings": "2026-06-12: 0.8"}])
    assert known_cash(agreed.product)["USD", "2026-06-16"] == pytest.approx(1.25e7 - 1.1e7)
    today = [FIXED_USD | RESET | {"start": "2026-06-17", "end": "2026-09-17", "notional": None}]
    assert value(today) == pytest.approx(value(today, [(AS_OF, "EURUSD", SPOT)]))
    assert value(today, [(AS_OF, "EURUSD", 1.01 * SPOT)]) == pytest.approx(1.01 * value(today))


def test_fx_fixings_are_judged_as_no_rates():
    leg = [FIXED_USD | RESET | SEASONED]
    days = [f"2026-06-{n:02}" for n in (9, 10, 11, 12, 15)]
    value(leg, list(zip(days, ["EURUSD"] * 5, [1.08, 1.11, 1.09, 1.12, 1.1], strict=True)))
    inverted = list(zip(days, ["EURUSD"] * 5, [1.08, 1.11, 1.09, 0.893, 1.1], strict=True))
    assert "fixing of 2026-06-12 is 0.893" in price(booked(leg, inverted)).message.item()
    with pytest.raises(InputError, match="not an FX rate"):
        load_job(booked(leg, [("2026-06-12", "EURUSD", "1.1%")]))


def test_a_bad_fx_fixing_that_no_trade_reads_stops_no_job():
    bad = [("2026-06-12", "FX-ECB-EUR-USD", each) for each in (1.1, 1.2, 0, "x")]
    assert value([USD_LEG], bad) == value([USD_LEG])


def test_an_unwind_leaves_its_amount_in_the_currency_of_the_pv():
    events = {"unwound_on": "2026-06-12", "unwind_amount": 7e4, "unwind_payment_date": "2026-06-17"}
    for rows in ([SWAP | SEASONED | {"resets": "USD"} | events], [FORWARD | events], [EUR_LEG | events, FIXED_USD]):
        assert known_cash(trade_of(rows).product) == {("EUR", "2026-06-17"): 7e4}


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        (
            [EUR_LEG, FIXED_USD, {"id": "x", "type": "exercise", "call_right": "long"}],
            "a right on a trade in EUR and USD",
        ),
        ([USD_LEG | RESET, {"id": "x", "type": "exercise", "position": "long"}], "a right on a trade in USD and EUR"),
        ([EUR_LEG, USD_LEG | QUARTERLY | {"ends_when": "index > 5%"}], "an ending"),
        ([EUR_LEG, USD_LEG | {"coupon_index": ESTR}], "quanto"),
        ([EUR_LEG | {"index": SOFR}, USD_LEG | {"currency": "EUR"}], "quanto"),
        ([SWAP | {"resets": "USD", "coupon_index": "USD-SOFR-CMS5Y"}], "quanto"),
        ([SWAP | {"resets": "USD", "call_right": "long"}], "a right"),
        ([SWAP | {"resets": "USD", "target": 0.1}], "a target"),
        ([FORWARD | {"type": "FX option"}], "FX options"),
    ],
)
def test_an_option_across_currencies_is_unsupported(rows, named):
    results = price(booked(rows))
    assert results.status.item() == "unsupported"
    assert named in results.message.item()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([trade("swap", "2026-09-16", "5Y", 0.02, ESTR, currency="USD")], "it is in USD"),
        ([EUR_LEG | {"currency": "USD"}, USD_LEG], "it is in USD"),
        ([EUR_LEG, USD_LEG], "name each one's"),
        (
            [
                EUR_LEG,
                FIXED_USD,
                {"id": "x", "type": "payment", "side": "pay", "amounts": 1, "payment_dates": "2027-01-04"},
            ],
            "so it needs this",
        ),
        ([FIXED_USD | RESET | {"resets_to": "USD"}], "own currency"),
        ([FIXED_USD | {"resets_to": "EUR"}], "needs both"),
        ([FIXED_USD | RESET | {"reset_notional": "$10m"}], "its reset is in EUR"),
        ([FIXED_USD | RESET | {"notional": "11m; 9m"}], "first period alone"),
        ([FIXED_USD | RESET | {"exchanges": "initial; final"}], "needs interim"),
        ([FIXED_USD | RESET | {"fx_index": "GBPUSD"}], "not a rate between"),
        ([FIXED_USD | RESET | {"fx_index": "EURUSD", "fx_fixings": "2026-12-15: 1.1"}], "none of its FX rates"),
        (
            [FIXED_USD | RESET | {"fx_fixing_dates": "2026-09-14; 2026-12-17; 2027-03-12; 2027-06-14"}],
            "FX fixing after",
        ),
        ([EUR_LEG | {"pv_currency": "GBP"}, FIXED_USD], "pv_currency"),
        ([EUR_LEG, FIXED_USD | {"unwound_on": "2026-06-12", "unwind_amount": 1}], "stands on a row in EUR"),
        ([FORWARD | {"other_notional": 1.2e7}], "makes it 11,200,000"),
        ([FORWARD | {"rate": None}], "needs fx_rate"),
        ([FORWARD | {"rate": "1.12%"}], "not an FX rate"),
        ([FORWARD | {"side": "pay"}], "use position"),
        ([FORWARD | {"notional": "$10m"}], "its notional is in EUR"),
        ([FORWARD | {"currency": "GBP"}], "not one of the pair"),
        ([FORWARD | {"index": ESTR}], "not a pair"),
        ([FORWARD | {"end": "6M"}], "must be a date"),
        ([FORWARD | {"fx_index": "EURUSD"}], "with a settlement_currency"),
        ([FORWARD | {"settlement": "cash"}], "use settlement_currency"),
        ([SWAP], "needs other_notional"),
        ([SWAP | {"other_notional": 1e7, "basis_index": "EUR-EURIBOR-6M"}], "both its indices"),
        ([SWAP | {"resets": "USD", "rate": 0.02, "spread": 0.001}], "does not take spread"),
        ([SWAP | {"resets": "USD", "fixed_frequency": "6M"}], "neither of its legs"),
    ],
)
def test_terms_that_do_not_fit_are_refused(rows, cause):
    with pytest.raises(InputError, match=cause):
        load_job(booked(rows))


def test_amounts_or_a_fixing_far_from_the_spot_are_doubted():
    assert "0.0112 USD per EUR" in price(booked([FORWARD | {"rate": 0.0112}])).message.item()
    inverted = price(booked([FIXED_USD | RESET | SEASONED], [("2026-06-12", "EURUSD", 1 / SPOT)]))
    assert "and today's spot is 1.1" in inverted.message.item()
    value([FIXED_USD | RESET | SEASONED | {"fx_index": "EURUSD", "fx_fixings": "2026-06-12: 0.9"}])


def test_a_store_keeps_these_trades_and_sums_their_payments_by_currency(tmp_path):
    rows = [EUR_LEG, FIXED_USD | RESET | {"collateral": SOFR}, FORWARD | {"id": "y"}]
    results = riskbatch.run(booked(rows, outputs=["cash_flows"]), tmp_path / "out")
    again = price_in_process(stored_job(Location.of(tmp_path / "out")), 0).cells["pv"]
    assert again.tolist() == results.pv.values[0].tolist()
    query = Query(str(tmp_path / "out"), labels={"currency": ["USD"]}, by=["book"])
    table = cash_flow_tables(query, FORWARD["end"], FORWARD["end"])[0]
    assert table[["currency", "expected"]].values.tolist() == [["USD", pytest.approx(-1.12e7)]]
    assert table.pv.item() == pytest.approx(-1.12e7 * dollars(day(FORWARD["end"])))
    rows = cash_flow_tables(replace(query, by=None), None, None)[0]
    assert {*rows.currency, *rows.pv_currency} == {"USD", "EUR"}
    assert set(cash_flow_tables(query, None, None)[1].trade) == {"x"}  # it exchanges only its dollars


def test_a_swap_that_exchanges_one_notional_is_doubted():
    assert "only in USD" in price(booked([EUR_LEG, FIXED_USD])).message.item()


def test_the_collateral_is_a_label_too_and_a_column_like_it_stays_one():
    labels = {"collateral": SOFR, "collateral_type": "cash"}
    for rows in (
        [trade("swap", "2026-09-16", "5Y", 0.02, ESTR, **labels)],
        [FORWARD | labels],
        [EUR_LEG | QUARTERLY, FIXED_USD | labels],
    ):
        text = trade_of(rows).text
        assert (text["collateral"], text["tag_collateral"], text["tag_collateral_type"]) == (SOFR, SOFR, "cash")


def test_cash_flows_are_in_their_own_currencies_and_analytics_in_the_trades():
    rows = [EUR_LEG | QUARTERLY | SEASONED, FIXED_USD | RESET | SEASONED | {"fx_index": "EURUSD"}]
    fixings = [("2026-06-12", "EURUSD", 1.12)]
    results = riskbatch.price(booked(rows, fixings, outputs=["cash_flows"]))
    flows = results[[name for name in results if name.startswith("flow_")]].to_dataframe()
    paid = flows[flows.flow_event == "payment"]
    assert paid.flow_pv.sum() == pytest.approx(results.pv.item())
    first = paid[paid.flow_date == "2026-06-16"].groupby("flow_currency").flow_expected.sum()
    assert first.to_dict() == pytest.approx(
        {"EUR": 1e7 * 0.02 * 92 / 360, "USD": 1.12e7 - 1.1e7 * (1 + 0.04 * 92 / 360)}
    )
    dollars_due = paid[paid.flow_currency == "USD"].groupby("flow_date").flow_is_known.min()
    assert dollars_due.tolist() == [1, 0, 0, 0]
    assert flows[flows.flow_event == "fixing"].flow_rate.tolist() == pytest.approx(forward(DAYS[:2]))
    assert results.accrued.item() == pytest.approx((1e7 * 0.02 - 1.1e7 * 0.04 / forward(day(AS_OF))) * 91 / 360)
    assert value([rows[0] | {"rate": results.par_rate.item()}, rows[1]], fixings) == pytest.approx(0, abs=1e-5)


def test_theta_counts_each_payment_in_the_trades_currency_and_forecasts_a_reset():
    paid = FORWARD | {"end": "2026-06-16"}
    resetting = SWAP | {"id": "y", "start": "2026-06-17", "end": "1Y", "resets": "USD"}
    results = price(booked([paid, resetting], risk=["theta"])).isel(model=0)
    assert (results.message == "").all()
    assert results.theta.values[0] + results.pv.values[0] == pytest.approx(1e7 - 1.12e7 / forward(day(AS_OF)))
    assert abs(results.theta.values[1]) < 1e7 * 1e-4


@pytest.mark.parametrize("first_fixing", ["2026-01-01", "2026-04-01"])
def test_rates_that_a_book_shares_are_those_of_each_trade_alone(first_fixing):
    """With the later date, some of the trades lack a fixing."""
    days = pd.bdate_range(first_fixing, AS_OF).strftime("%Y-%m-%d")
    fixings = [{"date": x, "index": name, "value": 0.03 + n / 1e5} for n, x in enumerate(days) for name in (ESTR, SOFR)]
    starts = ["2026-03-16", "2026-04-15", "2026-05-05", AS_OF, "2026-09-16"]
    extras = [{}, {"lookback": 2}, {"lockout": 1}, {"payment_lag": 2}, {"compounding": "average"}]
    rows = [
        SWAP | {"id": f"{start} {n}", "start": start, "end": "2Y", "other_notional": 1.1e7} | extra
        for start in starts
        for n, extra in enumerate(extras)
    ]
    loaded = load_job(booked(rows, fixings, on_bad_trade="fail"))
    shared = shared_rates((each.terms for each in loaded.trades if each.terms), loaded.indices, loaded.fixings)
    assert bool(shared) == (first_fixing == "2026-01-01")
    built = [each for each in loaded.trades if not isinstance(each.product, str)]
    assert len(built) >= 15
    for each in built:
        assert digest(each.product) == digest(build_product(each.terms, loaded.indices, loaded.fixings))
