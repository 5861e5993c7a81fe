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
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.numerics import finite_differences as fd
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel

_SKEW_NUDGE = 1e-4
_KEPT_BYTES = 2**27  # of the steps' operators, beyond which they are set up a second time


@kernel
def _derivatives(values: Floats, drift: Floats, pull: Floats, axis: fd.Axis) -> Floats:
    """Return the scheme's first derivative times `pull`, plus half the second derivative, by (node, inner)."""
    out, last = np.zeros_like(values), len(values) - 1
    for n in range(len(values)):
        row, speed, weight = out[n], drift[n], pull[n]
        for band in range(5):
            near = values[min(max(n + band - 2, 0), last)]
            up, down, bend = axis.rising[n, band], axis.falling[n, band], 0.5 * axis.curvature[n, band]
            for i in range(len(row)):
                row[i] += (weight[i] * (up if speed[i] > 0 else down) + bend) * near[i]
    return out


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
            taken, kept = [self._filled(values)], []
            keeps = 14 * taken[0].nbytes * len(spans) <= _KEPT_BYTES
            for span in spans:
                set_up = self._step_back(span, *self._buffers())
                taken.append(set_up[0](taken[-1]))
                kept.append(set_up if keeps else None)
            for span in reversed(spans):
                (step, coefficients), after = kept.pop() or self._step_back(span, *self._buffers()), taken.pop()
                slopes, by_change = step.reverse(slopes)
                self._gather(step, coefficients, by_change, taken[-1] + span.implicit * (after - taken[-1]))
            return slopes

        return self.roll_back(values, start, end), back

    def _gather(self, step: AdiStep, coefficients: Coefficients, by_change: Floats, values: Floats) -> None:
        model, piece, shape = self._model, coefficients.piece, values.shape
        in_u = _derivatives(
            by_u(values)[0], by_u(coefficients.u_drift)[0], by_u(self._filled(coefficients.pull))[0], self._along_u
        )
        in_y = _derivatives(
            by_y(values)[0], coefficients.y_drift[0], np.ones_like(coefficients.y_drift[0]), self._along_y
        )
        by_log = 2 * coefficients.square * (in_u.reshape(shape) + from_y(in_y, shape)) * by_change
        if step.cross is not None:
            crossed = step.cross(values) * by_change
            by_log += crossed
            self._by_tied[piece] += crossed.sum(axis=(0, 1))
        if step.in_v is not None:
            self._by_operator[piece] += by_change.reshape(-1, shape[2]).T @ values.reshape(-1, shape[2])
        self._by_log[piece] += by_log.sum()
        factors = [model.local_factor(piece, coefficients.moves, nudge) for nudge in (0.0, _SKEW_NUDGE)]
        below_ceiling = np.einsum("uyv,uyv->uy", by_log, coefficients.square < model.ceiling**2)
        self._by_skew[piece] += np.vdot(below_ceiling, np.log(factors[1] / factors[0])) / _SKEW_NUDGE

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
