"""Futures, meetings, weekends, turns and smooth forwards, against QuantLib and by hand."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from dateutil.easter import easter
from support import AS_OF, SHARED, SOFR, day, job, needs_shared, price, quote, trade, values

from riskbatch import InputError
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import make_index
from riskbatch.market.curves.futures import FuturesConvexity
from riskbatch.market.market import build_market

THREE_MONTH = "EUR-EURIBOR-3M"
SWAPS = [
    quote("ois", SOFR, rate, tenor=tenor) for tenor, rate in (("1Y", 0.044), ("2Y", 0.04), ("5Y", 0.038), ("10Y", 0.04))
]


def loaded(quotes, index=SOFR, **keys):
    return load_job(job([trade("swap", "2027-06-17", "2028-06-17", 0.03, index)], quotes, **keys))


def market_of(quotes, index=SOFR, **keys):
    return build_market(next(iter(loaded(quotes, index, **keys).markets.values())))


def night(market, date, index=SOFR):
    """The overnight rate from this day."""
    after = market.indices[index].fixing_calendar.advance(day(date), 1)
    return float(market.curves.projection(index).excess_growth(day(date), after) * 360 / (after - day(date)))


def test_averaged_and_serial_futures_reprice_in_quantlib():
    """August starts on a Saturday, and June is running."""
    dates = [each for each in range(day("2026-05-29"), day(AS_OF)) if ql.Sofr().isValidFixingDate(oracle.date(each))]
    rates = [0.04 + 1e-4 * n for n in range(len(dates))]
    monthly, serial = {"2026-06": 95.93, "2026-07": 96.0, "2026-08": 96.1}, {"2026-07": 96.12, "2026-08": 96.2}
    quotes = [quote("future", SOFR, level, month, "1M", convexity=0) for month, level in monthly.items()]
    quotes += [quote("future", SOFR, level, month, convexity=0) for month, level in serial.items()]
    market = market_of(
        quotes, fixings=[(oracle.date(each).ISO(), SOFR, rate) for each, rate in zip(dates, rates, strict=True)]
    )
    sofr = ql.Sofr(oracle.curves(market, SOFR)[0])
    sofr.addFixings([oracle.date(each) for each in dates], rates)
    for month, level in monthly.items():
        first = ql.DateParser.parseISO(f"{month}-01")
        future = ql.OvernightIndexFuture(
            sofr, first, first + ql.Period("1M"), ql.QuoteHandle(), ql.RateAveraging.Simple
        )
        assert future.NPV() == pytest.approx(level, abs=1e-8)
    for first, last, level in (("2026-07-15", "2026-10-21", 96.12), ("2026-08-19", "2026-11-18", 96.2)):
        future = ql.OvernightIndexFuture(sofr, *map(ql.DateParser.parseISO, (first, last)))
        assert future.NPV() == pytest.approx(level, abs=1e-8)


def test_a_parallel_shock_moves_what_is_left_of_a_running_future_by_its_size():
    fixings = [(iso(each), SOFR, 0.039) for each in range(day("2026-03-18"), day(AS_OF))]
    quotes = [quote("future", SOFR, level, month) for month, level in (("2026-03", 96.08), ("2026-06", 96.1))]
    run = loaded(quotes, fixings=fixings, scenarios={"table": {"up": {"parallel": "100bp"}}})
    base, up = (build_market(scenario.market(run.markets["USD"])) for scenario in run.scenarios)
    assert night(up, "2026-06-16") - night(base, "2026-06-16") == pytest.approx(0.01, rel=0.015)


def test_an_average_has_the_convexity_of_the_short_rate():
    """Under Ho and Lee, the short rate's mean is σ² t² / 2 above its forward."""
    assert FuturesConvexity(0.01, 0).adjustment(2, 2.25, True, averaged=True) == pytest.approx(
        1e-4 * (2.25**3 - 8) / 6 / 0.25, rel=1e-6
    )


@pytest.mark.parametrize(("kind", "vol"), [("normal", 0.009), ("black", 0.3)])
def test_futures_take_a_convexity_from_the_markets_volatilities(kind, vol):
    future = [quote("future", THREE_MONTH, 97.0, "2029-06")]
    vols = [
        quote(f"swaption_{kind}_vol", THREE_MONTH, vol * scale, "3Y", tenor)
        for tenor, scale in (("1Y", 1), ("9Y", 0.8))
    ]
    stated = market_of(future, THREE_MONTH, futures_convexity={"volatility": "90bp"}).curves.discount(day("2029-09-20"))
    assert market_of(future + vols, THREE_MONTH).curves.discount(day("2029-09-20")) == pytest.approx(stated, rel=1e-12)
    assert "at the market's volatilities of 90 to 90 bp" in loaded(future + vols, THREE_MONTH).guesses[0]


def test_far_futures_with_no_volatilities_are_doubted_on_the_trades_that_reach_them():
    futures = [quote("future", THREE_MONTH, 97.0, f"{year}-09") for year in range(2026, 2031)]
    trades = [trade("swap", "2026-09-17", end, 0.03, THREE_MONTH) for end in ("2028-03-17", "2030-09-17")]
    near, far = price(job(trades, futures)).message.values[0]
    assert (near, "futures_convexity" in far) == ("", True)
    assert "no convexity" in loaded(futures, THREE_MONTH).guesses[0]


@pytest.mark.parametrize(
    ("as_of", "spot"),
    [
        ("2024-08-30", "2024-09-04"),
        ("2024-08-31", "2024-09-04"),
        ("2024-09-02", "2024-09-04"),
        ("2024-09-03", "2024-09-05"),
    ],
)
def test_spot_is_two_business_days_from_any_day(as_of, spot):
    """Monday 2 September is a holiday."""
    assert values([trade("swap", spot, "2Y", 0.04, SOFR)], SWAPS, as_of=as_of)[0] == pytest.approx(0, abs=1e-6)


def test_a_rate_between_meetings_steps_on_the_meeting():
    strip = [
        ("2026-06-15", "2026-07-30", 0.05),
        ("2026-07-30", "2026-09-17", 0.045),
        ("2026-09-17", "2026-10-29", 0.04),
    ]
    market = market_of([quote("ois", SOFR, rate, first, last) for first, last, rate in strip])
    nights = [night(market, date) for date in ("2026-07-29", "2026-07-30", "2026-09-16", "2026-09-17")]
    np.testing.assert_allclose(nights, [0.05, 0.045, 0.045, 0.04], atol=2e-4)


def test_quotes_for_neighbouring_nights_each_set_their_own():
    """The swaps pay two days late, when the next quotes have ended."""
    short = [quote("deposit", SOFR, 0.0431, "0D", "1D"), quote("ois", SOFR, 0.043, "0D", "1D")]
    short += [quote("deposit", SOFR, 0.0433, "1D", "1D"), quote("ois", SOFR, 0.0435, "2D", "1D")]
    market = market_of(short + SWAPS)
    np.testing.assert_allclose(
        [night(market, f"2026-06-{n}") for n in (15, 16, 17)], [0.043, 0.0433, 0.0435], atol=1e-10
    )
    assert f"left out {SOFR} deposit 0Dx1D" in "".join(loaded(short + SWAPS).notes)


def test_turns_lift_one_night_and_every_quote_still_reprices():
    keys = {"turns": {"sofr": {"quarter_end": "8bp", "year_end": "20bp", "2028-12-31": "50bp"}}}
    market = market_of(SWAPS, **keys)
    turns = {"2026-09-30": 8, "2026-12-31": 20, "2027-12-31": 20, "2028-09-29": 8, "2028-12-29": 50, "2026-11-30": 0}
    for date, size in turns.items():
        week_before = iso(day(date) - 14)
        assert 1e4 * (night(market, date) - night(market, week_before)) == pytest.approx(size, abs=0.1)
    swaps = [trade("swap", "2026-06-17", each["tenor"], each["value"], SOFR) for each in SWAPS]
    np.testing.assert_allclose(values(swaps, SWAPS, **keys), 0, atol=1e-6)
    with pytest.raises(InputError, match="year_end"):
        loaded(SWAPS, turns={SOFR: {"yearend": 0.001}})


def test_smooth_forwards_are_quantlibs_parabolic_ones_and_ladders_still_add_up(monkeypatch):
    curve = market_of(SWAPS, curve_interpolation="smooth").curves.projection(SOFR)
    oracle.today(day(AS_OF))
    theirs = ql.LogParabolicCubicDiscountCurve(
        [oracle.date(each) for each in curve.dates], np.exp(curve.log_discounts).tolist(), ql.Actual365Fixed()
    )
    days = np.arange(curve.dates[1], curve.dates[-2], 37)  # QuantLib's ends are not level
    np.testing.assert_allclose(curve.discount(days), [theirs.discount(oracle.date(each)) for each in days], rtol=1e-11)
    steps = np.diff(curve.log_discount(np.arange(curve.dates[0], curve.dates[-1] + 9)), 2) * 365
    assert np.abs(steps).max() < 1e-4  # log-linear forwards jump by 80 bp here
    assert np.abs(steps[[0, -9, -1]]).max() < 2e-7

    trades = [trade("swap", "2026-06-17", "5Y", 0.038, SOFR), trade("cap", "2027-01-11", "2028-01-11", 0.04, SOFR)]
    market = [*SWAPS, quote("caplet_normal_vol", SOFR, 0.01, "1Y")]
    monkeypatch.setattr(
        "riskbatch.scenarios.bumps._BUCKET", 1 / 640
    )  # a rung holds half this share of its quote's gamma
    results = price(job(trades, market, curve_interpolation="smooth", risk=["delta", "delta_ladder"])).isel(model=0)
    assert results.pv[0] == pytest.approx(0, abs=1e-6)
    np.testing.assert_allclose(results.delta_ladder.sum("curve_quote"), results.delta, rtol=1e-4)
    assert abs(results.delta_ladder[1, 2]) > 1  # the 5-year quote bends the second year


def test_sofr_has_no_fixing_on_any_good_friday():
    """The New York Fed published none in 2021 or 2023 either, when the bond market was open (QuantLib, issue 1886)."""
    sofr = make_index(SOFR).fixing_calendar
    good_fridays = [day(str(easter(year))) - 2 for year in range(2018, 2080)]
    assert not sofr.is_open(good_fridays).any()
    assert not sofr.is_open([day(each) for each in ("2018-12-05", "2020-07-03", "2022-06-20", "2024-06-19")]).any()
    assert sofr.is_open([day(each) for each in ("2021-06-18", "2021-12-31", "2023-11-10", "2025-01-09")]).all()


@needs_shared
@pytest.mark.parametrize("file", ["markets/usd_2025/fixings.txt", "public/ore_markets/fixings_202406.csv"])
def test_the_sofr_calendar_wants_no_fixing_that_a_real_file_lacks(file):
    dates = load_job(job([trade("swap", "2027-06-17", "1Y", 0.03, SOFR)], fixings=SHARED / file)).fixings.series[SOFR][
        0
    ]
    days = np.arange(dates[0], dates[-1])
    assert set(days[make_index(SOFR).fixing_calendar.is_open(days)]) <= set(dates)
