import re

import numpy as np
import oracle
import pytest
import QuantLib as ql
from spread_markets import CURVE, MATRIX, SPREAD, correlations, option
from support import EURIBOR, assert_within_error, day, job, price, quote, set_up, trade

import riskbatch
from riskbatch.market.baskets import Baskets
from riskbatch.numerics.draws import Draws

G2 = {
    "mean_reversion": 0.05,
    "second_mean_reversion": 0.6,
    "volatility": 0.011,
    "second_volatility": 0.013,
    "factor_correlation": -0.7,
}
ONE = {
    "volatility": {"1Y": "95bp", "4Y": "80bp", "9Y": "70bp"},
    "skew": {"2Y": 15, "9Y": 5},
    "vol_of_variance": 0.9,
    "mean_reversion": 0.04,
}
PATHS = {"paths": 32768}


def test_with_no_smile_it_has_quantlibs_g2_swaptions():
    terms = [
        ("2027-06-17", "2029-06-17", 0.027),
        ("2028-06-19", "2038-06-19", 0.035),
        ("2033-06-17", "2038-06-17", 0.02),
    ]
    settings = G2 | {"skew": 0, "vol_of_variance": 0}
    content = job(
        [trade("swaption", *each, fixed_day_count="ACT/365F") for each in terms],
        CURVE,
        models={"cheyette_2f": settings},
        monte_carlo=PATHS,
    )
    ready = set_up(content)
    oracle.today(ready.market.as_of)
    curve = oracle.curve(ready.market.curves.projection(EURIBOR))
    engine, expected = ql.G2SwaptionEngine(ql.G2(curve, 0.05, 0.011, 0.6, 0.013, -0.7), 8.0, 200), []
    for start, end, rate in terms:
        # The engine takes the swap's start for the expiry, and Act/365 for the fixed leg.
        dates = [oracle.schedule(day(start), day(end), months) for months in (12, 6)]
        swap = ql.VanillaSwap(
            ql.Swap.Payer, 1e6, dates[0], rate, ql.Actual365Fixed(), dates[1], ql.Euribor6M(curve), 0.0, ql.Actual360()
        )
        swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        expected.append(oracle.value(ql.Swaption(swap, ql.EuropeanExercise(dates[0][0])), engine))
    content["portfolio"]["exercise_dates"] = content["portfolio"]["start"]
    assert_within_error(price(content).isel(model=0), expected)


def test_with_its_second_factor_off_it_is_cheyette_sv():
    dates = "2028-06-19", "2035-06-19"
    book = [
        *(trade("swaption", *dates, rate) for rate in (0.015, 0.03, 0.05)),
        trade("cap", *dates, 0.04),
        trade("bermudan", *dates, 0.03),
    ]
    models = {"cheyette_2f": ONE | {"second_volatility": 0}, "grid": ONE | {"type": "cheyette_sv"}}
    results = price(job([*book, option("cms_cap", 1, 0)], MATRIX, models=models, monte_carlo=PATHS))
    assert results.status.values[:, -1].tolist() == ["unsupported"] * 2
    expected = results.pv.sel(model="grid").values[:-1]
    assert_within_error(
        results.isel(model=0, trade=slice(-1)), expected, 0.005 * expected
    )  # the grid's own limit is 0.75%


def test_far_bonds_are_martingales_under_a_strong_smile():
    settings = G2 | {"skew": 20, "vol_of_variance": 1.2}
    model = set_up(
        job([trade("swaption", "2046-06-18", "2066-06-18", 0.03)], CURVE, models={"cheyette_2f": settings})
    ).model
    dates = np.repeat([day(each) for each in ("2026-07-03", "2031-02-07", "2046-06-18")], 3)
    bonds = Baskets.single(dates, dates + np.tile([0, 700, 7300], 3), np.ones(9))
    means = np.array(
        [
            model.simulate(Draws(1, block, 2048), dates[-1], dates[-1] + 7300).observe(bonds).mean(axis=1)
            for block in range(16)
        ]
    )
    np.testing.assert_array_less(np.abs(means.mean(axis=0) - 1), means.std(axis=0, ddof=1) + 1e-5)  # four errors


def test_it_fits_smiles_and_spreads_and_its_risk_is_its_scenarios():
    wings = [
        row | {"strike": strike, "value": f"{int(row['value'][:-2]) + extra}bp"}
        for row in MATRIX[len(CURVE) :]
        for strike, extra in (("ATM-200bp", -3), ("ATM-100bp", -3), ("ATM+100bp", 6), ("ATM+200bp", 13))
    ]
    book = [trade("swaption", "2031-06-18", "2036-06-18", 0.045), option("cms_cap", 5, 0.003)]
    shocks = {"vega": {"normal_vol": "1bp"}, "corr": {"correlation_decay": -0.005}}
    keys = {"risk": [*shocks, "theta", "mean_reversion"], "scenarios": {"table": shocks}, "monte_carlo": PATHS}
    content = job(book, MATRIX + wings + correlations(0.8, 0.85), models=["cheyette_2f", "market"], **keys)
    both = price(content)
    base, quoted = both.isel(model=0), both.isel(model=1)
    np.testing.assert_allclose(base.pv, quoted.pv, rtol=0.03)
    np.testing.assert_allclose(base.theta, quoted.theta, atol=1.0)
    assert np.isfinite(base.mean_reversion).all()
    vega, corr = (price(content, number).isel(model=0).pv - base.pv for number in (1, 2))
    np.testing.assert_allclose(base.vega, vega, rtol=0.05)
    np.testing.assert_allclose(base["corr"][1], corr[1], rtol=0.05)
    np.testing.assert_allclose(base.vega[0], quoted.vega[0], rtol=0.02)
    # The swaption's quotes fix it, so all that is left is a few hundredths of a basis point of volatility.
    np.testing.assert_array_less(np.abs([base["corr"][0], corr[0]]), 0.03 * quoted.vega[0].item())


@pytest.mark.slow
def test_on_black_quotes_europeans_have_the_markets_price_and_vega_and_no_corr():
    market = CURVE + [
        quote("swaption_black_vol", EURIBOR, 0.33 - 0.012 * expiry - 0.006 * tenor, f"{expiry}Y", f"{tenor}Y")
        for expiry in (1, 2, 5)
        for tenor in (1, 2, 5, 10)
    ]
    book = [trade("swaption", "2031-06-18", "10Y", 0.03), trade("swaption", "2030-06-17", "3Y", 0.028)]
    keys = {"risk": ["vega", "corr", "vega_ladder"], "monte_carlo": PATHS}
    both = price(job(book, market, models=["cheyette_2f", "market"], **keys))
    found, quoted = both.isel(model=0), both.isel(model=1)
    assert_within_error(found, quoted.pv.values, 0.003 * quoted.pv.values)
    assert_within_error(found, quoted.vega.values, 0.003 * quoted.vega.values, "vega")
    assert_within_error(found, 0.0, variable="corr")
    np.testing.assert_allclose(found.vega_ladder, quoted.vega_ladder, atol=0.02 * quoted.vega.max().item())


@pytest.mark.slow
def test_each_correlation_bucket_is_the_markets():
    market = MATRIX + correlations(0.8, 0.82, 0.85, expiries=("1Y", "2Y", "5Y"))
    book = [option("cms_cap", years, 0.003) for years in (1, 3)]
    both = price(job(book, market, models=["cheyette_2f", "market"], risk=["corr_ladder"], monte_carlo=PATHS))
    found, quoted = both.corr_ladder.values
    np.testing.assert_allclose(found, quoted, atol=0.05 * np.abs(quoted).max())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"volatility": 0.01}, "give second_volatility, factor_correlation"),
        ({"second_volatility": 0.01}, "go with a given volatility"),
        (G2 | {"skew": 0, "vol_of_variance": 0, "volatility": 1.1}, "such as 80bp"),
        ({"correlation": {"long_run": 0.3}}, "one correlation.decay"),
    ],
)
def test_settings_that_do_not_make_a_model_are_refused(settings, words):
    with pytest.raises(riskbatch.InputError, match=words):
        price(job([option("cms_cap", 1, 0, SPREAD)], MATRIX, models={"cheyette_2f": settings}))


@pytest.mark.parametrize("peak", [0.0084, 0.0088])
def test_the_steps_of_stripped_caps_do_not_shape_the_factors(peak):
    terms = {"2Y": 0.007, "5Y": peak, "10Y": 0.008}
    caps = [quote("cap_normal_vol", EURIBOR, vol, tenor=term, strike="ATM") for term, vol in terms.items()]
    book = [trade("swaption", "2027-06-17", "10Y", 0.03), trade("swaption", "2031-06-17", "5Y", 0.03)]
    models = {"cheyette_2f": {"calibration_paths": 4096}, "hull_white": {}}
    found = price(job(book, CURVE + caps, models=models, monte_carlo={"paths": 4096}))
    for message in found.message.values.ravel():
        assert re.fullmatch("doubt: the market quotes no swaptions[^;]*", message)
    np.testing.assert_allclose(*found.pv.values, rtol=0.08)
