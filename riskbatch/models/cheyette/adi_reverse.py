"""This module adds the adjoint of each operation to a Cheyette model's grid.

Only the values at each date are kept, and the steps between two dates are taken again on the way back. A step's slope
in its operator is that of the unfactored scheme. The nodes are held.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.adjoint import Pullback
from riskbatch.models.cheyette.adi import STRIP, AdiLattice, Coefficients
from riskbatch.models.cheyette.adi_step import AdiStep, by_u, by_y, from_y
from riskbatch.models.cheyette.adi_terms import HALF_SQUARE, PULL, U_DRIFT
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.numerics import finite_differences as fd
from riskbatch.numerics.arrays import Floats

_SKEW_NUDGE = 1e-4


class ReversibleAdi(AdiLattice):
    """A reversible grid gathers a value's sensitivities to the model as it is rolled back in reverse.

    `nudged` are models a small bump from this one, at the same mean reversion. `amounts` are each bucket's multiples of
    those bumps, by (bucket, bump).
    """

    def __init__(
        self, model: CheyetteDynamics, last_maturity: int, nudged: Sequence[CheyetteDynamics], amounts: Floats
    ) -> None:
        super().__init__(model, last_maturity)
        self._nudged, self._amounts, pieces, size = nudged, amounts, len(model.expiries), self._shape[2]
        self._halves = by_u(np.full(self._padded, 0.5))
        self._by_log, self._by_skew = np.zeros(pieces), np.zeros(pieces)
        self._by_operator, self._by_tied = np.zeros((pieces, size, size)), np.zeros((pieces, size))

    def taped_value(self, basket: Baskets) -> tuple[Floats, Pullback]:
        def back(slopes: Floats) -> Floats:
            in_u, in_y, strip = self._parts(basket)
            return len(STRIP) * np.einsum("ue,ue->e", in_u, (slopes[:, :, 0] / strip) @ in_y.T)

        return self.value(basket), back

    def taped_positive_part(self, values: Floats) -> tuple[Floats, Pullback]:
        return self.positive_part(values), partial(fd.reverse_positive_part, values)

    def taped_step(self, values: Floats) -> tuple[Floats, Pullback]:
        return self.step(values), partial(fd.reverse_step, values)

    def today_slopes(self, values: Floats) -> Floats:
        prices = self.state_prices()
        return prices if values.shape == prices.shape else prices.sum(axis=2, keepdims=True)

    def taped_roll_back(self, values: Floats, start: int, end: int) -> tuple[Floats, Pullback]:
        spans = self._spans(start, end) if start != end else []

        def back(slopes: Floats) -> Floats:
            taken, slopes = [self._packed(values)], self._packed(slopes)
            for step, _ in self._steps(spans):
                taken.append(step(taken[-1]))
            for step, coefficients in self._steps(spans[::-1]):
                after, (slopes, by_change) = taken.pop(), step.reverse(slopes)
                self._gather(step, coefficients, by_change, taken[-1] + step.implicit * (after - taken[-1]))
            return self._unpacked(slopes)

        return self.roll_back(values, start, end), back if spans else lambda slopes: slopes

    def _gather(self, step: AdiStep, coefficients: Coefficients, by_change: Floats, values: Floats) -> None:
        model, (piece, moves, planes, fields), (size_u, size_y, size_v) = self._model, coefficients, self._shape
        # These operators are the slopes of the step's own in η².
        pull, rises = planes[PULL, :, :, None] * (fields[U_DRIFT] != 0), (step.in_y.first > 0).astype(np.float64)
        slopes = from_y(fd.Operator(self._along_y, rises, 1 - rises).applied(by_y(values)), values)
        fd.Operator(self._along_u, by_u(pull), self._halves).applied(by_u(values), onto=by_u(slopes))
        by_log = 4 * fields[HALF_SQUARE] * slopes * by_change
        if step.cross is not None:
            crossed = step.cross.add_to(np.zeros(values.shape), values) * by_change
            by_log += crossed
            self._by_tied[piece] += np.einsum("uyv->v", crossed)[:size_v]
        if step.in_v is not None:
            outer = by_change.reshape(-1, len(step.in_v)).T @ values.reshape(-1, len(step.in_v))
            self._by_operator[piece] += outer[:size_v, :size_v]
        self._by_log[piece] += by_log.sum()
        factors = [model.local_factor(piece, moves, nudge) for nudge in (0.0, _SKEW_NUDGE)]
        is_free = fields[HALF_SQUARE] < 0.5 * (model.ceiling * model.ceiling)
        below_ceiling = np.einsum("uyv,uyv->uy", by_log, is_free)[:size_u, :size_y]
        self._by_skew[piece] += np.vdot(below_ceiling, np.log(factors[1] / factors[0])) / _SKEW_NUDGE

    def _variance_terms(self, model: CheyetteDynamics, piece: int) -> tuple[Floats, Floats]:
        """Return the variance's operator, and its volatility times its correlation."""
        (drift, volatility), (slope, curvature) = self._variance_coefficients(model, piece), self._v_stencils
        return fd.dense(
            drift[:, None] * slope + 0.5 * volatility[:, None] ** 2 * curvature
        ), model.correlation * volatility

    def _change(self, nudged: CheyetteDynamics) -> float:
        model = self._model
        change = self._by_log @ np.log(nudged.volatilities / model.volatilities) + self._by_skew @ (
            nudged.skews - model.skews
        )
        for piece in np.flatnonzero(nudged.variance_differs(model)).tolist():
            (operator, tied), (old, old_tied) = (self._variance_terms(each, piece) for each in (nudged, model))
            growth = np.divide(tied - old_tied, old_tied, out=np.zeros_like(tied), where=old_tied != 0)
            change += np.vdot(self._by_operator[piece], operator - old) + self._by_tied[piece] @ growth
        return float(change)

    def changes(self) -> Floats:
        return self._amounts @ np.array([self._change(each) for each in self._nudged])
