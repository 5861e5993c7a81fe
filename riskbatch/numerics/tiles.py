"""A kernel takes a block one tile of paths at a time, so that its short loops meet in the first cache."""

import math

import numpy as np

from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.numerics.memory import recycled

TILE = 256
_LINE = 8  # doubles in a line of the cache


def doubles(*shape: int) -> Floats:
    """Return an empty array that starts on a line of the cache, so that no vector straddles two."""
    spare = recycled((size := math.prod(shape)) + _LINE)
    first = -spare.ctypes.data // 8 % _LINE
    return spare[first : first + size].reshape(shape)


def singles(*shape: int) -> Singles:
    """Return the same in single precision."""
    size = math.prod(shape)
    return doubles((size + 1) // 2).view(np.float32)[:size].reshape(shape)
