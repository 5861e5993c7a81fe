"""One 20-year annual Hull-White Bermudan to 0.1 bp of notional, against QuantLib's FdHullWhiteSwaptionEngine.

Both have a constant volatility and start from a built trade and curve. QuantLib takes the cheapest of its grids
from which every finer one is within 0.1 bp. The converged value is its own, extrapolated from two fine grids.
"""

from itertools import product

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.results import row
from benchmarks.timing import cpu_seconds, first_trade, side_by_side
from riskbatch.models.hull_white.model import HullWhite
from riskbatch.pricing.valuation import value_under
from tests import oracle

INDEX, STRIKE, REVERSION, VOLATILITY, BP = "EUR-EURIBOR-6M", 0.03, 0.03, 0.009, 100.0
STEPS, NODES = (20, 40, 70, 100, 200), (50, 70, 100, 140, 200, 280, 400)


def main():
    trade = {"id": "b", "type": "bermudan", "start": "2027-03-12", "end": "2047-03-12", "side": "pay", "rate": STRIKE}
    curve = pd.DataFrame([{"type": "zero_rate", "index": INDEX, "tenor": "40Y", "value": 0.03}])
    book = pd.DataFrame([trade | {"index": INDEX, "notional": 1e6}])
    own, settings, market = first_trade(
        {"as_of": "2026-06-15", "market": curve, "portfolio": book, "models": "hull_white"}
    )
    model = HullWhite(market.as_of, REVERSION, np.zeros(1), np.array([VOLATILITY]))

    handle, _ = oracle.curves(market, INDEX)
    exercise = ql.BermudanExercise([oracle.date(each) for each in own.exercise.dates])
    swaption = ql.Swaption(oracle.euribor_swap(int(own.legs[0].start[0]), own.end, STRIKE, handle), exercise)

    def quantlib(*grid):
        return oracle.value(swaption, ql.FdHullWhiteSwaptionEngine(ql.HullWhite(handle, REVERSION, VOLATILITY), *grid))

    coarse, fine = quantlib(800, 800), quantlib(1600, 1600)
    converged = fine + (fine - coarse) / 3
    runs = {grid: cpu_seconds(lambda grid=grid: quantlib(*grid), 0) for grid in product(STEPS, NODES)}
    poor = [grid for grid, (_, value) in runs.items() if abs(value - converged) > 0.1 * BP]
    good = [grid for grid in runs if not any(steps >= grid[0] and nodes >= grid[1] for steps, nodes in poor)]
    grid = min(good, key=lambda each: runs[each][0])
    theirs, hundred = side_by_side(
        lambda: quantlib(*grid), lambda: [value_under(own, settings, model, market) for _ in range(100)]
    )
    miss, ratio = (value_under(own, settings, model, market).value - converged) / BP, 100 * theirs / hundred
    result = (
        f"{10 * hundred:.2f} ms, against {1e3 * theirs:.0f} ms in `FdHullWhiteSwaptionEngine`: {ratio:.0f} times as "
        f"fast. We are within {abs(miss):.3f} bp, and QuantLib {abs(runs[grid][1] - converged) / BP:.2f}"
    )
    row("one 20-year Bermudan, to 0.1 bp of notional", result, target="50 times", met=ratio >= 50 and abs(miss) <= 0.1)
