"""The LMM's kernels against the plain formulas, in double precision."""

import numpy as np
import pytest

from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.sheets import draw_sheets
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import FLAT, Volatility
from riskbatch.numerics.draws import Draws

FORWARD, SHIFT = 0.03, 0.1


def model_of(rates, volatility, factors):
    grid = TenorGrid(0, 12, rates, 1)
    strip = Strip("test", "caplets", grid, np.ones(rates), np.full(rates, FORWARD), np.full(rates, SHIFT))
    return Lmm(strip, Correlation.exponential(grid, 0.2, factors), Volatility(FLAT, volatility), {}, None)


def bonds(dates, maturities):
    return Baskets.single(np.asarray(dates), np.asarray(maturities), np.ones(len(dates)))


@pytest.mark.parametrize("factors", [None, 2])
def test_dates_that_need_different_rates_lie_on_one_brownian_motion(factors):
    model, volatility = model_of(8, 1e-3, factors), 1e-3  # so low that the drift is nothing
    tenors = model.grid.dates
    # The dates that reach furthest are in the middle of the step, so the others are bridged to and from them.
    reaches = {30: 4, 70: 3, 110: 7, 150: 3, 151: 5, 200: 4, 260: 7, 300: 3, int(tenors[3] - tenors[2]): 4}
    days, rates = np.array(
        [(tenors[2] + day, rate) for day, reach in reaches.items() for rate in range(3, reach + 1)]
    ).T
    baskets = Baskets.stack([bonds(days, tenors[rates]), bonds(days, tenors[rates + 1])])
    paths = model.simulate(Draws(1, 0, 2**15), int(days.max()), int(tenors[-1]))
    near, far = np.split(paths.observe(baskets), 2)
    moves = np.log((1 + FORWARD) * near / far - 1 + SHIFT) / volatility
    # Each is taken from the step's start, or the two years before would hide the bridge.
    moves -= paths.state_rows(paths.layout.rows[np.searchsorted(model.grid.steps, tenors[2])] + rates) / volatility
    expected = np.minimum.outer(days, days) - tenors[2]
    expected = expected / 365 * model.correlation.matrix()[np.ix_(rates, rates)]
    np.testing.assert_allclose(np.cov(moves), expected, atol=4 * np.sqrt(2 / 2**15) * expected.max())
    same_rate = (rates[:, None] == rates) & (days[:, None] < days)
    gaps = (moves[:, None, :4096] - moves[:, :4096]).var(axis=2)[same_rate]
    np.testing.assert_allclose(gaps, (days - days[:, None])[same_rate] / 365, rtol=4 * np.sqrt(2 / 4096))


def test_single_precision_leaves_rates_and_bonds_where_double_would():
    model, draws = model_of(40, 0.06, 1), Draws(1, 0, 256)
    grid, deviations = model.grid, model.deviations
    steps = len(grid.periods) - 1
    shocks = draw_sheets(grid, model.correlation.factors, draws, steps, grid.rates, False).values[0]

    def weight(x):
        return np.exp(x) / (1 - SHIFT + np.exp(x))

    x, deflators = np.full((grid.rates, draws.size), np.log(FORWARD + SHIFT)), np.ones(draws.size)
    for k, m in enumerate(grid.periods[:steps]):
        s, new = deviations[k, m:, None], x[m:]
        for _ in range(8):  # the trapezium rule, solved to the end
            pulls = s * (weight(x[m:]) + weight(new)) / 2
            new = x[m:] + s * (shocks[k] - s / 2 + np.cumsum(pulls, axis=0) - pulls[0])
        x[m:] = new
        if k + 1 < steps and grid.periods[k + 1] > m:
            deflators *= (1 + FORWARD) / (1 - SHIFT + np.exp(x[m + 1]))
    last = int(grid.steps[steps])
    paths = model.simulate(draws, last, int(grid.dates[-1]))
    assert (
        1e4 * np.abs(np.exp(paths.state_rows(paths.layout.rows[steps] + np.array([39]))) - np.exp(x[39])).max() < 0.005
    )
    own = paths.observe(bonds([last], grid.dates[-1:]))[0]
    misses = own / (deflators * (1 + FORWARD) / (1 - SHIFT + np.exp(x[39]))) - 1
    assert np.sqrt(np.mean(misses**2)) < 3e-7
