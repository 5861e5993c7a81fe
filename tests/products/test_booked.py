"""Trades that are booked by their legs, against QuantLib, hand sums and plain bookings."""

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
from support import AS_OF, EURIBOR, SOFR, assert_within_error, day, flat_market, job, price, trade, values

from riskbatch import InputError
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.market import build_market
from riskbatch.remarks import DOUBT

START, END, THREE_MONTH = "2027-06-17", "2032-06-17", "EUR-EURIBOR-3M"
MARKET = flat_market(slope=0.02)


def by_rows(*rows, market=MARKET, fixings=None, **keys):
    return job([], market, fixings, **keys) | {"portfolio": pd.DataFrame([{"id": "t"} | row for row in rows])}


def leg(kind="floating_leg", **columns):
    return {"type": kind, "index": EURIBOR, "side": "receive", "notional": 1e6, "start": START, "end": END} | columns


def built(content):
    loaded = load_job(content)
    return loaded.trades[0].product, build_market(next(iter(loaded.markets.values())))


def amounts(content):
    """What is paid on each date, at the forwards."""
    product, market = built(content)
    flows = [
        pd.Series(each.notional * each.accrual * each.forward_coupons(market.curves), each.pay) for each in product.legs
    ]
    return pd.concat(flows).groupby(level=0).sum()


@pytest.mark.parametrize(
    ("start", "end", "starts"),
    [
        (
            "2024-02-29",
            "2029-02-28",
            ["2026-02-27", "2026-08-31", "2027-02-26", "2027-08-30", "2028-02-29", "2028-08-29"],
        ),
        ("2026-06-17", "2028-06-19", ["2026-06-17", "2026-12-17", "2027-06-17", "2027-12-17"]),
    ],
    ids=["29 February", "an adjusted end"],
)
def test_the_roll_day_that_was_meant(start, end, starts):
    fixings = [("2026-02-25", EURIBOR, 0.02)]
    for content in (
        job([trade("swap", start, end, 0.03)], MARKET, fixings),
        by_rows(leg(start=start, end=end), fixings=fixings),
    ):
        assert list(map(iso, built(content)[0].legs[-1].start)) == starts


def test_a_fixed_stub_is_interpolated_or_doubted():
    swap, own = trade("swap", "2026-05-20", "2028-09-21", 0.03), [("2026-05-18", EURIBOR, 0.03)]
    product, _ = built(job([swap], MARKET, [*own, ("2026-05-18", THREE_MONTH, 0.02)]))
    assert product.legs[1].standard.rates.known[0] == pytest.approx(0.02 + 0.01 * (124 - 92) / (184 - 92))
    assert not product.notes
    assert f"{DOUBT}its stub from 2026-05-20" in price(job([swap], MARKET, own)).message.item()
    named, _ = built(job([swap | {"front_stub": EURIBOR}], MARKET, own))
    assert (named.notes, [each.known_coupons()[0] for each in named.legs[1:] if len(each) == 1]) == ((), [0.03])


@pytest.mark.parametrize("model", ["market", {"hull_white": {"method": "monte_carlo"}}])
def test_a_fra_is_quantlibs(model):
    content = job([trade("fra", START, "2027-12-17", 0.045)], MARKET, models=model)
    projection, discount = oracle.curves(built(content)[1], EURIBOR)
    theirs = ql.ForwardRateAgreement(
        ql.Euribor6M(projection), oracle.date(day(START)), ql.Position.Long, 0.045, 1e6, discount
    )
    assert_within_error(price(content), theirs.NPV(), bias=1e-3)


@pytest.mark.parametrize("method", ["straight", "flat", "spread_exclusive", "average"])
def test_compounding_follows_isdas_definitions(method):
    """Three resets, of which one has fixed."""
    dates, fixings = {"start": "2026-03-17", "end": "2027-09-17"}, [("2026-03-13", EURIBOR, 0.025)]
    product, market = built(by_rows(leg(**dates), fixings=fixings))
    total, spread, (plain,) = 0.0, 0.01, product.legs
    for rate, accrual in zip(plain.forward_coupons(market.curves), plain.accrual, strict=True):
        earned = {"straight": rate + spread, "flat": rate, "spread_exclusive": rate, "average": 0}[method]
        total += (rate + spread * (method != "spread_exclusive")) * accrual + total * earned * accrual
    total += spread * plain.accrual.sum() * (method == "spread_exclusive")
    terms = {"frequency": "term", "reset_frequency": "6M", "compounding": method, "spread": spread}
    assert amounts(by_rows(leg(**dates, **terms), fixings=fixings)).tolist() == pytest.approx([1e6 * total], rel=1e-12)


def test_an_averaged_overnight_leg_is_quantlibs():
    content = by_rows(
        leg(index=SOFR, frequency="3M", compounding="average", spread=0.001), market=flat_market(SOFR, slope=0.02)
    )
    product, market = built(content)
    index = ql.Sofr(oracle.curves(market, SOFR)[0])
    schedule = oracle.schedule(day(START), day(END), 3, index.fixingCalendar())
    theirs = ql.OvernightLeg([1e6], schedule, index, spreads=[0.001], averagingMethod=ql.RateAveraging.Simple)
    np.testing.assert_allclose(amounts(content), [each.amount() for each in theirs], rtol=1e-10)
    assert product.has_linear_legs


@pytest.mark.parametrize("method", [None, "average"])
def test_a_daily_floor_that_always_binds_pays_itself(method):
    """With 20 days fixed below it, and a curve 3 deviations below."""
    row = leg(index=SOFR, start="2026-05-18", end="2026-11-18", frequency="3M", compounding=method, payment_lag=0)
    keys = {
        "market": flat_market(SOFR, vol=0.004),
        "fixings": [(iso(each), SOFR, 0.03) for each in range(day("2026-05-18"), day(AS_OF))],
    }
    content = by_rows(row | {"coupon_floor": 0.04, "daily_bounds": True}, **keys)
    product, market = built(content)
    accruals, discounts = product.legs[-1].accrual, market.curves.discount(product.legs[-1].pay)
    paid = 0.04 * accruals if method else (1 + 0.04 / 360) ** (360 * accruals) - 1
    assert price(content).pv.item() == pytest.approx(1e6 * paid @ discounts, rel=4e-4)  # (4% − 3%)² τ / 2 is left out


def test_fixed_legs_amortise_compound_and_exchange():
    fixed = leg("fixed_leg", rate=0.05, calendar="none")
    annuity = 1e6 * 0.05 / (1 - 1.05**-5)
    level = amounts(
        by_rows(fixed | {"amortisation": "annuity", "amortisation_size": annuity, "exchanges": "interim;final"})
    )
    np.testing.assert_allclose(level, [annuity] * 5)
    np.testing.assert_allclose(
        amounts(by_rows(fixed | {"amortisation": "share_of_previous", "amortisation_size": "10%"})),
        5e4 * 0.9 ** np.arange(5),
    )
    assert amounts(by_rows(fixed | {"frequency": "term", "compounding": "annual"})).tolist() == pytest.approx(
        [1e6 * (1.05**5 - 1)]
    )
    assert amounts(by_rows(fixed | {"rate": "1%; 2029-06-17: 2%", "notional": "1m; 0; 3m"})).tolist() == pytest.approx(
        [1e4, 6e4, 6e4, 6e4]
    )


def test_a_step_up_bermudan_with_a_fee_agrees_on_grid_and_paths():
    row = trade(
        "bermudan", START, END, "3%;3.2%;3.4%;3.6%", exercise_fee=2000, premium=15000, premium_date="2026-09-01"
    )
    results = price(
        job(
            [row],
            MARKET,
            models={"hull_white": {}, "paths": {"type": "hull_white", "method": "monte_carlo"}},
            risk=["delta"],
        )
    )
    assert_within_error(results.isel(model=1), results.pv.values[0], bias=30)
    discount = built(job([row], MARKET))[1].curves.discount(day("2026-09-01"))
    np.testing.assert_allclose(results.pv_underlying, -15000 * discount)


@pytest.mark.parametrize("model", ["market", "hull_white"])
def test_a_fee_is_a_worse_strike_for_one_period(model):
    terms = {"fixed_frequency": "term", "exercise_fee": 2000, "fee_dates": "2028-06-19"}
    with_fee, plain = (
        trade("swaption", START, "2028-06-17", 0.03, **terms),
        trade("swaption", START, "2028-06-17", 0.03 + 0.002 * 360 / 362),
    )
    found, expected = values([with_fee, plain], MARKET, models=model)
    assert found == pytest.approx(expected, rel=1e-4)


def test_long_notice_enters_later_periods():
    right = {"type": "exercise", "position": "long", "exercise_dates": "2027-06-15"}
    legs = leg("fixed_leg", side="pay", rate=0.03), leg()
    late = [row | {"start": "2028-06-17"} for row in legs]
    assert (
        price(by_rows(*legs, right | {"entry_dates": "2028-06-17"})).pv.item() == price(by_rows(*late, right)).pv.item()
    )


@pytest.mark.parametrize("more", [{}, {"rounding": 9}], ids=["one row", "by legs"])
def test_an_expired_cash_option_keeps_its_value_until_it_is_paid(more):
    swaption = trade("swaption", "2026-06-16", "2028-06-16", 0.02, settlement="par_yield", calendar="none", **more)
    own = [("2026-06-12", EURIBOR, 0.03)]
    paid = amounts(job([swaption], MARKET, [*own, ("2026-06-12", f"{EURIBOR}-CMS2Y", 0.03)]))
    assert paid.to_dict() == {day("2026-06-16"): pytest.approx(1e4 / 1.03 + 1e4 / 1.03**2)}
    results = price(
        job([swaption | {"settlement": "cash"}, swaption | {"type": "swap", "settlement": None}], MARKET, own)
    )
    assert results.pv.values[0, 0] == pytest.approx(results.pv.values[0, 1])
    assert DOUBT in results.message.values[0, 0]
    assert values([swaption | {"settlement": "physical"}], MARKET, own) == 0


def test_a_premium_that_is_paid_tomorrow_is_no_theta():
    rows = [
        trade("swaption", START, END, 0.03),
        trade("swaption", START, END, 0.03, premium=5e4, premium_date="2026-06-16"),
    ]
    plain, bought = price(job(rows, MARKET, risk=["theta"])).theta.values[0]
    assert bought - plain == pytest.approx(-5e4 * 0.03 / 365, rel=0.05)


def test_a_snowballs_rate_steps():
    row = trade("snowball", "2025-06-17", "2026-12-17", "3%;4%;5%", previous_coupon=0.01)
    fixings = [(date, EURIBOR, 0.02) for date in ("2025-06-13", "2025-12-15", AS_OF)]
    np.testing.assert_allclose(built(job([row], MARKET, fixings))[0].legs[0].known_coupons(), [0.04, 0.07])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([leg(), leg()], "two of its rows are the same"),
        ([leg(rate=0.03)], "does not take rate"),
        ([leg(lookback=2)], "for an overnight index"),
        ([leg(compounding="flat")], "reset_frequency"),
        ([leg(spread="1bp;" * 11)], "11 values for 10 periods"),
        ([leg(spread="1bp; 2029-01-01: 2bp; 3bp")], "write a schedule as"),
        ([leg(spread="1bp; 2035-01-01: 2bp")], "no period is left"),
        ([leg(), leg(index=SOFR)], "one currency"),
        ([leg(coupon_floor=0.03, coupon_cap="4%;2%")], "lower bound is above"),
        ([leg(first_regular="2027-08-17", last_regular="2031-09-17")], "do not fit"),
        ([leg(), {"type": "exercise", "exercise_dates": "2027-06-15"}], "needs position"),
        ([leg(), {"type": "exercise", "position": "long", "exercise_dates": "2033-06-15"}], "enters no period"),
    ],
)
def test_terms_that_do_not_fit_are_refused(rows, cause):
    with pytest.raises(InputError, match=cause):
        load_job(by_rows(*rows))


def test_an_amount_for_a_period_is_cancelled_as_that_periods_coupon_is():
    right = {"type": "exercise", "call_right": "long", "exercise_dates": "2029-06-14"}
    fixed = leg("fixed_leg", side="pay", rate=0.03, calendar="none")
    years = [f"{year}-06-17" for year in range(2027, 2033)]
    paid = {"type": "payment", "side": "pay", "amounts": ";".join(["30000"] * 5)}
    paid |= {"payment_dates": ";".join(years[1:]), "entry_dates": ";".join(years[:-1])}
    found, expected = (price(by_rows(row, leg(), right, models="hull_white")).pv.item() for row in (paid, fixed))
    assert found == pytest.approx(expected, rel=1e-4)  # the two calibrations differ by a day count in their strike


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [({"exchanges": "final"}, "give it as exercise_fee"), ({"frequency": "term"}, "and no period of another")],
)
def test_a_right_that_likely_takes_more_than_was_meant_is_doubted(columns, doubt):
    right = {"type": "exercise", "call_right": "long", "exercise_dates": "2029-06-14"}
    (note,) = built(by_rows(leg("fixed_leg", side="pay", rate=0.03, **columns), leg(), right))[0].notes
    assert doubt in note.reason


def test_a_cash_option_has_no_jump_at_its_expiry_or_its_payment():
    expiring = trade("swaption", "2026-06-17", "2031-06-17", 0.01, settlement="par_yield")
    quoted, modelled = price(job([expiring], MARKET, models=["market", "hull_white"])).pv.values
    assert quoted == pytest.approx(modelled, rel=1e-4)
    fixings = [("2026-06-12", EURIBOR, 0.03), ("2026-06-12", f"{EURIBOR}-CMS5Y", 0.04)]
    due = price(
        job([trade("swaption", "2026-06-16", "2031-06-16", 0.03, settlement="cash")], MARKET, fixings, risk=["theta"])
    )
    assert due.theta.item() == pytest.approx(due.pv.item() * 0.03 / 365, rel=0.05)


def test_every_repayment_within_a_period_counts():
    rule = {"amortisation": "amount", "amortisation_size": 5e4, "amortisation_frequency": "6M"}
    assert built(by_rows(leg("fixed_leg", rate=0.03, **rule)))[0].legs[0].notional.tolist() == [1e6, 9e5, 8e5, 7e5, 6e5]
