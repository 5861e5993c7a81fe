"""This module gives undiscounted option values and their inverses, over arrays.

`deviation` is volatility times the root of time. `sign` is +1 for a call and −1 for a put.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtr, ndtri

from riskbatch.numerics.arrays import Floats

ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_TINY = 1e-100


def normal_pdf(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) / ROOT_TWO_PI


def bachelier(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike, sign: ArrayLike = 1.0) -> Floats:
    gain = np.multiply(sign, np.subtract(forward, strike))
    deviation = np.maximum(deviation, _TINY)
    return gain * ndtr(gain / deviation) + deviation * normal_pdf(gain / deviation)


def black(forward: ArrayLike, strike: ArrayLike, deviation: ArrayLike, sign: ArrayLike = 1.0) -> Floats:
    """Apply Black's formula. The forward must be positive; a strike that is not gives the intrinsic value."""
    deviation = np.maximum(deviation, _TINY)
    upper = np.log(np.divide(forward, np.maximum(strike, _TINY))) / deviation + 0.5 * deviation
    gained = np.multiply(forward, ndtr(np.multiply(sign, upper)))
    paid = np.multiply(strike, ndtr(np.multiply(sign, upper - deviation)))
    return np.multiply(sign, gained - paid)


def _log_value_ratio(distance: Floats) -> tuple[Floats, Floats]:
    """Return ln(time value / |F − K|) at |F − K| / deviation = distance, and its slope in ln(distance)."""
    scaled = 1 / distance - np.sqrt(np.pi / 2) * erfcx(distance / np.sqrt(2))
    return np.log(scaled / ROOT_TWO_PI) - 0.5 * distance**2, -1 / (distance * scaled)


_LOG_DISTANCES = np.linspace(np.log(40.0), np.log(1e-9), 600)
_LOG_RATIOS = _log_value_ratio(np.exp(_LOG_DISTANCES))[0]


def implied_normal_deviation(time_value: ArrayLike, forward: ArrayLike, strike: ArrayLike) -> Floats:
    """Return the normal deviation at which the out-of-the-money option has this value, or 0 if it has none."""
    value = np.maximum(time_value, 1e-300)
    gap = np.maximum(np.abs(np.subtract(forward, strike)), 1e-12 * value)
    target = np.log(value / gap)
    log_distance = np.interp(target, _LOG_RATIOS, _LOG_DISTANCES)
    for _ in range(3):
        ratio, slope = _log_value_ratio(np.exp(log_distance))
        log_distance = log_distance - (ratio - target) / slope
    return np.where(np.less_equal(time_value, 0), 0.0, gap * np.exp(-log_distance))


def black_deviation_at_the_money(value: ArrayLike, forward: ArrayLike) -> Floats:
    """Return the Black deviation of an option at the money, or NaN for a value that is not below the forward."""
    share = np.divide(value, forward)
    return 2 * ndtri(np.where((share >= 0) & (share < 1), 0.5 + 0.5 * share, np.nan))


def implied_black_deviation(time_value: Floats, forward: Floats, strike: Floats) -> Floats:
    """Return the Black deviation at which the out-of-the-money option has this value."""
    sign = np.where(strike >= forward, 1.0, -1.0)
    target = implied_normal_deviation(time_value, forward, strike)
    # The normal deviation is nearly proportional to the Black one, so Newton's method is quick on it.
    deviation = target / np.sqrt(forward * strike)
    for _ in range(8):
        normal = implied_normal_deviation(black(forward, strike, deviation, sign), forward, strike)
        safe, safe_normal = np.maximum(deviation, 1e-12), np.maximum(normal, 1e-14)
        upper = np.log(forward / strike) / safe + 0.5 * safe
        log_slope = 0.5 * (((forward - strike) / safe_normal) ** 2 - upper**2)
        deviation = deviation - (normal - target) / (forward * np.exp(np.clip(log_slope, -30, 30)))
    return deviation


def out_of_the_money(forward: ArrayLike, strike: ArrayLike) -> Floats:
    """Return the sign of the option whose value is all time value."""
    return np.where(np.greater_equal(strike, forward), 1.0, -1.0)
