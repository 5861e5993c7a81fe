"""These kernels price options on baskets of lognormal bonds with one driver.

A basket is worth Σ c exp(−h z − ½ h² ζ), where z is a Brownian motion whose variance is ζ at the basket's
date. `weights` are the c, and `loadings` the h.
"""

import math

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.quadrature import gauss_legendre
from riskbatch.numerics.vector_math import exp, normal_cdf

_NODES, _WEIGHTS = gauss_legendre(6)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_REACH = 6.5  # deviations; the mass beyond is 8e-11
_PANEL = 2.5  # a panel's width, in deviations of the narrowest step that it serves
_MOST_PANELS = 4000
_NEARBY = 1e-3  # in a deviation's logarithm; a bucket of a 1 bp bump is a quarter of that
_CROSS_TERM = 2e-9  # of that step and the boundary's, in deviations, which the expansion leaves out


@inline
def _basket(weights: Floats, loadings: Floats, z: float, variance: float) -> tuple[float, float]:
    """Return the basket's value and its derivative in z."""
    value = slope = 0.0
    for j in range(len(weights)):
        term = weights[j] * exp(-loadings[j] * (z + 0.5 * loadings[j] * variance))
        value += term
        slope -= term * loadings[j]
    return value, slope


@kernel
def _european(weights: Floats, loadings: Floats, deviation: float, panels: int, slopes: Floats) -> tuple[float, float]:
    """Return the option's exact value and its derivative in the deviation.

    This is Jamshidian's formula, summed over every stretch of z in which the basket gains. Each of the
    `panels` that z is cut into may hold one root. `slopes`, unless it is empty, gets the slope in each weight, and
    then the normal density at each bond's distance from the boundary.
    """
    if deviation <= 0:
        return max(weights.sum(), 0.0), 0.0
    variance = deviation * deviation
    reach = (10 + _largest(loadings) * deviation) * deviation
    low = -reach
    gains = _basket(weights, loadings, low, variance)[0] > 0
    value, vega = weights.sum() if gains else 0.0, 0.0
    for j in range(len(slopes)):
        slopes[j] = 1.0 if gains and j < len(weights) else 0.0
    for panel in range(1, panels + 1):
        high = reach * (2 * panel / panels - 1)
        if (_basket(weights, loadings, high, variance)[0] > 0) != gains:
            left, right = low, high
            z = min(max(0.0, left), right)
            for _ in range(80):
                level, slope = _basket(weights, loadings, z, variance)
                left, right = (z, right) if (level > 0) == gains else (left, z)
                step = -level / slope
                if abs(step) < 1e-8 * deviation:  # the value is stationary at the root
                    break
                z = z + step if left < z + step < right else 0.5 * (left + right)
            turn = -1.0 if gains else 1.0
            for j in range(len(weights)):
                distance = z / deviation + loadings[j] * deviation
                share, density = normal_cdf(-distance), exp(-0.5 * distance * distance) / _ROOT_TWO_PI
                value += turn * weights[j] * share
                vega -= turn * weights[j] * loadings[j] * density
                if len(slopes):
                    slopes[j] += turn * share
                    slopes[len(weights) + j] += density
            gains = not gains
        low = high
    return value, vega


@kernel
def european(weights: Floats, loadings: Floats, deviation: float, panels: int) -> tuple[float, float]:
    return _european(weights, loadings, deviation, panels, weights[:0])


@kernel
def europeans(offsets: Ints, weights: Floats, loadings: Floats, deviations: Floats) -> Floats:
    values = np.empty(len(deviations))
    for n in range(len(values)):
        entries = slice(offsets[n], offsets[n + 1])
        values[n] = european(weights[entries], loadings[entries], deviations[n], 2)[0]
    return values


@inline
def _newton_step(target: float, value: float, vega: float, deviation: float) -> float:
    """Return the step in the deviation's logarithm. On the logarithms it is steady far from the money too."""
    return math.log(target / value) * value / (vega * deviation) if value > 0 and vega > 0 else 1.0


@kernel
def _implied_deviation(weights: Floats, loadings: Floats, target: float, deviation: float) -> float:
    for _ in range(50):
        value, vega = european(weights, loadings, deviation, 2)
        step = _newton_step(target, value, vega, deviation)
        deviation *= math.exp(min(max(step, -1.0), 1.0))
        if abs(step) < 1e-7:
            return deviation
    return math.nan


@kernel
def implied_deviations(offsets: Ints, weights: Floats, loadings: Floats, values: Floats, guesses: Floats) -> Floats:
    """Return the deviation of z at which each out-of-the-money option has its value, or NaN if none is found.

    Weights, values and guesses are by market first. Markets past the last guess are a ladder's buckets. If one is near
    the first market, its answer is one step from the first's, on the value's expansion there.
    """
    deviations = np.full(values.shape, math.nan)
    for n in range(values.shape[1]):
        entries = slice(offsets[n], offsets[n + 1])
        own = loadings[entries]
        for market in range(len(guesses)):
            deviations[market, n] = _implied_deviation(
                weights[market, entries], own, values[market, n], guesses[market, n]
            )
        first, slopes = deviations[0, n], np.empty(2 * len(own))
        if len(guesses) == len(values) or not first > 0:
            continue
        vega = _european(weights[0, entries], own, first, 2, slopes)[1]
        for market in range(len(guesses), len(values)):
            moved, value, at_boundary = weights[market, entries], values[0, n], 0.0
            for j in range(len(own)):
                change = moved[j] - weights[0, offsets[n] + j]
                value, at_boundary = value + change * slopes[j], at_boundary + change * slopes[len(own) + j]
            value += at_boundary * at_boundary / (2 * first * vega)  # the option's gamma
            step = _newton_step(values[market, n], value, vega, first)
            is_near = abs(step) < _NEARBY and abs(step * at_boundary) < _CROSS_TERM * first * vega
            deviations[market, n] = (
                first * math.exp(step) if is_near else _implied_deviation(moved, own, values[market, n], first)
            )
    return deviations


@kernel
def _add_gains(values: Floats, weights: Floats, loadings: Floats, variance: float, points: Floats) -> None:
    for j in range(len(weights)):
        weight, loading = weights[j], loadings[j]
        drift = 0.5 * loading * variance
        for i in range(len(points)):
            values[i] += weight * exp(-loading * (points[i] + drift))


@kernel
def _largest(values: Floats) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value))
    return largest


@kernel
def _expectation(nodes: Floats, masses: Floats, deviation: float, points: Floats) -> Floats:
    """Return Σ mass × the Gaussian density of the step from each point to the node. Nodes and points ascend."""
    values = np.zeros(len(points))
    scale = -0.5 / (deviation * deviation)
    first = last = 0
    for j in range(len(nodes)):
        node, mass = nodes[j], masses[j] / (_ROOT_TWO_PI * deviation)
        while first < len(points) and points[first] < node - _REACH * deviation:
            first += 1
        while last < len(points) and points[last] <= node + _REACH * deviation:
            last += 1
        near, out = points[first:last], values[first:last]
        for i in range(len(near)):
            out[i] += mass * exp(scale * (near[i] - node) * (near[i] - node))
    return values


@kernel
def _excess(
    weights: Floats, loadings: Floats, variance: float, nodes: Floats, masses: Floats, step: float, points: Floats
) -> Floats:
    """Return the exercise value less the continuation value at each point."""
    values = _expectation(nodes, masses, step, points)
    for i in range(len(values)):
        values[i] = -values[i]
    _add_gains(values, weights, loadings, variance, points)
    return values


@kernel
def _induct(offsets: Ints, weights: Floats, loadings: Floats, variances: Floats, dates: list[Floats]) -> float:
    """Return the Bermudan's value by backward induction on Gauss-Legendre panels that break at the exercise boundary.

    The value is smooth within each panel, so there is no interpolation and no grid noise in a bumped
    price. From the last date back, `dates` gains three arrays for each: the nodes, their widths with a minus
    where the holder exercises, and for each boundary its place and the slope of the excess there.
    """
    nodes, masses, step_out = np.zeros(0), np.zeros(0), math.inf
    for date in range(len(variances) - 1, -1, -1):
        c, h = weights[offsets[date] : offsets[date + 1]], loadings[offsets[date] : offsets[date + 1]]
        variance = variances[date]
        step_in = math.sqrt(variance - (variances[date - 1] if date else 0.0))
        reach = _REACH * math.sqrt(variance) + _largest(h) * variance
        panels = math.ceil(2 * reach / (_PANEL * min(step_in, step_out)))
        if panels > _MOST_PANELS:
            return math.nan
        edges = np.empty(panels + 1)
        for edge in range(panels + 1):
            edges[edge] = reach * (2 * edge / panels - 1)
        excess = _excess(c, h, variance, nodes, masses, step_out, edges)
        breaks, count = np.empty(2 * panels + 1), 0
        boundaries, found = np.empty(2 * panels), 0
        pair, nudge = np.empty(2), 1e-4 * reach / panels
        for panel in range(panels):
            breaks[count] = edges[panel]
            count += 1
            left, right, at_left, at_right = edges[panel], edges[panel + 1], excess[panel], excess[panel + 1]
            if at_left * at_right < 0:
                z, slope = (left * at_right - right * at_left) / (at_right - at_left), 0.0
                for _ in range(12):  # Newton's method, kept within the bracket
                    pair[0], pair[1] = z, z + nudge
                    levels = _excess(c, h, variance, nodes, masses, step_out, pair)
                    left, right = (z, right) if levels[0] * at_left > 0 else (left, z)
                    slope = (levels[1] - levels[0]) / nudge
                    step = -levels[0] / slope
                    z = z + step if left <= z + step <= right else 0.5 * (left + right)
                    if abs(step) < nudge:
                        break
                breaks[count], boundaries[found], boundaries[found + 1] = z, z, slope
                count, found = count + 1, found + 2
        breaks[count] = reach
        points, widths = np.empty(count * len(_NODES)), np.empty(count * len(_NODES))
        for panel in range(count):
            width = breaks[panel + 1] - breaks[panel]
            for q in range(len(_NODES)):
                points[panel * len(_NODES) + q] = breaks[panel] + width * _NODES[q]
                widths[panel * len(_NODES) + q] = width * _WEIGHTS[q]
        gains, held = np.zeros(len(points)), _expectation(nodes, masses, step_out, points)
        _add_gains(gains, c, h, variance, points)
        for i in range(len(points)):
            gains[i], widths[i] = widths[i] * max(gains[i], held[i]), -widths[i] if gains[i] > held[i] else widths[i]
        dates.append(points)
        dates.append(widths)
        dates.append(boundaries[:found])
        nodes, masses, step_out = points, gains, step_in
    return _expectation(nodes, masses, step_out, np.zeros(1))[0]


@kernel
def bermudan(offsets: Ints, weights: Floats, loadings: Floats, variances: Floats, slopes: Floats) -> float:
    """Return the value, or NaN if the grid cannot resolve the dates. Variances must be positive and rise strictly.

    `slopes`, unless it is empty, gets the value's slope in each weight and then in each variance. The boundary
    is the best one, so both come from the density of the paths that have not yet exercised. A weight's is its
    bond's mean over those that do. A variance's is half the density on the boundary times the kink there, as
    the gain and the value of holding on both solve the heat equation in it.
    """
    dates = [np.zeros(0)]
    value = _induct(offsets, weights, loadings, variances, dates)
    nodes, masses, point = np.zeros(1), np.ones(1), np.empty(1)
    for date in range(len(variances) if len(slopes) and not math.isnan(value) else 0):
        points, widths, boundaries = dates[-3 * date - 3], dates[-3 * date - 2], dates[-3 * date - 1]
        step, kinks = math.sqrt(variances[date] - (variances[date - 1] if date else 0.0)), 0.0
        for n in range(0, len(boundaries), 2):
            point[0] = boundaries[n]
            kinks += 0.5 * _expectation(nodes, masses, step, point)[0] * abs(boundaries[n + 1])
        slopes[len(weights) + date] = kinks
        nodes, masses = points, _expectation(nodes, masses, step, points)
        first, last = offsets[date], offsets[date + 1]
        own, h, variance = slopes[first:last], loadings[first:last], variances[date]
        for j in range(len(own)):
            own[j] = 0.0
        for i in range(len(nodes)):
            mass, node = masses[i] * widths[i], nodes[i]
            masses[i] = max(mass, 0.0)
            if mass < 0:
                for j in range(len(own)):
                    own[j] -= mass * exp(-h[j] * (node + 0.5 * h[j] * variance))
    return value


@kernel
def basket_paths(
    offsets: Ints, weights: Floats, loadings: Floats, places: Ints, z: Floats, variances: Floats
) -> Floats:
    """Return each basket's value on every path. Basket b is observed at `z[places[b]]`."""
    values = np.zeros((len(places), z.shape[1]))
    for b in range(len(places)):
        entries = slice(offsets[b], offsets[b + 1])
        _add_gains(values[b], weights[entries], loadings[entries], variances[places[b]], z[places[b]])
    return values
