"""The 30-year TARN under `lmm` to a standard error of 2 in 10,000: Sobol blocks against pseudo-random paths.

The time to that error is the time for 128 blocks, scaled by the variance that they show.
"""

import numpy as np
import pandas as pd
import yaml

from benchmarks.results import row
from benchmarks.timing import SHARED, cpu_seconds, first_trade
from riskbatch.models.contract import CalibrationBasket
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.methods import Method
from riskbatch.pricing.paths.monte_carlo import price_block
from riskbatch.pricing.paths.simulated_trade import SimulatedTrade

TARGET = 2.0


def longest_tarn(case):
    folder = SHARED / "cases" / case
    job = yaml.safe_load((folder / "job.yaml").read_text())
    return job | {"market": folder / "market.csv", "portfolio": pd.read_csv(folder / "trades.csv").tail(1)}


def measure(job, blocks, size, sampler="sobol"):
    """Prints the price under the job's first model. Returns it, and the CPU seconds for a standard error of 1."""
    product, settings, market = first_trade(job)
    cell = Cell(0, product, Method.MONTE_CARLO, CalibrationBasket("ANNUAL"), 0.0)
    fitting, model = cpu_seconds(lambda: settings.calibrate(market, cell.scope), 1)
    trade = SimulatedTrade.prepare(cell, settings.abilities, {0: {cell.scope: model}}, {0: market})
    seconds, values = cpu_seconds(
        lambda: [price_block([trade], [model], Draws(1, n, size, sampler)).values[0, 0] for n in range(blocks)], 1
    )
    error = np.std(values, ddof=1) / np.sqrt(blocks)
    print(f"{np.mean(values):.1f} ± {error:.2f} in {seconds:.2f} s, after {fitting:.2f} s of calibration")
    return np.mean(values), seconds * error**2


def main():
    seconds = []
    for sampler in ("pseudo", "sobol"):
        print(sampler, end=": ")
        seconds.append(measure(longest_tarn("tarn_lmm"), 128, 2048, sampler)[1] / TARGET**2)
    ratio = seconds[0] / seconds[1]
    result = f"{seconds[1]:.2f} s, against {seconds[0]:.1f} s on pseudo-random paths: {ratio:.0f} times as fast"
    row("the 30-year TARN under `lmm`, to a standard error of 2 in 10,000", result, target="5 times", met=ratio >= 5)
