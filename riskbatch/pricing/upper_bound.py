"""The duality gap of an exercise rule (Andersen and Broadie, "Primal-Dual Simulation Algorithm for
Pricing Multidimensional American Options").

The right is worth at most its value under the rule plus the gap. On each outer path, the values of
exercising and of holding on come from inner paths that branch from it on each exercise date. Their noise
can only widen the gap.
"""

import numpy as np

from riskbatch.models.contract import Simulator
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import BranchingDraws
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.callable_payoff import CallablePayoff, States
from riskbatch.pricing.exercise_rule import ExerciseRule, gains_at
from riskbatch.pricing.rate_paths import observe


def duality_gap(
    payoff: CallablePayoff,
    adjusters: Adjusters,
    rule: ExerciseRule,
    model: Simulator,
    seed: int,
    outer: int,
    inner: int,
) -> float:
    """On one outer path. The model's time steps must include the exercise dates."""
    baskets = payoff.baskets

    def branch(date: int, paths: int) -> tuple[States, Floats]:
        draws = BranchingDraws(seed, outer, paths, int(payoff.dates[date]))
        simulated = model.simulate(draws, int(baskets.dates.max()), int(baskets.maturities.max()))
        return payoff.states_and_gains(observe(simulated, baskets), adjusters, simulated)

    dates = np.arange(len(payoff.dates))
    if payoff.has_exact_gains:
        # Exercise that gains nothing is never best, so those dates need no inner paths.
        dates = dates[branch(len(dates) - 1, 2)[1][:, 0] > 0]
    gap, given_up = -np.inf, 0.0
    for date in dates.tolist():
        states, gains = branch(date, inner)
        now, later = gains[date].mean(), gains_at(gains, rule.stopping_dates(states, gains, date + 1)[0]).mean()
        exercises = rule.exercises(date, states.variables[date][:, :1], gains[date, :1])[0, 0]
        gap = max(gap, given_up + (0.0 if exercises else now - later))
        given_up += later - now if exercises else 0.0
    return float(max(gap, given_up))
