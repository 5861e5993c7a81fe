"""The implicit function theorem gives the sensitivity of a corrected fit's parameters to the market.

At the solution the cost's gradient G is 0, so a bucket moves the parameters by −(∂G/∂x)⁻¹ ΔG. That is the slope of
the function that a bump or a scenario evaluates: the misses' curvature, the simulated ratio, and the strikes and
weights that move with the quotes are all in it.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from riskbatch.models.calibration.corrected_fit import Round, SmileProblem, Solution, softened
from riskbatch.models.calibration.minimum import linearised, measured_hessian
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.numerics.arrays import Floats

_NUDGE = 0.01  # of a parameter on paths, and of the strikes' distances: about as far as a bump moves them
_TINY = 1e-6


def parameter_moves(
    problem_for: Callable[[SmileOptions], SmileProblem],
    smile: SmileOptions,
    solution: Solution | Round,
    layouts: Floats,
    growths: Floats,
    simulates: bool,
    others: Sequence[SmileProblem] = (),
) -> Floats:
    """Return the parameters' change as (bucket, parameter), followed by a row for each of the `others`.

    `layouts` are `laid_out` at the origin and then in each bucket. `growths` are by (bucket, option, strike):
    the relative change in the model's volatility at these parameters. Unless it `simulates`, the ratio is held.
    The `others` are the same problem with a small change to what its model is given.
    """
    problem, x, ratio = problem_for(smile), solution.minimum.x, solution.ratio
    wider = problem_for(smile.widened(_NUDGE))

    def with_slopes(own: SmileProblem) -> Floats:
        values, slopes = linearised(own.formula, x, solution.minimum.is_central)
        return np.vstack([values[None], slopes])

    here, there = with_slopes(problem), with_slopes(wider)
    denoise = ratio / solution.small_ratio

    def gradient(formula: Floats, ratio: Floats, layout: Floats) -> Floats:
        """Return the cost's gradient without the penalties, which no quote moves.

        `formula` holds the values and then their derivatives.
        """
        _, quoted, weights = layout
        residuals, slopes = softened(weights * (formula[0] * ratio - quoted), smile.softness)
        return np.asarray(np.einsum("pns,ns->p", formula[1:], ratio * weights * slopes * residuals), np.float64)

    residuals, origin = partial(problem.residuals, ratio=ratio), gradient(here, ratio, layouts[0])
    hessian, by_width = measured_hessian(residuals, x, solution.minimum.is_central), 0 * ratio

    def change(formula: Floats, own: Floats, layout: Floats) -> Floats:
        """Return the change in the gradient, moving the values and their derivatives one at a time.

        The product of two moves would swamp a flat direction.
        """
        values, slopes = np.vstack([formula[:1], here[1:]]), np.vstack([here[:1], formula[1:]])
        return gradient(values, own, layout) + gradient(slopes, ratio, layouts[0]) - 2 * origin

    if simulates:
        by_width = (wider.small_ratio(x) - solution.small_ratio) * denoise / _NUDGE
        for n, nudge in enumerate(_NUDGE * np.eye(len(x))):
            slope = (problem.small_ratio(x + nudge) - solution.small_ratio) * denoise / _NUDGE
            hessian[:, n] += (gradient(here, ratio + _TINY * slope, layouts[0]) - origin) / _TINY
    changes, offsets = np.zeros((len(growths) + len(others), len(x))), layouts[0, 0]
    for n, (layout, growth) in enumerate(zip(layouts[1:], growths, strict=True)):
        if growth.any() or (layout != layouts[0]).any():
            widths = np.divide(layout[0] - offsets, offsets, out=np.zeros_like(offsets), where=offsets != 0)
            formula = here * (1 + growth) + (there - here) * widths / _NUDGE
            changes[n] = change(formula, ratio + by_width * widths, layout)
    simulated = problem.small_volatilities(problem.model_at(x)) if others and simulates else None
    for n, other in enumerate(others, len(growths)):
        formula, own = with_slopes(other), ratio
        if simulated is not None:
            own = ratio * problem.small_volatilities(other.model_at(x)) / simulated * here[0] / formula[0]
        changes[n] = change(formula, own, layouts[0])
    return np.asarray(-np.linalg.solve(hessian, changes.T).T, np.float64)
