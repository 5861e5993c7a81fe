"""A swaption's premium is the same in every model. It is valued once off the curves, and added here to each price."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from riskbatch.engine.valuing.outcomes import OUTPUTS, PV, Priced, StackedOutcome
from riskbatch.numerics.arrays import Floats

_PARTS = [PV, OUTPUTS.index("pv_underlying")]
_Premiums = dict[tuple[int, bool, int], tuple[float, Floats]]  # the value and its risk, by scenario and trade


def _premiums_in(priced: Sequence[Priced], trades: Collection[int]) -> _Premiums:
    premiums = _Premiums()
    for scenarios, outcome, is_later in (each for each in priced if each.outcome.model is None):
        for row, trade in ((row, trade) for row, trade in enumerate(outcome.trades) if trade in trades):
            for place, scenario in enumerate(scenarios):
                outputs = (
                    outcome.outputs[:, place, row] if isinstance(outcome, StackedOutcome) else outcome.samples[row, 0]
                )
                premiums[scenario, is_later, trade] = outputs[PV], outputs[len(OUTPUTS) :]
    return premiums


def _with_its_premiums(priced: Priced, premiums: _Premiums, trades: Collection[int]) -> Priced:
    scenarios, outcome, is_later = priced
    if outcome.model is None or not (rows := [row for row, trade in enumerate(outcome.trades) if trade in trades]):
        return priced
    if isinstance(outcome, StackedOutcome):
        outputs = outcome.outputs.copy()
        for row in rows:
            outputs[_PARTS, :, row] += [premiums[each, is_later, outcome.trades[row]][0] for each in scenarios]
        return priced._replace(outcome=replace(outcome, outputs=outputs))
    samples = np.array(outcome.samples)
    for row in rows:
        value, risk = premiums[scenarios[0], is_later, outcome.trades[row]]
        samples[row][:, _PARTS] += value
        samples[row, :, len(OUTPUTS) :] += risk
    return priced._replace(outcome=replace(outcome, samples=samples))


def with_premiums(priced: Sequence[Priced], trades: Collection[int]) -> Sequence[Priced]:
    """Return the outcomes of one date, with each of these trades' premium added to its value under each model."""
    if not trades:
        return priced
    premiums = _premiums_in(priced, trades)
    return [_with_its_premiums(each, premiums, trades) for each in priced]
