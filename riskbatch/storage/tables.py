"""Arrays and tables are read here without xarray. Damage raises RunError."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from riskbatch.storage.arrays import StoredArray
from riskbatch.storage.checked import CheckedChunks, Damaged
from riskbatch.storage.listing import Listing
from riskbatch.storage.location import ROOT_FILE, Location

if TYPE_CHECKING:
    import zarr


class Arrays:
    """This reader gives the arrays of one store, as its root lists them."""

    def __init__(self, location: Location) -> None:
        self.location = location
        with location.failures("read"):
            listing = Listing.of(location)
            self.attributes, self.nodes = listing.attributes, listing.nodes
            self.checks = CheckedChunks.of(location, listing)

    def __contains__(self, path: str) -> bool:
        return path in self.nodes

    def our_array(self, path: str) -> StoredArray | None:
        return self.checks.array(path, self.nodes[path])

    def array(self, path: str) -> "StoredArray | zarr.Array[Any]":
        if path not in self:
            raise Damaged(f"{self.location} is damaged: its {ROOT_FILE} does not list {path}")
        if ours := self.our_array(path):
            return ours
        from riskbatch.storage.through_zarr import zarr_array

        return zarr_array(self.checks, path, self.nodes[path])

    def read(self, path: str, selection: Any = ...) -> NDArray[Any]:
        """Read an array or a selection from it. Text comes as Python's own strings."""
        with self.location.failures("read"):
            values = np.asarray(self.array(path)[selection])
        return values.astype(object) if values.dtype.kind in "TU" else values

    def names_in(self, group: str) -> list[str]:
        paths = (path.rpartition("/") for path in self.nodes if path.startswith(group))
        return [
            name for parent, slash, name in paths if parent == group and "shape" in self.nodes[parent + slash + name]
        ]

    def table(self, group: str) -> dict[str, NDArray[Any]]:
        """Read a group's columns by name. There are none if the store has no such group."""
        return {name: self.read(f"{group}/{name}") for name in self.names_in(group)}
