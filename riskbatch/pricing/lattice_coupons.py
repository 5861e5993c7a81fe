"""An exercise on a lattice, on the date on which a coupon that it enters is fixed.

A lattice corrects a step or a kink on the nodes beside it, so that sums over the nodes are right. Those corrections
overshoot, and a maximum taken over them keeps the overshoot on one side only: a bias that swings as the barrier moves
between nodes. So the maximum is taken of smooth values, once for each side of the step or kink.
"""

from collections.abc import Sequence
from typing import NamedTuple

from riskbatch.models.contract import Lattice
from riskbatch.numerics.arrays import Floats


class Digital(NamedTuple):
    inside: Floats  # the lattice's indicator
    amount: Floats


class Clipped(NamedTuple):
    """These are the payment's values with no bound, at its floor and at its cap."""

    free: Floats
    floored: Floats | None
    capped: Floats | None
    is_received: bool


class Coupon(NamedTuple):
    """One observation's value at the nodes, and the smooth parts that it is made of."""

    value: Floats
    parts: Digital | Clipped | None = None


def positive_part_with(lattice: Lattice, smooth: Floats, coupons: Sequence[Coupon], sign: int) -> Floats:
    """Returns (smooth + sign × the coupons)⁺. Of several clipped coupons, only one has its kinks taken apart."""
    if not coupons:
        return lattice.positive_part(smooth)
    first, *others = sorted(coupons, key=lambda each: (each.parts is not None, isinstance(each.parts, Clipped)))
    parts = first.parts
    if isinstance(parts, Digital):
        paid, unpaid = (
            positive_part_with(lattice, each, others, sign) for each in (smooth + sign * parts.amount, smooth)
        )
        return unpaid + parts.inside * (paid - unpaid)
    if parts is None or others:
        return positive_part_with(lattice, smooth + sign * first.value, others, sign)
    # clip(b, a, c)⁺ = a⁺ + (b − a⁺)⁺ − (b − c⁺)⁺
    low, high = (parts.floored, parts.capped) if parts.is_received == (sign > 0) else (parts.capped, parts.floored)
    free, least = smooth + sign * parts.free, 0.0 if low is None else lattice.positive_part(smooth + sign * low)
    value = least + lattice.positive_part(free - least)
    return value if high is None else value - lattice.positive_part(free - lattice.positive_part(smooth + sign * high))
