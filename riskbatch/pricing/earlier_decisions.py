"""Theta of a right on paths: the later day exercises where the earlier one does.

A new decision on nearly the same path would flip some exercises, and each flip is a jump far larger than a day's
decay. Keeping a decision loses about ε² of the right's value, if the state has moved by ε of its deviation. The
decay is about the share of the time to that date that has passed. So decisions are kept where ε² is well below that.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.callable_payoff import States
from riskbatch.pricing.exercise_rule import ExerciseRule

_LARGEST_LOSS = 0.2  # of the decay; for one day the loss is usually 1% to 3%


def _spread(values: Floats) -> Floats:
    """By date. A few wild paths would decide a variance."""
    return np.abs(values - values.mean(axis=1, keepdims=True)).mean(axis=1)


@dataclass(frozen=True)
class EarlierDecisions:
    """A block of paths on the earlier day."""

    rule: ExerciseRule
    states: States
    gains: Floats
    passed: Floats  # by date: the share of the time to it that lies between the two days

    def stopping_dates(self, states: States, gains: Floats) -> Ints:
        """As `ExerciseRule.stopping_dates`, for the same block on the later day. Near dates are decided afresh."""
        gone = len(self.gains) - len(gains)
        then, now = self.states.variables[gone:, 0], states.variables[:, 0]
        has_moved = _spread(now - then) ** 2 >= _LARGEST_LOSS * self.passed[gone:] * _spread(then) ** 2
        fresh = int(np.flatnonzero(has_moved).max(initial=-1)) + 1
        kept = self.rule.stopping_dates(self.states, self.gains, gone + fresh) - gone
        rule = replace(self.rule, decisions=self.rule.decisions[gone:])
        early = rule.stopping_dates(states, gains[:fresh])
        return np.where(early < fresh, early, kept)
