"""The functional forms are fitted in the spot measure, by forward induction on digital caplets in arrears.

See Kaisajuntti and Kennedy, "An n-Dimensional Markov-Functional Interest Rate Model", 3.2. Form i is
G = ln((1 + τ L) / (1 + τ L(0))) as a function of z, the driver over its deviation at the fixing. The
digital needs the mean deflator given z. That is smooth, so it is simulated at a few values of z, each on the
same draws for what z leaves open, and the digital itself is a quadrature with no noise from its step.
"""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.markov_functional.drivers import fixings_root
from riskbatch.models.markov_functional.marginals import SCORES, WEIGHTS
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import inline, kernel

from riskbatch.models.markov_functional.cubics import *
_GIVEN = np.array([-7.0, -5.0, -3.5, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, 4.0, 6.0])
_WORK = 2**22  # paths times rates squared; more rates are each a smaller part of the deflator
_SEED = 20111  # calibration does not take the job's seed: a model is the same in every run


@kernel
def cubics(values):
    table = np.empty(4 * INTERVALS)
    fill_cubics(table, values)
    return table.reshape(-1, 4)


@inline
def interval(z: float, count: int) -> tuple[np.uint64, float]:
    place = (z + REACH) / SPACING + 1
    index = int(min(max(place, 0.0), count - 1.0))
    return np.uint64(index), place - index


def _normal_scores(density: Floats) -> Floats:
    """Return the standard normal quantile of each of SCORES under this density, from its nearer tail."""
    below = cumulative_simpson(density, initial=0.0) + density[0]
    above = cumulative_simpson(density[::-1], initial=0.0)[::-1] + density[-1]
    return np.where(below < above, 1.0, -1.0) * ndtri(np.clip(np.minimum(below, above) / (below + above), 1e-300, 1))


def _slopes(forms: Floats, z: Floats) -> Floats:
    """Return the derivative of each form, at the values in its column of z."""
    places = (np.clip(z, -REACH, REACH - SPACING) + REACH) / SPACING + 1
    lower, rates = places.astype(np.int64), np.arange(len(forms))
    below, above = forms[rates, lower, 1], forms[rates, lower + 1, 1]
    return (below + (places - lower) * (above - below)) / SPACING


def _log_deflators(forms: Floats, samples: Floats, correlations: Floats) -> Floats:
    """Return ln E exp(−Σ G) at each of _GIVEN for the last driver. `forms` are those of the drivers before it.

    Importance sampling moves the draws to the integrand's peak, which leaves only the forms' curvature as noise.
    """
    along = correlations[-1, :-1]
    open_covariance, centres = correlations[:-1, :-1] - np.outer(along, along), np.outer(_GIVEN, along)
    slopes = np.zeros(centres.shape)
    for _ in range(6):
        slopes += 0.5 * (_slopes(forms, centres - slopes @ open_covariance) - slopes)
    shifts, moves = slopes @ open_covariance, samples[:-1] - np.outer(along, samples[-1])
    exponents = 0.5 * (slopes * shifts).sum(axis=1, keepdims=True) - slopes @ moves
    _add_earlier(exponents, forms, moves, centres - shifts)
    least = exponents.min(axis=1)
    return np.asarray(np.log(np.exp(least[:, None] - exponents).mean(axis=1)) - least, np.float64)


def fit_forms(strip: Strip, correlations: Floats, marginals: Floats, stream: int = 0) -> Floats:
    """Return the fitted forms by (rate, interval, coefficient).

    `correlations` are those of the drivers at their fixings, from rate 1 on.
    """
    root = fixings_root(strip.grid, correlations)
    paths = int(np.clip(1 << (_WORK // len(root) ** 2).bit_length(), 512, 8192))
    draws = Draws(_SEED, 0, paths // 2, stream=stream).normals(np.arange(root.shape[1]))
    samples = root @ np.hstack([draws, -draws])
    forms = np.zeros((strip.grid.rates, len(NODES) + 1, 4))
    for i in range(1, len(forms)):
        given = _log_deflators(forms[1:i], samples[:i], correlations[:i, :i])
        # Its distance below a bound is nearly exponential in z, which a spline follows best in logarithms.
        ceiling = 0.1 - forms[1:i, :, 0].min(axis=1).sum()
        ceiling = max(ceiling, given.max() + 0.1)
        spline, inside = CubicSpline(_GIVEN, np.log(ceiling - given)), np.clip(SCORES, _GIVEN[0], _GIVEN[-1])
        density = WEIGHTS * np.exp(ceiling - np.exp(spline(inside) + spline(inside, 1) * (SCORES - inside)))
        if not density[SCORES < 1 - REACH].sum() < 0.01 * density.sum():
            raise PricingError(
                f"the forms cannot be fitted past {iso(strip.grid.dates[i])}, where only extreme paths have value; "
                "set a nearer horizon, or a displacement"
            )
        growth = (1 + strip.accruals[i] * marginals[i]) / (1 + strip.accruals[i] * strip.forwards[i])
        scores = np.interp(NODES, SCORES, _normal_scores(density))
        forms[i] = cubics(np.interp(scores, _normal_scores(WEIGHTS * growth), np.log(growth)))
        # What interpolation leaves of the bond's error is taken out, so that it cannot build up.
        forms[i, :, 0] += np.log(density @ np.exp(-form_at(forms[i], SCORES)) / density.sum())
    return forms


@kernel
def _add_earlier(out: Floats, forms: Floats, moves: Floats, centres: Floats) -> None:
    for j in range(len(forms)):
        table, own = forms[j], moves[j]
        for given in range(len(out)):
            total, centre = out[given], centres[given, j]
            for p in range(len(total)):
                n, u = interval(centre + own[p], len(table))
                total[p] += table[n, 0] + u * (table[n, 1] + u * (table[n, 2] + u * table[n, 3]))
