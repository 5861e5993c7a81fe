"""Ladders on paths: against bumping, against the parallel figures, and where their vega lies."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.ladder_trades import EUR, INDEX, LADDERS, MODELS, ONE_FACTOR, Trades
from benchmarks.timing import verdict
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.engine.calibrating import bumped_markets as states
from riskbatch.engine.reducing.columns import Columns
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.models.lmm.cell_changes import CellChanges

# Bumping recalibrates for every quote, so it gets the demo's small market.
DEMO = {"as_of": "2026-06-15", "market": DEMO_FILES / "market.csv"}


def ladders(market, model, trades, paths):
    """The cells, and the labels of each ladder's rungs."""
    keys = {"portfolio": pd.DataFrame(trades), "models": [model], "risk": LADDERS, "monte_carlo": {"paths": paths}}
    job = load_job(market | keys)
    cells = {name: values[0] for name, values in price_in_process(job).cells.items()}
    assert (cells["status"] == "ok").all(), cells["message"]
    return cells, Columns.of(job).buckets


@contextmanager
def _smeared():
    """A bumped quote is refitted smoothly, so the reverse pass is compared before its projection."""
    with patch.object(CellChanges, "localised", lambda self, _: self):
        yield


def against_bumping(model):
    """The worst miss of each ladder and its trade, in units of 1% of the largest rung or three standard errors."""
    made = Trades("2026-06-17")
    trades = [made.option("swaption", 5, 5), made.option("bermudan", 2, 8), made.option("cap", 1, 5), made.tarn(10)]
    trades += [made.range_accrual(4), made.snowball(5), (made.cms_note if model in ONE_FACTOR else made.steepener)(7)]
    with _smeared():
        reverse, _ = ladders(DEMO, model, trades, 8192)
    with patch.multiple(states, responds=lambda *_: False, responds_nearby=lambda *_: False):
        bumped, _ = ladders(DEMO, model, trades, 8192)
    for name in LADDERS[2:]:
        errors = np.hypot(reverse[f"{name}_stderr"], bumped[f"{name}_stderr"])
        allowed = np.maximum(0.01 * np.abs(bumped[name]).max(axis=1, keepdims=True), 3 * errors)
        misses = (np.abs(reverse[name] - bumped[name]) / allowed).max(axis=1)
        yield name, misses.max(), trades[misses.argmax()]["id"]


def shapes(model):
    """The widest gap of a sum over its gross; a European's share on its quote; a Bermudan's by its co-terminals."""
    made = Trades()
    trades = [made.option("swaption", 7, 10), made.option("bermudan", 2, 10), *made.exotics(model)]
    cells, rungs = ladders(EUR, model, trades, 32768)
    outright = ["basis" not in label for label in rungs["delta_ladder"]]
    both = {"delta": cells["delta_ladder"][:, outright], "vega": cells["vega_ladder"]}
    gap = max((np.abs(own.sum(axis=1) - cells[name]) / np.abs(own).sum(axis=1)).max() for name, own in both.items())
    shares = pd.DataFrame(np.abs(both["vega"][:2].T), rungs["vega_ladder"]).apply(lambda column: column / column.sum())
    terms = shares.index.str.extract(r"swaption (\d+)Yx(\d+)Y").astype(float)
    ends = (terms[0] + terms[1]).to_numpy()
    return gap, shares[0][f"{INDEX} swaption 7Yx10Y"], shares[1][abs(ends - 12) <= 1].sum(), shares[1][ends <= 13].sum()


def main(models=MODELS):
    for model in models:
        misses = list(against_bumping(model))
        worst = "; ".join(f"{name} {miss:.2f} ({trade})" for name, miss, trade in misses)
        print(f"{model}: against bumping, {worst} (target 1: {verdict(max(each[1] for each in misses) <= 1)})")
        gap, own, along, under = shapes(model)
        print(f"  sums miss by {gap:.1%} of gross (2%: {verdict(gap <= 0.02)});", end=" ")
        print(f"a European has {own:.0%} on its quote (70%: {verdict(own >= 0.7)});", end=" ")
        print(
            f"a Bermudan has {along:.0%} within a year of its co-terminals, and {under:.0%} there or inside", flush=True
        )
