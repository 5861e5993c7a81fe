"""The dispatcher runs a small job's work in the driver's own process, and gives all other work to a cluster.

A cluster takes seconds to start. It brings more cores, and it survives work that crashes or hangs. So work stays here
only if it cannot bring a process down, and while there is too little of it to share. Work that fails here in any way,
or passes its time limit, goes to a cluster too, which finds out what is to blame.
"""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import TYPE_CHECKING, Any

from riskbatch.batch.connections import Connect, OwnCluster
from riskbatch.batch.waiting import TaskClock, check_not_cancelled, in_background, is_done_within
from riskbatch.batch.work import Finished, Work, time_limit
from riskbatch.engine.scheduling.shared_inputs import Handle, InProcess
from riskbatch.engine.valuing.failures import MAY_BE_THE_HOSTS
from riskbatch.job.schema import BatchSettings
from riskbatch.models.contract import ModelSettings
from riskbatch.numerics.compiling import WATCHER

if TYPE_CHECKING:
    from distributed import Client

    from riskbatch.batch.executor import Executor

SMALL_SECONDS = 4.0  # of estimated CPU; two workers win back their start on about this much


class Cluster(ExitStack):
    """This context starts or reaches a run's cluster on first use, and leaves it at the end."""

    def __init__(self, connect: Connect) -> None:
        super().__init__()
        self._connect = connect
        self._client: Client | None = None

    def is_wanted_for(self, seconds: float) -> bool:
        """Return whether work of this many CPU seconds belongs on the cluster, even if it is safe in the driver."""
        if self._client is not None or not isinstance(self._connect, OwnCluster) or self._connect.is_asked_for:
            return True
        return seconds > SMALL_SECONDS and not self._connect.has_one_core

    def client(self) -> "Client":
        if self._client is None:
            self._client = self.enter_context(self._connect())
        return self._client


class _TimedInProcess(InProcess):
    """This runner serves one piece of work, and counts its CPU time by stage."""

    def __init__(self) -> None:
        self.seconds = defaultdict[str, float](float)
        self.is_abandoned = threading.Event()

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        start = time.thread_time()
        result = super().submit(stage, function, *arguments)
        self.seconds[stage] += time.thread_time() - start
        check_not_cancelled(self.is_abandoned)  # before the result is kept for later work
        return result

    def result_of(self, work: Work, clock: TaskClock) -> Any:
        WATCHER.set(clock.watch)
        MAY_BE_THE_HOSTS.set(lambda error: isinstance(error, ImportError | OSError | MemoryError))
        run = work.start(self)
        result = run.advance(run.awaited)
        assert not run.awaited
        return result


class Dispatcher:
    """A dispatcher runs `Work` and yields its results, as an `Executor` does. Once on a cluster, it stays there."""

    def __init__(
        self,
        cluster: Cluster,
        settings: BatchSettings,
        models: Iterable[ModelSettings] = (),
        advance: Callable[[float], None] = lambda _: None,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._cluster, self._settings, self._models = cluster, settings, list(models)
        self._report_progress, self._note = advance, note
        self._executor: Executor | None = None
        self._seconds_here = 0.0  # as estimated

    def _on_cluster(self) -> "Executor":
        if self._executor is None:
            client = self._cluster.client()
            from riskbatch.batch.executor import Executor

            self._executor = Executor(client, self._settings, self._report_progress, self._note)
            self._executor.require(self._models)
        return self._executor

    def expect(self, seconds: float) -> None:
        """Start the cluster now if work of this many CPU seconds will go to it."""
        if self._cluster.is_wanted_for(seconds):
            self._on_cluster()

    def _run_here(self, work: Work, stop: threading.Event | None) -> Finished | None:
        """Run work on a thread that this one watches. Return None, with a note, if it fails or takes too long."""
        runner, clock, limit = _TimedInProcess(), TaskClock(), time_limit(work, self._settings.task_timeout)
        running = in_background(runner.result_of, work, clock)
        try:
            is_done = is_done_within(running, limit, lambda: check_not_cancelled(stop), clock=clock)
        finally:
            runner.is_abandoned.set()
        if is_done and running.exception() is None:
            return Finished(work, running.result(), dict(runner.seconds))
        why = f"raised {running.exception()!r}" if is_done else f"did not finish within {limit:g} s"
        self._note(f"a task {why} in this process, so the run goes on with a cluster")
        return None

    def run(
        self, work: Iterator[Work | None], stop: threading.Event | None = None, urgent: deque[Work] | None = None
    ) -> Generator[Finished, None, None]:
        """Yield each piece of work's result. The arguments are those of `Executor.run`."""
        urgent = deque() if urgent is None else urgent
        while not self._cluster.is_wanted_for(self._seconds_here):
            check_not_cancelled(stop)
            if (item := urgent.popleft() if urgent else next(work, None)) is None:
                if urgent:
                    continue
                return
            self._seconds_here += item.cost
            stays = item.is_safe_in_driver and not self._cluster.is_wanted_for(self._seconds_here)
            if not stays or (finished := self._run_here(item, stop)) is None:
                work = chain([item], work)
                break
            self._report_progress(item.cost)
            yield finished
        yield from self._on_cluster().run(work, stop, urgent)
