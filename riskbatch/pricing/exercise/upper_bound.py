"""This module finds an exercise rule's duality gap (Andersen and Broadie, "Primal-Dual Simulation Algorithm for
Pricing Multidimensional American Options").

The right is worth at most its value under the rule plus the gap. On each outer path, the advantage of exercising over
holding on comes from inner paths that branch from it on each exercise date. Their noise widens the gap. So the rule's
hedges are taken out of what they pay, and a branch gets more of them for as long as its noise could matter.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.models.contract import Simulator
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.draws import BranchingDraws
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff
from riskbatch.pricing.exercise.exercise_rule import ExerciseRule
from riskbatch.pricing.paths.rate_paths import observe

_FIRST_PATHS, _GROWTH = 32, 4  # of a branch, and from one round to the next
_ERRORS = 3.0  # a branch is settled once it lies so many standard errors from adding to the gap
_LARGEST_BLOCK = 4096


@dataclass(frozen=True)
class DualityGap:
    """The duality gap is found by nested simulation. The model's time steps must include the exercise dates."""

    payoff: CallablePayoff
    adjusters: Adjusters
    rule: ExerciseRule
    model: Simulator
    seed: int

    def _branches(self, date: int, outers: Ints, inner: int, done: int) -> tuple[Flags, Floats]:
        """Return whether the rule exercises on each outer path, and the advantage of that by (outer, inner path)."""
        payoff, rule, baskets = self.payoff, self.rule, self.payoff.hedged_baskets
        draws = BranchingDraws(self.seed, outers, inner, int(payoff.dates[date]), done)
        simulated = self.model.simulate(draws, int(baskets.dates.max()), int(baskets.maturities.max()))
        states = payoff.states_on(observe(simulated, baskets), self.adjusters, simulated)
        paths = np.arange(len(outers) * inner)
        exercises, advantages = rule.margins(states, date, paths[::inner])[0] > 0, states.gains[date, paths]
        for later in range(date + 1, len(payoff.dates)):
            advantages[paths] -= rule.hedge_gains(states, later - 1, paths)
            stops = rule.margins(states, later, paths)[0] > 0
            advantages[paths[stops]] -= states.gains[later, paths[stops]]
            paths = paths[~stops]
        return exercises, advantages.reshape(-1, inner)

    def _in_blocks(self, date: int, outers: Ints, inner: int, done: int) -> tuple[Flags, Floats]:
        step = max(_LARGEST_BLOCK // inner, 1)
        blocks = [
            self._branches(date, outers[first : first + step], inner, done) for first in range(0, len(outers), step)
        ]
        return np.concatenate([each for each, _ in blocks]), np.concatenate([each for _, each in blocks])

    def _advantages(self, date: int, outers: Ints, most: int, room: Floats) -> tuple[Flags, Floats]:
        """Return whether the rule exercises on each outer path, and the mean advantage of that.

        A wrong decision adds nothing to the gap unless it loses more than the path's `room`.
        """
        done = min(_FIRST_PATHS, most)
        exercises, advantages = self._in_blocks(date, outers, done, 0)
        # A few paths can miss a branch's tail, which the others then stand in for.
        means, variances = (
            advantages.mean(axis=1),
            np.maximum(advantages.var(axis=1), np.median(advantages.var(axis=1))),
        )
        unsettled = np.arange(len(outers))
        while done < most:
            slack = room + np.where(exercises, means, -means)
            unsettled = unsettled[(slack < _ERRORS * np.sqrt(variances / done))[unsettled]]
            if not len(unsettled):
                break
            more = min(1 << ((_GROWTH * done).bit_length() - 1), most)
            advantages = self._in_blocks(date, outers[unsettled], more, done)[1]
            means[unsettled] = (done * means[unsettled] + advantages.sum(axis=1)) / (done + more)
            variances[unsettled], done = np.maximum(variances[unsettled], advantages.var(axis=1)), done + more
        return exercises, means

    def on(self, outers: Ints, inner: int) -> Floats:
        """Return the gap on each of these outer paths. A branch near the boundary gets at least `inner` paths."""
        gaps, given_up = np.zeros((2, len(outers)))
        for date in range(len(self.payoff.dates)):
            exercises, advantages = self._advantages(date, outers, inner, gaps - given_up)
            gaps = np.maximum(gaps, given_up + np.where(exercises, -advantages, advantages))
            given_up -= np.where(exercises, advantages, 0.0)
        return gaps
