"""An outcome as the journal holds it: JSON, and one array."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from riskbatch.engine.outcomes import Outcome, Remarks
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats


class Entry(NamedTuple):
    outcome: Outcome
    seconds: Mapping[str, float]  # of CPU, by stage


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def _fit(labels: list[str], parameters: dict[str, list[list[float]]], **columns: list[float] | None) -> Fit:
    curves = {name: (np.array(times), np.array(values)) for name, (times, values) in parameters.items()}
    arrays = {name: np.array(values) for name, values in columns.items() if values is not None}
    return Fit(labels=tuple(labels), parameters=curves, **arrays)


def encoded(entry: Entry) -> tuple[dict[str, Any], Floats]:
    """The array has the samples, and after them the directions."""
    outcome, remarks = entry.outcome, entry.outcome.remarks
    header = {
        "model": outcome.model,
        "trades": outcome.trades,
        "failures": list(remarks.failures.items()),
        "calibrations": list(remarks.calibrations.items()),
        "risk_shares": list(remarks.risk_shares.items()),
        "fits": {name: _plain(asdict(fit)) for name, fit in remarks.fits.items()},
        "seconds": dict(entry.seconds),
        "samples": outcome.samples.shape[1],
    }
    return header, outcome.samples if outcome.shifts is None else np.concatenate(
        [outcome.samples, outcome.shifts], axis=1
    )


def decoded(header: dict[str, Any], table: Floats) -> Entry:
    remarks = Remarks(
        failures=dict(header["failures"]),
        calibrations=dict(header["calibrations"]),
        risk_shares=dict(header["risk_shares"]),
        fits={name: _fit(**fit) for name, fit in header["fits"].items()},
    )
    samples, shifts = np.split(table, [header["samples"]], axis=1)
    outcome = Outcome(header["model"], header["trades"], samples, remarks, shifts if shifts.size else None)
    return Entry(outcome, header["seconds"])
