"""Theta: a trade's value on a later date, with what it has paid on the way, less today's."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.engine.columns import COLUMN
from riskbatch.engine.ledger import Ledger
from riskbatch.engine.outcomes import FIRST_TWIN, PV, Outcome, Priced
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.passed_exercises import Exercised


class LaterValue(NamedTuple):
    values: Floats  # by sample
    shifts: Floats | float = 0.0  # of its exercise rule, by direction
    notes: tuple[str, ...] = ()


class Passage(NamedTuple):
    """What happens between a scenario's date and the later one that its theta looks at."""

    paid: Floats  # by trade
    exercised: Mapping[int, Exercised]  # by trade


def later_values(ledger: Ledger, passage: Passage, model: str, priced: Iterable[Priced]) -> dict[int, LaterValue | str]:
    """By trade; or why one has none."""
    paid, own, words = passage.paid, ledger.models[model], ledger.words
    values: dict[int, LaterValue | str] = {
        trade: LaterValue(paid[trade : trade + 1]) if words[status] == "ok" else words[message]
        for trade, (status, message) in enumerate(zip(own.text["status"], own.text["message"], strict=True))
    }
    for outcome in (cast(Outcome, each.outcome) for each in own.outcomes_of(model, priced)):
        for row, trade in enumerate(outcome.trades):
            shifts = 0.0 if outcome.shifts is None else outcome.shifts[row, :FIRST_TWIN, PV]
            values[trade] = outcome.remarks.failures.get(trade) or LaterValue(
                outcome.samples[row, :, PV] + paid[trade], shifts
            )
    for trade, (value, date, position) in passage.exercised.items():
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
    today = samples[:, pv] - samples[:, COLUMN["anchor_shift"]]  # the later day keeps the scenario's own decisions
    samples[:, theta] = (later.values if len(later.values) == len(samples) else later.values.mean()) - today
    if len(shifts):
        shifts[:FIRST_TWIN, theta] = later.shifts - shifts[:FIRST_TWIN, pv]
    return later.notes
