"""This module describes a ladder's buckets to the pricers."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.market.stack import MarketStack
from riskbatch.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Buckets:
    """A ladder's buckets are the bumped markets that lie a small step from one origin. Each is known by its number."""

    origin_state: int
    states: list[int]
    curves: Curves  # a stack of the distinct curves
    rows: Ints  # in that stack: the origin's, and then each bucket's

    @classmethod
    def of(cls, states: list[int], ladder: MarketStack) -> "Buckets":
        """Build the buckets from the markets' numbers and their stack, both with the origin first."""
        return cls(states[0], states[1:], ladder.curves, ladder.rows)

    @property
    def moves_curves(self) -> bool:
        return bool(self.rows.any())

    @property
    def origin(self) -> Curves:
        return self.curves.take(self.rows[0])

    def origin_or(self, base: Curves) -> Curves:
        """Return the origin's curves, or `base` itself if they are the same, so that the two share their plans."""
        return self.origin if self.moves_curves and self.origin_state else base

    def changes(self, values: Floats, slopes: Floats) -> Floats:
        """Return Σ slope × change in value for each bucket. `values` are by (row of the curves, item)."""
        moves = np.einsum("mn,n->m", values - values[self.rows[0]], slopes)
        return moves[self.rows[1:]]
