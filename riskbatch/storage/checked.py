"""A checked store refuses to read past damage. Zarr itself takes a missing chunk for one of fill values.

A chunk's own checksum says nothing of its place or its run. So a finished store lists them all, and its root has a hash
of that list. A chunk from elsewhere is then refused, and so is a store that was replaced after it was opened.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath, WrapperStore

from riskbatch.errors import RunError
from riskbatch.storage.chunks import is_intact, stated_checksum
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


def array_at(store: Store, path: str, node: Node) -> "zarr.Array[Any]":
    """Open an array from the metadata that the root lists for it, with no request to the store."""
    return zarr.Array.from_dict(StorePath(store, path), dict(node))


def listed_checksums(location: Location, listing: Listing) -> dict[str, int]:
    """Return each chunk's checksum, by file name. An unfinished store has none, nor has one from the first release."""
    if CHECKSUMS not in listing.nodes:
        return {}
    store = CheckedStore(location.zarr_store(read_only=True), str(location), listing.written, {})
    paths = f"{CHECKSUMS}/file", f"{CHECKSUMS}/crc32c"
    try:
        names, values = (array_at(store, path, listing.nodes[path])[:] for path in paths)
        checksums = dict(zip(names.tolist(), values.tolist(), strict=True))  # type: ignore[union-attr]
    except (ValueError, KeyError):  # a chunk of another size
        checksums = {}
    if hash_of_list(checksums) != listing.nodes[CHECKSUMS]["attributes"].get("sha256"):
        raise Damaged(f"{location} is damaged: its {ROOT_FILE} and its {CHECKSUMS} are not from one run")
    return checksums


class CheckedStore(WrapperStore[Store]):
    def __init__(
        self,
        store: Store,
        name: str,
        written: Mapping[str, int],
        checksums: Mapping[str, int],
        has_no_list: bool = False,
    ) -> None:
        super().__init__(store)
        self._name, self._written, self._checksums, self._has_no_list = name, written, checksums, has_no_list

    @classmethod
    def of(cls, location: Location, listing: Listing) -> "CheckedStore":
        if edit := next(edits(listing), None):
            raise Damaged(f"{location} is damaged: {edit}. `riskbatch verify` lists all the damage")
        checksums, store = listed_checksums(location, listing), location.zarr_store(read_only=True)
        return cls(store, str(location), listing.written, checksums, listing.progress is None and not checksums)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        chunk, (path, _, place) = await self._store.get(key, prototype, byte_range), key.rpartition("/c/")
        if path not in self._written or (chunk is not None and byte_range):
            return chunk
        flaw = flaw_of(None if chunk is None else chunk.to_bytes(), self._checksums.get(key))
        if int(place.partition("/")[0]) >= self._written[path]:
            # It may still be to come, or half written. But a finished store's run never wrote it.
            return None if flaw or self._checksums else chunk
        if self._has_no_list and await self._store.exists(f"{CHECKSUMS}/{ROOT_FILE}"):
            flaw = FOREIGN  # whatever replaces such a store has one
        if flaw:
            raise Damaged(
                f"{self._name} is damaged, or was replaced after it was opened: {key} is {flaw}. "
                "`riskbatch verify` lists all the damage"
            )
        return chunk
