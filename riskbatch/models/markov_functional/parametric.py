"""`markov_functional_parametric` has L + δ = b exp(d x − ½ d² var x) at each fixing, in the terminal measure.

See Kaisajuntti, "A Parametric n-Dimensional Markov-Functional Model in the Terminal Measure". A bond over
the numeraire is the mean of Π (1 + τ L), which is a sum over subsets of y = τ (L + δ) / (1 − τ δ).

Two things keep a long structure usable. The highest orders, whose means come from rates that no path reaches, are left
out; each term is a martingale, so that adds no arbitrage. And importance sampling draws the paths with the spot
measure's drift at today's rates, or a multiple of it, which tames the bonds' tails.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import iso
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.markov_functional import subsets
from riskbatch.models.markov_functional.dynamics import TradeDates
from riskbatch.models.markov_functional.model import Functional
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

_USUAL_TERMS, MOST_TERMS = 512, 2**16


class _OnDate(NamedTuple):
    log_means: Floats  # of y where the sampled drivers are 0
    weight_variance: float
    tree: subsets.Tree
    pairs: Floats
    factors: Floats


@dataclass(frozen=True)
class ParametricFunctional(Functional):
    means: Floats  # of y, which give b
    powers: Floats  # d
    sums: Floats  # F today, by (rate, order)
    order: int | None = None
    displacement: float | None = None  # where it was chosen for this numeraire; a later day keeps it
    drift_multiple: float = 1.0
    caplet_ratios: Floats | float = 1.0  # simulated volatilities over those of the formula for d

    @cached_property
    def to_fixings(self) -> Floats:
        """Entry (i, j) is the covariance of the drivers up to fixing i."""
        return self.covariance(self.lmm.grid.as_of, self.lmm.grid.dates[: self.terminal])

    @cached_property
    def exposures(self) -> Floats:
        """The exposures are those of the logarithm of the bank account to each driver, at today's rates."""
        return self.lmm.strip.durations[: self.terminal]

    @cached_property
    def _drift_weights(self) -> Floats:
        return self.drift_multiple * self.exposures

    @property
    def top_share(self) -> float:
        """The top share is the largest share of a bond that the highest order holds."""
        return float((self.sums[:, -1] / self.sums.sum(axis=1)).max())

    def exact_order(self, rates: int) -> int:
        order = self.order or subsets.affordable_order(rates, _USUAL_TERMS)
        return min(order, rates, self.sums.shape[1] - 1)

    def _on_date(self, date: int, m: int) -> _OnDate:
        count, powers = self.terminal, self.powers[m:]
        so_far = self.covariance_to(date, count)
        stopped = np.vstack([self.to_fixings[: m + 1], so_far[m + 1 :]])
        both = np.triu(stopped) + np.triu(stopped, 1).T
        drifts = self._drift_weights @ stopped[:, m:]
        elapsed, whole = (each[m:, m:] * np.outer(powers, powers) for each in (so_far, self.to_fixings))
        tree, order = subsets.subset_tree(count - m, self.exact_order(count - m)), self.exact_order(count - m)
        return _OnDate(
            np.log(self.means[m:]) + powers * drifts - 0.5 * np.diag(elapsed),
            float(self._drift_weights @ both @ self._drift_weights),
            tree,
            subsets.pair_factors(tree.firsts, tree.parents, whole - elapsed),
            subsets.recursion_factors(self.sums[m:], self.means[m:], elapsed, whole, order),
        )

    def bonds(self, sight: TradeDates, fixed: Floats, drivers: Iterator[Floats]) -> Iterator[Floats]:
        past, period, today = np.zeros(fixed.shape[1]), 0, self.sums.sum(axis=1)
        for date, m, x in zip(sight.dates.tolist(), sight.periods.tolist(), drivers, strict=True):
            while period < m:
                period += 1
                past = past + self._drift_weights[period] * fixed[period - 1]
            own = self.remembered(date, lambda: self._on_date(date, m))  # noqa: B023 (it is called at once)
            y = self.powers[m:, None] * x
            y += own.log_means[:, None]
            out = np.empty((len(x) + 1, x.shape[1]))
            subsets.subset_sums(out, np.exp(y, out=y), *own.tree, own.pairs, own.factors)
            out *= np.exp(-past - self._drift_weights[m + 1 :] @ x[1:] - 0.5 * own.weight_variance)
            out /= today[m:, None]
            yield out

    def check_horizon(self, last_maturity: int) -> None:
        super().check_horizon(last_maturity)
        if last_maturity > (end := self.lmm.grid.dates[self.terminal]):
            raise PricingError(
                f"the trade needs rates to {iso(last_maturity)}, and the numeraire matures on {iso(end)}"
            )

    def order_error(self, other: int) -> float:
        """Return the forward rates' root mean square gap to another order, a third of the way to the numeraire."""
        grid, first = self.lmm.grid, max(self.terminal // 3, 1)
        ends = grid.dates[first : self.terminal + 1]
        bonds = Baskets.single(np.full(len(ends), ends[0]), ends, np.ones(len(ends)))
        own, better = (
            np.diff(np.log(model.simulate(Draws(0, 0, 256), int(ends[0]), int(ends[-1])).observe(bonds)), axis=0)
            for model in (self, replace(self, order=other))
        )
        return float(np.sqrt(np.mean(((own - better) / self.lmm.strip.accruals[first : self.terminal, None]) ** 2)))

    def reported(self) -> dict[str, tuple[Floats, Floats]]:
        strip, count = self.lmm.strip, self.terminal
        levels = self.means * (1 / strip.accruals - strip.displacements)[:count]
        best = subsets.affordable_order(count - max(count // 3, 1), MOST_TERMS)
        figures = constants(
            highest_order=self.sums.shape[1] - 1,
            highest_order_share=self.top_share,
            order_error=self.order_error(best),
        )
        times = strip.grid.times[:count]
        return super().reported() | figures | {"form_b": (times, levels), "form_d": (times, self.powers)}
