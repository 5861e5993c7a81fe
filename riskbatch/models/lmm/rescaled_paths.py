"""This adjoint finds sensitivities to local volatilities on any model's paths, from its bonds alone.

On a tenor grid, let u(j) be the return on D(j) over an interval, and v(i) = u(i) − u(i + 1) the part that rate i
makes. Scale v(i) by 1 + η(i), with η known at the interval's start, and keep the pivot's return. Every D is then still
a martingale, so this is a nearby model without arbitrage, in which that rate's volatility is a little higher. Between
tenor dates the change in D is linear in maturity.

For rates that are about displaced lognormal, η also holds the relative change in g that earlier changes have made,
with g as in `evolve`. A higher volatility also skews their relative move R within the interval, by Milstein's term
η (R² − E R²) / 2. For rates that are about normal there is neither.

Adding a little of one rate's v / g to another's keeps the martingales too. That gives the slopes in correlation.
"""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.models.adjoint import Slopes
from riskbatch.models.contract import Paths, Simulator
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.observed_dates import BasketEntries
from riskbatch.models.lmm.reverse import Mixes, SpanSlopes, reverse_basket
from riskbatch.numerics.arrays import Floats, Ints, offsets_of, ragged_range
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.sums import add_scaled, total

_LOWEST_WEIGHT = 0.25  # of today's g: a smile can take a rate past where a displaced lognormal ends
_WIDEST_MOVE = 1.0  # relative, in one interval: past this the second-order term is no guide
_TINY = 1e-100


class Changes(Protocol):
    """The changes turn a value's sensitivities to a model into each bucket's change in that value."""

    @property
    def moves_correlations(self) -> bool: ...

    def __call__(self, slopes: SpanSlopes) -> Floats: ...


class _Bonds(NamedTuple):
    """Row `rows[k] + j` is D(j) on date k, for j from `periods[k]` to `last`. Date 0 is today."""

    values: Floats
    rows: Ints
    periods: Ints
    last: int


@inline
def _weight(today: float, near: float, far: float) -> float:
    return max(1 - (1 - today) * far / (near + _TINY), _LOWEST_WEIGHT * today)


@inline
def _skew_slope(
    slopes: Floats, today: float, near: Floats, far: Floats, next_near: Floats, next_far: Floats, squares: Floats
) -> float:
    """Return the sensitivity through Milstein's term. `squares` is scratch space."""
    mean, mass, found = 0.0, _TINY, 0.0
    for p in range(len(slopes)):
        growth = next_near[p] * far[p] / (near[p] * next_far[p] + _TINY)
        squares[p] = min(((growth - 1) / _weight(today, near[p], far[p])) ** 2, _WIDEST_MOVE**2)
        mean, mass = mean + next_far[p] * squares[p], mass + next_far[p]
    for p in range(len(slopes)):
        scale = _weight(today, near[p], far[p]) * next_far[p] / (far[p] + _TINY)
        found += 0.5 * slopes[p] * scale * (squares[p] - mean / mass)
    return found


@inline
def _reverse_interval(
    spans: Floats,
    logits: Floats,
    slopes: Floats,
    bonds: _Bonds,
    k: int,
    pivot: int,
    weights: Floats,
    work: Floats,
    moves: Floats,
) -> None:
    """Take `slopes`, by (tenor date, path), from date k + 1 back to date k.

    If `moves` has room, it gets each rate's v / g, and the slope in that.
    """
    values, rows, periods, last = bonds
    first, running, part, pushed, paths = periods[k + 1], work[0], work[1], work[2 : last + 3], values.shape[1]
    pushed[first:] = 0.0
    for n in range(first, last):
        i = n if n < pivot else last - 1 - (n - max(pivot, first))
        if n in (first, pivot):
            running[:] = 0.0
        j, sign = (i, 1.0) if i < pivot else (i + 1, -1.0)
        slope, outer = slopes[j], values[rows[k] + j]
        near, far, next_near, next_far = (
            values[rows[k] + i],
            values[rows[k] + i + 1],
            values[rows[k + 1] + i],
            values[rows[k + 1] + i + 1],
        )
        for p in range(paths):
            running[p] += sign * slope[p] * outer[p]
        for p in range(paths):
            part[p] = running[p] * (next_near[p] / (near[p] + _TINY) - next_far[p] / (far[p] + _TINY))
        spans[k, i] = total(part)
        if len(moves):
            move, by_move = moves[0, i], moves[1, i]
            for p in range(paths):
                weight = _weight(weights[i], near[p], far[p])
                move[p] = (next_near[p] / (near[p] + _TINY) - next_far[p] / (far[p] + _TINY)) / weight
                by_move[p] = running[p] * weight
        if len(weights):
            for p in range(paths):
                weight = _weight(weights[i], near[p], far[p])
                part[p] *= (1 - weight) / weight
            logits[i] += weights[i] * total(part)
            add_scaled(pushed[i], 1.0, part)
            add_scaled(pushed[i + 1], -1.0, part)
            spans[k, i] += _skew_slope(running, weights[i], near, far, next_near, next_far, part)
    for j in range(first, last + 1):
        slope, old, new, own = slopes[j], values[rows[k] + j], values[rows[k + 1] + j], pushed[j]
        for p in range(paths):
            slope[p] = (slope[p] * new[p] + own[p]) / (old[p] + _TINY)


@kernel
def _reverse(
    adjoints: Floats, bonds: _Bonds, entries: BasketEntries, firsts: Ints, terminal: int, weights: Floats, mixes: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the adjoints of the entries' weights, the logits and the spans. Fill `mixes`, unless it is empty."""
    values, rows, periods, last = bonds
    by_weights, logits, spans = np.zeros(len(entries.weights)), np.zeros(last), np.zeros((len(rows) - 1, last))
    slopes, work, dense = (
        np.zeros((last + 1, values.shape[1])),
        np.empty((last + 3, values.shape[1])),
        np.zeros((2, last + 1)),
    )
    moves = np.empty((2 if len(mixes) else 0, last, values.shape[1]))
    for k in range(len(rows) - 1, -1, -1):
        if k + 1 < len(rows):
            _reverse_interval(spans, logits, slopes, bonds, k, max(terminal, periods[k] + 1), weights, work, moves)
            if len(mixes):
                first = periods[k + 1]
                mixes[k, first:, first:] = np.dot(moves[1, first:], moves[0, first:].T)
        for basket in entries.order[firsts[k] : firsts[k + 1]]:
            reverse_basket(by_weights, adjoints, 0, slopes, values, rows[k], entries, basket, dense)
    return by_weights, logits, spans


@dataclass
class RescaledPaths:
    """Rescaled paths observe more dates than a trade does, so they are not those that the trade is priced on."""

    paths: Paths
    grid: TenorGrid
    terminal: int  # the tenor date on which the numeraire matures; 0 for the spot measure
    weights: Floats  # today's g by rate, or empty
    changes: Changes
    _seen: tuple[Baskets, Ints, _Bonds] = field(init=False)

    def factors(self, dates: Ints) -> list[Floats]:
        return self.paths.factors(dates)

    def observe(self, baskets: Baskets) -> Floats:
        grid = self.grid
        dates = np.union1d(grid.steps[grid.steps <= baskets.dates.max()], baskets.dates)
        last = max(int(grid.locate(baskets.maturities)[0].max()) + 1, self.terminal)
        periods = np.minimum(np.searchsorted(grid.dates, dates, side="right"), last) - 1
        date, place = ragged_range(last + 1 - periods)
        bonds = Baskets.single(dates[date], grid.dates[periods[date] + place], np.ones(len(date)))
        observed = self.paths.observe(Baskets.stack([baskets, bonds]))
        values, starts = observed[len(baskets) :], offsets_of(last + 1 - periods)[:-1]
        # The first of a date's bonds has matured. It is where the line from the next one through today's leads.
        shares = np.minimum((dates - grid.dates[periods]) / np.diff(grid.dates)[periods], 0.999)[:, None]
        values[starts] = (values[starts] - shares * values[starts + 1]) / (1 - shares)
        self._seen = baskets, dates, _Bonds(values, starts - periods, periods, last)
        return observed[: len(baskets)]

    def slopes(self, baskets: Baskets, adjoints: Floats) -> tuple[Floats, SpanSlopes]:
        """Return a value's sensitivities to the entries' weights, and to the model."""
        seen, dates, bonds = self._seen
        assert seen is baskets
        order, (periods, shares) = np.argsort(baskets.dates, kind="stable"), self.grid.locate(baskets.maturities)
        # A bond that matures on its basket's own date can lie at the end of the period before.
        is_early = periods < bonds.periods[np.searchsorted(dates, baskets.dates)][baskets.owner]
        entries = BasketEntries(order, baskets.offsets, periods + is_early, shares * ~is_early, baskets.weights)
        firsts = np.append(np.searchsorted(baskets.dates[order], dates), len(order))
        mixes = np.zeros(((len(dates) - 1) * self.changes.moves_correlations, bonds.last, bonds.last))
        weights, logits, spans = _reverse(
            np.ascontiguousarray(adjoints), bonds, entries, firsts, self.terminal, self.weights, mixes
        )
        return weights, SpanSlopes(logits, dates[:-1], dates[1:], spans, np.unique(baskets.dates), Mixes(dates, mixes))

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        weights, slopes = self.slopes(baskets, adjoints)
        return Slopes(weights, self.changes(slopes))


@dataclass(frozen=True)
class RescaledResponse:
    """This response gives an adjoint to a model that is not an LMM. The fields are as in `RescaledPaths`."""

    model: Simulator
    grid: TenorGrid
    terminal: int
    weights: Floats
    changes: Changes
    keeps_paths: ClassVar[bool] = False

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> RescaledPaths:
        self.grid.check_horizon(last_maturity)
        paths = self.model.simulate(draws, last_date, last_maturity)
        return RescaledPaths(paths, self.grid, self.terminal, self.weights, self.changes)
