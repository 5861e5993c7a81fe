"""These clocks and waits put a time limit on something that may never answer."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from riskbatch.errors import RunError

Result = TypeVar("Result")
POLL_SECONDS = 0.2
_LONGEST_STEP = 2.0
_COMPILING_SECONDS = 900.0  # for one task; any more counts towards its limit


class WakingClock:
    """This clock counts seconds, but only a few for any gap between two readings.

    A process that was suspended, or busy elsewhere, must not hold that time against those it waits for.
    """

    def __init__(self) -> None:
        self._read, self._seconds = time.monotonic(), 0.0

    def __call__(self) -> float:
        before, self._read = self._read, time.monotonic()
        self._seconds += min(self._read - before, _LONGEST_STEP)
        return self._seconds


class TaskClock(WakingClock):
    """This clock stands still while its task compiles kernels, since a cold cache is no trade's fault."""

    def __init__(self) -> None:
        super().__init__()
        self._is_compiling, self._last, self._excused = False, 0.0, 0.0

    def watch(self, is_compiling: bool) -> None:
        self._is_compiling = is_compiling

    def __call__(self) -> float:
        before, self._last = self._last, super().__call__()
        self._excused += self._is_compiling * (self._last - before)
        return self._last - min(self._excused, _COMPILING_SECONDS)


def in_background(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start a call on a daemon thread, which the process does not wait for when it ends."""
    result: Future[Result] = Future()

    def call() -> None:
        try:
            result.set_result(function(*arguments))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=call, name="riskbatch task", daemon=True).start()
    return result


def is_done_within(
    future: Future[Any], seconds: float, *checks: Callable[[], object], clock: WakingClock | None = None
) -> bool:
    """Wait up to `seconds` for a future, and return whether it is done.

    Each check is called a few times a second, and can end the wait by raising.
    """
    clock = clock or WakingClock()
    while not wait([future], min(POLL_SECONDS, seconds)).done:
        for check in checks:
            check()
        if clock() >= seconds:
            return future.done()
    return True


def check_not_cancelled(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise RunError("the run was cancelled")
