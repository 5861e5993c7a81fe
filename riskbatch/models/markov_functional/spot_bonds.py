"""This kernel takes the spot model's drivers to its deflated bonds and a trade's baskets, a tile of paths at a time."""

from typing import NamedTuple

import numpy as np

from riskbatch.models.markov_functional.cubics import SPACING, cubic_at, discounted
from riskbatch.models.markov_functional.forward_curve import Outlooks, blank_outlook, fill_forward_bonds, interpolate
from riskbatch.models.markov_functional.sight import TILE, BasketTerms, SeenDates, fill_baskets, fill_today
from riskbatch.numerics.arrays import Flags, Floats, Ints, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, load, single, store, whole_lanes

_SECANT = 0.25 / SPACING  # either side of a fixing, for its form's slope


class SpotDates(NamedTuple):
    outlooks: Ints  # by (side, date): those between which it lies
    shares: Floats  # of the variance between them, by (date, rate)
    is_after_fixing: Flags
    variances: Floats  # of the first rate's driver, since it fixed
    scales: Floats  # by rate, from a driver to a place
    first_scale: float  # on the slope that rate 0 takes from its neighbour


@kernel
def observe(
    dates: SeenDates, own: SpotDates, forms: Singles, outlooks: Outlooks,
    out: Floats, low: int, width: int, drivers: Singles, terms: BasketTerms,
) -> None:  # fmt: skip
    tile, scales = min(TILE, whole_lanes(width)), own.scales
    bonds, now = np.empty((own.shares.shape[1] + 1, tile + LANES)), blank_outlook(outlooks.covariances.shape[1])
    # The dates of a step come in any order, so the deflators of the last few tenor dates are kept.
    deflators, fixings = np.empty((4, tile)), np.empty((2, tile), np.float32)
    for start in range(0, width, TILE):
        tile = min(TILE, width - start)
        fill_today(deflators, 1, tile)
        period, sloped = 0, -1
        for d in range(len(dates.days)):
            m, end, row = dates.firsts[d], dates.needed[d], dates.rows[d]
            while period < m:
                period += 1
                fixed, scale = dates.fixings[period - 1], np.float32(scales[period])
                for p in range(0, tile, LANES):
                    form = cubic_at(forms, period, scale * load(drivers, fixed, start + p))[0]
                    store(deflators, (period + 1) & 3, p, discounted(load(deflators, period & 3, p), form))
            for p in range(0, tile, LANES):
                store(bonds, m, p, load(deflators, m & 3, p))
                store(bonds, m + 1, p, load(deflators, (m + 1) & 3, p))
            if own.is_after_fixing[d]:
                # A rate that has fixed goes on as a Gaussian, to move the bonds that mature within its period.
                unit, variance = scales[m] / (2 * _SECANT) * (1.0 if m else own.first_scale), own.variances[d]
                for p in range(0, tile if sloped != m else 0, LANES):
                    fixing = load(drivers, dates.fixings[m - 1], start + p) if m else single(0)
                    above, below = scales[m] * fixing + _SECANT, scales[m] * fixing - _SECANT
                    store(fixings, 0, p, fixing)
                    store(
                        fixings,
                        1,
                        p,
                        unit * (cubic_at(forms, max(m, 1), above)[0] - cubic_at(forms, max(m, 1), below)[0]),
                    )
                sloped = m
                for p in range(0, tile, LANES):
                    slope, move = load(fixings, 1, p), load(drivers, row + m, start + p) - load(fixings, 0, p)
                    store(bonds, m, p, discounted(load(bonds, m, p), slope * (0.5 * variance * slope - move)))
            if dates.is_today[d]:
                fill_today(bonds, end, tile)
            elif end > m + 1:
                interpolate(now, outlooks, own.outlooks[0, d], own.outlooks[1, d], own.shares[d], m + 1, end)
                fill_forward_bonds(bonds, now, drivers, row, start, tile, scales, m + 1, end)
            fill_baskets(out, low + start, tile, bonds, terms, dates.last_basket, d)
