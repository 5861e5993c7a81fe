import numpy as np
import pytest
from scipy.stats import norm, qmc
from spread_markets import CURVE, MATRIX, SPREAD, correlations, on_spread, option
from support import EURIBOR, day, job, price, quote, set_up, trade, values

from riskbatch.market.volatility.correlations import spread_rates
from riskbatch.numerics.options import bachelier, black

SMILES = MATRIX + [
    row | {"strike": strike, "value": f"{int(row['value'][:-2]) + extra}bp"}
    for row in MATRIX[len(CURVE) :]
    for strike, extra in (("ATM-200bp", 2), ("ATM-50bp", -1), ("ATM+50bp", 3), ("ATM+200bp", 15))
]


def law_at(market, years):
    """Of the spread that is paid on its swaps' start, and of its two rates."""
    ready = set_up(job([option("cms_cap", years, 0)], market))
    index, fixing = ready.market.indices[EURIBOR], np.array([day(f"{2026 + years}-06-15")])
    fixing = index.calendar.adjust(fixing, "following")
    rates, pay = spread_rates(index, fixing, 120, 24), index.spot(fixing)
    law = ready.model.spread_distribution(ready.market, rates, pay)
    return law, (fixing[0] - ready.market.as_of) / 365, ready.market.curves.discount(pay)[0]


@pytest.mark.parametrize("correlation", [-0.5, 0.3, 0.8, 0.99])
def test_normal_rates_give_bacheliers_spread(correlation):
    law, time, _ = law_at(MATRIX + correlations(correlation, correlation), 1)
    deviation = np.sqrt((0.008**2 + 0.009**2 - 2 * correlation * 0.008 * 0.009) * time)
    for strike in law.means() + deviation * np.array([[-2], [-0.5], [0], [1], [2.5]]):
        for sign in (1.0, -1.0):
            assert law.options(strike, sign) == pytest.approx(
                bachelier(law.means(), strike, deviation, sign), abs=1e-3 * deviation
            )
    assert law.above(law.means() + deviation) == pytest.approx(0.1587, abs=1e-3)


def test_lognormal_rates_give_margrabes_exchange_option():
    vols = [quote("swaption_black_vol", EURIBOR, vol, "1Y", tenor) for tenor, vol in (("2Y", 0.35), ("10Y", 0.25))]
    law, time, _ = law_at(CURVE + vols + correlations(0.7, 0.7), 1)
    deviation = np.sqrt((0.35**2 + 0.25**2 - 2 * 0.7 * 0.35 * 0.25) * time)
    expected = black(law.copula.first.means(), law.copula.second.means(), deviation)
    assert law.options(np.zeros(1), 1.0) == pytest.approx(expected, rel=3e-3)


def test_smiles_agree_with_sampling_the_two_replicated_laws():
    law, _, _ = law_at(SMILES + correlations(0.8, 0.8), 5)
    z = norm.ppf(qmc.Sobol(2, seed=1).random(2**17)).T
    grid, rates = np.linspace(-0.12, 0.22, 681), []
    for own, score in ((law.copula.first, z[0]), (law.copula.second, 0.8 * z[0] + 0.6 * z[1])):
        below = 1 + np.diff([own.options(np.array([strike]), 1.0)[0] for strike in grid]) / np.diff(grid)
        rates.append(np.interp(norm.cdf(score), np.maximum.accumulate(below), (grid[1:] + grid[:-1]) / 2))
    for strike in (-0.02, 0.0, 0.005, 0.025):
        expected = np.maximum(rates[0] - rates[1] - strike, 0).mean()
        assert law.options(np.array([strike]), 1.0) == pytest.approx(expected, abs=1e-5)


def test_caps_floors_digitals_and_steepeners_add_up():
    dates, on = ("2027-06-17", "2031-06-17"), {"coupon_index": SPREAD, "frequency": "1Y", "day_count": "30/360"}
    unfunded = on | {"side": "receive", "funding_gearing": 0}
    book = [
        trade("cms_cap", *dates, 0.003, **on),
        trade("cms_floor", *dates, 0.003, **on),
        trade("structured_swap", *dates, -0.003, coupon_gearing=1, **unfunded),
        trade("cms_floor", *dates, -0.003, **on | {"coupon_index": "CMS2Y-CMS10Y"}),
        trade("steepener", *dates, -0.012, coupon_gearing=4, **unfunded),
        trade("digital_cap", *dates, 0.003, payout=0.01, **on),
        *(trade("cms_cap", *dates, strike, **on) for strike in (0.0028, 0.0032)),
    ]
    skewed = [
        on_spread("correlation", value, "2Y", strike)
        for value, strike in ((0.85, "ATM-50bp"), (0.8, "ATM"), (0.78, "ATM+50bp"))
    ]
    for quotes in (correlations(0.7, 0.85), skewed):
        cap, floor, swap, mirrored, steepener, digital, lower, upper = values(book, SMILES + quotes)
        assert [cap - floor, mirrored, steepener] == pytest.approx([swap, cap, 4 * cap], rel=1e-6)
        assert digital == pytest.approx(0.01 * (lower - upper) / 0.0004, rel=0.01)


def test_a_smile_of_volatilities_is_repriced_and_holds_no_arbitrage():
    smile = {-0.01: 0.0060, -0.0025: 0.0055, 0.0025: 0.0055, 0.0075: 0.0057, 0.015: 0.0064}
    law, time, _ = law_at(
        SMILES + [on_spread("spread_normal_vol", vol, "5Y", strike) for strike, vol in smile.items()], 5
    )
    for strike, vol in smile.items():
        assert law.options(np.array([strike]), 1.0) == pytest.approx(
            bachelier(law.means(), strike, vol * time**0.5), rel=1e-6
        )
    calls = [law.options(np.array([strike]), 1.0)[0] for strike in np.linspace(-0.07, 0.07, 141)]
    assert np.diff(calls).max() <= 0 <= np.diff(calls, 2).min() + 1e-12


@pytest.mark.parametrize("vols", [(50, 50, 150), (30, 70, 30)])
def test_a_smile_with_an_arbitrage_keeps_the_money_and_is_a_doubt(vols):
    quotes = [
        on_spread("spread_normal_vol", f"{vol}bp", "5Y", strike)
        for vol, strike in zip(vols, (-0.008, "ATM", 0.012), strict=True)
    ]
    law, time, _ = law_at(MATRIX + quotes, 5)
    assert law.options(law.means(), 1.0) == pytest.approx(bachelier(0, 0, vols[1] / 1e4 * time**0.5), rel=1e-6)
    assert "hold an arbitrage" in price(job([option("cms_cap", 5, 0)], MATRIX + quotes)).message.item()


def test_the_prices_of_an_option_and_of_caps_are_repriced():
    law, _, discount = law_at([*SMILES, on_spread("spread_option_price", "35bp", "5Y", 0.005)], 5)
    assert discount * law.options(np.array([0.005]), 1.0) == pytest.approx(35e-4, rel=1e-8)
    prices = {"2Y": 0.0042, "5Y": 0.016}
    terms = {"coupon_index": SPREAD, "frequency": "3M", "day_count": "ACT/360", "in_arrears": True}
    caps = [trade("cms_cap", "2026-06-17", end, 0.002, **terms) for end in ("2028-06-17", "2031-06-17")]
    quotes = [on_spread("spread_cap_price", value, length, 0.002) for length, value in prices.items()]
    np.testing.assert_allclose(values(caps, SMILES + quotes), 1e6 * np.array(list(prices.values())), rtol=1e-6)


@pytest.mark.parametrize(
    ("quotes", "index", "status", "words"),
    [
        ([], SPREAD, "unsupported", "quotes no correlation"),
        (correlations(0.8, 0.8), "CMS10Y-CMS5Y", "unsupported", "quotes no correlation of these two"),
        (
            [on_spread("spread_normal_vol", "200bp", "5Y")],
            SPREAD,
            "failed",
            "5Yx10Y-2Y ATM needs a correlation outside",
        ),
        ([on_spread("spread_normal_vol", "5bp", "5Y")], SPREAD, "failed", "needs a correlation outside"),
        (
            correlations(0.8, 0.08, 0.8, expiries=("1Y", "2Y", "5Y")),
            SPREAD,
            "ok",
            "doubt: EUR-EURIBOR-6M correlation 2Yx10Y-2Y",
        ),
        (correlations(0.8, expiries=["1Y"]), SPREAD, "ok", "is assumed to stay as it is on 2027-06-15"),
    ],
)
def test_what_the_quotes_do_not_settle_is_said(quotes, index, status, words):
    results = price(job([option("cms_cap", 4, 0, index), option("cms_cap", 4, 0.03, "CMS10Y")], MATRIX + quotes)).isel(
        model=0
    )
    assert results.status.values.tolist() == [status, "ok"]
    assert words in results.message.values[0]
    assert not results.message.values[1]
