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


@dataclass(eq=False)
class Call(Work):
    """A call is work that runs one function. If it is lost, the driver makes the call itself."""

    stage: str
    function: Callable[..., Any]
    arguments: Sequence[Any]
    key: Any = None  # for its caller to know it by
    is_urgent: bool = False

    @property
    def is_safe_in_driver(self) -> bool:
        return True

    def start(self, runner: TaskRunner) -> Run:
        return OneTask(runner.submit(self.stage, self.function, *self.arguments))

    def run_locally(self) -> Any:
        return run_task(self.function, *self.arguments)

    def lost(self, why: str, runner: TaskRunner) -> Any:
        return self.run_locally()
