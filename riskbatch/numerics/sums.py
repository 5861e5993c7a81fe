"""Kernels call these sums over paths."""

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, reduction


@reduction
def total(values: Floats) -> float:
    out = 0.0
    for p in range(len(values)):
        out += values[p]
    return out


@inline
def add_scaled(total: Floats, weight: float, values: Floats) -> None:
    for p in range(len(total)):
        total[p] += weight * values[p]
