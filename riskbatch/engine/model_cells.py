"""One model's cells in one scenario: their means, errors, statuses and messages."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from riskbatch.engine import verdicts
from riskbatch.engine.columns import COLUMN, Arrays, Places, in_columns, unasked
from riskbatch.engine.outcomes import DIRECTIONS, EXERCISE_OUTPUTS, OUTPUTS, PV, Outcome
from riskbatch.engine.plan import Assignment
from riskbatch.engine.theta import LaterValue, add_theta
from riskbatch.engine.totals import in_quadrature
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.products.product import Product
from riskbatch.scenarios.bumps import Risks

_OWN_SHARE = DIRECTIONS  # after the directions, a trade's shares have that of its calibration's risk, and its samples'
_FIRST_SAMPLE = DIRECTIONS + 1
_OF_A_RIGHT = np.array([COLUMN[name] for name in EXERCISE_OUTPUTS])


def _mean_and_shares(samples: Floats) -> tuple[Floats, Floats]:
    count, total = samples.shape[1], np.zeros((len(samples), samples.shape[2]))
    for sample in range(count):
        total += samples[:, sample]
    return total / count, (samples - total[:, None] / count) / np.sqrt(count * max(count - 1, 1))


@dataclass
class ModelCells:
    """All are by trade, and the figures then by column."""

    status: NDArray[np.object_]
    message: NDArray[np.object_]
    method: NDArray[np.object_]
    calibration_id: NDArray[np.object_]
    means: Floats
    errors: Floats
    shares: dict[int, Floats]  # the parts of a noisy trade's errors, which totals add up before squaring

    @classmethod
    def planned(cls, assignments: Sequence[Assignment], columns: int) -> "ModelCells":
        rows = [(cell.status, cell.message, str(cell.method or ""), "") for cell in assignments]
        status, message, method, calibration_id = np.array(rows, object).T
        means, errors = np.zeros((2, len(rows), columns))
        return cls(status, message, method, calibration_id, means, errors, {})

    @property
    def ok(self) -> Flags:
        return self.status == "ok"

    @property
    def text(self) -> Arrays:
        return {name: getattr(self, name) for name in ("status", "message", "method", "calibration_id")}

    def _fail(self, trade: int, why: str) -> None:
        self.status[trade], self.message[trade] = "failed", why

    def _say(self, trade: int, notes: Sequence[str]) -> None:
        self.message[trade] = "; ".join(filter(None, [self.message[trade], *notes]))

    def add_figures(
        self, outcome: Outcome, risks: Risks, places: Places, later: Mapping[int, LaterValue | str]
    ) -> None:
        trades, samples = outcome.trades, in_columns(outcome.samples, risks, places)
        is_noisy = samples.shape[1] > 1 or outcome.shifts is not None
        shifts = np.zeros((len(trades), _FIRST_SAMPLE * is_noisy, len(places)))
        if outcome.shifts is not None:
            shifts[:, :DIRECTIONS] = in_columns(outcome.shifts, risks, places)
        for row, trade in enumerate(trades if later else ()):
            self._say(trade, add_theta(samples[row], shifts[row], later[trade]))
        means, spread = _mean_and_shares(samples)
        if is_noisy:
            is_risk = np.array([name not in OUTPUTS for name, _ in places])
            risk_shares = np.array([outcome.remarks.risk_shares.get(trade, 0.0) for trade in trades])
            shifts[:, _OWN_SHARE] = np.nan_to_num(risk_shares[:, None] * is_risk * means)
            spread = np.concatenate([shifts, spread], axis=1)
            self.shares.update(zip(trades, spread, strict=True))
        self.means[trades], self.errors[trades] = means, in_quadrature(spread)

    def add_statuses(self, outcome: Outcome) -> None:
        trades, remarks = np.array(outcome.trades), outcome.remarks
        self.status[trades] = "ok"
        price_and_risk = np.delete(outcome.samples, np.s_[PV + 1 : len(OUTPUTS)], axis=2)
        for trade in trades[~np.isfinite(price_and_risk).all(axis=(1, 2))].tolist():
            self._fail(trade, "the model gave a value that is not finite")
        for trade, why in remarks.failures.items():
            self._fail(trade, why)
        self.calibration_id[list(remarks.calibrations)] = list(remarks.calibrations.values())

    def judge(self, trade: int, product: Product, target: float | None) -> None:
        """Whether a priced cell can be booked."""
        means, errors = self.means[trade], self.errors[trade]
        by_sample = self.shares[trade][_FIRST_SAMPLE:, COLUMN["pv"]] if trade in self.shares else np.zeros(0)
        figures = verdicts.Figures(
            error=errors[COLUMN["pv"]],
            sampling_error=float(np.sqrt(np.sum(by_sample**2))),
            vanilla_gap=means[COLUMN["vanilla_gap"]],
            basket_miss=means[COLUMN["basket_miss"]],
            basket_error=errors[COLUMN["basket_miss"]],
        )
        if why := verdicts.failure(product, figures):
            self._fail(trade, why)
        else:
            self._say(trade, verdicts.notes(product, figures, target if len(by_sample) > 1 else None))

    def blank_what_was_not_computed(self, assignments: Sequence[Assignment], asked: Collection[str]) -> None:
        no_right, ok = np.array([not cell.exercisable for cell in assignments]), self.ok
        for figures in (self.means, self.errors):
            figures[~ok] = figures[:, unasked(asked)] = np.nan
            figures[np.ix_(no_right, _OF_A_RIGHT)] = np.nan
        self.errors[np.isnan(self.means)] = np.nan
        self.method[~ok] = ""
        self.shares = {trade: shares for trade, shares in self.shares.items() if ok[trade]}
