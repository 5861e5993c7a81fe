"""The engine's tasks as Dask futures."""

import pickle
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from distributed import Client, Future

from riskbatch.batch.guard import Guard, guarded
from riskbatch.batch.identity import build
from riskbatch.batch.packing import Packed, kept, packed, seconds_of
from riskbatch.engine.partitions import Partition
from riskbatch.engine.plan import Plan


class TaskSubmitter:
    """One run's tasks. The earlier ones go first."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._run = uuid.uuid4().hex[:8]  # two runs can share a cluster
        self._count = 0
        self._plan: Plan | None = None
        self._cells: dict[tuple[Any, ...], Future] = {}

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Future:
        self._count += 1
        key = f"{name}-{self._run}{self._count:08x}"
        return self._client.submit(function, *arguments, key=key, priority=-self._count)

    def cells(self, plan: Plan, partition: Partition) -> Future:
        """Sent once for all the scenarios that share a plan. They hold no class of the user's, so pickle serves."""
        if plan is not self._plan:
            self._plan, self._cells = plan, {}
        key = partition.model, *(cell.trade for cell in partition.cells)
        if key not in self._cells or self._cells[key].status == "error":
            self._cells[key] = self.submit("trades", kept, Packed(pickle.dumps(partition.cells)))
        return self._cells[key]


@dataclass
class PartitionTasks:
    """One partition's `TaskRunner`: its tasks have one time limit, and their CPU time is counted."""

    submitter: TaskSubmitter
    time_limit: float
    stages: dict[Future, str] = field(default_factory=dict)  # of the tasks that are not yet counted
    clocks: dict[Future, str] = field(default_factory=dict)  # the stage that each one times

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Future:
        sent = [argument if isinstance(argument, Future) else packed(argument) for argument in arguments]
        guard = packed(Guard(build(), self.time_limit))
        future = self.submitter.submit(function.__name__, guarded, guard, function, *sent)
        self.stages[future] = stage
        return future

    def cells(self, plan: Plan, partition: Partition) -> Future:
        return self.submitter.cells(plan, partition)

    def is_lost(self, handle: Future) -> bool:
        return handle.status == "error"

    def start_clocks(self, awaited: Collection[Future]) -> list[Future]:
        """A result that stays on its worker has its time fetched by a task of its own."""
        staying = {future: stage for future, stage in self.stages.items() if future not in awaited}
        self.clocks = {self.submitter.submit("clock", seconds_of, future): stage for future, stage in staying.items()}
        return list(self.clocks)
