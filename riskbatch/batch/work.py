"""What the executor runs: something that names its own tasks, and can be cut up to find what kills a worker."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from riskbatch.engine.scheduling.shared_inputs import Handle, TaskRunner
from riskbatch.engine.valuing.tasks import run_task

PIECES = 8  # into which work is cut


class Run(Protocol):
    awaited: list[Handle]

    def advance(self, results: Sequence[Any]) -> Any:
        """Whatever is now finished, or None. It goes on for as long as it awaits anything."""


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
        """Estimated, in CPU seconds."""
        return 0.0

    @property
    def subjects(self) -> Iterable[Hashable]:
        """What it prices. Once one has been blamed, all work that has it is kept apart from the workers."""
        return ()

    @abstractmethod
    def start(self, runner: TaskRunner) -> Run: ...

    def pieces(self, run: Run) -> Sequence["Work"]:
        """What the run has not finished, in smaller pieces; none if it cannot be cut."""
        return ()

    @abstractmethod
    def lost(self, why: str, runner: TaskRunner) -> Any:
        """What stands for its result, once it is shown to crash or hang by itself."""


@dataclass(eq=False)
class Call(Work):
    """One function's call. If it is lost, the driver makes the call itself."""

    stage: str
    function: Callable[..., Any]
    arguments: Sequence[Any]
    key: Any = None  # for its caller to know it by
    is_urgent: bool = False

    def start(self, runner: TaskRunner) -> Run:
        return OneTask(runner.submit(self.stage, self.function, *self.arguments))

    def here(self) -> Any:
        return run_task(self.function, *self.arguments)

    def lost(self, why: str, runner: TaskRunner) -> Any:
        return self.here()
