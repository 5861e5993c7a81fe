"""Theta is a trade's value on a later date, with what it has paid on the way, less its value today."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from riskbatch.engine.reducing.columns import COLUMN
from riskbatch.engine.reducing.ledger import Ledger
from riskbatch.engine.valuing.outcomes import FIRST_TWIN, PV, Outcome, Priced
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Floats
from riskbatch.remarks import Remark
from riskbatch.scenarios.passed_exercises import Choice


class LaterValue(NamedTuple):
    values: Floats  # by sample
    shifts: Floats | float = 0.0  # of its exercise rule, by direction
    notes: tuple[Remark, ...] = ()


class ThetaPeriod(NamedTuple):
    """A theta period holds the payments and exercise choices between a scenario's date and theta's later one."""

    paid: Floats  # by trade, and then by choice
    choices: Mapping[int, tuple[int, int, int]]  # by its place in the later book: the trade, the date and the position

    @classmethod
    def of(cls, paid: Floats, choices: Mapping[int, Choice]) -> "ThetaPeriod":
        every = np.append(paid, [each.paid for each in choices.values()])
        return cls(every, {number: (each.trade, each.date, each.position) for number, each in choices.items()})


def later_values(
    ledger: Ledger, period: ThetaPeriod, model: str, priced: Iterable[Priced]
) -> dict[int, LaterValue | str]:
    """Return each trade's later value with what it has paid on the way, or why it has none.

    If an exercise date falls in the period, the holder takes the better of exercising and holding on.
    """
    paid, model_ledger, words = period.paid, ledger.models[model], ledger.words
    values: dict[int, LaterValue | str] = {
        trade: LaterValue(paid[trade : trade + 1]) if words[status] == "ok" else words[message]
        for trade, (status, message) in enumerate(
            zip(model_ledger.text["status"], model_ledger.text["message"], strict=True)
        )
    }
    for outcome in (cast(Outcome, each.outcome) for each in model_ledger.outcomes_of(model, priced)):
        for row, trade in enumerate(outcome.trades):
            shifts = 0.0 if outcome.shifts is None else outcome.shifts[row, :FIRST_TWIN, PV]
            values[trade] = outcome.remarks.failures.get(trade) or LaterValue(
                outcome.samples[row, :, PV] + paid[trade], shifts
            )
    for number, (trade, date, position) in period.choices.items():
        held, taken = values[trade], values.pop(number)
        if isinstance(held, str) or isinstance(taken, str):
            values[trade] = held if isinstance(held, str) else taken
        elif position * (taken.values.mean() - held.values.mean()) > 0:
            values[trade] = taken._replace(notes=(f"its theta takes it as exercised on {iso(date)}",))
    return values


def add_theta(samples: Floats, shifts: Floats, later: LaterValue | str) -> Sequence[Remark]:
    """Fill in one trade's theta, and return what its message should say.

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
