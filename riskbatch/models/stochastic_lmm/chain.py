"""A weekly Markov chain switches between two regimes, and gives an option's variance its distribution.

See White and Rebonato, "A Swaption Volatility Model using Markov Regime Switching", 2.3 to 4. An option's
variance is that of the normal regime, plus an excess for each week that is spent in the excited one.
"""

from dataclasses import dataclass
from math import erfc

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel, ndtri

from riskbatch.numerics.arrays import Floats, Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.jit import kernel

WEEK = 7 / 365
_FIRST_DIMENSION = 1 << 52
_WEEKS_AT_ONCE = 26
_RAMP = 0.2  # about the share of the spells whose first week is only partly excited

Counts = NDArray[np.float32]


@kernel
def weekly(by_step: Floats, lengths: Floats) -> Floats:
    """Spread what each option gathers in each step evenly over that step's weeks."""
    out = np.zeros((len(by_step), int(lengths.sum(axis=1).max() / WEEK) + 2))
    for n in range(len(by_step)):
        start = 0.0
        for k in range(lengths.shape[1]):
            if lengths[n, k] <= 0:
                break
            end, pace = start + lengths[n, k], by_step[n, k] / lengths[n, k]
            for week in range(int(start / WEEK), int(end / WEEK) + 1):
                out[n, week] += pace * max(min(end, (week + 1) * WEEK) - max(start, week * WEEK), 0.0)
            start = end
    return out


@kernel
def _moments(excess: Floats, weeks: Ints, rise: float, fall: float, excited: float) -> Floats:
    """Return the excess's first three raw moments, by carrying E[yʲ; state] forward weekly for the excess y so far."""
    out = np.empty((3, len(excess)))
    for n in range(len(excess)):
        n0, n1, n2, n3, x0, x1, x2, x3 = 1 - excited, 0.0, 0.0, 0.0, excited, 0.0, 0.0, 0.0
        for week in range(weeks[n]):
            y = excess[n, week]
            x1, x2, x3 = x1 + y * x0, x2 + y * (2 * x1 + y * x0), x3 + y * (3 * x2 + y * (3 * x1 + y * x0))
            f0, f1, f2, f3 = rise * n0 - fall * x0, rise * n1 - fall * x1, rise * n2 - fall * x2, rise * n3 - fall * x3
            n0, n1, n2, n3, x0, x1, x2, x3 = n0 - f0, n1 - f1, n2 - f2, n3 - f3, x0 + f0, x1 + f1, x2 + f2, x3 + f3
        out[0, n], out[1, n], out[2, n] = n1 + x1, n2 + x2, n3 + x3
    return out


@kernel
def _walk(counts: Counts, first: int, pool: Floats, rows: Ints, rise: float, fall: float) -> None:
    for n in range(len(rows)):
        week = first + n
        draw, earlier, before, after = pool[rows[n]], counts[max(week - 1, 0)], counts[week], counts[week + 1]
        for p in range(len(draw)):
            after[p] = before[p] + (draw[p] < (-fall if before[p] > earlier[p] else rise))


@kernel
def _spells(counts: Counts, normals: Singles, limits: Floats, today: float, rise: float, fall: float) -> None:
    """Fill `counts` by drawing whole spells in the excited regime.

    A draw that is below its chance starts a spell. How far below is an exponential draw, which sets the length.

    The steps between whole weeks are made slopes. The mean length is exact, and each week's share nearly so.
    """
    ends, offset, stretch = np.zeros(counts.shape[1]), 0.5 * np.log1p(-fall), np.sqrt(1 - fall) / fall
    for week in range(len(normals)):
        draw, before, after, limit = normals[week], counts[week], counts[week + 1], limits[min(week, 1)]
        for p in range(len(draw)):
            if draw[p] < limit and ends[p] < week + (week == 0):
                chance, uniform = rise * min(week - ends[p], 1.0) if week else today, 0.5 * erfc(-draw[p] / 2**0.5)
                share = min(0.5 + (chance - uniform) / (_RAMP * chance * (1 - chance) + 1e-300), 1.0)
                if share > 0:
                    ends[p] = week + share * (1 + stretch * max(np.log(chance / uniform) + offset, 0.0))
        for p in range(len(draw)):
            after[p] = before[p] + min(max(ends[p] - week, 0.0), 1.0)


def _central(raw: Floats) -> tuple[Floats, Floats, Floats]:
    mean, square, cube = raw
    return mean, square - mean**2, cube - 3 * mean * square + 2 * mean**3


@dataclass(frozen=True)
class Chain:
    """A chain holds the probabilities of a jump each way in a week, and that the first week is excited."""

    rise: float
    fall: float
    excited_today: float

    @classmethod
    def of_rates(cls, to_excited: float, to_normal: float, excited_today: float) -> "Chain":
        """Build the chain from jumps a year. A week can hold a jump and its return, so each chance takes both rates."""
        span = WEEK * float(exprel(-(to_excited + to_normal) * WEEK))
        return cls(to_excited * span, to_normal * span, excited_today)

    @property
    def excited_long_run(self) -> float:
        return self.rise / (self.rise + self.fall) if self.rise + self.fall else self.excited_today

    def excited_shares(self, times: Floats) -> Floats:
        """Return the mean share of the time from each of these times to the next that is spent excited."""
        weeks, settled = np.arange(times[-1] // WEEK + 2), self.excited_long_run
        chances = settled + (self.excited_today - settled) * max(1 - self.rise - self.fall, 0.0) ** weeks
        return np.diff(np.interp(times, WEEK * weeks, WEEK * (np.cumsum(chances) - chances))) / np.diff(times)

    def moments(self, excess: Floats, times: Floats) -> Floats:
        """Return the first three raw moments of each option's total excess, in time linear in its weeks."""
        return _moments(excess, _weeks(times), self.rise, self.fall, self.excited_today)

    def diracs(self, excess: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Return four totals and their weights: the two paths with no jump, and two that match the rest's moments."""
        most, stays = excess.sum(axis=1), _weeks(times) - 1
        calm, wild = (1 - self.excited_today) * (1 - self.rise) ** stays, self.excited_today * (1 - self.fall) ** stays
        rest = np.maximum(1 - calm - wild, 0.0)
        raw = self.moments(excess, times) - wild * most ** np.arange(1, 4)[:, None]
        mean, variance, third = _central(np.where(rest > 1e-9, raw / np.maximum(rest, 1e-9), 0.0))
        spread = variance > 1e-10 * mean**2 + 1e-60
        variance = np.where(spread, variance, 1.0)
        down = 0.5 * (np.sqrt((third / variance) ** 2 + 4 * variance) - third / variance)
        up = down + third / variance
        low = rest * up / (up + down)
        totals = np.array([0 * most, most, mean - spread * down, mean + spread * up])
        return totals, np.array([calm, wild, low, rest - low])

    def central_moments(self, excess: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
        return _central(self.moments(excess, times))

    def counts(self, draws: Draws, as_of: int, weeks: int) -> Counts:
        """Return the number of excited weeks among the first 0, 1, … `weeks`, by (that number, path).

        A spell may end within a week, so a path moves continuously with the chances. In a walk from week to week, the
        smallest shock would add or remove whole spells. Paths that branch take that walk, as it knows no spell's end.
        """
        counts = np.zeros((weeks + 1, draws.size), np.float32)
        if draws.branches:
            for first in (0, *range(1, weeks, _WEEKS_AT_ONCE)):
                some = np.arange(first, min(first + _WEEKS_AT_ONCE, weeks) if first else 1)
                pool, rows = draws.shared(_FIRST_DIMENSION + some, as_of + 7 * some)
                _walk(counts, first, pool, rows, ndtri(self.rise if first else self.excited_today), ndtri(self.fall))
            return counts

        def drawn() -> Singles:
            draws.fill(normals := np.empty((weeks, draws.size), np.float32), _FIRST_DIMENSION + np.arange(weeks))
            return normals

        chances, fall = np.array([self.excited_today, self.rise]), min(max(self.fall, 1e-12), 1 - 1e-12)
        limits = ndtri(chances + 0.5 * _RAMP * chances * (1 - chances))
        _spells(counts, draws.remember((_FIRST_DIMENSION, weeks), drawn), limits, chances[0], chances[1], fall)
        return counts


def _weeks(times: Floats) -> Ints:
    return np.ceil(times / WEEK - 1e-9).astype(np.int64)
