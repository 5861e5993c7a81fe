"""A trade is doubted if its notional, or its rate beside its currency's curve, is likely in the wrong unit."""

from typing import NamedTuple

import numpy as np

from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import BASIS_KINDS
from riskbatch.products.booking.terms import Terms

_STRUCK_NEAR_THE_CURVE = {"swap", "swaption", "bermudan", "cap", "floor", "cms_swap", "digital_cap", "digital_floor"}
_FAR, _FAR_PER_ROOT_YEAR = 0.08, 0.04  # beyond the curve; for an option, about four deviations
_NEAR = 0.015
_LARGEST_NOTIONAL, _SMALL_UNITS = 5e11, ("JPY", "KRW", "IDR", "VND", "COP", "CLP", "HUF")
_RECENT_DAYS = 120  # an older trade was struck on another curve


class RateLevels(NamedTuple):
    """The levels are the 10th and 90th percentiles of a currency's curve quotes, without its basis swaps."""

    lowest: float
    highest: float

    @classmethod
    def of(cls, data: MarketData) -> "RateLevels":
        rows = [row for curve in data.own_curves for row in curve.rows if data.quotes[row].kind not in BASIS_KINDS]
        return cls(*np.quantile(data.values[rows], [0.1, 0.9])) if rows else cls(-np.inf, np.inf)

    def distance(self, rate: float) -> float:
        return max(self.lowest - rate, rate - self.highest, 0.0)


def unit_doubt(terms: Terms, is_bare: bool, levels: RateLevels | None, as_of: int) -> str | None:
    if terms.notional > _LARGEST_NOTIONAL and terms.index[:3] not in _SMALL_UNITS:
        return f"its notional is {terms.notional:,.0f}, so check its unit"
    rate, is_old = terms.rate, terms.start < as_of - _RECENT_DAYS
    if levels is None or not rate or (0.001 < abs(rate) < _FAR):
        return None
    last = terms.start if terms.type == "swaption" else terms.end
    far = _FAR if terms.type.endswith("swap") else max(_FAR, _FAR_PER_ROOT_YEAR * (max(last - as_of, 0) / 365) ** 0.5)
    far = far if terms.type in _STRUCK_NEAR_THE_CURVE else 2 * _FAR
    curve = f"on a curve near {(levels.lowest + levels.highest) / 2:.2%}"
    if levels.distance(rate) > far * (1 if is_bare else 2) and (
        is_old or not is_bare or levels.distance(rate / 100) < 2 * _NEAR
    ):
        return f"its rate is {rate:.2%} {curve}; was {rate / 100:.4%} meant?"
    is_tiny = abs(rate) <= 0.001 and terms.type in _STRUCK_NEAR_THE_CURVE and not is_old
    if is_tiny and levels.distance(rate) > max(_NEAR / 2, levels.distance(100 * rate) / 0.6):
        return f"its rate is {rate:.4%} {curve}; was {100 * rate:.2%} meant?"
    return None
