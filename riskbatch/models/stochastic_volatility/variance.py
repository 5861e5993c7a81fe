"""A variance V scales a model's volatility: dV = κ (1 − V) dt + ε(t) V^power dZ, from V = 1."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import exprel

from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.memory import recycled
from riskbatch.numerics.vector_math import exp, log, normal_tail


class VarianceProcess(Protocol):
    """A variance process scales a model's variance, with a mean of about 1. Its own volatility is given by step."""

    @property
    def reversion(self) -> float: ...

    def simulate(self, lengths: Floats, volatilities: Floats, normals: Floats) -> Floats:
        """Return V at the ends of the steps, of shape (steps + 1, paths)."""

    def simulate_tied(self, lengths: Floats, volatilities: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return V, each step's ∫ √V dZ, and that integral's variance as seen from the step's start."""

    def grid(self, points: int, volatility: float, years: float) -> tuple[Floats, Floats, float]:
        """Return PDE nodes in the process's own state, V at each, and the state today."""

    def tail(self, volatility: float) -> float:
        """Return the volatility of a square-root variance whose upper tail is about as long."""

    def coefficients(self, states: Floats, volatility: float) -> tuple[Floats, Floats]:
        """Return the state's drift and its volatility."""


@kernel
def _quadratic_exponential(out: Floats, decays: Floats, slopes: Floats, floors: Floats, normals: Floats) -> None:
    """Step V by the QE scheme of Andersen, "Efficient Simulation of the Heston Stochastic Volatility Model".

    Its two branches are blended where both hold, so that a bumped path does not jump between them. The blend starts
    as soon as the exponential branch holds: a steeper one would pull neighbouring paths apart.
    """
    ratios, tails = np.empty(out.shape[1]), np.empty(out.shape[1])
    for k in range(len(decays)):
        old, new, draw, decay, slope, floor = out[k], out[k + 1], normals[k], decays[k], slopes[k], floors[k]
        wide = 0
        for p in range(len(old)):
            mean = 1 + (old[p] - 1) * decay
            ratios[p] = (old[p] * slope + floor) / (mean * mean)
        for p in range(len(old)):
            centre = np.sqrt(1 - 0.5 * min(ratios[p], 2.0))
            root = np.sqrt(centre) + np.sqrt(1 - centre) * draw[p]
            new[p] = root * root
        for p in range(len(old)):
            wide += ratios[p] > 1.0
        if wide:
            for p in range(len(old)):
                tails[p] = normal_tail(draw[p])
            for p in range(len(old)):
                half = 0.5 * (ratios[p] + 1)
                exponential = half * max(-log(half * tails[p]), 0.0)
                new[p] += min(max(2 * (ratios[p] - 1.0), 0.0), 1.0) * (exponential - new[p])
        for p in range(len(old)):
            new[p] *= 1 + (old[p] - 1) * decay


@kernel
def _lognormal(out: Floats, decays: Floats, spreads: Floats, power: float, normals: Floats) -> None:
    """Step V as a lognormal with matched moments.

    See Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", section 6.
    """
    for k in range(len(decays)):
        old, new, draw, decay, spread = out[k], out[k + 1], normals[k], decays[k], spreads[k]
        for p in range(len(old)):
            mean = 1 + (old[p] - 1) * decay
            variance = log(1 + spread * exp(2 * power * log(old[p] + 1e-300)) / (mean * mean))
            new[p] = mean * exp(np.sqrt(variance) * draw[p] - 0.5 * variance)


@kernel
def _tie_square_root(
    tied: Floats, expected: Floats, variance: Floats, lengths: Floats, decays: Floats, slopes: Floats, floors: Floats
) -> None:
    """Recover each step's ∫ √V dZ from the surprise in V, which is ε times that integral.

    It is far from Gaussian near 0, where V can only rise.
    """
    for k in range(len(lengths)):
        old, new, move, spread = variance[k], variance[k + 1], tied[k], expected[k]
        half, decay, slope, floor = 0.5 * lengths[k], decays[k], slopes[k], floors[k]
        for p in range(len(old)):
            spread[p] = half * (old[p] + 1 + (old[p] - 1) * decay + 1e-8)
        for p in range(len(old)):
            move[p] = (new[p] - 1 - (old[p] - 1) * decay) * np.sqrt(spread[p] / (old[p] * slope + floor))


@kernel
def tie_lognormal(
    tied: Floats, expected: Floats, variance: Floats, lengths: Floats, deviations: Floats, normals: Floats
) -> None:
    """Fill `tied` with each step's ∫ √V dZ by Milstein's scheme, and `expected` with its variance.

    In a step ln V moves by `deviations` × `normals`, both by (step, path).
    """
    for k in range(len(lengths)):
        old, new, move, spread, half = variance[k], variance[k + 1], tied[k], expected[k], 0.5 * lengths[k]
        size, draw = deviations[k], normals[k]
        for p in range(len(old)):
            spread[p] = half * (old[p] + new[p] * exp(size[p] * (0.5 * size[p] - draw[p])) + 1e-8)
        for p in range(len(old)):
            bent = draw[p] + 0.25 * size[p] * (draw[p] * draw[p] - 1)
            move[p] = bent * np.sqrt(spread[p] / (1 + 0.125 * size[p] * size[p]))


@dataclass(frozen=True)
class MeanRevertingVariance:
    reversion: float
    power: float = 0.5
    start: float = 1.0

    def simulate(self, lengths: Floats, volatilities: Floats, normals: Floats) -> Floats:
        out = recycled(len(normals) + 1, normals.shape[1])
        out[0] = self.start
        decays = np.exp(-self.reversion * lengths)
        if self.power == 0.5:
            spread = volatilities**2 * lengths * exprel(-self.reversion * lengths)
            _quadratic_exponential(out, decays, spread * decays, 0.5 * spread * (1 - decays), normals)
        else:
            _lognormal(
                out, decays, volatilities**2 * lengths * exprel(-2 * self.reversion * lengths), self.power, normals
            )
        return out

    def simulate_tied(self, lengths: Floats, volatilities: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        volatilities = np.maximum(volatilities, 1e-4)  # Z is read back from V, which must move
        variance, decays = self.simulate(lengths, volatilities, normals), np.exp(-self.reversion * lengths)
        tied, expected = recycled(*normals.shape), recycled(*normals.shape)
        if self.power == 0.5:
            spread = volatilities**2 * lengths * exprel(-self.reversion * lengths)
            _tie_square_root(tied, expected, variance, lengths, decays, spread * decays, 0.5 * spread * (1 - decays))
        else:
            spread, old = volatilities**2 * lengths * exprel(-2 * self.reversion * lengths), variance[:-1]
            ratios = spread[:, None] * old ** (2 * self.power) / (1 + (old - 1) * decays[:, None]) ** 2
            tie_lognormal(tied, expected, variance, lengths, np.sqrt(np.log1p(ratios)), normals)
        return variance, tied, expected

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
