"""The four LIBOR market models fit their quotes, follow `market` between them, and move smoothly with them."""

import numpy as np
import pytest
from support import EURIBOR, job, quote, set_up, slow_but, trade

from benchmarks.ladder_checks import against_bumping
from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.errors import PricingError
from riskbatch.job.load import load_job
from riskbatch.models.calibration.options import options_on
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.stochastic_lmm.weekly_matrices import swaption_matrix

FOUR = ["lmm", "lmm_sv", "lmm_stochastic_abcd", "lmm_two_regime"]
SWAPTION = trade("swaption", "2029-06-19", "2032-06-19", 0.03)


def humped(expiry, tenor):
    return 0.006 + 0.004 * (1 + expiry) * np.exp(-0.4 * expiry) / (1 + 0.08 * tenor)


def matrix(expiries, tenors, vol=humped, rate=lambda _: 0.03, kind="normal", last=30):
    curve = [quote("zero_rate", EURIBOR, rate(years), tenor=f"{years}Y") for years in (1, 2, 5, 10, last)]
    name = f"swaption_{kind}_vol"
    return curve + [quote(name, EURIBOR, vol(n, m), f"{12 * n:g}M", f"{m}Y") for n in expiries for m in tenors]


GAPS = (0.25, 1, 2, 5, 10), (1, 2, 5, 10)
MARKETS = {
    "gaps": matrix(*GAPS),
    "one quote": matrix([5], [5]),
    "one expiry": matrix([2], GAPS[1]),
    "one tenor": matrix(GAPS[0], [10]),
    "inverted": matrix(*GAPS, lambda n, m: 0.006 + 0.014 * np.exp(-n / 2 - m / 10), lambda n: 0.025 + 0.04 / (1 + n)),
    "high": matrix(*GAPS, lambda n, m: 3 * humped(n, m), lambda n: 0.15 - 0.001 * n),
    "black": matrix(*GAPS, lambda n, m: 0.45 - 0.01 * n - 0.005 * m, lambda n: 0.02 + 0.0004 * n, "black"),
}
CASES = [(model, market) for model in FOUR for market in MARKETS]
QUICK = [case for case in CASES if case[0] == "lmm" or case == ("lmm_two_regime", "one expiry")]


@pytest.mark.parametrize("case", slow_but(CASES, *QUICK), ids=", ".join)
def test_europeans_match_their_quotes_and_are_near_the_market_between_and_beyond_them(case):
    setup = set_up(job([SWAPTION], MARKETS[case[1]], models=case[0]))
    others = swaption_matrix(setup.market, EURIBOR, np.array([2 / 12, 0.75, 1.5, 3, 4, 7, 12]), np.array([1, 3, 6, 13]))
    quoted, between = quoted_options(setup.market, setup.model.strip), options_on(setup.market, others.rates)
    for options, tolerance in ((quoted, 0.01), (between, 0.05)):
        np.testing.assert_allclose(setup.model.time_values(options), options.time_values(), rtol=tolerance)


def test_a_black_volatility_that_no_model_can_extrapolate_does_not_fail_the_fit():
    setup = set_up(job([SWAPTION], matrix([1, 2], [1, 5], lambda *_: 0.9, lambda _: 0.08, "black"), models="lmm"))
    options = quoted_options(setup.market, setup.model.strip)
    np.testing.assert_allclose(setup.model.time_values(options), options.time_values(), rtol=0.01)


SMALL = matrix((1, 2, 5), (1, 5), last=12)
SMOOTH = {name: {"type": name} for name in FOUR} | {
    "cev": {"type": "lmm_sv", "skew": "cev"},
    "fitted coefficients": {"type": "lmm_stochastic_abcd", "fit": "smile"},
    "unscaled regimes": {"type": "lmm_two_regime", "scalings": False},
}


@pytest.mark.parametrize("name", slow_but(list(SMOOTH), "lmm_two_regime"))
def test_a_small_shock_gives_the_profit_that_the_greeks_say(name):
    """At the money the price is nearly linear in volatility. Gamma takes under 1% for each bp of rates."""
    sizes = np.array([0.01, 1, 5])
    table = {f"{key} {size}": {key: size / 1e4} for key in ("normal_vol", "parallel") for size in sizes.tolist()}
    keys = {"risk": ["vega", "delta"], "scenarios": {"table": table}, "monte_carlo": {"paths": 8192}}
    cells = sweep_in_process(load_job(job([SWAPTION], SMALL, models={"m": SMOOTH[name]}, **keys)), range(7)).cells
    profits = (cells["pv"][1:] - cells["pv"][0]).reshape(2, 3) / sizes
    np.testing.assert_allclose(profits[0], cells["vega"][0].item(), rtol=0.02)
    np.testing.assert_array_less(np.abs(profits[1] / cells["delta"][0].item() - 1), 0.01 * np.maximum(sizes, 1))


@pytest.mark.parametrize("name", slow_but(FOUR, "lmm", "lmm_sv"))
def test_a_bump_a_scenario_and_a_separate_run_give_one_model(name):
    base = set_up(job([SWAPTION], SMALL, models=name))
    moved = [each | {"value": each["value"] + 2e-4} if each["expiry"] == "24M" else each for each in SMALL]
    apart, scope = set_up(job([SWAPTION], moved, models=name)), CalibrationBasket(EURIBOR)
    options = options_on(
        apart.market, quoted_options(apart.market, apart.model.strip).rates, offsets=np.full((6, 1), 0.01)
    )
    for start in (base.settings.calibrate, base.settings.calibrate_from):
        found = start(apart.market, scope, base.model).time_values(options)
        np.testing.assert_allclose(found, apart.model.time_values(options), rtol=1e-5)


@pytest.mark.parametrize("limit", ["newton._MOST_STEPS", "least_squares._MOST_ROUNDS"])
def test_a_fit_that_does_not_converge_fails(limit, monkeypatch):
    monkeypatch.setattr(f"riskbatch.numerics.{limit}", 1)
    with pytest.raises(PricingError, match="did not converge"):
        set_up(job([SWAPTION], SMALL, models="lmm_sv"))


@pytest.mark.slow
@pytest.mark.parametrize("name", FOUR)
def test_every_rung_agrees_with_bumping(name):
    misses = list(against_bumping(name))
    assert max(miss for _, miss, _ in misses) <= 1, misses
