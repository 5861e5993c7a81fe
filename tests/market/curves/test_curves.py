"""Curves against QuantLib's bootstrap, and the market snapshots."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import AS_OF, ESTR, EURIBOR, SHARED, SOFR, day, job, needs_shared, price, quote, trade, values

from riskbatch.job.load import load_job
from riskbatch.market.curves.futures import FuturesConvexity
from riskbatch.market.market import build_market

THREE_MONTH = "EUR-EURIBOR-3M"
OIS = {"1M": -0.0041, "6M": -0.0043, "18M": -0.0039, "3Y": -0.003, "5Y": -0.001, "10Y": 0.004, "30Y": 0.009}
SWAPS = {"2Y": -0.0012, "5Y": 0.0016, "10Y": 0.0065, "25Y": 0.0112}
NEGATIVE_RATES = [
    quote("deposit", ESTR, -0.004),
    *(quote("ois", ESTR, rate, tenor=tenor) for tenor, rate in OIS.items()),
    quote("deposit", EURIBOR, -0.002),
    quote("fra", EURIBOR, -0.0018, "3M"),
    quote("fra", EURIBOR, -0.0015, "9M"),
    *(quote("swap", EURIBOR, rate, tenor=tenor) for tenor, rate in SWAPS.items()),
]


def solved(quotes, index=EURIBOR, **keys):
    loaded = load_job(job([trade("swap", "2026-06-17", "2027-06-17", 0, index)], quotes, **keys))
    (data,) = loaded.markets.values()
    return data, build_market(data)


def assert_reprices(data, market):
    assert not market.curves.failures
    for curve in data.curves:
        np.testing.assert_allclose(curve.implied(market.curves), data.values[curve.rows], rtol=0, atol=1e-10)


def bootstrap(helpers):
    curve = ql.PiecewiseLogLinearDiscount(oracle.date(day(AS_OF)), helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def assert_same_curve(own, theirs):
    dates = np.arange(own.dates[0], own.dates[-1], 37)
    np.testing.assert_allclose(own.discount(dates), [theirs.discount(oracle.date(each)) for each in dates], atol=2e-11)


def test_two_curves_with_negative_rates_match_quantlib():
    data, market = solved(NEGATIVE_RATES)
    oracle.today(market.as_of)
    discount = bootstrap(
        [ql.DepositRateHelper(-0.004, ql.Estr())]
        + [
            ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Estr(), paymentLag=1, endOfMonth=False)
            for tenor, rate in OIS.items()
        ]
    )
    fixed_leg = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    projection = bootstrap(
        [ql.DepositRateHelper(-0.002, ql.Euribor6M())]
        + [ql.FraRateHelper(rate, months, ql.Euribor6M()) for months, rate in ((3, -0.0018), (9, -0.0015))]
        + [
            ql.SwapRateHelper(
                rate, ql.Period(tenor), *fixed_leg, ql.Euribor6M(), ql.QuoteHandle(), ql.Period(), discount
            )
            for tenor, rate in SWAPS.items()
        ]
    )
    assert_same_curve(market.curves.projection(ESTR), discount)
    assert_same_curve(market.curves.projection(EURIBOR), projection)
    assert_reprices(data, market)


def test_futures_match_quantlib_with_a_stated_convexity():
    months = {"2026-09": 97.9, "2026-12": 97.8, "2027-03": 97.72}
    quotes = [quote("deposit", THREE_MONTH, 0.02)]
    quotes += [quote("future", THREE_MONTH, level, month, convexity="0.4bp") for month, level in months.items()]
    data, market = solved(quotes, THREE_MONTH)
    oracle.today(market.as_of)
    helpers = [ql.DepositRateHelper(0.02, ql.Euribor3M())] + [
        ql.FuturesRateHelper(level, ql.IMM.nextDate(ql.DateParser.parseISO(f"{month}-01")), ql.Euribor3M(), 4e-5)
        for month, level in months.items()
    ]
    assert_same_curve(market.curves.projection(THREE_MONTH), bootstrap(helpers))
    assert_reprices(data, market)


def test_model_convexity_matches_quantlib_and_the_ho_lee_limit():
    expected = ql.HullWhite.convexityBias(100.0, 5.0, 5.25, 0.01, 0.03)
    assert FuturesConvexity(0.01, 0.03).adjustment(5.0, 5.25, False) == pytest.approx(expected, rel=1e-3)
    # With no reversion, Cov(∫ r over [S, T], ∫ r over [0, T]) = σ² τ (S (T − S/2) + τ²/3).
    assert FuturesConvexity(0.01, 0).adjustment(5, 5.25, True) == pytest.approx(
        1e-4 * (5 * 2.75 + 0.25**2 / 3), rel=1e-6
    )


def test_a_running_overnight_future_uses_its_fixings():
    sofr = ql.Sofr()
    dates = [each for each in range(day("2026-03-18"), day(AS_OF)) if sofr.isValidFixingDate(oracle.date(each))]
    fixings = [(oracle.date(each).ISO(), SOFR, 0.04) for each in dates]
    quotes = [quote("future", SOFR, 95.985, "2026-03", convexity=0), quote("ois", SOFR, 0.04, tenor="2Y")]
    _, market = solved(quotes, SOFR, fixings=fixings)
    projection, _ = oracle.curves(market, SOFR)
    sofr = ql.Sofr(projection)
    sofr.addFixings([oracle.date(each) for each in dates], [0.04] * len(dates))
    assert ql.OvernightIndexFuture(sofr, ql.Date(18, 3, 2026), ql.Date(17, 6, 2026)).NPV() == pytest.approx(
        95.985, abs=1e-8
    )


@pytest.mark.parametrize("style", ["two_swaps", "spread"])
def test_basis_swaps_reprice_as_trades(style):
    spreads = {2: 0.0008, 5: 0.0006, 10: 0.0004}
    basis = [quote("basis_swap", THREE_MONTH, s, tenor=f"{n}Y", basis_index=EURIBOR) for n, s in spreads.items()]
    keys = {"indices": {name: {"basis_style": style} for name in (THREE_MONTH, EURIBOR)}}
    assert_reprices(*solved(NEGATIVE_RATES + basis, **keys))
    for years, spread in spreads.items():
        dates, par = ("2026-06-17", f"{2026 + years}-06-17"), SWAPS[f"{years}Y"]
        terms = {"rate": par - spread} if style == "two_swaps" else {"rate": par, "spread": spread}
        swap = trade("swap", *dates, 0, THREE_MONTH) | terms
        assert values([swap], NEGATIVE_RATES + basis, **keys)[0] == pytest.approx(0, abs=1e-6)


def test_discount_factors_and_zero_rates_are_nodes():
    quotes = [
        quote("discount_factor", EURIBOR, 0.97, tenor="2027-06-15"),
        quote("zero_rate", EURIBOR, "3%", tenor="2Y"),
    ]
    curve = solved(quotes)[1].curves.projection(EURIBOR)
    np.testing.assert_allclose(
        curve.discount([day("2027-06-15"), day("2028-06-15")]), [0.97, np.exp(-0.03 * 731 / 365)]
    )


def test_delta_is_the_price_on_a_market_edited_by_hand():
    swap = [trade("swap", "2027-01-11", "2039-01-11", 0.004)]
    moved = [each | {"value": each["value"] + 1e-4} for each in NEGATIVE_RATES]
    delta = price(job(swap, NEGATIVE_RATES, risk=["delta"])).delta.item()
    assert delta == pytest.approx(values(swap, moved)[0] - values(swap, NEGATIVE_RATES)[0], abs=1e-6)


def test_a_curve_that_cannot_be_solved_fails_only_its_own_trades():
    # No discount factor brings a swap rate down from 20% to −20% in one year.
    wild = [quote("swap", THREE_MONTH, rate, tenor=tenor) for tenor, rate in (("20Y", 0.2), ("21Y", -0.2))]
    trades = [trade("swap", "2026-06-17", "2031-06-17", 0, index) for index in (EURIBOR, THREE_MONTH)]
    results = price(job(trades, NEGATIVE_RATES + wild)).isel(model=0)
    assert list(results.status.values) == ["ok", "failed"]
    assert f"no {THREE_MONTH} curve matches its quotes" in results.message.values[1]
    assert f"swap 21Y (-20.0000%) conflicts with {THREE_MONTH} swap 20Y (20.0000%)" in results.message.values[1]


def test_extrapolation_is_noted():
    results = price(job([trade("swap", "2026-06-17", "2066-06-17", 0)], NEGATIVE_RATES))
    assert f"the {EURIBOR} curve is extrapolated from 2051-06-19" in results.message.item()


@needs_shared
@pytest.mark.parametrize(
    ("name", "as_of", "index", "curves"),
    [
        ("eur_2016", "2016-02-05", EURIBOR, 2),
        ("eur_2025", "2025-02-10", EURIBOR, 3),
        ("usd_2025", "2025-02-10", SOFR, 1),
    ],
)
@pytest.mark.parametrize("smile", ["linear", "sabr"])
def test_the_snapshots_load_whole_and_reprice(name, as_of, index, curves, smile):
    folder = SHARED / "markets" / name
    content = job([trade("swap", "2026-06-17", "2027-06-17", 0, index)], as_of=as_of, smile_interpolation=smile)
    loaded = load_job(content | {"market": folder / "market.txt", "fixings": folder / "fixings.txt"})
    assert len(loaded.quotes) == len((folder / "market.txt").read_text().splitlines())
    (data,) = loaded.markets.values()
    market = build_market(data)
    assert len(market.curves.solved) == curves
    assert_reprices(data, market)
    assert len(market.cube(index).rejected) <= 0.05 * len(market.cube(index).usable)
    assert market.caplets(index).table.min() > 0
