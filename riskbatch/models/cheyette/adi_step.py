"""This module takes one time step of a Cheyette model's grid, or its transpose. Values are by (u, y, variance)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.numerics import finite_differences as fd
from riskbatch.numerics.arrays import Floats


def by_u(array: Floats) -> Floats:
    return array.reshape(1, len(array), -1)


def by_y(array: Floats) -> Floats:
    return np.ascontiguousarray(array.transpose(1, 0, 2)).reshape(1, array.shape[1], -1)


def from_y(array: Floats, shape: tuple[int, ...]) -> Floats:
    return array.reshape(shape[1], shape[0], shape[2]).transpose(1, 0, 2)


class Cross(NamedTuple):
    """The cross term is the mixed derivative in u and the variance."""

    weights: Floats
    u_slope: Floats
    v_slope: Floats
    loading: Floats  # the strip's

    def unweighted(self, values: Floats) -> Floats:
        return (np.tensordot(self.u_slope, values, 1) - self.loading * values) @ self.v_slope.T

    def __call__(self, values: Floats) -> Floats:
        return self.weights * self.unweighted(values)

    def transposed(self, slopes: Floats) -> Floats:
        turned = (self.weights * slopes) @ self.v_slope
        return np.tensordot(self.u_slope.T, turned, 1) - self.loading * turned


@dataclass(frozen=True)
class AdiStep:
    """A step is Douglas's scheme in its factored form: the explicit change, smoothed along each axis in turn."""

    length: float
    implicit: float  # the share of it
    in_u: Floats  # the operator's bands
    in_y: Floats
    in_v: Floats | None  # a matrix
    smooth_v: Floats | None
    cross: Cross | None

    def _explicit(self, values: Floats, in_u: Floats, in_y: Floats, in_v: Floats | None) -> Floats:
        change, turned = np.empty_like(values), by_y(values)
        part = np.empty_like(turned)
        fd.apply(by_u(change), in_u, by_u(values))
        fd.apply(part, in_y, turned)
        change += from_y(part, values.shape)
        if in_v is not None:
            change += (values.reshape(-1, len(in_v)) @ in_v.T).reshape(values.shape)
        return change

    def _smoothed(self, change: Floats) -> Floats:
        change = self.length * change
        fd.solve(by_u(change), self.in_u, self.implicit * self.length)
        turned = by_y(change)
        fd.solve(turned, self.in_y, self.implicit * self.length)
        turned = turned if self.smooth_v is None else turned.reshape(-1, len(self.smooth_v)) @ self.smooth_v
        return from_y(turned, change.shape)

    def __call__(self, values: Floats) -> Floats:
        change = self._explicit(values, self.in_u, self.in_y, self.in_v)
        if self.cross is not None:
            change += self.cross(values)
            change += 0.5 * self.cross(self._smoothed(change))
        return np.add(values, self._smoothed(change), order="C")

    def reverse(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the adjoints of the step's input and of its explicit change, given the adjoints of its output."""
        in_u, in_y = fd.transposed(self.in_u), fd.transposed(self.in_y)

        def smoothed(array: Floats) -> Floats:
            turned = by_y(self.length * (array if self.smooth_v is None else array @ self.smooth_v.T))
            fd.solve(turned, in_y, self.implicit * self.length)
            array = np.ascontiguousarray(from_y(turned, array.shape))
            fd.solve(by_u(array), in_u, self.implicit * self.length)
            return array

        by_change = smoothed(slopes)
        if self.cross is not None:
            by_change += smoothed(0.5 * self.cross.transposed(by_change))
            slopes = slopes + self.cross.transposed(by_change)
        return slopes + self._explicit(by_change, in_u, in_y, None if self.in_v is None else self.in_v.T), by_change
