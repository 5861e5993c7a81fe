"""Newton's method minimises a sum of squares in a few parameters, with derivatives by differences.

Where large misses are left, Gauss and Newton's steps crawl, since they leave out the misses' own curvature. These
converge fast, and a nearby problem can start from the solution and that curvature.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import Residuals, central_differences

_TOLERANCE = 1e-7  # the last step moves the residuals by less than this step in a typical parameter would
_SLOPE_STEP, _CURVATURE_STEP = 1e-4, 1e-3
_MOST_STEPS, _STEPS_TO_RENEW = 400, 30


class NewtonMinimum(NamedTuple):
    x: Floats
    curvature: Floats | None = None  # the misses' part of the Hessian of half the cost, near x


def _curvature(residuals: Residuals, x: Floats) -> Floats:
    here, shifts = residuals(x), _CURVATURE_STEP * np.eye(len(x))

    def along(shift: Floats) -> float:
        return float((residuals(x + shift) + residuals(x - shift) - 2 * here) @ here) / _CURVATURE_STEP**2

    curvature = np.diag([along(each) for each in shifts])
    for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
        curvature[i, j] = curvature[j, i] = (along(shifts[i] + shifts[j]) - curvature[i, i] - curvature[j, j]) / 2
    return curvature


def cost_hessian(residuals: Residuals, x: Floats) -> Floats:
    """Return the Hessian of half the sum of squares."""
    slopes = central_differences(residuals, _SLOPE_STEP)(x)
    return slopes.T @ slopes + _curvature(residuals, x)


def _upwards(hessian: Floats) -> Floats:
    """Make a Hessian positive definite: where the cost curves downwards, it is taken to curve upwards as much."""
    sizes, axes = np.linalg.eigh(hessian)
    return np.asarray(axes * np.maximum(np.abs(sizes), 1e-13 * np.abs(sizes).max()) @ axes.T, np.float64)


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Apply the symmetric update of rank one, after which the step gives this change in the gradient."""
    miss = change - curvature @ step
    is_safe = abs(miss @ step) > 1e-4 * np.linalg.norm(miss) * np.linalg.norm(step)
    return curvature + np.outer(miss, miss) / (miss @ step) if is_safe else curvature


def minimise(residuals: Residuals, start: NewtonMinimum, name: str) -> NewtonMinimum:
    """Find the nearest minimum of |residuals(x)|², for x of order one. Raise PricingError if it does not converge."""
    x, jacobian, unit = start.x, central_differences(residuals, _SLOPE_STEP), np.eye(len(start.x))
    errors, slopes, damping = residuals(x), jacobian(x), 0.0
    curvature = _curvature(residuals, x) if start.curvature is None else start.curvature
    for count in range(1, _MOST_STEPS):
        if not np.isfinite(slopes).all() or not np.isfinite(curvature).all():
            break
        hessian, gradient = _upwards(slopes.T @ slopes + curvature), errors @ slopes
        scale = np.trace(hessian) / len(x)
        if gradient @ np.linalg.solve(hessian, gradient) < scale * _TOLERANCE**2:
            return NewtonMinimum(x, curvature)
        while damping < 1e6:
            damped = hessian + damping * scale * unit
            step = -np.linalg.solve(damped, gradient)
            step /= max(np.abs(step).max(), 1.0)
            trial = residuals(x + step)
            if not trial @ trial <= errors @ errors:  # in a curved valley, turn back to its floor
                turned = step - np.linalg.solve(damped, (trial - errors - slopes @ step) @ slopes)
                step, trial = (turned, residuals(x + turned)) if np.abs(turned).max() < 2 else (step, trial)
            # Near the solution the cost is flat to rounding, while the gradient still points the way.
            if trial @ trial <= (errors @ errors) * (1 + 1e-11):
                break
            damping = max(4 * damping, 1e-9)
        else:
            break
        x, errors, before, slopes, damping = x + step, trial, slopes, jacobian(x + step), damping / 16
        is_due = count % _STEPS_TO_RENEW == 0
        curvature = _curvature(residuals, x) if is_due else _updated(curvature, step, errors @ (slopes - before))
    raise PricingError(f"the fit of {name} did not converge")
