"""These kernels loop over time steps for `RateDynamics`, whose methods define them. Arrays are by (option, step)."""

import math

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.vector_math import exp, log


@inline
def _decayed_length(speed: float, length: float) -> float:
    return -math.expm1(-speed * length) / speed if speed * length > 0 else length


@kernel
def variance_exposures(lengths: Floats, volatilities: Floats, speed: float) -> Floats:
    out = np.zeros(lengths.shape)
    for n in range(len(out)):
        later = 0.0
        for k in range(lengths.shape[1] - 1, -1, -1):
            half = lengths[n, k] / 2
            span = _decayed_length(speed, half)
            decay, gained = 1 - speed * span, volatilities[n, k] ** 2 * span
            middle = later * decay + gained
            start = middle * decay + gained
            out[n, k] = half / 3 * (later**2 + 4 * middle**2 + start**2)
            later = start
    return out


@kernel
def skew_weights(lengths: Floats, volatilities: Floats, epsilons: Floats, speed: float) -> Floats:
    out = np.zeros(lengths.shape)
    for n in range(len(out)):
        elapsed = linked = spread = 0.0
        for k in range(lengths.shape[1]):
            span, added = _decayed_length(speed, lengths[n, k]), volatilities[n, k] ** 2 * lengths[n, k]
            decay, before = 1 - speed * span, elapsed + linked
            grown = spread * decay**2 + epsilons[n, k] ** 2 * span * (1 + decay) / 2
            elapsed, linked = elapsed + added, linked * decay + added * (spread * decay + grown) / 2
            out[n, k], spread = added * (before + elapsed + linked), grown
    return out


@kernel
def real_transform(
    out: Floats, arguments: Floats, lengths: Floats, volatilities: Floats, epsilons: Floats, speed: float
) -> None:
    """Fill `out` with `log_transform` for real arguments and no tilt, which is most of a calibration's formula."""
    count = arguments.shape[1]
    exponent, rate, root, decay, bend = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    for n in range(len(out)):
        total, argument = out[n], arguments[n]
        exponent[:], total[:] = 0.0, 0.0
        for k in range(lengths.shape[1] - 1, -1, -1):
            length, square, half = lengths[n, k], volatilities[n, k] ** 2, 0.5 * max(epsilons[n, k], 1e-3) ** 2
            if length <= 0:
                continue
            for i in range(count):
                rate[i] = np.sqrt(speed * speed - 4 * half * square * argument[i])
                root[i] = 2 * square * argument[i] / (speed + rate[i])
            for i in range(count):
                decay[i] = exp(-rate[i] * length)
            for i in range(count):
                bend[i] = 1 - half * (exponent[i] - root[i]) * (1 - decay[i]) / rate[i]
            for i in range(count):
                exponent[i] = root[i] + (exponent[i] - root[i]) * decay[i] / bend[i]
            for i in range(count):
                total[i] += root[i] * length - log(bend[i]) * (1 / half)
        for i in range(count):
            total[i] = exponent[i] + speed * total[i]
