"""How a task's arguments and result travel."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import cloudpickle

from riskbatch.engine.tasks import run_task

Result = TypeVar("Result")


@dataclass(frozen=True)
class Timed(Generic[Result]):
    value: Result
    seconds: float


@dataclass(frozen=True)
class Packed:
    """An argument as bytes, which the scheduler passes on without opening."""

    content: bytes


def packed(value: Any) -> Packed:
    return Packed(cloudpickle.dumps(value))


def opened(argument: Any) -> Any:
    if isinstance(argument, Packed):
        return pickle.loads(argument.content)
    return argument.value if isinstance(argument, Timed) else argument


def timed(function: Callable[..., Result], *arguments: Any) -> Timed[Result]:
    start = time.thread_time()
    return Timed(run_task(function, *map(opened, arguments)), time.thread_time() - start)


def seconds_of(result: Timed[Any]) -> float:
    return result.seconds


def joined(*pieces: Packed) -> Packed:
    return Packed(b"".join(piece.content for piece in pieces))


def packed_result(function: Callable[..., Any], *arguments: Any) -> Packed:
    """For a result of many small arrays, each of which Dask would send as a frame."""
    return Packed(pickle.dumps(function(*arguments)))
