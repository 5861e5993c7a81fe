"""Finding out whether a trade or the cluster is to blame for work that failed.

Dask runs a task again when its worker dies, and gives up after a few deaths. That is no evidence: it holds each death
against every task that was waiting there, of any job. So such work is cut up, and runs again in processes that its
workers watch. A piece is blamed only if it crashes, hangs or fills such a process when it runs alone, and has failed
before, on another worker if there is one. Whatever else goes on failing ends the run.
"""

from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from distributed import KilledWorker

from riskbatch.batch.faults import Disturbed, Evidence, Fault, Seat, Starved, Unfit
from riskbatch.batch.fitness import described
from riskbatch.batch.staff import HeldUp, Staff
from riskbatch.batch.work import Work
from riskbatch.errors import RunError

_MOST_DEATHS = 12  # with no result in between; another job's crashing trade costs four
_MOST_HOLD_UPS, _MOST_ERRORS = 4, 4


class Attempt(NamedTuple):
    work: Work
    is_retry: bool = False
    is_isolated: bool = False
    is_alone: bool = False  # whether nothing else of the run may run beside it, and so share a task with it
    witnesses: tuple[Seat, ...] = ()  # where it has seemed to be at fault
    errors: int = 0


class Inquiry:
    def __init__(self, staff: Staff) -> None:
        self._staff = staff
        self.retries: deque[Attempt] = deque()
        self.suspects: deque[Attempt] = deque()
        self._blamed: set[Hashable] = set()
        self._deaths = self._hold_ups = 0

    def is_isolated(self, attempt: Attempt) -> bool:
        return attempt.is_isolated or bool(self._blamed and not self._blamed.isdisjoint(attempt.work.subjects))

    def has_made_progress(self) -> None:
        self._deaths = self._hold_ups = 0

    def _again(self, attempt: Attempt, left: Iterable[Work]) -> None:
        queue = self.suspects if attempt.is_alone else self.retries
        queue.extend(attempt._replace(work=work, is_retry=True) for work in left)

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
        """It says why the work is to blame; or else queues what is `left` of it, whole or in `pieces`."""
        if isinstance(error, Unfit) and not isinstance(error, Starved):
            self._staff.set_aside(error)
            self._again(attempt, left)
        elif not isinstance(error, KilledWorker | Fault):
            if attempt.errors + 1 >= _MOST_ERRORS:
                raise RunError(f"a task failed {_MOST_ERRORS} times: {described(error)}") from error
            self._staff.count()  # a worker without riskbatch cannot say who it is, but its probe will
            self._again(attempt._replace(errors=attempt.errors + 1), left)
        elif attempt.is_alone:
            return self._judge_alone(attempt, error)
        elif pieces:
            self.retries.extend(Attempt(piece, is_retry=True, is_isolated=True) for piece in pieces)
        else:
            witnesses = (error.seat,) if isinstance(error, Evidence) else ()
            self.suspects.append(Attempt(attempt.work, True, True, True, witnesses))
        return None
