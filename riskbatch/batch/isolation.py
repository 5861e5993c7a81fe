"""An isolated task runs in a child process, which its worker watches.

Dask does not say why a worker died, or which task was running. The worker does see how its own child ends, and the
child's end harms nobody else's work.
"""

import ctypes
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import psutil

from riskbatch.batch.faults import (
    AMPLE_BYTES,
    Disturbed,
    Evidence,
    Fault,
    Killed,
    Seat,
    Starved,
    Unfit,
    too_little_memory,
)
from riskbatch.batch.fitness import can_have_ample_memory, described, run_if_fit
from riskbatch.batch.packing import Timed
from riskbatch.batch.waiting import TaskClock, in_background, is_done_within
from riskbatch.numerics.compiling import WATCHER

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
START_SECONDS, _IDLE_SECONDS = 60.0, 10.0
_OWN_SIGNALS = "SIGABRT", "SIGBUS", "SIGFPE", "SIGSEGV", "SIGTRAP"  # those that faulty code brings on itself
_PR_SET_PDEATHSIG = 1


class Limits(NamedTuple):
    seconds: float
    memory: int | None


def hung(seconds: float) -> str:
    return f"it hung its worker: it did not finish within {seconds:.0f} s; see the job key batch.task_timeout"


def serve() -> None:
    """Run the child's main loop, which answers pickled calls on stdin until its worker goes.

    The first answer says whether it has ample memory. A bare bool says that compiling has begun or ended.
    """
    if sys.platform == "linux":  # even if it is then stuck in code that lets no other thread run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    for name in {"SIGINT", "SIGPIPE"} & set(dir(signal)):  # it ends with no traceback in the run's log
        signal.signal(getattr(signal, name), signal.SIG_DFL)
    from_worker, to_worker = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a model may print
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(from_worker))
        os._exit(0)

    def send(message: bytes | bool) -> None:
        pickle.dump(message, to_worker)
        to_worker.flush()

    in_background(listen)
    answer: Any = can_have_ample_memory()
    if answer:  # the time that this takes must not be held against a trade
        import_module("riskbatch.engine.valuing.simulated_cells")
    WATCHER.set(send)
    while True:
        send(cloudpickle.dumps(answer))
        try:
            answer = run_if_fit(*pickle.loads(calls.get()))
        except Exception as error:
            answer = error


def _kills_for_memory() -> int:
    """Return how many processes Linux has killed because the host or a control group was out of memory."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/vmstat").read_text("ascii").split("\noom_kill ")[1].split()[0])
    return 0


def _out_of_memory(held: float, what: str, seat: Seat) -> Fault:
    """Return the fault for a task that ran out of memory. It points to the task only if that had ample memory."""
    if held < AMPLE_BYTES:
        return Starved(too_little_memory(f"one task alone {what}"), seat)
    return Evidence(f"it ran its worker out of memory: alone, it {what}", seat)


class _Child:
    """A worker starts and watches a child process through this handle."""

    def __init__(self, seat: Seat) -> None:
        self._seat, self._peak, self._has_ample_memory = seat, 0, True
        arguments = [sys.executable, "-c", _START, *map(str, sys.path)]
        try:
            self._process = psutil.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        except OSError as error:
            raise Unfit(f"cannot start a process ({described(error)})", seat) from None
        try:
            self._has_ample_memory = self.call_within(None, Limits(START_SECONDS, None))
        except Killed:
            raise Disturbed("its process was killed as it started", seat) from None
        except Evidence:
            raise Unfit("cannot start a process that loads riskbatch; see its log", seat) from None

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def end(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, request: bytes | None, clock: TaskClock) -> bytes | None:
        """Send a request and return the answer, or None if the child has died."""
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            if request is not None:
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
            while isinstance(message := pickle.load(self._process.stdout), bool):
                clock.watch(message)
            return message
        return None

    def _check_memory(self, limit: int | None) -> None:
        """Raise a Fault if the child has passed the limit, since the nanny watches only the worker's own process."""
        with suppress(psutil.Error):
            self._peak = max(self._peak, self._process.memory_info().rss)
        if limit and self._peak > limit:
            raise _out_of_memory(limit, f"passed the limit of {limit / 1e9:.2f} GB", self._seat)

    def _cause_of_death(self, kills_before: int) -> Fault:
        status = int(self._process.wait())
        name = next((each.name for each in signal.Signals if each == -status), f"status {status}")
        if name == "SIGKILL" and _kills_for_memory() > kills_before:
            return _out_of_memory(self._peak, f"was killed by the system at {self._peak / 1e9:.2f} GB", self._seat)
        if name == "SIGKILL":
            return Killed("it crashed its worker: its process was killed (SIGKILL) each time that it ran", self._seat)
        if status < 0 and name not in _OWN_SIGNALS:
            return Disturbed(f"its process was ended by {name}", self._seat)
        if not self._has_ample_memory:  # compiled code aborts when it is refused memory
            return Starved(too_little_memory(f"its address space is limited, and a task ended with {name}"), self._seat)
        return Evidence(f"it crashed its worker ({name})", self._seat)

    def call_within(self, request: bytes | None, limits: Limits) -> Any:
        """Return the child's answer. If it crashes, hangs or passes its memory limit, end it and raise a Fault."""
        self._peak, kills = 0, _kills_for_memory()
        try:
            answer = in_background(self._exchange, request, clock := TaskClock())
            if not is_done_within(answer, limits.seconds, lambda: self._check_memory(limits.memory), clock=clock):
                if self.is_alive and self._process.status() == psutil.STATUS_STOPPED:
                    raise Disturbed("its process was stopped", self._seat)
                raise Evidence(hung(limits.seconds), self._seat)
            if (content := answer.result()) is None:
                raise self._cause_of_death(kills)
        except BaseException:
            self.end()
            raise
        return pickle.loads(content)


_idle: dict[_Child, threading.Timer] = {}  # the search for a trade takes many tasks, and a start takes seconds
_lock = threading.Lock()


def _retire(child: _Child) -> None:
    with _lock:
        if _idle.pop(child, None):
            child.end()


def _take_idle() -> _Child | None:
    with _lock:
        while _idle:
            child, timer = _idle.popitem()
            timer.cancel()
            if child.is_alive:
                return child
            child.end()
    return None


def run_isolated(limits: Limits, required: str, seat: Seat, *call: Any) -> Timed[Any]:
    """Run a call in an idle or new child process, and keep that child a while for the next call."""
    child = _take_idle() or _Child(seat)
    answer = child.call_within(cloudpickle.dumps((required, seat, *call)), limits)
    with _lock:
        timer = _idle[child] = threading.Timer(_IDLE_SECONDS, _retire, [child])
        timer.daemon = True
        timer.start()
    if isinstance(answer, Exception):
        raise answer
    return answer
