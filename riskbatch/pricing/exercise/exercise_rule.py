"""An exercise rule is found by regression (Longstaff and Schwartz, "Valuing American Options by Simulation").

It is fitted on paths of its own, so that a price under it has no foresight and is a lower bound. What is regressed is
the advantage of exercising now over holding on, in money of the date and under its forward measure. A rough fit on
all the paths finds the boundary, and a richer one on the paths near it corrects that.

The rough fit also finds a hedge in bonds up to the next date. Its gains have a mean of 0 in every state, and taking
them out of what the paths pay removes most of the noise (Potters, Bouchaud and Sestovic, "Hedged Monte-Carlo").

The fit has noise of its own, which pricing paths cannot show. Its blocks are independent, so each group of them
says how far it pulls the coefficients. Replicates add those pulls with balanced signs, and so lie as far from the
rule as the rule does from one fitted on endless paths. What they change in a figure is that figure's error.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff, ExerciseStates
from riskbatch.pricing.exercise.outlook import Outlook
from riskbatch.pricing.exercise.regression import Basis, moments_of, ridge_solution
from riskbatch.pricing.paths.sampling import RULE_REPLICATES

# Halving or doubling any of the next four moves a callable's price by under 1 bp of notional.
_NEAR = 0.35  # the share of paths that count as near the boundary. Their weights fade out half as far again.
_ROUGH_RIDGE, _LOCAL_RIDGE = 1e-4, 1e-3
_SOFT = 0.1  # of the band: in the fit alone, exercise comes in over this distance, so that no shock makes a rule jump
_ROUGH_VARIABLES = 7
_HEDGE_SCALE = 30.0  # which makes a bond's gain over a period about as large as the other terms
_HEDGE_TERMS = 3  # a hedge is linear in the constant and the first two variables
_GROUPS = RULE_REPLICATES + 1
_SIGNS = np.vstack([np.zeros(_GROUPS), hadamard(_GROUPS)[1:] * np.sqrt(_GROUPS / RULE_REPLICATES)])


class HedgedTerms(NamedTuple):
    """Hedged terms are a basis's terms on some paths, followed by each bond's gain times the first few of those."""

    rows: Floats
    size: int  # of the basis's own

    @classmethod
    def of(cls, basis: Basis, regressors: Floats, hedges: Floats, deflators: Floats) -> "HedgedTerms":
        rows, count = basis.terms(regressors, _HEDGE_TERMS * len(hedges)), len(basis)
        gains = _HEDGE_SCALE * np.clip(hedges / deflators, -1, 1)
        np.multiply(rows[:_HEDGE_TERMS, None], gains, out=rows[count:].reshape(_HEDGE_TERMS, *gains.shape))
        return cls(rows, count)

    def means(self, coefficients: Floats) -> Floats:
        return coefficients[: self.size] @ self.rows[: self.size]

    def hedge_gains(self, coefficients: Floats, hedges: Floats) -> Floats:
        """Return the hedge's deflated gains. They are not clipped as in the fit, so that their mean is exactly 0."""
        holdings = coefficients[self.size :].reshape(_HEDGE_TERMS, -1).T @ self.rows[:_HEDGE_TERMS]
        return _HEDGE_SCALE * (holdings * hedges).sum(axis=0)


@kernel
def _near(margins: Floats, band: float) -> Ints:
    near, count = np.empty(len(margins), np.int64), 0
    for p in range(len(margins)):
        near[count] = p
        count += abs(margins[p]) < band
    return near[:count]


@kernel
def _corrected(rough: Floats, band: float, near: Ints, changes: Floats) -> Floats:
    """Return the margins by (rule, path). The changes are for the paths within the band, and fade out at its edge."""
    margins = np.empty((len(changes), len(rough)))
    for rule in range(len(changes)):
        own, change = margins[rule], changes[rule]
        for p in range(len(rough)):
            own[p] = rough[p]
        for n in range(len(near)):
            own[near[n]] += change[n] * min(3 - 3 * (rough[near[n]] / band) ** 2, 1.0)
    return margins


@kernel
def _stop(stops: Ints, waiting: Flags, paths: Ints, margins: Floats, date: int) -> None:
    """Stop each rule on those of these paths where its margin is positive, unless it has stopped before."""
    for n in range(len(paths)):
        p, latest = paths[n], 0
        for rule in range(len(stops)):
            stops[rule, p] = min(stops[rule, p], date) if margins[rule, n] > 0 else stops[rule, p]
            latest = max(latest, stops[rule, p])
        waiting[p] = latest > date


@dataclass(frozen=True)
class Decision:
    """A decision is the exercise rule on one date."""

    outlook: Outlook
    rough: Basis
    rough_coefficients: Floats  # of its `HedgedTerms`
    band: float
    local: Basis
    corrections: Floats  # by (the rule and then its replicates, term)
    never: bool  # a fit can cross 0 where the gains never do, as with legs that only pay the holder

    @classmethod
    def fit(
        cls, outlook: Outlook, states: ExerciseStates, date: int, advantages: Floats, groups: Ints
    ) -> tuple["Decision", Floats, Floats]:
        """Fit a decision to each path's deflated advantage. Return it with its margins and its hedge's gains."""
        regressors, hedges = outlook.regressors(states.variables[date]), states.hedges[date]
        deflators = states.deflators[date]
        rough = Basis.spanning(regressors[:_ROUGH_VARIABLES], 3, (3, 1, 1))
        terms = HedgedTerms.of(rough, regressors, hedges, deflators)
        coefficients = ridge_solution(moments_of(terms.rows, deflators), terms.rows @ advantages, _ROUGH_RIDGE)
        margins, hedged = terms.means(coefficients), terms.hedge_gains(coefficients, hedges)

        rank = int(_NEAR * len(margins))
        band = 1.5 * float(np.partition(np.abs(margins), rank)[rank]) + 1e-100
        near, local = _near(margins, band), Basis.spanning(regressors, outlook.leading, (3, 2, 2))
        weights = 1 - (margins[near] / band) ** 2
        rows, weighted = local.terms(regressors.take(near, 1)), weights * deflators[near]
        moments, misses = moments_of(rows, weighted), weights * (advantages - hedged - margins * deflators)[near]
        correction = ridge_solution(moments, rows @ misses, _LOCAL_RIDGE)
        change = correction @ rows
        misses -= change * weighted
        starts = np.flatnonzero(np.diff(groups[near], prepend=-1))
        by_run = np.array([rows[:, first:last] @ misses[first:last] for first, last in pairwise([*starts, len(near)])])
        pulls = ridge_solution(moments, (_SIGNS[:, groups[near[starts]]] @ by_run).T, _LOCAL_RIDGE).T
        margins = _corrected(margins, band, near, change[None])[0]
        never = not (states.gains[date] > 0).any()
        return cls(outlook, rough, coefficients, band, local, correction + pulls, never), margins, hedged

    def margins(self, regressors: Floats, rules: int) -> Floats:
        """Return the advantage of exercise by (rule, path), under the first few rules."""
        rough = self.rough_coefficients[: len(self.rough)] @ self.rough.terms(regressors)
        near = _near(rough, self.band)
        return _corrected(rough, self.band, near, self.corrections[:rules] @ self.local.terms(regressors.take(near, 1)))


def _bounded(margins: Floats, gains: Floats, decision: Decision, exact_gains: bool, is_last: bool) -> Floats:
    """Bound the margins, since holding on is worth at least nothing, and after the last date exactly nothing."""
    if not exact_gains:
        return -np.abs(margins) if decision.never else margins
    return gains + np.zeros_like(margins) if is_last else np.minimum(margins, gains)


@dataclass(frozen=True)
class ExerciseRule:
    decisions: tuple[Decision, ...]
    exact_gains: bool

    @classmethod
    def fit(cls, payoff: CallablePayoff, states: ExerciseStates, blocks: int) -> "ExerciseRule":
        """Fit the rule backwards from the last date. The paths come in `blocks` independent runs of one length."""
        gains, decisions, exact_gains = states.gains, list[Decision](), payoff.has_exact_gains
        held, hedges = np.zeros((2, gains.shape[1]))
        groups = np.arange(len(held)) * blocks // len(held) % _GROUPS
        for date in range(len(gains) - 1, -1, -1):
            outlook = Outlook.of(payoff, date, states.variables[date])
            decision, margins, hedged = Decision.fit(outlook, states, date, gains[date] - hedges - held, groups)
            decisions.insert(0, decision)
            hedges += hedged
            bounded = _bounded(
                margins * states.deflators[date], gains[date], decision, exact_gains, len(decisions) == 1
            )
            shares = np.clip(0.5 + bounded / (_SOFT * decision.band * states.deflators[date]), 0, 1)
            held += shares * (gains[date] - hedges - held)
        return cls(tuple(decisions), exact_gains)

    def bounded(self, states: ExerciseStates, date: int, paths: Ints, margins: Floats) -> Floats:
        """Cut the deflated margins on some paths to what is known without a regression."""
        is_last = date == len(self.decisions) - 1
        return _bounded(margins, states.gains[date].take(paths), self.decisions[date], self.exact_gains, is_last)

    def margins(self, states: ExerciseStates, date: int, paths: Ints, rules: int = 1) -> Floats:
        """Return the deflated advantage of exercise on some paths, by (the rule and then its replicates, path)."""
        decision = self.decisions[date]
        margins = decision.margins(decision.outlook.regressors(states.variables[date].take(paths, 1)), rules)
        margins *= states.deflators[date].take(paths)
        return self.bounded(states, date, paths, margins)

    def stopping_dates(
        self, states: ExerciseStates, first: int = 0, end: int | None = None, rules: int = _GROUPS
    ) -> Ints:
        """Return by (rule, path) the first exercise from date `first` on and before `end`, or else `end`."""
        end = len(self.decisions) if end is None else end
        stops, waiting = np.full((rules, states.gains.shape[1]), end), np.ones(states.gains.shape[1], np.bool_)
        for date in range(first, end):
            paths = np.flatnonzero(waiting & (states.gains[date] > 0) if self.exact_gains else waiting)
            _stop(stops, waiting, paths, self.margins(states, date, paths, rules), date)
        return stops

    def stops_and_regrets(self, states: ExerciseStates, kept: Ints) -> tuple[Ints, Floats]:
        """Return the `stopping_dates`, and what each path is expected to lose by stopping on its `kept` date."""
        stops, waiting = np.full((_GROUPS, len(kept)), len(self.decisions)), np.ones(len(kept), np.bool_)
        regrets = np.zeros(len(kept))
        for date in range(len(self.decisions)):
            may_stop = (waiting | (kept > date)) & (states.gains[date] > 0 if self.exact_gains else True)
            paths = np.flatnonzero(may_stop | (kept == date))
            margins, kept_dates = self.margins(states, date, paths, _GROUPS), kept[paths]
            _stop(stops, waiting, paths, margins, date)
            regrets[paths] += np.maximum(np.where(kept_dates == date, -margins[0], margins[0]), 0.0) * (
                kept_dates >= date
            )
        return stops, regrets

    def hedge_gains(self, states: ExerciseStates, date: int, paths: Ints) -> Floats:
        """Return the deflated gains of the hedge from this date to the next, on paths that hold on."""
        decision, hedges = self.decisions[date], states.hedges[date].take(paths, 1)
        regressors = decision.outlook.regressors(states.variables[date].take(paths, 1))
        terms = HedgedTerms(decision.rough.terms(regressors), len(decision.rough))
        return terms.hedge_gains(decision.rough_coefficients, hedges)


def gains_at(gains: Floats, stops: Ints) -> Floats:
    """Return each path's gain on its stopping date, or 0 if it never stops. `stops` has the paths on its last axis."""
    taken = gains[np.minimum(stops, len(gains) - 1), np.arange(gains.shape[1])]
    return np.where(stops < len(gains), taken, 0.0)


def replicate_changes(gains: Floats, stops: Ints) -> Floats:
    """Return the mean gain under each replicate, less that under the rule."""
    differ = np.flatnonzero((stops != stops[0]).any(axis=0))
    taken = gains_at(gains[:, differ], stops[:, differ])
    return (taken[1:] - taken[0]).sum(axis=1) / gains.shape[1]
