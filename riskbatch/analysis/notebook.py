"""This module prices a few trades in this process. It caches markets and calibrations by their content."""

import gc
import os
import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from cachetools import LRUCache

from riskbatch.engine.calibrating.bumped_markets import build_bumped_markets
from riskbatch.engine.calibrating.calibrations import calibrate
from riskbatch.engine.planning.digests import digest, model_digest
from riskbatch.engine.reducing.columns import Arrays, Columns
from riskbatch.engine.reducing.labels import cell_axes, cell_labels, shared_axes, shared_labels
from riskbatch.engine.reducing.ledger import TEXT
from riskbatch.engine.scheduling.flow_plan import BasePrices, FlowPlan
from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.engine.scheduling.shared_inputs import Handle, InProcess
from riskbatch.errors import InputError
from riskbatch.files.sources import is_source
from riskbatch.job.job import Job
from riskbatch.job.load import JobInput, load_job, open_job
from riskbatch.job.loader import Memo
from riskbatch.job.ore import is_run_file
from riskbatch.job.stored import with_trades
from riskbatch.market.conventions.dates import iso
from riskbatch.pricing.vanilla import MARKET
from riskbatch.storage.schema import ANALYTICS, CASH_FLOWS, ROOT, variable, variable_names

_lock, _is_warm = threading.Lock(), False
_markets: Memo = LRUCache(8)
_bumped_markets: LRUCache[str, Any] = LRUCache(8)
_calibrations: LRUCache[str, Any] = LRUCache(64)
_ID = re.compile(r"(trade|deal)?[\W_]*(id|ref|reference)|(trade|deal)[\W_]*(number|num|no)?", re.IGNORECASE)
_JOB_KEYS = {"portfolio", "market", "as_of", "ore"}


class _Remembering(InProcess):
    def __init__(self) -> None:
        self._markets: dict[int, tuple[str, Any]] = {}  # by id: the key of each one, and itself so that the id holds

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        if function is build_bumped_markets:
            memo, key = _bumped_markets, digest(arguments)
        elif function is calibrate:
            name, settings, scopes, bumped_markets = arguments
            memo, key = (
                _calibrations,
                digest(model_digest(name, settings), scopes, self._markets[id(bumped_markets)][0]),
            )
        else:
            return super().submit(stage, function, *arguments)
        if key not in memo:
            memo[key] = super().submit(stage, function, *arguments)
        self._markets[id(memo[key])] = key, memo[key]
        return memo[key]


def _described(group: str, name: str, values: Any) -> xr.Variable:
    spec = variable(group, name)
    data = np.asarray(values, {"text": object, "integer": np.int64, "float": np.float64}[spec.type])
    if spec.units.startswith("days since"):
        return xr.Variable(spec.dims, data.astype("M8[D]").astype("M8[s]"), {"long_name": spec.long_name})
    return xr.Variable(spec.dims, data, {"units": spec.units, "long_name": spec.long_name}, fastpath=True)


def _outputs(job: Job, cells: Arrays, runner: InProcess) -> dict[str, xr.Variable]:
    plan = FlowPlan(job, BasePrices.of(job, {name: cells[name][0] for name in ("pv", "status", "message")}))
    tables, variables = plan.tables([plan.submit(runner, partition) for partition in plan.partitions()]), {}
    for name in (name for name in variable_names(ANALYTICS) if name != "inputs"):
        variables[f"analytics_{name}" if name in TEXT else name] = _described(ANALYTICS, name, tables[ANALYTICS][name])
    for name in variable_names(CASH_FLOWS) if CASH_FLOWS in job.settings.outputs else ():
        variables[f"flow_{name}"] = _described(CASH_FLOWS, name, tables[CASH_FLOWS][name])
    return variables


def _results(job: Job) -> xr.Dataset:
    runner, columns = _Remembering(), Columns.of(job)
    results = sweep_in_process(job, range(len(job.scenarios)), runner)
    cells = results.cells | {name: np.array(results.words, object)[results.cells[name]] for name in TEXT}
    labels = shared_axes(job, columns) | cell_axes(job) | shared_labels(job, columns) | cell_labels(job)
    variables = {}
    for name in variable_names(ROOT):
        shape, values = [len(labels[dim]) for dim in variable(ROOT, name).dims], cells.get(name, ())
        if len(values) < shape[0]:  # the rest have no risk
            values = np.concatenate(
                [np.reshape(values, (len(values), *shape[1:])), np.full((shape[0] - len(values), *shape[1:]), np.nan)]
            )
        variables[name] = _described(ROOT, name, np.require(values, requirements=["W", "O"]))  # and no view of another
    return xr.Dataset(
        variables | (_outputs(job, cells, runner) if job.settings.outputs else {}),
        {name: _described(ROOT, name, values) for name, values in labels.items()},
        {"as_of": iso(job.settings.as_of), "risk": list(job.settings.risk), "notes": job.notes},
    )


def _warm_up(job: Job) -> None:
    """Load what any vanilla needs and collect the imports' garbage, once per process, so that no later call waits."""
    global _is_warm
    quoted = [(name, data) for data in job.markets.values() for name in data.swaptions or data.caps]
    if not _is_warm and quoted:
        (index, data), _is_warm = quoted[0], True
        terms = {"index": index, "start": iso(data.as_of + 730), "end": "5Y", "rate": 0.02, "notional": 1}
        rows = [terms | {"id": "1", "type": "cap"}, terms | {"id": "2", "type": "swaption", "side": "pay"}]
        settings = job.settings.model_copy(update={"primary": {}, "outputs": [], "risk": []})
        _results(
            with_trades(replace(job, settings=settings, models={"market": MARKET}, scenarios=job.scenarios[:1]), rows)
        )
        gc.collect()


def _portfolio(trades: Any) -> Any:
    if isinstance(trades, pd.Series | Mapping):
        trades = [dict(trades)]
    if isinstance(trades, list | tuple) and trades and all(isinstance(each, Mapping) for each in trades):
        trades = pd.DataFrame(list(map(dict, trades)), dtype=object)
    if isinstance(trades, pd.DataFrame):
        has_ids = any(_ID.fullmatch(str(name)) for name in (*trades.columns, *trades.index.names))
        return trades if has_ids else trades.assign(id=[str(n + 1) for n in range(len(trades))])
    if not (is_source(trades) or isinstance(trades, list)):
        raise InputError.at("trades", "expected a trade's columns as a mapping, a list of those, or a DataFrame")
    return trades


def price(trades: Any, job: JobInput | None = None, **keys: Any) -> xr.Dataset:
    """Price some trades in this process, with no cluster and no store, to the same bits as `run`.

    `trades` is one trade's columns as a mapping, a list of those, or a DataFrame. The other job keys come as
    keywords, such as `as_of` and `market`, or from a `job`: a file's path or a mapping. A whole job may stand for
    `trades` too. Where no `models` are named, each trade is priced under the first of `fast` that can price it.

    The result has a store's variables. With `outputs`, it has the analytics by trade, and the cash flows as
    `flow_date`, `flow_amount` and so on. Raises InputError for bad input.
    """
    is_job = (
        _JOB_KEYS & set(trades)
        if isinstance(trades, Mapping)
        else (isinstance(trades, str | os.PathLike) and os.fspath(trades).endswith((".yaml", ".yml")))
        or is_run_file(trades)
    )
    if job is None and is_job:
        job = trades
    else:
        keys["portfolio"] = _portfolio(trades)
    named = {**open_job(job or {})[0].content, **keys}
    picks_models = "models" not in named and "primary_only" not in named and "portfolio" in keys
    with _lock:
        loaded = load_job(job or {}, memo=_markets, keys=keys | ({"primary_only": True} if picks_models else {}))
        if picks_models:
            used = {name: settings for name, settings in loaded.models.items() if name in loaded.primary_models}
            loaded = replace(loaded, models=used)
        _warm_up(loaded)
        return _results(loaded)
