"""Every figure that a cell can have, as the columns of one row."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbatch.engine.outcomes import EXERCISE_OUTPUTS, OUTPUTS
from riskbatch.job.job import Job
from riskbatch.market.market_data import MarketData
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.bumps import Risks
from riskbatch.scenarios.quote_table import curve_rows, volatility_buckets

MEASURES = ("pv", "delta", "vega", "corr", "gamma", "mean_reversion", "skew", "curvature", "theta", "basis_delta")
CELL_FIGURES = (*MEASURES, *EXERCISE_OUTPUTS, "vanilla_gap")  # those that are stored
_SCALARS = (*CELL_FIGURES, "basket_miss")
COLUMN = {name: n for n, name in enumerate(_SCALARS)}
Arrays = dict[str, Any]
Places = Mapping[tuple[str, str], int]  # the column of each figure, by its name and its rung's label


def unasked(asked: Collection[str]) -> list[int]:
    return [COLUMN[name] for name in MEASURES if name not in asked]


def stacked(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.stack([part[name] for part in parts]) for name in parts[0]}


def in_columns(outputs: Floats, risks: Risks, places: Places) -> Floats:
    """From an outcome's outputs, on the last axis."""
    keys = [*((name, "") for name in OUTPUTS), *((column.risk, column.label) for column in risks.columns)]
    known = [n for n, key in enumerate(keys) if key in places]
    table = np.zeros((*outputs.shape[:-1], len(places)))
    table[..., [places[keys[n]] for n in known]] = outputs[..., known]
    return table


@dataclass(frozen=True)
class Columns:
    """The single figures come first, and then each ladder's rungs."""

    rungs: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, job: Job) -> "Columns":
        finders: dict[str, Callable[[MarketData], Iterable[str]]] = {
            "delta_ladder": curve_rows,
            "vega_ladder": volatility_buckets,
        }
        markets = job.markets.values()
        return cls({
            name: [label for data in markets for label in find(data)] if name in job.settings.risk else []
            for name, find in finders.items()
        })  # fmt: skip

    def places(self, with_ladders: bool) -> Places:
        rungs = [(name, label) for name, labels in self.rungs.items() for label in labels if with_ladders]
        return {key: n for n, key in enumerate([*((name, "") for name in _SCALARS), *rungs])}

    def split(self, means: Floats, errors: Floats, names: Sequence[str]) -> Arrays:
        arrays, first = {}, len(_SCALARS)
        spans: dict[str, int | slice] = {name: COLUMN[name] for name in names}
        for name, labels in self.rungs.items() if means.shape[-1] > first else ():
            spans[name], first = slice(first, first + len(labels)), first + len(labels)
        for name, span in spans.items():
            arrays[name], arrays[f"{name}_stderr"] = means[..., span], errors[..., span]
        return arrays
