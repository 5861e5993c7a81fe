"""Bumps and shocks pick among a market's quotes by their rows, expiries, tenors and strikes."""

import math

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote, years_to
from riskbatch.numerics.arrays import Floats


def curve_rows(data: MarketData) -> dict[str, int]:
    """Return the row of each quote that the curves use, by label, curve by curve and in order of maturity."""
    return {data.quotes[row].label: int(row) for curve in data.curves for row in curve.rows}


def expiry_and_tenor(quote: Quote, as_of: int) -> tuple[float, float]:
    """Return an option's expiry and tenor in years. A cap expires with its last caplet, and neither has a tenor."""
    if quote.instrument == "swaption":
        return years_to(quote.expiry, as_of), years_to(quote.tenor, as_of)
    return years_to(quote.tenor if quote.instrument == "cap" else quote.expiry, as_of), np.nan


def volatility_buckets(data: MarketData) -> dict[str, list[int]]:
    """Return the rows of each smile by its bucket's label, in order of surface, expiry and tenor."""
    buckets: dict[str, list[int]] = {}
    for row in data.volatility_rows.tolist():
        buckets.setdefault(data.quotes[row].bucket, []).append(row)

    def place(label: str) -> tuple[str, str, float, float]:
        quote = data.quotes[buckets[label][0]]
        expiry, tenor = (0.0 if math.isnan(each) else each for each in expiry_and_tenor(quote, data.as_of))
        return quote.index, quote.instrument, expiry, tenor

    return {label: buckets[label] for label in sorted(buckets, key=place)}


def correlation_rows(data: MarketData) -> dict[str, int]:
    return {data.quotes[row].label: row for row in data.spread_rows.tolist()}


def strike_offsets(data: MarketData) -> Floats:
    """Return each volatility quote's strike less its forward, and 0 for the other quotes."""
    curves, offsets = data.solved_curves(), np.zeros(len(data.quotes))
    try:
        for cube in data.swaptions.values():
            offsets[cube.rows] = cube.strikes - ~cube.relative * cube.swaps.par_rates(curves)[:, None]
        for term in (term for surface in data.caps.values() for term in surface.terms):
            offsets[term.rows] = term.strikes - ~term.relative * term.forward(curves)
    except PricingError:
        pass  # that curve has failed, and so will every trade that reads these quotes
    return offsets
