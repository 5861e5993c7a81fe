"""A driver is the stochastic part of a volatility. It scales a model's deterministic table, path by path."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import exprel

from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.clock import Clock
from riskbatch.models.lmm.dynamics import Layout, VolatilityPaths
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.chain import WEEK, Chain
from riskbatch.models.stochastic_lmm.parameters import CoefficientSettings
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.arrays import Floats, Ints, ragged_range
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.increments import Timeline
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.vector_math import exp

_VARIANCE_STEP_DAYS = 46
_EARLY_VARIANCE_DAYS = np.array([1, 3, 7, 14, 45])  # more nodes, for the smiles of the shortest options
_HIGHEST_SCALE = 6.0  # on a volatility with a lognormal tail, which would let one path decide a price


@lru_cache(maxsize=16)
def _timeline(grid: TenorGrid, parts: int | None, motions: int) -> tuple[Timeline, Ints]:
    """Return the grid's steps cut into parts, on Sobol dimensions 1, 5, 9, …, and where each step starts."""
    days = np.diff(grid.steps)
    counts = np.minimum(np.maximum(-(-days // _VARIANCE_STEP_DAYS), 2) if parts is None else parts, days)
    step, place = ragged_range(counts)
    dates = np.append(grid.steps[step] + days[step] * place // counts[step], grid.steps[-1])
    if parts is None:
        dates = np.union1d(dates, np.minimum(grid.as_of + _EARLY_VARIANCE_DAYS, dates[-1]))
    return Timeline(dates, 4 * motions, 1), np.searchsorted(dates, grid.steps)


def _days(grid: TenorGrid, timeline: Timeline) -> Floats:
    """Return the days from today to the nodes of the nominal grid's timeline, which shrink with their steps."""
    return np.interp(timeline.dates, grid.nominal.steps, grid.steps - grid.as_of)


@dataclass(frozen=True)
class VarianceDriver:
    """This driver is one variance for all rates. Its volatility is linear in time between knots."""

    process: MeanRevertingVariance
    knots: Floats
    vols_of_variance: Floats

    def by_step(self, grid: TenorGrid) -> Floats:
        return np.interp((grid.step_times[:-1] + grid.step_times[1:]) / 2, self.knots, self.vols_of_variance)

    def cell_factors(self, grid: TenorGrid, steps: int, rates: int) -> float:
        """Return 1, which is the variance's mean."""
        return 1.0

    def simulate(self, grid: TenorGrid, draws: Draws, layout: Layout) -> VolatilityPaths:
        timeline, starts = _timeline(grid.nominal, None, 1)
        used = starts[layout.steps]
        normals = timeline.normals(draws, 0, timeline.steps_to(timeline.dates[used]))[:used]
        days = _days(grid, timeline)[: used + 1]
        lengths = np.diff(days) / 365
        variance = self.process.simulate(lengths, np.repeat(self.by_step(grid), np.diff(starts))[:used], normals)
        totals = np.zeros(variance.shape)
        for n, length in enumerate(lengths):
            totals[n + 1] = totals[n] + 0.5 * length * (variance[n] + variance[n + 1])
        gathered = np.diff(totals[starts[: layout.steps + 1]], axis=0)
        roots = np.sqrt(gathered / np.diff(grid.step_times)[: layout.steps, None])
        roots = roots if self.process.power == 0.5 else np.minimum(roots, _HIGHEST_SCALE)
        scales = recycled(layout.size, draws.size)
        for k, row in enumerate(layout.rows[1:]):
            scales[row + grid.periods[k] : row + layout.rates] = roots[k]
        return VolatilityPaths(scales, [np.sqrt(variance[starts[: layout.steps + 1]])], Clock(days, totals, 365.0))

    def a_week_on(self, random: np.random.Generator) -> Self:
        path = self.process.simulate(np.array([WEEK]), self.vols_of_variance[:1], random.standard_normal((1, 1)))
        return replace(self, process=replace(self.process, start=float(path[1, 0])))


@kernel
def _add_curve(
    squares: Floats,
    rows: Ints,
    periods: Ints,
    table: Floats,
    to_fixing: Floats,
    shares: Floats,
    abcd: Floats,
    add: bool,
) -> None:
    """Add share × (table × the path's own curve)². `abcd` is by (coefficient, step, path), or is empty."""
    paths = squares.shape[1]
    value = np.ones(paths)
    for k in range(len(table)):
        for i in range(periods[k], table.shape[1]):
            out, u, scale, share = squares[rows[k + 1] + i], to_fixing[k, i], table[k, i], shares[k]
            if len(abcd):
                a, b, c, d = abcd[0, k], abcd[1, k], abcd[2, k], abcd[3, k]
                for p in range(paths):
                    value[p] = (a[p] + b[p] * u) * exp(-c[p] * u) + d[p]
            for p in range(paths):
                out[p] = (out[p] if add else 0.0) + share[p] * (scale * value[p]) ** 2


@dataclass(frozen=True)
class CurveDriver:
    """This driver is one abcd curve, or two and a chain. The model's table is that of the first curve as it is today.

    With `coefficients`, each curve's d, a, b and c wander, as in Joshi and Rebonato, "A stochastic-volatility,
    displaced-diffusion extension of the LIBOR market model". `moved` is how far each has so far.
    """

    curves: tuple[Abcd, ...]
    chain: Chain | None = None
    coefficients: CoefficientSettings | None = None
    moved: tuple[float, ...] = (0.0,) * 8

    def _wander(self, moved: Floats, length: float, normals: Floats) -> Floats:
        own = self.coefficients
        assert own is not None
        sizes, speeds = (np.resize([each.d, each.a, each.b, each.c], (len(moved), 1)) for each in (own, own.speeds))
        spread = np.sqrt(length * exprel(-2 * speeds * length))
        return np.asarray(moved * np.exp(-speeds * length) + sizes * spread * normals, np.float64)

    def _moves(self, grid: TenorGrid, draws: Draws, steps: int) -> tuple[Floats, Floats]:
        """Return the coefficients' moves at each step's middle, and at its start, by (motion, step, path)."""
        count = 4 * len(self.curves)
        timeline, starts = _timeline(grid.nominal, 2, count)
        drawn = timeline.steps_to(timeline.dates[starts[steps]])
        normals = np.array([timeline.normals(draws, 4 * motion, drawn, keep=False) for motion in range(count)])
        moves = np.empty((count, starts[steps] + 1, draws.size))
        moves[:, 0] = np.array(self.moved[:count])[:, None]
        for n, length in enumerate(np.diff(_days(grid, timeline)[: starts[steps] + 1]) / 365):
            moves[:, n + 1] = self._wander(moves[:, n], length, normals[:, n])
        return moves[:, starts[:steps] + 1], moves[:, starts[: steps + 1]]

    def cell_factors(self, grid: TenorGrid, steps: int, rates: int) -> Floats | float:
        """Return the root mean square of what the chain does to the table, by (step, rate)."""
        if self.chain is None:
            return 1.0
        normal, excited = (Volatility(curve).table(grid, steps, rates) for curve in self.curves)
        shares = self.chain.excited_shares(grid.step_times[: steps + 1])[:, None]
        return np.sqrt(1 - shares + shares * (excited / normal) ** 2)

    def simulate(self, grid: TenorGrid, draws: Draws, layout: Layout) -> VolatilityPaths:
        steps, rates, chain = layout.steps, layout.rates, self.chain
        shares, seen, clock = [np.ones((steps, draws.size))], [], None
        if chain is not None:
            days = grid.steps[: steps + 1] - grid.as_of
            weeks = int(days[-1]) // 7 + 1
            counts = chain.counts(draws, grid.as_of, weeks)
            clock = Clock(7 * np.arange(weeks + 1, dtype=np.float64), counts, 7.0, self.curves[1])
            excited = clock.paces(days[:-1], days[1:])
            shares = [np.maximum(1 - excited, 0.0), excited]
            seen = [(counts[days // 7 + 1] - counts[days // 7]).astype(np.float64)]
        if self.coefficients is not None:
            key = grid, len(self.curves), self.coefficients, self.moved, steps
            moves, starts = draws.remember(key, lambda: self._moves(grid, draws, steps))
            seen += [starts[0], starts[1] + starts[2]]
        middles = (grid.step_times[:steps] + grid.step_times[1 : steps + 1]) / 2
        to_fixing = np.maximum(grid.times[:rates] - middles[:, None], 0.0)
        squares, first = recycled(layout.size, draws.size), Volatility(self.curves[0]).table(grid, steps, rates)
        for n, curve in enumerate(self.curves):
            table, abcd = Volatility(curve).table(grid, steps, rates) / first, np.empty((0, 0, 0))
            if self.coefficients is not None:
                d, a, b, c = moves[4 * n : 4 * n + 4]
                abcd = np.array(
                    [
                        curve.a + curve.d * a,
                        curve.b + curve.d * b,
                        curve.c * np.exp(c),
                        curve.d * np.minimum(np.exp(d), _HIGHEST_SCALE),
                    ]
                )
                table = table / curve.at(to_fixing)
            _add_curve(squares, layout.rows, grid.periods, table, to_fixing, shares[n], abcd, n > 0)
        np.sqrt(squares[rates:], out=squares[rates:])
        return VolatilityPaths(squares, seen, clock)

    def a_week_on(self, random: np.random.Generator) -> Self:
        """Return the driver a week later on one random path. The regime is revealed, and may then jump."""
        driver, chain = self, self.chain
        if chain is not None:
            was = random.random() < chain.excited_today
            now = random.random() < (1 - chain.fall if was else chain.rise)
            driver = replace(driver, chain=replace(chain, excited_today=float(now)))
        if self.coefficients is None:
            return driver
        moved = self._wander(np.array(self.moved)[:, None], WEEK, random.standard_normal((8, 1)))
        return replace(driver, moved=tuple(moved[:, 0].tolist()))


Driver = VarianceDriver | CurveDriver
