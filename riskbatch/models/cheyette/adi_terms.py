"""These kernels work out the coefficients of a Cheyette model's pricing equation at each node of its grid."""

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, load, store
from riskbatch.numerics.vector_math import exp

# The planes, by (u, y): σ φ, what η² adds to the drift of u, the rest of that drift, the decay of y, and the strip's
# mean loading and the rate at which its moving maturities take value out of it.
LOCAL, PULL, _REST, _DECAY, _LOADING, _RATE = range(PLANES := 6)
# The fields, by node. The last two are only for a variance that is correlated with the rate.
U_DRIFT, HALF_SQUARE, RATE, Y_RISE, Y_FALL, CROSS, LOADING = range(7)


@kernel
def fill_planes(
    planes: Floats, local: Floats, u: Floats, y: Floats, strip: Floats, speed: float, tilt: float, tilt_slope: float
) -> None:
    """Fill in one step's planes. `strip` has each bond's loading, and the slope of that loading as time passes."""
    bonds = strip.shape[1]
    in_u, in_y, sums = np.empty((bonds, len(u))), np.empty((bonds, len(y))), np.empty((4, len(u)))
    for b in range(bonds):
        loading, row = strip[0, b], in_u[b]
        for i in range(len(u)):
            row[i] = exp(-loading * u[i])
        for j in range(len(y)):
            in_y[b, j] = exp(loading * (tilt - 0.5 * loading) * y[j])
    total, mean, by_x, by_y = sums[0], sums[1], sums[2], sums[3]
    for j in range(len(y)):
        for n in range(4):
            row = sums[n]
            for i in range(len(u)):
                row[i] = 0.0
            for b in range(bonds):
                weight, own = in_y[b, j] * (strip[0, b] if n % 2 else 1.0) * (strip[1, b] if n > 1 else 1.0), in_u[b]
                for i in range(len(u)):
                    row[i] += weight * own[i]
        for i in range(len(u)):
            x, inverse = u[i] - tilt * y[j], 1 / total[i]
            planes[LOCAL, i, j], planes[_DECAY, i, j] = local[i, j], 2 * speed * y[j]
            planes[_LOADING, i, j], planes[PULL, i, j] = mean[i] * inverse, tilt - mean[i] * inverse
            planes[_REST, i, j] = (1 + tilt_slope - 2 * speed * tilt) * y[j] - speed * x
            planes[_RATE, i, j] = (by_x[i] * x + by_y[i] * y[j]) * inverse


@kernel
def fill_fields(fields: Floats, planes: Floats, roots: Floats, tied: Floats, ceiling: float, size_u: int) -> None:
    """Fill in one step's fields, by (field, u, y and variance). `roots` are √V, and `tied` are ρ × V's volatility.

    A drift out of the grid is dropped at the edge, where following it is unstable.
    """
    size_v = len(roots)
    for i in range(size_u):
        lowest, highest, is_inside = 0.0 if i == 0 else -np.inf, 0.0 if i == size_u - 1 else np.inf, 0 < i < size_u - 1
        for j in range(0, planes.shape[2], 1 if size_v > 1 else LANES):
            for v in range(0, size_v, LANES):
                if size_v > 1:
                    root, pull = planes[LOCAL, i, j] * load(roots, v), double(planes[PULL, i, j])
                    rest, decay, rate = (
                        double(planes[_REST, i, j]),
                        double(planes[_DECAY, i, j]),
                        double(planes[_RATE, i, j]),
                    )
                else:
                    root, pull = load(planes, LOCAL, i, j), load(planes, PULL, i, j)
                    rest, decay, rate = load(planes, _REST, i, j), load(planes, _DECAY, i, j), load(planes, _RATE, i, j)
                root, node = min(root, ceiling), j * size_v + v
                square = root * root
                store(fields, U_DRIFT, i, node, min(max(pull * square + rest, lowest), highest))
                store(fields, HALF_SQUARE, i, node, 0.5 * square)
                store(fields, RATE, i, node, rate)
                store(fields, Y_RISE, i, node, max(square - decay, 0))
                store(fields, Y_FALL, i, node, min(square - decay, 0))
                if len(fields) > CROSS:
                    store(fields, CROSS, i, node, is_inside * root * load(tied, v))
                    store(fields, LOADING, i, node, planes[_LOADING, i, j])
