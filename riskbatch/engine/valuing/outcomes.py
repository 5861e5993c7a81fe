"""Pricing a partition gives an outcome: each trade's samples, its other noise, and remarks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.paths.sampling import RULE_REPLICATES
from riskbatch.remarks import Remark
from riskbatch.scenarios.bumps import Risks

EXERCISE_OUTPUTS = ("pv_underlying", "pv_option", "duality_gap")
OUTPUTS = ("pv", *EXERCISE_OUTPUTS, "vanilla_gap", "vega_gap", "time_value", "basket_miss", "anchor_shift")
PV = OUTPUTS.index("pv")
# Noise that the samples' spread cannot show comes in directions: the exercise rule's, and then the calibration's.
TWINS = 3
FIRST_TWIN = RULE_REPLICATES
DIRECTIONS = FIRST_TWIN + TWINS


def outputs_of(
    values: Floats,
    risks: Risks,
    underlying: Floats | float,
    duality_gap: Floats | float = np.nan,
    *,
    vanilla_gaps: Floats | None = None,
    time_value: Floats | float = 0.0,
    basket_miss: Floats | float = 0.0,
    anchor_shift: Floats | float = 0.0,
) -> Floats:
    """Turn values and vanilla gaps, which are by state on the last axis, into the OUTPUTS and the risk figures."""
    base, gap, vega_gap = values[..., 0], np.zeros(()), np.zeros(())
    if vanilla_gaps is not None:
        gap = vanilla_gaps[..., 0]
        vega_gap = sum((weight * (vanilla_gaps[..., state] - gap) for state, weight in risks.vega_terms), 0 * gap)
    checks = duality_gap, gap, vega_gap, time_value, basket_miss, anchor_shift
    first = np.broadcast_arrays(base, underlying, base - underlying, *checks)
    return np.concatenate([np.stack(first, axis=-1), risks.figures(values - values[..., :1])], axis=-1)


def output_count(risks: Risks) -> int:
    return len(OUTPUTS) + len(risks.columns)


@dataclass(frozen=True)
class Remarks:
    """Remarks are what pricing finds out besides values. All but the fits are by trade."""

    failures: dict[int, str] = field(default_factory=dict)
    calibrations: dict[int, str] = field(default_factory=dict)  # names
    risk_shares: dict[int, float] = field(default_factory=dict)  # as in `CalibrationNoise`
    notes: dict[int, Sequence[Remark]] = field(default_factory=dict)  # for the message
    fits: dict[str, Fit] = field(default_factory=dict)  # by calibration

    def about(self, trades: Sequence[int]) -> "Remarks":
        def chosen(by_trade: dict[int, Any]) -> dict[int, Any]:
            return {trade: by_trade[trade] for trade in trades if trade in by_trade}

        failures, calibrations, notes = chosen(self.failures), chosen(self.calibrations), chosen(self.notes)
        return Remarks(failures, calibrations, chosen(self.risk_shares), notes, self.fits)


class Sampled(NamedTuple):
    """One `simulate` task returns some samples of some trades."""

    samples: Floats  # by (trade, sample, output)
    shifts: Floats  # by (trade, part, direction, output); the parts of all the samples add up to an outcome's
    failures: dict[int, str]


@dataclass(frozen=True)
class Outcome:
    """An outcome holds some trades' outputs in one scenario: the OUTPUTS, and then the currency's risk figures."""

    model: str | None
    trades: list[int]
    samples: Floats  # by (trade, sample, output); a method with no sampling error has one sample
    remarks: Remarks = field(default_factory=Remarks)
    shifts: Floats | None = None  # by (trade, direction, output): a standard error in each direction

    @classmethod
    def of_failure(cls, model: str | None, trade: int, risks: Risks, why: str) -> "Outcome":
        return cls(model, [trade], np.full((1, 1, output_count(risks)), np.nan), Remarks({trade: why}))

    def take(self, rows: list[int]) -> "Outcome":
        trades, shifts = [self.trades[row] for row in rows], None if self.shifts is None else self.shifts[rows]
        return Outcome(self.model, trades, self.samples[rows], self.remarks.about(trades), shifts)


@dataclass(frozen=True)
class StackedOutcome:
    """A stacked outcome holds trades priced with no noise in several scenarios. Its fits have a scenario axis too."""

    model: str | None
    trades: list[int]
    outputs: Floats  # by (output, scenario, trade): the first few OUTPUTS, of which the rest are 0
    remarks: Remarks = field(default_factory=Remarks)

    def take(self, rows: list[int]) -> "StackedOutcome":
        trades = [self.trades[row] for row in rows]
        return StackedOutcome(self.model, trades, self.outputs[..., rows], self.remarks.about(trades))


class Priced(NamedTuple):
    """An outcome travels with the numbers of its scenarios: one, unless it is stacked."""

    scenarios: tuple[int, ...]
    outcome: Outcome | StackedOutcome
    is_later: bool = False  # whether it is for theta's later date
