"""Around each task, a worker checks that it is fit for the job, and gives up on the task if it hangs."""

import os
import threading
from typing import Any

from distributed import get_worker

from riskbatch.batch.faults import Evidence, Seat
from riskbatch.batch.fitness import check_fitness, run_if_fit
from riskbatch.batch.isolation import Limits, hung, run_isolated
from riskbatch.batch.packing import Timed
from riskbatch.batch.waiting import TaskClock, in_background, is_done_within
from riskbatch.numerics.compiling import WATCHER

_REPORTING_SECONDS = 1.0


def _seat() -> Seat:
    worker = get_worker()
    return Seat(worker.nanny or worker.address)


def check_worker(required: str) -> None:
    check_fitness(required, _seat())


def run_guarded(required: str, seconds: float, is_isolated: bool, *call: Any) -> Timed[Any]:
    """Run one task within a limit of `seconds`, on a thread of the worker or, if isolated, in a child process."""
    worker, seat = get_worker(), _seat()
    if is_isolated:
        check_fitness(required, seat)
        return run_isolated(Limits(seconds, worker.memory_manager.memory_limit), required, seat, *call)
    clock = TaskClock()

    def run() -> Timed[Any]:
        WATCHER.set(clock.watch)
        return run_if_fit(required, seat, *call)

    result = in_background(run)
    if is_done_within(result, seconds, clock=clock):
        return result.result()
    # A thread cannot be stopped. Where a nanny will start another process, this one ends once it has reported.
    if worker.nanny:
        threading.Timer(_REPORTING_SECONDS, os._exit, [1]).start()
    raise Evidence(hung(seconds), seat)
