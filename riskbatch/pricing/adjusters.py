"""Adjusters move one model's coupons to the values that their references give them.

The idea is Hagan's, "Adjusters: Turning Good Prices into Great Prices". Each period's coupon c becomes
(1 − λ) c + λ b, where b is its bound on the side that it must move to, and λ gives it the wanted mean. So it keeps
its floor and cap. With no bound on that side, the limit is to add a constant.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.products.legs import Leg


class Adjuster(NamedTuple):
    """An adjuster turns each period's coupon c into scale × c + shift."""

    scales: Floats
    shifts: Floats

    @classmethod
    def between(cls, leg: Leg, means: Floats, wanted: Floats) -> "Adjuster":
        lowest, highest = leg.coupon_bounds
        gaps = wanted - means
        room = np.where(gaps > 0, highest, lowest) - means
        scales = 1 - np.clip(np.divide(gaps, room, out=np.zeros_like(gaps), where=room != 0), 0.0, 1.0)
        return cls(scales, wanted - scales * means)

    def applied_to(self, coupons: Floats) -> Floats:
        """Return the adjusted coupons, by (period, path)."""
        return self.scales[:, None] * coupons + self.shifts[:, None]


def mean_coupons(coupons: Floats, units: Floats) -> Floats:
    """Return each coupon's mean over the paths, under the forward measure of its payment date.

    `units` are the deflated values of a coupon of 1.
    """
    weights = units.sum(axis=1)
    return np.divide(np.einsum("np,np->n", coupons, units), weights, out=np.zeros_like(weights), where=weights != 0)


@dataclass
class Adjusters:
    """The adjusters hold the wanted mean coupons by leg name. The first paths to ask for a leg's adjuster settle it."""

    wanted: Mapping[str, Floats] = field(default_factory=dict)
    settled: dict[str, Adjuster] = field(default_factory=dict)

    def of(self, leg: Leg, coupons: Floats, units: Floats) -> Adjuster | None:
        if leg.name in self.wanted and leg.name not in self.settled:
            self.settled[leg.name] = Adjuster.between(leg, mean_coupons(coupons, units), self.wanted[leg.name])
        return self.settled.get(leg.name)
