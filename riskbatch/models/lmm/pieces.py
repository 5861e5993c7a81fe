"""A correlation, and the scalings that hold the swaptions, are free to differ between pieces of calendar time.

Within a piece each is linear in the time to fixing, between a few knots. The optimiser's numbers are independent
standard normals beforehand, and the roots here turn them into smooth surfaces. So of all the models that fit the
quotes, least squares takes the smoothest one near the usual correlation, and there is only one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import expit, logit

from riskbatch.market.conventions.dates import add_months
from riskbatch.models.lmm.factors import Correlation, Shape
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.volatility import Surface
from riskbatch.numerics.arrays import Floats, Ints

EXPIRIES = (6, 12, 24, 36, 48, 60, 72, 84, 96, 108, 120, 144, 180, 240, 300, 360)  # months
USUAL_DECAY, USUAL_LONG_RUN = 0.1, 0.25
_FASTEST_DECAY, _HIGHEST_LONG_RUN = 2.0, 0.99
# Years to fixing.
_DECAY_KNOTS, _LEVEL_KNOTS = np.array([1.0, 5, 12, 25]), np.array([2.0, 20])
_SCALING_KNOTS = np.array([0.0, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 45])
KINDS = len(_DECAY_KNOTS) + len(_LEVEL_KNOTS)  # of number, in one piece's correlation
# Prior deviations: of the logit of all the decays together, of one decay or level, and of a scaling's logarithm.
# Halving or doubling either of the last two moves a 15-year callable steepener by up to 4 bp, and a plain one by 1.
_COMMON, _LOCAL, _SCALING = 1.5, 0.7, 0.2
_SLACK_DAYS = 14  # an expiry this soon after a step ends its piece there


def _nearness(years: Floats, reach: float) -> Floats:
    places = np.log(years + 2)
    return np.exp(-np.abs(places[:, None] - places) / reach)


@dataclass(frozen=True)
class Pieces:
    grid: TenorGrid  # the model's own, with no extra steps
    edges: tuple[int, ...]  # places among its steps. The last piece runs on past its own end.

    @classmethod
    def of(cls, grid: TenorGrid, expiries: Ints, last: int) -> "Pieces":
        """Build pieces that end on each of these expiries, and on each usual one up to the `last` date."""
        usual = add_months(grid.nominal.as_of, np.array([1, 3, 18, *EXPIRIES]))
        ends = np.concatenate([expiries, usual[usual <= last], [last]]) - _SLACK_DAYS
        places = np.clip(np.searchsorted(grid.nominal.steps, ends), 1, len(grid.steps) - 1)
        return cls(grid, (0, *np.unique(places).tolist()))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def _middles(self) -> Floats:
        times = self.grid.step_times[list(self.edges)]
        return np.asarray((times[1:] + times[:-1]) / 2)

    @cached_property
    def starts(self) -> tuple[int, ...]:
        return tuple(self.grid.steps[list(self.edges[1:-1])].tolist())

    @cached_property
    def correlation_root(self) -> Floats:
        """This root maps the optimiser's numbers to the logits of the decays and levels, by kind and then by piece."""
        in_time = _LOCAL**2 * _nearness(self._middles, 2.0)
        decays = np.kron(_nearness(_DECAY_KNOTS, 4.0), in_time) + _COMMON**2
        return np.asarray(np.linalg.cholesky(block_diag(decays, np.kron(_nearness(_LEVEL_KNOTS, 8.0), in_time))))

    @cached_property
    def scaling_root(self) -> Floats:
        """This root maps the optimiser's numbers to the scalings' logarithms, by piece and then by knot."""
        roots = (np.linalg.cholesky(_nearness(each, 2.0)) for each in (self._middles, _SCALING_KNOTS))
        return np.asarray(_SCALING * np.kron(*roots))

    def correlation(self, logits: Floats, like: Shape, fits_levels: bool, factors: int | None) -> Correlation:
        """Return the correlation whose logits are this far from the usual ones. Unfitted levels are those of `like`."""
        decays, levels = np.split(logits.reshape(KINDS, -1).T, [len(_DECAY_KNOTS)], axis=1)
        decays = _FASTEST_DECAY * expit(decays + logit(USUAL_DECAY / _FASTEST_DECAY))
        levels = _HIGHEST_LONG_RUN * expit(levels + logit(USUAL_LONG_RUN / _HIGHEST_LONG_RUN))
        shapes = (
            Shape(
                tuple(own.tolist()),
                tuple((middle + _DECAY_KNOTS).tolist()),
                *((tuple(level.tolist()), tuple((middle + _LEVEL_KNOTS).tolist())) if fits_levels else like[2:]),
            )
            for own, level, middle in zip(decays, levels, self._middles, strict=True)
        )
        return Correlation.by_piece(self.grid, tuple(shapes), self.starts, factors)

    @cached_property
    def _weights(self) -> sparse.csr_array:
        grid, knots = self.grid, len(_SCALING_KNOTS)
        ahead = grid.times[:-1] - (grid.step_times[1:, None] + grid.step_times[:-1, None]) / 2
        places = np.interp(ahead, _SCALING_KNOTS, np.arange(knots))
        lower = np.minimum(places.astype(np.int64), knots - 2)
        columns = knots * np.searchsorted(self.starts, grid.steps[:-1], side="right")[:, None] + lower
        data = np.stack([1 - (places - lower), places - lower], axis=2).ravel()
        indices, offsets = np.stack([columns, columns + 1], axis=2).ravel(), np.arange(0, len(data) + 1, 2)
        return sparse.csr_array((data, indices, offsets), shape=(ahead.size, knots * len(self)))

    def cell_weights(self, finer: TenorGrid) -> sparse.csr_array:
        """Return each scaling's weight in each cell, by (cell, scaling), for a grid that may have extra steps."""
        steps = np.searchsorted(self.grid.steps, finer.steps[:-1], side="right") - 1
        return sparse.csr_array(self._weights[(self.grid.rates * steps[:, None] + np.arange(self.grid.rates)).ravel()])

    def surface(self, logs: Floats, on: Surface | None) -> Surface:
        """Return the surface of these scalings, on top of `on` if that is given."""
        own = (self._weights @ logs).reshape(-1, self.grid.rates)
        return Surface(self.grid.steps[1:-1], own if on is None else own + on.logs)
