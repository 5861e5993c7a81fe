"""Baskets of bonds are the one thing that products ask of a term-structure model.

A model supplies D(t, T) = P(t, T) / (N(t) P(0, T)): the bond over the numeraire, scaled so that its mean
is 1. Every curve keeps today's basis to the others, so D is the same for all of them, and today's curves
enter only through the weights. The deflated value of any linear cash flow is then Σ weight × D(t, T),
and every rate is a ratio of two such sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints, end_to_end, offsets_of, ragged_range, sum_by


@dataclass(frozen=True)
class Baskets:
    """Basket b is seen on `dates[b]`, and holds the entries `offsets[b]:offsets[b + 1]`.

    From a stack of curves, the weights have its first axis.
    """

    dates: Ints
    offsets: Ints
    maturities: Ints
    weights: Floats

    @classmethod
    def collect(cls, dates: Ints, owner: Ints, maturities: Ints, weights: Floats) -> "Baskets":
        """Build baskets from entries in any order, merging those of one basket and maturity.

        A bond that has matured by its basket's date stands in for a rate fixed just before, and is
        moved to that date.
        """
        keys = (owner << 32) + np.maximum(maturities, dates[owner]) + (1 << 31)
        order = keys.argsort(kind="stable")  # entries come in sorted runs, which this sort merges quickly
        keys, place = keys[order], np.empty(len(keys), np.int64)
        is_first = np.ones(len(keys), np.bool_)
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
        unique, place[order] = keys[is_first], is_first.cumsum() - 1
        offsets = unique.searchsorted(np.arange(len(dates) + 1) << 32)
        return cls(dates, offsets, (unique & 0xFFFFFFFF) - (1 << 31), sum_by(place, weights, len(unique)))

    @classmethod
    def single(cls, dates: Ints, maturities: Ints, weights: Floats) -> "Baskets":
        """Build baskets that each hold one bond."""
        return cls(dates, np.arange(len(dates) + 1), np.maximum(maturities, dates), weights)

    @classmethod
    def stack(cls, parts: Sequence["Baskets"]) -> "Baskets":
        return cls(
            np.concatenate([part.dates for part in parts]),
            offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
            np.concatenate([part.maturities for part in parts]),
            end_to_end(*(part.weights for part in parts)),
        )

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def owner(self) -> Ints:
        return np.arange(len(self)).repeat(self.offsets[1:] - self.offsets[:-1])

    def layout(self) -> tuple[bytes, ...]:
        """Return a key for everything but the weights. A bumped market leaves the key as it was."""
        return self.dates.tobytes(), self.offsets.tobytes(), self.maturities.tobytes()

    def today(self) -> Floats:
        """Return each basket's value today, which is also its mean in any model."""
        return sum_by(self.owner, self.weights, len(self))

    def total(self, factors: Floats) -> Floats:
        """Return Σ weight × factor within each basket."""
        return sum_by(self.owner, self.weights * factors, len(self))

    def take(self, rows: Ints) -> "Baskets":
        counts = np.diff(self.offsets)[rows]
        owner, place = ragged_range(counts)
        entries = self.offsets[rows][owner] + place
        return Baskets(self.dates[rows], offsets_of(counts), self.maturities[entries], self.weights[..., entries])

    def part(self, rows: slice) -> "Baskets":
        """Return a run of the baskets, which shares their memory."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        entries = slice(offsets[0], offsets[-1])
        return Baskets(self.dates[rows], offsets - offsets[0], self.maturities[entries], self.weights[..., entries])

    def seen_on(self, dates: Ints) -> "Baskets":
        return Baskets.collect(dates, self.owner, self.maturities, self.weights)

    def scaled(self, factors: Floats) -> "Baskets":
        return Baskets(self.dates, self.offsets, self.maturities, self.weights * factors.take(self.owner, -1))

    def plus(self, other: "Baskets") -> "Baskets":
        """Add the other's baskets to these, one by one. Both must be seen on the same dates."""
        return Baskets.collect(
            self.dates,
            np.concatenate([self.owner, other.owner]),
            np.concatenate([self.maturities, other.maturities]),
            end_to_end(self.weights, other.weights),
        )


def floating_entries(
    owner: Ints, start: Ints, end: Ints, pay: Ints, excess: Floats, value: Floats, slope: Floats | None = None
) -> tuple[Ints, Ints, Floats]:
    """Return entries for `value` × (G − 1) paid on `pay`, where G = 1 + `excess` grows from `start` to `end`.

    They are exact when `pay` is `end`. For a payment lag it keeps the mean and the first-order exposure, and
    drops the convexity of those few days. `slope` is that of the excess in the logarithm of G, if that is not G.
    """
    grown = value * (1 + excess if slope is None else slope)
    return (np.concatenate([owner] * 3), np.concatenate([start, end, pay]), end_to_end(grown, -grown, value * excess))
