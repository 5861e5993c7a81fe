"""Work is what the executor runs. It submits its own tasks, and can be cut up to find what kills a worker."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from riskbatch.engine.scheduling.shared_inputs import Handle, TaskRunner
from riskbatch.engine.valuing.tasks import run_task

PIECES = 8  # into which work is cut
_HUNG_FACTOR = 20  # times its estimated cost, before a task counts as hung


class Run(Protocol):
    """A run is work that has started. It goes on in rounds, for as long as it awaits any task."""

    awaited: list[Handle]

    def advance(self, results: Sequence[Any]) -> Any:
        """Take the awaited tasks' results, submit any next round, and return what is now finished, or None."""


class OneTask:
    def __init__(self, handle: Handle) -> None:
        self.awaited = [handle]

    def advance(self, results: Sequence[Any]) -> Any:
        self.awaited = []
        return results[0]


class Work(ABC):
    is_urgent = False

    @property
    def cost(self) -> float:
        """The cost is an estimate, in CPU seconds."""
        return 0.0

    @property
    def subjects(self) -> Iterable[Hashable]:
        """The subjects are what the work prices. Once one is blamed, all work that has it runs in child processes."""
        return ()

    @property
    def is_safe_in_driver(self) -> bool:
        """Work is safe in the driver if it takes one round, and runs only code that cannot bring a process down."""
        return False

    @abstractmethod
    def start(self, runner: TaskRunner) -> Run: ...

    def pieces(self, run: Run) -> Sequence["Work"]:
        """Return what the run has not finished, in smaller pieces, or nothing if it cannot be cut."""
        return ()

    @abstractmethod
    def lost(self, why: str, runner: TaskRunner) -> Any:
        """Return what stands in for the result, once the work is shown to crash or hang by itself."""


class Finished(NamedTuple):
    """A result comes with its work and its CPU time. Work that runs in rounds gives several results."""

    work: Work
    result: Any
    seconds: Mapping[str, float]  # of CPU, by stage


def time_limit(work: Work, task_timeout: float | None) -> float:
    """Return the seconds after which one of the work's tasks counts as hung."""
    return task_timeout or max(900.0, _HUNG_FACTOR * work.cost)


class Held(NamedTuple):
    """The driver has this value, and so may a worker, as the result of a task. A call then need not send it."""

    value: Any
    handle: Handle = None


def filled(values: Sequence[Any], results: Sequence[Any]) -> list[Any]:
    """Return a call's held values, with the tasks' results in the places that were left as None."""
    rest = iter(results)
    return [next(rest) if value is None else value for value in values]


@dataclass(eq=False)
class Call(Work):
    """A call is work that runs one function. If it is lost, the driver makes the call itself."""

    stage: str
    function: Callable[..., Any]
    arguments: Sequence[Any]
    key: Any = None  # for its caller to know it by
    is_urgent: bool = False
    held: Sequence[Held] | None = None  # these follow the arguments, in the two parts that `filled` takes

    @property
    def is_safe_in_driver(self) -> bool:
        return True

    def start(self, runner: TaskRunner) -> Run:
        if self.held is None:
            return OneTask(runner.submit(self.stage, self.function, *self.arguments))
        handles = [None if each.handle is None or runner.is_lost(each.handle) else each.handle for each in self.held]
        values = [each.value if handle is None else None for each, handle in zip(self.held, handles, strict=True)]
        on_workers = (handle for handle in handles if handle is not None)
        return OneTask(runner.submit(self.stage, self.function, *self.arguments, values, *on_workers))

    def run_locally(self) -> Any:
        held = [] if self.held is None else [[each.value for each in self.held]]
        return run_task(self.function, *self.arguments, *held)

    def lost(self, why: str, runner: TaskRunner) -> Any:
        return self.run_locally()
