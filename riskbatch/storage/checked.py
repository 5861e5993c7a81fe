"""A checked store refuses to read past damage. Zarr itself takes a missing chunk for one of fill values.

A chunk's own checksum says nothing of its place or its run. So a finished store lists them all, and its root has a hash
of that list. A chunk from elsewhere is then refused, and so is a store that was replaced after it was opened.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from riskbatch.errors import RunError
from riskbatch.storage.arrays import StoredArray
from riskbatch.storage.chunks import is_intact, layout_in, stated_checksum
from riskbatch.storage.listing import Listing, Node
from riskbatch.storage.location import ROOT_FILE, Location
from riskbatch.storage.schema import CHECKSUMS
from riskbatch.storage.seal import FOREIGN, edits


class Damaged(RunError):
    """A file of a store is missing or corrupt."""


def hash_of_list(checksums: Mapping[str, int]) -> str:
    return hashlib.sha256(json.dumps(sorted(checksums.items())).encode()).hexdigest()


def flaw_of(content: bytes | None, listed: int | None = None) -> str | None:
    """Return what is wrong with a chunk, or None. `listed` is the checksum that its store lists for it."""
    if content is None:
        return "missing"
    if not is_intact(content):
        return "corrupt"
    return None if listed in (None, stated_checksum(content)) else FOREIGN


@lru_cache(maxsize=2)
def _first_edit(listing: Listing) -> str | None:
    return next(edits(listing), None)


@dataclass(frozen=True)
class CheckedChunks:
    """This source gives a store's chunks, and raises Damaged for any that is not as its run wrote it."""

    location: Location
    written: Mapping[str, int]  # as in `Listing`
    checksums: Mapping[str, int]
    has_no_list: bool = False  # of checksums, although it is finished

    @classmethod
    def of(cls, location: Location, listing: Listing) -> "CheckedChunks":
        if edit := _first_edit(listing):
            raise Damaged(f"{location} is damaged: {edit}. `riskbatch verify` lists all the damage")
        checksums = listed_checksums(location, listing)
        return cls(location, listing.written, checksums, listing.progress is None and not checksums)

    def covers(self, name: str) -> bool:
        return name.rpartition("/c/")[0] in self.written

    def accepts(self, name: str, chunk: bytes | None, is_replaced: bool) -> bool:
        """Return whether a chunk is to be read, or False if its array's fill value stands for it."""
        flaw, (path, _, place) = flaw_of(chunk, self.checksums.get(name)), name.rpartition("/c/")
        if int(place.partition("/")[0]) >= self.written[path]:
            # It may still be to come, or half written. But a finished store's run never wrote it.
            return not (flaw or self.checksums)
        if flaw := FOREIGN if is_replaced else flaw:
            raise Damaged(
                f"{self.location} is damaged, or was replaced after it was opened: {name} is {flaw}. "
                "`riskbatch verify` lists all the damage"
            )
        return True

    def chunks(self, names: Sequence[str]) -> Iterator[bytes | None]:
        with self.location.failures("read"):
            for name, chunk in self.location.read_all(names):
                # Whatever replaces a store that has no list has one.
                is_replaced = self.has_no_list and self.location.read(f"{CHECKSUMS}/{ROOT_FILE}") is not None
                yield chunk if self.accepts(name, chunk, is_replaced) else None

    def array(self, path: str, node: Node) -> StoredArray | None:
        """Return one of the run's own arrays, or None if another program has added it or written it again."""
        layout = layout_in(path, node) if path in self.written else None
        return layout and StoredArray(self, layout, tuple(node["shape"]))


def listed_checksums(location: Location, listing: Listing) -> dict[str, int]:
    """Return each chunk's checksum, by file name. An unfinished store has none, nor has one from the first release."""
    if CHECKSUMS not in listing.nodes:
        return {}
    unlisted, paths = CheckedChunks(location, listing.written, {}), (f"{CHECKSUMS}/file", f"{CHECKSUMS}/crc32c")
    try:
        names, values = (unlisted.array(path, listing.nodes[path]) for path in paths)
        checksums = dict(zip(names[:].tolist(), values[:].tolist(), strict=True)) if names and values else {}
    except (ValueError, KeyError):  # a chunk of another size
        checksums = {}
    if hash_of_list(checksums) != listing.nodes[CHECKSUMS]["attributes"].get("sha256"):
        raise Damaged(f"{location} is damaged: its {ROOT_FILE} and its {CHECKSUMS} are not from one run")
    return checksums
