"""This module places the ADI grid's nodes."""

from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import CheyetteDynamics, bond_loadings
from riskbatch.models.cheyette.parameters import GridSettings
from riskbatch.numerics.arrays import Floats

_WIDENING = 1.35


class Nodes(NamedTuple):
    u: Floats
    y: Floats
    states: Floats  # of the variance's process
    variances: Floats
    start: float  # today's state


def grid_nodes(model: CheyetteDynamics, sizes: GridSettings, last_maturity: int, level: int = 0) -> Nodes:
    """Return the nodes. A higher level also reaches further, as more nodes alone would not mend what the edges lose."""
    wider = _WIDENING ** max(level, 0)
    end, expiries = float(years(max(last_maturity - model.as_of, 1))), years(model.expiries[[0, -1]] - model.as_of)
    times = np.linspace(0, end, 17)[1:]
    y_scale = float(model.mean_y(times).max())
    variance, tail = (np.ones(1), np.ones(1), 1.0), 0.0
    if model.variance is not None and model.vols_of_variance is not None:
        life = min(end, 2 * expiries[-1])  # a short option on a long swap needs its nodes near today's variance
        # The constant ε that spreads the variance as far as the model's own ever does.
        speed, ends = model.variance.reversion, np.minimum(np.append(years(model.expiries - model.as_of), life), life)
        spread = model.accumulated(model.vols_of_variance, speed, ends).max()
        epsilon = float(np.sqrt(spread / bond_loadings(2 * speed, np.array(life))))
        variance, tail = model.variance.grid(sizes.variance, epsilon, life), model.variance.tail(epsilon)
    # Skew and stochastic variance fatten the tails, so the grids reach further with them.
    tilt = float(np.sqrt(y_scale * np.mean(model.skews[model.pieces(times)] ** 2)))
    fatness = 1 + min(tilt, 1.0) + 0.25 * tail
    first, last = np.sqrt(model.mean_y(expiries))
    fine = min(0.35 * np.sqrt(y_scale), 2 * first, 0.7 * last)
    half = np.linspace(0, 1, sizes.x // 2 + 1)[1:]
    side = fine * np.sinh(half * np.arcsinh(5.5 * wider * min(fatness, 1.6) * np.sqrt(y_scale) / fine))
    highest_y = model.ceiling**2 * float(bond_loadings(2 * model.mean_reversion, np.array(end)))
    reach = min(min(3 * fatness**3, 40) * wider**2, highest_y / (0.7 * y_scale))
    y = 0.7 * y_scale * np.sinh(np.linspace(0, np.arcsinh(reach), sizes.y))
    return Nodes(np.concatenate([-side[::-1], [0.0], side]), y, *variance)
