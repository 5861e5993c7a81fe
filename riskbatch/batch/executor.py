"""Feeding the scheduler a little work at a time, and starting again what is lost or held up."""

import queue
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from riskbatch.batch.dask_tasks import TaskSubmitter, TimedTasks
from riskbatch.batch.faults import Fault
from riskbatch.batch.fitness import described, requirements
from riskbatch.batch.inquiry import Attempt, Inquiry
from riskbatch.batch.line import Line
from riskbatch.batch.staff import HeldUp, Staff
from riskbatch.batch.waiting import POLL_SECONDS
from riskbatch.batch.work import Run, Work
from riskbatch.errors import RunError
from riskbatch.job.schema import BatchSettings
from riskbatch.models.contract import ModelSettings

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


@dataclass(eq=False)
class _Running:
    attempt: Attempt
    tasks: TimedTasks
    run: Run
    is_first_round: bool = True
    waiting: int = 0  # for tasks
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))  # since its last result

    @property
    def futures(self) -> list[list[Future]]:
        """Those of its results, and its clocks."""
        return [self.run.awaited, list(self.tasks.clocks)]

    @property
    def left(self) -> Sequence[Work]:
        """The work that has given no result yet."""
        work = self.attempt.work
        return (() if self.is_first_round else work.pieces(self.run)) or [work]


class Executor:
    def __init__(
        self,
        client: Client,
        settings: BatchSettings,
        advance: Callable[[float], None] = lambda _: None,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._line = Line(client, settings.worker_timeout)
        self._settings = settings
        self._advance = advance
        self._submitter = TaskSubmitter(client)
        self._staff = Staff(self._line, self._submitter, settings.worker_timeout, note)
        self._inquiry = Inquiry(self._staff, self._submitter)
        self._awaited: dict[Future, _Running] = {}
        self._running: dict[_Running, float] = {}  # with each one's cost
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def require(self, models: Iterable[ModelSettings]) -> None:
        """Call it before `run`. Only workers that have these models' plug-ins are then used."""
        self._submitter.required = requirements(models)

    def _launch(self, attempt: Attempt) -> None:
        work, workers = attempt.work, self._staff.choose(attempt.avoided)
        if attempt.is_alone:  # so that it waits on no task that other work has left behind
            self._submitter.abandon_unfinished()
        limit = self._settings.task_timeout or max(900.0, _SLOWEST * work.cost)
        tasks = TimedTasks(self._submitter, limit, work.is_urgent, self._inquiry.is_isolated(attempt), workers)
        self._watch(_Running(attempt, tasks, work.start(tasks)))

    def _watch(self, running: _Running) -> None:
        futures = [*running.run.awaited, *running.tasks.start_clocks(running.run.awaited)]
        running.waiting = len(futures)
        for future in futures:
            self._awaited[future], self._running[running] = running, running.attempt.work.cost
            future.add_done_callback(self._finished.put)

    def _collect(self, running: _Running, results: Sequence[Any], clocked: Sequence[float]) -> Finished | None:
        tasks, awaited = running.tasks, running.run.awaited
        self._inquiry.has_made_progress()
        stages = [*(tasks.stages[future] for future in awaited), *tasks.clocks.values()]
        for stage, seconds in zip(stages, [*(result.seconds for result in results), *clocked], strict=True):
            running.seconds[stage] += seconds
        tasks.stages, running.is_first_round = {}, False
        result = running.run.advance([result.value for result in results])
        self._watch(running)
        if not running.run.awaited:
            self._advance(running.attempt.uncounted)
            self._inquiry.has_succeeded(running.attempt)
        if result is None:
            return None
        finished = Finished(running.attempt.work, result, dict(running.seconds))
        running.seconds.clear()
        return finished

    def _settle(self, running: _Running, gathered: Sequence[Any] | None) -> Finished | None:
        """All its tasks have ended, well or badly."""
        try:
            gathered = gathered or self._line.gather(running.futures, self._staff.check)
        except (HeldUp, RunError):
            raise
        except Exception as error:
            del self._running[running]
            self._line.check()
            work = running.attempt.work
            why = self._inquiry.judge(running.attempt, error, running.left, work.pieces(running.run))
            if why is None:
                return None
            self._advance(running.attempt.uncounted)
            return Finished(work, work.lost(why, running.tasks), {})
        del self._running[running]
        return self._collect(running, *gathered)

    def _start_again(self, held_up: HeldUp) -> None:
        self._submitter.forget_all()
        self._inquiry.start_again([(running.attempt, running.left) for running in self._running], held_up)
        self._let_go()

    def _let_go(self) -> None:
        for future in [*self._awaited, *(future for running in self._running for future in running.tasks.stages)]:
            if self._line.client.status == "running" and not future.done():
                future.release()
        self._awaited.clear()
        self._running.clear()

    def _has_room(self, threads: int) -> bool:
        """Works count too: one's many blocks all wait for its calibration, and give the other threads nothing."""
        if len(self._awaited) < _TASKS_PER_THREAD * threads or len(self._running) <= threads:
            return True
        return _LEAST_SECONDS * len(self._running) < sum(self._running.values()) < _SECONDS_PER_THREAD * threads

    def _is_last(self, future: Future, running: _Running) -> bool:
        """Count a task as ended. The last part of a work's cost is shown only when its result is in."""
        self._staff.has_finished_a_task()
        running.waiting -= 1
        if running.is_first_round and running.waiting and future.status == "finished" and future in running.run.awaited:
            self._advance(part := running.attempt.uncounted / (running.waiting + 1))
            running.attempt = running.attempt._replace(uncounted=running.attempt.uncounted - part)
        return not running.waiting

    def _ready(self) -> list[_Running]:
        """Wait a moment for a task, and take all that have then ended."""
        try:
            futures = [self._finished.get(timeout=POLL_SECONDS)]
        except queue.Empty:
            return []
        futures += [self._finished.get() for _ in range(min(self._finished.qsize(), _MOST_GATHERED))]
        owners = ((future, self._awaited.pop(future)) for future in futures if future in self._awaited)
        return [running for future, running in owners if self._is_last(future, running)]

    def _step(self) -> list[Finished]:
        """All that is ready comes in one call, so a slow network holds up little."""
        ready, finished, gathered = self._ready(), [], dict[_Running, Sequence[Any]]()
        sound = [each for each in ready if all(future.status == "finished" for own in each.futures for future in own)]
        try:
            with suppress(KilledWorker, Fault):  # a result was lost, and could not be made again: each is asked alone
                together = self._line.gather([each.futures for each in sound], self._staff.check) if sound else []
                gathered.update(zip(sound, together, strict=True))
            for running in ready:
                finished.append(self._settle(running, gathered.get(running)))
            self._staff.check()
        except HeldUp as held_up:
            self._start_again(held_up)
        return [each for each in finished if each is not None]

    def _talking(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Whatever goes wrong on the way to the cluster ends the run with one kind of error."""
        try:
            self._line.check()
            return action(*arguments)
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"lost the scheduler or a task: {described(error)}") from error

    def _feed(self, work: Iterator[Work | None], urgent: deque[Work]) -> None:
        threads, retries, suspects = self._talking(self._staff.threads), self._inquiry.retries, self._inquiry.suspects
        if suspects and not self._running:
            self._talking(self._launch, suspects.popleft())
        if suspects or (len(self._running) == 1 and next(iter(self._running)).attempt.is_alone):
            return
        while True:
            if urgent:
                attempt = Attempt(first := urgent.popleft(), first.cost)
            elif not self._has_room(threads):
                return
            elif retries:
                attempt = retries.popleft()
            elif (item := next(work, None)) is not None:
                attempt = Attempt(item, item.cost)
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
        urgent, self._line.stop = deque() if urgent is None else urgent, stop
        try:
            while True:
                self._feed(work, urgent)
                if not self._running:
                    return
                yield from self._talking(self._step)
        finally:
            self._let_go()
