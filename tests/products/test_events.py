"""An exercise or an unwind leaves a product like any other."""

import pandas as pd
import pytest
from support import AS_OF, ESTR, EURIBOR, flat_market, job, price, trade, values

import riskbatch
from riskbatch.errors import InputError
from riskbatch.job.load import load_job
from riskbatch.remarks import DOUBT

MARKET = flat_market()
FIXINGS = [("2025-12-15", EURIBOR, 0.021), ("2026-06-15", EURIBOR, 0.025)]
START, END, EXPIRY = "2026-06-17", "2031-06-17", "2026-06-10"


def payment(date, amount):
    return {"id": f"paid {date}", "type": "payment", "index": EURIBOR, "side": "receive"} | {
        "amounts": amount,
        "payment_dates": date,
    }


def assert_same_payments(rows, others, fixings=FIXINGS):
    found = price(job([*rows, *others], MARKET, fixings, risk=["delta"])).isel(model=0)
    assert (found.status == "ok").all(), found.message.values
    assert not any(DOUBT in each for each in found.message.values)
    for figures in (found.pv.values, found.delta.values):
        assert figures[: len(rows)].sum() == pytest.approx(figures[len(rows) :].sum(), abs=1e-6)


@pytest.mark.parametrize(("position", "side"), [("long", "pay"), ("short", "receive")])
def test_an_exercised_option_is_its_swap_its_fee_and_its_premium(position, side):
    terms = {"exercise_dates": f"{EXPIRY};2027-06-10", "exercised_on": EXPIRY, "position": position}
    cash = {"exercise_fee": 500, "fee_dates": "2026-06-19;2027-06-19", "premium": 900, "premium_date": "2026-07-01"}
    sign = 1 if position == "short" else -1
    others = [payment("2026-06-19", 500 * sign), payment("2026-07-01", 900 * sign)]
    assert_same_payments(
        [trade("bermudan", START, END, 0.02, **terms, **cash)], [trade("swap", START, END, 0.02, side=side), *others]
    )


def test_a_called_swap_keeps_the_periods_that_had_started():
    terms = {"fixed_frequency": "6M"}
    called = trade("swap", "2025-12-17", END, 0.02, call_right="short", exercise_dates=EXPIRY, exercised_on=EXPIRY)
    assert_same_payments([called | terms], [trade("swap", "2025-12-17", START, 0.02, **terms)])


def test_a_called_snowball_keeps_its_running_coupon():
    note = trade("snowball", "2025-12-17", END, 0.03, previous_coupon=0.02, side="receive")
    called = note | {"call_right": "short", "exercise_dates": EXPIRY, "exercised_on": EXPIRY}
    assert_same_payments([called], [payment(START, 1e6 * 182 / 360 * ((0.02 + 0.03 - 0.021) - 0.021))])


def test_an_american_enters_from_the_day_that_it_was_used():
    terms = {"exercise_style": "american", "exercise_dates": "2026-01-05;2026-06-16", "exercised_on": "2026-06-03"}
    assert_same_payments([trade("swaption", START, END, 0.02, **terms)], [trade("swap", START, END, 0.02)])


def test_an_unwound_trade_is_its_amount_and_needs_no_fixing():
    ended = {"unwound_on": "2026-06-12", "unwind_amount": -2500, "unwind_payment_date": "2026-06-16"}
    rows = [trade("swap", "2020-01-15", END, 0.02, **ended), trade("bermudan", "2027-06-17", END, 0.02, **ended)]
    assert_same_payments(rows, [payment("2026-06-16", -5000)], None)


def test_an_event_after_the_valuation_date_is_doubted_and_not_applied():
    swap = trade("swap", START, END, 0.02)
    found = price(job([swap, swap | {"unwound_on": "2026-06-16", "unwind_amount": 1}], MARKET, risk=["theta"]))
    found = found.isel(model=0)
    assert found.pv[0] == found.pv[1]
    assert found.theta[0] == found.theta[1]
    assert f"{DOUBT}its unwound_on" in found.message.values[1]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (trade("swap", START, END, 0.02, exercised_on=EXPIRY), "for a trade with a right"),
        (trade("cap", START, END, 0.02, exercised_on=EXPIRY), "does not take this column"),
        (trade("swaption", START, END, 0.02, exercised_on="2026-06-12"), "the nearest is 2026-06-15"),
        (trade("swaption", START, END, 0.02, exercised_on="2026-06-15", straddle="yes"), "which way"),
        (trade("swap", START, END, 0.02, unwind_amount=5), "need unwound_on"),
        (trade("swap", START, END, 0.02, unwound_on=EXPIRY, unwind_payment_date="2026-06-01"), "is before"),
    ],
)
def test_events_that_do_not_fit_are_refused(row, cause):
    with pytest.raises(InputError, match=cause):
        load_job(job([row], MARKET))


@pytest.mark.parametrize(
    "right",
    [
        {"type": "swaption", "exercise_dates": EXPIRY},
        {"type": "bermudan", "exercise_dates": f"{EXPIRY};2027-06-10", "position": "short"},
        {"type": "swap", "exercise_dates": f"{EXPIRY};2027-06-10", "call_right": "long", "side": "receive"},
    ],
    ids=lambda right: right["type"],
)
def test_a_date_that_has_passed_in_the_money_with_no_word_of_it_is_doubted(right):
    rows = [trade("swap", START, END, rate) | right for rate in (0.02, 0.04)]
    messages = price(job(rows, MARKET, models="hull_white")).message.values[0]
    assert [f"{DOUBT}its exercise date {EXPIRY} has passed" in each for each in messages] == [True, False]


@pytest.mark.parametrize("model", ["hull_white", "lmm"])
def test_an_option_that_is_sure_to_be_exercised_today_has_the_theta_of_its_floored_swap(model):
    dates = {"index": EURIBOR, "notional": 1e7, "start": "2026-12-17", "end": "2031-12-17"}
    legs = [
        {"type": "fixed_leg", "side": "receive", "rate": 0.07} | dates,
        {"type": "floating_leg", "side": "pay", "coupon_floor": 0.03} | dates,
    ]
    rows = [each | {"id": name} for name in ("swap", "option") for each in legs]
    rows.append({"id": "option", "type": "exercise", "position": "long", "exercise_dates": "2026-06-15"})
    content = job(rows[:1], MARKET, models=model, risk=["theta"], monte_carlo={"paths": 4096})
    found = price(content | {"portfolio": pd.DataFrame(rows)}).isel(model=0)
    assert found.theta[1].item() == pytest.approx(found.theta[0].item(), abs=20 + 4 * found.theta_stderr[1].item())
    assert "its theta takes it as exercised" in found.message.values[1]


def test_a_cash_option_that_was_exercised_keeps_its_value_until_it_is_paid():
    terms = {"exercise_dates": f"{EXPIRY};2027-06-10", "settlement": "cash", "exercised_on": EXPIRY}
    rows = [trade("bermudan", START, END, 0.02, ESTR, **terms), trade("swap", START, END, 0.02, ESTR)]
    option, swap = values(rows, flat_market(ESTR))
    assert option == pytest.approx(swap)


@pytest.mark.parametrize("used", [{}, {"exercised_on": EXPIRY}])
def test_an_option_whose_cash_is_paid_within_its_theta_has_that_of_its_swap(used):
    option = trade("swaption", START, END, 0.02, ESTR, exercise_dates=EXPIRY, settlement="cash", **used)
    rows = [option, trade("swap", START, END, 0.02, ESTR)]
    option, swap = price(job(rows, flat_market(ESTR), risk=["theta"], bumps={"theta_days": 3})).theta.values[0]
    assert option == pytest.approx(swap)


@pytest.mark.parametrize("start", ["2026-06-03", "2025-11-03"])
@pytest.mark.parametrize("has_fixings", [False, True])
def test_a_passed_date_is_doubted_by_its_strike_whatever_has_been_paid_or_has_fixed(start, has_fixings):
    fixings = [(date, EURIBOR, 0.03) for date in ("2025-10-30", "2026-04-29", "2026-06-01")] * has_fixings
    end, cases = f"2028{start[4:]}", [("pay", 0.028), ("receive", 0.033), ("pay", 0.033), ("receive", 0.028)]
    rows = [trade("swaption", start, end, rate, side=side) for side, rate in cases]
    rows += [row | {"exercise_style": "american", "exercise_dates": "2025-10-01;2026-06-10"} for row in rows]
    messages = price(job(rows, MARKET, fixings or None)).message.values[0]
    assert [DOUBT in each for each in messages] == [True, True, False, False] * 2


def test_theta_counts_what_an_exercise_today_pays_today():
    bond = {"type": "fixed_leg", "rate": 0.06, "index": EURIBOR, "notional": 1e6, "start": AS_OF, "end": "5Y"}
    right = {"type": "exercise", "exercise_dates": AS_OF}
    rows = [
        trade("swap", START, END, 0.02),
        trade("swaption", START, END, 0.02, exercise_fee=5000),
        trade("swaption", START, END, 0.02, id="cash", exercise_fee=5000, settlement="cash", position="short"),
        bond | {"id": "bond", "side": "receive", "exchanges": "final"},
        bond | {"id": "loan", "side": "receive", "exchanges": "initial;final"},
        right | {"id": "loan", "position": "long"},
        bond | {"id": "called", "side": "pay", "exchanges": "final"},
        right | {"id": "called", "call_right": "long", "exercise_fee": 1e6},
    ]
    content = job(rows[:1], MARKET, models="hull_white", risk=["theta"], bumps={"theta_days": 3})
    swap, option, cash, bond, loan, called = price(content | {"portfolio": pd.DataFrame(rows)}).theta.values[0]
    assert [option, -cash, loan, called] == pytest.approx([swap, swap, bond, 0], abs=1e-4)


def test_an_exercised_option_has_the_par_levels_of_its_swap_while_its_fee_is_owed():
    terms = {"exercise_dates": EXPIRY, "exercised_on": EXPIRY, "exercise_fee": 5000, "fee_dates": "2026-07-01"}
    rows = [trade("swaption", START, END, 0.02, **terms), trade("swap", START, END, 0.02)]
    found = riskbatch.price(rows, as_of=AS_OF, market=pd.DataFrame(MARKET), risk=[], outputs=["analytics"])
    for option, swap in (found.par_rate.values.ravel(), found.par_spread.values.ravel()):
        assert option == pytest.approx(swap)


def test_an_exercise_accounts_only_for_a_status_that_it_can_cause():
    option = trade("swaption", START, END, 0.02, exercise_dates=EXPIRY, exercised_on=EXPIRY)
    rows = [option | {"status": word} for word in ("terminated", "unwound", "void")]
    assert [bool(each.doubts) for each in load_job(job(rows, MARKET)).trades] == [False, True, True]


@pytest.mark.parametrize("start", [AS_OF, "2026-06-16"])
@pytest.mark.parametrize(("holder", "is_called"), [("short", False), ("long", True)])
def test_a_loan_that_is_called_on_its_first_day_is_not_paid_out(start, holder, is_called):
    loan = trade("fixed_leg", start, "5Y", 0.01, side="receive", exchanges="initial;final")
    call = {"id": "callable", "type": "exercise", "call_right": holder, "exercise_dates": start}
    rows = pd.DataFrame([loan, loan | {"id": "callable"}, call])
    found = price(job([loan], MARKET, models="hull_white", risk=["theta"]) | {"portfolio": rows}).isel(model=0)
    (plain, pv), (carry, theta) = found.pv.values, found.theta.values
    expected = (1e6 * (start == AS_OF), 0) if is_called else (plain, carry)
    assert (pv, theta) == pytest.approx(expected, abs=0.01)


def test_an_american_whose_window_outlasts_its_last_period_has_expired():
    window = {"exercise_style": "american", "exercise_dates": "2025-01-06;2026-09-01", "mid_period": "no"}
    option = trade("swaption", "2024-09-03", "2Y", 0.02, premium=900, premium_date="2026-07-01", **window)
    found, premium = values([option, payment("2026-07-01", -900)], MARKET)
    assert found == pytest.approx(premium)


@pytest.mark.parametrize(
    ("terms", "is_doubted"),
    [
        ({"settlement": "cash"}, True),
        ({"settlement": "cash", "exercised_on": EXPIRY}, True),
        ({}, True),
        ({"exercised_on": EXPIRY}, False),
        ({"settlement": "cash", "unwound_on": EXPIRY}, False),
        ({"exercise_style": "american", "exercise_dates": "2026-06-01;2026-06-16"}, False),
    ],
)
def test_an_unwind_of_an_option_that_had_expired_is_a_doubt(terms, is_doubted):
    unwind = {"exercise_dates": EXPIRY, "unwound_on": "2026-06-12", "unwind_amount": 100}
    found = price(job([trade("swaption", START, END, 0.02, **unwind | terms)], MARKET, FIXINGS))
    assert ("its unwind is after its expiry" in found.doubts.item()) is is_doubted


def test_a_call_that_cannot_give_back_a_payment_of_today_is_a_doubt():
    loan = trade("fixed_leg", AS_OF, "5Y", 0.01, side="receive", exchanges="initial;final")
    call = {"id": loan["id"], "type": "exercise", "call_right": "long", "exercise_dates": AS_OF}
    rows = pd.DataFrame([loan, call | {"exercise_fee": 500, "fee_dates": "2026-06-19"}])
    found = price(job([loan], MARKET, models="hull_white") | {"portfolio": rows})
    assert "a call today would cancel it" in found.doubts.item()
