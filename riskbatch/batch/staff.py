"""Who is there to do a run's work. Workers may come, go and pause, but not all be away for long."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence

from distributed import Status

from riskbatch.batch.dask_tasks import TaskSubmitter, Workers
from riskbatch.batch.faults import Seat, Unfit, too_little_memory
from riskbatch.batch.isolation import START_SECONDS
from riskbatch.batch.line import Line
from riskbatch.batch.roster import Roster
from riskbatch.batch.waiting import POLL_SECONDS, WakingClock
from riskbatch.errors import RunError

_CENSUS_SECONDS, _QUICKEST_CENSUS = 5.0, 0.25
_UNFIT_SECONDS = 10.0  # for a fit worker to turn up, where all so far have been unfit


class HeldUp(Exception):
    """The tasks under way may never finish where they are, so their work must start again."""

    def __init__(self, why: str, is_suspicious: bool = False) -> None:
        super().__init__(why)
        self.is_suspicious = is_suspicious  # whether one of them could be the cause


class Staff:
    def __init__(self, line: Line, submitter: TaskSubmitter, timeout: float, note: Callable[[str], None]) -> None:
        self._line, self._submitter, self._timeout = line, submitter, timeout
        self._limit = f"{timeout:g} s (batch.worker_timeout)"
        self._roster = Roster(line, submitter, note)
        self._clock, self._interval = WakingClock(), min(_CENSUS_SECONDS, timeout / 8)
        self._counted = -float("inf")
        self._present = self._unpaused = self._working = self._queued = self._inspected = 0.0
        self._old_restarts: list[float] | None = None

    def memory_trouble(self) -> str | None:
        """Describe the workers that Dask has restarted for their memory during this run, if any."""
        events = [event for when, event in self._roster.restarts_for_memory() if when not in (self._old_restarts or ())]
        if not events:
            return None
        what = f"Dask restarted it for passing its limit at {events[-1]['rss'] / 1e9:.2f} GB"
        return f"the worker at {events[-1]['worker']} {too_little_memory(what)} ({len(events)} such restarts)"

    def _has_failed(self) -> bool:
        """Whether this process started the cluster's nannies, and each has given up."""
        nannies = list(getattr(self._line.client.cluster, "workers", {}).values())
        return bool(nannies) and all(
            getattr(each, "status", None) in (Status.failed, Status.closed) for each in nannies
        )

    def _is_starting(self, now: float) -> bool:
        is_new = self._line.client.cluster is not None and not self._present and now < START_SECONDS
        return is_new and not self._has_failed()

    def count(self) -> None:
        roster, now = self._roster, self._clock()
        if self._old_restarts is None:
            self._old_restarts = [when for when, _ in roster.restarts_for_memory()]
        roster.call(now)
        self._counted, heard = now, [member.heard for member in roster.usable.values()]
        self._present = max(self._present, roster.restarted, *heard)
        if roster.usable:
            return
        if roster.unfit and not roster.has_had_a_fit_worker:
            has_waited = now - self._present > min(self._timeout, _UNFIT_SECONDS)
        else:
            has_waited = now - self._present > self._timeout and not self._is_starting(now)
        if has_waited and (complaint := roster.complaint() or self.memory_trouble()):
            raise RunError(f"the cluster has no worker that can run the job: {complaint}")
        if has_waited:
            cause = "its processes were killed or failed as they started" if self._has_failed() else roster.departures()
            raise RunError(f"the cluster has had no worker for {self._limit}{f': {cause}' if cause else ''}")

    def _count_if_due(self) -> None:
        now = self._clock()
        interval = min(self._interval, now / 8) if self._roster.usable else 0.0  # the first come in a rush
        if now - self._counted > max(interval, _QUICKEST_CENSUS):
            self.count()

    def threads(self) -> int:
        """At least 1, since a cluster that adapts starts its first worker for a task that is waiting."""
        self._count_if_due()
        return max(sum(member.report["nthreads"] for member in self._roster.usable.values()), 1)

    def choose(self, avoided: Collection[Seat]) -> Workers:
        """The workers for new tasks: the usable ones, and of those the furthest from the seats to avoid."""
        roster = self._roster
        while roster.present and not roster.usable:
            time.sleep(POLL_SECONDS)
            self._line.check()
            self._count_if_due()
        if not avoided and len(roster.usable) == len(roster.present):
            return None
        hosts = {seat.host for seat in avoided}
        seats = {address: member.seat for address, member in roster.usable.items() if not member.is_paused}
        others = {address: seat for address, seat in seats.items() if avoided and seat not in avoided}
        chosen = [address for address, seat in others.items() if seat.host not in hosts] or others or roster.usable
        return None if len(chosen) == len(roster.present) else frozenset(chosen)

    def has_others_than(self, seats: Collection[Seat]) -> bool:
        return any(member.seat not in seats and not member.is_paused for member in self._roster.usable.values())

    def set_aside(self, fault: Unfit) -> None:
        if fault.seat not in self._roster.unfit:
            self.count()  # it may have joined since the last
            self._roster.set_aside(fault)

    def has_finished_a_task(self) -> None:
        self._unpaused = self._working = self._queued = self._inspected = self._clock()

    def _check_placements(self) -> None:
        roster = self._roster
        unusable = roster.present.keys() - roster.usable.keys()
        for workers in self._submitter.placements:
            if reached := unusable if workers is None else unusable & workers:
                raise HeldUp(str(roster.complaint()), any(roster.present[each].is_silent for each in reached))
            if workers is not None and workers.isdisjoint(roster.usable):
                raise HeldUp("the workers that were given its tasks died", is_suspicious=True)

    def _check_pauses(self, now: float, busy: set[str]) -> None:
        workers = self._roster.usable
        paused = {address for address, member in workers.items() if member.is_paused}
        if not paused or len(paused) < len(workers):
            self._unpaused = now
            if busy and busy <= paused:
                raise HeldUp("Dask paused the workers that had its tasks, for their memory; raise their limit")
        elif now - self._unpaused > self._timeout - 2 * self._interval:
            worker = workers[paused.pop()].report
            held, limit = worker["metrics"].get("memory", 0) / 1e9, (worker["memory_limit"] or 0) / 1e9
            raise RunError(
                f"Dask has paused every worker for its memory, and none went on within {self._limit}. "
                f"One holds {held:.2f} GB of its {limit:.2f} GB; raise that limit"
            )

    def _check_idleness(self, now: float) -> None:
        """This catches whatever else keeps tasks from starting, or results from arriving."""
        workers = self._roster.usable.values()
        if all(member.is_paused for member in workers) or any(member.is_busy for member in workers):
            self._working = now
        elif now - self._working > 2 * self._line.patience:
            self._working = now
            raise HeldUp("its workers answer, and stay idle; check that they and the scheduler can reach one another")

    def _check_overruns(self, now: float, tasks: Mapping[str, Sequence[object]]) -> None:
        """A worker times its own tasks, but not while it is stuck loading riskbatch, as from a dead mount."""
        seconds = 2 * (self._submitter.longest_limit + self._line.patience) + START_SECONDS
        if not tasks or any(self._submitter.is_anothers(key) for keys in tasks.values() for key in keys):
            self._queued = now
        elif now - self._queued > seconds:
            self._queued = now
            for member in filter(None, map(self._roster.usable.get, tasks)):
                self._roster.set_aside(Unfit(f"answers, but has ended no task in {seconds:g} s", member.seat))

    def check(self) -> None:
        """Raises HeldUp, or RunError if nobody is left to do the work."""
        self._count_if_due()
        self._check_placements()
        if (now := self._clock()) - self._inspected >= self._interval:
            self._inspected = now
            given = self._line.ask(lambda client: client.scheduler.processing())
            tasks = {address: keys for address, keys in given.items() if any(map(self._submitter.owns, keys))}
            self._check_pauses(now, set(tasks))
            self._check_overruns(now, tasks)
            self._check_idleness(now)
