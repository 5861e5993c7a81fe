"""This module has the array types, and helpers for ragged data kept as one flat array with offsets."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def offsets_of(counts: Ints) -> Ints:
    """Return offsets such that group g of a flat array is `offsets[g]:offsets[g + 1]`."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ragged_range(counts: Ints) -> tuple[Ints, Ints]:
    """Return each item's group and its place within it, for groups of these sizes laid end to end."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - offsets_of(counts)[owner]


def sum_by(owner: Ints, values: Floats, groups: int) -> Floats:
    """Sum by group on the last axis, each in order, so that one group's bits do not depend on the others."""
    if values.ndim > 1:
        flat = (owner + groups * np.arange(len(values))[:, None]).ravel()
        return sum_by(flat, values.ravel(), groups * len(values)).reshape(len(values), groups)
    return np.bincount(owner, values, groups).astype(np.float64, copy=False)


def total(values: Floats) -> Floats:
    """Sum on the last axis. A row has the same bits alone as among others, however they lie in memory."""
    return np.ascontiguousarray(values).sum(axis=-1)


def end_to_end(*parts: Floats) -> Floats:
    """Join arrays on the last axis. Where only some have an axis before it, the others are repeated along it."""
    rows = max(len(part) * (part.ndim > 1) for part in parts)
    return np.concatenate([part[None].repeat(rows, 0) if rows and part.ndim == 1 else part for part in parts], -1)
