"""These kernels loop over time steps for `RateDynamics`, whose methods define them. Arrays are by (option, step)."""

import math

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import Lanes
from riskbatch.numerics.vector_math import exp, log


@inline
def decayed_length(speed: float, length: float) -> float:
    return -math.expm1(-speed * length) / speed if speed * length > 0 else length


@inline
def exposure_step(later: Lanes, square: Lanes, length: Lanes, half_span: Lanes, speed: float) -> tuple[Lanes, Lanes]:
    """Return a step's ∫ m² dt by Simpson's rule, and m at its start. `later` is m at its end."""
    decay, gained = 1 - speed * half_span, square * half_span
    middle = later * decay + gained
    start = middle * decay + gained
    return length * (1 / 6) * (later * later + 4 * middle * middle + start * start), start


@inline
def skew_step(
    elapsed: Lanes, linked: Lanes, spread: Lanes, added: Lanes, epsilon: Lanes, span: Lanes, speed: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return a step's weight in the effective skew, and the first three arguments at its end.

    Those are the rate's variance, its covariance with V, and the variance of V.
    """
    decay, before = 1 - speed * span, elapsed + linked
    grown = spread * decay * decay + epsilon * epsilon * span * (1 + decay) * 0.5
    elapsed, linked = elapsed + added, linked * decay + added * (spread * decay + grown) * 0.5
    return added * (before + elapsed + linked), elapsed, linked, grown


@inline
def riccati_step(
    exponent: Lanes, rate: Lanes, decay: Lanes, half: Lanes, inverse: Lanes, speed: float
) -> tuple[Lanes, Lanes, Lanes]:
    """Take the exponent back over a step, and also return its fixed point and its bend. `half` is ε² / 2."""
    root = 0.5 * (speed - rate) * inverse
    gap = exponent - root
    bent = rate - half * gap * (1 - decay)
    scale = 1 / (rate * bent)
    return root + gap * decay * rate * rate * scale, root, bent * bent * scale


@kernel
def variance_exposures(lengths: Floats, volatilities: Floats, speed: float) -> Floats:
    out = np.empty(lengths.shape)
    for n in range(len(out)):
        later = 0.0
        for k in range(lengths.shape[1] - 1, -1, -1):
            half_span = decayed_length(speed, lengths[n, k] / 2)
            out[n, k], later = exposure_step(later, volatilities[n, k] ** 2, lengths[n, k], half_span, speed)
    return out


@kernel
def skew_weights(lengths: Floats, volatilities: Floats, epsilons: Floats, speed: float) -> Floats:
    out = np.empty(lengths.shape)
    for n in range(len(out)):
        elapsed = linked = spread = 0.0
        for k in range(lengths.shape[1]):
            span, added = decayed_length(speed, lengths[n, k]), volatilities[n, k] ** 2 * lengths[n, k]
            out[n, k], elapsed, linked, spread = skew_step(elapsed, linked, spread, added, epsilons[n, k], span, speed)
    return out


@kernel
def real_transform(
    out: Floats, arguments: Floats, lengths: Floats, volatilities: Floats, epsilons: Floats, speed: float
) -> None:
    """Fill `out` with `log_transform` for real arguments and no tilt."""
    for n in range(len(out)):
        for i in range(arguments.shape[1]):
            exponent = total = 0.0
            for k in range(lengths.shape[1] - 1, -1, -1):
                if lengths[n, k] > 0:
                    length, half = lengths[n, k], 0.5 * max(epsilons[n, k], 1e-3) ** 2
                    rate = np.sqrt(speed * speed - 4 * half * volatilities[n, k] ** 2 * arguments[n, i])
                    exponent, root, bend = riccati_step(exponent, rate, exp(-rate * length), half, 1 / half, speed)
                    total += root * length - log(bend) / half
            out[n, i] = exponent + speed * total
