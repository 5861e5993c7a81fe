"""Daily range observations are sampled, like everything else in a simulation.

A range's coupon is linear in its observations. So they are cut into runs of days, and each block of paths sees one day
of each run, with the run's weight. Over the variants every day counts equally, and a block picks its variant at
random. That leaves no bias, and the noise that it adds is in the standard error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lcm
from typing import TYPE_CHECKING

import numpy as np

from riskbatch.numerics.arrays import Ints, ragged_range
from riskbatch.products.coupons.nodes import Days
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

if TYPE_CHECKING:
    from riskbatch.numerics.draws import Draws

# By the days until a period starts. Near today the chance of being in range moves too fast for a long run.
# Halving them takes 3% from the error of a callable range's risk and under 1% from its price's, for 40% more time.
_LONGEST_RUNS = {60: 6, 365: 11, 730: 22}
VARIANTS = lcm(*range(1, max(_LONGEST_RUNS.values()) + 1))
_WIDEST_GAP = 2  # days between observations, on average


def runs_of(leg: Leg, days: Days, as_of: int) -> Ints:
    """Return the runs' lengths. A period's first day stands alone, as an exercise rule reads its forward."""
    later = np.bincount(days.owner) - 1
    longest = np.array([1, *_LONGEST_RUNS.values()])[np.searchsorted(list(_LONGEST_RUNS), leg.start - as_of)]
    counts = -(-later // longest)
    period, place = ragged_range(counts + 1)
    shared, parts = later[period], np.maximum(counts[period], 1)
    return np.where(place, place * shared // parts - (place - 1) * shared // parts, 1)


def sampled_rows(runs: Ints, variant: int) -> Ints:
    """Return the observation that a variant takes from each run."""
    # Late in one run and early in the next, so that a trend over time cancels. They are counted from the end, so that
    # tomorrow's variants are today's and theta is steady.
    backward = np.cumsum(runs[::-1] > 1)[::-1] % 2
    return np.cumsum(runs) - runs + np.where(backward, VARIANTS - 1 - variant, variant) * runs // VARIANTS


def is_thinned(product: Product, leg: Leg, as_of: int) -> bool:
    """Return whether a leg's days are sampled. A target or a memory is not linear in them, and sees every day."""
    is_linear = leg.formula.is_linear_in_days if leg.formula else leg.is_standard
    if leg.is_linear or not (is_linear and leg.coupon.day_counts()) or product.reads_its_past:
        return False
    days = leg.coupon.day_counts()[0]
    is_daily = np.ptp(days.condition.rates_read()[0].fixing) <= _WIDEST_GAP * len(days.owner)
    return bool(is_daily and leg.start[-1] - as_of > min(_LONGEST_RUNS))


@dataclass(frozen=True, eq=False)
class Variants:
    """A product's variants have thinned observations, and their mean value is its own. Each is made when it is needed.

    With no date, or with nothing to thin, the product is its only variant.
    """

    product: Product
    as_of: int | None = None

    @cached_property
    def _runs(self) -> dict[int, list[tuple[Days, Ints]]]:
        """The runs are by the number of each leg that is thinned, for each of its counts of days."""
        return {
            n: [(days, runs_of(leg, days, self.as_of)) for days in leg.coupon.day_counts()]
            for n, leg in enumerate(self.product.legs)
            if self.as_of is not None and is_thinned(self.product, leg, self.as_of)
        }

    def __len__(self) -> int:
        return VARIANTS if self._runs else 1

    def __getitem__(self, variant: int) -> Product:
        if not self._runs:
            return self.product
        legs = list(self.product.legs)
        for n, counts in self._runs.items():
            thinned = {}
            for days, runs in counts:
                rows = sampled_rows(runs, variant)
                thinned[id(days)] = Days(days.condition.take(rows), days.owner[rows], runs)
            legs[n] = replace(legs[n], coupon=legs[n].coupon.take(np.arange(len(legs[n])), thinned))
        return replace(self.product, legs=tuple(legs))

    def on(self, draws: "Draws") -> Product:
        """Return a block's variant. The draws keep it, so that it lives no longer than they do."""
        return draws.remember(self, lambda: self[draws.choice(len(self))])
