"""The engine's tasks as Dask futures."""

import operator
import pkgutil
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dask.task_spec import Task
from distributed import Client, Future

from riskbatch.batch.fitness import requirements
from riskbatch.batch.packing import packed

_PIECE_BYTES = 2**22  # Dask warns of a task that holds over 10 MB
_URGENT = 2**40
_PROBE = "check_worker"
Workers = frozenset[str] | None  # the addresses that a task may go to; None for any


def _in_guard(name: str) -> tuple[Any, ...]:
    """The function is looked up inside the task. So on a worker without it the task fails, and the worker lives."""
    return operator.call, Task(None, pkgutil.resolve_name, f"riskbatch.batch.guard:{name}")


_RUN, _CHECK = _in_guard("run_guarded"), _in_guard("check_worker")


class TaskSubmitter:
    """One run's tasks. The urgent ones go first, and then the earlier."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._run = uuid.uuid4().hex[:8]  # two runs can share a cluster
        self._count = self._abandoned = self._forgotten = 0
        self.required = requirements()
        self.errors_everywhere = frozenset[str]()  # the origins of plug-ins' errors that no worker is free of
        self.longest_limit = 0.0  # of its tasks' time
        self.placements: set[Workers] = set()  # of the tasks that are not forgotten

    def submit(
        self, name: str, function: Callable[..., Any], *arguments: Any, is_urgent: bool = False, workers: Workers = None
    ) -> Future:
        self._count += 1
        self.placements.add(workers)
        key, priority = f"{name}-{self._run}{self._count:08x}", _URGENT * is_urgent - self._count
        return self._client.submit(function, *arguments, key=key, priority=priority, workers=workers and list(workers))

    def probe(self, worker: str) -> Future:
        """The task fails if that worker cannot run the job."""
        key = f"{_PROBE}-{uuid.uuid4().hex}"
        return self._client.submit(*_CHECK, self.required, key=key, priority=2 * _URGENT, workers=[worker])

    def owns(self, key: object) -> bool:
        return self._run in str(key)

    def is_anothers(self, key: object) -> bool:
        """Whether it is another client's work. A probe is nobody's."""
        return not (self.owns(key) or str(key).startswith(_PROBE))

    def abandon_unfinished(self) -> None:
        self._abandoned = self._count

    def forget_all(self) -> None:
        """Finished results go too, since they may be held where they cannot be fetched."""
        self._forgotten = self._count
        self.placements.clear()

    def is_lost(self, future: Future) -> bool:
        number = int(str(future.key)[-8:], 16)
        is_abandoned = number <= self._forgotten or (future.status != "finished" and number <= self._abandoned)
        return is_abandoned or future.status in ("error", "cancelled")


@dataclass
class TimedTasks:
    """One piece of work's `TaskRunner`: its tasks have one time limit, and their CPU time is counted."""

    submitter: TaskSubmitter
    time_limit: float
    is_urgent: bool = False
    is_isolated: bool = False  # whether each runs in a child of its worker
    workers: Workers = None
    stages: dict[Future, str] = field(default_factory=dict)  # of the tasks that are not yet counted
    clocks: dict[Future, str] = field(default_factory=dict)  # the stage that each one times

    def _submit(self, name: str, *call: Any) -> Future:
        return self.submitter.submit(name, *call, is_urgent=self.is_urgent, workers=self.workers)

    def _sent(self, value: Any) -> bytes | Future:
        """A large argument goes in pieces. Unlike scattered data, they outlive a worker and need none to be there."""
        if len(content := packed(value)) <= _PIECE_BYTES:
            return content
        send = partial(self._submit, "send")
        return send(
            b"".join, [send(bytes, content[n : n + _PIECE_BYTES]) for n in range(0, len(content), _PIECE_BYTES)]
        )

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Future:
        sent = [each if isinstance(each, Future) else self._sent(each) for each in (function, *arguments)]
        terms = self.submitter.required, self.time_limit, self.is_isolated, self.submitter.errors_everywhere
        self.submitter.longest_limit = max(self.submitter.longest_limit, self.time_limit)
        future = self._submit(function.__name__, *_RUN, *terms, *sent)
        self.stages[future] = stage
        return future

    def is_lost(self, handle: Future) -> bool:
        return self.submitter.is_lost(handle)

    def start_clocks(self, awaited: Collection[Future]) -> list[Future]:
        """A result that stays on its worker has its time fetched by a task of its own."""
        clock = partial(self.submitter.submit, "clock", operator.attrgetter("seconds"), workers=self.workers)
        self.clocks = {clock(future): stage for future, stage in self.stages.items() if future not in awaited}
        return list(self.clocks)
