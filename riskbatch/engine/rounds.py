"""The one way through the engine: a partition's tasks, wherever they run.

markets ─→ calibrations ─→ prices
                        └→ payoffs and rules ─→ blocks of paths, round after round
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Protocol, cast

import numpy as np

from riskbatch.engine import tasks
from riskbatch.engine.calibrations import calibrate
from riskbatch.engine.outcomes import PV, Outcome, Sampled
from riskbatch.engine.partitions import Partition
from riskbatch.engine.plan import Plan
from riskbatch.engine.states import build_states
from riskbatch.engine.valuations import Valuation
from riskbatch.models.contract import Exposure
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.sampling import Sampling

Handle = Any  # stands for a task's result, as an argument of later tasks
_MOST_FIXED = 0.92  # of a target's variance; the rest already takes 12 times the paths


class TaskRunner(Protocol):
    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        """`stage` is what its time counts towards."""

    def cells(self, plan: Plan, partition: Partition) -> Handle:
        """The partition's cells, which all the scenarios with this plan can share."""

    def is_lost(self, handle: Handle) -> bool:
        """Whether its task will never finish."""


@dataclass
class Upstream:
    """A valuation, and the tasks that its partitions share. They are released with it."""

    valuation: Valuation
    states: dict[str, Handle] = field(default_factory=dict)  # by currency
    calibrations: dict[tuple[str, str, Exposure], Handle] = field(default_factory=dict)  # by model, currency and scope

    def market_states(self, runner: TaskRunner, currency: str) -> Handle:
        if currency not in self.states or runner.is_lost(self.states[currency]):
            valuation = self.valuation
            earlier = valuation.passage.earlier_markets.get(currency) if valuation.passage else None
            data, risks = valuation.markets[currency], valuation.risks[currency]
            self.states[currency] = runner.submit("market", build_states, data, risks, earlier)
        return self.states[currency]

    def calibrated(self, runner: TaskRunner, model: str, partition: Partition) -> list[Handle]:
        keys = {scope: (model, partition.currency, scope) for scope in partition.scopes}
        known = self.calibrations
        if new := [scope for scope, key in keys.items() if key not in known or runner.is_lost(known[key])]:
            states = self.market_states(runner, partition.currency)
            batch = runner.submit("calibrate", calibrate, model, self.valuation.models[model], new, states)
            known.update({keys[scope]: batch for scope in new})
        return list({id(known[key]): known[key] for key in keys.values()}.values())


def _needs_paths(outcome: Outcome, row: int, limit: float) -> bool:
    """Paths make room for the noise that they cannot lower. If it fills the limit, they go to half of that."""
    prices = outcome.samples[row, :, PV].copy()
    fixed = 0.0 if outcome.shifts is None else float(np.sum(outcome.shifts[row, :, PV].copy() ** 2))
    room = limit**2 - fixed if fixed < _MOST_FIXED * limit**2 else limit**2 / 4
    return bool(np.var(prices, ddof=1) / len(prices) > room)


class PartitionRun:
    """Whoever runs it waits for `awaited`, and gives those results to `advance`, until nothing is awaited."""

    def __init__(self, runner: TaskRunner, upstream: Upstream, partition: Partition, sampling: Sampling) -> None:
        self._runner, self._partition, self._sampling = runner, partition, sampling
        self._so_far: Outcome | None = None
        self.unfinished = [cell.trade for cell in partition.cells]
        valuation, model = upstream.valuation, partition.model
        states, cells = upstream.market_states(runner, partition.currency), runner.cells(valuation.plan, partition)
        if model is None:
            self.awaited = [runner.submit("price", tasks.price_off_curves, cells, states)]
            return
        settings, calibrated = valuation.models[model], upstream.calibrated(runner, model, partition)
        if not partition.simulated:
            self.awaited = [runner.submit("price", tasks.price_directly, model, settings, cells, states, *calibrated)]
            return
        self._prepared = runner.submit("price", tasks.prepare, settings, cells, sampling, states, *calibrated)
        self.awaited = [runner.submit("price", tasks.remarks_of, self._prepared), *self._round(done=0)]

    def _round(self, done: int) -> list[Handle]:
        samples = self._sampling.next_samples(done)
        count = self._partition.sample_tasks(len(samples))
        shares = [samples[n * len(samples) // count : (n + 1) * len(samples) // count] for n in range(count)]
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
