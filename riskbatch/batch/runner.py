"""One run from start to end: load, plan, price and store."""

import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from functools import cache, partial
from itertools import count, takewhile
from typing import Any, Protocol, cast

from distributed import Client

from riskbatch.batch.executor import Executor
from riskbatch.batch.layout import fingerprint
from riskbatch.batch.packing import packed_result
from riskbatch.batch.pricing_work import Pricing
from riskbatch.batch.recorder import Recorder
from riskbatch.batch.work import Call, Work
from riskbatch.engine.shares import shares_of
from riskbatch.engine.states import all_notes, base_markets
from riskbatch.engine.valuations import ScenarioPlanner
from riskbatch.errors import RunError
from riskbatch.job.job import Job
from riskbatch.job.load import JobInput, load_job
from riskbatch.job.schema import BatchSettings
from riskbatch.storage.destination import Destination
from riskbatch.storage.journal import Journal
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked

_HOW_TO_RESUME = "What is finished is kept: run the same command with --resume, and without --overwrite"


class Progress(Protocol):
    """Work is counted in estimated CPU seconds."""

    def note(self, text: str) -> None: ...

    def start(self, total: float) -> None: ...

    def advance(self, amount: float) -> None: ...


def _price(job: Job, recorder: Recorder, client: Client, progress: Progress, stop: threading.Event) -> None:
    """Scenarios are planned only as the cluster has room for them, and never far ahead of what is written."""
    planner, sampling = ScenarioPlanner(job), job.settings.monte_carlo.sampling
    left = range(recorder.written * recorder.size, len(job.scenarios))

    def of_chunk(number: int) -> Iterator[Work]:
        done = recorder.open(number)
        for account, parts in planner.valuations(recorder.scenarios(number)):
            recorder.expect(account)
            for share in (share for part in parts for share in shares_of(part, planner.partitions(part), done)):
                recorder.await_cells(share)
                yield Pricing(share, sampling)
        recorder.close(number)

    def in_turn() -> Iterator[Work | None]:
        progress.start(planner.cost(left))
        for number in takewhile(recorder.scenarios, count(recorder.written)):
            while recorder.is_behind:
                yield None
            yield from of_chunk(number)

    executor = Executor(client, job.settings.batch, progress.advance)
    with closing(executor.run(in_turn(), stop, recorder.calls)) as results:
        for work, result, seconds in results:
            if isinstance(work, Pricing):
                recorder.add(work.share, work.entry(result), seconds)
            else:
                recorder.encoded(cast(Call, work), result, seconds)


def _spread(
    connected: Callable[[], Client],
    stop: threading.Event,
    settings: BatchSettings,
    function: Callable[..., Any],
    batches: Sequence[Any],
) -> list[Any]:
    calls = (Call("load", packed_result, (function, *arguments), n) for n, arguments in enumerate(batches))
    results = {
        cast(Call, call).key: pickle.loads(result.content)
        for call, result, _ in Executor(connected(), settings).run(calls, stop)
    }
    return [results[n] for n in range(len(batches))]


def _fill(
    job: Job,
    destination: Destination,
    connected: Callable[[], Client],
    progress: Progress,
    stop: threading.Event,
    started: float,
) -> None:
    markets = base_markets(job)
    notes = all_notes(job, markets)
    for note in notes:
        progress.note(note)
    recorder = Recorder(job, destination.working)
    recorder.seconds["load", ""], client = time.process_time() - started, connected()
    if not (destination.resumes and recorder.resume()):
        recorder.begin(markets, notes)
    try:
        _price(job, recorder, client, progress, stop)
    except RunError as error:
        raise RunError(f"{error}. {_HOW_TO_RESUME}") from error
    recorder.finish()


def run_job(
    source: JobInput,
    out: str | os.PathLike[str],
    connect: Callable[[], AbstractContextManager[Client]],
    progress: Progress,
    *,
    scenarios: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    stop: threading.Event | None = None,
) -> Location:
    """Raises InputError before anything is written, and RunError if the run cannot finish."""
    started, stop = time.process_time(), stop or threading.Event()
    with ExitStack() as cluster:
        connected = cache(lambda: cluster.enter_context(connect()))
        job, location = (
            load_job(source, scenarios=scenarios, spread=partial(_spread, connected, stop)),
            Location.of(out),
        )
        with location.failures("write to", _HOW_TO_RESUME), locked(location, stop):
            destination = Destination.choose(location, fingerprint(job), resume, overwrite)
            if not (destination.resumes and (destination.working.attributes() or {}).get("complete")):
                _fill(job, destination, connected, progress, stop, started)
            Journal(destination.working).forget()
            destination.publish()
    return location
