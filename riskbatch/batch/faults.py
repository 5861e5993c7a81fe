"""A fault is a task's failure that is not recorded in its result. Each kind points to the worker or to the task."""

from typing import NamedTuple

AMPLE_BYTES = 2e9  # of a worker's memory: twice what `plan` estimates for ordinary simulation


class Seat(NamedTuple):
    """A seat identifies a worker across restarts. It is the nanny's address, or the worker's own if it has no nanny."""

    address: str

    @property
    def host(self) -> str:
        return self.address.rpartition(":")[0]


class Fault(Exception):
    def __init__(self, why: str, seat: Seat) -> None:
        super().__init__(why, seat)
        self.why, self.seat = why, seat

    def __str__(self) -> str:
        return self.why


class Unfit(Fault):
    """The worker lacks something that the job needs. `why` completes "the worker at ADDRESS"."""


class Starved(Unfit):
    """The worker has less than ample memory, and ran out. Smaller work may still fit."""


class PlugInError(Fault):
    """A plug-in could not import or read something. Only other workers can show whether that is this one's fault."""

    def __init__(self, why: str, seat: Seat, origin: str) -> None:
        super().__init__(why, seat)
        self.args, self.origin = (why, seat, origin), origin


class Disturbed(Fault):
    """Something outside the task stopped or ended its process."""


class Evidence(Fault):
    """The task itself seems to be the cause. It is blamed once it has failed `needed` times."""

    needed = 2


class Killed(Evidence):
    """The task's process got SIGKILL. That can come from anywhere, so it takes more failures to blame the task."""

    needed = 3


def too_little_memory(what: str) -> str:
    return f"has too little memory: {what}; give each worker more, and {AMPLE_BYTES / 1e9:g} GB at least"
