"""The slopes of a corrected fit's parameters in the market, by the implicit function theorem.

At the solution the cost's gradient G is 0, so a rung moves the parameters by −(∂G/∂x)⁻¹ ΔG. That is the slope of
the function that a bump or a scenario evaluates: the misses' curvature, the simulated ratio, and the strikes and
weights that move with the quotes are all in it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from riskbatch.models.calibration.corrected_fit import Problem, Solution, softened
from riskbatch.models.calibration.minimum import linearised, measured_hessian
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.numerics.arrays import Floats

_NUDGE = 0.01  # of a parameter on paths, and of the strikes' distances: about as far as a bump moves them
_TINY = 1e-6


def parameter_moves(
    problem_for: Callable[[SmileOptions], Problem],
    smile: SmileOptions,
    solution: Solution,
    layouts: Floats,
    growths: Floats,
    simulates: bool,
) -> Floats:
    """Returns each rung's change in the parameters, as (rung, parameter).

    `layouts` are `laid_out` in the origin's market and then in each rung's. `growths` are by (rung, option): the
    relative change that a rung's curves make in the model's volatility. Unless it `simulates`, the ratio is held.
    """
    problem, x, ratio, options = problem_for(smile), solution.x, solution.ratio, smile.options
    wider = problem_for(replace(smile, options=replace(options, strikes=options.strikes + _NUDGE * smile.offsets)))
    here, there = (
        np.vstack([own[None], slopes]) for own, slopes in (linearised(each.formula, x) for each in (problem, wider))
    )
    denoise = ratio / solution.small_ratio

    def gradient(formula: Floats, ratio: Floats, layout: Floats) -> Floats:
        """Leaves out the penalties, which no quote moves. `formula` has the values and then their slopes."""
        _, quoted, weights = layout
        residuals, slopes = softened(weights * (formula[0] * ratio - quoted), smile.softness)
        return np.asarray(np.einsum("pns,ns->p", formula[1:], ratio * weights * slopes * residuals), np.float64)

    residuals, origin = partial(problem.residuals, ratio=ratio), gradient(here, ratio, layouts[0])
    hessian, by_width = measured_hessian(residuals, x), 0 * ratio
    if simulates:
        by_width = (wider.small_ratio(x) - solution.small_ratio) * denoise / _NUDGE
        for n, nudge in enumerate(_NUDGE * np.eye(len(x))):
            slope = (problem.small_ratio(x + nudge) - solution.small_ratio) * denoise / _NUDGE
            hessian[:, n] += (gradient(here, ratio + _TINY * slope, layouts[0]) - origin) / _TINY
    changes, offsets = np.zeros((len(growths), len(x))), layouts[0, 0]
    for n, (layout, growth) in enumerate(zip(layouts[1:], growths, strict=True)):
        if growth.any() or (layout != layouts[0]).any():
            widths = np.divide(layout[0] - offsets, offsets, out=np.zeros_like(offsets), where=offsets != 0)
            formula = here * (1 + growth[:, None]) + (there - here) * widths / _NUDGE
            changes[n] = gradient(formula, ratio + by_width * widths, layout) - origin
    return np.asarray(-np.linalg.solve(hessian, changes.T).T, np.float64)
