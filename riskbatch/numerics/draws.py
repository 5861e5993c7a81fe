"""The standard normal draws for one block of paths are addressed by dimension.

A draw is a pure function of (seed, block, dimension, path), so it does not matter who asks for it, in
which order, or what else they ask for. Each block is an independent Owen scrambling of the first points
of the Sobol sequence, by the hash of Burley, "Practical Hash-based Owen Scrambling". Past
SOBOL_DIMENSIONS, where a block is too small for the sequence to help, each dimension is an
independently shuffled stratification.
"""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.tiles import doubles
from riskbatch.numerics.vector_math import (
    NORMAL_TAIL,
    inverse_normal_centre,
    inverse_normal_centre_single,
    inverse_normal_tail,
    reverse_bits,
    trailing_zeros,
)

Sampler = Literal["sobol", "pseudo"]
Words = NDArray[np.uint32]
Kept = TypeVar("Kept")
SOBOL_DIMENSIONS = 512
_TAIL_DIGITS = np.uint32(round(NORMAL_TAIL * 2**32))
_POOL_BYTES = 64 * 2**20


@cache
def _directions(bits: int) -> Words:
    """Return Sobol direction numbers by (dimension, bit of the index), least significant bit first."""
    from scipy.stats import qmc  # slow to import, and only Monte Carlo needs it

    engine = qmc.Sobol(SOBOL_DIMENSIONS, scramble=False, bits=32)
    directions = np.zeros((SOBOL_DIMENSIONS, bits), np.uint32)
    for bit in range(bits):
        # SciPy walks in Gray-code order, where point 2^(k+1) − 1 is direction number k.
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        digits = (engine.random(1)[0] * 2.0**32).astype(np.uint32)
        for place in range(bits):
            directions[:, bit] |= ((digits >> np.uint32(31 - place)) & np.uint32(1)) << np.uint32(place)
    return directions


@inline
def _mix(key: np.uint64) -> np.uint64:
    """Apply the SplitMix64 finaliser."""
    key = key + np.uint64(0x9E3779B97F4A7C15)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inline
def _scramble(x: np.uint32, key: np.uint64) -> np.uint32:
    """Apply a keyed bijection in which each bit depends only on the bits below it.

    Adding the key first makes the result exactly uniform, whatever x is.
    """
    x = np.uint32(x + np.uint32(key))
    x = np.uint32(x * (np.uint32(key >> np.uint64(32)) | np.uint32(1)))
    x = np.uint32(x ^ np.uint32(x * np.uint32(0x6C50B47C)))
    x = np.uint32(x ^ np.uint32(x * np.uint32(0xB82F1E52)))
    x = np.uint32(x ^ np.uint32(x * np.uint32(0xC7AFE638)))
    return np.uint32(x ^ np.uint32(x * np.uint32(0x8D22F6E6)))


@inline
def _uniform(digits: np.uint32) -> float:
    return (np.int32(digits ^ np.uint32(1 << 31)) + 0.5) * 2.0**-32 + 0.5  # only a signed conversion vectorises


@inline
def _find_tails(tails: Words, digits: Words, flags: NDArray[np.uint8], packed: NDArray[np.uint8]) -> int:
    """List the draws that lie in a tail, and count them. Their flags are packed into bits, to pass 64 at a time."""
    for p in range(len(digits)):
        flags[p] = np.uint32(digits[p] + _TAIL_DIGITS) < np.uint32(2 * _TAIL_DIGITS)
    eights, masks, count = flags.view(np.uint64), packed.view(np.uint64), 0
    for n in range(len(eights)):
        packed[n] = (eights[n] * np.uint64(0x0102040810204080)) >> np.uint64(56)
    for n in range(len(masks)):
        mask = masks[n]
        while mask:
            tails[count] = 64 * n + trailing_zeros(mask)
            mask, count = mask & (mask - np.uint64(1)), count + 1
    return count


@kernel
def _fill(out: Floats | Singles, dimensions: Ints, key: np.uint64, directions: Words, sobol: bool) -> None:
    size = out.shape[1]
    digits = np.empty(size, np.uint32)
    flags, packed = np.zeros(max(size, 64), np.uint8), np.empty(max(size // 8, 8), np.uint8)
    tails = np.empty(size, np.uint32)
    far = np.empty(size)
    for row in range(len(dimensions)):
        own = _mix(key ^ _mix(np.uint64(dimensions[row])))
        other = _mix(own)
        if not sobol:
            for p in range(size):
                digits[p] = np.uint32(_mix(other + np.uint64(p) * np.uint64(0x9E3779B97F4A7C15)))
        elif dimensions[row] < directions.shape[0]:
            digits[0] = 0
            for bit in range(directions.shape[1]):
                direction = directions[dimensions[row], bit]
                low, high = digits[: 1 << bit], digits[1 << bit : 2 << bit]
                for p in range(len(low)):
                    high[p] = low[p] ^ direction
        else:
            for p in range(size):
                digits[p] = reverse_bits(_scramble(reverse_bits(np.uint32(p)), other))
        for p in range(size):
            digits[p] = reverse_bits(_scramble(digits[p], own))
        normals = out[row]
        if out.itemsize == 4:
            for p in range(size):
                centred = np.float32(np.int32(digits[p] ^ np.uint32(1 << 31))) * np.float32(2.0**-32)
                normals[p] = inverse_normal_centre_single(centred)
        else:
            for p in range(size):
                normals[p] = inverse_normal_centre(_uniform(digits[p]))
        # The tails cost a logarithm and a root, so they are gathered and done apart.
        count = _find_tails(tails, digits, flags, packed)
        for p in range(count):
            far[p] = _uniform(digits[tails[p]])
        for p in range(count):
            far[p] = inverse_normal_tail(far[p])
        for p in range(count):
            normals[tails[p]] = far[p]


class _Pool:
    """A pool keeps the draws that have been asked for, until it is full."""

    def __init__(self, dtype: type[np.floating[Any]]) -> None:
        self._values = np.empty((0, 0), dtype)
        self._dimensions = self._rows = np.empty(0, np.int64)  # sorted by dimension

    def rows_of(self, wanted: Ints, draws: "Draws") -> tuple[Any, Ints]:
        places, held = np.searchsorted(self._dimensions, wanted), len(self._rows)
        new = np.unique(wanted[self._dimensions.take(places, mode="clip") != wanted] if held else wanted)
        if not len(new):
            return self._values, self._rows[places]
        if held + len(new) > len(self._values):
            new, held, words = np.unique(wanted), 0, draws.size * self._values.itemsize // 8
            # Pages that are never written cost nothing, so the pool starts at its full size.
            if (rows := max(len(new), _POOL_BYTES // (8 * words))) > len(self._values):
                self._values = doubles(rows, words).view(self._values.dtype)
        draws.fill(self._values[held : held + len(new)], new)
        dimensions = np.append(self._dimensions[:held], new)
        order = np.argsort(dimensions, kind="stable")
        self._dimensions, self._rows = (
            dimensions[order],
            np.append(self._rows[:held], held + np.arange(len(new)))[order],
        )
        return self._values, self._rows[np.searchsorted(self._dimensions, wanted)]


class Draws:
    """The draws belong to one block. `stream` keeps pricing paths apart from those that fit a rule."""

    branches = False

    def __init__(self, seed: int, block: int, size: int, sampler: Sampler = "sobol", stream: int = 0) -> None:
        if size < 2 or size & (size - 1):
            raise ValueError(f"a block's size must be a power of two, not {size}")
        self.size = size
        self.block = block
        self._sobol = sampler == "sobol"
        self._key = np.random.SeedSequence(seed, spawn_key=(stream, block)).generate_state(1, np.uint64)[0]
        self._doubles, self._singles = _Pool(np.float64), _Pool(np.float32)
        self._kept: dict[Hashable, Any] = {}

    def fill(self, out: Floats | Singles, dimensions: Ints) -> None:
        _fill(out, dimensions, self._key, _directions(self.size.bit_length() - 1), self._sobol)

    def choice(self, count: int) -> int:
        """Return a random number below `count`, the same each time for this block."""
        return int(self._key) % count

    def normals(self, dimensions: Ints) -> Floats:
        """Return the draws in a new array of shape (dimensions, paths)."""
        out = np.empty((len(dimensions), self.size))
        self.fill(out, dimensions)
        return out

    def shared(self, dimensions: Ints, dates: Ints | None = None) -> tuple[Floats, Ints]:
        """Return a pool of draws that trades and bumps reuse, and these dimensions' rows, valid until the next call.

        `dates` says when each draw becomes known. Only branching draws care.
        """
        return self._doubles.rows_of(dimensions, self)

    def shared_singles(self, dimensions: Ints, dates: Ints | None = None) -> tuple[Singles, Ints]:
        """Return what `shared` does, in single precision."""
        return self._singles.rows_of(dimensions, self)

    def remember(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return what `make` builds from these draws alone, building it once for all the bumps that ask for it."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def forget(self) -> None:
        self._kept.clear()


class BranchingDraws(Draws):
    """Branching draws make runs of `inner` paths, each of which follows one outer path up to a date and then parts.

    A bridge would mix the two, so a model that is given these takes one draw for each time step, through
    `shared`, with the date on which the step ends. Branches with different numbers of paths `done` are independent.
    """

    branches = True

    def __init__(self, seed: int, outers: Ints, inner: int, date: int, done: int = 0) -> None:
        runs = 1 << (len(outers) - 1).bit_length()
        super().__init__(seed, int(outers[0]) + (done << 32), runs * inner, "sobol", stream=3 + date % 2**20)
        self._outers = [Draws(seed, outer, 2, "pseudo", stream=2) for outer in outers.tolist()]
        self._runs = np.arange(runs) % len(outers)
        self._date = date
        self._fresh: dict[int, int] = {}

    def shared(self, dimensions: Ints, dates: Ints | None = None) -> tuple[Floats, Ints]:
        assert dates is not None
        past = dates <= self._date
        # Later draws are renumbered as they come, so that the first few get the best Sobol dimensions.
        later = [self._fresh.setdefault(each, len(self._fresh)) for each in dimensions[~past].tolist()]
        values = np.empty((len(dimensions), self.size))
        outers = np.column_stack([outer.normals(dimensions[past])[:, 0] for outer in self._outers])
        values[past] = outers[:, self._runs].repeat(self.size // len(self._runs), axis=1)
        values[~past] = self.normals(np.array(later, np.int64))
        return values, np.arange(len(values))

    def shared_singles(self, dimensions: Ints, dates: Ints | None = None) -> tuple[Singles, Ints]:
        values, rows = self.shared(dimensions, dates)
        return values.astype(np.float32), rows
