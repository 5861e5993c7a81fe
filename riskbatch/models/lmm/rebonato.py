"""Rebonato's approximation takes a swap rate as a displaced lognormal, with its exposures frozen at today's.

See White and Rebonato, "A Swaption Volatility Model using Markov Regime Switching", 2.2. The exposures
here are the full derivatives, with no flat-curve shortcut, and the dates need not be on the tenor grid.

Frozen exposures overstate a long swap's variance v, by 5% to 20% at 30 years into 30. The option is on bonds
with weights c, whose logarithms load β √v on the swap rate's normal score. Were they Gaussian, it would be worth
Σ c N(d − β √v). To second order at the money, that is Rebonato's value at the variance v / (1 + κ v), with

    κ = m₃ / (3 m₁) − (m₂ / m₁)² / 4,   mₖ = Σ c βᵏ.

β is taken at a flat volatility, so that κ does not depend on what is being fitted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, double, load, store
from riskbatch.numerics.options import black, black_deviation_at_the_money


@inline
def _covary(spread: Floats, risk: Floats, first: int, last: int, loadings: Floats, links: Floats) -> None:
    """Fill `spread` with Σ ρ(i, j) risk(j), for the rates from `first` to `last`."""
    for i in range(first, last):
        spread[i] = -risk[i]  # both sweeps count the diagonal
    for f in range(loadings.shape[1]):
        total = 0.0
        for i in range(first, last):
            total = (1.0 if f else links[i]) * total + loadings[i, f] * risk[i]
            spread[i] += loadings[i, f] * total
        total = 0.0
        for i in range(last - 1, first - 1, -1):
            total += loadings[i, f] * risk[i]
            spread[i] += loadings[i, f] * total
            total *= 1.0 if f else links[i]


@kernel
def _cell_variances(
    exposures: Floats, spans: Ints, lengths: Floats, volatilities: Floats, loadings: Floats, links: Floats, pieces: Ints
) -> tuple[Floats, Ints, Ints]:
    """Return each step and rate's part of each option's variance, as a sparse matrix's data, columns and offsets."""
    offsets = np.zeros(len(spans) + 1, np.int64)
    offsets[1:] = np.cumsum((lengths > 0).sum(axis=1) * (spans[:, 1] - spans[:, 0]))
    parts, cells = np.empty(offsets[-1]), np.empty(offsets[-1], np.int64)
    risk, spread, place = np.empty(exposures.shape[1]), np.empty(exposures.shape[1]), 0
    for n in range(len(spans)):
        for k in np.flatnonzero(lengths[n] > 0):
            for i in range(spans[n, 0], spans[n, 1]):
                risk[i] = exposures[n, i] * volatilities[k, i]
            _covary(spread, risk, spans[n, 0], spans[n, 1], loadings[pieces[k]], links[pieces[k]])
            for i in range(spans[n, 0], spans[n, 1]):
                parts[place], cells[place] = lengths[n, k] * risk[i] * spread[i], k * volatilities.shape[1] + i
                place += 1
    return parts, cells, offsets


@kernel
def _variances(
    exposures: Floats, spans: Ints, lengths: Floats, volatilities: Floats, loadings: Floats, links: Floats, pieces: Ints
) -> Floats:
    """Return each option's variance in each step. Neighbouring steps take the lanes that paths usually do."""
    (steps, rates), factors = volatilities.shape, loadings.shape[2]
    width = -(-steps // LANES) * LANES
    sizes, chained = np.zeros((factors, rates, width)), np.ones((factors, rates, width))
    for k in range(steps):
        for i in range(rates):
            chained[0, i, k] = links[pieces[k], i]
            for f in range(factors):
                sizes[f, i, k] = volatilities[k, i] * loadings[pieces[k], i, f]
    by_step, paces = np.zeros(lengths.shape), np.empty(LANES)
    for n in range(len(exposures)):
        for low in range(0, steps, LANES):
            if lengths[n, low] <= 0:
                break
            total = double(0)
            for f in range(factors):
                earlier = double(0)
                for i in range(spans[n, 0], spans[n, 1]):
                    risk, linked = exposures[n, i] * load(sizes, f, i, low), load(chained, f, i, low) * earlier
                    earlier = linked + risk
                    total += risk * (earlier + linked)
            store(paces, 0, total)
            for k in range(low, min(low + LANES, steps)):
                by_step[n, k] = lengths[n, k] * paces[k - low]
    return by_step


def _dampings(exposures: Floats, bonds: Floats, strip: Strip, covariances: Floats) -> Floats:
    """Return each option's κ.

    `covariances` are those of its rate with each of the strip's, up to a factor by option.
    """
    loadings = np.cumsum(covariances * strip.durations, axis=1) / (covariances * exposures).sum(axis=1, keepdims=True)
    weighted = bonds[:, 1:] * loadings
    first, second, third = (each.sum(axis=1) for each in (weighted, weighted * loadings, weighted * loadings**2))
    return np.maximum(third / (3 * first) - (second / first) ** 2 / 4, 0.0)


def _lengths(times: Floats, grid: TenorGrid) -> Floats:
    return np.clip(times[:, None] - grid.step_times[:-1], 0.0, np.diff(grid.step_times))


def _spans(exposures: Floats) -> Ints:
    matters = exposures != 0
    return np.column_stack([matters.argmax(axis=1), matters.shape[1] - matters[:, ::-1].argmax(axis=1)])


@dataclass(frozen=True)
class FrozenOptions:
    """Each option's rate S is a displaced lognormal, and S plus its displacement starts at `levels`."""

    times: Floats
    grid: TenorGrid  # the model's, with a step ending on each expiry
    correlation: Correlation
    levels: Floats
    exposures: Floats  # of ln(S + its displacement), by (option, rate)
    spans: Ints  # the first rate that matters, and the one after the last
    lengths: Floats  # the years of each step that come before expiry
    dampings: Floats  # κ

    @classmethod
    def of(cls, options: CalibrationOptions, strip: Strip, correlation: Correlation) -> "FrozenOptions":
        exposures, bonds = strip.exposures(options.floating, options.annuity)
        levels, spans = exposures.sum(axis=1), _spans(exposures)
        grid = strip.grid.with_steps(strip.grid.as_of + np.round(365 * options.times).astype(np.int64))
        lengths = _lengths(options.times, grid)
        exposures = exposures / levels[:, None]
        spent = lengths @ (correlation.terms(grid)[2][:, None] == np.arange(len(correlation.shapes))) + 1e-300
        covariances = np.einsum("np,pni->ni", spent / spent.sum(axis=1)[:, None], exposures @ correlation.matrices())
        dampings = _dampings(exposures, bonds, strip, covariances)
        return cls(options.times, grid, correlation, levels, exposures, spans, lengths, dampings)

    @classmethod
    def with_exposures(
        cls, exposures: Floats, times: Floats, grid: TenorGrid, correlation: Correlation
    ) -> "FrozenOptions":
        """Build options that are good only for their deviations, which are in the exposures' units."""
        lengths = _lengths(times, grid)
        return cls(times, grid, correlation, np.ones(len(times)), exposures, _spans(exposures), lengths, 0 * times)

    @classmethod
    def caplets(cls, strip: Strip, correlation: Correlation) -> "FrozenOptions":
        """Build caplets on the strip's own rates. The first has fixed, and runs for one step."""
        grid, rates = strip.grid, np.arange(strip.grid.rates)
        times = np.maximum(grid.times[:-1], grid.step_times[1])
        lengths = _lengths(times, grid)
        spans = np.column_stack([rates, rates + 1])
        return cls(times, grid, correlation, strip.levels, np.eye(grid.rates), spans, lengths, np.zeros(grid.rates))

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The extent is the numbers of steps and of rates that any of the options depends on."""
        return int(self.lengths.any(axis=0).sum()), int(self.spans[:, 1].max())

    def table(self, volatility: Volatility) -> Floats:
        return volatility.table(self.grid, *self.extent)

    def step_variances(self, volatility: Volatility) -> Floats:
        return self.by_step(self.table(volatility))

    def cell_slopes(self, table: Floats) -> sparse.csr_array:
        """Return the Jacobian of the options' log deviations in the log volatilities of a `table`.

        The table must cover at least the `extent`.
        """
        terms = self.correlation.terms(self.grid)
        parts, cells, offsets = _cell_variances(self.exposures, self.spans, self.lengths, table, *terms)
        parts /= np.repeat(np.add.reduceat(parts, offsets[:-1]), np.diff(offsets))
        return sparse.csr_array((parts, cells, offsets), shape=(len(self.times), table.size))

    def moved(self, gains: Baskets, strip: Strip, matrix: Floats) -> "FrozenOptions":
        """Return the same options on a nearby strip. `matrix` is the correlation matrix."""
        exposures, bonds = strip.exposures_of(gains)
        levels = exposures.sum(axis=1)
        exposures /= levels[:, None]
        dampings = _dampings(exposures, bonds, strip, exposures @ matrix)
        return replace(self, levels=levels, exposures=exposures, dampings=dampings)

    def deviations(self, volatility: Volatility) -> Floats:
        return self.table_deviations(self.table(volatility))

    def by_step(self, table: Floats) -> Floats:
        """Return each option's variance in each step."""
        return _variances(self.exposures, self.spans, self.lengths, table, *self.correlation.terms(self.grid))

    def table_deviations(self, table: Floats) -> Floats:
        return np.sqrt(self.by_step(table).sum(axis=1))

    def time_values(self, deviations: Floats, offsets: Floats) -> Floats:
        """Return out-of-the-money option values by (option, strike). `deviations` can have more axes in front."""
        levels, damped = self.levels[:, None], deviations / np.sqrt(1 + self.dampings * deviations**2)
        return black(levels, levels + offsets, damped[..., None], np.where(offsets >= 0, 1.0, -1.0))

    def matching(self, values: Floats) -> Floats:
        """Return the deviations at which `time_values` gives these values at the money."""
        damped = matching_deviations(values, self.levels)
        if (self.dampings * damped**2).max() >= 1:
            raise PricingError("a long swaption is quoted above what any volatility gives; set a nearer horizon")
        return damped / np.sqrt(1 - self.dampings * damped**2)

    def highest_values(self) -> Floats:
        """Return the at-the-money values at which the damping halves the variance, or the damped deviation is 2."""
        return black(self.levels, self.levels, np.maximum(2 * self.dampings, 0.25) ** -0.5)


def matching_deviations(values: Floats, levels: Floats) -> Floats:
    deviations = black_deviation_at_the_money(values, levels)
    if np.isnan(deviations).any():
        raise PricingError(
            "an at-the-money option is worth more than its displaced forward, which no lognormal volatility "
            "gives; raise the model's displacement"
        )
    return deviations
