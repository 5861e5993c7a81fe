"""What an exercise rule sees, its run-time test, and the P&L of callables under small shocks."""

import re

import numpy as np
import pytest
from support import assert_within_error, flat_market, job, price, trade

from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.job.load import load_job
from riskbatch.pricing.exercise import anchors
from riskbatch.pricing.exercise.outlook import Outlook

CALLABLE = {"side": "receive", "frequency": "1Y", "call_right": "short"}
STEEPENER = trade(
    "steepener", "2026-12-17", "12Y", 0.0, coupon_index="CMS10Y-CMS2Y", coupon_gearing=8, coupon_cap=0.08, **CALLABLE
)
BERMUDAN = trade("bermudan", "2027-06-17", "2033-06-17", 0.03)
SNOWBALL = trade("snowball", "2027-06-17", "2033-06-17", 0.03, previous_coupon=0.03, **CALLABLE)
LMM = {"lmm": {"calibrate_to": "caplets"}}
ON_PATHS = {"paths": {"type": "hull_white", "method": "monte_carlo"}}
FEW = {"paths": 2048, "regression_paths": 4096}
BP = 100.0  # of the notional


def steepener(**sampling):
    return price(job([STEEPENER], models=LMM, monte_carlo=FEW | sampling)).isel(model=0, trade=0)


def changes(trades, shocks, **keys):
    """The P&L of each shock, by (shock, trade)."""
    table = {str(n): shock for n, shock in enumerate(shocks)}
    loaded = load_job(job(trades, flat_market(slope=0.02), scenarios={"table": table}, **keys))
    prices = sweep_in_process(loaded, range(len(shocks) + 1)).cells["pv"][:, 0]
    return prices[1:] - prices[0]


def test_a_rule_that_cannot_see_the_later_coupons_is_doubted(monkeypatch):
    def next_coupon_and_two_bonds(self, state, seen=Outlook.regressors):
        regressors, bonds = 0 * seen(self, state), state[self.layout.bonds]
        regressors[:3] = state[0], bonds[4], bonds[0]
        return regressors

    good = steepener()
    monkeypatch.setattr(Outlook, "regressors", next_coupon_and_two_bonds)
    blind = steepener()
    assert blind.pv - good.pv > 15 * BP
    assert "doubt: a richer exercise rule" in blind.message.item()
    assert "exercise rule" not in good.message.item()


def test_a_rule_on_too_few_paths_is_doubted():
    assert "doubt: a richer exercise rule" in steepener(regression_paths=64).message.item()


@pytest.mark.slow
def test_a_steepeners_duality_gap_is_small():
    found = steepener(regression_paths=16384, upper_bound=True)
    assert found.duality_gap + 2 * found.duality_gap_stderr < 5 * BP


@pytest.mark.parametrize(
    ("trades", "models", "key", "risk", "unit"),
    [
        ([BERMUDAN, SNOWBALL], ON_PATHS, "parallel", "delta", 1e-4),
        pytest.param([BERMUDAN, SNOWBALL], ON_PATHS, "normal_vol", "vega", 1e-4, marks=pytest.mark.slow),
        pytest.param([STEEPENER], LMM, "correlation_decay", "corr", -0.005, marks=pytest.mark.slow),
    ],
)
def test_a_small_shock_gives_the_greeks_profit(trades, models, key, risk, unit):
    keys, sizes = {"models": models, "monte_carlo": FEW}, np.array([0.01, -0.01, 1.0, -1.0])
    content = job(trades, flat_market(slope=0.02), risk=[risk], bumps={"central": True}, **keys)
    slopes = changes(trades, [{key: unit * size} for size in sizes], **keys) / sizes[:, None]
    # A rise and a fall together cancel the gamma.
    np.testing.assert_allclose(
        [*slopes[:2], slopes[2:].mean(axis=0)], price(content)[risk].values[[0, 0, 0]], rtol=0.02
    )


def test_gamma_on_paths_is_the_grids():
    models = ON_PATHS | {"grid": {"type": "hull_white"}}
    found = price(job([BERMUDAN], models=models, risk=["gamma"], monte_carlo={"paths": 8192})).isel(trade=0)
    assert abs(found.gamma[0] - found.gamma[1]) < 4 * found.gamma_stderr[0] < 0.2 * found.gamma[1]


@pytest.mark.slow
def test_profit_follows_the_grid_from_the_smallest_shock_to_a_large_one():
    shocks = [{"parallel": size * 1e-4} for size in (0.01, 1, 5, 10, 20, 25, 30, 35, 40, 50, 100)]
    exact = changes([BERMUDAN], shocks, models="hull_white")
    np.testing.assert_allclose(changes([BERMUDAN], shocks, models=ON_PATHS), exact, rtol=0.02)


def test_a_scenario_has_one_price_however_the_bases_decisions_reach_it(monkeypatch):
    keys, shocks = {"models": ON_PATHS, "monte_carlo": FEW}, [{"parallel": 3e-4}]
    swept = changes([BERMUDAN], shocks, **keys)
    np.testing.assert_allclose(changes([BERMUDAN], shocks, risk=["delta"], risk_scenarios="all", **keys), swept, 1e-6)
    monkeypatch.setattr(anchors, "_KEPT_PATHS", 512)
    assert changes([BERMUDAN], shocks, **keys).tobytes() == swept.tobytes()


@pytest.mark.slow
def test_a_large_shock_that_leaves_the_spread_alone_is_a_run_on_its_market():
    keys = {"models": LMM, "monte_carlo": FEW}
    shocked = job([STEEPENER], flat_market(slope=0.02), scenarios={"table": {"up": {"parallel": 0.02}}}, **keys)
    separate = job([STEEPENER], flat_market(rate=0.05, slope=0.02), **keys)
    np.testing.assert_allclose(price(shocked, 1).pv, price(separate).pv, rtol=1e-6)


def test_a_scenarios_theta_is_that_of_a_run_on_its_market():
    keys = {"models": ON_PATHS, "monte_carlo": FEW, "risk": ["theta"]}
    shocked = job([BERMUDAN], flat_market(), scenarios={"table": {"up": {"normal_vol": 5e-4}}}, risk_scenarios="all")
    separate = price(job([BERMUDAN], flat_market(vol=0.0085), **keys))
    np.testing.assert_allclose(price(shocked | keys, 1).theta, separate.theta, rtol=1e-4)


GAUSSIAN = {"type": "cheyette_dd", "volatility": 0.008, "skew": 0}
GRID_AND_PATHS = {"grid": GAUSSIAN, "paths": GAUSSIAN | {"method": "monte_carlo"}}


def ranges(*frequencies):
    terms = CALLABLE | {"range_lower": 0.025, "range_upper": 0.035}
    return [trade("range_accrual", "2027-06-17", "6Y", 0.07, range_frequency=each, **terms) for each in frequencies]


def test_what_a_barriers_ramp_takes_from_a_right_is_a_doubt():
    found = price(job(ranges("period", "1M"), flat_market(), models=GRID_AND_PATHS, monte_carlo={"paths": 8192}))
    (grid, paths), (once, monthly) = found.pv.values, found.message.values[1]
    said = float(re.search(r"undervalues the right by about (\d+) bp", once)[1])
    assert paths[0] - grid[0] == pytest.approx(said * BP, rel=0.3)
    assert "ramp" not in monthly
    assert abs(paths[1] - grid[1]) < 5 * BP + 2 * found.pv_stderr[1, 1]


def test_a_rule_sees_the_ramp_that_its_paths_pay_on():
    terms = CALLABLE | {"side": "pay", "range_lower": 0.03, "range_frequency": "period"}
    note = trade("range_accrual", "2027-06-17", "2Y", 0.06, **terms)
    found = price(job([note], flat_market(), models=GRID_AND_PATHS, risk=["delta"], bumps={"central": True}))
    # A rule that sees a step is 30% out. One that sees the ramp is still about 4% out.
    exact = found.delta.values[0]
    assert_within_error(found.sel(model="paths"), exact, bias=0.04 * abs(exact), variable="delta")
