"""This module changes an LMM's correlation while its swaptions keep their prices.

The smooth fit of volatility has too few numbers to undo what a correlation does to each swaption. So the volatilities
are scaled, by piece of time and by time to fixing, until the model's own formula gives the prices that it gave before.
The correlation is either given, or fitted in the same least squares to options on spreads.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.calibration.options import CalibrationOptions, options_on
from riskbatch.models.lmm.between_quotes import fitted_swaptions
from riskbatch.models.lmm.calibration import reachable
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.lmm.pieces import KINDS, Pieces
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.numerics.arrays import Floats, Ints

AnyLmm = TypeVar("AnyLmm", bound=Lmm)

NUDGE = 1e-6
_SWAPTION_TOLERANCE = 5e-4  # the relative miss that costs as much as one prior deviation
_SETTLED = 1e-5  # in the optimiser's numbers, which leaves a swaption within about 1e-8
_LONGEST_STEP, _NEAR = 0.7, 0.1  # in a logit or a logarithm
_MOST_STEPS = 150


class Spreads(NamedTuple):
    """The correlation is fitted to these options on spreads."""

    exposures: Floats  # by (option, rate)
    times: Floats
    tolerances: Floats  # the relative miss that costs as much as one prior deviation
    soft_from: Floats  # a miss beyond this costs in proportion, so one that cannot be met does not wreck the rest
    fits_levels: bool
    factors: int | None


class Held(NamedTuple):
    numbers: Floats  # the optimiser's: the correlation's, and then the scalings'
    offsets: Floats  # the logarithm of each swaption's deviation in the model's own formula over the frozen one
    curvature: Floats  # the Hessian, but for the squares of the options' slopes, as the steps have found it


class Swaptions(NamedTuple):
    """The volatilities are fitted to these swaptions. The quoted ones come first."""

    options: CalibrationOptions
    weights: Floats
    quoted: int

    @property
    def expiries(self) -> Ints:
        return self.options.floating.dates


def swaptions_of(market: Market, model: Lmm) -> Swaptions | None:
    """Return the model's calibration swaptions, or None if it is fitted to caplets, which no correlation moves."""
    if model.strip.target == "caplets":
        return None
    rates, weights, quoted = fitted_swaptions(market, model.strip)
    return Swaptions(options_on(market, rates), weights, quoted)


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Return the BFGS update for this change in the gradient, with Powell's damping to keep it positive definite."""
    expected = hessian @ step
    known, found = step @ expected, step @ change
    if found < 0.2 * known:
        change = expected + 0.8 * known / (known - found) * (change - expected)
    return np.asarray(hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / known)


@dataclass(frozen=True)
class Holding(Generic[AnyLmm]):
    start: AnyLmm  # whose volatilities are scaled
    pieces: Pieces
    swaptions: Swaptions | None
    spreads: Spreads | None = None

    @cached_property
    def _swaptions(self) -> FrozenOptions | None:
        own = self.swaptions
        return None if own is None else FrozenOptions.of(own.options, self.start.strip, self.start.correlation)

    @cached_property
    def frozen(self) -> FrozenOptions:
        """The frozen options are the swaptions, and then the spreads."""
        parts = [each for each in (self._swaptions, self.spreads) if each is not None]
        exposures, times = np.vstack([each.exposures for each in parts]), np.hstack([each.times for each in parts])
        grid = self._swaptions.grid if self._swaptions else self.start.grid
        return FrozenOptions.with_exposures(exposures, times, grid, self.start.correlation)

    @cached_property
    def count(self) -> int:
        """The count is the number of swaptions."""
        return len(self.swaptions.weights) if self.swaptions else 0

    @cached_property
    def roots(self) -> tuple[Floats, Floats]:
        """The roots are those of the correlation's prior and of the scalings', with no columns for what is not free."""
        first, second = self.pieces.correlation_root, self.pieces.scaling_root
        return first if self.spreads else first[:, :0], second if self.count else second[:, :0]

    @cached_property
    def cell_weights(self) -> sparse.csr_array:
        return self.pieces.cell_weights(self.frozen.grid)

    def unpacked(self, numbers: Floats) -> tuple[Floats, Floats]:
        """Return the correlation's logits and the scalings' logarithms, from the fit's numbers on the last axis."""
        first, second = self.roots
        return numbers[..., : first.shape[1]] @ first.T, numbers[..., first.shape[1] :] @ second.T

    def _correlation(self, logits: Floats) -> Correlation:
        own, spreads = self.start.correlation, self.spreads
        return self.pieces.correlation(logits, own.shape, spreads.fits_levels, spreads.factors) if spreads else own

    def model(self, numbers: Floats) -> AnyLmm:
        (logits, logs), volatility = self.unpacked(numbers), self.start.volatility
        if self.count:
            volatility = replace(volatility, surface=self.pieces.surface(logs, volatility.surface))
        return replace(self.start, correlation=self._correlation(logits), volatility=volatility)

    def table(self, model: Lmm) -> Floats:
        """Return the volatilities by cell, with what a stochastic volatility adds to each."""
        table = model.volatility.table(self.frozen.grid)
        factors = np.atleast_2d(model.solution.cell_factors if model.solution and self.count else 1.0)
        return table * np.pad(factors, [(0, more) for more in np.subtract(table.shape, factors.shape)], "edge")

    def logs(self, model: Lmm) -> Floats:
        """Return the logarithms of the options' frozen deviations."""
        return np.log(replace(self.frozen, correlation=model.correlation).table_deviations(self.table(model)))

    def own_logs(self, model: Lmm) -> Floats:
        """Return the logarithms of the swaptions' deviations in the model's own formula."""
        if self.swaptions is None or self._swaptions is None:
            return np.zeros(0)
        values = model.as_calibrated().time_values(self.swaptions.options)
        return np.log(self._swaptions.matching(reachable(self._swaptions, values, 0)))

    def turned(self, numbers: Floats) -> list[Correlation]:
        """Return one correlation for each kind of logit, with that kind bumped in all the pieces at once."""
        nudges = NUDGE * np.repeat(np.eye(KINDS), len(self.pieces), axis=1)
        return [self._correlation(each) for each in self.unpacked(numbers)[0] + nudges]

    def logs_and_slopes(self, numbers: Floats) -> tuple[Floats, Floats]:
        """Return the logarithms of the options' frozen deviations, and their Jacobian by (option, number)."""
        model = self.model(numbers)
        frozen, table = replace(self.frozen, correlation=model.correlation), self.table(model)
        here = frozen.by_step(table)
        variances, slopes = here.sum(axis=1), []
        if self.spreads is not None:
            owners = model.correlation.pieces(frozen.grid.steps[:-1])[:, None] == np.arange(len(self.pieces))
            moves = [
                (replace(frozen, correlation=each).by_step(table) - here) @ owners for each in self.turned(numbers)
            ]
            slopes.append(np.hstack(moves) / (2 * NUDGE * variances[:, None]) @ self.roots[0])
        if self.count:
            slopes.append((frozen.cell_slopes(table) @ self.cell_weights).toarray() @ self.roots[1])
        return 0.5 * np.log(variances), np.hstack(slopes)

    @cached_property
    def _costs(self) -> tuple[Floats, Floats]:
        """Each option has a weight on a small miss's square, and 1 over the miss from which it costs in proportion."""
        weights = self.swaptions.weights / _SWAPTION_TOLERANCE if self.swaptions else np.zeros(0)
        if self.spreads is None:
            return weights**2, 0 * weights
        return np.append(weights, 1 / self.spreads.tolerances) ** 2, np.append(0 * weights, 1 / self.spreads.soft_from)

    def pulls(self, misses: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """Return the first two derivatives of each miss's cost, which is the pseudo-Huber loss.

        The second is taken with the first that the last step `expected`, or Newton's steps would overshoot.
        """
        squares, softness = self._costs
        roots = np.sqrt(1 + (softness * misses) ** 2)
        used = np.clip(expected * softness / squares, -1.0, 1.0) * softness * misses / roots
        return squares * misses / roots, squares * (1 - used) / roots

    def response(self, held: Held, slopes: Floats, misses: Floats | None = None) -> Floats:
        """Return the solution's derivative in each log deviation that is wanted, by (number, option).

        Without the `misses`, each option counts as one that is met.
        """
        misses = np.zeros(len(slopes)) if misses is None else misses
        stiffness = self.pulls(misses, self.pulls(misses, misses)[0])[1]
        return np.asarray(cho_solve(cho_factor(slopes.T * stiffness @ slopes + held.curvature), slopes.T * stiffness))

    def solve(self, wanted: Floats, first: Held | None = None, tolerance: float = _SETTLED) -> Held:
        """Solve for the numbers that give `wanted`, or raise PricingError if the steps do not settle.

        `wanted` is the swaptions' `own_logs`, then the spreads' `logs`.

        The options are nearly constraints, so a good step can raise the cost, and Gauss and Newton's steps swing.
        This is sequential quadratic programming, with steps that are limited by their size alone.
        """
        count = sum(root.shape[1] for root in self.roots)
        numbers, offsets, curvature = first or Held(np.zeros(count), np.zeros(0), np.eye(count))
        offsets = offsets if len(offsets) == self.count else self._offsets(self.start)
        (logs, slopes), longest, moved = self.logs_and_slopes(numbers), _LONGEST_STEP, np.zeros(count)
        refresh_at, is_fresh, forces = _NEAR, False, np.zeros(len(logs))
        for _ in range(_MOST_STEPS):
            pulls, stiffness = self.pulls(logs - wanted + np.pad(offsets, (0, len(logs) - self.count)), forces)
            rows = np.sqrt(stiffness)[:, None] * slopes
            step = -cho_solve(cho_factor(rows.T @ rows + curvature), pulls @ slopes + numbers)
            size = max(np.abs(each).max(initial=0.0) for each in self.unpacked(step))
            if size < tolerance and is_fresh:
                return Held(numbers + step, offsets, curvature)
            longest = longest / 2 if size > longest and step @ moved < 0 else min(1.2 * longest, _LONGEST_STEP)
            moved, forces = step / max(size / longest, 1.0), pulls + stiffness * (slopes @ step)
            numbers, before = numbers + moved, slopes
            logs, slopes = self.logs_and_slopes(numbers)
            if not np.isfinite(slopes).all():
                break
            if size > tolerance:
                curvature = _updated(curvature, moved, moved + forces @ (slopes - before))
            # A random volatility's formula is dear, so it is asked only as the steps shrink.
            if is_fresh := size < max(refresh_at, 3 * tolerance):
                offsets, refresh_at = self._offsets(self.model(numbers)), size / 5
        raise PricingError("no scaling of the volatilities holds the swaptions at that correlation")

    def _offsets(self, model: Lmm) -> Floats:
        return self.own_logs(model) - self.logs(model)[: self.count]


def with_swaptions_of(moved: AnyLmm, before: Lmm, market: Market, ratios: Floats | float = 1.0) -> AnyLmm:
    """Return `moved`, scaled until its swaptions' deviations are those of `before` divided by `ratios`."""
    if (swaptions := swaptions_of(market, moved)) is None:
        return moved
    holding = Holding(moved, Pieces.of(moved.grid, swaptions.expiries[:0], int(swaptions.expiries.max())), swaptions)
    return holding.model(holding.solve(holding.own_logs(before) - np.log(ratios)).numbers)
