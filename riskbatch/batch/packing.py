"""How a task's arguments and result travel."""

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
    """A result as bytes, which Dask passes on without opening."""

    content: bytes


def packed(value: Any) -> bytes:
    """Plain bytes reach any worker. One that cannot unpickle what Dask hands it shuts down without a word."""
    return cloudpickle.dumps(value)


def opened(argument: Any) -> Any:
    if isinstance(argument, bytes):
        return pickle.loads(argument)
    return argument.value if isinstance(argument, Timed) else argument


def timed(*call: Any) -> Timed[Any]:
    """`call` is a function and its arguments."""
    start = time.thread_time()
    return Timed(run_task(*map(opened, call)), time.thread_time() - start)


def packed_result(function: Callable[..., Any], *arguments: Any) -> Packed:
    """For a result of many small arrays, each of which Dask would send as a frame."""
    return Packed(pickle.dumps(function(*arguments)))
