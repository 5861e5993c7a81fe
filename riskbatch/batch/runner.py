"""`run_job` takes one run from start to end: it loads, plans, prices and stores."""

import math
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import cache, partial
from itertools import count, takewhile
from typing import Any, Protocol, cast

from riskbatch.batch.connections import Connect
from riskbatch.batch.dispatch import Cluster, Dispatcher
from riskbatch.batch.layout import fingerprint
from riskbatch.batch.outputs import output_tables
from riskbatch.batch.packing import packed_result
from riskbatch.batch.pricing_work import Pricing
from riskbatch.batch.recorder import Recorder
from riskbatch.batch.reuse import EarlierRun
from riskbatch.batch.work import Call, Work
from riskbatch.engine.calibrating.bumped_markets import all_notes, base_markets
from riskbatch.engine.planning.digests import cell_digests
from riskbatch.engine.planning.scenarios import ScenarioPlanner, ScenarioWithRisk, Sweep
from riskbatch.engine.scheduling.pricing_units import Done, pricing_units
from riskbatch.errors import RunError
from riskbatch.job.job import Job
from riskbatch.job.load import JobInput, load_job
from riskbatch.job.schema import BatchSettings
from riskbatch.job.valuation_date import AsOf, with_date
from riskbatch.storage.destination import Destination
from riskbatch.storage.location import Location
from riskbatch.storage.lock import locked

_HOW_TO_RESUME = "What is finished is kept: run the same command with --resume, and without --overwrite"


class Progress(Protocol):
    """A run reports its notes and its progress here. Work is counted in estimated CPU seconds."""

    def note(self, text: str) -> None: ...

    def start(self, total: float) -> None: ...

    def advance(self, amount: float) -> None: ...


def _price_all(
    job: Job,
    planner: ScenarioPlanner,
    recorder: Recorder,
    dispatcher: Dispatcher,
    earlier: EarlierRun | None,
    progress: Progress,
    stop: threading.Event,
) -> None:
    """Price every scenario that is not yet written, and give each result to the recorder.

    Scenarios are planned only as the cluster has room for them, and never far ahead of what is written.
    """
    sampling = job.settings.monte_carlo.sampling
    cost = planner.cost(range(recorder.chunks_written * recorder.chunk_size, len(job.scenarios)))
    if earlier is None:  # or else little of that may be left to price
        dispatcher.expect(cost)

    def work_of_part(number: int, part: ScenarioWithRisk | Sweep, done: Done) -> Iterator[Work]:
        digests = cache(partial(cell_digests, part, sampling))
        for model, entry in earlier.entries(digests(), part.book.plan, done) if earlier else ():
            recorder.add_reused(number, model, entry)
        partitions, left = planner.partitions(part), 0.0
        for unit in pricing_units(part, partitions, done):
            recorder.expect_cells(unit)
            yield (work := Pricing(unit, sampling))
            left += work.cost
        if done:
            scenarios = 1 if isinstance(part, ScenarioWithRisk) else len(part.members)
            progress.advance(max(scenarios * sum(partition.cost for partition in partitions) - left, 0.0))
        if job.settings.batch.reusable:  # last, so that the workers do not wait for it
            recorder.add_digests(number, digests())

    def work_of_chunk(number: int) -> Iterator[Work]:
        done = recorder.start_chunk(number)
        for account, parts in planner.groups(recorder.scenarios(number)):
            recorder.add_account(account)
            for part in parts:
                yield from work_of_part(number, part, done)
        recorder.end_planning(number)

    def all_work() -> Iterator[Work | None]:
        progress.start(cost)
        for number in takewhile(recorder.scenarios, count(recorder.chunks_written)):
            while recorder.is_behind:
                yield None
            yield from work_of_chunk(number)

    with closing(dispatcher.run(all_work(), stop, recorder.calls)) as results:
        for work, result, seconds in results:
            if isinstance(work, Pricing):
                entry, handle = work.entry(result)
                recorder.add(work.unit, entry, seconds, handle)
            else:
                recorder.write_encoded(cast(Call, work), result, seconds)


def _map_on_cluster(
    cluster: Cluster,
    stop: threading.Event,
    settings: BatchSettings,
    function: Callable[..., Any],
    batches: Sequence[Any],
) -> list[Any]:
    """Call `function` on the workers with each batch of arguments, and return the results in order."""
    if not cluster.is_wanted_for(math.inf):
        return [function(*arguments) for arguments in batches]
    cluster.client()
    calls = (Call("load", packed_result, (function, *arguments), n) for n, arguments in enumerate(batches))
    results = {
        cast(Call, call).key: pickle.loads(result.content)
        for call, result, _ in Dispatcher(cluster, settings).run(calls, stop)
    }
    return [results[n] for n in range(len(batches))]


def _fill_store(
    job: Job,
    job_fingerprint: Mapping[str, str],
    destination: Destination,
    reuse: Location | None,
    cluster: Cluster,
    progress: Progress,
    stop: threading.Event,
    started: float,
) -> None:
    """Lay out or resume the working store, price the job into it, and mark it complete."""
    dispatcher = Dispatcher(cluster, job.settings.batch, job.models.values(), progress.advance, progress.note)
    dispatcher.expect(0.0)  # a cluster that was asked for starts, or is found missing, before anything is written
    markets, planner, reuse_notes = base_markets(job), ScenarioPlanner(job), list[str]()
    notes = all_notes(job, markets, with_surfaces=planner.needs_a_model())
    for note in notes:
        progress.note(note)

    def note_on_reuse(note: str) -> None:
        reuse_notes.append(note)
        progress.note(note)

    earlier, recorder = (
        EarlierRun.open(reuse, job, note_on_reuse) if reuse else None,
        Recorder(job, destination.working),
    )
    recorder.seconds["load", ""] = time.process_time() - started
    if not (destination.resumes and recorder.resume(progress.note)):
        recorder.begin(markets, notes, job_fingerprint)
    try:
        _price_all(job, planner, recorder, dispatcher, earlier, progress, stop)
        tables: dict[str, dict[str, Any]] = {}
        if job.settings.outputs:
            tables, recorder.seconds["outputs", ""] = output_tables(job, destination.working, dispatcher, earlier, stop)
    except RunError as error:
        raise RunError(f"{error}. {_HOW_TO_RESUME}") from error
    recorder.finish(tables, {"reused_from": str(reuse), "notes": [*notes, *reuse_notes]} if reuse else {})


def run_job(
    source: JobInput,
    out: str | os.PathLike[str],
    connect: Connect,
    progress: Progress,
    *,
    scenarios: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    as_of: AsOf = None,
    reuse: str | os.PathLike[str] | None = None,
    stop: threading.Event | None = None,
) -> Location:
    """Run a job into the store `out`, and return its location.

    Raise InputError before anything is written, and RunError if the run cannot finish.
    """
    started, stop = time.process_time(), stop or threading.Event()
    with Cluster(connect) as cluster:
        job = load_job(source, scenarios=scenarios, spread=partial(_map_on_cluster, cluster, stop), as_of=as_of)
        location = Location.of(with_date(out, job.settings.as_of))
        earlier = None if reuse is None else Location.of(with_date(reuse, job.settings.as_of))
        with location.failures("write to", _HOW_TO_RESUME), locked(location) as held:
            job_fingerprint = fingerprint(job)
            destination = Destination.choose(held, job_fingerprint, resume, overwrite)
            if unfinished := destination.still_to_price(progress.note):
                _fill_store(job, job_fingerprint, destination := unfinished, earlier, cluster, progress, stop, started)
            destination.publish()
    return location
