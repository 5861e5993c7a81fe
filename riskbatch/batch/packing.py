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


def _opened(argument: Any) -> Any:
    if isinstance(argument, Packed):
        return pickle.loads(argument.content)
    return argument.value if isinstance(argument, Timed) else argument


def timed(function: Callable[..., Result], *arguments: Any) -> Timed[Result]:
    start = time.thread_time()
    return Timed(run_task(function, *map(_opened, arguments)), time.thread_time() - start)


def seconds_of(result: Timed[Any]) -> float:
    return result.seconds


def kept(value: Packed) -> Packed:
    return value
