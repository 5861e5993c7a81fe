"""The volatility of ln(L + δ) is σ(t, i) = shape(Ti − t) × rate scaling(i) × scaling(t, Ti − t), in continuous time.

Time steps, trades' dates and quoted expiries all integrate this one function, so no price depends on the step.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.quadrature import gauss_legendre
from riskbatch.numerics.vector_math import exp

FLAT = Abcd(0.0, 0.0, 1.0, 1.0)
_NODES, _WEIGHTS = gauss_legendre(3)


@kernel
def _integrate(
    out: Floats, spans: Ints, fixings: Floats, scalings: Floats, times: Floats, weights: Floats, abcd: Floats,
    time_knots: Floats, term_knots: Floats, logs: Floats,
) -> None:  # fmt: skip
    a, b, c, d = abcd[0], abcd[1], abcd[2], abcd[3]
    row, local, terms = np.empty(len(term_knots)), np.empty(out.shape[1]), len(term_knots)
    for n in range(len(out)):
        first, last = spans[n, 0], spans[n, 1]
        total, fixing, scaling = out[n, first:last], fixings[first:last], scalings[first:last]
        for q in range(times.shape[1]):
            time, weight = times[n, q], weights[n, q]
            early = max(np.searchsorted(time_knots, time) - 1, 0)
            late = min(early + 1, len(time_knots) - 1)
            share = (time - time_knots[early]) / (time_knots[late] - time_knots[early]) if late > early else 0.0
            for j in range(terms):
                row[j] = logs[early, j] + share * (logs[late, j] - logs[early, j])
            i = 0
            for j in range(terms - 1):
                slope = (row[j + 1] - row[j]) / (term_knots[j + 1] - term_knots[j])
                while i < len(total) and fixing[i] - time < term_knots[j + 1]:
                    local[i] = row[j] + slope * max(fixing[i] - time - term_knots[j], 0.0)
                    i += 1
            local[i : len(total)] = row[terms - 1]
            for i in range(len(total)):
                u = max(fixing[i] - time, 0.0)
                total[i] += weight * (scaling[i] * exp(local[i]) * ((a + b * u) * exp(-min(c * u, 100.0)) + d)) ** 2


def quadrature(grid: TenorGrid, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
    """Return the quadrature's times and weights, by (interval, node)."""
    lengths = years(ends - starts)[:, None]
    return years(starts - grid.as_of)[:, None] + lengths * _NODES, lengths * _WEIGHTS


class Surface(NamedTuple):
    """A surface scales each rate's volatility in each step, so that a change of correlation holds the swaptions."""

    starts: Ints  # of the steps after the first
    logs: Floats  # by (step, rate)

    def on(self, dates: Ints) -> Floats:
        return np.exp(self.logs[np.searchsorted(self.starts, dates, side="right")])


@dataclass(frozen=True)
class Volatility:
    shape: Abcd
    by_rate: Floats | float = 1.0
    time_knots: Floats = field(default_factory=lambda: np.zeros(1))
    term_knots: Floats = field(default_factory=lambda: np.zeros(1))  # times to fixing
    # Of the scaling, by (time, term). It is linear between the knots, which start at 0, and flat after them.
    logs: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    surface: Surface | None = field(default=None, kw_only=True)

    def variances(self, grid: TenorGrid, starts: Ints, ends: Ints, rates: int, spans: Ints | None = None) -> Floats:
        """Return ∫ σ² dt by (interval, rate), for intervals that lie within a step.

        With `spans`, each interval gets only the rates from the first of its two numbers up to the second.
        """
        out, scalings = np.zeros((len(starts), rates)), self.by_rate + np.zeros(grid.rates)
        spans = np.tile([0, rates], (len(starts), 1)) if spans is None else spans
        own = np.array(self.shape, float), self.time_knots, self.term_knots, self.logs
        _integrate(out, spans, grid.times, scalings, *quadrature(grid, starts, ends), *own)
        return out if self.surface is None else out * self.surface.on(starts)[:, :rates] ** 2

    def table(self, grid: TenorGrid, steps: int | None = None, rates: int | None = None) -> Floats:
        """Return the root mean square volatility by (step, rate), for all steps and rates or for the first few."""
        starts, ends = grid.steps[:-1][:steps], grid.steps[1:][:steps]
        return np.sqrt(self.variances(grid, starts, ends, rates or grid.rates) / years(ends - starts)[:, None])
