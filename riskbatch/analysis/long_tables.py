"""This module reads a whole store as labelled long tables, a few chunks at a time."""

import json
from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import pandas as pd
import xarray as xr

from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.location import Location
from riskbatch.storage.reading import open_store
from riskbatch.storage.schema import CHECKSUMS
from riskbatch.storage.tables import Arrays

_MOST_ROWS = 2_000_000
_OURS = "outcomes", CHECKSUMS
_NAMES = {"results_model_low": "model_ranges", "attribution_pnl": "causes"}


class Part(NamedTuple):
    table: str
    keys: Mapping[str, str]  # of its partition; the rows do not repeat them
    rows: pd.DataFrame


def _slices(data: xr.Dataset, steps: Mapping[str, int]) -> Iterator[xr.Dataset]:
    starts = [range(0, data.sizes[dim], step) for dim, step in steps.items()]
    for corner in product(*starts):
        yield data.isel(
            {dim: slice(start, start + step) for (dim, step), start in zip(steps.items(), corner, strict=True)}
        )


def _rows(data: xr.Dataset, dims: list[str]) -> Iterator[pd.DataFrame]:
    """Yield the data as tables of rows. A ladder keeps only the rungs that are not 0."""
    if len(dims) == 1:
        steps = {dims[0]: _MOST_ROWS}
    else:  # an older xarray forgets how text is chunked
        chunks = next(each for each in data.data_vars.values() if each.dtype.kind != "O").encoding["preferred_chunks"]
        steps = {dim: chunks[dim] for dim in dims[:2]}
    for chunk in _slices(data, steps):
        table = chunk.to_dataframe(dims).reset_index()
        figures = table[list(data.data_vars)]
        table = table[[*dims, *(name for name in data.coords if name not in dims), *data.data_vars]]
        yield table[(figures.fillna(0) != 0).any(axis=1)] if dims[-1] in LADDERS.values() else table


def _group_parts(group: xr.Dataset, name: str, keys: Mapping[str, str], with_risk: int | None) -> Iterator[Part]:
    """Yield the parts of one table for each set of dimensions.

    The table with the most variables takes the group's name.
    """
    by_dims: dict[tuple[str, ...], list[str]] = {}
    for variable, values in group.data_vars.items():
        by_dims.setdefault(tuple(map(str, values.dims)), []).append(str(variable))
    for dims, names in by_dims.items():
        table = (
            name
            if names is max(by_dims.values(), key=len)
            else f"{name}_{min(names, key=lambda each: (len(each), each))}"
        )
        data = group[names].isel(scenario=slice(with_risk)) if dims[-1] in LADDERS.values() else group[names]
        for model in data.model.values if "model" in dims else [None]:
            model_data = data if model is None else data.sel(model=model).drop_vars("model")
            for rows in _rows(model_data, [dim for dim in dims if dim != "model"]) if model_data[names[0]].size else ():
                yield Part(_NAMES.get(table, table), keys if model is None else {**keys, "model": model}, rows)


def long_tables(location: Location) -> Iterator[Part]:
    """Yield everything in a store, except the checksums and the samples that are kept for reuse."""
    root, nodes = open_store(location), Arrays(location).nodes
    keys, with_risk = {"as_of": root.attrs["as_of"]}, None if root.attrs.get("risk_scenarios") == "all" else 1
    attributes = root.attrs | nodes.get("inputs", {}).get("attributes", {})
    yield Part(
        "attributes", keys, pd.DataFrame({"name": list(attributes), "json": list(map(json.dumps, attributes.values()))})
    )
    yield from _group_parts(root, root.attrs.get("kind", "results"), keys, with_risk)
    for path in (path for path, node in nodes.items() if node["node_type"] == "group" and path not in _OURS):
        yield from _group_parts(open_store(location, path), path.replace("/", "_"), keys, with_risk)
