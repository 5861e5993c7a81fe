"""Which of a cluster's workers a run can use, and why it cannot use the others."""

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
from riskbatch.batch.line import Line

_MOST_RESTARTS, _RESTART_SECONDS = 6, 600.0  # one greedy task costs four
_KILLING_SECONDS = 5.0  # a nanny first asks its worker to end
_FEWEST_MISSES = 4  # roll calls; a scheduler that has just gone on has heard from nobody
_WORKERS_PER_SECOND = 40  # of silence allowed; heartbeats come every 2 s from 50 workers, and more rarely from 200


@dataclass
class RosterEntry:
    address: str
    report: dict[str, Any]  # the scheduler's
    heard: float
    probe: Future | None = None
    is_proven: bool = False
    misses: int = 0
    is_silent: bool = False

    @property
    def seat(self) -> Seat:
        return Seat(self.report["nanny"] or self.address)

    @property
    def is_busy(self) -> bool:
        """A task that was given up still holds its thread."""
        counts = self.report["metrics"].get("task_counts", {})
        return any(counts.get(state) for state in ("executing", "cancelled", "resumed"))

    @property
    def is_paused(self) -> bool:
        """Dask starts no task on a paused worker, so no task's time limit ends a wait for it."""
        return self.report["status"] == "paused" and not self.is_busy


class Roster:
    def __init__(self, line: Line, submitter: TaskSubmitter, note: Callable[[str], None]) -> None:
        self._line, self._submitter, self._note = line, submitter, note
        self.present: dict[str, RosterEntry] = {}
        self.usable: dict[str, RosterEntry] = {}
        self.unfit: dict[Seat, str] = {}
        self.has_had_a_fit_worker = False
        self.restarted = 0.0  # when a nanny last began to replace a silent worker
        self._gone: dict[str, tuple[Seat, int]] = {}  # with each one's memory limit

    def _silence(self, address: str) -> str:
        return f"the worker at {address} has not answered for {self._line.patience:g} s (batch.worker_timeout)"

    def complaint(self) -> str | None:
        """Say what is wrong with one of the workers that cannot be used."""
        silent = [self._silence(address) for address, member in self.present.items() if member.is_silent]
        return next(iter([*silent, *self.unfit.values()]), None)

    def departures(self) -> str | None:
        """Describe the workers that have gone during this run, if any have."""
        if not self._gone:
            return None
        last, (seat, _) = next(reversed(self._gone.items()))
        unattended = ", which had no nanny to replace it" if seat.address == last else ""
        return f"{len(self._gone)} died or left during the run, the last at {last}{unattended}; see its log"

    def _sort(self) -> None:
        self.usable = {
            address: member
            for address, member in self.present.items()
            if not member.is_silent and member.seat not in self.unfit
        }

    def set_aside(self, fault: Unfit) -> None:
        if fault.seat not in self.unfit:
            addresses = (address for address, member in self.present.items() if member.seat == fault.seat)
            self.unfit[fault.seat] = f"the worker at {next(addresses, fault.seat.address)} {fault.why}"
            self._note(f"{self.unfit[fault.seat]}. It is given no more work")
            self._sort()

    def _examine(self, member: RosterEntry) -> None:
        """A worker that cannot unpickle its peers' results fails no task: it waits for them for ever."""
        if member.probe is None and not member.is_proven:
            member.probe = self._submitter.probe(member.address)
        elif member.probe is not None and member.probe.done():
            probe, member.probe, member.is_proven = member.probe, None, True
            error = self._line.ask(lambda _: probe.exception()) if probe.status == "error" else None
            self.has_had_a_fit_worker |= probe.status == "finished"
            if isinstance(error, Unfit):
                self.set_aside(error)
            elif error is not None and not isinstance(error, KilledWorker):
                why = f"cannot load this riskbatch ({described(error)}); {SAME_EVERYWHERE}"
                self.set_aside(Unfit(why, member.seat))

    def _give_up_on(self, member: RosterEntry, now: float) -> None:
        """Have a silent worker replaced, unless it has another client's work, whose limits may be longer."""
        address = member.address
        keys = self._line.ask(lambda client: client.scheduler.processing()).get(address, ())
        if member.report["nanny"] and not any(map(self._submitter.is_anothers, keys)):
            options = {"workers": [address], "wait_for_workers": False, "on_error": "return"}
            self._line.send(lambda client: client.scheduler.restart_workers(**options, stimulus_id=uuid.uuid4().hex))
            self.restarted = now + _KILLING_SECONDS
        self._note(f"{self._silence(address)}. It is given no work until it does")

    def restarts_for_memory(self) -> list[tuple[float, dict[str, Any]]]:
        """Nannies report these to the scheduler, which keeps them."""
        with suppress(ValueError):  # a scheduler may be set to refuse the question
            return list(self._line.ask(lambda client: client.scheduler.events(topic="worker-restart-memory")))
        return []

    def _set_aside_the_starved(self) -> None:
        times: defaultdict[tuple[Seat, int], list[float]] = defaultdict(list)
        for when, event in self.restarts_for_memory():
            if event["worker"] in self._gone:
                times[self._gone[event["worker"]]].append(when)
        for (seat, limit), own in times.items():
            if limit < AMPLE_BYTES and sum(own[-1] - when < _RESTART_SECONDS for when in own) >= _MOST_RESTARTS:
                what = f"Dask has restarted it {len(own)} times for passing its limit of {limit / 1e9:.2f} GB"
                self.set_aside(Unfit(too_little_memory(what), seat))

    def call(self, now: float) -> None:
        """Hosts' clocks differ, so a worker is silent if the time of its last heartbeat has stopped changing."""
        reports = self._line.ask(lambda client: client.scheduler.identity(n_workers=-1))["workers"]
        gone = [self.present.pop(address) for address in self.present.keys() - reports.keys()]
        patience = max(self._line.patience, len(reports) / _WORKERS_PER_SECOND)
        for address, report in reports.items():
            member = self.present.setdefault(address, RosterEntry(address, report, now))
            if report["last_seen"] != member.report["last_seen"]:
                member.heard, member.misses, member.is_silent = now, 0, False
            member.report, member.misses = report, member.misses + 1
            if not member.is_silent and now - member.heard > patience and member.misses > _FEWEST_MISSES:
                member.is_silent = True
                self._give_up_on(member, now)
            self._examine(member)
        self._gone |= {member.address: (member.seat, member.report["memory_limit"] or 0) for member in gone}
        if gone:
            self._set_aside_the_starved()
        self._sort()
