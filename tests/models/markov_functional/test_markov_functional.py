"""The Markov-functional models against Black's formula, the LMM, brute force and the papers' figures."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from given_drivers import bonds_on, on_drivers
from support import (
    ANNUAL,
    EURIBOR,
    SHARED,
    assert_within_error,
    flat_market,
    job,
    needs_shared,
    price,
    quote,
    set_up,
    trade,
)

from riskbatch.errors import InputError
from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration.options import options_on
from riskbatch.models.markov_functional import marginals
from riskbatch.models.markov_functional.cubics import form_at
from riskbatch.models.markov_functional.simulated_options import SimulatedOptions
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.options import normal_pdf
from riskbatch.numerics.vector_math import exp_single

SPOT, PARAMETRIC = "markov_functional", "markov_functional_parametric"


def black_job(years, trades, settings, **keys):
    """Flat rates of 5% and volatilities of 20%, as in section 4.1 of the parametric model's paper."""
    market = [quote("discount_factor", "ANNUAL", 1.05**-n, tenor=f"{n}Y") for n in range(1, years + 2)]
    market += [quote("caplet_black_vol", "ANNUAL", 0.2, f"{n}Y") for n in (1, years)]
    models = {"m": {"volatility": "flat", "horizon": f"{years + 1}Y"} | settings, "market": {}}
    return job(trades, market, models=models, indices={"ANNUAL": ANNUAL}, **keys)


def caplet(year, strike=0.05, kind="cap"):
    return trade(kind, f"{2026 + year}-06-15", f"{2027 + year}-06-15", strike, "ANNUAL")


def black_misses(years, trades, settings, paths):
    """In bp of Black volatility, with their standard errors."""
    content = black_job(years, trades, settings, monte_carlo={"paths": paths})
    own, quoted = price(content).isel(model=0), price(content | {"models": "market", "risk": ["vega"]}).isel(model=0)
    assert (own.status == "ok").all(), own.message.values
    return (100 * (own.pv - quoted.pv) / quoted.vega).values, (100 * own.pv_stderr / quoted.vega).values


def test_the_fitted_forms_give_blacks_caplets_at_every_strike():
    trades = [caplet(year, strike) for year in (1, 10, 25) for strike in (0.035, 0.05, 0.08)]
    misses, errors = black_misses(25, trades, {"type": SPOT, "marginal": "black"}, 65536)
    np.testing.assert_array_less(np.abs(misses), 4 * errors + 1)


def test_the_markets_smile_is_repriced_and_its_arbitrage_removed():
    curve = [each for each in flat_market() if each["type"] == "zero_rate" and each["tenor"] != "40Y"]

    def market(vols):
        strikes = (0.0, 0.015, 0.03, 0.045, 0.06)
        return curve + [
            quote("caplet_normal_vol", EURIBOR, v, "5Y", strike=k) for k, v in zip(strikes, vols, strict=True)
        ]

    trades = [trade("cap", "2031-06-17", "2031-12-17", strike) for strike in (0.01, 0.03, 0.05)]
    models = {"market": {}, SPOT: {"marginal": "smile"}}
    results = price(job(trades, market([0.0090, 0.0086, 0.0085, 0.0089, 0.0096]), models=models, risk=["vega"]))
    quoted = results.isel(model=0)
    assert_within_error(results.isel(model=1), quoted.pv.values, bias=0.3 * quoted.vega.values)

    setup = set_up(job(trades, market([0.008, 0.008, 0.0098, 0.008, 0.008]), models={SPOT: models[SPOT]}))
    strip = setup.model.lmm.strip
    rates = marginals.market_smile(setup.market, strip, np.full(len(strip.levels), 0.15))
    assert np.diff(rates).min() > -1e-9
    np.testing.assert_allclose(rates @ marginals.WEIGHTS, strip.forwards, atol=1e-14)


def test_modified_displaced_rates_keep_the_caplets_and_are_never_negative():
    trades = [caplet(15), caplet(15, 0.0, "floor")]
    modified = {"type": SPOT, "marginal": "modified_displaced", "displacement": 0.05}
    own, quoted = (price(black_job(15, trades, modified)).isel(model=n) for n in (0, 1))
    assert_within_error(own, quoted.pv.values, bias=0.01)
    assert price(black_job(15, trades, modified | {"marginal": "displaced"})).pv[0, 1] > 50


def test_the_forward_curve_matches_nested_simulation():
    model = set_up(black_job(20, [caplet(5)], {"type": SPOT})).model
    grid, first = model.lmm.grid, 11
    states = np.outer(np.sqrt(model.variances[np.searchsorted(grid.steps, grid.dates[10]), first:]), [-2, -0.5, 1, 2])
    states = states * np.linspace(1.1, 0.7, 10)[:, None]
    curve = on_drivers(model, bonds_on(grid, 10, 21), lambda _, i: np.tile(states[max(i - first, 0)], 4))[:, :4]
    exponents = -np.log(curve[2:] / curve[1])
    upper = np.triu(model.covariance(int(grid.dates[10]), grid.dates[:-1]))[first:, first:]
    rest = np.linalg.cholesky(upper + np.triu(upper, 1).T) @ Draws(1, 0, 2**16).normals(np.arange(10))
    for state, found in zip(states.T, exponents.T, strict=True):
        z = (state[:, None] + rest) / np.sqrt(model.fixing_variances[first:, None])
        bonds = np.exp(
            -np.cumsum([form_at(form, row) for form, row in zip(model.forms[first:], z, strict=True)], axis=0)
        )
        np.testing.assert_allclose(found, -np.log(bonds.mean(axis=1)), atol=5e-4)  # 0.5 bp a year


@pytest.mark.parametrize("model", [SPOT, PARAMETRIC])
def test_drawing_only_the_needed_pairs_gives_the_stepped_prices(model, monkeypatch):
    trades = [
        trade(
            "tarn",
            "2026-09-03",
            "2031-09-03",
            0.08,
            coupon_index=EURIBOR,
            coupon_gearing=-2,
            coupon_floor=0,
            target=0.1,
        ),
        trade("steepener", "2027-02-03", "2031-02-03", 0.002, coupon_index="CMS5Y-CMS1Y", frequency="1Y"),
    ]
    content = job(trades, flat_market(), models={model: {"horizon": "26Y"}})
    direct = price(content)
    monkeypatch.setattr("riskbatch.models.markov_functional.paths.MOST_PAIRS", 0)
    stepped = price(content)
    assert not np.array_equal(stepped.pv, direct.pv)
    assert_within_error(stepped, direct.pv.values, bias=4 * direct.pv_stderr.values)


@pytest.mark.parametrize("model", [SPOT, PARAMETRIC])
def test_a_bermudans_upper_bound_is_close(model):
    sampling = {"paths": 4096, "upper_bound": {"outer_paths": 32, "inner_paths": 512}}
    row = trade("bermudan", "2027-06-17", "2032-06-17", 0.03)
    results = price(job([row], flat_market(), models={model: {"horizon": "26Y"}}, monte_carlo=sampling)).squeeze()
    assert 0 <= results.duality_gap < 0.02 * results.pv


@needs_shared
def test_matched_terminal_correlations_give_the_lmms_30_year_tarn():
    case = SHARED / "cases/tarn_markov_functional"
    paper = {"calibrate_to": "caplets", "volatility": "flat", "displacement": 0, "horizon": "32Y"}
    models = {"plain": paper | {"type": SPOT}, "matched": paper | {"type": SPOT, "match_lmm": True}}
    terms = {"side": "receive", "coupon_index": "ANNUAL", "coupon_gearing": -2, "coupon_floor": 0, "target": 0.1}
    row = trade("tarn", "2012-01-15", "2043-01-15", 0.1, "ANNUAL", target_guaranteed=True, **terms)
    keys = {"as_of": "2011-01-15", "market": case / "market.csv", "indices": {"ANNUAL": ANNUAL}}
    lmm = 100 * -1354.75  # the independent LMM of the case tarn_lmm, to 0.2%; the benchmark runs ours
    plain, matched = price(job([row], models=models, monte_carlo={"paths": 2**18}) | keys).pv.values[:, 0]
    assert abs(matched / lmm - 1) < 0.005
    assert abs(plain / lmm - 1) > 0.02


def test_a_target_matrix_is_reached_and_a_bad_one_refused():
    years = np.arange(1.0, 6.0)
    target = np.sqrt(np.minimum.outer(years, years) / np.maximum.outer(years, years)) * 0.8 ** np.abs(
        years[:, None] - years
    )
    model = set_up(black_job(10, [caplet(5)], {"type": SPOT, "terminal_correlations": target.tolist()})).model
    dates = model.lmm.grid.dates
    bonds = Baskets.single(np.tile(dates[1:6], 2), np.append(dates[1:6], dates[2:7]), np.ones(10))
    start, end = model.simulate(Draws(1, 0, 2**15), dates[6], dates[7]).observe(bonds).reshape(2, 5, -1)
    np.testing.assert_allclose(np.corrcoef(np.log(1.05 * start / end - 1)), target, atol=0.005)
    with pytest.raises(InputError, match="symmetric"):
        set_up(black_job(10, [caplet(5)], {"type": SPOT, "terminal_correlations": [[1, 0.5], [0.2, 1]]}))


def test_the_parametric_forward_curve_is_the_sum_over_all_subsets():
    model = set_up(black_job(7, [caplet(7)], {"type": PARAMETRIC})).model
    grid, x = model.lmm.grid, np.random.default_rng(1).normal(0, 0.3, (8, 16)).astype(np.float32)
    bonds, powers = on_drivers(model, bonds_on(grid, 2, 8), lambda _, i: x[i]), model.powers[2:]
    so_far = model.covariance(grid.as_of, np.minimum(grid.dates[:8], grid.dates[2]))
    drifts = powers * (model.forms.drift_weights @ so_far)[2:] - 0.5 * powers**2 * np.diag(so_far)[2:]
    moves = [
        [exp_single(each) for each in row] for row in np.float32(powers)[:, None] * x[2:]
    ]  # rounded as in the kernel
    y = (model.means[2:] * np.exp(drifts))[:, None] * moves
    left = model.covariance(int(grid.dates[2]), grid.dates[:8])[2:, 2:] * np.outer(powers, powers)
    expected = sum(
        y[list(chosen)].prod(axis=0) * np.exp(sum(left[pair] for pair in itertools.combinations(chosen, 2)))
        for size in range(7)
        for chosen in itertools.combinations(range(6), size)
    )
    np.testing.assert_allclose(1.05**6 * bonds[0] / bonds[-1], expected, rtol=1e-10)


def test_the_order_m_error_falls_with_m():
    model = set_up(black_job(20, [caplet(20)], {"type": PARAMETRIC, "displacement": 0.02})).model
    errors = [replace(model, order=order).order_error(14) for order in (1, 2, 3, 5)]
    assert errors == sorted(errors, reverse=True)
    assert 1e-7 < errors[1] < 0.3e-4


@pytest.mark.slow
def test_parametric_caplets_are_within_5_bp_of_black_volatility():
    """On the paper's set-up every caplet shares one numeraire, as the options of a calibration do.

    They are read from puts. One far path in a million can move a call by more than this.
    """
    setup = set_up(black_job(20, [caplet(20)], {"type": PARAMETRIC}))
    options = setup.model.checked_options(setup.market, setup.model._within(setup.market)[0])
    assert (
        np.abs(
            2000 * (SimulatedOptions(setup.model, options).volatilities(3, 2**18, 1.0) / options.volatilities - 1)
        ).max()
        < 5
    )


def test_parametric_wings_at_13_years_miss_by_up_to_40_bp_of_black_volatility():
    setup = set_up(black_job(20, [caplet(20)], {"type": PARAMETRIC}))
    rates = setup.model._within(setup.market)[0].rates.take(np.array([12]))
    options = options_on(setup.market, rates, offsets=np.array([[-0.025, 0.05]]))
    low, high = 2000 * (SimulatedOptions(setup.model, options).volatilities(3, 2**17)[0] / options.volatilities[0] - 1)
    assert -45 < low < -20
    assert 20 < high < 45


@pytest.mark.slow
def test_the_parametric_model_prices_30_year_caplets():
    """The last rate is lognormal in the terminal measure. Paths are drawn with a drift and weighted back by
    exp(−X + V / 2), so a payoff f has the mean square exp(V) E f(L exp(−cov(X, ln L)))². That gives the error of
    independent paths, which Sobol points must not exceed.
    """
    trades, paths = [caplet(year, kind="floor") for year in (10, 20, 30)] + [caplet(30)], 32768
    misses, errors = black_misses(30, trades, {"type": PARAMETRIC}, paths)
    np.testing.assert_array_less(np.abs(misses), 4 * errors + 20)

    model = set_up(black_job(30, [caplet(30)], {"type": PARAMETRIC})).model
    covariance, drift = np.triu(model.to_fixings) + np.triu(model.to_fixings, 1).T, model._drift_weights
    deviation = np.sqrt(covariance[-1, -1])
    rates = 0.05 * np.exp(deviation * (marginals.SCORES - deviation / 2) - drift @ covariance[-1])
    squares = np.exp(drift @ covariance @ drift) * np.maximum([0.05 - rates, rates - 0.05], 0) ** 2 @ marginals.WEIGHTS
    vega = 1e-4 * 0.05 * np.sqrt(30) * normal_pdf(deviation / 2)
    np.testing.assert_array_less(errors, [25, 25, *np.sqrt(squares / paths) / vega])


@pytest.mark.parametrize("name", [SPOT, PARAMETRIC])
def test_a_long_swaps_vega_is_the_markets_though_the_gap_to_the_lmm_grows_with_the_volatility(name):
    market = [quote("zero_rate", EURIBOR, 0.03, tenor=f"{years}Y") for years in (1, 32)]
    market += [quote("swaption_normal_vol", EURIBOR, 0.01, f"{n}Y", f"{m}Y") for n in (1, 5, 15) for m in (5, 15)]
    market.append(quote("swaption_normal_vol", EURIBOR, 0.01, "1Y", "30Y"))
    row, models = trade("swaption", "2027-06-17", "2057-06-17", 0.0305), {"market": {}, name: {"tenor": "12M"}}
    quoted, own = price(job([row], market, models=models, risk=["vega"], monte_carlo={"paths": 4096})).vega.values
    assert own == pytest.approx(quoted, rel=0.025)
