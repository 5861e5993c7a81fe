"""The kernels on lanes, against the same formulas in double precision, and their adjoints against bumping."""

from dataclasses import replace

import numpy as np
import pytest

from riskbatch.market.baskets import Baskets
from riskbatch.models.cheyette.dynamics import LocalRates, bond_loadings
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.path_response import PathResponse
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.sabr_mr.variance import LogVolatility
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.draws import Draws

TODAY, ONES = 20_000, np.ones(3)
TERMS = TODAY, TODAY + 4000, 0.03, TODAY + np.array([365, 1100, 2600]), np.array([0.009, 0.011, 0.008]), 8 * ONES
LINEAR = Cheyette(*TERMS, LocalRates(0.9 * ONES, 3 * ONES, True), ceiling=0.03)
FREE = replace(LINEAR, ceiling=1.0)  # for a long tail, where the bend would often fade, which no adjoint follows
STOCHASTIC = {"variance": MeanRevertingVariance(0.3), "vols_of_variance": 0.5 * ONES}
SECOND = {"second_mean_reversion": 0.4, "second_volatilities": 0.007 * ONES, "factor_correlations": -0.4 * ONES}
MODELS = {
    "linear": LINEAR,
    "power": replace(LINEAR, local=replace(LINEAR.local, levels=0.08 * ONES)),
    "square root": replace(LINEAR, **STOCHASTIC),
    "correlated": replace(LINEAR, **STOCHASTIC, correlation=-0.5),
    "lognormal": replace(FREE, variance=MeanRevertingVariance(0.3, 0.8), vols_of_variance=ONES, correlation=0.3),
    "log volatility": replace(FREE, variance=LogVolatility(0.2), vols_of_variance=0.3 * ONES, correlation=0.4),
    "two factors": TwoFactor(*TERMS, LINEAR.local, **STOCHASTIC, **SECOND, local_tenor=5.0, ceiling=0.025),
}


def swaps(dates, years):
    """Returns, on each date, an annuity, a floating leg with a payment lag, an overnight rate, and nothing."""
    ends, lags = 365 * np.arange(1, years + 1), np.array([0, 1])
    terms = np.concatenate([ends + 2, [0], ends, ends + 2, lags])
    weights = np.concatenate([np.ones(years), [1], np.full(years, -0.1), np.full(years, 0.07), [365, -365]])
    owner = (4 * np.arange(len(dates))[:, None] + np.repeat([0, 1, 2], [years, 2 * years + 1, 2])).ravel()
    return Baskets.collect(dates.repeat(4), owner, (dates[:, None] + terms).ravel(), np.tile(weights, len(dates)))


@pytest.mark.parametrize(("volatility", "years", "paths"), [(0.002, 10, 16), (0.01, 30, 512), (0.06, 30, 512)])
def test_baskets_are_sums_of_the_bonds_formula_even_where_no_series_converges(volatility, years, paths):
    model = replace(MODELS["square root"], volatilities=volatility * ONES, ceiling=1.0, skews=0 * ONES)
    steps = np.array([3, 40, 70])
    baskets = swaps(model.step_dates[steps + 1], years)
    simulated = model.simulate(Draws(1, 0, paths), int(baskets.dates.max()), 0)
    rows = simulated.states[steps].astype(np.float64).reshape(3, -1, 5, 16).swapaxes(1, 2).reshape(3, 5, paths)
    x, y, shock, added, discount = rows[baskets.owner // 4].swapaxes(0, 1)
    middles = (model.step_dates[steps] + model.step_dates[steps + 1]) / 2
    loadings = bond_loadings(0.03, (baskets.maturities - middles[baskets.owner // 4]) / 365)[:, None]
    bonds = np.exp(-discount - loadings * (x + shock + 0.5 * loadings * (y + added))).T
    found, expected = simulated.observe(baskets), baskets.total(bonds).T
    # An overnight rate is held to 0.01 bp, though each of its bonds weighs 365.
    sizes = replace(baskets, weights=np.minimum(np.abs(baskets.weights), 1.0)).total(bonds).T
    assert (np.abs(found - expected) <= 1e-6 * sizes).all()


@pytest.mark.parametrize("name", MODELS)
def test_paths_have_the_same_bits_however_far_they_go_and_whatever_they_keep(name):
    model, baskets = replace(MODELS[name], far_bond=TODAY + 9000), swaps(TODAY + np.array([0, 100, 102, 900]), 8)
    short, long = (model.simulate(Draws(1, 0, 512), TODAY + days, 0).observe(baskets) for days in (900, 3900))
    kept = model.simulate_on(Draws(1, 0, 512), baskets.dates)
    assert np.array_equal(short, long)
    assert np.array_equal(short, kept.observe(baskets))
    with pytest.raises(AssertionError, match="did not keep"):
        kept.observe(swaps(TODAY + np.array([500]), 1))


def bumped(model, size, turns):
    changes = {"volatilities": 0.01 * ONES, "skews": np.array([0, 40.0, 10.0]), "ceiling": 0.1}
    changes |= {"mean_reversion": 0.1} if turns else {}
    changes |= {"vols_of_variance": np.array([0, 1.0, 1.0])} if model.variance else {}
    changes |= {"correlation": 1.0} if model.correlation else {}
    if isinstance(model, TwoFactor):
        changes |= {"second_volatilities": 0.01 * ONES, "factor_correlations": ONES}
        changes |= {"second_mean_reversion": 1.0} if turns else {}
    return {name: replace(model, **{name: getattr(model, name) + size * each}) for name, each in changes.items()}


@pytest.mark.parametrize("turns", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_reverse_pass_gives_the_slopes_of_bumping(name, turns):
    model, size = replace(MODELS[name], family=b"one"), 2e-3
    baskets, draws = swaps(TODAY + np.array([20, 700, 703, 2000]), 12), Draws(1, 0, 2048)

    def observed(each, own=baskets):
        return each.simulate(draws, TODAY + 2000, 0).observe(own)

    base = observed(model)
    adjoints = np.tanh((base - base.mean(axis=1, keepdims=True)) / (base.std(axis=1, keepdims=True) + 1e-9))
    up, down = bumped(model, size, turns), bumped(model, -size, turns)
    response = PathResponse(model, [*up.values(), *down.values()], np.hstack([np.eye(len(up)), -np.eye(len(up))]))
    slopes = response.simulate(draws, TODAY + 2000, 0).reverse(baskets, adjoints)
    expected = np.array([np.vdot(adjoints, observed(up[key]) - observed(down[key])) for key in up])
    # The pass holds Milstein's bend where the state moves, and where the limits do.
    np.testing.assert_allclose(slopes.rungs, expected, rtol=0.01, atol=1e-3 * expected[0])
    each_bond = Baskets.single(baskets.dates[baskets.owner], baskets.maturities, np.ones(len(baskets.weights)))
    by_weights = (adjoints[baskets.owner] * observed(model, each_bond)).sum(axis=1)
    np.testing.assert_allclose(slopes.weights, by_weights, atol=1e-6 * draws.size)


def test_the_reverse_pass_goes_bond_by_bond_where_no_series_converges():
    model = replace(LINEAR, volatilities=0.06 * ONES, skews=0 * ONES, ceiling=np.inf)
    baskets, draws = swaps(TODAY + np.array([1500]), 10), Draws(1, 0, 256)
    up, down = (replace(model, volatilities=model.volatilities + each) for each in (1e-4, -1e-4))
    base, higher, lower = (each.simulate(draws, TODAY + 1500, 0).observe(baskets) for each in (model, up, down))
    adjoints = 1 / (1 + base * base)
    paths = PathResponse(model, [up, down], np.array([[1.0, -1.0]])).simulate(draws, TODAY + 1500, 0)
    slopes = paths.reverse(baskets, adjoints)
    assert slopes.rungs[0] == pytest.approx(np.vdot(adjoints, higher - lower), rel=1e-3)
    assert slopes.weights @ baskets.weights == pytest.approx(np.vdot(adjoints, base), rel=1e-5)
