"""The duality gap of 40 seeded callables on CMS rates, spreads, ranges and snowballs, under every simulated model.

    python -m benchmarks.duality [MODEL ...] [--count N] [--seed N] [--outer-paths N] [--inner-paths N]

The rule and its run-time test have the default settings. The price itself plays no part, and takes few paths.
"""

import argparse
import time
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from benchmarks.timing import SHARED, CalibratingOnce, verdict
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.engine.valuing.simulated_cells import Prepared
from riskbatch.engine.valuing.tasks import run_task
from riskbatch.job.load import load_job
from riskbatch.models.registry import model_types
from riskbatch.pricing.exercise.upper_bound import DualityGap

SMALL_GAP, SHARE_SMALL, DOUBTED_GAP = 5.0, 0.95, 15.0  # the gaps are in bp of notional
KINDS = ("cms", "spread", "range", "snowball")
NOTIONAL = 1e7
# The valuation date, the index, its discount curve, and about where its rates are.
MARKETS = {
    "eur_2025": ("2025-02-10", "EUR-EURIBOR-6M", "EUR-ESTR", 0.024),
    "usd_2025": ("2025-02-10", "USD-SOFR", "USD-SOFR", 0.041),
    "eur_2016": ("2016-02-05", "EUR-EURIBOR-6M", "EUR-EONIA", 0.009),
}


def _coupon(kind: str, level: float, random: np.random.Generator) -> dict:
    """Terms that leave the note near enough to par for its call to matter."""
    uniform, pick = random.uniform, lambda *choices: choices[random.integers(len(choices))]
    if kind == "cms":
        gearing = pick(1.0, 0.8, 1.5, -1.0)
        terms = {"coupon_index": pick("CMS5Y", "CMS10Y", "CMS20Y"), "coupon_gearing": gearing, "coupon_floor": 0.0}
        rate = (1 - gearing) * level + uniform(-0.002, 0.006)
        return terms | {"type": "structured_swap", "rate": rate, "coupon_cap": level + uniform(0.015, 0.04)}
    if kind == "spread":
        terms = {"coupon_index": pick("CMS10Y-CMS2Y", "CMS10Y-CMS2Y", "CMS20Y-CMS5Y"), "coupon_gearing": pick(4, 6, 8)}
        rate = level * uniform(0.0, 0.8)
        return terms | {"type": "steepener", "rate": rate, "coupon_cap": level + uniform(0.03, 0.06)}
    if kind == "range":
        terms = {
            "type": "range_accrual",
            "rate": level * uniform(1.2, 1.6) + 0.005,
            "range_frequency": pick("1M", "3M"),
        }
        bounds = {"range_lower": level - uniform(0.015, 0.03), "range_upper": level + uniform(0.005, 0.02)}
        spread = {"range_index": "CMS10Y-CMS2Y", "range_lower": uniform(-0.003, 0.001)}
        return terms | pick(bounds, bounds, bounds | {"range_index": "CMS10Y"}, spread)
    terms = {"type": "snowball", "rate": level + uniform(-0.004, 0.004), "previous_coupon": level + uniform(0, 0.015)}
    return terms | pick({}, {"coupon_cap": level + 0.06})


def callable_trade(number: int, seed: int = 1) -> tuple[str, dict]:
    """The name of its market, and its row."""
    random, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    market = list(MARKETS)[number % len(MARKETS)]
    as_of, index, _, level = MARKETS[market]
    years, year = int(random.choice([5, 7, 10, 10, 12, 15])), int(as_of[:4])
    row = {"id": f"{kind}_{number}", "index": index, "notional": NOTIONAL, "start": f"{year}-06-17", "end": f"{years}Y"}
    row |= {"frequency": "6M" if years <= 7 else "1Y", "first_exercise": f"{year + random.integers(1, 3)}-06-01"}
    # The payer of the coupons usually has the call.
    side, right = [("receive", "short"), ("pay", "long"), ("receive", "long")][random.choice(3, p=[0.5, 0.35, 0.15])]
    return market, row | {"side": side, "call_right": right} | _coupon(kind, level, random)


def market_keys(market: str) -> dict:
    (as_of, index, discount, _), folder = MARKETS[market], SHARED / "markets" / market
    files = {"market": folder / "market.txt", "fixings": folder / "fixings.txt"}
    return files | {"as_of": as_of, "discount": {index[:3]: discount}, "risk": []}


class _KeepingRules(CalibratingOnce):
    """Keeps the trades as they were made ready, so that all of a trade's outer paths can go in one block."""

    def __init__(self):
        super().__init__()
        self.ready = {}

    def submit(self, stage, function, *arguments):
        result = super().submit(stage, function, *arguments)
        for group in result.groups if isinstance(result, Prepared) else ():
            self.ready |= {number: (trade, group.models[0]) for number, trade in group.trades.items()}
        return result


def cells_of(model: str, market: str, rows: list[dict], seed: int, outer: int, inner: int) -> Iterator[dict]:
    """The job asks for no upper bound, so a doubt about the rule comes from its run-time test."""
    keys = {"portfolio": pd.DataFrame(rows), "models": {model: {"method": "monte_carlo"}}}
    runner, sampling = _KeepingRules(), {"paths": 1024, "seed": seed}
    cells = price_in_process(load_job(market_keys(market) | keys | {"monte_carlo": sampling}), runner=runner).cells
    for number, row in enumerate(rows):
        status, message = cells["status"][0, number], cells["message"][0, number]
        cell = {"model": model, "trade": row["id"], "status": status, "gap": np.nan, "error": np.nan}
        if status == "ok":
            trade, simulator = runner.ready[number]
            payoff = trade.payoffs[0].first
            gap = DualityGap(payoff, trade.adjusters, trade.rules[0], simulator.with_steps(payoff.dates), seed)
            gaps = 1e4 * run_task(gap.on, np.arange(outer), inner) / NOTIONAL
            cell |= {"gap": gaps.mean(), "error": gaps.std(ddof=1) / np.sqrt(outer)}
        elif status == "failed":
            print(f"{model}, {row['id']} failed: {message}")
        yield cell | {"doubted": "exercise rule" in message}


def main(models: Sequence[str] = (), count: int = 40, seed: int = 1, outer_paths: int = 96, inner_paths: int = 512):
    trades, tables = [callable_trade(number, seed) for number in range(count)], []
    books = {name: rows for name in MARKETS if (rows := [row for market, row in trades if market == name])}
    print(f"{'model':30}priced  unsupported  failed  mean gap  largest (bp)          over 5  doubted  CPU s")
    for model in models or [each for each in model_types() if each != "market"]:
        start = time.process_time()
        found = (cells_of(model, name, rows, seed, outer_paths, inner_paths) for name, rows in books.items())
        tables.append(table := pd.DataFrame([cell for cells in found for cell in cells]))
        ok, unsupported, failed = ((table.status == each).sum() for each in ("ok", "unsupported", "failed"))
        worst, seconds = table.loc[table.gap.fillna(-1).idxmax()], time.process_time() - start
        print(
            f"{model:30}{ok:6}{unsupported:13}{failed:8}{table.gap.mean():10.2f}{worst.gap:6.1f} ± {worst.error:3.1f} "
            f"{worst.trade:12}{(table.gap > SMALL_GAP).sum():5}{table.doubted.sum():9}{seconds:7.0f}",
            flush=True,
        )
    priced = pd.concat(tables).query("status == 'ok'")
    small, wide = (priced.gap < SMALL_GAP).mean(), priced[priced.gap > DOUBTED_GAP]
    if small < 1:
        print(priced[priced.gap >= SMALL_GAP].round(1).to_string(index=False))
    print(f"{small:.1%} of {len(priced)} cells have a gap under {SMALL_GAP:.0f} bp: {verdict(small >= SHARE_SMALL)}")
    print(
        f"{wide.doubted.sum()} of the {len(wide)} over {DOUBTED_GAP:.0f} bp are doubted: {verdict(wide.doubted.all())}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], argument_default=argparse.SUPPRESS)
    parser.add_argument("models", nargs="*")
    for flag in ("--count", "--seed", "--outer-paths", "--inner-paths"):
        parser.add_argument(flag, type=int)
    main(**vars(parser.parse_args()))
