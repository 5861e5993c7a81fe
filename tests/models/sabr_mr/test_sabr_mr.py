"""SABR with mean reversion against Hagan's formula, Euler's scheme and the paper's tables."""

import numpy as np
import pandas as pd
import pytest
from support import ANNUAL, assert_within_error, job, price, quote, set_up, trade

import riskbatch
from riskbatch.models.sabr_mr.european import Conditional, Parameters
from riskbatch.models.sabr_mr.terminal_swap_rate import TerminalSwapRate
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.increments import Timeline
from riskbatch.numerics.options import implied_normal_deviation
from riskbatch.numerics.sabr import sabr_volatility

# Kaisajuntti and Kennedy, "Stochastic Volatility for Interest Rate Derivatives", beta = 0: tables 3.3 and 3.2.
PAPER = Parameters(a=0.006, c=0.065, kappa=0.098, nu=0.317, rho=0.033)
TIMES = np.array([2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30.0])
ALPHAS = np.array([57, 56, 56, 55, 54, 54, 53, 53, 52, 50, 48, 44, 41, 38]) / 1e4
NUS = np.array([309, 290, 278, 275, 268, 263, 255, 249, 243, 233, 221, 203, 192, 183]) / 1e3
RHOS = np.array([60, 42, 23, 3, 7, 12, 17, 22, 27, 28, 31, 35, 38, 41]) / 1e3
OFFSETS = np.array([-200, -100, -50, -25, 0, 25, 50, 100, 200]) / 1e4
BERMUDAN = trade("bermudan", "2028-06-15", "2036-06-15", 0.047, "ANNUAL")


def smiles(own, times, skew=0.0, offsets=OFFSETS):
    values = Conditional.of(own, times, 16384).time_values(np.tile(offsets, (len(times), 1)), 0 * times + skew)
    return 1e4 * implied_normal_deviation(values, 0.0, offsets) / np.sqrt(times)[:, None]


def hagan(times, alphas, rhos, nus):
    columns = (each[:, None] for each in (times, alphas, rhos, nus))
    time, alpha, rho, nu = columns
    return 1e4 * sabr_volatility(np.array(0.047), 0.047 + OFFSETS, time, alpha, 0.0, rho, nu, True)


def cube_job(vols, settings, trades=(BERMUDAN,)):
    market = [quote("zero_rate", "ANNUAL", 0.046, tenor=f"{years}Y") for years in (1, 41)]
    for time, smile in zip(TIMES, vols, strict=True):
        market += [
            quote("swaption_normal_vol", "ANNUAL", vol / 1e4, f"{time:.0f}Y", "10Y", f"ATM{1e4 * offset:+.0f}bp")
            for offset, vol in zip(OFFSETS, smile, strict=True)
        ]
    return job(list(trades), market, models=settings, indices={"ANNUAL": ANNUAL})


def test_with_no_reversion_it_is_sabr():
    """The trend c = −ν² / 2 makes the volatility a martingale."""
    found = smiles(Parameters(0.01 * np.exp(-0.045 / 2), -0.045, 0, 0.3, -0.3), np.array([0.5]))
    expected = hagan(*np.array([[0.5], [0.01], [-0.3], [0.3]]))
    np.testing.assert_allclose(found[:, 1:-1], expected[:, 1:-1], atol=0.1)  # Hagan's is an expansion near the money


@pytest.mark.parametrize("skew", [0.0, 12.0])
def test_conditional_simulation_matches_eulers_scheme(skew):
    own, steps, blocks = Parameters(0.009, 0.1, 0.2, 0.36, 0.4), 320, []
    timeline, length = Timeline(np.arange(steps + 1), 2), 10 / steps
    for block in range(16):
        draws, state, move = Draws(1, block, 4096), 0.0, 0.0
        for k, (tied, free) in enumerate(zip(*(timeline.normals(draws, n, steps) for n in (0, 1)), strict=True)):
            size = own.a * np.exp(-own.c * (10 - (k + 0.5) * length) + state) * np.sqrt(length)
            shock = size * (own.rho * tied + np.sqrt(1 - own.rho**2) * free)
            move = move + (1 + skew * move) * (
                np.expm1(skew * shock - 0.5 * (skew * size) ** 2) / skew if skew else shock
            )
            state = state * np.exp(-own.kappa * length) + own.nu * np.sqrt(length * (1 - own.kappa * length)) * tied
        values = np.maximum(np.where(OFFSETS >= 0, 1, -1) * (move[:, None] - OFFSETS), 0).mean(axis=0)
        blocks.append(1e4 * implied_normal_deviation(values, 0.0, OFFSETS) / np.sqrt(10))
    errors = np.std(blocks, axis=0, ddof=1) / 4
    np.testing.assert_array_less(
        np.abs(smiles(own, np.array([10.0]), skew)[0] - np.mean(blocks, axis=0)), 4 * errors + 0.1
    )


def test_the_papers_parameters_give_its_per_expiry_sabr_smiles():
    own, each = smiles(PAPER, TIMES), hagan(TIMES, ALPHAS, RHOS, NUS)
    assert np.abs(own - each).max() < 4  # a is printed to one digit, which alone allows 5 bp
    assert np.abs(own * (each / own)[:, 4:5] - each).max() < 1.5


@pytest.mark.parametrize("beta", [0, 0.5])
def test_calibration_recovers_the_driver_and_the_terminal_swap_rate_model_keeps_its_smiles(beta):
    settings = {"beta": beta, "shift": 0, "terminal_swap_rate": True}
    setup = set_up(cube_job(smiles(PAPER, TIMES, beta / np.expm1(0.046)), {"sabr_mr": settings}))
    fit = setup.model.fit(setup.market)
    found = {name: values for name, (_, values) in fit.parameters.items()}
    np.testing.assert_allclose([found[name][0] for name in PAPER._fields], PAPER, rtol=0.1)
    np.testing.assert_allclose(found["at_the_money_scaling"], 1, atol=0.01)
    assert found["terminal_swap_rate_gap"].max() < 0.5e-4
    at_the_money = [n for n, label in enumerate(fit.labels) if not label.startswith("driver")]
    assert np.abs(fit.model - fit.market)[at_the_money].max() < 0.5e-4


def test_a_bermudan_by_adi_agrees_with_monte_carlo():
    settings = {"type": "sabr_mr", "calibration_paths": 8192, "driver": PAPER._asdict() | {"rho": -0.3}}
    results = price(cube_job(smiles(PAPER, TIMES), {"adi": settings, "paths": settings | {"method": "monte_carlo"}}))
    assert results.method.values.ravel().tolist() == ["grid", "monte_carlo"]
    assert_within_error(results.isel(model=1), results.pv.values[0], bias=0.004 * results.pv.values[0])


def test_with_no_skew_the_terminal_swap_rate_model_is_exact_out_to_the_far_strikes_of_short_options():
    times, offsets = np.array([0.08, 1.0, 10.0]), np.outer([0.3, 1, 2], OFFSETS)
    own = PAPER._replace(a=0.009, rho=0.4)
    fitted = TerminalSwapRate.fit(own, times, np.ones(3), np.zeros(3), np.array([8.0, 7.7, 5.5]), offsets)
    found, exact = (implied_normal_deviation(each, 0.0, offsets) for each in (fitted.time_values, fitted.separate))
    assert (np.abs(found - exact) / np.sqrt(times)[:, None]).max() < 0.01e-4


@pytest.mark.parametrize("beta", [0.0, 0.5])
def test_a_history_of_sabr_smiles_gives_back_its_beta_and_tells_it_from_heston(beta):
    shocks = np.random.default_rng(1).normal(0, 0.06, (2, 60)).cumsum(axis=1)
    forwards, alphas = 0.045 + 0.007 * shocks[0], 0.007 / 0.045**beta * np.exp(0.3 * shocks[1])
    strikes = forwards[:, None] + [-0.01, 0, 0.01]
    vols = sabr_volatility(
        forwards[:, None], strikes, np.array(10.0), alphas[:, None], beta, np.array(-0.1), np.array(0.27), False
    )
    history = pd.DataFrame(vols, columns=["below", "at_the_money", "above"]).assign(forward=forwards)
    found = riskbatch.smile_dynamics(history, 10)
    assert found.beta == pytest.approx(beta, abs=1e-3)
    assert abs(found.beta_raw - beta) < 0.15
    np.testing.assert_allclose(found.response.sel(model=f"sabr {beta:g}"), 1, atol=1e-3)
    assert found.response.sel(model="heston", measure="slope") < 0
    with pytest.raises(ValueError, match="no column above"):
        riskbatch.smile_dynamics(history.drop(columns="above"), 10)
