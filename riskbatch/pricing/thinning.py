"""Daily range observations, sampled like everything else in a simulation.

A coupon is linear in its observations. So they are cut into runs of up to VARIANTS days, and each block of
paths sees one day of each run, with the run's weight. Over the variants every day counts equally, and a block
picks its variant at random. That leaves no bias, and the little noise that it adds is in the standard error.
"""

from dataclasses import replace

import numpy as np

from riskbatch.numerics.arrays import Ints
from riskbatch.products.legs import Leg, Range
from riskbatch.products.product import Product

VARIANTS = 12
_RUNS = (12, 6, 4, 3, 2, 1)  # each divides VARIANTS
_WIDEST_GAP = 2  # days between observations, on average


def _runs(bounds: Range) -> Ints:
    """Their lengths. What is known stands alone, and so does the next day, whose forward an exercise rule reads."""
    runs: list[int] = []
    for count, unknown in zip(
        np.bincount(bounds.owner), np.bincount(bounds.owner, np.isnan(bounds.rates.known)), strict=True
    ):
        left = max(int(unknown) - 1, 0)
        runs += [1] * (count - left)
        for length in _RUNS:
            runs, left = runs + [length] * (left // length), left % length
    return np.array(runs)


def is_thinned(product: Product, leg: Leg) -> bool:
    """A target or a memory is not linear in the observations, and sees every day."""
    if leg.range is None or leg.is_linear or leg.memory or product.target:
        return False
    return bool(np.ptp(leg.range.rates.fixing) <= _WIDEST_GAP * len(leg.range.owner))


def _leg_variants(leg: Leg) -> list[Leg]:
    bounds = leg.range
    assert bounds is not None
    runs = _runs(bounds)
    firsts, backward = np.cumsum(runs) - runs, np.arange(len(runs)) % 2
    legs = []
    for variant in range(VARIANTS):
        # Late in one run and early in the next, so that a trend over time cancels.
        rows = firsts + np.where(backward, VARIANTS - 1 - variant, variant) * runs // VARIANTS
        thinned = replace(bounds, rates=bounds.rates.take(rows), owner=bounds.owner[rows], days=runs)
        legs.append(replace(leg, range=thinned))
    return legs


def variants(product: Product) -> list[Product]:
    """Products whose mean value is this one's."""
    thinned = [_leg_variants(leg) if is_thinned(product, leg) else None for leg in product.legs]
    if not any(thinned):
        return [product]
    return [
        replace(product, legs=tuple(own[n] if own else leg for leg, own in zip(product.legs, thinned, strict=True)))
        for n in range(VARIANTS)
    ]
