"""The functional forms are fitted in the spot measure, by forward induction on digital caplets in arrears.

See Kaisajuntti and Kennedy, "An n-Dimensional Markov-Functional Interest Rate Model", 3.2. Form i is
G = ln((1 + τ L) / (1 + τ L(0))) as a function of z, the driver over its deviation at the fixing. The
digital needs the mean deflator given z. That is smooth, so it is simulated at a few values of z, each on the
same draws for what z leaves open, and the digital itself is a quadrature with no noise from its step.
"""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.markov_functional.cubics import (
    INTERVALS,
    NODES,
    REACH,
    SPACING,
    cubic_at,
    cubics,
    form_at,
    packed,
)
from riskbatch.models.markov_functional.drivers import fixings_root
from riskbatch.models.markov_functional.marginals import SCORES, WEIGHTS
from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, lane_sum, load, single, store, whole_lanes
from riskbatch.numerics.vector_math import NORMAL_TAIL, exp, inverse_normal_centre, inverse_normal_tail

_GIVEN = np.array([-7.0, -5.0, -3.5, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 4.0, 6.0])
_GIVEN_PLACES = np.resize(_GIVEN / SPACING, LANES).astype(np.float32)
_WORK = 2**22  # paths times rates squared; more rates are each a smaller part of the deflator
_SEED = 20111  # calibration does not take the job's seed: a model is the same in every run
_PEAK_STEPS = 3  # from the last rate's peak, which is near


@cache
def _spline() -> Floats:
    """Return the matrix from values on _GIVEN to their cubic spline on SCORES, which goes on straight at each end."""
    spline, inside = CubicSpline(_GIVEN, np.eye(len(_GIVEN))), np.clip(SCORES, _GIVEN[0], _GIVEN[-1])
    return np.ascontiguousarray((spline(inside) + spline(inside, 1) * (SCORES - inside)[:, None]).T)


@kernel
def _normal_scores(density: Floats) -> Floats:
    """Return the standard normal quantile of each of SCORES under this density, from its nearer tail.

    The masses are by Simpson's rule, and so take an odd count of points.
    """
    count = len(density)
    masses, below, above, scores = np.empty(count - 1), np.empty(count), np.empty(count), np.empty(count)
    for n in range(0, count - 1, 2):
        masses[n] = (5 * density[n] + 8 * density[n + 1] - density[n + 2]) / 12
        masses[n + 1] = (5 * density[n + 2] + 8 * density[n + 1] - density[n]) / 12
    low, high = density[0], density[-1]
    below[0], above[-1] = low, high
    for n in range(count - 1):
        low, high = low + masses[n], high + masses[count - 2 - n]
        below[n + 1], above[count - 2 - n] = low, high
    for n in range(count):
        share = max(min(below[n], above[n]) / (below[n] + above[n]), 1e-300)
        centre, tail = inverse_normal_centre(share), inverse_normal_tail(share)
        scores[n] = (tail if share < NORMAL_TAIL else centre) * (1.0 if below[n] < above[n] else -1.0)
    return scores


@kernel
def _log_deflators(forms: Singles, samples: Singles, correlations: Floats, slopes: Singles, last: int) -> Floats:
    """Return ln E exp(−Σ G) at each of _GIVEN for driver `last`, over the drivers before it. Samples are in places.

    Importance sampling moves the draws to the integrand's peak, which leaves only the forms' curvature as noise.
    `slopes` holds the forms' slopes at those peaks, by (driver, given value), from one call to the next.
    """
    paths, along, given = whole_lanes(samples.shape[1]), correlations[last], load(_GIVEN_PLACES, 0)
    centres, exponents = np.empty((last, LANES), np.float32), np.zeros((len(_GIVEN), paths), np.float32)
    moves, squares, out = np.empty(paths, np.float32), np.zeros(LANES), np.empty(len(_GIVEN))
    for step in range(_PEAK_STEPS):
        for j in range(last if step else 0):
            store(slopes, j, 0, 0.5 * (load(slopes, j, 0) + cubic_at(forms, j, load(centres, j, 0))[1]))
        explained, square = single(0), double(0)
        for j in range(last):
            explained += along[j] * load(slopes, j, 0)
        for j in range(last):
            shift = -along[j] * explained
            for other in range(last):
                shift += correlations[j, other] * load(slopes, other, 0)
            store(centres, j, 0, along[j] * given - shift * SPACING**-2)
            square += double(shift * load(slopes, j, 0)) * SPACING**-2
        store(squares, 0, square)
    for j in range(last):
        for p in range(0, paths, LANES):
            store(moves, p, load(samples, j, p) - along[j] * load(samples, last, p))
        for n in range(len(_GIVEN)):
            centre, slope = centres[j, n], slopes[j, n]
            middle = cubic_at(forms, j, single(centre))[0]
            for p in range(0, paths, LANES):
                move = load(moves, p)
                store(
                    exponents,
                    n,
                    p,
                    load(exponents, n, p) + (cubic_at(forms, j, centre + move)[0] - middle - slope * move),
                )
            squares[n] += 2 * lane_sum(middle) / LANES
    for n in range(len(_GIVEN)):
        total = double(0)
        for p in range(0, paths, LANES):
            total += exp(-double(load(exponents, n, p)))
        out[n] = np.log(lane_sum(total) / paths) - 0.5 * squares[n]
    return out


def fit_forms(strip: Strip, correlations: Floats, marginals: Floats, stream: int = 0) -> Floats:
    """Return the fitted forms by (rate, interval, coefficient).

    `correlations` are those of the drivers at their fixings, from rate 1 on.
    """
    root = fixings_root(strip.grid, correlations)
    paths = int(np.clip(1 << (_WORK // len(root) ** 2).bit_length(), 512, 8192))
    half = (root @ Draws(_SEED, 0, paths // 2, stream=stream).normals(np.arange(root.shape[1])) / SPACING).astype(
        np.float32
    )
    forms, growths = np.zeros((strip.grid.rates, INTERVALS, 4)), 1 + strip.accruals[:, None] * marginals
    samples, tables, slopes = np.hstack([half, -half]), packed(forms[1:]), np.zeros((len(root), LANES), np.float32)
    growths /= (1 + strip.accruals * strip.forwards)[:, None]
    bound, extreme = 0.0, np.count_nonzero(SCORES < 1 - REACH)
    for i in range(1, len(forms)):
        given = _log_deflators(tables, samples, correlations, slopes, i - 1)
        # Its distance below a bound is nearly exponential in z, which a spline follows best in logarithms.
        ceiling = max(bound, given.max()) + 0.1
        density = WEIGHTS * np.exp(ceiling - np.exp(np.log(ceiling - given) @ _spline()))
        if not density[:extreme].sum() < 0.01 * (mass := density.sum()):
            raise PricingError(
                f"the forms cannot be fitted past {iso(strip.grid.dates[i])}, where only extreme paths have value; "
                "set a nearer horizon, or a displacement"
            )
        scores = np.interp(NODES, SCORES, _normal_scores(density))
        forms[i] = cubics(np.interp(scores, _normal_scores(WEIGHTS * growths[i]), np.log(growths[i])))
        # What interpolation leaves of the bond's error is taken out, so that it cannot build up.
        forms[i, :, 0] += np.log(density @ np.exp(-form_at(forms[i], SCORES)) / mass)
        tables[i - 1, : 4 * INTERVALS], bound = forms[i].ravel(), bound - forms[i, :, 0].min()
    return forms
