"""From a value's slopes in a model's local volatilities to its slopes in the quoted ones.

See Joshi and Kwon, "Monte Carlo Market Greeks in the Displaced Diffusion LIBOR Market Model". A cell is a time step
and a rate. Of all the changes in the cells' volatilities that reprice a bumped quote and hold the others, this takes
the least: that with the smallest integral of its square. So a quoted option's vega is all on its own quote, and an
option between quotes gets about the weights of linear interpolation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskbatch.numerics.arrays import Floats

_RIDGE = 1e-6  # two quotes that the cells cannot tell apart share their vega


@dataclass(frozen=True)
class Projection:
    weighted: sparse.csr_array  # by (quote, cell)
    inverse: Floats

    @classmethod
    def of(cls, jacobian: sparse.csr_array, lengths: Floats) -> "Projection":
        """`jacobian` holds the slopes of the quotes in the cells, and `lengths` are those of the steps."""
        weighted = sparse.csr_array(jacobian * np.repeat(1 / lengths, jacobian.shape[1] // len(lengths)))
        products = (weighted @ jacobian.T).toarray()
        return cls(weighted, np.linalg.inv(products + np.diag(_RIDGE * np.diag(products))))

    def __call__(self, slopes: Floats) -> Floats:
        return self.inverse @ (self.weighted @ slopes)
