"""This module turns a trade's price after each step into its P&L by cause."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest

import numpy as np

from riskbatch.analysis.attribution.steps import END, EXERCISES, LATER_EVENTS, START
from riskbatch.batch.revaluation import Price
from riskbatch.remarks import Doubt, Remark

CAUSES = (
    "time", "fixings", "curves", "volatilities", "correlation", "fx", "settings", "events", "amended", "new",
    "dropped", "unexplained",
)  # fmt: skip
_STEPS = START, EXERCISES, *CAUSES[:7], LATER_EVENTS
_NOTHING = Price(0.0)
_LARGEST_MISS = 0.5  # in the trade's currency


def _error(after: Price, before: Price) -> float:
    pairs = zip_longest(*(() if each.shares is None else each.shares for each in (after, before)), fillvalue=0.0)
    return float(np.sqrt(sum((first - second) ** 2 for first, second in pairs)))


@dataclass
class Causes:
    """`Causes` holds one trade's P&L by cause, with standard errors.

    A cause that could not be priced is NaN, and its move counts as unexplained.
    """

    pnl: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    notes: list[Remark] = field(default_factory=list)

    def _add(self, cause: str, after: Price, before: Price) -> None:
        cause, move = "events" if cause in (EXERCISES, LATER_EVENTS) else cause, after.value - before.value
        self.pnl[cause] = self.pnl.get(cause, 0.0) + move
        self.errors[cause] = (
            np.nan if np.isnan(move) else float(np.hypot(self.errors.get(cause, 0.0), _error(after, before)))
        )

    def _add_steps(self, prices: Mapping[str, Price], is_dropped: bool) -> Price:
        """Add each step's move and return the last price.

        A dropped trade goes only as far as the new run's inputs can price it.
        """
        steps = [step for step in _STEPS if step in prices]
        for before, after in pairwise(steps):
            if np.isnan(prices[after].value) and not np.isnan(prices[before].value):
                if is_dropped:
                    self.notes.append(f"it is dropped before the cause {after}: {prices[after].message}")
                    return prices[before]
                self.notes.append(
                    Doubt(f"it cannot be priced once the cause {after} is applied: {prices[after].message}")
                )
            self._add(after, prices[after], prices[before])
        return prices[steps[-1]]

    def _check(self, price: Price, stored: float, which: str) -> None:
        if not abs(price.value - stored) <= _LARGEST_MISS:
            mismatch = (
                f"no price ({price.message})"
                if np.isnan(price.value)
                else f"a price {abs(price.value - stored):,.0f} away"
            )
            self.notes.append(Doubt(f"the {which} store's inputs now give {mismatch}, which is unexplained"))

    @classmethod
    def of(cls, prices: Mapping[str, Price], old: float | None, new: float | None, theta_paid: float) -> "Causes":
        """Split a trade's change, given its price after each step.

        `old` and `new` are the stored prices, or None where a run does not have the trade.
        """
        causes, last = cls(), _NOTHING
        if old is not None:
            causes._check(prices[START], old, "earlier")
            last = causes._add_steps(prices, new is None)
        if END in prices or new is None:
            causes._add(
                "dropped" if new is None else "new" if old is None else "amended", prices.get(END, _NOTHING), last
            )
        if new is not None and (END in prices or not np.isnan(last.value)):
            causes._check(prices.get(END, last), new, "later")
        if old is not None and "time" in causes.pnl and np.isfinite(prices[START].theta + causes.pnl["time"]):
            # A day's own paths and rule are new draws. Their noise is no part of the passing of time.
            causes.errors["unexplained"] = causes.errors["time"]
            causes.pnl["time"], causes.errors["time"] = prices[START].theta - theta_paid, prices[START].theta_error
        causes.pnl["unexplained"] = (new or 0.0) - (old or 0.0) - float(np.nansum(list(causes.pnl.values())))
        return causes
