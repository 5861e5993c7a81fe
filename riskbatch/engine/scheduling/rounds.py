"""The one way through the engine: a partition's tasks, wherever they run.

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
    """Paths make room for the noise that they cannot lower. If it fills the limit, they go to half of that."""
    prices = outcome.samples[row, :, PV].copy()
    fixed = 0.0 if outcome.shifts is None else float(np.sum(outcome.shifts[row, :, PV].copy() ** 2))
    room = limit**2 - fixed if fixed < _MOST_FIXED * limit**2 else limit**2 / 4
    return bool(np.var(prices, ddof=1) / len(prices) > room)


class PartitionRun:
    """Whoever runs it waits for `awaited`, and gives those results to `advance`, until nothing is awaited."""

    def __init__(self, runner: TaskRunner, upstream: SharedInputs, partition: Partition, sampling: Sampling) -> None:
        self._runner, self._partition, self._sampling = runner, partition, sampling
        self._so_far: Outcome | None = None
        self.unfinished, model = [cell.trade for cell in partition.cells], partition.model
        states, cells = upstream.market_states(runner, partition.currency), upstream.cells(runner, partition)
        if model is None:
            self.awaited = [runner.submit("price", tasks.price_off_curves, cells, states)]
            return
        settings, calibrated = upstream.models[model], upstream.calibrated(runner, model, partition)
        if not partition.simulated:
            self.awaited = [runner.submit("price", tasks.price_directly, model, settings, cells, states, *calibrated)]
            return
        anchors = upstream.anchors(runner, partition, sampling)
        self._prepared = runner.submit("price", tasks.prepare, settings, cells, sampling, states, anchors, *calibrated)
        self.awaited = [runner.submit("price", tasks.remarks_of, self._prepared), *self._round(done=0)]

    def _round(self, done: int) -> list[Handle]:
        samples = self._sampling.next_samples(done)
        shares = in_parts(samples, self._partition.sample_tasks(len(samples)))
        return [
            self._runner.submit("price", tasks.simulate, self._prepared, share, self.unfinished) for share in shares
        ]

    def _joined(self, results: Sequence[Any]) -> Outcome:
        """This round's blocks after the earlier ones. A trade's first failure is the one that stands."""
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
        """Each trade decides on its own samples."""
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
        """The trades that are now finished, if any are."""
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
