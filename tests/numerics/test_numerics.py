import numba
import numpy as np
import pytest
import QuantLib as ql
from scipy import special, stats

from riskbatch.numerics import options, vector_math
from riskbatch.numerics.bridge import brownian_bridge, exponential_bridge
from riskbatch.numerics.draws import SOBOL_DIMENSIONS, Draws
from riskbatch.numerics.least_squares import solve_least_squares
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.sabr import SabrSmiles, sabr_volatility


def over(function, values):
    return numba.vectorize(lambda x: function(x))(values)


@pytest.mark.parametrize("size", [2, 32, 4096])
def test_single_precision_draws_are_the_double_ones(size):
    draws, dimensions = Draws(1, 0, size), np.arange(400, 600)
    draws.fill(singles := np.empty((len(dimensions), size), np.float32), dimensions)
    np.testing.assert_allclose(singles, draws.normals(dimensions), rtol=0, atol=2e-6)


def test_exp_and_log_match_numpy():
    x = np.linspace(-690, 690, 20001)
    np.testing.assert_allclose(over(vector_math.exp, x), np.exp(x), rtol=2e-14)
    np.testing.assert_allclose(over(vector_math.log, np.exp(x / 10)), x / 10, atol=1e-13)
    assert np.isnan(vector_math.exp(np.nan))
    single = (x / 10).astype(np.float32)
    misses = over(vector_math.exp_single, single) / np.exp(single.astype(np.float64)) - 1
    np.testing.assert_array_less(np.abs(misses), 1e-7 * (3 + np.abs(single)))


def test_inverse_normal_matches_scipy():
    centre, tail = np.linspace(0.025, 0.975, 999), np.geomspace(1e-10, 0.024, 999)
    found = [vector_math.inverse_normal_centre(p) for p in centre]
    np.testing.assert_allclose(found, special.ndtri(centre), rtol=1.2e-9, atol=1e-15)
    found = [vector_math.inverse_normal_tail(p) for p in (*tail, *(1 - tail))]
    np.testing.assert_allclose(found, special.ndtri([*tail, *(1 - tail)]), rtol=1.2e-9)


def test_every_dimension_is_stratified_and_the_first_two_form_a_net():
    uniforms = special.ndtr(Draws(7, 3, 1024).normals(np.array([0, 1, 100, SOBOL_DIMENSIONS + 5, 2**60])))
    assert (np.sort((uniforms * 1024).astype(int), axis=1) == np.arange(1024)).all()
    boxes = (uniforms[0] * 32).astype(int) * 32 + (uniforms[1] * 32).astype(int)
    assert len(set(boxes)) == 1024


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_one_point_is_standard_normal_and_independent_across_blocks(sampler):
    dimensions = np.array([0, 1, 700, 701])
    points = np.array([Draws(1, block, 4, sampler).normals(dimensions)[:, 1] for block in range(4000)])
    assert min(stats.kstest(column, "norm").pvalue for column in points.T) > 1e-3
    assert np.abs(np.corrcoef(points.T) - np.eye(4)).max() < 4 / np.sqrt(4000)


def test_a_draw_does_not_depend_on_what_else_is_drawn():
    draws = Draws(1, 0, 256)
    draws.shared(np.arange(40))
    pool, rows = draws.shared(np.array([900, 5]))
    assert np.array_equal(pool[rows], Draws(1, 0, 256).normals(np.array([900, 5])))


@pytest.mark.parametrize("stride", [None, 3])
def test_bridges_have_the_right_covariance(stride):
    times = np.cumsum(np.random.default_rng(1).uniform(0.1, 1, 11))
    loadings = brownian_bridge(times, stride).loadings()
    np.testing.assert_allclose(loadings @ loadings.T, np.minimum.outer(times, times), atol=1e-13)
    for decay in (0.0, 0.3):
        loadings = exponential_bridge(times, decay, stride or 11).loadings()
        expected = np.exp(-decay * np.abs(np.subtract.outer(times, times)))
        np.testing.assert_allclose(loadings @ loadings.T, expected, atol=1e-12)


def test_option_formulas_match_quantlib_and_invert():
    forwards, strikes = np.full(6, 0.03), np.array([0.002, 0.02, 0.03, 0.0300001, 0.05, 0.12])
    signs = options.out_of_the_money(forwards, strikes)
    normal, black = options.bachelier(forwards, strikes, 0.012, signs), options.black(forwards, strikes, 0.7, signs)
    for n, strike in enumerate(strikes):
        assert normal[n] == pytest.approx(ql.bachelierBlackFormula(int(signs[n]), strike, 0.03, 0.012), abs=1e-16)
        assert black[n] == pytest.approx(ql.blackFormula(int(signs[n]), strike, 0.03, 0.7), abs=1e-16)
    np.testing.assert_allclose(options.implied_normal_deviation(normal, forwards, strikes), 0.012, rtol=1e-9)
    np.testing.assert_allclose(options.implied_black_deviation(black, forwards, strikes), 0.7, rtol=1e-8)


@pytest.mark.parametrize(("beta", "normal"), [(0.0, False), (0.5, False), (1.0, False), (0.5, True), (1.0, True)])
def test_sabr_matches_quantlib(beta, normal):
    strikes, alpha = np.array([0.02, 0.03, 0.04, 0.055]), 0.008 / 0.04**beta
    kind = ql.Normal if normal else ql.ShiftedLognormal
    expected = [ql.sabrVolatility(strike, 0.04, 2.0, alpha, beta, 0.35, -0.3, kind) for strike in strikes]
    np.testing.assert_allclose(
        sabr_volatility(0.04, strikes, 2.0, alpha, beta, -0.3, 0.35, normal), expected, rtol=1e-10
    )


def test_normal_sabr_matches_simulation_at_negative_rates():
    """Given the volatility's path the rate is Gaussian. The expansion drops terms of order ν³, here 0.3 bp."""
    alpha, rho, nu, times = 0.008, -0.3, 0.35, np.linspace(0, 1, 33)
    motion = brownian_bridge(times[1:]).build(Draws(1, 0, 2**16).normals(np.arange(32)), np.arange(32))
    paths = alpha * np.exp(nu * np.vstack([0 * motion[0], motion]) - 0.5 * nu**2 * times[:, None])
    means, variances = -0.002 + rho * (paths[-1] - alpha) / nu, (1 - rho**2) * np.trapezoid(paths**2, times, axis=0)
    strikes = np.array([-0.015, -0.002, 0.012])
    signs = options.out_of_the_money(-0.002, strikes)
    prices = options.bachelier(means[:, None], strikes, np.sqrt(variances)[:, None], signs).mean(axis=0)
    simulated = options.implied_normal_deviation(prices, -0.002, strikes)
    np.testing.assert_allclose(sabr_volatility(-0.002, strikes, 1.0, alpha, 0.0, rho, nu, True), simulated, atol=0.3e-4)


def test_sabr_fit_recovers_its_parameters():
    smiles = SabrSmiles(np.full((2, 1), 0.04), np.array([[1.0], [10.0]]), np.full((2, 1), 0.009), 0.5, True)
    rho, nu = np.array([[-0.4], [0.3]]), np.array([[0.6], [0.25]])
    strikes = 0.04 + np.tile(np.linspace(-0.02, 0.02, 7), (2, 1))
    found = smiles.fit(strikes, smiles.volatilities(strikes, rho, nu), np.ones((2, 7)))
    np.testing.assert_allclose(found, (rho, nu), atol=1e-5)


def test_least_squares_solves_rosenbrock():
    found = solve_least_squares(lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), np.array([-1.2, 1.0]))
    np.testing.assert_allclose(found, 1, atol=1e-8)


def test_memory_is_recycled_only_after_its_last_view_has_gone():
    view = recycled(1234, 1000)[3:5]
    address = view.ctypes.data
    other = recycled(1234, 1000)
    assert not np.shares_memory(view, other)
    del view
    assert any(each[3:5].ctypes.data == address for each in [recycled(1234, 1000) for _ in range(30)])
