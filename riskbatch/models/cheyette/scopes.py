"""This module decides which trades share a Cheyette calibration.

A fit takes only about one expiry a year. So a trade with an option every quarter or oftener loses little if those
lie on standard dates and not on its own, and then its neighbours need the same fit. The dates come from the
calendar: not from the book, and not from today.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.market.conventions.dates import add_months, month_of, month_start
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.calibration.options import Target, rates_for
from riskbatch.models.contract import CalibrationBasket

_END_DAYS = 5 * 365
_WIDEST_GAP, _SHORTEST_RUN, _LONGEST_NOTICE = 100, 3 * 365, 35  # days
_HALF_QUARTER, _MONTH = 46, 30  # days


@dataclass(frozen=True)
class StandardOptions(CalibrationBasket):
    """Standard options expire on the first days of quarters, some of which may be past."""


def whole_horizon(exposure: CalibrationBasket) -> CalibrationBasket:
    """Return the scope of a model that needs no option. Its end is rounded up, so that trades share it."""
    return CalibrationBasket(exposure.index, end=-(-(max(exposure.end, exposure.reach) + 14) // _END_DAYS) * _END_DAYS)


def _period_start(day: int, months: int) -> int:
    return int(add_months(month_start(day), -(month_of(day) % months)))


def shared(exposure: CalibrationBasket) -> CalibrationBasket:
    """Return the calibration basket on standard dates, if it suits them, so that trades share it.

    Co-terminals move to the nearest quarter. Options of one tenor spread out to whole half years.
    """
    expiries = np.array(exposure.expiries)
    if len(expiries) < 2 or np.ptp(expiries) < _SHORTEST_RUN or np.diff(expiries).max() > _WIDEST_GAP:
        return exposure
    if exposure.amortises or (exposure.starts - expiries).max() > _LONGEST_NOTICE:
        return exposure
    if exposure.on_swaps and not exposure.months:
        first, last, end = (_period_start(day + _HALF_QUARTER, 3) for day in (*expiries[[0, -1]], exposure.end))
    else:
        first, last = _period_start(expiries[0], 6), _period_start(expiries[-1] + 183, 6)
        end = max(int(add_months(last, 3)), _period_start(exposure.end + 183 - _HALF_QUARTER, 6))
    quarters = add_months(first, np.arange(0, int(month_of(last) - month_of(first)) + 1, 3))
    dates = tuple(quarters[quarters < end].tolist())
    return StandardOptions(exposure.index, dates, dates, end, on_swaps=exposure.on_swaps, months=exposure.months)


def latest_end(scope: CalibrationBasket) -> int:
    """Return the latest end date of any trade that has this scope."""
    return scope.end + _HALF_QUARTER * isinstance(scope, StandardOptions)


def calibration_rates(market: Market, scope: CalibrationBasket, target: Target | None) -> SingleRates:
    """Return the rates to calibrate to. A one-month option stands for the standard ones that are past or nearly so."""
    if isinstance(scope, StandardOptions) and scope.expiries[0] < market.as_of + _HALF_QUARTER:
        dates = market.as_of + _MONTH, *(day for day in scope.expiries if day >= market.as_of + _HALF_QUARTER)
        scope = replace(scope, expiries=dates, starts=dates)
    return rates_for(market, scope, target)
