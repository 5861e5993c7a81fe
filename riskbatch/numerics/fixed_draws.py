"""Calibrations all simulate on the same draws, so a process keeps those for the next one."""

import threading

import numpy as np

from riskbatch.numerics.arrays import Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.tiles import singles

_MOST_BYTES = 128 * 2**20
_MOST_DIMENSIONS, _GROWTH = 1024, 64

_lock = threading.Lock()
_kept: dict[tuple[int, ...], Singles] = {}  # by (dimension, path); an array here is never written again


class FixedDraws(Draws):
    """Fixed draws are the same as any others, but their first dimensions outlive them."""

    def __init__(self, seed: int, block: int, size: int, stream: int) -> None:
        super().__init__(seed, block, size, stream=stream)
        self._name = seed, block, size, stream

    def shared_singles(self, dimensions: Ints, dates: Ints | None = None) -> tuple[Singles, Ints]:
        count = -(-(int(dimensions.max(initial=0)) + 1) // _GROWTH) * _GROWTH
        with _lock:
            pool = _kept.get(self._name, np.empty((0, self.size), np.float32))
            if len(pool) >= count:
                return pool, dimensions
            more = 4 * (count - len(pool)) * self.size
            if count <= _MOST_DIMENSIONS and sum(each.nbytes for each in _kept.values()) + more <= _MOST_BYTES:
                grown = singles(count, self.size)
                grown[: len(pool)] = pool
                self.fill(grown[len(pool) :], np.arange(len(pool), count))
                _kept[self._name] = grown
                return grown, dimensions
        return super().shared_singles(dimensions, dates)
