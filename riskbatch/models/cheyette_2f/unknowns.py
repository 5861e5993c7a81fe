"""What the two-factor model's calibration solves for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from riskbatch.models.calibration.corrected_fit import Problem
from riskbatch.models.cheyette_2f.formula import Formula
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.targets import Targets
from riskbatch.numerics.arrays import Floats, Ints


class _Costs(NamedTuple):
    """As relative misses of one quote."""

    step: float  # of 1 between two late pieces
    distance: float  # of 1 from the usual


# Each has a number for every piece, for every group of pieces, or just one.
_COSTS = {
    "volatility": _Costs(0.6, 0.01),
    "second_volatility": _Costs(2.0, 0.1),
    "factor_correlation": _Costs(1.5, 0.1),
    "skew": _Costs(2.0, 0.03),
    "vol_of_variance": _Costs(0.3, 0.01),
    "mean_reversion": _Costs(0.0, 0.05),
    "second_mean_reversion": _Costs(0.0, 0.15),
}
_LATE_YEARS = 10.0
_SKEW_UNIT, REVERSION_UNIT = 20.0, 0.03
_USUAL_SECOND_REVERSION, _HIGHEST_SECOND_REVERSION, _LEAST_GAP = 0.3, 3.0, 0.02  # the gap is to the first
_USUAL_CORRELATION, _HIGHEST_CORRELATION = -0.5, 0.995


@dataclass(frozen=True)
class Unknowns:
    """Those of `_COSTS` that the job leaves free, in that order. The others keep their values in the starting model."""

    names: tuple[str, ...]
    unit: float  # of the volatilities
    ends: Floats  # of the pieces, in years
    groups: Ints  # of the pieces
    highest: Floats  # each group's volatility of variance stays under this
    variance_reversion: float
    firmness: float  # of the penalties
    ceiling: float  # over the highest volatility

    @property
    def sizes(self) -> Mapping[str, int]:
        counts = {"volatility": len(self.groups), "mean_reversion": 1, "second_mean_reversion": 1}
        return {name: counts.get(name, len(self.highest)) for name in self.names}

    def places(self, name: str) -> slice:
        first = sum(self.sizes[each] for each in self.names[: self.names.index(name)])
        return slice(first, first + self.sizes[name])

    def applied_to(self, model: TwoFactor, x: Floats) -> TwoFactor:
        """A model of a later date has only the last pieces."""
        own, groups = (
            dict(zip(self.names, np.split(x, np.cumsum(list(self.sizes.values()))[:-1]), strict=True)),
            self.groups[-len(model.expiries) :],
        )
        changes: dict[str, Any] = {"volatilities": self.unit * np.exp(own["volatility"][-len(groups) :])}
        if "mean_reversion" in own:
            changes["mean_reversion"] = REVERSION_UNIT * (1 + float(own["mean_reversion"][0]))
        if "second_mean_reversion" in own:
            share = expit(own["second_mean_reversion"][0] + logit(_USUAL_SECOND_REVERSION / _HIGHEST_SECOND_REVERSION))
            changes["second_mean_reversion"] = (
                changes.get("mean_reversion", model.mean_reversion)
                + _LEAST_GAP
                + _HIGHEST_SECOND_REVERSION * float(share)
            )
        if "second_volatility" in own:
            changes["second_volatilities"] = changes["volatilities"] * np.exp(own["second_volatility"][groups])
            changes["factor_correlations"] = _HIGHEST_CORRELATION * np.tanh(
                own["factor_correlation"][groups] + np.arctanh(_USUAL_CORRELATION)
            )
        if "skew" in own:
            changes["skews"] = _SKEW_UNIT * own["skew"][groups]
        if "vol_of_variance" in own:
            usual = logit(np.minimum(1 / self.highest, 0.5))
            changes["vols_of_variance"] = (self.highest * expit(own["vol_of_variance"] + usual))[groups]
        model = replace(model, **changes)
        if model.origin is not None:
            return replace(model, ceiling=model.origin.ceiling)
        return replace(model, ceiling=self.ceiling * float(model.directions.volatilities.max()))

    def _penalty(self, name: str) -> Floats:
        """Early steps are cheap. Few quotes hold a late piece, which would stray to where the formula fails."""
        unit, costs = np.eye(self.sizes[name]), _COSTS[name]
        times = self.ends[:-1] if name == "volatility" else self.ends[:-1][np.diff(self.groups) > 0]
        stiffness = np.sqrt(np.minimum(times / _LATE_YEARS, 1.0))[: len(unit) - 1, None]
        return np.vstack([costs.step * stiffness * np.diff(unit, axis=0), costs.distance * unit])

    def problem(self, targets: Targets, start: TwoFactor) -> Problem:
        formula = Formula(targets, start, self.variance_reversion)
        return Problem(
            targets,
            start.as_of,
            lambda trials: formula.volatilities([self.applied_to(start, x) for x in trials]),
            lambda x: self.applied_to(start, x),
            self.firmness * block_diag(*map(self._penalty, self.names)),
            np.zeros(sum(self.sizes.values())),
        )
