"""How a task can fail for a reason that is not in its result, and what each way is evidence of."""

from typing import NamedTuple

AMPLE_BYTES = 2e9  # of a worker's memory: twice what `plan` estimates for ordinary simulation


class Seat(NamedTuple):
    """A worker's place in a cluster. Its nanny's address outlasts a restart, which its own does not."""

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
    """The task itself seems to be the cause. It is blamed once it has failed this many times."""

    needed = 2


class Killed(Evidence):
    """SIGKILL can come from anywhere, so it takes more to show that it follows the task."""

    needed = 3


def too_little_memory(what: str) -> str:
    return f"has too little memory: {what}; give each worker more, and {AMPLE_BYTES / 1e9:g} GB at least"
