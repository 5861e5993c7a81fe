"""This module adds swaptions where the market has no quote, at the volatilities that it interpolates.

A fit to the quotes alone leaves the options between and beyond them to the volatility's shape, which can be far from
`market`. So a fit also takes these, with less weight.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import Tenor, add_months, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.market import Market
from riskbatch.market.rates import SwapRates
from riskbatch.market.swaps import join_swaps, standard_swaps
from riskbatch.models.calibration.options import quoted_swaptions, unfixed
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats

_EXPIRIES = np.array([1, 3, 6, 12, 24, 36, 48, 60, 84, 120, 144, 180, 240, 300, 360])  # in months
_TENORS = 12 * np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
_LEAST_REACH = 12 * 30  # they end within this, or with the longest quote
_WEIGHT = 0.125  # against a quote's; halving or doubling it moves an unquoted European on the demo's market by 0.1%
_NEAREST, _CLEAR = 0.05, 0.2  # the weight grows between these distances from a quote, in ln expiry or ln tenor


class FittedSwaptions(NamedTuple):
    """A fit takes these swaptions with these weights. The first `quoted` of them are the market's quotes."""

    rates: SwapRates
    weights: Floats
    quoted: int


@lru_cache(maxsize=16)
def _matrix(index: Index, as_of: int, reach: int) -> SwapRates:
    """Return the standard swaptions whose swaps end within `reach` months."""
    waits, lengths = (each.ravel() for each in np.meshgrid(_EXPIRIES, _TENORS, indexing="ij"))
    within = waits + lengths <= max(reach, _EXPIRIES[0] + _TENORS[0])
    expiries = np.repeat([index.option_expiry(as_of, Tenor(int(each))) for each in _EXPIRIES], len(_TENORS))[within]
    starts = index.spot(expiries)
    return unfixed(standard_swaps(index, starts, add_months(starts, lengths[within])), expiries)


def fitted_swaptions(market: Market, strip: Strip) -> FittedSwaptions:
    grid, last = strip.grid, int(strip.grid.dates[-1]) - 14
    quoted, cube = quoted_swaptions(market, strip.index, last)[0], market.cube(strip.index)
    longest = 12 * round(float(years(quoted.swaps.end - market.as_of).max()))
    # Two months to spare, so that a later day on the same grid has the same options.
    reach = min(max(longest, _LEAST_REACH), grid.rates * grid.months - 2)
    others = _matrix(market.indices[strip.index], market.as_of, reach)
    here, there = (np.log([np.maximum(each.fixing - market.as_of, 1), each.swaps.tenors]) for each in (others, quoted))
    distances = np.abs(here[:, :, None] - there[:, None]).max(axis=0).min(axis=1)
    weights = np.interp(distances, [_NEAREST, _CLEAR], [0.0, _WEIGHT]) * (others.swaps.end <= last)
    if cube.quotes.shifts is not None:
        weights *= others.forwards(market.curves) + cube.quotes.shifts.min() > 0
    rows = np.flatnonzero(weights)
    rates = unfixed(join_swaps([quoted.swaps, others.swaps.take(rows)]), np.append(quoted.fixing, others.fixing[rows]))
    return FittedSwaptions(rates, np.append(np.ones(len(quoted.fixing)), weights[rows]), len(quoted.fixing))
