"""The results of several dates are joined as one dataset, although trades, models and quotes come and go."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def _fill(name: object, variable: xr.Variable) -> Any:
    if variable.dtype.kind == "O":
        return "absent" if name == "status" else ""
    return 0 if variable.dtype.kind == "i" else np.nan


def _lazily(day: xr.Dataset) -> xr.Dataset:
    """Wrap the variables in the store's own chunks, so that a choice of trades or scenarios reads only those."""
    return day.assign(
        {name: each.chunk(each.encoding.get("preferred_chunks", {})) for name, each in day.data_vars.items()}
    )


def _aligned(days: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Give every day the same axes and variables. Labels keep their first order, so `base` stays the first scenario."""
    axes = {
        dim: pd.unique(np.concatenate([day[dim].values for day in days if dim in day.indexes]))
        for dataset in days
        for dim in dataset.indexes
    }
    examples = {name: each for day in days for name, each in day.variables.items() if name not in axes}
    fills = {name: _fill(name, each) for name, each in examples.items()}
    lazy_texts = {name for day in days for name, each in day.data_vars.items() if each.dtype.kind == "O"}
    aligned = []
    for day in days:
        day = _lazily(day.assign_coords({dim: labels[:0] for dim, labels in axes.items() if dim not in day.indexes}))
        day = day.reindex(axes, fill_value=fills).reset_coords()
        for name, like in ((name, like) for name, like in examples.items() if name not in day):
            blank = np.array(fills[name], like.dtype)
            day[name] = like.dims, np.broadcast_to(blank, [day.sizes[dim] for dim in like.dims]), like.attrs
            if name in lazy_texts:  # Dask cannot choose the chunks of text by itself
                day[name] = day[name].chunk(-1)
        aligned.append(day)
    return aligned


def joined_days(by_date: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Join datasets along a new dimension, `date`. Tables are stacked instead, with each row's date as `as_of`."""
    days, dates = list(by_date.values()), pd.DatetimeIndex(list(by_date), name="date")
    options: dict[str, Any] = {"data_vars": "all", "coords": "minimal", "combine_attrs": "drop_conflicts"}
    if "row" in days[0].dims:
        dated = [
            day.assign(as_of=("row", np.full(day.sizes["row"], date)))
            for day, date in zip(days, dates.values, strict=True)
        ]
        return xr.concat(dated, "row", **options)
    labels = {name for day in days for name in day.coords if name not in day.indexes}
    return xr.concat(_aligned(days), dates, join="exact", **options).set_coords(labels)
