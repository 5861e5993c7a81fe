"""A store's group becomes an xarray dataset here, whose values are read when they are used.

Text is read as Python's own strings. Zarr gives NumPy's StringDType, which xarray cannot mask, align or join.
"""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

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


def _of_our_arrays(arrays: Mapping[str, tuple[StoredArray, Node]], attributes: Mapping[str, Any]) -> xr.Dataset:
    labels = {
        name
        for _, node in arrays.values()
        for name in (*node["dimension_names"], *node["attributes"].get("coordinates", "").split())
    }
    variables = {name: _variable(name, array, node, name in labels) for name, (array, node) in arrays.items()}
    coordinates = {name: variables.pop(name) for name in arrays if name in labels}
    return xr.Dataset(variables, coordinates, deepcopy(attributes))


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


def _through_zarr(store: Arrays, group: str) -> xr.Dataset:
    from riskbatch.storage.through_zarr import CheckedStore

    results = xr.open_zarr(CheckedStore(store.checks), group=group or None, consolidated=True, chunks=None)
    for variable in results.variables.values():
        variable.encoding.pop("chunks", None)  # `to_zarr` would insist on them, whatever the user has chunked by
    return _with_plain_text(results)


def dataset_of(store: Arrays, group: str = "") -> xr.Dataset:
    """Return a group as `xarray.open_zarr` would. That is called only if another program has had a hand in it."""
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
