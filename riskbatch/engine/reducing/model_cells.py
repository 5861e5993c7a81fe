"""One model's outcomes in some scenarios become its cells' means, errors, statuses and messages."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np

from riskbatch.engine.reducing import verdicts
from riskbatch.engine.reducing.columns import Places, in_columns
from riskbatch.engine.reducing.ledger import Ledger, Words
from riskbatch.engine.reducing.theta import LaterValue, add_theta
from riskbatch.engine.reducing.totals import in_quadrature
from riskbatch.engine.valuing.outcomes import (
    DIRECTIONS,
    EXERCISE_OUTPUTS,
    OUTPUTS,
    PV,
    Outcome,
    Remarks,
    StackedOutcome,
)
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.remarks import Remark, doubt_lines, message_of
from riskbatch.scenarios.bumps import Column, is_basis_bucket

_OWN_SHARE = DIRECTIONS  # after the directions, a trade's shares have that of its calibration's risk, and its samples'
_FIRST_SAMPLE = DIRECTIONS + 1
_NOT_FINITE = "the model gave a value that is not finite"


def _mean_and_shares(samples: Floats) -> tuple[Floats, Floats]:
    """Return the mean over the samples, on axis 1, and each sample's share of the standard error.

    The shares are signed, and the root of the sum of their squares is the standard error.
    """
    count, total = samples.shape[1], np.zeros((len(samples), samples.shape[2]))
    for sample in range(count):
        total += samples[:, sample]
    return total / count, (samples - total[:, None] / count) / np.sqrt(count * max(count - 1, 1))


class ModelCells:
    """One model's cells have text by (scenario, trade), and figures by (column, scenario, trade).

    A scenario is known by its row here, and not by its number in the job.
    """

    def __init__(self, ledger: Ledger, model: str, scenarios: int, places: Places, words: Words) -> None:
        self._ledger, self._model_ledger, self._places, self._words = ledger, ledger.models[model], places, words
        codes = words.codes(ledger.words)
        self.text = {
            name: np.tile(codes[ledger_codes], (scenarios, 1)) for name, ledger_codes in self._model_ledger.text.items()
        }
        self.means, self.errors = np.zeros((2, len(places), scenarios, len(ledger.notionals)))
        # The parts of a noisy trade's errors, which totals add up before squaring.
        self.shares: list[dict[int, Floats]] = [{} for _ in range(scenarios)]

    @property
    def ok(self) -> Flags:
        return self.text["status"] == self._words.code("ok")

    def _fail(self, row: int, trade: int, why: str) -> None:
        self.text["status"][row, trade], self.text["message"][row, trade] = self._words.codes(["failed", why])
        self.text["doubts"][row, trade] = self._words.code("")

    def _add_remarks(self, row: int, trade: int, remarks: Sequence[Remark]) -> None:
        if remarks:
            message, doubts = (self._words.texts[self.text[name][row, trade]] for name in ("message", "doubts"))
            self.text["message"][row, trade] = self._words.code(message_of([message, *remarks]))
            self.text["doubts"][row, trade] = self._words.code("\n".join(filter(None, [doubts, doubt_lines(remarks)])))

    def _add_statuses(self, rows: Sequence[int], trades: Sequence[int], is_finite: Flags, remarks: Remarks) -> None:
        self.text["status"][np.ix_(rows, trades)] = self._words.code("ok")
        for row, (trade, notes) in product(rows, remarks.notes.items()):
            self._add_remarks(row, trade, notes)
        for row, place in np.argwhere(~is_finite).tolist() if not is_finite.all() else ():
            self._fail(rows[row], trades[place], _NOT_FINITE)
        for row, (trade, why) in product(rows, remarks.failures.items()):
            self._fail(row, trade, why)
        if names := remarks.calibrations:
            self.text["calibration_id"][np.ix_(rows, list(names))] = self._words.codes(names.values())

    def add_stacked(self, rows: Sequence[int], outcome: StackedOutcome) -> None:
        cells = np.ix_(rows, outcome.trades)
        for name, values in zip(OUTPUTS, outcome.outputs, strict=False):
            self.means[self._places[name, ""]][cells] = values + 0.0  # as in a mean, which is never −0
        self._add_statuses(rows, outcome.trades, np.isfinite(outcome.outputs[PV]), outcome.remarks)

    def add(self, row: int, outcome: Outcome, risks: Sequence[Column], later: Mapping[int, LaterValue | str]) -> None:
        """Enter an outcome's means, errors and statuses in a scenario's row, with theta if there are `later` values."""
        trades, places = outcome.trades, self._places
        samples = in_columns(outcome.samples, risks, places)
        is_noisy = samples.shape[1] > 1 or outcome.shifts is not None
        shifts = np.zeros((len(trades), _FIRST_SAMPLE * is_noisy, len(places)))
        if outcome.shifts is not None:
            shifts[:, :DIRECTIONS] = in_columns(outcome.shifts, risks, places)
        for place, trade in enumerate(trades if later else ()):
            self._add_remarks(row, trade, add_theta(samples[place], shifts[place], later[trade]))
        means, spread = _mean_and_shares(samples)
        if is_noisy:
            is_risk = np.array([name not in OUTPUTS for name, _ in places])
            risk_shares = np.array([outcome.remarks.risk_shares.get(trade, 0.0) for trade in trades])
            shifts[:, _OWN_SHARE] = np.nan_to_num(risk_shares[:, None] * is_risk * means)
            spread = np.concatenate([shifts, spread], axis=1)
            self.shares[row].update(zip(trades, spread, strict=True))
        self.means[:, row, trades], self.errors[:, row, trades] = means.T, in_quadrature(spread).T
        price_and_risk = np.delete(outcome.samples, np.s_[PV + 1 : len(OUTPUTS)], axis=2)
        self._add_statuses([row], trades, np.atleast_2d(np.isfinite(price_and_risk).all(axis=(1, 2))), outcome.remarks)

    def judge(self, target: float | None) -> None:
        """Fail or remark on each cell that the model itself has priced, as `verdicts` decides."""
        names = "pv", "vanilla_gap", "time_value", "basket_miss"
        pv, gap, time_value, miss = (self._places[name, ""] for name in names)
        ledger, means, errors = self._ledger, self.means, self.errors
        if not len(trades := np.flatnonzero((ledger.notionals > 0) & ~self._model_ledger.on_curves)):
            return
        judged = (each[:, trades] for each in (errors[pv], means[gap], means[time_value], means[miss]))
        for row, place in np.argwhere(
            self.ok[:, trades] & verdicts.is_notable(ledger.notionals[trades], *judged)
        ).tolist():
            trade, shares = int(trades[place]), self.shares[row]
            by_sample = shares[trade][_FIRST_SAMPLE:, pv] if trade in shares else np.zeros(0)
            figures = verdicts.Figures(
                notional=ledger.notionals[trade],
                has_european=ledger.has_european[trade],
                error=errors[pv, row, trade],
                sampling_error=float(np.sqrt(np.sum(by_sample**2))),
                vanilla_gap=means[gap, row, trade],
                gap_error=errors[gap, row, trade],
                time_value=means[time_value, row, trade],
                basket_miss=means[miss, row, trade],
                basket_error=errors[miss, row, trade],
                duality_gap=means[self._places["duality_gap", ""], row, trade],
            )
            if why := verdicts.failure(figures):
                self._fail(row, trade, why)
            else:
                self._add_remarks(row, trade, verdicts.notes(figures, target if len(by_sample) > 1 else None))

    def note_assumed_correlations(self, decay_bump: float) -> None:
        """Add a note to each cell whose `corr` shows that its price hangs on an assumed correlation."""
        if (column := self._places.get(("corr", ""))) is None:
            return
        slopes = np.maximum(np.abs(self.means[column]) - 2 * self.errors[column], 0.0) / decay_bump
        hangs = (
            self.ok & self._model_ledger.assumes_correlation & verdicts.hangs_on_decay(slopes, self._ledger.notionals)
        )
        for row, trade in np.argwhere(hangs).tolist():
            self._add_remarks(row, trade, [verdicts.ASSUMED_CORRELATION])

    def check_ladder(self, measure: str) -> None:
        """Doubt the cells whose buckets do not add up to `delta` or `vega`, as where a bump makes a smile jump."""
        buckets = {label: column for (name, label), column in self._places.items() if name == f"{measure}_ladder"}
        if not buckets or not len(
            trades := np.flatnonzero((self._ledger.notionals > 0) & ~self._model_ledger.on_curves)
        ):
            return
        parallel, columns = self._places[measure, ""], list(buckets.values())
        means, errors = self.means[:, :, trades], self.errors[:, :, trades]
        # A job's bump sizes say whether `delta` moves the basis spreads too.
        sums = (
            means[each].sum(axis=0) for each in (columns, [n for x, n in buckets.items() if not is_basis_bucket(x)])
        )
        gaps = np.minimum(*(np.abs(each - means[parallel]) for each in sums))
        noise, gross = np.linalg.norm(errors[[parallel, *columns]], axis=0), np.abs(means[columns]).sum(axis=0)
        is_off = verdicts.ladder_is_off(gaps, noise, gross, self._ledger.notionals[trades])
        for row, place in np.argwhere(self.ok[:, trades] & is_off).tolist():
            self._add_remarks(row, int(trades[place]), [verdicts.ladder_doubt(measure)])

    def blank_what_was_not_computed(self, unasked: Collection[str]) -> None:
        """Set to NaN the figures of cells that are not ok, and those that were not asked for or do not apply."""
        ok = self.ok
        for (name, _), column in self._places.items():
            has_figure = ok & self._model_ledger.exercisable if name in EXERCISE_OUTPUTS else ok & (name not in unasked)
            if not has_figure.all():
                np.copyto(self.means[column], np.nan, where=~has_figure)
        np.copyto(self.errors, np.nan, where=np.isnan(self.means))
        self.text["method"] *= ok
        self.shares = [
            {trade: parts for trade, parts in shares.items() if ok[row, trade]}
            for row, shares in enumerate(self.shares)
        ]
