"""A store's group becomes an xarray dataset here, whose values are read when they are used.

Text is read as Python's own strings. Zarr gives NumPy's StringDType, which xarray cannot mask, align or join.
"""

from collections.abc import Collection, Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from riskbatch.storage.arrays import StoredArray
from riskbatch.storage.checked import Damaged
from riskbatch.storage.listing import STORED_SCENARIOS, Node
from riskbatch.storage.tables import Arrays

_PLAIN_ATTRIBUTES = {"units", "long_name", "coordinates", STORED_SCENARIOS}  # xarray decodes values by some others


class _Lazy(BackendArray):
    def __init__(self, array: StoredArray | xr.Variable, dtype: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, np.dtype(dtype)

    def _read(self, key: Any) -> Any:
        part = self._array[key]
        return np.asarray(part.values).astype(self.dtype) if isinstance(part, xr.Variable) else part

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)


def _on_first_use(array: StoredArray | xr.Variable, dtype: Any) -> Any:
    lazy: Any = indexing.LazilyIndexedArray(_Lazy(array, dtype))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def _variable(name: str, array: StoredArray, node: Node, is_label: bool) -> xr.Variable:
    dims, attributes, dtype = node["dimension_names"], dict(node["attributes"]), array.layout.dtype
    encoding: dict[str, Any] = {"preferred_chunks": dict(zip(dims, array.chunks, strict=True))}
    if labels := attributes.pop("coordinates", None):
        encoding["coordinates"] = labels
    data = array[...] if is_label else _on_first_use(array, dtype)
    variable = xr.Variable(dims, data, attributes, encoding, fastpath=True)
    return xr.conventions.decode_cf_variable(name, variable) if " since " in attributes.get("units", "") else variable


@dataclass(frozen=True)
class Group:
    """A group holds a dataset's parts. Days are joined from these, as xarray is slow to index each one's labels."""

    variables: Mapping[Hashable, xr.Variable]
    labels: Collection[Hashable]  # the names of the coordinates
    attributes: Mapping[Any, Any]

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: size for each in self.variables.values() for dim, size in zip(each.dims, each.shape, strict=True)}

    def dataset(self) -> xr.Dataset:
        figures = {name: each for name, each in self.variables.items() if name not in self.labels}
        labels = {name: each for name, each in self.variables.items() if name in self.labels}
        return xr.Dataset(figures, labels, deepcopy(self.attributes))


def _of_our_arrays(arrays: Mapping[str, tuple[StoredArray, Node]], attributes: Mapping[str, Any]) -> Group:
    labels = {
        name
        for _, node in arrays.values()
        for name in (*node["dimension_names"], *node["attributes"].get("coordinates", "").split())
    }
    variables = {name: _variable(name, array, node, name in labels) for name, (array, node) in arrays.items()}
    group = Group(cast(Mapping[Hashable, xr.Variable], variables), labels & variables.keys(), attributes)
    for name in (name for name, each in variables.items() if each.shape != tuple(map(group.sizes.get, each.dims))):
        raise ValueError(f"{name} and another array differ in the size of an axis")
    return group


def _with_plain_text(results: xr.Dataset) -> xr.Dataset:
    def plain(variable: xr.Variable, is_label: bool) -> xr.Variable:
        data = np.asarray(variable.values).astype(object) if is_label else _on_first_use(variable, object)
        encoding = {"preferred_chunks": variable.encoding.get("preferred_chunks", {})}
        return xr.Variable(variable.dims, data, variable.attrs, encoding, fastpath=True)

    texts = {name: each for name, each in results.variables.items() if each.dtype.kind in "TU"}
    labels = {name: plain(each, True) for name, each in texts.items() if name in results.coords}
    return results.assign_coords(labels).assign(
        {name: plain(each, False) for name, each in texts.items() if name not in labels}
    )


def _through_zarr(store: Arrays, group: str) -> Group:
    from riskbatch.storage.through_zarr import CheckedStore

    results = xr.open_zarr(CheckedStore(store.checks), group=group or None, consolidated=True, chunks=None)
    for variable in results.variables.values():
        variable.encoding.pop("chunks", None)  # `to_zarr` would insist on them, whatever the user has chunked by
    results = _with_plain_text(results)
    return Group(results.variables, set(results.coords), results.attrs)


def group_of(store: Arrays, group: str = "") -> Group:
    """Return what `xarray.open_zarr` would find in a group. That is called only if another program has added to it."""
    paths = {name: f"{group}/{name}".lstrip("/") for name in store.names_in(group)}
    ours = {
        name: (array, store.nodes[path])
        for name, path in paths.items()
        if (array := store.our_array(path)) and store.nodes[path]["attributes"].keys() <= _PLAIN_ATTRIBUTES
    }
    attributes = store.nodes[group].get("attributes", {}) if group else store.attributes
    try:
        with store.location.failures("read"):
            is_ours = len(ours) == len(paths) and "coordinates" not in attributes
            return _of_our_arrays(ours, attributes) if is_ours else _through_zarr(store, group)
    except (KeyError, ValueError, TypeError) as error:
        raise Damaged(
            f"{store.location} has an array that was added or changed, and that does not fit: {error}"
        ) from None
