"""A tape records arithmetic on arrays, so that a result's adjoints can be taken back through it."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from riskbatch.numerics.arrays import Floats

_Back = Callable[[Floats], Floats | None]
# A result's slopes in each of the two arguments.
_SLOPES: dict[np.ufunc, Callable[[Any, Any], tuple[Any, Any]]] = {
    np.add: lambda a, b: (1.0, 1.0),
    np.subtract: lambda a, b: (1.0, -1.0),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -a / b / b),
    np.maximum: lambda a, b: (a > b, a <= b),
    np.minimum: lambda a, b: (a < b, a >= b),
}


def _summed_to(shape: tuple[int, ...], slopes: Floats) -> Floats:
    spread = tuple(axis for axis, size in enumerate(shape) if size < slopes.shape[axis])
    return slopes.sum(axis=spread, keepdims=True) if spread else slopes


class Tape:
    """A tape holds the reverse steps, and no array but those that they need."""

    def __init__(self) -> None:
        self._shapes: list[tuple[int, ...]] = []
        self._steps: list[Sequence[tuple[int | None, _Back]]] = []

    def record(self, values: Floats, *steps: tuple["Taped | None", _Back]) -> "Taped":
        """Record an array with its reverse steps. Each step leads to an earlier array, or ends there."""
        self._shapes.append(values.shape)
        self._steps.append([(None if source is None else source.place, back) for source, back in steps])
        return Taped(self, len(self._steps) - 1, values)

    def reverse(self, seeds: Sequence[tuple["Taped", Floats]]) -> None:
        slopes: dict[int, Floats] = {}
        for taped, seed in seeds:
            slopes[taped.place] = slopes.get(taped.place, 0.0) + seed
        while self._steps:
            steps, adjoints = self._steps.pop(), slopes.pop(len(self._steps), None)
            if adjoints is None:
                continue
            for place, back in steps:
                if (by_source := back(adjoints)) is not None and place is not None:
                    slopes[place] = slopes.get(place, 0.0) + _summed_to(self._shapes[place], by_source)


class Taped(NDArrayOperatorsMixin):
    """A taped array records its arithmetic. Other operands must be numbers, or arrays with as many axes."""

    def __init__(self, tape: Tape, place: int, values: Floats) -> None:
        self.tape, self.place, self.values = tape, place, values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        plain = [each.values if isinstance(each, Taped) else each for each in operands]
        result = ufunc(*plain)
        if result.dtype == bool:
            return result
        if ufunc not in _SLOPES or method != "__call__" or options:
            return NotImplemented
        pairs = zip(operands, _SLOPES[ufunc](*plain), strict=True)
        steps = [
            (each, lambda adjoints, slope=slope: adjoints * slope) for each, slope in pairs if isinstance(each, Taped)
        ]
        return self.tape.record(result, *steps)

    def clip(self, low: float, high: float, out: None = None) -> Any:
        return np.minimum(np.maximum(cast(Floats, self), low), high)
