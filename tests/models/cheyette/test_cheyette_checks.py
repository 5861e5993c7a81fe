"""The Cheyette models where they are hardest to compute: long trades, wild variances, later dates, and their noise."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import EURIBOR, assert_within_error, flat_market, job, price, quote, set_up, trade

from riskbatch.engine.calibrating.calibrations import _check
from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration import smile_options
from riskbatch.models.cheyette.dynamics import bond_loadings
from riskbatch.models.cheyette.grid_check import Known, grid_values
from riskbatch.models.cheyette.parameters import GridSettings
from riskbatch.models.sabr_mr.variance import LogVolatility
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.calibration_basket import calibration_basket_of
from riskbatch.pricing.grid.backward import lattice_value


@cache
def european(start, end, volatility=0.01, rate=0.03):
    row = trade("swaption", start, end, rate)
    return set_up(job([row], flat_market(rate=rate, vol=volatility), models={"cheyette_dd": {}}))


def varied(model, variance, epsilon, correlation, skew):
    one = np.ones(1)
    return replace(model, variance=variance, vols_of_variance=epsilon * one, correlation=correlation, skews=skew * one)


def swaps_of(model):
    """The calibration's payer swaps, at its lowest, middle and highest strikes."""
    options = model.calibration.smile.options
    return [options.floating.plus(options.annuity.scaled(-strike[None])) for strike in options.strikes[0, ::2]]


def on_paths(model, baskets, blocks, payoff=lambda values: values):
    last = int(baskets.dates.max())
    means = [payoff(model.simulate(Draws(1, n, 2048), last, 0).observe(baskets)).mean(axis=1) for n in range(blocks)]
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / np.sqrt(blocks)


def on_grid(model, end, baskets, is_option):
    return grid_values(model, end, [Known("", each, is_option, 0.0, 0.0) for each in baskets])


def by_euler(model, swaps, steps, paths):
    """Pseudo-random Euler steps with full truncation, which share nothing with the model's own scheme."""
    random, expiry = np.random.default_rng(1), (swaps[0].dates[0] - model.as_of) / 365
    (x, y, cash), variance, length = np.zeros((3, paths)), np.ones(paths), expiry / steps
    speed, rho = model.mean_reversion, model.correlation
    for to_x, to_y in zip(*model.exposures((np.arange(steps) + 0.5) * length), strict=True):
        tied, free = np.sqrt(length) * random.standard_normal((2, paths))
        root = np.sqrt(np.maximum(variance, 0.0))
        size = np.minimum(model.volatilities[0] * model.local_factor(0, to_x * x + to_y * y) * root, model.ceiling)
        move = (y - speed * x) * length + size * (rho * tied + np.sqrt(1 - rho**2) * free)
        x, y, cash = x + move, y + (size**2 - 2 * speed * y) * length, cash + (x + move / 2) * length
        variance += model.variance.reversion * (1 - root**2) * length + model.vols_of_variance[0] * root * tied
    payoffs = []
    for swap in swaps:
        loadings = bond_loadings(speed, (swap.maturities - swap.dates[0]) / 365)[:, None]
        payoffs.append(np.maximum(swap.weights @ np.exp(-cash - loadings * (x + 0.5 * loadings * y)), 0.0))
    return np.mean(payoffs, axis=1), np.std(payoffs, axis=1) / np.sqrt(paths)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variance", "epsilon", "correlation"),
    [(MeanRevertingVariance(0.2), 2.0, 0.6), (MeanRevertingVariance(0.2), 2.0, -0.6), (LogVolatility(0.1), 0.35, 0.5)],
)
def test_paths_agree_with_the_grid_when_a_wild_variance_is_correlated(variance, epsilon, correlation):
    setup = european("2036-06-17", "2046-06-17")
    model, swaps = varied(setup.model, variance, epsilon, correlation, 10), swaps_of(setup.model)
    found, errors = on_paths(model, Baskets.stack(swaps), 32, lambda values: np.maximum(values, 0.0))
    expected = on_grid(model, setup.product.end, swaps, True)
    np.testing.assert_array_less(np.abs(found - expected), 4 * errors + 0.003 * expected)
    if correlation == 0.6:
        euler, euler_errors = by_euler(model, swaps, 640, 50_000)
        np.testing.assert_array_less(np.abs(found - euler), 4 * np.hypot(errors, euler_errors))


@pytest.mark.parametrize(
    ("variance", "epsilon", "correlation", "skew"),
    [(MeanRevertingVariance(0.2), 1.2, 0.0, 12), (LogVolatility(0.14), 0.55, 0.45, 0)],
)
def test_bonds_of_sixty_years_are_repriced_and_tame_at_150_bp_and_negative_rates(variance, epsilon, correlation, skew):
    setup = european("2076-06-17", "2086-06-17", 0.0075, -0.005)
    model, end = varied(setup.model, variance, epsilon, correlation, skew), setup.product.end
    assert model.volatilities[0] > 0.014
    bonds = [Baskets.single(model.expiries, np.array([each]), np.ones(1)) for each in (model.expiries[0], end)]
    np.testing.assert_allclose(on_grid(model, end, bonds, False), 1, atol=3e-4)
    means, errors = on_paths(model, Baskets.stack(bonds), 8)
    assert errors.max() < 0.02
    np.testing.assert_array_less(np.abs(means - 1), 4 * errors)


def test_a_coarse_grid_is_refined_and_one_that_cannot_match_says_why():
    setup = european("2036-06-17", "2046-06-17")
    model, end = setup.model, setup.product.end
    assert model.refinement(end) == 0
    coarse = replace(model, grid=GridSettings(x=11, y=5, steps_per_year=1))
    level = coarse.refinement(end)
    assert level > 0
    values = [lattice_value(setup.product, each, setup.market.curves)[1] for each in (coarse.refined(level), model)]
    assert values[0] == pytest.approx(values[1], rel=0.02)
    with pytest.raises(PricingError, match="the grid misses the calibration option of 2036"):
        replace(model, volatilities=1.1 * model.volatilities).refinement(end)


def test_the_twins_are_as_far_out_as_calibrations_on_other_paths(monkeypatch):
    setup = set_up(job([trade("swaption", "2031-06-17", "2036-06-17", 0.04)], models={"cheyette_dd": {}}))

    def value(model):
        return lattice_value(setup.product, model.refined(-1), setup.market.curves)[1]

    twins, others = setup.model.noise().twins, []
    assert [twin.family for twin in twins] == [setup.model.family] * 2
    stated = np.hypot(*(value(twin) - value(setup.model) for twin in twins))
    for seed in range(16):
        monkeypatch.setattr(smile_options, "_SEED", seed)
        others.append(
            value(setup.settings.calibrate(setup.market, calibration_basket_of(setup.product, setup.market.as_of)))
        )
    assert 0.5 < np.std(others, ddof=1) / stated < 1.5


@pytest.mark.parametrize("days", [1, 31])
def test_theta_is_hull_whites_on_a_flat_smile_even_if_an_option_expires(days):
    trades = [trade("swaption", "2029-06-17", "2034-06-17", 0.03), trade("cap", "2026-07-01", "2029-07-01", 0.03)]
    quick = {"type": "cheyette_sv", "calibration_paths": 8192}
    models = {"hull_white": {}, "sv": quick, "paths": quick | {"method": "monte_carlo"}}
    results = price(job(trades, flat_market(), models=models, risk=["theta"], bumps={"theta_days": days}))
    exact = results.theta.values[0]
    np.testing.assert_allclose(results.theta.values[1], exact, rtol=0.03)
    assert_within_error(results.isel(model=2), exact, bias=0.01 * np.abs(exact), variable="theta")
    np.testing.assert_array_less(results.theta_stderr[2], 0.1 * np.abs(exact))


def test_a_wing_beside_a_notch_neither_fails_the_fit_nor_drags_it_off_the_money():
    market = [each for each in flat_market() if each["type"] == "zero_rate"]
    smile = {0.02: 0.013, 0.028: 0.013, 0.0302: 0.009, 0.0325: 0.013, 0.04: 0.013}
    market += [quote("caplet_normal_vol", EURIBOR, vol, "1Y", strike=strike) for strike, vol in smile.items()]
    setup = set_up(job([trade("cap", "2026-12-17", "2027-12-17", 0.03)], market, models={"cheyette_dd": {}}))
    fit = setup.model.fit(setup.market)
    _check(fit, setup.settings)
    assert np.abs(fit.model - fit.market)[fit.weights == 1].max() < 1.5e-4


def test_an_expiry_days_away_takes_no_variance_of_its_own():
    market = flat_market() + [
        quote("swaption_normal_vol", EURIBOR, 0.0095, f"{n}Y", "5Y", strike)
        for n in (1, 3)
        for strike in ("ATM-100bp", "ATM+100bp")
    ]
    row = trade("bermudan", "2026-06-22", "2031-06-22", 0.03)
    exact, own = price(job([row], market, models=["hull_white", "cheyette_sv"], risk=["theta"])).theta.values
    assert own == pytest.approx(exact, rel=0.2)


def test_a_grid_that_loses_a_bond_at_its_edges_is_widened():
    setup = set_up(
        job([trade("bermudan", "2027-06-17", "2047-06-17", 0.03)], flat_market(vol=0.01), models="cheyette_cev")
    )
    model, end = replace(setup.model, calibration=None, skews=np.full(len(setup.model.skews), -5.0)), setup.product.end
    claims = model.known_claims(end)
    misses = [abs(grid_values(model.refined(level), end, claims)[0] - 1) for level in (0, 2)]
    assert misses[0] > claims[0].limit > misses[1]


@pytest.mark.parametrize("kind", ["digital_cap", "cap"])
def test_a_strike_beside_the_grids_centre_does_not_ring(kind):
    terms = {"frequency": "3M", "in_arrears": True} | ({"payout": 0.02} if kind == "digital_cap" else {})
    rows = [trade(kind, "2026-09-17", "2026-12-17", 0.0298 + 4e-5 * n, **terms) for n in range(-3, 4)]
    models = {"cheyette_dd": {}, "fine": {"type": "cheyette_dd", "grid": {"steps_per_year": 365}}, "hull_white": {}}
    usual, fine, exact = price(job(rows, flat_market(), models=models)).pv.values
    np.testing.assert_allclose(usual, fine, rtol=0.005)
    np.testing.assert_allclose(usual, exact, rtol=0.01)


@pytest.mark.parametrize("distance", [-2e-6, 2e-6])
def test_a_rate_that_fixes_today_beside_its_strike_is_not_smoothed_on_the_grid(distance):
    row = trade("digital_cap", "2026-06-17", "2026-12-17", 0.03, payout=0.02)
    setup = set_up(job([row], flat_market()))
    forward = float(setup.product.legs[0].standard.range.rates.forwards(setup.market.curves)[0])
    results = price(job([row | {"rate": forward + distance}], flat_market(), models=["market", "cheyette_dd"]))
    assert results.method.values[1, 0] == "grid"
    assert results.pv.values[1] == pytest.approx(results.pv.values[0], abs=0.01)
