"""Zarr itself reads the arrays that another program has added to a store, or has written again."""

from typing import Any

import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from riskbatch.storage.checked import CheckedChunks
from riskbatch.storage.listing import Node
from riskbatch.storage.location import ROOT_FILE
from riskbatch.storage.schema import CHECKSUMS


class CheckedStore(WrapperStore[Store]):
    """This Zarr store puts the run's own chunks through the same checks as our reader does."""

    def __init__(self, checks: CheckedChunks) -> None:
        location, self._checks = checks.location, checks
        super().__init__(
            LocalStore(location.path, read_only=True)
            if location.is_local
            else FsspecStore.from_url(location.url, {"use_listings_cache": False}, read_only=True)
        )

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        chunk, checks = await self._store.get(key, prototype, byte_range), self._checks
        if not checks.covers(key) or (chunk is not None and byte_range):
            return chunk
        is_replaced = checks.has_no_list and await self._store.exists(f"{CHECKSUMS}/{ROOT_FILE}")
        return chunk if checks.accepts(key, None if chunk is None else chunk.to_bytes(), is_replaced) else None


def zarr_array(checks: CheckedChunks, path: str, node: Node) -> "zarr.Array[Any]":
    """Open an array from the metadata that the root lists for it, with no request to the store."""
    return zarr.Array.from_dict(StorePath(CheckedStore(checks), path), dict(node))
