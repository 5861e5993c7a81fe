"""An object store has no locks, and nor have some disks, so a run holds a lease there, and renews it.

Every change to a lease is conditional on what it was. So of two runs that find one dead, one takes it; and a run
that has lost its own finds that out before it writes again.
"""

import errno
import hashlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import psutil

from riskbatch.errors import RunError
from riskbatch.storage import disk
from riskbatch.storage.location import Location

_RENEW_SECONDS, _LEASE_SECONDS = 10, 60


class _Version(NamedTuple):
    content: bytes
    etag: str | None  # on S3


def _is_alive(content: bytes) -> bool:
    """Return whether a lease's run may still be alive. Raise ValueError, KeyError or TypeError if it is no lease."""
    lease = json.loads(content)
    if time.time() - lease["time"] > _LEASE_SECONDS:
        return False
    try:
        return lease["host"] != socket.gethostname() or psutil.Process(lease["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Lease:
    def __init__(self, store: Location, path: str) -> None:
        self.store, self._fs, self.path = store, store.fs, path
        self._token = uuid.uuid4().hex
        self._holder = {"token": self._token, "host": socket.gethostname(), "pid": os.getpid()}
        self._is_held, self._renewed, self._lock = False, 0.0, threading.Lock()

    def _read(self) -> _Version | None:
        """Read the lease, if there is one. The tag is read first, so a write on it fails if the content has changed."""
        with suppress(FileNotFoundError):
            etag = self._fs.info(self.path, refresh=True)["ETag"] if "s3" in self._fs.protocol else None
            return _Version(self._fs.cat_file(self.path), etag)
        return None

    def _claim_on(self, before: _Version) -> str:
        """Return the name of the file whose creator may replace this version of the lease.

        The only conditional write that most stores have is to create a file that is not yet there.
        """
        return f"{self.path}.{hashlib.sha256(before.content).hexdigest()[:16]}"

    def _put(self, before: _Version | None, content: bytes) -> None:
        if before is None:
            self._fs.pipe_file(self.path, content, mode="create")
        elif before.etag is not None:
            self._fs.pipe_file(self.path, content, IfMatch=before.etag)
        else:
            claim = self._claim_on(before)
            self._fs.pipe_file(claim, b"", mode="create")
            try:
                if self._read() == before:
                    self._fs.pipe_file(self.path, content)
            finally:
                self._fs.rm_file(claim)

    def _swap(self, before: _Version | None) -> bool:
        """Try to replace the version `before` with this run's lease, and return whether this run then holds it.

        The lease is read back, since a write whose answer was lost may still have happened.
        """
        now = time.time()
        content, failure = json.dumps(self._holder | {"time": now}).encode(), None
        try:
            self._put(before, content)
        except OSError as error:
            failure = None if isinstance(error, FileExistsError) or error.errno == errno.EBUSY else error
        if (after := self._read()) == before and failure is not None:
            raise failure
        self._is_held, self._renewed = after is not None and after.content == content, now
        return self._is_held

    def _is_held_by_another(self, current: _Version) -> bool:
        try:
            return _is_alive(current.content)
        except (ValueError, KeyError, TypeError):
            raise RunError(f"{self.store}.lock is in the way, and is no run's lease; move it") from None

    def _refusal(self) -> RunError:
        return RunError(
            f"another run is writing {self.store}; if it has died, its lease ends within {_LEASE_SECONDS} s"
        )

    def check_is_free(self) -> _Version | None:
        if (current := self._read()) is not None and self._is_held_by_another(current):
            raise self._refusal()
        return current

    def take(self) -> None:
        if not self._swap(self.check_is_free()):
            raise self._refusal()

    def confirm(self) -> None:
        """Renew the lease if that is due, and raise RunError if it is lost."""
        with self._lock:
            current = self._read() if self._is_held else None
            is_ours = current is not None and self._token.encode() in current.content
            if not is_ours or (time.time() - self._renewed > _RENEW_SECONDS and not self._swap(current)):
                self._is_held = False
                raise RunError(f"this run has lost its lease on {self.store} to another, and writes nothing more")

    def release(self) -> None:
        with suppress(Exception):  # one that is left behind ends by itself
            self.confirm()
            self._fs.rm_file(self.path)


def _is_recent(path: str) -> bool:
    with suppress(FileNotFoundError):
        return time.time() - os.stat(path).st_mtime < _LEASE_SECONDS
    return False


def _create(path: str, content: bytes) -> None:
    """Create a file or raise FileExistsError. fsspec looks first and then writes, so two runs could both succeed."""
    file = open(path, "xb")  # noqa: SIM115
    try:
        with file:
            file.write(content)
    except OSError:
        os.remove(path)
        raise


class DiskLease(Lease):
    """A disk lease is a file on a local or mounted disk. `is_locked` says that this run has the system's lock too."""

    def __init__(self, store: Location, path: str, is_locked: bool) -> None:
        super().__init__(store, path)
        self._holder["locked"] = self._is_locked = is_locked

    def _read(self) -> _Version | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return _Version(Path(self.path).read_bytes(), None)
        return None

    def _is_held_by_another(self, current: _Version) -> bool:
        try:
            # A run that had the system's lock, which this one now has, is dead.
            return _is_alive(current.content) and not (self._is_locked and json.loads(current.content).get("locked"))
        except (ValueError, KeyError, TypeError):  # it is being written, or its run died at that
            return _is_recent(self.path)

    def _put(self, before: _Version | None, content: bytes) -> None:
        if before is None:
            _create(self.path, content)
            return
        claim = self._claim_on(before)
        if os.path.exists(claim) and not _is_recent(claim):  # its run died before it could use it
            Path(claim).unlink(missing_ok=True)
        _create(claim, content)
        if self._read() == before:
            disk.move(claim, self.path)
        else:
            os.remove(claim)


@contextmanager
def leased(lease: Lease) -> Iterator[Location]:
    done = threading.Event()

    def keep() -> None:
        while not done.wait(_RENEW_SECONDS / 2):
            with suppress(Exception):  # the run's next write will say what has happened
                lease.confirm()

    lease.take()
    thread = threading.Thread(target=keep, daemon=True)
    thread.start()
    try:
        yield replace(lease.store, before_writing=lease.confirm)
    finally:
        done.set()
        thread.join()
        lease.release()
