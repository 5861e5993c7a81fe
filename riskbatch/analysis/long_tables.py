"""This module reads a whole store as labelled long tables, a few chunks at a time."""

import json
from collections.abc import Hashable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.datasets import Group, group_of
from riskbatch.storage.location import Location
from riskbatch.storage.reading import checked_attributes
from riskbatch.storage.schema import CHECKSUMS
from riskbatch.storage.tables import Arrays

_MOST_ROWS = 2_000_000
_OURS = "outcomes", CHECKSUMS
_NAMES = {"results_model_low": "model_ranges", "attribution_pnl": "causes"}
Columns = Mapping[str, NDArray[Any]]


class Part(NamedTuple):
    table: str
    keys: Mapping[str, str]  # of its partition; the rows do not repeat them
    rows: Columns


def _flat(variable: xr.Variable, cuts: Mapping[Hashable, slice], sizes: Mapping[Hashable, int]) -> NDArray[Any]:
    """Return a variable's value in each row of a block, whose axes have these sizes."""
    values = variable[tuple(cuts.get(dim, slice(None)) for dim in variable.dims)].values
    values = values.transpose([variable.dims.index(dim) for dim in sizes if dim in variable.dims])
    spread = values.reshape([size if dim in variable.dims else 1 for dim, size in sizes.items()])
    return np.broadcast_to(spread, list(sizes.values())).ravel()


def _blocks(like: xr.Variable, with_risk: int | None) -> Iterator[dict[Hashable, slice]]:
    """Yield the blocks of a table with this variable: one model, and whole chunks of its first two other axes."""
    dims, sizes = [dim for dim in like.dims if dim != "model"], dict(like.sizes)
    chunks = like.encoding["preferred_chunks"] if len(dims) > 1 else {dims[0]: _MOST_ROWS}
    steps: dict[Hashable, int] = {"model": 1} if "model" in sizes else {}
    steps |= {dim: chunks[dim] for dim in dims[:2]}
    sizes |= {"scenario": with_risk} if with_risk and dims[-1] in LADDERS.values() else {}
    for corner in product(*(range(0, sizes[dim], step) for dim, step in steps.items())) if like.size else ():
        yield {dim: slice(start, min(start + steps[dim], sizes[dim])) for dim, start in zip(steps, corner, strict=True)}


def _table_parts(
    group: Group, figures: Mapping[Hashable, xr.Variable], with_risk: int | None
) -> Iterator[tuple[dict[str, str], Columns]]:
    """Yield the keys and the rows of variables that share their dimensions. A ladder keeps no rung of 0."""
    # An older xarray forgets how text is chunked.
    like = min(figures.values(), key=lambda each: each.dtype.kind == "O")
    labels = {dim: group.variables.get(dim, xr.Variable([dim], np.arange(size))) for dim, size in like.sizes.items()}
    labels |= {name: x for name, x in group.variables.items() if name in group.labels and set(x.dims) <= set(like.dims)}
    for cuts in _blocks(like, with_risk):
        sizes = {dim: len(range(size)[cuts.get(dim, slice(None))]) for dim, size in like.sizes.items()}
        rows = {str(name): _flat(each, cuts, sizes) for name, each in (*labels.items(), *figures.items())}
        keys = {"model": rows.pop("model")[0]} if "model" in sizes else {}
        if like.dims[-1] in LADDERS.values():
            is_kept = np.any([np.nan_to_num(rows[str(name)]) != 0 for name in figures], axis=0)
            rows = {name: values[is_kept] for name, values in rows.items()}
        yield keys, rows


def _group_parts(group: Group, name: str, keys: Mapping[str, str], with_risk: int | None) -> Iterator[Part]:
    """Yield the parts of one table for each set of dimensions.

    The table with the most variables takes the group's name.
    """
    by_dims: dict[tuple[Hashable, ...], dict[Hashable, xr.Variable]] = {}
    for variable, values in group.variables.items():
        if variable not in group.labels:
            by_dims.setdefault(values.dims, {})[variable] = values
    for figures in by_dims.values():
        shortest = min(map(str, figures), key=lambda each: (len(each), each))
        table = name if figures is max(by_dims.values(), key=len) else f"{name}_{shortest}"
        for own_keys, rows in _table_parts(group, figures, with_risk):
            yield Part(_NAMES.get(table, table), {**keys, **own_keys}, rows)


def long_tables(location: Location) -> Iterator[Part]:
    """Yield everything in a store, except the checksums and the samples that are kept for reuse."""
    checked_attributes(location, allow_incomplete=False)
    root, nodes = group_of(store := Arrays(location)), store.nodes
    keys, with_risk = {"as_of": root.attributes["as_of"]}, None if root.attributes.get("risk_scenarios") == "all" else 1
    attributes = dict(root.attributes) | nodes.get("inputs", {}).get("attributes", {})
    texts = {"name": list(attributes), "json": list(map(json.dumps, attributes.values()))}
    yield Part("attributes", keys, {name: np.array(column, object) for name, column in texts.items()})
    yield from _group_parts(root, root.attributes.get("kind", "results"), keys, with_risk)
    for path in (path for path, node in nodes.items() if node["node_type"] == "group" and path not in _OURS):
        yield from _group_parts(group_of(store, path), path.replace("/", "_"), keys, with_risk)
