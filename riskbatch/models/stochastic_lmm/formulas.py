"""These formulas price options under a stochastic volatility.

Given the volatility's path, each rate is Rebonato's displaced lognormal.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from riskbatch.models.lmm.dynamics import Layout
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.chain import Chain, weekly
from riskbatch.models.stochastic_lmm.drivers import CurveDriver, Driver, VarianceDriver
from riskbatch.models.stochastic_volatility.european import RateDynamics, skewed_time_values
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, load, store, whole_lanes
from riskbatch.numerics.options import normal_pdf

# From a volatility, and strikes less forwards by (option, strike), to out-of-the-money values.
Formula = Callable[[Volatility, Floats], Floats]
ChainMethod = Literal["dirac", "taylor", "simulation"]
_SEED = 20031  # calibration does not take the job's seed: a model is the same in every run
_VOLATILITY_PATHS = 1024
_CHAIN_BLOCK = 4096
_TILE = 128


@kernel
def _path_variances(
    exposures: Floats, spans: Ints, lengths: Floats, table: Floats, loadings: Floats, links: Floats, pieces: Ints,
    scales: Floats, rows: Ints, periods: Ints,
) -> Floats:  # fmt: skip
    out, sizes = np.zeros((len(exposures), whole_lanes(scales.shape[1]))), np.empty(exposures.shape[1])
    for low in range(0, out.shape[1], _TILE):
        for k in range(len(rows)):
            for n in range(len(exposures)):
                first, last, piece = max(spans[n, 0], periods[k]), spans[n, 1], pieces[k]
                for f in range(loadings.shape[2] if lengths[n, k] > 0 else 0):
                    for i in range(first, last):
                        sizes[i] = exposures[n, i] * table[k, i] * loadings[piece, i, f]
                    for p in range(low, min(low + _TILE, out.shape[1]), LANES):
                        total = earlier = double(0)
                        for i in range(first, last):
                            risk = sizes[i] * load(scales, rows[k] + i, p)
                            linked = (1.0 if f else links[piece, i]) * earlier
                            earlier = linked + risk
                            total += risk * (earlier + linked)
                        store(out, n, p, load(out, n, p) + lengths[n, k] * total)
    return out


def _cev_bend(levels: Floats, power: float, variances: Floats) -> Floats:
    """Return the factor by which CEV's curvature scales the at-the-money volatility of the matching displaced rate."""
    return 1 + power * (power - 1) * np.minimum(variances / levels**2, 3.0) / 12


def _mean_damping(dampings: Floats, means: Floats, spreads: Floats) -> Floats:
    """Return E √(v / (1 + κ v)) / E √v to second order, for a gamma v. `spreads` are its variance over its mean."""
    tilted = dampings * (means + spreads / 2)
    return (1 + 0.375 * tilted * dampings * spreads / (1 + tilted) ** 2) / np.sqrt(1 + tilted)


def variances_on_paths(
    driver: Driver, frozen: FrozenOptions, grid: TenorGrid, draws: Draws | None = None
) -> Callable[[Volatility], Floats]:
    """Return a function from a volatility to the options' variances by (option, path).

    The paths are of the volatility alone, which takes its steps on `grid`.
    """
    steps, rates = frozen.extent
    within = np.searchsorted(grid.steps, frozen.grid.steps[:steps], side="right")  # each step's end on that grid
    layout, correlation = Layout.of(grid.periods[: within[-1]], rates), frozen.correlation
    scales = driver.simulate(grid, draws or Draws(_SEED, 0, _VOLATILITY_PATHS), layout).in_layout(layout).scales
    fixed = *correlation.terms(frozen.grid), scales, layout.rows[within], frozen.grid.periods
    return lambda own: _path_variances(frozen.exposures, frozen.spans, frozen.lengths, frozen.table(own), *fixed)


def path_average(
    driver: Driver, frozen: FrozenOptions, grid: TenorGrid, power: float = 1.0, draws: Draws | None = None
) -> Formula:
    """Return a formula that averages the options' prices over paths of the volatility."""
    variances_of = variances_on_paths(driver, frozen, grid, draws)

    def values(volatility: Volatility, offsets: Floats) -> Floats:
        levels, variances = frozen.levels[:, None], variances_of(volatility)
        variances *= levels**2 / (1 + frozen.dampings[:, None] * variances)
        deviations = np.sqrt(variances) * _cev_bend(levels, power, variances)
        return skewed_time_values(offsets[:, :, None], deviations[:, None, :], power / levels[:, :, None]).mean(axis=2)

    return values


def variance_values(
    driver: VarianceDriver,
    frozen: FrozenOptions,
    by_step: Floats,
    levels: Floats,
    power: float,
    offsets: Floats,
) -> Floats:
    """Price by the transform for a square-root variance, or else by the expansion. `by_step` are normal variances."""
    steps, lengths, grid = frozen.extent[0], frozen.lengths, frozen.grid
    volatilities = np.sqrt(by_step / np.maximum(lengths, 1e-12))
    parts = np.broadcast_arrays(lengths, volatilities, power / levels[:, None], driver.by_step(grid))
    lengths, volatilities, skews, epsilons = (each[:, :steps] for each in parts)
    dynamics = RateDynamics(lengths, volatilities, skews, epsilons, driver.process.reversion)
    # The damping and CEV's bend grow with the variance, so they count for more on the paths that have more of it.
    spread = dynamics.variance_of_variance() / dynamics.variance
    factors = _mean_damping(frozen.dampings / frozen.levels**2, dynamics.variance, spread)
    factors *= _cev_bend(levels, power, dynamics.variance + spread)
    dynamics = replace(dynamics, volatilities=volatilities * factors[:, None])
    return dynamics.time_values(offsets, "transform" if driver.process.power == 0.5 else "expansion")


def regime_values(
    frozen: FrozenOptions,
    normal: Floats,
    excited: Floats,
    chain: Chain,
    offsets: Floats,
    method: ChainMethod = "dirac",
    paths: int = 16384,
) -> Floats:
    """Price the options under the chain. `normal` and `excited` are each option's variance by step in that regime."""
    excess, calm = weekly(excited - normal, frozen.lengths), normal.sum(axis=1)

    def prices(totals: Floats) -> Floats:
        return frozen.time_values(np.sqrt(np.maximum(calm + totals, 1e-30)), offsets)

    if method == "dirac":
        totals, weights = chain.diracs(excess, frozen.times)
        return (weights[:, :, None] * prices(totals)).sum(axis=0)
    if method == "simulation":
        blocks = (Draws(_SEED, block, _CHAIN_BLOCK) for block in range(-(-paths // _CHAIN_BLOCK)))
        states = (np.diff(chain.counts(draws, 0, excess.shape[1]), axis=0) for draws in blocks)
        return np.mean([prices((excess @ each).T).mean(axis=0) for each in states], axis=0)
    mean, spread, third = (each[:, None] for each in chain.central_moments(excess, frozen.times))
    variance, levels = calm[:, None] + mean, frozen.levels[:, None]
    moneyness = np.log(np.maximum(1 + offsets / levels, 1e-6))
    slope = levels * normal_pdf(0.5 * np.sqrt(variance) - moneyness / np.sqrt(variance)) / (2 * np.sqrt(variance))
    bend = 0.5 * (moneyness / variance) ** 2 - 0.125 - 0.5 / variance
    twist = bend**2 - moneyness**2 / variance**3 + 0.5 / variance**2
    return prices(mean[:, 0]) + slope * (bend * spread / 2 + twist * third / 6)


def wander_factors(driver: CurveDriver, frozen: FrozenOptions, grid: TenorGrid) -> Formula:
    """Return a formula for the prices with stochastic coefficients over those without, on the same chain paths."""
    if driver.coefficients is None:
        return lambda volatility, offsets: np.ones(offsets.shape)
    moving, still = (path_average(each, frozen, grid) for each in (driver, replace(driver, coefficients=None)))
    return lambda volatility, offsets: (moving(volatility, offsets) + 1e-14) / (still(volatility, offsets) + 1e-14)


def fast_formula(
    driver: Driver, frozen: FrozenOptions, grid: TenorGrid, power: float = 1.0, method: ChainMethod = "dirac"
) -> Formula:
    if isinstance(driver, VarianceDriver):
        squares = frozen.levels[:, None] ** 2
        return lambda volatility, offsets: variance_values(
            driver, frozen, squares * frozen.step_variances(volatility), frozen.levels, power, offsets
        )
    chain = driver.chain
    if chain is None:
        return path_average(driver, frozen, grid)
    factors = wander_factors(driver, frozen, grid)

    def values(volatility: Volatility, offsets: Floats) -> Floats:
        normal, excited = (frozen.step_variances(replace(volatility, shape=curve)) for curve in driver.curves)
        return regime_values(frozen, normal, excited, chain, offsets, method) * factors(volatility, offsets)

    return values


def best_formula(driver: Driver, frozen: FrozenOptions, grid: TenorGrid, power: float = 1.0) -> Formula:
    """Return the fast formula, or the path average in place of the expansion, which fails at a high vol of variance."""
    exact = isinstance(driver, CurveDriver) or driver.process.power == 0.5
    return (fast_formula if exact else path_average)(driver, frozen, grid, power)
