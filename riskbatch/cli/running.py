"""This module runs a job from the command line, and gives its progress, summary and exit status."""

import ctypes
import json
import platform
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import typer

from riskbatch.analysis.run_summary import RunSummary, base_caveats, base_prices, cell_counts, output_failures
from riskbatch.batch.connections import Connect, OwnCluster, scheduler_at
from riskbatch.batch.head_start import give_workers_a_head_start
from riskbatch.batch.progress import LogProgress
from riskbatch.batch.runner import run_job
from riskbatch.report.progress_bar import ProgressBar
from riskbatch.report.summary import print_prices, print_summary
from riskbatch.report.terminal import make_console, printable
from riskbatch.storage.tables import Arrays

SOME_CELLS_FAILED = 3
_M_ARENA_MAX = -8


def _log(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), printable(text), file=sys.stderr, flush=True)


def log_json(text: str, level: str = "info", **fields: Any) -> None:
    level, text = ("warning", text.removeprefix("note: ")) if text.startswith("note: ") else (level, text)
    line = {"time": time.strftime("%Y-%m-%dT%H:%M:%S%z"), "level": level, "message": text, **fields}
    print(json.dumps(line), file=sys.stderr, flush=True)


@contextmanager
def stopping_on_signals() -> Iterator[threading.Event]:
    """Yield an event that the first signal sets, so that the run stops between two writes and closes its cluster.

    A second signal ends the process at once.
    """
    # Windows sends SIGBREAK, and never SIGTERM. Only the main thread can handle any.
    names = ("SIGINT", "SIGTERM", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    stop, signals = threading.Event(), [getattr(signal, name) for name in names if hasattr(signal, name)]

    def handle(*_: object) -> None:
        stop.set()
        for signal_number in signals:
            signal.signal(signal_number, signal.SIG_DFL)

    before = [signal.signal(signal_number, handle) for signal_number in signals]
    try:
        yield stop
    finally:
        for signal_number, handler in zip(signals, before, strict=True):
            signal.signal(signal_number, handler)


def connection(workers: int | None, scheduler: str | None, stop: threading.Event | None = None) -> Connect:
    if workers is not None and scheduler is not None:
        raise typer.BadParameter("give --workers or --scheduler, not both")
    return (
        OwnCluster(workers, give_workers_a_head_start) if scheduler is None else partial(scheduler_at, scheduler, stop)
    )


def _share_one_heap() -> None:
    """Have glibc give all threads one heap. It unmaps a thread's own when that is empty, to fault it in again."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL("libc.so.6").mallopt(_M_ARENA_MAX, 1)


def run_and_report(
    job: Path,
    out: str,
    workers: int | None,
    scheduler: str | None = None,
    *,
    prices: bool = False,
    as_json: bool = False,
    **options: Any,
) -> int:
    """Run a job, print its summary, and return the exit status. The `options` go to `run_job`."""
    started = time.monotonic()
    _share_one_heap()
    errors = make_console(stderr=True)
    log = LogProgress(log_json if as_json else _log)
    with (
        stopping_on_signals() as stop,
        ProgressBar(errors) if errors.is_terminal and not as_json else nullcontext(log) as progress,
    ):
        location = run_job(job, out, connection(workers, scheduler, stop), progress, stop=stop, **options)
    arrays = Arrays(location)
    if as_json:
        counts, failures = cell_counts(arrays)
        for kind, reason, trades in base_caveats(arrays) + output_failures(arrays):
            log_json(reason, "warning", kind=kind, count=len(trades), trades=trades[:100])
        for why, cells in failures.items():
            log_json(why, "error", cells=cells[:100])
        log_json("finished", "info", store=str(location), seconds=round(time.monotonic() - started, 1), **counts)
        return SOME_CELLS_FAILED if counts["failed"] else 0
    console = make_console()
    if prices:
        print_prices(console, base_prices(arrays))
    summary = RunSummary.of(arrays)
    print_summary(console, summary, time.monotonic() - started)
    return SOME_CELLS_FAILED if summary.cells.by_status["failed"] else 0
