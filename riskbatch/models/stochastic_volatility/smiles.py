"""This kernel prices whole smiles by the transform of `RateDynamics`, for a variance that is independent of the rate.

It takes sixteen smiles at a time. A fit's trials differ in a few pieces, so a smile that is as in the first is copied.
"""

import math
from functools import cache

import numpy as np

from riskbatch.models.stochastic_volatility.recursions import decayed_length, exposure_step, riccati_step, skew_step
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.compiled_options import DISTANCES, bachelier_time_value, black_time_value, normal_deviation
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, load, sqrt, store, where
from riskbatch.numerics.quadrature import gauss_legendre
from riskbatch.numerics.vector_math import exp, log

FLAT_SKEW = 1e-4  # below this the skew moves no price, and the displaced formula would only lose digits
_LENGTH, _HALF_SPAN, _SQUARE, _SKEW, _EPSILON, _HALF, _INVERSE = range(7)
_COSINE = tuple((-1) ** n * (2 * math.pi) ** (2 * n) / math.factorial(2 * n) for n in range(13, -1, -1))
_ANY_SQUARE = 1e-8  # for a step of no length, whose own may be 0
_ROUNDER = 1.5 * 2.0**52


@cache
def frequencies(points: int) -> Floats:
    """Return the frequencies of Lewis's integral and their weights, both as shares of the highest."""
    nodes, weights = gauss_legendre(points)
    return np.array([nodes**1.5, 1.5 * np.sqrt(nodes) * weights])


@inline
def _cosine(turns: Lanes) -> Lanes:
    rest = turns - ((turns + _ROUNDER) - _ROUNDER)
    square, total = rest * rest, double(_COSINE[0])
    for n in range(1, len(_COSINE)):
        total = total * square + _COSINE[n]
    return total


@inline
def _averages(steps: Floats, count: int, speed: float) -> tuple[Lanes, Lanes, Lanes]:
    """Return the variance, the effective skew, and the highest frequency in units of one over the deviation."""
    elapsed = linked = spread = weights = skews = time = later = exposures = shaken = double(0.0)
    for k in range(count):
        length, half_span, epsilon = (
            load(steps, k, _LENGTH, 0),
            load(steps, k, _HALF_SPAN, 0),
            load(steps, k, _EPSILON, 0),
        )
        span, added = half_span * (2 - speed * half_span), load(steps, k, _SQUARE, 0) * length
        weight, elapsed, linked, spread = skew_step(elapsed, linked, spread, added, epsilon, span, speed)
        weights, skews, time = weights + weight, skews + weight * load(steps, k, _SKEW, 0), time + length
    for k in range(count - 1, -1, -1):
        length, half_span, epsilon = (
            load(steps, k, _LENGTH, 0),
            load(steps, k, _HALF_SPAN, 0),
            load(steps, k, _EPSILON, 0),
        )
        exposure, later = exposure_step(later, load(steps, k, _SQUARE, 0), length, half_span, speed)
        exposures, shaken = exposures + exposure, shaken + epsilon * epsilon * exposure
    return elapsed, skews / weights, 7 + 7 * sqrt(time * shaken / exposures) / (1 + speed * time)


@inline
def _excesses(
    out: Floats, steps: Floats, count: int, speed: float, variance: Lanes, skew: Lanes, top: Lanes, nodes: Floats
) -> None:
    """Fill `out[:, 0]` with each frequency's weighted transform, less that for a constant variance."""
    total, exponent, argument, rate, factor = 0, 1, 2, 3, 4  # the last is a step's decay, and then its bend
    for i in range(len(out)):
        frequency = top * nodes[0, i]
        store(out, i, argument, 0, -0.5 * (frequency * frequency + 0.25 * skew * skew))
        store(out, i, exponent, 0, 0.0)
        store(out, i, total, 0, 0.0)
    for k in range(count - 1, -1, -1):
        for i in range(len(out)):
            length = load(steps, k, _LENGTH, 0)
            source = load(out, i, argument, 0) * where(length > 0, load(steps, k, _SQUARE, 0), _ANY_SQUARE)
            store(out, i, rate, 0, sqrt(speed * speed - 4 * load(steps, k, _HALF, 0) * source))
        for i in range(len(out)):
            store(out, i, factor, 0, exp(-load(out, i, rate, 0) * load(steps, k, _LENGTH, 0)))
        for i in range(len(out)):
            half, inverse = load(steps, k, _HALF, 0), load(steps, k, _INVERSE, 0)
            now, root, bend = riccati_step(
                load(out, i, exponent, 0), load(out, i, rate, 0), load(out, i, factor, 0), half, inverse, speed
            )
            store(out, i, exponent, 0, now)
            store(out, i, total, 0, load(out, i, total, 0) + root * load(steps, k, _LENGTH, 0))
            store(out, i, factor, 0, bend)
        for i in range(len(out)):
            store(out, i, total, 0, load(out, i, total, 0) - log(load(out, i, factor, 0)) * load(steps, k, _INVERSE, 0))
    for i in range(len(out)):
        own = load(out, i, argument, 0)
        excess = exp(load(out, i, exponent, 0) + speed * load(out, i, total, 0)) - exp(own * variance)
        store(out, i, total, 0, excess * (top * nodes[1, i]) / (-2 * own))


@inline
def _changed(sources: Ints, lengths: Floats, volatilities: Floats, skews: Floats, epsilons: Floats) -> int:
    """List the (trial, option, steps) that must be priced, and count them."""
    count = 0
    for option in range(len(lengths)):
        live = lengths.shape[1]
        while live and not lengths[option, live - 1] > 0:
            live -= 1
        for trial in range(len(volatilities)):
            is_new, own = trial == 0, option if epsilons.shape[1] > 1 else 0
            for k in range(live):
                is_new |= volatilities[trial, option, k] != volatilities[0, option, k]
                is_new |= (skews[trial, option, k] != skews[0, option, k]) | (
                    epsilons[trial, own, k] != epsilons[0, own, k]
                )
            if is_new:
                sources[count, 0], sources[count, 1], sources[count, 2] = trial, option, live
                count += 1
    return count


@kernel
def _smiles(
    lengths: Floats,
    volatilities: Floats,
    skews: Floats,
    epsilons: Floats,
    offsets: Floats,
    speed: float,
    nodes: Floats,
    distances: Floats,
) -> Floats:
    (trials, options, most), strikes = volatilities.shape, offsets.shape[1]
    out, sources = np.empty((trials, options, strikes)), np.empty((trials * options, 3), np.int64)
    steps, work = np.empty((most, _INVERSE + 1, LANES)), np.empty((nodes.shape[1], 5, LANES))
    found, corrections, half_spans = np.empty((2, LANES)), np.zeros((strikes, LANES)), np.empty(lengths.shape)
    for option in range(options):
        for k in range(most):
            half_spans[option, k] = decayed_length(speed, 0.5 * lengths[option, k])
    count = _changed(sources, lengths, volatilities, skews, epsilons)
    for first in range(0, count, LANES):
        live = 0
        for n in range(first, min(first + LANES, count)):
            live = max(live, sources[n, 2])
        for lane in range(LANES):
            trial, option = sources[min(first + lane, count - 1), 0], sources[min(first + lane, count - 1), 1]
            for k in range(live):
                steps[k, _LENGTH, lane], steps[k, _HALF_SPAN, lane] = lengths[option, k], half_spans[option, k]
                steps[k, _SQUARE, lane], steps[k, _SKEW, lane] = (
                    volatilities[trial, option, k] ** 2,
                    skews[trial, option, k],
                )
                steps[k, _EPSILON, lane] = epsilons[trial, option if epsilons.shape[1] > 1 else 0, k]
            for s in range(strikes if len(work) else 0):
                corrections[s, lane] = offsets[option, s]
        variance, skew, reach = _averages(steps, live, speed)
        store(found, 0, 0, sqrt(variance))
        store(found, 1, 0, skew)
        if len(work):
            for k in range(live):
                epsilon = max(load(steps, k, _EPSILON, 0), 1e-3)
                store(steps, k, _HALF, 0, 0.5 * epsilon * epsilon)
                store(steps, k, _INVERSE, 0, 2 / (epsilon * epsilon))
            top = reach / sqrt(variance)
            _excesses(work, steps, live, speed, variance, skew, top, nodes)
            for s in range(strikes):
                offset, integral = load(corrections, s, 0), double(0.0)
                level = max(1 + skew * offset, 1e-3)
                turns = where(abs(skew) < FLAT_SKEW, offset, log(level) / skew) * top * (0.5 / math.pi)
                for i in range(len(work)):
                    integral += _cosine(turns * nodes[0, i]) * load(work, i, 0, 0)
                store(corrections, s, 0, where(1 + skew * offset > 0, sqrt(level) * (1 / math.pi) * integral, 0))
        for lane in range(min(LANES, count - first)):
            trial, option, deviation, slope = (
                sources[first + lane, 0],
                sources[first + lane, 1],
                found[0, lane],
                found[1, lane],
            )
            for s in range(strikes):
                if abs(slope) < FLAT_SKEW:
                    value = bachelier_time_value(offsets[option, s], deviation)
                else:
                    value = black_time_value(1 + slope * offsets[option, s], abs(slope) * deviation) / abs(slope)
                value -= corrections[s, lane]
                if len(distances):
                    value = normal_deviation(value, offsets[option, s], distances)
                for each in range(trial, trial + 1 if trial else trials):
                    out[each, option, s] = value
    return out


def smile_table(
    lengths: Floats,
    volatilities: Floats,
    skews: Floats,
    epsilons: Floats,
    offsets: Floats,
    speed: float,
    points: int,
    *,
    implied: bool,
) -> Floats:
    """Return the time values, or else their `implied` normal deviations, by (trial, option, strike).

    `lengths` are by (option, step), and the parameters by (trial, option, step). Options may share their `epsilons`.
    """
    lengths, volatilities, skews, epsilons = map(np.ascontiguousarray, (lengths, volatilities, skews, epsilons))
    nodes, distances = frequencies(points) if epsilons.any() else np.empty((2, 0)), DISTANCES[: None if implied else 0]
    return _smiles(
        lengths, volatilities, skews, epsilons, np.ascontiguousarray(offsets), float(speed), nodes, distances
    )
