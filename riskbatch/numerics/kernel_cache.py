"""Compiled kernels on disk.

Each is one file, named by all that it depends on and sealed with a checksum. There is no index, so processes need no
lock, and a file that is damaged is compiled again. numba's own cache can promise neither.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
import time
import warnings
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from numba.core import config, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from riskbatch.numerics.kernel_key import LIBRARIES, kernel_key
from riskbatch.whole_files import written_whole

_FOLDER_NAME = re.compile(r"\d[\w.+]*-[0-9a-f]{16}")
_COMPILER_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT"
_SEAL_BYTES = hashlib.sha256().digest_size
_DAY = 86_400
_IDLE_DAYS, _MOST_FOLDERS = 30, 5


def _idle_days(path: Path) -> float:
    return (time.time() - path.stat().st_mtime) / _DAY


def _prune(folder: Path) -> None:
    """Remove the kernels and folders that are long unused, and all folders but the latest few."""
    with suppress(OSError):
        marks = (other / "lock" for other in folder.parent.iterdir() if _FOLDER_NAME.fullmatch(other.name))
        idle = sorted((_idle_days(mark), mark.parent) for mark in marks if mark.is_file())
        for rank, (days, other) in enumerate(idle):
            if days > _IDLE_DAYS or (rank >= _MOST_FOLDERS and days > 1):  # one used today may still be in use
                shutil.rmtree(other, ignore_errors=True)
        for file in {*folder.glob("*.kernel*"), *folder.glob("*.partial")}:
            if _idle_days(file) > _IDLE_DAYS:
                file.unlink()


@cache
def _folder() -> Path:
    settings = [getattr(config, name, None) for name in _COMPILER_SETTINGS]
    stamp = hashlib.sha256(repr([sys.version, *map(version, LIBRARIES), settings]).encode()).hexdigest()[:16]
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "riskbatch"
    folder = Path(os.environ.get("RISKBATCH_CACHE") or default) / f"{version('numba')}-{stamp}"
    with suppress(OSError):  # a folder that is read-only still serves
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").touch()  # which marks when it was last used
        _prune(folder)
    return folder


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


class KernelCache(NullCache):  # type: ignore[misc]
    """This takes the place of a numba dispatcher's own cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def _path(self, signature: Any, target_context: Any) -> Path | None:
        if (key := kernel_key(self._dispatcher, sigutils.normalize_signature(signature)[0])) is None:
            return None
        name = hashlib.sha256(repr([key, target_context.codegen().magic_tuple()]).encode()).hexdigest()[:32]
        return _folder() / f"{self._dispatcher.py_func.__name__}-{name}.kernel"

    def load_overload(self, signature: Any, target_context: Any) -> CompileResult | None:
        target_context.refresh()
        if (path := self._path(signature, target_context)) is None:
            return None
        try:
            sealed = path.read_bytes()
        except OSError:
            return None
        if sealed[:_SEAL_BYTES] != _seal(path, content := sealed[_SEAL_BYTES:]):
            return None
        with suppress(OSError):
            os.utime(path)
        return CompileResult._rebuild(target_context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        path = self._path(signature, compiled.target_context)
        if path is None or compiled.lifted or compiled.library.has_dynamic_globals:  # those hold addresses
            return
        content = serialize.dumps(compiled._reduce())
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with written_whole(path) as partial:
                partial.write_bytes(_seal(path, content) + content)
        except OSError as error:
            warnings.warn(
                f"cannot keep compiled code in {path.parent} ({error.strerror}), so every process compiles "
                "afresh; set RISKBATCH_CACHE to a writable folder",
                stacklevel=1,
            )
