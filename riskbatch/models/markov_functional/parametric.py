"""`markov_functional_parametric` has L + δ = b exp(d x − ½ d² var x) at each fixing, in the terminal measure.

See Kaisajuntti, "A Parametric n-Dimensional Markov-Functional Model in the Terminal Measure". A bond over
the numeraire is the mean of Π (1 + τ L), which is a sum over subsets of y = τ (L + δ) / (1 − τ δ).

Two things keep a long structure usable. The highest orders, whose means come from rates that no path reaches, are left
out; each term is a martingale, so that adds no arbitrage. And importance sampling draws the paths with the spot
measure's drift at today's rates, or a multiple of it, which tames the bonds' tails.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import iso
from riskbatch.models.calibration.reporting import constants
from riskbatch.models.markov_functional import subsets
from riskbatch.models.markov_functional.dynamics import Observer
from riskbatch.models.markov_functional.model import Functional
from riskbatch.models.markov_functional.parametric_bonds import WholeCurves, observe
from riskbatch.models.markov_functional.sight import SeenDates
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

_USUAL_TERMS, MOST_TERMS = 512, 2**16
FAR_DRIFT = 2.0  # times the spot measure's: where the tails are heavy, paths go further out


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
    def forms(self) -> subsets.Forms:
        return subsets.Forms(self.means, self.powers, self.sums, self.to_fixings, self._drift_weights)

    @property
    def top_share(self) -> float:
        """The top share is the largest share of a bond that the highest order holds."""
        return float((self.sums[:, -1] / self.sums.sum(axis=1)).max())

    def exact_order(self, rates: int) -> int:
        order = self.order or subsets.affordable_order(rates, _USUAL_TERMS)
        return min(order, rates, self.sums.shape[1] - 1)

    @property
    def takes_near_dates(self) -> bool:
        """Far from the spot measure's drift, a rate's own is not even enough within a step to be bridged."""
        return not self.has_heavy_tails

    @property
    def has_heavy_tails(self) -> bool:
        return self.drift_multiple == FAR_DRIFT

    def observer(self, dates: SeenDates, shares: Floats) -> Observer:
        whole = np.flatnonzero(~dates.is_near & ~dates.is_today)
        firsts, today = dates.firsts[whole], self.sums.sum(axis=1)

        def curves() -> WholeCurves:
            orders = np.array([self.exact_order(self.terminal - first) for first in firsts.tolist()], np.int64)
            return WholeCurves.of(self.forms, self.covariances, dates.steps[whole], firsts, orders, shares[whole])

        own = self.remembered((dates.days[whole].tobytes(), firsts.tobytes()), curves)
        return partial(observe, dates, own, shares, self.powers, self._drift_weights, today)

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
