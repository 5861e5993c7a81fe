"""These elementary functions for kernels use branch-free arithmetic that the compiler vectorises.

A call to the C library's `exp` or `log` makes a loop scalar, and several times slower. The exponentials and the
logarithms also take lanes.
"""

import math
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic

from riskbatch.numerics.jit import inline
from riskbatch.numerics.lanes import Lanes, mantissa_and_twos, power_of_two, where

Real = TypeVar("Real", float, np.float32)

_LN2_HIGH = 0.693145751953125  # few bits, so that its product with an exponent is exact
_LN2_LOW = 1.4286068203094173e-06
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_E = tuple(1.0 / math.factorial(n) for n in range(12))
_SINGLE_ROUNDER, _E_SINGLE = np.float32(1.5 * 2**23), tuple(map(np.float32, _E[:7]))
_LOG_SERIES = tuple(2.0 / n for n in range(19, 0, -2))
_LOG_SERIES_SINGLE = tuple(map(np.float32, _LOG_SERIES[-5:]))

# Acklam, "An algorithm for computing the inverse normal cumulative distribution function".
_CENTRE_TOP = (-3.969683028665376e01, 2.209460984245205e02, -2.759285104469687e02,
               1.383577518672690e02, -3.066479806614716e01, 2.506628277459239e00)  # fmt: skip
_CENTRE_BOTTOM = (-5.447609879822406e01, 1.615858368580409e02, -1.556989798598866e02,
                  6.680131188771972e01, -1.328068155288572e01, 1.0)  # fmt: skip
_TAIL_TOP = (-7.784894002430293e-03, -3.223964580411365e-01, -2.400758277161838e00,
             -2.549732539343734e00, 4.374664141464968e00, 2.938163982698783e00)  # fmt: skip
_TAIL_BOTTOM = (0.0, 7.784695709041462e-03, 3.224671290700398e-01,
                2.445134137142996e00, 3.754408661907416e00, 1.0)  # fmt: skip
NORMAL_TAIL = 0.02425
_ERFC = (0.17087277, -0.82215223, 1.48851587, -1.13520398, 0.27886807,
         -0.18628806, 0.09678418, 0.37409196, 1.00002368, -1.26551223)  # fmt: skip


def _about_the_edge(coefficients: tuple[float, ...]) -> tuple[np.float32, ...]:
    shifted = np.poly1d(coefficients)(np.poly1d([-1.0, float(_EDGE_SINGLE)]))
    return tuple(map(np.float32, np.array(shifted)))


_EDGE_SINGLE = np.float32((0.5 - NORMAL_TAIL) ** 2)
_TOP_SINGLE, _BOTTOM_SINGLE = _about_the_edge(_CENTRE_TOP), _about_the_edge(_CENTRE_BOTTOM)


def _reverse_bits(_typing: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint32(types.uint32), emit


def _trailing_zeros(_typing: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), emit


reverse_bits = intrinsic(_reverse_bits)
trailing_zeros = intrinsic(_trailing_zeros)


@inline
def _polynomial(x: Real, coefficients: tuple[Real, ...]) -> Real:
    total = coefficients[0] * x + coefficients[1]
    for i in range(2, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inline
def exp(x: float) -> float:
    """Return e^x to a relative 1e-14, with x held within ±700. NaN stays NaN."""
    x = where(x < -700.0, -700.0, x)
    x = where(x > 700.0, 700.0, x)
    rounded = x * 1.4426950408889634 + _ROUNDER
    twos = rounded - _ROUNDER
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    # The series is summed as a tree: Horner's one long chain would leave the processor waiting.
    square = rest * rest
    fourth = square * square
    low = (1.0 + rest) + square * (_E[2] + _E[3] * rest)
    middle = (_E[4] + _E[5] * rest) + square * (_E[6] + _E[7] * rest)
    high = (_E[8] + _E[9] * rest) + square * (_E[10] + _E[11] * rest)
    return (low + fourth * (middle + fourth * high)) * power_of_two(rounded)


@inline
def _single_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return a power of two and a remainder r such that e^x is that power times 1 + r, with x held within ±80."""
    x = where(x < np.float32(-80), -80, x)
    x = where(x > np.float32(80), 80, x)
    rounded = x * np.float32(1.4426950408889634) + _SINGLE_ROUNDER
    rest = x - (rounded - _SINGLE_ROUNDER) * np.float32(0.6931471805599453)
    square, e = rest * rest, _E_SINGLE
    return power_of_two(rounded), rest + square * ((e[2] + e[3] * rest) + square * (e[4] + e[5] * rest + square * e[6]))


@inline
def exp_single(x: Lanes) -> Lanes:
    """Return e^x in single precision, which is twice as fast, to a relative 1e-7 × (3 + |x|). NaN stays NaN."""
    power, remainder = _single_parts(x)
    return power * remainder + power


@inline
def expm1_single(x: Lanes) -> Lanes:
    """Return e^x − 1 in single precision, to a relative 1e-6 however small x is."""
    power, remainder = _single_parts(x)
    return power * remainder + (power - np.float32(1))


@inline
def log(x: float) -> float:
    """Return the logarithm of a positive normal number, as twice an inverse hyperbolic tangent."""
    mantissa, twos = mantissa_and_twos(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return twos * 0.6931471805599453 + ratio * _polynomial(ratio * ratio, _LOG_SERIES)


@inline
def log_single(x: Lanes) -> Lanes:
    """Return the logarithm of a positive normal number in single precision, to a relative 3e-7."""
    mantissa, twos = mantissa_and_twos(x)
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    return twos * np.float32(0.6931471805599453) + ratio * _polynomial(ratio * ratio, _LOG_SERIES_SINGLE)


@inline
def inverse_normal_centre(p: float) -> float:
    """Return Φ⁻¹(p) to a relative 1.2e-9, for p at least NORMAL_TAIL from 0 and 1."""
    q = p - 0.5
    return q * _polynomial(q * q, _CENTRE_TOP) / _polynomial(q * q, _CENTRE_BOTTOM)


@inline
def inverse_normal_centre_single(q: np.float32) -> np.float32:
    """Return Φ⁻¹(½ + q) to 2e-6.

    About the edge of the centre, the polynomials' terms share a sign and do not cancel.
    """
    inside = _EDGE_SINGLE - q * q
    return q * _polynomial(inside, _TOP_SINGLE) / _polynomial(inside, _BOTTOM_SINGLE)


@inline
def inverse_normal_tail(p: float) -> float:
    """Return Φ⁻¹(p) to a relative 1.2e-9, for p within NORMAL_TAIL of 0 or 1."""
    q = math.sqrt(-2.0 * log(min(p, 1.0 - p)))
    lower = _polynomial(q, _TAIL_TOP) / _polynomial(q, _TAIL_BOTTOM)
    return lower if p < 0.5 else -lower


@inline
def normal_cdf(x: float) -> float:
    """Return Φ(x). This calls the C library, so keep it out of loops over paths."""
    return 0.5 * math.erfc(-0.7071067811865476 * x)


@inline
def normal_tail(x: float) -> float:
    """Return 1 − Φ(x) to a relative 1.2e-7, by the Chebyshev fit of Press and others, "Numerical Recipes", 6.2."""
    z = 0.7071067811865476 * abs(x)
    t = 1 / (1 + 0.5 * z)
    tail = 0.5 * t * exp(_polynomial(t, _ERFC) - z * z)
    return tail if x > 0 else 1 - tail
