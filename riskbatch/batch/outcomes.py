"""What a finished partition hands back, and its form in the journal."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from riskbatch.batch.cell_models import TWINS
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.sampling import RULE_REPLICATES, Sampling
from riskbatch.scenarios.bumps import Risks

EXERCISE_OUTPUTS = ("pv_underlying", "pv_option", "duality_gap")
OUTPUTS = ("pv", *EXERCISE_OUTPUTS, "vanilla_gap", "basket_miss")
# Noise that the samples' spread cannot show comes in directions: the exercise rule's, and then the calibration's.
FIRST_TWIN = RULE_REPLICATES
DIRECTIONS = FIRST_TWIN + TWINS
_MOST_FIXED = 0.92  # of a target's variance; the rest already takes 12 times the paths


def outputs_of(
    values: Floats,
    risks: Risks,
    underlying: Floats | float,
    duality_gap: Floats | float = np.nan,
    *,
    vanilla_gap: Floats | float = 0.0,
    basket_miss: Floats | float = 0.0,
) -> Floats:
    """From the values in every state, on the last axis, to the OUTPUTS and the risk figures."""
    base = values[..., 0]
    first = np.broadcast_arrays(base, underlying, base - underlying, duality_gap, vanilla_gap, basket_miss)
    return np.concatenate([np.stack(first, axis=-1), risks.figures(values - values[..., :1])], axis=-1)


@dataclass(frozen=True)
class Outcome:
    """`samples` is by (trade, sample, output); the outputs are the OUTPUTS, and the currency's risk figures.

    A method with no sampling error has one sample. `shifts` is by (trade, part, direction, output), and its sum over
    the parts is a standard error in each direction.
    """

    model: str | None
    trades: list[int]
    samples: Floats
    failures: dict[int, str] = field(default_factory=dict)
    calibrations: dict[int, str] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    shifts: Floats | None = None
    risk_shares: dict[int, float] = field(default_factory=dict)  # as in `CalibrationNoise`

    def with_blocks(self, blocks: Sequence["Outcome"]) -> "Outcome":
        """A simulated partition's outcome, from its own report and its blocks in order."""
        if not blocks:
            return self
        failures = {trade: why for block in reversed(blocks) for trade, why in block.failures.items()}
        samples = np.concatenate([block.samples for block in blocks], axis=1)
        parts = [part for block in blocks if block.shifts is not None for part in block.shifts.swapaxes(0, 1)]
        shifts = reduce(np.add, parts)[:, None] if parts else None
        return replace(self, samples=samples, failures=failures | self.failures, shifts=shifts)

    def _rows(self, rows: list[int], seconds: dict[str, float]) -> "Outcome | None":
        trades = [self.trades[row] for row in rows]

        def own(by_trade: dict[int, Any]) -> dict[int, Any]:
            return {each: by_trade[each] for each in trades if each in by_trade}

        shifts = None if self.shifts is None else self.shifts[rows]
        details = own(self.failures), own(self.calibrations), self.fits, seconds, shifts, own(self.risk_shares)
        return Outcome(self.model, trades, self.samples[rows], *details) if rows else None

    def _needs_paths(self, row: int, limit: float) -> bool:
        """Paths make room for the noise that they cannot lower. If it fills the limit, they go to half of that."""
        values = self.samples[row, :, 0].copy()
        fixed = 0.0 if self.shifts is None else float(np.sum(self.shifts[row, 0, :, 0].copy() ** 2))
        room = limit**2 - fixed if fixed < _MOST_FIXED * limit**2 else limit**2 / 4
        return bool(np.var(values, ddof=1) / len(values) > room)

    def split(self, cells: Sequence[Cell], sampling: Sampling) -> "tuple[Outcome | None, Outcome | None]":
        """The trades that are finished, and those that need more paths. Each decides on its own samples."""
        count = self.samples.shape[1]
        if sampling.target is None or not cells[0].simulated or not sampling.next_samples(count):
            return self, None
        limits = {cell.trade: sampling.target * cell.product.largest_notional for cell in cells}
        more = [
            row
            for row, trade in enumerate(self.trades)
            if trade not in self.failures and self._needs_paths(row, limits[trade])
        ]
        done = [row for row in range(len(self.trades)) if row not in more]
        return self._rows(done, self.seconds), self._rows(more, {} if done else self.seconds)

    def header(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "trades": self.trades,
            "failures": list(self.failures.items()),
            "calibrations": list(self.calibrations.items()),
            "fits": {name: _plain(asdict(fit)) for name, fit in self.fits.items()},
            "seconds": self.seconds,
            "samples": self.samples.shape[1],
            "risk_shares": list(self.risk_shares.items()),
        }

    def table(self) -> Floats:
        """The samples, and after them the directions."""
        return self.samples if self.shifts is None else np.concatenate([self.samples, self.shifts[:, 0]], axis=1)

    @classmethod
    def from_journal(cls, header: dict[str, Any], table: Floats) -> "Outcome":
        fits = {name: _fit(**fit) for name, fit in header["fits"].items()}
        failures, calibrations = dict(header["failures"]), dict(header["calibrations"])
        samples, shifts = np.split(table, [header["samples"]], axis=1)
        details = header["seconds"], shifts[:, None] if shifts.size else None, dict(header["risk_shares"])
        return cls(header["model"], header["trades"], samples, failures, calibrations, fits, *details)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def _fit(labels: list[str], parameters: dict[str, list[list[float]]], **columns: list[float] | None) -> Fit:
    curves = {name: (np.array(times), np.array(values)) for name, (times, values) in parameters.items()}
    arrays = {name: np.array(values) for name, values in columns.items() if values is not None}
    return Fit(labels=tuple(labels), parameters=curves, **arrays)
