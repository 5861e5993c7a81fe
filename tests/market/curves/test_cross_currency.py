"""Curves from FX forwards and cross-currency swaps, against QuantLib's helpers and the trades that they quote."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from linked_market import (
    BASIS,
    EURIBOR_3M,
    SPOT_DATE,
    SPOTS,
    STIBOR,
    TONA,
    YEARS,
    basis_swap,
    curve_quotes,
    edited,
    forward,
    fx_quotes,
    linked,
    market,
    priced,
    swap,
)
from support import AS_OF, ESTR, SOFR, day, quote

from riskbatch.errors import InputError
from riskbatch.job.load import load_job
from riskbatch.market.curves.links import spot_route

USD_EUR = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.SOFR))
EUR_SPOT = quote("fx_spot", "EURUSD", 1.1)


def solved(quotes, row=None, **keys):
    job = load_job(linked([row or forward()], quotes, **keys))
    oracle.today(day(AS_OF))
    return job.snapshot.curves[job.trades[0].market]


def assert_same_curve(ours, helpers):
    theirs = ql.PiecewiseLogLinearDiscount(oracle.date(day(AS_OF)), helpers, ql.Actual365Fixed())
    assert oracle.days(theirs.dates()) == ours.dates.tolist()
    np.testing.assert_allclose(ours.discount(ours.dates), [theirs.discount(x) for x in theirs.dates()], atol=1e-10)


@pytest.mark.parametrize("resets", ["USD", "EUR", "none"])
def test_basis_swaps_give_quantlibs_curve(resets):
    quotes = [x for x in fx_quotes(resets=resets) if x["index"] == ESTR]
    curves = solved([*curve_quotes(), EUR_SPOT, *quotes])
    estr, sofr = (oracle.curve(curves.solved[name]) for name in (ESTR, SOFR))
    terms = 2, USD_EUR, ql.ModifiedFollowing, False, ql.Estr(estr), ql.Sofr(sofr), sofr, False, True
    make = (
        ql.ConstNotionalCrossCurrencyBasisSwapRateHelper if resets == "none" else ql.MtMCrossCurrencyBasisSwapRateHelper
    )
    terms += (ql.Quarterly,) if resets == "none" else (resets == "EUR", ql.Quarterly)
    helpers = [make(ql.makeQuoteHandle(x["value"]), ql.Period(x["tenor"]), *terms) for x in quotes]
    assert_same_curve(curves.solved["EUR-IN-USD"], helpers)


@pytest.mark.parametrize("as_points", [False, True])
@pytest.mark.parametrize(("pair", "holidays"), [("EURUSD", ql.TARGET()), ("USDJPY", ql.Japan())])
def test_forwards_give_quantlibs_curve_either_way_round(pair, holidays, as_points):
    spot, gaps = SPOTS[pair], {"1W": 0.0004, "1M": 0.002, "18M": 0.03}
    written = {x: 100 * spot * gap if as_points else spot * (1 + gap) for x, gap in gaps.items()}
    factor = {"points_factor": 100} if as_points else {}
    quotes = [
        quote("fx_spot", pair, spot),
        *(quote("fx_forward", pair, n, tenor=x, **factor) for x, n in written.items()),
    ]
    curves = solved(curve_quotes() + quotes, forward(pair, spot))
    calendar = ql.JointCalendar(holidays, ql.UnitedStates(ql.UnitedStates.FederalReserve))
    terms = 2, calendar, ql.ModifiedFollowing, True, pair[:3] == "USD", oracle.curve(curves.solved[SOFR])
    helpers = [
        ql.FxSwapRateHelper(*map(ql.makeQuoteHandle, (spot * gap, spot)), ql.Period(tenor), *terms)
        for tenor, gap in gaps.items()
    ]
    assert_same_curve(curves.solved[f"{pair.replace('USD', '')}-IN-USD"], helpers)


def test_overnight_and_tom_next_points_lead_from_today_to_the_spot():
    days = [quote("fx_forward", "EURUSD", x, f"{n}D", "1D", points_factor=1e4) for n, x in enumerate([0.7, 0.9])]
    curves = solved([*curve_quotes(), EUR_SPOT, *days])
    rates = curves.fx_forwards("EUR", "USD", day(AS_OF) + np.arange(3))
    np.testing.assert_allclose(rates, [1.1 - 1.6e-4, 1.1 - 0.9e-4, 1.1], atol=3e-8)


def test_a_forward_from_a_months_last_business_day_ends_on_anothers():
    quotes = [*curve_quotes(), EUR_SPOT, quote("fx_forward", "EURUSD", 1.102, tenor="1M")]
    assert solved(quotes, as_of="2026-06-26").solved["EUR-IN-USD"].dates[1] == day("2026-07-31")


@pytest.mark.parametrize(("index", "flat"), BASIS)
def test_a_quoted_swap_is_worth_nothing(index, flat):
    rows = [basis_swap(index, flat, BASIS[index, flat] * (1 - n / 50), n, id=f"{n}Y", collateral=flat) for n in YEARS]
    rows = [row | {"collateral": ESTR} if flat == EURIBOR_3M else row for row in rows]
    results = priced(rows)
    assert results.message.values.tolist() == [""] * len(YEARS)
    # The trade's first notional is that of its fixing's delivery date, which a holiday can move from the start.
    np.testing.assert_allclose(results.pv, 0, atol=5)


def test_a_quoted_swap_of_a_fixed_rate_is_worth_nothing_in_a_currency_with_no_index():
    fixed = {"basis_index": SOFR, "fixed_frequency": "1Y", "fixed_day_count": "ACT/360", "calendar": "US"}
    quotes = [quote("xccy_swap", "USDKES", rate, tenor=n, **fixed) for n, rate in (("1Y", 0.12), ("5Y", 0.14))]
    dates = {"id": "x", "start": SPOT_DATE, "end": "2031-06-17", "calendar": "US", "exchanges": "initial;final"}
    rows = [
        dates
        | {"type": "fixed_leg", "currency": "KES", "side": "pay", "notional": 1.3e9, "rate": 0.14}
        | {"frequency": "1Y", "day_count": "ACT/360"},
        dates
        | {
            "type": "floating_leg",
            "index": SOFR,
            "side": "receive",
            "notional": 1e7,
            "frequency": "3M",
            "payment_lag": 0,
        },
    ]
    results = priced(rows, [*curve_quotes(), quote("fx_spot", "USDKES", 130.0), *quotes])
    assert results.pv.item() == pytest.approx(0, abs=1e-3), results.message.item()


def test_a_cross_rate_goes_through_the_quoted_spots_and_their_curves():
    curves, end = solved(market(), forward("SEKJPY", 14.0)), np.array([day("2027-06-17")])
    quoted = {x["index"]: x["value"] for x in fx_quotes() if x["tenor"] == "12M"}
    expected = quoted["EURUSD"] * quoted["USDJPY"] / quoted["EURSEK"]
    assert curves.fx_forwards("SEK", "JPY", end)[0] == pytest.approx(expected, rel=1e-12)


def test_a_spot_is_the_forward_for_its_own_delivery_date():
    for days in (0, 1, 2):
        curves = solved(market(), fx={"pairs": {"USD/EUR": {"spot_days": days}}})
        assert curves.fx_forwards("EUR", "USD", np.array([day(AS_OF) + days]))[0] == pytest.approx(1.1, rel=1e-14)


def test_a_route_is_the_same_from_either_end():
    pairs = ["EURCHF", "EURNOK", "USDCHF", "USDNOK"]
    assert spot_route(pairs, "CHF", "NOK") == [("USDCHF", -1), ("USDNOK", 1)]
    assert spot_route(pairs, "NOK", "CHF") == [("USDCHF", 1), ("USDNOK", -1)]
    assert spot_route(pairs, "NOK", "JPY") is None


def test_cross_currency_quotes_change_no_trade_in_one_currency():
    alone, beside = priced([swap()], curve_quotes(), risk="delta"), priced([swap(), forward()], risk="delta")
    assert (alone.pv[0], alone.delta[0]) == (beside.pv[0], beside.delta[0])


def test_a_trade_has_the_same_bits_whichever_currencies_the_book_has():
    risk, others = ["delta", "fx_delta", "delta_ladder"], [basis_swap(TONA), basis_swap(STIBOR, EURIBOR_3M), swap()]
    alone, beside = priced([basis_swap()], risk=risk), priced([basis_swap(), *others], risk=risk)
    beside = beside.sel(trade=alone.trade, curve_quote=alone.curve_quote, fx_currency=alone.fx_currency)
    assert all((alone[name] == beside[name]).all() for name in ("pv", *risk))


def test_without_cross_currency_quotes_the_job_must_say_which_curves_give_forwards():
    quotes = [*curve_quotes(), EUR_SPOT]
    assert "links EUR with USD (job key fx.curves)" in priced([forward()], quotes).message.item()
    curves = solved(quotes, fx={"curves": {"EUR": ESTR, "USD": SOFR}})
    dates = np.array([day(SPOT_DATE), day("2030-01-15")])
    ratios = curves.projection(ESTR).discount(dates) / curves.projection(SOFR).discount(dates)
    np.testing.assert_allclose(curves.fx_forwards("EUR", "USD", dates), 1.1 * ratios / ratios[0], rtol=1e-13)


def test_a_forward_that_overlaps_a_swap_is_left_out_and_must_agree():
    fair = solved(market()).fx_forwards("EUR", "USD", np.array([day("2028-06-20")]))[0]
    for rate, is_doubted in ((fair, False), (fair + 0.01, True)):
        results = priced([forward()], [*market(), quote("fx_forward", "EURUSD", rate, tenor="2Y")])
        assert results.pv.item() == priced([forward()]).pv.item()
        assert ("leaves out EUR-IN-USD fx_forward 2Y" in results.doubts.item()) == is_doubted


@pytest.mark.parametrize(
    ("quotes", "doubt"),
    [
        (edited(market(), lambda x: 10 * x, index=ESTR, type="xccy_basis_swap", tenor="5Y"), "xccy_basis_swap 5Y"),
        (edited(market(), lambda x: x + 0.02, index=SOFR, type="swap", tenor="5Y"), "USD-SOFR swap 5Y"),
        ([x for x in market() if x["type"] != "xccy_basis_swap"], "EUR-IN-USD curve is extrapolated"),
    ],
)
def test_a_doubt_on_a_curve_reaches_the_trades_that_only_have_their_collateral_on_it(quotes, doubt):
    doubts = priced([swap(collateral=SOFR), swap(id="own")], quotes).doubts.values
    assert doubt in doubts[0]
    assert not doubts[1]


@pytest.mark.parametrize(("spot_days", "factor", "is_doubted"), [(1, None, True), (2, None, False), (1, 1e4, False)])
def test_an_outright_forward_is_doubted_if_its_spot_comes_from_another_days(spot_days, factor, is_doubted):
    quotes = [x for x in market() if x["index"] != "EURSEK"] + [quote("fx_spot", "USDSEK", 10.0)]
    quotes.append(quote("fx_forward", "EURSEK", 440 if factor else 11.044, tenor="1Y", points_factor=factor))
    results = priced([forward("EURSEK", 11.0)], quotes, fx={"pairs": {"USDSEK": {"spot_days": spot_days}}})
    assert results.status.item() == "ok"
    assert ("not delivered on its day" in results.doubts.item()) == is_doubted


def test_points_before_the_spot_date_are_counted_back_from_it():
    points = {"tenor": "1D", "points_factor": 1e4}
    before = [quote("fx_forward", "EURUSD", value, lag, **points) for lag, value in (("0D", 4.0), ("1D", 5.0))]
    tomorrow = forward(rate=1.1 - 5e-4, end="2026-06-16")
    paid = {"id": "paid", "type": "payment", "side": "receive", "payment_dates": "2026-06-16"}
    rows = [tomorrow, paid | {"currency": "EUR", "amounts": 1e9, "collateral": SOFR}]
    rows.append(paid | {"id": "dollars", "currency": "USD", "amounts": 1e9})
    fair, euros, dollars = priced(rows, [*market(), *before]).pv.values
    assert fair == pytest.approx(0, abs=1e-3)
    assert euros / dollars == pytest.approx((1.1 - 5e-4) / (1.1 - 9e-4), abs=1e-11)


def test_spots_that_disagree_are_a_doubt_or_a_failure():
    assert "the other spots give" in priced([forward()], [*market(), quote("fx_spot", "EURJPY", 170.0)]).doubts.item()
    assert "conflict" in priced([forward()], [*market(), quote("fx_spot", "USDEUR", 0.95)]).message.item()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (quote("fx_forward", "EURUSD", 45.3, tenor="2M"), "outright, and not in points"),
        (quote("fx_forward", "EURUSD", -45.3, tenor="2M"), "outright, and not in points"),
        (quote("fx_forward", "EURUSD", 1.1, "0D", "1D"), "quoted in points"),
        (quote("fx_forward", "EURUSD", 1.1, "3M", "3M"), "only a forward of one day"),
        (quote("fx_forward", "EURUSD", 1.1, tenor="2026-06-16"), "not after its spot date"),
        (quote("fx_forward", "EURUSD", "45bp", tenor="2M"), "takes no unit"),
        (quote("fx_forward", "EURUSD", 4.5, tenor="2M", points_factor="10.000"), "count of points"),
        (quote("fx_forward", "EUREUR", 1.0, tenor="2M"), "names its pair"),
        (quote("xccy_basis_swap", ESTR, -25.0, tenor="3Y", basis_index=SOFR), "unit mistake"),
        (quote("xccy_basis_swap", ESTR, 0.001, tenor="3Y", basis_index=EURIBOR_3M), "another currency"),
        (quote("xccy_basis_swap", ESTR, 0.001, tenor="3Y", basis_index=SOFR, resets="JPY"), "its resets is JPY"),
        (quote("xccy_swap", "EURUSD", 0.02, tenor="3Y", basis_index=SOFR), "needs its fixed_frequency"),
    ],
)
def test_a_bad_quote_stops_the_job_or_fails_only_the_trades_that_read_its_curve(bad, cause):
    rows = [forward(), swap(collateral=SOFR), swap(id="own"), forward("USDJPY", 140.0)]
    with pytest.raises(InputError, match=cause):
        load_job(linked(rows, [*market(), bad]))
    if bad["index"] != "EUREUR" and bad.get("basis_index") != EURIBOR_3M:
        results = priced(rows, [*market(), bad], on_bad_quote="fail")
        assert results.status.values.tolist() == ["failed", "failed", "ok", "ok"]
        assert cause in results.message.values[0]


def test_a_lost_currency_fails_the_trades_that_reach_it_and_no_others():
    rows = [
        forward(),
        swap(collateral=SOFR),
        swap(id="own"),
        swap(STIBOR, id="sek", collateral=ESTR),
        forward("SEKJPY", 14.0),
    ]
    results = priced(rows, edited(market(), lambda _: 400.0, index=SOFR, type="swap", tenor="5Y"), on_bad_quote="fail")
    assert results.status.values.tolist() == ["failed", "failed", "ok", "ok", "failed"]
    assert all("USD-SOFR curve cannot be built" in results.message.values[n] for n in (0, 1, 4))
    assert (results.pv[2:4] == priced(rows).pv[2:4]).all()


@pytest.mark.parametrize(
    ("value", "conventions", "doubt"),
    [
        (245, {"points_factor": 1e4}, ""),
        (2.45, {"points_factor": 1e4}, "check their points_factor"),
        (1.1245, {"points_factor": 1e4}, "check their points_factor"),
        (24.5, {"points_factor": 100}, "from covered parity"),
        (1 / 1.1245, {}, "from covered parity"),
        (1.1245, {"spot_days": 0}, "forwards start on 2026-06-15"),
    ],
)
def test_a_lone_forward_that_is_misquoted_is_a_doubt(value, conventions, doubt):
    quotes = [x for x in market() if x["type"] in ("swap", "fx_spot")]
    quotes.append(quote("fx_forward", "EURUSD", value, tenor="1Y", **conventions))
    found = priced([forward(end="2027-03-17")], quotes).doubts.item()
    assert doubt in found if doubt else not found


@pytest.mark.parametrize(("factor", "is_doubted"), [(1.0001, False), (1.01, True)])
def test_a_crosss_own_forwards_must_agree_with_those_through_the_dollar(factor, is_doubted):
    fair = 1.1 * 150 * np.exp(0.022 - 0.038)
    quotes = [*market(), quote("fx_forward", "EURJPY", fair * factor, tenor="1Y")]
    doubts = priced([forward("EURJPY", fair, end="2027-06-17"), forward()], quotes).doubts.values
    assert ("miss JPY-IN-EUR fx_forward 1Y" in doubts[0]) == is_doubted
    assert not doubts[1]


def test_fx_curves_that_do_not_reprice_their_own_quotes_are_a_doubt():
    for curves, is_doubted in (
        ({"EUR": "EUR-IN-USD", "USD": "USD-FEDFUNDS"}, True),
        ({"EUR": ESTR, "USD": SOFR}, False),
    ):
        assert ("miss EUR-IN-USD" in priced([forward()], fx={"curves": curves}).doubts.item()) == is_doubted
