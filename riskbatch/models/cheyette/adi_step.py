"""This module takes one time step of a Cheyette model's grid, or its transpose.

Values are by (u, y, variance), and padded with zeros so that lanes fill each line's neighbours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.numerics import finite_differences as fd
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.lanes import LANES


def padded_shape(shape: tuple[int, int, int]) -> tuple[int, int, int]:
    size_u, size_y, size_v = (-(-size // LANES) * LANES for size in shape)
    return (size_u, size_y, 1) if shape[2] == 1 else (shape[0], shape[1], size_v)


def by_u(array: Floats) -> Floats:
    return array.reshape(1, len(array), -1)


def by_y(array: Floats) -> Floats:
    """Lay the values out for an operator along y. With no variance to fill the lanes, u does, in a copy."""
    return array if array.shape[2] > 1 else array.T.copy()


def from_y(array: Floats, like: Floats) -> Floats:
    return array if like.shape[2] > 1 else array.T.copy()


class Cross(NamedTuple):
    """The cross term is the mixed derivative in u and the variance."""

    weights: Floats
    u_slope: fd.Operator  # less the strip's loading
    v_slope: Floats  # a matrix that multiplies the values from the right

    def add_to(self, total: Floats, values: Floats, share: float = 1.0) -> Floats:
        """Add a share of the term to `total`, and return that."""
        slopes = self.u_slope.applied(by_u(values))
        return fd.along_last(total, slopes, share * self.v_slope, total, self.weights)

    def transposed(self, slopes: Floats) -> Floats:
        turned = fd.along_last(fd.empty(slopes.shape), self.weights * slopes, self.v_slope.T.copy())
        return self.u_slope.transposed().applied(by_u(turned)).reshape(slopes.shape)


@dataclass(frozen=True)
class AdiStep:
    """A step is Douglas's scheme in its factored form: the explicit change, smoothed along each axis in turn."""

    length: float
    implicit: float  # the share of it
    in_u: fd.Operator
    in_y: fd.Operator
    in_v: Floats | None  # this and the next are matrices that multiply the values from the right
    smooth_v: Floats | None
    cross: Cross | None

    def __call__(self, values: Floats) -> Floats:
        change = _explicit(values, self.in_u, self.in_y, self.in_v)
        if self.cross is not None:
            self.cross.add_to(change, values)
            self.cross.add_to(change, self._smoothed(change), 0.5)
        return self._smoothed(change, values)

    def _smoothed(self, change: Floats, start: Floats | None = None) -> Floats:
        """Return the smoothed change over the step, plus `start` if there is one."""
        step = self.implicit * self.length
        turned = by_y(self.in_u.solved(by_u(change), step, self.length).reshape(change.shape))
        smoothed = from_y(self.in_y.solved(turned, step, out=turned), change)
        if self.smooth_v is not None:
            return fd.along_last(fd.empty(change.shape), smoothed, self.smooth_v, start)
        return smoothed if start is None else np.add(smoothed, start, out=smoothed)

    def reverse(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the adjoints of the step's input and of its explicit change, given the adjoints of its output."""
        in_u, in_y, step = self.in_u.transposed(), self.in_y.transposed(), self.implicit * self.length

        def smoothed(array: Floats) -> Floats:
            if self.smooth_v is not None:
                array = fd.along_last(fd.empty(array.shape), array, self.smooth_v.T.copy())
            array = from_y(in_y.solved(by_y(array), step, self.length), array)
            return in_u.solved(by_u(array), step, out=by_u(array)).reshape(array.shape)

        by_change = smoothed(slopes)
        if self.cross is not None:
            by_change += smoothed(0.5 * self.cross.transposed(by_change))
            slopes = slopes + self.cross.transposed(by_change)
        return slopes + _explicit(by_change, in_u, in_y, None if self.in_v is None else self.in_v.T.copy()), by_change


def _explicit(values: Floats, in_u: fd.Operator, in_y: fd.Operator, in_v: Floats | None) -> Floats:
    change = from_y(in_y.applied(by_y(values)), values)
    in_u.applied(by_u(values), onto=by_u(change))
    return change if in_v is None else fd.along_last(change, values, in_v, change)
