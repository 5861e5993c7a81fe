"""The task graph, fed to the scheduler a few partitions at a time.

markets ─→ calibrations ─→ partition (prices, or payoffs) ─→ blocks of paths

Dask itself runs a task again when its worker is lost. A task that goes on killing workers, or that hangs, has
its partition split. Dask also holds a death against the tasks that were waiting on that worker, so a trade is
blamed only once it has failed with nothing else running.
"""

import pickle
import queue
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np
from distributed import Client, Future, KilledWorker

from riskbatch.batch import tasks
from riskbatch.batch.calibrations import calibrate
from riskbatch.batch.guard import Guard, Hung, guarded
from riskbatch.batch.identity import build
from riskbatch.batch.outcomes import OUTPUTS, Outcome
from riskbatch.batch.plan import TASK_SECONDS, Partition, Plan
from riskbatch.batch.states import build_states
from riskbatch.batch.worlds import World
from riskbatch.errors import RunError
from riskbatch.job.schema import BatchSettings
from riskbatch.models.contract import Exposure
from riskbatch.pricing.sampling import Sampling

_TASKS_PER_THREAD = 6  # in flight: enough to keep workers busy while the driver writes
_PIECES = 8
_CENSUS_SECONDS, _START_SECONDS = 1.0, 60.0
_SLOWEST = 20  # times its estimated cost, before a task counts as hung


def packed(value: Any) -> tasks.Packed:
    return tasks.Packed(cloudpickle.dumps(value))


@dataclass
class Shared:
    """A world, and the upstream tasks that its partitions share. They are released with it."""

    world: World
    states: dict[str, Future] = field(default_factory=dict)
    calibrations: dict[tuple[str, str, Exposure], Future] = field(default_factory=dict)


@dataclass
class _Flight:
    """A partition under way. `so_far` is what earlier rounds of paths gave for the trades that need more."""

    shared: Shared
    partition: Partition
    is_retry: bool = False
    is_alone: bool = False
    prepared: Future | None = None
    report: Future | None = None
    so_far: Outcome | None = None
    blocks: list[Future] = field(default_factory=list)
    clocks: list[tuple[str, Future]] = field(default_factory=list)
    waiting: int = 0


def sample_tasks(partition: Partition, samples: int) -> int:
    return min(max(round(partition.cost / TASK_SECONDS), 2), samples)


class Executor:
    def __init__(
        self, client: Client, sampling: Sampling, settings: BatchSettings, advance: Callable[[float], None]
    ) -> None:
        self._client = client
        self._sampling = sampling
        self._settings = settings
        self._advance = advance
        self._run = uuid.uuid4().hex[:8]  # two runs can share a cluster
        self._count = 0
        self._flights: dict[Any, _Flight] = {}
        self._again: deque[_Flight] = deque()
        self._suspects: deque[_Flight] = deque()
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._plan: Plan | None = None
        self._cells: dict[tuple[Any, ...], Future] = {}
        self._threads, self._counted, self._staffed = 0, -np.inf, time.monotonic()
        if client.cluster is not None:  # its workers may still be starting
            self._staffed += max(_START_SECONDS - settings.worker_timeout, 0.0)

    def _submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> Future:
        self._count += 1
        return self._client.submit(
            function, *arguments, key=f"{name}-{self._run}{self._count:08x}", priority=-self._count
        )

    def _task(self, flight: _Flight, function: Callable[..., Any], *arguments: Any) -> Future:
        guard = Guard(build(), self._settings.task_timeout or max(900.0, _SLOWEST * flight.partition.cost))
        return self._submit(function.__name__, guarded, packed(guard), function, *arguments)

    def _upstream(self, flight: _Flight, stage: str, *arguments: Any) -> Future:
        future = self._task(flight, *arguments)
        flight.clocks.append((stage, self._submit("clock", tasks.seconds_of, future)))
        return future

    def _trades(self, world: World, partition: Partition) -> Future:
        """Sent once for all the scenarios that share a plan. They hold no class of the user's, so pickle serves."""
        if world.plan is not self._plan:
            self._plan, self._cells = world.plan, {}
        key = partition.model, *(cell.trade for cell in partition.cells)
        if key not in self._cells or self._cells[key].status == "error":
            self._cells[key] = self._submit("trades", tasks.kept, tasks.Packed(pickle.dumps(partition.cells)))
        return self._cells[key]

    def _launch(self, flight: _Flight) -> None:
        shared, partition = flight.shared, flight.partition
        world, currency, model = shared.world, partition.currency, partition.model
        if currency not in shared.states or shared.states[currency].status == "error":
            arguments = (
                packed(world.markets[currency]),
                packed(world.risks[currency]),
                packed(world.earlier.get(currency)),
            )
            shared.states[currency] = self._upstream(flight, "market", build_states, *arguments)
        states, settings = shared.states[currency], packed(None if model is None else world.models[model])

        keys = [(model or "", currency, scope) for scope in partition.scopes]
        if new := [key for key in keys if key not in shared.calibrations or shared.calibrations[key].status == "error"]:
            scopes = packed([scope for _, _, scope in new])
            batch = self._upstream(flight, "calibrate", calibrate, packed(model), settings, scopes, states)
            shared.calibrations.update(dict.fromkeys(new, batch))
        calibrations = dict.fromkeys(shared.calibrations[key] for key in keys)

        inputs = packed(model), settings, self._trades(world, partition), packed(self._sampling), states
        flight.prepared = self._upstream(flight, "price", tasks.prepare, *inputs, *calibrations)
        flight.report = self._task(flight, tasks.report, flight.prepared)
        self._watch(flight, [flight.report, *(clock for _, clock in flight.clocks)])
        if partition.simulated:
            self._simulate(flight, self._sampling.next_samples(0), None)

    def _simulate(self, flight: _Flight, samples: range, trades: list[int] | None) -> None:
        count = sample_tasks(flight.partition, len(samples))
        shares = [samples[n * len(samples) // count : (n + 1) * len(samples) // count] for n in range(count)]
        flight.blocks = [
            self._task(flight, tasks.simulate, flight.prepared, packed(each), packed(trades)) for each in shares
        ]
        self._watch(flight, flight.blocks)

    def _watch(self, flight: _Flight, futures: list[Future]) -> None:
        flight.waiting += len(futures)
        for future in futures:
            self._flights[future.key] = flight
            future.add_done_callback(self._finished.put)

    def _land(self, flight: _Flight) -> Outcome | None:
        """The trades that are finished. Those that need more paths go on."""
        blocks, clocks = self._client.gather([flight.blocks, [clock for _, clock in flight.clocks]])
        seconds: Counter[str] = Counter(dict(zip((stage for stage, _ in flight.clocks), clocks, strict=True)))
        seconds["price"] += sum(block.seconds for block in blocks)
        earlier = [] if flight.so_far is None else [flight.so_far]
        outcome: Outcome = flight.so_far or self._client.gather(flight.report).value
        seconds.update(outcome.seconds)
        outcome = replace(outcome.with_blocks([*earlier, *(block.value for block in blocks)]), seconds=dict(seconds))
        finished, flight.so_far = outcome.split(flight.partition.cells, self._sampling)
        if flight.so_far is not None:
            flight.clocks = []
            self._simulate(flight, self._sampling.next_samples(outcome.samples.shape[1]), flight.so_far.trades)
        return finished

    def _blame(self, flight: _Flight, error: Exception) -> Outcome | None:
        """Try smaller pieces, or one trade alone; and if it was alone, it is the cause."""
        partition = flight.partition
        cells = [cell for cell in partition.cells if flight.so_far is None or cell.trade in flight.so_far.trades]
        if flight.shared.states[partition.currency].status == "error" and flight.is_alone:
            raise RunError(f"the {partition.currency} market cannot be built: its worker is lost or hangs each time")
        if flight.is_alone:
            why = (
                f"it hung its worker: {error}"
                if isinstance(error, Hung)
                else "it crashed its worker, or ran it out of memory"
            )
            width = len(OUTPUTS) + len(flight.shared.world.risks[partition.currency].columns)
            return Outcome(partition.model, [cells[0].trade], np.full((1, 1, width), np.nan), {cells[0].trade: why})
        if len(partition.cells) == 1:
            self._suspects.append(_Flight(flight.shared, partition, is_retry=True, is_alone=True))
            return None
        count = min(_PIECES, len(cells))
        for n in range(count):
            piece = tuple(cells[n * len(cells) // count : (n + 1) * len(cells) // count])
            cost = partition.cost * len(piece) / len(cells)
            self._again.append(_Flight(flight.shared, replace(partition, cells=piece, cost=cost), is_retry=True))
        return None

    def _count_threads(self) -> int:
        """Workers may come and go, but not all be gone for long."""
        now = time.monotonic()
        if now - self._counted > _CENSUS_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), now
            self._staffed = now if self._threads else self._staffed
        if now - self._staffed > self._settings.worker_timeout and not self._threads:
            raise RunError(
                f"the cluster has had no worker for {self._settings.worker_timeout:g} s (batch.worker_timeout)"
            )
        return max(self._threads, 1)

    def _has_room(self, threads: int) -> bool:
        """Partitions count too: one's many blocks all wait for its calibration, and give the other threads no work."""
        partitions = len(set(map(id, self._flights.values())))
        return len(self._flights) < _TASKS_PER_THREAD * threads or partitions <= threads

    def _step(self) -> tuple[World, Outcome] | None:
        """Wait a moment for one task."""
        try:
            future = self._finished.get(timeout=0.2)
        except queue.Empty:
            return None
        flight = self._flights.pop(future.key)
        flight.waiting -= 1
        priced = flight.blocks or [flight.report]
        if not (flight.is_retry or flight.so_far) and any(each is future for each in priced):
            self._advance(flight.partition.cost / len(priced))
        if flight.waiting:
            return None
        try:
            outcome = self._land(flight)
        except (KilledWorker, Hung) as error:
            outcome = self._blame(flight, error)
        return None if outcome is None else (flight.shared.world, outcome)

    def _talking(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Whatever goes wrong on the way to the cluster ends the run with one kind of error."""
        try:
            if self._client.status != "running":
                raise OSError("the connection is closed")
            return action(*arguments)
        except RunError:
            raise
        except Exception as error:
            raise RunError(f"lost the scheduler or a task: {type(error).__name__}: {error}") from error

    def run(
        self, work: Iterator[tuple[Shared, Partition] | None], stop: threading.Event
    ) -> Generator[tuple[World, Outcome], None, None]:
        """Outcomes in the order that they finish. `work` gives None when it has nothing for the moment."""
        try:
            while True:
                if stop.is_set():
                    raise RunError("the run was cancelled")
                threads = self._talking(self._count_threads)
                if self._suspects and not self._flights:
                    self._talking(self._launch, self._suspects.popleft())
                quarantine = self._suspects or any(each.is_alone for each in self._flights.values())
                while self._has_room(threads) and not quarantine:
                    if self._again:
                        self._talking(self._launch, self._again.popleft())
                    elif item := next(work, None):
                        self._talking(self._launch, _Flight(*item))
                    else:
                        break
                if not self._flights:
                    return
                if (landed := self._talking(self._step)) is not None:
                    yield landed
        finally:
            if self._flights and self._client.status == "running":
                flights = self._flights.values()
                self._client.cancel([each for flight in flights for each in (flight.prepared, *flight.blocks) if each])
