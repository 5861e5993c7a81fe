"""A kernel takes a block one tile of paths at a time, so that its short loops meet in the first cache."""

import math

import numpy as np

from riskbatch.numerics.arrays import Singles
from riskbatch.numerics.memory import recycled

TILE = 256
_LINE = 16  # numbers in a line of the cache


def singles(*shape: int) -> Singles:
    """Return an empty array in single precision, in which no lanes straddle two lines of the cache."""
    size = math.prod(shape)
    spare = recycled(size // 2 + _LINE).view(np.float32)
    first = -spare.__array_interface__["data"][0] // 4 % _LINE
    return spare[first : first + size].reshape(shape)
