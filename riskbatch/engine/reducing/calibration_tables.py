"""The store's two calibration tables are sorted by scenario, and then by model and calibration."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from riskbatch.engine.reducing.columns import Arrays
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import end_to_end, ragged_range


class StoredFit(NamedTuple):
    """A stored fit is one calibration's. If it covers several scenarios, whatever differs among them has their axis."""

    scenarios: tuple[int, ...]
    model: str
    name: str
    currency: str
    fit: Fit


def _quotes(fit: Fit) -> Arrays:
    options = {
        "instrument": np.array(fit.labels, object),
        "expiry": fit.expiries,
        "tenor": fit.tenors,
        "strike": fit.strikes,
    }
    return options | {
        "market_vol": fit.market,
        "model_vol": fit.model,
        "formula_vol": fit.formula,
        "error": fit.model - fit.market,
    }


def _parameters(fit: Fit) -> Arrays:
    times, values = ([np.zeros(0), *(np.asarray(each[n]) for each in fit.parameters.values())] for n in range(2))
    names = np.repeat(np.array(list(fit.parameters), object), [len(each) for each in times[1:]])
    return {"parameter": names, "time": np.concatenate(times), "value": end_to_end(*values)}


def _table(fitted: Sequence[StoredFit], parts: Sequence[Arrays], scenario_names: Mapping[int, str]) -> Arrays:
    """Join each fit's columns, in `parts`, into one table. A calibration that several partitions share comes once."""
    pieces, seen, first = list[tuple[int, str, str, int, int, int]](), set[tuple[int, str, str]](), 0
    counts = [len(next(iter(part.values()))) for part in parts]
    for n, (stored, count) in enumerate(zip(fitted, counts, strict=True)):
        for scenario in stored.scenarios:
            if (key := (scenario, stored.model, stored.name)) not in seen:
                seen.add(key)
                pieces.append((*key, n, first, count))
            first += count
    scenarios, _, _, owners, firsts, lengths = zip(*sorted(pieces), strict=True)
    piece, place = ragged_range(np.array(lengths))

    def text(values: Sequence[str]) -> Any:
        return np.array(values, object)[piece]

    table = {
        "calibration_id": text([fitted[n].name for n in owners]),
        "scenario_name": text([scenario_names[scenario] for scenario in scenarios]),
        "model_name": text([fitted[n].model for n in owners]),
        "currency": text([fitted[n].currency for n in owners]),
    }
    rows, shapes = (
        np.array(firsts)[piece] + place,
        [(len(stored.scenarios), count) for stored, count in zip(fitted, counts, strict=True)],
    )
    for name in parts[0]:
        table[name] = np.concatenate(
            [np.broadcast_to(part[name], shape) for part, shape in zip(parts, shapes, strict=True)], axis=None
        )[rows]
    return table


def calibration_tables(fitted: Sequence[StoredFit], scenario_names: Mapping[int, str]) -> tuple[Arrays, Arrays]:
    """Return the table of quotes and the table of parameters. There must be at least one fit."""
    quotes, parameters = (
        _table(fitted, [columns(each.fit) for each in fitted], scenario_names) for columns in (_quotes, _parameters)
    )
    return quotes, parameters
