"""A file for the user is written whole or not at all."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riskbatch.errors import InputError
from riskbatch.storage import disk
from riskbatch.whole_files import written_whole

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")
_NOT_REPLACEABLE = errno.EBUSY, errno.EACCES, errno.EPERM, errno.EROFS


@contextmanager
def writing_to(out: Path | str) -> Iterator[None]:
    """Turn a failure of the disk into an InputError that names the output."""
    try:
        yield
    except OSError as error:
        raise InputError.at(str(out), f"cannot write here: {error.strerror or error}") from None


def _is_stream(out: Path) -> bool:
    """Return whether this is a pipe, a device or an open descriptor, which is written to and never replaced."""
    return bool(_DESCRIPTOR.fullmatch(os.path.abspath(out))) or (os.path.exists(out) and not os.path.isfile(out))


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    with written_whole(target, disk.sync_and_move) as partial, partial.open("wb") as file:
        with suppress(OSError):  # nothing is there yet, or this user may not
            shutil.copymode(target, partial)
            if hasattr(os, "chown"):
                os.chown(partial, -1, target.stat().st_gid)
        file.write(content)


def _rewrite(target: Path, content: bytes) -> None:
    """Write within a file that cannot be replaced. It grows first, so that a full disk leaves it as it was."""
    size = target.stat().st_size
    try:
        with target.open("ab") as file:
            file.write(content[size:])
    except OSError:
        os.truncate(target, size)
        raise
    with target.open("r+b") as file:
        file.write(content[:size])
        file.truncate(len(content))


def write_output(out: Path, content: bytes) -> None:
    """Write a file or a stream. If that fails, a file stays as it was, and InputError says why."""
    target = Path(os.path.realpath(out))  # a link keeps pointing at the new file
    with writing_to(out):
        if _is_stream(out):
            with out.open("ab") as stream:
                stream.write(content)
            return
        try:
            _replace(target, content)
        except OSError as error:  # it may be mounted by itself, or stand in a folder that cannot be written
            if error.errno not in _NOT_REPLACEABLE or not target.exists():
                raise
            _rewrite(target, content)


def check_is_new(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError.at(str(out), "this exists, and is not replaced")
