"""The papers' own ways to calibrate an LMM."""

import numpy as np
import pytest
from support import ANNUAL, EURIBOR, day, job, quote, set_up, trade

from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.factors import Factors
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.drivers import CurveDriver
from riskbatch.models.stochastic_lmm.parameters import CoefficientSettings
from riskbatch.numerics.draws import Draws

SWAPTION = trade("swaption", "2028-06-19", "2033-06-19", 0.03)
CURVE = [quote("zero_rate", EURIBOR, 0.01 + 0.002 * years, tenor=f"{years}Y") for years in (1, 3, 5, 10, 15, 21)]
NODES = [(f"{expiry}Y", f"{tenor}Y") for expiry in (1, 2, 3, 5, 7, 10) for tenor in (1, 2, 5, 10)]


def matrix(volatilities):
    return CURVE + [
        quote("swaption_normal_vol", EURIBOR, vol, *node) for node, vol in zip(NODES, volatilities, strict=True)
    ]


def test_white_and_rebonatos_six_parameters_come_back_from_their_own_matrix():
    curve, true = Abcd(-0.02, 0.09, 0.6, 0.11), {"displacement": 0.02, "correlation": {"decay": 0.08}}
    ready = set_up(job([SWAPTION], matrix([0.008] * len(NODES)), models={"lmm": true}))
    options = quoted_options(ready.market, ready.model.strip)
    frozen = FrozenOptions.of(options, ready.model.strip, ready.model.correlation)
    market = matrix(options.implied(frozen.time_values(frozen.deviations(Volatility(curve)), options.offsets)[:, 0]))
    paper = {"scalings": False, "displacement": "swaptions", "correlation": {"decay": "swaptions"}}
    ready = set_up(job([SWAPTION], market, models={"lmm": paper}))
    found = {name: values[0] for name, (_, values) in ready.model.fit(ready.market).parameters.items()}
    assert found.pop("chi_square_one_curve") < 0.01
    assert found == pytest.approx(curve._asdict() | {"displacement": 0.02, "correlation_decay": 0.08}, rel=0.03)
    lower = ready.settings.with_decay_shift(-0.005).calibrate(ready.market, CalibrationBasket(EURIBOR), ready.model)
    assert lower.correlation.shape.decays[0] == pytest.approx(found["correlation_decay"] - 0.005, abs=1e-6)


def terminal_correlations(model, count):
    """Of ln(L + δ) at the fixings, on other paths than the fit's."""
    grid, rates = model.grid, np.arange(1, count + 1)
    paths = model.simulate(Draws(7, 0, 16384), int(grid.dates[count]), int(grid.dates[count + 1]))
    return np.corrcoef(paths.state_rows(paths.layout.rows[np.searchsorted(grid.steps, grid.dates[rates])] + rates))


def test_an_lmm_matches_a_matrix_of_terminal_correlations_or_another_lmms():
    market = [quote("zero_rate", "ANNUAL", 0.04, tenor="8Y"), quote("caplet_black_vol", "ANNUAL", 0.2, "7Y")]
    cap = trade("cap", "2027-06-15", "2032-06-15", 0.04, "ANNUAL")
    other = {"volatility": "flat", "correlation": {"decay": 0.2}}

    def calibrated(settings):
        ready = set_up(job([cap], market, indices={"ANNUAL": ANNUAL}, models={"lmm": settings}))
        fit = ready.model.fit(ready.market)
        np.testing.assert_allclose(fit.model, fit.market, atol=1e-5)
        return terminal_correlations(ready.model, 6)

    times = np.arange(1, 7)
    wanted = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times)) * np.exp(
        -0.2 * np.abs(times[:, None] - times)
    )
    assert np.abs(calibrated({"volatility": "flat"}) - wanted).max() > 0.1
    for keys in ({"terminal_correlations": wanted.tolist()}, {"match_lmm": other}):
        np.testing.assert_allclose(calibrated({"volatility": "flat", "displacement": 0.03} | keys), wanted, atol=0.01)


def test_terminal_correlations_that_no_model_can_have_are_a_doubt():
    """A rate cannot move as one with a later rate, which goes on moving after it has fixed."""
    market = [quote("zero_rate", "ANNUAL", 0.04, tenor="5Y"), quote("caplet_black_vol", "ANNUAL", 0.2, "4Y")]
    settings = {"volatility": "flat", "terminal_correlations": np.ones((3, 3)).tolist()}
    cap = trade("cap", "2027-06-15", "2030-06-15", 0.04, "ANNUAL")
    ready = set_up(job([cap], market, indices={"ANNUAL": ANNUAL}, models={"lmm": settings}))
    said, miss = ready.model.fit(ready.market).doubt.rsplit(" ", 1)
    assert said.startswith("the model misses a terminal correlation")
    assert float(miss) == pytest.approx(1 - 3**-0.5, abs=0.02)


def test_each_abcd_coefficient_reverts_at_its_own_speed():
    own = CoefficientSettings(a=0.3, b=0.1, c=0.2, d=0.25, reversion={"a": 0.1, "b": 0.5, "c": 2, "d": 1})
    grid = set_up(job([SWAPTION], matrix([0.008] * len(NODES)), models="lmm")).model.grid
    moves = CurveDriver((Abcd(0, 0, 1, 0.1),), coefficients=own)._moves(grid, Draws(1, 0, 8192), 10)[1][:, -1]
    sizes, speeds = np.array([0.25, 0.3, 0.1, 0.2]), np.array([1, 0.1, 0.5, 2])
    np.testing.assert_allclose(
        moves.var(axis=1), -(sizes**2) * np.expm1(-2 * speeds * grid.step_times[10]) / (2 * speeds), rtol=0.03
    )


def test_the_abcd_coefficients_fit_a_smile_that_paths_then_have():
    flat = matrix([0.008] * len(NODES))
    wings = [
        row | {"strike": strike, "value": vol}
        for row in flat[len(CURVE) :]
        for strike, vol in (("ATM-200bp", 0.0079), ("ATM+200bp", 0.0092))
    ]
    misses = {}
    for fit in ("none", "smile"):
        ready = set_up(job([SWAPTION], flat + wings, models={"lmm_stochastic_abcd": {"fit": fit}}))
        smile = SmileOptions.around_the_money(ready.market, quoted_options(ready.market, ready.model.strip).rates)
        misses[fit] = np.sqrt(
            np.mean((smile.simulated(ready.model, ready.market.as_of, 8192) - smile.options.volatilities) ** 2)
        )
    assert misses["smile"] < misses["none"] / 2


def test_a_factor_for_every_rate_has_draws_in_every_step():
    grid = TenorGrid(day("2026-06-15"), 12, 8, 2)
    sheets = draw_sheets(grid, Factors(grid.rates), Draws(1, 0, 256), len(grid.periods), grid.rates, False)
    assert np.diff(sheets.offsets).tolist() == [len(grid.periods)] * grid.rates
