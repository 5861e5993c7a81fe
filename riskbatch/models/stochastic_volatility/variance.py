"""A variance V scales a model's volatility: dV = κ (1 − V) dt + ε(t) V^power dZ, from V = 1."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import exprel

from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, any_lane, load, sqrt, store, where, whole_lanes
from riskbatch.numerics.tiles import TILE, singles
from riskbatch.numerics.vector_math import _ERFC, exp_single, log_single


class VariancePaths(NamedTuple):
    """The fields are by (step, path). The last two are empty unless the variance is tied to a rate."""

    values: Singles  # V at the start, and after each step
    roots: Singles  # of the step's ∫ V dt
    known: Singles  # the root of that integral's mean, as seen from the step's start
    tied: Singles  # the step's ∫ √V dZ over `known`

    @classmethod
    def starting_at(cls, start: float | Singles, normals: Singles, is_tied: bool) -> "VariancePaths":
        steps, paths = normals.shape
        rows = singles((4 if is_tied else 2) * steps + 1, paths)
        rows[0] = start
        return cls(rows[: steps + 1], *(rows[1 + n * steps : 1 + (n + 1) * steps] for n in (1, 2, 3)))


class VarianceProcess(Protocol):
    """A variance process scales a model's variance, with a mean of about 1. Its own volatility is given by step."""

    @property
    def reversion(self) -> float: ...

    def paths(
        self, lengths: Floats, volatilities: Floats, normals: Singles, is_tied: bool, start: Singles | None = None
    ) -> VariancePaths:
        """Simulate V from today's value, or from each path's own `start`."""

    def grid(self, points: int, volatility: float, years: float) -> tuple[Floats, Floats, float]:
        """Return PDE nodes in the process's own state, V at each, and the state today."""

    def tail(self, volatility: float) -> float:
        """Return the volatility of a square-root variance whose upper tail is about as long."""

    def coefficients(self, states: Floats, volatility: float) -> tuple[Floats, Floats]:
        """Return the state's drift and its volatility."""


@inline
def clock_root(old: Lanes, new: Lanes, length: float) -> Lanes:
    """Return the root of a step's ∫ V dt by the trapezoid rule. It must not be 0, though V can sit there."""
    return sqrt(0.5 * length * (old + new + 1e-8))


@inline
def tied_lognormal(size: Lanes, draw: Lanes) -> Lanes:
    """Return a step's standardised ∫ √V dZ by Milstein's scheme, where ln V moves by `size` × `draw`."""
    return (draw + 0.25 * size * (draw * draw - 1)) * (1 / sqrt(1 + 0.125 * size * size))


@inline
def _normal_tail(x: Lanes) -> Lanes:
    """Return `normal_tail` in single precision."""
    t = 1 / (1 + 0.35355339059327373 * abs(x))
    square, c = t * t, _ERFC
    high = ((c[0] * t + c[1]) * square + (c[2] * t + c[3])) * square + (c[4] * t + c[5])
    tail = 0.5 * t * exp_single((high * square + (c[6] * t + c[7])) * square + (c[8] * t + c[9] - 0.5 * x * x))
    return where(x > 0, tail, 1 - tail)


@kernel
def _quadratic_exponential(
    out: VariancePaths, lengths: Floats, decays: Floats, spreads: Floats, normals: Singles
) -> None:
    """Step V by the QE scheme of Andersen, "Efficient Simulation of the Heston Stochastic Volatility Model".

    Its two branches are blended where both hold, so that a bumped path does not jump between them. The blend starts
    as soon as the exponential branch holds: a steeper one would pull neighbouring paths apart. The surprise in V is
    ε ∫ √V dZ, which is far from Gaussian near 0, where V can only rise.
    """
    (values, roots, known, tied), paths = out, whole_lanes(normals.shape[1])
    width = min(paths, TILE)
    ratios, surprises, tails = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    wide = np.empty(width // LANES + 1, np.int64)
    for k in range(len(normals)):
        length, decay, pull = lengths[k], decays[k], 1 - decays[k]
        slope, floor = spreads[k] * decay, 0.5 * spreads[k] * pull
        for first in range(0, paths, width):
            count = 0
            for p in range(0, width, LANES):
                old = load(values, k, first + p)
                mean = old * decay + pull
                ratio = (old * slope + floor) / (mean * mean)
                store(ratios, p, ratio)
                wide[count] = p
                count += any_lane(ratio > 1)
            for p in range(0, width, LANES):
                half, draw = min(0.5 * load(ratios, p), 1), load(normals, k, first + p)
                centre = sqrt(1 - half)
                rest = half / (1 + centre)
                store(surprises, p, rest * (draw * draw - 1) + 2 * draw * sqrt(centre * rest))
            for n in range(count):
                store(tails, wide[n], _normal_tail(load(normals, k, first + wide[n])))
            for n in range(count):
                p = wide[n]
                ratio, surprise = load(ratios, p), load(surprises, p)
                half = 0.5 * ratio + 0.5
                gap = half * max(-log_single(half * load(tails, p)), 0) - (1 + surprise)
                store(surprises, p, surprise + min(max(2 * ratio - 2, 0), 1) * gap)
            for p in range(0, width, LANES):
                old = load(values, k, first + p)
                new = (old * decay + pull) * max(1 + load(surprises, p), 0)
                store(values, k + 1, first + p, new)
                store(roots, k, first + p, clock_root(old, new, length))
            for p in range(0, width if len(tied) else 0, LANES):
                old = load(values, k, first + p)
                store(known, k, first + p, clock_root(old, old * decay + pull, length))
                store(tied, k, first + p, load(surprises, p) / sqrt(load(ratios, p)))


@kernel
def _lognormal(
    out: VariancePaths, lengths: Floats, decays: Floats, spreads: Floats, power: float, normals: Singles
) -> None:
    """Step V as a lognormal with matched moments.

    See Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", section 6.
    """
    (values, roots, known, tied), paths = out, whole_lanes(normals.shape[1])
    sizes = np.empty(paths, np.float32)
    for k in range(len(normals)):
        length, decay, pull, spread = lengths[k], decays[k], 1 - decays[k], spreads[k]
        for p in range(0, paths, LANES):
            old = load(values, k, p)
            store(sizes, p, exp_single(power * log_single(old + 1e-30)) / (old * decay + pull))
        for p in range(0, paths, LANES):
            ratio = spread * load(sizes, p) * load(sizes, p)
            grown = 1 + ratio  # the second term below is what this sum rounds off
            store(sizes, p, sqrt(log_single(grown) + (ratio - (grown - 1)) / grown))
        for p in range(0, paths, LANES):
            old, size, draw = load(values, k, p), load(sizes, p), load(normals, k, p)
            mean = old * decay + pull
            new = mean * exp_single(size * (draw - 0.5 * size))
            store(values, k + 1, p, new)
            store(roots, k, p, clock_root(old, new, length))
            if len(tied):
                store(known, k, p, clock_root(old, mean, length))
                store(tied, k, p, tied_lognormal(size, draw))


@dataclass(frozen=True)
class MeanRevertingVariance:
    reversion: float
    power: float = 0.5
    start: float = 1.0

    def paths(
        self, lengths: Floats, volatilities: Floats, normals: Singles, is_tied: bool, start: Singles | None = None
    ) -> VariancePaths:
        out = VariancePaths.starting_at(self.start if start is None else start, normals, is_tied)
        decays = np.exp(-self.reversion * lengths)
        spreads = (np.maximum(volatilities, 1e-4) if is_tied else volatilities) ** 2 * lengths  # Z is read back from V
        if self.power == 0.5:
            _quadratic_exponential(out, lengths, decays, spreads * exprel(-self.reversion * lengths), normals)
        else:
            _lognormal(out, lengths, decays, spreads * exprel(-2 * self.reversion * lengths), self.power, normals)
        return out

    def simulate(self, lengths: Floats, volatilities: Floats, normals: Floats) -> Floats:
        """Return V at the ends of the steps, of shape (steps + 1, paths)."""
        return self.paths(lengths, volatilities, normals.astype(np.float32), False).values.astype(np.float64)

    def grid(self, points: int, volatility: float, years: float) -> tuple[Floats, Floats, float]:
        # The upper tail is exponential with this scale. Nodes gather near 0, where much of the mass can be.
        tail = volatility**2 * years * float(exprel(-2 * self.reversion * years)) + 1e-4
        highest = (1 + 4 * np.sqrt(tail) + 6 * tail) ** (0.5 + self.power)
        fine = 0.4 / (1 + tail)
        nodes = fine * np.sinh(np.linspace(0, np.arcsinh(highest / fine), points))
        return nodes, nodes, 1.0

    def tail(self, volatility: float) -> float:
        return volatility

    def coefficients(self, states: Floats, volatility: float) -> tuple[Floats, Floats]:
        return self.reversion * (1 - states), volatility * states**self.power
