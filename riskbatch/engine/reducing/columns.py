"""Every figure that a cell can have is a column of one row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbatch.engine.valuing.outcomes import EXERCISE_OUTPUTS, OUTPUTS
from riskbatch.job.job import Job
from riskbatch.market.market_data import MarketData
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.bumps import LADDERS, Column
from riskbatch.scenarios.quote_table import correlation_rows, curve_rows, volatility_buckets

MEASURES = ("pv", "delta", "vega", "corr", "gamma", "mean_reversion", "skew", "curvature", "theta", "basis_delta")
CELL_FIGURES = (*MEASURES, *EXERCISE_OUTPUTS, "vanilla_gap", "vega_gap")  # those that are stored
PARAMETER_RANGE = ("parameter_low", "parameter_high", "parameter_range")
# A scenario has these only if the job asks for its risk.
RISKS = (*MEASURES[1:], "vega_gap", *LADDERS, *PARAMETER_RANGE)
_SCALARS = (*CELL_FIGURES, "time_value", "basket_miss", "anchor_shift")
COLUMN = {name: n for n, name in enumerate(_SCALARS)}
Arrays = dict[str, Any]
Places = Mapping[tuple[str, str], int]  # the column of each figure, by its name and its bucket's label


def in_columns(outputs: Floats, risks: Sequence[Column], places: Places) -> Floats:
    """Rearrange an outcome's outputs, on the last axis, into the columns of `places`. A column that it lacks is 0."""
    keys = [*((name, "") for name in OUTPUTS), *((column.risk, column.label) for column in risks)]
    known = [n for n, key in enumerate(keys) if key in places]
    table = np.zeros((*outputs.shape[:-1], len(places)))
    table[..., [places[keys[n]] for n in known]] = outputs[..., known]
    return table


@dataclass(frozen=True)
class Columns:
    """A row of figures has the single figures first, and then each ladder's buckets."""

    buckets: Mapping[str, Sequence[str]]  # their labels, by ladder

    @classmethod
    def of(cls, job: Job) -> "Columns":
        finders: dict[str, Callable[[MarketData], Iterable[str]]] = {
            "delta_ladder": curve_rows,
            "vega_ladder": volatility_buckets,
            "corr_ladder": correlation_rows,
        }
        markets, risks = job.markets.values(), job.settings.risk
        buckets = {
            name: list(dict.fromkeys(label for data in markets for label in find(data))) if name in risks else []
            for name, find in finders.items()
        }
        buckets["fx_delta"] = job.fx_currencies if "fx_delta" in risks else []
        return cls(
            buckets | {"parameter_moves": job.settings.parameter_ranges.ends if "parameter_range" in risks else []}
        )

    def places(self, has_risk: bool) -> Places:
        """Return each figure's column, by its name and its bucket's label."""
        if not has_risk:
            return {(name, ""): n for n, name in enumerate(OUTPUTS)}
        buckets = [(name, label) for name, labels in self.buckets.items() for label in labels]
        return {key: n for n, key in enumerate([*((name, "") for name in _SCALARS), *buckets])}

    def split(self, means: Floats, errors: Floats, names: Sequence[str], has_risk: bool) -> Arrays:
        """Split figures that are by column first into an array for each of `names` and each ladder, with its error.

        A ladder's array has its buckets on the last axis.
        """
        arrays, places, first = {}, self.places(has_risk), len(_SCALARS)
        for name in (name for name in names if (name, "") in places):
            arrays[name], arrays[f"{name}_stderr"] = means[places[name, ""]], errors[places[name, ""]]
        for name, labels in self.buckets.items() if len(means) > first else ():
            buckets, first = slice(first, first + len(labels)), first + len(labels)
            arrays[name], arrays[f"{name}_stderr"] = (
                np.moveaxis(means[buckets], 0, -1),
                np.moveaxis(errors[buckets], 0, -1),
            )
        return arrays
