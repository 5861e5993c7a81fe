"""The 30-year TARN under `markov_functional` and `lmm`: CPU time for one standard error, and their prices."""

import numpy as np

from benchmarks.results import row
from benchmarks.tarn import longest_tarn
from benchmarks.timing import first_trade, side_by_side
from riskbatch.models.contract import CalibrationBasket
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.methods import Method
from riskbatch.pricing.paths.monte_carlo import price_block
from riskbatch.pricing.paths.simulated_trade import SimulatedTrade, paths_for

SIZE, BLOCKS_IN_A_ROUND, ROUNDS = 4096, 16, 31


class Side:
    """One model's blocks so far. Each round prices new ones, so the rounds that are timed also give the variance."""

    def __init__(self, job, changes):
        own = job["models"]["markov_functional"] | changes
        product, settings, market = first_trade(job | {"models": {"m": own}})
        cell = Cell(0, product, Method.MONTE_CARLO, CalibrationBasket("ANNUAL"), 0.0)
        self.model, self.values = settings.calibrate(market, cell.scope), []
        self.trade = SimulatedTrade.prepare(cell, settings.abilities, {0: {cell.scope: self.model}}, {0: market})

    def price(self):
        for _ in range(BLOCKS_IN_A_ROUND):
            self.values.append(price_block([self.trade], [self.model], Draws(1, len(self.values), SIZE)).values[0, 0])

    def observe(self):
        for block in range(BLOCKS_IN_A_ROUND):
            paths_for([self.trade], self.model, Draws(1, block, SIZE)).observe(self.trade.payoffs[0].first.baskets)


def main():
    job = longest_tarn("tarn_markov_functional")
    changes = {"lmm": {"type": "lmm"}, "markov_functional": {}, "matched": {"match_lmm": True}}
    sides = {name: Side(job, each) for name, each in changes.items()}
    seconds = side_by_side(*(side.price for side in sides.values()), rounds=ROUNDS)
    in_model = side_by_side(*(side.observe for side in sides.values()), rounds=3)
    costs = []
    for (name, side), whole, part in zip(sides.items(), seconds, in_model, strict=True):
        variance, scale = np.var(side.values, ddof=1), 1e6 / (SIZE * BLOCKS_IN_A_ROUND)
        costs.append(whole * variance)
        print(f"{name}: {np.mean(side.values):.1f} ± {np.sqrt(variance / len(side.values)):.2f}", end=", ")
        print(f"at {whole * scale:.2f} µs a path, of which {part * scale:.2f} is the model's and the rest the payoff's")
    ratio, gap = costs[0] / costs[1], np.mean(sides["matched"].values) / np.mean(sides["lmm"].values) - 1
    work = "the same TARN under `markov_functional`, to the same error"
    row(work, f"{ratio:.1f} times as fast as `lmm`", target="10 times", met=ratio >= 10)
    row("its price with `match_lmm`", f"{gap:+.2%} from the LMM's", target="0.5%", met=abs(gap) <= 0.005)
