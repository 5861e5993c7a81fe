"""The engine's tasks are submitted to Dask here, as futures."""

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


def _guard_call(name: str) -> tuple[Any, ...]:
    """Return the start of a call to the function `name` in `guard.py`.

    The function is looked up inside the task. So on a worker without it the task fails, and the worker lives.
    """
    return operator.call, Task(None, pkgutil.resolve_name, f"riskbatch.batch.guard:{name}")


_RUN, _CHECK = _guard_call("run_guarded"), _guard_call("check_worker")


class TaskSubmitter:
    """The submitter numbers one run's tasks and sends them to Dask. Urgent ones go first, then the earliest."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._run_id = uuid.uuid4().hex[:8]  # two runs can share a cluster
        self._count = self._abandoned_up_to = self._forgotten_up_to = 0
        self.required = requirements()
        self.errors_everywhere = frozenset[str]()  # the origins of plug-in errors that arise on any worker
        self.longest_limit = 0.0  # the longest time limit of any task so far
        self.placements: set[Workers] = set()  # where the tasks that are not forgotten were allowed to run

    def submit(
        self, name: str, function: Callable[..., Any], *arguments: Any, is_urgent: bool = False, workers: Workers = None
    ) -> Future:
        self._count += 1
        self.placements.add(workers)
        key, priority = f"{name}-{self._run_id}{self._count:08x}", _URGENT * is_urgent - self._count
        return self._client.submit(function, *arguments, key=key, priority=priority, workers=workers and list(workers))

    def probe(self, worker: str) -> Future:
        """Submit a task to one worker, which fails if that worker cannot run the job."""
        key = f"{_PROBE}-{uuid.uuid4().hex}"
        return self._client.submit(*_CHECK, self.required, key=key, priority=2 * _URGENT, workers=[worker])

    def owns(self, key: object) -> bool:
        return self._run_id in str(key)

    def is_foreign(self, key: object) -> bool:
        """Return whether a task belongs to another run or client. A probe belongs to nobody."""
        return not (self.owns(key) or str(key).startswith(_PROBE))

    def abandon_unfinished(self) -> None:
        """Count every unfinished task as lost, so that later work submits its own."""
        self._abandoned_up_to = self._count

    def forget_all(self) -> None:
        """Count every task so far as lost, even a finished one, whose result may be out of reach."""
        self._forgotten_up_to = self._count
        self.placements.clear()

    def is_lost(self, future: Future) -> bool:
        """Return whether a task has failed or been given up, so that work which needs it must submit it again."""
        number = int(str(future.key)[-8:], 16)
        is_abandoned = number <= self._forgotten_up_to or (
            future.status != "finished" and number <= self._abandoned_up_to
        )
        return is_abandoned or future.status in ("error", "cancelled")


@dataclass
class TimedTasks:
    """This `TaskRunner` serves one piece of work. It gives each task a time limit, and counts its CPU time."""

    submitter: TaskSubmitter
    time_limit: float
    is_urgent: bool = False
    is_isolated: bool = False  # whether each task runs in a child process of its worker
    workers: Workers = None
    stages: dict[Future, str] = field(default_factory=dict)  # of each task whose time is not yet counted
    timers: dict[Future, str] = field(default_factory=dict)  # the stage that each timer reports on

    def _submit(self, name: str, *call: Any) -> Future:
        return self.submitter.submit(name, *call, is_urgent=self.is_urgent, workers=self.workers)

    def _serialised(self, value: Any) -> bytes | Future:
        """Pickle an argument. A large one is sent in pieces, as tasks, and a future stands for it.

        Unlike scattered data, such tasks outlive a worker, and can be submitted before any worker is there.
        """
        if len(content := packed(value)) <= _PIECE_BYTES:
            return content
        send = partial(self._submit, "send")
        return send(
            b"".join, [send(bytes, content[n : n + _PIECE_BYTES]) for n in range(0, len(content), _PIECE_BYTES)]
        )

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Future:
        sent = [each if isinstance(each, Future) else self._serialised(each) for each in (function, *arguments)]
        guard_arguments = self.submitter.required, self.time_limit, self.is_isolated, self.submitter.errors_everywhere
        self.submitter.longest_limit = max(self.submitter.longest_limit, self.time_limit)
        future = self._submit(function.__name__, *_RUN, *guard_arguments, *sent)
        self.stages[future] = stage
        return future

    def is_lost(self, handle: Any) -> bool:
        """Count as lost, too, a result that the driver worked out before it turned to the cluster."""
        return not isinstance(handle, Future) or self.submitter.is_lost(handle)

    def submit_timers(self, awaited: Collection[Future]) -> list[Future]:
        """Submit a small task to fetch the CPU time of each result that stays on its worker."""
        timer = partial(self.submitter.submit, "clock", operator.attrgetter("seconds"), workers=self.workers)
        self.timers = {timer(future): stage for future, stage in self.stages.items() if future not in awaited}
        return list(self.timers)
