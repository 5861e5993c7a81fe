"""`markov_functional_parametric`: L + δ = b exp(d x − ½ d² var x) at each fixing, in the terminal measure.

See Kaisajuntti, "A Parametric n-Dimensional Markov-Functional Model in the Terminal Measure". A bond over
the numeraire is the mean of Π (1 + τ L), which is a sum over subsets of y = τ (L + δ) / (1 − τ δ).

Two things keep a long structure usable. The highest orders, whose means come from rates that no path
reaches, are left out; each term is a martingale, so that adds no arbitrage. And paths are drawn with the
spot measure's drift at today's rates, or a multiple of it, and weighted back, which tames the bonds' tails.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.dates import iso, years
from riskbatch.market.market import Market
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm import calibration as lmm_calibration
from riskbatch.models.lmm.model import Lmm, quoted_options
from riskbatch.models.lmm.strip import Strip, quoted_shifts
from riskbatch.models.markov_functional import subsets
from riskbatch.models.markov_functional.calibration import calibrate_on_lmm, with_twin
from riskbatch.models.markov_functional.drivers import Sight
from riskbatch.models.markov_functional.model import Functional
from riskbatch.models.markov_functional.settings import ParametricSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.options import black, black_deviation_at_the_money

_USUAL_TERMS, _MOST_TERMS = 512, 2**16
_NEGLIGIBLE, _SMALL = 2e-6, 5e-3  # shares of a bond
_CORRECTION_PATHS = 131072
_SAFE_DISPLACEMENT = 0.8  # times (σ T)²; at half of this the bonds' means come from rates that no path reaches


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
    displacement: float | None = None  # where it was chosen for this numeraire; a bump keeps it
    drift_multiple: float = 1.0
    caplet_ratios: Floats | float = 1.0  # simulated volatilities over those of the formula for d

    @cached_property
    def to_fixings(self) -> Floats:
        """Entry (i, j) is the covariance of the drivers up to fixing i."""
        return self.covariance(self.lmm.grid.as_of, self.lmm.grid.dates[: self.terminal])

    @cached_property
    def exposures(self) -> Floats:
        """Of the logarithm of the bank account to each driver, at today's rates."""
        return self.lmm.strip.durations[: self.terminal]

    @cached_property
    def _drift_weights(self) -> Floats:
        return self.drift_multiple * self.exposures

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

    def bonds(self, sight: Sight, fixed: Floats, drivers: Iterator[Floats]) -> Iterator[Floats]:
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
        """The root mean square gap to another order in the forward rates, a third of the way to the numeraire."""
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
        best = subsets.affordable_order(count - max(count // 3, 1), _MOST_TERMS)
        figures = lmm_calibration.constants(
            highest_order=self.sums.shape[1] - 1,
            highest_order_share=_top_share(self),
            order_error=self.order_error(best),
        )
        times = strip.grid.times[:count]
        return super().reported() | figures | {"form_b": (times, levels), "form_d": (times, self.powers)}


def _fit_forms(model: ParametricFunctional, highest: int) -> ParametricFunctional:
    """Backwards from the numeraire: b from the curve, and d from the at-the-money caplet.

    Under a rate's own forward measure its driver is a mixture of Gaussians, one for each order of the later rates.
    """
    count, strip = model.terminal, model.lmm.strip
    forwards = (strip.accruals * strip.levels / (1 - strip.accruals * strip.displacements))[:count]
    means, powers, sums = forwards.copy(), np.ones(count), np.zeros((count + 1, highest + 1))
    chances, tilted = np.zeros((2, highest + 1, count))
    sums[:, 0], wanted = 1.0, np.sqrt(model.fixing_variances[:count]) / model.caplet_ratios
    for i in range(count - 1, -1, -1):
        weights, deviation = sums[i + 1, :-1], np.sqrt(model.fixing_variances[i])
        total, later = sums[i + 1].sum(), model.to_fixings[i, i + 1 :] * powers[i + 1 :]
        for _ in range(200):
            shifts, spreads = subsets.cumulants_by_order(chances, powers[i] * later, tilted, i + 1)
            growth = np.exp(shifts + 0.5 * spreads)
            means[i] = forwards[i] * total / (weights @ growth)
            if i == 0:
                break
            # The highest order has no term with this rate in it, so it only pays the strike.
            strike = forwards[i] * total / weights.sum()
            value = weights @ black(means[i] * growth, strike, np.sqrt((powers[i] * deviation) ** 2 + spreads)) / total
            ratio = wanted[i] / float(black_deviation_at_the_money(value, forwards[i]))
            if abs(ratio - 1) < 1e-11:
                break
            powers[i] *= ratio**0.9
        else:
            raise PricingError(
                f"no exponential form fits the caplet on {iso(strip.grid.dates[i])}; raise the displacement"
            )
        sums[i, 1:] = sums[i + 1, 1:] + means[i] * weights * growth
        subsets.add_rate(chances, tilted, i, sums[i + 1], sums[i])
    return replace(model, means=means, powers=powers, sums=sums)


def _top_share(model: ParametricFunctional) -> float:
    return float((model.sums[:, -1] / model.sums.sum(axis=1)).max())


def _fit_orders(model: ParametricFunctional) -> ParametricFunctional:
    """With no volatility the orders' shares fall like Poisson's. Orders are added until they are negligible,
    or until they fall much more slowly than that and are small, or hardly fall at all."""
    count, mean = model.terminal, model.exposures.sum()
    if count <= model.exact_order(count):
        return _fit_forms(model, count)
    best = _fit_forms(model, min(int(binom.isf(0.02, count, mean / count)) + 1, count))
    while (highest := best.sums.shape[1]) <= count and _top_share(best) > _NEGLIGIBLE:
        more = _fit_forms(model, highest)
        fall = _top_share(more) / _top_share(best)
        if fall > 0.8 or (fall * highest > 2.2 * mean and _top_share(best) < _SMALL):
            break
        best = more
    return best


def _displacement(settings: ParametricSettings, market: Market, scope: Exposure) -> float | None:
    """A larger one than `auto` gives for normal quotes, if a numeraire so far off needs it.

    Under a normal volatility σ the logarithm of a T-year numeraire has a term of about σ² T² z² / (2 δ) in a
    standard normal z. Unless that is well below z² / 2, it has no mean.
    """
    if settings.displacement != "auto":
        return None
    strip = Strip.of(settings, market, scope, 1, None)
    if quoted_shifts(market, scope.index, strip.target) is not None:
        return None
    length = min(float(years(scope.end - market.as_of)), strip.grid.times[-1]) if scope.end else strip.grid.times[-1]
    needed = _SAFE_DISPLACEMENT * (length * quoted_options(market, strip).volatilities.mean()) ** 2
    return float(np.clip(needed, strip.displacements[0], 0.8 / strip.accruals.max()))


def _balanced_drift(model: ParametricFunctional) -> float:
    """The spot measure's drift, but down to half of it where a far bond would have a heavy tail in that measure."""
    both = np.triu(model.to_fixings) + np.triu(model.to_fixings, 1).T
    return 0.5 + 0.5 / (1 + float(model.exposures @ both @ model.exposures) / 4)


def calibrate(
    settings: ParametricSettings, market: Market, scope: Exposure, base: ParametricFunctional | None
) -> ParametricFunctional:
    displacement = base.displacement if base else _displacement(settings, market, scope)
    drivers = settings if displacement is None else settings.model_copy(update={"displacement": displacement})

    def build(lmm: Lmm, like: ParametricFunctional | None) -> ParametricFunctional:
        count = int(np.clip(np.searchsorted(lmm.grid.dates, scope.end or lmm.grid.dates[-1]), 2, lmm.grid.rates))
        if settings.order and sum(comb(count, k) for k in range(settings.order + 1)) > _MOST_TERMS:
            raise PricingError(
                f"order {settings.order} on {count} rates is over {_MOST_TERMS:,} terms; lower the order"
            )
        empty = np.empty((0, count + 1))
        model = ParametricFunctional(lmm, count, empty, empty, empty, settings.order, displacement)
        if like is not None:
            kept = replace(model, caplet_ratios=like.caplet_ratios, drift_multiple=like.drift_multiple)
            return _fit_forms(kept, like.sums.shape[1] - 1)
        model = _fit_orders(model)
        if _top_share(model) < 10 * _NEGLIGIBLE or model.sums.shape[1] > count:
            return replace(model, drift_multiple=_balanced_drift(model))
        # The tails are heavy, so paths go further out.
        if lmm.strip.target != "caplets":
            return replace(model, drift_multiple=2.0)
        # The formula for d takes the highest order as a constant, so simulation corrects it.
        times, highest = lmm.grid.times[:count], model.sums.shape[1] - 1
        for _ in range(2):
            expiries, ratios, errors = model.simulated_ratios(market, _CORRECTION_PATHS)
            ratios = model.caplet_ratios * np.interp(times, expiries, ratios)
            model = _fit_forms(replace(model, caplet_ratios=ratios), highest)
        model = replace(model, drift_multiple=2.0)
        twin = _fit_forms(replace(model, caplet_ratios=ratios + np.interp(times, expiries, errors)), highest)
        return with_twin(model, twin, errors)

    return calibrate_on_lmm(drivers, market, scope, base, build)
