"""A job's store is laid out before any pricing, with its axes, its empty arrays and the inputs that it is made from."""

import datetime
import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from riskbatch.batch.identity import versions
from riskbatch.batch.kept_outcomes import OUTCOMES
from riskbatch.engine.planning.digests import plug_in_digest
from riskbatch.engine.reducing.columns import RISKS
from riskbatch.engine.reducing.labels import cell_axes, cell_labels, shared_axes, shared_labels
from riskbatch.engine.reducing.reduction import Reducer
from riskbatch.job.input_tables import columns_of, input_tables, quote_row
from riskbatch.job.job import Job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.market import Market
from riskbatch.scenarios.shocks import digest
from riskbatch.storage.chunks import ArrayLayout
from riskbatch.storage.schema import ANALYTICS, CASH_FLOWS, MODEL_TOTALS, ROOT, TOTALS, variable_names
from riskbatch.storage.writer import StoreWriter, array_layout

TABLES = ("calibration/quotes", "calibration/parameters")


def fingerprint(job: Job) -> dict[str, str]:
    """Return hashes and versions of all that the numbers depend on, in parts that a refusal to resume can name."""
    settings = {
        key: value for key, value in job.resolved().items() if key not in ("batch", "market", "portfolio", "fixings")
    }
    parts = {f"the job key {key}": json.dumps(value) for key, value in settings.items()}
    parts["the job key batch.reusable"] = str(job.settings.batch.reusable)
    parts |= {f"the plug-in {name}": code for name, model in job.models.items() if (code := plug_in_digest(model))}
    parts["the scenarios"] = digest(job.scenarios)
    inputs_by_role = defaultdict[str, list[Any]](list)
    for file in job.files:
        if file.role != "job":
            inputs_by_role[file.role] += [file.sha256, file.name.partition("#")[2]]
    # The same bytes can read differently: a grid takes its index from its file's name.
    inputs_by_role["market"].append([quote_row(quote) for quote in job.quotes])
    inputs_by_role["portfolio"].append([trade.id for trade in job.trades])
    parts |= {f"the {role} data": json.dumps(contents) for role, contents in inputs_by_role.items()}
    hashes = {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in parts.items()}
    used = versions()
    return hashes | {f"the {name} version": used[name] for name in ("riskbatch", "numpy", "scipy", "numba", "QuantLib")}


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def _curve_nodes(markets: Mapping[str, Market]) -> dict[str, list[Any]]:
    curves = {name: curve for market in markets.values() for name, curve in market.curves.solved.items()}
    nodes = [
        (name, iso(day), discount)
        for name, curve in curves.items()
        for day, discount in zip(curve.dates, curve.discount(curve.dates), strict=True)
    ]
    return columns_of(("index", "date", "discount_factor"), nodes)


def _axes(job: Job, reducer: Reducer) -> dict[str, dict[str, list[str]]]:
    """Return the labels along each axis, for each group that has a scenario axis."""
    groups, shared, cells = reducer.groups, shared_axes(job, reducer.columns), cell_axes(job)
    totals = {"book": groups.books, "currency": groups.currencies}
    return {
        ROOT: shared | cells,
        TOTALS: shared | totals,
        MODEL_TOTALS: shared | {"model": cells["model"]} | totals,
    }


def _sizes(axes: Mapping[str, Sequence[str]]) -> dict[str, int]:
    return {dim: len(values) for dim, values in axes.items()}


def _growing_tables(job: Job) -> list[str]:
    return [*TABLES, "timings", *[CASH_FLOWS] * (CASH_FLOWS in job.settings.outputs)]


def _other_sizes(job: Job, chunk: int) -> dict[str, dict[str, int]]:
    """Return the axes' sizes for each group that has no scenario axis, and whose size is known from the start."""
    sizes = {OUTCOMES: {"scenario_chunk": -(-len(job.scenarios) // chunk)}} if job.settings.batch.reusable else {}
    return sizes | ({ANALYTICS: {"trade": len(job.trades)}} if job.settings.outputs else {})


def array_layouts(job: Job, reducer: Reducer, chunk: int) -> dict[str, dict[str, ArrayLayout]]:
    """Return the layout of each array that the run fills in, by group and name."""
    sizes = {group: _sizes(axes) for group, axes in _axes(job, reducer).items()}
    sizes |= {group: {"row": 0} for group in _growing_tables(job)} | _other_sizes(job, chunk)
    return {
        group: {name: array_layout(group, name, group_sizes, chunk) for name in variable_names(group)}
        for group, group_sizes in sizes.items()
    }


def lay_out_store(
    writer: StoreWriter,
    job: Job,
    reducer: Reducer,
    markets: Mapping[str, Market],
    notes: Sequence[str],
    job_fingerprint: Mapping[str, str],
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
            "fingerprint": dict(job_fingerprint),
        }
    )
    shared, labels = shared_labels(job, reducer.columns), cell_labels(job)
    for group, axes in _axes(job, reducer).items():
        extra = shared | labels if group == ROOT else shared
        writer.add_columns(group, axes | extra)
        for name in variable_names(group):
            base_only = name.removesuffix("_stderr") in RISKS and len(job.scenarios) > 1 and not job.has_risk_everywhere
            writer.declare(group, name, _sizes(axes), list(extra), base_only)
    for group, sizes in _other_sizes(job, writer.scenarios_per_chunk).items():
        writer.add_columns(group, {"trade": [trade.id for trade in job.trades]} if "trade" in sizes else {})
        for name in variable_names(group):
            writer.declare(group, name, sizes)
    for group in _growing_tables(job):
        writer.add_columns(group, {name: [] for name in variable_names(group)})
    writer.add_group("inputs", {"job": job.resolved()})
    for group, table in (input_tables(job) | {"curves": _curve_nodes(markets)}).items():
        writer.add_columns(group, table)
    writer.consolidate()
