"""Text is read as Python's own strings. Zarr gives NumPy's StringDType, which xarray cannot mask, align or join."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


class _Strings(BackendArray):
    """This array reads and converts its strings only when they are used."""

    def __init__(self, variable: xr.Variable) -> None:
        self._variable, self.shape, self.dtype = variable, variable.shape, np.dtype(object)

    def _read(self, key: Any) -> Any:
        return np.asarray(self._variable[key].values).astype(object)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)


def with_plain_text(results: xr.Dataset) -> xr.Dataset:
    def plain(variable: xr.Variable, is_label: bool) -> xr.Variable:
        strings: Any = indexing.LazilyIndexedArray(_Strings(variable))
        lazy = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(strings))
        data = np.asarray(variable.values).astype(object) if is_label else lazy
        encoding = {"preferred_chunks": variable.encoding.get("preferred_chunks", {})}
        return xr.Variable(variable.dims, data, variable.attrs, encoding, fastpath=True)

    texts = {name: each for name, each in results.variables.items() if each.dtype.kind in "TU"}
    labels = {name: plain(each, True) for name, each in texts.items() if name in results.coords}
    return results.assign_coords(labels).assign(
        {name: plain(each, False) for name, each in texts.items() if name not in labels}
    )
