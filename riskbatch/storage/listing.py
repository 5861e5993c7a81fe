"""A listing is what a store's root says that it holds, which shows what files must be there."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

from riskbatch.storage.journal import Journal
from riskbatch.storage.location import ROOT_FILE, Location, parsed_root
from riskbatch.storage.schema import CHECKSUMS

STORED_SCENARIOS = "stored_scenarios"  # an array's attribute, where only the first few scenarios have chunks
SEAL = "metadata"  # an attribute of the group of checksums, with hashes of what the root says
Node = Mapping[str, Any]


def chunk_shape(node: Node) -> list[int]:
    return node["chunk_grid"]["configuration"]["chunk_shape"]


@dataclass(frozen=True, eq=False)
class Listing:
    attributes: Mapping[str, Any]
    nodes: Mapping[str, Node]  # each array's and group's metadata, by path
    progress: Mapping[str, Any] | None  # of an unfinished run

    @classmethod
    def of(cls, location: Location) -> "Listing":
        listing = _in_root(location.read(ROOT_FILE) or b"")
        return (
            listing
            if listing.attributes.get("complete")
            else replace(listing, progress=Journal(location).progress() or {})
        )

    @property
    def is_copy(self) -> bool:
        """A copy is a dataset that xarray has written again.

        It has our attributes, but not our groups or all chunks.
        """
        return not self.nodes.keys() & {"inputs", CHECKSUMS}

    @cached_property
    def seal(self) -> Mapping[str, Mapping[str, str]]:
        return self.nodes.get(CHECKSUMS, {}).get("attributes", {}).get(SEAL, {})

    def _is_added(self, path: str) -> bool:
        """Return whether someone added this array after the run had finished."""
        if sealed := self.seal.get("nodes"):
            return path not in sealed and not path.startswith(f"{CHECKSUMS}/")
        return not self.nodes[path].get("dimension_names")

    def _length(self, path: str, node: Node) -> int:
        """Return how much of an array's first axis is written."""
        axis, length, group = node["dimension_names"][0], node["shape"][0], path.rpartition("/")[0]
        is_by_scenario = axis == "scenario" and len(node["shape"]) > 1
        if self.progress is not None:
            chunks = self.progress.get("chunks", 0)
            if is_by_scenario:
                length = min(length, chunks * chunk_shape(self.nodes["pv"])[0])
            else:
                length = ({"outcomes": chunks, "analytics": 0} | self.progress.get("rows", {})).get(group, length)
        is_base_ladder = is_by_scenario and "_ladder" in path and self.attributes.get("risk_scenarios") != "all"
        return min(length, 1) if is_base_ladder or STORED_SCENARIOS in node["attributes"] else length

    @cached_property
    def written(self) -> dict[str, int]:
        """This maps each array to the number of chunks along its first axis that must be there."""
        nodes = {} if self.is_copy else self.nodes
        arrays = {path: node for path, node in nodes.items() if "shape" in node and not self._is_added(path)}
        return {path: -(-self._length(path, node) // chunk_shape(node)[0]) for path, node in arrays.items()}

    def chunk_names(self, path: str) -> Iterator[str]:
        """Yield the name of each of an array's chunk files that must be there."""
        node = self.nodes[path]
        counts = [-(-size // step) for size, step in zip(node["shape"], chunk_shape(node), strict=True)]
        for place in product(*map(range, (self.written[path], *counts[1:]))):
            yield f"{path}/c/{'/'.join(map(str, place))}"


@lru_cache(maxsize=2)
def _in_root(content: bytes) -> Listing:
    root = parsed_root(content)
    return Listing(root["attributes"], (root.get("consolidated_metadata") or {}).get("metadata") or {}, None)
