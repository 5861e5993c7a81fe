"""The Markov-functional models' shortcuts, each against the plain way to the same number."""

import numpy as np
import pytest
from given_drivers import on_drivers, rows_of
from spread_markets import MATRIX
from support import flat_market, job, set_up, trade

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration.options import options_on
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.calibration import Corrections, calibrate, plain_settings
from riskbatch.models.markov_functional.cubics import NODES, SPACING, cubic_at, cubics, form_at, packed
from riskbatch.models.markov_functional.drivers_fit import DriversFit
from riskbatch.models.markov_functional.parametric import ParametricFunctional
from riskbatch.models.markov_functional.paths import PlannedBaskets
from riskbatch.models.markov_functional.settings import FunctionalSettings
from riskbatch.models.markov_functional.simulated_options import SimulatedOptions
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, store

SPOT, PARAMETRIC = "markov_functional", "markov_functional_parametric"
SWAPTION = trade("swaption", "2028-06-19", "2038-06-19", 0.028)


def calibrated(name, market=None, **settings):
    return set_up(job([SWAPTION], market or flat_market(), models={name: {"horizon": "26Y"} | settings}))


@kernel
def look_up(out, tables, places):
    for p in range(0, len(places), LANES):
        value, slope, bend = cubic_at(tables, 1, load(places, p))
        store(out, 0, p, value)
        store(out, 1, p, slope)
        store(out, 2, p, bend)


def test_a_table_gives_its_function_and_goes_on_straight_and_keeps_nan():
    table, z = cubics(np.sin(NODES)), np.random.default_rng(1).uniform(-9, 9, 320).astype(np.float32)
    z[:3] = np.nan, -1e30, 1e30
    look_up(out := np.empty((3, len(z)), np.float32), packed(np.array([0 * table, table])), z / np.float32(SPACING))
    np.testing.assert_allclose(out[0], form_at(table, z.astype(float)), rtol=1e-6, atol=1e-6)
    inside, outside = np.abs(z) < 5.5, np.abs(z) > 6
    found = out[:, inside] / np.array([[1], [SPACING], [SPACING**2 / 2]])
    misses = np.abs(found - [np.sin(z[inside]), np.cos(z[inside]), -np.sin(z[inside])]).max(axis=1)
    np.testing.assert_array_less(misses, [2e-6, 4e-5, 2e-3])
    assert np.isnan(out[0, 0])
    assert not out[2, outside].any()


@pytest.mark.parametrize("settings", [{}, {"factors": 3}, {"correlation": {"decay": 0.3, "long_run": 0.4}}])
def test_bridged_drivers_have_the_models_covariance(settings):
    model = calibrated(SPOT, calibrate_to="caplets", **settings).model
    lmm, grid = model.lmm, model.lmm.grid
    days = grid.dates[2] + np.array([-20, 0, 30, 60, 61, 100, 150])
    baskets = Baskets.single(days, days + np.array([300, 900, 200, 1500, 200, 700, 300]), np.ones(7))
    planned, paths = PlannedBaskets.of(model, baskets, -1), 2**16
    drivers = np.empty((planned.sight.rows, paths), np.float32)
    model.simulate(Draws(1, 0, paths), days[-1], baskets.maturities.max()).bridge(planned)(drivers, 0, paths)

    rows, seen, rates = np.transpose(rows_of(model, planned))
    daily = np.arange(grid.as_of, days[-1] + 1)
    deviations = np.sqrt(lmm.volatility.variances(grid, daily[:-1], daily[1:], grid.rates))
    loadings = deviations[:, rates] * (daily[1:, None] <= seen)
    covariance = loadings.T @ loadings * lmm.correlation.matrix()[np.ix_(rates, rates)]
    # Each rate's moves between its dates are small, and show a wrong bridge that its levels would hide.
    _, order = np.unique((rates << 20) + seen, return_index=True)
    picked = np.eye(len(rows))[order]
    moves = picked - np.roll(picked, 1, axis=0) * (np.diff(rates[order], prepend=-1) == 0)[:, None]
    expected = moves @ covariance @ moves.T
    scales = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(np.cov(moves @ drivers[rows]) / scales, expected / scales, atol=0.02)


def test_near_dates_give_the_rates_and_the_prices_of_whole_curves(monkeypatch):
    model = calibrated(PARAMETRIC, calibrate_to="caplets").model
    lmm, grid, paths = model.lmm, model.lmm.grid, 4096
    days = grid.dates[8] + np.arange(10, 360, 25)
    baskets = Baskets.single(np.tile(days, 2), np.append(days, days + 365), np.ones(2 * len(days)))
    edges = np.union1d(grid.steps[grid.steps <= grid.dates[10]], days)
    root = np.linalg.cholesky(lmm.correlation.matrix()[: model.terminal, : model.terminal])
    shocks = root @ np.random.default_rng(1).normal(size=(len(edges) - 1, len(root), paths))
    levels = np.cumsum(np.sqrt(lmm.volatility.variances(grid, edges[:-1], edges[1:], len(root)))[..., None] * shocks, 0)

    def seen():
        return np.split(on_drivers(model, baskets, lambda day, i: levels[np.searchsorted(edges, day) - 1, i], paths), 2)

    assert PlannedBaskets.of(model, baskets, -1).sight.dates.is_near.sum() == len(days)
    near = seen()
    monkeypatch.setattr(ParametricFunctional, "takes_near_dates", False)
    whole = seen()
    misses = near[0] / near[1] - whole[0] / whole[1]
    assert 0 < np.sqrt(np.mean(misses**2)) < 0.05e-4
    assert np.abs(misses.mean(axis=1)).max() < 0.01e-4
    for payoff in (lambda start, end: end, lambda start, end: np.maximum(start - end, 0), lambda a, b: b * (a > b)):
        gaps = (payoff(*near) - payoff(*whole)).mean(axis=0)
        assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(paths)


@pytest.mark.parametrize("name", [SPOT, PARAMETRIC])
def test_the_control_variate_leaves_the_volatilities_and_cuts_their_noise(name):
    setup = calibrated(name, MATRIX)
    options, within = setup.model._within(setup.market)
    options = options_on(setup.market, options.rates.take(within[::3]), offsets=np.array([[-0.005, 0.0, 0.005]]))
    planned, plain = SimulatedOptions(setup.model, options), SmileOptions(options, np.ones(options.strikes.shape))
    ours = np.array([planned.volatilities(stream, 2048) for stream in range(16)])
    theirs = np.array([plain.simulated(setup.model, setup.market.as_of, 2048, 16 + stream) for stream in range(16)])
    errors = np.hypot(ours.std(axis=0), theirs.std(axis=0)) / 4
    np.testing.assert_array_less(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)), 4.5 * errors)
    assert ours.std(axis=0).mean() < theirs.std(axis=0).mean() / 5


@pytest.mark.parametrize(("size", "tolerance"), [(0.03, 2e-4), (0.3, 2e-3)])
def test_steps_on_the_first_jacobian_reach_the_full_fit(size, tolerance):
    setup, settings = calibrated("lmm", MATRIX), FunctionalSettings(type=SPOT)
    scope = CalibrationBasket(setup.model.strip.index)
    drivers = DriversFit.of(settings, setup.market, scope, None)
    targets = drivers.targets
    times = targets.frozen.times[: targets.quoted]
    corrections = Corrections.of(targets, 1 - size * times / times.max())
    full = calibrate(plain_settings(settings), setup.market, scope, None, corrections)
    found = (targets.frozen.deviations(each.volatility) for each in (drivers.corrected(corrections), full))
    np.testing.assert_allclose(*(each[: targets.quoted] for each in found), rtol=tolerance)


@pytest.mark.parametrize("name", [SPOT, PARAMETRIC])
def test_bonds_today_and_at_the_last_date_are_right_and_later_ones_are_refused(name):
    model = calibrated(name, calibrate_to="caplets").model
    today, last = model.lmm.grid.as_of, model.reach

    def observed(date, maturity):
        baskets = Baskets.single(np.array([date]), np.array([maturity]), np.array([2.0]))
        return model.simulate(Draws(1, 0, 4096), date, maturity).observe(baskets)

    np.testing.assert_allclose(observed(today, last - 100), 2.0, rtol=1e-15)
    assert observed(last, last).mean() == pytest.approx(2.0, rel=2e-3)
    with pytest.raises(PricingError, match="no bond"):
        observed(today + 100, last + 1)
