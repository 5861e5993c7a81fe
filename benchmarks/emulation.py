"""An emulation: a real scheduler and driver feed 200 stand-in workers a sweep of the reference book.

First each kind of task is run for real, and its time and result are recorded. A stand-in is a Dask worker that
sleeps for that time, and returns that result, or one of its size. They all share one process, on loopback.

That one process cannot hold the 40,000 connections among 200 workers, or copy all that they pass along them. So one
stand-in takes another's result by reference, after a wait for its size on a network of 1 GB/s. It is idle meanwhile.
"""

import asyncio
import gc
import pickle
import re
import sys
import tempfile
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import distributed.worker
from distributed import Client, Worker

from benchmarks import books, reference_book
from benchmarks.histories import write_usd_history
from benchmarks.processes import Processes
from benchmarks.results import row
from benchmarks.sweep_load import cpu
from riskbatch.batch import guard, packing
from riskbatch.batch.encoding import Encoded, encode_results, encode_tables
from riskbatch.batch.journal_entries import Entry, entry_of, fitted_in, priced_in
from riskbatch.batch.layout import TABLES, array_layouts
from riskbatch.batch.pricing_work import Pricing, price_entry
from riskbatch.batch.progress import LogProgress
from riskbatch.batch.runner import run_job
from riskbatch.engine.planning.digests import cell_digests
from riskbatch.engine.planning.scenarios import ScenarioPlanner
from riskbatch.engine.reducing.reduction import Reducer, scenarios_per_chunk
from riskbatch.engine.scheduling.pricing_units import BlockUnit, pricing_units
from riskbatch.engine.scheduling.shared_inputs import InProcess
from riskbatch.engine.valuing.outcomes import Priced
from riskbatch.engine.valuing.tasks import KeptCells
from riskbatch.job.load import load_job

WORKERS, DAYS = 200, 383
STAYING = {
    "keep",
    "unshocked_market",
    "shocked_market",
    "build_bumped_markets",
    "calibrate",
    "calibrate_shocked",
    "calibrate_unshocked",
    "prepare",
    "prepare_anchors",
}
QUIET = {
    "admin.tick.interval": "60s",
    "admin.tick.limit": "1h",
    "admin.system-monitor.interval": "60s",
    "worker.profile.enabled": False,
}


NETWORK = 1e9  # bytes a second


@dataclass(frozen=True)
class Held:
    """A result that stays on its worker. A stand-in's value is its size."""

    kind: tuple
    value: Any


def kind_of(function, arguments):
    """What tells a task from the others of its scenario."""
    marks = [
        each.kind if isinstance(each, Held) else each.start if isinstance(each, range) else (each[0].trade, len(each))
        for each in arguments
        if isinstance(each, range | KeptCells) or (isinstance(each, Held) and "calibrate" not in each.kind[0])
    ]
    is_calibration = "calibrate" in function.__name__
    return function.__name__, *marks, *((arguments[0], repr(arguments[2])) if is_calibration else ())


class Recording(InProcess):
    """By kind: the seconds, the result, and how many scenarios those are for."""

    def __init__(self):
        self.tasks = {}

    def submit(self, stage, function, *arguments):
        kind, started = kind_of(function, arguments), time.process_time()
        result = super().submit(
            stage, function, *(each.value if isinstance(each, Held) else each for each in arguments)
        )
        seconds, stays = time.process_time() - started, function.__name__ in STAYING
        count = len(arguments[1].numbers) if function is price_entry else 1
        self.tasks[kind] = seconds, len(pickle.dumps(result)) if stays else result, count
        return Held(kind, result) if stays else result


def entries_of(share, runner, sampling):
    work = Pricing(share, sampling)
    run = work.start(runner)
    while run.awaited:
        if (result := run.advance(run.awaited)) is not None:
            yield work.entry(result).value


def in_scenarios(entry, scenarios):
    """One scenario's entry, as it would be for each of these."""
    fits = {fitted.name: fitted.fit for fitted in fitted_in(entry.fits)} if entry.fits else {}
    outcomes = [each.outcome for each in priced_in(entry.values)]
    outcomes[0].remarks.fits.update(fits)
    return entry_of([Priced((n,), outcome) for n in scenarios for outcome in outcomes], "USD")


def record(job):
    """The base, and the second chunk of scenarios. Paths are simulated in only the first of those."""
    planner, runner, sampling = ScenarioPlanner(job), Recording(), job.settings.monte_carlo.sampling
    size, reducer = scenarios_per_chunk(job), Reducer(job)
    chunk, entries, kept = range(size, 2 * size), [], []
    (_, (base,)), (account, (sweep,)) = planner.groups([0, *chunk])
    for share in pricing_units(base, planner.partitions(base), {}):
        list(entries_of(share, runner, sampling))
    for share in pricing_units(sweep, planner.partitions(sweep), {}):
        own = kept if share.partition.model else entries
        if not share.partition.simulated:
            own += entries_of(share, runner, sampling)
        elif share.scenarios[0] == size:
            first = replace(share, members=share.members[:1]) if isinstance(share, BlockUnit) else share
            own += [in_scenarios(entry, chunk) for entry in entries_of(first, runner, sampling)]
    layouts, names = array_layouts(job, reducer, size), {n: job.scenarios[n].name for n in chunk}
    digests, fitted = [cell_digests(sweep, sampling)], [entry for entry in kept if entry.fits]
    runner.submit("write", encode_results, reducer, [account], digests, layouts, len(kept), [*kept, *entries])
    runner.submit("write", encode_tables, names, layouts, Encoded({}, dict.fromkeys(TABLES, 0)), [len(fitted)], fitted)
    return runner.tasks


def renumbered(files, number):
    return {
        re.sub(r"(?<=/c/)\d+", lambda old: str(number(int(old[0]))), name): content for name, content in files.items()
    }


def replayed(tasks, function, arguments):
    """A task's seconds and its result."""
    kind = kind_of(function, arguments)
    seconds, result, count = tasks[kind]
    if function.__name__ in STAYING:
        return seconds, Held(kind, result)
    if function is price_entry:
        times = len(arguments[1].numbers) / count
        values, fits = (bytes(round(times * len(each))) for each in result[:2])
        return times * seconds, Entry(values, fits, round(times * result.cells))
    if function is encode_results:
        chunk = min(account.scenarios[0] for account in arguments[1]) // arguments[3]["/"]["pv"].chunks[0]
        return seconds, result._replace(files=renumbered(result.files, lambda _: chunk))
    if function is encode_tables:
        rows = arguments[1][TABLES[0]]["error"].chunks[0]
        step, done, files = max(result.counts.values()) // rows + 1, arguments[2].counts[TABLES[0]] // rows, {}
        for first in range(done, done + step * len(arguments[3]), step):
            files |= renumbered(result.files, first.__add__)
        return seconds * len(arguments[3]), Encoded(files, dict.fromkeys(TABLES, (first + step) * rows))
    return seconds, result


async def stand_in(address, recorded):
    tasks, spans, by_address = pickle.loads(Path(recorded).read_bytes()), [], {}

    def sleeping(_required, _seconds, _is_isolated, _errors_everywhere, function, *arguments):
        seconds, result = replayed(tasks, packing.opened(function), [packing.opened(each) for each in arguments])
        spans.append((time.monotonic(), seconds))
        time.sleep(seconds)
        return packing.Timed(result, seconds)

    async def fetched(keys, worker, **_):
        data = {key: held[key] for held in [by_address[worker].data] for key in keys if key in held}
        results = [getattr(each, "value", None) for each in data.values()]
        sizes = [each.value for each in results if isinstance(each, Held)]
        sizes += [len(each.values) + len(each.fits) for each in results if isinstance(each, Entry)]
        await asyncio.sleep(1e-3 + sum(sizes) / NETWORK)
        return {"status": "OK", "data": data}

    guard.run_guarded, distributed.worker.get_data_from_worker = sleeping, fetched
    gc.disable()  # a pause would stop all 200 at once
    dask.config.set({f"distributed.{key}": value for key, value in QUIET.items()})
    private = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    workers = [await Worker(address, nthreads=1, memory_limit=0, name=n, **private) for n in range(WORKERS)]
    workers[0].spans = spans
    by_address.update({worker.address: worker for worker in workers})
    await workers[0].finished()


def main():
    with tempfile.TemporaryDirectory() as name, Processes(Path(name), PYTHONPATH=str(Path.cwd())) as processes:
        folder = Path(name)
        keys = reference_book.KEYS | {"risk": [], "scenarios": write_usd_history(folder / "history.txt", DAYS)}
        job = books.write_job(folder, "book", books.book(books.REFERENCE), **keys)
        (folder / "tasks").write_bytes(pickle.dumps(record(load_job(job))))
        emulate(processes, job, folder / "tasks")


def emulate(processes, job, recorded):
    scheduler = processes.scheduler()
    start = "import asyncio, sys; from benchmarks.emulation import stand_in; asyncio.run(stand_in(*sys.argv[1:]))"
    processes.start(sys.executable, "-c", start, processes.address, recorded)
    with Client(processes.address, set_as_default=False) as client:
        client.wait_for_workers(WORKERS, timeout=300)
        before = time.process_time(), cpu(scheduler)
        run_job(job, processes.folder / "out.zarr", lambda: nullcontext(client), LogProgress(lambda _: None))
        driver, scheduling = time.process_time() - before[0], cpu(scheduler) - before[1]
        (first,) = (address for address, worker in client.scheduler_info(-1)["workers"].items() if worker["name"] == 0)
        spans = client.run(lambda dask_worker: dask_worker.spans, workers=[first])[first]
    wall, slept = max(map(sum, spans)) - min(spans)[0], sum(seconds for _, seconds in spans)
    busy = slept / (WORKERS * wall)
    result = f"{busy:.0%} busy for {wall:.0f} s; the driver used {driver / wall:.0%} of a core"
    result += f" and the scheduler {scheduling / wall:.0%}"
    work = f"the whole reference book over {DAYS} days, on {WORKERS} **stand-in** workers"
    row(work, result, target="85%", met=busy >= 0.85)
