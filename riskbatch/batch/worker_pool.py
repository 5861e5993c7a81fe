"""The pool of workers is watched for stalls. Workers may come, go and pause, but may not all be away for long."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence

from distributed import Status

from riskbatch.batch.dask_tasks import TaskSubmitter, Workers
from riskbatch.batch.faults import Seat, Unfit, too_little_memory
from riskbatch.batch.isolation import START_SECONDS
from riskbatch.batch.roster import Roster
from riskbatch.batch.scheduler_link import SchedulerLink
from riskbatch.batch.waiting import POLL_SECONDS, WakingClock
from riskbatch.errors import RunError

_REFRESH_SECONDS, _QUICKEST_REFRESH = 5.0, 0.25
_UNFIT_SECONDS = 10.0  # for a fit worker to turn up, where all so far have been unfit


class HeldUp(Exception):
    """The tasks under way may never finish where they are, so their work must start again."""

    def __init__(self, why: str, is_suspicious: bool = False) -> None:
        super().__init__(why)
        self.is_suspicious = is_suspicious  # whether one of them could be the cause


class WorkerPool:
    """The pool chooses workers for new tasks, and raises HeldUp or RunError when they cannot make progress."""

    def __init__(
        self, link: SchedulerLink, submitter: TaskSubmitter, timeout: float, note: Callable[[str], None]
    ) -> None:
        self._link, self._submitter, self._timeout = link, submitter, timeout
        self._timeout_text = f"{timeout:g} s (batch.worker_timeout)"
        self._roster = Roster(link, submitter, note)
        self._clock, self._interval = WakingClock(), min(_REFRESH_SECONDS, timeout / 8)
        self._refreshed_at = -float("inf")
        # Each of these is the last time, on the waking clock, at which the pool was seen in that state.
        self._present_at = self._unpaused_at = self._working_at = self._not_overrun_at = self._inspected_at = 0.0
        self._old_restarts: list[float] | None = None

    def memory_trouble(self) -> str | None:
        """Describe the workers that Dask has restarted for their memory during this run, if any."""
        events = [event for when, event in self._roster.restarts_for_memory() if when not in (self._old_restarts or ())]
        if not events:
            return None
        what = f"Dask restarted it for passing its limit at {events[-1]['rss'] / 1e9:.2f} GB"
        return f"the worker at {events[-1]['worker']} {too_little_memory(what)} ({len(events)} such restarts)"

    def _has_failed(self) -> bool:
        """Return whether this process started the cluster's nannies, and every one has failed or closed."""
        nannies = list(getattr(self._link.client.cluster, "workers", {}).values())
        return bool(nannies) and all(
            getattr(each, "status", None) in (Status.failed, Status.closed) for each in nannies
        )

    def _is_starting(self, now: float) -> bool:
        is_new = self._link.client.cluster is not None and not self._present_at and now < START_SECONDS
        return is_new and not self._has_failed()

    def refresh(self) -> None:
        """Update the roster, and raise RunError if no worker has been usable for too long."""
        roster, now = self._roster, self._clock()
        if self._old_restarts is None:
            self._old_restarts = [when for when, _ in roster.restarts_for_memory()]
        roster.refresh(now)
        self._refreshed_at, last_heard = now, [worker.last_heard for worker in roster.usable.values()]
        self._present_at = max(self._present_at, roster.restarted, *last_heard)
        if roster.usable:
            return
        if roster.unfit and not roster.has_had_a_fit_worker:
            has_waited = now - self._present_at > min(self._timeout, _UNFIT_SECONDS)
        else:
            has_waited = now - self._present_at > self._timeout and not self._is_starting(now)
        if has_waited and (complaint := roster.complaint() or self.memory_trouble()):
            raise RunError(f"the cluster has no worker that can run the job: {complaint}")
        if has_waited:
            cause = "its processes were killed or failed as they started" if self._has_failed() else roster.departures()
            raise RunError(f"the cluster has had no worker for {self._timeout_text}{f': {cause}' if cause else ''}")

    def _refresh_if_due(self) -> None:
        now = self._clock()
        interval = min(self._interval, now / 8) if self._roster.usable else 0.0  # the first workers join in a rush
        if now - self._refreshed_at > max(interval, _QUICKEST_REFRESH):
            self.refresh()

    def threads(self) -> int:
        """Return the number of usable threads, or 1 if there are none.

        An adaptive cluster starts its first worker only for a task that is waiting.
        """
        self._refresh_if_due()
        return max(sum(worker.report["nthreads"] for worker in self._roster.usable.values()), 1)

    def choose_workers(self, avoided: Collection[Seat]) -> Workers:
        """Return the workers that new tasks may run on, or None for any.

        They are the usable ones. Where there are seats to avoid, other hosts come first, and then other workers.
        """
        roster = self._roster
        while roster.present and not roster.usable:
            time.sleep(POLL_SECONDS)
            self._link.check()
            self._refresh_if_due()
        if not avoided and len(roster.usable) == len(roster.present):
            return None
        hosts = {seat.host for seat in avoided}
        seats = {address: worker.seat for address, worker in roster.usable.items() if not worker.is_paused}
        others = {address: seat for address, seat in seats.items() if avoided and seat not in avoided}
        chosen = [address for address, seat in others.items() if seat.host not in hosts] or others or roster.usable
        return None if len(chosen) == len(roster.present) else frozenset(chosen)

    def has_workers_besides(self, seats: Collection[Seat]) -> bool:
        return any(worker.seat not in seats and not worker.is_paused for worker in self._roster.usable.values())

    def exclude(self, fault: Unfit) -> None:
        if fault.seat not in self._roster.unfit:
            self.refresh()  # it may have joined since the last refresh
            self._roster.exclude(fault)

    def record_finished_task(self) -> None:
        self._unpaused_at = self._working_at = self._not_overrun_at = self._inspected_at = self._clock()

    def _check_placements(self) -> None:
        """Raise HeldUp if a task may have gone to an unusable worker, or has no usable worker to go to."""
        roster = self._roster
        unusable = roster.present.keys() - roster.usable.keys()
        for workers in self._submitter.placements:
            if reached := unusable if workers is None else unusable & workers:
                raise HeldUp(str(roster.complaint()), any(roster.present[each].is_silent for each in reached))
            if workers is not None and workers.isdisjoint(roster.usable):
                raise HeldUp("the workers that were given its tasks died", is_suspicious=True)

    def _check_pauses(self, now: float, busy: set[str]) -> None:
        """Raise HeldUp if only paused workers have this run's tasks, and RunError if all stay paused too long."""
        workers = self._roster.usable
        paused = {address for address, worker in workers.items() if worker.is_paused}
        if not paused or len(paused) < len(workers):
            self._unpaused_at = now
            if busy and busy <= paused:
                raise HeldUp("Dask paused the workers that had its tasks, for their memory; raise their limit")
        elif now - self._unpaused_at > self._timeout - 2 * self._interval:
            report = workers[paused.pop()].report
            held, limit = report["metrics"].get("memory", 0) / 1e9, (report["memory_limit"] or 0) / 1e9
            raise RunError(
                f"Dask has paused every worker for its memory, and none went on within {self._timeout_text}. "
                f"One holds {held:.2f} GB of its {limit:.2f} GB; raise that limit"
            )

    def _check_idleness(self, now: float) -> None:
        """Raise HeldUp if the workers stay idle. This catches whatever else keeps tasks or results from moving."""
        workers = self._roster.usable.values()
        if all(worker.is_paused for worker in workers) or any(worker.is_busy for worker in workers):
            self._working_at = now
        elif now - self._working_at > 2 * self._link.patience:
            self._working_at = now
            raise HeldUp("its workers answer, and stay idle; check that they and the scheduler can reach one another")

    def _check_overruns(self, now: float, tasks: Mapping[str, Sequence[object]]) -> None:
        """Exclude the workers that hold this run's tasks, if no task has ended for far longer than any limit.

        A worker times its own tasks, but not while it is stuck loading riskbatch, as from a dead mount.
        """
        seconds = 2 * (self._submitter.longest_limit + self._link.patience) + START_SECONDS
        if not tasks or any(self._submitter.is_foreign(key) for keys in tasks.values() for key in keys):
            self._not_overrun_at = now
        elif now - self._not_overrun_at > seconds:
            self._not_overrun_at = now
            for worker in filter(None, map(self._roster.usable.get, tasks)):
                self._roster.exclude(Unfit(f"answers, but has ended no task in {seconds:g} s", worker.seat))

    def check(self) -> None:
        """Raise HeldUp if the work must start again, or RunError if no worker is left to do it."""
        self._refresh_if_due()
        self._check_placements()
        if (now := self._clock()) - self._inspected_at >= self._interval:
            self._inspected_at = now
            given = self._link.ask(lambda client: client.scheduler.processing())
            tasks = {address: keys for address, keys in given.items() if any(map(self._submitter.owns, keys))}
            self._check_pauses(now, set(tasks))
            self._check_overruns(now, tasks)
            self._check_idleness(now)
