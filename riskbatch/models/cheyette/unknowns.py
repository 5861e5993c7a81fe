"""This module defines what a Cheyette calibration solves for, and the fast formula that steers it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from riskbatch.models.calibration.corrected_fit import SmileProblem
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.projection import MarkovianProjection
from riskbatch.models.stochastic_volatility.parameters import Formula
from riskbatch.numerics.arrays import Floats, Ints

_SKEW_UNIT = 20.0

Costs = tuple[float, float]  # of a step of 1 between two pieces, and of a distance of 1 from the start


@lru_cache(maxsize=64)
def _penalty(sizes: tuple[int, ...], costs: tuple[Costs, ...]) -> Floats:
    penalties = [
        np.vstack([roughness * np.diff(np.eye(size), axis=0), pull * np.eye(size)])
        for size, (roughness, pull) in zip(sizes, costs, strict=True)
        if size
    ]
    return np.asarray(block_diag(*penalties), np.float64)


@dataclass(frozen=True)
class Steering:
    """The steering formula takes a square-root variance. The scales make that stand in for another process."""

    formula: Formula
    reversion: float
    correlation: float
    volatility_scales: Floats | float = 1.0
    spread_scale: float = 1.0


@dataclass(frozen=True)
class Unknowns:
    """The unknowns are each piece's log volatility, then each group's skew and volatility of variance unless fixed."""

    units: Floats  # of the volatilities
    groups: Ints  # of the pieces
    skews: Floats | None
    vols_of_variance: Floats | None
    highest: Floats  # each group's volatility of variance stays under this
    costs: tuple[Costs, Costs, Costs]  # as misses of one quote
    steering: Steering

    @cached_property
    def _sizes(self) -> list[int]:
        return [len(self.units), *(len(self.highest) * (each is None) for each in (self.skews, self.vols_of_variance))]

    def _parameters(self, trials: Floats) -> Floats:
        """Return the volatilities, skews and volatilities of variance, each by (trial, piece)."""
        pieces, first = self._sizes[0], sum(self._sizes[:2])
        out, given = np.empty((3, len(trials), pieces)), self.vols_of_variance
        out[0] = self.units * np.exp(trials[:, :pieces])
        out[1] = _SKEW_UNIT * trials.take(pieces + self.groups, axis=1) if self.skews is None else self.skews
        out[2] = (self.highest * expit(trials[:, first:])).take(self.groups, axis=1) if given is None else given
        return out

    def applied_to(self, model: Cheyette, x: Floats) -> Cheyette:
        """Return the model with the parameters that `x` stands for. A later date's model has only the last pieces."""
        volatilities, skews, epsilons = self._parameters(x[None])[:, 0, -len(model.expiries) :]
        return replace(
            model,
            volatilities=volatilities,
            skews=skews,
            vols_of_variance=epsilons if model.variance else None,
            calibration=None,
        )

    def problem(self, smile: SmileOptions, start: Cheyette) -> SmileProblem:
        """Return the fitting problem. `start` has the Gaussian volatilities about which the formula is expanded."""
        projection, steering = MarkovianProjection.of(smile.options, start), self.steering
        roots = np.sqrt(smile.options.times)[:, None]

        def formula(trials: Floats) -> Floats:
            parameters = self._parameters(trials)
            parameters[0] *= steering.volatility_scales
            parameters[2] *= steering.spread_scale
            left = parameters[:, :, -len(start.expiries) :]
            return (
                projection.deviations(left, smile.offsets, steering.formula, steering.reversion, steering.correlation)
                / roots
            )

        usual_epsilon = logit(np.minimum(1 / self.highest, 0.5))[: self._sizes[2]]
        usual = np.append(np.zeros(sum(self._sizes[:2])), usual_epsilon)
        return SmileProblem(
            smile,
            start.as_of,
            formula,
            lambda x: self.applied_to(start, x),
            _penalty(tuple(self._sizes), self.costs),
            usual,
        )
