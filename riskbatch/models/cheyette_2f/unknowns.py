"""The two-factor model's fits solve for changes to a starting model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.numerics.arrays import Floats, Ints

_SKEW_UNIT, _REVERSION_UNIT = 20.0, 0.03
_USUAL_SECOND_REVERSION, _HIGHEST_SECOND_REVERSION, _LEAST_GAP = 0.3, 3.0, 0.02  # the gap is to the first
HIGHEST_CORRELATION = 0.995


class Unknown(NamedTuple):
    """A parameter has a number for each group of pieces. Its costs are as relative misses of one quote."""

    groups: Ints  # by piece
    step: Floats | float  # of 1 between two groups
    distance: float  # of 1 from the start

    @property
    def penalty(self) -> Floats:
        unit = np.eye(self.groups[-1] + 1)
        return np.vstack([np.reshape(self.step, (-1, 1)) * np.diff(unit, axis=0), self.distance * unit])


@dataclass(frozen=True)
class TwoFactorUnknowns:
    """Parameters that are not named keep their values in the starting model. `volatility` scales both factors."""

    named: Mapping[str, Unknown]
    highest: Floats | None = None  # each group's volatility of variance stays under this
    ceiling: float = np.inf  # over the highest volatility

    @cached_property
    def _places(self) -> dict[str, Ints]:
        firsts = np.cumsum([0, *(each.groups[-1] + 1 for each in self.named.values())])
        return {name: first + each.groups for (name, each), first in zip(self.named.items(), firsts, strict=False)}

    @cached_property
    def penalty(self) -> Floats:
        return np.asarray(block_diag(*(each.penalty for each in self.named.values())), np.float64)

    def by_reversions(self, trials: Floats) -> list[Ints]:
        """Return the rows of the trials, in groups that share their mean reversions."""
        places = [own[0] for name, own in self._places.items() if name.endswith("mean_reversion")]
        kinds = np.unique(trials[:, places], axis=0, return_inverse=True)[1].ravel()
        return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]

    @property
    def usual(self) -> Floats:
        return np.zeros(self.penalty.shape[1])

    def applied_to(self, start: TwoFactor, x: Floats) -> TwoFactor:
        """Return `start` with the changes that `x` stands for. A later date has only the last pieces.

        `x` may have a first axis of trials with the same mean reversions.
        """
        left = slice(-len(start.expiries), None)
        own = {name: x[..., places[left]] for name, places in self._places.items()}
        changes: dict[str, Any] = {
            "volatilities": start.volatilities * np.exp(own["volatility"]),
            "second_volatilities": start.second_volatilities
            * np.exp(own["volatility"] + own.get("second_volatility", 0.0)),
        }
        if "mean_reversion" in own:
            changes["mean_reversion"] = _REVERSION_UNIT * (1 + float(own["mean_reversion"].flat[0]))
        if "second_mean_reversion" in own:
            share = expit(
                own["second_mean_reversion"].flat[0] + logit(_USUAL_SECOND_REVERSION / _HIGHEST_SECOND_REVERSION)
            )
            first = changes.get("mean_reversion", start.mean_reversion)
            changes["second_mean_reversion"] = first + _LEAST_GAP + _HIGHEST_SECOND_REVERSION * float(share)
        if "factor_correlation" in own:
            usual = np.arctanh(start.factor_correlations / HIGHEST_CORRELATION)
            changes["factor_correlations"] = HIGHEST_CORRELATION * np.tanh(usual + own["factor_correlation"])
        if "skew" in own:
            changes["skews"] = _SKEW_UNIT * own["skew"]
        if "vol_of_variance" in own and self.highest is not None:
            highest = self.highest[self.named["vol_of_variance"].groups[left]]
            changes["vols_of_variance"] = highest * expit(own["vol_of_variance"] + logit(np.minimum(1 / highest, 0.5)))
        return replace(start, **changes)

    def bounded(self, start: TwoFactor, x: Floats) -> TwoFactor:
        """Return the model with its ceiling, which a later date takes from the earlier one."""
        model = self.applied_to(start, x)
        own = self.ceiling * float(model.directions.volatilities.max())
        return replace(model, ceiling=own if model.origin is None else model.origin.ceiling)
