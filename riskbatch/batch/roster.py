"""The roster records which of a cluster's workers a run can use, and why it cannot use the others."""

import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from riskbatch.batch.dask_tasks import TaskSubmitter
from riskbatch.batch.faults import AMPLE_BYTES, Seat, Unfit, too_little_memory
from riskbatch.batch.fitness import SAME_EVERYWHERE, described
from riskbatch.batch.scheduler_link import SchedulerLink

_MOST_RESTARTS, _RESTART_SECONDS = 6, 600.0  # one greedy task costs four
_KILLING_SECONDS = 5.0  # a nanny first asks its worker to end
_FEWEST_MISSED_POLLS = 4  # a scheduler that has just resumed has heard from nobody
_WORKERS_PER_SECOND = 40  # of silence allowed; heartbeats come every 2 s from 50 workers, and more rarely from 200


@dataclass
class RosterEntry:
    address: str
    report: dict[str, Any]  # the scheduler's latest account of the worker
    last_heard: float
    probe: Future | None = None
    is_probed: bool = False
    missed_polls: int = 0
    is_silent: bool = False

    @property
    def seat(self) -> Seat:
        return Seat(self.report["nanny"] or self.address)

    @property
    def is_busy(self) -> bool:
        """A worker is busy while any task holds a thread, even a task that was given up."""
        counts = self.report["metrics"].get("task_counts", {})
        return any(counts.get(state) for state in ("executing", "cancelled", "resumed"))

    @property
    def is_paused(self) -> bool:
        """A worker counts as paused if Dask has paused it and it runs no task.

        Dask starts no task on such a worker, so no task's time limit would end a wait for it.
        """
        return self.report["status"] == "paused" and not self.is_busy


class Roster:
    def __init__(self, link: SchedulerLink, submitter: TaskSubmitter, note: Callable[[str], None]) -> None:
        self._link, self._submitter, self._note = link, submitter, note
        self.present: dict[str, RosterEntry] = {}
        self.usable: dict[str, RosterEntry] = {}
        self.unfit: dict[Seat, str] = {}
        self.has_had_a_fit_worker = False
        self.restarted = 0.0  # when a nanny last began to replace a silent worker
        self._gone: dict[str, tuple[Seat, int]] = {}  # with each one's memory limit

    def _silence(self, address: str) -> str:
        return f"the worker at {address} has not answered for {self._link.patience:g} s (batch.worker_timeout)"

    def complaint(self) -> str | None:
        """Say what is wrong with one of the workers that cannot be used."""
        silent = [self._silence(address) for address, worker in self.present.items() if worker.is_silent]
        return next(iter([*silent, *self.unfit.values()]), None)

    def departures(self) -> str | None:
        """Describe the workers that have gone during this run, if any have."""
        if not self._gone:
            return None
        last, (seat, _) = next(reversed(self._gone.items()))
        unattended = ", which had no nanny to replace it" if seat.address == last else ""
        return f"{len(self._gone)} died or left during the run, the last at {last}{unattended}; see its log"

    def _update_usable(self) -> None:
        self.usable = {
            address: worker
            for address, worker in self.present.items()
            if not worker.is_silent and worker.seat not in self.unfit
        }

    def exclude(self, fault: Unfit) -> None:
        """Give a worker no more work in this run, and note why."""
        if fault.seat not in self.unfit:
            addresses = (address for address, worker in self.present.items() if worker.seat == fault.seat)
            self.unfit[fault.seat] = f"the worker at {next(addresses, fault.seat.address)} {fault.why}"
            self._note(f"{self.unfit[fault.seat]}. It is given no more work")
            self._update_usable()

    def _probe(self, worker: RosterEntry) -> None:
        """Send a new worker a task that checks its fitness, and exclude the worker if that fails.

        Pricing tasks would not show this: a worker that cannot unpickle its peers' results waits for them for ever.
        """
        if worker.probe is None and not worker.is_probed:
            worker.probe = self._submitter.probe(worker.address)
        elif worker.probe is not None and worker.probe.done():
            probe, worker.probe, worker.is_probed = worker.probe, None, True
            error = self._link.ask(lambda _: probe.exception()) if probe.status == "error" else None
            self.has_had_a_fit_worker |= probe.status == "finished"
            if isinstance(error, Unfit):
                self.exclude(error)
            elif error is not None and not isinstance(error, KilledWorker):
                why = f"cannot load this riskbatch ({described(error)}); {SAME_EVERYWHERE}"
                self.exclude(Unfit(why, worker.seat))

    def _give_up_on(self, worker: RosterEntry, now: float) -> None:
        """Have a silent worker replaced, unless it has another client's work, whose limits may be longer."""
        address = worker.address
        keys = self._link.ask(lambda client: client.scheduler.processing()).get(address, ())
        if worker.report["nanny"] and not any(map(self._submitter.is_foreign, keys)):
            options = {"workers": [address], "wait_for_workers": False, "on_error": "return"}
            self._link.send(lambda client: client.scheduler.restart_workers(**options, stimulus_id=uuid.uuid4().hex))
            self.restarted = now + _KILLING_SECONDS
        self._note(f"{self._silence(address)}. It is given no work until it does")

    def restarts_for_memory(self) -> list[tuple[float, dict[str, Any]]]:
        """Return the time and details of each restart for memory, which nannies report to the scheduler."""
        with suppress(ValueError):  # a scheduler may be set to refuse the question
            return list(self._link.ask(lambda client: client.scheduler.events(topic="worker-restart-memory")))
        return []

    def _exclude_starved(self) -> None:
        """Exclude each worker with less than ample memory that Dask keeps restarting for passing its limit."""
        times: defaultdict[tuple[Seat, int], list[float]] = defaultdict(list)
        for when, event in self.restarts_for_memory():
            if event["worker"] in self._gone:
                times[self._gone[event["worker"]]].append(when)
        for (seat, limit), restarts in times.items():
            if (
                limit < AMPLE_BYTES
                and sum(restarts[-1] - when < _RESTART_SECONDS for when in restarts) >= _MOST_RESTARTS
            ):
                what = f"Dask has restarted it {len(restarts)} times for passing its limit of {limit / 1e9:.2f} GB"
                self.exclude(Unfit(too_little_memory(what), seat))

    def refresh(self, now: float) -> None:
        """Poll the scheduler for its workers, and update which of them are usable.

        Hosts' clocks differ, so a worker is silent if the time of its last heartbeat has stopped changing.
        """
        reports = self._link.ask(lambda client: client.scheduler.identity(n_workers=-1))["workers"]
        gone = [self.present.pop(address) for address in self.present.keys() - reports.keys()]
        patience = max(self._link.patience, len(reports) / _WORKERS_PER_SECOND)
        for address, report in reports.items():
            worker = self.present.setdefault(address, RosterEntry(address, report, now))
            if report["last_seen"] != worker.report["last_seen"]:
                worker.last_heard, worker.missed_polls, worker.is_silent = now, 0, False
            worker.report, worker.missed_polls = report, worker.missed_polls + 1
            if (
                not worker.is_silent
                and now - worker.last_heard > patience
                and worker.missed_polls > _FEWEST_MISSED_POLLS
            ):
                worker.is_silent = True
                self._give_up_on(worker, now)
            self._probe(worker)
        self._gone |= {worker.address: (worker.seat, worker.report["memory_limit"] or 0) for worker in gone}
        if gone:
            self._exclude_starved()
        self._update_usable()
