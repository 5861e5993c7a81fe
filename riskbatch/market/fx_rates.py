"""A resetting notional is an amount of another currency, at FX rates that fix through the trade's life."""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class FxRates:
    """Each rate is what one unit of the `source` currency is worth in the `target`. One that is to come is NaN."""

    source: str
    target: str
    fixing: Ints
    delivery: Ints
    known: Floats
    index: str = ""  # the name of their fixings

    def take(self, rows: Ints | Flags) -> "FxRates":
        return replace(self, fixing=self.fixing[rows], delivery=self.delivery[rows], known=self.known[rows])

    def forwards(self, curves: Curves) -> Floats:
        """Return the rates, with the forward for any that has not fixed. It takes no convexity."""
        if not (is_open := np.isnan(self.known)).any():
            return self.known
        return np.where(is_open, curves.fx_forwards(self.source, self.target, self.delivery), self.known)
