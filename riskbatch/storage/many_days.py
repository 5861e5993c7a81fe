"""The results of several dates are joined as one dataset, although trades, models and quotes come and go."""

import uuid
from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.namedarray.parallelcompat import guess_chunkmanager

from riskbatch.storage.arrays import outer
from riskbatch.storage.datasets import Group

_Places = Mapping[Hashable, NDArray[np.intp]]  # by axis: each label's place in one day, or −1; none if all are in place


def _fill(name: object, dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "O":
        return "absent" if name == "status" else ""
    return 0 if dtype.kind == "i" else np.nan


@dataclass(frozen=True)
class _ByDate:
    """This array reads one variable from each day that it is asked for, onto the axes of all the days."""

    days: Sequence[xr.Variable | None]
    places: Sequence[_Places]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Any
    is_loaded: bool  # whether the days' values are in memory

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _read(self, day: xr.Variable, places: _Places, cuts: Sequence[slice], values: NDArray[Any]) -> None:
        if places.keys().isdisjoint(day.dims):
            values[...] = day.values[tuple(cuts)] if self.is_loaded else day[tuple(cuts)].values
            return
        wanted = [places.get(dim, np.arange(day.sizes[dim]))[cut] for dim, cut in zip(day.dims, cuts, strict=True)]
        found = [np.flatnonzero(each >= 0) for each in wanted]
        if all(map(len, found)):
            values[outer(found, values.shape)] = day[tuple(each[each >= 0] for each in wanted)].values

    def __getitem__(self, key: tuple[slice | int, ...]) -> NDArray[Any]:
        dates, *cuts = (cut if isinstance(cut, slice) else slice(cut, cut + 1 or None) for cut in key)
        sizes = [len(range(size)[cut]) for cut, size in zip((dates, *cuts), self.shape, strict=True)]
        values = np.full(sizes, self.fill, self.dtype)
        for row, (day, places) in enumerate(zip(self.days[dates], self.places[dates], strict=True)):
            if day is not None and values.size:
                self._read(day, places, cuts, values[row, ...])
        return values.reshape([size for size, cut in zip(sizes, key, strict=True) if isinstance(cut, slice)])


def _agreed(attributes: Iterable[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Return the attributes on which no two days differ."""
    first, disputed = dict[Any, Any](), set[Any]()
    for own in attributes:
        disputed.update(key for key, value in own.items() if first.setdefault(key, value) != value)
    return {key: value for key, value in first.items() if key not in disputed}


def _axes(days: Sequence[Group]) -> dict[Hashable, pd.Index]:
    """Return every day's labels along each axis. They keep their first order, so `base` stays the first scenario."""
    labels: dict[Hashable, list[NDArray[Any]]] = {}
    for day in days:
        for dim, size in day.sizes.items():
            labels.setdefault(dim, []).append(day.variables[dim].values if dim in day.variables else np.arange(size))
    return {dim: pd.Index(joined := pd.unique(np.concatenate(own)), joined.dtype) for dim, own in labels.items()}


def _places(day: Group, axes: Mapping[Hashable, pd.Index]) -> _Places:
    places = {}
    for dim, size in day.sizes.items():
        labels = day.variables[dim].values if dim in day.variables else np.arange(size)
        if not np.array_equal(labels, axes[dim].values):
            places[dim] = np.full(len(axes[dim]), -1)
            places[dim][axes[dim].get_indexer(pd.Index(labels, labels.dtype))] = np.arange(size)
    return places


def _joined(days: Sequence[Group], dates: pd.DatetimeIndex) -> xr.Dataset:
    axes, labels = _axes(days), {name for day in days for name in day.labels}
    places, by_day = [_places(day, axes) for day in days], [day.variables for day in days]
    variables = dict[Hashable, xr.Variable]()
    for name in dict.fromkeys(name for day in by_day for name in day):
        own = [day.get(name) for day in by_day]
        like = (present := [each for each in own if each is not None])[-1]
        attributes, chunks = _agreed(each.attrs for each in present), like.encoding.get("preferred_chunks", {})
        if name in axes:
            variables[name] = xr.Variable([name], axes[name].values, attributes)
            continue
        dims, shape = ("date", *like.dims), (len(days), *(len(axes[dim]) for dim in like.dims))
        own = [each if each is None or each.dims == like.dims else each.transpose(*like.dims) for each in own]
        dtype = np.result_type(*{each.dtype for each in present}, *[np.float16] * (like.dtype.kind in "bu"))
        array: Any = _ByDate(own, places, shape, dtype, _fill(name, dtype), name in labels)
        if name in labels:
            data = array[(slice(None),) * len(dims)]
        else:  # in the stores' own chunks, so that a choice of trades or scenarios reads only those
            sizes: Any = 1, *(chunks.get(dim, -1) for dim in like.dims)
            meta = np.empty((0,) * len(dims), dtype)
            options = {"name": f"{name}-{uuid.uuid4().hex}", "meta": meta, "fancy": False}
            data = guess_chunkmanager("dask").from_array(array, sizes, **options)
        variables[name] = xr.Variable(dims, data, attributes)
    coordinates = {name: variables.pop(name) for name in list(variables) if name in labels}
    return xr.Dataset(variables, {"date": dates, **coordinates}, deepcopy(_agreed(day.attributes for day in days)))


def joined_days(by_date: Mapping[str, Group]) -> xr.Dataset:
    """Join datasets along a new dimension, `date`. Tables are stacked instead, with each row's date as `as_of`."""
    days, dates = list(by_date.values()), pd.DatetimeIndex(list(by_date), name="date")
    if "row" not in days[0].sizes:
        return _joined(days, dates)
    dated = [
        day.dataset().assign(as_of=("row", np.full(day.sizes["row"], date)))
        for day, date in zip(days, dates.values, strict=True)
    ]
    return xr.concat(dated, "row", data_vars="all", coords="minimal", combine_attrs="drop_conflicts")
