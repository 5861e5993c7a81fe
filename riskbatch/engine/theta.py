"""Theta: a trade's value on a later date, with what it has paid on the way, less today's."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from riskbatch.engine.columns import COLUMN
from riskbatch.engine.outcomes import FIRST_TWIN, PV, Outcome
from riskbatch.engine.valuations import Valuation
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Floats


class LaterValue(NamedTuple):
    values: Floats  # by sample
    shifts: Floats | float = 0.0  # of its exercise rule, by direction
    notes: tuple[str, ...] = ()


def later_values(later: Valuation, model: str, outcomes: Iterable[Outcome]) -> dict[int, LaterValue | str]:
    """By trade; or why one has none."""
    assert later.passage is not None
    paid = later.passage.paid
    values: dict[int, LaterValue | str] = {
        trade: LaterValue(paid[trade : trade + 1]) if assignment.status == "ok" else assignment.message
        for trade, assignment in enumerate(later.plan.assignments[model])
    }
    for outcome in later.plan.outcomes_of(model, outcomes):
        for row, trade in enumerate(outcome.trades):
            shifts = 0.0 if outcome.shifts is None else outcome.shifts[row, :FIRST_TWIN, PV]
            values[trade] = outcome.remarks.failures.get(trade) or LaterValue(
                outcome.samples[row, :, PV] + paid[trade], shifts
            )
    for trade, (value, date, position) in later.passage.exercised.items():
        held, taken = values[trade], value + paid[trade : trade + 1]
        if not isinstance(held, str) and position * (taken[0] - held.values.mean()) > 0:
            values[trade] = LaterValue(taken, notes=(f"its theta takes it as exercised on {iso(date)}",))
    return values


def add_theta(samples: Floats, shifts: Floats, later: LaterValue | str) -> Sequence[str]:
    """Fill in one trade's column, and return what its message should say.

    The later day follows today's calibration, so only the rule's noise is in the difference.
    """
    pv, theta = COLUMN["pv"], COLUMN["theta"]
    if isinstance(later, str):
        samples[:, theta] = np.nan
        return [f"it has no theta: {later}"]
    samples[:, theta] = (later.values if len(later.values) == len(samples) else later.values.mean()) - samples[:, pv]
    if len(shifts):
        shifts[:FIRST_TWIN, theta] = later.shifts - shifts[:FIRST_TWIN, pv]
    return later.notes
