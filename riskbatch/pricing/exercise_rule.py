"""An exercise rule by regression (Longstaff and Schwartz, "Valuing American Options by Simulation").

It is fitted on paths of its own, so that a price under it has no foresight and is a lower bound. What is
regressed is the gain from exercising now over holding on. Where the gain from exercising has no closed
form it is regressed too, and the rule never exercises where that is negative.

The fit has noise of its own, which pricing paths cannot show. Its blocks are independent, so each group of them
says how far it pulls the coefficients. Replicates add those pulls with balanced signs, and so lie as far from the
rule as the rule does from one fitted on endless paths. What they change in a figure is that figure's error.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import hadamard

from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.pricing.callable_payoff import States
from riskbatch.pricing.sampling import RULE_REPLICATES

# Knots for the first two variables, as quantiles. A range accrual's value is far from polynomial.
_KNOTS, _HINGED = np.array([0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.25, 0.5, 0.75]), np.repeat([0, 1], [7, 3])
_OUTLIERS = 5e-4
_PATHS_PER_TERM = 8
_MOST_SORTED = 4096
_GROUPS = RULE_REPLICATES + 1
_SIGNS = np.vstack([np.zeros(_GROUPS), hadamard(_GROUPS)[1:] * np.sqrt(_GROUPS / RULE_REPLICATES)])


@kernel
def _fill_terms(
    out: Floats, variables: Floats, bounds: Floats, centres: Floats, scales: Floats, knots: Floats, hinged: Ints
) -> None:
    """The rows are 1, the variables, their products, and a hinge in variable `hinged[k]` at each knot k."""
    count = len(variables)
    out[0] = 1.0
    for n in range(count):
        x, given, lowest, highest, centre, scale = (
            out[1 + n], variables[n], bounds[0, n], bounds[1, n], centres[n], scales[n]
        )  # fmt: skip
        for p in range(len(x)):
            x[p] = (min(max(given[p], lowest), highest) - centre) * scale
    row = 1 + count
    for n in range(count):
        for m in range(n, count):
            product, x, y, row = out[row], out[1 + n], out[1 + m], row + 1
            for p in range(len(x)):
                product[p] = x[p] * y[p]
    for k in range(len(knots)):
        hinge, x, knot = out[row + k], out[1 + hinged[k]], knots[k]
        for p in range(len(x)):
            hinge[p] = max(x[p] - knot, 0.0)


@dataclass(frozen=True)
class _Basis:
    """A quadratic in all the variables, plus linear splines in the first two."""

    bounds: Floats
    centre: Floats
    scale: Floats
    knots: Floats

    @classmethod
    def spanning(cls, variables: Floats) -> "_Basis":
        ordered = np.sort(variables[:, :_MOST_SORTED], axis=1)
        count = ordered.shape[1] - 1
        lowest, lower, centre, upper, highest = ordered[
            :, (count * np.array([_OUTLIERS, 0.1, 0.5, 0.9, 1 - _OUTLIERS])).astype(int)
        ].T
        width = np.maximum(upper - lower, 0.1 * (highest - lowest))
        scale = np.divide(2.5, width, out=np.zeros_like(width), where=width > 1e-12 * np.abs(centre))
        knots = (ordered[_HINGED, (count * _KNOTS).astype(int)] - centre[_HINGED]) * scale[_HINGED]
        return cls(np.array([lowest, highest]), centre.copy(), scale, knots)

    def terms(self, variables: Floats, spare: int = 0) -> Floats:
        """By (term, path), with some `spare` rows after them."""
        count, paths = variables.shape
        out = np.empty(((count + 1) * (count + 2) // 2 + len(self.knots) + spare, paths))
        _fill_terms(out, np.ascontiguousarray(variables), self.bounds, self.centre, self.scale, self.knots, _HINGED)
        return out


@dataclass(frozen=True)
class _Decision:
    basis: _Basis
    coefficients: Floats  # by (target, the rule and then its replicates, term)

    @classmethod
    def fit(cls, variables: Floats, deflators: Floats, hedge: Floats, targets: Floats, groups: Ints) -> "_Decision":
        """Least squares in money of the date, weighted by the deflator: under that date's forward measure.

        The targets are the gain over holding on and, unless it is exact, the gain itself.
        The hedge has a mean of 0 in every state. As one more term it takes most of the noise out of the fit.
        """
        basis = _Basis.spanning(variables)
        terms, paths = basis.terms(variables, 2), len(deflators)
        if paths < _PATHS_PER_TERM * (len(terms) - 2):
            terms[len(variables) + 1 if paths > 4 * _PATHS_PER_TERM else 1 :] = 0.0
        terms[-2:] = 10 * np.clip(hedge / deflators, -10, 10) * (paths > 4 * _PATHS_PER_TERM) * terms[:2]
        weighted = terms * np.sqrt(deflators)
        moments = weighted @ weighted.T
        # Under one factor the variables are nearly functions of each other, so small directions are dropped.
        inverse = np.linalg.pinv(moments, rcond=1e-10, hermitian=True)
        fitted = targets @ terms.T @ inverse
        misses = targets - fitted @ terms * deflators
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        by_run = [misses[:, first:last] @ terms[:, first:last].T for first, last in pairwise([*starts, paths])]
        pulls = _SIGNS[:, groups[starts]] @ np.stack(by_run, axis=1) @ inverse
        return cls(basis, (fitted[:, None] + pulls)[..., :-2])

    def exercises(self, variables: Floats, rules: int | None = None) -> Flags:
        """By (rule, path), for the first few rules."""
        return (self.coefficients[:, :rules] @ self.basis.terms(variables)).min(axis=0) > 0

    def never(self) -> "_Decision":
        return _Decision(self.basis, np.zeros_like(self.coefficients))


@dataclass(frozen=True)
class ExerciseRule:
    decisions: tuple[_Decision | None, ...]  # None exercises whenever the exact gain is positive
    exact_gains: bool

    @classmethod
    def fit(cls, states: States, gains: Floats, exact_gains: bool, blocks: int) -> "ExerciseRule":
        """The paths are in `blocks` independent runs of one length."""
        held, hedge = np.zeros((2, gains.shape[1]))
        groups = np.arange(len(held)) * blocks // len(held) % _GROUPS
        decisions: list[_Decision | None] = [None] * len(gains)
        for date in range(len(gains) - 1, -1, -1):
            hedge += states.hedges[date]
            paths = np.flatnonzero(gains[date] > 0) if exact_gains else np.arange(len(held))
            if not (exact_gains and date == len(gains) - 1):
                # If no path is in the money, nothing is known in favour of exercising: the fit is to 0.
                seen = paths if len(paths) else np.arange(1)
                variables, now = states.variables[date][:, seen], gains[date, seen]
                targets = np.array([now - held[seen], now][: 2 - exact_gains]) * (len(paths) > 0)
                decision = _Decision.fit(variables, states.deflators[date, seen], hedge[seen], targets, groups[seen])
                # A fit can cross 0 where the gains never do, as with legs that only pay the holder.
                decisions[date] = decision = decision if (now > 0).any() else decision.never()
                paths = seen[decision.exercises(variables, 1)[0]]
            held[paths], hedge[paths] = gains[date, paths], 0.0
        return cls(tuple(decisions), exact_gains)

    def exercises(self, date: int, variables: Floats, gains: Floats) -> Flags:
        """Whether to exercise on this date, by (the rule and then its replicates, path)."""
        decision, now = self.decisions[date], np.zeros((_GROUPS, len(gains)), np.bool_)
        paths = np.flatnonzero(gains > 0) if self.exact_gains else slice(None)
        now[:, paths] = True if decision is None else decision.exercises(variables[:, paths])
        return now

    def stopping_dates(self, states: States, gains: Floats, first: int = 0) -> Ints:
        """By (rule, path): the first exercise from date `first` on; the number of dates where there is none."""
        stops = np.full((_GROUPS, gains.shape[1]), len(gains))
        paths, waiting = np.arange(gains.shape[1]), np.ones(stops.shape, np.bool_)
        for date in range(first, len(gains)):
            now = waiting & self.exercises(date, states.variables[date][:, paths], gains[date, paths])
            rules, places = np.nonzero(now)
            stops[rules, paths[places]] = date
            waiting ^= now
            live = waiting.any(axis=0)
            paths, waiting = paths[live], waiting[:, live]
        return stops


def gains_at(gains: Floats, stops: Ints) -> Floats:
    """`stops` has the paths on its last axis."""
    taken = gains[np.minimum(stops, len(gains) - 1), np.arange(gains.shape[1])]
    return np.where(stops < len(gains), taken, 0.0)


def replicate_changes(gains: Floats, stops: Ints) -> Floats:
    """The mean gain under each replicate, less that under the rule."""
    differ = np.flatnonzero((stops != stops[0]).any(axis=0))
    taken = gains_at(gains[:, differ], stops[:, differ])
    return (taken[1:] - taken[0]).sum(axis=1) / gains.shape[1]
