"""A projection turns a value's sensitivities to a model's local volatilities into vegas to the quoted ones.

See Joshi and Kwon, "Monte Carlo Market Greeks in the Displaced Diffusion LIBOR Market Model". A cell is a time step
and a rate. Of all the changes in the cells' volatilities that reprice a bumped quote and hold the others, this takes
the least: that with the smallest integral of its square. So a quoted option's vega is all on its own quote. One
between two quoted tenors is hedged by both, and by a spread of shorter ones for the rates that neither covers alone.

A parallel bump also moves the cells in ways that no quote sees. What that does to a value goes to the quotes that
cover each cell, or lie nearest to it, so that the buckets add up to the bump.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import distance_transform_edt

from riskbatch.numerics.arrays import Floats

_RIDGE = 1e-6  # two quotes that the cells cannot tell apart share their vega


def _owners(jacobian: sparse.csr_array, shape: tuple[int, ...]) -> sparse.csr_array:
    """Return each quote's share of each cell, by (quote, cell). A cell's shares add up to 1."""
    sizes = abs(jacobian)
    totals = sizes.sum(axis=0)
    nearest = distance_transform_edt(totals.reshape(shape) == 0, return_distances=False, return_indices=True)
    columns = np.ravel_multi_index(tuple(nearest), shape).ravel()
    return sparse.csr_array(sizes[:, columns] / totals[columns])


@dataclass(frozen=True)
class Projection:
    jacobian: sparse.csr_array  # of the quotes in the cells
    metric: Floats  # by cell
    inverse: Floats
    parallel: sparse.csr_array  # each quote's part of the cells' move in a parallel bump

    @classmethod
    def of(cls, jacobian: sparse.csr_array, lengths: Floats, parallel: Floats) -> "Projection":
        """Build the projection. `lengths` are those of the time steps, and `parallel` is by (step, rate)."""
        metric = np.repeat(1 / lengths, parallel.shape[1])
        products = (sparse.csr_array(jacobian * metric) @ jacobian.T).toarray()
        inverse = np.linalg.inv(products + np.diag(_RIDGE * np.diag(products)))
        return cls(jacobian, metric, inverse, sparse.csr_array(_owners(jacobian, parallel.shape) * parallel.ravel()))

    def __call__(self, slopes: Floats) -> tuple[Floats, Floats]:
        """Return a value's vega to each quote, and each quote's part of the change that those leave unexplained."""
        projected = self.inverse @ (self.jacobian @ (self.metric * slopes))
        return projected, self.parallel @ (slopes - projected @ self.jacobian)
