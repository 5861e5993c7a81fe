"""One run from start to end: load, plan, price and store."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing
from typing import Any, Protocol

from distributed import Client

from riskbatch.batch.executor import Executor, Work
from riskbatch.batch.layout import fingerprint
from riskbatch.batch.recorder import Recorder
from riskbatch.engine.rounds import Upstream
from riskbatch.engine.states import all_notes, base_markets
from riskbatch.engine.valuations import ScenarioPlanner
from riskbatch.errors import RunError
from riskbatch.job.job import Job
from riskbatch.job.load import JobInput, load_job
from riskbatch.storage.destination import Destination
from riskbatch.storage.journal import Journal
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked

_SCENARIOS_AHEAD = 64
_HOW_TO_RESUME = "What is finished is kept: run the same command with --resume, and without --overwrite"


class Progress(Protocol):
    """Work is counted in estimated CPU seconds."""

    def note(self, text: str) -> None: ...

    def start(self, total: float) -> None: ...

    def advance(self, amount: float) -> None: ...


def _price(job: Job, recorder: Recorder, client: Client, progress: Progress, stop: threading.Event) -> None:
    """Scenarios are planned only as the cluster has room for them, and never far ahead of what is written."""
    planner, scenarios = ScenarioPlanner(job), range(recorder.written, len(job.scenarios))

    def planned(scenario: int) -> list[Work]:
        valuations = planner.valuations(scenario)
        done = recorder.open(valuations)
        work = [
            Work(upstream, partition)
            for upstream in map(Upstream, valuations.all)
            for partition in planner.partitions(upstream.valuation, done[upstream.valuation.key])
        ]
        recorder.expect(scenario, sum(len(item.partition.cells) for item in work))
        return work

    def cost(work: Iterable[Work]) -> float:
        return sum(item.partition.cost for item in work)

    def in_turn() -> Iterator[Work | None]:
        # The last scenario stands for those between, and is kept for its turn.
        first = deque(item for scenario in scenarios[:2] for item in planned(scenario))
        last = planned(scenarios[-1]) if len(scenarios) > 2 else []
        progress.start(cost(first) + cost(last) * len(scenarios[2:]))
        while first:
            yield first.popleft()
        for scenario in scenarios[2:]:
            while scenario >= recorder.written + _SCENARIOS_AHEAD:
                yield None
            yield from last if scenario == scenarios[-1] else planned(scenario)

    executor = Executor(client, job.settings.monte_carlo.sampling, job.settings.batch, progress.advance)
    with closing(executor.run(in_turn(), stop)) as entries:
        for valuation, entry in entries:
            recorder.add(valuation.key, entry)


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
    job, location = load_job(source, scenarios=scenarios), Location.of(out)
    with location.failures("write to", _HOW_TO_RESUME), locked(location, stop):
        destination = Destination.choose(location, fingerprint(job), resume, overwrite)
        if not (destination.resumes and (destination.working.attributes() or {}).get("complete")):
            markets = base_markets(job)
            notes = all_notes(job, markets)
            for note in notes:
                progress.note(note)
            recorder = Recorder(job, destination.working)
            recorder.seconds["load", ""] = time.process_time() - started
            with connect() as client:
                if not (destination.resumes and recorder.resume()):
                    recorder.begin(markets, notes)
                try:
                    _price(job, recorder, client, progress, stop)
                except RunError as error:
                    raise RunError(f"{error}. {_HOW_TO_RESUME}") from error
            recorder.finish()
        Journal(destination.working).forget()
        destination.publish()
    return location
