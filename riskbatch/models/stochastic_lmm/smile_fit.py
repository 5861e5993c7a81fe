"""The few parameters that shape a model's smiles are fitted to convergence, so they are a function of the quotes.

Each option's misses depend on the market only through that option's own row of a table, and a few shared numbers.
So one nudge to every row at once gives the fit's response to all the buckets of a ladder.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.followed_fit import solve_roughly
from riskbatch.models.calibration.nearby_options import nearby_volatilities
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.newton import NewtonMinimum, cost_hessian, minimise
from riskbatch.numerics.options import implied_normal_deviation

_NUDGE = 1e-4
_ROUGH_ITERATIONS = 5  # of Gauss and Newton's steps, which are cheaper, before Newton's take over
_DIRECTIONS = 2  # in which a ladder's buckets are taken to move one row


class SmileRow(NamedTuple):
    """A row is what a fit reads of each option, by (option, strike). The volatilities are normal ones."""

    forwards: Floats
    offsets: Floats
    volatilities: Floats
    weights: Floats

    @classmethod
    def of(cls, table: Floats) -> "SmileRow":
        return cls(table[:, :1], *np.split(table[:, 1:], 3, axis=1))

    @property
    def at_the_money(self) -> Floats:
        return self.volatilities[:, self.offsets.shape[1] // 2, None]

    def implied(self, values: Floats, times: Floats) -> Floats:
        return implied_normal_deviation(np.maximum(values, 1e-14), 0.0, self.offsets) / np.sqrt(times)[:, None]

    def shape_misses(self, values: Floats, times: Floats) -> Floats:
        """Return the weighted misses of smiles that are scaled to their own quotes at the money."""
        model = self.implied(values, times)
        return self.weights * (model * self.at_the_money / model[:, model.shape[1] // 2, None] - self.volatilities)


def table_of(options: CalibrationOptions, weights: Floats | float = 1.0) -> Floats:
    offsets = options.offsets
    volatilities = options.volatilities.reshape(offsets.shape)
    return np.hstack([options.forwards[:, None], offsets, volatilities, weights + np.zeros(offsets.shape)])


def nearby_matrices(ladder: MarketStack, options: CalibrationOptions) -> Floats:
    """Return the tables of these rates' options at the money, by market."""
    forwards = options.rates.forwards(ladder.curves)
    volatilities = nearby_volatilities(ladder, options.rates, forwards, np.zeros((len(options), 1)))[..., 0]
    return np.stack(np.broadcast_arrays(forwards[ladder.rows], 0.0, volatilities, 1.0), axis=2)


def nearby_smiles(ladder: MarketStack, options: CalibrationOptions) -> Floats:
    """Return the tables of these rates' smiles, by market. Most buckets move none of them, and are not read."""
    values = nearby_matrices(ladder, options).reshape(len(ladder.rows), -1)
    _, firsts, places = np.unique(values, return_index=True, return_inverse=True, axis=0)
    smiles = (SmileOptions.around_the_money(ladder.markets[n], options.rates) for n in firsts)
    return np.array([table_of(each.options, each.weights) for each in smiles])[places]


class SmileInputs(NamedTuple):
    """The inputs are what a fit reads of the market. For a ladder, each has the markets on a first axis."""

    tables: tuple[Floats, ...]
    shared: Floats  # of order one


class SmileSolution(NamedTuple):
    minimum: NewtonMinimum
    shared: Floats
    quotes: int

    @property
    def numbers(self) -> Floats:
        """The numbers are all that the model's smile depends on: the fitted ones, and then the shared ones."""
        return np.append(self.minimum.x, self.shared)


class LmmSmileProblem(ABC):
    inputs: SmileInputs
    quotes: CalibrationOptions  # all those at the money
    usual: Floats  # the parameters that the fit is pulled towards

    @abstractmethod
    def misses(self, x: Floats, inputs: SmileInputs) -> list[Floats]:
        """Return each table's misses by (row, miss), and then the pulls towards usual values."""

    @abstractmethod
    def nearby(self, ladder: MarketStack) -> SmileInputs:
        """Return the inputs in each of the ladder's markets. The first is the problem's own."""

    def residuals(self, x: Floats) -> Floats:
        return np.concatenate([each.ravel() for each in self.misses(x, self.inputs)])

    def solve(self, start: NewtonMinimum | Floats) -> NewtonMinimum:
        """Return the least-squares minimum, or raise PricingError if the fit does not converge."""
        if not isinstance(start, NewtonMinimum):
            start = NewtonMinimum(solve_roughly(self.residuals, start, _ROUGH_ITERATIONS))
        return minimise(self.residuals, start, "the smile's parameters")

    def first_try(self) -> Floats:
        return self.usual

    def solution(self, like: SmileSolution | None, is_bump: bool) -> SmileSolution:
        """Return the solution. A bump or a scenario starts from the base's, which is `like`.

        Theta keeps the base's if a quote has expired, or the fit would jump.
        """
        if like is not None and is_bump and like.quotes != len(self.quotes):
            return like
        return SmileSolution(
            self.solve(like.minimum if like else self.first_try()), self.inputs.shared, len(self.quotes)
        )

    def _gradients(self, x: Floats, inputs: SmileInputs) -> Floats:
        """Return the gradient of half the cost, by (row, parameter), for the rows of all tables and then the pulls."""

        def costs(at: Floats) -> Floats:
            return np.concatenate([(np.atleast_2d(each) ** 2).sum(axis=1) for each in self.misses(at, inputs)])

        return np.transpose([costs(x + each) - costs(x - each) for each in _NUDGE * np.eye(len(x))]) / (4 * _NUDGE)

    def changes(self, x: Floats, ladder: MarketStack) -> Floats:
        """Return each bucket's change in a solution's `numbers`, by (bucket, number)."""
        (tables, shared), nearby, here = self.inputs, self.nearby(ladder), self._gradients(x, self.inputs)
        scales = [np.maximum(np.abs(each), 0.01) for each in tables]
        moves = [
            np.linalg.svd(((each[1:] - each[0]) / scale).swapaxes(0, 1), full_matrices=False)
            for each, scale in zip(nearby.tables, scales, strict=True)
        ]
        shifts, pushes = nearby.shared[1:] - nearby.shared[0], np.zeros((len(ladder.rows) - 1, len(x)))
        for n in range(min(_DIRECTIONS, len(pushes))):
            nudged = (
                own + _NUDGE * scale * svd.Vh[:, n] for own, scale, svd in zip(tables, scales, moves, strict=True)
            )
            multiples = np.vstack([svd.U[:, :, n] * svd.S[:, n, None] for svd in moves])
            pushes += multiples.T @ (self._gradients(x, SmileInputs(tuple(nudged), shared)) - here)[:-1]
        for shift, nudge in zip(shifts.T, _NUDGE * np.eye(len(shared)), strict=True):
            if shift.any():
                pushes += np.outer(shift, (self._gradients(x, SmileInputs(tables, shared + nudge)) - here).sum(axis=0))
        return np.hstack([-np.linalg.solve(cost_hessian(self.residuals, x), pushes.T).T / _NUDGE, shifts])
