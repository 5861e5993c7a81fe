"""This module keeps memory between blocks of paths.

Fresh pages cost a fault each, which can take longer than the arithmetic done in them. And Dask's nanny
tells glibc to hand memory back at once, so that every array of a block would be fresh.
"""

import ctypes
import math
import platform
import sys
import threading
import weakref
from functools import cache

import numpy as np

from riskbatch.numerics.arrays import Floats

_SMALLEST_RECYCLED = 2**22
_SPARE_BYTES = 160 * 2**20
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8

_lock = threading.RLock()  # a finaliser can run in the middle of `recycled`
_spare: list[Floats] = []


def _give_back(buffer: Floats) -> None:
    with _lock:
        _spare.append(buffer)
        while sum(each.nbytes for each in _spare) > _SPARE_BYTES:
            del _spare[0]


def recycled(*shape: int) -> Floats:
    """Return an array as `np.empty` does, reusing the memory of a dropped one of about this size if there is one."""
    size = math.prod(shape)
    if 8 * size < _SMALLEST_RECYCLED:
        return np.empty(shape)
    with _lock:
        fits = [n for n, each in enumerate(_spare) if size <= len(each) <= 3 * size]
        buffer = _spare.pop(min(fits, key=lambda n: len(_spare[n]))) if fits else np.empty(size + size // 4)
    # Every view of `owner` keeps it alive, so the buffer goes back only when the last is gone.
    owner = np.frombuffer(buffer.data, np.float64, size)
    weakref.finalize(owner, _give_back, buffer).atexit = False
    return owner.reshape(shape)


def _set_malloc_option(option: int, value: int) -> None:
    """Set an option of glibc's allocator. Other C libraries need none."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL("libc.so.6").mallopt(option, value)


@cache
def keep_freed_memory() -> None:
    """Have glibc keep up to 128 MiB for the arrays too small to recycle."""
    for option, megabytes in ((_M_MMAP_THRESHOLD, 32), (_M_TRIM_THRESHOLD, 128), (_M_TOP_PAD, 64)):
        _set_malloc_option(option, megabytes * 2**20)


def share_one_heap() -> None:
    """Have the threads yet to start use one heap. Tasks run on several in turn, and each would keep its own peak."""
    _set_malloc_option(_M_ARENA_MAX, 1)
