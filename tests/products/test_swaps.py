"""Linear trades against QuantLib: odd dates, seasoning and overnight conventions."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AS_OF, EURIBOR, SOFR, day, flat_market, job, price, set_up, trade, values

from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import add_months, iso

SOFR_CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)


def history(name, calendar, last=None):
    dates = range(day("2025-01-01"), (last or day(AS_OF) - 1) + 1)
    return [
        (iso(each), name, 0.02 + 1e-5 * (each * 37 % 101))
        for each in dates
        if calendar.isBusinessDay(oracle.date(each))
    ]


EURIBOR_HISTORY, SOFR_HISTORY = history(EURIBOR, ql.TARGET()), history(SOFR, SOFR_CALENDAR)


def add_fixings(index, fixings):
    index.addFixings([ql.DateParser.parseISO(date) for date, _, _ in fixings], [rate for _, _, rate in fixings])


@pytest.fixture(scope="module")
def eur():
    return set_up(job([trade("swap", "2026-06-17", "2027-06-17", 0)])).market


@pytest.fixture(scope="module")
def usd():
    return set_up(job([trade("swap", "2026-06-17", "2027-06-17", 0, SOFR)])).market


swap_terms = st.tuples(
    st.integers(day("2023-01-01"), day("2031-01-01")),
    st.integers(48, 300),
    st.sampled_from([0, 0, 11, 40]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
    st.integers(-20, 20),
)


@settings(max_examples=6)
@given(st.lists(swap_terms, min_size=30, max_size=30))
def test_random_euribor_swaps_match_quantlib(eur, book):
    projection, discount = oracle.curves(eur, EURIBOR)
    add_fixings(ql.Euribor6M(), EURIBOR_HISTORY)
    trades, expected = [], []
    for start, months, odd_days, payer, backward, end_of_month, spread in book:
        end = int(add_months(start, months)) + odd_days
        stub, rule = (
            ("short_front", ql.DateGeneration.Backward) if backward else ("short_back", ql.DateGeneration.Forward)
        )
        columns = {"side": "pay" if payer else "receive", "stub": stub, "end_of_month": end_of_month}
        trades.append(trade("swap", iso(start), iso(end), 0.025, spread=spread * 1e-4, **columns))
        swap = oracle.euribor_swap(
            start, end, 0.025, projection, payer, spread * 1e-4, rule=rule, end_of_month=end_of_month
        )
        expected.append(oracle.value(swap, ql.DiscountingSwapEngine(discount, False)))
    np.testing.assert_allclose(values(trades, fixings=EURIBOR_HISTORY), expected, atol=0.005, rtol=0)


@pytest.mark.parametrize("start", ["2026-09-17", "2025-10-20", "2025-06-12", "2025-06-18", "2026-06-15"])
@pytest.mark.parametrize(
    ("lag", "lookback", "lockout", "shift"),
    [(2, 0, 0, False), (0, 5, 0, False), (0, 0, 3, False), (1, 2, 0, True), (0, 2, 2, False)],
)
def test_overnight_swaps_match_quantlib(usd, start, lag, lookback, lockout, shift):
    projection, discount = oracle.curves(usd, SOFR)
    index = ql.Sofr(projection)
    add_fixings(index, SOFR_HISTORY)
    end = int(add_months(day(start), 48))
    dates = oracle.schedule(day(start), end, 12, SOFR_CALENDAR)
    rules = lag, ql.Following, SOFR_CALENDAR, False, ql.RateAveraging.Compound, lookback or ql.nullInt(), lockout, shift
    swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1e6, dates, 0.035, ql.Actual360(), index, 0.001, *rules)
    columns = {"payment_lag": lag, "lookback": lookback, "lockout": lockout, "observation_shift": shift}
    found = values([trade("swap", start, iso(end), 0.035, SOFR, spread=0.001, **columns)], fixings=SOFR_HISTORY)
    assert found[0] == pytest.approx(oracle.value(swap, ql.DiscountingSwapEngine(discount, False)), abs=0.005)


@pytest.mark.parametrize("notionals", [[4e6, 3e6, 2e6, 1e6], [1e6, 1.1e6, 1.2e6, 1.3e6]])
def test_a_changing_notional_is_a_sum_of_one_year_swaps(notionals):
    whole = trade("swap", "2027-03-01", "2031-03-01", 0.02, notional=None, notionals=notionals)
    years = [
        trade("swap", f"{2027 + n}-03-01", f"{2028 + n}-03-01", 0.02, notional=each) for n, each in enumerate(notionals)
    ]
    found = values([whole, *years])
    assert found[0] == pytest.approx(found[1:].sum(), abs=1e-6)


def test_in_arrears_has_quantlibs_convexity():
    market = flat_market(vol=0.01, slope=0.01)
    content = job([trade("swap", "2027-03-01", "2042-03-01", 0, in_arrears=True)], market)
    projection, discount = oracle.curves(set_up(content).market, EURIBOR)
    leg = ql.IborLeg(
        [1e6], oracle.schedule(day("2027-03-01"), day("2042-03-01"), 6), ql.Euribor6M(projection), isInArrears=True
    )

    def expected(volatility):
        surface = ql.ConstantOptionletVolatility(
            0, ql.NullCalendar(), ql.Following, volatility, ql.Actual365Fixed(), ql.Normal
        )
        ql.setCouponPricer(leg, ql.BlackIborCouponPricer(ql.OptionletVolatilityStructureHandle(surface)))
        return ql.CashFlows.npv(leg, discount, False)

    # Within 2% of the adjustment: QuantLib takes the payment as falling on the rate's own start date.
    assert price(content).pv.item() == pytest.approx(expected(0.01), abs=0.02 * (expected(0.01) - expected(0.0)))


def test_a_missing_fixing_fails_that_trade_and_names_it():
    trades = [
        trade("swap", "2024-03-18", "2030-03-18", 0.02),
        trade("swap", "2026-01-05", "2030-01-05", 0.02, SOFR),
        trade("swap", "2026-06-17", "2030-06-17", 0.02),
    ]
    results = price(job(trades, fixings=[each for each in SOFR_HISTORY if each[0] != "2026-02-11"])).isel(model=0)
    assert list(results.status.values) == ["failed", "failed", "ok"]
    assert list(results.message.values[:2]) == [
        f"missing fixing of {EURIBOR} on 2026-03-16",
        f"missing fixing of {SOFR} on 2026-02-11",
    ]
    assert np.isnan(results.pv[:2]).all()


def test_the_fixing_calendar_is_not_the_payment_calendar():
    """7 September 2026 is a holiday in New York alone: a period cannot start on it, but LIBOR fixes on it."""
    swaps = [trade("swap", start, "2027-09-09", 0.03, "USD-LIBOR-3M") for start in ("2026-09-09", "2026-09-07")]
    first, second = (each.product.legs[1] for each in load_job(job(swaps, flat_market("USD-LIBOR-3M"))).trades)
    assert iso(first.standard.rates.fixing[0]) == "2026-09-07"
    assert iso(second.start[0]) == "2026-09-08"


def test_matured_and_expired_trades_are_worth_nothing_and_say_so():
    trades = [trade("swap", "2020-01-06", "2025-01-06", 0.02), trade("swaption", "2026-01-06", "2031-01-06", 0.0)]
    results = price(job(trades, models=["market", "hull_white"], risk=["delta"]))
    assert (results.status == "ok").all()
    assert (results.pv == 0).all()
    assert (results.delta == 0).all()
    assert [message.split()[0] for message in results.message.values[1]] == ["matured:", "expired"]


class TestOnTheValuationDate:
    def test_a_payment_counts_as_made(self):
        paid_today, paid_tomorrow = (trade("swap", "2025-06-15", end, 0.05) for end in (AS_OF, "2026-06-16"))
        found = values([paid_today, paid_tomorrow], fixings=EURIBOR_HISTORY)
        assert found[0] == 0
        assert found[1] < -30000

    def test_a_fixing_is_used_if_given_and_forecast_if_not(self, eur):
        swap = [trade("swap", "2026-06-17", "2026-12-17", 0.0)]
        unit = 1e6 * 183 / 360 * eur.curves.discount(day("2026-12-17"))
        assert values(swap)[0] == pytest.approx(0.0212 * unit)  # the demo's deposit quote
        assert values(swap, fixings=[(AS_OF, EURIBOR, 0.03)])[0] == pytest.approx(0.03 * unit)

    def test_a_later_fixing_is_not_known_yet(self):
        swap = [trade("swap", "2026-06-18", "2026-12-18", 0.0)]
        assert values(swap, fixings=[("2026-06-16", EURIBOR, 0.09)]) == values(swap)

    @pytest.mark.parametrize("model", ["market", "hull_white", "cheyette_dd", "lmm"])
    def test_an_exercise_is_still_open(self, model):
        terms = "2026-06-17", "2031-06-17", 0.02
        trades = [trade("swap", *terms), trade("swaption", *terms), trade("swaption", *terms, side="receive")]
        swap, payer, receiver = values(trades, models=model, monte_carlo={"paths": 64})
        assert payer == pytest.approx(swap)
        assert receiver == pytest.approx(0, abs=1e-9)
