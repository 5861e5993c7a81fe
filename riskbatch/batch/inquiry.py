"""Finding out whether a trade or the cluster is to blame for work that failed.

Dask runs a task again when its worker dies, and gives up after a few deaths. That is no evidence: it holds each death
against every task that was waiting there, of any job. So such work is cut up, and runs again in processes that its
workers watch. A piece is blamed only if it crashes, hangs or fills such a process when it runs alone, and has failed
before, on another worker if there is one. Whatever else goes on failing ends the run.

A plug-in's ImportError or OSError is the worker's fault if another worker does the same work, and else the trade's.
"""

from collections import deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from distributed import KilledWorker

from riskbatch.batch.dask_tasks import TaskSubmitter
from riskbatch.batch.faults import Disturbed, Evidence, Fault, PlugInError, Seat, Starved, Unfit
from riskbatch.batch.fitness import described
from riskbatch.batch.staff import HeldUp, Staff
from riskbatch.batch.work import Work
from riskbatch.errors import RunError

_MOST_DEATHS = 12  # with no result in between; another job's crashing trade costs four
_MOST_HOLD_UPS, _MOST_ERRORS = 4, 4
_FEWEST_REFUSALS, _MOST_REFUSALS = 2, 8


class Attempt(NamedTuple):
    work: Work
    uncounted: float  # the part of its cost that the progress does not show yet
    is_isolated: bool = False
    is_alone: bool = False  # whether nothing else of the run may run beside it, and so share a task with it
    witnesses: tuple[Seat, ...] = ()  # where it has seemed to be at fault
    errors: int = 0
    refusals: tuple[PlugInError, ...] = ()

    @property
    def avoided(self) -> list[Seat]:
        return [*self.witnesses, *(each.seat for each in self.refusals)]


class Inquiry:
    def __init__(self, staff: Staff, submitter: TaskSubmitter) -> None:
        self._staff, self._submitter = staff, submitter
        self.retries: deque[Attempt] = deque()
        self.suspects: deque[Attempt] = deque()
        self._blamed: set[Hashable] = set()
        self._deaths = self._hold_ups = 0

    def is_isolated(self, attempt: Attempt) -> bool:
        return attempt.is_isolated or bool(self._blamed and not self._blamed.isdisjoint(attempt.work.subjects))

    def has_made_progress(self) -> None:
        self._deaths = self._hold_ups = 0

    def _again(self, attempt: Attempt, left: Sequence[Work]) -> None:
        queue = self.suspects if attempt.is_alone else self.retries
        queue.extend(attempt._replace(work=work, uncounted=attempt.uncounted / len(left)) for work in left)

    def start_again(self, attempts: Sequence[tuple[Attempt, Sequence[Work]]], held_up: HeldUp) -> None:
        """Each attempt comes with what is left of its work."""
        self._hold_ups += 1
        if self._hold_ups > _MOST_HOLD_UPS:
            raise RunError(f"the work was started again {_MOST_HOLD_UPS} times, and gave no result: {held_up}")
        for attempt, left in attempts:
            self._again(attempt._replace(is_isolated=attempt.is_isolated or held_up.is_suspicious, errors=0), left)

    def _count_deaths(self, error: KilledWorker | Disturbed) -> None:
        if isinstance(error, KilledWorker):
            deaths, last = error.allowed_failures + 1, f"the last was {error.last_worker.address}"
        else:
            deaths, last = 1, f"at {error.seat.address}, {error}"
        self._deaths += deaths
        if self._deaths >= _MOST_DEATHS:
            cause = self._staff.memory_trouble() or (
                f"something kills them, such as another job, the host's lack of memory or a batch system ({last})"
            )
            raise RunError(
                f"workers died {self._deaths} times in a row, and no trade of this job was the cause: {cause}"
            )

    def _ask_another(self, attempt: Attempt, error: PlugInError, left: Sequence[Work]) -> None:
        """The work runs alone, so that it takes no failed task from other work."""
        refusals = (*attempt.refusals, error)
        can_go_on = len(refusals) < _MOST_REFUSALS and self._staff.has_others_than([each.seat for each in refusals])
        if len(refusals) >= _FEWEST_REFUSALS and not can_go_on:
            self._submitter.errors_everywhere |= {error.origin}
        if error.origin in self._submitter.errors_everywhere:
            self._again(attempt._replace(refusals=()), left)
        else:
            self._again(attempt._replace(is_alone=True, refusals=refusals), left)

    def has_succeeded(self, attempt: Attempt) -> None:
        """The workers that could not do this work are shown to be unfit, if it was another that did."""
        refusals = [each for each in attempt.refusals if each.origin not in self._submitter.errors_everywhere]
        if refusals and self._staff.has_others_than(attempt.avoided):
            for each in refusals:
                self._staff.set_aside(Unfit(each.why, each.seat))

    def _judge_alone(self, attempt: Attempt, error: KilledWorker | Fault) -> str | None:
        if isinstance(error, Unfit):
            self._staff.set_aside(error)
        elif not isinstance(error, Evidence):
            self._count_deaths(error)
        elif len(attempt.witnesses) + 1 < error.needed:
            attempt = attempt._replace(witnesses=(*attempt.witnesses, error.seat))
        else:
            self._blamed.update(attempt.work.subjects)
            self.has_made_progress()
            return error.why
        self._again(attempt, [attempt.work])
        return None

    def judge(self, attempt: Attempt, error: Exception, left: Sequence[Work], pieces: Sequence[Work]) -> str | None:
        """Say why the work is to blame; or else queue what is `left` of it, whole or in `pieces`."""
        if isinstance(error, Unfit) and not isinstance(error, Starved):
            self._staff.set_aside(error)
            self._again(attempt, left)
        elif isinstance(error, PlugInError):
            self._ask_another(attempt, error, left)
        elif not isinstance(error, KilledWorker | Fault):
            if attempt.errors + 1 >= _MOST_ERRORS:
                raise RunError(f"a task failed {_MOST_ERRORS} times: {described(error)}") from error
            self._staff.count()  # a worker without riskbatch cannot say who it is, but its probe will
            self._again(attempt._replace(errors=attempt.errors + 1), left)
        elif attempt.is_alone and attempt.is_isolated and not pieces:
            return self._judge_alone(attempt, error)
        elif pieces:
            self.retries.extend(Attempt(piece, attempt.uncounted / len(pieces), is_isolated=True) for piece in pieces)
        else:
            witnesses = (error.seat,) if isinstance(error, Evidence) else ()
            self.suspects.append(Attempt(attempt.work, attempt.uncounted, True, True, witnesses))
        return None
