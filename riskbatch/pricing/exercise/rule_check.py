"""An exercise rule is tested at run time by what a richer regression gains over it on fresh paths.

The challenger starts from the rule's own margin, and is quadratic in that and in the regressors, and linear in
forward rates along the whole curve. Each path is decided by a fit to the others, so what it gains has
no foresight: the rule loses at least that.

The same paths measure what a barrier's ramp takes from the right, which no rule can win back.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.exercise.callable_payoff import ExerciseStates
from riskbatch.pricing.exercise.exercise_rule import ExerciseRule, HedgedTerms
from riskbatch.pricing.exercise.regression import Basis, moments_of, ridge_solution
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
    rule: ExerciseRule, states: ExerciseStates, date: int, margins: Floats, advantages: Floats
) -> tuple[Floats, Floats]:
    """Return the challenger's deflated margins, and its hedge's gains."""
    outlook, state, deflators = rule.decisions[date].outlook, states.variables[date], states.deflators[date]
    rule_margins, hedges = margins / deflators, states.hedges[date]
    forwards = np.diff(state[outlook.layout.bonds], axis=0, prepend=0.0)
    variables = np.vstack([rule_margins, outlook.regressors(state)[: outlook.leading], forwards, state[0]])
    basis = Basis.spanning(variables, 1 + outlook.leading, (3, 3))
    rows, size = HedgedTerms.of(basis, variables, hedges, deflators)
    weights = 1 / (1 + (rule_margins / (np.median(np.abs(rule_margins)) + 1e-100)) ** 2)  # the boundary matters most
    misses, fold = weights * (advantages - margins), len(rule_margins) // _FOLDS
    parts = [slice(first, first + fold) for first in range(0, len(rule_margins), fold)]
    moments = [moments_of(rows[:, part], (weights * deflators)[part]) for part in parts]
    sums = [rows[:, part] @ misses[part] for part in parts]
    changes, hedged = np.empty((2, len(rule_margins)))
    for part, fold_moments, fold_sums in zip(parts, moments, sums, strict=True):
        coefficients = ridge_solution(np.sum(moments, axis=0) - fold_moments, np.sum(sums, axis=0) - fold_sums, _RIDGE)
        terms = HedgedTerms(rows[:, part], size)
        changes[part], hedged[part] = terms.means(coefficients), terms.hedge_gains(coefficients, hedges[:, part])
    return margins + changes * deflators, hedged


def rule_loss(rule: ExerciseRule, states: ExerciseStates) -> RuleLoss:
    """Measure what the rule loses to its challenger. The paths must be none that the rule was fitted on."""
    gains = states.gains
    paths, (held, better, hedges, on_ramps) = np.arange(gains.shape[1]), np.zeros((4, gains.shape[1]))
    for date in range(len(gains) - 1, -1, -1):
        margins = rule.margins(states, date, paths)[0]
        richer, hedged = _challenged(rule, states, date, margins, gains[date] - hedges - better)
        hedges += hedged
        held = np.where(margins > 0, gains[date] - hedges, held)
        better = np.where(rule.bounded(states, date, paths, richer) > 0, gains[date] - hedges, better)
        outlook, deflators = rule.decisions[date].outlook, states.deflators[date]
        on_ramps *= margins <= 0
        on_ramps += deflators * outlook.ramp_losses(states.variables[date], margins / deflators)
    losses = better - held
    return RuleLoss(float(losses.mean()), float(losses.std() / np.sqrt(len(paths))), float(on_ramps.mean()))
