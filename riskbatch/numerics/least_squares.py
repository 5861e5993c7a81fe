"""Levenberg-Marquardt is run here until the solution is steady enough to take differences of.

Risk is a difference of two calibrations, so it stops on the step. SciPy's solvers can too, but they take a step only
if the cost falls. Near the solution the cost is flat to rounding, and this one goes on following the gradient.
"""

from collections.abc import Callable

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.numerics.arrays import Floats

Residuals = Callable[[Floats], Floats]
Jacobian = Callable[[Floats], Floats]
_NEAR, _REMEMBERED, _MOST_ROUNDS = 0.1, 5, 60


def central_differences(residuals: Residuals, step: float = 1e-5) -> Jacobian:
    def jacobian(x: Floats) -> Floats:
        columns = [residuals(x + shift) - residuals(x - shift) for shift in step * np.eye(len(x))]
        return np.column_stack(columns) / (2 * step)

    return jacobian


def _extrapolated(recent: list[tuple[Floats, Floats]]) -> Floats:
    """Return Anderson's step, from the last few points and their Gauss-Newton steps."""
    points, steps = np.swapaxes(recent, 0, 1)
    moves, changes = np.diff(points, axis=0).T, np.diff(steps, axis=0).T
    return np.asarray(steps[-1] - (moves + changes) @ np.linalg.lstsq(changes, steps[-1], rcond=1e-8)[0], np.float64)


def solve_least_squares(
    residuals: Residuals,
    start: Floats,
    jacobian: Jacobian | None = None,
    *,
    tolerance: float = 1e-8,
    iterations: int = 200,
    extrapolates: bool = False,
    must_converge: str = "",
) -> Floats:
    """Return the x that minimises |residuals(x)|². Parameters should be of order one, and unbounded.

    Where large misses are left, the steps near the solution can crawl or swing. It `extrapolates` to settle them.
    If `must_converge` names the fit, running out of iterations raises PricingError, as does a step that is no number.
    """
    jacobian = jacobian or central_differences(residuals)
    x, errors, damping = start, residuals(start), 1e-6
    recent: list[tuple[Floats, Floats]] = []
    for _ in range(iterations):
        slopes = jacobian(x)
        normal, gradient = slopes.T @ slopes, slopes.T @ errors
        scale = np.trace(normal) / len(x) * np.eye(len(x))
        if extrapolates:
            plain = -np.linalg.solve(normal + 1e-14 * scale, gradient)
            recent = [*recent[-_REMEMBERED:], (x, plain)] if np.abs(plain).max() < _NEAR else []
            if len(recent) > 1:
                if np.abs(step := _extrapolated(recent)).max() < tolerance:
                    return x + step
                if (trial := residuals(x + step)) @ trial <= (errors @ errors) * (1 + 1e-12):
                    x, errors = x + step, trial
                    continue
        while True:
            step = -np.linalg.solve(normal + damping * scale, gradient)
            size = np.abs(step).max()
            if must_converge and not np.isfinite(size):
                raise PricingError(f"the fit of {must_converge} found no finite step")
            if not size >= tolerance:
                return x + step
            step /= max(size, 1.0)
            trial = residuals(x + step)
            # Near the solution the cost is flat to rounding, while the gradient still points the way.
            if trial @ trial <= (errors @ errors) * (1 + 1e-13):
                break
            damping = max(8 * damping, 1e-8)
        x, errors, damping = x + step, trial, max(damping / 8, 1e-14)
    if must_converge:
        raise PricingError(f"the fit of {must_converge} did not converge in {iterations} iterations")
    return x


def fixed_point(function: Callable[[Floats], Floats], start: Floats, tolerance: float, name: str) -> Floats:
    """Return an x that was tried and that `function` moves by less than the tolerance, or raise PricingError."""
    x, recent = start, list[tuple[Floats, Floats]]()
    for _ in range(_MOST_ROUNDS):
        step = function(x) - x
        if not np.isfinite(step).all():
            break
        if np.abs(step).max() < tolerance:
            return x
        recent = [*recent[-_REMEMBERED:], (x, step)]
        x = x + (_extrapolated(recent) if len(recent) > 1 else step)
    raise PricingError(f"the fit of {name} did not converge")


def response(jacobian: Floats) -> Floats:
    """Return the matrix that takes a small change in the residuals to the change in the solution."""
    return np.asarray(-np.linalg.solve(jacobian.T @ jacobian, jacobian.T), np.float64)
