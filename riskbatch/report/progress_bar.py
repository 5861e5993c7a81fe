"""This module shows a run's progress on a terminal."""

from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from riskbatch.report.terminal import say


class ProgressBar:
    def __init__(self, console: Console) -> None:
        columns = TaskProgressColumn(), TimeElapsedColumn(), TextColumn("left:"), TimeRemainingColumn()
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            *columns,
            console=console,
            transient=True,
            speed_estimate_period=600,
        )
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self._bar.stop()

    def note(self, text: str) -> None:
        say(self._bar.console, f"note: {text}")

    def start(self, total: float) -> None:
        self._bar.update(self._task, description="pricing", total=total)

    def advance(self, amount: float) -> None:
        self._bar.advance(self._task, amount)
