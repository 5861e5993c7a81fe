"""These quadrature rules are fixed, since adaptive ones would make a bumped price jump."""

from functools import cache

import numpy as np

from riskbatch.numerics.arrays import Floats


@cache
def gauss_legendre(points: int, panels: int = 1) -> tuple[Floats, Floats]:
    """Return nodes and weights on [0, 1], split into equal panels."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    spread = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return spread.ravel(), np.tile(weights / (2 * panels), panels)
