"""What a worker does around each task: it checks its own build, and gives up on a task that hangs."""

import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from distributed import get_worker

from riskbatch.batch.identity import build
from riskbatch.batch.packing import Packed, Timed, timed
from riskbatch.errors import RunError

_REPORTING_SECONDS = 1.0


class Hung(Exception):
    """A task that ran past its time limit."""


class Guard(NamedTuple):
    build: dict[str, str]
    seconds: float


def guarded(terms: Packed, function: Callable[..., Any], *arguments: Any) -> Timed[Any]:
    worker = get_worker()
    guard: Guard = pickle.loads(terms.content)
    if differences := [
        f"{name} {version}, not {guard.build.get(name)}"
        for name, version in build().items()
        if version != guard.build.get(name)
    ]:
        raise RunError(f"the worker at {worker.address} has {' and '.join(differences)}; install the same everywhere")
    result: Future[Timed[Any]] = Future()

    def work() -> None:
        try:
            result.set_result(timed(function, *arguments))
        except BaseException as error:
            result.set_exception(error)

    thread = threading.Thread(target=work, name="riskbatch task", daemon=True)
    thread.start()
    thread.join(guard.seconds)
    if not thread.is_alive():
        return result.result()
    # A thread cannot be stopped. Where a nanny will start another process, this one ends once it has reported.
    if worker.nanny:
        threading.Timer(_REPORTING_SECONDS, os._exit, [1]).start()
    raise Hung(f"it did not finish within {guard.seconds:.0f} s; see the job key batch.task_timeout")
