"""This module sums up a finished run in a few figures: totals, calibration errors, failures and doubts.

It reads a few arrays without xarray, which would add half a second to every run.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from riskbatch.analysis.caveats import IN_DOUBT, Caveat, doubts_in, grouped, reasons_of
from riskbatch.labels import PRIMARY
from riskbatch.numerics.arrays import Floats
from riskbatch.storage.schema import ANALYTICS, MODEL_TOTALS, ROOT, TOTALS, variable
from riskbatch.storage.tables import Arrays

MOST_REASONS = 10
_MOST_CHUNKS = 4


class ModelTotal(NamedTuple):
    """A model's total covers all books in one currency, in the base scenario."""

    currency: str
    model: str
    trades: int
    missing: int
    pv: float
    pv_stderr: float
    risks: list[float]


class FitErrors(NamedTuple):
    """A model's calibration errors are measured in normal volatility."""

    model: str
    calibrations: int
    quotes: int
    root_mean_square: float
    worst: float


class CellCounts(NamedTuple):
    by_status: dict[str, int]
    failures: dict[str, list[str]]  # the first few failed cells, by reason


class PrimaryPrices(NamedTuple):
    trades: list[str]
    currencies: list[str]
    by_model: dict[str, Floats]


def scalar_risks(attributes: dict[str, Any]) -> list[str]:
    """Return the run's risks that are one figure for each cell."""
    by_cell = (risk for risk in attributes["risk"] if variable(ROOT, risk).dims == variable(ROOT, "pv").dims)
    return [risk for risk in by_cell if risk != "parameter_range"]


def _totals(arrays: Arrays, risks: list[str]) -> Iterator[ModelTotal]:
    """Yield the totals by currency and model. The base scenario and the sum of all books are first on their axes."""
    columns = {
        name: np.vstack(
            [arrays.read(f"{TOTALS}/{name}", (0, 0)), arrays.read(f"{MODEL_TOTALS}/{name}", np.s_[0, :, 0])]
        )
        for name in ("pv", "pv_stderr", "trades", "missing", *risks)
    }
    models = [PRIMARY, *arrays.read("model")]
    for c, currency in enumerate(arrays.read(f"{TOTALS}/currency")):
        for m, model in enumerate(models):
            row = {name: float(values[m, c]) for name, values in columns.items()}
            counts, figures = (int(row["trades"]), int(row["missing"])), [row[risk] for risk in risks]
            yield ModelTotal(currency, model, *counts, row["pv"], row["pv_stderr"], figures)


def fit_errors(arrays: Arrays) -> Iterator[FitErrors]:
    names, count = arrays.array("calibration/quotes/scenario_name"), 0
    for first in range(0, names.shape[0], names.chunks[0]):  # the base's rows come first
        count += int((np.asarray(names[first : first + names.chunks[0]]) == "base").sum())
        if count < first + names.chunks[0]:
            break
    base = slice(count)
    models, ids, misses = (
        arrays.read(f"calibration/quotes/{name}", base) for name in ("model_name", "calibration_id", "error")
    )
    for model in dict.fromkeys(models):
        errors, count = misses[models == model], len(set(ids[models == model]))
        yield FitErrors(model, count, len(errors), float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max()))


def base_prices(arrays: Arrays) -> PrimaryPrices:
    trades, currencies, models = (arrays.read(name).tolist() for name in ("trade", "currency", "model"))
    return PrimaryPrices(trades, currencies, dict(zip(models, arrays.read("pv", 0), strict=True)))


def _failures(arrays: Arrays, part: slice, status: Any, failures: dict[str, list[str]]) -> None:
    if len(failures) < MOST_REASONS and (status == "failed").any():
        messages, scenarios = arrays.read("message", part), arrays.read("scenario", part)
        models, trades = arrays.read("model"), arrays.read("trade")
        for s, m, t in np.argwhere(status == "failed")[:10000]:
            where = f"{trades[t]} ({models[m]}{'' if scenarios[s] == 'base' else ', ' + scenarios[s]})"
            failures.setdefault(messages[s, m, t], []).append(where)


def _chunks_to_search(arrays: Arrays, size: int) -> list[int]:
    """Return the first scenario of each chunk to search for failures.

    The chunks are the base's, and the first few whose counts of missing trades differ from the base's.
    """
    missing = arrays.read(f"{MODEL_TOTALS}/missing", np.s_[:, :, 0])
    differing = np.flatnonzero((missing != missing[0]).any(axis=(1, 2)))
    return (size * np.unique(np.append(0, differing) // size)[:_MOST_CHUNKS]).tolist()


def cell_counts(arrays: Arrays) -> CellCounts:
    """Count the cells by status, and name some failures.

    A store that is unfinished, or has no counts of its own, is read whole.
    """
    attributes, statuses = arrays.location.attributes() or {}, arrays.array("status")
    counted, size, failures = attributes.get("cells"), statuses.chunks[0], dict[str, list[str]]()
    counts = dict.fromkeys(("ok", "unsupported", "failed", *["pending"] * (not attributes.get("complete"))), 0)
    firsts = (
        range(0, statuses.shape[0], size)
        if not counted
        else _chunks_to_search(arrays, size)
        if counted["failed"]
        else ()
    )
    for first in firsts:
        status = np.asarray(statuses[first : first + size])
        counts = {name: count + int((status == name).sum()) for name, count in counts.items()}
        _failures(arrays, slice(first, first + size), status, failures)
    return CellCounts(counted or counts, failures)


def _base_texts(arrays: Arrays) -> tuple[Any, Any, Any]:
    """Return the doubts and the messages by model and trade, and whether each cell is its trade's primary one."""
    messages = arrays.read("message", 0)
    doubts = arrays.read("doubts", 0) if "doubts" in arrays else np.full(messages.shape, "", object)
    return doubts, messages, arrays.read("model")[:, None] == arrays.read("primary_model")


def other_doubts(arrays: Arrays) -> list[Caveat]:
    """Return the doubts of the base's prices under the models that no total of the book uses."""
    doubts, messages, is_primary = _base_texts(arrays)
    models, trades = arrays.read("model"), arrays.read("trade")
    return grouped(
        (f"{trades[t]} under {models[m]}", IN_DOUBT, why)
        for m, t in np.argwhere((messages != "") & ~is_primary).tolist()
        for why in doubts_in(doubts[m, t], messages[m, t])
    )


def base_caveats(arrays: Arrays) -> list[Caveat]:
    """Return the caveats of the base scenario's totals under the primary models."""
    *texts, is_primary = _base_texts(arrays)
    doubts, messages, is_priced = (each.T[is_primary.T] for each in (*texts, ~np.isnan(arrays.read("pv", 0))))
    trades = arrays.read("trade")
    places = np.flatnonzero((messages != "") | ~is_priced).tolist()
    return grouped((trades[t], *reason) for t in places for reason in reasons_of(is_priced[t], doubts[t], messages[t]))


def output_failures(arrays: Arrays) -> list[Caveat]:
    """Return the caveats of the trades that have a price, but no cash flows or analytics."""
    if f"{ANALYTICS}/status" not in arrays:
        return []
    statuses, messages, trades = (arrays.read(f"{ANALYTICS}/{name}") for name in ("status", "message", "trade"))
    is_primary = (arrays.read("model")[:, None] == arrays.read("primary_model")).T
    places = np.flatnonzero((statuses != "ok") & ~np.isnan(arrays.read("pv", 0).T[is_primary]))
    return grouped((trades[t], "without cash flows or analytics", messages[t]) for t in places)


@dataclass(frozen=True)
class RunSummary:
    store: str
    as_of: str
    risks: list[str]
    totals: list[ModelTotal]
    fits: list[FitErrors]
    cells: CellCounts
    caveats: list[Caveat]
    other_doubts: list[Caveat]
    reused: tuple[int, str] | None  # cells, and their store

    @classmethod
    def of(cls, arrays: Arrays) -> "RunSummary":
        attributes = arrays.location.attributes() or {}
        risks = scalar_risks(attributes)
        totals, fits = list(_totals(arrays, risks)), list(fit_errors(arrays))
        caveats = base_caveats(arrays) + output_failures(arrays)
        reused = (attributes["reused"], attributes["reused_from"]) if "reused_from" in attributes else None
        store, cells = str(arrays.location), cell_counts(arrays)
        return cls(store, attributes["as_of"], risks, totals, fits, cells, caveats, other_doubts(arrays), reused)
