"""The lattice solves the Cheyette pricing equation in three dimensions, by alternating directions (ADI).

See Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", section 6. The
scheme is Douglas's, with Craig and Sneyd's second pass where the variance is correlated with the rate.
The first axis is not x but u = x + c(t) y, which is close to the swap rate. An exercise boundary then
hardly moves with y, and a dozen nodes serve for it. Values are held in units of a strip of bonds that spans
the trade's life. In money they would be steep exponentials at the far nodes; in these units they are bounded.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.adi_step import AdiStep, Cross, by_u, by_y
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
    square: Floats  # η²
    pull: Floats  # of η² on the drift of u
    u_drift: Floats
    y_drift: Floats  # with y first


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

        central = fd.stencils(self._u, 1, 2, 2, edge_reach=1)
        self._along_u = self._axis(central, central, fd.stencils(self._u, 2, 2, 2))
        rising, falling = fd.stencils(self._y, 1, 1, 2), fd.stencils(self._y, 1, 2, 1)
        self._along_y = self._axis(rising, falling, np.zeros_like(rising))
        self._u_slope = fd.dense(central)
        self._v_slope = fd.dense(fd.stencils(self._states, 1, 2, 2))
        self._v_curvature = fd.dense(fd.stencils(self._states, 2, 2, 2))

    @staticmethod
    def _axis(rising: Floats, falling: Floats, curvature: Floats) -> fd.Axis:
        """Build an axis's stencils. A drift out of the grid is dropped at the edge, where following it is unstable."""
        rising, falling = rising.copy(), falling.copy()
        rising[-1] = falling[0] = 0.0
        return fd.Axis(rising, falling, curvature)

    def _tilt(self, time: float) -> tuple[float, float]:
        """Return c(t) and its derivative."""
        left, speed = np.array(self._end - time), self._model.mean_reversion
        return _SWAP_SHARE * float(bond_loadings(speed, left)), -_SWAP_SHARE * float(np.exp(-speed * left))

    def _bonds(self, time: float, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the loadings of bonds with these terms, and their factors in u and in y."""
        loadings = bond_loadings(self._model.mean_reversion, terms)
        in_y = np.exp(np.outer(loadings * (self._tilt(time)[0] - 0.5 * loadings), self._y))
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

    def _strip_terms(self, time: float, x: Floats) -> tuple[Floats, Floats]:
        """Return the strip's mean loading, and the rate at which its moving maturities take value out of it."""
        terms = STRIP * (self._end - time)
        loadings, in_u, in_y = self._bonds(time, terms)
        moving = (1 - STRIP) * np.exp(-self._model.mean_reversion * terms)
        total, loading, by_x, by_variance = (
            ((in_u * weights) @ in_y)[:, :, None] for weights in (1.0, loadings, moving, moving * loadings)
        )
        return loading / total, (by_x * x + by_variance * self._y[:, None]) / total

    def positive_part(self, values: Floats) -> Floats:
        return fd.positive_part(values)

    def step(self, values: Floats) -> Floats:
        self._has_jump = True
        return fd.step(values)

    def today(self, values: Floats) -> float:
        line = values[len(self._u) // 2, 0]
        if len(line) == 1:
            return float(line[0])
        near = np.argsort(np.abs(self._states - self._start), kind="stable")[:5]
        return float(BarycentricInterpolator(self._states[near], line[near], rng=0)(self._start))

    def state_prices(self) -> Floats:
        prices = np.zeros(self._shape)
        prices[len(self._u) // 2, 0] = [self.today(self._filled(unit)) for unit in np.eye(self._shape[2])]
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
        arrays, buffers = [self._filled(values) for values in arrays], self._buffers()
        for span in self._spans(start, end):
            arrays = list(map(self._step_back(span, *buffers)[0], arrays))
        return arrays

    def roll_forward(self, prices: Floats, start: int, end: int) -> Floats:
        buffers = self._buffers()
        for span in reversed(self._spans(end, start) if start != end else []):
            prices = self._step_back(span, *buffers)[0].reverse(prices)[0]
        return prices

    def _filled(self, values: Floats) -> Floats:
        return np.ascontiguousarray(np.broadcast_to(values, self._shape))

    def _buffers(self) -> tuple[Floats, Floats]:
        size_u, size_y, size_v = self._shape
        return np.empty((1, size_u, 5, size_y * size_v)), np.empty((1, size_y, 5, size_u * size_v))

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
        volatility = np.median(self._origin.volatilities)
        return bool(volatility**2 * np.diff(-times).max() > _RINGING * np.diff(self._u).min() ** 2)

    def _variance_terms(self, model: CheyetteDynamics, piece: int) -> tuple[Floats, Floats]:
        """Return the variance's operator, and its volatility times its correlation."""
        assert model.variance is not None
        assert model.vols_of_variance is not None
        drift, volatility = model.variance.coefficients(self._states, model.vols_of_variance[piece])
        operator = drift[:, None] * self._v_slope + 0.5 * volatility[:, None] ** 2 * self._v_curvature
        return operator, model.correlation * volatility

    def _step_back(self, span: Span, in_u: Floats, in_y: Floats) -> tuple[AdiStep, Coefficients]:
        model, size_v, (time, length, implicit) = self._model, self._shape[2], span
        speed, piece = model.mean_reversion, int(model.pieces(np.array(time)))
        tilt, tilt_slope = self._tilt(time)
        y = self._y[None, :, None]
        x = self._u[:, None, None] - tilt * y
        to_x, to_y = model.exposures(np.array([time]))
        moves = to_x * x + to_y * y
        local = model.volatilities[piece] * model.local_factor(piece, moves)
        square = np.minimum(local**2 * self._variance, model.ceiling**2)
        y_drift = square - 2 * speed * y

        loading, rate = self._strip_terms(time, x)
        u_drift = tilt * y_drift - loading * square + ((1 + tilt_slope) * y - speed * x)
        fd.bands(in_u, by_u(u_drift), by_u(0.5 * square), by_u(np.repeat(rate, size_v, axis=2)), *self._along_u)
        y_drift = by_y(y_drift)
        nothing = np.zeros_like(y_drift)
        fd.bands(in_y, y_drift, nothing, nothing, *self._along_y)

        in_v, smooth_v, cross = None, None, None
        if model.variance is not None and model.vols_of_variance is not None:
            in_v, tied = self._variance_terms(model, piece)
            smooth_v = np.asarray(np.linalg.inv(np.eye(size_v) - implicit * length * in_v).T, np.float64)
            if model.correlation:
                weights = np.sqrt(square) * tied
                weights[0] = weights[-1] = weights[:, :, 0] = weights[:, :, -1] = 0.0
                cross = Cross(weights, self._u_slope, self._v_slope, loading)
        step = AdiStep(length, implicit, in_u, in_y, in_v, smooth_v, cross)
        return step, Coefficients(piece, moves, square, tilt - loading, u_drift, y_drift)
