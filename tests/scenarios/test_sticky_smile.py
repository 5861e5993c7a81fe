"""Where a smile stays when the curves move: with the forward, or at its strikes."""

import numpy as np
import pandas as pd
import pytest
from support import ESTR, EURIBOR, flat_market, job, price, quote, slow_but, trade

from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.job.load import load_job

SLOPE, DATES = 0.1, ("2029-06-19", "5Y")  # the slope of normal volatility in the strike
SWAPTION, CAP = trade("swaption", *DATES, 0.034), trade("cap", *DATES, 0.034)
UP = {"table": {"up": {"parallel": "1bp"}}}
HISTORY = ("2026-06-11", 0.0), ("2026-06-12", 5e-4)


def skewed():
    """Every caplet has a smile, but only some swaptions, as in a real cube."""
    rows = flat_market()
    for offset in (-200, 200):
        vol, strike = 0.008 + SLOPE * offset / 1e4, f"ATM{offset:+}bp"
        rows += [quote("swaption_normal_vol", EURIBOR, vol, f"{n}Y", "10Y", strike) for n in (1, 5, 15)]
        rows += [quote("caplet_normal_vol", EURIBOR, vol, f"{n}Y", strike=strike) for n in (1, 3, 5, 10, 15)]
    return rows


def priced(trades, sticky, scenario=0, **keys):
    results = price(job(trades, skewed(), sticky_smile=sticky, **keys), scenario).isel(model=0)
    assert (results.status == "ok").all(), results.message.values
    return results


@pytest.mark.parametrize("model", slow_but(["market", "hull_white", "cheyette_dd"], "market", "hull_white"))
def test_the_two_deltas_differ_by_vega_times_the_smiles_slope(model):
    keys = {"models": [model], "risk": ["delta", "vega", "delta_ladder"], "bumps": {"central": True}}
    moving, held = (priced([SWAPTION, CAP], sticky, **keys) for sticky in ("forward", "strike"))
    assert (held.pv == moving.pv).all()
    assert (held.vega == moving.vega).all()
    # A zero rate that rises by 1 bp lifts a forward swap rate by 1.03 bp, and a six-month Act/360 rate by 1.00.
    np.testing.assert_allclose(held.delta - moving.delta, SLOPE * held.vega * [1.03, 1.0], rtol=0.03)
    # A Cheyette delta holds the noise of its calibration's paths, which the curve's rungs do not simulate again.
    gaps = abs(held.delta_ladder.sum("curve_quote") - held.delta)
    np.testing.assert_array_less(gaps, 2e-3 * held.delta + 2 * held.delta_stderr)


def test_delta_is_still_the_parallel_shock_in_a_sweep_and_alone():
    base = priced([SWAPTION, CAP], "strike", risk=["delta"])
    swept = sweep_in_process(load_job(job([SWAPTION, CAP], skewed(), sticky_smile="strike", scenarios=UP)), [1])
    np.testing.assert_allclose(swept.cells["pv"][0, 0] - base.pv, base.delta, rtol=1e-8)
    alone = priced([SWAPTION, CAP], "strike", 1, scenarios=UP, risk=["vega"], risk_scenarios="all")
    np.testing.assert_allclose(alone.pv, swept.cells["pv"][0, 0], rtol=1e-12)


def test_theta_in_a_scenario_keeps_the_smile_where_the_scenario_left_it():
    shocks = {"up": {"parallel": "50bp"}, "later": [{"parallel": "50bp"}, {"days": 1}]}
    keys = {"scenarios": {"table": shocks}, "risk": ["theta"], "risk_scenarios": "all"}
    up, later = (priced([SWAPTION, CAP], "strike", scenario, **keys) for scenario in (1, 2))
    np.testing.assert_allclose(up.theta, later.pv - up.pv, rtol=1e-6)
    assert (abs(up.theta) < 2e-3 * up.pv).all()


@pytest.mark.parametrize("has_volatilities", [False, True])
def test_a_history_of_volatilities_already_holds_the_move_along_the_smile(has_volatilities, tmp_path):
    rows = [row for row in skewed() if has_volatilities or row["type"] == "zero_rate"]
    days = [row | {"date": date, "value": row["value"] + move} for row in rows for date, move in HISTORY]
    pd.DataFrame(days).to_csv(tmp_path / "history.csv", index=False)
    scenarios = {"history": str(tmp_path / "history.csv")}
    moving, held = (priced([SWAPTION], sticky, 1, scenarios=scenarios).pv.item() for sticky in ("forward", "strike"))
    assert (held == moving) == has_volatilities


@pytest.mark.parametrize("model", ["market", "hull_white"])
def test_an_index_that_borrows_the_cube_holds_its_own_strikes(model):
    market = skewed() + [quote("zero_rate", ESTR, 0.028, tenor=f"{n}Y") for n in (1, 5, 10, 20)]
    keys = {"models": [model], "risk": ["delta", "delta_ladder"], "sticky_smile": "strike"}
    found = price(job([SWAPTION | {"index": ESTR}], market, **keys)).squeeze()
    own = np.array([ESTR in label for label in found.curve_quote.values])
    np.testing.assert_allclose(found.delta_ladder[~own], 0.0, atol=1e-6)
    np.testing.assert_allclose(found.delta_ladder[own].sum(), found.delta, rtol=2e-3)
