"""Laying out a job's store: its axes, its empty arrays, and the inputs that it was made from."""

import datetime
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from riskbatch.batch.identity import versions
from riskbatch.engine.columns import RISKS, Columns
from riskbatch.engine.reduction import Reducer
from riskbatch.job.job import Job
from riskbatch.market.conventions.dates import iso, years
from riskbatch.market.market import Market
from riskbatch.scenarios.bumps import LADDERS
from riskbatch.scenarios.quote_table import expiry_and_tenor
from riskbatch.scenarios.shocks import digest
from riskbatch.storage.chunks import ArrayLayout
from riskbatch.storage.schema import MODEL_TOTALS, ROOT, TOTALS, variable_names
from riskbatch.storage.writer import StoreWriter, array_layout

TABLES = ("calibration/quotes", "calibration/parameters")


def fingerprint(job: Job) -> dict[str, str]:
    """All that the numbers depend on, in parts that a refusal to resume can name."""
    settings = {
        key: value for key, value in job.resolved().items() if key not in ("batch", "market", "portfolio", "fixings")
    }
    parts = {f"the job key {key}": json.dumps(value) for key, value in settings.items()}
    parts["the scenarios"] = digest(job.scenarios)
    for role, _, sha256 in job.files:
        if role != "job":
            parts[f"the {role} data"] = parts.get(f"the {role} data", "") + sha256
    hashes = {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in parts.items()}
    used = versions()
    return hashes | {f"the {name} version": used[name] for name in ("riskbatch", "numpy", "scipy", "numba", "QuantLib")}


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def _inputs(job: Job, markets: Mapping[str, Market]) -> dict[str, dict[str, list[Any]]]:
    def table(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, list[Any]]:
        return {name: [row[n] for row in rows] for n, name in enumerate(names)}

    columns = list(dict.fromkeys(name for trade in job.trades for name in trade.text))
    fixings = [
        (name, iso(day), rate) for name, series in job.fixings.series.items() for day, rate in zip(*series, strict=True)
    ]
    nodes = [
        (name, iso(day), discount)
        for market in markets.values()
        for name, curve in market.curves.solved.items()
        for day, discount in zip(curve.dates, curve.discount(curve.dates), strict=True)
    ]
    return {
        "inputs/files": table(("role", "name", "sha256"), job.files),
        "inputs/guesses": {"guess": job.guesses},
        "inputs/trades": {name: [trade.text.get(name, "") for trade in job.trades] for name in columns},
        "inputs/quotes": table(
            ("label", "type", "value"), [(quote.label, quote.kind, quote.value) for quote in job.quotes]
        ),
        "inputs/fixings": table(("index", "date", "value"), fixings),
        "curves": table(("index", "date", "discount_factor"), nodes),
    }


def _shared_labels(job: Job, columns: Columns) -> dict[str, list[Any]]:
    """The coordinates of the scenarios and of the ladders' quotes."""
    axes = dict.fromkeys(axis for scenario in job.scenarios for axis in scenario.axes)
    quotes = {
        label: quote for data in job.markets.values() for quote in data.quotes for label in (quote.label, quote.bucket)
    }
    ends = {
        data.quotes[row].label: float(years(node - data.as_of))
        for data in job.markets.values()
        for curve in data.curves
        for row, node in zip(curve.rows, curve.nodes, strict=True)
    }
    curves, vols = (
        [quotes[label] for label in labels]
        for labels in map(columns.rungs.__getitem__, ("delta_ladder", "vega_ladder"))
    )
    places = [expiry_and_tenor(quote, job.settings.as_of) for quote in vols]
    return {
        "sweep": [scenario.sweep for scenario in job.scenarios],
        **{axis: [scenario.axes.get(axis, np.nan) for scenario in job.scenarios] for axis in axes},
        "curve": [quote.index for quote in curves],
        "curve_tenor": [ends[quote.label] for quote in curves],
        "vol_surface": [f"{quote.index} {quote.instrument}" for quote in vols],
        "vol_expiry": [expiry for expiry, _ in places],
        "vol_tenor": [tenor for _, tenor in places],
    }


def _axes(job: Job, reducer: Reducer) -> dict[str, dict[str, list[str]]]:
    """Of each group that is by scenario."""
    rungs, groups, models = reducer.columns.rungs, reducer.groups, {"model": list(job.models)}
    shared = {
        "scenario": [scenario.name for scenario in job.scenarios],
        **{axis: list(rungs[name]) for name, axis in LADDERS.items()},
    }
    totals = {"book": groups.books, "currency": groups.currencies}
    return {
        ROOT: shared | models | {"trade": [trade.id for trade in job.trades]},
        TOTALS: shared | totals,
        MODEL_TOTALS: shared | models | totals,
    }


def _sizes(axes: Mapping[str, Sequence[str]]) -> dict[str, int]:
    return {dim: len(values) for dim, values in axes.items()}


def array_layouts(job: Job, reducer: Reducer, chunk: int) -> dict[str, dict[str, ArrayLayout]]:
    """Of all that the run fills in, by group and name."""
    sizes = {group: _sizes(axes) for group, axes in _axes(job, reducer).items()}
    sizes |= {group: {"row": 0} for group in (*TABLES, "timings")}
    return {
        group: {name: array_layout(group, name, own, chunk) for name in variable_names(group)}
        for group, own in sizes.items()
    }


def lay_out_store(
    writer: StoreWriter, job: Job, reducer: Reducer, markets: Mapping[str, Market], notes: Sequence[str]
) -> None:
    sampling = job.settings.monte_carlo.sampling
    writer.begin(
        {
            "as_of": iso(job.settings.as_of),
            "started": now(),
            "seed": sampling.seed,
            "paths": sampling.paths,
            "risk": list(dict.fromkeys(job.settings.risk)),
            "risk_scenarios": job.settings.risk_scenarios,
            "notes": list(notes),
            "versions": versions(),
            "fingerprint": fingerprint(job),
        }
    )
    tags = sorted({name for trade in job.trades for name in trade.text if name.startswith("tag_")})
    shared = _shared_labels(job, reducer.columns)
    labels: dict[str, list[Any]] = {
        "model_type": [settings.type for settings in job.models.values()],
        "trade_type": [trade.terms.type if trade.terms else trade.text.get("type", "") for trade in job.trades],
        "currency": [trade.currency for trade in job.trades],
        "book": [trade.book for trade in job.trades],
        "notional": [trade.terms.notionals[0] if trade.terms else np.nan for trade in job.trades],
        "primary_model": job.primary_models,
        **{tag: [trade.text.get(tag, "") for trade in job.trades] for tag in tags},
    }
    for group, axes in _axes(job, reducer).items():
        extra = shared | labels if group == ROOT else shared
        writer.add_columns(group, axes | extra)
        for name in variable_names(group):
            base_only = name.removesuffix("_stderr") in RISKS and len(job.scenarios) > 1 and not job.has_risk_everywhere
            writer.declare(group, name, _sizes(axes), list(extra), base_only)
    for group in (*TABLES, "timings"):
        writer.add_columns(group, {name: [] for name in variable_names(group)})
    writer.add_group("inputs", {"job": job.resolved()})
    for group, table in _inputs(job, markets).items():
        writer.add_columns(group, table)
    writer.consolidate()
