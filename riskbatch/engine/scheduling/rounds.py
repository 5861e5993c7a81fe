"""A partition's tasks follow one order, wherever they run.

markets ─→ calibrations ─→ prices
                        └→ payoffs and rules ─→ blocks of paths, round after round
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, cast

import numpy as np

from riskbatch.engine.planning.partitions import Partition, in_parts
from riskbatch.engine.scheduling.shared_inputs import Handle, SharedInputs, TaskRunner
from riskbatch.engine.valuing import tasks
from riskbatch.engine.valuing.outcomes import PV, Outcome, Sampled
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.paths.sampling import Sampling

_MOST_FIXED = 0.92  # of a target's variance; the rest already takes 12 times the paths


def _needs_paths(outcome: Outcome, row: int, limit: float) -> bool:
    """Return whether a trade needs more paths to bring its standard error within the limit.

    More paths cannot lower the noise of a calibration or an exercise rule, so the sampling error must leave room for
    it. If that noise nearly fills the limit, the sampling error aims at half the limit.
    """
    prices = outcome.samples[row, :, PV].copy()
    fixed = 0.0 if outcome.shifts is None else float(np.sum(outcome.shifts[row, :, PV].copy() ** 2))
    room = limit**2 - fixed if fixed < _MOST_FIXED * limit**2 else limit**2 / 4
    return bool(np.var(prices, ddof=1) / len(prices) > room)


class PartitionRun:
    """A run submits one partition's tasks in one scenario, round by round.

    The caller waits for the handles in `awaited` and gives their results to `advance`, until nothing is awaited.
    """

    def __init__(self, runner: TaskRunner, inputs: SharedInputs, partition: Partition, sampling: Sampling) -> None:
        self._runner, self._partition, self._sampling = runner, partition, sampling
        self._so_far: Outcome | None = None
        self.unfinished, model = [cell.trade for cell in partition.cells], partition.model
        bumped, cells = inputs.bumped_markets(runner, partition.market), inputs.cells(runner, partition)
        if model is None:
            self.awaited = [runner.submit("price", tasks.price_off_curves, cells, bumped)]
            return
        settings, calibrated = inputs.models[model], inputs.calibrated(runner, model, partition)
        if not partition.simulated:
            self.awaited = [runner.submit("price", tasks.price_directly, model, settings, cells, bumped, *calibrated)]
            return
        anchors = inputs.anchors(runner, partition, sampling)
        self._prepared = runner.submit("price", tasks.prepare, settings, cells, sampling, bumped, anchors, *calibrated)
        self.awaited = [runner.submit("price", tasks.remarks_of, self._prepared), *self._round(done=0)]

    def _round(self, done: int) -> list[Handle]:
        """Submit the next round of samples for the unfinished trades, after the `done` samples so far."""
        samples = self._sampling.next_samples(done)
        parts = in_parts(samples, self._partition.sample_tasks(len(samples)))
        return [self._runner.submit("price", tasks.simulate, self._prepared, part, self.unfinished) for part in parts]

    def _joined(self, results: Sequence[Any]) -> Outcome:
        """Append this round's samples to the earlier ones. A trade's first failure is the one that stands."""
        if self._so_far is None:
            remarks, *blocks = results
        else:
            remarks, shifts = self._so_far.remarks, cast(Floats, self._so_far.shifts)
            blocks = [Sampled(self._so_far.samples, shifts[:, None], {}), *results]
        failures = {trade: why for block in reversed(blocks) for trade, why in block.failures.items()}
        return Outcome(
            self._partition.model,
            self.unfinished,
            np.concatenate([block.samples for block in blocks], axis=1),
            replace(remarks, failures=failures | remarks.failures),
            reduce(np.add, [part for block in blocks for part in block.shifts.swapaxes(0, 1)]),
        )

    def _rows_that_go_on(self, outcome: Outcome) -> list[int]:
        """Return the rows of the trades that need another round. Each is judged on its own samples alone."""
        target = self._sampling.target
        if target is None or not self._sampling.next_samples(outcome.samples.shape[1]):
            return []
        limit_of = {cell.trade: target * cell.product.largest_notional for cell in self._partition.cells}
        return [
            row
            for row, trade in enumerate(outcome.trades)
            if trade not in outcome.remarks.failures and _needs_paths(outcome, row, limit_of[trade])
        ]

    def advance(self, results: Sequence[Any]) -> Outcome | None:
        """Take a round's results, submit the next round if one is needed, and return any trades that have finished."""
        outcome: Outcome = self._joined(results) if self._partition.simulated else results[0]
        going = self._rows_that_go_on(outcome) if self._partition.simulated else []
        if not going:
            self.awaited, self.unfinished = [], []
            return outcome
        self._so_far = outcome.take(going)
        self.unfinished = self._so_far.trades
        self.awaited = self._round(done=outcome.samples.shape[1])
        finished = [row for row in range(len(outcome.trades)) if row not in going]
        return outcome.take(finished) if finished else None
