"""The engine's tasks as Dask futures."""

import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from distributed import Client, Future

from riskbatch.batch.guard import Guard, guarded
from riskbatch.batch.identity import build
from riskbatch.batch.packing import Packed, joined, packed, seconds_of

_PIECE_BYTES = 2**22  # Dask warns of a task that holds over 10 MB
_URGENT = 2**40


class TaskSubmitter:
    """One run's tasks. The urgent ones go first, and then the earlier."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._run = uuid.uuid4().hex[:8]  # two runs can share a cluster
        self._count = self._abandoned = 0

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any, is_urgent: bool = False) -> Future:
        self._count += 1
        key = f"{name}-{self._run}{self._count:08x}"
        return self._client.submit(function, *arguments, key=key, priority=_URGENT * is_urgent - self._count)

    def sent(self, value: Any, is_urgent: bool) -> Packed | Future:
        """A large argument goes in pieces. Unlike scattered data, they outlive a worker and need none to be there."""
        if len(content := packed(value).content) <= _PIECE_BYTES:
            return Packed(content)
        submit = partial(self.submit, "send", joined, is_urgent=is_urgent)
        return submit(*(submit(Packed(content[n : n + _PIECE_BYTES])) for n in range(0, len(content), _PIECE_BYTES)))

    def owns(self, key: object) -> bool:
        return self._run in str(key)

    def abandon_unfinished(self) -> None:
        self._abandoned = self._count

    def is_lost(self, future: Future) -> bool:
        is_abandoned = future.status != "finished" and int(str(future.key)[-8:], 16) <= self._abandoned
        return is_abandoned or future.status in ("error", "cancelled")


@dataclass
class TimedTasks:
    """One piece of work's `TaskRunner`: its tasks have one time limit, and their CPU time is counted."""

    submitter: TaskSubmitter
    time_limit: float
    is_urgent: bool = False
    stages: dict[Future, str] = field(default_factory=dict)  # of the tasks that are not yet counted
    clocks: dict[Future, str] = field(default_factory=dict)  # the stage that each one times

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Future:
        sent = [each if isinstance(each, Future) else self.submitter.sent(each, self.is_urgent) for each in arguments]
        guard = packed(Guard(build(), self.time_limit))
        future = self.submitter.submit(function.__name__, guarded, guard, function, *sent, is_urgent=self.is_urgent)
        self.stages[future] = stage
        return future

    def is_lost(self, handle: Future) -> bool:
        return self.submitter.is_lost(handle)

    def start_clocks(self, awaited: Collection[Future]) -> list[Future]:
        """A result that stays on its worker has its time fetched by a task of its own."""
        staying = {future: stage for future, stage in self.stages.items() if future not in awaited}
        self.clocks = {self.submitter.submit("clock", seconds_of, future): stage for future, stage in staying.items()}
        return list(self.clocks)
