"""Newton's method finds the least-squares minimum of fits that leave large misses.

Gauss-Newton steps ignore the misses' own curvature, Σ r ∇²r, so they crawl near such a minimum, and give the wrong
slope of it in the quotes. That curvature is measured when the steps slow down, and a nearby fit can start with it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from riskbatch.errors import PricingError
from riskbatch.numerics.arrays import Floats

Table = Callable[[Floats], Floats]  # parameters by (trial, parameter) to figures by trial

# Sizes of steps are in the residuals' own units, which are shares of a quote.
CONVERGED = 1e-7
_ROUNDING = 2e-5  # steps that stop shrinking below this are the formula's own rounding
_NEAR = 0.02  # from here on the curvature is worth measuring
_TRUSTED = 1e-3  # a smaller step is taken unseen, as the slopes' own error would decide whether the cost falls
_LONGEST_TRUSTED = 0.05  # in any parameter
_SLOW, _FLATTEST = 0.3, 0.02  # as shares: of the step before, and of Gauss-Newton's curvature
_NUDGE, _WIDE_NUDGE, _BATCH = 2e-4, 5e-3, 128
_MOST_ONE_SIDED, _MOST_STEPS = 20, 120


def _sides(is_central: bool) -> tuple[float, ...]:
    return (1.0, -1.0) if is_central else (1.0,)


@lru_cache(maxsize=64)
def _nudges(count: int, is_central: bool) -> Floats:
    return _NUDGE * np.vstack([np.zeros(count), *(side * np.eye(count) for side in _sides(is_central))])


def linearised(table: Table, x: Floats, is_central: bool = False) -> tuple[Floats, Floats]:
    """Return the table's values at `x`, and their finite-difference Jacobian with the parameter on the first axis."""
    rows = table(x + _nudges(len(x), is_central))
    if is_central:
        return rows[0], (rows[1 : len(x) + 1] - rows[len(x) + 1 :]) * (0.5 / _NUDGE)
    return rows[0], (rows[1:] - rows[0]) * (1 / _NUDGE)


def curvature_of(residuals: Table, x: Floats, errors: Floats, is_central: bool = False) -> Floats:
    """Return Σ r ∇²r, where the first r are these `errors`."""
    nudges, (first, second) = _WIDE_NUDGE * np.vstack([np.zeros(len(x)), np.eye(len(x))]), np.triu_indices(len(x) + 1)
    batches, sums = (
        np.array_split(nudges[first] + nudges[second], -(-len(first) // _BATCH)),
        np.empty((len(nudges),) * 2),
    )
    sums[first, second] = sums[second, first] = np.concatenate(
        [np.mean([residuals(x + side * each) @ errors for side in _sides(is_central)], axis=0) for each in batches]
    )
    return np.asarray((sums[1:, 1:] - sums[:1, 1:] - sums[1:, :1] + sums[0, 0]) / _WIDE_NUDGE**2, np.float64)


def hessian_of(slopes: Floats, curvature: Floats | None) -> Floats:
    """Return half the cost's Hessian, made positive definite where it is not."""
    normal = slopes @ slopes.T + 1e-12 * np.eye(len(slopes))
    if curvature is None:
        return np.asarray(normal, np.float64)
    if not dpotrf((1 - _FLATTEST) * normal + curvature)[1]:  # Cholesky's is the quick test that nothing needs mending
        return np.asarray(normal + curvature, np.float64)
    bends, axes = eigh(curvature, normal)
    scaled = normal @ axes
    return np.asarray((scaled * np.maximum(np.abs(1 + bends), _FLATTEST)) @ scaled.T, np.float64)


def measured_hessian(residuals: Table, x: Floats, is_central: bool = False) -> Floats:
    errors, slopes = linearised(residuals, x, is_central)
    return hessian_of(slopes, curvature_of(residuals, x, errors, is_central))


class Minimum(NamedTuple):
    x: Floats
    curvature: Floats | None = None  # as it was last measured
    left: float = 0.0  # the size of the step that was not taken
    is_central: bool = False  # whether it needs central differences, which cost twice as much


def minimise(residuals: Table, start: Minimum, name: str, tolerance: float = CONVERGED, share: float = 0.0) -> Minimum:
    """Return the least-squares minimum, or raise PricingError. A start that has converged is returned as it is.

    A rough minimum will do once the step that is left is this `share` of the first.
    """
    (x, curvature, left, is_central), damping, before, measured = start, 0.0, np.inf, -3
    for count in range(_MOST_STEPS):
        is_central |= count >= _MOST_ONE_SIDED
        errors, slopes = linearised(residuals, x, is_central)
        if not np.isfinite(slopes).all():
            break
        gradient, hessian = slopes @ errors, hessian_of(slopes, curvature)
        newton = np.linalg.solve(hessian, gradient)
        size = float(np.sqrt(abs(gradient @ newton)))
        tolerance = tolerance if count else max(tolerance, share * min(size, _NEAR))
        if size < tolerance or 0.8 * before < size < _ROUNDING or (not count and size <= left):
            return Minimum(x, curvature, size, is_central)
        if max(_SLOW * before, _ROUNDING) < size < _NEAR and count > measured + 2:
            left_over = errors - np.linalg.solve(hessian_of(slopes, None), gradient) @ slopes  # as at the minimum
            curvature, measured = curvature_of(residuals, x, left_over, is_central), count
            hessian = hessian_of(slopes, curvature)
            newton = np.linalg.solve(hessian, gradient)
        before, scale = size, np.trace(hessian) / len(x) * np.eye(len(x))
        while True:
            step = -(np.linalg.solve(hessian + damping * scale, gradient) if damping else newton)
            step /= max(np.abs(step).max(), 1.0)
            if size > _ROUNDING:  # the step is bent to follow a curved valley
                bend = slopes @ (residuals((x + step)[None])[0] - errors - step @ slopes)
                turn = np.linalg.solve(hessian + damping * scale, bend)
                step -= turn * (np.abs(turn).max() < np.abs(step).max())
            if size < (_ROUNDING if is_central else _TRUSTED) and np.abs(step).max() < _LONGEST_TRUSTED:
                break
            if (trial := residuals((x + step)[None])[0]) @ trial < errors @ errors:
                break
            if step @ hessian @ step < CONVERGED**2:  # the cost has a kink here, and no step lowers it
                return Minimum(x, curvature, size, is_central)
            damping = max(8 * damping, 1e-7)
        x, damping = x + step, damping / 8
    raise PricingError(f"the fit of {name} did not converge")
