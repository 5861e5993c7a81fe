"""A task's arguments travel as pickled bytes, and its result comes back with its CPU time."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import cloudpickle

from riskbatch.engine.valuing.tasks import run_task

Result = TypeVar("Result")


@dataclass(frozen=True)
class Timed(Generic[Result]):
    value: Result
    seconds: float


@dataclass(frozen=True)
class Packed:
    """A packed result is bytes, which Dask passes on without unpickling."""

    content: bytes


def packed(value: Any) -> bytes:
    """Pickle a value here, since a worker that cannot unpickle what Dask hands it shuts down without a word."""
    return cloudpickle.dumps(value)


def opened(argument: Any) -> Any:
    """Return an argument's value, whether it came as pickled bytes or as an earlier task's result."""
    if isinstance(argument, bytes):
        return pickle.loads(argument)
    return argument.value if isinstance(argument, Timed) else argument


def timed(*call: Any) -> Timed[Any]:
    """Run `call`, which is a function and its arguments, and return its result with its CPU time."""
    start = time.thread_time()
    return Timed(run_task(*map(opened, call)), time.thread_time() - start)


def packed_result(function: Callable[..., Any], *arguments: Any) -> Packed:
    """Call a function and pickle its result. Dask would send each of many small arrays as a frame of its own."""
    return Packed(pickle.dumps(function(*arguments)))
