"""What a finished partition hands back, and its form in the journal."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.sampling import Sampling

EXERCISE_OUTPUTS = ("pv_underlying", "pv_option", "duality_gap")


@dataclass(frozen=True)
class Outcome:
    """`samples` is by (trade, sample, output); the outputs are the value, the EXERCISE_OUTPUTS, and
    the currency's risk figures.

    A method with no sampling error has one sample.
    """

    model: str | None
    trades: list[int]
    samples: Floats
    failures: dict[int, str] = field(default_factory=dict)
    calibrations: dict[int, str] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)

    def with_blocks(self, blocks: Sequence["Outcome"]) -> "Outcome":
        """A simulated partition's outcome, from its own report and its blocks in order."""
        if not blocks:
            return self
        failures = {trade: why for block in reversed(blocks) for trade, why in block.failures.items()}
        samples = np.concatenate([block.samples for block in blocks], axis=1)
        return replace(self, samples=samples, failures=failures | self.failures)

    def _rows(self, rows: list[int], seconds: dict[str, float]) -> "Outcome | None":
        trades = [self.trades[row] for row in rows]
        failures, calibrations = (
            {each: own[each] for each in trades if each in own} for own in (self.failures, self.calibrations)
        )
        return (
            Outcome(self.model, trades, self.samples[rows], failures, calibrations, self.fits, seconds)
            if rows
            else None
        )

    def split(self, cells: Sequence[Cell], sampling: Sampling) -> "tuple[Outcome | None, Outcome | None]":
        """The trades that are finished, and those that need more paths. Each decides on its own samples."""
        count = self.samples.shape[1]
        if sampling.target is None or not cells[0].simulated or not sampling.next_samples(count):
            return self, None
        limits = {cell.trade: sampling.target * cell.product.largest_notional for cell in cells}
        more = [
            row
            for row, trade in enumerate(self.trades)
            if trade not in self.failures
            and np.std(self.samples[row, :, 0].copy(), ddof=1) > limits[trade] * count**0.5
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
        }

    @classmethod
    def from_journal(cls, header: dict[str, Any], samples: Floats) -> "Outcome":
        fits = {name: _fit(**fit) for name, fit in header["fits"].items()}
        failures, calibrations = dict(header["failures"]), dict(header["calibrations"])
        return cls(header["model"], header["trades"], samples, failures, calibrations, fits, header["seconds"])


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
