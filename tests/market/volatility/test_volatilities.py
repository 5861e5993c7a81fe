"""Swaption cubes and caplet surfaces give back their quotes."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import AS_OF, EURIBOR, SOFR, day, flat_market, job, price, quote, set_up, trade, values

from riskbatch.numerics.options import bachelier

CURVE = [each for each in flat_market(slope=0.01) if each["type"] == "zero_rate"]
SWAPTION = trade("swaption", "2031-06-18", "2036-06-18", 0.035)
OFFSETS = (-0.015, -0.005, 0.0, 0.005, 0.02)


def smile(expiry, tenor, volatilities, kind="normal", **more):
    return [
        quote(f"swaption_{kind}_vol", EURIBOR, vol, expiry, tenor, f"ATM{offset:+}", **more)
        for offset, vol in zip(OFFSETS, volatilities, strict=True)
    ]


def volatilities_at(market, expiry, tenor, offsets, forward=0.03):
    smiles = market.cube(EURIBOR).smiles(np.array([day(expiry)]), np.array([tenor]), np.array([forward]))
    return smiles.volatilities(forward + np.array([offsets]))[0]


@pytest.mark.parametrize(
    ("kind", "vol", "shift", "rate"),
    [("normal", 0.008, 0, -0.004), ("black", 0.25, 0, 0.03), ("black", 0.2, 0.03, -0.004)],
)
def test_swaptions_and_caps_match_quantlib(kind, vol, shift, rate):
    market, strike = flat_market(rate=rate, vol=vol, kind=kind, shift=shift), rate + 0.002
    dates = "2029-04-11", "2036-04-11"
    trades = [
        trade("swaption", *dates, strike),
        trade("cap", *dates, strike),
        trade("floor", *dates, strike, position="short"),
    ]
    projection, discount = oracle.curves(set_up(job(trades, market)).market, EURIBOR)
    handle, count = ql.QuoteHandle(ql.SimpleQuote(vol)), ql.Actual365Fixed()
    if kind == "normal":
        engines = ql.BachelierSwaptionEngine(discount, handle), ql.BachelierCapFloorEngine(discount, handle)
    else:
        engines = (
            ql.BlackSwaptionEngine(discount, handle, count, shift),
            ql.BlackCapFloorEngine(discount, handle, count, shift),
        )
    swap = oracle.euribor_swap(*map(day, dates), strike, projection)
    expected = [
        oracle.value(ql.Swaption(swap, ql.EuropeanExercise(ql.Date(9, 4, 2029))), engines[0]),
        oracle.value(ql.Cap(swap.floatingLeg(), [strike]), engines[1]),
        -oracle.value(ql.Floor(swap.floatingLeg(), [strike]), engines[1]),
    ]
    np.testing.assert_allclose(values(trades, market), expected, atol=0.005)


def test_the_cube_is_linear_in_expiry_tenor_and_strike():
    levels = {("1Y", "2Y"): 60, ("1Y", "10Y"): 70, ("5Y", "2Y"): 80, ("5Y", "10Y"): 100}
    quotes = [quote("swaption_normal_vol", EURIBOR, level * 1e-4, *node) for node, level in levels.items()]
    quotes += smile("5Y", "10Y", [0.0096, 0.0098, 0.01, 0.0104, 0.0119])
    market = set_up(job([SWAPTION], CURVE + quotes)).market
    found = volatilities_at(market, "2031-06-16", 10, [-0.03, -0.01, 0, 0.01, 0.02])
    np.testing.assert_allclose(found, [0.0096, 0.0097, 0.01, 0.0109, 0.0119])
    share = 366 / (day("2031-06-16") - day("2027-06-15"))
    at_the_money = (65 + share * 25) * 1e-4
    np.testing.assert_allclose(
        volatilities_at(market, "2028-06-15", 6, [0, 0.005]), [at_the_money, at_the_money + 4e-4]
    )


@pytest.mark.parametrize(("beta", "shift"), [(0.0, 0.02), (0.4, 0.02), (1.0, 0.0)])
def test_a_sabr_cube_recovers_a_quantlib_smile_between_and_beyond_its_quotes(beta, shift):
    flat = set_up(job([SWAPTION], CURVE + smile("5Y", "5Y", [0.2] * 5, "black"))).market
    forward = flat.cube(EURIBOR).quotes.swaps.par_rates(flat.curves)[0]
    time, alpha = (day("2031-06-16") - day(AS_OF)) / 365, 0.008 / (forward + shift) ** beta

    def expected(offsets):
        return [ql.shiftedSabrVolatility(forward + x, forward, time, alpha, beta, 0.3, -0.2, shift) for x in offsets]

    quotes = CURVE + smile("5Y", "5Y", expected(OFFSETS), "black", shift=shift)
    market = set_up(job([SWAPTION], quotes, smile_interpolation="sabr", sabr={"beta": beta})).market
    offsets = [-0.02, -0.01, 0.012, 0.04]
    np.testing.assert_allclose(volatilities_at(market, "2031-06-16", 5, offsets, forward), expected(offsets), rtol=1e-5)


@pytest.mark.parametrize("interpolation", ["linear", "sabr"])
def test_a_smile_with_arbitrage_is_reported_and_takes_its_neighbours(interpolation):
    good = CURVE + smile("5Y", "2Y", [0.0082, 0.008, 0.008, 0.0081, 0.009])
    with_bad = good + smile("5Y", "5Y", [0.008, 0.008, 0.008, 0.008, 0.03])
    without = [*good, quote("swaption_normal_vol", EURIBOR, 0.008, "5Y", "5Y")]
    keys = {"smile_interpolation": interpolation, "risk": ["vega"]}
    (note,) = set_up(job([SWAPTION], with_bad, **keys)).market.notes
    assert "5Yx5Y: its smile makes an option dearer" in note
    found, expected = (price(job([SWAPTION], quotes, **keys)) for quotes in (with_bad, without))
    assert found.drop_vars(["message", "doubts"]).equals(expected.drop_vars(["message", "doubts"]))
    assert "5Yx5Y" in found.message.item()


def test_a_smile_that_sabr_misses_is_reported_and_keeps_its_quotes():
    quotes = [0.0105, 0.0088, 0.008, 0.0088, 0.0085]
    market = set_up(job([SWAPTION], CURVE + smile("5Y", "5Y", quotes), smile_interpolation="sabr")).market
    assert "SABR misses 1 smiles" in market.notes[0]
    forward = market.cube(EURIBOR).quotes.swaps.par_rates(market.curves)[0]
    np.testing.assert_allclose(volatilities_at(market, "2031-06-16", 5, OFFSETS, forward), quotes)


def test_sabr_with_quotes_below_its_lowest_rate_stays_near_the_others():
    curve = [each | {"value": 0.012} for each in CURVE]
    quotes = curve + smile("5Y", "5Y", [0.007, 0.0068, 0.007, 0.0073, 0.0085])
    trades = [SWAPTION | {"rate": 0.032}, trade("cms_swap", "2027-06-18", "2047-06-18", 0.01, coupon_index="CMS10Y")]
    linear, sabr = values(trades, quotes), values(trades, quotes, smile_interpolation="sabr", sabr={"beta": 0.5})
    np.testing.assert_allclose(sabr, linear, rtol=0.12)


def cap_quotes(index):
    flat = {(1, 0.03): 60, (1, 0.045): 72, (3, 0.03): 75, (3, 0.045): 84, (10, 0.03): 71, (10, 0.045): 76}
    curve = [each | {"index": index} for each in CURVE]
    return flat, curve + [quote("cap_normal_vol", index, vol * 1e-4, None, f"{n}Y", k) for (n, k), vol in flat.items()]


def test_stripped_caplets_reprice_the_flat_quotes_as_quantlib_prices_them():
    flat, market = cap_quotes(EURIBOR)
    trades = [trade("cap", "2026-12-17", f"{2026 + n}-06-17", strike) for n, strike in flat]
    projection, discount = oracle.curves(set_up(job(trades, market)).market, EURIBOR)
    expected = []
    for (years, strike), vol in flat.items():
        leg = oracle.euribor_swap(day("2026-12-17"), day(f"{2026 + years}-06-17"), 0, projection).floatingLeg()
        engine = ql.BachelierCapFloorEngine(discount, ql.QuoteHandle(ql.SimpleQuote(vol * 1e-4)))
        expected.append(oracle.value(ql.Cap(leg, [strike]), engine))
    np.testing.assert_allclose(values(trades, market), expected, atol=0.005)


def test_stripped_overnight_caplets_reprice_the_flat_quotes():
    flat, market = cap_quotes(SOFR)
    trades = [trade("cap", "2026-06-17", f"{2026 + n}-06-17", strike, SOFR, payment_lag=0) for n, strike in flat]
    projection, _ = oracle.curves(set_up(job(trades, market)).market, SOFR)
    expected = []
    for (years, strike), vol in flat.items():
        dates = oracle.schedule(day("2026-06-17"), day(f"{2026 + years}-06-17"), 3, ql.Sofr().fixingCalendar())
        coupons = map(ql.as_floating_rate_coupon, ql.OvernightLeg([1e6], dates, ql.Sofr(projection)))
        expected.append(
            sum(
                1e6
                * each.accrualPeriod()
                * projection.discount(each.date())
                * bachelier(each.rate(), strike, vol * 1e-4 * np.sqrt(projection.timeFromReference(each.fixingDate())))
                for each in coupons
            )
        )
    np.testing.assert_allclose(values(trades, market), expected, atol=0.005)


def test_a_cap_quote_that_no_caplet_fits_is_left_out_and_reported():
    _, market = cap_quotes(EURIBOR)
    market.append(quote("cap_normal_vol", EURIBOR, 0.002, None, "11Y", 0.03))
    market.append(quote("cap_normal_vol", EURIBOR, 0.0076, None, "11Y", 0.045))
    content = job([trade("cap", "2026-12-17", "2037-06-17", 0.03)], market)
    (note,) = set_up(content).market.notes
    assert f"{EURIBOR} cap 11Y 3%" in note
    assert price(content).status.item() == "ok"


def test_a_negative_forward_has_no_black_volatility():
    results = price(job([SWAPTION], flat_market(rate=-0.004, vol=0.3, kind="black")))
    assert results.status.item() == "failed"
    assert "larger shift" in results.message.item()


def test_an_index_with_no_volatilities_says_whose_it_takes():
    market = flat_market() + [each | {"index": "EUR-EURIBOR-3M"} for each in CURVE]
    results = price(job([SWAPTION | {"index": "EUR-EURIBOR-3M"}], market, discount={"EUR": EURIBOR}))
    assert results.message.item() == f"EUR-EURIBOR-3M has no swaption volatilities, and takes those of {EURIBOR}"
