"""A ladder's buckets, as pricing sees them."""

from dataclasses import dataclass

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.market.stack import MarketStack
from riskbatch.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Buckets:
    """The states that are small steps from one origin."""

    origin_state: int
    states: list[int]
    curves: Curves  # a stack of those that differ
    rows: Ints  # in it: the origin's, and then each bucket's

    @classmethod
    def of(cls, states: list[int], ladder: MarketStack) -> "Buckets":
        """The origin comes first in both."""
        return cls(states[0], states[1:], ladder.curves, ladder.rows)

    @property
    def moves_curves(self) -> bool:
        return bool(self.rows.any())

    @property
    def origin(self) -> Curves:
        return self.curves.take(self.rows[0])

    def origin_or(self, base: Curves) -> Curves:
        """The base's own, if those are the origin's, so that they share their plans."""
        return self.origin if self.moves_curves and self.origin_state else base

    def changes(self, values: Floats, slopes: Floats) -> Floats:
        """Σ slope × each bucket's change in a value."""
        moves = np.einsum("mn,n->m", values - values[self.rows[0]], slopes)
        return moves[self.rows[1:]]
