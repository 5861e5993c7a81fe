"""Chunks that are encoded without a store, against Zarr's own."""

import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from riskbatch.storage.chunks import ArrayLayout, appended_files, chunk_files

WORDS = ["", "ok", "Zürich ✓"]


def by_zarr(layout, values):
    files = {}
    array = zarr.create_array(
        zarr.storage.MemoryStore(files),
        name=layout.path,
        shape=values.shape,
        chunks=layout.chunks,
        dtype=str if layout.dtype == "O" else layout.dtype,
        fill_value=layout.fill,
        compressors=(ZstdCodec(level=1), Crc32cCodec()),
        config={"write_empty_chunks": True},
    )
    array[:] = values
    return {name: content.to_bytes() for name, content in files.items() if "/c/" in name}


@pytest.mark.parametrize(("dtype", "fill"), [("<f8", np.nan), ("<i8", -1), ("O", "pending")])
@pytest.mark.parametrize("rows", [[0, 0, 1, 2, 2, 2, 3], [1, 1, 1, 1, 2, 2, 2], [0, 1, 1, 0, 0, 0, 0]])
def test_they_are_the_same_bytes(dtype, fill, rows):
    codes = np.random.default_rng(1).integers(0, 3, (4, 2, 5))[rows]
    values, layout = (
        np.array(WORDS, object)[codes] if dtype == "O" else codes,
        ArrayLayout("a/b", (4, 1, 3), dtype, fill),
    )
    assert chunk_files(layout, codes[:4], 0, WORDS) | chunk_files(layout, codes[4:], 4, WORDS) == by_zarr(
        layout, values
    )
    column, layout, files = values.ravel(), layout._replace(chunks=(16,)), {}
    for first, last in ((0, 5), (5, 5), (5, 16), (16, 19), (19, 70)):
        files |= appended_files(layout, column[first:last], first, files)
    assert files == by_zarr(layout, column)
