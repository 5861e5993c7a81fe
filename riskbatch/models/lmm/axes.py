"""These principal axes are the same on every CPU.

LAPACK leaves the sign of a singular vector, and the basis among tied ones, to its rounding. They decide which
path a draw gives, so here they are settled by fixed probe vectors.
"""

import numpy as np

from riskbatch.numerics.arrays import Floats

_TIED = 1e-9  # as a share of the largest singular value


def _probes(size: int, count: int) -> Floats:
    """Return columns with no pattern, so that no symmetry of a matrix leaves an axis at right angles to them."""
    return np.sin(np.outer(np.arange(1.0, size + 1) ** 2, np.sqrt(np.arange(count) + 0.3)))


def principal_axes(matrix: Floats) -> Floats:
    """Return the right singular vectors as columns, the largest first, without those of singular value 0.

    The probes meet the left vectors. So `matrix @ axes` depends only on `matrix @ matrix.T`.
    """
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    count = np.count_nonzero(sizes > _TIED * sizes[:1])
    left, axes = left[:, :count], right[:count].T
    edges = np.flatnonzero(np.diff(sizes[:count], prepend=np.inf, append=-np.inf) < -_TIED * sizes[:1].sum())
    settled = axes * np.where(left.T @ _probes(len(left), 1)[:, 0] < 0, -1.0, 1.0)
    for first, last in zip(edges[:-1][np.diff(edges) > 1], edges[1:][np.diff(edges) > 1], strict=True):
        turn, triangle = np.linalg.qr(left[:, first:last].T @ _probes(len(left), last - first))
        settled[:, first:last] = axes[:, first:last] @ (turn * np.sign(np.diag(triangle)))
    return np.asarray(settled, np.float64)
