"""A kernel takes a block one tile of paths at a time, so that its short loops meet in the first cache."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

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


def _lane_max(_typing: Any, lanes: Any) -> Any:
    """Return the largest of the lanes. One that is NaN may be passed over."""

    def emit(_context: Any, builder: Any, _called: Any, values: Any) -> Any:
        largest, count = values[0], values[0].type.count
        while count := count // 2:
            halves = (ir.VectorType(ir.IntType(32), count)(list(range(first, first + count))) for first in (0, count))
            low, high = (builder.shuffle_vector(largest, largest, half) for half in halves)
            largest = builder.select(builder.fcmp_ordered(">", high, low), high, low)
        return builder.extract_element(largest, ir.IntType(32)(0))

    return lanes.dtype(lanes), emit


lane_max = intrinsic(_lane_max)
