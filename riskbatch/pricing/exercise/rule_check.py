"""An exercise rule is tested at run time by what a richer regression gains over it on fresh paths.

The challenger starts from the rule's own margin, and is quadratic in that and in the regressors, and linear in
forward rates along the whole curve. Each path is decided by a fit to the others, so what it gains has
no foresight: the rule loses at least that.

The same paths measure what a barrier's ramp takes from the right, which no rule can win back.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.pricing.exercise.callable_payoff import ExerciseStates
from riskbatch.pricing.exercise.exercise_rule import ExerciseRule
from riskbatch.pricing.exercise.regression import (
    Basis,
    Hedges,
    fitted_values,
    hedge_gains,
    moments_of,
    penalised,
    sorted_sample,
)
from riskbatch.remarks import Doubt

_FOLDS = 4
_RIDGE = 0.005  # towards the rule: a challenger with much noise of its own would find nothing
_LARGEST_LOSS = 5e-4  # of notional
_ERRORS = 3.0


class RuleLoss(NamedTuple):
    mean: float
    error: float
    on_ramps: float

    def doubts(self, notional: float) -> list[Doubt]:
        doubts = []
        if self.mean > max(_LARGEST_LOSS * notional, _ERRORS * self.error):
            doubts.append(
                Doubt(
                    f"a richer exercise rule gains the holder {1e4 * self.mean / notional:,.0f} bp of notional on "
                    "fresh paths, so the right is undervalued: try more regression_paths, and see upper_bound"
                )
            )
        if self.on_ramps > _LARGEST_LOSS * notional:
            doubts.append(
                Doubt(
                    "on paths its barrier is a ramp, which undervalues the right by about "
                    f"{1e4 * self.on_ramps / notional:,.0f} bp of notional"
                )
            )
        return doubts


def _challenged(
    rule: ExerciseRule, states: ExerciseStates, date: int, regressors: Singles, margins: Floats, advantages: Floats
) -> tuple[Floats, Floats]:
    """Return the challenger's deflated margins, and its hedge's gains."""
    outlook, state, deflators = rule.decisions[date].outlook, states.variables[date], states.deflators[date]
    rule_margins, hedges, bonds = (
        margins / deflators,
        Hedges(states.hedges[date], deflators),
        state[outlook.layout.bonds],
    )
    parts = rule_margins, regressors[: outlook.leading], bonds[0], bonds[1:] - bonds[:-1], state[0]
    variables, edges = np.vstack(parts, dtype=np.float32), np.arange(_FOLDS + 1) * len(margins) // _FOLDS
    basis, sizes = Basis.spanning(sorted_sample(variables), 1 + outlook.leading, (3, 3)), np.abs(rule_margins)
    median = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]
    weights = 1 / (1 + (sizes / (median + 1e-100)) ** 2)  # the boundary matters most
    moments, sums = moments_of(basis, variables, hedges, weights * deflators, weights * (advantages - margins), edges)
    fits = np.linalg.solve(penalised(moments.sum(axis=0) - moments, _RIDGE), (sums.sum(axis=0) - sums)[..., None])
    changes, hedged = np.empty((2, len(margins)))
    for fit, (first, last) in zip(fits[..., 0], pairwise(edges.tolist()), strict=True):
        changes[first:last] = fitted_values(basis, variables, fit[None], first, last)[0]
        hedged[first:last] = hedge_gains(basis, variables, fit, hedges.gains, first, last)
    return margins + changes * deflators, hedged


def rule_loss(rule: ExerciseRule, states: ExerciseStates) -> RuleLoss:
    """Measure what the rule loses to its challenger. The paths must be none that the rule was fitted on."""
    gains = states.gains
    paths, (held, better, hedges, on_ramps) = np.arange(gains.shape[1]), np.zeros((4, gains.shape[1]))
    for date in range(len(gains) - 1, -1, -1):
        decision, deflators = rule.decisions[date], states.deflators[date]
        regressors = decision.outlook.regressors(states.variables[date])
        margins = rule.bounded(states, date, paths, decision.margins(regressors, 1)[0] * deflators)
        richer, hedged = _challenged(rule, states, date, regressors, margins, gains[date] - hedges - better)
        hedges += hedged
        held = np.where(margins > 0, gains[date] - hedges, held)
        better = np.where(rule.bounded(states, date, paths, richer) > 0, gains[date] - hedges, better)
        on_ramps *= margins <= 0
        on_ramps += deflators * decision.outlook.ramp_losses(states.variables[date], margins / deflators)
    losses = better - held
    return RuleLoss(float(losses.mean()), float(losses.std() / np.sqrt(len(paths))), float(on_ramps.mean()))
