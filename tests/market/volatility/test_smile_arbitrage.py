"""A smile's prices are convex in the strike, keep the quotes that allow it, and move smoothly."""

import numpy as np
import pytest
from scipy.optimize import minimize
from support import EURIBOR, SHARED, SOFR, flat_market, job, needs_shared, price, quote, set_up, trade, values

from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.fixings import Fixings
from riskbatch.market.market import build_market
from riskbatch.market.rates import swap_rates
from riskbatch.market.volatility.caplet_surface import caplet_rates
from riskbatch.market.volatility.smiles import Knots, Smiles, quoted_values
from riskbatch.models.quoted.settings import MarketSettings
from riskbatch.numerics.interpolation import interpolate_rows
from riskbatch.numerics.options import bachelier, normal_pdf

OFFSETS = 1e-4 * np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200, 400])
CURVE = [each for each in flat_market() if each["type"] == "zero_rate"]
SWAPTION = trade("swaption", "2036-06-18", "2046-06-18", 0.035)


def linear_smiles(volatilities, times, shift=None):
    count, strikes = len(times), 0.03 + OFFSETS
    knots = Knots(np.tile(strikes, (count, 1)), np.tile(np.where(OFFSETS, 1.0, np.inf), (count, 1)))
    shifts = None if shift is None else np.full(count, shift)
    return Smiles(np.full(count, 0.03), times, shifts, lambda k: interpolate_rows(strikes, volatilities, k), knots)


def ragged(level, count=200):
    random = np.random.default_rng(1)
    skew, bend = random.uniform(-12, 12, (count, 1)), random.uniform(0, 400, (count, 1))
    noise = random.normal(size=(count, len(OFFSETS))) * random.uniform(0, 0.04, (count, 1))
    return level * np.exp(skew * OFFSETS + bend * OFFSETS**2 + noise), np.geomspace(1 / 365, 40, count)


def strikes_across(smiles, points):
    deviations = smiles.normal_volatilities(smiles.forwards) * np.sqrt(smiles.times)
    return smiles.forwards[:, None] + np.outer(deviations, np.linspace(-7, 7, points))


def assert_probabilities(strikes, calls, allowed):
    digitals = -np.diff(calls) / np.diff(strikes)
    assert calls.min() >= 0
    assert -allowed <= digitals.min() <= digitals.max() <= 1 + allowed
    assert np.diff(digitals).max() <= allowed


@pytest.mark.parametrize(("level", "shift", "allowed"), [(0.01, None, 1e-9), (0.3, 0.0, 1e-6), (0.2, 0.02, 1e-6)])
def test_ragged_smiles_give_probabilities_and_keep_the_money(level, shift, allowed):
    volatilities, times = ragged(level)
    smiles = linear_smiles(volatilities, times, shift)
    strikes = strikes_across(smiles, 1001)
    assert_probabilities(strikes, smiles.values(strikes), allowed)
    np.testing.assert_allclose(smiles.volatilities(smiles.forwards), volatilities[:, 4], rtol=1e-9)


@pytest.mark.parametrize(("level", "shift"), [(0.01, None), (0.3, 0.0)])
def test_quotes_without_arbitrage_are_repriced(level, shift):
    volatilities, times = ragged(level, 1000)
    strikes = np.tile(0.03 + OFFSETS, (len(times), 1))
    quoted = quoted_values(np.array(0.03), strikes, volatilities * np.sqrt(times)[:, None], shift, 1.0)
    digitals = -np.diff(quoted) / np.diff(strikes)
    free = (np.diff(digitals) < 0).all(axis=1) & (digitals[:, 0] < 0.99) & (digitals[:, -1] > 0.01)
    assert free.sum() > 10
    np.testing.assert_allclose(
        linear_smiles(volatilities, times, shift).values(strikes)[free], quoted[free], rtol=1e-10
    )


def test_wild_quotes_far_from_the_forward_still_give_probabilities():
    random, count = np.random.default_rng(2), 5000
    quoted = np.sort(random.uniform(-0.01, 0.1, 20))
    volatilities = 0.01 * np.exp(random.normal(size=(count, 20)) * random.uniform(0, 0.5, (count, 1)))
    knots = Knots(np.tile(quoted, (count, 1)), random.choice([1.0, 1.0, 0.5, 1e-3], (count, 20)))
    forwards, times = random.uniform(-0.02, 0.12, count), np.geomspace(1 / 365, 40, count)
    smiles = Smiles(forwards, times, None, lambda k: interpolate_rows(quoted, volatilities, k), knots)
    strikes = strikes_across(smiles, 101)
    assert_probabilities(strikes, smiles.values(strikes), 1e-9)
    assert np.isfinite(smiles.volatilities(strikes)).all()


def test_a_repair_is_the_least_that_an_optimiser_finds():
    quotes = 1e-4 * np.array([84, 82, 83.5, 80, 81, 83.5, 81.5, 85, 90, 101])
    strikes, root = 0.03 + OFFSETS, np.sqrt(10)
    prices, vegas = bachelier(0.03, strikes, quotes * root), root * normal_pdf(OFFSETS / (quotes * root))
    limits = [
        {"type": "ineq", "fun": lambda x: 100 * np.diff(np.diff(prices + 1e-4 * vegas * x) / np.diff(strikes))},
        {"type": "eq", "fun": lambda x: x[4]},
    ]
    least = minimize(lambda x: x @ x, np.zeros(len(quotes)), constraints=limits, tol=1e-12).x
    found = linear_smiles(quotes[None], np.array([10.0])).values(strikes[None])[0]
    assert np.abs(least).max() > 1
    np.testing.assert_allclose((found - prices) / (1e-4 * vegas), least, atol=1e-4)


@pytest.mark.parametrize(("level", "shift"), [(0.01, None), (0.3, 0.0)])
def test_tiny_bumps_of_one_quote_move_prices_smoothly(level, shift):
    """Through the start of a repair, and of a bridge over a concave kink."""
    quotes = np.tile(level * (1 + 3 * OFFSETS + 100 * OFFSETS**2), (2000, 1))
    step = 1e-4 * level
    quotes[:, 6] += step * np.arange(-1000, 1000)
    smiles = linear_smiles(quotes, np.full(len(quotes), 10.0), shift)
    found = smiles.values(np.tile(np.linspace(0.001, 0.12, 120), (len(quotes), 1)))
    vega = np.sqrt(10) * 0.4 * (1 if shift is None else 0.03)
    assert np.abs(np.diff(found, axis=0)).max() < 3 * vega * step


def test_a_flat_smile_stays_flat_and_a_rising_one_levels_off():
    strikes = np.array([[-0.05, 0.02, 0.0701, 0.08, 0.12, 0.16]])
    flat = linear_smiles(np.full((1, len(OFFSETS)), 0.01), np.array([5.0]))
    np.testing.assert_allclose(flat.volatilities(strikes), 0.01, rtol=1e-10)
    found = linear_smiles(0.01 + 0.05 * OFFSETS[None], np.array([5.0])).volatilities(strikes)[0]
    assert found[0] == pytest.approx(0.009)
    slopes = np.diff([0.012, *found[2:]]) / np.diff([0.07, *strikes[0, 2:]])
    assert slopes[0] == pytest.approx(0.05, rel=0.01)
    assert (np.diff(slopes) < 0).all()


def test_a_surface_says_what_it_repaired():
    quotes = [
        quote(f"{kind}_normal_vol", EURIBOR, vol, "10Y", tenor, f"ATM{n:+}bp")
        for kind, tenor in (("swaption", "10Y"), ("caplet", None))
        for n, vol in ((-25, 0.008), (0, 0.008), (25, 0.0082), (50, 0.008))
    ]
    swaptions, caplets = set_up(job([SWAPTION], CURVE + quotes)).market.notes
    assert swaptions.startswith("1 swaption smiles hold a butterfly arbitrage")
    assert swaptions.endswith(f"{EURIBOR} swaption 10Yx10Y")
    assert caplets.startswith("1 caplet smiles hold a butterfly arbitrage")


def test_another_expirys_strikes_move_nothing():
    def smile(expiry, strikes):
        vols = 0.0078, 0.0083, 0.0081, 0.009
        return [quote("swaption_normal_vol", EURIBOR, v, expiry, "10Y", k) for k, v in zip(strikes, vols, strict=True)]

    own, other = smile("10Y", (0.02, 0.03, 0.035, 0.05)), smile("2Y", (0.0195, 0.0305, 0.034, 0.06))
    rows = [SWAPTION | {"rate": rate, "exercise_dates": "2036-06-16"} for rate in (0.01, 0.0303, 0.033, 0.07)]
    np.testing.assert_allclose(values(rows, CURVE + own + other), values(rows, CURVE + own), rtol=1e-10)
    ladder = price(job(rows, CURVE + own + other, risk=["vega_ladder"])).vega_ladder
    assert not ladder.sel(vol_quote=f"{EURIBOR} swaption 2Yx10Y").any()


@needs_shared
@pytest.mark.parametrize("stress", [1.0, 1.5])
@pytest.mark.parametrize(
    ("name", "as_of", "index", "discount", "interpolation"),
    [
        ("usd_2025", "2025-02-10", SOFR, SOFR, "linear"),
        ("usd_2025", "2025-02-10", SOFR, SOFR, "sabr"),
        ("eur_2025", "2025-02-10", EURIBOR, "EUR-ESTR", "linear"),
        ("eur_2016", "2016-02-05", EURIBOR, "EUR-EONIA", "linear"),
    ],
)
def test_real_markets_give_probabilities_on_any_payment_date(name, as_of, index, discount, interpolation, stress):
    keys = {"as_of": as_of, "discount": {index[:3]: discount}, "smile_interpolation": interpolation}
    content = job([SWAPTION | {"index": index}], **keys) | {"market": SHARED / "markets" / name / "market.txt"}
    data = load_job(content).markets[index[:3]]
    market = build_market(data, data.values * [stress if each.kind.endswith("vol") else 1 for each in data.quotes])
    conventions, model = market.indices[index], MarketSettings(type="market").calibrate(market, None)
    fixing = conventions.fixing_calendar.adjust(market.as_of + np.geomspace(7, 365 * 40, 24).astype(int), "following")
    swaps = [swap_rates(conventions, fixing, Tenor(12 * n), Fixings(market.as_of, {})) for n in (2, 30)]
    for rates in (*swaps, caplet_rates(conventions, fixing, market.as_of)):
        law = model.distribution(market, rates, fixing + np.resize([2, 367], len(fixing)))
        strikes = strikes_across(law.smiles, 141)
        assert_probabilities(strikes, law.smiles.values(strikes), 1e-6)
        assert_probabilities(strikes, np.column_stack([law.options(each, 1.0) for each in strikes.T]), 1e-6)
