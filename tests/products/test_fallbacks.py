"""Ceased indices, against fallback rates that are put together from QuantLib's overnight coupons."""

from functools import partial

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
from support import AS_OF, ESTR, SOFR, day, flat_market, job, price, trade, values

import riskbatch
from riskbatch.analysis.trade_view import ProductView
from riskbatch.errors import InputError
from riskbatch.job.load import load_job
from riskbatch.job.stored import stored_job
from riskbatch.market.conventions.dates import iso
from riskbatch.products.accrued import coupons_so_far
from riskbatch.storage.location import Location

LIBOR, EONIA, TERM_SOFR, SPREAD = "USD-LIBOR-3M", "EUR-EONIA", "USD-TERM-SOFR-3M", 0.0026161
OVERNIGHT = {
    SOFR: ql.Sofr,
    ESTR: ql.Estr,
    "GBP-SONIA": ql.Sonia,
    "JPY-TONA": ql.Tonar,
    "CHF-SARON": ql.Saron,
    "CAD-CORRA": ql.Corra,
}
US = ql.UnitedStates(ql.UnitedStates.FederalReserve)
DAYS = {"old": AS_OF, "new": "2026-06-18"}
SEASONED, FORWARD = ("2025-10-23", "2029-10-23"), ("2027-06-23", "2031-06-23")


def market(index=SOFR, **keys):
    return flat_market(index, slope=0.1, **keys)


def history(index=SOFR, until=AS_OF, days=300):
    """Rates that differ from night to night, so that a period which is a day out shows."""
    calendar, last = OVERNIGHT[index]().fixingCalendar(), day(until)
    nights = [each for each in range(last - days, last) if calendar.isBusinessDay(oracle.date(each))]
    return [(iso(each), index, 0.03 + 0.0001 * (each % 11)) for each in nights]


class Case:
    """One trade's floating leg, and QuantLib's overnight index on the same curve and fixings."""

    def __init__(self, rows, overnight=SOFR, more=(), as_of=AS_OF, **keys):
        fixings = history(overnight, as_of)
        rows = rows if isinstance(rows, list) else [rows]
        content = job(rows[:1], market(overnight), [*fixings, *more], as_of=as_of, **keys)
        self.content = content | {"portfolio": pd.DataFrame(rows)}
        self.job = load_job(self.content)
        self.product = self.job.trades[0].product
        assert not isinstance(self.product, str), self.product
        self.curves = self.job.markets[overnight[:3]].solved_curves()
        oracle.today(day(as_of))
        self.curve = oracle.curve(self.curves.solved[overnight])
        self.index = OVERNIGHT[overnight](self.curve)
        for date, _, rate in fixings:
            self.index.addFixing(oracle.date(day(date)), rate)
        self.legs = [leg for leg in self.product.legs if leg.observed_rates()]
        self.message = "; ".join(map(str, self.product.notes))

    def coupons(self):
        return self.legs[0].forward_coupons(self.curves)

    def periods(self):
        leg = self.legs[0]
        return [tuple(map(oracle.date, each)) for each in zip(leg.start, leg.end, leg.pay, strict=True)]

    def compounded(self, start, end):
        return ql.OvernightIndexedCoupon(end, 1.0, start, end, self.index).rate()

    def shifted(self, start, end):
        return self.compounded(*(self.index.fixingCalendar().advance(each, -2, ql.Days) for each in (start, end)))

    def adjusted(self, ibor, reset, pay, payments=None):
        """The rule book's rate before its spread, going back a weekday at a time until it is known in time."""
        calendar, record = self.index.fixingCalendar(), ibor.fixingDate(reset)
        needed_by = (payments or ql.JointCalendar(ql.UnitedKingdom(), US)).advance(pay, -2, ql.Days)
        while True:
            start = calendar.advance(calendar.advance(record, ibor.fixingDays(), ql.Days), -2, ql.Days)
            if (end := calendar.advance(start, ibor.tenor(), ql.ModifiedFollowing)) <= needed_by:
                own, theirs = (each.dayCounter().yearFraction(start, end) for each in (ibor, self.index))
                return self.compounded(start, end) * theirs / own
            record = ql.WeekendsOnly().advance(record, -1, ql.Days)


def libor(months=3, kind=ql.USDLibor):
    return kind(ql.Period(months, ql.Months))


def messages(*arguments, **keys):
    return price(job(*arguments, **keys)).message.values[0].tolist()


close = partial(np.testing.assert_allclose, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("name", "overnight", "ibor", "spread", "payments"),
    [
        (LIBOR, SOFR, libor(), SPREAD, US),
        ("USD-LIBOR-1M", SOFR, libor(1), 0.0011448, US),
        ("GBP-LIBOR-6M", "GBP-SONIA", libor(6, ql.GBPLibor), 0.002766, ql.UnitedKingdom()),
        ("JPY-LIBOR-6M", "JPY-TONA", libor(6, ql.JPYLibor), 0.0005809, ql.Japan()),
        ("CHF-LIBOR-1M", "CHF-SARON", libor(1, ql.CHFLibor), -0.000571, ql.Switzerland()),
        ("CAD-CDOR-3M", "CAD-CORRA", libor(3, ql.Cdor), 0.0032138, None),
    ],
)
def test_each_coupon_is_the_rule_books(name, overnight, ibor, spread, payments):
    case = Case(trade("swap", *SEASONED, 0.03, name), overnight)
    payments = ql.Canada() if payments is None else ql.JointCalendar(payments, ql.UnitedKingdom())
    close(case.coupons(), [case.adjusted(ibor, start, pay, payments) + spread for start, _, pay in case.periods()])
    assert f"{name} has fallen back to compounded {overnight}" in case.message
    assert "doubt" not in case.message


def test_a_rate_that_is_paid_too_early_is_the_latest_known():
    arrears = Case(trade("swap", *SEASONED, 0.03, LIBOR, in_arrears=True))
    close(arrears.coupons(), [arrears.adjusted(libor(), end, pay) + SPREAD for _, end, pay in arrears.periods()])
    monthly = Case(trade("swap", *SEASONED, 0.03, LIBOR, frequency="1M"))
    close(monthly.coupons(), [monthly.adjusted(libor(), start, pay) + SPREAD for start, _, pay in monthly.periods()])
    assert "the latest one by then" in arrears.message


def test_a_fra_settles_on_the_quarter_before_it():
    case = Case(trade("fra", "2026-08-12", "2026-11-12", 0.02, LIBOR))
    ((start, _, pay),), accrual = case.periods(), 92 / 360
    rate = case.adjusted(libor(), start, pay) + SPREAD
    results = price(case.content)
    expected = 1e6 * accrual * (rate - 0.02) / (1 + accrual * rate) * case.curve.discount(pay)
    assert results.pv.item() == pytest.approx(expected, abs=1e-6)
    assert "doubt: it is paid in advance" in results.message.item()


def test_a_fixing_before_the_cessation_stays_as_published():
    case = Case(
        trade("swap", "2022-08-23", "2025-08-23", 0.03, LIBOR), SOFR, [("2023-05-19", LIBOR, 0.0539)], "2023-07-12"
    )
    close(
        case.coupons(), [0.0539, *(case.adjusted(libor(), start, pay) + SPREAD for start, _, pay in case.periods()[1:])]
    )
    assert ProductView.of(case.product, case.curves, case.job.fixings).fixings == [
        (LIBOR, day("2023-05-19"), 0.0539, False)
    ]


@pytest.mark.parametrize(
    ("columns", "spread"),
    [
        ({}, np.interp(47, [31, 61], [0.0011448, 0.0018456])),
        ({"front_stub": "USD-LIBOR-1M; USD-LIBOR-3M"}, np.interp(47, [31, 94], [0.0011448, SPREAD])),
    ],
)
def test_a_stub_compounds_over_its_own_period(columns, spread):
    case = Case(trade("swap", "2026-05-08", "2028-06-24", 0.03, LIBOR, **columns))
    first = min(case.legs, key=lambda leg: leg.start[0])
    start, end = oracle.date(first.start[0]), oracle.date(first.end[0])
    assert end - start == 47
    close(first.forward_coupons(case.curves)[0], case.shifted(start, end) + spread)


def test_a_stub_that_names_one_tenor_takes_that_tenors_rate():
    case = Case(trade("swap", "2026-05-08", "2028-06-24", 0.03, LIBOR, front_stub="USD-LIBOR-1M"))
    first = min(case.legs, key=lambda leg: leg.start[0])
    expected = case.adjusted(libor(1), oracle.date(first.start[0]), oracle.date(first.pay[0])) + 0.0011448
    close(first.forward_coupons(case.curves), [expected])


@pytest.mark.parametrize("compounding", ["straight", "flat", "average"])
def test_resets_compound_or_average_their_fallback_rates(compounding):
    terms = {"frequency": "6M", "reset_frequency": "3M", "compounding": compounding, "spread": 0.004}
    case = Case(trade("floating_leg", "2026-01-21", "2028-01-21", None, LIBOR, side="receive", **terms))
    expected, calendar = 0.0, ql.JointCalendar(ql.UnitedKingdom(), US)
    for start, end, pay in case.periods():
        middle = calendar.adjust(ql.Date(21, start.month() + 3, start.year()))
        (first, one), (second, two) = (
            (case.adjusted(libor(), opens, pay) + SPREAD, (closes - opens) / 360)
            for opens, closes in ((start, middle), (middle, end))
        )
        earned = {"straight": second + 0.004, "flat": second, "average": 0.0}[compounding]
        interest = (first + 0.004) * one * (1 + earned * two) + (second + 0.004) * two
        expected += 1e6 * interest * case.curve.discount(pay)
    assert sum(leg.value(case.curves) for leg in case.legs) == pytest.approx(expected, abs=1e-6)
    assert 0.033 < coupons_so_far(case.legs[0])[0] + 0.004 * (compounding == "flat") < 0.042


def test_accrued_interest_compounds_up_to_today():
    case = Case(trade("swap", *SEASONED, 0.03, LIBOR))
    close(coupons_so_far(case.legs[0])[0], case.compounded(ql.Date(21, 4, 2026), ql.Date(15, 6, 2026)) + SPREAD)


def test_eonia_is_estr_and_a_spread_on_each_night():
    own = [(date, EONIA, 0.029) for date, *_ in history(ESTR, "2022-01-01")]
    case = Case(trade("swap", "2021-10-13", "2024-10-13", 0.03, EONIA), ESTR, own, "2022-02-15")
    calendar, expected = ql.TARGET(), []
    for start, end, _ in case.periods():
        nights = [*calendar.businessDayList(start, end)]
        rates = [0.029 if night.year() < 2022 else case.index.fixing(night) + 0.00085 for night in nights[:-1]]
        growth = np.prod(1 + np.array(rates) * np.diff(oracle.days(nights)) / 360)
        expected.append((growth - 1) * 360 / (end - start))
    close(case.coupons(), expected)


def test_options_are_those_on_the_overnight_rate_at_a_lower_strike():
    """The smile is steep, so a strike that kept the spread would show."""
    smile = [row | {"strike": "ATM+100bp", "value": 0.011} for row in market() if row["type"].startswith("caplet")]
    leg = Case(trade("swap", *FORWARD, 0.03, LIBOR)).legs[0]
    rates = leg.observed_rates()[0]
    dates = {"observation_starts": rates.start, "observation_ends": rates.end}
    same = {name: "; ".join(map(iso, days)) for name, days in dates.items()}
    same |= {"frequency": "3M", "calendar": "US-FED+UK", "payment_lag": 0}
    digital = {"range_frequency": "period", "coupon_gearing": 0, "spread": 0.01}
    trades = [
        trade("floating_leg", *FORWARD, None, LIBOR, coupon_cap=0.05),
        trade("floating_leg", *FORWARD, None, LIBOR, range_upper=0.04, **digital),
        trade("floating_leg", *FORWARD, None, SOFR, coupon_cap=0.05, spread=SPREAD, **same),
        trade("floating_leg", *FORWARD, None, SOFR, range_upper=0.04 - SPREAD, **digital | same),
    ]
    found = values(trades, market() + smile)
    np.testing.assert_allclose(found[:2], found[2:], rtol=1e-9)


@pytest.mark.parametrize("model", ["market", "hull_white"])
def test_a_swaption_enters_the_fallen_back_swap(model):
    """On SOFR with the spread, the two days' shift is all that differs."""
    same = {"frequency": "3M", "fixed_frequency": "6M", "fixed_day_count": "30/360", "calendar": "US-FED+UK"}
    same |= {"payment_lag": 0, "spread": SPREAD, "lookback": 2, "observation_shift": True}
    ours, sofrs = values(
        [trade("swaption", *FORWARD, 0.05, LIBOR), trade("swaption", *FORWARD, 0.05, SOFR, **same)],
        market(),
        models=model,
    )
    assert ours == pytest.approx(sofrs, rel=1e-3)


def test_a_formula_reads_the_fallback_rate():
    formula = trade("floating_leg", *SEASONED, None, LIBOR, coupon_formula="index * index + 1%")
    case = Case(formula)
    close(
        case.coupons(), [(case.adjusted(libor(), start, pay) + SPREAD) ** 2 + 0.01 for start, _, pay in case.periods()]
    )


def test_what_has_no_settled_fallback_fails_or_is_doubted():
    trades = [
        trade("cms_swap", *FORWARD, 0.03, LIBOR, coupon_index="CMS10Y"),
        trade("swap", *FORWARD, 0.03, "USD-LIBOR-4M"),
        trade("swap", *SEASONED, 0.03, LIBOR),
        trade("swaption", *FORWARD, 0.03, LIBOR, settlement="par_yield"),
        trade("range_accrual", *FORWARD, 0.03, LIBOR, range_upper=0.05),
    ]
    results = price(job(trades, market())).isel(model=0)
    assert results.status.values.tolist() == ["failed"] * 3 + ["ok"] * 2
    reasons = [
        "the fallback of its swap rates is not known",
        "USD-LIBOR-4M has ceased from 2013-06-01, and no fallback is known",
        "missing fixing of USD-SOFR on 2026-04-21",
        "doubt: it settles on a swap rate of USD-LIBOR-3M",
        "doubt: it observes USD-LIBOR-3M within a period",
    ]
    for reason, message in zip(reasons, results.message.values, strict=True):
        assert reason in message


@pytest.mark.parametrize("index", [LIBOR, EONIA, "CHF-TOIS", "SGD-SOR-6M", "SGD-SIBOR-3M", "JPY-EYTIBOR-3M"])
def test_a_ceased_indexs_own_curve_is_never_used_in_silence(index):
    swap, quotes = [trade("swap", *FORWARD, 0.03, index)], market(index)
    (doubted,), (noted,) = messages(swap, quotes), messages(swap, quotes, fallbacks="off")
    assert f"doubt: {index} has ceased" in doubted
    assert f"doubt: {index} discounts" in doubted
    assert "switches its fallback off" in noted
    assert "doubt" not in noted
    assert values(swap, quotes) == values(swap, quotes, fallbacks=False)


def test_the_fallback_comes_before_an_indexs_own_curve_and_fixings():
    swap, both = [trade("swap", *SEASONED, 0.03, LIBOR)], market() + market(LIBOR, rate=0.035)
    synthetic = [("2026-04-21", LIBOR, 0.034)]
    assert values(swap, both, history() + synthetic) == values(swap, market(), history())
    assert "its own curve is not used" in messages(swap, both, history())[0]
    assert "doubt: USD-LIBOR-3M has ceased from 2023-07-01, and a later fixing" in messages(swap, both, synthetic)[0]
    off = values(swap, both, synthetic, fallbacks={"USD-LIBOR-3M": "off"})
    assert off > values(swap, both, synthetic) + 5000
    assert values(swap, both, synthetic, fallbacks={"all": "off", LIBOR: "on"}) == values(swap, both, synthetic)


def test_nothing_changes_before_the_cessation():
    swap, both = [trade("swap", *FORWARD, 0.03, LIBOR)], market() + market(LIBOR, rate=0.035)
    assert messages(swap, both, as_of="2023-06-30") == [""]
    assert values(swap, both, as_of="2023-06-30") == values(swap, both, as_of="2023-06-30", fallbacks="off")


def test_two_month_libor_falls_back_only_with_the_rest():
    swap = [trade("swap", *FORWARD, 0.03, "USD-LIBOR-2M")]
    assert "falls back only from 2023-07-01" in messages(swap, market(), as_of="2023-02-01")[0]
    assert "plus 18.456 bp from 2023-07-01" in messages(swap, market(), as_of="2023-07-03")[0]


def test_a_term_rate_can_replace_an_index():
    """With no holiday near its dates, the trade is one on Term SOFR with a spread."""
    dates, quotes = ("2026-05-13", "2027-08-13"), market() + market(TERM_SOFR, rate=0.032)
    fixings, leg = [("2026-05-11", TERM_SOFR, 0.031)], partial(trade, "floating_leg")
    keys = {"fallbacks": {"USD LIBOR 3M": {"index": TERM_SOFR, "spread": "15bp"}}}
    (ours,) = values([leg(*dates, None, LIBOR)], quotes, fixings, **keys)
    (theirs,) = values([leg(*dates, None, TERM_SOFR, spread=0.0015)], quotes, fixings)
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_a_job_gives_its_own_index_a_fallback():
    own = {"MY-3M": {"currency": "USD", "tenor": "3M", "day_count": "ACT/360", "calendar": "US-FED+UK"}}
    own["MY-3M"]["fixing_calendar"] = "UK"
    fallbacks = {"MY-3M": {"index": "SOFR", "spread": "10bp", "date": "2025-01-01"}}
    case = Case(trade("swap", *SEASONED, 0.03, "MY-3M"), indices=own, fallbacks=fallbacks)
    close(case.coupons(), [case.adjusted(libor(), start, pay) + 0.001 for start, _, pay in case.periods()])


@pytest.mark.parametrize(
    ("fallbacks", "cause"),
    [
        ({"USD-LIBRO-3M": "off"}, "unknown index"),
        ({LIBOR: {"index": ESTR}}, "another index in USD"),
        ({LIBOR: {"index": "USD-LIBOR-6M"}}, "has ceased too"),
        ({SOFR: {"date": "2026-01-01"}}, "has ceased too"),
        ({LIBOR: {"spread": 0.26161}}, "0.03"),
        ({LIBOR: "maybe"}, "expected on, off"),
        ({LIBOR: "off", "USD LIBOR 3M": "on"}, "given twice"),
        ({"all": {"spread": "1bp"}}, "only be on or off"),
        ({"EUR-EURIBOR-6M": {"index": ESTR, "spread": 0}}, "give its date"),
        ({"USD-LIBOR-4M": {"index": SOFR}}, "both index and spread"),
        ({EONIA: {"index": "EUR-EURIBOR-3M"}}, "only an overnight index"),
    ],
)
def test_a_bad_fallback_is_refused(fallbacks, cause):
    with pytest.raises(InputError, match=cause):
        load_job(job([trade("swap", *FORWARD, 0.03, LIBOR)], market(), fallbacks=fallbacks))


def test_a_swap_among_many_has_the_same_bits():
    swaps = [trade("swap", *SEASONED, 0.03, LIBOR)] * 9
    assert set(values(swaps, market(), history())) == set(values(swaps[:1], market(), history()))


def test_a_stored_job_falls_back_as_it_did_and_is_attributed(tmp_path):
    """A coupon is paid between the two dates, and the next one's nights begin."""
    swap, keys = trade("swap", "2025-09-17", "2029-09-17", 0.03, LIBOR), {"fallbacks": {LIBOR: {"spread": "20bp"}}}
    keys |= {"risk": ["theta"], "bumps": {"theta_days": 3}, "outputs": ["cash_flows", "analytics"]}
    contents = {name: job([swap], market(), history(until=date), as_of=date, **keys) for name, date in DAYS.items()}
    old, _ = (riskbatch.run(content, tmp_path / name) for name, content in contents.items())
    assert "plus 20 bp" in stored_job(Location(str(tmp_path / "old"))).trades[0].product.notes[0]
    moves = riskbatch.attribute(tmp_path / "old", tmp_path / "new").load().isel(trade=0)
    causes, case = moves.pnl, Case(swap, as_of=DAYS["new"])
    start, pay = ql.Date(17, 3, 2026), ql.Date(17, 6, 2026)
    assert moves.cash.item() == pytest.approx(1e6 * 92 / 360 * (case.adjusted(libor(), start, pay) + 0.002), abs=1e-6)
    assert abs(causes.sel(cause="unexplained")) < 1e-6
    assert (causes.sel(cause="time") + moves.cash).item() == pytest.approx(old.theta.values.item(), abs=1e-6)
    assert 0 < abs(causes.sel(cause="fixings")) < 100
