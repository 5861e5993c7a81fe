"""Arrays and tables are read here with Zarr alone, without xarray. Damage raises RunError."""

from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from riskbatch.storage.checked import CheckedStore, Damaged, array_at
from riskbatch.storage.listing import Listing
from riskbatch.storage.location import ROOT_FILE, Location


class Arrays:
    """This reader gives the arrays of one store, as its root lists them."""

    def __init__(self, location: Location) -> None:
        self.location = location
        with location.failures("read"):
            listing = Listing.of(location)
            self.nodes, self._store = listing.nodes, CheckedStore.of(location, listing)

    def __contains__(self, path: str) -> bool:
        return path in self.nodes

    def array(self, path: str) -> "zarr.Array[Any]":
        if path not in self:
            raise Damaged(f"{self.location} is damaged: its {ROOT_FILE} does not list {path}")
        return array_at(self._store, path, self.nodes[path])

    def read(self, path: str, selection: Any = ...) -> NDArray[Any]:
        """Read an array or a selection from it. Text comes as Python's own strings."""
        with self.location.failures("read"):
            values = np.asarray(self.array(path)[selection])
        return values.astype(object) if values.dtype.kind in "TU" else values

    def names_in(self, group: str) -> list[str]:
        paths = (path.rpartition("/") for path, node in self.nodes.items() if node["node_type"] == "array")
        return [name for parent, _, name in paths if parent == group]

    def table(self, group: str) -> dict[str, NDArray[Any]]:
        """Read a group's columns by name. There are none if the store has no such group."""
        return {name: self.read(f"{group}/{name}") for name in self.names_in(group)}
