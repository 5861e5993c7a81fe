"""The lattice solves the Cheyette pricing equation in three dimensions, by alternating directions (ADI).

See Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", section 6. The
scheme is Douglas's, with Craig and Sneyd's second pass where the variance is correlated with the rate.
The first axis is not x but u = x + c(t) y, which is close to the swap rate. An exercise boundary then
hardly moves with y, and a dozen nodes serve for it. Values are held in units of a strip of bonds that spans
the trade's life. In money they would be steep exponentials at the far nodes; in these units they are bounded.
"""

import statistics
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette import adi_terms
from riskbatch.models.cheyette.adi_step import AdiStep, Cross, by_u, by_y, padded_shape
from riskbatch.models.cheyette.dynamics import CheyetteDynamics, bond_loadings
from riskbatch.models.cheyette.nodes import grid_nodes
from riskbatch.numerics import finite_differences as fd
from riskbatch.numerics.arrays import Floats

STRIP = np.array([0.0, 0.08, 0.2, 0.36, 0.55, 0.76, 1.0])  # its maturities, as shares of the time left
_SWAP_SHARE = 0.45  # c(t) over the last bond's loading; a zero-coupon yield would have ½
_FEWEST_STEPS = 3  # between two dates
_FEWEST_TO_TODAY = 12
# Implicit steps to today start at these shares of the last step. Half as much adds 0.015% to a European, and leaves
# ripples of 0.5% in a digital's delta; twice as much would not fit in the step.
_LAST_STEPS = np.array([0.6, 0.4, 0.2])
_USUAL_NODES = 81  # that those counts are for
_STEPS_AT_ONCE = 32  # whose local volatilities are worked out together
_RINGING = 1.0  # a step's variance over the square of the finest spacing, past which a jump rings


class Span(NamedTuple):
    """A span is one time step."""

    middle: float
    length: float
    implicit: float  # the share of it


class Coefficients(NamedTuple):
    """The fields are the pricing equation's coefficients in one step, by node."""

    piece: int
    moves: Floats  # of the local rate
    planes: Floats
    fields: Floats


class AdiLattice:
    """Values have the shape (u, y, variance); what does not depend on the variance has 1 there."""

    def __init__(self, model: CheyetteDynamics, last_maturity: int) -> None:
        self._model, self._end = model, float(years(last_maturity - model.as_of))
        self._origin, self._sizes = model.origin or model, model.grid.refined(model.level)
        self._u, self._y, self._states, self._variance, self._start = grid_nodes(
            self._origin, self._sizes, last_maturity, model.level
        )
        self._shape = len(self._u), len(self._y), len(self._variance)
        self._has_jump = False  # since the last date
        self._jump_date: int | None = None

        self._padded = size_u, size_y, _ = padded_shape(self._shape)
        self._inside = tuple(map(slice, self._shape))
        self._roots = np.sqrt(self._in_lanes(self._variance))

        central = fd.stencils(self._u, 1, 2, 2, edge_reach=1)
        self._along_u = fd.Axis.of(central, fd.stencils(self._u, 2, 2, 2), size_u)
        rising, falling = fd.stencils(self._y, 1, 1, 2), fd.stencils(self._y, 1, 2, 1)
        rising[-1] = falling[0] = 0.0  # a drift out of the grid is dropped
        self._along_y = fd.Axis.of(rising, falling, size_y)
        self._u_slope = fd.Axis.of(central, 0 * central, size_u)

    @cached_property
    def _v_stencils(self) -> tuple[Floats, Floats]:
        """The variance's stencils are for the slope and for the curvature."""
        return fd.stencils(self._states, 1, 2, 2), fd.stencils(self._states, 2, 2, 2)

    @cached_property
    def _along_v(self) -> tuple[fd.Axis, Floats]:
        """The variance's axis comes with the identity, from which an operator along it makes a matrix."""
        return fd.Axis.of(*self._v_stencils, self._padded[2]), np.eye(self._padded[2])[None]

    def _in_lanes(self, array: Floats) -> Floats:
        """Pad a vector or a matrix over the variance's nodes with zeros."""
        out = np.zeros((self._padded[2],) * array.ndim)
        out[self._inside[2:] * array.ndim] = array
        return out

    def _tilt(self, times: Floats | float) -> Floats:
        """Return c(t)."""
        return _SWAP_SHARE * bond_loadings(self._model.mean_reversion, np.asarray(self._end - times))

    def _bonds(self, time: float, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the loadings of bonds with these terms, and their factors in u and in y."""
        loadings = bond_loadings(self._model.mean_reversion, terms)
        in_y = np.exp(np.outer(loadings * (self._tilt(time) - 0.5 * loadings), self._y))
        return loadings, np.exp(-np.outer(self._u, loadings)), in_y

    def value(self, basket: Baskets) -> Floats:
        in_u, in_y, strip = self._parts(basket)
        return (len(STRIP) * ((basket.weights * in_u) @ in_y) / strip)[:, :, None]

    def _parts(self, basket: Baskets) -> tuple[Floats, Floats, Floats]:
        """Return the factors in u and in y of the basket's bonds, and the sum of the strip's bonds."""
        time = float(years(basket.dates[0] - self._model.as_of))
        _, in_u, in_y = self._bonds(time, years(basket.maturities - basket.dates[0]))
        _, strip_u, strip_y = self._bonds(time, STRIP * (self._end - time))
        return in_u, in_y, strip_u @ strip_y

    def positive_part(self, values: Floats) -> Floats:
        return fd.positive_part(values)

    def step(self, values: Floats) -> Floats:
        self._has_jump = True
        return fd.step(values)

    def today(self, values: Floats) -> float:
        line = values[len(self._u) // 2, 0]
        return float(line[0] if len(line) == 1 else line @ self._start_weights)

    @cached_property
    def _start_weights(self) -> Floats:
        """The start's weights are those of the polynomial through the five nodes nearest to today's variance."""
        near, weights = np.argsort(np.abs(self._states - self._start), kind="stable")[:5], np.zeros(len(self._states))
        for node in near:
            others = self._states[near[near != node]]
            weights[node] = np.prod((self._start - others) / (self._states[node] - others))
        return weights

    def state_prices(self) -> Floats:
        prices = np.zeros(self._shape)
        prices[len(self._u) // 2, 0] = self._start_weights
        return prices

    def _times(self, start: int, end: int) -> Floats:
        """Return the steps' times. They break where the parameters do, and start short, which damps a fresh kink."""
        model, first_day = self._model, self._origin.as_of
        breaks = [start, *model.expiries[(model.expiries > end + 5) & (model.expiries < start - 5)][::-1], end]
        times = [years(np.array([start - model.as_of]))]
        for high, low in pairwise(breaks):
            # Counted as on the origin's date, or a theta would hold the jump from one count to another.
            days = high - (first_day if low == model.as_of else low)
            near_today = 1 + 365 / (high - first_day + 180)
            count = max(int(np.ceil(years(days) * self._sizes.steps_per_year * near_today - 0.2)), 1)
            if high == start:
                fewest = min(_FEWEST_STEPS, (days + 1) // 2) if low > model.as_of else _FEWEST_TO_TODAY
                # Finer nodes ring for longer after a kink, unless the first steps shrink with them.
                count = max(count, round(fewest * max(len(self._u) / _USUAL_NODES, 0.7)))
            times.append(
                years(
                    high
                    - model.as_of
                    - (high - low) * np.linspace(0, 1, count + 1)[1:] ** (1.6 if high == start else 1)
                )
            )
        return np.concatenate(times)

    def roll_back(self, values: Floats, start: int, end: int) -> Floats:
        return self.roll_back_all([values], start, end)[0]

    def roll_back_all(self, arrays: list[Floats], start: int, end: int) -> list[Floats]:
        """Roll back several arrays at once, so that they share the work of setting up each step."""
        if start == end or not arrays:
            return arrays
        arrays = [self._packed(values) for values in arrays]
        for step, _ in self._steps(self._spans(start, end)):
            arrays = list(map(step, arrays))
        return [self._unpacked(values) for values in arrays]

    def roll_forward(self, prices: Floats, start: int, end: int) -> Floats:
        prices = self._packed(prices)
        for step, _ in self._steps(self._spans(end, start)[::-1] if start != end else []):
            prices = step.reverse(prices)[0]
        return self._unpacked(prices)

    def _packed(self, values: Floats) -> Floats:
        packed = fd.empty(self._padded)
        packed[:] = 0.0
        packed[self._inside] = values
        return packed

    def _unpacked(self, packed: Floats) -> Floats:
        return np.ascontiguousarray(packed[self._inside])

    def _spans(self, start: int, end: int) -> list[Span]:
        if self._has_jump:
            self._has_jump, self._jump_date = False, start
        times, first, last = self._times(start, end), 0, 0
        if start == self._jump_date and end > self._model.as_of and self._rings(times):
            times, first = np.insert(times, 1, times[:2].mean()), 2
        if end == self._model.as_of:
            # Today's value is read at one node, which would see whatever still rings from a jump or a kink.
            times, last = np.insert(times, -1, times[-2] * _LAST_STEPS), len(_LAST_STEPS)
        return [
            Span((later + earlier) / 2, later - earlier, 0.5 if first <= n < len(times) - 1 - last else 1.0)
            for n, (later, earlier) in enumerate(pairwise(times))
        ]

    def _rings(self, times: Floats) -> bool:
        """Return whether a jump is too sharp for these steps to damp, and needs Rannacher's two implicit half steps."""
        volatility = statistics.median(self._origin.volatilities.tolist())
        return bool(volatility**2 * np.diff(-times).max() > _RINGING * np.diff(self._u).min() ** 2)

    def _variance_coefficients(self, model: CheyetteDynamics, piece: int) -> tuple[Floats, Floats]:
        assert model.variance is not None
        assert model.vols_of_variance is not None
        return model.variance.coefficients(self._states, model.vols_of_variance[piece])

    @cached_property
    def _variance_by_piece(self) -> dict[int, tuple[fd.Operator, Floats, Floats]]:
        return {}

    def _variance_step(self, piece: int, step: float) -> tuple[Floats, Floats, Floats]:
        """Return the variance's operator, its implicit step and `tied`, laid out for an `AdiStep`."""
        along_v, unit = self._along_v
        if piece not in self._variance_by_piece:
            drift, volatility = map(self._in_lanes, self._variance_coefficients(self._model, piece))
            tied = self._model.correlation * volatility
            tied[0] = tied[len(self._states) - 1] = 0.0
            first, second = (each[:, None] + 0 * unit for each in (drift, 0.5 * volatility**2))
            operator = fd.Operator(along_v, first, second).transposed()
            self._variance_by_piece[piece] = operator, operator.applied(unit)[0], tied
        operator, in_v, tied = self._variance_by_piece[piece]
        return in_v, operator.solved(unit, step)[0], tied

    @cached_property
    def _cross_parts(self) -> tuple[Floats, Floats]:
        return by_u(self._packed(np.ones(1))), self._in_lanes(fd.dense(self._v_stencils[0]).T)

    def _steps(self, spans: list[Span]) -> Iterator[tuple[AdiStep, Coefficients]]:
        """Set up these steps in turn. Each one overwrites the coefficients of the one before."""
        for first in range(0, len(spans), _STEPS_AT_ONCE):
            yield from self._some_steps(spans[first : first + _STEPS_AT_ONCE])

    def _some_steps(self, spans: list[Span]) -> Iterator[tuple[AdiStep, Coefficients]]:
        model, speed, times = self._model, float(self._model.mean_reversion), np.array([span.middle for span in spans])
        has_variance = model.variance is not None and model.vols_of_variance is not None
        is_tied, pieces, left = has_variance and bool(model.correlation), model.pieces(times), self._end - times
        tilts, tilt_slopes, maturities = self._tilt(times), -_SWAP_SHARE * np.exp(-speed * left), np.outer(left, STRIP)
        strips = np.stack([bond_loadings(speed, maturities), (1 - STRIP) * np.exp(-speed * maturities)], axis=1)
        to_x, to_y = model.exposures(times)
        moves = np.outer(to_x, self._u)[:, :, None] + np.outer(to_y - tilts * to_x, self._y)[:, None, :]
        locals_ = model.volatilities[pieces, None, None] * model.local_factor(pieces[:, None, None], moves)

        planes = np.zeros((adi_terms.PLANES, *self._padded[:2]))
        fields = fd.empty((adi_terms.LOADING + 1 if is_tied else adi_terms.CROSS, *self._padded))
        fields[:, len(self._u) :] = 0.0
        lines = fields.reshape(len(fields), self._padded[0], -1)
        drift, diffusion, rate = lines[: adi_terms.RATE + 1, None]
        in_u = fd.Operator(self._along_u, drift, diffusion, rate)
        in_v, smooth_v, tied, cross = None, None, self._roots, None
        if is_tied:
            ones, v_slope = self._cross_parts
            cross = Cross(
                fields[adi_terms.CROSS], fd.Operator(self._u_slope, ones, ones, lines[adi_terms.LOADING :]), v_slope
            )
        for n, ((_, length, implicit), piece) in enumerate(zip(spans, pieces.tolist(), strict=True)):
            if has_variance:
                in_v, smooth_v, tied = self._variance_step(piece, implicit * length)
            adi_terms.fill_planes(planes, locals_[n], self._u, self._y, strips[n], speed, tilts[n], tilt_slopes[n])
            adi_terms.fill_fields(lines, planes, self._roots, tied, float(model.ceiling), len(self._u))
            in_y = fd.Operator(self._along_y, by_y(fields[adi_terms.Y_RISE]), by_y(fields[adi_terms.Y_FALL]))
            step = AdiStep(length, implicit, in_u, in_y, in_v, smooth_v, cross)
            yield step, Coefficients(piece, moves[n], planes, fields)
