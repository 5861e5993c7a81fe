"""The Markov-functional models' Greeks and ladders, against shocks and bumps."""

import numpy as np
import pytest
from spread_markets import MATRIX, correlations, option
from support import flat_market, job, price, trade

from benchmarks.ladder_checks import against_bumping

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("name", ["markov_functional", "markov_functional_parametric"])]
EUROPEAN = trade("swaption", "2028-06-19", "2038-06-19", 0.028)


def test_small_shocks_are_the_greeks(name):
    sizes = 0.01, 1, 5
    shocks = {f"{key} {size}": {key: f"{size}bp"} for key in ("normal_vol", "parallel") for size in sizes}
    keys = {"models": name, "monte_carlo": {"paths": 4096}, "scenarios": {"table": shocks}}
    content = job([EUROPEAN, option("cms_cap", 3, 0.002)], MATRIX + correlations(0.8, 0.84), **keys)
    base = price(content | {"risk": ["vega", "delta", "gamma"]}).isel(model=0)
    changes = np.array([price(content, n + 1).pv.values[0] - base.pv.values for n in range(len(shocks))])
    by_volatility, by_rate = np.split(changes / np.tile(sizes, 2)[:, None], 2)
    np.testing.assert_allclose(by_volatility[:, 0], base.vega[0], rtol=2e-3)
    np.testing.assert_allclose(by_volatility[:, 1], base.vega[1], rtol=0.02)
    slopes = base.delta[0].item() + base.gamma[0].item() * (np.array(sizes) - 1) / 2
    np.testing.assert_allclose(by_rate[:, 0], slopes, rtol=0.005)


def test_vega_is_its_scenario_on_a_30_year_swap(name):
    book, shock = [trade("swaption", "2031-06-17", "30Y", 0.03)], {"table": {"up": {"normal_vol": "1bp"}}}
    content = job(book, flat_market(), models=name, risk=["vega"], scenarios=shock, monte_carlo={"paths": 2048})
    base, shocked = price(content), price(content | {"risk": []}, 1)
    assert shocked.pv.item() - base.pv.item() == pytest.approx(base.vega.item(), rel=1e-4)


def test_every_rung_agrees_with_bumping(name):
    misses = {(ladder, worst): miss for ladder, miss, worst in against_bumping(name) if miss > 1}
    if name == "markov_functional_parametric" and list(misses) == [("vega_ladder", "snowball 5Y")]:
        pytest.xfail(f"a known miss, which docs/validation.md reports: {misses}")
    assert not misses
