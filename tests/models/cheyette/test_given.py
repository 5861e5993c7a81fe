import numpy as np
import oracle
import pytest
import QuantLib as ql
from spread_markets import CURVE, MATRIX
from support import EURIBOR, assert_within_error, day, job, price, quote, set_up, trade, values

import riskbatch
from riskbatch.numerics.options import black

DATES = "2028-06-19", "2035-06-19"
SWAPTION = trade("swaption", *DATES, 0.03)


@pytest.mark.parametrize("name", ["cheyette_dd", "cheyette_cev"])
def test_a_given_volatility_with_no_skew_is_quantlibs_gsr(name):
    content = job(
        [SWAPTION],
        CURVE,
        models={name: {"volatility": {"1Y": "110bp", "5Y": "70bp"}, "skew": 0, "mean_reversion": 0.05}},
    )
    market = set_up(content).market
    oracle.today(market.as_of)
    curve = oracle.curve(market.curves.projection(EURIBOR))
    quotes = [[ql.QuoteHandle(ql.SimpleQuote(value)) for value in each] for each in ((0.011, 0.007), (0.05,))]
    engine = ql.Gaussian1dSwaptionEngine(ql.Gsr(curve, [oracle.date(day("2027-06-15"))], *quotes, 12.0), 128)
    option = ql.Swaption(
        oracle.euribor_swap(*map(day, DATES), 0.03, curve), ql.EuropeanExercise(oracle.date(day("2028-06-15")))
    )
    results = price(content)
    assert results.pv.item() == pytest.approx(oracle.value(option, engine), rel=1e-3)
    assert "parameters are the job's" in results.message.item()


def test_hoorenss_form_is_a_displaced_diffusion_for_a_short_caplet():
    """With no mean reversion, a one-month rate is all but the short rate."""
    index, rate, gamma, reference = "EUR-EURIBOR-1M", 0.04, 0.6, 0.02
    given = {
        "volatility": 0.25,
        "skew": gamma,
        "reference_rate": reference,
        "local_volatility": "short_rate",
        "mean_reversion": 0,
    }
    strikes, market = np.array([0.03, 0.04, 0.055]), [quote("zero_rate", index, rate, tenor="10Y")]
    book = [trade("cap", "2027-06-17", "2027-07-19", strike, index, frequency="1Y") for strike in strikes]
    forward, shift = np.expm1(rate * 32 / 365) * 360 / 32, (1 - gamma) / gamma * reference * 360 / 365
    expected = 1e6 * 32 / 360 * np.exp(-rate * 399 / 365) * black(forward + shift, strikes + shift, 0.25 * gamma)
    np.testing.assert_allclose(values(book, market, models={"cheyette_dd": given}), expected, atol=1.5)


def test_a_calibrations_own_parameters_come_back_on_grid_and_paths_and_have_no_vega():
    fitted = set_up(
        job(
            [SWAPTION],
            MATRIX,
            models={
                "cheyette_sv": {"local_volatility": "short_rate", "skew": 10, "vol_of_variance": {"1Y": 1.0, "9Y": 0.6}}
            },
        )
    )
    given = fitted.settings.model_dump(exclude_unset=True) | {
        "volatility": float(fitted.model.volatilities[0]),
        "vol_of_variance": float(fitted.model.vols_of_variance[0]),
    }
    models = {"grid": given, "paths": given | {"method": "monte_carlo"}, "market": {}}
    results = price(job([SWAPTION], MATRIX, models=models, risk=["vega", "theta"])).isel(trade=0)
    grid, paths, quoted = (results.sel(model=name) for name in models)
    assert grid.pv.item() == pytest.approx(quoted.pv.item(), rel=0.015)
    assert_within_error(paths, grid.pv.item(), 0.005 * grid.pv.item())
    assert grid.theta.item() == pytest.approx(quoted.theta.item(), rel=0.2)
    assert grid.vega == paths.vega == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"volatility": 0.01, "skew": 0}, "give vol_of_variance too"),
        ({"volatility": 80, "skew": 0, "vol_of_variance": 1}, "from 0 to 5"),
        ({"volatility": 0.3, "skew": 0, "vol_of_variance": 1}, "such as 80bp"),
        ({"volatility": {"1Y": 0.01, "12M": 0.02}, "skew": 0, "vol_of_variance": 1}, "comes twice"),
        ({"volatility": 0.3, "skew": 0.2, "vol_of_variance": 1, "reference_rate": 0.03}, "short_rate"),
    ],
)
def test_a_model_that_is_given_in_part_or_in_another_unit_is_refused(settings, words):
    with pytest.raises(riskbatch.InputError, match=words):
        price(job([SWAPTION], MATRIX, models={"cheyette_sv": settings}))
