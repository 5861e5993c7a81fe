"""An inquiry finds out whether a trade or the cluster is to blame for work that failed.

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
from riskbatch.batch.work import Work
from riskbatch.batch.worker_pool import HeldUp, WorkerPool
from riskbatch.errors import RunError

_MOST_DEATHS = 12  # with no result in between; another job's crashing trade costs four
_MOST_HOLD_UPS, _MOST_ERRORS = 4, 4
_FEWEST_PLUG_IN_ERRORS, _MOST_PLUG_IN_ERRORS = 2, 8


class Attempt(NamedTuple):
    """An attempt is one try at a piece of work, with the record of its earlier failures."""

    work: Work
    unreported_cost: float  # the part of its cost that the progress does not show yet
    is_isolated: bool = False  # whether its tasks run in child processes of the workers
    is_alone: bool = False  # whether nothing else of the run may run beside it, and so share a task with it
    failed_on: tuple[Seat, ...] = ()  # the workers on which it seemed to be at fault itself
    errors: int = 0  # how often it has raised an error that is no Fault
    plug_in_errors: tuple[PlugInError, ...] = ()

    @property
    def avoided(self) -> list[Seat]:
        return [*self.failed_on, *(each.seat for each in self.plug_in_errors)]


class Inquiry:
    """The inquiry puts failed work in `retries` or `suspects`, from which the executor launches it again."""

    def __init__(self, pool: WorkerPool, submitter: TaskSubmitter) -> None:
        self._pool, self._submitter = pool, submitter
        self.retries: deque[Attempt] = deque()
        self.suspects: deque[Attempt] = deque()  # each runs alone
        self._blamed: set[Hashable] = set()
        self._deaths = self._hold_ups = 0

    def is_isolated(self, attempt: Attempt) -> bool:
        return attempt.is_isolated or bool(self._blamed and not self._blamed.isdisjoint(attempt.work.subjects))

    def record_progress(self) -> None:
        self._deaths = self._hold_ups = 0

    def _requeue(self, attempt: Attempt, remaining: Sequence[Work]) -> None:
        queue = self.suspects if attempt.is_alone else self.retries
        queue.extend(
            attempt._replace(work=work, unreported_cost=attempt.unreported_cost / len(remaining)) for work in remaining
        )

    def start_again(self, attempts: Sequence[tuple[Attempt, Sequence[Work]]], held_up: HeldUp) -> None:
        """Queue what remains of each attempt after a hold-up. Raise RunError after too many in a row."""
        self._hold_ups += 1
        if self._hold_ups > _MOST_HOLD_UPS:
            raise RunError(f"the work was started again {_MOST_HOLD_UPS} times, and gave no result: {held_up}")
        for attempt, remaining in attempts:
            self._requeue(
                attempt._replace(is_isolated=attempt.is_isolated or held_up.is_suspicious, errors=0), remaining
            )

    def _count_deaths(self, error: KilledWorker | Disturbed) -> None:
        if isinstance(error, KilledWorker):
            deaths, last = error.allowed_failures + 1, f"the last was {error.last_worker.address}"
        else:
            deaths, last = 1, f"at {error.seat.address}, {error}"
        self._deaths += deaths
        if self._deaths >= _MOST_DEATHS:
            cause = self._pool.memory_trouble() or (
                f"something kills them, such as another job, the host's lack of memory or a batch system ({last})"
            )
            raise RunError(
                f"workers died {self._deaths} times in a row, and no trade of this job was the cause: {cause}"
            )

    def _try_another_worker(self, attempt: Attempt, error: PlugInError, remaining: Sequence[Work]) -> None:
        """Queue work that met a plug-in's error for another worker, until the error is seen to arise on any.

        The work runs alone, so that it takes no failed task from other work.
        """
        plug_in_errors = (*attempt.plug_in_errors, error)
        can_go_on = len(plug_in_errors) < _MOST_PLUG_IN_ERRORS and self._pool.has_workers_besides(
            [each.seat for each in plug_in_errors]
        )
        if len(plug_in_errors) >= _FEWEST_PLUG_IN_ERRORS and not can_go_on:
            self._submitter.errors_everywhere |= {error.origin}
        if error.origin in self._submitter.errors_everywhere:
            self._requeue(attempt._replace(plug_in_errors=()), remaining)
        else:
            self._requeue(attempt._replace(is_alone=True, plug_in_errors=plug_in_errors), remaining)

    def record_success(self, attempt: Attempt) -> None:
        """Exclude the workers on which this work met a plug-in's error, if another worker has now done it."""
        plug_in_errors = [
            each for each in attempt.plug_in_errors if each.origin not in self._submitter.errors_everywhere
        ]
        if plug_in_errors and self._pool.has_workers_besides(attempt.avoided):
            for each in plug_in_errors:
                self._pool.exclude(Unfit(each.why, each.seat))

    def _judge_alone(self, attempt: Attempt, error: KilledWorker | Fault) -> str | None:
        """Judge work that failed alone and isolated, and cannot be cut up. Return why it is to blame, or queue it."""
        if isinstance(error, Unfit):
            self._pool.exclude(error)
        elif not isinstance(error, Evidence):
            self._count_deaths(error)
        elif len(attempt.failed_on) + 1 < error.needed:
            attempt = attempt._replace(failed_on=(*attempt.failed_on, error.seat))
        else:
            self._blamed.update(attempt.work.subjects)
            self.record_progress()
            return error.why
        self._requeue(attempt, [attempt.work])
        return None

    def judge(
        self, attempt: Attempt, error: Exception, remaining: Sequence[Work], pieces: Sequence[Work]
    ) -> str | None:
        """Return why the work is to blame, or else queue it again and return None.

        `remaining` is the part that has given no result, and `pieces` is that part cut smaller, if it can be cut.
        """
        if isinstance(error, Unfit) and not isinstance(error, Starved):
            self._pool.exclude(error)
            self._requeue(attempt, remaining)
        elif isinstance(error, PlugInError):
            self._try_another_worker(attempt, error, remaining)
        elif not isinstance(error, KilledWorker | Fault):
            if attempt.errors + 1 >= _MOST_ERRORS:
                raise RunError(f"a task failed {_MOST_ERRORS} times: {described(error)}") from error
            self._pool.refresh()  # a worker without riskbatch cannot say who it is, but its probe will
            self._requeue(attempt._replace(errors=attempt.errors + 1), remaining)
        elif attempt.is_alone and attempt.is_isolated and not pieces:
            return self._judge_alone(attempt, error)
        elif pieces:
            self.retries.extend(
                Attempt(piece, attempt.unreported_cost / len(pieces), is_isolated=True) for piece in pieces
            )
        else:
            failed_on = (error.seat,) if isinstance(error, Evidence) else ()
            self.suspects.append(Attempt(attempt.work, attempt.unreported_cost, True, True, failed_on))
        return None
