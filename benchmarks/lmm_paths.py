"""LMM paths per CPU second against QuantLib's LogNormalFwdRateIpc: 30 annual rates and 30 factors.

Both sides draw their own random numbers, take a predictor-corrector step to each fixing, and have flat 5%
forwards, 20% volatility and a correlation decay of 0.05. riskbatch draws scrambled Sobol points through
two bridges, and QuantLib its faster Mersenne Twister. Accuracy is the 15-year caplet against Black.
"""

import numpy as np
import QuantLib as ql

from benchmarks.results import row
from benchmarks.timing import side_by_side
from riskbatch.market.baskets import Baskets
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import FLAT, Volatility
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.options import black

RATES, FORWARD, VOLATILITY, DECAY, CAPLET = 30, 0.05, 0.2, 0.05, 15
BLOCK, BLOCKS, QUANTLIB_PATHS = 2048, 16, 8000
EXACT = float(black(FORWARD, FORWARD, VOLATILITY * np.sqrt(CAPLET)))


def quantlib_evolver():
    times = [float(year) for year in range(1, RATES + 2)]
    evolution = ql.EvolutionDescription(times)
    correlation = ql.ExponentialForwardCorrelation(times, 0.0, DECAY)
    model = ql.AbcdVol(
        0, 0, 0.5, VOLATILITY, [1.0] * RATES, correlation, evolution, RATES, [FORWARD] * RATES, [0.0] * RATES
    )
    return ql.LogNormalFwdRateIpc(model, ql.MTBrownianGeneratorFactory(1), ql.terminalMeasure(evolution))


def quantlib_paths(evolver, step):
    for _ in range(QUANTLIB_PATHS // 4):
        evolver.startNewPath()
        for _ in range(RATES):
            step()


def quantlib_caplet():
    evolver, values = quantlib_evolver(), []
    for _ in range(QUANTLIB_PATHS):
        evolver.startNewPath()
        for _ in range(CAPLET):
            evolver.advanceStep()
        state = evolver.currentState()
        deflator = state.discountRatio(CAPLET, RATES) / (1 + FORWARD) ** (RATES - CAPLET)
        values.append(max(state.forwardRate(CAPLET - 1) - FORWARD, 0) * deflator)
    return values


def own_model():
    grid = TenorGrid(0, 12, RATES + 1, 1)
    ones = np.ones(grid.rates)
    strip = Strip("bench", "caplets", grid, ones, FORWARD * ones, 0 * ones)
    return Lmm(strip, Correlation.exponential(grid, DECAY, None), Volatility(FLAT, VOLATILITY), {}, None)


def own_block(model, block):
    dates = model.grid.dates
    return model.simulate(Draws(1, block, BLOCK), int(dates[RATES]), int(dates[-1]))


def own_paths(model):
    for block in range(BLOCKS):
        own_block(model, block)


def own_caplet(model):
    dates = model.grid.dates[CAPLET : CAPLET + 2]
    weights = np.array([1 + FORWARD, -(1 + FORWARD)])
    payoff = Baskets(dates[:1], np.array([0, 2]), dates, weights)
    return [np.maximum(own_block(model, block).observe(payoff), 0).mean() for block in range(BLOCKS)]


def miss(values):
    return f"{np.mean(values) / EXACT - 1:+.2%} ± {np.std(values, ddof=1) / np.sqrt(len(values)) / EXACT:.2%}"


def main():
    evolver, model = quantlib_evolver(), own_model()
    whole, calls, own = side_by_side(
        lambda: quantlib_paths(evolver, evolver.advanceStep),
        lambda: quantlib_paths(evolver, evolver.currentStep),
        lambda: own_paths(model),
        rounds=15,
    )
    whole, net, own = (
        np.array([whole, whole - calls, own]) * 1e6 / [QUANTLIB_PATHS // 4, QUANTLIB_PATHS // 4, BLOCK * BLOCKS]
    )
    result = f"{own:.1f} µs, against {net:.0f} µs in `LogNormalFwdRateIpc` net of Python calls"
    result += f": {net / own:.0f} times as fast"
    row("one path of 30 rates and 30 factors", result, target="10 times", met=net / own >= 10)
    row("their caplet, less Black's", f"ours {miss(own_caplet(model))}, and QuantLib's {miss(quantlib_caplet())}")
