"""Feeding the scheduler a few partitions at a time, and finding the trade that is to blame for a lost worker.

Dask itself runs a task again when its worker is lost. A task that goes on killing workers, or that hangs, has
its partition split. Dask also holds a death against the tasks that were waiting on that worker, so a trade is
blamed only once it has failed with nothing else running.
"""

import queue
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from distributed import Client, Future, KilledWorker

from riskbatch.batch.dask_tasks import PartitionTasks, TaskSubmitter
from riskbatch.batch.guard import Hung
from riskbatch.batch.journal_entries import Entry
from riskbatch.engine.outcomes import Outcome
from riskbatch.engine.partitions import Partition
from riskbatch.engine.rounds import PartitionRun, Upstream
from riskbatch.engine.valuations import Valuation
from riskbatch.errors import RunError
from riskbatch.job.schema import BatchSettings
from riskbatch.pricing.sampling import Sampling

_TASKS_PER_THREAD = 6  # in flight: enough to keep workers busy while the driver writes
_PIECES = 8
_CENSUS_SECONDS, _START_SECONDS = 1.0, 60.0
_SLOWEST = 20  # times its estimated cost, before a task counts as hung


class Work(NamedTuple):
    upstream: Upstream
    partition: Partition
    is_retry: bool = False
    is_alone: bool = False  # whether nothing else may run beside it


@dataclass
class _Running:
    work: Work
    tasks: PartitionTasks
    run: PartitionRun
    is_first_round: bool = True
    waiting: int = 0  # for tasks
    seconds: defaultdict[str, float] = field(
        default_factory=lambda: defaultdict(float)
    )  # by stage, since it last finished a trade


class Executor:
    def __init__(
        self, client: Client, sampling: Sampling, settings: BatchSettings, advance: Callable[[float], None]
    ) -> None:
        self._client = client
        self._sampling = sampling
        self._settings = settings
        self._advance = advance
        self._submitter = TaskSubmitter(client)
        self._running: dict[Future, _Running] = {}
        self._retries: deque[Work] = deque()
        self._suspects: deque[Work] = deque()
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads, self._counted, self._staffed = 0, -np.inf, time.monotonic()
        if client.cluster is not None:  # its workers may still be starting
            self._staffed += max(_START_SECONDS - settings.worker_timeout, 0.0)

    def _launch(self, work: Work) -> None:
        tasks = PartitionTasks(
            self._submitter, self._settings.task_timeout or max(900.0, _SLOWEST * work.partition.cost)
        )
        self._watch(_Running(work, tasks, PartitionRun(tasks, work.upstream, work.partition, self._sampling)))

    def _watch(self, running: _Running) -> None:
        futures = [*running.run.awaited, *running.tasks.start_clocks(running.run.awaited)]
        running.waiting = len(futures)
        for future in futures:
            self._running[future] = running
            future.add_done_callback(self._finished.put)

    def _collect(self, running: _Running) -> Entry | None:
        """The trades that are finished. Those that need more paths go on."""
        tasks, awaited = running.tasks, running.run.awaited
        results, clocked = self._client.gather([awaited, list(tasks.clocks)])
        stages = [*(tasks.stages[future] for future in awaited), *tasks.clocks.values()]
        for stage, seconds in zip(stages, [*(result.seconds for result in results), *clocked], strict=True):
            running.seconds[stage] += seconds
        tasks.stages, running.is_first_round = {}, False
        outcome = running.run.advance([result.value for result in results])
        self._watch(running)
        if outcome is None:
            return None
        entry = Entry(outcome, dict(running.seconds))
        running.seconds.clear()
        return entry

    def _blame(self, running: _Running, error: Exception) -> Entry | None:
        """Try smaller pieces, or one trade alone; and if it was alone, it is the cause."""
        upstream, partition, _, is_alone = running.work
        unfinished = set(running.run.unfinished)
        cells = [cell for cell in partition.cells if cell.trade in unfinished]
        if is_alone and upstream.states[partition.currency].status == "error":
            raise RunError(f"the {partition.currency} market cannot be built: its worker is lost or hangs each time")
        if is_alone:
            is_hung, risks = isinstance(error, Hung), upstream.valuation.risks[partition.currency]
            why = f"it hung its worker: {error}" if is_hung else "it crashed its worker, or ran it out of memory"
            return Entry(Outcome.of_failure(partition.model, cells[0].trade, risks, why), {})
        if len(partition.cells) == 1:
            self._suspects.append(Work(upstream, partition, is_retry=True, is_alone=True))
            return None
        count = min(_PIECES, len(cells))
        for n in range(count):
            piece = tuple(cells[n * len(cells) // count : (n + 1) * len(cells) // count])
            cost = partition.cost * len(piece) / len(cells)
            self._retries.append(Work(upstream, replace(partition, cells=piece, cost=cost), is_retry=True))
        return None

    def _count_threads(self) -> int:
        """Workers may come and go, but not all be gone for long."""
        now = time.monotonic()
        if now - self._counted > _CENSUS_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), now
            self._staffed = now if self._threads else self._staffed
        if now - self._staffed > self._settings.worker_timeout and not self._threads:
            raise RunError(
                f"the cluster has had no worker for {self._settings.worker_timeout:g} s (batch.worker_timeout)"
            )
        return max(self._threads, 1)

    def _has_room(self, threads: int) -> bool:
        """Partitions count too: one's many blocks all wait for its calibration, and give the other threads no work."""
        partitions = len(set(map(id, self._running.values())))
        return len(self._running) < _TASKS_PER_THREAD * threads or partitions <= threads

    def _step(self) -> tuple[Valuation, Entry] | None:
        """Wait a moment for one task."""
        try:
            future = self._finished.get(timeout=0.2)
        except queue.Empty:
            return None
        running = self._running.pop(future)
        running.waiting -= 1
        if running.is_first_round and not running.work.is_retry and future in running.run.awaited:
            self._advance(running.work.partition.cost / len(running.run.awaited))
        if running.waiting:
            return None
        try:
            entry = self._collect(running)
        except (KilledWorker, Hung) as error:
            entry = self._blame(running, error)
        return None if entry is None else (running.work.upstream.valuation, entry)

    def _talking(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Whatever goes wrong on the way to the cluster ends the run with one kind of error."""
        try:
            if self._client.status != "running":
                raise OSError("the connection is closed")
            return action(*arguments)
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"lost the scheduler or a task: {type(error).__name__}: {error}") from error

    def run(self, work: Iterator[Work | None], stop: threading.Event) -> Generator[tuple[Valuation, Entry], None, None]:
        """Outcomes in the order that they finish. `work` gives None when it has nothing for the moment."""
        try:
            while True:
                if stop.is_set():
                    raise RunError("the run was cancelled")
                threads = self._talking(self._count_threads)
                if self._suspects and not self._running:
                    self._talking(self._launch, self._suspects.popleft())
                quarantine = self._suspects or any(running.work.is_alone for running in self._running.values())
                while self._has_room(threads) and not quarantine:
                    if self._retries:
                        self._talking(self._launch, self._retries.popleft())
                    elif item := next(work, None):
                        self._talking(self._launch, item)
                    else:
                        break
                if not self._running:
                    return
                if (finished := self._talking(self._step)) is not None:
                    yield finished
        finally:
            if self._running and self._client.status == "running":
                self._client.cancel(list({task for running in self._running.values() for task in running.tasks.stages}))
