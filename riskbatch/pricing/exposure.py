"""What a calibration may know of a trade. It is read off the payments, never off the type or the columns."""

import numpy as np

from riskbatch.market.rates import SpreadRates, SwapRates, components
from riskbatch.models.contract import Exposure
from riskbatch.numerics.arrays import Ints
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product

_USUAL_RATE = 0.03  # a plan serves every scenario, so it cannot ask a market where the money is
_LEAST_GEARING = 0.25  # legs that move less than this with rates have no level at which they are worth 0
_NEAR_DAYS = 21
_RANGE_DAYS = 91  # between the options for a range


def _coupon_strike(leg: Leg) -> float | None:
    """The level of the index at which a coupon bends or steps; of several, the one that matters most."""
    if leg.memory or any(isinstance(rates, SpreadRates) for rates in leg.observed_rates()):
        return None
    levels = [] if leg.range is None else [leg.range.lower, leg.range.upper]
    levels += [(bound - leg.rate) / leg.gearing for bound in (leg.floor, leg.cap) if leg.gearing]
    finite = [round(level, 12) for level in levels if np.isfinite(level)]
    return min(finite, key=lambda level: (abs(level - _USUAL_RATE), level), default=None)


def _exercise_strike(product: Product) -> float | None:
    """The level of all rates at which the legs' coupons cancel, before any bound or range."""
    constant = gearing = 0.0
    for leg in product.legs:
        if leg.memory:
            return None
        sign = float(np.sign(leg.notional.sum()))
        constant += sign * (leg.rate if leg.gearing else float(np.clip(leg.rate, leg.floor, leg.cap)))
        gearing += 0.0 if isinstance(leg.rates, SpreadRates) else sign * leg.gearing
    return round(-constant / gearing, 12) if abs(gearing) >= _LEAST_GEARING else None


def _reach(product: Product) -> int:
    singles = [single for rates in product.observed_rates() for _, single in components(rates)]
    ends = [each.swaps.end if isinstance(each, SwapRates) else each.end for each in singles]
    return max(int(each.max()) for each in (*ends, *(leg.pay for leg in product.legs)))


def _fixings(leg: Leg) -> Ints:
    observed = leg.observed_rates()
    return observed[0].fixing if observed and len(observed[0].fixing) == len(leg) else leg.start


def _options(
    product: Product, as_of: int, expiries: Ints, starts: Ints, strike: float | None, on_swaps: bool, months: int = 0
) -> Exposure:
    starts = np.maximum(starts, expiries)  # a rate in arrears fixes as its period ends
    later = (expiries > as_of) & (starts < product.end - 7)
    if not later.any():
        # Only the last period is left to fix, so one short option stands for it.
        expiry = max(int(expiries[-1]), as_of + 7)
        end = max(product.end, expiry + 98)
        return Exposure(product.index, (expiry,), (expiry + 7,), end, strike, bool(months), months, _reach(product))
    dates = tuple(expiries[later].tolist()), tuple(starts[later].tolist())
    return Exposure(product.index, *dates, product.end, strike, on_swaps, months, _reach(product))


def leg_exposure(product: Product, leg: Leg, as_of: int, with_strike: bool = True) -> Exposure:
    """The options on one leg's own rates, whatever right or target the product has."""
    observed = leg.observed_rates()
    on_swaps = any(isinstance(single, SwapRates) for rates in observed for _, single in components(rates))
    # A coupon on a swap rate of one tenor is nearest to that tenor's swaptions.
    tenors = observed[0].swaps.tenors if observed and isinstance(observed[0], SwapRates) else None
    months = 0 if tenors is None or np.ptp(tenors) > 0.05 else round(12 * float(tenors[0]))
    strike = _coupon_strike(leg) if with_strike else None
    expiries, starts = _fixings(leg), leg.start
    if observed and len(fixings := observed[0].fixing) > len(leg):
        # A range looks all through its periods. Counted from the end, tomorrow's choice of days is today's.
        runs = (fixings[-1] - fixings) // _RANGE_DAYS
        expiries = starts = np.unique(fixings[np.append(np.diff(runs) != 0, True)])
    return _options(product, as_of, expiries, starts, strike, on_swaps, months)


def exposure_of(product: Product, as_of: int) -> Exposure:
    """The options that the product is nearest to: on its exercise dates, or else on its fixings."""
    optional, exercise = [leg for leg in product.legs if not leg.is_linear], product.exercise
    if exercise is None:
        # A target is an option on all rates at once, and the money is the best one strike for it.
        return leg_exposure(product, (optional or product.legs)[0], as_of, with_strike=product.target is None)
    expiries = exercise.dates
    starts = np.max([leg.start[np.minimum(exercise.first_periods(leg), len(leg) - 1)] for leg in product.legs], axis=0)
    for leg in optional[:1]:
        # Coupons that fix before the first exercise, or after the last, need their volatility too.
        fixings = _fixings(leg)
        outside = (fixings < expiries[0] - _NEAR_DAYS) | (fixings > expiries[-1] + _NEAR_DAYS)
        expiries, order = np.unique(np.append(fixings[outside], expiries), return_index=True)
        starts = np.append(leg.start[outside], starts)[order]
    return _options(product, as_of, expiries, starts, _exercise_strike(product), on_swaps=True)
