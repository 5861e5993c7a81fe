"""Feeding the scheduler a little work at a time, and finding the trade that is to blame for a lost worker.

Dask itself runs a task again when its worker is lost. Work that goes on killing workers, or that hangs, is split.
Dask also holds a death against the tasks that were waiting on that worker, so a piece is blamed only once it has
failed with nothing else running.
"""

import queue
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from riskbatch.batch.dask_tasks import TaskSubmitter, TimedTasks
from riskbatch.batch.guard import Hung
from riskbatch.batch.staff import Staff
from riskbatch.batch.work import Run, Work
from riskbatch.errors import RunError
from riskbatch.job.schema import BatchSettings

_TASKS_PER_THREAD = 6  # in flight: enough to keep workers busy while the driver writes
_SECONDS_PER_THREAD = 20.0  # a cluster that adapts aims for 5, so it sees four times the work that it has workers for
_LEAST_SECONDS = 0.25  # shorter work gains nothing from more workers
_MOST_GATHERED = 256  # tasks
_SLOWEST = 20  # times its estimated cost, before a task counts as hung


class Finished(NamedTuple):
    """A result. Work that runs in rounds has several."""

    work: Work
    result: Any
    seconds: Mapping[str, float]  # of CPU, by stage


class _Attempt(NamedTuple):
    work: Work
    is_retry: bool = False
    is_alone: bool = False  # whether nothing else may run beside it


@dataclass(eq=False)
class _Running:
    attempt: _Attempt
    tasks: TimedTasks
    run: Run
    is_first_round: bool = True
    waiting: int = 0  # for tasks
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))  # since its last result

    @property
    def futures(self) -> list[list[Future]]:
        """Those of its results, and its clocks."""
        return [self.run.awaited, list(self.tasks.clocks)]


class Executor:
    def __init__(
        self, client: Client, settings: BatchSettings, advance: Callable[[float], None] = lambda _: None
    ) -> None:
        self._client = client
        self._settings = settings
        self._advance = advance
        self._submitter = TaskSubmitter(client)
        self._staff = Staff(client, settings.worker_timeout, self._submitter.owns)
        self._awaited: dict[Future, _Running] = {}
        self._running: dict[_Running, float] = {}  # with each one's cost
        self._retries: deque[_Attempt] = deque()
        self._suspects: deque[_Attempt] = deque()
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def _launch(self, attempt: _Attempt) -> None:
        work = attempt.work
        tasks = TimedTasks(
            self._submitter, self._settings.task_timeout or max(900.0, _SLOWEST * work.cost), work.is_urgent
        )
        self._watch(_Running(attempt, tasks, work.start(tasks)))

    def _watch(self, running: _Running) -> None:
        futures = [*running.run.awaited, *running.tasks.start_clocks(running.run.awaited)]
        running.waiting = len(futures)
        for future in futures:
            self._awaited[future], self._running[running] = running, running.attempt.work.cost
            future.add_done_callback(self._finished.put)

    def _collect(self, running: _Running, gathered: Sequence[Sequence[Any]] | None) -> Finished | None:
        tasks, awaited = running.tasks, running.run.awaited
        results, clocked = gathered or self._client.gather(running.futures)
        stages = [*(tasks.stages[future] for future in awaited), *tasks.clocks.values()]
        for stage, seconds in zip(stages, [*(result.seconds for result in results), *clocked], strict=True):
            running.seconds[stage] += seconds
        tasks.stages, running.is_first_round = {}, False
        result = running.run.advance([result.value for result in results])
        self._watch(running)
        if result is None:
            return None
        finished = Finished(running.attempt.work, result, dict(running.seconds))
        running.seconds.clear()
        return finished

    def _blame(self, running: _Running, error: Exception) -> Finished | None:
        """Try smaller pieces, or the smallest alone; and if it was alone, it is the cause."""
        work = running.attempt.work
        if running.attempt.is_alone:
            why = (
                f"it hung its worker: {error}"
                if isinstance(error, Hung)
                else "it crashed its worker, or ran it out of memory"
            )
            return Finished(work, work.lost(why, running.tasks), {})
        if pieces := work.pieces(running.run):
            self._retries.extend(_Attempt(piece, is_retry=True) for piece in pieces)
        else:
            self._suspects.append(_Attempt(work, is_retry=True, is_alone=True))
        return None

    def _start_again(self) -> None:
        """Dask leaves a paused worker its tasks, and gives it no new ones."""
        self._submitter.abandon_unfinished()
        for running in self._running:
            work, _, is_alone = running.attempt
            pieces = () if running.is_first_round else work.pieces(running.run)
            (self._suspects if is_alone else self._retries).extend(
                _Attempt(each, True, is_alone) for each in pieces or [work]
            )
        self._let_go()

    def _let_go(self) -> None:
        for future in [*self._awaited, *(future for running in self._running for future in running.tasks.stages)]:
            if self._client.status == "running" and not future.done():
                future.release()
        self._awaited.clear()
        self._running.clear()

    def _has_room(self, threads: int) -> bool:
        """Works count too: one's many blocks all wait for its calibration, and give the other threads nothing."""
        if len(self._awaited) < _TASKS_PER_THREAD * threads or len(self._running) <= threads:
            return True
        return _LEAST_SECONDS * len(self._running) < sum(self._running.values()) < _SECONDS_PER_THREAD * threads

    def _is_last(self, future: Future, running: _Running) -> bool:
        """Count a task as finished."""
        self._staff.has_finished_a_task()
        running.waiting -= 1
        if running.is_first_round and not running.attempt.is_retry and future in running.run.awaited:
            self._advance(running.attempt.work.cost / len(running.run.awaited))
        return not running.waiting

    def _step(self) -> list[Finished]:
        """Wait a moment for a task. All that is then ready comes in one call, so a slow network holds up little."""
        try:
            futures = [self._finished.get(timeout=0.2)]
        except queue.Empty:
            if self._staff.is_held_up():
                self._start_again()
            return []
        futures += [self._finished.get() for _ in range(min(self._finished.qsize(), _MOST_GATHERED))]
        owners = ((future, self._awaited.pop(future)) for future in futures if future in self._awaited)
        ready, finished = [running for future, running in owners if self._is_last(future, running)], []
        gathered = [None] * len(ready)
        with suppress(KilledWorker, Hung):  # then each is asked alone
            gathered = self._client.gather([running.futures for running in ready]) if len(ready) > 1 else gathered
        for running, own in zip(ready, gathered, strict=True):
            del self._running[running]
            try:
                finished.append(self._collect(running, own))
            except (KilledWorker, Hung) as error:
                finished.append(self._blame(running, error))
        return [each for each in finished if each is not None]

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

    def _feed(self, work: Iterator[Work | None], urgent: deque[Work]) -> None:
        threads = self._talking(self._staff.threads)
        if self._suspects and not self._running:
            self._talking(self._launch, self._suspects.popleft())
        if self._suspects or (len(self._running) == 1 and next(iter(self._running)).attempt.is_alone):
            return
        while True:
            if urgent:
                attempt = _Attempt(urgent.popleft())
            elif not self._has_room(threads):
                return
            elif self._retries:
                attempt = self._retries.popleft()
            elif (item := next(work, None)) is not None:
                attempt = _Attempt(item)
            elif not urgent:
                return
            else:
                continue
            self._talking(self._launch, attempt)

    def run(
        self, work: Iterator[Work | None], stop: threading.Event | None = None, urgent: deque[Work] | None = None
    ) -> Generator[Finished, None, None]:
        """Results in the order that they finish. `work` gives None when it has nothing for the moment.

        The caller may add to `urgent` as it goes, and that starts whether or not there is room.
        """
        urgent = deque() if urgent is None else urgent
        try:
            while True:
                if stop is not None and stop.is_set():
                    raise RunError("the run was cancelled")
                self._feed(work, urgent)
                if not self._running:
                    return
                yield from self._talking(self._step)
        finally:
            self._let_go()
