"""Only one run at a time may write a store. A run that has died holds nothing, or not for long.

On a disk a run takes the system's lock, which ends with its process. It holds a lease too, since some mounts have no
locks, and another host's mount of the same disk may be one of them.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riskbatch.errors import RunError
from riskbatch.storage.lease import DiskLease, Lease, leased
from riskbatch.storage.location import HOLD_PREFIX, Location

_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL


def _lock(descriptor: int) -> bool:
    """Take the system's lock, or return False if this disk has none.

    Raise BlockingIOError if another process has it.
    """
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return False
        if error.errno == errno.EACCES:  # as SMB says it
            raise BlockingIOError from None
        raise
    return True


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _system_lock(path: Path, store: Location) -> Iterator[bool]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as opened:
        try:
            is_locked = _lock(opened.fileno())
            # A run that ends removes the file, and a lock on a file that has gone keeps nobody out.
            if is_locked and not os.path.samestat(os.fstat(opened.fileno()), path.stat()):
                raise FileNotFoundError
        except (BlockingIOError, FileNotFoundError):
            raise RunError(f"another run is writing {store}") from None
        try:
            if not is_locked:
                opened.close()  # Windows removes no open file
            yield is_locked
        finally:
            if is_locked:
                _remove(path)


def _places(store: Location, suffix: str) -> tuple[Path, Path]:
    """Return the path of this run's lock or lease file, and the other place where one may be.

    A run that sees the folder differently, as another user or a container may, uses that other place.
    """
    inside, beside = Path(store.path, f"{HOLD_PREFIX}{suffix}"), store.hidden_beside(suffix)
    return (inside, beside) if store.stands_alone else (beside, inside)


@contextmanager
def locked(store: Location) -> Iterator[Location]:
    """Hold a store, and give the location to write through, which refuses once the hold is lost."""
    if not store.is_local:
        with leased(Lease(store, f"{store.path}.lock")) as held:
            yield held
        return
    (lock, _), (our_lease, other_lease) = _places(store, "lock"), map(str, _places(store, "lease"))
    with _system_lock(lock, store) as is_locked, leased(DiskLease(store, our_lease, is_locked)) as held:
        try:
            DiskLease(store, other_lease, is_locked=False).check_is_free()
            yield held
        finally:
            if not is_locked:  # only the lease shows that no other host has locked it
                _remove(lock)
