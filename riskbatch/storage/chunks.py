"""Chunks are encoded here as the bytes that Zarr would write, so a worker needs no store and no credentials."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd
from numpy.typing import NDArray

Files = dict[str, bytes]
_TEXT, _COMPRESSOR, _CHECKSUM = VLenUTF8(), Zstd(level=1), CRC32C(location="end")
_COUNT = np.dtype("<u4")  # of the strings, with which a chunk of text starts
_DATA_TYPES = {"<f8": "float64", "<i8": "int64", "O": "string"}  # Zarr's names for NumPy's
_DTYPES = {name: dtype for dtype, name in _DATA_TYPES.items()}
_AS_TEXT = {"name": "vlen-utf8", "configuration": {}}
_AS_NUMBERS = {"name": "bytes", "configuration": {"endian": "little"}}
_CODECS = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}, {"name": "crc32c"}


class ArrayLayout(NamedTuple):
    path: str
    chunks: tuple[int, ...]
    dtype: str  # NumPy's; "O" for text
    fill: Any


def _encoding(layout: ArrayLayout) -> dict[str, Any]:
    """Return the part of an array's Zarr metadata that says how its chunks are named and encoded."""
    return {
        "data_type": _DATA_TYPES[layout.dtype],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(layout.chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if layout.dtype == "<f8" else layout.fill,
        "codecs": [_AS_TEXT if layout.dtype == "O" else _AS_NUMBERS, *_CODECS],
    }


def array_node(
    layout: ArrayLayout, shape: Sequence[int], dims: Sequence[str], attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """Return an array's metadata, as Zarr would write it."""
    described = {"attributes": dict(attributes), "dimension_names": list(dims), "zarr_format": 3, "node_type": "array"}
    return {"shape": list(shape), **_encoding(layout), **described, "storage_transformers": []}


def layout_in(path: str, node: Mapping[str, Any]) -> ArrayLayout | None:
    """Return the layout that an array's metadata gives, or None unless its chunks are encoded just as ours are."""
    try:
        dtype, chunks = _DTYPES[node["data_type"]], tuple(node["chunk_grid"]["configuration"]["chunk_shape"])
        layout = ArrayLayout(path, chunks, dtype, np.nan if dtype == "<f8" else node["fill_value"])
    except (KeyError, TypeError):
        return None
    return layout if _encoding(layout).items() <= node.items() and not node.get("storage_transformers") else None


def _sealed(content: Any) -> bytes:
    return bytes(_CHECKSUM.encode(_COMPRESSOR.encode(content)))


def _counted(strings: int, parts: Sequence[Any]) -> bytes:
    return b"".join([np.array(strings, _COUNT).tobytes(), *parts])


def stated_checksum(chunk: bytes) -> int:
    return int.from_bytes(chunk[-4:], "little")


def is_intact(chunk: bytes) -> bool:
    try:
        return len(_CHECKSUM.decode(chunk)) > 0
    except (RuntimeError, ValueError):
        return False


def value_count(chunk: bytes, is_text: bool) -> int:
    content = _COMPRESSOR.decode(_CHECKSUM.decode(chunk))
    return int(np.frombuffer(content, _COUNT, 1)[0]) if is_text else len(content) // 8


def chunk_values(layout: ArrayLayout, chunk: bytes, rows: int | None = None) -> NDArray[Any]:
    """Decode a chunk whose checksum is known to hold. Text is slow to decode, so it may stop after so many `rows`."""
    content = _COMPRESSOR.decode(memoryview(chunk)[:-4])
    if layout.dtype != "O":
        return np.frombuffer(content, layout.dtype).reshape(layout.chunks)
    shape, count = layout.chunks, np.frombuffer(content, _COUNT, 1)[0]
    if rows is not None and rows < shape[0] and count == math.prod(shape):
        shape = rows, *shape[1:]
        content = _counted(math.prod(shape), [memoryview(content)[_COUNT.itemsize :]])
    return _TEXT.decode(content).reshape(shape)


def _padded(values: NDArray[Any], shape: tuple[int, ...], dtype: Any, fill: Any) -> NDArray[Any]:
    if values.shape == shape:
        return np.ascontiguousarray(values, dtype)
    padded = np.full(shape, fill, dtype)
    padded[tuple(map(slice, values.shape))] = values
    return padded


def _encoded_rows(rows: NDArray[Any], dtype: str, words: Sequence[str]) -> list[bytes]:
    """Return each row's bytes. Text comes as codes, and a row that repeats the one before is not encoded again."""
    if dtype != "O":
        return [row.tobytes() for row in rows]
    parts, texts, rows = list[bytes](), np.array(words, object), rows.reshape(len(rows), -1)
    for row, is_new in zip(rows, [True, *(rows[1:] != rows[:-1]).any(axis=1)], strict=True):
        parts.append(bytes(_TEXT.encode(texts[row]))[_COUNT.itemsize :] if is_new else parts[-1])
    return parts


@lru_cache(maxsize=64)
def _repeated(row: bytes, count: int, blank: bytes, blanks: int, strings: int | None) -> bytes:
    """Return the chunk of one row many times, and then blank rows. Most of a sweep's chunks are a few such."""
    parts = [row * count, blank * blanks]
    return _sealed(b"".join(parts) if strings is None else _counted(strings, parts))


def _has_one_row(values: NDArray[Any]) -> bool:
    """Return whether every row has the bits of the first."""
    bits = values.view(f"u{values.itemsize}")
    return values.strides[0] == 0 or bool((bits[-1] == bits[0]).all() and (bits == bits[0]).all())


def _chunk(layout: ArrayLayout, values: NDArray[Any], words: Sequence[str]) -> bytes:
    is_text, shape = layout.dtype == "O", layout.chunks
    words, stored = [*words, layout.fill], (values.dtype, len(words)) if is_text else (layout.dtype, layout.fill)
    if len(values) > 1 and _has_one_row(values):
        row, blank = _encoded_rows(_padded(values[:1], (2, *shape[1:]), *stored), layout.dtype, words)
        return _repeated(row, len(values), blank, shape[0] - len(values), math.prod(shape) if is_text else None)
    whole = _padded(values, shape, *stored)
    return _sealed(_counted(whole.size, _encoded_rows(whole, layout.dtype, words)) if is_text else whole)


def chunk_files(layout: ArrayLayout, values: NDArray[Any], first: int, words: Sequence[str] = ()) -> Files:
    """Encode values as chunk files, starting at index `first` of the first axis, where a chunk must start.

    Text is given as indices into `words`.
    """
    return files_of_arrays([(layout, values)], first, words)


def files_of_arrays(arrays: Sequence[tuple[ArrayLayout, NDArray[Any]]], first: int, words: Sequence[str]) -> Files:
    """Return the `chunk_files` of several arrays. Those that are views of the same values are encoded once."""
    files, encoded = Files(), dict[tuple[Any, ...], bytes]()
    for layout, values in arrays:
        steps = layout.chunks
        for corner in product(*(range(0, size, step) for size, step in zip(values.shape, steps, strict=True))):
            part = values[tuple(slice(start, start + step) for start, step in zip(corner, steps, strict=True))]
            axes = [axis for axis in zip(steps, part.shape, part.strides, strict=True) if axis[0] > 1]
            if (view := (part.ctypes.data, part.dtype, layout.dtype, repr(layout.fill), *axes)) not in encoded:
                encoded[view] = _chunk(layout, part, words)
            place = (start // step for start, step in zip((first + corner[0], *corner[1:]), steps, strict=True))
            files[f"{layout.path}/c/{'/'.join(map(str, place))}"] = encoded[view]
    return files


def open_chunk(layout: ArrayLayout, rows: int) -> str | None:
    """Return the name of a column's last file if it has room left after this many rows, or else None."""
    return f"{layout.path}/c/{rows // layout.chunks[0]}" if rows % layout.chunks[0] else None


def appended_files(layout: ArrayLayout, values: NDArray[Any], rows: int, earlier: Mapping[str, bytes]) -> Files:
    """Encode the files that append values to a column of `rows` rows. `earlier` must hold its `open_chunk`."""
    (size,), is_text, files = layout.chunks, layout.dtype == "O", Files()
    if len(values) and (name := open_chunk(layout, rows)):
        values = np.concatenate([chunk_values(layout, earlier[name])[: rows % size], values])
    for start in range(0, len(values), size):
        part = _padded(values[start : start + size], layout.chunks, layout.dtype, layout.fill)
        files[f"{layout.path}/c/{(rows + start) // size}"] = _sealed(_TEXT.encode(part) if is_text else part)
    return files
