"""A bumped path, or a later day's, exercises where its base path does.

A new decision on nearly the same path would flip some exercises, and each flip is a jump far larger than the change
that is being measured. At the best boundary, keeping a decision loses only about ε² of the right's value, if the
state has moved by ε of its deviation. Where that is not small, the base's rule decides afresh.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.callable_payoff import States
from riskbatch.pricing.exercise_rule import ExerciseRule

BUMP_REACH = 0.06  # a default bump moves a date a month away by a third of this
_LARGEST_LOSS = 0.2  # of theta; for one day the loss is usually 1% to 3%


def theta_reach(days: int, days_left: Ints) -> Floats:
    """A right decays by about the share of its time that passes."""
    return np.sqrt(_LARGEST_LOSS * days / np.maximum(days_left, 1))


@dataclass(frozen=True)
class KeptDecisions:
    """A block of base paths."""

    rule: ExerciseRule
    states: States
    gains: Floats
    stops: Ints
    reach: Floats  # by date: the largest ε for which a decision is kept

    @classmethod
    def of(cls, rule: ExerciseRule, states: States, gains: Floats, reach: Floats | float) -> "KeptDecisions":
        return cls(rule, states, gains, rule.stopping_dates(states, gains), reach + np.zeros(len(gains)))

    def stopping_dates(self, states: States, gains: Floats) -> Ints:
        """As `ExerciseRule.stopping_dates`, for the same block in another state. Its first dates may be gone."""
        gone = len(self.gains) - len(gains)
        then, now = self.states.variables[gone:, 0], states.variables[:, 0]
        # Mean distances, as a few wild paths would decide a variance.
        spreads = np.abs(then - then.mean(axis=1, keepdims=True)).mean(axis=1)
        has_moved = (np.abs(now - then).mean(axis=1) > self.reach[gone:] * spreads) & (np.ptp(then, axis=1) > 0)
        fresh = int(np.flatnonzero(has_moved).max(initial=-1)) + 1
        if not gone + fresh:
            return self.stops
        kept = self.rule.stopping_dates(self.states, self.gains, gone + fresh) - gone
        early = replace(self.rule, decisions=self.rule.decisions[gone:]).stopping_dates(states, gains[:fresh])
        return np.where(early < fresh, early, kept)
