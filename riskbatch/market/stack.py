"""A stack holds one market under several bumps or shocks, so that each array operation serves them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.numerics.arrays import Ints

Moves = Literal["curves", "volatilities", "correlations"]


@dataclass(frozen=True)
class MarketStack:
    markets: Sequence[Market]
    curves: Curves  # a stack of the distinct curves
    rows: Ints  # each market's place in that stack
    moves: Moves | None = None  # what the later markets bump, if they are a ladder's buckets

    @classmethod
    def of(cls, markets: Sequence[Market]) -> "MarketStack":
        distinct = {id(market.curves): market.curves for market in markets}
        places = {key: n for n, key in enumerate(distinct)}
        rows = np.array([places[id(market.curves)] for market in markets])
        return cls(markets, Curves.stack(list(distinct.values())), rows)

    @cached_property
    def as_one(self) -> Market:
        """Return one market that has the curves of every market in the stack, and only the first one's smiles."""
        return replace(self.markets[0], curves=self.curves.take(self.rows))

    def take(self, chosen: Sequence[int]) -> "MarketStack":
        kept, rows = np.unique(self.rows[list(chosen)], return_inverse=True)
        return MarketStack([self.markets[n] for n in chosen], self.curves.take(kept), rows)
