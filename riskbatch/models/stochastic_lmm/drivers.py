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
from riskbatch.numerics.lanes import LANES, double, load, sqrt, store, whole_lanes
from riskbatch.numerics.tiles import doubles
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


@kernel
def _integrated(variance: Floats, lengths: Floats) -> Floats:
    totals = np.empty_like(variance)
    totals[0] = 0.0
    for n in range(len(lengths)):
        for p in range(0, whole_lanes(variance.shape[1]), LANES):
            step = 0.5 * lengths[n] * (load(variance, n, p) + load(variance, n + 1, p))
            store(totals, n + 1, p, load(totals, n, p) + step)
    return totals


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
        totals = _integrated(variance, lengths)
        gathered = np.diff(totals[starts[: layout.steps + 1]], axis=0)
        roots = np.sqrt(gathered / np.diff(grid.step_times)[: layout.steps, None])
        roots = roots if self.process.power == 0.5 else np.minimum(roots, _HIGHEST_SCALE)
        return VolatilityPaths(roots, [np.sqrt(variance[starts[: layout.steps + 1]])], Clock(days, totals, 365.0))

    def a_week_on(self, random: np.random.Generator) -> Self:
        path = self.process.simulate(np.array([WEEK]), self.vols_of_variance[:1], random.standard_normal((1, 1)))
        return replace(self, process=replace(self.process, start=float(path[1, 0])))


@kernel
def _fill_scales(
    out: Floats, rows: Ints, periods: Ints, tables: Floats, to_fixing: Floats, shares: Floats, abcd: Floats
) -> None:
    """Write the root of Σ share × (table × the path's own curve)² over the curves.

    `abcd` is by (curve, coefficient, step, path), or is empty.
    """
    for k in range(tables.shape[1]):
        for i in range(periods[k], tables.shape[2]):
            u = to_fixing[k, i]
            for p in range(0, whole_lanes(out.shape[1]), LANES):
                total = double(0)
                for n in range(len(tables)):
                    value = double(tables[n, k, i])
                    if len(abcd):
                        slope = load(abcd, n, 0, k, p) + load(abcd, n, 1, k, p) * u
                        value *= slope * exp(-u * load(abcd, n, 2, k, p)) + load(abcd, n, 3, k, p)
                    total += load(shares, n, k, p) * value * value
                store(out, rows[k + 1] + i, p, sqrt(total))


@kernel
def _add_earlier(moves: Floats, decays: Floats) -> None:
    """Turn each step's shock into the process itself, by (motion, time, path)."""
    for motion in range(len(moves)):
        for n in range(1, moves.shape[1]):
            for p in range(0, whole_lanes(moves.shape[2]), LANES):
                store(
                    moves,
                    motion,
                    n,
                    p,
                    load(moves, motion, n, p) + decays[motion, n - 1] * load(moves, motion, n - 1, p),
                )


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

    def _wandering(self, motions: int, lengths: Floats) -> tuple[Floats, Floats]:
        """Return the share of a move that is left after each step, and the step's deviation, by (motion, step)."""
        own = self.coefficients
        assert own is not None
        sizes, speeds = (np.resize([each.d, each.a, each.b, each.c], (motions, 1)) for each in (own, own.speeds))
        return np.exp(-speeds * lengths), sizes * np.sqrt(lengths * exprel(-2 * speeds * lengths))

    def _moves(self, grid: TenorGrid, draws: Draws, steps: int) -> tuple[Floats, Floats]:
        """Return the coefficients' moves at each step's middle, and at its start, by (motion, step, path)."""
        count = 4 * len(self.curves)
        timeline, starts = _timeline(grid.nominal, 2, count)
        drawn = timeline.steps_to(timeline.dates[starts[steps]])
        decays, deviations = self._wandering(count, np.diff(_days(grid, timeline)[: starts[steps] + 1]) / 365)
        moves = np.empty((count, starts[steps] + 1, draws.size))
        moves[:, 0] = np.array(self.moved[:count])[:, None]
        for motion in range(count):
            normals = timeline.normals(draws, 4 * motion, drawn, keep=False)[: starts[steps]]
            np.multiply(deviations[motion, :, None], normals, out=moves[motion, 1:])
        _add_earlier(moves, decays)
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
        tables = np.array([Volatility(curve).table(grid, steps, rates) for curve in self.curves])
        tables, abcd = tables / tables[0], np.empty((0, 0, 0, 0))
        if self.coefficients is not None:
            abcd = np.empty((len(self.curves), 4, steps, draws.size))
            for n, curve in enumerate(self.curves):
                d, a, b, c = moves[4 * n : 4 * n + 4]
                abcd[n, 0], abcd[n, 1], abcd[n, 2] = curve.a + curve.d * a, curve.b + curve.d * b, curve.c * np.exp(c)
                abcd[n, 3] = curve.d * np.minimum(np.exp(d), _HIGHEST_SCALE)
                tables[n] /= curve.at(to_fixing)
        scales = doubles(layout.size, draws.size)
        _fill_scales(scales, layout.rows, grid.periods, tables, to_fixing, np.array(shares, np.float64), abcd)
        return VolatilityPaths(scales, seen, clock)

    def a_week_on(self, random: np.random.Generator) -> Self:
        """Return the driver a week later on one random path. The regime is revealed, and may then jump."""
        driver, chain = self, self.chain
        if chain is not None:
            was = random.random() < chain.excited_today
            now = random.random() < (1 - chain.fall if was else chain.rise)
            driver = replace(driver, chain=replace(chain, excited_today=float(now)))
        if self.coefficients is None:
            return driver
        decays, deviations = self._wandering(8, np.array([WEEK]))
        moved = decays * np.array(self.moved)[:, None] + deviations * random.standard_normal((8, 1))
        return replace(driver, moved=tuple(moved[:, 0].tolist()))


Driver = VarianceDriver | CurveDriver
