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

import numpy as np
from scipy.linalg import hadamard, lu_factor, lu_solve

from riskbatch.numerics.arrays import Flags, Floats, Ints, Singles
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff, ExerciseStates
from riskbatch.pricing.exercise.outlook import Outlook
from riskbatch.pricing.exercise.regression import (
    NO_HEDGES,
    Basis,
    Hedges,
    fitted_values,
    hedge_gains,
    moments_of,
    on_paths,
    penalised,
    sorted_sample,
)
from riskbatch.pricing.paths.sampling import RULE_REPLICATES

# Halving or doubling any of the next four moves a callable's price by under 1 bp of notional.
_NEAR = 0.35  # the share of paths that count as near the boundary. Their weights fade out half as far again.
_ROUGH_RIDGE, _LOCAL_RIDGE = 1e-4, 1e-3
_SOFT = 0.1  # of the band: in the fit alone, exercise comes in over this distance, so that no shock makes a rule jump
_ROUGH_VARIABLES = 7
_GROUPS = RULE_REPLICATES + 1
_SIGNS = np.vstack([np.zeros(_GROUPS), hadamard(_GROUPS)[1:] * np.sqrt(_GROUPS / RULE_REPLICATES)])


@kernel
def _near(margins: Singles, band: float, blocks: int) -> tuple[Ints, Ints]:
    """Return the paths within the band, and the edges of each block's. Its last is repeated up to whole lanes."""
    near, edges, count = np.empty(len(margins) + 1, np.int64), np.zeros(blocks + 1, np.int64), 0
    for block in range(blocks):
        for p in range(block * len(margins) // blocks, (block + 1) * len(margins) // blocks):
            near[count] = p
            count += abs(margins[p]) < band
        while count % LANES:
            near[count], count = near[count - 1], count + 1
        edges[block + 1] = count
    return near[:count], edges


@kernel
def _local_targets(margins: Singles, band: float, near: Ints, deflators: Floats, advantages: Floats) -> Floats:
    """Return the weights and the weighted misses of the paths near the boundary. A repeated path counts once."""
    out = np.empty((2, len(near)))
    for n in range(len(near)):
        p = near[n]
        weight = (1 - (margins[p] / band) ** 2) * (n == 0 or p != near[n - 1])
        out[0, n], out[1, n] = weight * deflators[p], weight * (advantages[p] - margins[p] * deflators[p])
    return out


@kernel
def _corrected(rough: Singles, band: float, near: Ints, changes: Singles) -> Singles:
    """Return the margins by (rule, path). The changes are for the paths within the band, and fade out at its edge."""
    margins = np.empty((len(changes), len(rough)), np.float32)
    for rule in range(len(changes)):
        for p in range(len(rough)):
            margins[rule, p] = rough[p]
    for n in range(len(near)):
        p = near[n]
        share = np.float32(min(3 - 3 * (rough[p] / band) ** 2, 1.0))
        for rule in range(len(changes)):
            margins[rule, p] = rough[p] + share * changes[rule, n]
    return margins


@kernel
def _margins(
    regressors: Singles, rough: Basis, coefficients: Floats, band: float, local: Basis, corrections: Floats
) -> Singles:
    margins = fitted_values(rough, regressors, coefficients.reshape(1, -1), 0, regressors.shape[1])[0]
    near = _near(margins, band, 1)[0]
    return _corrected(margins, band, near, fitted_values(local, on_paths(regressors, near), corrections, 0, len(near)))


@kernel
def _stop(stops: Ints, waiting: Flags, paths: Ints, margins: Singles, date: int) -> None:
    """Stop each rule on those of these paths where its margin is positive, unless it has stopped before."""
    for n in range(len(paths)):
        p, latest = paths[n], 0
        for rule in range(len(stops)):
            stops[rule, p] = min(stops[rule, p], date if margins[rule, n] > 0 else stops[rule, p])
            latest = max(latest, stops[rule, p])
        waiting[p] = latest > date


@dataclass(frozen=True)
class Decision:
    """A decision is the exercise rule on one date."""

    outlook: Outlook
    rough: Basis
    rough_coefficients: Floats  # of its terms, and then of the hedge's
    band: float
    local: Basis
    corrections: Floats  # by (the rule and then its replicates, term)
    never: bool  # a fit can cross 0 where the gains never do, as with legs that only pay the holder

    @classmethod
    def fit(
        cls, outlook: Outlook, states: ExerciseStates, date: int, advantages: Floats, blocks: int
    ) -> tuple["Decision", Singles, Floats]:
        """Fit a decision to each path's deflated advantage. Return it with its margins and its hedge's gains."""
        regressors, deflators, paths = (
            outlook.regressors(states.variables[date]),
            states.deflators[date],
            len(advantages),
        )
        ordered, hedges = sorted_sample(regressors), Hedges(states.hedges[date], deflators)
        rough = Basis.spanning(ordered[:_ROUGH_VARIABLES], 3, (3, 1, 1))
        (moments,), (sums,) = moments_of(rough, regressors, hedges, deflators, advantages, np.array([0, paths]))
        coefficients = np.linalg.solve(penalised(moments, _ROUGH_RIDGE), sums)
        margins = fitted_values(rough, regressors, coefficients[None], 0, paths)[0]
        hedged = hedge_gains(rough, regressors, coefficients, hedges.gains, 0, paths)

        rank = int(_NEAR * paths)
        band = 1.5 * float(np.partition(np.abs(margins), rank)[rank]) + 1e-100
        (near, edges), local = _near(margins, band, blocks), Basis.spanning(ordered, outlook.leading, (3, 2, 2))
        variables, targets = (
            on_paths(regressors, near),
            _local_targets(margins, band, near, deflators, advantages - hedged),
        )
        moments, sums = moments_of(local, variables, NO_HEDGES, targets[0], targets[1], edges)
        factor = lu_factor(penalised(moments.sum(axis=0), _LOCAL_RIDGE), check_finite=False)
        correction = lu_solve(factor, sums.sum(axis=0), check_finite=False)
        pulls = _SIGNS[:, np.arange(blocks) % _GROUPS] @ (sums - moments @ correction)
        corrections = np.ascontiguousarray(correction + lu_solve(factor, pulls.T, check_finite=False).T)
        margins = _corrected(margins, band, near, fitted_values(local, variables, correction[None], 0, len(near)))[0]
        never = not states.gains[date].max() > 0
        return cls(outlook, rough, coefficients, band, local, corrections, never), margins, hedged

    def margins(self, regressors: Singles, rules: int) -> Singles:
        """Return the advantage of exercise by (rule, path), under the first few rules."""
        return _margins(
            regressors, self.rough, self.rough_coefficients, self.band, self.local, self.corrections[:rules]
        )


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
        for date in range(len(gains) - 1, -1, -1):
            outlook = Outlook.of(payoff, date, states.variables[date])
            decision, margins, hedged = Decision.fit(outlook, states, date, gains[date] - hedges - held, blocks)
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
        margins = decision.margins(decision.outlook.regressors(on_paths(states.variables[date], paths)), rules)
        return self.bounded(states, date, paths, margins[:, : len(paths)] * states.deflators[date].take(paths))

    def stopping_dates(
        self, states: ExerciseStates, first: int = 0, end: int | None = None, rules: int = _GROUPS
    ) -> Ints:
        """Return by (rule, path) the first exercise from date `first` on and before `end`, or else `end`."""
        end = len(self.decisions) if end is None else end
        stops, waiting = np.full((rules, states.gains.shape[1]), end), np.ones(states.gains.shape[1], np.bool_)
        for date in range(first, end):
            paths = np.flatnonzero(waiting & (states.gains[date] > 0) if self.exact_gains else waiting)
            decision = self.decisions[date]
            if self.exact_gains and date == len(self.decisions) - 1:
                stops[:, paths] = np.minimum(stops[:, paths], date)
            elif len(paths) and (self.exact_gains or not decision.never):
                regressors = decision.outlook.regressors(on_paths(states.variables[date], paths))
                _stop(stops, waiting, paths, decision.margins(regressors, rules), date)
        return stops

    def stops_and_regrets(self, states: ExerciseStates, kept: Ints) -> tuple[Ints, Floats]:
        """Return the `stopping_dates`, and what each path is expected to lose by stopping on its `kept` date."""
        stops, waiting = np.full((_GROUPS, len(kept)), len(self.decisions)), np.ones(len(kept), np.bool_)
        regrets = np.zeros(len(kept))
        for date in range(len(self.decisions)):
            may_stop = (waiting | (kept > date)) & (states.gains[date] > 0 if self.exact_gains else True)
            paths = np.flatnonzero(may_stop | (kept == date))
            margins, kept_dates = self.margins(states, date, paths, _GROUPS), kept[paths]
            _stop(stops, waiting, paths, np.sign(margins).astype(np.float32), date)
            regrets[paths] += np.maximum(np.where(kept_dates == date, -margins[0], margins[0]), 0.0) * (
                kept_dates >= date
            )
        return stops, regrets

    def hedge_gains(self, states: ExerciseStates, date: int, paths: Ints) -> Floats:
        """Return the deflated gains of the hedge from this date to the next, on paths that hold on."""
        decision, gains = self.decisions[date], on_paths(states.hedges[date], paths)
        regressors = decision.outlook.regressors(on_paths(states.variables[date], paths))
        return hedge_gains(decision.rough, regressors, decision.rough_coefficients, gains, 0, gains.shape[1])[
            : len(paths)
        ]


@kernel
def mean_gains(gains: Floats, stops: Ints) -> Floats:
    """Return the mean gain under the rule, and then each replicate's less that. `stops` is by (rule, path)."""
    totals = np.zeros(len(stops))
    for p in range(gains.shape[1]):
        taken = gains[stops[0, p], p] if stops[0, p] < len(gains) else 0.0
        totals[0] += taken
        for rule in range(1, len(stops)):
            if stops[rule, p] != stops[0, p]:
                totals[rule] += (gains[stops[rule, p], p] if stops[rule, p] < len(gains) else 0.0) - taken
    return totals / gains.shape[1]
