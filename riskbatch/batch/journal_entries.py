"""Outcomes travel and are journalled as JSON and raw floats. Nothing is pickled, so reading them runs no code."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd

from riskbatch.engine.reducing.calibration_tables import StoredFit
from riskbatch.engine.valuing.outcomes import Outcome, Priced, Remarks, StackedOutcome
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats
from riskbatch.remarks import Doubt

_LENGTH_BYTES = 8
_COMPRESSOR, _COMPRESSED = Zstd(level=1), b"\x28\xb5\x2f\xfd"  # how it starts, which as a length would be 4 GB


class Entry(NamedTuple):
    """An entry holds the serialised outcomes of some pricing work, which the driver passes on as bytes.

    The values go to the reduction, and the fits to the calibration tables.
    """

    values: bytes
    fits: bytes  # empty if there are none
    cells: int  # the count, over all its scenarios


def _encoded(content: Any, is_compressed: bool) -> bytes:
    """Serialise as the header's length, a JSON header with each array's shape, and then the arrays' floats."""
    arrays: list[Any] = []

    def placeholder(array: Floats) -> dict[str, Any]:
        arrays.append(np.ascontiguousarray(array, "<f8"))
        return {"array of": np.shape(array)}

    header = json.dumps(content, default=placeholder).encode()
    header += b" " * (-len(header) % 8)
    encoded = b"".join([len(header).to_bytes(_LENGTH_BYTES, "little"), header, *arrays])
    return bytes(_COMPRESSOR.encode(encoded)) if is_compressed else encoded


def _decoded(encoded: bytes) -> Any:
    encoded = bytes(_COMPRESSOR.decode(encoded)) if encoded.startswith(_COMPRESSED) else encoded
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
    remarks.append(
        [
            (trade, [each if isinstance(each, str) else vars(each) for each in trade_notes])
            for trade, trade_notes in notes
        ]
    )
    return {"scenarios": scenarios, "is_later": is_later, "outcome": vars(outcome) | {"remarks": remarks}}


def _fit(fit: Fit) -> dict[str, Any]:
    """Return a fit's fields for the journal. `formula` is left out where it equals `model`, as it mostly does."""
    return (
        vars(fit)
        | {"weights": None, "spreads": None}
        | ({"formula": None} if np.array_equal(fit.formula, fit.model) else {})
    )


def entry_with(priced: Sequence[Priced], fitted: Sequence[StoredFit]) -> Entry:
    fits = [[*each[:-1], _fit(each.fit)] for each in fitted]
    cells = sum(len(each.scenarios) * len(each.outcome.trades) for each in priced)
    # A model's outputs and fits repeat much, which the driver need not move. Prices off the curves hardly compress.
    values = _encoded(list(map(_values, priced)), any(each.outcome.model for each in priced))
    return Entry(values, _encoded(fits, True) if fits else b"", cells)


def entry_of(priced: Sequence[Priced], currency: str) -> Entry:
    """Serialise outcomes with their calibrations. Those of theta's later date are left out."""
    fitted = [
        StoredFit(scenarios, outcome.model or "", name, currency, fit)
        for scenarios, outcome, is_later in priced
        for name, fit in (() if is_later else outcome.remarks.fits.items())
    ]
    return entry_with(priced, fitted)


def priced_in(values: bytes) -> Iterator[Priced]:
    """Yield the outcomes that an entry's `values` hold."""
    for record in _decoded(values):
        failures, calibrations, risk_shares, notes = map(dict, record["outcome"]["remarks"])
        notes = {
            trade: [x if isinstance(x, str) else Doubt(**x) for x in trade_notes]
            for trade, trade_notes in notes.items()
        }
        fields = record["outcome"] | {"remarks": Remarks(failures, calibrations, risk_shares, notes)}
        yield Priced(
            tuple(record["scenarios"]),
            (StackedOutcome if "outputs" in fields else Outcome)(**fields),
            record["is_later"],
        )


def fitted_in(fits: bytes) -> Iterator[StoredFit]:
    """Yield the calibrations that an entry's `fits` hold."""
    for scenarios, model, name, currency, fit in _decoded(fits):
        yield StoredFit(
            tuple(scenarios),
            model,
            name,
            currency,
            Fit(**fit | ({"formula": fit["model"]} if fit["formula"] is None else {})),
        )
