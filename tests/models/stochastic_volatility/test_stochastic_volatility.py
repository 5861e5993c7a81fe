"""Variance schemes and the fast European formulas."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from riskbatch.models.stochastic_volatility.european import RateDynamics
from riskbatch.models.stochastic_volatility.smiles import smile_table
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.increments import Timeline
from riskbatch.numerics.options import implied_normal_deviation

OFFSETS = np.array([[-0.02, -0.01, 0.0, 0.01, 0.02]])


def dynamics(lengths, volatilities, skews, epsilons, reversion=0.3, correlation=0.0):
    rows = np.broadcast_arrays(
        *(np.atleast_2d(np.array(each, float)) for each in (lengths, volatilities, skews, epsilons))
    )
    return RateDynamics(*rows, reversion, correlation)


def in_bp(values, years):
    return 1e4 * implied_normal_deviation(values, 0.0, OFFSETS) / np.sqrt(years)


def simulate(process, years, steps, epsilon):
    return process.simulate(
        np.full(steps, years / steps), np.full(steps, epsilon), Draws(1, 0, 2**16).normals(np.arange(steps))
    )


@pytest.mark.parametrize("epsilon", [0.4, 2.5])
def test_qe_has_the_noncentral_chi_square_law_even_where_feller_fails(epsilon):
    reversion, years = 0.3, 3.0
    final = simulate(MeanRevertingVariance(reversion), years, 24, epsilon)[-1]
    scale = epsilon**2 * -np.expm1(-reversion * years) / (4 * reversion)
    law = stats.ncx2(4 * reversion / epsilon**2, np.exp(-reversion * years) / scale, scale=scale)
    levels = np.array([0.25, 0.5, 1, 2, 4])
    assert final.min() >= 0
    np.testing.assert_allclose((final[:, None] < levels).mean(axis=0), law.cdf(levels), atol=0.015)
    assert (final.mean(), final.var()) == pytest.approx((1, law.var()), rel=0.04)


def test_the_lognormal_scheme_has_the_moments_of_a_garch_diffusion():
    """With power 1, d Var = (ε² (1 + Var) − 2 κ Var) dt."""
    final = simulate(MeanRevertingVariance(0.5, 1.0), 3.0, 48, 0.5)[-1]
    assert (final.mean(), final.var()) == pytest.approx((1, 0.25 / 0.75 * -np.expm1(-0.75 * 3)), rel=0.03)


@pytest.mark.parametrize(
    ("epsilon", "correlation", "skew"), [(0.8, 0.0, 20.0), (2.0, 0.0, 5.0), (1.0, -0.5, 20.0), (1.0, 0.4, -10.0)]
)
def test_the_transform_matches_quantlibs_heston_engine(epsilon, correlation, skew):
    """1 + b (S − S₀) is a Heston asset with variance (b λ)² V."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2026)
    flat, level = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed())), abs(skew) * 0.009
    process = ql.HestonProcess(
        flat,
        flat,
        ql.QuoteHandle(ql.SimpleQuote(1)),
        level**2,
        0.3,
        level**2,
        epsilon * level,
        correlation * np.sign(skew),
    )
    expected = []
    for offset in OFFSETS[0]:
        strike = 1 + skew * offset
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(1 if strike >= 1 else -1, strike), ql.EuropeanExercise(today + 1825)
        )
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 100000))
        expected.append(option.NPV() / abs(skew))
    found = dynamics([2, 3], 0.009, skew, epsilon, correlation=correlation).time_values(OFFSETS)
    np.testing.assert_allclose(in_bp(found, 5), in_bp(np.array(expected), 5), atol=0.01)


@pytest.mark.parametrize(("skews", "averaging_error"), [(np.full(10, 15.0), 0.0), (np.linspace(5, 25, 10), 0.7)])
def test_time_dependent_parameters_match_simulation_and_their_averages(skews, averaging_error):
    """The transform is exact in the volatilities, and averages the skew."""
    volatilities, epsilons = np.linspace(0.012, 0.007, 10), np.linspace(1.3, 0.7, 10)
    steps, pieces, blocks = 80, np.arange(80) // 8, []
    timeline = Timeline(np.arange(steps + 1), 2)
    for block in range(16):
        draws, moved = Draws(1, block, 2**14), 0.0
        variance = MeanRevertingVariance(0.3).simulate(
            np.full(steps, 1 / 16), epsilons[pieces], timeline.normals(draws, 1, steps)
        )
        for k, shock in enumerate(timeline.normals(draws, 0, steps)):
            skew, spread = skews[pieces[k]], volatilities[pieces[k]] * np.sqrt((variance[k] + variance[k + 1]) / 32)
            moved = moved + (1 + skew * moved) * np.expm1(skew * spread * shock - 0.5 * (skew * spread) ** 2) / skew
        blocks.append(in_bp(np.maximum(np.where(OFFSETS >= 0, 1, -1) * (moved[:, None] - OFFSETS), 0).mean(axis=0), 5))
    model = dynamics(np.full(10, 0.5), volatilities, skews, epsilons)
    exact, averaged = (in_bp(model.time_values(OFFSETS, formula), 5) for formula in ("transform", "averaged"))
    assert (np.abs(exact - np.mean(blocks, axis=0)) < np.std(blocks, axis=0, ddof=1) + averaging_error).all()
    np.testing.assert_allclose(averaged, exact, atol=1.2)


def test_the_expansions_error_is_of_fourth_order():
    errors = []
    for epsilon in (0.2, 0.4):
        model = dynamics([2, 3], [0.008, 0.01], 10, epsilon)
        errors.append(
            np.abs(in_bp(model.time_values(OFFSETS, "expansion"), 5) - in_bp(model.time_values(OFFSETS), 5)).max()
        )
    assert errors[1] < 0.15
    assert errors[1] / errors[0] == pytest.approx(16, rel=0.25)


@pytest.mark.parametrize("reversion", [0.0, 0.3])
def test_the_kernels_smiles_are_those_of_the_complex_transform_and_copies_are_exact(reversion):
    random = np.random.default_rng(1)
    lengths, offsets = np.tril(random.uniform(0.1, 2, (7, 7))), np.tile(OFFSETS / 2, (7, 1))
    first = np.array([0.01, 30, 1.5])[:, None, None] * random.uniform([[[0.5]], [[-1]], [[0]]], 1, (3, 7, 7))
    trials = np.array(
        [first * (1 + 0.1 * (np.arange(7) == n) * (np.arange(3) == n % 3)[:, None, None]) for n in range(-1, 7)]
    )
    found = smile_table(lengths, *trials.swapaxes(0, 1), offsets, reversion, 24, implied=False)
    for own, trial in zip(found, trials, strict=True):
        expected = RateDynamics(lengths, *trial, reversion, 1e-12).time_values(offsets, points=24)
        np.testing.assert_allclose(own, expected, rtol=1e-7, atol=1e-13)
        alone = smile_table(lengths, *trial[:, None], offsets, reversion, 24, implied=False)[0]
        np.testing.assert_allclose(own, alone, rtol=1e-12)
