"""A smile that is held by strike needs to know how far each swap rate has moved since it was quoted."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riskbatch.market.conventions.dates import add_months
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.swaps import Swaps, standard_swaps
from riskbatch.numerics.arrays import Floats, Ints


@lru_cache(maxsize=256)
def _swaps(index: Index, expiries: bytes, months: bytes) -> Swaps:
    starts = index.spot(np.frombuffer(expiries, np.int64))
    return standard_swaps(index, starts, add_months(starts, np.frombuffer(months, np.int64)))


@dataclass(frozen=True)
class ForwardMoves:
    index: Index
    quoted_on: Curves
    moved: Curves

    def at(self, expiries: Ints, tenors: Floats) -> Floats:
        """Return the change in the par rate of each expiry's standard swap, whose tenor is in years."""
        terms = np.maximum(expiries, self.moved.as_of), np.maximum(np.round(12 * tenors), 1)
        swaps = _swaps(self.index, *(each.astype(np.int64).tobytes() for each in terms))
        return swaps.par_rates(self.moved) - swaps.par_rates(self.quoted_on)
