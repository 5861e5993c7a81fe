"""Outcomes as they travel and lie in the journal: JSON and floats. Nothing is pickled, so reading runs no code."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from riskbatch.engine.reducing.calibration_tables import StoredFit
from riskbatch.engine.valuing.outcomes import Outcome, Priced, Remarks, StackedOutcome
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats
from riskbatch.remarks import Doubt

_LENGTH_BYTES = 8


class Entry(NamedTuple):
    """To the driver these are only bytes. The values go to the reduction, and the fits to the calibration tables."""

    values: bytes
    fits: bytes  # empty if there are none
    cells: int  # the count, over all its scenarios


def _encoded(content: Any) -> bytes:
    arrays: list[Floats] = []

    def placed(array: Floats) -> dict[str, Any]:
        arrays.append(np.ascontiguousarray(array, "<f8"))
        return {"array of": np.shape(array)}

    header = json.dumps(content, default=placed).encode()
    header += b" " * (-len(header) % 8)
    return b"".join([len(header).to_bytes(_LENGTH_BYTES, "little"), header, *(array.tobytes() for array in arrays)])


def _decoded(encoded: bytes) -> Any:
    start = _LENGTH_BYTES + int.from_bytes(encoded[:_LENGTH_BYTES], "little")
    numbers, used = np.frombuffer(encoded, "<f8", offset=start), 0

    def filled(mapping: dict[str, Any]) -> Any:
        nonlocal used
        if (shape := mapping.get("array of")) is None:
            return mapping
        first, used = used, used + math.prod(shape)
        return numbers[first:used].reshape(shape)

    return json.loads(encoded[_LENGTH_BYTES:start], object_hook=filled)


def _values(priced: Priced) -> dict[str, Any]:
    scenarios, outcome, is_later = priced
    remarks = [list(getattr(outcome.remarks, name).items()) for name in ("failures", "calibrations", "risk_shares")]
    notes = outcome.remarks.notes.items()
    remarks.append([(trade, [each if isinstance(each, str) else vars(each) for each in own]) for trade, own in notes])
    return {"scenarios": scenarios, "is_later": is_later, "outcome": vars(outcome) | {"remarks": remarks}}


def _fit(fit: Fit) -> dict[str, Any]:
    """Most models are their own formula."""
    return (
        vars(fit)
        | {"weights": None, "spreads": None}
        | ({"formula": None} if np.array_equal(fit.formula, fit.model) else {})
    )


def entry_with(priced: Sequence[Priced], fitted: Sequence[StoredFit]) -> Entry:
    fits = [[*each[:-1], _fit(each.fit)] for each in fitted]
    cells = sum(len(each.scenarios) * len(each.outcome.trades) for each in priced)
    return Entry(_encoded(list(map(_values, priced))), _encoded(fits) if fits else b"", cells)


def entry_of(priced: Sequence[Priced], currency: str) -> Entry:
    fitted = [
        StoredFit(scenarios, outcome.model or "", name, currency, fit)
        for scenarios, outcome, is_later in priced
        for name, fit in (() if is_later else outcome.remarks.fits.items())
    ]
    return entry_with(priced, fitted)


def priced_in(values: bytes) -> Iterator[Priced]:
    for each in _decoded(values):
        failures, calibrations, risk_shares, notes = map(dict, each["outcome"]["remarks"])
        notes = {trade: [x if isinstance(x, str) else Doubt(**x) for x in said] for trade, said in notes.items()}
        own = each["outcome"] | {"remarks": Remarks(failures, calibrations, risk_shares, notes)}
        yield Priced(
            tuple(each["scenarios"]), (StackedOutcome if "outputs" in own else Outcome)(**own), each["is_later"]
        )


def fitted_in(fits: bytes) -> Iterator[StoredFit]:
    for scenarios, model, name, currency, fit in _decoded(fits):
        yield StoredFit(
            tuple(scenarios),
            model,
            name,
            currency,
            Fit(**fit | ({"formula": fit["model"]} if fit["formula"] is None else {})),
        )
