"""This module observes a simulated path on dates between its time steps.

The time steps must not depend on the book, and a trade's dates must not be moved. So the state on a
trade's date is drawn from the Brownian bridge between the step's ends, given that trade's earlier dates
in the step. The draws are keyed by the step and by the date's rank within it.
"""

from dataclasses import dataclass

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints


def bridge_dimensions(step: Ints, rank: Ints, component: Ints) -> Ints:
    """Return the dimension of one component of a date's draw, far above those of the steps themselves."""
    return (1 << 60) + (step << 36) + (rank << 18) + component


@dataclass(frozen=True)
class OffGrid:
    """A trade's distinct dates are located, in order, within the steps. `place` maps each date asked for to one."""

    dates: Ints
    place: Ints
    step: Ints
    ordinal: Ints  # how many of the dates come before this one in its step
    share: Floats  # of the way from the date before, or the step's start, to the step's end
    spread: Floats  # the bridge's deviation, as a share of the whole step's

    @classmethod
    def locate(cls, steps: Ints, asked: Ints) -> "OffGrid":
        dates, place = np.unique(asked, return_inverse=True)
        step = np.maximum(np.searchsorted(steps, dates) - 1, 0)
        ordinal = np.arange(len(dates)) - np.searchsorted(step, step)
        start, end = steps[step], steps[step + 1]
        before = np.where(ordinal > 0, np.roll(dates, 1), start)
        share = (dates - before) / (end - before)
        return cls(dates, place, step, ordinal, share, np.sqrt(share * (end - dates) / (end - start)))

    def dimensions(self, date: Ints, component: Ints) -> Ints:
        return bridge_dimensions(self.step[date], self.ordinal[date], component)
