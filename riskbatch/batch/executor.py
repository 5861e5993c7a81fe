"""The executor feeds the scheduler a little work at a time, and starts again whatever is lost or held up."""

import queue
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from distributed import Client, Future, KilledWorker

from riskbatch.batch.dask_tasks import TaskSubmitter, TimedTasks
from riskbatch.batch.faults import Fault
from riskbatch.batch.fitness import described, requirements
from riskbatch.batch.inquiry import Attempt, Inquiry
from riskbatch.batch.scheduler_link import SchedulerLink
from riskbatch.batch.waiting import POLL_SECONDS
from riskbatch.batch.work import Finished, Run, Work, time_limit
from riskbatch.batch.worker_pool import HeldUp, WorkerPool
from riskbatch.errors import RunError
from riskbatch.job.schema import BatchSettings
from riskbatch.models.contract import ModelSettings

_TASKS_PER_THREAD = 6  # in flight: enough to keep workers busy while the driver writes
_SECONDS_PER_THREAD = 20.0  # a cluster that adapts aims for 5, so it sees four times the work that it has workers for
_LEAST_SECONDS = 0.25  # shorter work gains nothing from more workers
_MOST_GATHERED = 256  # tasks


@dataclass(eq=False)
class _InFlight:
    """Work is in flight from its launch until the tasks of its last round have ended."""

    attempt: Attempt
    tasks: TimedTasks
    run: Run
    is_first_round: bool = True
    pending_tasks: int = 0
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))  # since its last result

    @property
    def futures(self) -> list[list[Future]]:
        """The futures are in two lists: those of this round's results, and those of its timers."""
        return [self.run.awaited, list(self.tasks.timers)]

    @property
    def remaining(self) -> Sequence[Work]:
        """The remaining work is the part that has given no result yet."""
        work = self.attempt.work
        return (() if self.is_first_round else work.pieces(self.run)) or [work]


class Executor:
    """An executor runs `Work` on a cluster, and yields the results to the driver.

    `run` alternates two steps: `_feed` launches work while there is room, and `_step` collects what has ended. The
    `WorkerPool` watches the workers, and the `Inquiry` decides what becomes of work that fails.
    """

    def __init__(
        self,
        client: Client,
        settings: BatchSettings,
        advance: Callable[[float], None] = lambda _: None,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._link = SchedulerLink(client, settings.worker_timeout)
        self._settings = settings
        self._report_progress = advance
        self._submitter = TaskSubmitter(client)
        self._pool = WorkerPool(self._link, self._submitter, settings.worker_timeout, note)
        self._inquiry = Inquiry(self._pool, self._submitter)
        self._awaited: dict[Future, _InFlight] = {}
        self._running: dict[_InFlight, float] = {}  # with the estimated cost of each
        self._ended_futures: queue.SimpleQueue[Future] = queue.SimpleQueue()

    def require(self, models: Iterable[ModelSettings]) -> None:
        """Use only workers that have these models' plug-ins. Call this before `run`."""
        self._submitter.required = requirements(models)

    def _launch(self, attempt: Attempt) -> None:
        work, workers = attempt.work, self._pool.choose_workers(attempt.avoided)
        if attempt.is_alone:  # so that it waits on no task that other work has left behind
            self._submitter.abandon_unfinished()
        limit = time_limit(work, self._settings.task_timeout)
        tasks = TimedTasks(self._submitter, limit, work.is_urgent, self._inquiry.is_isolated(attempt), workers)
        self._watch(_InFlight(attempt, tasks, work.start(tasks)))

    def _watch(self, running: _InFlight) -> None:
        """Register the tasks of the work's current round, so that each is queued for the driver when it ends."""
        futures = [*running.run.awaited, *running.tasks.submit_timers(running.run.awaited)]
        running.pending_tasks = len(futures)
        for future in futures:
            self._awaited[future], self._running[running] = running, running.attempt.work.cost
            future.add_done_callback(self._ended_futures.put)

    def _collect(self, running: _InFlight, results: Sequence[Any], timer_seconds: Sequence[float]) -> Finished | None:
        """Give a round's results to its work, watch any next round, and return what is now finished."""
        tasks, awaited = running.tasks, running.run.awaited
        self._inquiry.record_progress()
        stages = [*(tasks.stages[future] for future in awaited), *tasks.timers.values()]
        for stage, seconds in zip(stages, [*(result.seconds for result in results), *timer_seconds], strict=True):
            running.seconds[stage] += seconds
        tasks.stages, running.is_first_round = {}, False
        result = running.run.advance([result.value for result in results])
        self._watch(running)
        if not running.run.awaited:
            self._report_progress(running.attempt.unreported_cost)
            self._inquiry.record_success(running.attempt)
        if result is None:
            return None
        finished = Finished(running.attempt.work, result, dict(running.seconds))
        running.seconds.clear()
        return finished

    def _settle(self, running: _InFlight, gathered: Sequence[Any] | None) -> Finished | None:
        """Collect work whose tasks have all ended, or pass it to the inquiry if one of them failed."""
        try:
            gathered = gathered or self._link.gather(running.futures, self._pool.check)
        except (HeldUp, RunError):
            raise
        except Exception as error:
            del self._running[running]
            self._link.check()
            work = running.attempt.work
            why = self._inquiry.judge(running.attempt, error, running.remaining, work.pieces(running.run))
            if why is None:
                return None
            self._report_progress(running.attempt.unreported_cost)
            return Finished(work, work.lost(why, running.tasks), {})
        del self._running[running]
        return self._collect(running, *gathered)

    def _start_again(self, held_up: HeldUp) -> None:
        self._submitter.forget_all()
        self._inquiry.start_again([(running.attempt, running.remaining) for running in self._running], held_up)
        self._release_futures()

    def _release_futures(self) -> None:
        for future in [*self._awaited, *(future for running in self._running for future in running.tasks.stages)]:
            if self._link.client.status == "running" and not future.done():
                future.release()
        self._awaited.clear()
        self._running.clear()

    def _has_room(self, threads: int) -> bool:
        """Return whether the cluster should be given more work.

        Pieces of work are counted as well as tasks: the many blocks of one piece all wait for its calibration, and give
        the other threads nothing to do.
        """
        if len(self._awaited) < _TASKS_PER_THREAD * threads or len(self._running) <= threads:
            return True
        return _LEAST_SECONDS * len(self._running) < sum(self._running.values()) < _SECONDS_PER_THREAD * threads

    def _count_task(self, future: Future, running: _InFlight) -> bool:
        """Count a task as ended, and return whether it was the last that its work was waiting for.

        Progress advances with each task, but the last part of the cost is reported only when the result is in.
        """
        self._pool.record_finished_task()
        running.pending_tasks -= 1
        if (
            running.is_first_round
            and running.pending_tasks
            and future.status == "finished"
            and future in running.run.awaited
        ):
            self._report_progress(part := running.attempt.unreported_cost / (running.pending_tasks + 1))
            running.attempt = running.attempt._replace(unreported_cost=running.attempt.unreported_cost - part)
        return not running.pending_tasks

    def _wait_for_ready(self) -> list[_InFlight]:
        """Wait briefly for tasks to end, and return the work that now has none pending."""
        try:
            futures = [self._ended_futures.get(timeout=POLL_SECONDS)]
        except queue.Empty:
            return []
        futures += [self._ended_futures.get() for _ in range(min(self._ended_futures.qsize(), _MOST_GATHERED))]
        owners = ((future, self._awaited.pop(future)) for future in futures if future in self._awaited)
        return [running for future, running in owners if self._count_task(future, running)]

    def _step(self) -> list[Finished]:
        """Collect all the work that is ready. It is gathered in one call, so a slow network delays little."""
        ready, finished, gathered = self._wait_for_ready(), [], dict[_InFlight, Sequence[Any]]()
        succeeded = [each for each in ready if all(future.status == "finished" for future in chain(*each.futures))]
        try:
            with suppress(KilledWorker, Fault):  # a result was lost, and could not be made again: gather each alone
                results = self._link.gather([each.futures for each in succeeded], self._pool.check) if succeeded else []
                gathered.update(zip(succeeded, results, strict=True))
            for running in ready:
                finished.append(self._settle(running, gathered.get(running)))
            self._pool.check()
        except HeldUp as held_up:
            self._start_again(held_up)
        return [each for each in finished if each is not None]

    def _on_cluster(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Call `action`, and turn whatever goes wrong on the way to the cluster into a RunError."""
        try:
            self._link.check()
            return action(*arguments)
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"lost the scheduler or a task: {described(error)}") from error

    def _feed(self, work: Iterator[Work | None], urgent: deque[Work]) -> None:
        """Launch urgent work, and then retries and new work while there is room. A suspect runs alone."""
        threads, retries, suspects = self._on_cluster(self._pool.threads), self._inquiry.retries, self._inquiry.suspects
        if suspects and not self._running:
            self._on_cluster(self._launch, suspects.popleft())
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
            self._on_cluster(self._launch, attempt)

    def run(
        self, work: Iterator[Work | None], stop: threading.Event | None = None, urgent: deque[Work] | None = None
    ) -> Generator[Finished, None, None]:
        """Yield results in the order in which they finish. `work` gives None when it has nothing for the moment.

        The caller may add to `urgent` as it goes, and that work starts whether or not there is room.
        """
        urgent, self._link.stop = deque() if urgent is None else urgent, stop
        try:
            while True:
                self._feed(work, urgent)
                if not self._running:
                    return
                yield from self._on_cluster(self._step)
        finally:
            self._release_futures()
