"""Writing a file for the user, whole or not at all."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riskbatch.errors import InputError
from riskbatch.storage import disk

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")


def _is_stream(out: Path) -> bool:
    """Whether this is a pipe, a device or an open descriptor, which is written to and never replaced."""
    return bool(_DESCRIPTOR.fullmatch(os.path.abspath(out))) or (os.path.exists(out) and not os.path.isfile(out))


@contextmanager
def output_file(out: Path) -> Iterator[Path]:
    """Give the path to write. If that fails, `out` stays as it was, and InputError says why."""
    try:
        if _is_stream(out):
            yield out
            return
        target = Path(os.path.realpath(out))  # a link keeps pointing at the new file
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with disk.written_whole(target) as partial:
            partial.touch()
            with suppress(OSError):  # nothing is there yet, or this user may not
                shutil.copymode(target, partial)
                if hasattr(os, "chown"):
                    os.chown(partial, -1, target.stat().st_gid)
            yield partial
    except OSError as error:
        raise InputError.at(str(out), f"cannot write here: {error.strerror or error}") from None


def check_is_new(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError.at(str(out), "this exists, and is not replaced")
