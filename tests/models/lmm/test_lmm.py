"""The LIBOR market model against the curve, its quotes and a published table."""

import numpy as np
import pytest
from support import (
    ANNUAL,
    EURIBOR,
    SOFR,
    assert_within_error,
    day,
    flat_market,
    job,
    price,
    quote,
    set_up,
    trade,
    values,
)

from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.factors import Factors
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.draws import Draws

STARTS = ("2026-07-22", "2027-09-15", "2031-02-04", "2036-11-10")  # none is on the model's grid


def against_market(trades, market, settings, paths=32768, **keys):
    models = {"market": {}, "lmm": settings}
    results = price(job(trades, market, models=models, monte_carlo={"paths": paths}, **keys))
    return results.sel(model="lmm"), results.sel(model="market")


def later(start, years):
    return f"{int(start[:4]) + years}{start[4:]}"


@pytest.mark.parametrize(
    "settings", [{}, {"factors": 2, "displacement": 0, "calibrate_to": "caplets", "volatility": "flat"}]
)
def test_off_grid_swaps_match_the_curve(settings):
    trades = [trade("swap", start, later(start, 12), 0.03, index) for start in STARTS for index in (EURIBOR, SOFR)]
    own, market = against_market(trades, None, settings | {"method": "monte_carlo"}, 16384)
    assert set(own.method.values) == {"monte_carlo"}
    assert (own.pv_stderr < 150).all()
    assert_within_error(own, market.pv.values)


@pytest.mark.parametrize("volatility", ["flat", "abcd"])
@pytest.mark.parametrize("factors", ["full", 3])
@pytest.mark.parametrize(("index", "frequency"), [(EURIBOR, 6), (SOFR, 3)])
def test_off_grid_caplets_match_their_quotes(volatility, factors, index, frequency):
    market = [each for each in flat_market(index, rate=-0.002) if not each["type"].startswith("caplet")]
    market += [quote("caplet_normal_vol", index, vol, f"{n}Y") for n, vol in ((1, 0.006), (3, 0.008), (12, 0.007))]
    ends = [np.datetime64(start[:7]) + frequency for start in STARTS]
    trades = [trade("cap", start, f"{end}{start[7:]}", -0.002, index) for start, end in zip(STARTS, ends, strict=True)]
    settings = {"calibrate_to": "caplets", "volatility": volatility, "factors": factors}
    own, quoted = against_market(trades, market, settings, risk=["vega"])
    # Between tenor dates a rate is a mix of two imperfectly correlated ones: up to 0.6 bp of volatility.
    assert_within_error(own, quoted.pv.values, bias=0.6 * quoted.vega.values)


@pytest.mark.parametrize("settings", [{}, {"volatility": "flat", "factors": 3}])
def test_off_grid_swaptions_match_their_quotes(settings):
    trades = [trade("swaption", start, later(start, n), 0.0305) for start in STARTS for n in (2, 10)]
    market = flat_market() + [quote("swaption_normal_vol", EURIBOR, 0.008, "1M", f"{n}Y") for n in (1, 5, 10)]
    own, quoted = against_market(trades, market, settings, risk=["vega"])
    assert_within_error(own, quoted.pv.values, bias=1.0 * quoted.vega.values)
    assert_within_error(own, quoted.vega.values, 0.03 * quoted.vega.values, "vega")


def test_rebonatos_approximation_agrees_with_simulation():
    setup = set_up(job([trade("swaption", "2031-06-18", "2036-06-18", 0.03)], models="lmm"))
    options = quoted_options(setup.market, setup.model.strip)
    payoffs = options.payoffs()
    blocks = [
        np.maximum(
            setup.model.simulate(Draws(1, n, 2048), payoffs.dates.max(), payoffs.maturities.max()).observe(payoffs), 0
        ).mean(axis=1)
        for n in range(16)
    ]
    simulated, formula = options.implied(np.mean(blocks, axis=0)), options.implied(setup.model.time_values(options))
    errors = simulated * np.std(blocks, axis=0, ddof=1) / np.mean(blocks, axis=0) / 4
    np.testing.assert_array_less(np.abs(simulated - formula), 4 * errors + 0.3e-4)


def test_calibration_recovers_the_matrix_of_a_known_shape():
    setup = set_up(job([trade("swaption", "2031-06-18", "2036-06-18", 0.03)], flat_market(), models="lmm"))
    known = type(setup.model)(
        setup.model.strip, setup.model.correlation, Volatility(Abcd(-0.01, 0.05, 0.7, 0.05)), {}, None
    )
    options = quoted_options(setup.market, known.strip)
    vols = iter(options.implied(known.time_values(options)))
    market = [each | {"value": next(vols)} if each["type"].startswith("swaption") else each for each in flat_market()]
    again = set_up(job([trade("swaption", "2031-06-18", "2036-06-18", 0.03)], market, models="lmm"))
    fit = again.model.fit(again.market)
    assert np.abs(fit.model - fit.market).max() < 0.15e-4


@pytest.mark.parametrize("factors", ["full", 3])
def test_off_grid_rates_have_the_models_covariance_across_dates_and_maturities(factors):
    """Two dates within one step, and one beyond it, against the covariance of the Brownian motions."""
    settings = {"calibrate_to": "caplets", "volatility": "flat", "factors": factors, "correlation": {"decay": 0.2}}
    model = set_up(
        job([trade("cap", "2027-06-17", "2028-06-17", 0.03)], flat_market(vol=0.001), models={"lmm": settings})
    ).model
    dates, rates = np.array([day("2027-01-20"), day("2027-04-01"), day("2028-02-01")]), np.array([6, 14, 6])
    grid = model.grid
    bonds = Baskets.single(np.tile(dates, 2), np.append(grid.dates[rates], grid.dates[rates + 1]), np.ones(6))
    seen = np.hstack([model.simulate(Draws(1, n, 4096), dates[-1], grid.dates[16]).observe(bonds) for n in range(8)])
    times = (dates - grid.as_of) / 365
    found = np.corrcoef(np.log(seen[:3] / seen[3:]))
    expected = (
        model.correlation.matrix()[np.ix_(rates, rates)]
        * np.minimum.outer(times, times)
        / np.sqrt(np.outer(times, times))
    )
    np.testing.assert_allclose(found, expected, atol=0.01)


def tarn_job(displacement, years):
    forwards = np.minimum(0.02 + 0.005 * np.arange(32), 0.1)
    market = [
        quote("discount_factor", "ANNUAL", each, tenor=f"{n + 1}Y")
        for n, each in enumerate(np.cumprod(1 / (1 + forwards)))
    ]
    market += [quote("caplet_black_vol", "ANNUAL", 0.2, f"{n}Y") for n in (1, 31)]
    coupon = {
        "coupon_index": "ANNUAL",
        "coupon_gearing": -2,
        "coupon_floor": 0,
        "target": 0.1,
        "target_guaranteed": True,
    }
    trades = [
        trade("tarn", "2012-01-15", f"{2013 + n}-01-15", 0.1, "ANNUAL", side="receive", notional=1e4, **coupon)
        for n in years
    ]
    models = {"lmm": {"calibrate_to": "caplets", "volatility": "flat", "displacement": displacement}}
    return job(trades, market, as_of="2011-01-15", indices={"ANNUAL": ANNUAL}, models=models)


@pytest.mark.parametrize(
    ("displacement", "published"), [(0, [-187.6, -729.2, -1362.5]), ("forward", [-213.3, -798.1, -1525.3])]
)
def test_tarns_match_the_published_table(displacement, published):
    """Table 1.2 of Kaisajuntti, Multidimensional Markov-Functional and Stochastic Volatility Modelling."""
    half_widths = np.array([5.8, 12.6, 21.0])
    assert_within_error(price(tarn_job(displacement, (5, 10, 30))).isel(model=0), published, bias=half_widths)


@pytest.mark.parametrize(
    ("settings", "rate", "why"),
    [
        ({"displacement": 0}, -0.003, "raise the model's displacement"),
        ({"horizon": "8Y"}, 0.03, "raise the model's horizon"),
    ],
)
def test_what_the_model_cannot_reach_fails_with_the_remedy(settings, rate, why):
    results = price(
        job([trade("swaption", "2031-06-18", "2036-06-18", 0.03)], flat_market(rate=rate), models={"lmm": settings})
    )
    assert results.status.item() == "failed"
    assert why in results.message.item()


def test_corr_is_the_price_with_a_lower_decay():
    spread = [trade("cms_cap", "2028-06-19", "2031-06-19", 0.002, coupon_index="CMS10Y-CMS2Y")]
    keys = {"monte_carlo": {"paths": 2048}}
    results = price(job(spread, models={"lmm": {}, "hull_white": {}}, risk=["corr"], **keys)).isel(trade=0)
    lower = values(spread, models={"lmm": {"correlation": {"decay": 0.045}}}, **keys)[0]
    shock = {"table": {"down": {"correlation_decay": -0.005}}}
    shocked = price(job(spread, models="lmm", scenarios=shock, **keys), 1).pv.item()
    assert results["corr"].values[0] == pytest.approx(shocked - results.pv.values[0], rel=1e-5)
    # A separate run does not hold the base's small misses of the swaptions.
    assert results["corr"].values[0] == pytest.approx(lower - results.pv.values[0], rel=2e-3)
    assert results["corr"].values[0] < 0
    assert results.status.values[1] == "unsupported"


@pytest.mark.parametrize(
    ("rates", "rank", "spaced"), [(12, None, False), (12, None, True), (12, 2, False), (2, 1, False)]
)
def test_turned_increments_are_independent_standard_normals(rates, rank, spaced):
    grid = TenorGrid(0, 12 if rates > 2 else 1, rates, 1)
    values = draw_sheets(grid, Factors(rank), Draws(1, 0, 2**16), len(grid.periods), grid.rates, spaced).values
    rows = values.swapaxes(0, 1).reshape(values.shape[1], -1).astype(np.float64)
    np.testing.assert_allclose(rows @ rows.T / 2**16, np.eye(len(rows)), atol=5 / 2**8)  # five plain standard errors
