"""These formulas value one option at a time, for the kernels that take the arbitrage out of a smile.

Black forwards and strikes come already shifted. `sign` is +1 for a call and −1 for a put, and so also points
outwards from the money. A deviation is volatility times the root of time.
"""

import math
from typing import NamedTuple

from riskbatch.numerics.jit import inline, kernel

NEGLIGIBLE = 1e-250  # a smaller value has lost its digits
_SLOWEST_DECAY = 0.02


class Law(NamedTuple):
    forward: float
    lognormal: bool


@kernel
def option(law: Law, strike: float, deviation: float, sign: float) -> tuple[float, float, float]:
    """Return an option's value, its slope in the strike and its slope in the deviation."""
    forward, deviation = law.forward, max(deviation, 1e-100)
    if not law.lognormal:
        distance = sign * (forward - strike) / deviation
        chance, density = _normal_cdf(distance), _normal_pdf(distance)
        return deviation * (distance * chance + density), -sign * chance, density
    upper = math.log(forward / max(strike, 1e-100)) / deviation + 0.5 * deviation
    chance = _normal_cdf(sign * (upper - deviation))
    return sign * (forward * _normal_cdf(sign * upper) - strike * chance), -sign * chance, forward * _normal_pdf(upper)


@inline
def _normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@inline
def _normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@inline
def side_of(law: Law, strike: float) -> float:
    """Return the sign of the option that is out of the money."""
    return 1.0 if strike >= law.forward else -1.0


@inline
def intrinsic(law: Law, strike: float, sign: float) -> float:
    return max(sign * (law.forward - strike), 0.0)


@kernel
def largest_ratio(law: Law, inner: float, outer: float, deviation: float, sign: float) -> float:
    """Return the largest ratio allowed of the outer option's value to the inner one's.

    Any ratio below 1 is free of arbitrage, but near 1 the tail has no end. So the value's logarithm must fall
    at least a fiftieth as fast as under a flat smile. A Black put has to fall faster than its strike does.
    """
    near, far = option(law, inner, deviation, sign)[0], option(law, outer, deviation, sign)[0]
    bound = outer / inner if law.lognormal and sign < 0 else 1.0
    return bound if far < NEGLIGIBLE else bound * math.pow(far / (near * bound), _SLOWEST_DECAY)


@kernel
def wing_deviation(law: Law, strike: float, decay: float, deviation: float, sign: float) -> float:
    """Find the deviation, from this one upwards, at which the option loses the share `decay` per unit of strike."""
    low, high = deviation, 1e3 * deviation
    for step in range(100):
        value, slope, vega = option(law, strike, deviation, sign)
        miss = math.log(-sign * slope / (value * decay))
        if miss < 1e-13 and (step == 0 or miss > -1e-13):
            break
        low, high = (deviation, high) if miss > 0 else (low, deviation)
        distance = (law.forward - strike) / deviation**2
        if law.lognormal:
            distance = (math.log(law.forward / strike) / deviation**2 + 0.5) / strike
        trial = deviation * math.exp(-miss / (deviation * vega * (distance / slope - 1 / value)))
        deviation = trial if low < trial < high else math.sqrt(low * high)
        if high - low < 1e-14 * low:
            break
    return deviation
