"""Our own arrays are read here from their chunk files. That is quicker than opening them with Zarr."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from riskbatch.storage.chunks import ArrayLayout, chunk_values

_Cut = slice | NDArray[np.intp]


class ChunkSource(Protocol):
    def chunks(self, names: Sequence[str]) -> Iterator[bytes | None]:
        """Yield each file's content, or None for a chunk that reads as its array's fill value."""


def _as_slice(places: NDArray[np.intp]) -> _Cut:
    is_run = len(places) == 1 or bool((np.diff(places) == 1).all())
    return slice(int(places[0]), int(places[-1]) + 1) if is_run else places


def _by_chunk(choice: Any, size: int, step: int) -> list[tuple[int, _Cut, _Cut]]:
    """Return each chunk that a choice along one axis reaches, with the places in it and their places in the result."""
    if isinstance(choice, slice) and choice.step in (None, 1):
        first, end, _ = choice.indices(size)
        edges = [(n, max(first, n * step), min(end, (n + 1) * step)) for n in range(first // step, -(-end // step))]
        return [(n, slice(a - n * step, b - n * step), slice(a - first, b - first)) for n, a, b in edges if a < b]
    numbers, within = np.divmod(np.arange(size)[choice].reshape(-1), step)
    rows = {n: np.flatnonzero(numbers == n) for n in dict.fromkeys(numbers.tolist())}
    return [(n, _as_slice(within[own]), _as_slice(own)) for n, own in rows.items()]


def outer(cuts: Sequence[_Cut], shape: Sequence[int]) -> tuple[Any, ...]:
    """Return the NumPy index that applies each cut to its own axis."""
    if sum(not isinstance(cut, slice) for cut in cuts) < 2:
        return tuple(cuts)
    return np.ix_(*(np.arange(size)[cut] for cut, size in zip(cuts, shape, strict=True)))


@dataclass(frozen=True)
class StoredArray:
    """A stored array takes an integer, a slice or a list of places for each axis. Its text is Python's own strings."""

    source: ChunkSource
    layout: ArrayLayout
    shape: tuple[int, ...]

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.layout.chunks

    def __getitem__(self, key: Any) -> NDArray[Any]:
        if key is ... and not all(self.shape):
            return np.empty(self.shape, self.layout.dtype)
        given = () if key is ... else key if isinstance(key, tuple) else (key,)
        choices, layout = [*given, *[slice(None)] * (len(self.shape) - len(given))], self.layout
        axes = [_by_chunk(*axis) for axis in zip(choices, self.shape, layout.chunks, strict=True)]
        sizes = [
            len(range(size)[choice]) if isinstance(choice, slice) else np.size(choice)
            for choice, size in zip(choices, self.shape, strict=True)
        ]
        values, parts = np.empty(sizes, layout.dtype), [tuple(zip(*part, strict=True)) for part in product(*axes)]
        names = [f"{layout.path}/c/{'/'.join(map(str, numbers))}" for numbers, _, _ in parts]
        for (_, within, rows), chunk in zip(parts, self.source.chunks(names), strict=True):
            if chunk is None:
                values[outer(rows, sizes)] = layout.fill
            else:
                own = chunk_values(layout, chunk, within[0].stop if isinstance(within[0], slice) else None)
                values[outer(rows, sizes)] = own[outer(within, own.shape)]
        is_kept = [not isinstance(choice, int | np.integer) for choice in choices]
        return values.reshape([size for size, kept in zip(sizes, is_kept, strict=True) if kept])
