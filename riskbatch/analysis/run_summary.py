"""A finished run in a few figures: totals, calibration errors, failures and doubts.

It reads a few arrays with Zarr alone. Importing xarray and opening whole groups would add a second to every run.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from riskbatch.errors import DOUBT
from riskbatch.labels import PRIMARY
from riskbatch.numerics.arrays import Floats
from riskbatch.storage.location import Location
from riskbatch.storage.schema import MODEL_TOTALS, TOTALS

MOST_REASONS = 10
_MOST_CHUNKS = 4


class ModelTotal(NamedTuple):
    """Of all books, in the base scenario."""

    currency: str
    model: str
    trades: int
    missing: int
    pv: float
    pv_stderr: float
    risks: list[float]


class FitErrors(NamedTuple):
    """In normal volatility."""

    model: str
    calibrations: int
    quotes: int
    root_mean_square: float
    worst: float


class Doubt(NamedTuple):
    trade: str
    model: str
    why: str


class CellCounts(NamedTuple):
    by_status: dict[str, int]
    failures: dict[str, list[str]]  # the first few failed cells, by reason


class BasePrices(NamedTuple):
    trades: list[str]
    currencies: list[str]
    by_model: dict[str, Floats]


def scalar_risks(attributes: dict[str, Any]) -> list[str]:
    return [risk for risk in attributes["risk"] if "ladder" not in risk and risk != "parameter_range"]


def _read(location: Location, path: str, selection: Any = ...) -> Any:
    return location.array(path)[selection]


def _totals(location: Location, risks: list[str]) -> Iterator[ModelTotal]:
    """The base scenario and the sum of all books are the first on their axes."""
    columns = {
        name: np.vstack(
            [_read(location, f"{TOTALS}/{name}", (0, 0)), _read(location, f"{MODEL_TOTALS}/{name}", np.s_[0, :, 0])]
        )
        for name in ("pv", "pv_stderr", "trades", "missing", *risks)
    }
    models = [PRIMARY, *_read(location, "model")]
    for c, currency in enumerate(_read(location, f"{TOTALS}/currency")):
        for m, model in enumerate(models):
            row = {name: float(values[m, c]) for name, values in columns.items()}
            counts, figures = (int(row["trades"]), int(row["missing"])), [row[risk] for risk in risks]
            yield ModelTotal(currency, model, *counts, row["pv"], row["pv_stderr"], figures)


def fit_errors(location: Location) -> Iterator[FitErrors]:
    names, count = location.array("calibration/quotes/scenario_name"), 0
    for first in range(0, names.shape[0], names.chunks[0]):  # the base's rows come first
        count += int((np.asarray(names[first : first + names.chunks[0]]) == "base").sum())
        if count < first + names.chunks[0]:
            break
    base = slice(count)
    models, ids, misses = (
        _read(location, f"calibration/quotes/{name}", base) for name in ("model_name", "calibration_id", "error")
    )
    for model in dict.fromkeys(models):
        errors, count = misses[models == model], len(set(ids[models == model]))
        yield FitErrors(model, count, len(errors), float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max()))


def base_prices(location: Location) -> BasePrices:
    trades, currencies, models = (_read(location, name).tolist() for name in ("trade", "currency", "model"))
    return BasePrices(trades, currencies, dict(zip(models, _read(location, "pv", 0), strict=True)))


def _failures(location: Location, part: slice, status: Any, failures: dict[str, list[str]]) -> None:
    if len(failures) < MOST_REASONS and (status == "failed").any():
        messages, scenarios = _read(location, "message", part), _read(location, "scenario", part)
        models, trades = _read(location, "model"), _read(location, "trade")
        for s, m, t in np.argwhere(status == "failed")[:10000]:
            where = f"{trades[t]} ({models[m]}{'' if scenarios[s] == 'base' else ', ' + scenarios[s]})"
            failures.setdefault(messages[s, m, t], []).append(where)


def _chunks_to_search(location: Location, size: int) -> list[int]:
    """The base's, and the first few in which other trades than the base's are missing."""
    missing = _read(location, f"{MODEL_TOTALS}/missing", np.s_[:, :, 0])
    differing = np.flatnonzero((missing != missing[0]).any(axis=(1, 2)))
    return (size * np.unique(np.append(0, differing) // size)[:_MOST_CHUNKS]).tolist()


def cell_counts(location: Location) -> CellCounts:
    """A store that is unfinished, or has no counts of its own, is read whole."""
    attributes, statuses = location.attributes() or {}, location.array("status")
    counted, size, failures = attributes.get("cells"), statuses.chunks[0], dict[str, list[str]]()
    counts = dict.fromkeys(("ok", "unsupported", "failed", *["pending"] * (not attributes.get("complete"))), 0)
    firsts = (
        range(0, statuses.shape[0], size)
        if not counted
        else _chunks_to_search(location, size)
        if counted["failed"]
        else ()
    )
    for first in firsts:
        status = np.asarray(statuses[first : first + size])
        counts = {name: count + int((status == name).sum()) for name, count in counts.items()}
        _failures(location, slice(first, first + size), status, failures)
    return CellCounts(counted or counts, failures)


def doubts(location: Location) -> list[Doubt]:
    """Of the base scenario."""
    messages = _read(location, "message", 0)
    places = np.argwhere(np.strings.find(messages, DOUBT) >= 0)
    if not len(places):
        return []
    models, trades = _read(location, "model"), _read(location, "trade")
    return [
        Doubt(
            trades[t],
            models[m],
            "; ".join(part.removeprefix(DOUBT) for part in messages[m, t].split("; ") if DOUBT in part),
        )
        for m, t in places
    ]


@dataclass(frozen=True)
class RunSummary:
    store: str
    as_of: str
    risks: list[str]
    totals: list[ModelTotal]
    fits: list[FitErrors]
    cells: CellCounts
    doubts: list[Doubt]

    @classmethod
    def of(cls, location: Location) -> "RunSummary":
        attributes = location.attributes() or {}
        risks = scalar_risks(attributes)
        totals, fits = list(_totals(location, risks)), list(fit_errors(location))
        return cls(str(location), attributes["as_of"], risks, totals, fits, cell_counts(location), doubts(location))
