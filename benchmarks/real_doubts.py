"""The share of cells that carry a doubt on the three real markets, each trade under a model that is meant for it.

The trades are those of `make validate` in one currency, struck around each market's own rates. The markets quote no
correlation, so each gets five made-up quotes; without them every option on a spread carries a doubt.
"""

from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.timing import SHARED, verdict
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import day_number
from riskbatch.pricing.methods import optional_spreads
from validation.books import draw_book
from validation.claims import Cell
from validation.economy import Economy
from validation.jobs import make_job
from validation.linked_markets import Rates, single_currency
from validation.markets import Market, MarketKind
from validation.reporting import without_figures

# The date, index and discounting, and then the rates and volatility that the trades are struck around.
MARKETS = {
    "eur_2016": ("2016-02-05", "EUR-EURIBOR-6M", "EUR-EONIA", (-0.002, 0.014, 0.2, 0.006)),
    "eur_2025": ("2025-02-10", "EUR-EURIBOR-6M", "EUR-ESTR", (0.021, 0.023, 0.3, 0.006)),
    "usd_2025": ("2025-02-10", "USD-SOFR", "USD-SOFR", (0.041, 0.039, 0.3, 0.008)),
}
TRADES, SEED = 400, 1


def meant_for(product):
    """Follow "Which to choose" in docs/models.md."""
    has_memory = product.reads_its_past
    exercise = product.exercise
    if has_memory or (exercise is not None and optional_spreads(product)):
        return "lmm"
    if exercise is None or (len(exercise.dates) == 1 and not exercise.cancels and product.has_linear_legs):
        return "market"
    return "hull_white" if product.has_linear_legs else "cheyette_sv"


def cells_on(name, random):
    as_of, index, discount, levels = MARKETS[name]
    economy = Economy(*levels, (0.1, 0.15, 0.3), 0.05, 0.15, 0.15, 0.0)
    kind, day = MarketKind(name, index, *[(0, 0)] * 3), day_number(pd.Timestamp(as_of).date())
    market = Market(kind, economy, single_currency(Rates(economy, {index: 0.0}, {}), day, kind.curve_tenors))
    book = draw_book(market, random, TRADES)
    correlations = pd.DataFrame([row for row in market.quotes() if row["type"] == "correlation"])
    keys = {"market": [SHARED / "markets" / name / "market.txt", correlations], "discount": {discount[:3]: discount}}
    trades = load_job(make_job(book, "base", "market", book.trades_in("base")) | keys).trades
    for model in ("market", "hull_white", "cheyette_sv", "lmm"):
        own = [trade.id for trade in trades if meant_for(trade.product) == model]
        cells = price_in_process(load_job(make_job(book, "base", model, own) | keys)).cells
        for status, message, doubts in zip(*(cells[name][0] for name in ("status", "message", "doubts")), strict=True):
            yield model, Cell(status, message, "", doubts.splitlines(), {})


def main():
    for name, random in zip(MARKETS, np.random.default_rng(SEED).spawn(len(MARKETS)), strict=True):
        cells = [(model, cell) for model, cell in cells_on(name, random) if cell.status != "unsupported"]
        troubled = [(model, cell) for model, cell in cells if cell.doubts or cell.status == "failed"]
        share = len(troubled) / len(cells)
        print(f"{name}: {share:.1%} of {len(cells)} cells fail or carry a doubt (2%: {verdict(share < 0.02)})")
        reasons = Counter((model, without_figures((cell.doubts or [cell.message])[0])) for model, cell in troubled)
        for (model, reason), count in reasons.most_common():
            print(f"  {count:4} under {model}: {reason}", flush=True)
